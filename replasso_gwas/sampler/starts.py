"""Where the chains start, and which variants they may move in pairs.

A strong locus has many modes, far apart in probability. So the chains set out from different models. Without moves
of two variants at once, a chain could neither leave a variant that lies between two causal ones, nor find two in strong
LD with opposite effects.
"""

from collections.abc import Iterator

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.sampler.chains import N_CHAINS, NO_POOL, LocusModel, Pool, members_of, run_chains
from replasso_gwas.sampler.gibbs import EMPTY
from replasso_gwas.solver.families.glm import FAMILIES
from replasso_gwas.solver.follow import follow_path
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import Problem, Response, StopRule
from replasso_gwas.solver.screening import largest

_SMALLEST_POOL = 16  # Variants among which pairs move, in a weak locus,
_LARGEST_POOL = 192  # and in a strong one. A move costs the square of this.
_UNASSOCIATED_CHI2 = 4.0  # A variant below this chi-squared, both marginal and conditional, is not sampled.
_MOST_SAMPLED = 2000  # Variants. A row of R costs in proportion.
_CREDIBLE_CHI2 = 6.0  # One that falls short by less could be in a credible set, and is sampled beyond that number.
_FURTHER_CHI2 = 25.0  # About what a further signal needs, to be as likely as not.
_GENE_STEP = 0.25  # The rise in penalty weights within a gene, for the RepLasso model from which one chain starts.
PAIR_WINDOW = 1024  # Variants. Pairs whose effects cancel are sought among neighbours this close.
_STRONG_LD = 0.6  # The |r| from which two opposite effects can hide each other.
_PAIRS_KEPT = 24  # The likeliest of such pairs, which join the pool.


def find_starts(locus: LocusModel, groups: Ints, rng: np.random.Generator) -> tuple[Ints, Pool, Ints]:
    """A state for each chain, the pool, and the best state that was seen."""
    nothing = locus.state_of(np.zeros(0, np.int64))
    draws = run_chains(locus, np.array([nothing] * N_CHAINS), 2, NO_POOL, 0, rng)
    best, height, starts = draws.best, draws.log_posteriors.max(), draws.states[:, -1].copy()
    contrasts = _contrasting_pairs(locus, np.array([locus.z, locus.given(best)[1]]))
    size = len(members_of(best))
    pool = _pool_around(locus, best, contrasts, int(np.clip(height * size, _SMALLEST_POOL, _LARGEST_POOL)))
    if size > 1:
        starts[0] = locus.state_of(_replasso_model(locus, pool, groups, 2 * size))
    draws = run_chains(locus, starts, 4 * max(size, 1), pool, size + 2, rng)
    return draws.states[:, -1].copy(), pool, draws.best if draws.log_posteriors.max() > height else best


def choose_sampled(locus: LocusModel, states: Ints, pool: Pool) -> tuple[Ints, Floats]:
    """The ascending variants that are worth sampling. The others' PIPs, as an extra to the best model, come second.

    One that explains nothing, with or without any member, would cost a row of R whenever it was drawn in passing.
    `states` has the best one, and then the chains' starts.
    """
    pips, state = np.zeros(len(locus.z)), states[0]
    further, *in_place = _strengths_without_each(locus, state)
    # How far each falls short of being a further signal, or of the best in some member's place.
    promise = np.max([further - _FURTHER_CHI2, *(chi2 - chi2.max() for chi2 in in_place)], axis=0)
    is_null = np.max([np.square(locus.z), further, *in_place], axis=0) < _UNASSOCIATED_CHI2
    associated = np.flatnonzero(~is_null)
    sampled = np.union1d(associated[largest(promise[associated], _MOST_SAMPLED)], pool.variants)
    sampled = np.union1d(sampled, np.append(members_of(states), np.flatnonzero(promise > -_CREDIBLE_CHI2)))
    others = np.delete(np.arange(len(pips)), sampled)
    a, b, _ = locus.given(state)[:, others]
    shrinkage = 1 / (1 + locus.variances[:, None] * a)
    factors = np.mean(np.exp(locus.variances[:, None] * b**2 * shrinkage / 2) * np.sqrt(shrinkage), axis=0)
    odds = locus.odds[len(members_of(state))] * factors * np.exp(locus.log_prior[others].clip(max=100))
    pips[others] = odds / (1 + odds)
    return sampled, pips


def _strengths_without_each(locus: LocusModel, state: Ints) -> Iterator[Floats]:
    """Each variant's chi-squared given the whole model, and then given all its members but one, with its weight."""
    for left_out in (EMPTY, *members_of(state)):
        a, b, _ = locus.given(np.array([np.where(state[0] == left_out, EMPTY, state[0]), state[1]]))
        yield b**2 / (a + 1 / locus.variances[-1]) + 2 * locus.log_weights


def _pool_around(locus: LocusModel, state: Ints, contrasts: list[Ints], size: int) -> Pool:
    """Takes in turn from several rankings of the variants that could stand in for the model's."""
    members = members_of(state)
    strengths = [np.abs(locus.z), *np.abs(locus.rows.get(members)), *_strengths_without_each(locus, state)]
    rankings = [members, *contrasts, *(np.argsort(-values, kind="stable")[:size] for values in strengths)]
    # Each member, and both halves of the best pairs, come before all others.
    turns = [np.zeros(len(members)), *(np.arange(len(ranking)) // 2 for ranking in contrasts)]
    turns += [np.arange(len(ranking)) for ranking in rankings[len(turns) :]]
    offered = np.concatenate(rankings)[np.argsort(np.concatenate(turns), kind="stable")]
    variants = np.sort(offered[np.sort(np.unique(offered, return_index=True)[1])[: max(size, len(members))]])
    return Pool(variants, np.ascontiguousarray(locus.rows.source.among(variants)))


def _contrasting_pairs(locus: LocusModel, scores: Floats) -> list[Ints]:
    """For each row of `scores`, the pairs in strong LD whose scores differ most, end to end.

    Two such variants with opposite effects hide each other, so neither ranks high alone.
    """
    found = []
    for start in range(0, max(len(locus.z) - PAIR_WINDOW // 2, 1), PAIR_WINDOW // 2):
        r = locus.rows.source.roughly(slice(start, start + PAIR_WINDOW))
        pairs = np.array(np.divmod(np.flatnonzero(np.abs(r) > _STRONG_LD), len(r)))
        pairs = pairs[:, pairs[0] < pairs[1]]
        r, pairs = r[pairs[0], pairs[1]], start + pairs
        contrast = (scores[:, pairs[0]] - np.sign(r) * scores[:, pairs[1]]) ** 2 / (1.005 - np.abs(r))
        top = np.array([largest(values, _PAIRS_KEPT) for values in contrast])
        found.append((np.take_along_axis(contrast, top, 1), pairs.T[top]))
    contrast, pairs = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
    return [
        some[np.argsort(-values, kind="stable")[:_PAIRS_KEPT]].ravel()
        for values, some in zip(contrast, pairs, strict=True)
    ]


def _replasso_model(locus: LocusModel, pool: Pool, groups: Ints, size: int) -> Ints:
    """Least squares on a square root of R has the locus's likelihood."""
    eigenvalues, axes = np.linalg.eigh(pool.correlations)
    used = eigenvalues > 1e-8
    roots, axes = np.sqrt(eigenvalues[used]), axes[:, used]
    response = Response.build(FAMILIES["linear"], locus.z[pool.variants] @ axes / roots, np.zeros((0, len(roots))))
    problem = Problem(DenseMatrix(axes * roots), response, Penalty.from_step(groups[pool.variants], _GENE_STEP))
    return pool.variants[follow_path(problem, StopRule(max_active=min(size, locus.n_slots))).knots[-1].active]
