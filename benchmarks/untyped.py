"""How often the doubt untyped_variant names a locus that one untyped variant split, and one whose signals are real.

Usage: python -m benchmarks.untyped --outside FOLDER --work FOLDER [--regions N] [--seed N]
"""

import argparse
import itertools
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed

import replasso_gwas
from benchmarks.loci import KINDS, SAMPLES, Region, draw_counts, draw_trait, make_region, write_fileset, write_trait
from benchmarks.measure import print_table
from benchmarks.regions import over_regions, region_parser
from replasso_gwas.experiments.designs import GenomeDesign
from replasso_gwas.experiments.genome_study import simulate_genome

TRAITS, ARRAY_SPACING, SIBLINGS, NEIGHBOURS = 6, 2000, 4, 30
UNTYPED, TYPED = "One untyped variant", "Two or three typed variants"


def draw_causal(truth: str, number: int, typed: Any, n_variants: int, rng: np.random.Generator) -> tuple[Any, Any]:
    """The causal variants and their z. Typed ones are neighbours in half of the traits."""
    if truth == UNTYPED:
        return rng.choice(n_variants, 1), rng.uniform(15, 40, 1)
    near = typed[np.argsort(np.abs(typed - rng.choice(typed)))[:NEIGHBOURS]]
    causal, strongest = (
        rng.choice(near if number % 4 < 2 else typed, 2 + number % 2, replace=False),
        rng.uniform(12, 40),
    )
    return causal, np.append(strongest, rng.uniform(6, strongest, len(causal) - 1)) * rng.choice([-1, 1], len(causal))


def one_study(region: Region, traits: list[str], rng: np.random.Generator, **flags: Any) -> list[dict[str, Any]]:
    rows, size = [], len(region.R)
    on_array = size // int(np.clip(ARRAY_SPACING / np.median(np.diff(region.positions)), 1, 5))
    for trait, truth, number in itertools.product(traits, (UNTYPED, TYPED), range(TRAITS)):
        typed = np.sort(rng.choice(size, on_array, replace=False))
        causal, z = draw_causal(truth, number, typed, size, rng)
        typed = np.setdiff1d(typed, causal) if truth == UNTYPED else typed
        y = draw_trait(region, causal, z, "ase-control" in trait, rng)
        if trait.startswith("Log-normal"):
            y = np.exp(y)
        if trait == "Siblings, quantitative":
            y += np.repeat(rng.normal(0, 0.5, SAMPLES // SIBLINGS), SIBLINGS)
        write_fileset(region.folder / "typed", region.counts[:, typed], region.positions[typed])
        files = {"bed": region.folder / "typed", "genes": region.folder / "genes.bed", "pheno": write_trait(region, y)}
        loci = replasso_gwas.run(**files, n_snps=1, threads=1, loci=0, locus_kb=10_000, **flags).loci
        loci = loci[loci["n_signals"] > 1]
        named = loci["doubt"].str.contains("untyped_variant", na=False).sum()
        rows.append({"trait": trait, "truth": truth, "split": len(loci), "named": named})
    return rows


def siblings(folder: Path, rng: np.random.Generator) -> Region:
    """Simulated families at an array's density, with their pedigree in k.grm.sp."""
    design = GenomeDesign(SAMPLES, 400, 1, 3.0, causal_genes=0, covariates=0, missing=0, family_size=SIBLINGS)
    simulate_genome(design, int(rng.integers(2**31)), folder)
    bed = open_bed(folder / "study.bed")
    (folder / "k.grm.id").write_text("".join(f"p{i}\tp{i}\n" for i in range(SAMPLES)))
    pairs = ((i, j) for i in range(SAMPLES) for j in range(i - i % SIBLINGS, i + 1))
    (folder / "k.grm.sp").write_text("".join(f"{i}\t{j}\t{1 if i == j else 0.5}\n" for i, j in pairs))
    return make_region(folder, bed.read(dtype="int8"), bed.bp_position)


def one_region(options: argparse.Namespace, kind: str, number: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([options.seed, list(KINDS).index(kind), number, 11])
    with tempfile.TemporaryDirectory() as scratch:
        region = make_region(folder := Path(scratch), *draw_counts(kind, options.outside, rng, SAMPLES))
        rows = one_study(region, ["Quantitative", "Case-control", *["Log-normal"] * (number % 2)], rng)
        trait = ["Siblings, quantitative", "Siblings, case-control"][number % 2]
        return rows + one_study(siblings(folder, rng), [trait], rng, kinship=folder / "k.grm.sp")


def report(scores: pd.DataFrame) -> None:
    rows = []
    for name, part in [*scores.groupby("trait", sort=False), ("All", scores)]:
        counts = part.groupby("truth")[["named", "split"]].sum().loc[[UNTYPED, TYPED]].to_numpy()
        rows.append([name, *(f"{named} of {split} ({named / max(split, 1):.2f})" for named, split in counts)])
    print_table("Loci with several signals that have the doubt untyped_variant", ["Trait", UNTYPED, TYPED], rows)


if __name__ == "__main__":
    arguments = region_parser(__doc__, regions=2).parse_args()
    report(pd.DataFrame([row for rows in over_regions(one_region, arguments) for row in rows]))
