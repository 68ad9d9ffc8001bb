"""Cox's partial likelihood, with Breslow's ties. y is 1 for a sample whose follow-up ends in an event, and else 0.

    loss = sum over events i of  log(sum of exp(eta_j) over those at risk at i's exit) - eta_i

A sample is at risk after its entry, up to and including its exit. With w as each sample's fitted cumulative hazard,
the gradient is w - y, and w serves as the IRLS weight. The true curvature is smaller: it lacks the spread of the risk
sets' means. The loss ignores an intercept, but the weights do not, and so its column centres the others.
"""

from collections.abc import Callable

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.kernels.jit import kernel
from replasso_gwas.genotypes.kernels.simd import exp_of_negative
from replasso_gwas.solver.families.family import Family

_LARGEST_GAP = 300.0  # Between log hazards. Beyond it, a risk set's total could be too small to divide by.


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

    def at_risk(self, values: Floats | None = None) -> Floats:
        """Sum the samples' values over each event time's risk set, or else count them."""
        sums = np.zeros(len(self.times) + 1)
        _sum_at_risk(self.first, self.last, self.is_delayed, np.ones(len(self.y)) if values is None else values, sums)
        return sums[1:]

    def while_at_risk(self, values: Floats, factors: Floats) -> Floats:
        """Sum the event times' values over those at which each sample is at risk, and multiply by its factor."""
        out = np.empty(len(factors))
        _sum_while_at_risk(self.first, self.last, values, factors, np.empty(len(values) + 1), out)
        return out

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
    """The samples' relative hazards under one linear predictor, and Breslow's baseline hazard.

    `weights` are their cumulative hazards while at risk, which sum to the number of events. The `deviance` is twice the
    loss, less that of a perfect fit, as in glmnet.
    """

    def __init__(self, cox: Cox, eta: Floats) -> None:
        relative = eta.max() - eta
        of_cases = -float(relative @ cox.y)
        _exp_of_negatives(relative)
        self._cox, self._relative, self._totals = cox, relative, cox.at_risk(relative)
        if cox.is_delayed:
            # Those who have yet to enter are subtracted, and rounding must not take away the events' own hazards.
            own = np.bincount(cox.last[cox.cases] - 1, relative[cox.cases], len(cox.times))
            np.maximum(self._totals, own, out=self._totals)
        self._baseline = cox.events / self._totals
        self.weights = cox.while_at_risk(self._baseline, relative)
        self.deviance = 2 * float(cox.events @ np.log(self._totals) - of_cases - cox.saturated)

    def off_diagonal(self, vector: Floats) -> Floats:
        """Multiply a vector by the curvature less the weights. The intercept keeps the weights' curvature."""
        cox = self._cox
        means = cox.at_risk(self._relative * vector) / self._totals
        overall = cox.events @ means / len(cox.cases)
        return cox.while_at_risk(self._baseline * (overall - means), self._relative)


@kernel("float64[:]")
def _exp_of_negatives(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = exp_of_negative(min(values[i], _LARGEST_GAP))


@kernel("const int64[:]; const int64[:]; boolean; const float64[:]; float64[:]")
def _sum_at_risk(first: Ints, last: Ints, is_delayed: bool, values: Floats, sums: Floats) -> None:
    for i in range(len(values)):
        sums[np.uint64(last[i])] += values[i]
        if is_delayed:
            sums[np.uint64(first[i])] -= values[i]
    total = 0.0
    for t in range(len(sums) - 1, 0, -1):
        total += sums[t]
        sums[t] = total


@kernel("const int64[:]; const int64[:]; const float64[:]; const float64[:]; float64[:]; float64[:]")
def _sum_while_at_risk(first: Ints, last: Ints, values: Floats, factors: Floats, running: Floats, out: Floats) -> None:
    running[0] = total = 0.0
    for t in range(len(values)):
        total += values[t]
        running[t + 1] = total
    for i in range(len(out)):
        out[i] = (running[np.uint64(last[i])] - running[np.uint64(first[i])]) * factors[i]
