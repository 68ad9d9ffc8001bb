"""The genotypes of one stretch of the genome, for many passes over them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.stored import BLOCK_BYTES
from replasso_gwas.genotypes.matrix import Block, Selectable, Vectors
from replasso_gwas.runtime.threads import slices, stream_map

_WORTH_THREADS = 500  # Variants whose products are taken at once.
_SAMPLES_FOR_ROUGH_LD = 1024  # They give a strong correlation to about 0.02.


@dataclass(eq=False)
class WindowGenotypes:
    """Genotypes whose blocks stay in memory as far as `room` bytes allow. The rest are read again for each pass."""

    matrix: Selectable
    room: int

    def __post_init__(self) -> None:
        each = self.matrix.variant_bytes
        self._size = min(1 + int(BLOCK_BYTES / each), max(self.matrix.n_variants, 1))
        self._most_held = int(self.room / (each * self._size))
        self._held: dict[int, Block] = {}

    def select(self, variants: Ints) -> Self:
        return type(self)(self.matrix.select(variants), self.room)

    def each_block(self, function: Callable[[Any], Any]) -> Floats:
        return np.concatenate([function(block) for block, _ in self._blocks()])

    def products(self, vectors: Vectors, rough: bool = False) -> Floats:
        """Return X' v as (variants, vectors). `rough` is good to 1e-5 of a correlation, and several times faster."""
        return self.each_block(lambda block: block.rough_products(vectors)[0] if rough else block.products(vectors))

    def combine(self, coefficients: Floats) -> Floats:
        """Return X @ coefficients, with a value for each sample."""
        sums = [block.combine(np.arange(block.n_variants), coefficients[part]) for block, part in self._blocks()]
        return np.sum(sums, axis=0)

    def decode(self, variants: Ints, samples: slice = slice(None)) -> Floats:
        """Return the standardised genotypes of ascending `variants`, as (variants, samples)."""
        return self._of_some(variants, lambda block, columns: block.decode(columns, samples))

    def calls(self, variants: Ints, samples: Ints) -> Floats:
        """Return the allele counts of ascending `variants`, with NaN for missing. It needs a stored matrix."""
        return self._of_some(variants, lambda block, columns: block.calls(columns, samples))

    def gram(self, variants: Ints, roots: Floats | None = None) -> Floats:
        """Return the products among a few hundred ascending variants, with each sample multiplied by its root."""
        block, columns = self.matrix.take(variants), np.arange(len(variants))

        def of_some(samples: slice) -> Floats:
            values = block.decode(columns, samples)
            if roots is not None:
                values *= roots[samples]
            return values @ values.T

        products, parts = np.zeros((len(variants), len(variants))), slices(block.n_samples, 1024)
        for part in (stream_map if len(variants) > _WORTH_THREADS else map)(of_some, parts):
            products += part
        return products

    def rough_correlations(self, window: slice | Ints) -> Any:
        """Estimate the correlations among ascending variants from the first samples alone."""
        values = self.decode(np.arange(self.matrix.n_variants)[window], slice(_SAMPLES_FOR_ROUGH_LD)).astype(np.float32)
        values -= values.mean(axis=1, keepdims=True)
        values /= np.sqrt(np.einsum("ji,ji->j", values, values))[:, None] + 1e-3
        return values @ values.T

    def _of_some(self, variants: Ints, function: Callable[[Any, Ints], Floats]) -> Floats:
        numbers, pieces = variants // self._size, []
        for number in np.unique(numbers).tolist():
            some = variants[numbers == number]
            if number < self._most_held:
                pieces.append(function(self._block(number), some % self._size))
            else:
                pieces.append(function(self.matrix.take(some), np.arange(len(some))))
        return pieces[0] if len(pieces) == 1 else np.vstack(pieces)

    def _blocks(self) -> Iterator[tuple[Block, slice]]:
        return ((self._block(number), part) for number, part in enumerate(slices(self.matrix.n_variants, self._size)))

    def _block(self, number: int) -> Block:
        start, stop = number * self._size, min((number + 1) * self._size, self.matrix.n_variants)
        block = self._held.get(number) or self.matrix.take(np.arange(start, stop))
        if number < self._most_held:
            self._held[number] = block
        return block
