"""A time to an event, against R's survival and glmnet."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from replasso_gwas.analysis.association.tails import two_sided_z
from tests.analysis.times import cohort
from tests.helpers import assert_same_path, imputed, invoke, standardised

pytestmark = pytest.mark.validation
both_entries = pytest.mark.parametrize("is_delayed", [False, True])


def in_r(toy, call, **vectors):
    """Return the value of `call`, which has the genotypes X, age, the times S, coxph as `cox`, and `vectors`."""
    arrays = {"X": imputed(toy.counts), "age": toy.age, "entry": toy.entry, "exit": toy.exit, "event": toy.event}
    for name, values in (arrays := arrays | vectors).items():
        np.savetxt(toy.folder / name, values)
    lines = [f'{name} <- drop(as.matrix(read.table("{name}")))' for name in arrays]
    lines += ["library(survival)", f"S <- Surv({'entry, ' * bool(toy.entry.any())}exit, event)"]
    lines += ['cox <- function(...) coxph(S ~ cbind(age, ...), ties="breslow", eps=1e-11, iter.max=100)']
    lines += [f'write.table(as.matrix({call}), "answer", row.names=F, col.names=F)']
    subprocess.run(["Rscript", "-e", "; ".join(lines)], cwd=toy.folder, check=True, capture_output=True, timeout=120)
    return np.loadtxt(toy.folder / "answer")


@both_entries
@pytest.mark.parametrize(("n", "rate"), [(500, 0.5), (4200, 0.003)])
def test_tests_and_refits_equal_coxph(tmp_path, is_delayed, n, rate):
    toy = cohort(tmp_path, n, 30, is_delayed, rate)
    results = toy.run(n_snps=12, covar=toy.table("covariates.txt", age=toy.age, site=toy.site, level=toy.level))
    others = {"others": np.column_stack([toy.site == "north", toy.site == "west", toy.level])}
    each = "function(x) with(cox(others, x), c(coefficients[5], sqrt(var[5, 5]), 2 * (loglik[2] - null)))"
    beta, se, chi2 = in_r(toy, f"{{null <- cox(others)$loglik[2]; apply(X, 2, {each})}}", **others)
    tests = results.variants
    np.testing.assert_allclose((tests["beta"] - beta) / se, 0, atol=1e-5)
    np.testing.assert_allclose(tests["se"], se, rtol=1e-4)
    np.testing.assert_allclose([two_sided_z(p) ** 2 for p in tests["p"]], chi2, atol=1e-6)
    joint = "with(cox(others, X[, picks + 1]), cbind(coefficients, sqrt(diag(var))))"
    expected = in_r(toy, joint, picks=results.selected["index"], **others)[4:]
    np.testing.assert_allclose(results.selected[["refit_beta", "refit_se"]], expected, rtol=1e-6)


def knots_of(results, toy):
    beta = np.zeros((toy.p, len(results.path)))
    beta[results.coefficients["index"], results.coefficients["knot"]] = results.coefficients["beta"]
    return beta


def test_knots_equal_glmnet(tmp_path):
    toy = cohort(tmp_path, 300, 40, False, 0.1)
    results = toy.run(theta=0, n_snps=20)
    # glmnet rescales the penalty factors to a mean of 1, which the lambdas must undo.
    call = "{library(glmnet); glmnet.control(fdev=0); factors <- c(0, rep(1, ncol(X))); "
    call += 'glmnet(cbind(age, X), S, "cox", lambda=lambda * mean(factors), penalty.factor=factors, thresh=1e-16)$beta}'
    expected = in_r(toy, call, **{"lambda": results.path["lambda"]})[1:]
    np.testing.assert_allclose(knots_of(results, toy), expected, atol=1e-6)


def test_knots_with_delayed_entry_are_optimal_by_glmnets_gradient(tmp_path):
    """Its own fit of such times settles only to about 1e-4."""
    toy = cohort(tmp_path, 300, 40, True, 0.1)
    results = toy.run(theta=0, n_snps=20)
    beta, lambdas = knots_of(results, toy), results.path["lambda"].to_numpy()
    fit = 'coxph(S ~ age + offset(o), ties="breslow", eps=1e-11)$linear.predictors'
    residuals = in_r(toy, f"apply(X %*% beta, 2, function(o) glmnet::coxgrad({fit}, S))", beta=beta)
    pulls = standardised(toy.counts).T @ residuals / lambdas
    np.testing.assert_allclose(pulls[beta != 0], np.sign(beta[beta != 0]), atol=1e-7)
    np.testing.assert_allclose(np.abs(pulls).max(axis=0), 1, atol=1e-7)


@both_entries
def test_a_scores_concordance_and_its_gain_equal_rs(tmp_path, is_delayed):
    toy = cohort(tmp_path, is_delayed=is_delayed)
    toy.cli(n_snps=3)
    invoke("predict", toy.out, bed=toy.bed, out=tmp_path / "scores", no_plots=True, **toy.defaults)
    ours = json.loads((tmp_path / "scores/prediction.json").read_text())["quality"]
    score = pd.read_table(tmp_path / "scores/scores.tsv")["score"].round(10)
    call = "{a <- cox(); b <- cox(score); both <- concordance(a, b); own <- concordance(S ~ score, reverse=TRUE); "
    call += "c(coef(own), coef(both), sqrt(c(-1, 1) %*% vcov(both) %*% c(-1, 1)))}"
    alone, before, after, se = in_r(toy, call, score=score)
    found = [ours["value"], ours["covariates_concordance"], *ours["incremental_concordance"].values()]
    np.testing.assert_allclose(
        found, [alone, before, *(after - before + se * np.array([0, -1.959964, 1.959964]))], atol=1e-6
    )


def test_dask_workers_and_components_serve_a_time_to_an_event(tmp_path):
    files = {"bed": "study", "genes": "genes.bed", "pheno": "times.tsv", "covar": "covariates.tsv"}
    invoke("simulate", trait="time-to-event", samples=1000, variants=3000, spacing_kb=100, causal_genes=3, out=tmp_path)
    options = {flag: tmp_path / name for flag, name in files.items()} | {"pheno_name": "time", "event_name": "event"}
    here, spread = (
        replasso_gwas.run(**options, pcs=2, cv=2, max_snps=10, **flags)
        for flags in ({}, {"cluster": "local", "workers": 2})
    )
    assert_same_path(here, spread)
    assert len(here.signals) > 0
    for name in ("variants", "signals", "kaplan_meier"):
        pd.testing.assert_frame_equal(getattr(here, name), getattr(spread, name))
