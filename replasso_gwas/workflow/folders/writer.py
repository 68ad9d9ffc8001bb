"""Write a run's files in two goes: those of the path while the signals are sampled, and then the rest."""

from dataclasses import replace
from pathlib import Path

from replasso_gwas.analysis.results import Results
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.outputs.pgs_catalog import write_pgs_catalog
from replasso_gwas.outputs.report import template, write_report
from replasso_gwas.outputs.result_files import (
    PGS_CATALOG,
    recorded_chromosomes,
    table_shapes,
    write_plink_files,
    write_tables,
)
from replasso_gwas.runtime.timing import timed
from replasso_gwas.settings.settings import Settings

_PLOTS_OF_THE_PATH = ("path", "qq", "pcs", "cv")
_PLOTS_WITH_SIGNALS = ("regions", "manhattan", "comparison", "kaplan_meier")


class ResultWriter:
    def __init__(self, settings: Settings, folder: Path, timings: dict[str, float]) -> None:
        self._settings, self._folder, self._timings = settings, folder, timings
        self._written: set[str] = set()
        self._pictures: dict[str, bytes] = {}

    def begin(self, results: Results) -> None:
        """Write the tables and plots of the path. `selected` waits, as it does not yet name the signals."""
        self._written = set(table_shapes(results)) - {"selected"}
        with timed(self._timings, "write"):
            write_tables(results, self._written, self._folder)
            template()
        summary = results.summary | {"parameters": self._settings.recorded()}
        self._draw(replace(results, summary=summary), _PLOTS_OF_THE_PATH)

    def finish(self, results: Results) -> None:
        with timed(self._timings, "write"):
            write_tables(results, set(table_shapes(results)) - self._written, self._folder)
            write_plink_files(results, self._folder)
            if len(results.selected):
                chromosomes = recorded_chromosomes(self._folder, results.summary) or ChromosomeSet()
                write_pgs_catalog(results, chromosomes, self._folder / PGS_CATALOG)
        self._draw(results, _PLOTS_WITH_SIGNALS)
        with timed(self._timings, "write"):
            write_report(results, self._pictures, self._folder / "report.html")

    def _draw(self, results: Results, names: tuple[str, ...]) -> None:
        output = self._settings.output
        if not output.no_plots:
            with timed(self._timings, "plots"):
                from replasso_gwas.outputs.plots.gallery import write_plots

                self._pictures |= write_plots(results, self._folder, output.plot_format, names)
