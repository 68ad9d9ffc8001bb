"""The penalty on pairs in LD, against the plain slow algorithm and the optimality conditions."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replasso_gwas import replasso_path
from replasso_gwas.estimators import RepLassoClassifier, RepLassoRegressor
from tests.helpers import draw_genotypes, draw_trait, standardised
from tests.reference import pair_gains, slow_path, worst_breach

FAMILIES = ["linear", "logistic"]


@pytest.mark.parametrize("theta", [0, 0.4])
@pytest.mark.parametrize("family", FAMILIES)
def test_equals_the_plain_slow_algorithm_with_ties_gaps_and_genes(family, theta):
    re_entries = 0
    for seed in (2, 8, 18, 27):
        rng = np.random.default_rng(seed)
        counts = draw_genotypes(rng, 120, 20, missing=0.03, linkage=0.995)
        X, covariate = standardised(np.hstack([counts, counts[:, :4], 2 - counts[:, 4:8]])), rng.normal(size=120)
        y, groups = draw_trait(rng, X, family, size=0.3), np.arange(28) // 6 - 1
        Z = np.column_stack([np.ones(120), covariate])
        expected = slow_path(X, y, Z, groups, theta, family, 20, pair_gains(X, 0.03))
        path = replasso_path(X, y, groups, theta=theta, theta_ld=0.03, family=family, covariates=covariate)
        assert [event[1:] for event in expected] == list(zip(path.events, path.variables, strict=True))[:20]
        np.testing.assert_allclose(path.lambdas[:20], [event[0] for event in expected], rtol=1e-8)
        entries = [j for _, event, j in expected if event == "enter"]
        re_entries += len(entries) - len(set(entries))
    assert re_entries > 0


@settings(max_examples=100)
@given(
    st.integers(0, 10**6),
    st.integers(4, 40),
    st.integers(1, 60),
    st.sampled_from(FAMILIES),
    st.sampled_from([0.3, 5]),
    st.sampled_from(["replasso", "replars"]),
)
def test_small_designs_full_of_ties_are_optimal_at_every_knot(seed, n, p, family, theta_ld, method):
    X = standardised(draw_genotypes(rng := np.random.default_rng(seed), n, p, 0, 0.9))
    y, groups = draw_trait(rng, X, family).round(), np.arange(p) // 4
    path = replasso_path(X, y, groups, theta=0.5, theta_ld=theta_ld, family=family, method=method, max_active=12)
    assert path.stop_reason != "no_convergence"
    if path.stop_reason != "no_signal":
        assert worst_breach(path, X, y, groups, 0.5, family, method == "replasso", pair_gains(X, theta_ld)) < 1e-6


@pytest.mark.parametrize(("estimator", "family"), [(RepLassoRegressor, "linear"), (RepLassoClassifier, "logistic")])
def test_the_estimators_take_it_and_a_path_can_be_pickled(estimator, family):
    X = standardised(draw_genotypes(rng := np.random.default_rng(0), 300, 30, linkage=0.98))
    y = draw_trait(rng, X, family)
    path = pickle.loads(pickle.dumps(replasso_path(X, y, theta_ld=0.3, family=family)))
    pairs, lasso = (estimator(0.03, theta_ld=theta_ld).fit(X, y).coef_.ravel() for theta_ld in (0.3, None))
    np.testing.assert_allclose(pairs, path.at(0.03).coef, atol=1e-8)
    assert np.count_nonzero(pairs) < np.count_nonzero(lasso)


def test_correlations_are_about_the_means_even_with_no_intercept():
    X = draw_genotypes(rng := np.random.default_rng(0), 200, 20, missing=0, linkage=0.9)
    y, none = draw_trait(rng, X, "linear"), np.full(20, -1)
    path = replasso_path(X, y, theta_ld=0.3, fit_intercept=False)
    assert worst_breach(path, X, y, none, 0, "linear", pairs=pair_gains(X, 0.3)) < 1e-6
    with pytest.raises(ValueError, match="theta_ld"):
        replasso_path(X, y, theta_ld=-1)
