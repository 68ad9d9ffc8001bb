"""The analysed variants, with their tests and their LD, from genotypes or from a matrix."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from replasso_gwas.analysis.windows import Axis, places_of
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.ld import LdSource, Panel, ld_of
from replasso_gwas.genotypes.matrix import Selectable, Vectors
from replasso_gwas.genotypes.views.filled import FilledMatrix, Genotypes
from replasso_gwas.genotypes.views.filling import CHANCE_CHI2
from replasso_gwas.genotypes.views.window import WindowGenotypes
from replasso_gwas.sampler.weights import Weights, prior_weights
from replasso_gwas.solver.problem import Response

PROXY_R2 = 0.5  # From this r-squared, one variant may be taken for another.
_NEGLIGIBLE_R2 = 0.005  # Less LD than this induces no association that matters.


@dataclass(frozen=True, eq=False)
class Associations:
    """The analysed variants and their LD. `variants` has their marginal tests, and `groups` their genes.

    A thread may keep `room` bytes of a locus's genotypes in memory. `priors` are the weights of --priors, with NaN for
    a variant that has none.
    """

    matrix: Panel | FilledMatrix
    variants: pd.DataFrame
    groups: Ints
    room: int
    priors: Floats | None = field(default=None, kw_only=True)
    is_whitened: ClassVar[bool] = False

    @cached_property
    def places(self) -> Ints:
        return places_of(self.variants)

    @cached_property
    def axis(self) -> Axis:
        return Axis(self.places)

    @cached_property
    def neg_log10_p(self) -> Floats:
        """Each variant's marginal -log10 p, and 0 where there is none."""
        values = self.variants["neg_log10_p"].to_numpy()
        return np.where(np.isnan(values), 0.0, values) if np.isnan(values).any() else values

    @property
    def correlated_r2(self) -> float:
        """The r-squared from which a correlation is neither negligible nor chance."""
        return max(_NEGLIGIBLE_R2, CHANCE_CHI2 / self.matrix.n_samples)

    @property
    def ld_reach(self) -> float:
        """The distance in bases within which LD is trusted. For the study's own, that is a whole chromosome."""
        return np.inf

    @property
    def covariates(self) -> Floats:
        """The covariates, (q, samples), orthogonal with a mean square of 1. What they explain is not counted as LD."""
        return np.ones((1, self.matrix.n_samples))

    def ld(self, columns: Ints) -> LdSource:
        return ld_of(self.matrix.select(columns), self.room)

    def r2(self, columns: Ints, others: Ints) -> Floats:
        """Return the r-squared of each of `columns` with each of `others`. Both are ascending."""
        return np.square(ld_of(self.matrix).between(columns, others))

    def weights(self, columns: Ints, max_signals: int) -> Weights:
        """Return the prior weights of a locus."""
        return prior_weights(None if self.priors is None else self.priors[columns], len(columns), max_signals)

    def strongest(self, columns: Ints) -> int:
        """Return the variant with the best marginal p, and among equals the first by position."""
        best = columns[self.neg_log10_p[columns] == self.neg_log10_p[columns].max()]
        return int(best[self.places[best].argmin()])

    def linked(self, peaks: Ints, least_chi2: float, flank: int) -> list[Ints]:
        """List the pairs of peaks that must share a locus despite weak LD: none, if each is tested given the other."""
        return []


@dataclass(frozen=True, eq=False)
class PeopleAssociations(Associations):
    """Associations with the people's own trait. `stored_sd` is each variant's SD in alleles, with gaps at the mean."""

    matrix: Genotypes
    response: Response
    stored_sd: Floats

    @property
    def covariates(self) -> Floats:
        return self.response.basis

    @cached_property
    def allele_sd(self) -> Floats:
        """The alleles in one unit of each column of `matrix`."""
        return self.stored_sd * self.matrix.spreads() if isinstance(self.matrix, FilledMatrix) else self.stored_sd

    @property
    def design(self) -> Selectable:
        """The columns that `response` is regressed on. Each has a mean square of about 1."""
        return self.matrix

    @property
    def design_sd(self) -> Floats:
        """The alleles in one unit of each column of `design`."""
        return self.allele_sd

    def decode(self, columns: Ints) -> Floats:
        return self.matrix.take(columns).decode(np.arange(len(columns)))

    def design_window(self, columns: Ints) -> WindowGenotypes:
        return WindowGenotypes(self.design.select(columns), self.room)

    def design_columns(self, columns: Ints) -> Floats:
        return self.design.take(columns).decode(np.arange(len(columns)))

    def as_design(self, values: Floats) -> Floats:
        """Put a value for each sample on the scale of `design`."""
        return values

    def rough_scores(self, columns: Ints, residual: Vectors) -> Floats:
        return WindowGenotypes(self.matrix.select(columns), 0).products(residual, rough=True)[:, 0]

    def refitted(self, leads: Ints) -> "PeopleAssociations":
        """Refit the model of the noise beside the leads. Return this very object if that changes nothing."""
        return self

    @cached_property
    def standard_errors(self) -> Floats:
        """Of the marginal effects, per standard deviation."""
        return self.variants["se"].fillna(0.0).to_numpy() * self.design_sd
