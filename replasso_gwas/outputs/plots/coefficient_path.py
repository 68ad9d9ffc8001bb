"""The coefficients against lambda."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from replasso_gwas.analysis.results import Results
from replasso_gwas.arrays import Floats
from replasso_gwas.outputs.picks import is_long
from replasso_gwas.outputs.plots.genome import Genome
from replasso_gwas.outputs.plots.labels import Label, label_right, short
from replasso_gwas.outputs.plots.style import GREY, INK, PALE, PENALTY, stack

_MOST_LABELS = 20
_MOST_KNOTS = 400
_LINES_OF_A_SCORE = 200


def lambda_axis(axes: Axes, lams: Floats) -> None:
    """Falls to the right, as the model grows. It is logarithmic where the range is wide."""
    high, low = lams.max(), lams.min()
    if high > 8 * low > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    margin = 0.03 * (high - low) or 0.1 * high or 1.0
    axes.set_xlim(high + margin, low if high > low else low - margin)
    axes.set_xlabel(f"{PENALTY.capitalize()} (falling to the right)")


def path_figure(results: Results, genome: Genome) -> Figure:
    is_score, chosen, coefficients = is_long(results.selected), results.summary["lambda"], results.coefficients
    figure, (axes, *below) = stack([(0.4, 4.2), *[(0.2, 1.3)] * is_score], right=2.5)
    # On the grid, only the last row of each step has a model.
    knots = np.union1d(coefficients["knot"].unique(), [0, len(results.path) - 1])
    lams = results.path["lambda"].to_numpy(float)[knots]
    for panel in (axes, *below):
        lambda_axis(panel, np.append(lams, chosen))
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.axvline(chosen, color=INK, linewidth=0.8, clip_on=False)
    axes.set_title(f"Reported model (vertical line): {len(results.selected):,} selected at {PENALTY} = {chosen:.3g}")
    axes.set_ylabel("Shrunken \u03b2 per SD")
    if coefficients.empty:
        return figure
    if is_score:
        largest = results.selected["index"][results.selected["beta_std"].abs().nlargest(_LINES_OF_A_SCORE).index]
        coefficients = coefficients[coefficients["index"].isin(largest)]
        axes.set(xlabel="", ylabel=f"Shrunken \u03b2 per SD, for the {_LINES_OF_A_SCORE} largest")
        axes.tick_params(labelbottom=False)
        below[0].plot(lams, results.path["n_active"].to_numpy()[knots], color=INK, linewidth=1)
        below[0].set(ylabel="Picks", ylim=(0, None))

    variants = coefficients.drop_duplicates("index")
    lines = np.zeros((len(variants), len(lams)))
    rows = pd.Index(variants["index"]).get_indexer(pd.Index(coefficients["index"]))
    lines[rows, np.searchsorted(knots, coefficients["knot"])] = coefficients["beta_std"]
    # Points between the knots keep a straight stretch true on a logarithmic axis.
    grid = np.unique(
        [*lams[:: 1 + len(lams) // _MOST_KNOTS], lams[-1], *np.geomspace(lams[0], max(lams[-1], 1e-9 * lams[0]), 60)]
    )
    curves, colours = [], []
    labels: list[Label] = []
    for line, variant, gene in zip(lines, variants["variant_id"], variants["gene"], strict=True):
        entry = lams[max(np.flatnonzero(line)[0] - 1, 0)]
        x = np.append(grid[grid < entry], entry)
        curves.append(np.column_stack([x, np.interp(x, lams[::-1], line[::-1])]))
        colours.append(GREY if pd.isna(gene) else genome.colours.get(gene, PALE))
        if line[-1] and len(labels) < _MOST_LABELS:
            text = short(variant) if pd.isna(gene) else f"{short(variant)} ({short(gene)})"
            labels.append(Label(text, lams[-1], line[-1], genome.colours.get(gene, GREY)))
    is_selected = variants["index"].isin(results.selected["index"])
    styles = ["solid" if selected else (0, (3, 1.5)) for selected in is_selected]
    widths = np.where(is_selected & (len(results.selected) <= _MOST_LABELS), 1.6, 0.9).tolist()
    axes.add_collection(
        LineCollection(curves[::-1], colors=colours[::-1], linestyles=styles[::-1], linewidths=widths[::-1]),
        autolim=False,
    )
    margin = 0.05 * np.ptp(lines)
    axes.set_ylim(lines.min() - margin, lines.max() + margin)
    if not is_selected.all():
        axes.plot([], [], color=GREY, linewidth=0.9, linestyle=(0, (3, 1.5)), label="not in the reported model")
        axes.legend(loc="upper left")
    label_right(axes, labels)
    return figure
