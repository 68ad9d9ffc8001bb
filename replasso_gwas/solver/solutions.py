"""Fits with a known active set: between two knots, or with no penalty at all."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.solver.design import Point, SampleDesign
from replasso_gwas.solver.hessian import Hessian
from replasso_gwas.solver.homotopy import Segment
from replasso_gwas.solver.irls import Irls, NoConvergenceError
from replasso_gwas.solver.knots import Fit, SolvedPath
from replasso_gwas.solver.problem import Problem


def solution_at(problem: Problem, path: SolvedPath, lam: float) -> Fit:
    """The exact solution at any lambda down to the last knot, or else the fit of the nearest step on the grid."""
    if path.steps and lam < path.knots[-1].lam:
        return min(path.steps, key=lambda step: abs(step.lam - lam))
    guess = interpolated(path, lam)
    if lam >= path.knots[0].lam or any(knot.lam == lam for knot in path.knots):
        return guess
    design, model = _active_design(problem, guess)
    point = design.evaluate(lam, model, np.append(guess.gamma, guess.beta))
    if not problem.response.family.is_quadratic:
        point = _converge(design, model, point, guess.bounds)
    deviance = problem.response.family.deviance(problem.response.y, point.eta)
    gamma, beta = np.split(point.coefficients, [len(guess.gamma)])
    return replace(guess, beta=beta, gamma=gamma, deviance=deviance)


def interpolated(path: SolvedPath, lam: float) -> Fit:
    """The fit on the line between two knots, which is exact for a quadratic loss. Its deviance is the later one's."""
    end = next(number for number, knot in enumerate(path.knots) if knot.lam <= lam)
    last = path.knots[end]
    if last.lam == lam or end == 0:
        return replace(last.nonzero(), lam=lam)
    first = path.knots[end - 1]
    share = (first.lam - lam) / (first.lam - last.lam)
    beta = (1 - share) * first.after_event()[1] + share * last.beta
    gamma = (1 - share) * first.gamma + share * last.gamma
    return Fit(lam, last.active, beta, last.bounds, gamma, last.deviance, max(first.violation, last.violation))


def refit(problem: Problem, fit: Fit) -> tuple[Floats, Floats] | None:
    """The unpenalised coefficients of a fit's active set and their standard errors, if they exist."""
    design, model = _active_design(problem, fit)
    response, q = problem.response, len(fit.gamma)
    spare = design.n_samples - len(model)
    try:
        start = design.evaluate(0.0, model, np.append(fit.gamma, fit.beta))
        point = _converge(design, model, start, np.zeros(len(fit.active)))
        inverse = cho_solve(cho_factor(design.information(point, model)), np.eye(len(model)))
    except (NoConvergenceError, np.linalg.LinAlgError):
        return None
    # Under separation the gradient fades, but Newton's step does not.
    if spare < 1 or (not response.family.is_quadratic and np.abs(inverse @ point.gradient[model]).max() > 1e-4):
        return None
    dispersion = response.family.dispersion or response.family.deviance(response.y, point.eta) / spare
    return point.coefficients[q:], np.sqrt(dispersion * np.diag(inverse)[q:] / design.n_samples)


def _active_design(problem: Problem, fit: Fit) -> tuple[SampleDesign, Ints]:
    variables, q = np.sort(fit.active), len(fit.gamma)
    model = np.append(np.arange(q), q + np.searchsorted(variables, fit.active))
    return SampleDesign(problem.response, problem.matrix.take(variables)), model


def _converge(design: SampleDesign, model: Ints, start: Point, bounds: Floats) -> Point:
    bounds = np.append(np.zeros(design.n_covariates), bounds)
    hessian = Hessian(design, model, start)
    segment = Segment(hessian, bounds, np.ones(len(model)), (start.lam, start.lam), deletions=False)
    return Irls(design).solve_at(segment, start.lam, start.coefficients)
