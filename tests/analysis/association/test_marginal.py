from math import comb

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats

from replasso_gwas.analysis.association import likelihood_ratio, scan, score_test
from replasso_gwas.analysis.association.hardy_weinberg import exact_p
from replasso_gwas.analysis.association.tails import neg_log10_chi2, neg_log10_t
from tests.helpers import Toy, imputed, standardised


def adjusted(toy):
    return toy.table("covar.txt", age=toy.age, site=toy.site), np.column_stack(
        [np.ones(toy.n), toy.age, toy.site == "south", toy.site == "west"]
    )


def logistic(y, columns):
    return sm.Logit(y, columns).fit(disp=0, tol=1e-12)


@pytest.mark.without_signals
def test_likelihood_ratio_tests_equal_statsmodels(toy):
    covar, Z = adjusted(toy)
    variants, null = toy.run(covar=covar).variants, logistic(toy.status, Z)
    for row, genotype in zip(variants.itertuples(), imputed(toy.counts).T, strict=True):
        fit = logistic(toy.status, np.column_stack([Z, genotype]))
        expected = fit.params[-1], fit.bse[-1], stats.chi2.sf(2 * (fit.llf - null.llf), 1)
        assert (row.beta, row.se, row.p) == pytest.approx(expected, rel=1e-6)
        assert row.test == "lrt"


@pytest.mark.without_signals
def test_weaker_variants_get_statsmodels_score_test(toy, monkeypatch):
    monkeypatch.setattr(scan, "LIKELIHOOD_RATIO_TESTS", 5)
    covar, Z = adjusted(toy)
    variants, null = toy.run(covar=covar).variants, sm.GLM(toy.status, Z, sm.families.Binomial()).fit(tol=1e-13)
    expected = np.array([null.score_test(genotype[:, None])[1][0] for genotype in imputed(toy.counts).T])
    by_score = (variants["test"] == "score").to_numpy()
    assert set(np.flatnonzero(~by_score)) == set(np.argsort(expected)[:5])
    np.testing.assert_allclose(variants["p"][by_score], expected[by_score], rtol=1e-8)
    assert (toy.run(covar=covar, marginal="lrt").variants["test"] == "lrt").all()


@pytest.mark.without_signals
def test_linear_tests_and_inflation_equal_statsmodels(toy):
    covar, Z = adjusted(toy)
    results = toy.run(covar=covar, pheno=toy.table("level.txt", level=toy.level))
    fits = [sm.OLS(toy.level, np.column_stack([Z, genotype])).fit() for genotype in imputed(toy.counts).T]
    expected = np.array([(fit.params[-1], fit.bse[-1], fit.pvalues[-1]) for fit in fits])
    np.testing.assert_allclose(results.variants[["beta", "se", "p"]], expected, rtol=1e-8)
    inflation = np.median(stats.chi2.isf(expected[:, 2], 1)) / stats.chi2.median(1)
    assert results.summary["genomic_inflation"] == pytest.approx(inflation, rel=1e-2)


@pytest.mark.parametrize("family", ["logistic", "linear"])
@pytest.mark.without_signals
def test_refits_equal_statsmodels(toy, family):
    (covar, Z), y = adjusted(toy), toy.status if family == "logistic" else toy.level
    selected = toy.run(covar=covar, pheno=toy.table("y.txt", y=y)).selected
    columns = np.column_stack([Z, imputed(toy.counts)[:, selected["index"]]])
    fit = logistic(y, columns) if family == "logistic" else sm.OLS(y, columns).fit()
    np.testing.assert_allclose(selected[["refit_beta", "refit_se"]].T, [fit.params[4:], fit.bse[4:]], rtol=1e-7)


@pytest.mark.parametrize(("t", "df"), [(3, 10), (45, 2000), (40, 500_000), (300, 20_000), (1e8, 50)])
def test_far_tails_of_t_equal_numerical_integration(t, df):
    peak, width = stats.t.logpdf(t, df), (df + t * t) / (df * t)
    area = integrate.quad(lambda u: np.exp(stats.t.logpdf(t + u * width, df) - peak), 0, np.inf)[0] * width
    assert neg_log10_t(np.array([float(t * t)]), df)[0] == pytest.approx(
        -(peak + np.log(2 * area)) / np.log(10), rel=1e-8
    )


def test_tiny_p_values_do_not_underflow(tmp_path):
    assert neg_log10_chi2(np.array([10_000.0]))[0] == pytest.approx(
        (5000 + np.log(100 * np.sqrt(np.pi / 2))) / np.log(10)
    )
    toy = Toy(tmp_path, n=3000, p=10, missing=0)
    top = toy.run(pheno=toy.table("y.txt", y=20 * toy.counts[:, 3] + toy.level)).variants.iloc[3]
    assert (top["p"], 400 < top["neg_log10_p"] < np.inf) == (0, True)


def test_a_separating_variant_keeps_its_p_value_and_loses_its_beta(toy):
    toy.counts[:, 5] = toy.status
    results = toy.run(bed=toy.write_fileset("apart"))
    row, share = results.variants.iloc[5], toy.status.mean()
    null_deviance = -2 * toy.n * (share * np.log(share) + (1 - share) * np.log(1 - share))
    assert np.isnan(row["beta"])
    assert row["p"] == pytest.approx(stats.chi2.sf(null_deviance, 1), rel=1e-5)
    assert results.summary["stop_reason"] == "separation"
    assert results.selected["refit_beta"].isna().all()


def test_hardy_weinberg_equals_enumeration():
    for first, mixed, second in [(0, 0, 9), (3, 5, 40), (20, 2, 20), (0, 30, 0), (12, 25, 13), (400, 3, 1)]:
        n, rare = first + mixed + second, 2 * min(first, second) + mixed
        ways = {h: 2**h * comb(n, h) * comb(n - h, (rare - h) // 2) for h in range(rare % 2, rare + 1, 2)}
        expected = sum(count for count in ways.values() if count <= ways[mixed]) / sum(ways.values())
        assert exact_p(np.array([[first, mixed, second]]))[0] == pytest.approx(expected, rel=1e-9)
    assert exact_p(np.array([[200_000, 0, 200_000]]))[0] == 0


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_the_quick_arithmetic_of_a_large_study_keeps_five_digits(tmp_path, family, monkeypatch):
    toy, rng = Toy(tmp_path, n=4201, p=120), np.random.default_rng(0)
    Z = np.column_stack([rng.standard_t(3, (toy.n, 6)), rng.random(toy.n) < 0.06, toy.age])
    # A batch with no calls, a rare allele, and variants that a covariate explains in part or nearly whole.
    toy.counts[:, 30:60] = 2 - rng.binomial(2, 0.02, (toy.n, 30))
    toy.counts[Z[:, 6] == 1, 20:45] = np.nan
    Z[:, :3] += standardised(toy.counts)[:, 70:73] * [0.2, 2, 100]
    y = (toy.status if family == "logistic" else toy.level) + (family == "linear") * Z[:, 7]
    covar = toy.table("z.txt", **{f"z{number}": column for number, column in enumerate(Z.T)})
    options = {"bed": toy.write_fileset("hard"), "pheno": toy.table("y.txt", y=y), "covar": covar, "no_signals": True}
    for count in (1000, 5):
        with monkeypatch.context() as patch:
            patch.setattr(scan, "LIKELIHOOD_RATIO_TESTS", count)
            quick = toy.run(**options).variants[["beta", "se", "neg_log10_p"]]
            for module in (score_test, likelihood_ratio):
                patch.setattr(module, "LARGE_STUDY", np.inf)
            plain = toy.run(**options).variants[["beta", "se", "neg_log10_p"]]
        assert not quick.equals(plain)
        np.testing.assert_allclose(quick, plain, rtol=1e-5)
