"""Prior weights, which say which variants are the likelier to be causal but not how many are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from replasso_gwas.arrays import Floats

LEAST_WEIGHT = 1e-3  # As a share of the mean. A causal variant that was barred would split its signal among proxies.


@dataclass(frozen=True, eq=False)
class Weights:
    """A locus's prior weights, with a mean of 1. `log` has their logs.

    No variant is causal twice, so under uneven weights the sets of each size would add up to less than under even ones.
    `size_factors[k]` makes up for that, in the odds of one more causal variant given k.
    """

    log: Floats
    size_factors: Floats


def prior_weights(given: ArrayLike | None, n_variants: int, max_signals: int) -> Weights:
    """Rescale a locus's weights. A NaN takes the mean of the others, and so the chance that it had before."""
    values = np.ones(n_variants) if given is None else np.array(given, np.float64)
    if values.shape != (n_variants,) or (values < 0).any() or np.isinf(values).any():
        raise ValueError("weights needs a finite number of 0 or more, or NaN, for each z-score")
    known, factors = values[~np.isnan(values)], np.ones(max_signals + 2)
    if not len(known) or known.min() == known.max():
        return Weights(np.zeros(n_variants), factors)
    weights = np.nan_to_num(values / known.max() / np.mean(known / known.max()), nan=1.0).clip(LEAST_WEIGHT)
    weights /= weights.mean()
    # Entry j has the share of the weight of all sets of k that lies in the sets among the first j variants.
    among_first = np.ones(n_variants + 1)
    for k in range(min(max_signals, n_variants)):
        among_first = np.append(0.0, np.cumsum(weights * among_first[:-1]))
        factors[k] = (n_variants - k) / (k + 1) / among_first[-1]
        among_first /= among_first[-1]
    return Weights(np.log(weights), factors)
