"""Score another cohort with a selected model."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replasso_gwas.analysis.prediction.calls import lists_only_variants, warn_if_males_count_half, warn_of_missing_calls
from replasso_gwas.analysis.prediction.coverage import check_coverage, report_matches
from replasso_gwas.analysis.prediction.frequencies import warn_if_mirrored
from replasso_gwas.analysis.prediction.matches import in_passes, match_model
from replasso_gwas.analysis.prediction.model import (
    BACKGROUND,
    DESCRIBING,
    FURTHER,
    SCORE,
    ScoringModel,
    variance_shares,
)
from replasso_gwas.analysis.prediction.sites import genotypes_at, third_alleles
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, quoted
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.study.variants.ploidy import ON_X, ON_Y, Ploidy

log = logging.getLogger(__name__)

TOTAL = "total"
_FEWEST_FOR_UNCALLED = 5  # Samples. In fewer, a variant may have no call by chance, and is just a missing call.
_MEASURED = ["cohort_eaf", "n_called", "n_reference"]
_REPORTED = [*DESCRIBING, "beta", "status", "strand_ambiguous", "cohort_index", "cohort_eaf", "variance_share"]


@dataclass(frozen=True)
class ScoringChoices:
    """How variants are matched and gaps are filled. `least_matched` is a share of the score."""

    drop_ambiguous: bool
    training_frequencies: bool
    by_id: bool
    least_matched: float


@dataclass(frozen=True, eq=False)
class Prediction:
    """A cohort's `scores`, with a row for each sample. `matches` has a table of the variants of each part."""

    scores: pd.DataFrame
    matches: dict[str, pd.DataFrame]


@dataclass(eq=False)
class _Sum:
    """Each sample's `score` so far, with its `missing` calls out of those that are `possible`."""

    score: Floats
    missing: Ints
    possible: Ints

    @classmethod
    def zero(cls, n: int) -> "_Sum":
        return cls(np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64))


def predict_scores(
    model: ScoringModel, placed: pd.DataFrame, cohort: Cohort, samples: Ints, choices: ScoringChoices, is_vcf: bool
) -> Prediction:
    """Score each sample by the sum of beta times its effect alleles. As in PLINK, a missing call takes the mean.

    `placed` has the model's variants, at the positions where the cohort should have them.
    """
    if model.chromosomes is None:
        chromosomes = ChromosomeSet().given(placed["chrom"].unique(), cohort.variants["chrom"].cat.categories)
    else:
        chromosomes = _shared_chromosomes(model.chromosomes, model.variants, cohort)
    # The second follows the model's variants, for those that the cohort lacks.
    ploidy = Ploidy.of(cohort, chromosomes)
    own = (
        Ploidy.of(replace(cohort, variants=placed[["chrom"]].astype("category")), chromosomes)
        if len(placed)
        else ploidy
    )
    if model.chromosomes is None:
        ploidy, own = ploidy.as_diploid(), own.as_diploid()
    table = match_model(placed, cohort, samples, chromosomes, choices.drop_ambiguous, is_vcf and model.is_from_vcf)
    kinds = own.kinds[table.index]
    table = table[(table["part"] != FURTHER) | ~np.isin(kinds, (ON_X, ON_Y))]
    table, sums = _summed(table, cohort, samples, ploidy, choices.training_frequencies)

    is_male, is_weighted = ploidy.is_male[samples], table["part"] != FURTHER
    carriers = np.where(kinds[table.index] == ON_Y, is_male.sum(), len(samples))
    is_uncalled = is_weighted & (table["n_called"] == 0) & (carriers >= _FEWEST_FOR_UNCALLED)
    table.loc[is_uncalled, "status"] = "uncalled"
    parts = {name: table[table["part"] == name] for name in sums}
    parts = {name: part.assign(variance_share=variance_shares(part)) for name, part in parts.items()}
    is_variant_only = lists_only_variants(table)
    check_coverage(parts[SCORE], cohort, chromosomes, choices.least_matched, choices.drop_ambiguous, is_variant_only)
    for name, part in parts.items():
        if len(part):
            report_matches(name, part, cohort, chromosomes, choices.drop_ambiguous, is_variant_only)
        if choices.training_frequencies:
            sums[name].score += _training_mean(part[part["cohort_index"] < 0], own, is_male)
    if not is_weighted.any():
        log.warning("The model has no variants, so every score is 0")
    else:
        warn_if_mirrored(table)
    rows = np.unique(table["cohort_index"][is_weighted])
    warn_if_males_count_half(genotypes_at(cohort, samples, rows[rows >= 0]), ploidy)

    # A variant that nobody is called at has been reported, and says nothing of any one sample.
    on_y = kinds[table.index[is_uncalled]] == ON_Y
    lost = np.where(is_male, len(on_y), (~on_y).sum())
    missing, possible = (sum(getattr(one, name) for one in sums.values()) - lost for name in ("missing", "possible"))
    names = cohort.samples.full_names
    warn_of_missing_calls(missing, possible, is_variant_only, lambda place: names[samples[place]])
    scores = _score_table(sums, (missing == possible) & (missing > 0), model, cohort, samples)
    return Prediction(scores, {name: _match_table(part, model, cohort) for name, part in parts.items()})


def _summed(
    table: pd.DataFrame, cohort: Cohort, samples: Ints, ploidy: Ploidy, training_frequencies: bool
) -> tuple[pd.DataFrame, dict[str, _Sum]]:
    """Sum each part that has weights. Return the matches too, with what the genotypes show of each."""
    table = table.assign(**dict.fromkeys(_MEASURED, np.nan))
    sums = {name: _Sum.zero(len(samples)) for name in (SCORE, *table["part"].unique())}
    thirds = third_alleles(table, cohort, samples).reset_index(drop=True)
    # Where a call is missing, the variant's own row gives the whole of the training data's mean.
    thirds = thirds.assign(beta=-table["beta"][thirds["of"]].to_numpy(), eaf=0.0)
    for name, total in sums.items():
        for some, matrix, is_swapped in in_passes(table[table["part"] == name], cohort, samples):
            measured = _add(some, matrix, is_swapped, ploidy, training_frequencies, total)
            measured[cohort.is_multiallelic[matrix.rows], -1] = np.nan
            table.loc[some.index, _MEASURED] = measured
        own = thirds[(table["part"][thirds["of"]] == name).to_numpy()]
        for some, matrix, is_swapped in in_passes(own, cohort, samples):
            uncounted = replace(_Sum.zero(len(samples)), score=total.score)
            frequency = _add(some, matrix, is_swapped, ploidy, training_frequencies, uncounted)[:, 0]
            taken = pd.Series(frequency).groupby(thirds["of"][some.index].to_numpy()).sum()
            table.loc[taken.index, "cohort_eaf"] -= taken
    sums.pop(FURTHER, None)
    return table.assign(is_split=table.index.isin(thirds["of"])), sums


def _add(
    variants: pd.DataFrame, matrix: StoredMatrix, swapped: Bools, ploidy: Ploidy, training_frequencies: bool, to: _Sum
) -> Floats:
    """Add these variants to a sum. Return each one's effect allele frequency, calls, and calls of 0/0."""
    beta, eaf = variants["beta"].to_numpy(float) * ploidy.allele_unit(matrix.rows), variants["eaf"].to_numpy(float)
    matrix, columns = ploidy.masked(matrix), np.arange(matrix.n_variants)
    moments, references = zip(*matrix.map_blocks(lambda b, _: (b.moments, b.genotype_counts()[:, 0])), strict=True)
    observed = Moments.join(moments)
    expected, is_uncalled = 2 * ploidy.count_alleles(matrix, observed).frequency, observed.missing == matrix.n_samples
    mean = np.where(training_frequencies | is_uncalled, 2 * np.where(swapped, 1 - eaf, eaf), expected)
    weights = np.where(swapped, -beta, beta)
    # With a standard deviation of 1, a standardised genotype is just its distance from the mean.
    centred = replace(matrix, moments=Moments(mean, np.ones(len(mean)), observed.missing))
    to.score += weights @ mean + 2 * beta[swapped].sum()
    for part, gaps in centred.map_blocks(
        lambda block, first: (
            block.combine(columns[: block.n_variants], weights[first : first + block.n_variants]),
            block.missing_by_sample() if block.moments.missing.any() else 0,
        )
    ):
        to.score += part
        to.missing += gaps
    # Those without a Y have no copy of either allele, rather than a missing call.
    on_y, has_no_y = ploidy.kinds[matrix.rows] == ON_Y, ~ploidy.is_male[matrix.samples]
    to.score[has_no_y] -= weights[on_y] @ mean[on_y] + 2 * beta[swapped & on_y].sum()
    to.missing[has_no_y] -= on_y.sum()
    to.possible += matrix.n_variants - on_y.sum() * has_no_y
    frequency = np.where(is_uncalled, np.nan, np.where(swapped, 2 - expected, expected) / 2)
    return np.column_stack([frequency, matrix.n_samples - observed.missing, np.concatenate(references)])


def _training_mean(variants: pd.DataFrame, ploidy: Ploidy, is_male: Bools) -> Floats:
    """What these variants would add if all their calls were missing. `ploidy` follows the model's variants."""
    rows = variants.index.to_numpy(np.int64)
    terms = 2 * (variants["beta"] * variants["eaf"]).to_numpy(float) * ploidy.allele_unit(rows)
    return np.where(is_male, terms.sum(), terms[ploidy.kinds[rows] != ON_Y].sum())


def _score_table(
    sums: dict[str, _Sum], has_no_call: Bools, model: ScoringModel, cohort: Cohort, samples: Ints
) -> pd.DataFrame:
    values = {name: np.where(has_no_call, np.nan, one.score) for name, one in sums.items()}
    ids = [cohort.samples.ids[row] for row in samples]
    scores = pd.DataFrame(ids, columns=["FID", "IID"]).assign(score=values[SCORE], n_missing=sums[SCORE].missing)
    if cohort.samples.sids:
        scores["SID"] = [cohort.samples.sids[row] for row in samples]
    if BACKGROUND in values:
        scores[BACKGROUND], scores[TOTAL] = values[BACKGROUND], values[SCORE] + values[BACKGROUND]
    if (in_training := model.was_fitted_on(ids)) is not None:
        scores["in_training"] = in_training.astype(int)
        log.info("By their IDs, the training data had %s of these samples", f"{in_training.sum():,}")
    return scores


def _match_table(matches: pd.DataFrame, model: ScoringModel, cohort: Cohort) -> pd.DataFrame:
    rows = matches["cohort_index"].to_numpy(np.int64)
    indexes = pd.arrays.IntegerArray(cohort.index_of(rows), rows < 0)
    places = {name: model.variants[name].iloc[matches.index] for name in ("chrom", "pos")}
    return matches[_REPORTED].assign(cohort_index=indexes, **places).astype({"strand_ambiguous": int})


def _shared_chromosomes(trained_on: ChromosomeSet, variants: pd.DataFrame, cohort: Cohort) -> ChromosomeSet:
    """Return the cohort's chromosome set if stated, else the model's. They must agree on the model's variants."""
    theirs = cohort.chromosomes
    if not theirs.stated:
        theirs = trained_on.given(cohort.variants["chrom"].cat.categories)
    for label in variants["chrom"][variants["part"] != FURTHER].unique():
        if (theirs.exact_name(label), theirs.haploid) != (trained_on.exact_name(label), trained_on.haploid):
            raise InputError(
                f"The model was fitted with {trained_on}, but these genotypes have {theirs}, which changes what "
                f"chromosome {quoted(label)} is. Fit it again with the right --chr-set, or correct the genotypes."
            )
    return theirs
