"""Each family's marginal tests, from the variants' scores and their variances."""

import logging

import numpy as np

from replasso_gwas.analysis.association.likelihood_ratio import SingleVariantFits
from replasso_gwas.analysis.association.tails import neg_log10_chi2, neg_log10_t
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.arrays import Bools, Floats
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.screening import largest

log = logging.getLogger(__name__)

# Effects per standard deviation, their errors, -log10 p, and which tests are likelihood-ratio tests.
Tests = tuple[Floats, Floats, Floats, Bools]


def linear_tests(response: Response, score: Floats, information: Floats, *_: object) -> Tests:
    """For least squares, the likelihood-ratio test is exactly the t test."""
    df = len(response.y) - len(response.basis) - 1
    beta = score / information
    left_over = np.maximum(response.null.deviance - beta * score, 1e-16 * response.null.deviance)
    se = np.sqrt(left_over / df / information)
    return beta, se, neg_log10_t((beta / se) ** 2, df), np.isfinite(information)


def likelihood_tests(
    kind: type[SingleVariantFits],
    response: Response,
    score: Floats,
    information: Floats,
    matrix: StoredMatrix,
    count: int,
    stages: Stages,
) -> Tests:
    """Score tests, of which the strongest `count` give way to likelihood-ratio tests."""
    beta, se, statistic = score / information, information**-0.5, score**2 / information
    exact = np.zeros(len(score), bool)
    if not count:
        return beta, se, neg_log10_chi2(statistic), exact
    exact[largest(np.nan_to_num(statistic, nan=-1.0), count)] = True
    exact &= np.isfinite(information)
    fits = kind.under(response)
    beta[exact], se[exact], statistic[exact] = stages.each_variant(
        "lrt", "Likelihood-ratio tests", matrix.select(exact), fits
    ).T
    if separated := int(np.isnan(beta[exact]).sum()):
        log.warning(
            "%d variants %s. Their marginal beta is infinite, and is written as NA. If they are rare, --mac leaves "
            "them out.",
            separated,
            kind.separation,
        )
    return beta, se, neg_log10_chi2(statistic), exact
