"""The analysed variants, with their tests and genotypes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from replasso_gwas.analysis.windows import WindowGenotypes, places_of
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.runtime.threads import slices
from replasso_gwas.solver.problem import Response

PROXY_R2 = 0.5  # From this r-squared, one variant may be taken for another.
_NEGLIGIBLE_R2 = 0.005  # Less LD than this induces no association that matters.
_CHANCE_CHI2 = 15.0  # n times the r-squared of two independent variants passes this once in 10,000 times.


@dataclass(frozen=True, eq=False)
class Associations:
    """`variants` is the table of the analysed variants, with their marginal tests. `groups` are their genes.

    A thread may keep `room` bytes of a locus's genotypes in memory.
    """

    matrix: StoredMatrix
    variants: pd.DataFrame
    groups: Ints
    room: int

    @cached_property
    def places(self) -> Ints:
        return places_of(self.variants)

    @cached_property
    def neg_log10_p(self) -> Floats:
        """Of the marginal tests, and 0 where there is none."""
        values = self.variants["neg_log10_p"].to_numpy()
        return np.where(np.isnan(values), 0.0, values) if np.isnan(values).any() else values

    @property
    def correlated_r2(self) -> float:
        """From here up, a correlation is neither negligible nor chance."""
        return max(_NEGLIGIBLE_R2, _CHANCE_CHI2 / self.matrix.n_samples)

    def genotypes(self, columns: Ints) -> WindowGenotypes:
        return WindowGenotypes(self.matrix.select(columns), self.room)

    def r2(self, columns: Ints, others: Ints) -> Floats:
        """(columns, others), both ascending."""
        block, parts = self.matrix.take(columns), [np.zeros((len(columns), 0))]
        parts += [block.products(Vectors(self.decode(others[part]))) for part in slices(len(others), 8)]
        return np.square(np.hstack(parts) / block.n_samples)

    def decode(self, columns: Ints) -> Floats:
        return self.matrix.take(columns).decode(np.arange(len(columns)))

    def are_linked(self, peaks: Ints) -> Bools:
        """For each pair of ascending peaks on one chromosome, whether their windows must be one locus."""
        return self.r2(peaks, peaks) >= PROXY_R2


@dataclass(frozen=True, eq=False)
class PeopleAssociations(Associations):
    """With the people's own trait."""

    response: Response
    allele_sd: Floats

    @cached_property
    def standard_errors(self) -> Floats:
        """Of the marginal effects, per standard deviation."""
        return self.variants["se"].fillna(0.0).to_numpy() * self.allele_sd
