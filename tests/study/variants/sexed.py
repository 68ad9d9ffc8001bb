"""A toy study with sex chromosomes."""

import numpy as np

from tests.helpers import Toy
from tests.inputs.plink.files import edit


class Sexed(Toy):
    """Ten variants each on X, Y, MT and XY. A third of the samples are male, and a few of unknown sex."""

    def __init__(self, folder, stray_calls=False):
        self.sex = np.resize([1, 2, 2, 1, 2, 0, 1, 2, 2], 203)
        super().__init__(folder)
        self.bim.loc[20:, "chrom"] = np.repeat(["X", "Y", "MT", "XY"], 10)
        male = (self.sex == 1)[:, None]
        self.copies = np.hstack(
            [np.broadcast_to(each, (self.n, 10)) for each in (2, 2, 2 - male, 1 * male, 1, 2)], dtype=float
        )
        haploid = (self.copies < 2) & (self.counts == 1) & (np.arange(self.n)[:, None] % 20 > 0)
        self.counts[haploid] = 2
        if not stray_calls:
            self.counts[self.copies == 0] = np.nan
        self.level = self.level + np.nan_to_num(self.counts[:, [22, 33, 36, 44]] - 1).sum(axis=1)
        self.pheno, self.bed = self.table("level.txt", level=self.level), self.write_fileset("study")
        self.genes = self.write("genes.bed", [(c, 0, 10**6, f"ON_{c}") for c in ("1", "X", "Y", "MT")])

    def write_fileset(self, name, **options):
        prefix = super().write_fileset(name, **options)
        edit(prefix.with_suffix(".fam"), lambda cells: [*cells[:4], str(self.sex[int(cells[1][1:])]), cells[5]])
        return prefix

    def options(self, **options):
        return super().options(**{"pheno": self.pheno} | options)

    def alleles(self):
        """The effect alleles and all alleles that were called, for each variant."""
        return np.nansum(self.counts * self.copies / 2, axis=0), (self.copies * ~np.isnan(self.counts)).sum(axis=0)

    def scored_counts(self):
        filled = np.where(np.isnan(self.counts), 2 * np.divide(*self.alleles()), self.counts)
        filled[:, 30:50] *= self.copies[:, 30:50] / 2
        return filled
