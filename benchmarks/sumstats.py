"""Ten million gzipped rows of simulated statistics, with a 500-person panel and 200 loci."""

import argparse
import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed

from benchmarks.measure import PROGRAM, measure, require, simulated, steps
from replasso_gwas.analysis.association.tails import neg_log10_chi2
from replasso_gwas.inputs.plink.variant_files import read_variants
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.outputs.tsv import write_tsv

PANEL, PEOPLE, LOCI = 500, 400_000, 200
CHROMOSOMES, VARIANTS = 20, 500_000
REACH = 2500


def sumstats(options: argparse.Namespace) -> None:
    panel = prepared(options.work)
    tests = panel / "tests.regenie.gz"
    files = ["--sumstats", tests, "--bed", panel / "study", "--genes", panel / "genes.bed"]
    cost = measure([*PROGRAM, "run", *files, "--out", options.work / "result", "--force"])
    summary = json.loads((options.work / "result" / "run.json").read_text())
    require(summary["n_loci"] >= LOCI, f"only {summary['n_loci']} loci were found")
    unpacking = measure(["gzip", "--test", tests]).seconds
    print(f"Ten million statistics: {summary['n_signals']} signals in {summary['n_loci']} loci; {steps(cost, summary)}")
    print(f"That is {cost.seconds / unpacking:.1f} times as long as gzip takes to unpack them", flush=True)


def prepared(work: Path) -> Path:
    """One simulated chromosome is repeated under new names, each time with new statistics."""
    folder, rng = work / "statistics", np.random.default_rng(0)
    if (folder / "tests.regenie.gz").exists():
        return folder
    one = simulated(work, PANEL, VARIANTS, "--chromosomes", 1, "--spacing-kb", 0.3, "--missing", 0)
    folder.mkdir(exist_ok=True)
    shutil.copy(one / "study.fam", folder)
    packed, counts = (one / "study.bed").read_bytes(), open_bed(one / "study.bed").read(dtype="int8")
    (folder / "study.bed").write_bytes(packed[:3] + packed[3:] * CHROMOSOMES)
    variants = read_variants(one / "study.bim", Dialect())[0]
    genes = pd.read_csv(one / "genes.bed", sep="\t", names=["chrom", "start", "end", "gene"])
    copies = range(1, CHROMOSOMES + 1)
    bim = pd.concat(variants.assign(chrom=c, variant_id=variants["variant_id"] + f"c{c}", cm=0) for c in copies)
    write_tsv(bim[["chrom", "variant_id", "cm", "pos", "effect_allele", "other_allele"]], folder / "study.bim", False)
    write_tsv(
        pd.concat(genes.assign(chrom=c, gene=genes["gene"] + f"c{c}") for c in copies), folder / "genes.bed", False
    )

    z = np.concatenate([_z_scores(counts, rng) for _ in copies])
    frequency = np.tile((counts.mean(axis=0) / 2).clip(0.001, 0.999), CHROMOSOMES)
    se = (2 * PEOPLE * frequency * (1 - frequency)) ** -0.5
    names = {
        "chrom": "CHROM",
        "pos": "GENPOS",
        "variant_id": "ID",
        "other_allele": "ALLELE0",
        "effect_allele": "ALLELE1",
    }
    numbers = {"A1FREQ": frequency, "BETA": z * se, "SE": se, "CHISQ": z**2, "LOG10P": neg_log10_chi2(z**2)}
    table = bim[list(names)].rename(columns=names).assign(N=PEOPLE, TEST="ADD")
    write_tsv(table.assign(**{name: values.round(7) for name, values in numbers.items()}), folder / "tests.regenie")
    subprocess.run(["gzip", "-1", folder / "tests.regenie"], check=True)
    return folder


def _z_scores(counts: Any, rng: np.random.Generator) -> Any:
    """In a locus, z has the panel's LD and one or two causal variants. Elsewhere it is independent noise."""
    z = rng.normal(size=VARIANTS).clip(-5, 5)
    for centre in np.linspace(0, VARIANTS, 2 * LOCI // CHROMOSOMES + 1).astype(int)[1::2]:
        some = counts[:, centre - REACH : centre + REACH]
        X = (some - some.mean(axis=0)) / (some.std(axis=0) * np.sqrt(PANEL) + 1e-12)
        common = np.flatnonzero(np.abs(some.mean(axis=0) - 1) < 0.9)
        causal = rng.choice(common[np.abs(common - REACH) < REACH // 8], rng.integers(1, 3), replace=False)
        effects = np.exp(rng.uniform(np.log(10), np.log(30), len(causal)))
        # Beyond real LD, the panel's correlations are chance, which a large study would not share.
        near = np.exp(-(((np.arange(2 * REACH)[:, None] - causal) / (REACH / 3)) ** 4))
        z[centre - REACH : centre + REACH] = (X.T @ X[:, causal] * near) @ effects + X.T @ rng.normal(size=PANEL)
    return z
