"""The polygenic background as a weight for each variant of K, so that it can be given to new people.

With K = X X' / c, the best linear unbiased prediction h K V^-1 r of the residual r is X w, for w = h X' V^-1 r / c.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.mixed.variance import MixedFit
from replasso_gwas.solver.problem import Response
from replasso_gwas.study.variants.ploidy import Ploidy


def background_weights(
    genome: StoredMatrix, cohort: Cohort, analysed: Ints, fit: MixedFit, response: Response, picked: Floats
) -> pd.DataFrame:
    """Weigh the `genome`'s variants by what the covariates and the `picked` part leave of the whitened `response`."""
    assert genome.moments
    left = response.y - fit.whitening.whiten(picked)
    left -= (response.basis @ left) @ response.basis / len(left)
    n, solved = len(analysed), Vectors(np.vstack([fit.whitening.transposed(left), np.ones(len(analysed))]))
    ones = Vectors(np.ones(n))

    def sums(block: GenotypeBlock, first: int) -> Floats:
        products, totals = block.products(solved).T
        return np.column_stack([products, block.weighted_squares(ones, totals) / n - (totals / n) ** 2])

    # X is standardised in all the samples that K came from, but c is the sum of its variances in the analysed ones.
    products, variances = np.concatenate(list(replace(genome, samples=analysed).map_blocks(sums))).T
    allele_sd = genome.moments.sd * Ploidy.of(cohort, cohort.chromosomes).allele_unit(genome.rows)
    table = cohort.variants[["variant_id", "chrom", "pos", "effect_allele", "other_allele"]].iloc[genome.rows]
    table = table.reset_index(drop=True).astype({"chrom": TEXT})
    table.insert(0, "index", cohort.index_of(genome.rows))
    return table.assign(eaf=genome.moments.mean / 2, beta=fit.genetic * products / variances.sum() / allele_sd)
