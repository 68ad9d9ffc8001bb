"""The solver's results."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.solver.penalty import Penalty

Kind = Literal["enter", "leave", "stop"]


class Event(NamedTuple):
    """A row of the path: what a variable did at a lambda. The last is a stop, with variable -1."""

    lam: float
    kind: Kind
    variable: int


@dataclass(frozen=True, eq=False)
class Fit:
    """The solution at one lambda.

    `active`, `beta` and `bounds` are in order of entry. `bounds` is each active weight with the sign of its gradient.
    `gamma` goes with `Response.basis`. `violation` is the largest relative breach of the optimality conditions.
    """

    lam: float
    active: Ints
    beta: Floats
    bounds: Floats
    gamma: Floats
    deviance: float
    violation: float

    def nonzero(self) -> "Fit":
        """The same fit, without the active variables whose coefficients are zero."""
        kept = self.beta != 0
        model = self.active[kept], self.beta[kept], self.bounds[kept]
        return Fit(self.lam, *model, self.gamma, self.deviance, self.violation)


@dataclass(frozen=True, eq=False)
class Knot(Fit):
    """The exact fit at the end of a segment, and the event that follows it."""

    event: Kind = "stop"
    variable: int = -1
    entry_bound: float = 0.0

    def after_event(self) -> tuple[Ints, Floats, Floats]:
        """`active`, `beta` and `bounds` at the start of the next segment."""
        if self.event == "enter":
            active = np.append(self.active, self.variable)
            return active, np.append(self.beta, 0.0), np.append(self.bounds, self.entry_bound)
        stays = self.active != self.variable
        return self.active[stays], self.beta[stays], self.bounds[stays]


@dataclass(frozen=True, eq=False)
class Step(Fit):
    """A fit on the grid, and the events that led to it: in turn, each of `variables` `entered` or else left."""

    variables: Ints
    entered: Bools


@dataclass(frozen=True, eq=False)
class SolvedPath:
    """Verified knots, then any `steps` on the grid, and all that is needed to go on from the last of them.

    `stop_reason` is None until the path has ended. `working_set` holds the variables to follow next,
    and `horizon` is about the lambda at which one outside it is due to enter. After a step, `raised` has the variables
    whose weights are not 1, and those weights.
    """

    knots: tuple[Knot, ...]
    working_set: Ints
    horizon: float
    stop_reason: str | None = None
    passes: int = 0
    rollbacks: int = 0
    steps: tuple[Step, ...] = ()
    raised: tuple[Ints, Floats] | None = None

    @property
    def is_on_grid(self) -> bool:
        """Whether the knots have come to their stop, and the path went on from there or is about to."""
        return bool(self.steps) or (self.stop_reason is None and bool(self.knots) and self.knots[-1].event == "stop")

    @property
    def fits(self) -> tuple[Fit, ...]:
        return *self.knots, *self.steps

    @property
    def last(self) -> Fit:
        return self.steps[-1] if self.steps else self.knots[-1]

    @property
    def events(self) -> list[Event]:
        """The rows of a path that has stopped."""
        events = [Event(knot.lam, knot.event, knot.variable) for knot in self.knots[:-1]]
        for step in self.steps:
            pairs = zip(step.variables.tolist(), step.entered.tolist(), strict=True)
            events += [Event(step.lam, "enter" if entered else "leave", variable) for variable, entered in pairs]
        return [*events, Event(self.last.lam, "stop", -1)]

    @property
    def violation(self) -> float:
        return max(fit.violation for fit in self.fits)


def replay_weights(penalty: Penalty, knots: Iterable[Knot], weights: Floats | None = None) -> Floats:
    """Every variable's weight after `knots`, from `weights` before them."""
    weights = np.ones(len(penalty.groups)) if weights is None else weights.copy()
    for knot in knots:
        if knot.event == "enter":
            (raised, gains), kept = penalty.rises(knot.variable), np.append(knot.active, knot.variable)
            before = weights[kept]
            weights[raised] += gains
            weights[kept] = before
    return weights
