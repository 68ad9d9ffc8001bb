"""R, the correlations of a locus's z-scores. It is asked for in pieces, so it never has to exist whole."""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy.linalg.lapack import dpotrf

from replasso_gwas.arrays import Floats, Ints

CACHE_BYTES = 2**25  # For rows of R: all of a locus of 2,000 variants.
_ROUNDED = 1e-4  # A negative eigenvalue this small is that of float32.
_GROSS = 0.5  # One this large is no slip of rounding or of missing calls.


@runtime_checkable
class Correlations(Protocol):
    def rows(self, variants: Ints) -> Floats:
        """R[variants, :]."""

    def among(self, variants: Ints) -> Floats:
        """R[variants, variants], for a few hundred ascending variants."""

    def roughly(self, window: slice) -> Floats:
        """R[window, window], only well enough to see which variants are in strong LD."""


def is_semidefinite(matrix: Floats) -> bool:
    """Raises a ValueError if the matrix is far from it."""
    if _is_definite(matrix, _ROUNDED):
        return True
    if not _is_definite(matrix, _GROSS):
        raise ValueError(
            f"R is far from positive semidefinite, with an eigenvalue below -{_GROSS}, so no genotypes could give it. "
            "Compute all of it from the same people, with no threshold or window."
        )
    return False


def _is_definite(matrix: Floats, added: float) -> bool:
    shifted = matrix.copy()
    shifted.flat[:: len(matrix) + 1] += added
    return not dpotrf(shifted.T, overwrite_a=True, clean=False)[1]


class DenseCorrelations:
    def __init__(self, matrix: Floats) -> None:
        self._matrix = matrix

    def rows(self, variants: Ints) -> Floats:
        return self._matrix[variants]

    def among(self, variants: Ints) -> Floats:
        return self._matrix[np.ix_(variants, variants)]

    def roughly(self, window: slice) -> Floats:
        return self._matrix[window, window]


class FactorCorrelations:
    """The cosines between the rows of a matrix (variants, k)."""

    def __init__(self, factor: Floats) -> None:
        self.unit_rows = factor / np.maximum(np.linalg.norm(factor, axis=1), 1e-150)[:, None]

    def rows(self, variants: Ints) -> Floats:
        return self.unit_rows[variants] @ self.unit_rows.T

    def among(self, variants: Ints) -> Floats:
        return (some := self.unit_rows[variants]) @ some.T

    def roughly(self, window: slice) -> Any:
        return (some := self.unit_rows[window].astype(np.float32)) @ some.T

    def restricted(self, variants: Ints) -> "FactorCorrelations":
        return FactorCorrelations(self.unit_rows[variants])


@dataclass(frozen=True, eq=False)
class Selected:
    """`Correlations` whose variant j is the `source`'s `variants[j]`. The source is asked in ascending order."""

    source: Any
    variants: Ints

    def rows(self, variants: Ints) -> Floats:
        ascending, places = np.unique(self.variants[variants], return_inverse=True)
        return self.source.rows(ascending)[np.ix_(places, self.variants)]

    def among(self, variants: Ints) -> Floats:
        ascending, places = np.unique(self.variants[variants], return_inverse=True)
        return self.source.among(ascending)[np.ix_(places, places)]

    def roughly(self, window: slice) -> Floats:
        ascending, places = np.unique(self.variants[window], return_inverse=True)
        return self.source.roughly(ascending)[np.ix_(places, places)]

    def restricted(self, variants: Ints) -> "Selected":
        ascending, places = np.unique(self.variants[variants], return_inverse=True)
        return Selected(restricted(self.source, ascending), places)


def restricted(source: Correlations, variants: Ints) -> Correlations:
    """Of some ascending variants alone. A source that has a method of this name then spares itself the others."""
    return source.restricted(variants) if hasattr(source, "restricted") else Selected(source, variants)


class RowCache:
    """Variant j's row is `values[places[j]]`, unless its place is -1. At least `least` rows fit together."""

    def __init__(self, source: Correlations, n_variants: int, least: int) -> None:
        self.source = source
        self.capacity = min(n_variants, max(least, CACHE_BYTES // (8 * n_variants)))
        self.values = np.empty((self.capacity, n_variants))
        self.places = np.full(n_variants, -1)
        self._owners, self._last_used = np.full(self.capacity, -1), np.zeros(self.capacity, np.int64)
        self._clock = 0

    def load(self, variants: Ints) -> None:
        """Makes room by dropping the rows that were asked for longest ago."""
        self._clock += 1
        places = self.places[variants]
        self._last_used[places[places >= 0]] = self._clock
        if (places < 0).any():
            missing = np.unique(variants[places < 0])
            free = np.argsort(self._last_used, kind="stable")[: len(missing)]
            evicted = self._owners[free]
            self.places[evicted[evicted >= 0]] = -1
            self.values[free] = self.source.rows(missing)
            self.places[missing], self._owners[free], self._last_used[free] = free, missing, self._clock

    def get(self, variants: Ints) -> Floats:
        self.load(variants)
        return self.values[self.places[variants]]
