"""The path from correlations, against the path on the data and the optimality conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from replasso_gwas import replasso_path
from replasso_gwas.solver.knots import replay_weights
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import StopRule, SummaryProblem
from replasso_gwas.solver.summary import follow_loci
from tests.helpers import draw_genotypes, draw_trait, standardised

GROUPS = np.arange(24) // 4


def rows_of(R):
    return lambda columns: lambda variant: R[columns[variant], columns]


def study(seed, n=150):
    X = standardised(draw_genotypes(rng := np.random.default_rng(seed), n, 24, linkage=0.9))
    y = draw_trait(rng, X, "linear")
    return X, (y - y.mean()) / y.std()


@given(st.integers(0, 999), st.sampled_from([0.0, 0.5, 20.0]))
def test_the_studys_own_ld_gives_its_own_path(seed, theta):
    X, y = study(seed)
    X[:, 9] = X[:, 2]
    problem = SummaryProblem(rows_of(X.T @ X / len(y)), X.T @ y / len(y), Penalty.from_theta(GROUPS, theta))
    knots = follow_loci(problem, [np.arange(24)], StopRule(max_active=8), 1e-6).knots
    expected = replasso_path(X, y, GROUPS, theta=theta, max_active=8)
    assert [knot.variable for knot in knots[:-1]] == list(expected.variables[: len(knots) - 1])
    np.testing.assert_allclose([knot.lam for knot in knots], expected.lambdas, rtol=1e-8)
    assert knots[-1].deviance == pytest.approx(np.mean((y - X @ expected.coefs[-1]) ** 2))


@given(st.integers(0, 999), st.sampled_from([0.01, 0.2]), st.sampled_from([StopRule(0.02), StopRule(max_active=9)]))
def test_merged_loci_are_optimal_at_every_knot(seed, shrinkage, rule):
    (X, y), panel, loci = study(seed), study(seed + 1, 30)[0], np.split(np.arange(24), [8, 12])
    r, penalty = X.T @ y / len(y), Penalty.from_step(GROUPS, 0.25)
    R = block_diag(*(panel[:, some].T @ panel[:, some] / 30 for some in loci))
    R = (1 - shrinkage) * R + shrinkage * np.eye(24)
    path = follow_loci(SummaryProblem(rows_of(R), r, penalty), loci, rule, rule.lam or 1e-4)
    assert path.stop_reason == ("lambda" if rule.lam else "max_active")
    assert path.knots[-1].lam == rule.lam or len(path.knots[-1].active) == 9
    for number, knot in enumerate(path.knots):
        gradient, weights = r - R[:, knot.active] @ knot.beta, replay_weights(penalty, path.knots[:number])
        np.testing.assert_allclose(gradient[knot.active], knot.lam * knot.bounds, atol=1e-9)
        np.testing.assert_allclose(np.abs(knot.bounds), weights[knot.active])
        assert (np.abs(gradient) <= knot.lam * weights + 1e-9).all()
        assert (knot.beta * knot.bounds >= -1e-12).all()
