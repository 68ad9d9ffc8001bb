"""Solve the problem at one lambda on a working set, by steps that local LD proposes and the true loss accepts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.solver.grid.check import TOLERANCE
from replasso_gwas.solver.grid.local_ld import LocalLd
from replasso_gwas.solver.grid.weights import Weights
from replasso_gwas.solver.irls import NoConvergenceError
from replasso_gwas.solver.knots import Fit
from replasso_gwas.solver.problem import Problem
from replasso_gwas.solver.unpenalised import information_of

_CONVERGED = 0.9 * TOLERANCE  # The rest allows for rough products.
MOST_ITERATIONS = 1000
_REMEMBERED = 4  # Earlier points, over whose span each step begins with a search.
_LARGEST_NOISE = 0.025 * TOLERANCE  # Of a rough gradient.


class ModelFullError(Exception):
    """The solution at this lambda has more variables than are allowed."""


@dataclass(frozen=True, eq=False)
class _Point:
    """Coefficients with their linear predictor and their gradient. The covariates come first."""

    coefficients: Floats
    eta: Floats
    gradient: Floats


class Descent:
    """Descends on the ascending `variables`, of which `room` bytes stay in memory. It changes the `weights`.

    Gradients are in integers, unless they must be `precise`, or would be too noisy.
    """

    def __init__(self, problem: Problem, variables: Ints, weights: Weights, room: int, precise: bool) -> None:
        self._problem, self._variables, self._weights, self._precise = problem, variables, weights, precise
        self._response, self._q = problem.response, len(problem.response.basis)
        self._block = problem.matrix.view(variables, room)
        self._ld = LocalLd.of_working_set(self._block, variables, problem.response.basis)

    def solve(self, lam: float, starts: Sequence[Fit], most: int) -> tuple[Fit, Floats]:
        """The fit at `lam` with at most `most` variables, and its residual. It goes on from the last of `starts`."""
        response, q, n = self._response, self._q, len(self._response.y)
        points, signs = self._points(starts, lam), np.zeros(len(self._variables))
        signs[np.searchsorted(self._variables, starts[-1].active)] = np.sign(starts[-1].bounds)
        residual, curvature = response.family.derivatives(response.y, points[-1].eta)
        deviance = response.family.deviance(response.y, points[-1].eta)
        information = information_of(response.family, response.y, points[-1].eta, curvature, response.basis)
        newton = np.linalg.pinv(information, hermitian=True)
        least = scale = float(curvature.mean())
        for _ in range(MOST_ITERATIONS):
            point = points[-1]
            start = self._best_in_span(points, lam, signs, curvature)
            proposal = self._ld.propose(
                start.coefficients[q:],
                start.gradient[q:] / lam,
                signs,
                scale / lam,
                self._weights,
                self._problem.deletions,
                most,
            )
            moved = np.flatnonzero(step := proposal.beta - start.coefficients[q:])
            eta = start.eta + self._block.combine(moved, step[moved])
            shift = newton @ (response.basis @ response.family.derivatives(response.y, eta)[0])
            eta += shift @ response.basis
            # The true curvature along the step, against which the local LD is scaled.
            found = float(curvature @ np.square(eta - start.eta)) / n / (proposal.square or np.inf)
            bounds = proposal.signs * self._weights.values[self._variables]
            penalty = 2 * n * lam * float(bounds @ (proposal.beta - point.coefficients[q:]))
            trial = response.family.deviance(response.y, eta)
            if not trial + penalty <= deviance * (1 + 1e-13):
                # Either the search over the span misled, or the local LD was too flat.
                self._weights.undo()
                if found < 1.5 * scale and len(points) > 1:
                    points = [point]
                else:
                    scale = max(found, 1.5 * scale)
                continue
            scale = max(least, found, 0.7 * scale)
            signs, deviance = proposal.signs, trial
            residual, curvature = response.family.derivatives(response.y, eta)
            coefficients = np.append(start.coefficients[:q] + shift, proposal.beta)
            points = [*points[-_REMEMBERED:], _Point(coefficients, eta, self._gradients(residual[None], lam)[0])]

            breach = np.abs(self._pull(points[-1], lam, signs)) / lam
            inside = float(breach[np.append(np.ones(q, bool), signs != 0)].max(initial=0.0))
            is_done, is_full = breach.max(initial=0.0) <= _CONVERGED, np.count_nonzero(signs) == most
            # A coefficient at zero often comes back. Were it to leave and enter, the weights would rise each time.
            leaving = (signs != 0) & (proposal.beta == 0) & self._problem.deletions
            leaving &= is_done | is_full | (signs * points[-1].gradient[q:] < 0)
            self._weights.keep(self._variables[leaving])
            signs = signs * ~leaving
            if is_done:
                places = np.searchsorted(self._variables, active := self._weights.active)
                model = active, proposal.beta[places], bounds[places]
                return Fit(lam, *model, coefficients[:q], deviance, inside), residual
            if inside <= _CONVERGED and np.count_nonzero(signs) == most:
                raise ModelFullError
        raise NoConvergenceError

    def _points(self, fits: Sequence[Fit], lam: float) -> list[_Point]:
        response, q = self._response, self._q
        coefficients, etas = np.zeros((len(fits), q + len(self._variables))), []
        for row, fit in zip(coefficients, fits, strict=True):
            row[:q], row[q + np.searchsorted(self._variables, fit.active)] = fit.gamma, fit.beta
            nonzero = np.flatnonzero(row[q:])
            etas.append(fit.gamma @ response.basis + self._block.combine(nonzero, row[q + nonzero]))
        gradients = self._gradients(np.array([response.family.derivatives(response.y, eta)[0] for eta in etas]), lam)
        return list(map(_Point, coefficients, etas, gradients))

    def _gradients(self, residuals: Floats, lam: float) -> Floats:
        vectors, n = Vectors(residuals), residuals.shape[1]
        if not self._precise:
            products, error = self._block.rough_products(vectors)
            # Rounding errors are independent, so their sum is about its bound over the root of n.
            self._precise = error.max() / n**1.5 > _LARGEST_NOISE * lam
        if self._precise:
            products = self._block.products(vectors)
        return np.hstack([residuals @ self._response.basis.T, products.T]) / n

    def _pull(self, point: _Point, lam: float, signs: Floats) -> Floats:
        """Each gradient less its bound, or for a coefficient that is held at zero, less the part that is within it."""
        gradient, limit = point.gradient[self._q :], lam * self._weights.values[self._variables]
        is_free = point.coefficients[self._q :] != 0 if self._problem.deletions else signs != 0
        held = np.where(is_free, signs * limit, gradient.clip(-limit, limit))
        return np.append(point.gradient[: self._q], gradient - held)

    def _best_in_span(self, points: list[_Point], lam: float, signs: Floats, curvature: Floats) -> _Point:
        """The minimum of the linearised objective among the combinations of some points, which needs no genotypes.

        This makes the descent one of conjugate gradients, which local LD alone is too rough for.
        """
        *earlier, last = points
        if not earlier:
            return last
        steps = np.array([point.coefficients - last.coefficients for point in earlier])
        changes = np.array([point.eta - last.eta for point in earlier])
        curved = changes * curvature
        if off_diagonal := self._response.family.off_diagonal(self._response.y, last.eta):
            curved += list(map(off_diagonal, changes))
        hessian = curved @ changes.T / len(curvature)
        size = np.sqrt(hessian.diagonal()) + 1e-300
        shares = (
            np.linalg.lstsq(hessian / size / size[:, None], steps @ self._pull(last, lam, signs) / size, 1e-8)[0] / size
        )
        gradient = last.gradient + shares @ np.array([point.gradient - last.gradient for point in earlier])
        return _Point(last.coefficients + shares @ steps, last.eta + shares @ changes, gradient)
