"""A matrix with each column multiplied by a factor."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Matrix, Output, Vectors


@dataclass(eq=False)
class RescaledBlock:
    block: Block
    factors: Floats

    def __post_init__(self) -> None:
        self.n_samples, self.n_variants = self.block.n_samples, self.block.n_variants

    @cached_property
    def lengths(self) -> Floats:
        return self.block.lengths * self.factors

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        return self.block.products(vectors, columns) * self.factors[slice(None) if columns is None else columns, None]

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        products, error = self.block.rough_products(vectors)
        return products * self.factors[:, None], error * self.factors[:, None]

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        unscaled = products / (self.factors + (self.factors == 0))
        return self.block.weighted_squares(weights, unscaled) * self.factors**2

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        return self.block.combine(columns, coefficients * self.factors[columns])

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        return self.block.decode(columns, samples) * self.factors[columns, None]


@dataclass(eq=False)
class RescaledMatrix:
    matrix: Matrix
    factors: Floats

    def __post_init__(self) -> None:
        self.n_samples, self.n_variants = self.matrix.n_samples, self.matrix.n_variants

    def take(self, columns: Ints) -> RescaledBlock:
        return RescaledBlock(self.matrix.take(columns), self.factors[columns])

    def view(self, columns: Ints, room: int) -> RescaledBlock:
        return RescaledBlock(self.matrix.view(columns, room), self.factors[columns])

    def map_blocks(self, function: Callable[[Any, int], Output]) -> Iterator[Output]:
        return self.matrix.map_blocks(partial(_on_rescaled, function, self.factors))


def _on_rescaled(function: Callable[[Any, int], Output], factors: Floats, block: Block, first: int) -> Output:
    """Call `function` on the rescaled block. Unlike a closure, this can be sent to a worker."""
    return function(RescaledBlock(block, factors[first : first + block.n_variants]), first)


def rescaled(matrix: Matrix, factors: Floats | None) -> Matrix:
    return matrix if factors is None else RescaledMatrix(matrix, factors)
