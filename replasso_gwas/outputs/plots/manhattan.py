"""Marginal tests above coefficient sizes: for one model, or for the lasso and RepLasso as in the paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import counted
from replasso_gwas.outputs.picks import is_long, is_repeat, method_name, shares_gene
from replasso_gwas.outputs.plots.genome import TRACK_HEIGHT, Genome, draw_gene_track
from replasso_gwas.outputs.plots.labels import Label, label_above, room_above, short
from replasso_gwas.outputs.plots.style import (
    BLUE,
    GENOME_WIDE,
    GREY,
    INK,
    LOG_P,
    ORANGE,
    PALE,
    RED,
    THRESHOLD_KEY,
    WIDTH,
    draw_keys,
    draw_threshold,
    stack,
    visible,
)

_PANEL_WIDTH = WIDTH - 1.05
_MOST_CIRCLES = 3000
_MOST_LABELS = 20
_MARK: dict[str, Any] = {"linestyle": "", "marker": "o", "markeredgecolor": "white", "markeredgewidth": 0.4}
_PICK = _MARK | {"color": INK, "markersize": 6}
_WEAK_PICK = _MARK | {"markerfacecolor": "white", "markeredgecolor": ORANGE, "markeredgewidth": 1.1, "markersize": 4.5}
_OF_SCORE: dict[str, Any] = _MARK | {"color": ORANGE, "markersize": 2, "markeredgewidth": 0, "rasterized": True}
_LEAD = _MARK | {"marker": "D", "color": RED, "markersize": 6}
_REPEAT = {"linestyle": "", "marker": "x", "color": "#D55E00", "markeredgewidth": 1.5, "markersize": 9}
_SAME_GENE = _MARK | {"marker": "s", "markerfacecolor": "none", "markeredgecolor": BLUE, "markeredgewidth": 1.4}
_SAME_GENE |= {"markersize": 11}
_CAUSAL = _MARK | {
    "marker": "*",
    "markerfacecolor": "none",
    "markeredgecolor": RED,
    "markeredgewidth": 0.9,
    "markersize": 15,
}


def manhattan_figure(results: Results, genome: Genome) -> Figure:
    selected, signals = results.selected, results.signals
    if signals is None:
        is_strong, leads = selected["neg_log10_p_marginal"] > GENOME_WIDE, selected[:0]
        keys = {"pick with p < 5e-8": _PICK, "weaker pick": _WEAK_PICK}
    else:
        is_strong, leads = selected["signal"].notna(), signals
        keys = {
            "lead of a signal": _LEAD,
            "RepLasso pick that tags a signal": _PICK,
            "other RepLasso pick": _WEAK_PICK,
        }
    strong, weak, repeats = selected[is_strong], selected[~is_strong], selected[is_repeat(selected)]
    if is_long(selected):
        weak = repeats = selected[:0]
        keys = {name: _OF_SCORE | {"markersize": 4} if look is _WEAK_PICK else look for name, look in keys.items()}
    keys |= {"repeats a pick": _REPEAT} if len(repeats) else {}
    labels = _labels(leads if signals is not None else strong, genome, "neg_log10_p_marginal")
    # A pick that outdoes every lead is always named, or the highest peak would go without.
    above = weak[weak["neg_log10_p_marginal"] > leads["neg_log10_p_marginal"].max()]
    labels += _labels(above.nlargest(1, "neg_log10_p_marginal"), genome, "neg_log10_p_marginal", GREY)
    # A weak pick's name must not crowd out a signal's, or pass for one.
    labels = _distinct([*labels, *_labels(weak, genome, "neg_log10_p_marginal", GREY)])[
        : max(len(_distinct(labels)), _MOST_LABELS // 2)
    ]

    room = room_above([label.text for label in labels], _PANEL_WIDTH)
    figure, (tests, sizes) = _panels(genome, [(0.45 + room, 2.7), (0.2, 1.3)])
    draw_keys(figure, keys | THRESHOLD_KEY)
    _draw_tests(tests, results.variants, genome)
    _draw_sizes(sizes, results.variants, selected, genome, selected["beta_std"].abs().max())
    strong_look = _PICK | {"markersize": 6 if genome.is_region else 4.5}
    for picks, look in ((weak, _WEAK_PICK), (strong, strong_look), (repeats, _REPEAT)):
        _mark(tests, genome.x(picks), picks["neg_log10_p_marginal"], look)
        _mark(sizes, genome.x(picks), picks["beta_std"].abs(), look)
    _mark(tests, genome.x(leads), leads["neg_log10_p_marginal"], _LEAD)
    label_above(tests, labels)
    return figure


def comparison_figure(
    results: Results,
    genome: Genome,
    heading: str | None = None,
    causal: Sequence[int] = (),
    fourth: Results | None = None,
) -> Figure:
    """The tests, the lasso's picks and RepLasso's, and those of a `fourth` run with another penalty.

    `causal` has the `index` of each variant that a simulation made causal.
    """
    assert results.lasso_selected is not None
    is_given = "sumstats" in results.summary
    prefix = "IRLS-" * (results.summary["family"] != "linear" and not is_given)
    models = {f"(b) {prefix}Lasso": results.lasso_selected}
    for letter, run in zip("cd", filter(None, (results, fourth)), strict=False):
        models[f"({letter}) {prefix}{method_name(run)}, {_penalty(run.summary['parameters'])}"] = run.selected
    sized = [model.assign(size=model["beta_std"].abs()) for model in models.values()]
    labels = [_labels(model, genome, "size") for model in sized]
    rooms = [room_above([label.text for label in some], _PANEL_WIDTH) for some in labels]
    top = 0.6 + 0.3 * bool(heading)
    figure, (tests, *panels) = _panels(genome, [(top, 1.9), *((0.42 + room, 1.3) for room in rooms)])
    if heading:
        figure.text(0.5, 1 - 0.12 / figure.get_figheight(), heading, ha="center", va="top", fontsize=10, weight="bold")
    keys = {
        "pick": _PICK,
        "shares a gene": _SAME_GENE | {"markersize": 8},
        "repeats a pick (r\u00b2 \u2265 0.5)": _REPEAT,
    }
    if is_score := any(map(is_long, sized)):
        keys = {"pick": _OF_SCORE | {"markersize": 4}}
    keys |= {"simulated causal SNP": _CAUSAL | {"markersize": 11}} if len(causal) else {}
    draw_keys(figure, keys | THRESHOLD_KEY, top - 0.6)

    both, truth = pd.concat(sized), results.variants[results.variants["index"].isin(causal)]
    _draw_tests(tests, results.variants, genome)
    if not is_score:
        _mark(tests, genome.x(both), both["neg_log10_p_marginal"], _PICK)
    _mark(tests, genome.x(truth), truth["neg_log10_p"], _CAUSAL)
    mixed = (results.variants["test"] == "score").any()
    kind = "tests, from summary statistics" if is_given else "likelihood-ratio tests"
    tests.set_title(f"(a) Marginal {kind}" + "; score tests for the weaker variants" * bool(mixed))
    for axes, title, model, some, room in zip(panels, models, sized, labels, rooms, strict=True):
        _draw_sizes(axes, results.variants, model, genome, both["size"].max())
        for picks, look in (
            (model, _PICK),
            (model[shares_gene(model)], _SAME_GENE),
            (model[is_repeat(model)], _REPEAT),
        ):
            if not is_long(model):
                _mark(axes, genome.x(picks), picks["size"], look)
        _mark(axes, genome.x(truth), truth["index"].map(model.set_index("index")["size"]).fillna(0), _CAUSAL)
        label_above(axes, some)
        axes.set_title(title, pad=72 * room + 4)
        axes.set_title(_redundancy(model), loc="right", pad=72 * room + 4, fontsize=9, weight="bold")
    return figure


def _penalty(settings: dict[str, Any]) -> str:
    step, theta_ld = settings["theta_step"], settings.get("theta_ld")
    by_gene = f"\u03b8 = {settings['theta']:g}" if step is None else f"step {step:g}"
    if not theta_ld:
        return by_gene
    return f"{by_gene} and " * bool(step or settings["theta"]) + f"pairs in LD at {theta_ld:g}"


def _redundancy(selected: pd.DataFrame) -> str:
    if is_long(selected):
        return f"{len(selected):,} picks"
    sharing, repeats = int(shares_gene(selected).sum()), int(is_repeat(selected).sum())
    parts = [f"{sharing:,} picks share a gene" if sharing else "no picks share a gene"] * bool(selected["gene"].count())
    parts += [counted(repeats, "repeat") if repeats else "no repeat"] * ("r2_earlier" in selected)
    return "; ".join(parts) if len(selected) else ""


def _panels(genome: Genome, rows: list[tuple[float, float]]) -> tuple[Figure, list[Axes]]:
    figure, panels = stack(rows + [(0.08, TRACK_HEIGHT)] * genome.is_region)
    for axes in panels[: len(rows)]:
        genome.prepare(axes)
    if genome.is_region:
        draw_gene_track(panels[-1], genome.genes, genome.limits, genome.colours)
    genome.label_axis(panels[-1])
    return figure, panels[: len(rows)]


def _labels(table: pd.DataFrame, genome: Genome, height: str, colour: str = INK) -> list[Label]:
    """For the first rows. Outside a region there is one label a gene."""
    with_id, labels = genome.is_region and len(table) <= 12, []
    for row, x in zip(table.head(10 * _MOST_LABELS).to_dict("records"), genome.x(table), strict=False):
        variant, gene = short(row["variant_id"]), row["gene"]
        text = variant if pd.isna(gene) else f"{variant} ({short(gene)})" if with_id else short(gene)
        labels.append(Label(text, x, np.nan_to_num(row[height]), colour))
    return _distinct(labels)[:_MOST_LABELS]


def _distinct(labels: list[Label]) -> list[Label]:
    first: dict[str, Label] = {}
    for label in labels:
        first.setdefault(label.text, label)
    return list(first.values())


def _circles(axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
    axes.plot(x, y, "o", markersize=4, markerfacecolor="none", markeredgecolor=GREY, markeredgewidth=0.6, clip_on=False)


def _mark(axes: Axes, x: np.ndarray, y: pd.Series, look: dict[str, Any]) -> None:
    axes.plot(x, y.to_numpy(float), zorder=4, clip_on=False, **look)


def _draw_tests(axes: Axes, variants: pd.DataFrame, genome: Genome) -> None:
    x, y = genome.x(variants), variants["neg_log10_p"].to_numpy(float)
    shown = visible(x, y)
    if genome.is_region and len(variants) <= _MOST_CIRCLES:
        _circles(axes, x[shown], y[shown])
    else:
        odd = genome.order(variants[["chrom"]].iloc[shown]) % 2 == 1
        for points, colour in ((shown[~odd], "#5B6F82"), (shown[odd], "#A9B8C6")):
            axes.plot(x[points], y[points], "o", markersize=2.2, markeredgewidth=0, color=colour, rasterized=True)
    draw_threshold(axes)
    axes.set(ylim=(0, 1.08 * y[shown].max(initial=GENOME_WIDE)), ylabel=LOG_P)


def _draw_sizes(axes: Axes, variants: pd.DataFrame, selected: pd.DataFrame, genome: Genome, largest: float) -> None:
    if genome.is_region and len(variants) <= _MOST_CIRCLES:
        zeros = variants[~variants["index"].isin(selected["index"])]
        _circles(axes, genome.x(zeros), np.zeros(len(zeros)))
    x, sizes = genome.x(selected), selected["beta_std"].abs().to_numpy(float)
    if is_long(selected):
        shown = visible(x, sizes)
        axes.plot(x[shown], sizes[shown], **_OF_SCORE)
    else:
        axes.vlines(x, 0, sizes, color=GREY if genome.is_region else PALE, linewidth=0.8)
    axes.set(ylim=(0, 1.12 * largest if largest > 0 else 1), ylabel="Shrunken |\u03b2| per SD")
    axes.locator_params(axis="y", nbins=4)
    if selected.empty:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "No variant was selected", transform=axes.transAxes, ha="center", color=GREY)
