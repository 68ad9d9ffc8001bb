"""The pairs in LD that --theta-ld penalises."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.windows import Axis, chromosome_of, places_of
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.ld import Panel, ld_of
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.penalty import LEAST_R2

REACH, NEAREST = 1_000_000, 200  # A neighbour is within this many bases, or among this many variants on its side.
_AT_ONCE = 256
_REMEMBERED = 2048  # Entries. A path asks again when it verifies a batch of knots, or rolls back.


def are_neighbours(ascending: Ints, first: Ints, second: Ints) -> Bools:
    """Whether pairs of variants are near enough to be penalised, by their ranks among the `ascending` places."""
    is_near = (np.abs(ascending[second] - ascending[first]) <= REACH) | (np.abs(second - first) <= NEAREST)
    return is_near & (chromosome_of(ascending[first]) == chromosome_of(ascending[second]))


class LdNeighbours:
    """The solver's `Neighbours`, by the plain correlations in `matrix`. `variants` has its chrom and pos."""

    def __init__(self, matrix: Panel, variants: pd.DataFrame) -> None:
        self._ld, self._axis = ld_of(matrix), Axis(places_of(variants))
        self._remembered = lru_cache(_REMEMBERED)(self._find)

    def __call__(self, column: int) -> tuple[Ints, Floats]:
        return self._remembered(column)

    def _find(self, column: int) -> tuple[Ints, Floats]:
        near = _neighbours_of(self._axis, self._axis.rank_of(column), self._axis.rank_of(column))
        found, r = self._ld.select(near).partners(int(np.searchsorted(near, column)), LEAST_R2)
        return near[found], r**2


class NeighbourTable:
    """The same `Neighbours`, found for all variants at once. That is far quicker where most will enter, many times."""

    def __init__(self, panel: StoredMatrix, axis: Axis) -> None:
        def of_some(ranks: slice) -> tuple[Ints, Any, Any]:
            near = _neighbours_of(axis, ranks.start, ranks.stop - 1)
            own = np.arange(ranks.start, ranks.stop)[:, None]
            values, near_ranks = panel.take(near).decode(np.arange(len(near))), axis.rank_of(near)
            rows = np.argsort(near_ranks)[own[:, 0] - near_ranks.min()]
            r2 = np.square(values[rows] @ values.T / panel.n_samples).round(12)
            is_pair = (r2 >= LEAST_R2) & are_neighbours(axis.ascending, own, near_ranks)
            return is_pair.sum(axis=1), near[np.nonzero(is_pair)[1]].astype(np.int32), r2[is_pair].astype(np.float32)

        parts = zip(*parallel_map(of_some, slices(panel.n_variants, _AT_ONCE)), strict=True)
        counts, self._columns, self._r2 = map(np.concatenate, parts)
        self._axis, self._starts = axis, np.append(0, np.cumsum(counts))

    def __call__(self, column: int) -> tuple[Ints, Floats]:
        rank = self._axis.rank_of(column)
        own = slice(self._starts[rank], self._starts[rank + 1])
        return self._columns[own].astype(np.int64), self._r2[own].astype(float)


def _neighbours_of(axis: Axis, first: int, last: int) -> Ints:
    """The ascending columns from the first neighbour of the variant of rank `first` to the last one of `last`."""
    ascending = axis.ascending
    start, stop = np.searchsorted(ascending, [ascending[first] - REACH, ascending[last] + REACH + 1])
    before = np.arange(max(min(start, first - NEAREST), 0), first + 1)
    after = np.arange(last, min(max(stop, last + NEAREST + 1), len(ascending)))
    lowest = before[are_neighbours(ascending, np.array(first), before)][0]
    return axis.ranked(lowest, after[are_neighbours(ascending, np.array(last), after)][-1] + 1)
