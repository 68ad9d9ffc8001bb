"""Find a model's variants in another cohort, and the allele to count at each."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted, examples
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.study.matching.finder import ALLELE_MISMATCH, FLIPPED, FLIPPED_SWAPPED, STATUSES, are_ambiguous
from replasso_gwas.study.matching.matcher import Rules, match
from replasso_gwas.study.matching.strand import settle_strands

log = logging.getLogger(__name__)

DESCRIBING = ["variant_id", "chrom", "pos", "effect_allele", "other_allele", "eaf"]
_MOST_STRAND_SNPS = 200
# In fewer people, a frequency can land on the wrong side of one half by chance.
_FEWEST_CALLED = 50


def strand_informative_snps(selected: pd.DataFrame, analysed: pd.DataFrame) -> pd.DataFrame:
    """Choose more of the run's SNPs whose letters show a cohort's strand, as a model has too few."""
    is_snp = analysed[["effect_allele", "other_allele"]].isin(list("ACGT")).all(axis=1)
    usable = analysed[is_snp & ~are_ambiguous(analysed) & ~analysed["pos"].isin(selected["pos"])]
    return usable[DESCRIBING].iloc[:: 1 + len(usable) // _MOST_STRAND_SNPS]


def match_model(
    selected: pd.DataFrame, strand_snps: pd.DataFrame, cohort: Cohort, chromosomes: ChromosomeSet, drop_ambiguous: bool
) -> pd.DataFrame:
    """Return the model's variants with their status, strand_ambiguous, and cohort_index: the cohort's row, or -1.

    `effect` is the cohort's number for the effect allele, with 0 for its other allele or REF.
    """
    table = pd.concat([selected[[*DESCRIBING, "beta"]], *[strand_snps] * bool(len(strand_snps))], ignore_index=True)
    table = _by_letters(table, cohort, chromosomes)
    frequency, called = _frequencies(table, cohort)
    # An allele that the file leaves unnamed is the effect allele only as long as nobody has it.
    table.loc[table["is_unseen"] & (frequency > 0), ["status", "cohort_index"]] = ALLELE_MISMATCH, -1
    is_doubtful = table["strand_ambiguous"].to_numpy() & (table["cohort_index"] >= 0).to_numpy()
    is_left_out = is_doubtful & drop_ambiguous
    if is_doubtful.any() and not drop_ambiguous:
        # A site that nobody is called at may have no letters of its own.
        seen = (table["cohort_index"] >= 0).to_numpy() & (is_doubtful | (called > 0))
        is_turned, is_doubtful = np.zeros_like(seen), np.zeros_like(seen)
        is_turned[seen], is_doubtful[seen], is_left_out[seen] = _strands(
            table[seen], np.where(called >= _FEWEST_CALLED, frequency, np.nan)[seen]
        )
        # Such a variant is also swapped by being flipped.
        table.loc[is_turned, "status"] = FLIPPED_SWAPPED - table["status"][is_turned]
        table.loc[is_turned, "effect"] = table["other"][is_turned]
    table["status"] = pd.array(STATUSES, dtype=TEXT).take(table["status"].to_numpy())
    table.loc[is_left_out, ["status", "cohort_index"]] = "dropped_ambiguous", -1
    table = table.assign(is_assumed=is_doubtful & ~is_left_out).iloc[: len(selected)]
    _report(table, cohort, drop_ambiguous)
    return table[[*DESCRIBING, "beta", "status", "strand_ambiguous", "cohort_index", "effect"]].copy()


def in_passes(matches: pd.DataFrame, cohort: Cohort) -> Iterator[tuple[pd.DataFrame, StoredMatrix, Bools]]:
    """Yield the matched variants in the cohort's order, their genotypes, and where those count the other allele.

    A matrix has a site once, so a model with two of a site's alleles takes two passes.
    """
    used = matches[matches["cohort_index"] >= 0].sort_values("cohort_index", kind="stable")
    for _, part in used.groupby(used.groupby("cohort_index").cumcount()):
        rows, alleles = (part[name].to_numpy(np.int64) for name in ("cohort_index", "effect"))
        has_several = cohort.is_multiallelic[rows]
        sources = cohort.counting(rows[has_several], alleles[has_several]).sources
        yield part, StoredMatrix(sources, np.arange(len(cohort.samples.ids)), rows), (alleles == 0) & ~has_several


def _by_letters(table: pd.DataFrame, cohort: Cohort, chromosomes: ChromosomeSet) -> pd.DataFrame:
    nearby = np.flatnonzero(cohort.variants["pos"].isin(table["pos"]))
    rules = Rules(build_test=None, within_sites=True, has_alt_lists=bool(cohort.is_multiallelic.any()))
    found = match(table, cohort.variants.iloc[nearby], rules, chromosomes)
    return pd.concat([table, found.alleles], axis=1).assign(
        status=found.status.astype(np.int64),
        strand_ambiguous=are_ambiguous(table),
        cohort_index=np.append(nearby, -1)[found.rows],
        is_mirrored=found.is_mirrored,
    )


def _frequencies(table: pd.DataFrame, cohort: Cohort) -> tuple[Floats, Ints]:
    """Return the frequency of the effect allele, as matched by letter, and the number of calls, where needed."""
    frequency, called = np.full(len(table), np.nan), np.zeros(len(table), np.int64)
    needed = table if table["strand_ambiguous"].any() else table[table["is_unseen"]]
    for part, matrix, is_swapped in in_passes(needed, cohort):
        moments = matrix.count_moments()
        called[part.index] = matrix.n_samples - moments.missing
        frequency[part.index] = np.where(is_swapped, 2 - moments.mean, moments.mean) / 2
    return np.where(called > 0, frequency, np.nan), called


def _strands(table: pd.DataFrame, frequency: Floats) -> tuple[Bools, Bools, Bools]:
    """Mark the A/T and C/G variants to flip, those whose strand is only assumed, and those to leave out."""
    is_flipped, mend = table["status"].to_numpy() >= FLIPPED, "Put them on one strand, or give --drop-ambiguous."
    strands = settle_strands(table, is_flipped, table["eaf"].to_numpy(float), frequency, "the model", mend)
    if strands.common != "unknown":
        return strands.is_turned, np.zeros_like(is_flipped), strands.is_unknown | strands.is_contradicted
    # The few other variants agree with each other. That settles nothing, but is the best guess, and can object.
    is_other, has_others = bool(is_flipped.any()), bool((~strands.is_ambiguous).any())
    is_against = strands.is_ambiguous & ~strands.is_unknown & (strands.is_turned != is_other) & has_others
    return strands.is_turned | (strands.is_unknown & is_other), strands.is_unknown, is_against


def _report(matches: pd.DataFrame, cohort: Cohort, drop_ambiguous: bool) -> None:
    used, status = matches["cohort_index"] >= 0, matches["status"]
    if matches.empty:
        log.warning("The model has no variants, so every score is 0")
    elif not used.any():
        ours, theirs = (
            t["chrom"].head(3).astype(TEXT) + ":" + t["pos"].head(3).astype(TEXT) for t in (matches, cohort.variants)
        )
        cause = (
            f"It has {examples(ours)}; they begin {examples(theirs)}. Variants are matched by position and alleles, "
            "so both must be on one genome build."
        )
        if (status == "dropped_ambiguous").any():
            cause = "Those that are there are A/T or C/G, and were left out as their strand is in doubt."
        raise InputError(f"None of the model's {len(matches)} variants can be used in these genotypes. {cause}")
    log.info(
        "Scoring with %d of %d variants, %d of them with swapped alleles",
        used.sum(),
        len(matches),
        status.str.endswith("swapped").sum(),
    )
    if n_sites := int(cohort.is_multiallelic[matches["cohort_index"][used].unique()].sum()):
        log.info("At %s, the effect allele is counted against the rest", counted(n_sites, "multiallelic site"))
    is_flipped = status.str.startswith("flipped")
    assumed = "other" if (is_flipped & matches["is_assumed"]).any() else "same"
    ambiguous, why = "are strand-ambiguous (A/T or C/G), and were", " as their frequencies do not settle the strand"
    for which, problem in (
        (
            status.isin(["missing", "allele_mismatch"]),
            "are missing from the genotypes or have other alleles, and add nothing to the score",
        ),
        (is_flipped, "are on the other strand, and were flipped"),
        (matches["is_mirrored"] & used, "are indels that fit two alleles of their site, so check their cohort_eaf"),
        (matches["is_assumed"], f"{ambiguous} taken to be on the {assumed} strand; --drop-ambiguous leaves them out"),
        (status == "dropped_ambiguous", f"{ambiguous} left out{why * (not drop_ambiguous)}"),
    ):
        if which.any():
            log.warning("%d variants %s: %s", which.sum(), problem, examples(matches["variant_id"][which]))
