"""The model of a locus, and several Gibbs chains over it."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler import gibbs
from replasso_gwas.sampler.correlations import Correlations, RowCache, Selected, restricted
from replasso_gwas.sampler.gibbs import EMPTY
from replasso_gwas.sampler.weights import Weights

SIZE_RATIO = 2 / 3  # The prior odds of one more causal variant: their number is geometric.
NEVER = -1e200  # The log prior of a variant that cannot be causal. Unlike -inf, it is safe to compute with.
N_CHAINS = 4  # Four rows of R cost little more than one.
ROWS_AT_ONCE = 48  # Rows of R: enough for all the chains' members, or the likeliest of one credible set.


def prior_variances(z: Floats) -> Floats:
    """16, 64, 256 and 1024, and on in fours until the strongest z is within one standard deviation."""
    return 4.0 ** np.arange(2, 1 + np.ceil(np.log(max(1024.0, np.square(z).max())) / np.log(4)))


class LocusModel:
    """z ~ N(R e, R). `odds[k]` is for any one variant to be causal, given that k others are.

    A variant is collinear, and barred, where the members leave less than its share `floors` of its variance.
    `log_weights` is the part of `log_prior` that `weigh` added.
    """

    def __init__(
        self, z: Floats, correlations: Correlations, log_prior: Floats, floors: Floats, max_signals: int
    ) -> None:
        self.floors, self.max_signals = floors, max_signals
        self.z, self.log_prior, self.n_slots = z, log_prior, min(max_signals, len(z))
        self.variances = prior_variances(z)
        sizes = np.arange(1, self.n_slots + 3)
        self.odds = np.where(sizes <= self.n_slots, SIZE_RATIO * sizes / len(z), 0.0)
        self.rows = RowCache(correlations, len(z), max(N_CHAINS * self.n_slots, ROWS_AT_ONCE))
        self.ld, self.log_weights = self.rows, np.zeros(len(z))

    def weigh(self, weights: Weights) -> "LocusModel":
        self.log_weights, self.log_prior = weights.log, self.log_prior + weights.log
        self.odds = self.odds * weights.size_factors[: len(self.odds)]
        return self

    def use_ld(self, ld: Correlations) -> None:
        """Draws are grouped into signals by this LD, and not by R. Under a mixed model R understates it."""
        self.ld = RowCache(ld, len(self.z), ROWS_AT_ONCE)

    def restricted(self, variants: Ints) -> "LocusModel":
        """The same model, in which only these ascending variants can be causal."""
        return self._of(variants, restricted)

    def reordered(self, order: Ints) -> "LocusModel":
        return self if (np.diff(order) > 0).all() else self._of(order, Selected)

    def _of(self, variants: Ints, select: Callable[[Correlations, Ints], Correlations]) -> "LocusModel":
        some = copy(self)
        some.z, some.log_prior, some.floors = self.z[variants], self.log_prior[variants], self.floors[variants]
        some.log_weights = self.log_weights[variants]
        least = max(N_CHAINS * self.n_slots, ROWS_AT_ONCE)
        some.rows = RowCache(select(self.rows.source, variants), len(variants), least)
        some.ld = some.rows
        if self.ld is not self.rows:
            some.use_ld(select(self.ld.source, variants))
        return some

    def arrays(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Ints]:
        return self.z, self.log_prior, self.floors, self.variances, self.odds, self.rows.values, self.rows.places

    def state_of(self, members: Ints) -> Ints:
        state = np.full((2, self.n_slots), [[EMPTY], [len(self.variances) - 1]])
        state[0, : len(members)] = members[: self.n_slots]
        return state

    def given(self, state: Ints) -> Floats:
        """(3, m): each variant's variance and score given the members, and its weight as one further member."""
        self.rows.load(members_of(state))
        out = np.empty((3, len(self.z)))
        gibbs.condition(*self.arrays(), state, out)
        return out


def members_of(states: Ints) -> Ints:
    variants = states[..., 0, :]
    return variants[variants != EMPTY]


@dataclass(frozen=True, eq=False)
class Pool:
    """The ascending variants among which pairs move, and their correlations."""

    variants: Ints
    correlations: Floats


NO_POOL = Pool(np.zeros(0, np.int64), np.zeros((0, 0)))


@dataclass(frozen=True, eq=False)
class Draws:
    """`states` is (chains, sweeps, 2, slots). `inclusion` (chains, m) is summed over the sweeps."""

    states: Ints
    log_posteriors: Floats
    inclusion: Floats

    @property
    def n_sweeps(self) -> int:
        return self.states.shape[1]

    @property
    def pips(self) -> Floats:
        """Each chain's own estimate."""
        return self.inclusion / self.n_sweeps

    @property
    def best(self) -> Ints:
        return self.states[np.unravel_index(self.log_posteriors.argmax(), self.log_posteriors.shape)]

    def followed_by(self, more: "Draws") -> "Draws":
        return Draws(
            np.concatenate([self.states, more.states], axis=1),
            np.hstack([self.log_posteriors, more.log_posteriors]),
            self.inclusion + more.inclusion,
        )


def run_chains(
    locus: LocusModel, starts: Ints, sweeps: int, pool: Pool, pair_moves: int, rng: np.random.Generator
) -> Draws:
    """Each chain runs until it needs a row of R. Then the rows for all of them are computed together."""
    states, count, steps = starts.copy(), len(starts), locus.n_slots + pair_moves + 1
    uniforms, done = rng.random((count, sweeps, steps, gibbs.UNIFORMS)), np.zeros((count, 1), np.int64)
    draws = Draws(
        np.empty((count, sweeps, *states.shape[1:]), np.int64),
        np.empty((count, sweeps)),
        np.zeros((count, len(locus.z))),
    )
    while len(going := np.flatnonzero(done < sweeps * steps)):
        locus.rows.load(members_of(states[going]))
        for c in going:
            results = draws.inclusion[c], draws.states[c], draws.log_posteriors[c]
            gibbs.run_chain(
                *locus.arrays(), pool.variants, pool.correlations, uniforms[c], done[c], states[c], *results
            )
    return draws
