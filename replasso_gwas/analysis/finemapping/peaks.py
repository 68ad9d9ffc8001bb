"""The peaks of a study: its significant variants, clumped by LD as in PLINK, and what the signals leave of each."""

from dataclasses import dataclass

import numpy as np

from replasso_gwas.analysis.finemapping.associations import Associations
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.threads import parallel_map

CLUMP_R2 = 0.1  # From this r-squared with a stronger variant, a significant one joins its clump.
_SUGGESTIVE = 0.5  # As a share of the threshold's -log10 p. Weaker variants are in no credible set of a peak.
_ACCOUNTED = 0.5  # The share of a peak's z that the leads must induce, for one of them to be named as its cause.
NO_LEAD = -1


@dataclass(frozen=True, eq=False)
class Peak:
    """The index variant of a clump of `size` significant variants.

    `partners` are all the suggestive variants in LD with it, itself among them, and `r2` is with each.
    """

    column: int
    size: int
    partners: Ints
    r2: Floats


@dataclass(frozen=True, eq=False)
class PeakTests:
    """For each of the `peaks`: the lead that induces most of its association, or NO_LEAD, and its test given all."""

    peaks: list[Peak]
    leads: Ints
    neg_log10_p: Floats


def clump(associations: Associations, threshold: float) -> list[Peak]:
    """The peaks, in the order of the genome. The strongest variant that is in no clump begins the next."""
    strength, level = associations.neg_log10_p, -np.log10(threshold)
    suggestive = np.flatnonzero(strength > _SUGGESTIVE * level)
    chromosomes = associations.variants["chrom"].cat.codes.to_numpy()[suggestive]

    def on_chromosome(chromosome: int) -> list[Peak]:
        columns, peaks = suggestive[chromosomes == chromosome], []
        r2_with, places = associations.ld(columns).r2_given(associations.covariates), associations.places[columns]
        is_free, order = strength[columns] > level, np.lexsort((places, -strength[columns]))
        for place in order[is_free[order]]:
            if is_free[place]:
                r2 = r2_with(place)
                r2[place] = 1.0
                is_near = np.abs(places - places[place]) <= associations.ld_reach
                in_ld = is_near & (r2 >= max(CLUMP_R2, min(associations.correlated_r2, 0.9)))
                peaks.append(Peak(int(columns[place]), int((in_ld & is_free).sum()), columns[in_ld], r2[in_ld]))
                is_free &= ~in_ld
        return peaks

    found = parallel_map(on_chromosome, np.unique(chromosomes[strength[suggestive] > level]))
    return sorted((peak for some in found for peak in some), key=lambda peak: associations.places[peak.column])


def columns_of(peaks: list[Peak]) -> Ints:
    return np.array([peak.column for peak in peaks], np.int64)


def inducing_leads(leads: Ints, induced: Floats, observed: Floats) -> Ints:
    """`induced` (peaks, leads) is each lead's part of the peaks' `observed` scores."""
    if not len(leads):
        return np.full(len(observed), NO_LEAD)
    parts = induced * np.sign(observed)[:, None]
    return np.where(parts.sum(axis=1) >= _ACCOUNTED * np.abs(observed), leads[parts.argmax(axis=1)], NO_LEAD)
