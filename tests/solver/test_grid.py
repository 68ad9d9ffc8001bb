"""The path on the grid, against the exact path and its own saved states."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replasso_gwas.genotypes.blocks.dense import DenseMatrix
from replasso_gwas.genotypes.files import stored
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.solver.families.glm import FAMILIES
from replasso_gwas.solver.follow import Screening, follow_path
from replasso_gwas.solver.grid import descent, local_ld
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import Problem, Response, StopRule
from replasso_gwas.solver.saving import path_from_arrays, path_to_arrays
from tests.genotypes.matrices import build
from tests.helpers import draw_genotypes, draw_trait, standardised


def study(seed, n, p, family, step=0.05, linkage=0.9):
    rng = np.random.default_rng(seed)
    counts = draw_genotypes(rng, n, p, linkage=linkage)
    X = standardised(counts)
    y = draw_trait(rng, X, family, effects=p // 4, size=2 / np.sqrt(p))
    response = Response.build(FAMILIES[family], y, np.array([np.ones(n), rng.normal(size=n) + X[:, 0]]))
    return counts, Problem(DenseMatrix(X.T), response, Penalty.from_step(np.arange(p) // 7, step))


def predictor(problem, fit):
    return fit.gamma @ problem.response.basis + fit.beta @ problem.matrix.values[fit.active]


def breach(problem, fit):
    """Of the lasso's optimality conditions, over lambda."""
    residual = problem.response.family.derivatives(problem.response.y, predictor(problem, fit))[0]
    gradient = problem.matrix.values @ residual / (len(residual) * fit.lam)
    return max(np.abs(gradient).max() - 1, np.abs(gradient[fit.active] - np.sign(fit.beta)).max(initial=0.0))


def assert_identical(one, other):
    theirs = path_to_arrays(other)
    for name, values in path_to_arrays(one).items():
        np.testing.assert_array_equal(values, theirs[name], err_msg=name)


@pytest.mark.parametrize("step", [0, 0.05])
@pytest.mark.parametrize("family", FAMILIES)
def test_it_ends_close_to_the_exact_path(family, step):
    problem = study(0, 800, 600, family, step)[1]
    exact = follow_path(problem, StopRule(max_active=150)).last
    path = follow_path(problem, StopRule(exact.lam, most_exact=10))
    assert (path.stop_reason, path.last.lam, len(path.steps) > 10) == ("lambda", exact.lam, True)
    np.testing.assert_allclose([b.lam / a.lam for a, b in zip(path.steps, path.steps[1:-1], strict=False)], 0.96)
    gap = predictor(problem, path.last) - predictor(problem, exact)
    assert gap.std() < (0.05 if step else 0.02) * (exact.beta @ problem.matrix.values[exact.active]).std()


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(20, 60), st.integers(10, 150), st.sampled_from(list(FAMILIES)))
def test_small_designs_full_of_ties_are_followed_to_their_end(seed, n, p, family):
    problem = study(seed, n, p, family, step=0, linkage=0.99)[1]
    path = follow_path(problem, StopRule(most_exact=3, floor=1e-3))
    assert path.stop_reason in ("saturated", "separation", "lambda_floor")
    for step in path.steps:
        assert breach(problem, step) - 1e-9 <= step.violation <= 0.01


@pytest.mark.parametrize("count", [11, 12, 57, 200])
def test_it_stops_at_the_size_asked_for(count):
    problem = study(1, 500, 600, "linear", step=0)[1]
    path, exact = (follow_path(problem, StopRule(max_active=count, most_exact=most)) for most in (10, 1000))
    assert path.stop_reason == "max_active"
    assert 0.99 * count <= len(path.last.active) <= count == max(count, *(len(fit.active) for fit in path.fits))
    assert path.last.lam == pytest.approx(exact.last.lam, rel=0.04)


def test_copies_and_mirrors_in_a_window_lose_to_the_lowest_column(tmp_path):
    counts, problem = study(2, 400, 150, "logistic")
    # A constant variant is never followed, and so leaves a gap at which a window can end.
    tripled = np.stack([counts, 2 - counts, counts, 0 * counts], axis=2).reshape(400, -1)
    matrix, lasso = build("bed", tripled, np.arange(400), tmp_path), Penalty.from_step(np.full(600, -1), 0)
    path = follow_path(Problem(matrix, problem.response, lasso), StopRule(max_active=100, most_exact=5))
    assert (len(path.last.active), set(path.last.active % 4)) == (100, {0})


@pytest.mark.parametrize("kind", ["two files", "pgen dosages"])
def test_resuming_threads_and_memory_change_no_bit(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_VARIANTS_IN_BLOCK", 50)
    monkeypatch.setattr("replasso_gwas.runtime.threads._SMALLEST_SHARE", 1000)
    counts, problem = study(3, 300, 400, "logistic")
    problem, states = replace(problem, matrix=build(kind, counts, np.arange(300), tmp_path)), []
    rule = StopRule(max_active=60, most_exact=10)
    with use_threads(1):
        whole = follow_path(problem, rule, on_batch=states.append)
    assert len(whole.steps) > 8
    for number, state in enumerate(states[:-1:3]):
        with use_threads(1 + number % 3):
            saved = path_from_arrays(path_to_arrays(state))
            assert_identical(follow_path(problem, rule, Screening(room=number * 10_000), saved), whole)


def test_wrong_local_ld_costs_no_accuracy(monkeypatch):
    monkeypatch.setattr(local_ld, "SAMPLES", 12)
    problem = study(4, 400, 300, "logistic", step=0)[1]
    path = follow_path(problem, StopRule(max_active=80, most_exact=5))
    assert (path.stop_reason, max(breach(problem, step) for step in path.steps) <= 0.01) == ("max_active", True)


def test_rough_gradients_give_way_to_exact_ones_where_they_mislead(tmp_path):
    """One person's huge residual leaves the others' few of the integers' digits."""
    counts, problem = study(5, 400, 300, "linear", step=0)
    counts[0], y = np.nan, problem.response.y.copy()
    y[0] += 3e4
    response = Response.build(FAMILIES["linear"], y, np.ones((1, 400)))
    packed = replace(problem, matrix=build("bed", counts, np.arange(400), tmp_path), response=response)
    path = follow_path(packed, StopRule(max_active=60, most_exact=5))
    dense = replace(packed, matrix=DenseMatrix(standardised(counts).T))
    assert path.stop_reason == "max_active"
    assert max(breach(dense, step) for step in path.steps) <= 0.01


def test_a_step_that_does_not_converge_leaves_the_last_that_did(monkeypatch):
    problem, rule = study(6, 300, 400, "linear")[1], StopRule(max_active=250, most_exact=10)
    whole = follow_path(problem, rule)
    monkeypatch.setattr(descent, "MOST_ITERATIONS", 3)
    cut = follow_path(problem, rule)
    assert (cut.stop_reason, 0 < len(cut.steps) < len(whole.steps)) == ("no_convergence", True)
    np.testing.assert_array_equal(cut.last.beta, whole.steps[len(cut.steps) - 1].beta)
