"""Walk the path knot by knot, on a working set of variables."""

from dataclasses import replace

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.solver.design import Design
from replasso_gwas.solver.hessian import Hessian
from replasso_gwas.solver.homotopy import Prediction, Segment
from replasso_gwas.solver.irls import Irls, NoConvergenceError
from replasso_gwas.solver.knots import Knot
from replasso_gwas.solver.problem import Problem, StopRule, SummaryProblem


class Walker:
    """Finds the knots that follow `knots`. `design` holds the ascending `variables`, whose `weights` these are."""

    def __init__(
        self,
        problem: Problem | SummaryProblem,
        design: Design,
        variables: Ints,
        weights: Floats,
        knots: tuple[Knot, ...],
        rule: StopRule,
    ) -> None:
        self._problem, self._design, self._variables, self._rule = problem, design, variables, rule
        self._negligible = 100 * float(self._design.noise.max())
        self._irls = Irls(self._design)
        self._q = q = self._design.n_covariates
        self._weights = np.concatenate([np.ones(q), weights])
        self._events_at_this_lambda = 0
        self._hessian: Hessian | None = None
        self.stop_reason: str | None = None

        if knots:
            active, beta, bounds = knots[-1].after_event()
            self._model = np.concatenate([np.arange(q), q + np.searchsorted(variables, active)])
            self._bounds = np.concatenate([np.zeros(q), bounds])
            self._point = self._design.evaluate(knots[-1].lam, self._model, np.concatenate([knots[-1].gamma, beta]))
            self._first_lam = knots[0].lam
        else:
            self._model, self._bounds = np.arange(q), np.zeros(q)
            null = self._design.evaluate(0.0, self._model, design.null)
            self._first_lam = float(np.abs(null.gradient[q:]).max(initial=0.0))
            self._point = replace(null, lam=max(1.5 * self._first_lam, rule.lam or 0.0))

    def next_knot(self) -> tuple[Knot, Floats]:
        """The next knot, and its residual. After the path's last knot, `stop_reason` is set."""
        if self._first_lam <= self._negligible:
            return self._stop("no_signal")
        # A second guard against cycling, should rounding ever defeat the tie rule.
        if self._events_at_this_lambda > 100 + 4 * len(self._variables):
            return self._stop("no_convergence")
        start = self._point
        target, was_asked_for = self._rule.target(start.lam, len(self._model) - self._q, self._first_lam)
        if target < self._negligible and not self._design.is_quadratic:
            target, was_asked_for = min(start.lam, self._negligible), False
        try:
            hessian = self._hessian or Hessian(self._design, self._model, start)
            segment = Segment(hessian, self._bounds, self._weights, (start.lam, target), self._problem.deletions)
            point, prediction = self._irls.find_event(segment, start)
            if prediction.event == "stop" and not was_asked_for:
                self._irls.refresh(point)
        except (NoConvergenceError, np.linalg.LinAlgError):
            return self._stop("separation" if self._design.is_separated(self._deviance()) else "no_convergence")
        self._events_at_this_lambda = self._events_at_this_lambda + 1 if point.lam == start.lam else 0
        self._point = point
        self._tidy_coefficients(prediction)

        if prediction.event == "stop":
            if was_asked_for:
                return self._stop("lambda")
            return self._stop(self._design.why_nothing_is_left(self._point, self._model, self._irls.segment.direction))
        if prediction.event == "enter" and (bar := self._rule.bars_entry(self._point.lam, len(self._model) - self._q)):
            return self._stop(bar)
        knot = self._knot()
        if self._design.is_separated(knot.deviance):
            return self._stop("separation")
        return self._add_or_delete(knot, prediction), self._point.residual

    def _add_or_delete(self, knot: Knot, prediction: Prediction) -> Knot:
        hessian, column, q = self._irls.segment.hessian, prediction.column, self._q
        variable = int(self._variables[column - q])
        if prediction.event == "enter":
            knot = replace(knot, event="enter", variable=variable, entry_bound=prediction.sign * self._weights[column])
            hessian.add(column)
            gains = np.append(np.zeros(q), self._problem.penalty.rises_among(variable, self._variables))
            gains[hessian.model] = 0.0
            self._weights += gains
        else:
            knot = replace(knot, event="leave", variable=variable)
            hessian.remove(int(np.argmax(self._model == column)))
        _, beta, bounds = knot.after_event()
        self._hessian, self._model = hessian, hessian.model
        self._bounds = np.concatenate([np.zeros(q), bounds])
        self._point = replace(self._point, coefficients=np.concatenate([knot.gamma, beta]))
        return knot

    def _tidy_coefficients(self, prediction: Prediction) -> None:
        """Make exactly zero what is zero but for rounding: the leaver, and any wrong sign among ties."""
        if self._problem.deletions:
            coefficients = self._point.coefficients
            zero = (self._bounds * coefficients < 0) | (self._model == prediction.column)
            if coefficients[zero].any():
                self._point = self._design.evaluate(self._point.lam, self._model, np.where(zero, 0.0, coefficients))

    def _knot(self) -> Knot:
        point, q = self._point, self._q
        breach = np.abs(point.gradient) / self._weights - point.lam
        breach[self._model] = (
            np.abs(point.gradient[self._model] - point.lam * self._bounds) / self._weights[self._model]
        )
        return Knot(
            lam=float(point.lam),
            active=self._variables[self._model[q:] - q],
            beta=point.coefficients[q:],
            bounds=self._bounds[q:],
            gamma=point.coefficients[:q],
            deviance=self._deviance(),
            violation=float((breach - self._design.noise).max(initial=0.0) / point.lam) if point.lam > 0 else 0.0,
        )

    def _deviance(self) -> float:
        return self._design.deviance(self._point, self._model)

    def _stop(self, reason: str) -> tuple[Knot, Floats]:
        self.stop_reason = reason
        return self._knot(), self._point.residual
