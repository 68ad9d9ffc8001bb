"""Cox's loss against its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replasso_gwas.analysis.prediction.concordance import concordance
from replasso_gwas.solver.families.cox import Cox
from replasso_gwas.solver.unpenalised import information_of
from tests.analysis.times import log_likelihood, pairs_in_order, risk_sets

studies = given(st.integers(0, 10**6), st.booleans())


def draw(seed, is_delayed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 6, 30) * float(is_delayed)
    event = np.append(1.0, rng.random(29) < rng.random())
    return entry, entry + rng.integers(1, 8, 30), event, rng.normal(size=(3, 30))


@settings(max_examples=40)
@studies
def test_the_loss_and_its_derivatives_equal_sums_over_risk_sets(seed, is_delayed):
    *times, X = draw(seed, is_delayed)
    cox, y, eta = Cox(*times), times[2], 2 * X[0]
    drop = 2 * (log_likelihood(*times, eta) - log_likelihood(*times, 0 * eta))
    assert cox.deviance(y, 0 * eta) - cox.deviance(y, eta + 900) == pytest.approx(drop)
    shares = risk_sets(*times) * np.exp(eta)
    shares /= shares.sum(axis=1, keepdims=True)
    residual, weights = cox.derivatives(y, eta)
    np.testing.assert_allclose(residual, y - shares.sum(axis=0), atol=1e-10)
    full = information_of(cox, y, eta, weights, np.vstack([np.ones(30), X]))
    after_intercept = full[1:, 1:] - np.outer(full[0, 1:], full[0, 1:]) / full[0, 0]
    np.testing.assert_allclose(after_intercept, X @ (np.diag(weights) - shares.T @ shares) @ X.T, atol=1e-9)


@settings(max_examples=40, deadline=None)
@studies
def test_harrells_c_equals_a_count_of_all_pairs(seed, is_delayed):
    *times, X = draw(seed, is_delayed)
    times[0][1], times[1][1] = 0, 99
    assert concordance(Cox(*times), times[2], X[0].round()) == pytest.approx(pairs_in_order(*times, X[0].round()))
