"""Simulated summary statistics, as published ones come: from strong loci, meta-analyses and files with mistakes."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.loci import Region, draw_trait
from replasso_gwas.analysis.association.tails import neg_log10_chi2

COHORTS, LACKING = 5, 0.4
BACKGROUND_CHI2, PROTEIN_SHARE, FLIPPED = 2.0, 0.4, 0.03

Generator = np.random.Generator


def glm(region: Region, y: Any, is_binary: bool = False) -> pd.DataFrame:
    pd.DataFrame({"#FID": (ids := [f"p{n}" for n in range(len(y))]), "IID": ids, "y": y + is_binary}).to_csv(
        region.folder / "y.tsv", sep="\t", index=False
    )
    flags = "--bfile study --pheno y.tsv --glm allow-no-covars omit-ref cols=+a1freq,+beta --threads 1 --memory 700"
    subprocess.run(["plink2", *flags.split()], cwd=region.folder, check=True, capture_output=True)
    (path,) = region.folder.glob("plink2.y.glm.*")
    table = pd.read_csv(path, sep="\t", dtype={"P": str})
    path.unlink()
    return table


def linear(region: Region, causal: Any, z: Any, rng: Generator) -> pd.DataFrame:
    return glm(region, draw_trait(region, causal, z, False, rng))


def logistic(region: Region, causal: Any, z: Any, rng: Generator) -> pd.DataFrame:
    return glm(region, draw_trait(region, causal, z, True, rng), is_binary=True)


def protein(region: Region, causal: Any, z: Any, rng: Generator) -> pd.DataFrame:
    """Score tests in regenie's layout, for a trait of which the locus explains 40%."""
    genetic, n = region.X[:, causal] @ z, len(region.X)
    y = genetic / genetic.std() * np.sqrt(PROTEIN_SHARE) + rng.normal(size=n) * np.sqrt(1 - PROTEIN_SHARE)
    scores, se = (y - y.mean()) / y.std() @ region.X / np.sqrt(n), 1 / (region.counts.std(axis=0) * np.sqrt(n))
    names = {"CHROM": 1, "GENPOS": region.positions, "ID": [f"v{j}" for j in range(len(se))]}
    alleles = {"ALLELE0": "G", "ALLELE1": "A", "A1FREQ": region.counts.mean(axis=0) / 2, "N": n, "TEST": "ADD"}
    tests = {"BETA": scores * se, "SE": se, "CHISQ": scores**2, "LOG10P": neg_log10_chi2(scores**2)}
    return pd.DataFrame(names | alleles | tests)


def background(X: Any, rng: Generator) -> Any:
    """Every variant of the standardised `X` has a small effect. Together they add 2 to the mean chi-squared."""
    ld_score = np.square(X.T @ X / len(X)).sum(axis=1).mean()
    return X @ rng.normal(size=X.shape[1]) * np.sqrt(BACKGROUND_CHI2 / ld_score / len(X))


def polygenic(region: Region, causal: Any, z: Any, rng: Generator) -> pd.DataFrame:
    return glm(region, background(region.X, rng) + draw_trait(region, causal, z, False, rng))


def meta_analysis(gives_n: bool) -> Callable[..., pd.DataFrame]:
    """Of five cohorts, by inverse variance. Four variants in ten lack one of them."""

    def statistics(region: Region, causal: Any, z: Any, rng: Generator) -> pd.DataFrame:
        y, (n, m) = draw_trait(region, causal, z, False, rng), region.X.shape
        lacking = np.where(rng.random(m) < LACKING, rng.integers(COHORTS, size=m), -1)
        weights, sums = np.zeros((2, m))
        for cohort, people in enumerate(np.array_split(np.arange(n), COHORTS)):
            x, own = region.counts[people] - region.counts[people].mean(axis=0), y[people] - y[people].mean()
            squares, products = np.square(x).sum(axis=0), own @ x
            precision = (lacking != cohort) * (len(own) - 2) / (own @ own - products**2 / squares)
            weights, sums = weights + precision * squares, sums + precision * products
        names = {"chrom": 1, "pos": region.positions, "rsid": [f"v{j}" for j in range(m)]}
        alleles = {"effect_allele": "A", "other_allele": "G", "eaf": region.counts.mean(axis=0) / 2}
        sizes = n - gives_n * (lacking >= 0) * n // COHORTS
        return pd.DataFrame(names | alleles | {"BETA": sums / weights, "SE": weights**-0.5, "N": sizes})

    return statistics


def flipped(region: Region, causal: Any, z: Any, rng: Generator) -> pd.DataFrame:
    """3% of the effects are the other allele's, and no frequency shows it."""
    table = linear(region, causal, z, rng)
    table.loc[rng.random(len(table)) < FLIPPED, ["BETA", "T_STAT"]] *= -1
    return table


@dataclass(frozen=True)
class Condition:
    """`strongest` are the z-scores of a locus's strongest causal variant."""

    statistics: Callable[[Region, Any, Any, Generator], pd.DataFrame]
    strongest: tuple[float, float]


CONDITIONS = {
    "Clean": Condition(linear, (8, 20)),
    "Strong": Condition(linear, (35, 50)),
    "Score tests of a protein": Condition(protein, (20, 50)),
    "Polygenic background": Condition(polygenic, (12, 25)),
    "Meta-analysis": Condition(meta_analysis(gives_n=False), (12, 25)),
    "Meta-analysis, with each variant's N": Condition(meta_analysis(gives_n=True), (12, 25)),
    "Case-control": Condition(logistic, (20, 50)),
    "Flipped alleles": Condition(flipped, (12, 25)),
}
