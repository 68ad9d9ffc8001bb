"""A logistic z follows LD only while the odds ratio is small. These take genotypes to be in Hardy-Weinberg ratios."""

import numpy as np
from scipy.special import expit, logit

from replasso_gwas.arrays import Floats

_FEW_ALLELES = 100  # With fewer minor alleles expected among the cases, a score's tail is further from normal.
_LARGEST_LOG_ODDS = 3.0  # Beyond this, a Wald z falls as the effect grows.


def wald_to_score(r: Floats, frequency: Floats, case_share: float, n: float) -> Floats:
    """From a Wald z over root n to the correlation with the trait, by way of the logistic fit that gives that z."""
    p = frequency.clip(1e-6, 1 - 1e-6)
    shares, x = np.array([(1 - p) ** 2, 2 * p * (1 - p), p**2]), np.arange(3.0)[:, None] - 2 * p
    spread = np.sqrt(2 * p * (1 - p) * case_share * (1 - case_share))
    intercept, slope = np.full(len(r), logit(case_share)), np.zeros(len(r))
    for _ in range(30):
        mean = expit(intercept + slope * x)
        weights = shares * mean * (1 - mean)
        total = weights.sum(axis=0)
        information = (weights * x**2).sum(axis=0) - (weights * x).sum(axis=0) ** 2 / total
        intercept -= (((shares * mean).sum(axis=0) - case_share) / total).clip(-1, 1)
        slope = (r / np.sqrt(information)).clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
    scores = (shares * expit(intercept + slope * x) * x).sum(axis=0) / spread
    has_enough = 2 * n * min(case_share, 1 - case_share) * np.minimum(p, 1 - p) >= _FEW_ALLELES
    return np.where(has_enough & (np.abs(slope) < _LARGEST_LOG_ODDS), scores, r)


def curvature(r: Floats, frequency: Floats, case_share: float) -> float:
    """About how far a locus's z-scores are from linear in the effects, as a share of the largest."""
    log_odds = np.abs(r) / np.sqrt(2 * frequency * (1 - frequency) * case_share * (1 - case_share)).clip(1e-3)
    # The next two terms of the series.
    errors = np.abs(r) * log_odds * (abs(1 - 2 * case_share) / 6 + log_odds / 25)
    return float(errors.max() / (np.abs(r).max() or 1.0))


def implied_frequency(se: Floats, n: Floats, case_share: float) -> Floats:
    """The minor allele's, from the standard errors of log odds ratios. Without one, a quarter."""
    heterozygosity = (1 / (se**2 * n * case_share * (1 - case_share))).clip(max=0.5)
    return np.nan_to_num(0.5 - np.sqrt(0.25 - heterozygosity / 2), nan=0.25)


def share_of_cases(se: Floats, n: Floats, frequency: Floats) -> float:
    """From the standard errors of log odds ratios, if cases are the fewer. Without any, a third."""
    some = slice(None, None, 1 + len(se) // 100_000)
    variances = 1 / (se[some] ** 2 * n[some] * 2 * frequency[some] * (1 - frequency[some]))
    if not len(variances := variances[np.isfinite(variances)]):
        return 1 / 3
    return float(0.5 - np.sqrt(max(0.25 - np.median(variances), 0.0)))
