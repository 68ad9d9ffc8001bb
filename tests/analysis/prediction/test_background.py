"""The polygenic background of a mixed model, in simulated siblings."""

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import load_results
from replasso_gwas.analysis.prediction.quality import r_squared
from replasso_gwas.outputs.findings import held_out_fit
from tests.helpers import imputed, standardised
from tests.mixed.reference import Siblings, linear_covariance, pql, projection


@pytest.fixture
def study(tmp_path):
    study = Siblings(tmp_path, n=200, missing=0)
    study.defaults |= {"no_signals": True, "no_plots": True, "out": study.out, "force": True}
    return study


@pytest.mark.parametrize("trait", ["level", "status"])
def test_the_background_is_the_best_linear_unbiased_prediction_beside_the_picks(study, predict, trait):
    # K is from all the samples, as most have the trait.
    values, known = getattr(study, trait), slice(170)
    pheno = study.table("y.txt", y=[*values[known], *["NA"] * 30])
    results = study.run(mixed=True, pheno=pheno, pheno_name="y", n_snps=3)
    K, Z = study.X @ study.X[known].T, study.Z[known]
    K /= np.diag(K).mean() - K[known].mean()
    if trait == "level":
        genetic = results.summary["mixed"]["heritability"]
        V, y, digits = linear_covariance(K[known], genetic), values[known], 1e-5
    else:
        (genetic, V, y, _), digits = pql(K[known], Z, values[known]), 1e-2
    picked = imputed(study.counts)[:, results.selected["index"]] @ results.selected["beta"].to_numpy()
    expected, found = genetic * K @ projection(V, Z) @ (y - picked[known]), predict(study)
    assert (expected.std() > 0.1, found.record["warnings"]) == (True, [])
    np.testing.assert_allclose(found.scores["background"] - found.scores["background"].mean(), expected, atol=digits)
    np.testing.assert_allclose(found.scores[["score", "total"]].T, [picked, picked + found.scores["background"]])
    pd.testing.assert_frame_equal(load_results(study.out).background, results.background)


def test_the_total_is_judged_too_and_belongs_to_the_reported_model(study, predict):
    results = study.run(mixed=True, n_snps=3)
    found = predict(study, pheno=study.pheno, pheno_name="level")
    r2 = found.scores[["score", "total"]].corrwith(pd.Series(study.level)) ** 2
    assert [found.record[key]["value"] for key in ("quality", "quality_of_total")] == pytest.approx(r2.tolist())
    other = predict(study, lambda_=results.path["lambda"][1])
    assert (other.warned("The background was fitted beside"), "total" in other.scores) == (True, False)
    picks_alone = study.write_fileset("picks", variants=np.sort(results.selected["index"]))
    assert predict(study, bed=picks_alone).warned("of the background's variance")
    study.run(mixed=True, lambda_=10)
    empty = predict(study)
    assert (empty.record["warnings"], empty.scores["total"].std() > 0.1) == ([], True)


@pytest.mark.parametrize("has_file", [False, True])
def test_cross_validation_reports_what_new_people_get(study, has_file):
    source = {"kinship": study.write_dense(study.K)} if has_file else {"mixed": True}
    results = study.run(cv=2, max_snps=10, **source)
    V, y, Z = linear_covariance(study.K, h := results.summary["mixed"]["heritability"]), study.level, study.Z
    X, P, row, fits = standardised(study.counts), projection(V, Z), results.cv.iloc[3], []
    x = X[:, 55] / np.sqrt(X[:, 55] @ P @ X[:, 55] / study.n)
    assert row["mean_n_active"] == 1
    for test in (results.cv_folds["fold"].to_numpy() == fold for fold in (1, 2)):
        train, scaled = ~test, x / X[~test, 55].std()
        own = V[np.ix_(train, train)]
        P, inverse = projection(own, Z[train]), np.linalg.inv(own)
        beta = (scaled[train] @ P @ y[train] - train.sum() * row["lambda"]) / (scaled[train] @ P @ scaled[train])
        left = (y - beta * scaled)[train]
        eta = beta * scaled + Z @ np.linalg.solve(Z[train].T @ inverse @ Z[train], Z[train].T @ inverse @ left)
        eta += 0 if has_file else h * study.K[:, train] @ P @ left
        alone = Z @ np.linalg.lstsq(Z[train], y[train], rcond=None)[0]
        fits.append([r_squared(y[test], eta[test]), r_squared(y[test], alone[test])])
    np.testing.assert_allclose(row[["r2", "covariates_r2"]], np.mean(fits, axis=0), atol=1e-5)
    assert (results.background is None, "no polygenic part" in held_out_fit(results)) == (has_file, has_file)
