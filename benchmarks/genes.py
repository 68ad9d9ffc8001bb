"""Whether the probabilities of candidate_genes.tsv are calibrated, for simulated traits and genes on each kind of LD.

Usage: python -m benchmarks.genes --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.loci import KINDS, draw_counts, draw_trait, make_region
from benchmarks.measure import print_table
from benchmarks.priors import data_options
from benchmarks.regions import over_regions, region_parser

PEOPLE, GENES = 2000, 12
SURE, EDGES = 0.9, [0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1]
COLUMNS = {"probability": "holds", "probability_nearest": "is_nearest"}


def draw_genes(positions: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Genes of very different lengths, which cover about half of the variants and may overlap."""
    firsts = rng.integers(len(positions), size=GENES)
    sizes = (len(positions) * np.exp(rng.uniform(np.log(0.01), np.log(0.2), GENES))).astype(int)
    ends = positions[(firsts + sizes).clip(max=len(positions) - 1)]
    return pd.DataFrame({"chrom": 1, "start": positions[firsts], "end": ends, "gene": [f"G{n}" for n in range(GENES)]})


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[pd.DataFrame]:
    rng, claims = np.random.default_rng([options.seed, list(KINDS).index(kind), number]), []
    with tempfile.TemporaryDirectory() as scratch:
        region = make_region(Path(scratch), *draw_counts(kind, options.outside, rng, PEOPLE))
        positions, file = region.positions, region.folder / "genes.bed"
        kinds_of_data = ("quantitative", "case-control", "statistics")
        for data, (count, in_one_gene) in itertools.product(kinds_of_data, [(1, 0), (2, 0), (3, 0), (2, 1), (3, 1)]):
            genes = draw_genes(positions, rng)
            genes.assign(start=genes["start"] - 1).to_csv(file, sep="\t", header=False, index=False)
            starts, ends = genes[["start"]].to_numpy(), genes[["end"]].to_numpy()
            gaps = np.maximum(starts - positions, positions - ends).clip(0)
            longest = np.flatnonzero(gaps[(gaps == 0).sum(axis=1).argmax()] == 0)
            causal = rng.choice(longest if in_one_gene else len(positions), count, replace=False)
            z = np.exp(rng.uniform(np.log(5), np.log(15), count)) * rng.choice([-1, 1], count)
            given = data_options(region, draw_trait(region, causal, z, data == "case-control", rng), data)
            run = replasso_gwas.run(
                **given, bed=region.folder / "study", genes=file, locus_kb=10_000, threads=1, loci=0
            )
            truth = genes[["gene"]].assign(
                holds=(gaps[:, causal] == 0).any(axis=1), is_nearest=(gaps == gaps.min(axis=0))[:, causal].any(axis=1)
            )
            claims.append(run.candidate_genes.merge(truth).assign(kind=kind, data=data, in_one_gene=bool(in_one_gene)))
    return claims


def cells(claims: pd.DataFrame, low: float, high: float) -> list[str]:
    shown = []
    for stated, true in COLUMNS.items():
        some = claims[claims[stated].between(low, high, "right")]
        shown += [f"{len(some)}", f"{some[stated].mean():.3f}", f"{some[true].mean():.3f}"]
    return shown


if __name__ == "__main__":
    traits = [
        one for region in over_regions(one_region, region_parser(__doc__, regions=6).parse_args()) for one in region
    ]
    table = pd.concat([one for one in traits if len(one)], ignore_index=True)
    header = [
        "Genes",
        "Mean probability",
        "Hold a causal variant",
        "Genes",
        "Mean probability_nearest",
        "Hold or are nearest",
    ]
    rows = [[f"{low} to {high}", *cells(table, low, high)] for low, high in itertools.pairwise(EDGES)]
    print_table(f"Candidate genes, on {len(traits)} simulated traits", ["Stated", *header], rows)
    strata = {
        "All": table,
        **dict(iter(table.groupby("kind", sort=False))),
        **dict(iter(table.groupby("data", sort=False))),
        "Causal variants placed anywhere": table[~table["in_one_gene"]],
        "Genes with several signals": table[table["signals"].str.contains(",")],
    }
    print_table(
        f"Genes above {SURE}", ["Among", *header], [[name, *cells(some, SURE, 1)] for name, some in strata.items()]
    )
    if not all(table[true][table[stated] > SURE].mean() >= SURE for stated, true in COLUMNS.items()):
        sys.exit(f"Of the genes above {SURE}, too few are right.")
