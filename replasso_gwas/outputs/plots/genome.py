"""The horizontal axis of Manhattan-style plots, and the genes along it."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from replasso_gwas.analysis.results import Results
from replasso_gwas.arrays import Floats
from replasso_gwas.errors import counted
from replasso_gwas.inputs.chromosomes import natural_order, short_name
from replasso_gwas.outputs.plots.labels import FONT_SIZE, short, size_in_points, text_width
from replasso_gwas.outputs.plots.style import GREY, INK, PALETTE

_LARGEST_REGION = 5e6
_MOST_SHADED = 12
_TRACK_ROWS, _MOST_TRIED = 3, 150
TRACK_HEIGHT = 0.74
_ARROWS = {"+": "{}\u2192", "-": "\u2190{}"}
# The paper's colours, whatever other genes the annotation has.
_PAPER_COLOURS = dict(zip(("CAST", "ERAP1", "ERAP2"), PALETTE, strict=False))


class Genome:
    """Lays the chromosomes end to end, in Mb. `is_region` means one stretch short enough to show its genes."""

    def __init__(self, results: Results) -> None:
        extent = results.variants.groupby("chrom", observed=True)["pos"].agg(["min", "max"])
        self._extent = extent = extent.loc[sorted(extent.index, key=natural_order)] / 1e6
        lengths = extent["max"] - extent["min"]
        gap = max(0.006 * lengths.sum(), 1e-6)
        self._offsets = (lengths + gap).cumsum() - lengths - extent["min"] if len(extent) > 1 else 0 * lengths
        self.limits = (
            (self._offsets + extent["min"]).iloc[0] - 2 * gap,
            (self._offsets + extent["max"]).iloc[-1] + 2 * gap,
        )
        self.is_region = len(extent) == 1 and bool(lengths.iloc[0] * 1e6 <= _LARGEST_REGION)

        self.genes = (
            genes_within(results.gene_spans, extent.index[0], self.limits) if self.is_region else results.gene_spans[:0]
        )
        reached = list(results.genes["gene"])
        if not self.is_region:
            self.colours = dict(zip(reached, PALETTE, strict=False))
            return
        shaded = list(self.genes["gene"]) if len(self.genes) <= _MOST_SHADED else reached[:_MOST_SHADED]
        paper = _PAPER_COLOURS if set(_PAPER_COLOURS) <= set(self.genes["gene"]) else {}
        self.colours = paper | dict(zip((gene for gene in shaded if gene not in paper), cycle(PALETTE[len(paper) :])))

    def x(self, table: pd.DataFrame) -> Floats:
        return table["pos"].to_numpy() / 1e6 + self._offsets.to_numpy()[self.order(table)]

    def order(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's chromosome, counted from the left."""
        codes, labels = pd.factorize(table["chrom"])
        return pd.Index(list(self._extent.index)).get_indexer(pd.Index(list(labels)))[codes]

    def prepare(self, axes: Axes) -> None:
        axes.set_xlim(self.limits)
        axes.set_xticks([])
        for gene, start, end in self.genes[["gene", "start", "end"]].itertuples(index=False):
            if gene in self.colours:
                axes.axvspan(start / 1e6, end / 1e6, color=self.colours[gene], alpha=0.16, linewidth=0, zorder=0)

    def label_axis(self, axes: Axes) -> None:
        axes.set_xlim(self.limits)
        if len(self._extent) == 1:
            label_megabases(axes, self._extent.index[0])
            return
        centres = self._offsets + self._extent.mean(axis=1)
        per_point, ticks, free_from = np.ptp(self.limits) / size_in_points(axes)[0], {}, -np.inf
        for chrom, centre in centres.items():
            name = short(short_name(str(chrom)))
            half = (0.6 * text_width(name) + 1.5) * per_point
            if free_from <= centre - half and centre + half <= self.limits[1] + 12 * per_point:
                ticks[centre], free_from = name, centre + half
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set_xlabel("Chromosome")


def label_megabases(axes: Axes, chrom: str) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
    axes.set_xlabel(f"Position on chromosome {short(short_name(chrom))} (Mb)")


def genes_within(spans: pd.DataFrame, chrom: str, limits: tuple[float, float]) -> pd.DataFrame:
    return spans[(spans["chrom"] == chrom) & (spans["end"] >= 1e6 * limits[0]) & (spans["start"] <= 1e6 * limits[1])]


def draw_gene_track(axes: Axes, genes: pd.DataFrame, limits: tuple[float, float], colours: dict[str, str]) -> None:
    """Named bars in a few rows, coloured genes first. Those that find no room are counted."""
    axes.set(xlim=limits, ylim=(_TRACK_ROWS + 0.35, -0.35), yticks=[])
    axes.spines["left"].set_visible(False)
    per_point = np.ptp(limits) / size_in_points(axes)[0]
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_TRACK_ROWS)]
    bars, bar_colours = [], []
    rows = genes.to_dict("records")
    # Measuring text is slow, and so many could not be read anyway.
    for gene in sorted(rows, key=lambda row: row["gene"] not in colours)[:_MOST_TRIED]:
        name = _ARROWS.get(gene.get("strand", ""), "{}").format(short(gene["gene"]))
        start, end = max(gene["start"] / 1e6, limits[0]), min(gene["end"] / 1e6, limits[1])
        half = (text_width(name) / 2 + 2) * per_point
        centre = min(max((start + end) / 2, limits[0] + half), limits[1] - half)
        low, high = min(start, centre - half), max(end, centre + half)
        row = next((r for r, others in enumerate(taken) if all(high < a or low > b for a, b in others)), None)
        if row is not None:
            taken[row].append((low, high))
            axes.text(centre, row + 0.16, name, ha="center", va="top", fontsize=FONT_SIZE, style="italic", color=INK)
            bars.append([(start, row), (max(end, start + per_point), row)])
            bar_colours.append(colours.get(gene["gene"], GREY))
    axes.add_collection(LineCollection(bars, colors=bar_colours, linewidths=2.5, capstyle="butt"), autolim=False)
    if omitted := len(rows) - len(bars):
        note = f"{counted(omitted, 'gene')} omitted"
        axes.text(1, 0, note, transform=axes.transAxes, ha="right", va="bottom", fontsize=FONT_SIZE - 1, color=GREY)
