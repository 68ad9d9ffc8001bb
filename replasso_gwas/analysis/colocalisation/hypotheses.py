"""The five hypotheses of coloc (Giambartolomei et al., 2014), for one signal of each trait (Wallace, 2021).

Among the shared variants, the causal variant of neither signal lies (H0), or that of the first alone (H1), or of the
second alone (H2). Or both lie there, and are two variants (H3) or the same one (H4).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.settings.coloc import ColocPriors


def posterior(first: Floats, second: Floats, priors: ColocPriors) -> Floats:
    """Return the probabilities of H0 to H4, from each shared variant's log Bayes factors for the two signals."""
    one, two, same = logsumexp(first), logsumexp(second), logsumexp(first + second)
    # H3 has every two variants but a variant with itself, which leaves none if only one is shared.
    with np.errstate(divide="ignore"):
        distinct = one + two + np.log(-np.expm1(min(same - one - two, 0.0)))
    p1, p2, p12 = np.log([priors.p1, priors.p2, priors.p12])
    return np.asarray(softmax([0.0, p1 + one, p2 + two, p1 + p2 + distinct, p12 + same]))


def likeliest_shared(first: Floats, second: Floats) -> tuple[int, float]:
    """Return the variant that is likeliest to cause both signals, and that probability given H4."""
    shares = softmax(first + second)
    return int(shares.argmax()), float(shares.max())


def probability_outside(log_bf: Floats, shared: Ints) -> float:
    """Return the chance that a signal's causal variant is not one of the `shared` ones."""
    return min(float(np.delete(softmax(log_bf), shared).sum()), 1.0)
