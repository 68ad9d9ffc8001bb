"""Follow a whole path: walk a batch on the working set, verify it everywhere, and roll back if need be."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.runtime.threads import thread_count
from replasso_gwas.solver.design import SampleDesign
from replasso_gwas.solver.grid.steps import next_step
from replasso_gwas.solver.knots import Knot, SolvedPath, replay_weights
from replasso_gwas.solver.problem import Problem, StopRule
from replasso_gwas.solver.screening import NEAR_BOUND, Verdict, largest, rough_gradient, verify
from replasso_gwas.solver.walker import Walker

# Beyond the horizon a roll-back is likely, yet a pass is too dear to spend on only a few knots.
_SHORTEST_BATCH = 12
# Gradients outside the working set drift a little, so a batch ends just short of the horizon.
_HORIZON_MARGIN = 1.03


@dataclass(frozen=True)
class Screening:
    """How many inactive variables to follow, and how many knots to verify at once. Neither changes a path.

    On the grid, up to `room` bytes of the working set a thread are kept in memory.
    """

    candidates: int = 400
    batch: int = 96
    room: int = field(default=2**28, compare=False)


def start_path(problem: Problem, screening: Screening, null_gradient: Floats | None = None) -> SolvedPath:
    """A path with no knots yet. A `null_gradient` that is already known, even roughly, saves a pass."""
    if problem.matrix.n_variants <= 2 * screening.candidates:
        return SolvedPath((), np.arange(problem.matrix.n_variants), 0.0)
    if null_gradient is None:
        null_gradient = rough_gradient(problem.matrix, problem.response.null.residual)
    strongest = largest(np.abs(null_gradient), screening.candidates)
    return SolvedPath((), strongest, float(np.abs(null_gradient[strongest]).min()))


def follow_path(
    problem: Problem,
    rule: StopRule,
    screening: Screening = Screening(),
    path: SolvedPath | None = None,
    on_batch: Callable[[SolvedPath], None] = lambda path: None,
) -> SolvedPath:
    """Minimise loss / n + lambda * sum_j s_j |b_j| for all lambda down to where `rule` stops.

    `path` is one to go on from; if it has stopped, its stop is undone. `on_batch` sees each verified state.
    """
    path = path or start_path(problem, screening)
    if path.stop_reason and len(path.last.active) <= rule.most_exact and not path.steps:
        path = replace(path, knots=path.knots[:-1])
    path = replace(path, stop_reason=None)
    if not path.is_on_grid:
        exact = replace(rule, max_active=min(rule.max_active, rule.most_exact))
        weights = replay_weights(problem.penalty, path.knots)
        while path.stop_reason is None and not path.is_on_grid:
            known, path = len(path.knots), _advance(problem, exact, screening, path, weights)
            weights = replay_weights(problem.penalty, path.knots[known:], weights)
            if path.stop_reason == "max_active" and exact.max_active < rule.max_active:
                path = replace(path, stop_reason=None)
            on_batch(path)
    while path.stop_reason is None:
        on_batch(path := next_step(problem, rule, path, screening.room * thread_count()))
    return path


def _advance(problem: Problem, rule: StopRule, screening: Screening, path: SolvedPath, weights: Floats) -> SolvedPath:
    # Each batch starts afresh, so that a path is the same to the bit wherever it was resumed.
    design = SampleDesign(problem.response, problem.matrix.take(path.working_set))
    walker = Walker(problem, design, path.working_set, weights[path.working_set], path.knots, rule)
    knots: list[Knot] = []
    residuals = np.empty((screening.batch, problem.matrix.n_samples))
    while len(knots) < screening.batch and walker.stop_reason is None:
        knot, residuals[len(knots)] = walker.next_knot()
        knots.append(knot)
        if knot.lam < path.horizon * (_HORIZON_MARGIN if len(knots) >= _SHORTEST_BATCH else 0.5):
            break
    if len(path.working_set) == problem.matrix.n_variants:
        return replace(path, knots=(*path.knots, *knots), stop_reason=walker.stop_reason)

    span = np.stack([weights, replay_weights(problem.penalty, knots, weights)])
    # The active variables, being on their bounds, fill the first places among the leaders.
    n_leaders = len(knots[-1].active) + screening.candidates
    verdict = verify(problem, knots, residuals[: len(knots)], span, path.working_set, n_leaders)
    good, all_good = knots[: verdict.n_good], verdict.n_good == len(knots)
    path = replace(path, knots=(*path.knots, *good), passes=path.passes + 1, rollbacks=path.rollbacks + (not all_good))
    if all_good and walker.stop_reason:
        return replace(path, stop_reason=walker.stop_reason)
    if not good:  # Only a working set that grows guarantees progress.
        return replace(path, working_set=np.union1d(path.working_set, verdict.violators))
    weights = span[1] if all_good else replay_weights(problem.penalty, good, weights)
    working_set, horizon = _next_working_set(problem, path, verdict, residuals[verdict.n_good - 1], weights, screening)
    return replace(path, working_set=working_set, horizon=horizon)


def _next_working_set(
    problem: Problem, path: SolvedPath, verdict: Verdict, residual: Floats, weights: Floats, screening: Screening
) -> tuple[Ints, float]:
    last = path.knots[-1]
    active = last.after_event()[0]
    pool = np.setdiff1d(np.union1d(path.working_set, verdict.leaders), active)
    gradient = problem.matrix.take(pool).products(Vectors(residual / len(residual)))[:, 0]
    entry_lam = np.abs(gradient) / weights[pool]
    nearest = largest(entry_lam, screening.candidates)
    parts = [active, pool[nearest], pool[entry_lam >= NEAR_BOUND * last.lam], verdict.violators]
    return np.unique(np.concatenate(parts)), float(entry_lam[nearest].min(initial=last.lam))
