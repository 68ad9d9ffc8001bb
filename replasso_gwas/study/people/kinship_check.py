"""Warn of a --kinship file that does not fit the genotypes."""

import logging

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.files.sources import DecodedSource
from replasso_gwas.inputs.kinship.reader import KinshipFile
from replasso_gwas.mixed.agreement import Comparison, compare_pairs, samples_to_compare, small_families
from replasso_gwas.mixed.kinship import Kinship
from replasso_gwas.runtime.threads import slices
from replasso_gwas.study.people.genome import common_variants, count_stretches
from replasso_gwas.study.variants.catalogue import Catalogue, genome_rows

log = logging.getLogger(__name__)

CHECK_BYTES = 180 * 2**20  # A few matrices of 2,000 samples, and their genotypes.
_VARIANTS_TRIED, _MOST_VARIANTS = 8000, 2000  # The latter give one pair's relationship to about 0.03.
_LEAST_MAF = 0.05
_STRETCH_BP = 10**7  # Relatives share such a stretch whole or not at all, however many variants it has.
_MISSING = "It lacks these relatives, or its samples are mislabelled"
_PAIRS_AND_CAUSES = {
    "closest": ("that are closest in it", "Its samples may be in another order, or mislabelled"),
    "negative": ("that are most negative in it", "It may be the inverse of a relationship matrix"),
    "genotypes": ("that the genotypes show to be close", _MISSING),
    "families": ("that share an FID", _MISSING),
}


def check_against_genotypes(filed: KinshipFile, kinship: Kinship, catalogue: Catalogue, analysed: Ints) -> bool:
    """Warn and return False if the analysed samples' `kinship` disagrees with their genotypes."""
    worst = next((found for found in comparisons(kinship, catalogue, analysed) if found.disagrees), None)
    if worst:
        pairs, cause = _PAIRS_AND_CAUSES[worst.chosen_by]
        if has_no_relatives(kinship):
            cause = "The matrix has no relatives at all"
        elif not filed.has_ids:
            cause += f" (with no IDs, its rows must be in the order of {catalogue.cohort.samples.path.name})"
        log.warning(
            "%s does not fit the genotypes: %s %s have a mean relationship of %.2f in the file, but %.2f in the "
            "genotypes. %s. Relatives are then not allowed for, which makes false signals. Compute it again from the "
            "whole genome of these samples, with their IDs.",
            filed.path,
            counted(worst.n_pairs, "pair"),
            pairs,
            round(worst.filed, 2) + 0.0,
            round(worst.genotyped, 2) + 0.0,
            cause,
        )
    return not worst


def has_no_relatives(kinship: Kinship) -> bool:
    values = kinship.values
    return bool((np.count_nonzero(values) if isinstance(values, np.ndarray) else values.nnz) == values.shape[0])


def comparisons(kinship: Kinship, catalogue: Catalogue, analysed: Ints) -> list[Comparison]:
    cohort = catalogue.cohort
    families = small_families(pd.factorize(np.array([cohort.samples.ids[row][0] for row in analysed], object))[0])
    chosen = samples_to_compare(kinship, families)
    # Of a BGEN or VCF, only the analysed variants were decoded.
    is_decoded = isinstance(cohort.sources[0], DecodedSource)
    rows = genome_rows(cohort, _VARIANTS_TRIED, catalogue.exclusions.codes == 0 if is_decoded else True)
    matrix = common_variants(catalogue, analysed[chosen], rows, _LEAST_MAF)
    if matrix.n_variants < 2:
        return []
    matrix = matrix.select(slice(None, None, -(-matrix.n_variants // _MOST_VARIANTS)))
    genotypes = np.empty((matrix.n_variants, len(chosen)), np.float32)
    for part in slices(matrix.n_variants, 128):
        genotypes[part] = matrix.take(np.arange(part.start, part.stop)).decode(np.arange(part.stop - part.start))
    places = cohort.variants[["chrom", "pos"]].iloc[matrix.rows]
    chromosomes = places["chrom"].cat.codes.to_numpy()
    order = np.lexsort((places["pos"].to_numpy(), chromosomes))
    edges, middle = 1 + np.flatnonzero(np.diff(chromosomes[order])), len(order) // 2
    cut = int(edges[np.abs(edges - middle).argmin()]) if len(edges) else 0
    are_unlinked = abs(cut - middle) < 0.8 * middle
    halves = [genotypes[half] for half in np.split(order, [cut if are_unlinked else middle])]
    del genotypes
    stretches = count_stretches(places, _STRETCH_BP)
    return list(compare_pairs(kinship.among(chosen), halves, are_unlinked, stretches, families[chosen]))
