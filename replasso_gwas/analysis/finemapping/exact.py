"""The likelihood itself, where z-scores are not enough: for significance, and for large effects or few cases."""

import numpy as np

from replasso_gwas.analysis.association.likelihood_ratio import SingleVariantFits
from replasso_gwas.analysis.association.tails import neg_log10_chi2, neg_log10_t
from replasso_gwas.analysis.finemapping.linearise import LinearisedLocus, NullModel
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.threads import slices
from replasso_gwas.solver.screening import largest

_TOLERATED = 0.03  # The share of a log likelihood ratio by which its quadratic form may be off, uncorrected.
_WORTH_ADDING = 9.0  # In chi-squared. A variant that would add less is no further signal.
_WORTH_SWAPPING = 40.0  # In chi-squared. A variant that fits this much worse than a lead cannot take its place.
_SWAP_R2 = 0.25  # Nor can one with less r-squared to it.
_MOST_CORRECTED = 128  # Variants for each strong lead. Each costs a logistic fit.
_LARGEST_BONUS = 3.0  # In log prior weight. More could make a variant a further signal by itself.


def significance(null: NullModel, adjusted: Floats) -> Floats:
    """-log10 p for adding each of some `adjusted` genotypes to a null model without strong leads."""
    response, residual = null.joint.response, null.residual
    if response.loss.is_quadratic:
        spare = max(len(residual) - len(response.basis) - len(null.joint.leads) - 1, 1)
        gain = (adjusted @ residual) ** 2 / np.maximum(np.square(adjusted).sum(axis=1), 1e-9 * len(residual))
        return neg_log10_t(gain * spare / np.maximum(residual @ residual - gain, 1e-16 * gain + 1e-300), spare)
    beta, se, gain = _fits(null, adjusted[:0], adjusted).T
    # Barndorff-Nielsen's r* is the saddlepoint form of the test. Under separation it has no value, and the chance
    # of that most extreme outcome stands in.
    root = np.sqrt(np.maximum(gain, 1.0))
    corrected = root + np.log(np.maximum(np.abs(beta / se), 1e-3) / root) / root
    tail = np.where(np.isnan(beta), gain / (2 * np.log(10)), neg_log10_chi2(np.maximum(corrected, 0.0) ** 2))
    return np.minimum(tail, neg_log10_chi2(gain))


def likelihood_corrections(locus: LinearisedLocus, strong_leads: Ints, allele_sd: Floats) -> Floats:
    """Log prior weights that trade the quadratic log likelihood for the real one, near the strong leads' fit.

    A variant is corrected in the part that it would play: as one more signal, or in place of a strong lead.
    """
    corrections = np.where(locus.testable, 0.0, -np.inf)
    response = locus.null.joint.response
    if response.loss.is_quadratic:
        return corrections
    rows, skew = locus.rows(strong_leads), abs(1 - 2 * response.y.mean())
    for left_out in [*range(len(strong_leads)), None]:
        stay = np.arange(len(strong_leads)) != left_out
        slopes = np.linalg.lstsq(rows[np.ix_(stay, strong_leads[stay])], rows[stay])[0]
        variance = np.maximum(1 - (slopes * rows[stay]).sum(axis=0), 1e-6)
        score = locus.z - locus.z[strong_leads[stay]] @ slopes
        gain, per_allele = score**2 / variance, np.abs(score) / variance * locus.scale / allele_sd
        # The next two terms of the log likelihood's series, over its quadratic term.
        is_off = per_allele * (skew + per_allele / 4) / 3 > _TOLERATED
        matters = gain > (_WORTH_ADDING if left_out is None else gain[strong_leads[left_out]] - _WORTH_SWAPPING)
        if left_out is not None:
            matters &= rows[left_out] ** 2 > _SWAP_R2
        wanted = np.flatnonzero(matters & is_off & locus.testable & ~np.isin(np.arange(len(gain)), strong_leads))
        if not len(wanted):
            continue
        wanted = wanted[largest(gain[wanted], _MOST_CORRECTED)]
        standard = np.zeros(0, np.int64) if left_out is None else strong_leads[[left_out]]
        tested = np.union1d(wanted, standard)
        error = _exact_gains(locus, strong_leads[stay], tested) - gain[tested]
        error -= error[np.isin(tested, standard)].sum()
        corrections[tested] = np.minimum(error / 2, _LARGEST_BONUS)
    return corrections


def _exact_gains(locus: LinearisedLocus, given: Ints, variants: Ints) -> Floats:
    columns = locus.adjusted(given) if len(given) else np.zeros((0, len(locus.null.eta)))
    parts = (locus.adjusted(variants[part]) for part in slices(len(variants), 8))
    return np.concatenate([_fits(locus.null, columns, part)[:, 2] for part in parts])


def _fits(null: NullModel, given: Floats, adjusted: Floats) -> Floats:
    """(variants, 3): beta, se and the drop in deviance, with the intercept and `given` fitted afresh."""
    basis = np.vstack([np.ones(len(null.eta)), given])
    fits = SingleVariantFits(null.joint.response.y, basis, np.zeros(len(basis)), null.eta - null.effects)
    # A column of zeros gives the fit of the basis alone, from which the others' drops are counted.
    table = fits.fit(np.vstack([np.zeros(len(null.eta)), adjusted]))
    return np.column_stack([table[1:, :2], np.maximum(table[1:, 2] - table[0, 2], 0.0)])
