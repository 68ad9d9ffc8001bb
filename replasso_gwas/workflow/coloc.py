"""Colocalise the signals of two finished results."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

from replasso_gwas.analysis.colocalisation.pairs import Colocalisation, colocalise
from replasso_gwas.analysis.results import Results
from replasso_gwas.outputs.coloc_files import read_fine_mapped
from replasso_gwas.outputs.tsv import write_tsv
from replasso_gwas.runtime.log import recording
from replasso_gwas.settings.coloc import ColocPriors
from replasso_gwas.settings.job import OutputSettings
from replasso_gwas.workflow.folders.folder import open_folder


def colocalise_results(
    first: Path | Results, second: Path | Results, priors: ColocPriors, output: OutputSettings
) -> Colocalisation:
    """Compare two results. If `output` has a folder, write the table and the plot there."""
    opened = open_folder(output.out, "coloc.json", output.force) if output.out else nullcontext()
    with recording() as run_log, opened as folder:
        found = colocalise(read_fine_mapped(first), read_fine_mapped(second), priors)
        if folder:
            write_tsv(found.pairs, folder.staging / "coloc.tsv")
            if len(found.pairs) and not output.no_plots:
                from replasso_gwas.outputs.plots.coloc import write_coloc

                write_coloc(found, folder.staging / f"coloc.{output.plot_format}")
            folder.finish(
                {
                    "results": [str(one.absolute()) if isinstance(one, Path) else None for one in (first, second)],
                    "phenotypes": [one.summary["phenotype"] for one in (found.first, found.second)],
                    **{name: float(value) for name, value in asdict(priors).items()},
                    "same_build": found.same_build,
                    "n_pairs": len(found.pairs),
                    "warnings": run_log.warnings,
                }
            )
    return found
