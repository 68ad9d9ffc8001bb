"""-log10 of tail probabilities, far past where the probabilities themselves underflow."""

import numpy as np
from scipy import special

from replasso_gwas.arrays import Floats


def neg_log10_chi2(statistic: Floats) -> Floats:
    """One degree of freedom."""
    return np.abs(special.log_ndtr(-np.sqrt(statistic)) + np.log(2)) / np.log(10)


def neg_log10_t(t_squared: Floats, df: int) -> Floats:
    """Two-sided."""
    p = 2 * special.stdtr(df, -np.sqrt(t_squared))
    tiny = p < 1e-290
    log_p = np.log(np.where(tiny, 1.0, p))
    # There, p is an incomplete beta function, whose hypergeometric series converges in a few terms.
    a, ratio = df / 2, df / t_squared[tiny]
    term, series = np.ones_like(ratio), np.ones_like(ratio)
    for k in range(12):
        term = term * -ratio * (k + 0.5) / (a + 1 + k)
        series += term
    log_p[tiny] = -a * np.log1p(1 / ratio) + 0.5 * np.log1p(ratio) - np.log(a) - special.betaln(a, 0.5) + np.log(series)
    return np.abs(log_p) / np.log(10)


def two_sided_z(p: float) -> float:
    return float(-special.ndtri(p / 2))
