"""A logistic fit's Wald z, against scikit-learn's fit of simulated people."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from replasso_gwas.analysis.sumstats.log_odds import share_of_cases, wald_to_score


def wald_test(x, y):
    fit = LogisticRegression(C=1e12, tol=1e-10).fit(x[:, None], y)
    mean = fit.predict_proba(x[:, None])[:, 1]
    return fit.coef_[0, 0], np.cov(x, aweights=(weights := mean * (1 - mean)), ddof=0) ** -0.5 / np.sqrt(weights.sum())


@pytest.mark.parametrize(("frequency", "log_odds", "intercept"), [(0.3, 1.2, -1), (0.05, 1.5, -2.5), (0.8, -1.3, 0)])
def test_a_wald_z_gives_the_correlation_with_the_trait(frequency, log_odds, intercept):
    rng, n = np.random.default_rng(0), 60_000
    x, null = rng.binomial(2, frequency, (2, n)).astype(float)
    y = rng.random(n) < expit(intercept + log_odds * x)
    (beta, se), r, p = wald_test(x, y), np.corrcoef(x, y)[0, 1], np.array([x.mean() / 2])
    assert beta / se / np.sqrt(n) != pytest.approx(r, rel=0.05)
    assert wald_to_score(np.array([beta / se / np.sqrt(n)]), p, y.mean(), n)[0] == pytest.approx(r, rel=0.01)
    share = share_of_cases(np.array([wald_test(null, y)[1]]), np.array([n]), np.array([null.mean() / 2]))
    assert share == pytest.approx(min(y.mean(), 1 - y.mean()), abs=0.04)


def test_few_cases_keep_the_wald_z():
    r = np.array([4 / np.sqrt(400_000)])
    assert wald_to_score(r, np.array([0.02]), 50 / 400_000, 400_000) == r
