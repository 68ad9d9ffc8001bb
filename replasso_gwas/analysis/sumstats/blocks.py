"""The genome in blocks of LD, and what a panel's people say of correlations within them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from replasso_gwas.analysis.windows import Axis, chromosome_of
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.grid.local_ld import LocalLd

_SMALLEST_BLOCK, _LARGEST_BLOCK = 100, 300
BYTES_PER_VARIANT = 4 * _LARGEST_BLOCK + 250  # Its LD, and the arrays of one path.
_REACH = 100  # In variants: the LD that a cut is judged by.
_SAMPLES_FOR_CUTS = 500
_CHANCE_CHI2 = 10.0  # An r-squared of less than this over the number of people is taken for chance.
_BLOCKS_IN_STRETCH = 10


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block b has the ascending `columns[edges[b]:edges[b + 1]]`. The blocks are in order of position."""

    columns: Ints
    edges: Ints

    @classmethod
    def cut(cls, panel: StoredMatrix, axis: Axis) -> "Blocks":
        """Cut each chromosome where the least LD crosses."""
        people = evenly(panel, _SAMPLES_FOR_CUTS)
        ends = np.flatnonzero(np.diff(chromosome_of(axis.ascending), prepend=-1, append=-1)).tolist()
        edges = np.concatenate([[0], *parallel_map(lambda span: _cuts(people, axis, *span), pairwise(ends))])
        return cls(np.concatenate([axis.ranked(*block) for block in pairwise(edges.tolist())]), edges)

    def ld(self, panel: StoredMatrix, scales: Floats) -> LocalLd:
        """The panel's correlations within each block, with each variant multiplied by its scale."""

        def correlations(block: slice) -> Any:
            own = scales[self.columns[block]].astype(np.float32)
            return _correlations(panel, self.columns[block]) * own * own[:, None]

        return LocalLd(self.columns, self.edges, correlations)

    def stretches(self) -> list[Ints]:
        """The ascending columns of several blocks at a time."""
        parts = slices(len(self.edges) - 1, _BLOCKS_IN_STRETCH)
        return [np.sort(self.columns[self.edges[part.start] : self.edges[part.stop]]) for part in parts]

    def noise(self, panel: StoredMatrix, weights: Floats, rng: np.random.Generator) -> Floats:
        """A draw with the covariance of the panel's LD, as a mixture of independent draws with these `weights`.

        Each is the genotypes' product with a random trait. That trait turns into a new one over each block, so that
        LD across a cut is kept, and chance correlations fade.
        """
        out, n = np.empty(len(self.columns)), panel.n_samples
        before = weights @ rng.normal(size=(len(weights), n))
        for start, stop in pairwise(self.edges.tolist()):
            columns, after = self.columns[start:stop], weights @ rng.normal(size=(len(weights), n))
            block, angle = panel.take(columns), np.pi / 2 * (np.arange(len(columns)) + 0.5) / len(columns)
            first, second = block.products(Vectors(np.array([before, after]))).T / np.sqrt(n)
            # A variant that these people do not have is in LD with none.
            alone = weights @ rng.normal(size=(len(weights), len(columns)))
            out[columns] = np.where(block.lengths > 0, first * np.cos(angle) + second * np.sin(angle), alone)
            before = after
        return out


def evenly(panel: StoredMatrix, most: int) -> StoredMatrix:
    """At most this many of the panel's people, from all through its file."""
    return panel.with_samples(slice(None, None, -(-panel.n_samples // most)))


def _correlations(panel: StoredMatrix, columns: Ints) -> Any:
    values = panel.take(columns).decode(np.arange(len(columns))).astype(np.float32)
    products = values @ values.T
    products /= panel.n_samples
    np.fill_diagonal(products, 1)
    return products


def _cuts(panel: StoredMatrix, axis: Axis, start: int, stop: int) -> Ints:
    """The ends of the blocks between two ranks."""
    cuts = []
    while stop - start > _LARGEST_BLOCK:
        first, last = start + _SMALLEST_BLOCK - _REACH, min(start + _LARGEST_BLOCK + _REACH, stop)
        columns = axis.ranked(first, last)
        r2, order = np.square(_correlations(panel, columns)), np.argsort(axis.rank_of(columns))
        r2 = np.where(r2 > _CHANCE_CHI2 / panel.n_samples, r2, 0)[np.ix_(order, order)]
        near = np.triu(np.tril(r2, _REACH), 1)
        crossing = np.cumsum(near.sum(axis=1, dtype=float) - near.sum(axis=0, dtype=float))
        lowest, highest = start + _SMALLEST_BLOCK, min(start + _LARGEST_BLOCK, stop - _SMALLEST_BLOCK // 2)
        cuts.append(start := lowest + int(crossing[lowest - first - 1 : highest - first].argmin()))
    return np.array([*cuts, stop])
