"""Score another cohort with a selected model."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replasso_gwas.errors import InputError, examples, quoted
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.genotypes.stored import StoredMatrix
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.study.matching import STATUSES, VariantFinder, are_ambiguous
from replasso_gwas.study.ploidy import ON_Y, Ploidy

log = logging.getLogger(__name__)

_MODEL_COLUMNS = ("variant_id", "chrom", "pos", "effect_allele", "other_allele", "eaf", "beta")


@dataclass(frozen=True, eq=False)
class Prediction:
    """`scores` has a row for each sample, and `matches` one for each variant of the model."""

    scores: pd.DataFrame
    matches: pd.DataFrame


def predict_scores(
    selected: pd.DataFrame,
    cohort: Cohort,
    drop_ambiguous: bool,
    training_frequencies: bool,
    trained_on: ChromosomeSet | None = None,
) -> Prediction:
    """The sum of beta times the count of the effect allele. As in PLINK, a missing call takes the mean.

    A result of release 0.1.0 has no `trained_on`, and its betas count every call as diploid.
    """
    if trained_on is None:
        chromosomes = ChromosomeSet().given(selected["chrom"], cohort.variants["chrom"].cat.categories)
        ploidy = Ploidy.of(cohort, chromosomes).as_diploid()
    else:
        chromosomes = _shared_chromosomes(trained_on, selected, cohort)
        ploidy = Ploidy.of(cohort, chromosomes)
    matches = _match(selected, cohort.variants, chromosomes)
    if drop_ambiguous:
        matches.loc[matches["strand_ambiguous"] & (matches["cohort_index"] >= 0), ["status", "cohort_index"]] = (
            "dropped_ambiguous",
            -1,
        )
    _report(matches, cohort.variants)
    used = matches[matches["cohort_index"] >= 0]
    rows, places = np.unique(used["cohort_index"].to_numpy(np.int64), return_inverse=True)
    swapped = used["status"].str.endswith("swapped").to_numpy(bool)
    beta, eaf = used["beta"].to_numpy(float) * ploidy.allele_unit(rows[places]), used["eaf"].to_numpy(float)

    n_samples, columns = len(cohort.samples.ids), np.arange(len(rows))
    matrix = ploidy.masked(StoredMatrix(cohort.sources, np.arange(n_samples), rows))
    observed = Moments.join([matrix.take(columns[:0]).moments, *matrix.map_blocks(lambda block, _: block.moments)])
    expected = 2 * ploidy.count_alleles(matrix, observed).frequency
    trained = np.zeros(len(rows))
    trained[places] = 2 * np.where(swapped, 1 - eaf, eaf)
    mean = np.where(training_frequencies | (observed.missing == n_samples), trained, expected)
    weights = np.bincount(places, np.where(swapped, -beta, beta), len(rows))
    # With a standard deviation of 1, a standardised genotype is just its distance from the mean.
    centred = replace(matrix, moments=Moments(mean, np.ones(len(rows)), observed.missing))
    score, missing = np.full(n_samples, weights @ mean + 2 * beta[swapped].sum()), np.zeros(n_samples, np.int64)
    for part, gaps in centred.map_blocks(
        lambda block, first: (
            block.combine(columns[: block.n_variants], weights[first : first + block.n_variants]),
            block.missing_by_sample(),
        )
    ):
        score += part
        missing += gaps
    # Those without a Y have no copy of either allele, rather than a missing call.
    on_y = ploidy.kinds[rows] == ON_Y
    score[~ploidy.is_male] -= weights[on_y] @ mean[on_y] + 2 * beta[swapped & on_y[places]].sum()
    missing[~ploidy.is_male] -= on_y.sum()

    frequency = np.where(swapped, 2 - expected[places], expected[places]) / 2
    matches["cohort_eaf"] = pd.Series(np.where(observed.missing[places] < n_samples, frequency, np.nan), used.index)
    matches.loc[used.index, "cohort_index"] = cohort.index_of(rows[places])
    matches["cohort_index"] = matches["cohort_index"].astype("Int64").mask(matches["cohort_index"] < 0)
    scores = pd.DataFrame(cohort.samples.ids, columns=["FID", "IID"]).assign(score=score, n_missing=missing)
    if cohort.samples.sids:
        scores["SID"] = cohort.samples.sids
    return Prediction(scores, matches.astype({"strand_ambiguous": int}))


def _shared_chromosomes(trained_on: ChromosomeSet, selected: pd.DataFrame, cohort: Cohort) -> ChromosomeSet:
    """The cohort's set if it states one, and else the model's. They must agree on the model's variants."""
    theirs = cohort.chromosomes
    if not theirs.stated:
        theirs = trained_on.given(cohort.variants["chrom"].cat.categories)
    for label in selected["chrom"].unique():
        if (theirs.exact_name(label), theirs.haploid) != (trained_on.exact_name(label), trained_on.haploid):
            raise InputError(
                f"The model was fitted with {trained_on}, but these genotypes have {theirs}, which changes what "
                f"chromosome {quoted(label)} is. Fit it again with the right --chr-set, or correct the genotypes."
            )
    return theirs


def _match(selected: pd.DataFrame, variants: pd.DataFrame, chromosomes: ChromosomeSet) -> pd.DataFrame:
    table = selected[list(_MODEL_COLUMNS)].reset_index(drop=True)
    nearby = np.flatnonzero(variants["pos"].isin(selected["pos"]))
    found = VariantFinder(variants.iloc[nearby], chromosomes).by_position(table)
    return table.assign(
        status=pd.array(STATUSES, dtype=TEXT).take(found.status),
        strand_ambiguous=are_ambiguous(table),
        cohort_index=np.append(nearby, -1)[found.rows],
    )


def _report(matches: pd.DataFrame, variants: pd.DataFrame) -> None:
    used = matches["cohort_index"] >= 0
    if matches.empty:
        log.warning("The model has no variants, so every score is 0")
    elif not used.any():
        ours, theirs = (
            t["chrom"].head(3).astype(TEXT) + ":" + t["pos"].head(3).astype(TEXT) for t in (matches, variants)
        )
        raise InputError(
            f"None of the model's {len(matches)} variants can be used in these genotypes. It has {examples(ours)}; "
            "they begin "
            f"{examples(theirs)}. Variants are matched by position and alleles, so both must be on one genome build."
        )
    log.info(
        "Scoring with %d of %d variants, %d of them with swapped alleles",
        used.sum(),
        len(matches),
        matches["status"].str.endswith("swapped").sum(),
    )
    for which, problem in (
        (
            matches["status"].isin(["missing", "allele_mismatch"]),
            "are missing from the genotypes or have other alleles, and add nothing to the score",
        ),
        (matches["status"].str.startswith("flipped"), "are on the other strand, and were flipped"),
        (
            matches["strand_ambiguous"] & used,
            "are strand-ambiguous (A/T or C/G), and were taken to be on the same strand; "
            "--drop-ambiguous leaves them out",
        ),
        (matches["status"] == "dropped_ambiguous", "are strand-ambiguous (A/T or C/G), and were left out"),
    ):
        if which.any():
            log.warning("%d variants %s: %s", which.sum(), problem, examples(matches["variant_id"][which]))
