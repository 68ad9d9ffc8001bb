"""Who has how many copies of each variant, as PLINK 2 counts them. Its files store a haploid call as 0 or 2."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.genotypes.views.masked import MaskedMatrix
from replasso_gwas.inputs.chromosomes import ChromosomeSet, bare_name
from replasso_gwas.inputs.plink.filesets import Cohort

log = logging.getLogger(__name__)

DIPLOID, ON_X, ON_Y, HAPLOID = range(4)
_KINDS = {"X": ON_X, "Y": ON_Y, "MT": HAPLOID}
# Fewer heterozygous calls than this say nothing about a chromosome.
_FEW_HETEROZYGOTES = 10


@dataclass(frozen=True, eq=False)
class AlleleCounts:
    """For each variant: the effect allele's frequency, the alleles called, and the share of calls that are missing."""

    frequency: Floats
    n_alleles: Ints
    missing_share: Floats

    @classmethod
    def diploid(cls, moments: Moments, n_samples: int) -> "AlleleCounts":
        return cls(moments.mean / 2, 2 * (n_samples - moments.missing), moments.missing / n_samples)


@dataclass(frozen=True, eq=False)
class Ploidy:
    """Each variant's kind of ploidy and each sample's sex. `is_guessed` marks kinds that assume a human's 23 to 26."""

    kinds: Any
    is_male: Bools
    is_guessed: Bools

    @classmethod
    def of(cls, cohort: Cohort, chromosomes: ChromosomeSet) -> "Ploidy":
        labels, codes = cohort.variants["chrom"].cat.categories, cohort.variants["chrom"].cat.codes.to_numpy()
        kinds = [HAPLOID if chromosomes.haploid else _KINDS.get(chromosomes.exact_name(x), DIPLOID) for x in labels]
        guessed = [chromosomes.is_assumed_human and bare_name(label) in ("23", "24") for label in labels]
        return cls(np.array(kinds, np.int8)[codes], np.array(cohort.samples.is_male), np.array(guessed)[codes])

    def as_diploid(self) -> "Ploidy":
        """Treat every variant as diploid, as release 0.1.0 did."""
        return replace(self, kinds=np.full_like(self.kinds, DIPLOID))

    def allele_unit(self, rows: Ints) -> Floats:
        """Return the alleles that a stored 1 stands for in a beta or score. A male's X counts double, as in PLINK 2."""
        return np.where(np.isin(self.kinds[rows], (ON_Y, HAPLOID)), 0.5, 1.0)

    def masked(self, matrix: StoredMatrix, quietly: bool = False) -> StoredMatrix:
        """Blank all calls on Y but the males'. Others would make every variant there a marker of sex."""
        on_y, others = self.kinds[matrix.rows] == ON_Y, ~self.is_male[matrix.samples]
        if not (on_y.any() and others.any()):
            return matrix
        calls = matrix.select(on_y).with_samples(others)
        if not quietly:
            ignored = sum(calls.map_blocks(lambda block, _: int((block.n_samples - block.moments.missing).sum())))
            if not ignored:
                return matrix
            log.warning(
                "Ignored %s on Y in samples that are not recorded as male, as PLINK 2 does. Check their sex.%s",
                counted(ignored, "call"),
                " If chromosome 24 is an autosome, give --chr-set." * bool(self.is_guessed[calls.rows].any()),
            )
        return MaskedMatrix.over(matrix, calls.rows, ~self.is_male)

    def count_alleles(self, matrix: StoredMatrix, moments: Moments) -> AlleleCounts:
        """Count the alleles of a `masked` matrix. A heterozygous haploid call is half a copy of each allele."""
        counts = AlleleCounts.diploid(moments, matrix.n_samples)
        kinds, males = self.kinds[matrix.rows], self.is_male[matrix.samples]
        on_y, sexed = kinds == ON_Y, np.isin(kinds, (ON_X, ON_Y))
        counts.n_alleles[on_y | (kinds == HAPLOID)] //= 2
        counts.missing_share[on_y] = (males.sum() - counts.n_alleles[on_y]) / max(males.sum(), 1)
        if sexed.any() and males.any():
            parts = matrix.select(sexed).with_samples(males).map_blocks(_calls)
            called, mean, heterozygous = np.concatenate(list(parts)).T
            guessed = self.is_guessed[matrix.rows[sexed]]
            for kind, number in ((ON_X, 23), (ON_Y, 24)):
                some = guessed & (kinds[sexed] == kind)
                _warn_if_diploid(number, heterozygous[some].sum(), (called * mean * (1 - mean / 2))[some].sum())
            on_x, (called, mean) = kinds == ON_X, (values[kinds[sexed] == ON_X] for values in (called, mean))
            copies = counts.frequency[on_x] * counts.n_alleles[on_x] - called * mean / 2
            counts.n_alleles[on_x] -= called.astype(np.int64)
            counts.frequency[on_x] = (copies / np.maximum(counts.n_alleles[on_x], 1)).clip(0, 1)
        return counts


def _calls(block: GenotypeBlock, first: int) -> Floats:
    return np.column_stack([block.n_samples - block.moments.missing, block.moments.mean, block.genotype_counts()[:, 1]])


def _warn_if_diploid(number: int, heterozygous: float, expected: float) -> None:
    if heterozygous > max(expected / 2, _FEW_HETEROZYGOTES):
        log.warning(
            "Chromosome %d is read as human %s, but does not look human: males have %s there. "
            "For another species, give --chr-set with its number of autosomes. Otherwise check the samples' sex.",
            number,
            "XY"[number - 23],
            counted(int(heterozygous), "heterozygous call"),
        )
