"""A relationship matrix K: dense, or sparse with the relatives in separate families."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.mixed.whitening import PANEL, DenseWhitening, SparseWhitening
from replasso_gwas.runtime.threads import parallel_map, slices

_ROUNDING = 1e-3  # In units of the mean diagonal. An eigenvalue this little below zero comes of rounding alone.


@dataclass(frozen=True, eq=False)
class DenseKinship:
    """A whole relationship matrix, whose `values` are symmetric and in float32."""

    values: Any

    @property
    def diagonal(self) -> Floats:
        return np.diagonal(self.values).astype(float)

    @property
    def mean(self) -> float:
        return float(self.values.mean(dtype=float))

    def among(self, samples: Ints) -> "DenseKinship":
        return DenseKinship(self.values[np.ix_(samples, samples)])

    def times(self, rows: Floats) -> Floats:
        parts = parallel_map(lambda part: rows @ self.values[part].astype(float).T, slices(len(self.values), PANEL))
        return np.concatenate(list(parts), axis=-1)

    def whitening(self, noise: Floats, genetic: float) -> DenseWhitening:
        """Return the whitening of diag(noise) + genetic K."""
        covariance = np.multiply(self.values, genetic, dtype=float)
        covariance[np.diag_indices(len(noise))] += noise
        return DenseWhitening(covariance)

    def semidefinite(self) -> tuple["DenseKinship", float]:
        """Return K with any negative eigenvalues set to zero, and their share of the trace."""
        with suppress(np.linalg.LinAlgError):
            self.whitening(np.full(len(self.values), _ROUNDING), 1.0)
            return self, 0.0
        # What all pairs share goes into the intercept, and KING's estimates can make it negative.
        centred = self.values - self.values.mean(axis=0, dtype=float).astype(np.float32)
        centred -= centred.mean(axis=1, dtype=float, keepdims=True).astype(np.float32)
        negative, axes = eigh(centred, subset_by_value=(-np.inf, 0.0), check_finite=False)
        lost = -float(negative.sum() / np.trace(centred))
        axes *= np.sqrt(-negative)
        centred += axes @ axes.T
        return DenseKinship(centred), lost


@dataclass(frozen=True, eq=False)
class SparseKinship:
    """A relationship matrix as a symmetric CSR array. A family is a connected part of it."""

    values: Any

    @property
    def diagonal(self) -> Floats:
        return np.asarray(self.values.diagonal())

    @property
    def mean(self) -> float:
        return float(self.values.sum()) / self.values.shape[0] ** 2

    @property
    def family_sizes(self) -> Ints:
        return np.bincount(self._families)

    def among(self, samples: Ints) -> "SparseKinship":
        return SparseKinship(self.values[samples][:, samples])

    def times(self, rows: Floats) -> Floats:
        return np.asarray((self.values @ rows.T).T)

    def whitening(self, noise: Floats, genetic: float) -> SparseWhitening:
        def inverse_factors() -> Iterator[tuple[Ints, Floats]]:
            for members, blocks in self._blocks:
                covariances = genetic * blocks + noise[members][:, :, None] * np.eye(members.shape[1])
                yield members, np.tril(np.linalg.inv(np.linalg.cholesky(covariances)))

        return SparseWhitening(self._assembled(inverse_factors()))

    def semidefinite(self) -> tuple["SparseKinship", float]:
        """Return K without the negative eigenvalues that cutting small values to zero can leave, and their share."""
        clipped = [(members, *_clipped(blocks)) for members, blocks in self._blocks]
        if not (lost := sum(part for _, _, part in clipped)):
            return self, 0.0
        return SparseKinship(self._assembled((m, blocks) for m, blocks, _ in clipped)), lost / self.diagonal.sum()

    def dense(self) -> DenseKinship:
        return DenseKinship(self.values.astype(np.float32).toarray())

    @cached_property
    def _families(self) -> Ints:
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.values, directed=False)[1])

    @cached_property
    def _blocks(self) -> list[tuple[Ints, Floats]]:
        """For each size of family, the members (families, size) and their matrices."""
        sizes, blocks = self.family_sizes[self._families], []
        order = np.lexsort((self._families, sizes))
        for size in np.unique(sizes):
            members = order[sizes[order] == size]
            entries, values = self.values[members][:, members].tocoo(), np.zeros((len(members), size))
            values[entries.row, entries.col % size] = entries.data
            blocks.append((members.reshape(-1, size), values.reshape(-1, size, size)))
        return blocks

    def _assembled(self, parts: Iterator[tuple[Ints, Floats]]) -> Any:
        from scipy.sparse import csr_array

        entries = [
            (blocks[family, row, column], members[family, row], members[family, column])
            for members, blocks in parts
            for family, row, column in [np.nonzero(blocks)]
        ]
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((values, (rows, columns)), self.values.shape)


Kinship = DenseKinship | SparseKinship


def spread(kinship: Kinship) -> float:
    """The mean diagonal once K is centred, as by GEMMA. With K over this, h is a share of the trait's variance."""
    return float(kinship.diagonal.mean()) - kinship.mean


def _clipped(blocks: Floats) -> tuple[Floats, float]:
    """Symmetric matrices without their negative eigenvalues, and the sum of those."""
    eigenvalues, axes = np.linalg.eigh(blocks)
    if eigenvalues.min() > -_ROUNDING:
        return blocks, 0.0
    return axes * eigenvalues.clip(0)[:, None, :] @ axes.transpose(0, 2, 1), -float(eigenvalues.clip(max=0).sum())
