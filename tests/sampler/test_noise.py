"""The model of the z-scores' noise, against dense algebra and simulated truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from replasso_gwas.runtime.shelf import Shelf
from replasso_gwas.sampler import noise
from replasso_gwas.sampler.background import explained_by_background, may_be_polygenic
from replasso_gwas.sampler.correlations import DenseCorrelations
from replasso_gwas.sampler.covariance import Covariance, Terms
from replasso_gwas.sampler.noise import ROUNDING, Statistics, fit_noise, whiten
from replasso_gwas.sampler.posterior import find_signals
from tests.helpers import draw_genotypes, standardised


class Panel(DenseCorrelations):
    def __init__(self, X):
        super().__init__(X.T @ X)
        self.X = X

    def factor(self, variants):
        return self.X.T[variants] if len(self.X) < len(variants) else None


def genotypes(rng, n, m):
    """Each odd variant is nearly a copy of the one before, as in dense data."""
    counts = draw_genotypes(rng, n, m, missing=0, linkage=0.97)
    counts[:, 1::2] = np.where(rng.random((n, m // 2)) < 0.01, counts[:, 1::2], counts[:, ::2])
    return standardised(counts) / np.sqrt(n)


def locus(seed, effects, m=300, polygenic=0.0, alone=0.0):
    X = genotypes(rng := np.random.default_rng(seed), 800, m)
    R, e = X.T @ X, np.bincount(list(effects), list(effects.values()), m)
    e = e + rng.normal(size=m) * np.sqrt(polygenic / np.square(R).sum(axis=0).mean())
    return R @ e + rng.normal(size=len(X)) @ X + rng.normal(size=m) * np.sqrt(alone), R


def fitted(z, R, known=0.0, is_rough=False):
    return fit_noise(Statistics(z, DenseCorrelations(R), known + np.zeros(len(z)), is_rough), 10)


@given(st.integers(0, 999), st.sampled_from([12, 90]), st.sampled_from([0.0, 3.0]), st.integers(0, 2))
def test_the_eigenvectors_give_the_dense_answers(seed, people, t, n_outliers):
    rng, m = np.random.default_rng(seed), 20
    X = rng.normal(size=(people, m)).cumsum(axis=1)
    X /= np.linalg.norm(X, axis=0)
    R, z, shape, leads, outliers = X.T @ X, 3 * rng.normal(size=m), rng.uniform(1, 5, m), [3, 11], [7, 15][:n_outliers]
    covariance, terms = Covariance(z, Panel(X), np.arange(m), shape), Terms(1.7, t, 0.2)
    background = R / shape @ R
    dense = terms.s * R + t * background / np.diag(background).mean() + terms.v * np.diag(shape)

    def projected(columns):
        weighted = np.linalg.solve(dense, columns)
        return np.linalg.inv(dense) - weighted @ np.linalg.solve(columns.T @ weighted, weighted.T), columns.T @ weighted

    P, gram = projected(np.hstack([R[:, leads], np.eye(m)[:, outliers]]))
    reml = np.log(shape).sum() - np.linalg.slogdet(dense)[1] - np.linalg.slogdet(gram)[1] - z @ P @ z
    assert covariance.restricted_likelihoods(leads, outliers, terms.s, t, terms.v)[0] == pytest.approx(reml)
    for tests, columns in zip(covariance.tests(leads, outliers, terms), (R, np.eye(m)), strict=True):
        np.testing.assert_allclose(tests.score, columns @ P @ z, atol=1e-5)
        np.testing.assert_allclose(tests.information, np.diag(columns @ P @ columns), atol=1e-6)
    (design, response), P = covariance.whitened(outliers, terms), projected(np.eye(m)[:, outliers])[0]
    np.testing.assert_allclose(design @ design.T, R @ P @ R, atol=1e-7)
    np.testing.assert_allclose(design @ response, R @ P @ z, atol=1e-6)


def test_exact_statistics_are_left_as_they_are():
    for seed in range(4):
        z, R = locus(seed, {50: 20, 200: -7})
        assert fitted(z, R).is_plain
        assert not may_be_polygenic(z, DenseCorrelations(R), np.array([50, 200]))


@pytest.mark.parametrize(("polygenic", "alone"), [(4.0, 0.0), (0.0, 0.1), (4.0, 0.1)])
def test_the_terms_are_recovered(polygenic, alone):
    terms = [fitted(*locus(seed, {50: 40}, polygenic=polygenic, alone=alone)).terms for seed in range(3)]
    assert np.mean([one.t for one in terms]) == pytest.approx(polygenic, rel=0.4)
    assert np.mean([one.v for one in terms]) == pytest.approx(alone or ROUNDING, rel=0.25)


def test_what_a_smaller_sample_explains_is_not_fitted_again():
    z, R = locus(0, {50: 20}, alone=0.02)
    known = 0.5 * (np.arange(len(z)) % 3 == 0)
    z += np.random.default_rng(1).normal(size=len(z)) * np.sqrt(known)
    assert fitted(z, R).terms.v > 0.1
    assert fitted(z, R, known).terms.v == pytest.approx(0.02, rel=0.5)


@pytest.mark.parametrize("room", [0, 2**30])
def test_a_kept_spectrum_whitens_alike_without_the_ld(room):
    z, R = locus(2, {50: 9}, m=100, alone=0.3)
    statistics = Statistics(z, DenseCorrelations(R), np.linspace(0, 0.1, 100), True)
    kept = fit_noise(statistics, 10, Shelf(room).keep)
    ours = whiten(replace(statistics, R=None) if room else statistics, kept)
    theirs = whiten(statistics, fit_noise(statistics, 10))
    assert (kept.spectrum is None) == (room == 0)
    np.testing.assert_array_equal(ours[0], theirs[0])
    np.testing.assert_array_equal(ours[1].unit_rows, theirs[1].unit_rows)


def test_no_term_swallows_the_strongest_signal():
    lone = fitted(np.array([12.0, 0.3, -6.0]), np.eye(3), is_rough=True)
    assert (lone.terms.v, len(lone.outliers)) == (ROUNDING, 0)
    z, R = locus(2, {50: 9}, polygenic=8.0)
    fit = fitted(z, R)
    assert fit.terms.t > 0
    assert np.square(whiten(Statistics(z, DenseCorrelations(R), 0 * z, False), fit)[0]).max() > 20


def test_only_what_neighbours_contradict_is_an_outlier():
    z, R = locus(1, {50: 20})
    near = np.argsort(-np.abs(R[50]))[1:3]
    z[near[0]], z[near[1]] = -z[near[0]], 0.0
    # A strong variant whose only LD is a small panel's chance correlations.
    X = genotypes(rng := np.random.default_rng(5), 400, 300)
    X[:, 150] = rng.permutation(X[:, 150])
    assert sorted(fitted(z, R).gross) == sorted(near)
    assert not len(fitted(rng.normal(size=400) @ X + 30 * (np.arange(300) == 150), X.T @ X, is_rough=True).gross)


def test_a_large_locus_is_fitted_where_its_signals_are(monkeypatch):
    monkeypatch.setattr(noise, "MOST_VARIANTS", 60)
    z, R = locus(3, {20: 25, 270: 7}, alone=0.05)
    fit = fitted(z, R, is_rough=True)
    assert len(fit.variants) == 60
    assert {20, 270} <= set(fit.variants)
    assert fit.terms.v == pytest.approx(0.05, rel=0.6)


def test_a_matrix_with_negative_eigenvalues_is_mended_or_refused():
    z, R = locus(4, {50: 30}, m=150)
    errors = np.triu(np.random.default_rng(0).normal(size=R.shape), 1)
    assert not find_signals(z, R.astype(np.float32)).was_mended
    rough = R + 0.008 * (errors + errors.T)
    assert np.linalg.eigvalsh(rough)[0] < -0.1
    posterior = find_signals(z, rough)
    assert posterior.was_mended
    assert [50 in signal.members for signal in posterior.signals] == [True]
    with pytest.raises(ValueError, match="far from positive semidefinite"):
        find_signals(z, R * (np.abs(R) > 0.5))


def test_a_background_explains_its_own_bumps_and_no_strong_lead():
    named = {0.0: 0, 3.0: 0}
    for seed, polygenic in np.ndindex(6, 2):
        z, R = locus(seed, {50: 14, 200: 0 if polygenic else 7}, polygenic=3.0 * polygenic)
        left = z - R[50] * z[50]
        leads = np.sort([50, np.abs(left).argmax()])
        found = explained_by_background(z, DenseCorrelations(R), leads, np.arange(len(z)))
        assert 50 not in found
        named[3.0 * polygenic] += len(found)
    assert named == {0.0: 0, 3.0: 6}


def test_a_background_leaves_the_top_variant_significant_beside_a_lead_in_no_ld():
    """A background hides most where LD is widest, so the lone variant outlasts the stronger one."""
    z, R = locus(2, {50: 9}, polygenic=8.0)
    z, R = np.append(z, np.abs(z).max() - 0.1), block_diag(R, 1.0)
    fit = fitted(z, R)
    assert fit.terms.t > 0
    whitened = whiten(Statistics(z, DenseCorrelations(R), 0 * z, False), fit)[0]
    assert np.square(whitened[np.abs(R[np.abs(z).argmax()]) > 0.5]).max() > 25
