"""All the plots of a run."""

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from replasso_gwas.analysis.results import Results
from replasso_gwas.outputs.places import Place
from replasso_gwas.outputs.plots.coefficient_path import path_figure
from replasso_gwas.outputs.plots.components import components_figure
from replasso_gwas.outputs.plots.diagnostics import cv_figure, qq_figure
from replasso_gwas.outputs.plots.genome import Genome
from replasso_gwas.outputs.plots.kaplan_meier import kaplan_meier_figure
from replasso_gwas.outputs.plots.manhattan import comparison_figure, manhattan_figure
from replasso_gwas.outputs.plots.regions import regions_figure, stretch_figure
from replasso_gwas.outputs.plots.style import house_style, render
from replasso_gwas.runtime.pool import share_out

_PER_PLOT, _PER_VARIANT = 32 * 2**20, 100  # The bytes that a process needs to draw.


def figure_makers(results: Results) -> dict[str, Callable[[], Figure | None]]:
    genome = Genome(results)
    # The slowest come first.
    return {
        "regions": lambda: regions_figure(results),
        "manhattan": lambda: manhattan_figure(results, genome),
        "comparison": lambda: None if results.lasso_selected is None else comparison_figure(results, genome),
        "path": lambda: path_figure(results, genome),
        "kaplan_meier": lambda: None if results.kaplan_meier is None else kaplan_meier_figure(results),
        "qq": lambda: qq_figure(results),
        "pcs": lambda: None if results.pcs is None else components_figure(results),
        "cv": lambda: None if results.cv is None else cv_figure(results),
    }


def write_plots(results: Results, folder: Path, file_type: str, names: Sequence[str] | None = None) -> dict[str, bytes]:
    """All the plots, or those with these `names`. Returns each as PNG, for the report."""
    makers = figure_makers(results)

    def draw(name: str) -> dict[str, bytes]:
        figure = makers[name]()
        return {kind: render(figure, kind) for kind in dict.fromkeys(("png", file_type))} if figure else {}

    pictures: dict[str, bytes] = {}

    def write(name: str, files: dict[str, bytes]) -> None:
        if files:
            pictures[name] = files["png"]
            (folder / f"{name}.{file_type}").write_bytes(files[file_type])

    with house_style():
        share_out(
            draw,
            [name for name in makers if names is None or name in names],
            write,
            memory=_PER_PLOT + _PER_VARIANT * len(results.variants),
        )
    return pictures


def write_stretch(results: Results, place: Place, path: Path) -> None:
    with house_style():
        path.write_bytes(render(stretch_figure(results, place), path.suffix[1:]))
