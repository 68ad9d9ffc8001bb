"""Simulated loci, and their posteriors by enumeration."""

from itertools import combinations, product
from math import factorial

import numpy as np
from scipy.special import logsumexp

from replasso_gwas.sampler.chains import prior_variances
from tests.helpers import draw_genotypes, standardised


def locus(rng, effects, m=12, linkage=0.9, edit=lambda counts: None):
    counts = draw_genotypes(rng, 600, m, missing=0, linkage=linkage)
    edit(counts)
    X = standardised(counts) / np.sqrt(len(counts))
    return X.T @ (X[:, list(effects)] @ np.array(list(effects.values()), float) + rng.normal(size=len(X))), X.T @ X


def enumerated(z, R, most, log_prior):
    """Each variant's pip, from the normal density of every model's own z-scores."""
    models, log_weights, grid = [()], [0.0], prior_variances(z)
    for size in range(1, most + 1):
        variances = np.array(list(product(grid, repeat=size)))
        for model in map(list, combinations(range(len(z)), size)):
            inner = np.eye(size) + variances[:, :, None] * R[np.ix_(model, model)]
            effects = np.linalg.solve(inner, (variances * z[model])[:, :, None])[:, :, 0]
            log_factors = (effects @ z[model] - np.linalg.slogdet(inner)[1]) / 2
            models.append(model)
            prior = np.log(factorial(size) * (2 / 3 / len(z) / len(grid)) ** size) + log_prior[model].sum()
            log_weights.append(logsumexp(log_factors) + prior)
    pip = np.zeros(len(z))
    for model, weight in zip(models, np.exp(log_weights - logsumexp(log_weights)), strict=True):
        pip[list(model)] += weight
    return pip


def copy_of_third(counts):
    counts[:, 7], counts[:, 8] = counts[:, 3], 2 - counts[:, 3]
