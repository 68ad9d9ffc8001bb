"""What a run says of the prior weights that it was given."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from replasso_gwas.analysis.finemapping.loci import NO_LEADS, FineMapping
from replasso_gwas.arrays import Floats
from replasso_gwas.errors import counted
from replasso_gwas.sampler.credible_sets import PROBABLE
from replasso_gwas.sampler.weights import LEAST_WEIGHT

log = logging.getLogger(__name__)

# If the weights are right, the data favour equal ones by this much in at most one run of so many (Markov's inequality).
AGAINST_WEIGHTS = 30
_SAME_RANKS, _FEWEST_RANKED = 0.95, 20


def report_priors(fine_mapping: FineMapping) -> dict[str, Any]:
    """Log how many variants had a weight and what the data say of the weights, and return that for the summary."""
    if (weights := fine_mapping.associations.priors) is None:
        return {}
    columns = np.concatenate([NO_LEADS, *(locus.columns for locus in fine_mapping.loci)])
    in_loci = weights[columns]
    count, count_in_loci = (int(np.isfinite(some).sum()) for some in (weights, in_loci))
    message = f"{count:,} of {counted(len(weights), 'analysed variant')} had a weight in --priors"
    if count < len(weights):
        message += (
            f", and {count_in_loci:,} of the {len(in_loci):,} in the loci. The rest got their locus's mean weight"
        )
    if 2 * count_in_loci < len(in_loci):
        log.warning(
            "%s. A variant is therefore not favoured just for being listed. To favour it, list the others too, with a "
            "lower weight.",
            message,
        )
    else:
        log.info("%s", message)
    if zeros := int((in_loci == 0).sum()):
        log.info(
            "A weight of 0 excludes nothing: %s in the loci got %g times the locus's mean instead",
            counted(zeros, "such variant"),
            LEAST_WEIGHT,
        )
    log10_bf = _judge_weights(fine_mapping)
    _check_ranks(in_loci, fine_mapping.associations.neg_log10_p[columns])
    return {"n_with_prior": count, "prior_log10_bf": round(log10_bf, 3)}


def _judge_weights(fine_mapping: FineMapping) -> float:
    """Return log10 of the Bayes factor of the weights against equal ones, and warn if it is far below 1.

    A signal's is the mean weight of its locus's variants, averaged by their chances under equal weights.
    """
    logs = []
    for locus in fine_mapping.loci:
        assert locus.posterior
        log_weights = fine_mapping.associations.weights(locus.columns, 0).log
        for signal, log_bf in zip(locus.posterior.signals, locus.posterior.log_bf, strict=True):
            if signal.probability > PROBABLE:
                logs.append(logsumexp(log_bf + log_weights) - logsumexp(log_bf))
    log10_bf = float(sum(logs) / np.log(10))
    over = f"10^{abs(log10_bf):.1f} over {counted(len(logs), 'signal')}"
    if log10_bf < -np.log10(AGAINST_WEIGHTS):
        log.warning(
            "The data contradict --priors: they favour equal weights, by a Bayes factor of %s. The credible sets may "
            "then miss the causal variants. Check that a larger weight means a likelier variant, or drop --priors.",
            over,
        )
    elif log10_bf:
        log.info("The data favour %s, by a Bayes factor of %s", "--priors" if log10_bf > 0 else "equal weights", over)
    return log10_bf


def _check_ranks(weights: Floats, neg_log10_p: Floats) -> None:
    """Warn of weights that were made from the study's own tests, which the Bayes factor would only flatter."""
    ranks = pd.DataFrame({"weight": weights, "strength": neg_log10_p}).dropna().rank()
    if ranks.nunique().min() >= _FEWEST_RANKED and abs(rho := ranks["weight"].corr(ranks["strength"])) > _SAME_RANKS:
        log.warning(
            "The weights in --priors follow this study's own p-values (rank correlation %.2f). %s. Use weights that "
            "do not come from these people's trait, such as annotations.",
            abs(rho),
            "So the data count twice, and the credible sets are too small"
            if rho > 0
            else "So the likeliest variants get the least weight",
        )
