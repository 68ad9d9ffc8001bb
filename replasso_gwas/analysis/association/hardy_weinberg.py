"""The exact test of Hardy-Weinberg equilibrium (Wigginton, Cutler and Abecasis, 2005)."""

import numpy as np

from replasso_gwas.analysis.stages import Stages
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.jit import kernel
from replasso_gwas.genotypes.sources import GenotypeBlock
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.study.ploidy import DIPLOID, ON_X, Ploidy
from replasso_gwas.study.study import Study


def tested_samples(study: Study, matrix: StoredMatrix, ploidy: Ploidy) -> dict[int, Bools]:
    """For each kind of variant, as in PLINK 1.9: founders only, controls only, no males on X, and no haploid calls."""
    tested = np.array(study.catalogue.cohort.samples.is_founder)[matrix.samples]
    if study.n_cases is not None:
        tested &= study.y == 0
    return {DIPLOID: tested, ON_X: tested & ~ploidy.is_male[matrix.samples]}


def equilibrium_p(study: Study, matrix: StoredMatrix, ploidy: Ploidy, stages: Stages) -> Floats:
    p = np.ones(matrix.n_variants)
    for kind, samples in tested_samples(study, matrix, ploidy).items():
        name, variants = "hwe-x" if kind == ON_X else "hwe", ploidy.kinds[matrix.rows] == kind
        if variants.any() and samples.any():
            part = matrix.select(variants).with_samples(samples)
            p[variants] = stages.each_variant(name, "Hardy-Weinberg tests", part, _block_p)
    return p


def _block_p(block: GenotypeBlock, first: int) -> Floats:
    return exact_p(block.genotype_counts())


def exact_p(counts: Ints) -> Floats:
    """`counts` is (variants, 3): homozygotes, heterozygotes, other homozygotes."""
    p = np.empty(len(counts))
    _exact_p(np.ascontiguousarray(counts), p)
    return p


@kernel("const int64[:,:]; float64[:]")
def _exact_p(counts: Ints, out: Floats) -> None:
    """Walks both ways from the observed table, with its probability set to 1."""
    for j in range(len(counts)):
        total = as_unlikely = 1.0
        for step in (-1, 1):
            first, mixed, second, chance = float(counts[j, 0]), float(counts[j, 1]), float(counts[j, 2]), 1.0
            while 1e-18 < chance < 1e290:
                if step < 0:
                    chance *= mixed * (mixed - 1) / (4 * (first + 1) * (second + 1))
                else:
                    chance *= 4 * first * second / ((mixed + 1) * (mixed + 2))
                first, mixed, second = first - step, mixed + 2 * step, second - step
                total += chance
                as_unlikely += chance if chance <= 1 + 1e-10 else 0.0
        out[j] = as_unlikely / total if total < 1e290 else 0.0
