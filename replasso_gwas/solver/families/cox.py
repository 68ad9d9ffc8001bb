"""Cox's partial likelihood, with Breslow's ties. y is 1 for a sample whose follow-up ends in an event, and else 0.

    loss = sum over events i of  log(sum of exp(eta_j) over those at risk at i's exit) - eta_i

A sample is at risk after its entry, up to and including its exit. With w as each sample's fitted cumulative hazard,
the gradient is w - y, and w serves as the IRLS weight. The true curvature is smaller: it lacks the spread of the risk
sets' means. The loss ignores an intercept, but the weights do not, and so its column centres the others.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.solver.families.family import Family


class Cox(Family):
    """The loss of samples with these times. Each is at risk at `times[first:last]`, which have `events` each."""

    name = "cox"
    is_quadratic = is_additive = False
    dispersion: float | None = 1.0
    separation = "has values with no event, or values that tell the order of the events"

    def __init__(self, entry: Floats, exit: Floats, y: Floats) -> None:
        self.per_sample = self.entry, self.exit, self.y = entry, exit, y
        self.times, counts = np.unique(exit[y == 1], return_counts=True)
        self.first, self.last = np.searchsorted(self.times, entry, "right"), np.searchsorted(self.times, exit, "right")
        self.events, self.is_delayed = counts.astype(float), bool(self.first.any())
        self.cases = np.flatnonzero(y)
        self.saturated = float(self.events @ np.log(self.events))

    def among(self, samples: Ints) -> "Cox":
        return Cox(*(values[samples] for values in self.per_sample))

    def at_risk(self, values: Floats) -> Floats:
        """Sum the samples' values over each event time's risk set."""
        changes = np.bincount(self.last, values, len(self.times) + 1)
        if self.is_delayed:
            changes -= np.bincount(self.first, values, len(changes))
        return changes[:0:-1].cumsum()[::-1]

    def while_at_risk(self, values: Floats) -> Floats:
        """Sum the event times' values over those at which each sample is at risk."""
        running = np.append(0.0, values.cumsum())
        return running[self.last] - running[self.first] if self.is_delayed else running[self.last]

    def at(self, eta: Floats) -> "Hazards":
        return Hazards(self, eta)

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        weights = self.at(eta).weights
        return y - weights, weights

    def deviance(self, y: Floats, eta: Floats) -> float:
        return self.at(eta).deviance

    def off_diagonal(self, y: Floats, eta: Floats) -> Callable[[Floats], Floats]:
        return self.at(eta).off_diagonal

    def counts(self, y: Floats) -> dict[str, float | None]:
        return super().counts(y) | {"n_events": int(y.sum()), "person_time": float((self.exit - self.entry).sum())}

    def scarcest(self, y: Floats) -> tuple[int, str]:
        return int(y.sum()), "events"


class Hazards:
    """The samples' relative hazards under one linear predictor, and Breslow's baseline hazard."""

    def __init__(self, cox: Cox, eta: Floats) -> None:
        self._cox, self._eta = cox, np.maximum(eta - eta.max(), -300.0)
        self._relative = np.exp(self._eta)
        self._totals = cox.at_risk(self._relative)
        if cox.is_delayed:
            # Those who have yet to enter are subtracted, and rounding must not take away the events' own hazards.
            own = np.bincount(cox.last[cox.cases] - 1, self._relative[cox.cases], len(cox.times))
            np.maximum(self._totals, own, out=self._totals)
        self._baseline = cox.events / self._totals

    @cached_property
    def weights(self) -> Floats:
        """Each sample's cumulative hazard while at risk. They sum to the number of events."""
        return self._cox.while_at_risk(self._baseline) * self._relative

    @cached_property
    def deviance(self) -> float:
        """Twice the loss, less that of a perfect fit, as in glmnet."""
        cox = self._cox
        return 2 * float(cox.events @ np.log(self._totals) - self._eta[cox.cases].sum() - cox.saturated)

    def off_diagonal(self, vector: Floats) -> Floats:
        """Multiply a vector by the curvature less the weights. The intercept keeps the weights' curvature."""
        cox = self._cox
        means = cox.at_risk(self._relative * vector) / self._totals
        overall = cox.events @ means / len(cox.cases)
        return cox.while_at_risk(self._baseline * (overall - means)) * self._relative
