"""Draw a finished result's plots and report again."""

import re
from collections.abc import Sequence
from pathlib import Path

from replasso_gwas.errors import file_error
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.outputs.places import find_place
from replasso_gwas.outputs.report import write_report
from replasso_gwas.outputs.result_files import RUN_MARKER, read_results, read_summary, recorded_chromosomes
from replasso_gwas.workflow.folders.folder import open_folder


def redraw(result: Path, out: Path | None, plot_format: str, force: bool, regions: Sequence[str] = ()) -> list[Path]:
    """Draw a result's plots and report, or only the `regions` if there are any. Return the files written."""
    from replasso_gwas.outputs.plots.gallery import write_plots, write_stretch

    chromosomes = recorded_chromosomes(result, read_summary(result)) or ChromosomeSet()
    in_place = out is None or out.resolve() == result.resolve()
    if out and not in_place and (out / RUN_MARKER).exists():
        raise file_error(
            out, "holds another run's result, which these plots would not belong to. Choose another --out."
        )
    with open_folder(out or result, RUN_MARKER if in_place else "plots.json", force or in_place) as folder:
        results = read_results(result)
        taken: set[str] = set()
        for text in dict.fromkeys(regions):
            place = find_place(text, results, chromosomes)
            name = re.sub(r"[^\w.-]", "_", f"region_{place.label}")
            while name.casefold() in taken:
                name += "_"
            taken.add(name.casefold())
            write_stretch(results, place, folder.staging / f"{name}.{plot_format}")
        if not regions:
            write_report(results, write_plots(results, folder.staging, plot_format), folder.staging / "report.html")
        written = sorted(folder.path / file.name for file in folder.staging.iterdir())
        folder.finish(
            results.summary if in_place else {"result": str(result.absolute())}, amend=in_place or bool(regions)
        )
    return written
