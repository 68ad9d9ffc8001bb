"""The paper's ankylosing spondylitis figure, and how often its pattern recurs."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from replasso_gwas.analysis.results import REPEAT_R2, Results
from replasso_gwas.errors import InputError, printable
from replasso_gwas.experiments.regional_study import simulate_region
from replasso_gwas.outputs.picks import is_repeat, shares_gene
from replasso_gwas.outputs.plots.genome import Genome
from replasso_gwas.outputs.plots.manhattan import comparison_figure
from replasso_gwas.outputs.plots.style import house_style, render
from replasso_gwas.outputs.terminal import aligned
from replasso_gwas.outputs.tsv import read_tsv, write_tsv
from replasso_gwas.runtime.log import collecting, recording
from replasso_gwas.runtime.progress import progress
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.folders.folder import open_folder
from replasso_gwas.workflow.trait.run import run_one_phenotype

log = logging.getLogger(__name__)

PICKS = 4
_TABLES = (
    *("variants", "excluded", "dropped", "selected", "path", "coefficients"),
    *("lasso_selected", "lasso_path", "lasso_coefficients"),
)


def reproduce_regional(settings: Settings, out: Path, seed: int, replicates: int | None) -> str:
    """Write the figure and its tables, and return a summary for the terminal."""
    is_simulated = not (settings.genotypes.bed or settings.genotypes.pgen)
    if is_simulated and (
        settings.trait.pheno or settings.trait.covar or settings.sample_filters.keep or settings.sample_filters.remove
    ):
        raise InputError(
            "Files about samples need their genotypes. Give --bed too, or none of them for the simulated study."
        )
    if is_simulated and settings.statistics.sumstats:
        raise InputError("--sumstats needs an LD panel. Give --bed too, with --genes and --region.")
    if replicates and not is_simulated:
        raise InputError("--replicates simulates new studies, so it cannot be used with your own genotypes. Drop one.")
    with open_folder(out, "figure.json", settings.output.force) as folder, recording() as run_log:
        settings = settings.changed(n_snps=PICKS, compare_lasso=True, out=None, force=False, loci=0, no_signals=True)
        results, pairs, causal = _analyse_simulated(settings, seed) if is_simulated else (*_analyse(settings), [])
        summary = results.summary
        counts = (
            f"{summary['n_cases']:,} cases, {summary['n_controls']:,} controls"
            if summary["n_cases"]
            else f"{summary['n_samples']:,} samples"
        )
        source = (
            f"Simulated ankylosing spondylitis study (seed {seed}), not the paper's data"
            if is_simulated
            else f"Statistics from {printable(settings.statistics.sumstats[0].name, 40)}"
            if settings.statistics.sumstats
            else f"Genotypes from {printable((settings.genotypes.bed or settings.genotypes.pgen)[0].name, 40)}"
        )
        with house_style():
            figure = comparison_figure(results, Genome(results), f"{source}: {counts}", causal, pairs)
            for file_type in ("png", "pdf"):
                (folder.staging / f"figure.{file_type}").write_bytes(render(figure, file_type))
        log.info("The figure will be in %s, as figure.png and figure.pdf", out)
        for name in _TABLES:
            if (table := getattr(results, name)) is not None:
                write_tsv(table, folder.staging / f"{name}.tsv")
        if pairs:
            write_tsv(pairs.selected, folder.staging / "pairs_selected.tsv")
        picks = _picks(results, pairs)
        rows = [[pick["method"], printable(pick["genes"]), printable(pick["variants"])] for pick in picks]
        text = aligned([["method", "genes of the first four", "variants"], *rows])
        if replicates:
            table = _replicate(settings, seed, replicates)
            write_tsv(table, folder.staging / "replicates.tsv")
            for method, repeats in table.groupby("method", sort=False)["repeats_gene"].sum().items():
                text += f"\n{method} repeats a gene among its first four in {repeats} of {replicates} simulated studies"
            for method, studies in (table["redundant_picks"] > 0).groupby(table["method"], sort=False).sum().items():
                text += f"\n{method} has a pick with r2 >= {REPEAT_R2} to an earlier one in {studies} of {replicates}"
        provenance = {"seed": seed} if is_simulated else {"parameters": summary["parameters"]}
        folder.finish({"simulated": is_simulated, **provenance, "picks": picks, "warnings": run_log.warnings})
    return text


def _analyse(settings: Settings) -> tuple[Results, Results | None]:
    """The paper's analysis, and any with the penalty on pairs in LD in place of genes."""
    paper = run_one_phenotype(settings.changed(theta_ld=None))
    if settings.penalty.theta_ld is None:
        return paper, None
    with collecting(exclusive=True):
        return paper, run_one_phenotype(settings.changed(theta=None, theta_step=None, compare_lasso=False))


def _analyse_simulated(settings: Settings, seed: int) -> tuple[Results, Results | None, list[int]]:
    """The two analyses of a simulated study, and the rows of its causal SNPs."""
    with tempfile.TemporaryDirectory() as scratch, collecting(exclusive=True):
        simulate_region(seed, folder := Path(scratch))
        causal = read_tsv(folder / "truth.tsv")["index"].tolist()
        files = {"bed": (folder / "study",), "genes": settings.annotation.genes or folder / "genes.bed"}
        return *_analyse(settings.changed(**files)), causal


def _picks(results: Results, pairs: Results | None) -> list[dict[str, Any]]:
    assert results.lasso_selected is not None
    models = {"lasso": results.lasso_selected, "replasso": results.selected} | (
        {"pairs": pairs.selected} if pairs else {}
    )
    return [
        {
            "method": method,
            "variants": ",".join(selected["variant_id"]),
            "genes": ",".join(selected["gene"].fillna("none")),
            "repeats_gene": int(shares_gene(selected).any()),
            "redundant_picks": int(is_repeat(selected).sum()),
        }
        for method, selected in models.items()
    ]


def _replicate(settings: Settings, first_seed: int, count: int) -> pd.DataFrame:
    rows = []
    with progress("Replicates", count, "studies") as report:
        for seed in range(first_seed, first_seed + count):
            rows += [{"seed": seed, **pick} for pick in _picks(*_analyse_simulated(settings, seed)[:2])]
            report(seed - first_seed + 1)
    return pd.DataFrame(rows)
