"""Sites with several ALTs. One allele is counted against all the rest, so that a site stays one variant."""

import logging

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import counted
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT, arrow_strings
from replasso_gwas.study.matching.allele_pairs import PLACEHOLDERS, allele_pairs

log = logging.getLogger(__name__)

_COMMON = 0.01
_BOTH_WAYS = (("effect", "other"), ("other", "effect"))


def lacks_real_alt(cohort: Cohort) -> Bools:
    """Mark the variants whose only ALTs are a spanning deletion, or a gVCF's "any other"."""
    alts = cohort.variants["effect_allele"]
    lacks, rows = alts.isin(PLACEHOLDERS).to_numpy(copy=True), np.flatnonzero(cohort.is_multiallelic)
    lacks[rows] = [PLACEHOLDERS.issuperset(listed.split(",")) for listed in alts.iloc[rows].tolist()]
    return lacks


def count_minor_alleles(cohort: Cohort, rows: Ints, samples: Ints) -> Cohort:
    """At the multiallelic sites among `rows`, count the allele that is second commonest in the `samples`.

    The commonest is named as the other allele. A placeholder is neither.
    """
    if not len(rows := rows[cohort.is_multiallelic[rows]]):
        return cohort
    listed = (
        arrow_strings(cohort.variants[name].iloc[rows], pa.string()) for name in ("other_allele", "effect_allele")
    )
    lists = pc.split_pattern(pc.binary_join_element_wise(*listed, ","), ",")
    names, sizes = lists.flatten(), pc.list_value_length(lists).to_numpy()
    # From here on there is an entry for each allele of each site.
    sites, firsts = np.repeat(np.arange(len(rows)), sizes), np.cumsum(sizes) - sizes
    numbers, frequency = np.arange(len(sites)) - firsts[sites], np.empty(len(sites))
    for number in range(sizes.max()):
        some = rows[sizes > number]
        matrix = StoredMatrix(cohort.counting(some, np.full(len(some), number)).sources, samples, some)
        frequency[numbers == number] = matrix.count_moments().mean / 2
    is_placeholder = pc.is_in(names, pa.array(sorted(PLACEHOLDERS))).to_numpy(zero_copy_only=False)
    ranked = np.lexsort((-frequency, is_placeholder, sites))
    commonest, second = ranked[firsts], ranked[firsts + 1]
    is_major = frequency[commonest] >= np.maximum.reduceat(frequency, firsts)
    effect, other = np.where(is_major, second, commonest), np.where(is_major, commonest, second)
    third = ranked[firsts + 2]
    log.info(
        "At %s, the commonest minor allele is counted against the rest. A further one is above %g%% at %s of them; "
        "bcftools norm -m- would give it its own row.",
        counted(len(rows), "multiallelic site"),
        100 * _COMMON,
        f"{int(((frequency[third] > _COMMON) & ~is_placeholder[third]).sum()):,}",
    )
    return cohort.counting(rows, numbers[effect]).renamed(rows, *(names.take(x).to_pylist() for x in (effect, other)))


def count_tested_alleles(panel: Cohort, statistics: pd.DataFrame) -> Cohort:
    """At each multiallelic site, count the allele of the strongest statistic.

    Programs test an ALT, whichever allele they report the effect for. A site that no row fits keeps its list of ALTs.
    """
    if not len(rows := np.flatnonzero(panel.is_multiallelic)):
        return panel
    pairs = allele_pairs(panel.variants.iloc[rows], statistics, panel.chromosomes, has_lists=True, also_by_id=True)
    if not len(pairs := pairs[~pairs["is_mirrored"]]):
        return panel
    strength = np.nan_to_num(np.abs(statistics["z"].to_numpy()[pairs["wanted"]]), nan=-1)
    pairs = pairs.iloc[np.lexsort((-strength, pairs["row"]))].drop_duplicates("row")
    others = statistics["other_allele"].iloc[pairs["wanted"]].astype(TEXT)
    is_against_rest = others.str.contains(",", na=True).to_numpy(bool)
    is_turned = (pairs["effect"] == 0) & ~is_against_rest
    effect, other = (pairs[f"{a}_allele"].mask(is_turned, pairs[f"{b}_allele"]).tolist() for a, b in _BOTH_WAYS)
    log.info("At %s of the panel, the allele that was tested is counted", counted(len(pairs), "multiallelic site"))
    chosen = rows[pairs["row"]]
    return panel.counting(chosen, np.where(is_turned, pairs["other"], pairs["effect"])).renamed(chosen, effect, other)
