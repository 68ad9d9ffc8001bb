"""The sampler, against exhaustive enumeration and in hard places."""

import numpy as np
import pytest

from replasso_gwas.sampler import correlations, starts
from replasso_gwas.sampler import posterior as sampling
from replasso_gwas.sampler.chains import Pool, run_chains
from replasso_gwas.sampler.posterior import find_signals
from tests.sampler.loci import copy_of_third, enumerated, locus

ALONE = Pool(np.array([0]), np.ones((1, 1)))


def near_copy_of_third(counts):
    counts[25:, 4] = counts[25:, 3]


@pytest.mark.parametrize(
    ("effects", "edit", "most"),
    [
        ({}, None, 4),
        ({5: 4}, None, 4),
        ({2: 5, 6: 4, 10: -3}, None, 4),
        ({2: 5, 6: 4, 10: -3}, None, 2),
        ({5: 6}, None, 1),
        ({3: 7}, copy_of_third, 4),
        ({4: 40, 6: 40}, None, 3),
        ({3: 16, 4: -14}, near_copy_of_third, 4),
    ],
)
def test_probabilities_equal_an_exhaustive_enumeration(effects, edit, most, monkeypatch):
    rng = np.random.default_rng(len(effects))
    z, R = locus(rng, effects, edit=edit or (lambda counts: None))
    log_prior = rng.normal(0, 0.5, len(z))
    exact = enumerated(z, R, most, log_prior)
    usual = find_signals(z, R, log_prior=log_prior, max_signals=most)
    np.testing.assert_allclose(usual.pip, exact, atol=0.06)
    # With 40,000 draws, a slightly wrong acceptance rule would show.
    monkeypatch.setattr(sampling, "_FIRST_SWEEPS", 10_000)
    np.testing.assert_allclose(find_signals(z, R, log_prior=log_prior, max_signals=most).pip, exact, atol=0.008)


def test_no_draw_holds_a_variant_twice():
    z, R = locus(np.random.default_rng(0), {3: 15})
    model = sampling.checked_model(z, R, 4, log_prior=3.0 * (np.arange(12) == 3))
    start, pool = np.array([model.state_of(np.array([3]))]), Pool(np.arange(12), R)
    drawn = run_chains(model, start, 200, pool, 2, np.random.default_rng(0)).states[0, :, 0]
    assert ((drawn == 3).sum(axis=1) == 1).all()


def test_setting_unassociated_variants_aside_hardly_moves_a_probability(monkeypatch):
    z, R = locus(np.random.default_rng(0), {20: 6, 70: -3.5}, m=100)
    exact = enumerated(z, R, 2, np.zeros(len(z)))
    monkeypatch.setattr(sampling, "_FIRST_SWEEPS", 2000)
    np.testing.assert_allclose(find_signals(z, R, max_signals=2).pip, exact, atol=0.03)


def test_sampling_only_the_most_promising_variants_keeps_the_signals(monkeypatch):
    z, R = locus(np.random.default_rng(0), {60: 30, 90: -9, 200: 6}, m=300, linkage=0.995)
    whole = find_signals(z, R)
    monkeypatch.setattr(starts, "_MOST_SAMPLED", 60)
    monkeypatch.setattr(starts, "_LARGEST_POOL", 16)
    capped = find_signals(z, R)
    assert (np.square(z) > 4).sum() > 200
    assert [signal.lead for signal in capped.signals] == [signal.lead for signal in whole.signals]
    np.testing.assert_allclose(capped.pip, whole.pip, atol=0.06)


def test_copies_are_not_split_by_the_cap(monkeypatch):
    monkeypatch.setattr(starts, "_MOST_SAMPLED", 10)
    (signal,) = find_signals(np.full(50, 9.0), np.ones((50, 50))).signals
    assert len(signal.members) == 50


def test_a_borderline_signals_probability_hardly_depends_on_the_seed():
    z = np.append([9, 3.3], np.zeros(18))
    found = [find_signals(z, np.eye(20), min_probability=0.2, seed=seed).signals[1].probability for seed in range(20)]
    assert (0.5 < np.mean(found) < 0.9, np.std(found) < 0.035) == (True, True)


def test_two_signals_that_cancel_in_strong_ld_are_both_found():
    rng = np.random.default_rng(1)

    def edit(counts):
        counts[30:, 201] = counts[30:, 200]
        # A third variant tags their difference, and so has the best marginal z by far.
        counts[:, 50] = np.where(rng.random(len(counts)) < 0.004, 0, 1 + np.sign(counts[:, 200] - counts[:, 201]))

    z, R = locus(rng, {200: 80, 201: -80}, m=400, edit=edit)
    assert np.abs(z).argmax() == 50
    assert R[200, 201] > 0.9
    assert sorted(signal.lead for signal in find_signals(z, R).signals) == [200, 201]


def test_a_variant_between_two_causal_ones_is_not_taken_for_a_signal():
    rng = np.random.default_rng(2)

    def edit(counts):
        counts[:, 30] = np.round((counts[:, 10] + counts[:, 50]) / 2 + rng.normal(0, 0.01, len(counts)))

    z, R = locus(rng, {10: 40, 50: 40}, m=60, edit=edit)
    posterior = find_signals(z, R)
    assert np.abs(z).argmax() == 30
    assert (sorted(signal.lead for signal in posterior.signals), posterior.chains_agree) == ([10, 50], True)


@pytest.mark.parametrize("seed", range(12))
def test_copies_make_one_signal_led_by_the_first(seed):
    def edit(counts):
        counts[:, 4:9], counts[:, 9:12] = counts[:, [3]], 2 - counts[:, [3]]

    z, R = locus(np.random.default_rng(seed), {6: 15}, m=20, linkage=0.3, edit=edit)
    first, *others = find_signals(z, R, seed=seed).signals
    assert (first.lead, sorted(first.members), first.probability) == (3, list(range(3, 12)), 1)
    assert not any(3 <= other.lead < 12 for other in others)


def test_a_set_holds_95_percent_and_its_lead_represents_it():
    z, R = locus(np.random.default_rng(5), {20: 5.5}, m=40, linkage=0.995)
    (signal,) = find_signals(z, R, max_signals=1).signals
    exact = enumerated(z, R, 1, np.zeros(len(z)))
    order = np.argsort(-exact)
    assert len(signal.members) > 3
    assert list(signal.members) == list(order[: np.searchsorted(np.cumsum(exact[order]) / exact.sum(), 0.95) + 1])
    merit = (R**2 + (R**2 >= 0.8)) @ exact
    assert merit[signal.lead] == pytest.approx(merit.max(), abs=0.005)
    np.testing.assert_allclose(signal.r2, R[signal.lead, signal.members] ** 2)


def test_rows_that_are_dropped_and_fetched_again_change_nothing(monkeypatch):
    z, R = locus(np.random.default_rng(3), {50: 6, 150: -5, 160: 4}, m=300)
    roomy = find_signals(z, R)
    monkeypatch.setattr(correlations, "CACHE_BYTES", 1)
    np.testing.assert_array_equal(find_signals(z, R).pip, roomy.pip)
    assert not np.array_equal(find_signals(z, R, seed=1).pip, roomy.pip)


def test_chains_that_stay_apart_and_a_full_locus_say_so(monkeypatch):
    z, R = locus(np.random.default_rng(4), {1: 20, 6: 20, 11: -20}, linkage=0.2)
    assert [find_signals(z, R, max_signals=most).is_full for most in (2, 3, 4)] == [True, True, False]

    # Two pairs with one sum explain the data equally. Without pair moves, no chain gets from one to the other.
    X = np.random.default_rng(0).normal(size=(600, 4))
    X[:, 3] = X[:, 0] + X[:, 1] - X[:, 2]
    X /= np.linalg.norm(X, axis=0)
    z, R = X.T @ (60 * X[:, 2] + 60 * np.sqrt(3) * X[:, 3]), X.T @ X
    pairs = [[0, 1], [0, 1], [2, 3], [2, 3]]
    monkeypatch.setattr(
        sampling,
        "find_starts",
        lambda locus, *_: (np.array([locus.state_of(pair) for pair in pairs]), ALONE, locus.state_of([])),
    )
    assert not find_signals(z, R, max_signals=2).chains_agree


@pytest.mark.parametrize(
    ("z", "R", "clue"),
    [([1, np.nan], np.eye(2), "finite"), ([1, 2], np.eye(3), "2 x 2"), ([1, 2], 2 * np.eye(2), "correlation")],
)
def test_bad_arrays_are_refused(z, R, clue):
    with pytest.raises(ValueError, match=clue):
        find_signals(z, R)


def test_a_variant_that_others_explain_can_be_barred():
    R = np.array([[1, 0.98, 0], [0.98, 1, 0], [0, 0, 1]])
    z = R @ [40, -30, 8]
    assert len(find_signals(z, R).signals) == 3
    barred = find_signals(z, R, max_r2=0.9)
    assert sorted(signal.lead for signal in barred.signals) == [0, 2]
    assert barred.pip[:2].sum() == pytest.approx(1, abs=1e-6)
    with pytest.raises(ValueError, match="max_r2"):
        find_signals(z, R, max_r2=0)


def test_a_significant_signal_that_is_spread_over_distant_variants_is_still_reported():
    """Either of two variants explains the locus. Their r-squared is 0.16, and a third lies between them."""
    R = np.eye(40)
    R[:3, :3] = [[1, 0.4, 0.6], [0.4, 1, 0.6], [0.6, 0.6, 1]]
    z = np.pad([6.0, 6.0, 5.7], (0, 37))
    (signal,) = find_signals(z, R, max_signals=1).signals
    assert signal.probability > 0.95
    assert {0, 1} <= set(signal.members)
