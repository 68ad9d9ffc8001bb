"""Prior weights and Bayes factors, against enumeration."""

from itertools import combinations, product
from math import comb

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from replasso_gwas.sampler import noise, starts
from replasso_gwas.sampler import posterior as sampling
from replasso_gwas.sampler.chains import prior_variances
from replasso_gwas.sampler.posterior import find_signals
from replasso_gwas.sampler.weights import prior_weights
from tests.sampler.loci import copy_of_third, enumerated, locus


def log_density(z, R, model, choices):
    """Of z, averaged over every combination of the variances that the model's effects may have."""
    covariances = (R + R[:, model] * variances @ R[model] for variances in product(*choices))
    each = [multivariate_normal.logpdf(z, cov=covariance) for covariance in covariances]
    return logsumexp(each) - np.log(len(each))


@pytest.mark.parametrize("effects", [{5: 7}, {2: 9, 6: 8, 10: -8}, {4: 45, 7: -30}])
def test_bayes_factors_equal_an_enumeration_whatever_the_weights(effects):
    rng = np.random.default_rng(1)
    z, R = locus(rng, effects, linkage=0.8)
    posterior, grid = find_signals(z, R, weights=rng.uniform(1, 3, len(z))), prior_variances(z)
    leads = [signal.lead for signal in posterior.signals]
    assert sorted(leads) == sorted(effects)
    for lead, factors in zip(leads, posterior.log_bf, strict=True):
        others = [other for other in leads if other != lead]
        widest = [grid[-1:]] * len(others)
        exact = [
            log_density(z, R, [*others, j], [*widest, grid]) - log_density(z, R, others, widest) for j in range(12)
        ]
        np.testing.assert_allclose(factors, exact, atol=1e-6)


def test_a_variant_that_another_lead_bars_has_no_evidence():
    R = np.array([[1, 0.98, 0], [0.98, 1, 0], [0, 0, 1]])
    factors = find_signals(R @ [40, -30, 8], R, max_r2=0.9).log_bf
    assert factors[1, :2].tolist() == [0, 0]
    assert factors[1, 2] > 25


def test_an_improbable_signal_takes_nothing_from_the_bayes_factors_of_another():
    R = np.eye(20)
    R[0, 1] = R[1, 0] = 0.4
    z = R @ np.append([9, 3.2], np.zeros(18))
    usual, lenient = find_signals(z, R), find_signals(z, R, min_probability=0.2)
    assert [len(usual.signals), len(lenient.signals), lenient.signals[1].probability < 0.5] == [1, 2, True]
    np.testing.assert_array_equal(lenient.log_bf[0], usual.log_bf[0])


def test_each_number_of_signals_keeps_its_prior():
    weights = prior_weights([900, 0, 1, np.nan, 3, 1e-9, 2], 7, 7)
    assert np.exp(weights.log).mean() == pytest.approx(1)
    assert weights.log[3] == pytest.approx(0, abs=1e-3)
    for k in range(1, 8):
        total = sum(np.exp(sum(some)) for some in combinations(weights.log, k))
        assert total * weights.size_factors[:k].prod() == pytest.approx(comb(7, k))


def test_weighted_probabilities_equal_an_enumeration(monkeypatch):
    z, R = locus(np.random.default_rng(3), {2: 5, 9: 3})
    given = np.array([1, 1, 1, 200, 1, 1, 1, 1, 5, 1, 1, 2.0])
    totals = [np.mean([np.prod(some) for some in combinations(given, k)]) for k in (1, 2)]
    models = [[], *([j] for j in range(12)), *map(list, combinations(range(12), 2))]
    priors = [(2 / 3 / 12) ** len(x) * max(len(x), 1) * given[x].prod() / [1, *totals][len(x)] for x in models]
    log_weights = np.log(priors) + [log_density(z, R, x, [prior_variances(z)] * len(x)) for x in models]
    exact = np.exp(log_weights - logsumexp(log_weights)) @ [np.isin(np.arange(12), x) for x in models]
    monkeypatch.setattr(sampling, "_FIRST_SWEEPS", 3000)
    np.testing.assert_allclose(find_signals(z, R, weights=given, max_signals=2).pip, exact, atol=0.015)
    assert np.abs(exact - enumerated(z, R, 2, np.zeros(12))).max() > 0.1


@pytest.mark.parametrize("weights", [[1e-7] * 12, [0] * 12, [np.nan] * 12, [3, np.nan] * 6])
def test_even_weights_change_nothing(weights):
    z, R = locus(np.random.default_rng(0), {2: 5, 9: 4})
    np.testing.assert_array_equal(find_signals(z, R, weights=weights).pip, find_signals(z, R).pip)


@pytest.mark.parametrize(("weight", "members"), [(3, [7, 3, 8]), (100, [7])])
def test_weights_tell_copies_apart(weight, members):
    z, R = locus(np.random.default_rng(0), {3: 15}, linkage=0.3, edit=copy_of_third)
    weights = np.where(np.arange(12) == 7, weight, 1)
    (signal,), (alone,) = (find_signals(z, R, weights=weights, max_signals=most).signals for most in (10, 1))
    assert (signal.lead, signal.members.tolist()) == (7, members)
    assert alone.shares[0] == pytest.approx(weight / (weight + 2))


def test_a_weight_of_zero_does_not_split_a_strong_signal():
    z, R = locus(np.random.default_rng(0), {5: 30})
    assert [signal.lead for signal in find_signals(z, R, weights=np.arange(12) != 5).signals] == [5]


def test_a_favoured_variant_is_sampled_however_few_are(monkeypatch):
    monkeypatch.setattr(starts, "_MOST_SAMPLED", 10)
    z, R = np.append(np.full(60, 9.0), 8.55), np.ones((61, 61))
    R[60, :60] = R[:60, 60] = 0.95
    weights = np.append(np.ones(60), 500)
    exact = enumerated(z, R, 1, np.log(weights))
    assert 0.1 < exact[60] < 0.5
    for seed in range(4):
        (signal,) = find_signals(z, R, weights=weights, max_signals=1, seed=seed).signals
        assert signal.shares[signal.members == 60] == pytest.approx([exact[60]], abs=0.01)


def test_a_favoured_signal_outside_the_fit_of_the_noise_is_found_with_its_proxies(monkeypatch):
    monkeypatch.setattr(noise, "MOST_VARIANTS", 20)
    R = np.eye(60)
    R[:30, :30], R[50:52, 50:52] = 0.5 + 0.5 * np.eye(30), [[1, 1.001], [1.001, 1]]
    z, weights = 12 * R[0] + 3.7 * R[50], np.ones(60)
    assert [signal.lead for signal in find_signals(z, R).signals] == [0]
    weights[50:52] = 100, 20
    posterior = find_signals(z, R, weights=weights)
    assert posterior.was_mended
    assert [signal.members.tolist() for signal in posterior.signals] == [[0], [50, 51]]


@pytest.mark.parametrize("weights", [[1], [1, -1], [1, np.inf]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        find_signals([1, 2], np.eye(2), weights=weights)
