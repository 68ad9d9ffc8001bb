"""What prior weights do to credible sets, on simulated traits whose causal variants favour an annotation.

Usage: python -m benchmarks.priors --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.fine_mapping import score_one_to_one, sets_of
from benchmarks.loci import KINDS, Region, draw_counts, draw_trait, make_region, write_trait
from benchmarks.measure import print_table
from benchmarks.regions import over_regions, region_parser
from replasso_gwas.analysis.finemapping.priors import AGAINST_WEIGHTS

PEOPLE, ANNOTATED, ENRICHMENT = 2000, 0.1, 20.0
LOCI = (1, 5, 20)


def data_options(region: Region, y: Any, data: str) -> dict[str, Any]:
    if data != "statistics":
        return {"pheno": write_trait(region, y)}
    r = (y - y.mean()) / y.std() @ region.X / len(y)
    table = pd.DataFrame({"SNP": [f"v{j}" for j in range(len(r))], "effect_allele": "A", "other_allele": "G"})
    table.assign(z=r * np.sqrt((len(y) - 2) / (1 - r**2))).to_csv(region.folder / "z.csv", index=False)
    return {"sumstats": region.folder / "z.csv", "n": len(y)}


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    rng, scores = np.random.default_rng([options.seed, list(KINDS).index(kind), number]), []
    with tempfile.TemporaryDirectory() as scratch:
        region = make_region(Path(scratch), *draw_counts(kind, options.outside, rng, PEOPLE))
        m, file = len(region.R), region.folder / "priors.csv"
        for data, count in itertools.product(("quantitative", "case-control", "statistics"), (1, 2, 3)):
            true = np.where(rng.random(m) < ANNOTATED, ENRICHMENT, 1.0)
            causal = rng.choice(m, count, replace=False, p=true / true.sum())
            z = np.exp(rng.uniform(np.log(5), np.log(15), count)) * rng.choice([-1, 1], count)
            given = data_options(region, draw_trait(region, causal, z, data == "case-control", rng), data)
            given |= {"bed": region.folder / "study", "genes": region.folder / "genes.bed", "locus_kb": 10_000}
            priors = {"None": None, "Constant": np.full(m, 0.3), "True": true}
            priors |= {"Shuffled": rng.permutation(true), "Reversed": 1 / true}
            for name, weights in priors.items():
                pd.DataFrame({"SNP": [f"v{j}" for j in range(m)], "prior": weights}).to_csv(file, index=False)
                run = replasso_gwas.run(**given, priors=None if weights is None else file, threads=1, loci=0)
                answer = sets_of(run)
                sizes = {"priors": name, "sizes": [len(members) for members in answer]}
                sizes["log10_bf"] = run.summary.get("prior_log10_bf", 0.0)
                scores.append(sizes | score_one_to_one(answer, region.X, causal))
    return scores


def row(name: str, scores: pd.DataFrame) -> list[str]:
    total, sizes = scores[["causal", "found", "false", "sets", "covering"]].sum(), np.concatenate([*scores["sizes"]])
    shares = total["found"] / total["causal"], total["false"] / total["sets"], total["covering"] / total["sets"]
    return [
        name,
        f"{total['sets']}",
        *(f"{x:.1%}" for x in shares),
        f"{sizes.mean():.1f}",
        f"{np.mean(sizes == 1):.0%}",
    ]


def warned(log10_bf: Any, loci: int) -> float:
    """The share of runs with a warning. A run adds up its loci's log Bayes factors, so runs are drawn from these."""
    totals = log10_bf if loci == 1 else np.random.default_rng(0).choice(log10_bf, (10_000, loci)).sum(axis=1)
    return float(np.mean(totals < -np.log10(AGAINST_WEIGHTS)))


if __name__ == "__main__":
    arguments = region_parser(__doc__, regions=5).parse_args()
    table = pd.DataFrame([score for region in over_regions(one_region, arguments) for score in region])
    print_table(
        f"Prior weights, on {(table['priors'] == 'None').sum()} simulated traits",
        ["Weights", "Signals", "Causal variants found", "False leads", "Coverage", "Mean set size", "Sets of one"],
        [row(str(name), scores) for name, scores in table.groupby("priors", sort=False)],
    )
    print_table(
        "Runs that warn that the data contradict the weights, by their number of loci",
        ["Weights", *map(str, LOCI)],
        [
            [str(name), *(f"{warned(scores['log10_bf'].to_numpy(), loci):.1%}" for loci in LOCI)]
            for name, scores in table.groupby("priors", sort=False)
        ],
    )
