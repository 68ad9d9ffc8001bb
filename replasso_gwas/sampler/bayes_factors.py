"""Each variant's Bayes factor as one signal's causal variant, as colocalisation needs it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from replasso_gwas.arrays import Floats
from replasso_gwas.sampler.chains import LocusModel
from replasso_gwas.sampler.credible_sets import PROBABLE, Signal


def log_bayes_factors(locus: LocusModel, signals: Sequence[Signal]) -> Floats:
    """(signals, m): for each variant in a lead's place, against nothing there, and with no prior weight.

    It is given the leads of the other probable signals, whose effects have the widest of the prior variances. A variant
    that they bar has no evidence, and so 0.
    """
    leads = np.array([signal.lead for signal in signals if signal.probability > PROBABLE], np.int64)
    factors, variances = np.zeros((len(signals), len(locus.z))), locus.variances[:, None]
    if len(leads) > 1:
        # One pass over the genotypes then serves them all.
        locus.rows.load(leads)
    for signal, row in zip(signals, factors, strict=True):
        a, b, _ = locus.given(locus.state_of(leads[leads != signal.lead]))
        each = (variances * b**2 / (1 + variances * a) - np.log1p(variances * a)) / 2
        # Only a barred variant has more than its whole variance left.
        row[:] = np.where(a > 1, 0.0, logsumexp(each, axis=0) - np.log(len(variances)))
    return factors
