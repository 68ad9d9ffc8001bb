"""The interface between genotype storage and everything that computes with it."""

from collections.abc import Callable, Hashable, Iterator
from threading import Lock
from typing import Any, Protocol, TypeVar

import numpy as np

from replasso_gwas.arrays import Floats, Ints

Output = TypeVar("Output")


class Vectors:
    """Vectors over the samples, shape (k, n). Each layout that a kernel needs is built once for all blocks."""

    def __init__(self, values: Floats) -> None:
        self.values = np.atleast_2d(values)
        self._layouts: dict[Hashable, Any] = {}
        self._lock = Lock()

    def layout(self, key: Hashable, build: Callable[[Floats], Output]) -> Output:
        with self._lock:
            if key not in self._layouts:
                self._layouts[key] = build(self.values)
            return self._layouts[key]

    def __reduce__(self) -> tuple[type, tuple[Floats]]:
        return Vectors, (self.values,)


class Shaped(Protocol):
    @property
    def n_samples(self) -> int: ...

    @property
    def n_variants(self) -> int: ...


class Block(Shaped, Protocol):
    """Some columns X of the design, n samples by m variants, ready for arithmetic in this process."""

    @property
    def lengths(self) -> Floats:
        """Each column's root mean square, (m,)."""

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        """Return X' v for each vector, in float64: (m, k), or one row for each of `columns`."""

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        """Return X' v at low precision, and a guaranteed bound on each error. Both (m, k)."""

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        """Return sum_i w_i X_ij^2 for a single vector of weights, (m,). `products` is X' w, which saves a pass."""

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        """Return X[:, columns] @ coefficients, (n,)."""

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        """Return a new dense array of X[samples, columns], transposed: (columns, samples)."""


class Matrix(Shaped, Protocol):
    """A whole design, which may be far larger than memory."""

    def take(self, columns: Ints) -> Block:
        """Bring a few columns, given in ascending order, into this process."""

    def view(self, columns: Ints, room: int) -> Block:
        """Return any number of ascending columns for use in this process, keeping at most `room` bytes of them."""

    def map_blocks(self, function: Callable[[Any, int], Output]) -> Iterator[Output]:
        """Make one pass, calling `function(block, first_column)` on consecutive blocks, wherever they live."""


class Selectable(Shaped, Protocol):
    """A design from which a window of columns can be cut, and taken a block at a time."""

    @property
    def variant_bytes(self) -> float:
        """The bytes that one column takes in a block."""

    def select(self, columns: Any) -> "Selectable": ...

    def take(self, columns: Ints) -> Block: ...
