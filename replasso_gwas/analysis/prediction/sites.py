"""Which of a cohort's rows serve a variant, where its position has several, or is on another genome build."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.runtime.threads import slices
from replasso_gwas.study.matching.allele_pairs import PLACEHOLDERS, UNSEEN

_SAMPLES_COMPARED, _PAIRS_AT_ONCE = 1000, 1024
_MOST_COPIES = 2.5  # Dosages that were imputed apart can add up to a little over 2.
_STRAY_CALLS = 0.01


def genotypes_at(cohort: Cohort, samples: Ints, rows: Ints) -> StoredMatrix:
    """A matrix that lets go of each block after use, so that a large file never counts as memory."""
    return StoredMatrix(cohort.sources, samples, rows).with_mapping(False)


def placed_by_id(variants: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """Move variants to where the cohort has their IDs. One with no ID there, or no single place, gets position -1."""
    known = cohort.variants
    named = known[known["variant_id"].isin(variants["variant_id"]) & (known["variant_id"] != ".")]
    places = named[["variant_id", "chrom", "pos"]].drop_duplicates().drop_duplicates("variant_id", keep=False)
    found = pd.Index(places["variant_id"]).get_indexer(pd.Index(variants["variant_id"]))
    chroms = pd.Series(places["chrom"].astype(TEXT).array.take(found, allow_fill=True), variants.index)
    return variants.assign(chrom=chroms.fillna(variants["chrom"]), pos=np.append(places["pos"], -1)[found])


def best_called_first(cohort: Cohort, samples: Ints, rows: Ints) -> tuple[Ints, Callable[[Ints, pd.Series], Bools]]:
    """Order the `rows` so that, of those that repeat one variant, the best called is found first.

    Also return a function that marks the chosen rows that had such a rival, unless the wanted ID decided.
    """
    shared = _sharing_a_position(cohort, rows)
    first, second = shared["effect_allele"], shared["other_allele"]
    # An indel in reverse is another variant.
    turn = (first > second) & (first.str.len() == second.str.len())
    shared = shared.assign(effect_allele=first.mask(turn, second), other_allele=second.mask(turn, first))
    keys = ["chrom", "pos", "effect_allele", "other_allele"]
    repeats = shared[shared.duplicated(keys, keep=False)]
    if repeats.empty:
        return rows, lambda chosen, _: np.zeros(len(chosen), bool)
    called = len(samples) - genotypes_at(cohort, samples, repeats["row"].to_numpy()).count_moments().missing
    repeats = repeats.assign(called=called, is_named=~repeats.duplicated([*keys, "variant_id"], keep=False))
    is_useful = (called > 0) | (repeats.groupby(keys, observed=True)["called"].transform("max") == 0)
    ranked = repeats[is_useful].sort_values("called", ascending=False, kind="stable")["row"]
    names = repeats["variant_id"].where(repeats["is_named"]).set_axis(repeats["row"])

    def had_rival(chosen: Ints, ids: pd.Series) -> Bools:
        is_other = names.reindex(chosen).to_numpy(object, na_value="") != ids.to_numpy(object)
        return np.isin(chosen, repeats["row"]) & is_other

    return np.concatenate([np.setdiff1d(rows, repeats["row"]), ranked]), had_rival


def third_alleles(matches: pd.DataFrame, cohort: Cohort, samples: Ints) -> pd.DataFrame:
    """Find the other rows of split sites whose REF is the effect allele, as each row counts the other ALTs as REF.

    Each result has `of`, its variant's label in `matches`, and the `cohort_index` and `effect` of the third allele.
    """
    used = matches[matches["cohort_index"] >= 0]
    positions = cohort.variants["pos"].to_numpy()
    rows = np.flatnonzero(cohort.variants["pos"].isin(positions[used["cohort_index"]]) & ~cohort.is_multiallelic)
    shared = _sharing_a_position(cohort, rows)
    # A .bim may have REF in either column, so each row is listed in both orders.
    columns = {"effect_allele": "other_allele", "other_allele": "effect_allele"}
    both = pd.concat([shared.assign(effect=1), shared.rename(columns=columns).assign(effect=0)])
    both = both[~both[list(columns)].isin(UNSEEN).any(axis=1)]
    both = both.assign(is_indel=both["effect_allele"].str.len() != both["other_allele"].str.len())
    # A spanning deletion takes the place of a SNP's base.
    both = both[~both["other_allele"].isin(PLACEHOLDERS)]
    own = used[["cohort_index", "effect"]].rename(columns={"cohort_index": "row"}).reset_index(names="of")
    pairs = own.merge(both, on=["row", "effect"]).merge(
        both,
        left_on=["chrom", "pos", "is_indel", "effect_allele"],
        right_on=["chrom", "pos", "is_indel", "other_allele"],
        suffixes=("", "_third"),
    )
    pairs = pairs[pairs["effect_allele_third"] != pairs["other_allele"]].drop_duplicates(["of", "effect_allele_third"])
    pairs = pairs[_share_a_site(pairs, cohort, samples[:_SAMPLES_COMPARED])]
    return pd.DataFrame({"of": pairs["of"], "cohort_index": pairs["row_third"], "effect": pairs["effect_third"]})


def _share_a_site(pairs: pd.DataFrame, cohort: Cohort, samples: Ints) -> Bools:
    """Whether hardly anybody has over two copies of both rows' ALTs together, as two separate variants would give."""
    fits = np.zeros(len(pairs), bool)
    for part in slices(len(pairs), _PAIRS_AT_ONCE):
        some = pairs.iloc[part]
        rows, places = np.unique(np.append(some["row"], some["row_third"]), return_inverse=True)
        block = genotypes_at(cohort, samples, rows).take(np.arange(len(rows)))
        calls = block.calls(places, np.arange(len(samples)))
        counts_alt = np.append(some["effect"] == 0, some["effect_third"] == 1)
        copies = np.where(counts_alt[:, None], calls, 2 - calls).reshape(2, len(some), -1).sum(axis=0)
        fits[part] = (copies > _MOST_COPIES).mean(axis=1) <= _STRAY_CALLS
    return fits


def _sharing_a_position(cohort: Cohort, rows: Ints) -> pd.DataFrame:
    """Those of the rows whose position has another. PLINK's position for an unmapped variant is 0."""
    places = cohort.variants[["chrom", "pos"]].iloc[rows]
    rows = rows[(places.duplicated(keep=False) & (places["pos"] > 0)).to_numpy()]
    shared = cohort.variants.iloc[rows]
    alleles = {name: shared[name].astype(TEXT).str.upper() for name in ("effect_allele", "other_allele")}
    return shared[["variant_id", "chrom", "pos"]].assign(**alleles, row=rows)
