"""Find a model's variants in another cohort, and the allele to count at each."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from replasso_gwas.analysis.prediction.frequencies import are_outlying
from replasso_gwas.analysis.prediction.sites import best_called_first, genotypes_at
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.study.matching.finder import (
    ALLELE_MISMATCH,
    FLIPPED,
    FLIPPED_SWAPPED,
    STATUSES,
    SWAPPED,
    are_ambiguous,
)
from replasso_gwas.study.matching.matcher import Rules, match
from replasso_gwas.study.matching.strand import settle_strands

# In fewer people, a frequency can land on the wrong side of one half by chance.
_FEWEST_CALLED = 50


def match_model(
    variants: pd.DataFrame,
    cohort: Cohort,
    samples: Ints,
    chromosomes: ChromosomeSet,
    drop_ambiguous: bool,
    both_name_ref: bool,
) -> pd.DataFrame:
    """Return the model's variants with their status, their doubts, and cohort_index: the cohort's row, or -1.

    `effect` is the cohort's number for the effect allele, with 0 for its other allele or REF. With `both_name_ref`,
    the order of an indel's alleles tells an insertion from a deletion.
    """
    table = _by_letters(variants, cohort, samples, chromosomes)
    may_be_reversed, is_ambiguous = _may_be_reversed(table, cohort), table["strand_ambiguous"].to_numpy()
    needs_all = bool(may_be_reversed.any() or (is_ambiguous.any() and not drop_ambiguous))
    frequency, called = _frequencies(table, table["is_unseen"] | needs_all, cohort, samples)
    is_outlying = are_outlying(table["eaf"].to_numpy(float), frequency, called, ~is_ambiguous & ~may_be_reversed)
    table["is_reversed"] = may_be_reversed & is_outlying
    table["is_mirrored"] |= may_be_reversed & both_name_ref
    # An allele that the file leaves unnamed is the effect allele only as long as nobody has it.
    is_another = table["is_reversed"] | (table["is_unseen"] & (frequency > 0))
    table.loc[is_another, ["status", "cohort_index"]] = ALLELE_MISMATCH, -1
    is_doubtful = is_ambiguous & (table["cohort_index"] >= 0).to_numpy()
    is_left_out = is_doubtful & drop_ambiguous
    if is_doubtful.any() and not drop_ambiguous:
        # A site that nobody is called at may have no letters of its own.
        seen = (table["cohort_index"] >= 0).to_numpy() & (is_doubtful | (called > 0))
        is_turned, is_doubtful = np.zeros_like(seen), np.zeros_like(seen)
        is_turned[seen], is_doubtful[seen], is_left_out[seen] = _strands(
            table[seen], np.where(called >= _FEWEST_CALLED, frequency, np.nan)[seen], called[seen]
        )
        # Such a variant is also swapped by being flipped.
        table.loc[is_turned, "status"] = FLIPPED_SWAPPED - table["status"][is_turned]
        table.loc[is_turned, "effect"] = table["other"][is_turned]
    table["status"] = pd.array(STATUSES, dtype=TEXT).take(table["status"].to_numpy())
    table.loc[is_left_out, ["status", "cohort_index"]] = "dropped_ambiguous", -1
    return table.assign(is_assumed=is_doubtful & ~is_left_out)


def in_passes(
    matches: pd.DataFrame, cohort: Cohort, samples: Ints
) -> Iterator[tuple[pd.DataFrame, StoredMatrix, Bools]]:
    """Yield the matched variants in the cohort's order, their genotypes, and where those count the other allele.

    A matrix has a site once, so a model with two of a site's alleles takes two passes.
    """
    numbers = matches[["cohort_index", "effect", "beta", "eaf"]]
    used = numbers[numbers["cohort_index"] >= 0].sort_values("cohort_index", kind="stable")
    for _, part in used.groupby(used.groupby("cohort_index").cumcount()):
        rows, alleles = (part[name].to_numpy(np.int64) for name in ("cohort_index", "effect"))
        has_several = cohort.is_multiallelic[rows]
        counting = cohort.counting(rows[has_several], alleles[has_several])
        yield part, genotypes_at(counting, samples, rows), (alleles == 0) & ~has_several


def _by_letters(table: pd.DataFrame, cohort: Cohort, samples: Ints, chromosomes: ChromosomeSet) -> pd.DataFrame:
    nearby, had_rival = best_called_first(cohort, samples, np.flatnonzero(cohort.variants["pos"].isin(table["pos"])))
    rules = Rules(build_test=None, within_sites=True, has_alt_lists=bool(cohort.is_multiallelic.any()))
    found = match(table, cohort.variants.iloc[nearby], rules, chromosomes)
    rows = np.append(nearby, -1)[found.rows]
    return pd.concat([table, found.alleles], axis=1).assign(
        status=found.status.astype(np.int64),
        strand_ambiguous=are_ambiguous(table),
        cohort_index=rows,
        is_mirrored=found.is_mirrored,
        is_repeated=had_rival(rows, table["variant_id"]),
    )


def _may_be_reversed(table: pd.DataFrame, cohort: Cohort) -> Bools:
    """Mark the indels found only swapped, with no ID to vouch for them. C>CAT and CAT>C are two variants."""
    is_indel = table["effect_allele"].str.len() != table["other_allele"].str.len()
    marks = (is_indel & (table["status"] == SWAPPED)).to_numpy(bool, copy=True)
    ours = table["variant_id"][marks].to_numpy(object)
    theirs = cohort.variants["variant_id"].iloc[table["cohort_index"][marks]].to_numpy(object)
    marks[marks.copy()] = (ours != theirs) | (ours == ".")
    return marks


def _frequencies(table: pd.DataFrame, is_needed: pd.Series, cohort: Cohort, samples: Ints) -> tuple[Floats, Ints]:
    """Return the frequency of the effect allele, as matched by letter, and the number of calls, where needed."""
    frequency, called = np.full(len(table), np.nan), np.zeros(len(table), np.int64)
    for part, matrix, is_swapped in in_passes(table[is_needed], cohort, samples):
        moments = matrix.count_moments()
        called[part.index] = matrix.n_samples - moments.missing
        frequency[part.index] = np.where(is_swapped, 2 - moments.mean, moments.mean) / 2
    return np.where(called > 0, frequency, np.nan), called


def _strands(table: pd.DataFrame, frequency: Floats, called: Ints) -> tuple[Bools, Bools, Bools]:
    """Mark the A/T and C/G variants to flip, those whose strand is only assumed, and those to leave out."""
    is_flipped, mend = table["status"].to_numpy() >= FLIPPED, "Put them on one strand, or give --drop-ambiguous."
    eaf = table["eaf"].to_numpy(float)
    strands = settle_strands(table, is_flipped, eaf, frequency, "the model", mend)
    if strands.common != "unknown":
        # In another ancestry, many a frequency is honestly on the other side of one half.
        is_other = strands.is_ambiguous & (strands.common == "other")
        on_common_strand = np.where(is_other, 1 - frequency, frequency)
        is_against = strands.is_contradicted & are_outlying(eaf, on_common_strand, called, ~strands.is_ambiguous)
        return strands.is_turned | is_other, np.zeros_like(is_flipped), strands.is_unknown | is_against
    # The few other variants agree with each other. That settles nothing, but is the best guess, and can object.
    is_turned, has_others = bool(is_flipped.any()), bool((~strands.is_ambiguous).any())
    is_against = strands.is_ambiguous & ~strands.is_unknown & (strands.is_turned != is_turned) & has_others
    return strands.is_turned | (strands.is_unknown & is_turned), strands.is_unknown, is_against
