"""What a run does with a faulty LD matrix, and with a sound one, for simulated traits on real LD.

Usage: python -m benchmarks.faulty_matrices --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.loci import KINDS, draw_counts
from benchmarks.measure import print_table
from benchmarks.regions import over_regions, record_warnings, region_parser

PEOPLE, PANEL, VARIANTS, SAME_R2 = 5000, 500, 200, 0.8
SOUND = "None"
OUTCOMES = REFUSED, WARNED, SAME, CHANGED = (
    "Refused",
    "Warning or doubt",
    "Silent, same signals",
    "Silent, other signals",
)


def faults(R: Any, frequency: Any, rng: np.random.Generator) -> dict[str, Any]:
    """The matrix as it should be, and with each fault."""
    rows = np.arange(len(R))
    flipped, minor = (
        np.where(rng.random(len(R)) < rng.choice([0.05, 0.2, 0.5]), -1, 1),
        np.where(frequency > 0.5, -1, 1),
    )
    # At random, by IDs as text, and with one row out of place.
    moved = np.append(np.delete(rows, gap := rng.integers(len(R) // 2)), gap)
    order = [rng.permutation(rows), np.argsort(rows.astype(str)), moved][rng.integers(3)]
    matrices = {
        SOUND: R,
        "Signs flipped at random": R * np.outer(flipped, flipped),
        "Minor alleles, and no frequencies": R * np.outer(minor, minor),
        "Rows in another order": R[np.ix_(order, order)],
        "Weak LD set to zero": R * (np.square(R) >= rng.choice([0.001, 0.01, 0.05, 0.2])),
        "Distant LD set to zero": R * (np.abs(rows[:, None] - rows) < rng.choice([10, 50, 100])),
    }
    # REF is often the minor allele all along one haplotype. This one is among the best tagged.
    tags = np.square(R) > 0.6
    block = np.where(tags[rng.choice(rows, p=tags.sum(axis=1) / tags.sum())], -1, 1)
    return matrices | {"Signs flipped along a haplotype": R * np.outer(block, block)}


def draw_loci(outside: Path, kind: str, key: list[int]) -> Iterator[tuple[Any, Any, bool, dict[str, Any]]]:
    """For 1 to 3 causal variants, and the study's LD and a panel's: positions, z, whether in-sample, and `faults`."""
    rng = np.random.default_rng(key)
    counts, positions = draw_counts(kind, outside, rng, PEOPLE + PANEL, VARIANTS)
    is_common = np.abs(counts[:PANEL].mean(axis=0) - 1) < 0.97
    counts, positions = counts[:, is_common], positions[is_common]
    # Like ALT, the effect allele is more often the minor one.
    counts = np.where(rng.random(len(positions)) < counts.mean(axis=0) / 2, 2 - counts, counts)
    X = (counts[PANEL:] - counts[PANEL:].mean(axis=0)) / counts[PANEL:].std(axis=0)
    for count, is_own in itertools.product((1, 2, 3), (True, False)):
        effects = np.exp(rng.uniform(np.log(6), np.log(25), count)) * rng.choice([-1, 1], count)
        y = X[:, rng.choice(len(positions), count, replace=False)] @ effects / np.sqrt(PEOPLE) + rng.normal(size=PEOPLE)
        r, people = (y - y.mean()) / y.std() @ X / PEOPLE, counts[PANEL:] if is_own else counts[:PANEL]
        z = r * np.sqrt((PEOPLE - 2) / (1 - r**2))
        yield positions, z, is_own, faults(np.corrcoef(people.T), people.mean(axis=0) / 2, rng)


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    if not isinstance(KINDS[kind][0], str):
        return []
    record_warnings()
    rows, key = [], [options.seed, list(KINDS).index(kind), number]
    with tempfile.TemporaryDirectory() as scratch:
        files = {"sumstats": Path(scratch) / "z.csv", "ld_matrix": Path(scratch) / "r.npy"}
        for trait, (positions, z, is_own, matrices) in enumerate(draw_loci(options.outside, kind, key)):
            table = pd.DataFrame({"SNP": [f"v{j}" for j in range(len(z))], "CHR": 1, "BP": positions, "z": z})
            table.assign(effect_allele="A", other_allele="G", N=PEOPLE).to_csv(files["sumstats"], index=False)
            whose, sound = {"ld": "in-sample"} if is_own else {"n_panel": PANEL}, None
            for fault, R in matrices.items():
                np.save(files["ld_matrix"], R)
                try:
                    run = replasso_gwas.run(**files, **whose, locus_kb=10_000, n_snps=1, threads=1, loci=0)
                except replasso_gwas.InputError as error:
                    outcome, said = REFUSED, [str(error)]
                else:
                    sound = run if fault == SOUND else sound
                    said = [x for x in run.summary["warnings"] if fault == SOUND or x not in _warnings(sound)]
                    outcome = WARNED if said else SAME if _agree(run, sound, matrices[SOUND]) else CHANGED
                labels = {"kind": kind, "region": number, "trait": trait, "in_sample": is_own, "fault": fault}
                rows.append(labels | {"outcome": outcome, "said": " ".join(said)})
    return rows


def _warnings(run: replasso_gwas.Results | None) -> list[str]:
    return run.summary["warnings"] if run else []


def _agree(run: replasso_gwas.Results, sound: replasso_gwas.Results | None, R: Any) -> bool:
    """Whether each probable signal of either run has a close proxy among the other's leads."""
    if sound is None:
        return False
    ours, theirs = run.signals, sound.signals
    is_tagged = R[np.ix_(ours["index"].astype(int), theirs["index"].astype(int))] ** 2 >= SAME_R2
    return (
        is_tagged[ours["probability"] > 0.8].any(axis=1).all()
        & is_tagged.T[theirs["probability"] > 0.8].any(axis=1).all()
    )


if __name__ == "__main__":
    arguments = region_parser(__doc__, regions=5).parse_args()
    table = pd.DataFrame([row for rows in over_regions(one_region, arguments) for row in rows])
    table.to_csv(arguments.work / "faulty-matrices.tsv", sep="\t", index=False)
    counts = pd.crosstab(table["fault"], table["outcome"]).reindex(
        table["fault"].unique(), columns=OUTCOMES, fill_value=0
    )
    print_table(
        f"LD matrices, for {(table['fault'] == SOUND).sum()} simulated traits",
        ["Fault", *OUTCOMES],
        [[str(fault), *map(str, row)] for fault, row in counts.iterrows()],
    )
