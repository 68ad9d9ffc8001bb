"""How much of each sample's genotyping is missing."""

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.study.variants.ploidy import ON_Y, Ploidy


def missing_share(cohort: Cohort, matrix: StoredMatrix) -> Floats:
    """As in PLINK 2, Y counts for males alone."""
    ploidy = Ploidy.of(cohort, cohort.chromosomes)
    on_y, is_male = ploidy.kinds[matrix.rows] == ON_Y, ploidy.is_male[matrix.samples]
    gaps = _gaps(matrix.select(~on_y)) + is_male * _gaps(matrix.select(on_y))
    return gaps / np.maximum((~on_y).sum() + is_male * on_y.sum(), 1)


def _gaps(matrix: StoredMatrix) -> Floats:
    return sum(matrix.map_blocks(lambda block, _: block.missing_by_sample()), np.zeros(matrix.n_samples))
