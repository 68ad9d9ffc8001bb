"""Stretches of the genome around chosen variants."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Ints

_CHROMOSOME_BITS = 42  # Room for any position, and any window around it.


def places_of(variants: pd.DataFrame) -> Ints:
    """Positions on one axis, on which chromosomes lie further apart than any window reaches."""
    places = variants["chrom"].cat.codes.to_numpy().astype(np.int64)
    places <<= _CHROMOSOME_BITS
    places += variants["pos"].to_numpy()
    return places


def chromosome_of(places: Ints) -> Ints:
    return places >> _CHROMOSOME_BITS


class Axis:
    """The variants in order of place. They nearly always are so already, and can be very many."""

    def __init__(self, places: Ints) -> None:
        self._order = None if (places[1:] >= places[:-1]).all() else np.argsort(places, kind="stable")
        self.ascending = self.ordered(places)

    def ordered(self, values: Ints) -> Ints:
        return values if self._order is None else values[self._order]

    def rank_of(self, columns: Any) -> Any:
        return columns if self._order is None else self._ranks[columns]

    @cached_property
    def _ranks(self) -> Ints:
        assert self._order is not None
        return np.argsort(self._order)

    def ranked(self, start: int, stop: int) -> Ints:
        """The ascending columns of this stretch of the order."""
        return np.arange(start, stop) if self._order is None else np.sort(self._order[start:stop])

    def between(self, first: int, last: int) -> Ints:
        return self.ranked(*np.searchsorted(self.ascending, [first, last + 1]))


def merged_windows(places: Ints, seeds: Ints, flank: int) -> list[Ints]:
    """The ascending columns of each window, after those that overlap are merged."""
    if not len(seeds):
        return []
    centres = np.sort(places[seeds])
    breaks = np.flatnonzero(np.diff(centres) > 2 * flank)
    starts, ends = centres[np.append(0, breaks + 1)] - flank, centres[np.append(breaks, -1)] + flank
    axis = Axis(places)
    return [axis.between(start, end) for start, end in zip(starts, ends, strict=True)]
