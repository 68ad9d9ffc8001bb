"""Verify a batch of knots over all variables in one pass.

The batch's residuals lie close to a space of a few dimensions. Rough products with a basis of that space,
plus guaranteed bounds on all that they leave out, clear nearly every variable at every knot. The few
that remain are checked in float64.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import erfc

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Matrix, Vectors
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.knots import Knot
from replasso_gwas.solver.problem import Problem

# A variable this close to its bound might be tied with an event, so it must be in the working set.
NEAR_BOUND = 1 - 1e-7

_LARGEST_BASIS = 8
# What the basis leaves unexplained means more variables to check exactly: at most this share of lambda, and no more
# than would bring in this share or number of variables by chance. That many cost about as much as one more vector.
_UNEXPLAINED, _SUSPECT_SHARE, _MOST_SUSPECTS = 0.25, 0.002, 2000
_CHECKED_AT_ONCE = 512


@dataclass(frozen=True, eq=False)
class Verdict:
    """The first `n_good` knots hold everywhere. `violators` spoil later ones, and `leaders` come close."""

    n_good: int
    violators: Ints
    leaders: Ints


@dataclass(frozen=True, eq=False)
class _Screen:
    """The screen of one block. gradient / lambda at the knots is (X' basis) @ mixture, give or take `slack`.

    Only the `raised` variables have weights other than 1: `weights[0]` before the batch, `[1]` after it.
    """

    basis: Vectors
    mixture: Floats
    slack: Floats
    raised: Ints
    weights: Floats
    n_leaders: int

    def __call__(self, block: Block, first: int) -> tuple[Ints, Ints, Ints, Floats]:
        """The variables in doubt with the first knot in doubt, then the leaders with their scores."""
        weights = np.ones((2, block.n_variants))
        inside = slice(*np.searchsorted(self.raised, [first, first + block.n_variants]))
        weights[:, self.raised[inside] - first] = self.weights[:, inside]
        products, error = block.rough_products(self.basis)

        reach = np.abs(self.mixture)
        crude = (np.abs(products) + error) @ reach.max(axis=1) + block.lengths * self.slack.max()
        near = np.flatnonzero(crude >= NEAR_BOUND * weights[0])
        highest = (
            np.abs(products[near] @ self.mixture) + error[near] @ reach + np.outer(block.lengths[near], self.slack)
        )
        in_doubt = highest >= NEAR_BOUND * weights[0, near, None]
        suspect = in_doubt.any(axis=1)

        score = np.abs(products @ self.mixture[:, -1]) / weights[1]
        leaders = largest(score, self.n_leaders)
        return first + near[suspect], in_doubt[suspect].argmax(axis=1), first + leaders, score[leaders]


def largest(values: Floats, count: int) -> Ints:
    """The ascending positions of the `count` largest values. Ties go to the lowest position."""
    if len(values) <= count:
        return np.arange(len(values))
    cutoff = np.partition(values, -count)[-count]
    chosen = values > cutoff
    chosen[np.flatnonzero(values == cutoff)[: count - chosen.sum()]] = True
    return np.flatnonzero(chosen)


def rough_gradient(matrix: Matrix, residual: Floats) -> Floats:
    return np.concatenate(list(matrix.map_blocks(partial(_rough_products, Vectors(residual / len(residual))))))


def _rough_products(residual: Vectors, block: Block, first: int) -> Floats:
    return block.rough_products(residual)[0][:, 0]


def verify(
    problem: Problem,
    knots: Sequence[Knot],
    residuals: Floats,
    weights: Floats,
    working_set: Ints,
    n_leaders: int,
) -> Verdict:
    """Check the knots, whose `residuals` these are, everywhere. `weights` (2, p) are before and after."""
    # At lambda 0 every gradient must vanish, which a tiny positive lambda tests just as well.
    lams = np.array([max(knot.lam, 1e-100) for knot in knots])
    scaled = residuals / (lams[:, None] * problem.matrix.n_samples)
    raised = np.flatnonzero(weights[1] != 1)
    screen = _Screen(*_compress(scaled, problem.matrix.n_variants), raised, weights[:, raised], n_leaders)
    suspects, first_doubt, leaders, scores = map(np.concatenate, zip(*problem.matrix.map_blocks(screen), strict=True))

    outside = ~np.isin(suspects, working_set)
    suspects, first_doubt = suspects[outside], first_doubt[outside]
    order = np.argsort(first_doubt, kind="stable")
    n_good, violators, first_failure = len(knots), [], []
    for piece in slices(len(order), _CHECKED_AT_ONCE):
        earliest = int(first_doubt[order[piece.start]])
        if earliest > n_good:
            break
        variables = np.sort(suspects[order[piece]])
        bounds = _weights_at_knots(problem, knots, variables, weights[0])[:, earliest:]
        fails = np.abs(_products(problem.matrix.take(variables), scaled[earliest:])) >= NEAR_BOUND * bounds
        failing = fails.any(axis=1)
        violators += list(variables[failing])
        first_failure += list(earliest + fails[failing].argmax(axis=1))
        n_good = int(min(first_failure, default=n_good))
    soonest = largest(-np.array(first_failure, float), n_leaders)
    return Verdict(n_good, np.array(violators, np.int64)[soonest], leaders[largest(scores, n_leaders)])


def _compress(vectors: Floats, n_variants: int) -> tuple[Vectors, Floats, Floats]:
    """An orthonormal basis, each vector's coordinates in it, and a bound on what a unit column misses.

    The last vector is kept whole, as most variables are near their bounds there. Principal axes of the rest follow.
    """
    n_samples, gram = vectors.shape[1], vectors @ vectors.T
    spread = np.sqrt(2 * np.diag(gram)) + 1e-300
    left = gram - np.outer(gram[-1], gram[-1] / (gram[-1, -1] or 1.0))
    sizes, axes = (part[..., ::-1] for part in np.linalg.eigh(left))
    for count in range(min(_LARGEST_BASIS, len(vectors))):
        missed = np.sqrt(n_samples * np.maximum(np.square(axes[:, count:]) @ sizes[count:], 0.0))
        suspects = (erfc((1 - missed) / spread) - erfc(1 / spread)).max()
        if missed.max() <= _UNEXPLAINED and suspects <= min(_SUSPECT_SHARE, _MOST_SUSPECTS / n_variants):
            break
    basis = np.ascontiguousarray(np.linalg.qr(np.vstack([vectors[-1], axes[:, :count].T @ vectors]).T).Q.T)
    mixture = basis @ vectors.T
    left_out = np.array(
        [np.linalg.norm(vector - part @ basis) for vector, part in zip(vectors, mixture.T, strict=True)]
    )
    return Vectors(basis), mixture, np.sqrt(n_samples) * (left_out + 1e-12 * np.linalg.norm(mixture, axis=0))


def _weights_at_knots(problem: Problem, knots: Sequence[Knot], inactive: Ints, weights: Floats) -> Floats:
    """(variables, knots): the weights in force at each knot, before its own event."""
    raises = np.zeros((len(inactive), len(knots)))
    for number, knot in enumerate(knots):
        if knot.event == "enter":
            raises[:, number] = problem.penalty.rises_among(knot.variable, inactive)
    return weights[inactive, None] + np.cumsum(raises, axis=1) - raises


def _products(block: Block, vectors: Floats) -> Floats:
    """X' v by BLAS, which for many vectors beats the packed kernels."""
    columns = np.arange(block.n_variants)
    pieces = slices(block.n_samples, 1024)
    total = np.zeros((block.n_variants, len(vectors)))
    for part in parallel_map(lambda samples: block.decode(columns, samples) @ vectors[:, samples].T, pieces):
        total += part
    return total
