"""Draw a finished result's plots and report again."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from replasso_gwas.errors import InputError, examples, file_error, printable
from replasso_gwas.inputs.chromosomes import ChromosomeSet, Region, parse_region
from replasso_gwas.outputs.report import write_report
from replasso_gwas.outputs.result_files import RUN_MARKER, read_results, read_summary, recorded_chromosomes
from replasso_gwas.workflow.folders.folder import open_folder


def redraw(result: Path, out: Path | None, plot_format: str, force: bool, regions: Sequence[str] = ()) -> list[Path]:
    """Draw a result's plots and report, or only the `regions` if there are any. Return the files written."""
    from replasso_gwas.outputs.plots.gallery import write_plots, write_stretch

    stretches = [parse_region(text, "--region") for text in regions]
    chromosomes = recorded_chromosomes(result, read_summary(result)) or ChromosomeSet()
    in_place = out is None or out.resolve() == result.resolve()
    if out and not in_place and (out / RUN_MARKER).exists():
        raise file_error(
            out, "holds another run's result, which these plots would not belong to. Choose another --out."
        )
    with open_folder(out or result, RUN_MARKER if in_place else "plots.json", force or in_place) as folder:
        results = read_results(result)
        for region in stretches:
            name = re.sub(r"[^\w.-]", "_", f"region_{region.chrom[:60]}_{region.start}-{region.end}.{plot_format}")
            write_stretch(
                results,
                _variants_in(results.variants, region, chromosomes),
                (region.start, region.end),
                folder.staging / name,
            )
        if not stretches:
            write_report(results, write_plots(results, folder.staging, plot_format), folder.staging / "report.html")
        written = sorted(folder.path / file.name for file in folder.staging.iterdir())
        folder.finish(
            results.summary if in_place else {"result": str(result.absolute())}, amend=in_place or bool(stretches)
        )
    return written


def _variants_in(variants: pd.DataFrame, region: Region, chromosomes: ChromosomeSet) -> pd.DataFrame:
    labels = list(variants["chrom"].unique())
    names = {label: chromosomes.given(labels).common_name(label) for label in (*labels, region.chrom)}
    on_it = variants[variants["chrom"].isin([label for label in labels if names[label] == names[region.chrom]])]
    inside = on_it[on_it["pos"].between(region.start, region.end)]
    if inside.empty:
        clue = (
            f"On that chromosome they lie from {on_it['pos'].min():,} to {on_it['pos'].max():,}"
            if len(on_it)
            else f"They are on chromosome {examples(labels, 30)}"
        )
        raise InputError(
            f"--region {printable(region.chrom)}:{region.start}-{region.end} holds no analysed variant. {clue}."
        )
    return inside
