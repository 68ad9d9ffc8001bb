"""The QQ plot, and the cross-validation curves."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import betaincinv

from replasso_gwas.analysis.families import methods_measured_in
from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import counted
from replasso_gwas.outputs.plots.coefficient_path import lambda_axis
from replasso_gwas.outputs.plots.style import BLUE, DASHED, GREEN, GREY, INK, LOG_P, ORANGE, PENALTY, PURPLE, RED, stack


def qq_figure(results: Results) -> Figure:
    figure, (axes,) = stack([(0.4, 3.6)], width=4.8)
    observed = np.sort(results.variants["neg_log10_p"].dropna().to_numpy(float))[::-1]
    count = len(observed)
    # Every point in the tail, and ever fewer where they merge into a line.
    ranks = np.unique(np.geomspace(1, count, 4000).round().astype(int))
    expected = -np.log10(ranks / (count + 1))
    # The band is defined between whole ranks too, which keeps it smooth.
    between = np.geomspace(1, count, 150)
    low, high = (-np.log10(betaincinv(between, count + 1 - between, level)) for level in (0.025, 0.975))
    look: Any = {"color": GREY, "alpha": 0.2, "linewidth": 0, "label": "95% band for independent tests"}
    axes.fill_between(-np.log10(between / (count + 1)), low, high, **look)
    axes.plot([0, expected[0]], [0, expected[0]], color=INK, linewidth=0.7)
    axes.plot(expected, observed[ranks - 1], "o", markersize=3, markeredgewidth=0, color=BLUE, rasterized=True)
    axes.set(xlim=(0, None), ylim=(0, None), xlabel=f"Expected {LOG_P}", ylabel=f"Observed {LOG_P}")
    axes.set_title(f"{counted(count, 'test')}; genomic inflation {results.summary['genomic_inflation']:.3f}")
    axes.legend(loc="upper left")
    return figure


def cv_figure(results: Results) -> Figure:
    assert results.cv is not None
    table, chosen = results.cv, results.summary["lambda"]
    figure, panels = stack([(0.4, 2.0), (0.2, 2.0)], left=1.0)
    methods = methods_measured_in(table)
    fit = methods.measure, f"Held-out {methods.measure_name}".replace("r2", "r\u00b2")
    curves: list[Any] = list(table.groupby("ridge")) if "ridge" in table else [(None, table)]
    for axes, (column, name) in zip(panels, [("deviance", "Held-out deviance"), fit], strict=True):
        lambda_axis(axes, np.append(table["lambda"].to_numpy(float), chosen))
        for (ridge, own), colour in zip(curves, (BLUE, GREEN, ORANGE, PURPLE), strict=False):
            look: Any = {"fmt": "o-", "markersize": 3, "color": colour, "ecolor": GREY, "elinewidth": 0.6}
            axes.errorbar(own["lambda"], own[column], own[f"{column}_se"], label=ridge and f"ridge {ridge:g}", **look)
        axes.axvline(chosen, color=INK, linewidth=1, linestyle=DASHED)
        axes.set_ylabel(name)
        high, low = axes.get_xlim()
        axes.set_xlim(high, low * (low / high) ** 0.03)
    if (alone := f"covariates_{fit[0]}") in table and len(table):
        panels[1].axhline(table[alone].iloc[0], color=RED, linewidth=0.8, label="covariates alone")
        panels[1].legend(loc="center right")
    if "ridge" in table:
        panels[1].legend(loc="upper left")
    panels[0].set(
        xlabel="",
        title=f"{results.summary['parameters']['cv']}-fold cross-validation chose {PENALTY} = {chosen:.3g} (dashed)",
    )
    panels[0].tick_params(labelbottom=False)
    return figure
