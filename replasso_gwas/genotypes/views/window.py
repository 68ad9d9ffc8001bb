"""The genotypes of one stretch of the genome, for many passes over them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.stored import BLOCK_BYTES
from replasso_gwas.genotypes.matrix import Block, Selectable, Vectors
from replasso_gwas.runtime.threads import slices

_SAMPLES_FOR_ROUGH_LD = 1024  # They give a strong correlation to about 0.02.


@dataclass(eq=False)
class WindowGenotypes:
    """Blocks stay in memory as far as `room` bytes allow. The others are read again for each pass."""

    matrix: Selectable
    room: int

    def __post_init__(self) -> None:
        size = self.matrix.variant_bytes
        self._parts = slices(self.matrix.n_variants, 1 + int(BLOCK_BYTES / size))
        self._most_held = int(self.room / (size * self._parts[0].stop))
        self._held: dict[int, Block] = {}

    def select(self, variants: Ints) -> "WindowGenotypes":
        return WindowGenotypes(self.matrix.select(variants), self.room)

    def each_block(self, function: Callable[[Block], Floats]) -> Floats:
        return np.concatenate([function(block) for block in self._blocks()])

    def products(self, vectors: Vectors, rough: bool = False) -> Floats:
        """(variants, vectors). `rough` ones are good to about 1e-5 of a correlation, and several times faster."""
        return self.each_block(lambda block: block.rough_products(vectors)[0] if rough else block.products(vectors))

    def correlations(self, variants: Ints) -> Floats:
        """(variants, all), for ascending `variants`."""
        return np.ascontiguousarray(self.products(Vectors(self.decode(variants))).T) / self.matrix.n_samples

    def combine(self, coefficients: Floats) -> Floats:
        """(samples,)"""
        pairs = zip(self._blocks(), self._parts, strict=True)
        return np.sum([block.combine(np.arange(block.n_variants), coefficients[part]) for block, part in pairs], axis=0)

    def decode(self, variants: Ints, samples: slice = slice(None)) -> Floats:
        """For ascending `variants`."""
        return self._of_some(variants, lambda block, columns: block.decode(columns, samples))

    def calls(self, variants: Ints, samples: Ints) -> Floats:
        """The allele counts of ascending `variants`, with NaN for missing. The matrix must be a stored one."""
        return self._of_some(variants, lambda block, columns: block.calls(columns, samples))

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

    def rough_correlations(self, window: slice | Ints) -> Any:
        """From the first samples alone, for ascending variants."""
        values = self.decode(np.arange(self.matrix.n_variants)[window], slice(_SAMPLES_FOR_ROUGH_LD)).astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        values /= np.sqrt(np.einsum("ji,ji->j", values, values))[:, None] + 1e-3
        return values @ values.T

    def _of_some(self, variants: Ints, function: Callable[[Any, Ints], Floats]) -> Floats:
        edges = np.searchsorted(variants, [0, *(part.stop for part in self._parts)])
        pieces = []
        for number in np.flatnonzero(np.diff(edges)).tolist():
            some = variants[edges[number] : edges[number + 1]]
            if number < self._most_held:
                pieces.append(function(self._block(number), some - self._parts[number].start))
            else:
                pieces.append(function(self.matrix.take(some), np.arange(len(some))))
        return pieces[0] if len(pieces) == 1 else np.vstack(pieces)

    def _blocks(self) -> Iterator[Block]:
        return map(self._block, range(len(self._parts)))

    def _block(self, number: int) -> Block:
        part = self._parts[number]
        block = self._held.get(number) or self.matrix.take(np.arange(part.start, part.stop))
        if number < self._most_held:
            self._held[number] = block
        return block
