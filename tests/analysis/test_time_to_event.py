"""Runs on a simulated time to an event, against statsmodels and the optimality conditions."""

import json

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import replasso_gwas
from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.analysis.selection import choice
from tests.analysis.times import CAUSAL, cohort, log_likelihood, pairs_in_order, risk_sets, write_times
from tests.helpers import assert_refused, assert_same_path, imputed, invoke, standardised


@pytest.fixture
def timed(tmp_path):
    return cohort(tmp_path)


def fitted(toy, X):
    # statsmodels takes a sample to be at risk at its very entry.
    fit = PHReg(toy.exit, np.column_stack([toy.age, X]), toy.event, toy.entry + 1e-6, ties="breslow").fit(tol=1e-12)
    return fit.params[1:], fit.bse[1:], fit.llf


def gradients(toy, X, beta):
    """Of the mean loss at some coefficients, with age fitted beside them."""
    offset = X @ beta
    age = PHReg(toy.exit, toy.age[:, None] * 1.0, toy.event, toy.entry + 1e-6, offset=offset).fit(tol=1e-12).params
    shares = risk_sets(toy.entry, toy.exit, toy.event) * np.exp(offset + age * toy.age)
    return (toy.event - (shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)) @ X / toy.n


@pytest.mark.parametrize("is_delayed", [False, True])
def test_tests_refits_and_signals_are_cox_regressions(tmp_path, is_delayed):
    toy = cohort(tmp_path, is_delayed=is_delayed, missing=0)
    results, null = toy.run(n_snps=4), fitted(toy, toy.counts[:, :0])[2]
    for j in (0, *CAUSAL):
        (beta,), (se,), likelihood = fitted(toy, toy.counts[:, [j]])
        row = results.variants.iloc[j]
        np.testing.assert_allclose(row[["beta", "se"]].tolist(), [beta, se], rtol=3e-5)
        chi2 = two_sided_z(row["p"]) ** 2
        assert chi2 == pytest.approx(2 * (likelihood - null), abs=1e-6)
    assert sorted(results.signals["index"]) == CAUSAL
    for table, columns in ((results.selected, ["refit_beta", "refit_se"]), (results.signals, ["beta", "se"])):
        np.testing.assert_allclose(table[columns].T, fitted(toy, toy.counts[:, table["index"]])[:2], rtol=1e-6)
    summary = results.summary
    assert (summary["family"], summary["n_events"], summary["warnings"]) == ("cox", toy.event.sum(), [])
    assert summary["person_time"] == pytest.approx((toy.exit - toy.entry).sum())


@pytest.mark.parametrize(("most_exact", "tolerance"), [(1000, 1e-7), (3, 0.01)])
def test_the_model_is_optimal_on_the_exact_path_and_on_the_grid(timed, monkeypatch, most_exact, tolerance):
    for name in ("MOST_EXACT", "EXACT_BEFORE_GRID"):
        monkeypatch.setattr(choice, name, most_exact)
    results, X = timed.run(n_snps=15, no_signals=True), standardised(timed.counts)
    assert bool(results.summary.get("n_grid_steps")) == (most_exact == 3)
    lam, picks = results.summary["lambda"], results.selected
    pulls = gradients(timed, X, np.bincount(picks["index"], picks["beta_std"], timed.p))[picks["index"]] / lam
    weights = results.coefficients.drop_duplicates("index", keep="last").set_index("index")["weight"][picks["index"]]
    assert weights.max() > 1
    np.testing.assert_allclose(
        pulls, np.sign(picks["beta"]) * weights.to_numpy(), rtol=0, atol=tolerance * weights.max()
    )


def test_a_fold_is_judged_by_the_likelihood_of_all_less_that_of_its_training_samples(tmp_path):
    toy = cohort(tmp_path, missing=0)
    results = toy.run(cv=2, theta=0, max_snps=12, covar=None, no_signals=True, stability=2)
    folds, row, times = results.cv_folds["fold"].to_numpy(), results.cv.iloc[8], (toy.entry, toy.exit, toy.event)
    assert np.ptp(np.bincount(folds, toy.event)[1:]) <= 1
    loss, ordered = 0.0, []
    for fold in (1, 2):
        train = folds != fold
        kept = toy.write("keep.txt", [(f, i) for f, i, used in zip(toy.fids, toy.iids, train, strict=True) if used])
        picks = toy.run(lambda_=row["lambda"], theta=0, covar=None, no_signals=True, keep=kept).selected
        eta = toy.counts[:, picks["index"]] @ picks["beta"].to_numpy()
        for sign, some in ((1, slice(None)), (-1, train)):
            ties = np.unique(toy.exit[some][toy.event[some] == 1], return_counts=True)[1]
            loss -= 2 * sign * (log_likelihood(*(values[some] for values in times), eta[some]) + ties @ np.log(ties))
        ordered.append(pairs_in_order(*(values[~train] for values in times), eta[~train]))
    np.testing.assert_allclose(row[["deviance", "concordance"]].tolist(), [loss / toy.n, np.mean(ordered)], rtol=1e-6)
    assert results.selected["stability"][0] == 1


def test_the_outputs_speak_of_hazards_and_events(tmp_path):
    toy = cohort(tmp_path, is_delayed=False)
    assert f"600 ({toy.event.sum()} events" in toy.cli(dry_run=True).stdout
    shown = toy.cli(no_plots=None, n_snps=2).stdout
    results, report = replasso_gwas.load_results(toy.out), (toy.out / "report.html").read_text()
    assert f"{np.exp(results.signals['beta'][0]):#.3g} (" in shown.partition("hazard ratio (95% CI)")[2]
    for clue in (
        f"{toy.event.sum()} events in a person-time of",
        "Cox proportional hazards",
        "Breslow",
        "Kaplan-Meier",
    ):
        assert clue in report
    assert "dds ratio" not in report
    assert (toy.out / "kaplan_meier.png").exists()
    pd.testing.assert_frame_equal(results.kaplan_meier, toy.run(n_snps=2).kaplan_meier)
    curve = results.kaplan_meier.query("signal == 1 and n_alleles == 1")
    own = toy.counts[:, results.signals["index"][0]] == 1
    expected = SurvfuncRight(toy.exit[own], toy.event[own])
    found = curve.set_index("time").loc[expected.surv_times]
    np.testing.assert_allclose(found[["survival", "n_at_risk"]].T, [expected.surv_prob, expected.n_risk])


def test_a_score_is_judged_by_concordance_and_its_hazard_ratio(timed):
    timed.cli(n_snps=3, no_signals=True)
    result = invoke("predict", timed.out, bed=timed.bed, out=timed.folder / "scores", **timed.defaults)
    quality = json.loads((timed.folder / "scores/prediction.json").read_text())["quality"]
    score, times = (
        pd.read_table(timed.folder / "scores/scores.tsv")["score"].to_numpy(),
        (timed.entry, timed.exit, timed.event),
    )
    assert quality["value"] == pytest.approx(pairs_in_order(*times, score.round(10)))
    (beta,), (se,), _ = fitted(timed, (score / score.std(ddof=1))[:, None])
    np.testing.assert_allclose(
        list(quality["effect_per_sd"].values()), beta + se * np.array([0, -1.959964, 1.959964]), rtol=1e-6
    )
    assert 0 < quality["incremental_concordance"]["low"] < quality["incremental_concordance"]["high"]
    assert "Harrell's C" in result.stdout
    assert f"hazard ratio for one SD beside the covariates is {np.exp(beta):.4g}" in result.stdout
    top = score > np.quantile(score, 0.9)
    rates = pd.read_table(timed.folder / "scores/deciles.tsv")
    assert rates["mean_trait"].iloc[-1] == pytest.approx(
        timed.event[top].sum() / (timed.exit - timed.entry)[top].sum(), rel=0.3
    )


def test_a_variant_to_condition_on_is_a_covariate(timed):
    results = timed.run(condition="rs4", n_snps=1)
    assert results.selected["index"].tolist() == [27]
    assert results.variants.set_index("index")["beta"][27] == pytest.approx(
        fitted(timed, imputed(timed.counts)[:, CAUSAL])[0][1], rel=0.02
    )


def test_several_traits_pair_up_in_order(timed):
    other = {"early": np.minimum(timed.exit, timed.entry + 5), "ill": timed.event * (timed.exit <= timed.entry + 5)}
    write_times(timed, **other)
    options = {"n_snps": 3, "no_signals": True}
    assert timed.cli(pheno_name="early,exit", event_name="ill,died", **options).exit_code == 0
    for time, event in (("early", "ill"), ("exit", "died")):
        alone = timed.run(pheno_name=time, event_name=event, **options)
        assert_same_path(replasso_gwas.load_results(timed.out / time), alone)
    assert_refused(timed.cli(pheno_name="early,exit", force=True), "2 columns of times", "--event-name 1")


def test_other_times_are_not_resumed(timed):
    timed.cli(n_snps=1, no_signals=True)
    write_times(timed, exit=timed.exit + (np.arange(timed.n) == 7))
    assert_refused(timed.cli(n_snps=1, no_signals=True, resume=True), "the phenotype changed")


def test_a_variant_with_no_event_among_its_carriers_has_a_test_but_no_effect(tmp_path):
    toy = cohort(tmp_path, missing=0)
    toy.counts[:, 15] = (toy.event == 0) & (np.arange(toy.n) % 3 == 0)
    results = toy.run(bed=toy.write_fileset("edited"), n_snps=3)
    assert np.isnan(results.variants["beta"][15])
    assert results.variants["p"][15] < 1e-15
    assert results.signals.set_index("index")["beta"][15] == -np.inf
    assert any("no events among their carriers" in warning for warning in results.summary["warnings"])


def test_simulate_writes_a_trait_whose_causal_variants_are_found(tmp_path):
    design = {"samples": 1500, "variants": 300, "causal_genes": 1, "chromosomes": 1, "case_fraction": 0.3}
    invoke("simulate", trait="time-to-event", out=tmp_path, **design)
    files = {"bed": "study", "genes": "genes.bed", "pheno": "times.tsv", "covar": "covariates.tsv"}
    results = replasso_gwas.run(
        **{flag: tmp_path / name for flag, name in files.items()}, pheno_name="time", event_name="event"
    )
    truth = pd.read_table(tmp_path / "truth.tsv").iloc[0]
    assert results.summary["n_events"] == 450
    assert truth["index"] in results.credible_sets["index"].tolist()
    assert (
        abs(results.variants.set_index("index")["beta"][truth["index"]] - truth["beta"]) < 3 * results.signals["se"][0]
    )
