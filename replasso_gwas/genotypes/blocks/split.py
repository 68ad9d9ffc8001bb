"""Many columns as one block, without a copy of them all."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Vectors


@dataclass(eq=False)
class SplitBlock:
    """A `Block` in consecutive `parts`. Those that are not `held` are loaded for each use, which changes no result.

    `load` takes a part's number and some of its columns. Parts may be views of files, so each use is inside a `guard`.
    """

    n_samples: int
    parts: list[slice]
    held: list[Block | None]
    load: Callable[[int, Ints], Block]
    guard: Callable[[], AbstractContextManager[None]]

    @property
    def n_variants(self) -> int:
        return self.parts[-1].stop if self.parts else 0

    @property
    def lengths(self) -> Floats:
        return np.concatenate(self._each(None, lambda block, *_: block.lengths))

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        return np.concatenate(self._each(columns, lambda block, own, _: block.products(vectors, own)))

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        products, errors = zip(*self._each(None, lambda block, *_: block.rough_products(vectors)), strict=True)
        return np.concatenate(products), np.concatenate(errors)

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        return np.concatenate(self._each(None, lambda block, _, some: block.weighted_squares(weights, products[some])))

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        total = np.zeros(self.n_samples)
        self._each(columns, lambda block, own, some: np.add(total, block.combine(own, coefficients[some]), out=total))
        return total

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        return _joined(self._each(columns, lambda block, own, _: block.decode(own, samples)))

    def decode_at(self, columns: Ints, samples: Ints) -> Floats:
        return _joined(self._each(columns, lambda block, own, _: block.decode_at(own, samples)))

    def _each(self, columns: Ints | None, function: Callable[[Any, Ints, slice], Any]) -> list[Any]:
        """Call `function` with each part that has some of the ascending `columns`, their places in it, and in them."""
        columns = np.arange(self.n_variants) if columns is None else columns
        edges, outputs = np.searchsorted(columns, [0, *(part.stop for part in self.parts)]), []
        with self.guard():
            for number in np.flatnonzero(np.diff(edges)).tolist():
                some = slice(edges[number], edges[number + 1])
                block, own = self.held[number], columns[some] - self.parts[number].start
                if block is None:
                    block, own = self.load(number, own), np.arange(len(own))
                outputs.append(function(block, own, some))
        return outputs


def _joined(pieces: list[Floats]) -> Floats:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
