"""A design held as an ordinary array."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Output, Vectors


class DenseMatrix:
    """An array that is both a `Matrix` and its only `Block`. `values` is (variants, samples), and is used as it is."""

    def __init__(self, values: Floats) -> None:
        self.values = np.ascontiguousarray(values, dtype=np.float64)
        self.n_variants, self.n_samples = self.values.shape

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt(np.einsum("ji,ji->j", self.values, self.values) / self.n_samples)

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        return (self.values if columns is None else self.values[columns]) @ vectors.values.T

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        rounding = self.n_samples * np.finfo(float).eps
        sizes = np.outer(self.lengths * np.sqrt(self.n_samples), np.linalg.norm(vectors.values, axis=1))
        return self.products(vectors), rounding * sizes

    close_products = rough_products

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        return np.einsum("ji,ji,i->j", self.values, self.values, weights.values[0])

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        if 4 * len(columns) < self.n_variants:
            return coefficients @ self.values[columns]
        # Reading a few needless columns is cheaper than copying the many that are needed.
        return np.bincount(columns, coefficients, self.n_variants) @ self.values

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        return self.values[columns, samples]

    def take(self, columns: Ints) -> "DenseMatrix":
        return self if len(columns) == self.n_variants else DenseMatrix(self.values[columns])

    def view(self, columns: Ints, room: int) -> "DenseMatrix":
        return self.take(columns)

    def map_blocks(self, function: Callable[[Any, int], Output]) -> Iterator[Output]:
        yield function(self, 0)
