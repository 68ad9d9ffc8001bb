"""Two traits' tests, one above the other, for the pairs of signals that are likeliest to colocalise."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replasso_gwas.analysis.colocalisation.matching import FineMapped
from replasso_gwas.analysis.colocalisation.pairs import MOST_OUTSIDE, Colocalisation
from replasso_gwas.errors import printable
from replasso_gwas.outputs.findings import format_probability
from replasso_gwas.outputs.plots import style
from replasso_gwas.outputs.plots.genome import TRACK_HEIGHT, draw_gene_track, genes_within, label_megabases
from replasso_gwas.outputs.plots.labels import short
from replasso_gwas.outputs.plots.regions import LEAD, draw_by_r2, draw_dots, r2_keys

_MOST_PAIRS = 4
_LINE: dict[str, Any] = {"color": style.BLUE, "linewidth": 0.8, "linestyle": "-"}


def write_coloc(found: Colocalisation, path: Path) -> None:
    with style.house_style():
        path.write_bytes(style.render(coloc_figure(found), path.suffix[1:]))


def coloc_figure(found: Colocalisation) -> Figure:
    """Draw on the first result's positions and genes. If it has no genes, those of the second serve on one build."""
    pairs = found.pairs.head(_MOST_PAIRS).to_dict("records")
    has_genes = len(found.first.gene_spans) or (found.same_build and len(found.second.gene_spans))
    rows = [(1.15, 1.4), (0.35, 1.4), (0.08, TRACK_HEIGHT if has_genes else 0.02)]
    figure, panels = style.stack(rows * len(pairs))
    for place, pair in enumerate(pairs):
        upper, lower, track = panels[3 * place : 3 * place + 3]
        ours, theirs = _locus(found.first, pair["signal1"]), _locus(found.second, pair["signal2"])
        if not found.same_build:
            theirs = _on_first_build(theirs, found)
        ends = np.concatenate([ours["pos"], theirs["pos"]]) / 1e6
        margin = max(0.02 * np.ptp(ends), 0.001)
        limits = (ends.min() - margin, ends.max() + margin)
        for axes, trait, variants, side in ((upper, found.first, ours, 1), (lower, found.second, theirs, 2)):
            _draw_tests(axes, variants, limits, pair["pos"])
            name = f"{printable(Path(trait.name).name or trait.name, 40)}: signal {pair[f'signal{side}']}"
            axes.set_title(f"{name}, led by {printable(pair[f'lead{side}'], 30)}", fontsize=8.5, pad=3)
        upper.annotate(_verdict(pair), (0, 1), (0, 18), "axes fraction", "offset points", fontsize=9, weight="bold")
        annotated, chrom = (found.first, ours) if len(found.first.gene_spans) else (found.second, theirs)
        genes = genes_within(annotated.gene_spans, chrom["chrom"].iloc[0], limits)
        draw_gene_track(track, genes if has_genes else genes[:0], limits, {})
        label_megabases(track, pair["chrom"])
    style.draw_keys(figure, r2_keys("the signal's lead", "closer to another lead"))
    style.draw_keys(figure, {"lead": LEAD, "likeliest shared variant": _LINE} | style.THRESHOLD_KEY, 0.22)
    return figure


def _verdict(pair: dict[Any, Any]) -> str:
    text = f"Chance of one causal variant: {format_probability(pair['pp_h4'])}"
    if max(pair["outside1"], pair["outside2"]) > MOST_OUTSIDE:
        return f"{text}, but a signal lies mostly outside the shared variants"
    if pair["pp_h4"] < 0.5:
        return f"{text}. Of two: {format_probability(pair['pp_h3'])}"
    directions = {"same": ", with effects in the same direction", "opposite": ", with opposite effects"}
    return f"{text}. The likeliest is {short(pair['variant_id'])}{directions.get(pair['direction'], '')}"


def _locus(trait: FineMapped, signal: int) -> pd.DataFrame:
    variants = trait.rows(trait.bayes_factors["index"][trait.bayes_factors["signal"] == signal])
    is_lead = variants["index"].isin(trait.signals["index"][trait.signals["signal"] == signal])
    return variants.assign(r2=variants["index"].map(trait.r2_with_lead(signal)), is_lead=is_lead)


def _on_first_build(variants: pd.DataFrame, found: Colocalisation) -> pd.DataFrame:
    """Move each of the second result's variants as far as the shared ones beside it have moved."""
    shared = found.shared[found.shared["index2"].isin(variants["index"])]
    here, there = (
        found.first.rows(shared["index1"])["pos"].to_numpy(),
        found.second.rows(shared["index2"])["pos"].to_numpy(),
    )
    order = np.argsort(there)
    return variants.assign(pos=variants["pos"] + np.interp(variants["pos"], there[order], (here - there)[order]))


def _draw_tests(axes: Axes, variants: pd.DataFrame, limits: tuple[float, float], shared_at: int) -> None:
    axes.axvline(shared_at / 1e6, zorder=1, **_LINE)
    draw_by_r2(axes, variants)
    draw_dots(axes, variants[variants["is_lead"]], "neg_log10_p", LEAD)
    style.draw_threshold(axes)
    highest = max(variants["neg_log10_p"].fillna(0).max(), style.GENOME_WIDE)
    axes.set(xlim=limits, xticks=[], ylim=(0, 1.1 * highest), ylabel=style.LOG_P)
    axes.locator_params(axis="y", nbins=4)
