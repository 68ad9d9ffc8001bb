"""From draws of the causal variants to signals: a lead for each, its probability and its credible set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.runtime.threads import slices
from replasso_gwas.sampler.chains import ROWS_AT_ONCE, LocusModel
from replasso_gwas.sampler.correlations import Correlations
from replasso_gwas.sampler.gibbs import EMPTY

COVERAGE = 0.95  # The probability that a credible set holds.
LEAST_R2 = 0.25  # From this r-squared with a lead, a causal variant counts towards its signal.
PROBABLE = 0.5  # Above this probability, a signal's lead is allowed for in weighing another's variants.
_TAG_R2 = 0.8  # From this r-squared, a lead is as good as the causal variant itself.
SIGNIFICANT_CHI2 = 30.0  # Genome-wide.
_LEAST_GAIN = 0.1  # In expected r-squared with a causal variant. A lead that adds less tags nothing in particular.
_SAME_R2 = 1e-3  # Two values of r-squared this close are the same, as R may be rounded at about 1e-5.
_SAME_CHI2 = 0.01  # Likewise for two chi-squareds.
_MOST_PAIRINGS = 2**21  # Of a slot with a lead, over all the draws: 16 MB. The draws are thinned to fit.
_MOST_CANDIDATES = 512  # The variants drawn most often, among which leads are sought. Each costs a row of R.
_MOST_CONDITIONALS = 256  # The draws over which a signal's conditional probabilities are averaged.


@dataclass(frozen=True, eq=False)
class Signal:
    """One independent association and its credible set. Variants are given by their indices in z.

    `probability` is the chance that a causal variant of its own has an r-squared of 0.25 or more with the `lead`.
    `members` is the 95% credible set, likeliest first. For each member, `shares` is the chance that it is that causal
    variant, given that there is one, and `r2` is its r-squared with the lead.

    The lead is the member that best tags the causal variant, and need not have the highest PIP. It maximises
    E[r2] + P(r2 >= 0.8), where r2 is with the causal variant.
    """

    lead: int
    probability: float
    members: Ints
    shares: Floats
    r2: Floats


def renumbered(signal: Signal, variants: Ints) -> Signal:
    """A signal that was found among some `variants`, in the numbers that they have among all."""
    return replace(signal, lead=int(variants[signal.lead]), members=variants[signal.members])


def without_outliers(
    signals: Sequence[Signal], outliers: Ints, pip: Floats, strength: Floats, R: Correlations
) -> list[Signal]:
    """Signals that were sampled under noise, with no `outliers` as leads or members.

    Whitening makes a panel's copies alike, but the `strength` of their own tests and weights can still choose a lead.
    """
    kept, leads = [], [signal.lead for signal in signals]
    for signal in signals:
        stays = ~np.isin(signal.members, outliers)
        members, shares, lead = signal.members[stays], signal.shares[stays], signal.lead
        if lead in outliers:
            # The closest member leads in its place, or if there is none the closest variant.
            closeness = np.square(R.rows(np.array([lead]))[0])
            closeness[members] += 1.0
            closeness[[*outliers, *leads]] = -1.0
            leads.append(lead := int(closeness.argmax()))
            if lead not in members:
                members, shares = np.append(members, lead), np.append(shares, max(pip[lead], 1e-9))
        r2 = np.square(R.rows(np.array([lead]))[0, members])
        copies = members[(r2 > 1 - 1e-9) & ((members == lead) | ~np.isin(members, leads))]
        if strength[copies].max(initial=-np.inf) > strength[lead] + 2e-9 * abs(strength[lead]):
            leads.append(lead := int(copies[strength[copies].argmax()]))
        kept.append(Signal(lead, signal.probability, members, shares, r2))
    return kept


def summarise(locus: LocusModel, states: Ints, least_probability: float) -> list[Signal]:
    """Choose leads, match each draw's causal variants to them, and build their sets. `states` is (draws, 2, slots)."""
    states = states[:: 1 + states[:, 0].size * states.shape[2] // _MOST_PAIRINGS]
    drawn = states[:, 0]
    visited, places, counts = np.unique(np.append(drawn, EMPTY), return_inverse=True, return_counts=True)
    if len(visited) == 1:
        return []
    candidates = visited[1:][np.sort(np.argsort(-counts[1:], kind="stable")[:_MOST_CANDIDATES])]
    # (visited, candidates), with a first row of zeros for the empty slots.
    r2 = np.vstack([np.zeros(len(candidates)), *_squares(locus, candidates, visited[1:]).T])
    places = places[:-1].reshape(drawn.shape)
    leads = _choose_leads(r2, places)
    leads = _with_spread_signal(locus, candidates, r2, places, leads, least_probability)
    matches = _match(r2[:, leads][places])
    probabilities = (matches >= 0).mean(axis=0)
    signals: list[Signal] = []
    for number, (lead, probability) in enumerate(zip(candidates[leads], probabilities.tolist(), strict=True)):
        if probability >= least_probability:
            are_others = (probabilities > PROBABLE) & (np.arange(len(leads)) != number)
            is_claimed = _is_matched(matches[:, are_others], drawn.shape[1])
            draws = np.flatnonzero(matches[:, number] >= 0)
            shares = _shares(locus, states[draws], is_claimed[draws], lead, candidates[leads][are_others])
            signals.append(_signal(locus, probability, shares, [signal.lead for signal in signals]))
    return signals


def _squares(locus: LocusModel, variants: Ints, others: Ints) -> Floats:
    return np.vstack([locus.ld.get(variants[part])[:, others] ** 2 for part in slices(len(variants), ROWS_AT_ONCE)])


def _choose_leads(r2: Floats, places: Ints) -> list[int]:
    """Greedily, by the expected r-squared that each adds."""
    leads: list[int] = []
    open_places = places
    while len(leads) < min(places.shape[1], r2.shape[1]):
        best = np.zeros((len(places), r2.shape[1]))
        for column in np.sort(open_places, axis=1).T[::-1]:
            if column.any():
                np.maximum(best, r2[column], out=best)
        gains = best.mean(axis=0)
        gains[leads] = 0.0
        if gains.max() < _LEAST_GAIN:
            break
        leads.append(int(gains.argmax()))
        open_places = np.where(_is_matched(_match(r2[:, leads][places]), places.shape[1]), 0, places)
    return leads


def _with_spread_signal(
    locus: LocusModel, candidates: Ints, r2: Floats, places: Ints, leads: list[int], least_probability: float
) -> list[int]:
    """Lead a significant signal from between its candidates, if they are so far apart that each is unlikely."""
    matches = _match(r2[:, leads][places])
    is_likely = (matches >= 0).mean(axis=0) >= least_probability
    likely = [lead for lead, stays in zip(leads, is_likely, strict=True) if stays]
    left, score, _ = locus.given(locus.state_of(candidates[likely]))[:, candidates]
    chi2 = score**2 / (left + 1 / locus.variances[-1])
    if chi2.max() > SIGNIFICANT_CHI2 and len(likely) < places.shape[1]:
        near = np.flatnonzero(locus.ld.get(candidates[[chi2.argmax()]])[0, candidates] ** 2 >= LEAST_R2)
        unclaimed = np.where(_is_matched(matches[:, is_likely], places.shape[1]), 0, places)
        chances = (r2[:, near] >= LEAST_R2)[unclaimed].any(axis=1).mean(axis=0)
        if chances.max() >= least_probability:
            return [*likely, int(near[chances.argmax()])]
    return leads


def _match(r2: Floats) -> Ints:
    """From (draws, slots, leads) to each lead's slot in each draw, or -1: one to one, and the closest pairs first."""
    unclaimed, draws = r2.copy(), np.arange(len(r2))
    matches = np.full((len(r2), r2.shape[2]), -1)
    for _ in range(r2.shape[2]):
        slots, leads = np.divmod(unclaimed.reshape(len(r2), -1).argmax(axis=1), r2.shape[2])
        close = unclaimed[draws, slots, leads] >= LEAST_R2
        matches[draws[close], leads[close]] = slots[close]
        unclaimed[draws, slots], unclaimed[draws, :, leads] = 0.0, 0.0
    # Two leads in LD would share one causal variant, and neither seem likely. So the likelier one has first claim.
    for first, second in combinations(np.argsort(-(matches >= 0).sum(axis=0), kind="stable"), 2):
        held = matches[:, second]
        taken = (matches[:, first] < 0) & (held >= 0) & (r2[draws, held, first] >= LEAST_R2)
        matches[taken, first], matches[taken, second] = held[taken], -1
    return matches


def _is_matched(matches: Ints, n_slots: int) -> np.ndarray:
    return np.asarray((matches[:, :, None] == np.arange(n_slots)).any(axis=1))


def _shares(locus: LocusModel, states: Ints, is_claimed: Bools, lead: int, other_leads: Ints) -> Floats:
    """Each variant's chance of being the lead's causal variant. Averaging conditionals beats counting the draws.

    `is_claimed` marks the slots that the likely `other_leads` hold. A draw often has two free variants near the lead,
    as a near copy costs the likelihood nothing. The better supported one then counts, or the other would swell the set.
    """
    a, b, _ = locus.given(locus.state_of(other_leads))
    is_near = locus.ld.get(np.array([lead]))[0] ** 2 >= LEAST_R2 - _SAME_R2
    support = np.where(is_near, b**2 / (a + 1 / locus.variances[-1]) + 2 * locus.log_prior, -np.inf)
    draws = np.unique(np.linspace(0, len(states) - 1, _MOST_CONDITIONALS).astype(int))
    others, rows = states[draws], np.arange(len(draws))
    is_free = (others[:, 0] != EMPTY) & ~is_claimed[draws]
    offered = np.where(is_free, support[others[:, 0]], -np.inf)
    slots = offered.argmax(axis=1)
    others[rows, 0, slots], offered[rows, slots] = EMPTY, -np.inf
    shares = np.zeros(len(support))
    for (bar, *members), count in Counter(map(_situation, offered.max(axis=1).tolist(), others.tolist())).items():
        state = np.array(members, np.int64).reshape(-1, 2).T.copy()
        weights = locus.given(state)[2] * (is_near & (support >= bar - _SAME_CHI2))
        shares += count * weights / (weights.sum() or 1.0)
    return shares / shares.sum()


def _situation(bar: float, state: list[list[int]]) -> tuple[Any, ...]:
    """All that a conditional depends on, so that a recurring one is computed once."""
    return bar, *sorted(member for member in zip(*state, strict=True) if member[0] != EMPTY)


def _signal(locus: LocusModel, probability: float, shares: Floats, taken: list[int]) -> Signal:
    order = np.argsort(-shares.round(12), kind="stable")
    running = np.cumsum(shares[order])
    # Evenly spaced quantiles stand for a set of any size.
    quantiles = order[np.searchsorted(running, (np.arange(ROWS_AT_ONCE) + 0.5) / ROWS_AT_ONCE)]
    sample, counts = np.unique(quantiles, return_counts=True)
    squares = locus.ld.get(sample) ** 2
    expected = counts @ (squares + (squares >= _TAG_R2))
    members = order[: np.searchsorted(running, COVERAGE) + 1]
    free = order[~np.isin(order, taken)][: len(members)]
    best = free[expected[free].argmax()]
    r2 = np.minimum(locus.ld.get(np.array([best]))[0] ** 2, 1.0)

    def copies_of(variant: int, log_prior: Floats) -> Ints:
        strength = np.abs(locus.z)
        alike = (np.abs(r2 - r2[variant]) < _SAME_R2) & (
            np.abs(strength - strength[variant]) <= 1e-9 * strength[variant]
        )
        return np.flatnonzero(alike & (np.abs(log_prior - log_prior[variant]) < _SAME_CHI2))

    # Only weights tell copies apart. So the first of the heaviest leads, and a set never holds just some of equals.
    copies = np.setdiff1d(copies_of(best, locus.log_prior - locus.log_weights), taken)
    lead = int(copies[locus.log_weights[copies].argmax()] if len(copies) else best)
    members = order[np.isin(order, [*members, *copies_of(members[-1], locus.log_prior), lead])]
    return Signal(lead, probability, members, shares[members], r2[members])
