"""The score of --mixed against GBLUP, for real traits of related samples with a fifth held out.

Usage: python -m benchmarks.background --outside FOLDER --work FOLDER [--splits N] [--seed N]
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed
from click.testing import CliRunner
from scipy import optimize

import replasso_gwas
from benchmarks.measure import print_table
from benchmarks.regions import one_to_a_core
from replasso_gwas.cli.main import main

TRAITS = {
    "Mouse ALP": ("mice_hs/mice", "ALP"),
    "Mouse HDL": ("mice_hs/mice", "HDL"),
    "Rice height": ("rice44k/rice", "height"),
    "Rice seed width": ("rice44k/rice", "seed_width"),
    "Arabidopsis bolting": ("arabidopsis_magic/magic", "bolting"),
    "Arabidopsis height": ("arabidopsis_magic/magic", "height"),
}
COLUMNS = ["GBLUP", "score", "total", "score, --cv", "total, --cv", "Printed by --cv"]


def gblup(counts: Any, y: Any, is_test: Any) -> Any:
    """Predict the test samples from the others, with the heritability by REML. It shares no code with the package."""
    mean, y = np.nanmean(counts[~is_test], axis=0), y[~is_test]
    X = np.nan_to_num(counts - mean)[:, np.abs(mean - 1) <= 0.98]
    X /= X[~is_test].std(axis=0).clip(1e-9)
    K = X @ X[~is_test].T / X.shape[1]
    values, axes = np.linalg.eigh(K[~is_test])
    trait, ones = axes.T @ y, axes.sum(axis=0)

    def fit(h: float) -> tuple[float, Any]:
        variances = h * values + 1 - h
        information = ones @ (ones / variances)
        left = trait - ones * (ones @ (trait / variances)) / information
        deviance = np.log(variances).sum() + np.log(information) + (len(y) - 1) * np.log(left @ (left / variances))
        return deviance, axes @ (left / variances)

    return K[is_test] @ fit(optimize.minimize_scalar(lambda h: fit(h)[0], bounds=(0, 0.99), method="bounded").x)[1]


def one_split(options: argparse.Namespace, name: str, split: int) -> dict[str, Any]:
    stem, trait = TRAITS[name]
    bed, rng = options.outside / "data/real" / stem, np.random.default_rng([options.seed, split])
    pheno, genotypes = bed.parent / "pheno.tsv.gz", open_bed(bed.with_suffix(".bed"))
    people = pd.read_table(pheno, dtype={"IID": str}).set_index("IID", drop=False).reindex(genotypes.iid)
    known = people[trait].notna().to_numpy()
    people, is_test = people[known], rng.permutation(known.sum()) % 5 == 0
    y = people[trait].to_numpy(float)
    predicted = gblup(genotypes.read(dtype="float64")[known], y, is_test)
    row = {"trait": name, "samples": len(y), "GBLUP": np.corrcoef(predicted, y[is_test])[0, 1] ** 2}
    with tempfile.TemporaryDirectory() as scratch:
        test, model, out = (Path(scratch, file) for file in ("test.txt", "model", "scores"))
        people[is_test][["FID", "IID"]].to_csv(test, sep="\t", index=False)
        shared = {"bed": bed, "pheno": pheno, "pheno_name": trait, "threads": 1}
        flags = [f"--{flag.replace('_', '-')}={value}" for flag, value in (shared | {"keep": test, "out": out}).items()]
        fitting = {"mixed": True, "theta": 0, "remove": test, "no_signals": True, "no_plots": True, "force": True}
        for label, folds in (("", None), (", --cv", 5)):
            results = replasso_gwas.run(**shared, **fitting, cv=folds, out=model)
            done = CliRunner().invoke(main, ["predict", str(model), *flags, "--force", "--no-plots"])
            assert done.exit_code == 0, done.output
            record = json.loads((out / "prediction.json").read_text())
            row[f"score{label}"], row[f"total{label}"] = record["quality"]["value"], record["quality_of_total"]["value"]
    return row | {"Printed by --cv": results.cv.query("chosen == 1")["r2"].item()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outside", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--splits", type=int, default=5, help="random fifths for each trait")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    names, splits = zip(*((name, split) for name in TRAITS for split in range(arguments.splits)), strict=True)
    table = pd.DataFrame(one_to_a_core(partial(one_split, arguments), arguments.work, names, splits))
    table.to_csv(arguments.work / "held-out-scores.tsv", sep="\t", index=False)
    print_table(
        f"Held-out r² under --mixed, as the mean of {arguments.splits} splits",
        ["Trait", "Samples", *COLUMNS],
        [
            [name, f"{row['samples']:,.0f}", *(f"{row[column]:.3f}" for column in COLUMNS)]
            for name, row in table.groupby("trait", sort=False).mean().iterrows()
        ],
    )
