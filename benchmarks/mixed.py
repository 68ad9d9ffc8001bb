"""The mixed model's time: with a dense K against GEMMA, and with a sparse one against a plain run."""

import argparse

import pandas as pd

from benchmarks.measure import measure, require, run_ours, simulated, steps
from benchmarks.scoreboard import record

FAMILY = 4
TRAIT = ("--trait", "quantitative", "--family-size", FAMILY, "--polygenic", 0.3, "--spacing-kb", 20)


def mixed(options: argparse.Namespace) -> None:
    study, out = simulated(options.work, 4000, 44_000, *TRAIT, name="siblings"), options.work / "result"
    cost, summary = run_ours(study, out, "--mixed", repeats=1)
    print(f"--mixed: {steps(cost, summary)}", flush=True)
    covariates = pd.read_table(study / "covariates.tsv").drop(columns=["FID", "IID"]).assign(intercept=1)
    covariates.to_csv(study / "gemma.covariates", sep=" ", header=False, index=False)
    start = ["gemma", "-bfile", study / "study", "-outdir", options.work, "-o", "gemma"]
    tests = ["-k", options.work / "gemma.sXX.txt", "-c", study / "gemma.covariates", "-lmm", 1]
    seconds = measure([*start, "-gk", 2]).seconds + measure([*start, *tests]).seconds
    ours, theirs = pd.read_table(out / "variants.tsv"), pd.read_table(options.work / "gemma.assoc.txt")
    both = ours.merge(theirs, left_on="variant_id", right_on="rs", suffixes=("", "_gemma"))
    require((both["beta"] / both["se"]).corr(both["beta_gemma"] / both["se_gemma"]) > 0.995, "GEMMA's tests differ")
    record(options.work, "4,000 siblings, --mixed", cost.seconds, "GEMMA, -gk and -lmm", seconds)


def sparse(options: argparse.Namespace) -> None:
    """Everyone has three siblings, which is far more relatives than a biobank has."""
    study = simulated(
        options.work, 100_000, 150_000, *TRAIT, "--causal-genes", 50, "--heritability", 0.05, name="biobank"
    )
    names = pd.read_table(study / "covariates.tsv", usecols=["FID", "IID"])
    names.to_csv(study / "k.grm.id", sep="\t", header=False, index=False)
    pairs = (f"{i}\t{j}\t{1 if i == j else 0.5}\n" for i in range(len(names)) for j in range(i - i % FAMILY, i + 1))
    (study / "k.grm.sp").write_text("".join(pairs))
    flags = ["--n-snps", 50, "--memory", "2GB"]
    plain = run_ours(study, options.work / "result", *flags, repeats=1)
    related = run_ours(study, options.work / "result", *flags, "--kinship", study / "k.grm.sp", repeats=1)
    print(f"Plain: {steps(*plain)}\nSparse K: {steps(*related)}", flush=True)
    require(related[0].peak_own < 2048, "the sparse run passed its memory bound")
    print(f"With a sparse K the run takes {related[0].seconds / plain[0].seconds:.2f} times as long", flush=True)
