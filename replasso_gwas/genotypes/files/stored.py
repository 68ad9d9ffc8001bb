"""A matrix over genotype files, visited a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.genotypes.blocks.split import SplitBlock
from replasso_gwas.genotypes.files.sources import BedSource, GenotypeBlock, Source
from replasso_gwas.genotypes.matrix import Output
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.runtime.watched import WatchedFile, unchanged

BLOCK_BYTES = 2**24
# With few samples, a block's per-variant results outweigh its genotypes.
_MOST_VARIANTS_IN_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """The standardised genotypes of some `samples` and `rows`, both ascending.

    Rows count on through the `sources`, which share their samples. Without `moments`, each block
    works out its own as it is loaded. Nothing is handed out that was read from a file after it changed.
    """

    sources: tuple[Source, ...]
    samples: Ints
    rows: Ints
    moments: Moments | None = None

    @property
    def n_samples(self) -> int:
        return len(self.samples)

    @property
    def n_variants(self) -> int:
        return len(self.rows)

    @property
    def files(self) -> list[WatchedFile]:
        return [source.file for source in self.sources]

    @property
    def variant_bytes(self) -> float:
        """The bytes that one variant takes in a block."""
        return max(source.loaded_bytes(self.n_samples) for source in self.sources)

    def select(self, columns: Any) -> "StoredMatrix":
        return replace(self, rows=self.rows[columns], moments=self.moments and self.moments[columns])

    def with_samples(self, positions: Any, moments: Moments | None = None) -> "StoredMatrix":
        """Keep a subset of the samples, to be standardised afresh. Their `moments` may be known already."""
        return replace(self, samples=self.samples[positions], moments=moments)

    def with_mapping(self, stay_mapped: bool) -> "StoredMatrix":
        """Return a copy whose .bed files stay mapped between blocks, or do not."""
        sources = (replace(s, stay_mapped=stay_mapped) if isinstance(s, BedSource) else s for s in self.sources)
        return replace(self, sources=tuple(sources))

    def take(self, columns: Ints) -> GenotypeBlock:
        chosen = self.select(columns)
        spans = chosen._spans() or [(0, slice(0, 0))]
        with unchanged({self.sources[source].file for source, _ in spans}):
            blocks: list[Any] = [chosen._load(*span) for span in spans]
            return type(blocks[0]).join(blocks)

    def view(self, columns: Ints, room: int) -> SplitBlock:
        chosen, held = self.select(columns), []
        if chosen.moments is None and len(columns):
            chosen = replace(chosen, moments=chosen.count_moments())
        spans = chosen._spans()
        with unchanged(self.files):
            for source, part in spans:
                block: Any = None
                if self.sources[source].is_mapped:
                    block = chosen._load(source, part)
                elif (room := room - int((part.stop - part.start) * self.variant_bytes)) >= 0:
                    block = type(block := chosen._load(source, part)).join([block])
                held.append(block)

        def load(number: int, places: Ints) -> GenotypeBlock:
            source, part = spans[number]
            return chosen.select(part.start + places)._load(source, slice(None))

        return SplitBlock(self.n_samples, [part for _, part in spans], held, load, partial(unchanged, self.files))

    def map_blocks(self, function: Callable[[Any, int], Output]) -> Iterator[Output]:
        def visit(span: tuple[int, slice]) -> Output:
            with unchanged([self.sources[span[0]].file]):
                return function(self._load(*span), span[1].start)

        return parallel_map(visit, self._spans())

    def count_moments(self) -> Moments:
        return Moments.join(list(self.map_blocks(lambda block, _: block.moments)))

    def _first_rows(self) -> Ints:
        return np.cumsum([0, *(source.n_variants for source in self.sources)])

    def _spans(self) -> list[tuple[int, slice]]:
        """List each block's source and columns."""
        spans = []
        for number, (start, stop) in enumerate(pairwise(np.searchsorted(self.rows, self._first_rows()))):
            source = self.sources[number]
            size = min(_MOST_VARIANTS_IN_BLOCK, 1 + int(BLOCK_BYTES / source.loaded_bytes(source.n_samples)))
            spans += [(number, slice(start + s.start, start + s.stop)) for s in slices(stop - start, size)]
        return spans

    def _load(self, source: int, columns: slice) -> GenotypeBlock:
        rows = self.rows[columns] - self._first_rows()[source]
        return self.sources[source].load(rows, self.samples, self.moments and self.moments[columns])
