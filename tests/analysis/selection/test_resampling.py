import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, r2_score, roc_auc_score

from replasso_gwas import replasso_path
from replasso_gwas.analysis.selection import cross_validation
from replasso_gwas.analysis.selection.resampling import stratified_folds
from tests.helpers import Toy, assert_refused, draw_trait, imputed, standardised

pytestmark = pytest.mark.without_signals

GROUPS = [j // 10 if j % 10 < 8 else None for j in range(60)]


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_held_out_scores_equal_dense_fits_of_the_training_folds_alone(toy, family):
    y = toy.status if family == "logistic" else toy.level
    results = toy.run(cv=3, pheno=toy.table("y.txt", y=y), covar=toy.table("age.txt", age=toy.age))
    folds, grid = results.cv_folds["fold"].to_numpy(), results.cv["lambda"]
    losses, fits, alone = np.zeros(len(grid)), np.zeros(len(grid)), 0.0
    for fold in (1, 2, 3):
        train, test = folds != fold, folds == fold
        X = np.where(np.isnan(toy.counts), np.nanmean(toy.counts[train], axis=0), toy.counts)
        path = replasso_path(
            X[train],
            y[train],
            GROUPS,
            family=family,
            covariates=toy.age[train],
            standardize=True,
            lambda_min=grid.min(),
        )
        null = path.at(1e9)
        by_age = null.intercept + toy.age[test] * null.covariate_coef
        alone += test.mean() * (roc_auc_score if family == "logistic" else r2_score)(y[test], by_age)
        for row, fit in enumerate(map(path.at, grid)):
            eta = fit.intercept + X[test] @ fit.coef + toy.age[test] * fit.covariate_coef
            logistic = family == "logistic"
            loss = 2 * log_loss(y[test], 1 / (1 + np.exp(-eta))) if logistic else np.mean((y[test] - eta) ** 2)
            losses[row] += test.mean() * loss
            fits[row] += test.mean() * (roc_auc_score if logistic else r2_score)(y[test], eta)
    np.testing.assert_allclose(results.cv["deviance"], losses, rtol=1e-8)
    np.testing.assert_allclose(results.cv["auc" if family == "logistic" else "r2"], fits, atol=1e-8)
    np.testing.assert_allclose(results.cv.iloc[:, -1], alone, atol=1e-8)
    assert results.summary["lambda"] == grid[losses.argmin()]
    assert 5 <= len(grid) - 1 - losses.argmin() < 40


def test_one_standard_error_rule_and_seeds(toy):
    best, sparse = toy.run(cv=4), toy.run(cv=4, cv_rule="1se")
    pd.testing.assert_frame_equal(best.cv.drop(columns="chosen"), sparse.cv.drop(columns="chosen"))
    row = best.cv[best.cv["chosen"] == 1].iloc[0]
    assert (
        sparse.summary["lambda"] == best.cv["lambda"][best.cv["deviance"] <= row["deviance"] + row["deviance_se"]].max()
    )
    assert not toy.run(cv=4, seed=1, max_snps=3).cv_folds.equals(best.cv_folds)
    assert_refused(toy.cli(cv=150), "--cv 150")


def test_folds_are_stratified():
    y = (np.arange(103) < 11) * 1.0
    counts = pd.crosstab(y, stratified_folds(y, 5, np.random.default_rng(0)))
    assert (counts.max(axis=1) - counts.min(axis=1)).tolist() == [1, 1]


def test_a_category_that_a_fold_loses_does_not_end_the_run(toy):
    site = toy.site.astype(object)
    site[:2] = "tiny"
    results = toy.run(cv=5, stability=3, covar=toy.table("site.txt", site=site))
    assert np.isfinite(results.cv["deviance"]).all()
    assert any("site=tiny" in warning for warning in results.summary["warnings"])


def test_stability_counts_proxies_as_the_same_pick(toy):
    toy.counts[:, 1::2] = np.where(np.random.default_rng(0).random((toy.n, 30)) < 0.04, 1, toy.counts[:, ::2])
    results, repeats = toy.run(bed=toy.write_fileset("twins"), stability=12, n_snps=4, seed=3), []
    for repeat in range(12):
        half = stratified_folds(toy.status, 2, np.random.default_rng([3, 1, repeat])) == 0
        path = replasso_path(standardised(toy.counts[half]), toy.status[half], GROUPS, family="logistic", max_active=4)
        repeats.append(path.coefs[-1] != 0)
    picked, r2 = np.array(repeats), np.corrcoef(imputed(toy.counts).T) ** 2
    expected = [picked[:, r2[index] >= 0.8].any(axis=1).mean() for index in results.selected["index"]]
    assert results.selected["stability"].tolist() == expected
    assert sum(expected) > picked[:, results.selected["index"]].mean(axis=0).sum()
    for gene, stability in zip(results.genes["gene"], results.genes["stability"], strict=True):
        assert stability == picked[:, [group == int(gene[1]) for group in GROUPS]].any(axis=1).mean()


def test_proxies_are_nearby_and_include_exact_ties(toy):
    lead = int(toy.run().selected["index"][0])
    neighbour, elsewhere = lead + 1, (lead + 30) % 60
    toy.counts[:, neighbour], toy.counts[:, elsewhere] = 2 - toy.counts[:, lead], toy.counts[:, lead]
    options = {"bed": toy.write_fileset("tied"), "n_snps": 1, "exclude": toy.write("none.txt", "")}
    results = toy.run(proxy_r2=0.1, **options)
    chosen, r = int(results.selected["index"][0]), np.corrcoef(imputed(toy.counts).T)
    expected = [j for j in range(60) if r[chosen, j] ** 2 >= 0.1 and j != chosen and j // 30 == chosen // 30]
    assert sorted(results.proxies["index"]) == expected
    np.testing.assert_allclose(results.proxies["r"], r[chosen, results.proxies["index"]])
    options["chr"] = toy.bim["chrom"][lead]
    assert toy.run(proxy_r2=1, **options).proxies[["index", "r"]].to_numpy().tolist() == [[neighbour, -1]]
    assert toy.run(proxy_kb=0.5, **options).proxies.empty


@pytest.mark.parametrize("case_share", [0.5, 1 / 21])
def test_null_variants_enter_about_as_often_as_p_enter_says(tmp_path, case_share):
    toy, rng, selected = Toy(tmp_path, n=2100, p=500), np.random.default_rng(0), 0
    toy.counts = rng.binomial(2, rng.uniform(0.1, 0.5, toy.p), (toy.n, toy.p)).astype(float)
    bed = toy.write_fileset("unlinked")
    for _ in range(16):
        trait = toy.table("null.txt", y=rng.permutation(toy.n) < case_share * toy.n)
        selected += len(toy.run(bed=bed, pheno=trait, p_enter=0.005, loci=0, no_signals=True).selected)
    expected = 16 * toy.p * 0.005
    assert abs(selected - expected) < 3 * np.sqrt(expected)


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_folds_on_the_grid_give_the_curve_and_the_lambda_of_exact_ones(tmp_path, family, monkeypatch):
    toy, rng = Toy(tmp_path, n=2000, p=1500), np.random.default_rng(0)
    toy.counts[:, 1::50] = toy.counts[:, ::50]
    y = draw_trait(rng, standardised(toy.counts), family, effects=60, size=0.25 if family == "logistic" else 0.12)
    options = {"bed": toy.write_fileset("copies"), "pheno": toy.table("y.txt", y=y), "cv": 2, "no_signals": True}
    quick = toy.run(**options)
    monkeypatch.setattr(cross_validation, "EXACT_BEFORE_GRID", 10**6)
    exact = toy.run(**options)
    assert (quick.summary["lambda"], quick.summary["kkt_violation"] < 1e-6) == (exact.summary["lambda"], True)
    assert quick.cv["mean_n_active"][quick.cv["chosen"] == 1].item() > 100
    # A fit on the grid is optimal to 1% of lambda, and its variants may enter in another order.
    np.testing.assert_allclose(quick.cv["deviance"], exact.cv["deviance"][: len(quick.cv)], rtol=2e-3)


@pytest.mark.parametrize("options", [{}, {"condition": "rs5"}])
def test_the_covariates_alone_are_printed_only_if_there_are_some(toy, options):
    printed = toy.cli(cv=2, no_signals=True, **options).stdout
    assert ("Cross-validated AUC" in printed, "covariates alone" in printed) == (True, bool(options))
