"""Variance components, whitening and principal components, against plain dense algebra. All data are simulated."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.mixed import estimate, whitening
from replasso_gwas.mixed.components import principal_components, prune
from replasso_gwas.mixed.kinship import DenseKinship, SparseKinship
from replasso_gwas.mixed.variance import fit_mixed
from replasso_gwas.mixed.whitened import WhitenedMatrix
from replasso_gwas.solver.families.glm import FAMILIES
from tests.genotypes.matrices import build
from tests.helpers import draw_genotypes, standardised
from tests.mixed.reference import Siblings, linear_covariance, pql, reml, restricted_deviance

FORMS = {"dense": lambda K: DenseKinship(K.astype(np.float32)), "sparse": lambda K: SparseKinship(csr_array(K))}


@pytest.fixture(scope="module")
def siblings(tmp_path_factory):
    return Siblings(tmp_path_factory.mktemp("siblings"), n=200)


def fit(form, K, family, y, Z):
    return fit_mixed(FORMS[form](K), FAMILIES[family], y * 1.0, Z.T, np.zeros(len(y)), tolerance=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_reml_maximises_the_restricted_likelihood(siblings, form):
    K, Z, y = siblings.pedigree, siblings.Z, siblings.level
    found, h = fit(form, K, "linear", y, Z), reml(K, Z, y)
    assert (0.1 < h < 0.98, found.heritability) == (True, pytest.approx(h, abs=1e-4))
    curvature = np.diff(
        [restricted_deviance(linear_covariance(K, h + step), Z, y, True) for step in (-0.01, 0, 0.01)], 2
    )
    assert found.se == pytest.approx(np.sqrt(2e-4 / curvature[0]), rel=0.1)


@pytest.fixture(scope="module")
def plain_fit(siblings):
    return pql(siblings.pedigree, siblings.Z, siblings.status)


@pytest.mark.parametrize("form", FORMS)
def test_the_logistic_fit_equals_plain_penalised_quasi_likelihood(siblings, plain_fit, form):
    tau, _, working, beta = plain_fit
    found = fit(form, siblings.pedigree, "logistic", siblings.status, siblings.Z)
    assert (tau > 0.2, found.genetic) == (True, pytest.approx(tau, rel=2e-3))
    np.testing.assert_allclose(found.beta, beta, rtol=2e-3)
    np.testing.assert_allclose(found.working, working, rtol=5e-3)


@pytest.mark.parametrize("form", FORMS)
def test_heritability_at_its_bounds_with_twins_and_with_no_relatives(siblings, form):
    twins, rng = (siblings.family[:, None] == siblings.family) * 1.0, np.random.default_rng(0)
    same, noise = rng.normal(size=siblings.n)[siblings.family], rng.normal(size=siblings.n)
    apart = noise - twins @ noise / 4
    assert [fit(form, twins, "linear", y, siblings.Z).heritability for y in (same, apart)] == [0.99, 0]
    unrelated = fit(form, np.eye(siblings.n), "linear", noise, siblings.Z)
    assert (unrelated.heritability, np.isnan(unrelated.se), unrelated.has_converged) == (0, True, True)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["bed", "pgen dosages"])
def test_a_whitened_matrix_is_the_whitened_array(siblings, form, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(whitening, "PANEL", 64)
    rng, samples = np.random.default_rng(0), np.flatnonzero(np.arange(siblings.n) % 7 != 1)
    K, noise, factors = siblings.pedigree[np.ix_(samples, samples)], 0.5 + rng.random(len(samples)), 1 + rng.random(70)
    W = FORMS[form](K).whitening(noise, 0.8)
    dense = W.whiten(np.eye(len(K))).T
    np.testing.assert_allclose(dense.T @ dense, np.linalg.inv(np.diag(noise) + 0.8 * K), atol=1e-7)
    genotypes, X = (
        build(kind, siblings.counts[:, :70], samples, tmp_path),
        dense @ standardised(siblings.counts[samples, :70]),
    )
    np.testing.assert_allclose(W.squares(genotypes.take(np.arange(70))), np.square(X).sum(axis=0), rtol=1e-5)
    matrix, X, V = WhitenedMatrix(genotypes, W, factors, noise.min()), X * factors, rng.normal(size=(3, len(K)))
    ((products, bound, lengths),) = matrix.map_blocks(
        lambda block, _: (*block.rough_products(Vectors(V)), block.lengths)
    )
    assert (np.abs(products - X.T @ V.T) <= bound + 1e-9).all()
    assert (lengths >= np.sqrt(np.square(X).mean(axis=0))).all()
    block, X, picked = matrix.select(slice(3, None)).take(np.array([0, 5, 9])), X[:, [3, 8, 12]], np.array([2, 0])
    np.testing.assert_allclose(block.products(Vectors(V), picked), X[:, picked].T @ V.T, atol=1e-9)
    np.testing.assert_allclose(block.decode(picked, slice(20, 90)), X[20:90, picked].T, atol=1e-10)
    np.testing.assert_allclose(block.combine(picked, np.array([1, -2.0])), X[:, picked] @ [1, -2], atol=1e-10)
    np.testing.assert_allclose(block.lengths, np.sqrt(np.square(X).mean(axis=0)), rtol=1e-5)


def test_the_estimate_is_the_product_of_standardised_genotypes(siblings, tmp_path, monkeypatch):
    monkeypatch.setattr(estimate, "PANEL", 64)
    monkeypatch.setattr(estimate, "_VARIANTS_AT_ONCE", 150)
    found = estimate.estimate_kinship(build("bed", siblings.counts, np.arange(siblings.n), tmp_path))
    np.testing.assert_allclose(found.values, siblings.X @ siblings.X.T / siblings.p, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_negative_eigenvalues_are_set_to_zero(form):
    K = np.kron(np.eye(5), [[1, 0.8, 0.8], [0.8, 1, 0], [0.8, 0, 1]])
    mended, lost = FORMS[form](K).semidefinite()
    assert 0.03 < lost < 0.06
    assert np.linalg.eigvalsh(mended.times(np.eye(15))).min() > -1e-6


def test_components_are_ancestry_and_not_a_long_haplotype(tmp_path):
    rng, group = np.random.default_rng(0), np.arange(600) % 2
    counts = rng.binomial(2, (0.4 + 0.04 * rng.normal(size=(2, 900)))[group]).astype(float)
    counts[:, 100:400] = draw_genotypes(rng, 600, 300, missing=0, linkage=0.9999)
    matrix = build("bed", counts, np.arange(600), tmp_path)
    assert np.corrcoef(principal_components(matrix, 1)[0][0], group)[0, 1] ** 2 < 0.1
    kept = prune(matrix, [np.arange(600), np.arange(600, 900)])
    assert np.triu(np.corrcoef(counts[:, kept[kept < 600]].T) ** 2, 1).max() <= 0.1
    components, values = principal_components(matrix.select(kept), 2)
    frequency = counts[:, kept].mean(axis=0) / 2
    X = (counts[:, kept] - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    expected, axes = np.linalg.eigh(X @ X.T / len(kept))
    np.testing.assert_allclose(values, expected[:-3:-1], rtol=1e-4)
    assert (abs(components[0] @ axes[:, -1]) > 0.9999, np.corrcoef(components[0], group)[0, 1] ** 2 > 0.4) == (
        True,
        True,
    )
