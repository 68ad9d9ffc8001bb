"""The loci of the path: windows around some variants, widened to whole genes and merged where they overlap."""

import numpy as np

from replasso_gwas.analysis.selection.neighbours import are_neighbours
from replasso_gwas.analysis.windows import Axis
from replasso_gwas.arrays import Ints
from replasso_gwas.solver.penalty import UNGROUPED


class GeneWindows:
    def __init__(self, places: Ints, groups: Ints, flank: int, has_pairs: bool) -> None:
        """If the penalty `has_pairs`, windows that hold a pair of neighbours are merged too."""
        self._places, self._flank, self._has_pairs = places, flank, has_pairs
        self._axis = Axis(places)
        groups = self._axis.ordered(groups)
        ranks, last = np.arange(len(places), dtype=np.int32), np.zeros(groups.max() + 2, np.int32)
        last[groups] = ranks
        reach = np.maximum.accumulate(np.where(groups == UNGROUPED, ranks, last[groups]))
        # Where in that order a cut would split no gene.
        self._cuts = np.append(0, np.flatnonzero(reach == ranks) + 1)

    def around(self, columns: Ints) -> list[Ints]:
        """The ascending columns of each locus."""
        if not len(seeds := np.sort(self._places[columns])):
            return []
        first = np.searchsorted(self._axis.ascending, seeds - self._flank)
        beyond = np.searchsorted(self._axis.ascending, seeds + self._flank, "right")
        starts = self._cuts[np.searchsorted(self._cuts, first, "right") - 1]
        stops = self._cuts[np.searchsorted(self._cuts, beyond)]
        are_apart = (starts[1:] >= stops[:-1]) & (np.diff(seeds) > 2 * self._flank)
        if self._has_pairs:
            are_apart &= ~are_neighbours(self._axis.ascending, stops[:-1] - 1, starts[1:])
        breaks = np.flatnonzero(are_apart)
        spans = zip(starts[np.append(0, breaks + 1)], stops[np.append(breaks, -1)], strict=True)
        return [self._axis.ranked(start, stop) for start, stop in spans]
