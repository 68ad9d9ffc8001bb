"""Regional plots: of the top loci, or of any stretch."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import counted, printable
from replasso_gwas.outputs.findings import has_genes, name_doubts, place_by_gene
from replasso_gwas.outputs.places import Place
from replasso_gwas.outputs.plots import style
from replasso_gwas.outputs.plots.genome import TRACK_HEIGHT, draw_gene_track, genes_within, label_megabases
from replasso_gwas.outputs.plots.labels import Label, label_above, room_above, short
from replasso_gwas.outputs.plots.style import GREY, INK, LOG_P, PALE, RED, visible

# Steps of viridis, which also read in grey.
_R2_COLOURS = ("#C8C8C8", "#A5DB36", "#22A884", "#2A788E", "#440154")
_SIGNAL_COLOURS = (RED, style.BLUE, "#B87800", "#B0508A", style.GREEN, "#6B4226")
_DOT: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4.5, "markeredgewidth": 0}
_UNMEASURED = _DOT | {"markerfacecolor": "none", "markeredgecolor": PALE, "markeredgewidth": 0.6}
LEAD = _DOT | {"marker": "D", "markersize": 7, "color": RED, "markeredgecolor": "white", "markeredgewidth": 0.6}
_MEMBER = _DOT | {"markersize": 7.5, "markerfacecolor": "none", "color": RED, "markeredgewidth": 0.9}
_PICK = _DOT | {"marker": "s", "markersize": 10.5, "markerfacecolor": "none", "color": INK, "markeredgewidth": 0.6}
_DROPPED = LEAD | {"marker": "X", "color": INK}
_MOST_LABELS = 12


@dataclass(frozen=True, eq=False)
class _Stretch:
    """`variants` has r2 and pip, which are NaN where they are not known. `leads` are the variants that r2 is with.

    `dropped` are the significant variants there that were not analysed. `asked` is the place that a user named.
    """

    title: str
    variants: pd.DataFrame
    leads: pd.DataFrame
    span: tuple[int, int]
    dropped: pd.DataFrame
    asked: Place | None = None

    @property
    def has_pips(self) -> bool:
        return bool(self.variants["pip"].notna().any())


def regions_figure(results: Results) -> Figure | None:
    """The loci of the strongest signals or, if there is none, of the first picks."""
    if results.signals is not None and len(results.signals):
        numbers = results.signals["locus"].unique()[: results.summary["parameters"]["loci"]]
        stretches = [_locus(results, number) for number in numbers]
    else:
        stretches = [_around_pick(results, ld) for _, ld in results.ld.groupby("selected_index", sort=False)]
    return _figure(results, stretches) if stretches else None


def stretch_figure(results: Results, place: Place) -> Figure:
    variants, span = place.variants, place.span
    if results.signals is not None and results.locus_variants is not None and len(results.signals):
        leads, known = results.signals, results.locus_variants[["index", "r2", "pip"]]
    else:
        leads = results.selected[results.selected["index"].isin(results.ld["selected_index"])]
        known = results.ld.groupby("index", as_index=False).agg(r2=("r2", "max")).assign(pip=np.nan)
    name = place.gene or place.variant_id
    where = f"Around {printable(name, 40)}" if name else f"Chromosome {short(variants['chrom'].iloc[0])}"
    title = f"{where}: {counted(len(variants), 'variant')}"
    leads = leads[leads["index"].isin(variants["index"])]
    dropped = _dropped(results, variants["chrom"].iloc[0], span)
    return _figure(results, [_Stretch(title, variants.merge(known, "left", on="index"), leads, span, dropped, place)])


def _locus(results: Results, number: int) -> _Stretch:
    assert results.signals is not None
    assert results.locus_variants is not None
    leads = results.signals[results.signals["locus"] == number]
    title = f"Locus {number}: {counted(len(leads), 'signal')}"
    if doubts := name_doubts(*leads["doubt"]):
        title += f" (in doubt: {printable(doubts, 80)})"
    return _stretch(results, title, results.locus_variants[results.locus_variants["locus"] == number], leads)


def _around_pick(results: Results, ld: pd.DataFrame) -> _Stretch:
    pick = results.selected[results.selected["index"] == ld["selected_index"].iloc[0]]
    title = f"Around pick {pick['rank'].iloc[0]}" + ("" if results.signals is None else ", where no signal was found")
    return _stretch(results, title, ld.assign(pip=np.nan), pick)


def _stretch(results: Results, title: str, known: pd.DataFrame, leads: pd.DataFrame) -> _Stretch:
    variants = results.variants.iloc[np.searchsorted(results.variants["index"], known["index"])]
    variants = variants.assign(r2=known["r2"].to_numpy(), pip=known["pip"].to_numpy())
    # A variant that was dropped may lie beyond all that were kept.
    reach, positions = round(1000 * results.summary["parameters"].get("locus_kb", 0)), variants["pos"]
    near = min(positions.min(), leads["pos"].min() - reach), max(positions.max(), leads["pos"].max() + reach)
    dropped = _dropped(results, variants["chrom"].iloc[0], near)
    ends = np.concatenate([positions, dropped["pos"]])
    return _Stretch(title, variants, leads, (ends.min(), ends.max()), dropped)


def _dropped(results: Results, chrom: str, span: tuple[int, int]) -> pd.DataFrame:
    if (dropped := results.dropped) is None:
        return results.variants[:0]
    return dropped[(dropped["chrom"] == chrom) & (dropped["pos"] > 0) & dropped["pos"].between(*span)]


def _figure(results: Results, stretches: list[_Stretch]) -> Figure:
    with_genes = has_genes(results)
    labels = [_labels(stretch, with_genes) for stretch in stretches]
    rooms = [room_above([label.text for label in some], style.WIDTH - 1.05) for some in labels]
    rows = []
    for number, (stretch, room) in enumerate(zip(stretches, rooms, strict=True)):
        rows += [(0.9 + room - 0.05 * (number == 0), 1.7), *[(0.14, 0.7)] * stretch.has_pips]
        # With no genes, the track is only the axis.
        rows.append((0.08, TRACK_HEIGHT if with_genes else 0.02))
    figure, panels = style.stack(rows)
    remaining = iter(panels)
    for stretch, some, room in zip(stretches, labels, rooms, strict=True):
        margin = max(0.02 * np.ptp(stretch.span) / 1e6, 0.001)
        limits = (stretch.span[0] / 1e6 - margin, stretch.span[1] / 1e6 + margin)
        tests, chrom = next(remaining), stretch.variants["chrom"].iloc[0]
        _draw_tests(tests, results, stretch, limits)
        label_above(tests, some)
        tests.set_title(stretch.title, pad=72 * room + 4)
        if stretch.has_pips:
            _draw_probabilities(next(remaining), results, stretch, limits)
        genes = stretch.leads.get("nearest_gene", stretch.leads["gene"])
        colours = dict(reversed(list(zip(genes, cycle(_SIGNAL_COLOURS)))))
        if stretch.asked and stretch.asked.gene:
            colours.setdefault(stretch.asked.gene, INK)
        draw_gene_track(track := next(remaining), genes_within(results.gene_spans, chrom, limits), limits, colours)
        label_megabases(track, chrom)
    _draw_keys(figure, stretches)
    return figure


def r2_keys(partner: str, hollow: str | None) -> dict[str, dict[str, Any]]:
    ranges = {f"{number / 5:g}\u2013{(number + 1) / 5:g}": _DOT | {"color": c} for number, c in enumerate(_R2_COLOURS)}
    return {f"r\u00b2 with {partner}:": {}} | ranges | ({hollow: _UNMEASURED} if hollow else {})


def _draw_keys(figure: Figure, stretches: list[_Stretch]) -> None:
    hollow = "not measured" if any(stretch.variants["r2"].isna().any() for stretch in stretches) else None
    has_signals = any("probability" in stretch.leads for stretch in stretches)
    style.draw_keys(figure, r2_keys("the best-correlated lead" if has_signals else "the named pick", hollow))
    marks = (
        {"lead, with its signal's number": LEAD, "95% credible set, in its lead's colour": _MEMBER}
        if has_signals
        else {"named pick": LEAD}
    )
    marks["RepLasso pick"] = _PICK | {"markersize": 8}
    if any(len(stretch.dropped) for stretch in stretches):
        marks["dropped"] = _DROPPED
    style.draw_keys(figure, marks | style.THRESHOLD_KEY, 0.22)


def _labels(stretch: _Stretch, with_genes: bool) -> list[Label]:
    labels = []
    for lead, colour in zip(stretch.leads.head(_MOST_LABELS).to_dict("records"), cycle(_SIGNAL_COLOURS)):
        text = (f"{lead['signal']}: " if "probability" in lead else "") + short(lead["variant_id"])
        if with_genes and len(stretch.leads) <= 3:
            text += f" ({printable(place_by_gene(lead), 30)})"
        labels.append(Label(text, lead["pos"] / 1e6, np.nan_to_num(lead["neg_log10_p_marginal"]), colour))
    if stretch.asked and (name := stretch.asked.variant_id) and name not in set(stretch.leads["variant_id"]):
        for row in stretch.variants[stretch.variants["variant_id"] == name].head(1).to_dict("records"):
            labels.insert(0, Label(short(name), row["pos"] / 1e6, np.nan_to_num(row["neg_log10_p"])))
    return labels


def draw_by_r2(axes: Axes, variants: pd.DataFrame) -> None:
    bins = np.minimum(variants["r2"].fillna(-1).to_numpy() * 5, 4).astype(int)
    draw_dots(axes, variants[bins < 0], "neg_log10_p", _UNMEASURED)
    for number, colour in enumerate(_R2_COLOURS):
        draw_dots(axes, variants[bins == number], "neg_log10_p", _DOT | {"color": colour})


def _draw_tests(axes: Axes, results: Results, stretch: _Stretch, limits: tuple[float, float]) -> None:
    draw_by_r2(axes, variants := stretch.variants)
    draw_dots(axes, variants[variants["index"].isin(results.selected["index"])], "neg_log10_p", _PICK)
    for lead, members, colour in _credible_sets(results, stretch):
        draw_dots(axes, members, "neg_log10_p", _MEMBER | {"color": colour})
        draw_dots(axes, lead, "neg_log10_p", LEAD | {"color": colour, "zorder": 4})
    style.draw_threshold(axes)
    dropped, strength = stretch.dropped, stretch.dropped["neg_log10_p"]
    highest = max(variants["neg_log10_p"].fillna(0).max(), *strength[np.isfinite(strength)], style.GENOME_WIDE)
    # A p of 0 is drawn above all others.
    draw_dots(axes, dropped.assign(neg_log10_p=strength.clip(upper=1.05 * highest)), "neg_log10_p", _DROPPED)
    axes.set(xlim=limits, xticks=[], ylim=(0, 1.1 * highest), ylabel=LOG_P)
    axes.locator_params(axis="y", nbins=5)


def _draw_probabilities(axes: Axes, results: Results, stretch: _Stretch, limits: tuple[float, float]) -> None:
    draw_dots(axes, stretch.variants, "pip", _DOT | {"color": GREY, "markersize": 2.5, "clip_on": False})
    for _, members, colour in _credible_sets(results, stretch):
        axes.vlines(members["pos"] / 1e6, 0, members["pip"], color=colour, linewidth=0.7)
        draw_dots(axes, members, "pip", _DOT | {"color": colour, "clip_on": False})
    axes.set(xlim=limits, xticks=[], ylim=(0, 1), yticks=[0, 0.5, 1], ylabel="PIP")


def _credible_sets(results: Results, stretch: _Stretch) -> list[tuple[pd.DataFrame, pd.DataFrame, str]]:
    """Each lead's row, its set's rows, and their colour. A pick has no set."""
    variants, sets, drawn = stretch.variants, results.credible_sets, []
    for lead, colour in zip(stretch.leads.to_dict("records"), cycle(_SIGNAL_COLOURS)):
        members = sets["index"][sets["signal"] == lead["signal"]] if sets is not None and "probability" in lead else []
        drawn.append((variants[variants["index"] == lead["index"]], variants[variants["index"].isin(members)], colour))
    return drawn


def draw_dots(axes: Axes, variants: pd.DataFrame, column: str, look: dict[str, Any]) -> None:
    x, y = variants["pos"].to_numpy() / 1e6, variants[column].to_numpy(float)
    shown = visible(x, y)
    axes.plot(x[shown], y[shown], rasterized=len(shown) > 1000, **look)
