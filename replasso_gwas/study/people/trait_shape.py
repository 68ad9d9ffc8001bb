"""A quantitative trait's shape: its rank-based inverse normal transform, and warnings of skew and wild values."""

import logging
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from replasso_gwas.arrays import Floats
from replasso_gwas.errors import counted, quoted

log = logging.getLogger(__name__)

_MOST_WILD = 10  # Values. More than this far out are the trait's own tail.
_WILD_SD = 8.0  # A wild value lies this many standard deviations of the others from the median,
_WILD_GAP = 2.0  # and this many times as far as any of them.
_SKEWED = 2.0  # The skewness of an exponential distribution. Beyond it, rare variants' p-values are far too small.
_HEAVY_TAILED = 12.0  # In excess kurtosis: twice an exponential distribution's.


def rank_normal(y: Floats) -> Floats:
    """The normal quantiles of the ranks, with Blom's offset of 3/8 as in regenie. Ties share their mean rank."""
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri((ranks[places] - 3 / 8) / (len(y) + 1 / 4)))


def check_shape(name: str, y: Floats, residual: Floats, name_of: Callable[[int], str], is_ranked: bool) -> bool:
    """Returns whether it warned. `residual` is what the covariates leave.

    Sample IDs go to the log alone, as warnings are also in the report.
    """
    distance = np.abs(residual - np.median(residual))
    order = np.argsort(-distance, kind="stable")
    far = distance[order[: min(_MOST_WILD, len(y) // 20) + 1]]
    gaps = [k for k in range(1, len(far)) if far[k - 1] > max(_WILD_GAP * far[k], _WILD_SD * residual[order[k:]].std())]
    wild, rest = np.split(order, [max(gaps, default=0)])
    if len(wild):
        log.info("Extreme values of %s: %s", name, ", ".join(f"{y[row]:g} in {quoted(name_of(row))}" for row in wild))
        log.warning(
            "The trait %s has %s far beyond the others, which run from %.4g to %.4g; the log names the samples. "
            "Outliers make false picks and hide signals. Correct or --remove them, or give --rank-normal.",
            quoted(name),
            counted(len(wild), "extreme value"),
            y[rest].min(),
            y[rest].max(),
        )
    standard = (residual[rest] - residual[rest].mean()) / (residual[rest].std() or 1.0)
    skewness, kurtosis = np.mean(standard**2 * standard), np.mean(np.square(standard**2)) - 3
    if is_odd := bool(abs(skewness) > _SKEWED or kurtosis > _HEAVY_TAILED):
        log.warning(
            "The trait %s is %s (skewness %.1f, excess kurtosis %.0f), so rare variants' marginal p-values are too "
            "small and their picks may be false. The signals allow for it, at a cost in power. %s.",
            quoted(name),
            "skewed" if abs(skewness) > _SKEWED else "heavy-tailed",
            skewness,
            kurtosis,
            "Most values are tied, so try it as cases and controls" if is_ranked else "Give --rank-normal",
        )
    return is_odd or bool(len(wild))
