"""Re-linearise the loss until the homotopy's next event has converged.

Least squares is the case in which the first prediction is already right. The model and its weights are carried along
the path: if RepLasso started afresh at each iteration, the weights would keep changing and the fit might never settle.
The gradients are always exact, so an old Hessian cannot move a knot. It is rebuilt only once its age has cost as many
iterations as a rebuild would.
"""

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.solver.design import Design, Point
from replasso_gwas.solver.hessian import Hessian
from replasso_gwas.solver.homotopy import TIE, Prediction, Segment

TOLERANCE = 1e-10

_DIRECT_ITERATIONS = 40
_BRACKET_ITERATIONS = 200
_NEWTON_ITERATIONS = 100
# Even a fresh Hessian needs about this many iterations for a knot.
_UNAVOIDABLE_ITERATIONS = 5
_SHORT_STEP = 0.9


class NoConvergenceError(ArithmeticError):
    pass


class Irls:
    """Finds the ends of consecutive segments on one design. `segment` is the one being worked on."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._wasted_iterations = 0

    def find_event(self, segment: Segment, start: Point) -> tuple[Point, Prediction]:
        self.segment = segment
        return self._head_straight_for_event(start) or self._bracket_event(start)

    def solve_at(self, segment: Segment, lam: float, guess: Floats) -> Point:
        """The segment's solution at a fixed lambda."""
        self.segment = segment
        point = self._design.evaluate(lam, segment.model, guess)
        for _ in range(_NEWTON_ITERATIONS):
            error = self._error(point)
            if error <= 1:
                return point
            improved = self._newton_step(point)
            if self._error(improved) > error / 4:
                # With a fresh Hessian, a tiny error that no longer falls is rounding.
                if self._is_fresh(point) and error <= 1e3:
                    return point
                self.refresh(improved)
            point = improved
        raise NoConvergenceError

    def refresh(self, point: Point) -> None:
        self._wasted_iterations = 0
        if not self._is_fresh(point):
            self.segment = self.segment.with_hessian(Hessian(self._design, self.segment.model, point))

    def _head_straight_for_event(self, start: Point) -> tuple[Point, Prediction] | None:
        """Move lambda and the coefficients together. Gives up on anything that looks delicate."""
        point, model = start, self.segment.model
        for iteration in range(_DIRECT_ITERATIONS):
            prediction = self.segment.predict_event(point, self._design.noise)
            if prediction.lam >= start.lam * (1 - TIE):
                return None
            if prediction.reached and self._error(point) <= 1:
                if point.is_complete:
                    return None if self._overshoots(point, start) else (point, prediction)
                point = self._design.complete(point, model)
                continue
            lam = self._within_reach(point, prediction.lam)
            coefficients = self._coefficients(prediction, lam)
            # A forecast holds over a short step, and is checked before the event is accepted.
            if self._design.is_quadratic or lam < _SHORT_STEP * point.lam:
                point = self._design.evaluate(lam, model, coefficients)
            else:
                forecast = prediction.tangent.gradient_at(lam)
                point = self._design.evaluate_partly(lam, model, coefficients, forecast, prediction.column)
            if not self._error(point) < 1 / TOLERANCE:
                return None
            # Rebuild the Hessian once its age has cost as much as a rebuild does.
            self._wasted_iterations += iteration >= _UNAVOIDABLE_ITERATIONS
            if self._wasted_iterations > 2 + len(model) / 2:
                self.refresh(point)
        return None

    def _bracket_event(self, start: Point) -> tuple[Point, Prediction]:
        """Solve exactly at each trial lambda, and halve the step where a prediction overshoots."""
        point, before, beyond = start, start.lam, -np.inf
        for _ in range(_BRACKET_ITERATIONS):
            self.refresh(point)
            prediction = self.segment.predict_event(point, self._design.noise)
            overshoots = self._overshoots(point, start)
            # In a bracket too narrow to split, rounding is all that keeps the event from being reached.
            is_pinned = prediction.event != "stop" and before - beyond <= 1e-14 * before
            if (prediction.reached or is_pinned) and not overshoots:
                return point, prediction
            is_past = overshoots or prediction.lam > point.lam
            before, beyond = (before, point.lam) if is_past else (point.lam, beyond)
            lam = self._within_reach(point, prediction.lam)
            if not beyond < lam <= before or lam == point.lam:
                lam = (max(beyond, self.segment.target) + before) / 2
            point = self.solve_at(self.segment, lam, self._coefficients(prediction, lam))
        raise NoConvergenceError

    def _newton_step(self, point: Point) -> Point:
        step = self.segment.hessian.solve(self.segment.imbalance(point))
        objective = self._objective(point)
        for _ in range(40):
            trial = self._design.evaluate(point.lam, self.segment.model, point.coefficients + step)
            if self._objective(trial) <= objective + 1e-12 * abs(objective):
                return trial
            step = step / 2
        return point

    def _objective(self, point: Point) -> float:
        loss = self._design.mean_loss(point, self.segment.model)
        return loss + point.lam * float(self.segment.bounds @ point.coefficients)

    def _coefficients(self, prediction: Prediction, lam: float) -> Floats:
        coefficients = prediction.tangent.coefficients_at(lam)
        if prediction.event == "leave" and lam == prediction.lam:
            coefficients[self.segment.model == prediction.column] = 0.0
        return coefficients

    def _within_reach(self, point: Point, lam: float) -> float:
        """A linearisation is trusted down to half the current lambda."""
        return lam if self._design.is_quadratic else max(lam, point.lam / 2)

    def _error(self, point: Point) -> float:
        """The largest imbalance, as a multiple of what is allowed."""
        allowed = TOLERANCE * point.lam + self._design.noise[self.segment.model]
        return float((np.abs(self.segment.imbalance(point)) / allowed).max(initial=0.0))

    def _overshoots(self, point: Point, start: Point) -> bool:
        """A breach that the segment began with is not one of its events."""
        # Least squares goes to its event in one step, so its ties are measured from the start.
        scale = start.lam if self._design.is_quadratic else point.lam
        breach = self.segment.overshoot(point, self._design.noise) - 10 * TIE * scale
        return breach > 0 and breach > self.segment.overshoot(start, self._design.noise)

    def _is_fresh(self, point: Point) -> bool:
        return self._design.is_quadratic or self.segment.hessian.weights is point.curvature
