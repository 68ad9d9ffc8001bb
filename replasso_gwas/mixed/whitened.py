"""W X, with each column multiplied by a factor, as a genotype matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.genotypes.matrix import Block, Output, Vectors
from replasso_gwas.mixed.whitening import DenseWhitening, Whitening


class WhitenedBlock:
    """The genotypes stay packed, and W is applied to the vectors. `lengths` may be given, as an upper bound."""

    def __init__(self, block: Any, whitening: Whitening, factors: Floats, lengths: Floats | None = None) -> None:
        self._block, self._whitening, self._factors, self._lengths = block, whitening, factors, lengths
        self.n_samples, self.n_variants = block.n_samples, block.n_variants

    @cached_property
    def lengths(self) -> Floats:
        if self._lengths is not None:
            return self._lengths
        return np.sqrt(self._whitening.squares(self._block).clip(0) / self.n_samples) * self._factors

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        factors = self._factors[slice(None) if columns is None else columns, None]
        return np.asarray(self._block.products(self._transposed(vectors), columns) * factors)

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        products, error = self._block.rough_products(self._transposed(vectors))
        return products * self._factors[:, None], error * self._factors[:, None]

    def close_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        products, error = self._block.close_products(self._transposed(vectors))
        return products * self._factors[:, None], error * self._factors[:, None]

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        return np.array([self.decode(np.array([j]))[0] ** 2 @ weights.values[0] for j in range(self.n_variants)])

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        return self._whitening.whiten(self._block.combine(columns, coefficients * self._factors[columns]))

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        whitening, factors = self._whitening, self._factors[columns, None]
        if isinstance(whitening, DenseWhitening):
            # W is lower triangular, so later samples play no part.
            return whitening.whiten(self._block.decode(columns, slice(samples.stop)))[:, samples] * factors
        if len(range(self.n_samples)[samples]) == self.n_samples:
            return whitening.whiten(self._block.decode(columns)) * factors
        # These samples' relatives may be anywhere in the files.
        rows = whitening.matrix[samples]
        needed = np.unique(rows.indices)
        return np.asarray((rows[:, needed] @ self._block.decode_at(columns, needed).T).T * factors)

    def _transposed(self, vectors: Vectors) -> Vectors:
        return vectors.layout(self._whitening, lambda values: Vectors(self._whitening.transposed(values)))


@dataclass(frozen=True, eq=False)
class WhitenedMatrix:
    """`least_noise` is the smallest of V's diagonal part, which bounds how much W can lengthen a column."""

    matrix: Any
    whitening: Whitening
    factors: Floats
    least_noise: float

    @property
    def n_samples(self) -> int:
        return int(self.matrix.n_samples)

    @property
    def n_variants(self) -> int:
        return len(self.factors)

    @property
    def variant_bytes(self) -> float:
        return 8.0 * self.n_samples if isinstance(self.whitening, DenseWhitening) else float(self.matrix.variant_bytes)

    def select(self, columns: Any) -> "WhitenedMatrix":
        return replace(self, matrix=self.matrix.select(columns), factors=self.factors[columns])

    def take(self, columns: Ints) -> Block:
        block = WhitenedBlock(self.matrix.take(columns), self.whitening, self.factors[columns])
        # A dense W costs n^2 a vector, so columns that are used many times are whitened once.
        return (
            DenseMatrix(block.decode(np.arange(len(columns)))) if isinstance(self.whitening, DenseWhitening) else block
        )

    def view(self, columns: Ints, room: int) -> Block:
        return WhitenedBlock(self.matrix.view(columns, room), self.whitening, self.factors[columns])

    def map_blocks(self, function: Callable[[Any, int], Output]) -> Iterator[Output]:
        return self.matrix.map_blocks(partial(_on_whitened, function, replace(self, matrix=None)))


def _on_whitened(function: Callable[[Any, int], Output], whole: WhitenedMatrix, block: Block, first: int) -> Output:
    """Call `function` on the whitened block. Unlike a closure, this can be sent to a worker."""
    factors = whole.factors[first : first + block.n_variants]
    lengths = block.lengths * factors / np.sqrt(whole.least_noise)
    return function(WhitenedBlock(block, whole.whitening, factors, lengths), first)
