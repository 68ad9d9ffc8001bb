"""The wording and the numbers that the terminal and the report share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.families import methods_measured_in
from replasso_gwas.analysis.finemapping.doubts import NOTES
from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import counted

_Z_95 = 1.959963984540054


def format_p(neg_log10_p: float) -> str:
    if pd.isna(neg_log10_p):
        return "NA"
    if neg_log10_p < 300:
        return f"{10**-neg_log10_p:.2g}"
    exponent, fraction = divmod(-neg_log10_p, 1)
    return f"{min(10**fraction, 9.9):.1f}e{exponent:.0f}"


def format_probability(probability: float) -> str:
    """A share of some hundred draws is never a certainty."""
    return ">0.99" if probability > 0.99 else f"{probability:.2f}"


def format_effect(beta: float, se: float, as_ratio: bool) -> str:
    """An odds ratio or an effect, with its 95% interval."""
    if np.isinf(beta):
        return "infinite (separated)" if beta > 0 else "0 (separated)"
    values = beta + _Z_95 * se * np.array([0, -1, 1])
    shown = [f"{value:#.3g}".rstrip(".") for value in (np.exp(values) if as_ratio else values)]
    return f"{shown[0]} ({shown[1]} to {shown[2]})"


def name_doubts(*cells: object) -> str:
    """The distinct doubts in some cells of a column `doubt`, under the names that the manual lists."""
    return ", ".join(dict.fromkeys(doubt for cell in cells if isinstance(cell, str) for doubt in cell.split(",")))


def notes_on(signals: pd.DataFrame) -> dict[str, str]:
    """Explain those doubts of some signals that draw no warning."""
    named = name_doubts(*signals.get("doubt", ())).split(", ")
    return {note: explanation for note, explanation in NOTES.items() if note in named}


def kilobases(distance: int) -> str:
    return f"{-(-distance // 1000):,.0f} kb"


def place_by_gene(row: Mapping[Any, Any], has_genes: bool = True) -> str:
    """A variant's gene, or how far the nearest is. Folders of release 0.1.0 have just the gene."""
    nearest, distance = row.get("nearest_gene", row["gene"]), row.get("gene_distance", 0)
    if not isinstance(nearest, str):
        return "no gene" if has_genes else "NA"
    if distance:
        return f"{kilobases(distance)} from {nearest}"
    return nearest if isinstance(row["gene"], str) else f"near {nearest}"


def signal_count(results: Results) -> str:
    assert results.signals is not None
    loci = results.signals["locus"].nunique()
    return f"{counted(len(results.signals), 'signal')} in {loci:,} {'locus' if loci == 1 else 'loci'}"


def likeliest_variant(row: Mapping[Any, Any]) -> str:
    """A signal's likeliest member, with its PIP. Folders of release 0.2.0 do not name it."""
    return f"{row['top_variant']} ({format_probability(row['top_pip'])})" if "top_variant" in row else "NA"


def peak_count(results: Results) -> str:
    """How the significant peaks are accounted for."""
    assert results.peaks is not None
    peaks, level = results.peaks, -np.log10(results.summary["signal_threshold"])
    is_left, has_signal = peaks["neg_log10_p_conditional"] > level, peaks["signal"].notna()
    counts = {
        "explained by a signal": (has_signal & ~is_left).sum(),
        "with no signal, for lack of evidence once the leads are allowed for": (~has_signal & ~is_left).sum(),
        "still significant after conditioning on the leads": is_left.sum(),
    }
    parts = "; ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{counted(len(peaks), 'significant peak')}: {parts}."


def why_no_signal(results: Results) -> str:
    assert results.loci is not None
    threshold = f"p < {results.summary['signal_threshold']:g}"
    if len(results.loci):
        return f"A variant passes {threshold}, but no signal reaches --min-probability; see loci.tsv."
    if (results.variants["p"] < results.summary["signal_threshold"]).any():
        return f"Some marginal tests pass {threshold}, but no locus passes the stricter test for fine-mapping."
    return f"No variant passes {threshold}."


def source_of_statistics(results: Results) -> str:
    given, is_own = results.summary["sumstats"], results.summary["parameters"]["ld"] == "in-sample"
    panel = f"{given['n_panel']:,} of the study's own people" if is_own else f"a panel of {given['n_panel']:,}"
    if count := len(given.get("matrices", ())):
        panel = f"{panel}, given as {'a matrix' if count == 1 else f'{count} matrices'}"
    frequencies = " Frequencies are the panel's." * (given["frequencies"] == "panel")
    plain = " With no --genes, the path is the plain lasso's." * (
        not has_genes(results) and not results.summary["parameters"].get("theta_ld")
    )
    source = f"These results are from summary statistics, with LD from {panel}."
    return f"{source} Betas are {given['scale']}.{frequencies}{plain}"


def has_genes(results: Results) -> bool:
    return results.summary["parameters"]["genes"] is not None


def mixed_model(results: Results) -> str | None:
    if not (mixed := results.summary.get("mixed")):
        return None
    scale = "" if mixed["tau"] is None else " on the liability scale"
    se = (
        "which the matrix cannot determine"
        if mixed["heritability_se"] is None
        else f"SE {mixed['heritability_se']:.2f}"
    )
    return (
        f"Under the mixed model, heritability{scale} is {mixed['heritability']:.2f} ({se}), and genomic inflation goes "
        f"from {mixed['genomic_inflation_before']:.2f} to {results.summary['genomic_inflation']:.2f}."
    )


def held_out_fit(results: Results) -> str | None:
    """How well the model that cross-validation chose predicts, beside the covariates alone."""
    if results.cv is None or not results.cv["chosen"].any():
        return None
    row = results.cv[results.cv["chosen"] == 1].iloc[0]
    if "ridge" in row:
        return (
            f"Splitting the statistics chose a ridge of {row['ridge']:g}, where r2 is {row['r2']:.3f}. That figure "
            "serves to compare models; judge the score itself in new people."
        )
    column, name = (methods := methods_measured_in(row)).measure, methods.measure_name
    alone = (
        f", against {row[f'covariates_{column}']:.3f} with the covariates alone"
        if f"covariates_{column}" in row and results.summary["covariates"]
        else ""
    )
    source = ""
    if "mixed" in results.summary:
        source = " with the polygenic background" if results.background is not None else " with no polygenic part"
        if results.training_samples is None:  # Up to release 0.3.0.
            alone, source = "", " with a prediction from relatives, which predict does not give"
    return f"Cross-validated {name} is {row[column]:.3f}{source}{alone}."
