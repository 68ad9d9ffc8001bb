"""Go down the grid one step at a time. A step depends on the path alone, so a resumed path is the same to the bit."""

from dataclasses import replace

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.solver.grid.check import TOLERANCE, check_fit
from replasso_gwas.solver.grid.descent import Descent, ModelFullError
from replasso_gwas.solver.grid.weights import Weights
from replasso_gwas.solver.irls import NoConvergenceError
from replasso_gwas.solver.knots import SolvedPath, Step, replay_weights
from replasso_gwas.solver.problem import Problem, StopRule

RATIO = 0.96  # Genome-wide, the model can grow from ten variants to a thousand while lambda only halves.
SAME_LAMBDA = 1e-6  # Two lambdas this close, relative to their size, are one point of the grid.
_SHORTEST_STEP = 0.998
_SATURATED = 1e-3  # As in glmnet: the share of the null deviance at which a fit counts as exact.


def next_step(problem: Problem, rule: StopRule, path: SolvedPath, room: int) -> SolvedPath:
    """The path with one more step, or with a reason to stop. Up to `room` bytes of genotypes stay in memory."""
    last, response = path.last, problem.response
    target, was_asked_for = rule.target(last.lam, len(last.active), path.knots[0].lam)
    if path.raised is None:
        path = _leave_the_knots(problem, path)
    lam = _next_lambda(path, rule, target)
    while True:
        try:
            path = _step_to(problem, path, lam, rule.max_active, room)
            break
        except NoConvergenceError:
            return replace(path, stop_reason="no_convergence")
        except ModelFullError:
            if lam >= _SHORTEST_STEP * last.lam:
                return replace(path, stop_reason="max_active")
            lam = float(np.sqrt(lam * last.lam))
    reasons = {
        "lambda" if was_asked_for else "lambda_floor": lam == target,
        "max_active": len(path.last.active) == rule.max_active,
        "separation": response.family.is_separated(path.last.deviance, response.null.deviance),
        "saturated": path.last.deviance < _SATURATED * response.null.deviance,
    }
    return replace(path, stop_reason=next(filter(reasons.get, reasons), None))


def _leave_the_knots(problem: Problem, path: SolvedPath) -> SolvedPath:
    """Find the weights and the working set at the last knot."""
    fit, response, weights = path.last, problem.response, replay_weights(problem.penalty, path.knots)
    order = np.argsort(fit.active)
    genetic = problem.matrix.view(fit.active[order], 0).combine(np.arange(len(order)), fit.beta[order])
    residual = response.family.derivatives(response.y, fit.gamma @ response.basis + genetic)[0]
    check = check_fit(problem.matrix, fit, residual, weights)
    return replace(path, working_set=check.working_set, raised=_raised(weights), passes=path.passes + 1)


def _next_lambda(path: SolvedPath, rule: StopRule, target: float) -> float:
    """The next point of the grid, unless the target comes first, or the model is likely to be full before it."""
    last, top = path.last, rule.grid_top or path.knots[0].lam
    lam = top * RATIO ** int(np.floor(np.log(last.lam * (1 - SAME_LAMBDA) / top) / np.log(RATIO)) + 1)
    lam = target if lam <= target * (1 + SAME_LAMBDA) else lam
    earlier = next((fit for fit in reversed(path.fits) if fit.lam * RATIO >= last.lam * (1 - SAME_LAMBDA)), last)
    if (growth := len(last.active) - len(earlier.active)) <= 0:
        return lam
    # A model that would be a little too large still meets the tolerance without its last few variables.
    fall = (rule.max_active - len(last.active)) / growth * np.log(earlier.lam / last.lam) + TOLERANCE / 4
    return max(lam, last.lam * float(np.exp(-fall)))


def _step_to(problem: Problem, path: SolvedPath, lam: float, most: int, room: int) -> SolvedPath:
    assert path.raised is not None
    values = np.ones(problem.matrix.n_variants)
    values[path.raised[0]] = path.raised[1]
    weights = Weights(problem.penalty, values, path.last.active)
    starts = [path.knots[-1], *path.steps][-2:]
    variables, precise, failures = np.union1d(path.working_set, starts[0].active), False, 0
    while True:
        fit, residual = Descent(problem, variables, weights, room, precise).solve(lam, starts, most)
        check = check_fit(problem.matrix, fit, residual, values)
        if not len(check.violators):
            break
        # A violator that was followed all along can only have been misjudged by its rough gradient.
        if np.isin(check.violators, variables).any():
            if precise:
                raise NoConvergenceError
            precise = True
        starts, variables, failures = [fit], np.union1d(variables, check.working_set), failures + 1
    changed, entered = weights.take_events()
    step = Step(**vars(replace(fit, violation=check.violation)), variables=changed, entered=entered)
    return replace(
        path,
        steps=(*path.steps, step),
        working_set=check.working_set,
        raised=_raised(values),
        passes=path.passes + 1 + failures,
        rollbacks=path.rollbacks + failures,
    )


def _raised(weights: Floats) -> tuple[Ints, Floats]:
    return np.flatnonzero(weights != 1), weights[weights != 1]
