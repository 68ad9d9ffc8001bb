"""From genotype probabilities to dosages. VCF and BGEN order the genotypes alike: 00, 01, 11, 02, 12, 22."""

from functools import cache
from typing import Any

import numpy as np

from replasso_gwas.arrays import Bools


def n_genotypes(n_alleles: int) -> int:
    """Of a diploid call. A haploid one has as many as there are alleles."""
    return n_alleles * (n_alleles + 1) // 2


@cache
def _copies(n_alleles: int, is_haploid: bool) -> Any:
    """(alleles, genotypes)"""
    single = np.eye(n_alleles, dtype=np.float32)
    return single if is_haploid else sum(single[:, alleles] for alleles in np.tril_indices(n_alleles))


def expected_copies(probabilities: Any, n_alleles: int, haploid: Bools, diploid: Bools, power: int = 1) -> Any:
    """(alleles but the first, samples): the mean of each one's count, raised to `power`. Other samples get NaN.

    As in PLINK 2, a call's probabilities are divided by their sum, and all zeros are a missing call.
    """
    means = np.full((n_alleles - 1, len(probabilities)), np.nan, np.float32)
    for is_haploid, samples in ((True, haploid), (False, diploid)):
        if samples.any():
            copies, rows = _copies(n_alleles, is_haploid), slice(None) if samples.all() else samples
            weights = np.vstack([np.ones_like(copies[0]), copies[1:] ** power])
            sums = weights @ probabilities[rows, : copies.shape[1]].T
            means[:, rows] = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    return means
