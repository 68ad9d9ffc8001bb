"""Standardised genotypes that stay 2-bit packed."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replasso_gwas.arrays import Bools, Bytes, Floats, Ints
from replasso_gwas.genotypes.kernels import packed as kernels
from replasso_gwas.genotypes.kernels import pairs as pair_kernels
from replasso_gwas.genotypes.kernels.tiles import LEVELS_PER_ALLELE, LONGEST_WORD, TILE_ROWS, word_for
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.runtime.threads import share_range

# With fewer samples, products are exact even where rough ones would do.
_FEW_SAMPLES = 128


def _byte_tables(called: list[float]) -> Floats:
    """Tabulate, as (2, 256, 4), each byte's four called values, and which of the four are missing."""
    codes = (np.arange(256)[:, None] >> np.array([0, 2, 4, 6])) & 3
    return np.stack([np.array(called, float)[codes], codes == 1], out=_aligned((2, 256, 4)))


def _aligned(shape: tuple[int, ...], kind: Any = np.float64) -> Any:
    """Return an empty array that starts on a cache line. Vector loads that straddle two lines cost double."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.empty(size + 64, np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + size].view(kind).reshape(shape)


_CALLS = np.array([2, np.nan, 1, 0])
_COUNTS = _byte_tables([2, 0, 1, 0])
_SQUARED_COUNTS = _byte_tables([4, 0, 1, 0])


def pack_counts(counts: NDArray[np.int8]) -> Bytes:
    """Pack (variants, samples) counts of A1 into the rows of a .bed. Negative is missing."""
    if counts.shape[1] % 4:  # Two copies is code 0, which is what the format pads with.
        counts = np.pad(counts, ((0, 0), (0, -counts.shape[1] % 4)), constant_values=2)
    out = np.empty((len(counts), counts.shape[1] // 4), np.uint8)
    kernels.pack(np.ascontiguousarray(counts), out)
    return out


class PackedBlock:
    """A `Block` over `data[rows]`, for the samples at ascending positions `samples`. Nothing is copied."""

    def __init__(self, data: Bytes, rows: Ints, samples: Ints, moments: Moments | None = None) -> None:
        if data.shape[1] < LONGEST_WORD:
            short, data = data[rows], np.zeros((len(rows), LONGEST_WORD), np.uint8)
            data[:, : short.shape[1]], rows = short, np.arange(len(rows))
        self._data, self._rows, self._samples = data, rows, samples
        self.n_samples, self.n_variants = len(samples), len(rows)
        self._n_slots = 4 * data.shape[1]
        # Samples are usually the leading slots, and a slice is far cheaper than an index.
        self._is_compact = samples[-1] == len(samples) - 1
        self._slots: slice | Ints = slice(len(samples)) if self._is_compact else samples
        self.moments = moments or Moments.from_counts(self.genotype_counts(), self.n_samples)

    @classmethod
    def from_counts(cls, counts: NDArray[np.int8], moments: Moments | None = None) -> "PackedBlock":
        """Make a block from (variants, samples) counts of the effect allele. Negative is missing."""
        n_variants, n_samples = counts.shape
        return cls(pack_counts(counts), np.arange(n_variants), np.arange(n_samples), moments)

    @classmethod
    def join(cls, blocks: Sequence["PackedBlock"]) -> "PackedBlock":
        """Join blocks into a copy that owns its rows, and holds the blocks' own samples alone."""
        data = np.concatenate([block._compact_rows() for block in blocks])
        moments = Moments.join([block.moments for block in blocks])
        return cls(data, np.arange(len(data)), np.arange(blocks[0].n_samples), moments)

    @cached_property
    def lengths(self) -> Floats:
        return (self.moments.sd > 0).astype(float)

    @cached_property
    def _scale(self) -> Floats:
        return self.moments.scale

    def genotype_counts(self) -> Ints:
        """Count the samples with 0, 1 and 2 copies of the effect allele, as (variants, 3)."""
        used = np.zeros((self._n_slots, 2), np.uint8)
        used[self._slots, 0] = 1
        mask = np.packbits(used.ravel(), bitorder="little")
        codes = np.empty((self.n_variants, 3), np.int64)
        kernels.count_codes(self._data, self._rows, mask, codes)
        return np.column_stack([codes[:, 2], codes[:, 1], self.n_samples - codes.sum(axis=1)])

    def missing_by_sample(self) -> Ints:
        counts = np.zeros(self._n_slots, np.int64)
        kernels.count_missing_by_sample(self._data, self._rows, counts)
        return counts[self._slots]

    def calls(self, columns: Ints, samples: Ints) -> Floats:
        """Return the (columns, samples) counts of the effect allele, with NaN for missing."""
        slots = self._samples[samples]
        codes = self._data[self._rows[columns]].take(slots >> 2, axis=1) >> (2 * (slots & 3)).astype(np.uint8)
        return _CALLS.take(codes & 3)

    def decode_at(self, columns: Ints, samples: Ints) -> Floats:
        """Return the standardised genotypes of any samples, as (columns, samples)."""
        values = np.nan_to_num((_CALLS - self.moments.mean[columns, None]) * self._scale[columns, None])
        out = np.empty((len(columns), len(samples)))
        pair_kernels.look_up(self._data, self._rows[columns], values, self._samples[samples], out)
        return out

    def pair_products(self, first: Ints, second: Ints, weights: Floats) -> Floats:
        """Return each variant's weighted sum of products at some pairs of samples, to about seven digits."""
        out, slots = np.empty(self.n_variants), (self._samples[first], self._samples[second])
        pair_kernels.pair_products(
            self._data, self._rows, np.ascontiguousarray(self.moments.mean), *slots, weights, out
        )
        return out * self._scale**2

    def subset(self, keep: Bools) -> "PackedBlock":
        return PackedBlock(self._data, self._rows[keep], self._samples, self.moments[keep])

    def of_samples(self, positions: Ints, moments: Moments | None = None) -> "PackedBlock":
        """Return the block of some ascending samples. They are standardised afresh, unless by `moments`."""
        return PackedBlock(self._data, self._rows, self._samples[positions], moments)

    def blanked(self, variants: Bools, samples: Bools, moments: Moments | None) -> "PackedBlock":
        """Return a copy in which these samples have no call at these variants."""
        data = self._compact_rows()
        slots = np.packbits(np.repeat(samples, 2), bitorder="little")
        data[variants] = data[variants] & ~slots | slots & 0x55
        return PackedBlock(data, np.arange(len(data)), np.arange(self.n_samples), moments)

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        picked = slice(None) if columns is None else columns
        mean = self.moments.mean[picked]
        sums, totals = self._sums(vectors, self._rows[picked], mean, _COUNTS)
        return (sums - mean[:, None] * totals) * self._scale[picked, None]

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        mean = self.moments.mean
        squares, total = self._sums(weights, self._rows, mean**2, _SQUARED_COUNTS)
        return ((squares[:, 0] - mean**2 * total) * self._scale - 2 * mean * products) * self._scale

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        if self.n_samples < _FEW_SAMPLES:
            exact = self.products(vectors)
            return exact, np.outer(self.lengths, 1e-12 * np.linalg.norm(vectors.values, axis=1))
        integers, unit, totals, rounding, largest, norm = vectors.layout(("int16", self._n_slots), self._quantise)
        other_mean = 2 - self.moments.mean
        fill = np.rint(other_mean * LEVELS_PER_ALLELE)
        sums = self._by_rows(kernels.rough_products, self._rows, fill, _COUNTS, integers) * (unit / LEVELS_PER_ALLELE)
        # Two errors: the rounded vector (Cauchy-Schwarz), and the rounded mean that fills missing calls.
        missing = self.moments.missing[:, None]
        fill_error = np.abs(fill / LEVELS_PER_ALLELE - other_mean) * self._scale
        error = np.outer(self.lengths, np.sqrt(self.n_samples) * rounding)
        error += fill_error[:, None] * np.minimum(missing * largest, np.sqrt(missing) * norm)
        return (other_mean[:, None] * totals - sums) * self._scale[:, None], error

    def close_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        """Return rough products and their error bounds, with missing calls filled exactly. Only `vectors` round."""
        products, error = self.rough_products(vectors)
        if self.n_samples < _FEW_SAMPLES or not self.moments.missing.any():
            return products, error
        by_sample = vectors.layout(("by sample", self._n_slots), self._by_sample)
        sums, other_mean = np.empty((self.n_variants, by_sample.shape[1])), 2 - self.moments.mean
        kernels.sum_over_missing(self._data, self._rows, by_sample, sums)
        excess = np.rint(other_mean * LEVELS_PER_ALLELE) / LEVELS_PER_ALLELE - other_mean
        rounding = vectors.layout(("int16", self._n_slots), self._quantise)[3]
        # The correction is from the vectors in float32, which are no further from the rounded ones than twice this.
        in_gaps = 2 * np.abs(excess) * self._scale * np.sqrt(self.moments.missing)
        reach = self.lengths * np.sqrt(self.n_samples) + in_gaps
        return products + (excess * self._scale)[:, None] * sums[:, : len(rounding)], np.outer(reach, rounding)

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        rows, mean = self._rows[columns], self.moments.mean[columns]
        weights = coefficients * self._scale[columns]
        word, cost = word_for(integers=False), len(rows) * self._data.shape[1]
        n_words = -(-self._data.shape[1] // word.n_bytes)
        out = _aligned((n_words * 4 * word.n_bytes,))
        out[:] = -(weights @ mean)
        if word.planes == 1:

            def add_bytes(start: int, stop: int) -> None:
                kernels.combine(self._data, rows, mean, weights, _COUNTS, start, out[4 * start : 4 * stop])

            share_range(add_bytes, n_words, cost, multiple=64)
            return out[self._slots]
        values = np.column_stack([2 * weights, mean * weights, weights, np.zeros(len(rows))])
        share_range(lambda *words: kernels.combine_pairs(self._data, rows, values, *words, out), n_words, cost)
        out = out.reshape(n_words, word.planes, word.lanes).transpose(0, 2, 1).ravel()
        last = self._n_slots % (4 * word.n_bytes)
        out[self._n_slots - last : self._n_slots] = out[len(out) - last :]
        return out[self._slots]

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        slots = self._samples[samples]
        start, stop = slots[0] // 4, slots[-1] // 4 + 1
        out = np.empty((len(columns), 4 * (stop - start)))
        mean, scale = self.moments.mean[columns], self._scale[columns]
        kernels.decode(self._data, self._rows[columns], mean, scale, _COUNTS, start, out)
        if self._is_compact:
            return out[:, slots[0] % 4 :][:, : len(slots)]
        return out[:, slots - 4 * start]

    def _compact_rows(self) -> Bytes:
        n_bytes = (self.n_samples + 3) // 4
        if self._is_compact:
            return self._data[self._rows, :n_bytes]
        out = np.empty((self.n_variants, n_bytes), np.uint8)
        samples = np.ascontiguousarray(self._samples)
        share_range(
            lambda start, stop: kernels.repack(self._data, self._rows[start:stop], samples, out[start:stop]),
            self.n_variants,
            out.size,
        )
        return out

    def _sums(self, vectors: Vectors, rows: Ints, fill: Floats, tables: Floats) -> tuple[Floats, Floats]:
        laid_out, totals = vectors.layout(
            ("float64", self._n_slots), lambda values: (self._laid_out(values), values.sum(axis=1))
        )
        return self._by_rows(kernels.products, rows, fill, tables, laid_out), totals

    def _by_rows(self, kernel: Callable[..., None], rows: Ints, fill: Floats, tables: Floats, vectors: Any) -> Floats:
        out, word = np.zeros((len(rows), len(vectors))), word_for(vectors.dtype == np.int16)

        def work(start: int, stop: int) -> None:
            kernel(self._data, rows[start:stop], fill[start:stop], tables, vectors, word.n_bytes, out[start:stop])

        share_range(work, len(rows), len(rows) * self._data.shape[1], multiple=TILE_ROWS)
        return out

    def _laid_out(self, values: Any) -> Any:
        is_integer = values.dtype == np.int16
        word = word_for(is_integer)
        spread = np.zeros(
            (len(values), self._n_slots + -self._n_slots % (4 * word.n_bytes)), values.dtype if is_integer else float
        )
        spread[:, self._slots] = values
        # The last word overlaps the one before it, so zeros go in ahead of the leftover slots.
        if last := self._n_slots % (4 * word.n_bytes):
            spread[:, -last:] = spread[:, self._n_slots - last : self._n_slots]
            spread[:, self._n_slots - last : -last] = 0
        out = _aligned(spread.shape, spread.dtype)
        (kernels.lay_out_integers if is_integer else kernels.lay_out)(spread, word.planes, word.lanes, out)
        return out

    def _by_sample(self, values: Floats) -> Any:
        spread = _aligned((self._n_slots, len(values) + -len(values) % 8), np.float32)
        spread[:] = 0.0
        spread[self._slots, : len(values)] = values.T
        return spread

    def _quantise(self, values: Floats) -> tuple[Any, Floats, Floats, Floats, Floats, Floats]:
        integers, sums = np.empty(values.shape, np.int16), np.empty((5, len(values)))
        kernels.quantise(np.ascontiguousarray(values), integers, sums)
        (largest, unit, totals), (norm, error) = sums[:3], np.sqrt(sums[3:])
        return self._laid_out(integers), unit, totals, error + 1e-10 * norm, largest, norm
