"""Whether a locus has a polygenic background, and which of its leads such a background could explain.

A lead that is really the background's largest bump takes that bump away with it, so a test given all the leads often
misses the background. Letting it compete with the leads would cost as many true weak signals, so those are only named.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, logsumexp

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.correlations import Correlations
from replasso_gwas.sampler.covariance import Covariance, Terms
from replasso_gwas.sampler.noise import LEAD_CHI2, POLYGENIC_GRID, ROUNDING, Noise

_PROBES = 16  # Rows of R, from which its mean LD score is estimated.
_WORTH_FITTING_P = 0.01  # With more, loci with several weak signals lose some to a background that is not there.
_SPACED_VARIANTS = 96  # A background shows in R's largest eigenvectors, which so many variants span.
_FAVOURED_CHI2 = 2.0  # The likelihood ratio from which a background explains a locus better than its weak leads do.
_SAFE_CHI2 = 100.0  # A background that could explain so strong a lead is plain to see without it.


def may_be_polygenic(z: Floats, R: Correlations, leads: Ints) -> bool:
    """A score test of t, given some ascending leads. It costs a few rows of R, where the fit costs a thousand."""
    rows, probes = R.rows(leads), np.unique(np.linspace(0, len(z) - 1, _PROBES).astype(int))
    slopes = np.linalg.lstsq(rows[:, leads], rows)[0]
    residual, mean = z - z[leads] @ slopes, len(z) - (slopes * rows).sum()
    # Satterthwaite's match of a sum of squares' two moments.
    half_variance = np.square(R.rows(probes) - rows[:, probes].T @ slopes).sum() * len(z) / len(probes) + ROUNDING
    return bool(chdtrc(mean**2 / half_variance, residual @ residual * mean / half_variance) < _WORTH_FITTING_P)


def explained_by_background(
    z: Floats, R: Correlations, leads: Ints, in_order: Ints, noise: Noise | None = None
) -> Ints:
    """Find those of some ascending leads that a larger background than any in the `noise` explains better.

    `in_order` lists the locus's variants by position. The strongest lead is never among those found.
    """
    if len(leads) < 2:
        return leads[:0]
    terms, shape = noise.terms if noise else Terms(1.0, 0.0, ROUNDING), np.ones(len(z))
    if noise:
        shape[noise.variants] = noise.shape
        in_order = in_order[np.isin(in_order, np.setdiff1d(noise.variants, noise.outliers))]
    inverse = np.linalg.pinv(R.among(leads), hermitian=True)
    if (np.square(inverse @ z[leads]) > _SAFE_CHI2 * terms.s * np.diag(inverse)).all():
        return leads[:0]
    variants = np.union1d(leads, in_order[np.linspace(0, len(in_order) - 1, _SPACED_VARIANTS).astype(int)])
    covariance = Covariance(z[variants], R, variants, shape[variants])
    grid = np.append(terms.t, POLYGENIC_GRID[terms.t < POLYGENIC_GRID])
    strongest = int(np.searchsorted(variants, leads[np.abs(z[leads]).argmax()]))
    # Backward elimination. Each lead costs about what its prior odds and its effect's prior cost the sampler.
    kept, dropped, fits = np.searchsorted(variants, leads).tolist(), [], []
    while True:
        fits.append(covariance.restricted_likelihoods(kept, [], terms.s, grid, terms.v) - LEAD_CHI2 * len(kept))
        if len(kept) == 1:
            break
        effects, variances = covariance.effects(kept, [], replace(terms, t=grid[fits[-1].argmax()]))
        dropped.append(kept.pop(np.where(np.equal(kept, strongest), np.inf, effects**2 / variances).argmin()))
    by_t = 2 * logsumexp(np.array(fits) / 2, axis=0)
    if by_t.max() - by_t[0] < _FAVOURED_CHI2:
        return leads[:0]
    return np.sort(variants[dropped[: np.array(fits)[:, by_t.argmax()].argmax()]])
