"""The samples on their principal components, coloured by the trait."""

import numpy as np
from matplotlib.figure import Figure

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.results import Results
from replasso_gwas.errors import printable
from replasso_gwas.outputs.plots.style import BLUE, RED

_MOST_POINTS = 20_000  # More would only cover each other.


def components_figure(results: Results) -> Figure:
    assert results.pcs is not None
    count, name = len(results.summary["pcs"]["eigenvalues"]), printable(results.summary["phenotype"], 30)
    classes = METHODS[results.summary["family"]].classes
    # In a random order, so that no part of the files is drawn over the others.
    table = results.pcs.sample(min(len(results.pcs), _MOST_POINTS), random_state=0)
    pairs = [("PC1", "trait")] if count == 1 else [("PC1", "PC2"), ("PC3", "PC4")][: count // 2]
    figure = Figure((1.0 + 4.0 * len(pairs), 4.0), layout="constrained")
    panels, trait = figure.subplots(1, len(pairs), squeeze=False)[0], table["trait"].to_numpy(float)
    look = {"s": np.clip(8000 / len(table), 2, 14), "linewidths": 0, "rasterized": True}
    for axes, (across, up) in zip(panels, pairs, strict=True):
        if classes:
            points = axes.scatter(table[across], table[up], c=np.where(trait == 1, RED, BLUE), alpha=0.6, **look)
        else:
            low, high = np.quantile(trait, [0.01, 0.99])
            points = axes.scatter(table[across], table[up], c=trait, vmin=low, vmax=high, **look)
        axes.set(xlabel=across, ylabel=name if up == "trait" else up)
        axes.locator_params(nbins=5)
    if classes:
        handles = [panels[0].scatter([], [], c=colour, s=20) for colour in (BLUE, RED)]
        figure.legend(handles, classes, loc="outside right center")
    else:
        figure.colorbar(points, ax=list(panels), label=name)
    figure.suptitle(f"Principal components of {len(results.pcs):,} samples")
    return figure
