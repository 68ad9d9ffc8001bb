"""Each job's time beside each peer's, kept across the parts of a benchmark, as one table and one picture."""

import json
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.measure import print_table
from replasso_gwas.outputs.plots.style import BLUE, INK, RED, house_style, render


def _rows(work: Path) -> list[list]:
    return json.loads((work / "scoreboard.json").read_text()) if (work / "scoreboard.json").exists() else []


def record(work: Path, job: str, ours: float, peer: str, theirs: float) -> None:
    others = [row for row in _rows(work) if (row[0], row[2]) != (job, peer)]
    (work / "scoreboard.json").write_text(json.dumps([*others, [job, ours, peer, theirs]]))


def show(work: Path) -> None:
    if not (rows := _rows(work)):
        return
    lines = [[job, f"{ours:.1f}", peer, f"{theirs:.1f}", f"{theirs / ours:.1f}"] for job, ours, peer, theirs in rows]
    print_table("Against the peers", ["Job", "Ours, s", "Peer", "Theirs, s", "Times as fast"], lines)
    with house_style():
        figure = Figure((9, 0.9 + 0.24 * len(rows)), layout="constrained")
        axes = figure.subplots()
        for place, (_, ours, _, theirs) in enumerate(rows):
            colour = RED if theirs < ours else BLUE
            axes.bar_label(
                axes.barh(place, theirs / ours - 1, left=1, color=colour), [f"{theirs / ours:.1f}"], padding=3
            )
        axes.set_xscale("log")
        axes.set_xticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
        axes.set_yticks(range(len(rows)), [f"{job}: {peer}" for job, _, peer, _ in rows])
        axes.set(
            xlim=(0.35, 55), ylim=(len(rows) - 0.5, -0.5), xlabel="Times as fast as the peer, on simulated studies"
        )
        axes.minorticks_off()
        axes.axvline(1, color=INK, linewidth=0.7)
        (work / "performance.png").write_bytes(render(figure, "png"))
