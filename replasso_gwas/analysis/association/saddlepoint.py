"""The tail of a score statistic whose residuals are not normal.

Under the null, S = sum_i x_i r_i is a weighted sum of draws from the residuals' own distribution. Its cumulant
generating function K is then known, and the saddlepoint K'(t) = S gives the tail (as in SPACox; Bi et al., 2020).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from replasso_gwas.arrays import Floats, Ints

_GENOTYPE_BINS = 32  # Of equal width. What varies within the bins is taken as normal.
_RESIDUAL_BINS = 256  # Likewise. An outlier of 100 standard deviations still leaves several for the rest.
_NORMAL_CHI2 = 4.0  # Below this the normal tail serves, and the saddlepoint formula is unstable.
_UNFITTED = 2  # The people who add most to a score keep their residuals, so that a rare allele cannot hide outliers.
_MOST_STEPS = 60  # Of Newton's method, or of bisection where that overshoots.
_CONVERGED = 1e-4  # In standard deviations of the score.


class ResidualTails:
    def __init__(self, residual: Floats) -> None:
        self._sd = residual.std() or 1.0
        self._residual = (residual - residual.mean()) / self._sd
        self._values, counts = _binned(self._residual, _RESIDUAL_BINS)
        self._shares, squares = counts / len(residual), np.square(self._residual)
        self.skewness = float(squares @ self._residual / len(residual))
        self.excess_kurtosis = float(squares @ squares / len(residual) - 3)

    def chi2(self, genotype: Floats, residual: Floats | None = None) -> float:
        """The chi-squared that has the tail probability of this variant's score, on the side where it lies.

        The score is with these residuals, unless others are given.
        """
        x = genotype - genotype.mean()
        x /= np.linalg.norm(x) or 1.0
        score = float(x @ self._residual if residual is None else x @ residual / self._sd)
        if score**2 < _NORMAL_CHI2:
            return score**2
        levels, counts = _binned(x * np.sign(score), _GENOTYPE_BINS)
        terms, score = np.outer(levels, self._values), abs(score)
        within_bins = max(1 - float(counts @ np.square(terms) @ self._shares), 1e-9)

        def cumulants(t: float) -> tuple[float, float, float]:
            largest = t * terms.max(axis=1)
            tilted = np.exp(t * terms - largest[:, None]) * self._shares
            totals = tilted.sum(axis=1)
            means = (tilted * terms).sum(axis=1) / totals
            variances = (tilted * np.square(terms - means[:, None])).sum(axis=1) / totals
            return counts @ (largest + np.log(totals)), counts @ means, counts @ variances

        return _tail_chi2(cumulants, within_bins, score, float(np.abs(terms).max()))


def binary_chi2(genotype: Floats, eta: Floats, z: float) -> float:
    """The chi-squared that has the tail probability of a score `z` standard deviations out, where each sample is a
    case with log odds `eta`. The `genotype` is adjusted for the covariates."""
    mu = expit(eta)
    x = genotype * np.sign(z) / np.sqrt(np.square(genotype) @ (mu * (1 - mu)))
    cells = _bins(x, _GENOTYPE_BINS) * (_GENOTYPE_BINS + 1) + _bins(mu, _GENOTYPE_BINS)
    counts = np.bincount(cells)
    x, mu = (np.bincount(cells, values)[counts > 0] / counts[counts > 0] for values in (x, mu))
    counts, log_odds = counts[counts > 0], logit(mu.clip(1e-15, 1 - 1e-15))

    def cumulants(t: float) -> tuple[float, float, float]:
        tilted, logs = expit(log_odds + t * x), np.logaddexp(0, log_odds + t * x) - np.logaddexp(0, log_odds)
        return counts @ (logs - t * x * mu), counts @ (x * (tilted - mu)), counts @ (x**2 * tilted * (1 - tilted))

    return _tail_chi2(cumulants, max(1 - cumulants(0.0)[2], 1e-9), abs(z), float(np.abs(x).max()))


def _tail_chi2(
    cumulants: Callable[[float], tuple[float, float, float]], normal: float, score: float, largest: float
) -> float:
    """`cumulants` gives K and its two derivatives, less a `normal` part of this variance. No term exceeds `largest`."""
    t, low, high = min(score, 1 / largest), 0.0, np.inf
    for _ in range(_MOST_STEPS):
        cumulant, slope, curvature = np.add(cumulants(t), (normal * t**2 / 2, normal * t, normal))
        root, wald = np.sqrt(max(2 * (t * score - cumulant), 1e-12)), t * np.sqrt(curvature)
        if abs(slope - score) < _CONVERGED:
            break
        low, high = (t, high) if slope < score else (low, t)
        step = min(t + float((score - slope) / curvature), 8 * t)
        t = step if low < step < high else (low + high) / 2
    return float(r_star(root, wald)) ** 2


def saddlepoint_chi2(genotype: Floats, residual: Floats) -> float:
    """With the tails of what the variant leaves, or a true effect's carriers would pass for the trait's own tail."""
    x = genotype - genotype.mean()
    left = residual - x * (x @ residual) / (x @ x or 1.0)
    parts = x * residual * np.sign(x @ residual)
    furthest = np.argpartition(parts, -_UNFITTED)[-_UNFITTED:]
    left[furthest] = residual[furthest]
    return ResidualTails(left).chi2(x, residual)


def r_star(root: Floats, wald: Floats) -> Floats:
    """Barndorff-Nielsen's z, from the root of a likelihood ratio's chi-squared and the Wald z."""
    return np.maximum(root + np.log(np.maximum(wald, 1e-3) / root) / root, 0.0)


def _bins(values: Floats, count: int) -> Ints:
    return ((values - values.min()) * (count / (np.ptp(values) or 1.0))).astype(np.int64)


def _binned(values: Floats, count: int) -> tuple[Floats, Floats]:
    """The mean and the size of each bin that is not empty."""
    bins = _bins(values, count)
    sizes = np.bincount(bins)
    return np.bincount(bins, values)[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0].astype(float)
