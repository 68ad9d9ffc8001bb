"""The variance component, by average-information REML (Gilmour et al., 1995).

A case-control trait alternates that with a new working response: penalised quasi-likelihood, as in GMMAT (Chen et al.,
2016). Its h is tau / (tau + pi^2 / 3), on the scale of a logistic liability.
"""

from dataclasses import dataclass, replace

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.mixed.kinship import Kinship
from replasso_gwas.mixed.whitening import Whitening
from replasso_gwas.solver.families.family import Family
from replasso_gwas.solver.families.glm import FAMILIES
from replasso_gwas.solver.problem import Response

_LOGISTIC_VARIANCE = np.pi**2 / 3
_FIRST_H = 0.3  # Where the search starts.
_HIGHEST_H = 0.99  # At 1, V is singular wherever two samples are identical.
_HIGHEST_LOGISTIC_H = 0.9  # A trait of one gene would take tau to infinity.
_CONVERGED_SE = 0.02  # In standard errors of h: the step at which the search stops.
_CONVERGED_LOG_ODDS = 1e-3  # And for a case-control trait, the largest change in anyone's log odds.
_LONGEST_STEP = 2.0  # In log odds. A rare allele's first step overshoots far.
_LEAST_WEIGHT = 1e-8  # An IRLS weight, so that V stays finite.
_MOST_ITERATIONS = 100  # Each factorises V. Four are usual, or a dozen for a case-control trait.


@dataclass(frozen=True, eq=False)
class MixedFit:
    """A fitted mixed model, in which V is diag(`noise`) + `genetic` K, and `whitening` is its W.

    `working` is the trait, or its working response.
    `eta` is the fitted value with the random effects, and `projected` is P y, whose product with a variant is its
    score. `beta` and `covariance` are those of the fixed effects.
    """

    family: Family
    heritability: float
    se: float
    noise: Floats
    genetic: float
    whitening: Whitening
    working: Floats
    eta: Floats
    projected: Floats
    beta: Floats
    covariance: Floats
    has_converged: bool

    def response(self, covariates: Floats) -> Response:
        """The whitened problem, which is least squares."""
        whiten = self.whitening.whiten
        return Response.build(FAMILIES["linear"], whiten(self.working), whiten(covariates), self.family.dispersion)


def fit_mixed(
    kinship: Kinship,
    family: Family,
    y: Floats,
    columns: Floats,
    start: MixedFit | Floats,
    *,
    precision: Floats | None = None,
    heritability: float | None = None,
    tolerance: float = _CONVERGED_SE,
) -> MixedFit:
    """Estimate h beside the fixed effects `columns` (q, n), whose normal priors may be given a `precision`.

    `start` is a fit of the same samples, or a linear predictor. A given `heritability` is held fixed.
    """
    is_linear, highest = family.is_quadratic, _HIGHEST_H if family.is_quadratic else _HIGHEST_LOGISTIC_H
    eta, h = (start.eta, start.heritability) if isinstance(start, MixedFit) else (start, _FIRST_H)
    known = start.whitening if isinstance(start, MixedFit) and is_linear and heritability is None else None
    h, damping, last_step = h if heritability is None else heritability, 1.0, 0.0
    prior = np.diag(np.zeros(len(columns)) if precision is None else precision)
    iteration = 0
    while True:
        fit, target = _fit_at(h, eta, kinship, family, y, columns, prior, known)
        step = 0.0 if heritability is not None else float(np.clip(target, 0, highest)) - h
        is_done = not step or abs(step) <= tolerance * min(1.0, fit.se)
        is_done &= is_linear or bool(np.abs(fit.eta - eta).max() < _CONVERGED_LOG_ODDS)
        if is_done or (iteration := iteration + 1) == _MOST_ITERATIONS:
            return replace(fit, has_converged=is_done)
        damping *= 0.5 if step * last_step < 0 and abs(step) > abs(last_step) / 2 else 1.0
        h, last_step, known = h + damping * step, step, None
        eta = eta + (fit.eta - eta).clip(-_LONGEST_STEP, _LONGEST_STEP)
        # A dense W is n^2, so one is let go before the next is made.
        del fit


def _fit_at(
    h: float,
    eta: Floats,
    kinship: Kinship,
    family: Family,
    y: Floats,
    columns: Floats,
    prior: Floats,
    known: Whitening | None,
) -> tuple[MixedFit, float]:
    """Generalised least squares at this h and linear predictor, and the h of the next Newton step."""
    is_linear, spare = family.is_quadratic, max(len(y) - len(columns), 1)
    if is_linear:
        noise, genetic, working, h_per_genetic = np.full(len(y), 1 - h), h, y, 1 - h
    else:
        residual, weights = family.derivatives(y, eta)
        noise, genetic = 1 / np.maximum(weights, _LEAST_WEIGHT), _LOGISTIC_VARIANCE * h / (1 - h)
        working, h_per_genetic = eta + residual * noise, (1 - h) ** 2 / _LOGISTIC_VARIANCE
    whitening = known or kinship.whitening(noise, genetic)
    whitened = whitening.whiten(np.vstack([working, columns]))
    trait, fixed = whitened[0], whitened[1:]
    inverse = np.linalg.pinv(fixed @ fixed.T + prior, 1e-13, hermitian=True)
    beta = inverse @ (fixed @ trait)
    left = trait - beta @ fixed
    dispersion = max(float(left @ left) / spare, 1e-300) if is_linear else 1.0
    # P y and V^-1 Z, then K times each.
    solved = whitening.transposed(np.vstack([left, fixed]))
    by_kinship = kinship.times(solved)

    # The restricted likelihood's slope and average information in `genetic`, with s2 profiled out.
    trace = (len(y) - noise @ whitening.precision_diagonal()) / genetic if genetic else (kinship.diagonal / noise).sum()
    trace -= np.sum(inverse * (by_kinship[1:] @ solved[1:].T))
    quadratic, u = solved[0] @ by_kinship[0] / dispersion, whitening.whiten(by_kinship[0]) / np.sqrt(dispersion)
    information = (u @ u - (fixed @ u) @ inverse @ (fixed @ u) - is_linear * quadratic**2 / spare) / 2
    # With no information, K is the identity and nothing tells g from e, or else K explains the trait exactly.
    se, target = np.nan, float(quadratic - trace > 1e-6 * len(y))
    if information > 1e-9 * (u @ u):
        se, target = h_per_genetic / np.sqrt(information), h + h_per_genetic * (quadratic - trace) / 2 / information
    state = noise, genetic, whitening, working, working - noise * solved[0], solved[0], beta, inverse * dispersion
    return MixedFit(family, h, float(se), *state, has_converged=False), float(target)
