"""Standardised dosages that stay at 16 bits each."""

from collections.abc import Sequence

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.kernels import dosages as kernels
from replasso_gwas.genotypes.kernels.dosages import MISSING, STEPS_PER_ALLELE, Dosages, Steps
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.runtime.threads import share_range

# PLINK 2's default: a dosage further than this from a whole number is no hard call.
_HARD_CALL_STEPS = int(0.1 * STEPS_PER_ALLELE)


def to_steps(dosages: Dosages) -> Steps:
    """Round dosages of 0 to 2 to 16-bit integers. NaN and PLINK's -9 are missing."""
    steps = np.empty(dosages.shape, np.uint16)
    kernels.round_to_steps(np.ascontiguousarray(dosages, np.float32).ravel(), steps.ravel())
    return steps


def _moments(steps: Steps) -> Moments:
    sums, n_samples = np.empty((len(steps), 3), np.int64), steps.shape[1]
    kernels.add_up(steps, sums)
    # In Python's integers, which cannot overflow, so that a constant variant has a variance of exactly zero.
    missing, total, squares = sums.T.astype(object)
    called = np.maximum(n_samples - missing, 1)
    variance = (called * squares - total * total) / (called * n_samples * STEPS_PER_ALLELE**2)
    mean = total / (called * STEPS_PER_ALLELE)
    return Moments(mean.astype(float), np.sqrt(variance.astype(float)), sums[:, 0].copy())


class DosageBlock:
    """A `Block` over `steps`, which is (variants, samples)."""

    def __init__(self, steps: Steps, moments: Moments | None = None) -> None:
        self._steps, self.moments = steps, moments or _moments(steps)
        self.n_variants, self.n_samples = steps.shape
        self.lengths = (self.moments.sd > 0).astype(float)
        self._mean, self._scale = self.moments.mean * STEPS_PER_ALLELE, self.moments.scale / STEPS_PER_ALLELE

    @classmethod
    def join(cls, blocks: Sequence["DosageBlock"]) -> "DosageBlock":
        """Join blocks into one that owns its rows."""
        if len(blocks) == 1 and blocks[0]._steps.flags.owndata:
            return blocks[0]
        return cls(np.concatenate([b._steps for b in blocks]), Moments.join([block.moments for block in blocks]))

    def genotype_counts(self) -> Ints:
        centres = range(0, 3 * STEPS_PER_ALLELE, STEPS_PER_ALLELE)
        ranges = ((max(centre - _HARD_CALL_STEPS, 0), centre + _HARD_CALL_STEPS) for centre in centres)
        return np.column_stack([((self._steps >= low) & (self._steps <= high)).sum(axis=1) for low, high in ranges])

    def missing_by_sample(self) -> Ints:
        return (self._steps == MISSING).sum(axis=0)

    def calls(self, columns: Ints, samples: Ints) -> Floats:
        """Return the (columns, samples) dosages of the effect allele, with NaN for missing."""
        steps = self._steps[columns].take(samples, axis=1)
        return np.where(steps == MISSING, np.nan, steps / STEPS_PER_ALLELE)

    def decode_at(self, columns: Ints, samples: Ints) -> Floats:
        """Return the standardised dosages of any samples, as (columns, samples)."""
        mean, scale = self.moments.mean[columns, None], self.moments.scale[columns, None]
        return np.nan_to_num((self.calls(columns, samples) - mean) * scale)

    def blanked(self, variants: Bools, samples: Bools, moments: Moments | None) -> "DosageBlock":
        """Return a copy in which these samples have no call at these variants."""
        steps = self._steps.copy()
        steps[np.ix_(variants, samples)] = MISSING
        return DosageBlock(steps, moments)

    def of_samples(self, positions: Ints, moments: Moments | None = None) -> "DosageBlock":
        """Return the block of some ascending samples. They are standardised afresh, unless by `moments`."""
        return DosageBlock(self._steps.take(positions, axis=1), moments)

    def subset(self, keep: Bools) -> "DosageBlock":
        return self if keep.all() else DosageBlock(self._steps[keep], self.moments[keep])

    def products(self, vectors: Vectors, columns: Ints | None = None) -> Floats:
        rows = self._rows(slice(None) if columns is None else columns)
        values, mean = vectors.layout("rows", lambda values: np.ascontiguousarray(values, float)), self._mean[rows]
        out = np.zeros((len(rows) + len(rows) % 2, len(values) + -len(values) % 4))

        def work(start: int, stop: int) -> None:
            kernels.add_products(self._steps, rows[start:stop], mean[start:stop], values, out[start:])

        share_range(work, len(rows), len(rows) * self.n_samples // 2, multiple=2)
        return out[: len(rows), : len(values)] * self._scale[rows, None]

    def rough_products(self, vectors: Vectors) -> tuple[Floats, Floats]:
        norms = vectors.layout("norms", lambda values: np.linalg.norm(values, axis=1))
        rounding = self.n_samples * np.finfo(float).eps
        return self.products(vectors), rounding * np.outer(self.lengths * np.sqrt(self.n_samples), norms)

    close_products = rough_products

    def weighted_squares(self, weights: Vectors, products: Floats) -> Floats:
        out, values = np.empty(self.n_variants), np.ascontiguousarray(weights.values[0], float)
        kernels.weighted_squares(self._steps, self._rows(slice(None)), self._mean, values, out)
        return out * self._scale**2

    def combine(self, columns: Ints, coefficients: Floats) -> Floats:
        rows, out = self._rows(columns), np.zeros(self.n_samples)
        mean, factors = self._mean[rows], coefficients * self._scale[rows]

        def work(start: int, stop: int) -> None:
            kernels.add_multiples(self._steps, rows, mean, factors, start, out[start:stop])

        share_range(work, self.n_samples, len(rows) * self.n_samples // 2, multiple=256)
        return out

    def decode(self, columns: Ints, samples: slice = slice(None)) -> Floats:
        rows, chosen = self._rows(columns), range(self.n_samples)[samples]
        out = np.empty((len(rows), max(chosen.stop - chosen.start, 0)))
        kernels.decode(self._steps, rows, self._mean[rows], self._scale[rows], chosen.start, out)
        return out[:, :: chosen.step]

    def _rows(self, columns: Ints | slice) -> Ints:
        """Turn columns into checked row numbers, as kernels check no bounds."""
        return np.arange(self.n_variants)[columns]
