"""Loci with simulated traits, on simulated and on real LD."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed

from replasso_gwas.experiments.designs import GenomeDesign
from replasso_gwas.experiments.genome_study import simulate_genome

SAMPLES = 20_000
# Each kind of LD: the simulator's spacing in kb or a fileset in the outside data, and the variants in a locus.
KINDS: dict[str, tuple[Any, int]] = {
    "Simulated array": (3.0, 400),
    "Simulated dense": (0.3, 800),
    "HapMap CEU, ERAP1": ("data/erap/study", 601),
    "1000 Genomes EAS": ("data/panels/1kg_eas_chr7_126-128Mb", 800),
    "1000 Genomes EUR": ("data/panels/1kg_eur_chr17-22", 300),
}


@dataclass(frozen=True)
class Region:
    """`X` (people, variants) is standardised, and is also in `folder` as study.bed, with genes.bed."""

    folder: Path
    counts: Any
    positions: Any
    X: Any
    R: Any


def draw_counts(kind: str, outside: Path, rng: np.random.Generator, people: int, size: int = 0) -> tuple[Any, Any]:
    """Genotypes and positions. A real panel's people are drawn with replacement, which keeps its LD."""
    source, size = KINDS[kind][0], size or KINDS[kind][1]
    if isinstance(source, float):
        with tempfile.TemporaryDirectory() as scratch:
            design = GenomeDesign(people, size, 1, source, causal_genes=0, covariates=0, missing=0)
            simulate_genome(design, int(rng.integers(2**31)), Path(scratch))
            bed = open_bed(Path(scratch) / "study.bed")
            return bed.read(dtype="int8"), bed.bp_position
    bed = open_bed(outside / f"{source}.bed")
    starts = np.flatnonzero(bed.chromosome[: bed.sid_count - size + 1] == bed.chromosome[size - 1 :])
    window = np.arange(size) + rng.choice(starts)
    counts = bed.read(np.s_[:, window])
    counts = np.where(np.isnan(counts), np.nanmean(counts, axis=0).round(), counts).astype(np.int8)
    return counts[rng.integers(len(counts), size=people)], bed.bp_position[window]


def write_fileset(prefix: Path, counts: Any, positions: Any) -> None:
    ids, m = [f"p{n}" for n in range(len(counts))], counts.shape[1]
    variants = {"chromosome": ["1"] * m, "bp_position": positions, "sid": [f"v{j}" for j in range(m)]}
    alleles = {"allele_1": ["A"] * m, "allele_2": ["G"] * m}
    to_bed(f"{prefix}.bed", np.ascontiguousarray(counts), variants | alleles | {"fid": ids, "iid": ids}, num_threads=1)


def make_region(folder: Path, counts: Any, positions: Any) -> Region:
    common = np.abs(counts.mean(axis=0) - 1) < 0.978
    counts, positions = counts[:, common], positions[common]
    write_fileset(folder / "study", counts, positions)
    starts = np.arange(positions[0] - 1, positions[-1], 60_000)
    genes = pd.DataFrame({"chrom": 1, "start": starts, "end": starts + 30_000, "gene": [f"G{s}" for s in starts]})
    genes.to_csv(folder / "genes.bed", sep="\t", header=False, index=False)
    X = (counts - counts.mean(axis=0)) / counts.std(axis=0)
    return Region(folder, counts, positions, X, X.T @ X / len(X))


def draw_trait(region: Region, causal: Any, z: Any, is_binary: bool, rng: np.random.Generator) -> Any:
    """Each effect would give its z alone. A binary trait has two cases to three controls, and flattens large ones."""
    n = len(region.X)
    if not is_binary:
        return region.X[:, causal] @ z / np.sqrt(n) + rng.normal(size=n)
    liability = region.X[:, causal] @ z / np.sqrt(0.24 * n) + rng.logistic(size=n)
    return (liability > np.quantile(liability, 0.6)) * 1.0


def write_trait(region: Region, y: Any) -> Path:
    pd.DataFrame({"IID": [f"p{n}" for n in range(len(y))], "y": y}).to_csv(region.folder / "y.csv", index=False)
    return region.folder / "y.csv"
