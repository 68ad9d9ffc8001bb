"""Judging a score, and choosing whom to score with which model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from replasso_gwas.analysis.prediction.model import ScoringModel
from replasso_gwas.analysis.prediction.quality import auc_gain, r_squared_gain
from tests.helpers import assert_refused, imputed, invoke


@pytest.fixture
def results(toy):
    """Fitted on the first hundred samples."""
    toy.first = toy.write("first.txt", list(zip(toy.fids, toy.iids, strict=True))[:100])
    return toy.run(out=toy.out, no_plots=True, no_signals=True, keep=toy.first)


def fitted(columns, y):
    return columns @ np.linalg.lstsq(columns, y, rcond=None)[0]


@pytest.mark.parametrize("measure", ["r2", "auc"])
def test_the_gain_and_effect_are_those_of_regressions_with_and_without_the_score(toy, results, predict, measure):
    y = toy.status if measure == "auc" else toy.status + toy.age / 50 + toy.level / 9
    covar = toy.table("c.txt", age=[*toy.age[:-1], "NA"], batch=np.arange(toy.n) % 3, unused=toy.level)
    options = {"covar": covar, "covar_name": "age", "cat_covar_name": "batch", "remove": toy.first}
    found = predict(toy, pheno=toy.table("y.txt", y=y), **options)
    quality, y, score = found.record["quality"], y[100:-1], found.scores["score"].to_numpy()[:-1]
    Z = np.column_stack([np.eye(3)[np.arange(toy.n) % 3], toy.age / 50])[100:-1]
    X = np.column_stack([Z, stats.zscore(score, ddof=1)])
    if measure == "auc":
        fits = [LogisticRegression(C=1e12, fit_intercept=False, solver="newton-cholesky", tol=1e-12) for _ in "ab"]
        null, full = (roc_auc_score(y, fit.fit(A, y).decision_function(A)) for fit, A in zip(fits, (Z, X), strict=True))
        beta, weights, critical = fits[1].coef_[0, -1], fits[1].predict_proba(X).prod(axis=1), stats.norm.ppf(0.975)
    else:
        null, full = (fitted(A, y).var() / y.var() for A in (Z, X))
        beta, critical = np.linalg.lstsq(X, y, rcond=None)[0][-1], stats.t.ppf(0.975, len(y) - 5)
        weights = (len(y) - 5) / np.square(y - fitted(X, y)).sum()
    margin = critical * np.sqrt(np.linalg.inv(X.T * weights @ X)[-1, -1])
    assert quality["effect_per_sd"] == pytest.approx({"value": beta, "low": beta - margin, "high": beta + margin})
    assert [quality[f"covariates_{measure}"], quality[f"incremental_{measure}"]["value"]] == pytest.approx(
        [null, full - null]
    )
    assert f"the score adds {full - null:.3f}" in found.stdout
    assert f"which makes {full:.3f}." in found.stdout
    assert f"covariates is {np.exp(beta) if measure == 'auc' else beta:.4g}" in found.stdout


@pytest.mark.parametrize("effect", [0.1, 0.6])
def test_the_gains_intervals_cover_the_truth(effect):
    rng, covered = np.random.default_rng(0), []
    aucs = stats.norm.cdf(np.array([1, np.hypot(1, effect)]) / np.sqrt(2))
    for _ in range(400):
        z, x, noise = rng.normal(size=(3, 500))
        y, columns, status = z + effect * x + noise, np.column_stack([np.ones(500), z, x + z]), np.arange(500) % 2
        r2 = r_squared_gain(y, fitted(columns[:, :2], y), fitted(columns, y))
        auc = auc_gain(status, z + status, z + status + effect * (x + effect * status))
        covered.append([r2.low < effect**2 / (2 + effect**2) < r2.high, auc.low < aucs[1] - aucs[0] < auc.high])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)


def test_training_samples_are_counted_and_the_score_is_judged_without_them(toy, results, predict):
    assert results.training_samples["IID"].tolist() == toy.iids[:100]
    both = predict(toy, pheno_name="PHENO1", frequencies="training")
    new = predict(toy, pheno_name="PHENO1", frequencies="training", remove=toy.first)
    assert (both.warned("100 of the 203"), both.record["n_in_training"], new.record["warnings"]) == (True, 100, [])
    assert both.scores["in_training"].tolist() == [1] * 100 + [0] * 103
    assert both.record["quality_without_training"]["value"] == new.record["quality"]["value"]
    only = predict(toy, pheno_name="PHENO1", keep=toy.first)
    assert (only.warned("in other people"), "quality_without_training" in only.record) == (True, False)
    np.testing.assert_allclose(
        only.scores["score"], imputed(toy.counts[:100])[:, results.selected["index"]] @ results.selected["beta"]
    )
    (toy.out / "training_samples.tsv").unlink()
    assert "fair only if" in predict(toy, pheno_name="PHENO1").stdout


def test_training_samples_are_recognised_without_their_fid():
    samples = pd.DataFrame([("f", "a"), ("0", "b"), ("0", "g_c")], columns=["FID", "IID"])
    ids = [("f", "a"), ("0", "a"), ("0", "f_a"), ("x", "b"), ("g", "c"), ("other", "a"), ("0", "z")]
    found = ScoringModel(pd.DataFrame(), 1.0, "linear", None, samples, False).was_fitted_on(ids)
    assert found.tolist() == [True] * 5 + [False] * 2


def test_deciles_are_tabulated_and_drawn(toy, results, predict):
    pheno = toy.table("y.txt", **{"$<b>": toy.level})
    found = predict(toy, pheno=pheno, keep=toy.first, no_plots=None, plot_format="svg")
    table, tenths = pd.read_table(toy.folder / "scores/deciles.tsv"), pd.qcut(found.scores["score"], 10, labels=False)
    np.testing.assert_allclose(table["mean_trait"], pd.Series(toy.level[:100]).groupby(tenths).mean())
    top = stats.ttest_1samp(toy.level[:100][tenths == 9], 0).confidence_interval()
    np.testing.assert_allclose(table[["low", "high"]].iloc[-1], top)
    assert "$&lt;b&gt;" in (toy.folder / "scores/deciles.svg").read_text()


def test_a_score_that_separates_the_cases_has_an_auc_but_no_effect(toy, results, predict):
    score = predict(toy).scores["score"]
    found = predict(toy, pheno=toy.table("y.txt", y=(score > score.median()) * 1))
    assert (found.record["quality"]["value"], found.record["quality"]["effect_per_sd"]) == (1, None)


def test_lambda_takes_the_nearest_stored_model(toy, results, predict):
    stored = results.coefficients.query("knot == 4")
    found = predict(toy, lambda_=stored["lambda"].iloc[0] * 1.0001)
    np.testing.assert_allclose(found.scores["score"], imputed(toy.counts)[:, stored["index"]] @ stored["beta"])
    assert found.record["lambda"] == stored["lambda"].iloc[0]
    assert len(predict(toy, lambda_=f"{results.summary['lambda']:.4g}").matches) == 8


def test_options_that_cannot_be_met_are_refused(toy, results):
    everyone = toy.table("all.txt", age=toy.age)
    for options, clues in (
        ({"lambda_": 1e-5}, ["coefficients.tsv", "none for --lambda"]),
        ({"lambda_": 5}, ["coefficients.tsv", "none for --lambda"]),
        ({"covar": everyone}, ["Give --pheno"]),
        ({"remove": everyone}, ["No sample is left", "--remove"]),
    ):
        assert_refused(invoke("predict", toy.out, bed=toy.bed, out=toy.folder / "x", **options), *clues)
