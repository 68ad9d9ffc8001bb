"""A stored matrix in which some samples do not have some variants."""

from dataclasses import dataclass, fields

import numpy as np

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix


@dataclass(frozen=True, eq=False, kw_only=True)
class MaskedMatrix(StoredMatrix):
    """A matrix in which `masked_samples` have no call at `masked_rows`. Both are numbered as in the files."""

    masked_rows: Ints
    masked_samples: Bools

    @classmethod
    def over(cls, matrix: StoredMatrix, rows: Ints, samples: Bools) -> "MaskedMatrix":
        shared = {field.name: getattr(matrix, field.name) for field in fields(StoredMatrix)}
        return cls(**shared, masked_rows=rows, masked_samples=samples)

    def _load(self, source: int, columns: slice) -> GenotypeBlock:
        block, variants = super()._load(source, columns), np.isin(self.rows[columns], self.masked_rows)
        if not variants.any():
            return block
        return block.blanked(variants, self.masked_samples[self.samples], self.moments and self.moments[columns])
