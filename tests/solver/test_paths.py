"""The path against other solvers, and on the degenerate designs that genotypes make."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, lars_path

from replasso_gwas import replasso_path
from tests.helpers import draw_genotypes, draw_trait, standardised
from tests.reference import slow_path, worst_breach

families = st.sampled_from(["linear", "logistic"])
seeds = st.integers(0, 10**6)


def instance(seed, n, p, family, linkage=0.9, missing=0.02):
    rng = np.random.default_rng(seed)
    X = standardised(draw_genotypes(rng, n, p, missing, linkage))
    return X, draw_trait(rng, X, family)


@pytest.mark.parametrize(("n", "p"), [(60, 25), (20, 50)])
def test_theta_zero_is_scikit_learns_lasso_path(n, p):
    leaves = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, p)).cumsum(axis=1) * rng.uniform(0.1, 1, p)
        y = X[:, :3].sum(axis=1) + 3 * rng.normal(size=n)
        lambdas, _, coefs = lars_path(X, y, method="lasso")
        path = replasso_path(X, y, np.arange(p) // 5, theta=0, fit_intercept=False)
        np.testing.assert_allclose(path.lambdas, lambdas, rtol=1e-7, atol=1e-10)
        np.testing.assert_allclose(path.coefs, coefs.T, atol=1e-7)
        leaves += path.events.count("leave")
    assert leaves > 10


def test_logistic_fits_between_knots_equal_scikit_learns():
    X, y = instance(1, 300, 20, "logistic")
    path = replasso_path(X, y, family="logistic")
    for lam in path.lambdas[0] * np.array([0.7, 0.3, 0.05]):
        peer = LogisticRegression(
            C=1 / (300 * lam), l1_ratio=1, solver="saga", tol=1e-12, max_iter=10**5, random_state=0
        )
        peer.fit(X, y)
        np.testing.assert_allclose(path.at(lam).coef, peer.coef_[0], atol=1e-7)
        assert path.at(lam).intercept == pytest.approx(peer.intercept_[0], abs=1e-7)


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_equals_the_plain_slow_algorithm(family):
    re_entries = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = standardised(rng.normal(size=(90, 24)).cumsum(axis=1))
        y, covariate, groups = draw_trait(rng, X, family, size=0.3), rng.normal(size=90), np.arange(24) // 6 - 1
        expected = slow_path(X, y, np.column_stack([np.ones(90), covariate]), groups, 0.4, family, 24)
        path = replasso_path(X, y, groups, theta=0.4, family=family, covariates=covariate)
        assert [event[1:] for event in expected] == list(zip(path.events, path.variables, strict=True))[:24]
        np.testing.assert_allclose(path.lambdas[:24], [event[0] for event in expected], rtol=1e-8)
        entries = [j for _, event, j in expected if event == "enter"]
        re_entries += len(entries) - len(set(entries))
    assert re_entries > 0


@settings(max_examples=250)
@given(seeds, st.integers(4, 40), st.integers(1, 60), families, st.sampled_from([0, 0.5, 20]))
def test_small_discrete_designs_full_of_ties_are_solved_to_the_end(seed, n, p, family, theta):
    X, y = instance(seed, n, p, family, missing=0)
    y, groups = y.round(), np.arange(p) // 4
    path = replasso_path(X, y, groups, theta=theta, family=family)
    assert path.stop_reason != "no_convergence"
    assert (np.diff(path.lambdas) <= 0).all()
    assert np.isfinite(path.coefs).all()
    if path.stop_reason != "no_signal":
        assert worst_breach(path, X, y, groups, theta, family) < 1e-6


@given(seeds, families, st.sampled_from([0, 20]))
def test_copies_and_mirrors_lose_to_the_lowest_column(seed, family, theta):
    X, y = instance(seed, 80, 10, family)
    alone = replasso_path(X, y, family=family, max_active=8)
    tripled = replasso_path(
        np.hstack([X, -X, X]), y, np.tile(np.arange(10), 3), theta=theta, family=family, max_active=8
    )
    np.testing.assert_array_equal(tripled.variables, alone.variables)
    np.testing.assert_allclose(tripled.lambdas, alone.lambdas, rtol=1e-7)


@given(seeds, families)
def test_a_column_in_the_span_of_the_model_never_enters(seed, family):
    X, y = instance(seed, 80, 6, family)
    X = np.column_stack([X, (X[:, 0] + X[:, 1]) / 2, (X[:, 0] - X[:, 1]) / 2, X[:, 2] - X[:, 3], np.ones(80)])
    path = replasso_path(X, y, family=family)
    assert worst_breach(path, X, y, np.full(10, -1), 0, family) < 1e-6
    for coef in path.coefs[1:]:
        assert np.linalg.matrix_rank(X[:, coef != 0]) == np.count_nonzero(coef)
    assert 5 not in replasso_path(X, y, family=family, covariates=3 * X[:, 5]).variables


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_long_paths_through_strong_ld_reach_their_end(family):
    for seed in range(3):
        X, y = instance(seed, 100, 300, family, linkage=0.9995, missing=0)
        groups = np.arange(300) // 30
        path = replasso_path(X, y, groups, theta=10 * seed, family=family, lambda_min=1e-5)
        assert path.stop_reason in ("lambda", "separation")
        assert worst_breach(path, X, y, groups, 10 * seed, family) < 1e-6


@given(seeds, families, st.sampled_from([0, 2, 4000]))
@example(500, "logistic", 4000)
def test_near_copies_and_huge_gains(seed, family, theta):
    X, y = instance(seed, 200, 20, family)
    twins = X.copy()
    twins[np.random.default_rng(seed).integers(200, size=(3, 20)), np.arange(20)] += 1e-3
    X, groups = np.hstack([X, twins]), np.arange(40) // 5
    # After a gain of 1000, the fifteenth entry may lie below the default floor of lambda.
    path = replasso_path(X, y, groups, theta=theta, family=family, max_active=15, lambda_min=1e-9)
    assert path.stop_reason == "max_active"
    assert worst_breach(path, X, y, groups, theta, family) < 1e-6


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_columns_in_any_units(family):
    X, y = instance(0, 200, 20, family)
    plain = replasso_path(X, y, family=family)
    assert plain.stop_reason == ("lambda" if family == "linear" else "lambda_floor")
    for unit in (1e-12, 1e12):
        scaled = replasso_path(X * unit, y, family=family)
        np.testing.assert_allclose(scaled.lambdas / unit, plain.lambdas, rtol=1e-7)
        np.testing.assert_allclose(scaled.at(0.03 * unit).coef * unit, plain.at(0.03).coef, atol=1e-8)
    mixed = X * np.geomspace(1e-3, 1e3, 20)
    path = replasso_path(mixed, y, family=family, max_active=10)
    assert worst_breach(path, mixed, y, np.full(20, -1), 0, family) < 1e-6


def test_a_path_that_cannot_be_exact_says_so():
    X, y = instance(0, 60, 10, "logistic")
    copies = X + 3e-7 * np.random.default_rng(0).normal(size=X.shape)
    with pytest.warns(RuntimeWarning, match="not exact"):
        replasso_path(np.hstack([X, copies]), y, family="logistic")


def test_separation_ends_the_path_with_its_reason():
    X, _ = instance(0, 100, 8, "logistic", missing=0)
    for y in (X[:, 2] > 0, (X[:, 2] > 0) | (np.arange(100) % 2 == 0)):
        path = replasso_path(X, y * 1.0, family="logistic")
        assert path.stop_reason == "separation"
        assert worst_breach(path, X, y * 1.0, np.full(8, -1), 0, "logistic") < 1e-6


def test_weights_use_each_groups_own_theta_or_one_step():
    X, y = instance(3, 120, 12, "linear")
    groups = ["a"] * 5 + ["b"] * 3 + ["c", None, float("nan"), -1]
    by_theta = replasso_path(X, y, groups, theta={"a": 4 * 0.3, "b": 2 * 0.3, "c": 99})
    np.testing.assert_allclose(by_theta.lambdas, replasso_path(X, y, groups, theta_step=0.3).lambdas, atol=1e-12)
    assert not np.array_equal(by_theta.variables, replasso_path(X, y).variables)


def test_units_of_the_trait_the_covariates_and_standardised_columns_do_not_matter():
    X, y = instance(4, 100, 10, "linear")
    age, units = np.arange(100.0), np.geomspace(1e-6, 1e6, 10)
    plain = replasso_path(X, y, covariates=age, max_active=6)
    odd = replasso_path((X + 3) * units, 1e6 + y, covariates=1e9 * age, standardize=True, max_active=6)
    np.testing.assert_allclose(odd.coefs * units, plain.coefs, atol=1e-8)
    fits = [p.at(plain.lambdas[3]) for p in (plain, odd)]
    expected = fits[0].intercept + X @ fits[0].coef + age * fits[0].covariate_coef
    found = fits[1].intercept + (X + 3) * units @ fits[1].coef + 1e9 * age * fits[1].covariate_coef
    np.testing.assert_allclose(found - 1e6, expected, atol=1e-7)


def test_stopping():
    X, y = instance(5, 100, 10, "linear")
    whole = replasso_path(X, y)
    assert replasso_path(X, y, max_active=3).lambdas[-1] == pytest.approx(whole.lambdas[3])
    above = replasso_path(X, y, lambda_min=50)
    assert (above.events, above.lambdas[0], above.coefs.any()) == (("stop",), 50, False)
    assert replasso_path(X, np.full(100, 0.1)).stop_reason == "no_signal"
    with pytest.raises(ValueError, match="stops at lambda"):
        above.at(1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.full(30, np.nan)}, "finite"),
        ({"y": np.zeros(29)}, "samples"),
        ({"groups": [1, 2]}, "2 labels for 4"),
        ({"theta": -1}, "0 or more"),
        ({"groups": "aabb", "theta": {"a": 1}}, "'b'"),
        ({"family": "logistic"}, "0 and 1"),
        ({"covariates": np.ones(30)}, "collinear"),
    ],
)
def test_bad_arguments_are_named(change, message):
    X, y = instance(0, 30, 4, "linear")
    with pytest.raises(ValueError, match=message):
        replasso_path(**{"X": X, "y": y} | change)
