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

# From this r-squared, two variants may be taken for each other.
STANDS_FOR = 0.5


@dataclass(frozen=True, eq=False)
class Evidence:
    """`variants` is the table of the analysed variants, with their marginal tests. `room` is in bytes a thread."""

    matrix: StoredMatrix
    variants: pd.DataFrame
    groups: Ints
    room: int

    @cached_property
    def places(self) -> Ints:
        return places_of(self.variants)

    @cached_property
    def marginal(self) -> Floats:
        values = self.variants["neg_log10_p"].to_numpy()
        return np.where(np.isnan(values), 0.0, values) if np.isnan(values).any() else values

    @property
    def correlated_r2(self) -> float:
        """From here up, a correlation is neither negligible nor chance."""
        return max(0.005, 15 / self.matrix.n_samples)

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
        return self.r2(peaks, peaks) >= STANDS_FOR
