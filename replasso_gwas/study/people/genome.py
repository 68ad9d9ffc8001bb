"""The variants that show how samples are related: common ones, from all over the genome."""

from dataclasses import replace

import pandas as pd

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import InputError, counted
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.study.variants.catalogue import Catalogue
from replasso_gwas.study.variants.filters import by_chromosome

_MOST_MISSING = 0.1  # The default of --geno.
_FEWEST_VARIANTS = 200  # Fewer give K a standard error above a first cousin's half relationship.
_FEWEST_MEGABASES = 20  # Stretches of 1 Mb with a variant. K from fewer is that of a few loci.
_MOST_ON_ONE = 0.8  # The share on one chromosome. A fly's two large autosomes have about half each.


def common_variants(catalogue: Catalogue, samples: Ints, rows: Ints, maf: float) -> StoredMatrix:
    """Keep those of the `rows` that are common and well called in these samples."""
    matrix = StoredMatrix(catalogue.cohort.sources, samples, rows)
    if not matrix.n_variants:
        return matrix
    moments = matrix.count_moments()
    is_good = (abs(moments.mean - 1) <= 1 - 2 * maf) & (moments.missing <= _MOST_MISSING * len(samples))
    return replace(matrix, moments=moments).select(is_good & (moments.sd > 0))


def whole_genome(catalogue: Catalogue, samples: Ints, rows: Ints, maf: float, flag: str, mend: str) -> StoredMatrix:
    """Return the `common_variants`, or refuse the `flag` if they are not a genome's."""
    matrix = common_variants(catalogue, samples, rows, maf)
    places = catalogue.cohort.variants[["chrom", "pos"]].iloc[matrix.rows]
    megabases, on_one = count_stretches(places, 10**6), places["chrom"][_is_mapped(places)].value_counts().max()
    if len(places) < _FEWEST_VARIANTS or megabases < _FEWEST_MEGABASES or on_one > _MOST_ON_ONE * len(places):
        raise InputError(
            f"{flag} needs genotypes from the whole genome, but these have {len(places):,} common autosomal variants "
            f"in at most {megabases:,} Mb of {counted(places['chrom'].nunique(), 'chromosome')}. Give the files of all "
            f"chromosomes, and choose among them with --chr or --region; or {mend}."
        )
    return matrix


def count_stretches(places: pd.DataFrame, length: int) -> int:
    """Count the stretches of this length that have a variant. An unmapped marker is a stretch of its own."""
    mapped = places[_is_mapped(places)]
    return len(mapped.assign(pos=mapped["pos"] // length).drop_duplicates()) + len(places) - len(mapped)


def _is_mapped(places: pd.DataFrame) -> Bools:
    return (places["pos"].to_numpy() > 0) & ~by_chromosome(places, lambda label: label == "0")
