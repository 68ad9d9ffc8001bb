"""The RepLasso homotopy on a weighted least-squares problem: where is the next event?"""

from dataclasses import dataclass, replace

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.solver.design import Point
from replasso_gwas.solver.hessian import Hessian
from replasso_gwas.solver.knots import Kind

# Events closer than this, relative to lambda, are tied.
TIE = 1e-9
# A gradient that nears its bound more slowly than this runs parallel to it.
_PARALLEL = 1e-10
_SIGNS = np.array([[1.0], [-1.0]])


@dataclass(frozen=True, eq=False)
class Tangent:
    """The linearised path: coefficients and gradients at `lam`, and how they change as lambda falls."""

    lam: float
    coefficients: Floats
    direction: Floats
    gradient: Floats
    slope: Floats

    def coefficients_at(self, lam: float) -> Floats:
        return self.coefficients + (self.lam - lam) * self.direction

    def gradient_at(self, lam: float) -> Floats:
        return self.gradient - (self.lam - lam) * self.slope


@dataclass(frozen=True, eq=False)
class Prediction:
    """The next event on a `tangent`. `column` and `sign` say what enters or leaves.

    `reached` means that the point which the tangent was drawn through is already there.
    """

    tangent: Tangent
    lam: float
    reached: bool
    event: Kind = "stop"
    column: int = -1
    sign: float = 0.0


class Segment:
    """A stretch of the path with one active set, from lambda `start` down to `target` at the latest.

    `bounds` is each model column's signed weight, and zero for a covariate. The gradient of a model
    column is lambda times its bound, and that of any other stays within lambda times its `weights`.
    """

    def __init__(
        self, hessian: Hessian, bounds: Floats, weights: Floats, span: tuple[float, float], deletions: bool
    ) -> None:
        self.hessian, self.bounds, self.weights, self.deletions = hessian, bounds, weights, deletions
        self.start, self.target = span
        self.model = hessian.model
        self._outside = np.ones(len(weights), bool)
        self._outside[self.model] = False
        self.direction = hessian.solve(bounds)
        self._slope = hessian.gradient_change(self.direction)
        # Turns a coefficient into the gradient that it would take to undo it. It is zero where nothing can leave.
        self._stiffness = np.sign(bounds) * hessian.diagonal() * deletions

    def with_hessian(self, hessian: Hessian) -> "Segment":
        return Segment(hessian, self.bounds, self.weights, (self.start, self.target), self.deletions)

    def imbalance(self, point: Point) -> Floats:
        """How far the model's gradients are from their bounds."""
        return point.gradient[self.model] - point.lam * self.bounds

    def overshoot(self, point: Point, noise: Floats) -> float:
        """How far, in units of lambda, the point itself lies beyond the segment's end."""
        excess = (-self._slack(point.lam, point.coefficients, point.gradient).min(axis=0) - noise) / self.weights
        while excess[worst := int(excess.argmax())] > 0 and self._cannot_enter(worst):
            excess[worst] = 0.0
        return max(float(excess[worst]), 0.0)

    def predict_event(self, point: Point, noise: Floats) -> Prediction:
        """Resume the homotopy from `point`, which may be inexact, and may lie past the event."""
        correction = self.hessian.solve(self.imbalance(point))
        gradient = point.gradient - self.hessian.gradient_change(correction)
        tangent = Tangent(point.lam, point.coefficients + correction, self.direction, gradient, self._slope)

        # As lambda falls by d, the slack before a wall falls by d * rate.
        slack = self._slack(point.lam, tangent.coefficients, gradient)
        rate = self.weights - _SIGNS * self._slope
        rate[0, self.model], rate[1, self.model] = -self._stiffness * self.direction, 0.0
        approaching = rate > _PARALLEL * self.weights
        rate[~approaching] = 1.0
        fall = np.where(approaching, np.maximum(slack / rate, point.lam - self.start), np.inf)
        uncertainty = noise / rate + point.lam * (TIE / np.maximum(rate / self.weights, 1) + 1e-15)
        # An event that ties with the target does not happen.
        fall[fall + uncertainty >= point.lam - self.target] = np.inf

        while True:
            wall, column = divmod(int(fall.argmin()), len(self.weights))
            if fall[wall, column] == np.inf:
                return Prediction(tangent, self.target, reached=point.lam == self.target)
            if not self._cannot_enter(column):
                break
            fall[:, column] = np.inf
        # Where nearly dependent columns make the tangent uncertain, a point that touches the wall is good enough.
        touches = abs(self._slack(point.lam, point.coefficients, point.gradient)[wall, column]) <= noise[column]
        reached = abs(fall[wall, column]) <= uncertainty[wall, column] or (touches and point.lam < self.start)
        lam = min(self.start, point.lam - fall[wall, column])
        prediction = self._event(Prediction(tangent, lam, bool(reached)), wall, column)
        if reached:
            # Among tied events the lowest column goes first. By Murty's rule, that cannot cycle.
            for lower, its_wall in np.argwhere((np.abs(fall) <= uncertainty)[:, :column].T).tolist():
                if not self._cannot_enter(lower):
                    return self._event(prediction, its_wall, lower)
        return prediction

    def _slack(self, lam: float, coefficients: Floats, gradient: Floats) -> Floats:
        """(2, columns). A column outside the model has a wall on each side. One inside has one, at zero."""
        slack = lam * self.weights - _SIGNS * gradient
        slack[:, self.model] = self._stiffness * coefficients
        return slack

    def _event(self, prediction: Prediction, wall: int, column: int) -> Prediction:
        event: Kind = "enter" if self._outside[column] else "leave"
        return replace(prediction, event=event, column=column, sign=_SIGNS[wall, 0])

    def _cannot_enter(self, column: int) -> bool:
        return bool(self._outside[column]) and self.hessian.is_dependent(column)
