"""Stretches of the genome around chosen variants, and their genotypes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Vectors
from replasso_gwas.genotypes.stored import BLOCK_BYTES, StoredMatrix
from replasso_gwas.runtime.threads import slices

_CHROMOSOME_BITS = 42
_SAMPLES_FOR_ROUGH_LD = 1024


def places_of(variants: pd.DataFrame) -> Ints:
    """Positions on one axis, on which chromosomes lie further apart than any window reaches."""
    places = variants["chrom"].cat.codes.to_numpy().astype(np.int64)
    places <<= _CHROMOSOME_BITS
    places += variants["pos"].to_numpy()
    return places


class Axis:
    """The variants in order of place. They nearly always are so already, and can be very many."""

    def __init__(self, places: Ints) -> None:
        self._order = None if (places[1:] >= places[:-1]).all() else np.argsort(places, kind="stable")
        self.ascending = self.ordered(places)

    def ordered(self, values: Ints) -> Ints:
        return values if self._order is None else values[self._order]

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


@dataclass(eq=False)
class WindowGenotypes:
    """Blocks stay in memory as far as `room` bytes allow. The others are read again for each pass."""

    matrix: StoredMatrix
    room: int

    def __post_init__(self) -> None:
        size = max(source.loaded_bytes(self.matrix.n_samples) for source in self.matrix.sources)
        self._parts = slices(self.matrix.n_variants, 1 + int(BLOCK_BYTES / size))
        self._most_held = int(self.room / (size * self._parts[0].stop))
        self._held: dict[int, Block] = {}

    def each_block(self, function: Callable[[Block], Floats]) -> Floats:
        return np.concatenate([function(block) for block in self._blocks()])

    def products(self, vectors: Vectors, rough: bool = False) -> Floats:
        """(variants, vectors). `rough` ones are good to about 1e-5 of a correlation, and several times faster."""
        return self.each_block(lambda block: block.rough_products(vectors)[0] if rough else block.products(vectors))

    def combine(self, coefficients: Floats) -> Floats:
        """(samples,)"""
        pairs = zip(self._blocks(), self._parts, strict=True)
        return np.sum([block.combine(np.arange(block.n_variants), coefficients[part]) for block, part in pairs], axis=0)

    def decode(self, variants: Ints, samples: slice = slice(None)) -> Floats:
        """For ascending `variants`."""
        edges = np.searchsorted(variants, [0, *(part.stop for part in self._parts)])
        pieces = []
        for number in np.flatnonzero(np.diff(edges)).tolist():
            some = variants[edges[number] : edges[number + 1]]
            if number < self._most_held:
                pieces.append(self._block(number).decode(some - self._parts[number].start, samples))
            else:
                pieces.append(self.matrix.take(some).decode(np.arange(len(some)), samples))
        return pieces[0] if len(pieces) == 1 else np.vstack(pieces)

    def gram(self, variants: Ints, roots: Floats | None = None) -> Floats:
        """The products among a few hundred ascending variants, with each sample multiplied by its root."""
        block, columns = self.matrix.take(variants), np.arange(len(variants))
        products = np.zeros((len(variants), len(variants)))
        for samples in slices(block.n_samples, 1024):
            values = block.decode(columns, samples)
            if roots is not None:
                values *= roots[samples]
            products += values @ values.T
        return products

    def rough_correlations(self, window: slice) -> Any:
        """From the first samples alone."""
        values = self.decode(np.arange(self.matrix.n_variants)[window], slice(_SAMPLES_FOR_ROUGH_LD)).astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        values /= np.sqrt(np.einsum("ji,ji->j", values, values))[:, None] + 1e-3
        return values @ values.T

    def _blocks(self) -> Iterator[Block]:
        return map(self._block, range(len(self._parts)))

    def _block(self, number: int) -> Block:
        part = self._parts[number]
        block = self._held.get(number) or self.matrix.take(np.arange(part.start, part.stop))
        if number < self._most_held:
            self._held[number] = block
        return block
