"""The picks of each penalty, of stepwise selection and of clumping: how many repeat, and how many tag a cause.

Usage: python -m benchmarks.penalties --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.fine_mapping import clumped, forward_steps
from benchmarks.loci import KINDS, Region, draw_counts, draw_trait, make_region, write_trait
from benchmarks.measure import print_table
from benchmarks.regions import over_regions, region_parser

SAMPLES, WEAKEST, STRONGEST = 5000, 5, 40
TAGS, REPEATS, LINKED = 0.8, 0.5, 0.1
PAIRS, GENES = "Pairs, `--theta-ld 0.3`", "Genes, theta 20"
PENALTIES = {
    "Lasso": {"theta": 0},
    GENES: {},
    "Genes, `--theta-step 0.25`": {"theta_step": 0.25},
    PAIRS: {"theta_ld": 0.3},
}
MEASURES = ["Repeats a locus, at 5e-8", "Tagged, at 5e-8", "Tagged by as many picks as causal variants"]


def first_picks(path: pd.DataFrame, count: int) -> list[int]:
    """The model that --n-snps would report."""
    active: list[int] = []
    for event, index in path[["event", "index"]][:-1].to_numpy().tolist():
        if event == "enter" and len(active) == count:
            break
        (active.append if event == "enter" else active.remove)(index)
    return active


def answers(region: Region, y: Any, is_binary: bool, count: int) -> dict[str, tuple[list[int], list[int]]]:
    """Each method's picks at 5e-8, and its first `count`."""
    files = {"bed": region.folder / "study", "genes": region.folder / "genes.bed", "pheno": write_trait(region, y)}
    found = {}
    for name, penalty in PENALTIES.items():
        run = replasso_gwas.run(**files, **penalty, no_signals=True, threads=1, loci=0)
        found[name] = run.selected["index"].tolist(), first_picks(run.path, count)
    steps = forward_steps(region, y, is_binary, 5e-8, at_least=count)
    strict = itertools.takewhile(lambda step: step[1].min() <= 5e-8, steps)
    found["Stepwise"] = [pick for pick, _ in strict], [pick for pick, _ in steps[:count]]
    leads = [lead for (lead,) in clumped(region, (y - y.mean()) / y.std() @ region.X / np.sqrt(len(y)))]
    return found | {"`plink --clump`": (leads, leads[:count])}


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    rng, rows = np.random.default_rng([options.seed, list(KINDS).index(kind), number, 1]), []
    with tempfile.TemporaryDirectory() as scratch:
        region = make_region(Path(scratch), *draw_counts(kind, options.outside, rng, SAMPLES))
        r2, spacing = region.R**2, np.ptp(region.positions) / len(region.positions)
        for trait, (is_binary, count, _) in enumerate(itertools.product((False, True), range(1, 5), range(2))):
            causal = rng.choice(len(r2), count, replace=False)
            z = np.exp(rng.uniform(np.log(WEAKEST), np.log(STRONGEST), count)) * rng.choice([-1, 1], count)
            labels = {"trait": f"{kind} {number} {trait}", "kind": kind, "spacing": spacing}
            labels["is_linked"] = np.tril(r2[np.ix_(causal, causal)], -1).max() >= LINKED
            for method, picks in answers(
                region, draw_trait(region, causal, z, is_binary, rng), is_binary, count
            ).items():
                repeats = (np.tril(r2[np.ix_(picks[0], picks[0])], -1) >= REPEATS).any(axis=1).sum()
                tagged = [(r2[np.ix_(some, causal)] >= TAGS).any(axis=0).mean() for some in picks]
                rows.append(labels | {"method": method} | dict(zip(MEASURES, [repeats, *tagged], strict=True)))
    return rows


def show(title: str, table: pd.DataFrame) -> None:
    by_trait = table.set_index(["method", "trait"])[MEASURES]
    rows = {method: by_trait.loc[method] for method in table["method"].unique()}
    rows["Pairs less theta 20"] = rows[PAIRS] - rows[GENES]
    lines = [[name, *(f"{own[m].mean():.2f} ({own[m].sem():.2f})" for m in MEASURES)] for name, own in rows.items()]
    print_table(f"{title}: {table['trait'].nunique()} loci", ["Method", *MEASURES], lines)


if __name__ == "__main__":
    scores = pd.DataFrame(itertools.chain(*over_regions(one_region, region_parser(__doc__, regions=6).parse_args())))
    spacings = scores.groupby("kind")["spacing"].median()
    print(spacings.round().rename("Bases between variants").to_string())
    is_dense = scores["kind"].map(spacings) < 1000
    show("All", scores)
    show("Array density", scores[~is_dense])
    show("Imputed density", scores[is_dense])
    show("Two causal variants in LD", scores[scores["is_linked"]])
