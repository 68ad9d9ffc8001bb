"""The relationship matrix of standardised genotypes, X X' / m, as in GCTA and GEMMA's -gk 2."""

from functools import partial
from typing import Any

import numpy as np

from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.mixed.kinship import DenseKinship
from replasso_gwas.mixed.whitening import PANEL
from replasso_gwas.runtime.progress import progress
from replasso_gwas.runtime.threads import parallel_map, slices

_VARIANTS_AT_ONCE = 2048  # Enough that adding to K costs little beside the products.
_DECODED_AT_ONCE = 64  # Variants, in float64, which then stay in the cache.


def estimate_kinship(matrix: StoredMatrix) -> DenseKinship:
    n = matrix.n_samples
    total, panels = np.zeros((n, n), np.float32), slices(n, PANEL)[::-1]

    def decode(block: Any, out: Any, part: slice) -> None:
        out[part] = block.decode(np.arange(part.start, part.stop))

    def add(genotypes: Any, rows: slice) -> None:
        own = genotypes[:, rows]
        total[rows, : rows.start] += own.T @ genotypes[:, : rows.start]
        total[rows, rows] += own.T @ own

    with progress("Estimating the relationship matrix", matrix.n_variants, "variants") as report:
        for part in slices(matrix.n_variants, _VARIANTS_AT_ONCE):
            block = matrix.take(np.arange(part.start, part.stop))
            genotypes = np.empty((block.n_variants, n), np.float32)
            list(parallel_map(partial(decode, block, genotypes), slices(block.n_variants, _DECODED_AT_ONCE)))
            list(parallel_map(partial(add, genotypes), panels))
            report(part.stop)
    for rows in panels:
        total[: rows.start, rows] = total[rows, : rows.start].T
    total /= matrix.n_variants
    return DenseKinship(total)
