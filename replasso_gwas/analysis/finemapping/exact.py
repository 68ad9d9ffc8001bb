"""The likelihood itself, where z-scores are not enough: for significance, large effects, few cases and skew."""

import numpy as np

from replasso_gwas.analysis.association.likelihood_ratio import SingleVariantFits
from replasso_gwas.analysis.association.saddlepoint import ResidualTails, r_star, saddlepoint_chi2
from replasso_gwas.analysis.association.tails import neg_log10_chi2, neg_log10_t
from replasso_gwas.analysis.finemapping.linearise import LinearisedLocus, NullModel
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.runtime.threads import slices
from replasso_gwas.solver.screening import largest

_TOLERATED = 0.03  # The share of a log likelihood ratio by which its quadratic form may be off, uncorrected.
_WORTH_ADDING = 9.0  # In chi-squared. A variant that would add less is no further signal.
_WORTH_SWAPPING = 40.0  # In chi-squared. A variant that fits this much worse than a lead cannot take its place.
_MOST_CORRECTED = 128  # Variants for each fitted lead. Each costs a fit.
_LARGEST_BONUS = 3.0  # In log prior weight. More could make a variant a further signal by itself.
_SURE_CHI2 = 30.0  # Genome-wide significance. A variant that keeps this much is a signal whatever the tails.
_MOST_CHOSEN = 20  # Steps of a forward search. Each costs a row of R.


def linear_significance(null: NullModel, adjusted: Floats) -> Floats:
    """-log10 p by the t test or its saddlepoint form, whichever is stricter."""
    response, residual = null.joint.response, null.residual
    spare = max(len(residual) - len(response.basis) - len(null.joint.leads) - 1, 1)
    gain = (adjusted @ residual) ** 2 / np.maximum(np.square(adjusted).sum(axis=1), 1e-9 * len(residual))
    usual = neg_log10_t(gain * spare / np.maximum(residual @ residual - gain, 1e-16 * gain + 1e-300), spare)
    if response.known_dispersion:
        usual = neg_log10_chi2(gain / response.known_dispersion)
    return np.minimum(usual, neg_log10_chi2(np.array([saddlepoint_chi2(x, residual) for x in adjusted])))


def likelihood_significance(kind: type[SingleVariantFits], null: NullModel, adjusted: Floats) -> Floats:
    """-log10 p by the likelihood-ratio test or its saddlepoint form, whichever is stricter."""
    beta, se, gain = _fits(kind, null, adjusted[:0], adjusted).T
    # Under separation the saddlepoint has no value, and the chance of that most extreme outcome stands in.
    corrected = r_star(np.sqrt(np.maximum(gain, 1.0)), np.abs(beta / se))
    tail = np.where(np.isnan(beta), gain / (2 * np.log(10)), neg_log10_chi2(corrected**2))
    return np.minimum(tail, neg_log10_chi2(gain))


def likelihood_corrections(
    kind: type[SingleVariantFits], locus: LinearisedLocus, fitted_leads: Ints, allele_sd: Floats, log_weights: Floats
) -> Floats:
    """Log prior weights that trade the quadratic log likelihood for the real one, near the fitted leads' fit.

    A variant is corrected in the part that it would play: as one more signal, or in place of a fitted lead. Its prior
    weight has a say only in whether it could play one.
    """
    corrections = np.where(locus.testable, 0.0, -np.inf)
    rows, skew = locus.rows(fitted_leads), kind.skew(locus.null.joint.response.y)
    for left_out in [*range(len(fitted_leads)), None]:
        stay = np.arange(len(fitted_leads)) != left_out
        score, variance = _given(locus.z, fitted_leads[stay], rows[stay])
        gain, per_allele = score**2 / variance, np.abs(score) / variance * locus.scale / allele_sd
        # The next two terms of the log likelihood's series, over its quadratic term.
        is_off = per_allele * (skew + per_allele / 4) / 3 > _TOLERATED
        support = gain + 2 * log_weights
        matters = support > (_WORTH_ADDING if left_out is None else support[fitted_leads[left_out]] - _WORTH_SWAPPING)
        wanted = np.flatnonzero(matters & is_off & locus.testable & ~np.isin(np.arange(len(gain)), fitted_leads))
        if not len(wanted):
            continue
        wanted = wanted[largest(support[wanted], _MOST_CORRECTED)]
        standard = np.zeros(0, np.int64) if left_out is None else fitted_leads[[left_out]]
        tested = np.union1d(wanted, standard)
        error = _exact_gains(kind, locus, fitted_leads[stay], tested) - gain[tested]
        error -= error[np.isin(tested, standard)].sum()
        corrections[tested] = np.minimum(error / 2, _LARGEST_BONUS)
    return corrections


def tail_corrections(locus: LinearisedLocus, fitted_leads: Ints, allele_sd: Floats, log_weights: Floats) -> Floats:
    """Log prior weights that leave a further signal no more evidence than its saddlepoint test gives it.

    It is further to those that a forward search finds significant by that test.
    """
    corrections, residual, chosen = np.where(locus.testable, 0.0, -np.inf), locus.null.residual, np.zeros(0, np.int64)
    # About one over the root of the number of minor alleles.
    rarity = 1 / (allele_sd * np.sqrt(len(residual)))

    def is_off(tails: ResidualTails, chi2: Floats | float) -> Bools:
        """By the next two terms of the log tail's series, over its quadratic term."""
        size = np.sqrt(chi2) * rarity
        return size * (abs(tails.skewness) + abs(tails.excess_kurtosis) * size / 4) / 3 > _TOLERATED

    left = residual
    while is_off(tails := ResidualTails(left), _SURE_CHI2).any():
        score, variance = _given(locus.z, chosen, locus.rows(chosen))
        gain = score**2 / variance * (locus.testable & ~np.isin(np.arange(len(score)), chosen))
        wanted = np.flatnonzero((gain > 0) & (gain + 2 * log_weights.clip(0) > _WORTH_ADDING))
        given, errors = _adjusted(locus, chosen), np.zeros(len(gain))
        for variant in wanted[np.argsort(-gain[wanted].round(9), kind="stable")]:
            if is_off(tails, gain[variant])[variant]:
                exact = saddlepoint_chi2(_left_by(given, locus.adjusted(np.array([variant]))[0]), left)
                errors[variant] = min(exact - gain[variant], 0.0)
            if gain[variant] + errors[variant] > _SURE_CHI2 and len(chosen) < _MOST_CHOSEN:
                chosen = np.union1d(chosen, [variant])
                left = _left_by(_adjusted(locus, chosen), residual)
                break
        else:
            return corrections + errors / 2
    return corrections


def _given(z: Floats, variants: Ints, rows: Floats) -> tuple[Floats, Floats]:
    """Each z-score's residual given some variants, whose `rows` of R these are, and its variance."""
    slopes = np.linalg.lstsq(rows[:, variants], rows)[0]
    return z - z[variants] @ slopes, np.maximum(1 - (slopes * rows).sum(axis=0), 1e-6)


def _adjusted(locus: LinearisedLocus, variants: Ints) -> Floats:
    return locus.adjusted(variants) if len(variants) else np.zeros((0, len(locus.null.eta)))


def _left_by(columns: Floats, vector: Floats) -> Floats:
    return vector - np.linalg.lstsq(columns @ columns.T, columns @ vector)[0] @ columns


def _exact_gains(kind: type[SingleVariantFits], locus: LinearisedLocus, given: Ints, variants: Ints) -> Floats:
    columns = _adjusted(locus, given)
    parts = (locus.adjusted(variants[part]) for part in slices(len(variants), 8))
    return np.concatenate([_fits(kind, locus.null, columns, part)[:, 2] for part in parts])


def _fits(kind: type[SingleVariantFits], null: NullModel, given: Floats, adjusted: Floats) -> Floats:
    """(variants, 3): beta, se and the drop in deviance, with the intercept and `given` fitted afresh."""
    basis, response = np.vstack([np.ones(len(null.eta)), given]), null.joint.response
    fits = kind(response.family, response.y, basis, np.zeros(len(basis)), null.eta - null.effects)
    # A column of zeros gives the fit of the basis alone, from which the others' drops are counted.
    table = fits.fit(np.vstack([np.zeros(len(null.eta)), adjusted]))
    return np.column_stack([table[1:, :2], np.maximum(table[1:, 2] - table[0, 2], 0.0)])
