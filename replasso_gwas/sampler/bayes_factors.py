"""Each variant's Bayes factor as one signal's causal variant, as colocalisation needs it."""

import numpy as np
from scipy.special import logsumexp

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.chains import LocusModel


def log_bayes_factors(locus: LocusModel, leads: Ints) -> Floats:
    """(leads, m): for each variant in a lead's place, against nothing there, and with no prior weight.

    The other leads' effects have the widest of the prior variances. A variant that they bar has no evidence, and so 0.
    """
    factors, variances = np.zeros((len(leads), len(locus.z))), locus.variances[:, None]
    if len(leads) > 1:
        # One pass over the genotypes then serves them all.
        locus.rows.load(leads)
    for number, row in enumerate(factors):
        a, b, _ = locus.given(locus.state_of(np.delete(leads, number)))
        each = (variances * b**2 / (1 + variances * a) - np.log1p(variances * a)) / 2
        # Only a barred variant has more than its whole variance left.
        row[:] = np.where(a > 1, 0.0, logsumexp(each, axis=0) - np.log(len(variances)))
    return factors
