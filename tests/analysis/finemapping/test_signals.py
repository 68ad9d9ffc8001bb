"""Signals of whole studies, all simulated."""

import tracemalloc

import numpy as np
import pandas as pd
import pgenlib
import pytest
import statsmodels.api as sm
from scipy import special, stats

from replasso_gwas import find_signals, load_results, replasso_path
from replasso_gwas.analysis.association.inflation import plausible_inflation
from replasso_gwas.analysis.finemapping import missing_calls
from replasso_gwas.analysis.windows import merged_windows
from replasso_gwas.genotypes.views import window
from tests import forked
from tests.analysis.traits import cases, run
from tests.helpers import Toy, imputed, standardised

TABLES = ("signals", "credible_sets", "loci", "locus_variants")


@pytest.fixture
def study(tmp_path):
    return Toy(tmp_path, n=2000, p=120)


def three_signals(study, family):
    rng = np.random.default_rng(0)
    eta = standardised(study.counts)[:, [12, 38, 85]] @ [0.7, -0.5, 0.45] + study.age / 50
    return cases(rng, eta, 0.4) if family == "logistic" else eta / 2 + rng.normal(size=study.n)


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_leads_effects_and_tables(study, family, monkeypatch):
    monkeypatch.setattr(missing_calls, "_LOST_CHI2", np.inf)
    y = three_signals(study, family)
    results = run(study, y, covar=study.table("age.txt", age=study.age), n_snps=6)
    signals, selected, genotypes = results.signals, results.selected, imputed(study.counts)
    assert (signals["index"][0], sorted(signals["index"])) == (12, [12, 38, 85])
    assert signals.sort_values("index")["locus"].tolist() == [1, 1, 2]
    columns = np.column_stack([genotypes[:, signals["index"]], np.ones(study.n), study.age])
    fit = sm.Logit(y, columns).fit(disp=0, tol=1e-12) if family == "logistic" else sm.OLS(y, columns).fit()
    np.testing.assert_allclose(signals[["beta", "se"]].T, [fit.params[:3], fit.bse[:3]], rtol=1e-6)
    between = signals.set_index("index").loc[38]
    assert (pd.isna(between["gene"]), between["nearest_gene"], between["gene_distance"]) == (True, "G3", 1000)
    assert signals[["top_gene", "top_gene_probability"]].iloc[0].tolist() == ["G1", 1]

    r2 = np.corrcoef(genotypes.T) ** 2
    picks, closest = selected["index"].to_numpy(), r2[np.ix_(selected["index"], signals["index"])]
    assert (
        selected["signal"].fillna(0).tolist()
        == np.where(closest.max(axis=1) >= 0.5, closest.argmax(axis=1) + 1, 0).tolist()
    )
    np.testing.assert_allclose(selected["r2_earlier"][1:], [r2[picks[k], picks[:k]].max() for k in range(1, 6)])
    np.testing.assert_array_equal(
        selected[["beta_marginal", "se_marginal"]], results.variants.loc[picks, ["beta", "se"]]
    )
    assert results.variants["n_called"].tolist() == (~np.isnan(study.counts)).sum(axis=0).tolist()
    near = results.locus_variants
    np.testing.assert_allclose(near["r2"], r2[near["index"], signals["index"][near["signal"] - 1]], atol=1e-10)


def test_probabilities_are_those_of_dense_scores_given_the_covariates_and_the_other_locus(study):
    rng = np.random.default_rng(1)
    study.counts[300:, 21:24] = study.counts[300:, [20]]
    ancestry = imputed(study.counts)[:, 21] + rng.normal(size=study.n)
    X = standardised(study.counts)
    y = X[:, [20, 90]] @ [0.2, 0.5] + ancestry + rng.normal(size=study.n)
    results = run(study, y, covar=study.table("pc.txt", pc=ancestry))
    Z = np.column_stack([np.ones(study.n), ancestry, X[:, 90]])
    left = X[:, :60] - Z @ np.linalg.lstsq(Z, X[:, :60])[0]
    left /= np.linalg.norm(left, axis=0)
    sigma = np.sqrt(sm.OLS(y, np.column_stack([Z, X[:, 20]])).fit().scale)
    expected = find_signals(left.T @ y / sigma, left.T @ left).pip
    assert expected[20] > 0.5
    np.testing.assert_allclose(results.locus_variants["pip"][:60], expected, atol=0.05)


def test_threads_workers_storage_and_the_seed(study, monkeypatch):
    y = three_signals(study, "logistic")
    first = run(study, y, threads=1)
    for options in ({"threads": 3}, {"cluster": "local", "workers": 1}):
        with forked.dask_workers():
            again = run(study, y, **options)
        for name in TABLES:
            pd.testing.assert_frame_equal(getattr(again, name), getattr(first, name), check_exact=True)
    assert not run(study, y, seed=1).locus_variants.equals(first.locus_variants)
    # Blocks of a few variants, none of which stays in memory.
    monkeypatch.setattr(window, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(window.WindowGenotypes, "__init__", no_room(window.WindowGenotypes.__init__))
    pd.testing.assert_frame_equal(run(study, y).locus_variants, first.locus_variants, atol=1e-6)


def no_room(init):
    return lambda self, matrix, room: init(self, matrix, 0)


def test_dosages_give_the_signals_of_hard_calls(study):
    y = three_signals(study, "logistic")
    with pgenlib.PgenWriter(bytes(study.folder / "study.pgen"), study.n, study.p, False, dosage_present=True) as writer:
        writer.append_dosages_batch(np.ascontiguousarray(np.nan_to_num(study.counts.T, nan=-9)))
    dosages, calls = (
        study.run(bed=None, pgen=study.folder / "study.pgen", pheno=study.table("y.txt", y=y)),
        run(study, y),
    )
    pd.testing.assert_frame_equal(dosages.signals.drop(columns="pip"), calls.signals.drop(columns="pip"), atol=0.03)


def test_no_signals_changes_nothing_else(study):
    y = three_signals(study, "linear")
    without, usual = run(study, y, no_signals=True), run(study, y)
    assert [getattr(without, name) for name in TABLES] == [None] * 4
    pd.testing.assert_frame_equal(without.selected.drop(columns="signal"), usual.selected.drop(columns="signal"))
    pd.testing.assert_frame_equal(without.path, usual.path)


@pytest.mark.parametrize("share", [0.4, 1 / 51])
@pytest.mark.parametrize("seed", range(3))
def test_an_odds_ratio_of_60_breeds_no_neighbours(tmp_path, share, seed):
    toy, rng = Toy(tmp_path, n=10_000, p=40, missing=0), np.random.default_rng(seed)
    toy.counts[:, 20] = rng.binomial(2, 0.15 if share > 0.1 else 0.04, toy.n)
    for neighbour, kept in zip((16, 17, 18, 19, 21, 22), (0.5, 0.8, 0.9, 0.97, 0.985, 0.7), strict=True):
        toy.counts[:, neighbour] = np.where(
            rng.random(toy.n) < kept, toy.counts[:, 20], rng.permutation(toy.counts[:, 20])
        )
    toy.bim["chrom"] = "1"
    signals = run(toy, cases(rng, np.log(60) * toy.counts[:, 20], share)).signals
    assert signals["index"].tolist() == [20]
    assert abs(signals["beta"][0] - np.log(60)) < 3 * signals["se"][0]


def test_a_large_effect_is_placed_by_the_likelihood_and_not_its_quadratic_form(tmp_path):
    toy, rng = Toy(tmp_path, n=10_000, p=20, missing=0), np.random.default_rng(0)
    toy.counts[:, 5] = rng.binomial(1, 0.05, toy.n)
    y = cases(rng, np.log(60) * toy.counts[:, 5], 1 / 51)
    # The neighbour has one more carrier among the cases, and 16 among the controls.
    toy.counts[:, 6] = toy.counts[:, 5]
    for status, count in ((1, 1), (0, 16)):
        toy.counts[np.flatnonzero((y == status) & (toy.counts[:, 5] == 0))[:count], 6] = 1
    likelihoods = [sm.Logit(y, sm.add_constant(toy.counts[:, j])).fit(disp=0).llf for j in (5, 6)]
    members = run(toy, y, max_signals=1).locus_variants.set_index("index")["pip"]
    np.testing.assert_allclose(members[[5, 6]], special.softmax(likelihoods), atol=0.03)


def test_a_lead_that_separates_is_a_signal_with_an_infinite_effect(study):
    study.counts[:, 7] = 0
    study.counts[np.flatnonzero(study.status)[:70], 7] = 1
    signals = run(study, study.status).signals.set_index("index")
    assert (signals.loc[7, "probability"], signals.loc[7, "beta"], signals.loc[7, "doubt"]) == (1, np.inf, "separated")
    assert np.isfinite(signals["beta"].drop(7)).all()
    assert (
        "0 (separated)" in study.cli(bed=study.folder / "edited", pheno=study.table("y.txt", y=1 - study.status)).stdout
    )
    assert load_results(study.out).signals["beta"][0] == -np.inf


def test_an_induced_association_in_another_window_is_no_signal_and_a_masked_one_is(study):
    rng = np.random.default_rng(0)
    study.counts[200:, 100] = study.counts[200:, 10]
    X = standardised(study.counts)
    results = run(study, X[:, 10] + rng.normal(size=study.n))
    assert results.variants["p"][100] < 1e-50
    assert (results.signals["index"].tolist(), len(results.loci)) == ([10], 1)

    results = run(
        study, 2 * X[:, 10] + 0.2 * X[:, 80] + rng.normal(size=study.n), n_snps=20, exclude=study.write("x", "rs100")
    )
    assert results.variants["p"][80] > 1e-7
    assert results.signals["index"].tolist() == [10, 80]


def test_a_full_locus_is_named(study):
    results = run(study, three_signals(study, "linear"), max_signals=2)
    assert results.loci["doubt"].fillna("").tolist() == ["max_signals", ""]
    assert results.signals["doubt"].notna().tolist() == (results.signals["locus"] == 1).tolist()
    assert any("locus 1 (1:1000-60000)" in text and "--max-signals" in text for text in results.summary["warnings"])


def test_windows_merge_where_they_overlap():
    places = np.array([50, 0, 10, 19, 30, 41, 61, 2**42 + 50])
    assert [window.tolist() for window in merged_windows(places, np.array([1, 3, 0]), 10)] == [[1, 2, 3], [0, 5]]


def test_a_hundred_loci(tmp_path):
    toy, rng = Toy(tmp_path, n=8000, p=500, missing=0), np.random.default_rng(0)
    toy.bim["pos"] += 3_000_000 * (np.arange(toy.p) // 5)
    causal = np.arange(2, toy.p, 5)
    y = standardised(toy.counts)[:, causal].sum(axis=1) + rng.normal(size=toy.n)
    assert set(causal) <= set(run(toy, y, n_snps=120, loci=0).signals["index"])


def test_a_wide_locus_needs_no_square_matrix(tmp_path):
    toy = Toy(tmp_path, n=300, p=12_000, missing=0)
    toy.bim["chrom"] = "1"
    y = standardised(toy.counts)[:, [500, 11_000]] @ [1, -1] + np.random.default_rng(0).normal(size=toy.n)
    options = {"bed": toy.write_fileset("wide"), "pheno": toy.table("y.txt", y=y), "locus_kb": 10_000, "threads": 1}
    tracemalloc.start()
    results, peak = toy.run(**options), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (results.loci["n_variants"].tolist(), sorted(results.signals["index"])) == ([12_000], [500, 11_000])
    assert peak < 12_000**2


def test_with_few_cases_the_threshold_is_the_exact_tests(tmp_path):
    toy = Toy(tmp_path, n=4200, p=10, missing=0)
    y = (np.arange(toy.n) < 200) * 1
    toy.counts[:, 3] = np.isin(np.arange(toy.n), [*range(19), *range(1000, 1080)])
    tail = stats.hypergeom(toy.n, 99, 200)
    exact = 2 * tail.sf(19) + tail.pmf(19)
    assert [len(run(toy, y, p_enter=exact * factor).loci) for factor in (0.7, 1.4)] == [0, 1]


def test_a_peak_that_the_covariates_hide_is_a_signal_and_scale_adjusted_picks_it(study):
    rng = np.random.default_rng(0)
    X = standardised(study.counts)
    ancestry = X[:, 30] + 0.5 * rng.normal(size=study.n)
    y, covar = 0.4 * X[:, 30] + rng.normal(size=study.n), study.table("pc.txt", pc=ancestry)
    usual = run(study, y, covar=covar, p_enter=5e-8)
    assert (len(usual.selected), usual.signals["index"].tolist()) == (0, [30])
    for results in (usual, run(study, y, covar=covar, p_enter=5e-8, no_signals=True)):
        assert any("'rs30'" in text and "--scale adjusted" in text for text in results.summary["warnings"])
    adjusted = run(study, y, covar=covar, p_enter=5e-8, scale="adjusted")
    assert (adjusted.selected["index"].tolist(), adjusted.summary["warnings"]) == ([30], [])


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_scale_adjusted_is_the_dense_path_of_rescaled_columns(tmp_path, family):
    toy = Toy(tmp_path, n=300, p=900)
    y, G = toy.status if family == "logistic" else toy.level, imputed(toy.counts)
    Z = np.column_stack([np.ones(toy.n), G[:, :40].sum(axis=1), G[:, 5] + toy.age / 30])
    null = sm.GLM(y, Z, sm.families.Binomial() if family == "logistic" else None).fit(tol=1e-13)
    weights = null.mu * (1 - null.mu) if family == "logistic" else np.ones(toy.n)
    spread = np.sqrt(weights @ (G - Z @ np.linalg.solve(Z.T * weights @ Z, Z.T * weights @ G)) ** 2 / weights.sum())
    options = {"covar": toy.table("z.txt", a=Z[:, 1], b=Z[:, 2]), "scale": "adjusted", "theta": 0}
    results = run(toy, y, n_snps=30, **options)
    dense = replasso_path(G / spread, y, family=family, covariates=Z[:, 1:], max_active=30)
    np.testing.assert_allclose(results.path["lambda"], dense.lambdas, rtol=1e-7)
    np.testing.assert_allclose(
        results.selected["beta"], (dense.coefs[-1] / spread)[results.selected["index"]], atol=1e-7
    )
    assert np.isfinite(run(toy, y, cv=2, no_signals=True, **options).cv["deviance"]).all()


def test_inflation_draws_a_warning_unless_it_is_one_region(tmp_path):
    toy, rng = Toy(tmp_path, n=400, p=600), np.random.default_rng(0)
    group = np.arange(toy.n) % 2
    toy.counts = rng.binomial(2, rng.uniform(0.2, 0.5, (2, toy.p))[group]).astype(float)
    y = group + rng.normal(size=toy.n)

    def warned(**options):
        return any("relatedness" in text for text in run(toy, y, **options).summary["warnings"])

    assert not warned()
    toy.bim["pos"], positions = 0, toy.bim["pos"].copy()
    assert warned(genes=toy.write("listed.txt", "".join(f"rs{j} G{j // 9}\n" for j in range(500))))
    toy.bim["pos"] = positions
    toy.bim["pos"] *= 200
    toy.genes = toy.write("all.bed", "1\t0\t60000000\tA\n2\t0\t120000000\tB\n")
    assert warned()
    assert not warned(covar=toy.table("group.txt", group=group))


def test_a_large_samples_polygenicity_is_no_inflation():
    genome = np.arange(30_000) * 100_000
    # Height has about 2 in 450,000 people. 1.3 is too much for 2,000, or for 1,000 cases with any number of controls.
    assert plausible_inflation(genome, 0, 450_000, None) > 3
    assert max(plausible_inflation(genome, 0, 2000, None), plausible_inflation(genome, 0, 450_000, 1000)) < 1.3


def test_an_empty_table_of_signals_is_written_and_read_back(toy):
    noise = toy.table("noise.txt", y=np.random.default_rng(0).normal(size=toy.n))
    assert toy.cli(pheno=noise).stdout.startswith("y: no signal.")
    assert [len(getattr(load_results(toy.out), name)) for name in TABLES] == [0] * 4
    page = (toy.out / "report.html").read_text()
    assert page.index("No signal was found") < page.index("were selected")


@pytest.mark.parametrize("second", [20, 40])
@pytest.mark.parametrize("rule", ["sum", "carrier", "homozygous"])
def test_leads_that_separate_only_together_are_both_kept(tmp_path, second, rule):
    toy = Toy(tmp_path, n=3000, missing=0)
    if rule == "carrier":
        toy.counts[:, [5, second]] = np.random.default_rng(0).random((toy.n, 2)) < 0.04
    both = toy.counts[:, [5, second]]
    y = {"sum": both.sum(axis=1) >= 2, "carrier": both.any(axis=1), "homozygous": (both == 2).any(axis=1)}[rule]
    signals = run(toy, y * 1, p_enter=5e-8).signals
    assert sorted(signals["index"]) == [5, second]
    assert signals["doubt"].str.contains("separated").all()


def test_a_distant_copy_joins_the_set_or_on_another_chromosome_is_a_doubt(study):
    y = standardised(study.counts)[:, 5] + np.random.default_rng(0).normal(size=study.n)
    study.counts[:, 45] = study.counts[:, 5]
    results = run(study, y, locus_kb=2, p_enter=5e-8)
    assert (sorted(results.credible_sets["index"]), results.summary["warnings"]) == ([5, 45], [])
    study.counts[:, 100] = study.counts[:, 5]
    assert run(study, y, p_enter=5e-8).signals["doubt"].tolist() == ["rival"]
    assert run(study, y, p_enter=5e-8, no_signals=True).summary["warnings"] == []


def test_a_lenient_threshold_cannot_fit_more_leads_than_the_samples_support(tmp_path):
    toy = Toy(tmp_path, n=60, p=1000, missing=0)
    toy.bim["pos"] *= 1100
    results = run(
        toy, np.random.default_rng(0).normal(size=toy.n), p_enter=0.05, genes=toy.write("g.bed", "1\t0\t500000000\tA\n")
    )
    assert len(results.loci) <= 5
    assert any("only 5 leads" in text for text in results.summary["warnings"])


def test_a_variant_that_a_table_does_not_list_is_near_a_gene_and_not_in_it(study):
    y = study.table("y.txt", y=standardised(study.counts)[:, 7] + np.random.default_rng(0).normal(size=study.n))
    listed = study.write("listed.txt", "".join(f"rs{j} G{j // 10}\n" for j in range(0, study.p, 2)))
    assert "near G0" in study.cli(genes=listed, pheno=y).stdout
