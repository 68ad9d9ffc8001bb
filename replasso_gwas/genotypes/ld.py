"""Correlations between variants, from a study's or a panel's genotypes, or from an LD matrix."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.ld_matrix import LdMatrix
from replasso_gwas.genotypes.files.stored import BLOCK_BYTES, StoredMatrix
from replasso_gwas.genotypes.matrix import Selectable, Vectors
from replasso_gwas.genotypes.views.window import WindowGenotypes
from replasso_gwas.runtime.threads import slices

Panel = StoredMatrix | LdMatrix

_LEAST_LEFT = 1e-3  # Of a variant's variance, after the covariates. Rough products cannot resolve less.


class LdSource(Protocol):
    """The correlation matrix R of some variants, computed or read in pieces. Lists of variants must be ascending."""

    deficit: float  # Minus the lowest eigenvalue that was seen in R, or 0 if R is positive semidefinite.

    def select(self, variants: Ints) -> "LdSource":
        """Return the LD of these variants alone, without reading anything."""

    def rows(self, variants: Ints) -> Floats:
        """Return R[variants, :] in float64."""

    def among(self, variants: Ints) -> Floats:
        """Return R[variants, variants], for up to a few hundred variants."""

    def between(self, some: Ints, others: Ints) -> Floats:
        """Return R[some, others], without reading any other variant."""

    def partners(self, variant: int, least_r2: float) -> tuple[Ints, Floats]:
        """Return the variants with at least this r-squared with one, itself included, and their r to 12 digits."""

    def roughly(self, window: slice | Ints) -> Any:
        """Return R[window, window], only well enough to see which variants are in strong LD."""

    def r2_given(self, covariates: Floats) -> Callable[[int], Floats]:
        """Return a function of i: variant i's approximate r-squared with each variant, adjusted for the covariates."""

    def call_rates(self) -> Floats:
        """Return each variant's call rate, divided by the highest among these variants."""

    def variant_bytes(self, n_rows: int) -> float:
        """Return the memory that each variant of a locus takes while `n_rows` rows of R are in use."""


def ld_of(matrix: Selectable | LdMatrix, room: int = 0) -> LdSource:
    """Return the LD of a matrix's variants. Up to `room` bytes of genotypes stay in memory between requests."""
    return _MatrixLd(matrix) if isinstance(matrix, LdMatrix) else _GenotypeLd(matrix, room)


def _at_least(variants: Ints, r: Floats, least_r2: float) -> tuple[Ints, Floats]:
    # Rounded, so that a discrete r-squared which is exactly at the threshold passes in every file format.
    passes = np.square(r).round(12) >= least_r2
    return variants[passes], r[passes].clip(-1, 1).round(12)


class _GenotypeLd(WindowGenotypes):
    deficit = 0.0
    roughly = WindowGenotypes.rough_correlations
    restricted = WindowGenotypes.select  # The sampler's name for it.

    def rows(self, variants: Ints) -> Floats:
        return np.ascontiguousarray(self.products(Vectors(self.decode(variants))).T) / self.matrix.n_samples

    def among(self, variants: Ints) -> Floats:
        return self.gram(variants) / self.matrix.n_samples

    def between(self, some: Ints, others: Ints) -> Floats:
        block, parts = self.matrix.take(some), [np.zeros((len(some), 0))]
        parts += [block.products(Vectors(self.decode(others[part]))) for part in slices(len(others), 8)]
        return np.hstack(parts) / block.n_samples

    def partners(self, variant: int, least_r2: float) -> tuple[Ints, Floats]:
        assert isinstance(self.matrix, StoredMatrix)
        block, n = self.matrix.view(np.arange(self.matrix.n_variants), BLOCK_BYTES), self.matrix.n_samples
        own = Vectors(block.decode(np.array([variant])))
        # Only those that a rough product cannot rule out need an exact one.
        rough, error = (part[:, 0] / n for part in block.rough_products(own))
        close = np.flatnonzero(np.abs(rough) + error + 1e-9 >= least_r2**0.5)
        return _at_least(close, block.products(own, close)[:, 0] / n, least_r2) if len(close) else (close, rough[:0])

    def r2_given(self, covariates: Floats) -> Callable[[int], Floats]:
        n = self.matrix.n_samples
        shared = self.products(Vectors(covariates), rough=True) / n
        left = (1 - np.square(shared).sum(axis=1)).clip(_LEAST_LEFT)

        def with_all(place: int) -> Floats:
            products = self.products(Vectors(self.decode(np.array([place]))), rough=True)[:, 0]
            return np.asarray(np.square(products / n - shared @ shared[place]) / (left * left[place]))

        return with_all

    def factor(self, variants: Ints) -> Floats | None:
        """Return F with F F' = R[variants, variants], or None if F would be no smaller than that matrix."""
        n = self.matrix.n_samples
        return self.decode(variants) / np.sqrt(n) if n < len(variants) else None

    def call_rates(self) -> Floats:
        called = self.matrix.n_samples - self.each_block(lambda block: block.moments.missing)
        return called / called.max()

    def variant_bytes(self, n_rows: int) -> float:
        return 2 * self.matrix.variant_bytes


class _MatrixLd:
    def __init__(self, matrix: LdMatrix) -> None:
        self.matrix, self.deficit = matrix, matrix.deficit

    def select(self, variants: Ints) -> "_MatrixLd":
        return _MatrixLd(self.matrix.select(variants))

    restricted = select

    def rows(self, variants: Ints) -> Floats:
        return self.between(variants, np.arange(self.matrix.n_variants))

    def among(self, variants: Ints) -> Floats:
        return self.between(variants, variants)

    def between(self, some: Ints, others: Ints) -> Floats:
        return self.matrix.correlations(some, others)

    def partners(self, variant: int, least_r2: float) -> tuple[Ints, Floats]:
        return _at_least(np.arange(self.matrix.n_variants), self.rows(np.array([variant]))[0], least_r2)

    def roughly(self, window: slice | Ints) -> Any:
        return self.among(np.arange(self.matrix.n_variants)[window])

    def r2_given(self, covariates: Floats) -> Callable[[int], Floats]:
        # Statistics have no covariate but the intercept, which R allows for already.
        return lambda place: np.square(self.rows(np.array([place]))[0])

    def call_rates(self) -> Floats:
        return np.ones(self.matrix.n_variants)

    def variant_bytes(self, n_rows: int) -> float:
        return 8 * n_rows
