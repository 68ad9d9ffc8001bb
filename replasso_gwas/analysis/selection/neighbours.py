"""The pairs in LD that --theta-ld penalises."""

from functools import lru_cache

import numpy as np
import pandas as pd

from replasso_gwas.analysis.windows import Axis, chromosome_of, places_of
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.ld import Panel, ld_of
from replasso_gwas.solver.penalty import LEAST_R2

REACH, NEAREST = 1_000_000, 200  # A neighbour is within this many bases, or among this many variants on its side.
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
        ascending, rank = self._axis.ascending, self._axis.rank_of(column)
        start, stop = np.searchsorted(ascending, ascending[rank] + np.array([-REACH, REACH + 1]))
        ranks = np.arange(max(min(start, rank - NEAREST), 0), min(max(stop, rank + NEAREST + 1), len(ascending)))
        ranks = ranks[are_neighbours(ascending, np.array(rank), ranks)]
        near = self._axis.ranked(ranks[0], ranks[-1] + 1)
        found, r = self._ld.select(near).partners(int(np.searchsorted(near, column)), LEAST_R2)
        return near[found], r**2
