"""W, the inverse of a covariance's Cholesky factor. Vectors over the samples are rows."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from replasso_gwas.arrays import Floats
from replasso_gwas.genotypes.blocks.packed import PackedBlock
from replasso_gwas.genotypes.matrix import Block, Vectors
from replasso_gwas.runtime.threads import parallel_map, slices

PANEL = 512  # Rows of a triangular matrix that are multiplied together. Each panel stops at the diagonal.
_VALUES_AT_ONCE = 2**21  # Genotypes decoded together: 16 MB.


class DenseWhitening:
    def __init__(self, covariance: Floats) -> None:
        """Overwrites the `covariance`, of which it reads the lower triangle."""
        factor, failure = dpotrf(covariance.T, lower=False, overwrite_a=True, clean=True)
        if failure:
            raise np.linalg.LinAlgError("the covariance is not positive definite")
        self._matrix = dtrtri(factor, lower=False, overwrite_c=True)[0].T
        self.nbytes = self._matrix.nbytes

    def whiten(self, rows: Floats) -> Floats:
        """W v for each row v, which may be of the first samples alone."""
        return _times_lower(self._matrix[: rows.shape[-1]], rows)

    def transposed(self, rows: Floats) -> Floats:
        """W' v for each."""
        return rows @ self._matrix

    def precision_diagonal(self) -> Floats:
        return np.einsum("ij,ij->j", self._matrix, self._matrix)

    def squares(self, block: Block) -> Floats:
        """x' V^-1 x for each variant, to about six digits. It costs n^2 for each, so it is taken in float32."""
        out = np.zeros(block.n_variants)
        for part in slices(block.n_variants, PANEL):
            genotypes = block.decode(np.arange(part.start, part.stop)).astype(np.float32)
            for panel in self._single_panels:
                whitened = genotypes[:, : panel.shape[1]] @ panel.T
                out[part] += np.einsum("ij,ij->i", whitened, whitened)
        return out

    @cached_property
    def _single_panels(self) -> list[Any]:
        return [self._matrix[part, : part.stop].astype(np.float32) for part in slices(len(self._matrix), PANEL)]


def _times_lower(lower: Floats, rows: Floats) -> Floats:
    parts = slices(len(lower), PANEL)
    return np.concatenate(list(parallel_map(lambda p: rows[..., : p.stop] @ lower[p, : p.stop].T, parts)), axis=-1)


class SparseWhitening:
    """`matrix` is W, as a CSR array with an entry for each pair within a family."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.nbytes = matrix, 3 * matrix.data.nbytes

    def whiten(self, rows: Floats) -> Floats:
        return np.ascontiguousarray((self.matrix @ rows.T).T)

    def transposed(self, rows: Floats) -> Floats:
        return np.ascontiguousarray((self.matrix.T @ rows.T).T)

    def precision_diagonal(self) -> Floats:
        return np.asarray(self.matrix.power(2).sum(axis=0))

    def squares(self, block: Block) -> Floats:
        """x' V^-1 x for each variant."""
        if isinstance(block, PackedBlock):
            diagonal, first, second, weights = self._precision
            own = block.weighted_squares(diagonal, block.products(diagonal)[:, 0])
            return own + 2 * block.pair_products(first, second, weights)
        parts = slices(block.n_variants, 1 + _VALUES_AT_ONCE // block.n_samples)
        whitened = (self.matrix @ block.decode(np.arange(part.start, part.stop)).T for part in parts)
        return np.concatenate([np.zeros(0), *(np.einsum("ij,ij->j", some, some) for some in whitened)])

    @cached_property
    def _precision(self) -> tuple[Vectors, Any, Any, Floats]:
        """The diagonal of V^-1, and its entries below that."""
        entries = (self.matrix.T @ self.matrix).tocoo()
        below = entries.row > entries.col
        return Vectors(self.precision_diagonal()), entries.row[below], entries.col[below], entries.data[below]


Whitening = DenseWhitening | SparseWhitening
