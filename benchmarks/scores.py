"""Polygenic scores from people, against bigstatsr's, on simulated traits.

Usage: python -m benchmarks.scores --work FOLDER --rscript RSCRIPT [--seed N]
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import PEERS, PROGRAM, imputed_genotypes, measure, print_table, simulated
from replasso_gwas.runtime.resources import available_cores

TRAINING, HELD_OUT, VARIANTS, HERITABILITY, CASES = 10_000, 5000, 20_000, 0.5, 0.3
PENALTIES = {"Lasso": ["--theta", 0], "Theta 20": [], "Pairs": ["--theta-ld", 0.3]}


def write_traits(study: Path, X: Any, counts: tuple[int, ...], seed: int) -> pd.DataFrame:
    """For each number of causal variants, a quantitative trait and a case-control one, with normal effects."""
    rng, traits = np.random.default_rng(seed), {}
    for count in counts:
        for family in ("quantitative", "binary"):
            causal = X[:, rng.choice(X.shape[1], count, replace=False)]
            genetic = causal @ (rng.normal(size=count) / np.maximum(causal.std(axis=0), 0.1))
            y = genetic / genetic.std() * HERITABILITY**0.5 + rng.normal(size=len(X)) * (1 - HERITABILITY) ** 0.5
            traits[f"{family}_{count}"] = (y > np.quantile(y, 1 - CASES)) * 1 if family == "binary" else y
    ids = pd.read_table(study / "study.fam", header=None, usecols=[0, 1], names=["FID", "IID"])
    ids.assign(**traits).to_csv(study / "traits.tsv", sep="\t", index=False)
    return pd.DataFrame(traits)


def r_squared(score: Any, y: Any) -> float:
    return float(np.corrcoef(score, y)[0, 1] ** 2)


def scored(X: Any, result: Path) -> tuple[Any, int]:
    """The score of each row of X by a run's picks, and their number."""
    selected = pd.read_table(result / "selected.tsv")
    return X[:, selected["index"]] @ selected["beta"].to_numpy(), len(selected)


def main(options: argparse.Namespace) -> None:
    shape = TRAINING + HELD_OUT, VARIANTS
    study = simulated(options.work, *shape, "--missing", 0, "--causal-genes", 0, "--covariates", 0, name="scores")
    X, out, rows = imputed_genotypes(study), study / "result", []
    (study / "training.txt").write_text("".join((study / "study.fam").read_text().splitlines(True)[:TRAINING]))
    run = [*PROGRAM, "run", "--bed", study / "study", "--genes", study / "genes.bed", "--keep", study / "training.txt"]
    run += ["--pheno", study / "traits.tsv", "--cv", 5, "--no-signals", "--out", out, "--force"]
    for trait, y in write_traits(study, X, (300, 3000), options.seed)[TRAINING:].items():
        answer = study / f"bigstatsr-{trait}-{options.seed}.txt"
        if not answer.exists():
            measure([options.rscript, PEERS / "bigstatsr_score.R", study, trait, TRAINING, available_cores(), answer])
        seconds, size, *scores = np.loadtxt(answer)
        theirs = r_squared(scores, y)
        rows.append([trait, "bigstatsr", f"{theirs:.3f}", "", f"{size:,.0f}", f"{seconds:.0f}", ""])
        for name, flags in PENALTIES.items():
            cost = measure([*run, "--pheno-name", trait, *flags])
            score, size = scored(X[TRAINING:], out)
            r2, time = r_squared(score, y), cost.seconds
            rows.append(
                ["", name, f"{r2:.3f}", f"{r2 / theirs:.3f}", f"{size:,}", f"{time:.1f}", f"{time / seconds:.2f}"]
            )
    print_table("Scores from people", ["Trait", "Method", "r2", "Of theirs", "Variants", "Seconds", "Of theirs"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--rscript", required=True, help="an Rscript that has bigsnpr")
    parser.add_argument("--seed", type=int, default=0)
    main(parser.parse_args())
