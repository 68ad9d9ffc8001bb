"""Match the variants of one table to those of another."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.study.matching.allele_pairs import UNSEEN, allele_pairs
from replasso_gwas.study.matching.finder import ALLELE_MISMATCH, FLIPPED, Matches, VariantFinder


@dataclass(frozen=True)
class Rules:
    """The ways in which one use of `match` differs from another."""

    # The sign of another genome build. "count": positions match at most a tenth as many variants as IDs then add.
    # "shared_ids": under half of the shared IDs have one position. With None, IDs are never tried.
    build_test: Literal["count", "shared_ids"] | None
    shares_rows: bool = False  # An ID may match a known variant that another has matched by position.
    needs_alleles: bool = True  # If not, a variant without alleles matches the only one of its position or ID.
    within_sites: bool = False  # Alleles are also sought at sites that name only one, or pad them.
    has_alt_lists: bool = False  # With `within_sites`, a known effect allele such as C,T is a list of ALTs.


def match(wanted: pd.DataFrame, known: pd.DataFrame, rules: Rules, chromosomes: ChromosomeSet) -> Matches:
    """Find each wanted variant among the known ones: by position and alleles, or else by ID and alleles.

    Both tables have variant_id, chrom, pos, effect_allele and other_allele. A missing other allele fits any.
    """
    finder = VariantFinder(known, chromosomes, rules.needs_alleles)
    found = finder.by_position(wanted)
    if rules.within_sites:
        found = _within_sites(found, wanted, known, chromosomes, rules.has_alt_lists)
    is_placed, positions = found.rows >= 0, wanted["pos"].to_numpy()
    found = replace(found, n_by_position=int(is_placed.sum()))
    if not rules.build_test or (rules.build_test == "count" and found.n_by_position >= min(len(wanted), len(known))):
        return found
    asked = np.flatnonzero(~is_placed | (rules.build_test == "shared_ids"))
    named = finder.by_id(wanted if len(asked) == len(wanted) else wanted.iloc[asked])
    if rules.build_test == "count":
        is_other_build = (positions >= 0).any() and max(10 * found.n_by_position, 1) <= (named.rows >= 0).sum()
    else:
        shared = (named.rows >= 0) & (positions > 0)
        is_other_build = 2 * (positions[shared] == known["pos"].to_numpy()[named.rows[shared]]).sum() < shared.sum()
    if is_other_build:
        # On another build, a position that fits does so by chance.
        return replace(named if len(asked) == len(wanted) else finder.by_id(wanted), same_build=False)
    is_better = ~is_placed[asked] & (named.status < found.status[asked])
    if not rules.shares_rows:
        is_better &= ~np.isin(named.rows, found.rows[is_placed])
    found.status[asked[is_better]], found.rows[asked[is_better]] = named.status[is_better], named.rows[is_better]
    return found


def _within_sites(
    found: Matches, wanted: pd.DataFrame, known: pd.DataFrame, chromosomes: ChromosomeSet, has_lists: bool
) -> Matches:
    """Improve the matches with the pairs of alleles that each site offers, and number each match's alleles."""
    # That goes site by site in Python, and can help only a variant whose position was found, but not its alleles.
    unsettled = np.flatnonzero(found.status == ALLELE_MISMATCH)
    pairs = allele_pairs(known, wanted.iloc[unsettled], chromosomes, has_lists)
    pairs["wanted"] = unsettled[pairs["wanted"]]
    sites, asking = known[["effect_allele", "other_allele"]].iloc[pairs["row"]], pairs["wanted"].to_numpy()
    is_flipped = pairs["effect_allele"].to_numpy() != wanted["effect_allele"].iloc[asking].str.upper().to_numpy()
    pairs["status"] = FLIPPED * is_flipped + (pairs["effect"] == 0)
    # Whether an ordinary row may be on the other strand has been judged.
    may_flip = (sites.isin(UNSEEN).any(axis=1) | (sites["effect_allele"].str.contains(",") & has_lists)).to_numpy(bool)
    best = pairs[(pairs["status"] // 2 < found.status[asking] // 2) & (~is_flipped | may_flip)]
    best = best.sort_values(["is_unseen", "status"], kind="stable").drop_duplicates("wanted").set_index("wanted")
    alleles = pd.DataFrame({"effect": 1 - found.is_swapped, "other": 1 * found.is_swapped, "is_unseen": False})
    alleles.loc[best.index] = best[alleles.columns]
    for values, name in ((found.status, "status"), (found.rows, "row"), (found.is_mirrored, "is_mirrored")):
        values[best.index] = best[name]
    return replace(found, alleles=alleles)
