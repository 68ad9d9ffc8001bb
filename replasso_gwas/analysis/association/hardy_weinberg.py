"""The exact test of Hardy-Weinberg equilibrium (Wigginton, Cutler and Abecasis, 2005)."""

from collections.abc import Iterator

import numpy as np

from replasso_gwas.analysis.stages import Stages
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.kernels.jit import kernel
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.variants.ploidy import DIPLOID, ON_X, Ploidy

_ENOUGH_VARIANTS = 256
_SLIGHT = 0.05


def tested_parts(study: Study, matrix: StoredMatrix, ploidy: Ploidy) -> Iterator[tuple[int, Bools, StoredMatrix]]:
    """Yield each kind of variant that is tested, a mask of its variants, and their genotypes in the tested samples.

    As in PLINK 1.9: founders only, controls only, no males on X, and no haploid calls.
    """
    tested = np.array(study.catalogue.cohort.samples.is_founder)[matrix.samples]
    if study.n_cases is not None:
        tested &= study.y == 0
    for kind, samples in ((DIPLOID, tested), (ON_X, tested & ~ploidy.is_male[matrix.samples])):
        if (variants := ploidy.kinds[matrix.rows] == kind).any() and samples.any():
            yield kind, variants, matrix.select(variants).with_samples(samples)


def equilibrium_p(study: Study, matrix: StoredMatrix, ploidy: Ploidy, stages: Stages) -> Floats:
    p = np.ones(matrix.n_variants)
    for kind, variants, part in tested_parts(study, matrix, ploidy):
        p[variants] = stages.each_variant("hwe-x" if kind == ON_X else "hwe", "Hardy-Weinberg tests", part, _block_p)
    return p


def likely_cause(study: Study, failed: StoredMatrix, ploidy: Ploidy) -> str:
    """Why so many variants have `failed`, by the heterozygotes at some of them."""
    some = failed.select(slice(None, None, 1 + failed.n_variants // _ENOUGH_VARIANTS))
    parts: list[Ints] = []
    for _, _, part in tested_parts(study, some, ploidy):
        parts += part.map_blocks(lambda block, _: block.genotype_counts())
    none, one, two = np.concatenate(parts).T
    called = np.maximum(none + one + two, 1)
    seen, due = one.sum() / called.sum(), ((2 * none + one) * (2 * two + one) / (2 * called)).sum() / called.sum()
    if not seen:
        return "Nobody is heterozygous there, as in inbred lines or haploids. Drop --hwe."
    if abs(seen - due) < _SLIGHT * due:
        return "They are close to equilibrium, so the threshold is too high. It is a p-value, such as 1e-6."
    cause = "inbred lines, mixed ancestries or shallow sequencing" if seen < due else "hybrids or duplicated genomes"
    return f"{seen:.0%} of their calls are heterozygous, where {due:.0%} are expected, as with {cause}. Drop --hwe."


def _block_p(block: GenotypeBlock, first: int) -> Floats:
    return exact_p(block.genotype_counts())


def exact_p(counts: Ints) -> Floats:
    """Test each variant's `counts`, which are (variants, 3): homozygotes, heterozygotes, other homozygotes."""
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
