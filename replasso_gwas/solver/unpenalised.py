"""Maximum likelihood with no penalty, for the covariates alone and for refits."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from replasso_gwas.arrays import Floats
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.families.family import Family

_MOST_ITERATIONS = 60
_SAMPLES_AT_ONCE = 4096


class NoMaximumError(ValueError):
    """The likelihood has no single finite maximum: the columns separate the classes, or are collinear."""

    def __init__(self, last_step: Floats) -> None:
        super().__init__("the unpenalised columns separate cases from controls, or are collinear")
        self.last_step = last_step


@dataclass(frozen=True, eq=False)
class UnpenalisedFit:
    coefficients: Floats
    eta: Floats
    residual: Floats
    curvature: Floats
    deviance: float
    information: Floats


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """columns diag(weights) columns', without a second copy of all the columns."""

    def part(samples: slice) -> Floats:
        rooted = columns[:, samples] * np.sqrt(weights[samples])
        return rooted @ rooted.T

    total = np.zeros((len(columns), len(columns)))
    for share in parallel_map(part, slices(len(weights), _SAMPLES_AT_ONCE)):
        total += share
    return total


def information_of(family: Family, y: Floats, eta: Floats, weights: Floats, columns: Floats) -> Floats:
    """The loss's exact Hessian in the coefficients of `columns`, at a fit that has these IRLS `weights`."""
    gram = weighted_gram(columns, weights)
    if off_diagonal := family.off_diagonal(y, eta):
        gram += np.array([columns @ off_diagonal(column) for column in columns]).reshape(gram.shape)
    return gram


def fit_unpenalised(family: Family, y: Floats, columns: Floats, start: Floats | None = None) -> UnpenalisedFit:
    """Minimise the loss over the coefficients of `columns` (k, n), by Newton's method with step halving."""
    coefficients = np.zeros(len(columns)) if start is None else start
    eta = coefficients @ columns
    deviance, step, moved = family.deviance(y, eta), np.zeros(len(columns)), np.inf
    for iteration in range(_MOST_ITERATIONS):
        residual, curvature = family.derivatives(y, eta)
        information = information_of(family, y, eta, curvature, columns)
        if not len(columns) or (iteration == 2 if family.is_quadratic else moved < 1e-8):
            return UnpenalisedFit(coefficients, eta, residual, curvature, deviance, information)
        try:
            step = cho_solve(cho_factor(information), columns @ residual)
        except np.linalg.LinAlgError:
            break
        change = step @ columns
        moved, fraction = np.abs(change).max(), 1.0
        while (trial := family.deviance(y, eta + fraction * change)) > deviance * (1 + 1e-12) and fraction > 1e-6:
            fraction /= 2
        coefficients, eta, deviance = coefficients + fraction * step, eta + fraction * change, trial
    raise NoMaximumError(step)
