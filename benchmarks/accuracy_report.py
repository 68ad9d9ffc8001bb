"""The table and the picture of the accuracy study. Standard errors come from resampling the traits."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.measure import print_table
from replasso_gwas.outputs.plots.style import BLUE, GREY, INK, RED, house_style, render

OURS = "Signals"
RIVALS = ("SuSiE", "SuSiE, refine", "Stepwise, 1e-5", "Stepwise, 5e-8")
BINS = {"Signal": [0.2, 0.5, 0.8, 0.95, 1], "Variant": [0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1]}


def ratio(rows: pd.DataFrame, top: str, bottom: str) -> Any:
    """The ratio of two sums, then its value in 1,000 resamples, which are the same for every method."""
    weights = np.vstack([np.ones(len(rows)), np.random.default_rng(0).poisson(size=(1000, len(rows)))])
    # A resample of few rows may be empty.
    with np.errstate(invalid="ignore"):
        return weights @ rows[top].to_numpy(float) / (weights @ rows[bottom].to_numpy(float))


def shown(values: Any, digits: int = 3) -> str:
    return f"{values[0]:.{digits}f} ({np.nanstd(values[1:]):.{digits}f})"


def by_method(scores: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {name: scores[scores["method"] == name] for name in dict.fromkeys([OURS, *scores["method"]])}


def gains(scores: pd.DataFrame) -> tuple[str, Any]:
    """The rival that tags the most, and how many more the signals tag."""
    tagged = {name: ratio(rows, "tagged", "causal") for name, rows in by_method(scores).items() if len(rows)}
    best = max(RIVALS, key=lambda name: tagged[name][0])
    return best, tagged[OURS] - tagged[best]


def report(scores: pd.DataFrame, claims: pd.DataFrame, picture: Path) -> None:
    hits = scores[scores["has_hit"]]
    rows, ours = [], ratio(by_method(hits)[OURS], "tagged", "causal")
    for name, part in by_method(hits).items():
        tagged, has_sets = ratio(part, "tagged", "causal"), part["log_size"].any()
        sets = [shown(ratio(part, "covering", "leads")), shown(np.exp(ratio(part, "log_size", "leads")), 2)]
        behind = "" if name == OURS else shown(ours - tagged)
        rows.append(
            [name, shown(tagged), behind, shown(ratio(part, "astray", "leads")), *(sets if has_sets else ["", ""])]
        )
    header = [
        "Method",
        "Causal variants tagged",
        "Signals' lead",
        "Leads astray",
        "Sets with a causal variant",
        "Set size",
    ]
    print_table(f"{hits['trait'].nunique()} of {scores['trait'].nunique()} traits have a hit at 5e-8", header, rows)
    best, gain = gains(scores)
    print(f"\nWith the other traits too, the signals' lead over {best} is {shown(gain)}.")
    print(f"Loci in doubt: {by_method(hits)[OURS]['doubt'].replace('', 'none').value_counts().to_dict()}")
    reported = claims[(claims["of"] != "Variant") & (claims["probability"] >= 0.8)]
    rows = [[name, some["is_true"].sum(), (~some["is_true"]).sum()] for name, some in reported.groupby("of")]
    print_table("The signals that a run reports, and those with each note", ["", "Real", "False"], rows)

    strata = {
        **{kind: hits["kind"] == kind for kind in hits["kind"].unique()},
        "Quantitative": ~hits["binary"],
        "Case-control": hits["binary"],
        **{f"z from 4 to {top}": hits["strongest"] == top for top in hits["strongest"].unique()},
        **{f"{count} causal": hits["count"] == count for count in sorted(hits["count"].unique())},
        "All": hits["has_hit"],
    }
    with house_style():
        figure = Figure((9, 4.2), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=[1.15, 1])
        for row, (name, chosen) in enumerate(strata.items()):
            best, gain = gains(hits[chosen])
            left.errorbar(gain[0], row, xerr=2 * gain[1:].std(), fmt="o", color=BLUE if gain[0] >= 0 else RED)
            print(f"{name}: {shown(gain)} over {best}")
        left.axvline(0, color=INK, linewidth=0.7)
        left.set_yticks(range(len(strata)), list(strata))
        left.set(ylim=(len(strata) - 0.5, -0.5), title="Simulated traits: signals against each row's best peer")
        left.set_xlabel("Gain in the share of causal variants tagged (\u00b1 2 SE)")
        right.plot([0, 1], [0, 1], color=GREY, linewidth=0.7)
        for (name, edges), colour in zip(BINS.items(), (RED, BLUE), strict=True):
            some = claims[claims["of"] == name]
            bins = some.groupby(pd.cut(some["probability"], edges), observed=True)
            stated, true, error = bins["probability"].mean(), bins["is_true"].mean(), bins["is_true"].sem()
            right.errorbar(
                stated,
                true,
                2 * error,
                fmt="o",
                color=colour,
                label={"Signal": "A signal's probability", "Variant": "A variant's pip"}[name],
            )
            print(
                name, ", ".join(f"{s:.3f}: {t:.3f} of {n}" for s, t, n in zip(stated, true, bins.size(), strict=True))
            )
        right.set(xlabel="Stated probability", ylabel="Share that are true (\u00b1 2 SE)", title="Calibration")
        right.legend(loc="lower right")
        picture.write_bytes(render(figure, "png"))
