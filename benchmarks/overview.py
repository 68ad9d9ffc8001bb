"""The picture that opens docs/accuracy.md, drawn from that page's own tables.

Usage: python -m benchmarks.overview
"""

import json
import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from replasso_gwas.outputs.plots.style import BLUE, GREY, INK, RED, draw_keys, house_style

PAGE = Path(__file__).parents[1] / "docs" / "accuracy.md"
PICTURE = PAGE.with_name("wins-and-losses.png")

METHODS = "SuSiE", "SuSiE, refine", "Stepwise, 1e-5"
# A row's label in the picture, and its name on the page.
CONDITIONS = {
    "Clean": "Clean",
    "Missing calls": "Those three, and three with 0.5% or 2% missing",
    "Skewed trait": "Log-normal trait",
    "Outliers": "Three outliers of 50 SD",
    "Causal not typed": "Causal variants not typed",
    "Polygenic locus": "A polygenic background that adds 2 to the mean chi-squared",
    "Loci 700 kb apart": "Loci 700 kb apart",
    "Loci 3.7 Mb apart": "The same, 3.7 Mb apart",
}
SAMPLES = {
    f"{who}, {short}": f"{who}, {trait}"
    for who in ("Mice", "Half-sibs", "Siblings")
    for short, trait in (("linear", "quantitative"), ("binary", "case-control"))
}
SETS = "Sets with a causal variant"

# In inches. The picture is narrow, so that it can be read on a phone.
_WIDTH, _LABELS, _GAP, _ROW, _HEADING, _LINE, _TICKS, _KEY = 5.2, 1.4, 0.2, 0.19, 0.29, 0.16, 0.3, 0.55


@dataclass(frozen=True)
class Measure:
    title: str
    ticks: tuple[float, ...]
    more_is_better: bool
    on_root_scale: bool = False


@dataclass(frozen=True)
class Block:
    """Each row has a pair of the page's cells, ours and the peer's, for each of the `measures`."""

    heading: str
    measures: list[Measure]
    rows: dict[str, list[tuple[str, str]]]

    @property
    def above(self) -> float:
        """The height of the heading and the panels' titles."""
        return _HEADING + _LINE * max(len(measure.title.splitlines()) for measure in self.measures)


def read_tables(page: str) -> list[list[dict[str, str]]]:
    tables = []
    for text in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines())
        tables.append([dict(zip(header, row, strict=True)) for row in rows])
    return tables


def read_blocks(page: str) -> list[Block]:
    everything = [row for table in read_tables(page) for row in table]

    def row_of(column: str, **cells: str) -> dict[str, str]:
        (row,) = (row for row in everything if column in row and cells.items() <= row.items())
        return row

    def side_by_side(key: str, names: dict[str, str], false: str, peer: str) -> dict[str, list[tuple[str, str]]]:
        rows = {label: row_of("Found: ours", **{key: name}) for label, name in names.items()}
        return {
            label: [(row[f"{what}: ours"], row[f"{what}: {peer}"]) for what in ("Found", false, SETS)]
            for label, row in rows.items()
        }

    def on_clean(method: str) -> list[str]:
        columns = "Causal variants tagged", "Leads astray", "95% sets with a causal variant", "Set size, geometric mean"
        return [row_of(columns[0], Method=method)[column] for column in columns]

    def with_panel(statistics: str, method: str) -> list[tuple[str, str]]:
        ours = row_of("Found: panel", Statistics=statistics)
        theirs = row_of("Found", Statistics=statistics, Method=method)
        return [(ours[f"{what}: panel"], theirs[what]) for what in ("Found", "False per locus", SETS)]

    def measures(unit: str) -> list[Measure]:
        return [
            Measure("Causal variants\nfound", (0.6, 0.8, 1) if unit == "trait" else (0.8, 0.9, 1), True),
            Measure(f"False signals\nper {unit}", (0, 1, 5), False, on_root_scale=True),
            Measure("Sets with a\ncausal variant", (0.2, 0.6, 1), True),
        ]

    clean = [
        Measure("Causal\nvariants\ntagged", (0.75, 0.85), True),
        Measure("Leads\nastray", (0, 0.04), False),
        Measure("Sets with\na causal\nvariant", (0.9, 1), True),
        Measure("Variants\nin a set", (2, 3), False),
    ]
    return [
        Block(
            "Clean genotypes, 1 to 6 causal variants",
            clean,
            {method: list(zip(on_clean("Signals"), on_clean(method), strict=True)) for method in METHODS},
        ),
        Block(
            "Real conditions, against SuSiE",
            measures("locus"),
            side_by_side("Condition", CONDITIONS, "False per locus", "SuSiE"),
        ),
        Block(
            "Related samples, against GEMMA with susie_rss",
            measures("trait"),
            side_by_side("Samples", SAMPLES, "False per trait", "peer"),
        ),
        Block(
            "Summary statistics with a panel of 500",
            measures("locus"),
            {
                f"{method}, z to {z}": with_panel(statistics, method)
                for method in ("susie_rss", "COJO")
                for statistics, z in (("Clean", 20), ("Strong", 50))
            },
        ),
    ]


def estimate(cell: str) -> tuple[float, float]:
    """A value and its standard error, which the page leaves out where it is zero."""
    value, _, error = cell.partition(" ")
    return float(value), float(error.strip("()") or 0)


def draw_panel(axes: Axes, measure: Measure, pairs: list[tuple[str, str]]) -> None:
    place = math.sqrt if measure.on_root_scale else float
    low, high = place(measure.ticks[0]), place(measure.ticks[-1])
    for row, pair in enumerate(pairs):
        axes.axhline(row, color="#E6E6E6", linewidth=0.6, zorder=0)
        if not all(pair):
            continue
        (ours, our_error), (theirs, their_error) = map(estimate, pair)
        colour = GREY if ours == theirs else BLUE if (ours > theirs) == measure.more_is_better else RED
        if round(abs(ours - theirs), 9) > 2 * math.hypot(our_error, their_error):
            axes.axhspan(row - 0.45, row + 0.45, color=colour, alpha=0.18, linewidth=0)
        axes.plot([place(ours), place(theirs)], [row, row], color=colour, linewidth=2)
        axes.plot(place(theirs), row, "o", color="white", markeredgecolor=INK, markersize=6.5)
        axes.plot(place(ours), row, "o", color=colour, markeredgewidth=0, markersize=6)
        low, high = min(low, place(ours), place(theirs)), max(high, place(ours), place(theirs))
    margin = 0.1 * (high - low)
    axes.set(xlim=(low - margin, high + margin), ylim=(len(pairs) - 0.5, -0.5), yticks=[])
    axes.set_xticks([place(tick) for tick in measure.ticks], [f"{tick:g}" for tick in measure.ticks])
    axes.set_title(measure.title, loc="center", fontsize=9.5, pad=3)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0, labelsize=9.5)


def draw(blocks: list[Block]) -> Figure:
    height = _KEY + sum(block.above + _ROW * len(block.rows) + _TICKS for block in blocks)
    figure, top = Figure((_WIDTH, height)), height - _KEY
    for block in blocks:
        figure.text(0.01, (top - _HEADING + 0.09) / height, block.heading, fontsize=10.5, fontweight="bold")
        tall, step = _ROW * len(block.rows), (_WIDTH - _LABELS + _GAP / 2) / len(block.measures)
        top -= block.above + tall
        for column, measure in enumerate(block.measures):
            left = _LABELS + column * step
            axes = figure.add_axes((left / _WIDTH, top / height, (step - _GAP) / _WIDTH, tall / height))
            draw_panel(axes, measure, [pairs[column] for pairs in block.rows.values()])
            if column == 0:
                axes.set_yticks(range(len(block.rows)), list(block.rows))
        top -= _TICKS
    ours = {"We do better": BLUE, "Level": GREY, "We do worse": RED}
    keys = {label: {"marker": "o", "color": colour} for label, colour in ours.items()}
    with matplotlib.rc_context({"legend.fontsize": 9.5, "legend.handlelength": 0.8}):
        draw_keys(figure, keys | {"The peer": {"marker": "o", "color": "white", "markeredgecolor": INK}})
    note = "Simulated traits. A shaded gap exceeds two standard errors."
    figure.text(0.5, 1 - (_KEY - 0.1) / height, note, ha="center", fontsize=9.5)
    return figure


def as_text(blocks: list[Block]) -> str:
    """Kept in the picture's metadata, so that a test can tell when the page has moved on."""
    return json.dumps([asdict(block) for block in blocks])


if __name__ == "__main__":
    shown = read_blocks(PAGE.read_text())
    with house_style():
        draw(shown).savefig(PICTURE, dpi=200, metadata={"Description": as_text(shown)})
