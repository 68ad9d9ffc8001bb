"""Score another cohort with a selected model."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.prediction.matches import in_passes, match_model
from replasso_gwas.analysis.prediction.quality import Quality
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.errors import InputError, counted, file_error, quoted
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.plink.filesets import Cohort
from replasso_gwas.inputs.samples.traits import Trait
from replasso_gwas.study.variants.ploidy import ON_Y, Ploidy

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A cohort's `scores`, with a row for each sample, and `matches`, with one for each variant of the model."""

    scores: pd.DataFrame
    matches: pd.DataFrame


def predict_scores(
    selected: pd.DataFrame,
    strand_snps: pd.DataFrame,
    cohort: Cohort,
    drop_ambiguous: bool,
    training_frequencies: bool,
    trained_on: ChromosomeSet | None = None,
) -> Prediction:
    """Score each sample by the sum of beta times its effect alleles. As in PLINK, a missing call takes the mean.

    The `strand_snps` only show the strand. A result of release 0.1.0 has no `trained_on`, and its betas count every
    call as diploid.
    """
    if trained_on is None:
        chromosomes = ChromosomeSet().given(selected["chrom"], cohort.variants["chrom"].cat.categories)
        ploidy = Ploidy.of(cohort, chromosomes).as_diploid()
    else:
        chromosomes = _shared_chromosomes(trained_on, selected, cohort)
        ploidy = Ploidy.of(cohort, chromosomes)
    matches = match_model(selected, strand_snps, cohort, chromosomes, drop_ambiguous)
    score, missing = np.zeros(len(cohort.samples.ids)), np.zeros(len(cohort.samples.ids), np.int64)
    frequency = np.full(len(matches), np.nan)
    for part, matrix, is_swapped in in_passes(matches, cohort):
        frequency[part.index] = _add(part, matrix, is_swapped, ploidy, training_frequencies, score, missing)
    rows = matches["cohort_index"].to_numpy(np.int64)
    indexes = pd.Series(cohort.index_of(rows), dtype="Int64").mask(rows < 0)
    matches = matches.drop(columns="effect").assign(cohort_index=indexes, cohort_eaf=frequency)
    scores = pd.DataFrame(cohort.samples.ids, columns=["FID", "IID"]).assign(score=score, n_missing=missing)
    if cohort.samples.sids:
        scores["SID"] = cohort.samples.sids
    return Prediction(scores, matches.astype({"strand_ambiguous": int}))


def judge_scores(prediction: Prediction, trait: Trait, source: str, trained_family: str) -> Quality:
    """Measure how well the scores predict a trait, read from the file `source`, in the samples that have it."""
    known, is_logistic = ~np.isnan(trait.values), trait.family == "logistic"
    y, score = trait.values[known], prediction.scores["score"].to_numpy()[known]
    if len(y) < 4 or not np.ptp(y) or (is_logistic and min(y.sum(), (1 - y).sum()) < 2):
        needed = "two cases and two controls" if is_logistic else "four samples, with different values"
        raise file_error(
            source, f"judging a score by {quoted(trait.name)} takes at least {needed}. Drop --pheno, or add some."
        )
    log.info("Judging the score by %s in %s", trait.name, counted(len(y), "sample"))
    if trait.family != trained_family:
        log.warning(
            "The model is %s, but %s was read as a trait for %s regression", trained_family, trait.name, trait.family
        )
    if np.ptp(score) and np.corrcoef(y, score)[0, 1] * np.sqrt(len(y)) < -2:
        log.warning(
            "The score falls as %s rises. Check the trait's coding, and the alleles in matches.tsv.", trait.name
        )
    return METHODS[trait.family].quality(y, score)


def _add(
    variants: pd.DataFrame,
    matrix: StoredMatrix,
    swapped: Bools,
    ploidy: Ploidy,
    training_frequencies: bool,
    score: Floats,
    missing: Ints,
) -> Floats:
    """Adds these variants to each sample's `score` and `missing`, and returns their effect alleles' frequencies."""
    beta, eaf = variants["beta"].to_numpy(float) * ploidy.allele_unit(matrix.rows), variants["eaf"].to_numpy(float)
    matrix, columns = ploidy.masked(matrix), np.arange(matrix.n_variants)
    observed = matrix.count_moments()
    expected, is_uncalled = 2 * ploidy.count_alleles(matrix, observed).frequency, observed.missing == matrix.n_samples
    mean = np.where(training_frequencies | is_uncalled, 2 * np.where(swapped, 1 - eaf, eaf), expected)
    weights = np.where(swapped, -beta, beta)
    # With a standard deviation of 1, a standardised genotype is just its distance from the mean.
    centred = replace(matrix, moments=Moments(mean, np.ones(len(mean)), observed.missing))
    score += weights @ mean + 2 * beta[swapped].sum()
    for part, gaps in centred.map_blocks(
        lambda block, first: (
            block.combine(columns[: block.n_variants], weights[first : first + block.n_variants]),
            block.missing_by_sample(),
        )
    ):
        score += part
        missing += gaps
    # Those without a Y have no copy of either allele, rather than a missing call.
    on_y = ploidy.kinds[matrix.rows] == ON_Y
    score[~ploidy.is_male] -= weights[on_y] @ mean[on_y] + 2 * beta[swapped & on_y].sum()
    missing[~ploidy.is_male] -= on_y.sum()
    return np.where(is_uncalled, np.nan, np.where(swapped, 2 - expected, expected) / 2)


def _shared_chromosomes(trained_on: ChromosomeSet, selected: pd.DataFrame, cohort: Cohort) -> ChromosomeSet:
    """Return the cohort's chromosome set if stated, else the model's. They must agree on the model's variants."""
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
