"""A trait against the deciles of a score."""

from pathlib import Path

from matplotlib.figure import Figure

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.prediction.evaluation import Evaluation
from replasso_gwas.errors import counted, printable
from replasso_gwas.outputs.plots.style import BLUE, DASHED, GREY, house_style, render, stack


def deciles_figure(evaluation: Evaluation, trait: str) -> Figure:
    figure, (axes,) = stack([(0.6, 3.0)], left=0.8, width=5.6)
    table, overall, methods = evaluation.deciles, evaluation.overall, METHODS[evaluation.family]
    axes.axhline(overall, color=GREY, linewidth=0.8, linestyle=DASHED, label="all deciles")
    axes.vlines(table["decile"], table["low"], table["high"], color=BLUE, linewidth=1, label="95% interval")
    axes.plot(table["decile"], table["mean_trait"], "o", markersize=5, color=BLUE)
    who = counted(evaluation.quality.n_samples, "sample") + " outside the training data" * evaluation.without_training
    axes.set(
        xlim=(0.5, 10.5),
        xticks=range(1, 11),
        xlabel=f"Decile of the {evaluation.column}",
        ylabel=methods.level_name,
        title=f"{printable(trait, 45)}\n{who}, with no covariates",
    )
    if methods.ratio:
        axes.set_ylim(bottom=0)
    axes.legend(loc="upper left" if table["mean_trait"].iloc[0] <= overall else "upper right")
    return figure


def write_deciles(evaluation: Evaluation, trait: str, path: Path) -> None:
    with house_style():
        path.write_bytes(render(deciles_figure(evaluation, trait), path.suffix[1:]))
