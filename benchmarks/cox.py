"""A simulated time to an event: signals of null traits, and those of real ones against logistic regression's.

Usage: python -m benchmarks.cox --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.accuracy_report import ratio, shown
from benchmarks.fine_mapping import score_one_to_one, sets_of
from benchmarks.loci import KINDS, SAMPLES, draw_counts, make_region, write_fileset
from benchmarks.measure import print_table
from benchmarks.regions import one_to_a_core, over_regions, region_parser

SHARES, STRONGEST, WEAKEST = (0.02, 0.3, 0.8), (8, 20), 5
NULL_SHARES, NULL_SAMPLES, NULL_VARIANTS, NULL_TRAITS, NULL_P = (0.01, 0.1, 0.8), 10_000, 20_000, 12, 1e-4
FREQUENCIES = {"0.1% to 1%": (0.001, 0.01), "1% to 50%": (0.01, 0.5)}
COX = {"pheno_name": "exit", "event_name": "event", "entry_name": "entry"}
METHODS = {"Cox": COX, "logistic": {"pheno_name": "event", "covar_name": "entry"}}


def write_times(path: Path, log_hazard: Any, share: float, rng: np.random.Generator) -> Path:
    """People enter at 40 to 70, and are followed for up to 15 years. The hazard doubles in 8 years of age."""
    n, slope = len(log_hazard), np.log(2) / 8
    entry, years = rng.uniform(40, 70, n), rng.uniform(1, 15, n)
    waits = rng.exponential(np.exp(-log_hazard - slope * entry))
    waits /= np.quantile(waits / np.expm1(slope * years), share)
    onset = np.log1p(waits) / slope
    times = {"entry": entry, "exit": entry + np.minimum(onset, years), "event": 1 * (onset < years)}
    pd.DataFrame({"IID": [f"p{i}" for i in range(n)]} | times).to_csv(path, index=False)
    return path


def null_signals(seed: int, frequencies: str, share: float) -> list[Any]:
    rng = np.random.default_rng([seed, list(FREQUENCIES).index(frequencies), round(100 * share)])
    with tempfile.TemporaryDirectory() as scratch:
        folder, counts = Path(scratch), np.empty((NULL_SAMPLES, NULL_VARIANTS), np.int8, order="F")
        for variant, p in enumerate(np.exp(rng.uniform(*np.log(FREQUENCIES[frequencies]), NULL_VARIANTS))):
            counts[:, variant] = (rng.random((2, NULL_SAMPLES), np.float32) < p).sum(axis=0)
        write_fileset(folder / "study", counts, 100_000 * np.arange(1, NULL_VARIANTS + 1))
        (folder / "genes.bed").write_text("1\t0\t1000000\tG\n")
        found = np.zeros(4)
        for _ in range(NULL_TRAITS):
            files = {"bed": folder / "study", "genes": folder / "genes.bed"}
            files["pheno"] = write_times(folder / "y.csv", np.zeros(NULL_SAMPLES), share, rng)
            run = replasso_gwas.run(**files, **COX, p_enter=NULL_P, maf=0.0005, locus_kb=50, loci=0, threads=1)
            tests = run.variants["p"]
            found += NULL_P * len(tests), (tests < NULL_P).sum(), len(run.selected), len(run.signals)
    return [f"{share:.0%}", frequencies, *(f"{count:.0f}" for count in found)]


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    rng, rows = np.random.default_rng([options.seed, list(KINDS).index(kind), number, 12]), []
    with tempfile.TemporaryDirectory() as scratch:
        region = make_region(folder := Path(scratch), *draw_counts(kind, options.outside, rng, SAMPLES))
        for trait, (share, strongest, _) in enumerate(itertools.product(SHARES, STRONGEST, range(2))):
            causal = rng.choice(len(region.R), 1 + (number + trait) % 3, replace=False)
            z = np.append(strongest, rng.uniform(WEAKEST, strongest, len(causal) - 1)) * rng.choice(
                [-1, 1], len(causal)
            )
            # No allele multiplies the hazard by more than 5.
            largest = np.log(5) * region.counts[:, causal].std(axis=0)
            effects = np.clip(z / np.sqrt(share * SAMPLES), -largest, largest)
            files = {"bed": folder / "study", "genes": folder / "genes.bed"}
            files["pheno"] = write_times(folder / "y.csv", region.X[:, causal] @ effects, share, rng)
            for method, flags in METHODS.items():
                run = replasso_gwas.run(**files, **flags, n_snps=1, threads=1, loci=0, locus_kb=10_000)
                labels = {"share": f"{share:.0%}", "method": method, "loci": 1, "size": run.signals["set_size"].sum()}
                labels["evidence"] = run.variants.set_index("index")["neg_log10_p"][causal[0]]
                rows.append(labels | score_one_to_one(sets_of(run), region.X, causal))
    return rows


def report(scores: pd.DataFrame) -> None:
    measures = {
        "Found": ("found", "causal"),
        "False a locus": ("false", "loci"),
        "Sets with a causal variant": ("covering", "sets"),
        "Mean set": ("size", "sets"),
        "Mean -log10 p": ("evidence", "loci"),
    }
    rows = [
        [share, method, len(own), *(shown(ratio(own, *pair), 2) for pair in measures.values())]
        for share, part in [*scores.groupby("share", sort=False), ("All", scores)]
        for method, own in part.groupby("method", sort=False)
    ]
    print_table("A time to an event", ["Share with the event", "Regression", "Loci", *measures], rows)


if __name__ == "__main__":
    arguments = region_parser(__doc__, regions=2).parse_args()
    report(pd.DataFrame([row for rows in over_regions(one_region, arguments) for row in rows]))
    nulls = zip(*itertools.product(FREQUENCIES, NULL_SHARES), strict=True)
    header = ["Share with the event", "Allele frequency", "Promised", "Tests", "Picks", "Signals"]
    counts = one_to_a_core(partial(null_signals, arguments.seed), arguments.work, *nulls)
    print_table(f"Null traits at p < {NULL_P:g}", header, counts)
