"""The path from correlations alone: minimise b' R b / 2 - r' b + lambda * sum_j s_j |b_j|.

r is between the variables and the trait. R comes from other samples, and is zero between loci. So each locus has a
path of its own, and their events merge by lambda.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.runtime.threads import parallel_map
from replasso_gwas.solver.design import Design, Point
from replasso_gwas.solver.knots import Knot, SolvedPath
from replasso_gwas.solver.problem import StopRule, SummaryProblem
from replasso_gwas.solver.walker import Walker


class SummaryDesign(Design):
    """Least squares with the gradient r - R b. There are no samples, so a point has no residuals."""

    def __init__(self, row: Callable[[int], Floats], r: Floats) -> None:
        self._row, self._r = cache(row), r
        self.n_covariates, self.n_columns, self.is_quadratic, self.null = 0, len(r), True, np.zeros(0)
        self.noise = np.full(len(r), 1e-14 * np.abs(r).max(initial=0.0) + 1e-300)

    def evaluate(self, lam: float, model: Ints, coefficients: Floats) -> Point:
        gradient = self._r.copy()
        for column, coefficient in zip(model.tolist(), coefficients, strict=True):
            gradient -= coefficient * self._row(column)
        return Point(lam, coefficients, np.zeros(0), np.zeros(0), np.zeros(0), gradient)

    def square(self, number: int, weights: Floats) -> float:
        return 1.0

    def gram_row(self, number: int, weights: Floats) -> Floats:
        return self._row(int(number))

    def mean_loss(self, point: Point, model: Ints) -> float:
        return -float(point.coefficients @ (self._r + point.gradient)[model]) / 2

    def deviance(self, point: Point, model: Ints) -> float:
        return 1 + 2 * self.mean_loss(point, model)

    def gram(self, model: Ints, weights: Floats) -> Floats:
        return np.array([self._row(column) for column in model.tolist()]).reshape(len(model), self.n_columns)


def follow_loci(problem: SummaryProblem, loci: Sequence[Ints], rule: StopRule, lowest: float) -> SolvedPath:
    """Follow the path over `loci`: ascending columns, such that no entry in one raises a weight in another.

    They hold every variable whose |r| exceeds `lowest`. If the `rule` has not stopped the path by that lambda, it ends
    there with no `stop_reason`. A knot's deviance is the share of the trait's variance that is left.
    """
    paths = list(parallel_map(lambda columns: _follow_locus(problem, columns, rule, lowest), loci))
    following = [iter(knots[1:]) for knots in paths]
    model, lam = _MergedModel(problem.r), np.inf
    merged: list[Knot] = []

    def ended(at: float, violation: float, reason: str | None) -> SolvedPath:
        return SolvedPath((*merged, model.knot(at, violation)), np.zeros(0, np.int64), 0.0, reason)

    events = [(-knot.lam, number, knot) for number, knots in enumerate(paths) for knot in knots]
    for _, number, knot in sorted(events, key=lambda event: event[:2]):
        if rule.lam is not None and lam >= rule.lam >= knot.lam and len(model.active) >= rule.min_active:
            return ended(rule.lam, knot.violation, "lambda")
        lam = knot.lam
        if knot.event == "stop":
            # Above `lowest`, a locus has met the rule on its own, or cannot be solved.
            reason = rule.bars_entry(lam, len(model.active)) or "no_convergence"
            return ended(lam, knot.violation, None if lam <= lowest else reason)
        if knot.event == "enter" and (bar := rule.bars_entry(lam, len(model.active))):
            return ended(lam, knot.violation, bar)
        merged.append(model.apply(number, knot, next(following[number])))
    return ended(lowest, 0.0, None)


def _follow_locus(problem: SummaryProblem, columns: Ints, rule: StopRule, lowest: float) -> list[Knot]:
    design = SummaryDesign(problem.ld(columns), problem.r[columns])
    rule = replace(rule, floor=lowest / np.abs(problem.r[columns]).max())
    walker, knots = Walker(problem, design, columns, np.ones(len(columns)), (), rule), []
    while walker.stop_reason is None:
        knots.append(walker.next_knot()[0])
    if walker.stop_reason == "lambda_floor":
        knots[-1] = replace(knots[-1], lam=lowest)
    return knots


class _MergedModel:
    """The active variables of all loci, in order of entry. Each moves in a straight line to its locus's next knot."""

    def __init__(self, r: Floats) -> None:
        self._r, self.active, self._owners = r, np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._bounds, self._lines = np.zeros(0), np.zeros((3, 0))

    def knot(self, lam: float, violation: float) -> Knot:
        start_lam, start_beta, slope = self._lines
        beta = start_beta + (start_lam - lam) * slope
        # On the path, R b is r less lambda times the bounds.
        left = 1 - float(beta @ (self._r[self.active] + lam * self._bounds))
        return Knot(lam, self.active, beta, self._bounds, np.zeros(0), left, violation)

    def apply(self, locus: int, own: Knot, following: Knot) -> Knot:
        """The knot of all loci at one locus's `own` event, which is then made to happen."""
        knot = self.knot(own.lam, own.violation)
        knot.beta[self._owners == locus] = own.beta
        knot = replace(knot, event=own.event, variable=own.variable, entry_bound=own.entry_bound)
        if own.event == "enter":
            self._owners, self._lines = np.append(self._owners, locus), np.pad(self._lines, ((0, 0), (0, 1)))
        else:
            stays = self.active != own.variable
            self._owners, self._lines = self._owners[stays], self._lines[:, stays]
        self.active, _, self._bounds = knot.after_event()
        beta, fall = own.after_event()[1], own.lam - following.lam
        slope = (following.beta - beta) / fall if fall > 0 else np.zeros(len(beta))
        self._lines[:, self._owners == locus] = np.full(len(beta), own.lam), beta, slope
        return knot
