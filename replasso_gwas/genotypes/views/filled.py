"""A stored matrix with values of its own in some missing calls, as a sparse correction to the packed genotypes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Block, Vectors
from replasso_gwas.runtime.shelf import Shelf


@dataclass(frozen=True, eq=False)
class Fill:
    """One variant's standardised `values` for the ascending `samples` that have no call, where the mean gives 0."""

    samples: Any
    values: Floats

    def moments(self, n_samples: int) -> tuple[float, float]:
        """Return the mean and standard deviation of the standardised variant, once it is filled."""
        mean = float(self.values.sum()) / n_samples
        return mean, float(np.sqrt(1 + self.values @ self.values / n_samples - mean**2))

    def shelved(self, shelf: Shelf) -> Callable[[], "Fill"] | None:
        """Write this fill to disk, and return a function that reads it back. Return None if the disk has no room."""
        read = shelf.keep(np.array([self.samples, self.values]))
        return read and (lambda: Fill((both := read())[0].astype(np.int32), both[1]))


class FilledBlock:
    """A `Block` with `fills` in some of its columns, each standardised afresh."""

    def __init__(self, block: GenotypeBlock, fills: Mapping[int, Fill]) -> None:
        # Most runs fill nothing, and need not wait for the import.
        from scipy.sparse import csr_array

        self._block, self.n_samples, self.n_variants = block, block.n_samples, block.n_variants
        self.lengths = block.lengths
        self._mean, self._sd = np.zeros(self.n_variants), np.ones(self.n_variants)
        sizes, in_order = np.zeros(self.n_variants + 1, np.int32), sorted(fills.items())
        for column, fill in in_order:
            self._mean[column], self._sd[column] = fill.moments(self.n_samples)
            sizes[column + 1] = len(fill.samples)
        values = np.concatenate([fill.values for _, fill in in_order])
        samples = np.concatenate([fill.samples for _, fill in in_order])
        self._gaps = csr_array((values, samples, sizes.cumsum(dtype=np.int32)), (self.n_variants, self.n_samples))

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        return self._corrected(self._block.products(vectors, columns), vectors, columns)

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        products, error = self._block.rough_products(vectors)
        return self._corrected(products, vectors), error / self._sd[:, None]

    def close_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        products, error = self._block.close_products(vectors)
        return self._corrected(products, vectors), error / self._sd[:, None]

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        values, total = weights.values[0], weights.values.sum()
        uncentred = products * self._sd + self._mean * total
        squares = self._block.weighted_squares(weights, uncentred - self._gaps @ values) + self._squared_gaps @ values
        return np.asarray((squares - 2 * self._mean * uncentred + self._mean**2 * total) / self._sd**2)

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        scaled = coefficients / self._sd[columns]
        in_gaps = np.bincount(columns, scaled, self.n_variants) @ self._gaps
        return np.asarray(self._block.combine(columns, scaled) + in_gaps - scaled @ self._mean[columns])

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        values, gaps = self._block.decode(columns, samples), self._gaps
        (start, stop, _), edges = samples.indices(self.n_samples), gaps.indptr
        for row in np.flatnonzero(edges[columns + 1] > edges[columns]):
            column, genotype = columns[row], values[row]
            own = slice(edges[column], edges[column + 1])
            inside = slice(*gaps.indices[own].searchsorted((start, stop)))
            genotype[gaps.indices[own][inside] - start] = gaps.data[own][inside]
            genotype -= self._mean[column]
            genotype /= self._sd[column]
        return values

    def decode_at(self, columns: Ints, samples: Ints) -> Floats:
        """Return the standardised genotypes of any samples, as (columns, samples)."""
        values = self._block.decode_at(columns, samples) + self._gaps[columns][:, samples].toarray()
        return np.asarray((values - self._mean[columns, None]) / self._sd[columns, None])

    @cached_property
    def _squared_gaps(self) -> Any:
        return self._gaps.power(2)

    def _corrected(self, products: Floats, vectors: Vectors, columns: Ints | None = None) -> Floats:
        by_sample, totals = vectors.layout("transposed", lambda values: (values.T.copy(), values.sum(axis=1)))
        picked = slice(None) if columns is None else columns
        corrections = self._gaps @ by_sample - np.outer(self._mean, totals)
        return np.asarray((products + corrections[picked]) / self._sd[picked, None])


@dataclass(eq=False)
class FilledMatrix:
    """A stored matrix with some missing calls filled. `fills` are keyed by the files' rows, and may be on disk."""

    stored: StoredMatrix
    fills: Mapping[int, Fill | Callable[[], Fill]] = field(repr=False)

    def __post_init__(self) -> None:
        self.n_samples, self.n_variants = self.stored.n_samples, self.stored.n_variants
        self.variant_bytes = self.stored.variant_bytes

    def select(self, columns: Any) -> "FilledMatrix":
        return FilledMatrix(self.stored.select(columns), self.fills)

    def take(self, columns: Ints) -> Block:
        block, rows = self.stored.take(columns), self.stored.rows[columns].tolist()
        fills = {place: self._fill(row) for place, row in enumerate(rows) if row in self.fills}
        return FilledBlock(block, fills) if fills else block

    def spreads(self) -> Floats:
        """Return each variant's standard deviation, over what it was with the mean in its gaps."""
        spreads = np.ones(self.n_variants)
        places = np.searchsorted(self.stored.rows, list(self.fills))
        spreads[places] = [self._fill(row).moments(self.n_samples)[1] for row in self.fills]
        return spreads

    def _fill(self, row: int) -> Fill:
        return fill() if callable(fill := self.fills[row]) else fill


Genotypes = StoredMatrix | FilledMatrix
