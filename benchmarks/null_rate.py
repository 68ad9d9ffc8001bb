"""How often does a simulated trait with no genetic cause get a pick, or a signal?

Usage: python -m benchmarks.null_rate [TRAITS]
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import replasso_gwas
from benchmarks.measure import print_table
from replasso_gwas.experiments.designs import GenomeDesign
from replasso_gwas.experiments.genome_study import simulate_genome
from replasso_gwas.runtime.resources import available_cores

SAMPLES, VARIANTS = 4200, 100_000
THRESHOLDS = (1e-4, 1e-5)
SCENARIOS: dict[str, Callable[[np.random.Generator], Any]] = {
    "Normal": lambda rng: rng.normal(size=SAMPLES),
    "Log-normal": lambda rng: rng.lognormal(size=SAMPLES),
    "Counts, 95% of them 0": lambda rng: rng.poisson(5, SAMPLES) * (rng.random(SAMPLES) < 0.05),
    "Normal, one value 40 SD out": lambda rng: rng.normal(size=SAMPLES) + 40 * (rng.permutation(SAMPLES) == 0),
    "1 case to 1 control": lambda rng: rng.permutation(SAMPLES) < SAMPLES / 2,
    "1 to 20": lambda rng: rng.permutation(SAMPLES) < SAMPLES / 21,
}


def null_rates(folder: Path, traits: int, scenario: str) -> list[str]:
    logging.disable(logging.WARNING)
    rng, counts, tested = np.random.default_rng(0), np.zeros((len(THRESHOLDS), 2), int), 0
    ids, trait = (
        [f"sim{number + 1}" for number in range(SAMPLES)],
        folder / f"null-{list(SCENARIOS).index(scenario)}.csv",
    )
    for _ in range(traits):
        y = SCENARIOS[scenario](rng)
        pd.DataFrame({"IID": ids, "y": y}).to_csv(trait, index=False)
        for number, threshold in enumerate(THRESHOLDS):
            results = replasso_gwas.run(
                bed=folder / "study", genes=folder / "genes.bed", pheno=trait, p_enter=threshold, loci=0, threads=1
            )
            counts[number] += len(results.selected), len(results.signals)
        tested += len(results.variants)
    return [
        f"{count / (tested * p):.2f} ({count})" for pair, p in zip(counts, THRESHOLDS, strict=True) for count in pair
    ]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 10
    with tempfile.TemporaryDirectory() as scratch:
        # Variants this far apart are nearly independent. LD would only lower the rate, as proxies compete.
        simulate_genome(GenomeDesign(SAMPLES, VARIANTS, spacing_kb=300, causal_genes=0), 0, Path(scratch))
        # Genes hardly matter to so few picks, and reading them all would take most of the time.
        genes = Path(scratch) / "genes.bed"
        genes.write_text("".join(genes.read_text().splitlines(keepends=True)[:500]))
        with ProcessPoolExecutor(available_cores()) as pool:
            rates = list(pool.map(partial(null_rates, Path(scratch), count), SCENARIOS))
    header = ["Trait", *(f"{kind}, P = {p:g}" for p in THRESHOLDS for kind in ("Picks", "Signals"))]
    print_table(
        "Measured rate over P, and the count",
        header,
        [[name, *row] for name, row in zip(SCENARIOS, rates, strict=True)],
    )
