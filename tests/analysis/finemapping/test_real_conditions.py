"""Signals of simulated studies with missing calls, runs of loci, skewed traits and X."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from replasso_gwas import Posterior, Signal, load_results
from replasso_gwas.analysis import outline
from replasso_gwas.analysis.finemapping import conditional, missing_calls, tables
from replasso_gwas.analysis.finemapping.loci import Locus
from replasso_gwas.runtime import shelf
from replasso_gwas.study.people import study as assembling
from tests.analysis.traits import cases, run
from tests.helpers import Toy, assert_same_path, draw_genotypes, standardised
from tests.inputs.plink.files import edit, write_pgen


@pytest.fixture
def gapped(tmp_path):
    """rs10 is causal and lacks 6% of its calls. rs11 is a close proxy, and rs12 a copy in all who lack rs10."""
    toy, rng = Toy(tmp_path, n=4000, p=40, missing=0), np.random.default_rng(0)
    toy.counts[300:, 11], toy.counts[:3000, 12] = toy.counts[300:, 10], toy.counts[:3000, 10]
    toy.whole = toy.counts.copy()
    toy.y = toy.counts[:, 10] + rng.normal(size=toy.n)
    toy.counts[rng.choice(np.arange(300, 3000), 240, replace=False), 10] = np.nan
    return toy


@pytest.mark.parametrize("is_dosages", [False, True])
def test_missing_calls_do_not_split_a_signal(gapped, monkeypatch, is_dosages):
    options = write_pgen(gapped, gapped.counts, dosage_present=True) if is_dosages else {}

    def analyse():
        return gapped.run(
            **{"bed": gapped.write_fileset("study"), "pheno": gapped.table("y.txt", y=gapped.y)} | options
        )

    filled, whole = analyse(), sm.OLS(gapped.y, sm.add_constant(gapped.whole[:, 10])).fit()
    assert filled.signals["index"].tolist() == [10]
    np.testing.assert_allclose(filled.signals[["beta", "se"]].iloc[0], [whole.params[1], whole.bse[1]], rtol=0.01)
    monkeypatch.setattr(missing_calls, "_LOST_CHI2", np.inf)
    by_the_mean = analyse()
    assert len(by_the_mean.signals) > 1
    for name in ("variants", "path", "coefficients"):
        pd.testing.assert_frame_equal(getattr(filled, name), getattr(by_the_mean, name), check_exact=True)


def test_a_causal_variant_that_another_masks_is_filled_too(gapped):
    gapped.counts[:2000, 20] = gapped.whole[:2000, 10]
    X = standardised(np.column_stack([gapped.whole[:, 10], gapped.counts[:, 20]]))
    noise = sm.OLS(gapped.y, sm.add_constant(X)).fit().resid
    results = run(gapped, X @ [1, -1 / np.corrcoef(X.T)[0, 1]] + noise)
    assert results.variants["p"][10] > 0.4
    assert sorted(results.signals["index"]) == [10, 20]


def test_next_to_no_missing_calls_are_not_filled(gapped, monkeypatch):
    gapped.counts = gapped.whole
    gapped.counts[0] = np.nan
    monkeypatch.delattr(missing_calls, "fill_from_ld")
    assert len(run(gapped, gapped.y - 0.7 * np.nan_to_num(gapped.counts[:, 10])).signals) == 1


def test_a_conditioned_variants_gaps_leave_no_signal_at_its_proxy(gapped):
    results = run(gapped, gapped.y, condition="rs10", p_enter=5e-8)
    assert (len(results.signals), len(results.peaks), results.summary["warnings"]) == (0, 0, [])


@pytest.mark.parametrize("is_finished", [False, True])
def test_a_run_that_gave_conditions_their_mean_is_finished_so(gapped, monkeypatch, is_finished):
    options = {"condition": "rs10", "out": gapped.out, "no_plots": True}
    with monkeypatch.context() as patch:
        patch.setattr(assembling, "fill_from_ld", lambda *arguments: {})
        expected = run(gapped, gapped.y, **options | {"out": gapped.out if is_finished else None})
        if not is_finished:
            patch.delattr(outline, "measure_linkage")
            with pytest.raises(NameError):
                run(gapped, gapped.y, **options)
    assert_same_path(resumed := run(gapped, gapped.y, resume=True, **options), expected)
    assert is_finished or "is finished that way" in resumed.summary["warnings"][0]
    afresh = run(gapped, gapped.y, force=True, **options)
    assert afresh.variants["neg_log10_p"].max() < expected.variants["neg_log10_p"].max() / 2


@pytest.fixture
def crowded(tmp_path):
    """Thirty causal variants on one chromosome, 700 kb apart."""
    toy, rng = Toy(tmp_path, n=5000, p=300, missing=0), np.random.default_rng(0)
    toy.counts = np.hstack([draw_genotypes(rng, toy.n, 10, missing=0.01, linkage=0.97) for _ in range(30)])
    toy.bim["chrom"], toy.bim["pos"] = "1", 70_000 * np.arange(1, toy.p + 1)
    toy.causal, toy.genes = np.arange(5, toy.p, 10), toy.write("genes.bed", "1\t0\t9000000\tA\n")
    toy.y = standardised(toy.counts)[:, toy.causal] @ rng.uniform(0.2, 0.4, 30) + rng.normal(size=toy.n)
    return toy


@pytest.mark.parametrize("shrink", [1, 50])
def test_a_run_of_peaks_is_cut_between_its_blocks_of_ld(crowded, shrink):
    crowded.bim["pos"] //= shrink
    results = run(crowded, crowded.y)
    assert set(crowded.causal) <= set(results.credible_sets["index"])
    assert ((results.signals["probability"] > 0.99).sum(), results.loci["doubt"].count()) == (30, 0)
    assert shrink == 1 or results.loci["expected_signals"].sum() < 33
    near = results.locus_variants
    assert near["index"].is_unique
    assert (near.groupby(near["index"] // 10)["locus"].nunique() == 1).all()


def test_signals_depend_on_neither_the_picks_nor_the_order_of_the_file(crowded):
    def answer(**options):
        results = run(crowded, crowded.y, **options)
        return [table.drop(columns="index") for table in (results.signals, results.credible_sets, results.peaks)]

    first, more_picks = answer(n_snps=1), answer(n_snps=80)
    order = np.random.default_rng(1).permutation(crowded.p)
    crowded.counts, crowded.bim = crowded.counts[:, order], crowded.bim.iloc[order]
    for others in (more_picks, answer(n_snps=1)):
        for table, other in zip(first, others, strict=True):
            pd.testing.assert_frame_equal(table, other, rtol=1e-6, atol=1e-8)


def test_a_piece_whose_peak_was_induced_is_still_searched_for_weak_signals(tmp_path):
    toy, rng = Toy(tmp_path, n=6000, p=60, missing=0), np.random.default_rng(0)
    toy.bim["chrom"], toy.bim["pos"] = "1", 30_000 * np.arange(1, toy.p + 1)
    toy.genes = toy.write("genes.bed", "1\t0\t900000\tA\n")
    toy.counts[:1300, [28, 50]] = toy.counts[:1300, [10]]
    toy.counts[:, 28] = np.where(np.arange(toy.n) < 4700, rng.permutation(toy.counts[:, 28]), toy.counts[:, 10])
    X = standardised(toy.counts)[:, [10, 57]]
    y = X @ [0.8, 4.6 / np.sqrt(toy.n)] + sm.OLS(rng.normal(size=toy.n), X).fit().resid
    results = run(toy, y)
    assert (50 in set(results.peaks["index"]), results.signals["index"].tolist()) == (True, [10, 57])


def test_ancestry_that_is_a_covariate_is_not_ld(crowded):
    rng, group = np.random.default_rng(0), np.arange(crowded.n) % 2
    crowded.counts[:, crowded.causal] = rng.binomial(2, 0.15 + 0.7 * group[:, None], (crowded.n, 30))
    y = 0.4 * crowded.counts[:, crowded.causal].sum(axis=1) + rng.normal(size=crowded.n)
    results = run(crowded, y, covar=crowded.table("group.txt", group=group))
    assert set(crowded.causal) <= set(results.signals["index"])
    assert len(results.peaks) > 20


def test_fills_that_fit_neither_memory_nor_disk_are_kept_with_a_warning(gapped, monkeypatch):
    expected = run(gapped, gapped.y)
    monkeypatch.setattr(missing_calls, "_BYTES_PER_CALL", 2**40)
    monkeypatch.setattr(shelf, "_SHARE_OF_DISK", 0)
    results = run(gapped, gapped.y)
    assert any("no room in TMPDIR" in text for text in results.summary["warnings"])
    pd.testing.assert_frame_equal(results.bayes_factors, expected.bayes_factors, check_exact=True)


def test_threads_and_a_tight_memory_bound_change_no_table(tmp_path, monkeypatch):
    toy, rng = Toy(tmp_path, n=3000, p=600, missing=0), np.random.default_rng(0)
    toy.counts = np.hstack([draw_genotypes(rng, toy.n, 20, missing=0.06, linkage=0.95) for _ in range(30)])
    y = standardised(toy.counts[:, [110, 450]]) @ [0.5, 0.4] + rng.normal(size=toy.n)
    # Each call counts for more, so that a small study's fills outgrow the bound as a large one's do.
    monkeypatch.setattr(missing_calls, "_BYTES_PER_CALL", 1200)
    keep, noted = shelf.Shelf.keep, tmp_path / "shelved"

    def noting(self, values):
        with noted.open("a") as file:  # The signals may be found in a forked process.
            file.write(".")
        return keep(self, values)

    def outcome(threads, memory):
        noted.write_text("")
        out = tmp_path / f"{threads}-{memory}"
        assert not run(toy, y, threads=threads, memory=memory, out=out, no_plots=True).summary["warnings"]
        return {file.name: file.read_text() for file in out.glob("*.tsv")}, len(noted.read_text())

    monkeypatch.setattr(shelf.Shelf, "keep", noting)
    (roomy, none), (one, some), (two, more) = outcome(1, "4GB"), outcome(1, "640MB"), outcome(2, "640MB")
    assert 0 == none < some < more
    assert {"signals.tsv", "bayes_factors.tsv", "path.tsv"} <= roomy.keys()
    assert [name for name in roomy if not roomy[name] == one[name] == two[name]] == []


def test_long_ld_keeps_a_locus_whole(tmp_path):
    toy, rng = Toy(tmp_path, n=1500, p=80, missing=0), np.random.default_rng(0)
    toy.counts = draw_genotypes(rng, toy.n, toy.p, missing=0, linkage=0.995)
    toy.bim["chrom"], toy.bim["pos"] = "1", 1_500_000 * np.arange(1, toy.p + 1)
    toy.genes = toy.write("genes.bed", "1\t0\t90000000\tA\n")
    results = run(toy, toy.counts[:, 40] + rng.normal(size=toy.n))
    assert (results.signals["index"].tolist(), len(results.loci)) == ([40], 1)
    assert results.loci["n_variants"][0] > 30


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_every_peak_has_its_signal_and_its_p_given_the_leads(tmp_path, family):
    toy, rng = Toy(tmp_path, n=6000, p=120, missing=0), np.random.default_rng(0)
    toy.counts[:1500, 100] = toy.counts[:1500, 10]
    toy.counts[:1300, 45] = toy.counts[:1300, 10]
    eta = standardised(toy.counts)[:, [10, 80]] @ [1.2, 0.4] + toy.age / 50
    y = cases(rng, eta, 0.4) if family == "logistic" else eta + rng.normal(size=toy.n)
    results = run(toy, y, covar=toy.table("age.txt", age=toy.age), out=toy.out, no_plots=True)
    peaks = results.peaks.set_index("index")
    assert results.signals["index"].tolist() == [10, 80]
    assert peaks["signal"][[10, 45, 100, 80]].tolist() == [1, 1, 1, 2]
    assert peaks["n_variants"].sum() == (results.variants["p"] < 5e-8).sum()
    model = np.column_stack([np.ones(toy.n), toy.age, toy.counts[:, [10, 80]]])
    fit = sm.GLM(y, model, sm.families.Binomial() if family == "logistic" else None).fit(tol=1e-12)
    for index in (45, 100):
        p = fit.score_test(exog_extra=toy.counts[:, [index]])[1]
        np.testing.assert_allclose(peaks["neg_log10_p_conditional"][index], -np.log10(p[0]), rtol=1e-4)
    pd.testing.assert_frame_equal(load_results(toy.out).peaks, results.peaks)
    assert f"{len(peaks)} explained by a signal" in (toy.out / "report.html").read_text()
    if family == "linear":
        whole = sm.OLS(y, model[:, :2]).fit().ssr
        drops = [sm.OLS(y, np.delete(model, lead, axis=1)).fit().ssr - fit.deviance for lead in (2, 3)]
        np.testing.assert_allclose(results.signals["variance_explained"], np.array(drops) / whole)


SHAPES = {
    "log-normal": lambda rng, n: rng.lognormal(sigma=1.3, size=n),
    "mostly zeros": lambda rng, n: rng.poisson(6, n) * (rng.random(n) < 0.08),
    "a slipped decimal point": lambda rng, n: rng.normal(170, 9, n) * np.where(np.arange(n) == 7, 10, 1),
    "heavy tails": lambda rng, n: rng.standard_t(1.5, n),
}


@pytest.fixture
def rare(tmp_path):
    toy, rng = Toy(tmp_path, n=400, p=3000, missing=0), np.random.default_rng(0)
    toy.counts = rng.binomial(2, 0.02, (toy.n, toy.p)).astype(float)
    toy.bim["pos"] *= 20
    toy.genes = toy.write("genes.bed", "1\t0\t20000000\tA\n2\t0\t50000000\tB\n")
    return toy


@pytest.mark.parametrize("shape", SHAPES)
def test_a_null_trait_of_any_shape_has_no_signal_and_is_named(rare, shape):
    results = run(rare, SHAPES[shape](np.random.default_rng(1), rare.n), p_enter=1e-6)
    assert (results.variants["p"] < 1e-6).any()
    assert (len(results.signals), len(results.loci)) == (0, 0)
    assert results.selected["doubt"].notna().all()
    assert results.summary["warnings"][0].startswith("The trait 'y'")
    assert not any(warning.startswith("In ") for warning in results.summary["warnings"])


@pytest.mark.parametrize(("n", "carriers"), [(40, 8), (100, 6), (200, 5)])
def test_a_large_effects_carriers_are_not_taken_for_the_traits_tail(tmp_path, n, carriers):
    toy = Toy(tmp_path, n=n, missing=0)
    toy.counts[:, 20] = np.arange(n) < carriers
    assert run(toy, 6 * toy.counts[:, 20] + np.random.default_rng(0).normal(size=n)).signals["index"].tolist() == [20]


@pytest.mark.parametrize("carriers", [1, 2])
def test_outliers_are_no_signal_although_they_are_a_variants_only_carriers(toy, carriers):
    toy.counts[:, 20] = np.arange(toy.n) < carriers
    assert run(toy, 30 * toy.counts[:, 20] + np.random.default_rng(0).normal(size=toy.n), maf=0).signals.empty


@pytest.mark.parametrize("copies", [1, 200])
def test_an_outlier_is_no_further_signal_in_a_true_locus(rare, copies):
    rng = np.random.default_rng(0)
    rare.counts[:, 20], rare.counts[:, 22] = rng.binomial(2, 0.4, rare.n), np.arange(rare.n) < 9
    rare.counts[:, 22 : 22 + copies] = rare.counts[:, [22]]
    rare.bim["pos"] //= 20
    y = 1.5 * rare.counts[:, 20] + rng.normal(size=rare.n) + 25 * (np.arange(rare.n) == 7)
    assert sm.OLS(y, sm.add_constant(rare.counts[:, [20, 22]])).fit().pvalues[2] < 1e-6
    assert run(rare, y).signals["index"].tolist() == [20]


def test_a_wild_value_is_named_in_the_log_and_not_in_the_report(toy):
    y = np.where(np.arange(toy.n) == 77, 1701.5, toy.level + 170)
    result = toy.cli(pheno=toy.table("y.txt", y=y))
    assert ("1701.5 in 'f77 i77'" in result.stderr, "1 extreme value" in result.stderr) == (True, True)
    assert "i77" in (toy.out / "run.log").read_text()
    assert all("i77" not in (toy.out / name).read_text() for name in ("report.html", "run.json"))


@pytest.mark.parametrize("flag", ["rank_normal", "apply_rint"])
def test_rank_normal_is_bloms_transform_of_the_analysed_samples(toy, flag):
    y, remove = np.exp(toy.level).round(1), toy.write("remove.txt", "f0 i0\n")
    blom = stats.norm.ppf((stats.rankdata(y[1:]) - 3 / 8) / (toy.n - 1 + 1 / 4))
    expected = toy.run(pheno=toy.table("z.txt", y=[0, *blom]), remove=remove, no_signals=True)
    assert toy.cli(pheno=toy.table("y.txt", y=y), remove=remove, **{flag: True}).exit_code == 0
    assert_same_path(load_results(toy.out), expected)
    assert json.loads((toy.out / "run.json").read_text())["warnings"] == []


@pytest.mark.without_signals
def test_rank_normal_leaves_cases_and_controls_alone(toy, plain_run):
    assert_same_path(toy.run(rank_normal=True), plain_run)


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_loci_on_x_are_tested_given_sex(tmp_path, family):
    toy, rng = Toy(tmp_path, n=3000, missing=0), np.random.default_rng(0)
    is_male = np.arange(toy.n) % 2
    toy.bim.loc[30:, "chrom"] = "X"
    toy.bim.loc[50:, "pos"] += 5_000_000
    toy.counts[is_male == 1, 30:] = 2 * rng.binomial(1, toy.counts[is_male == 1, 30:] / 2)
    toy.counts[:, 35] = np.where(is_male, rng.random(toy.n) < 0.9, rng.binomial(2, 0.1, toy.n))
    eta = 1.5 * is_male + 0.6 * toy.counts[:, 55]
    y = cases(rng, eta, 0.5) if family == "logistic" else eta + rng.normal(size=toy.n)
    edit(toy.write_fileset("study").with_suffix(".fam"), lambda c: [*c[:4], str(2 - int(c[1][1:]) % 2), c[5]])
    options = {"pheno": toy.table("y.txt", y=y), "genes": toy.write("g.bed", "1\t0\t9000\tA\nX\t0\t9000000\tB\n")}
    results, adjusted = toy.run(n_snps=2, **options), toy.run(covar=toy.table("sex.txt", sex=is_male), **options)
    assert results.signals["index"].tolist() == [55]
    np.testing.assert_allclose(results.signals[["beta", "se"]], adjusted.signals[["beta", "se"]], rtol=1e-6)
    assert results.selected.set_index("index")["doubt"].fillna("").to_dict() == {35: "heterozygous_males,sex", 55: ""}
    assert (results.summary["signals_given_sex"], adjusted.summary["signals_given_sex"]) == (True, False)


def test_a_marker_of_sex_on_x_that_a_strong_signal_unmasks(tmp_path):
    toy, rng = Toy(tmp_path, n=3000, missing=0), np.random.default_rng(0)
    is_male = np.arange(toy.n) % 2
    toy.bim.loc[30:, "chrom"] = "X"
    toy.counts[:, 35] = rng.binomial(2, 0.3 + 0.1 * is_male)
    y = 3 * is_male + 4.5 * standardised(toy.counts)[:, 5] + rng.normal(size=toy.n)
    options = {"pheno": toy.table("y.txt", y=y), "genes": toy.write("g.bed", "1\t0\t9000\tA\nX\t0\t9000000\tB\n")}
    fam = toy.write_fileset("study").with_suffix(".fam")
    edit(fam, lambda cells: [*cells[:4], "0", cells[5]])
    unknown = toy.run(**options)
    assert (unknown.variants["p"][35] > 5e-8, unknown.signals["index"].tolist()) == (True, [5, 35])
    assert any("no sample's sex is recorded" in text for text in unknown.summary["warnings"])
    edit(fam, lambda cells: [*cells[:4], str(2 - int(cells[1][1:]) % 2), cells[5]])
    assert toy.run(**options).signals["index"].tolist() == [5]
    peaks = toy.run(p_enter=0.01, **options).peaks.set_index("index")
    assert pd.isna(peaks["signal"][35])


def test_the_likeliest_variant_stands_beside_the_lead(tmp_path):
    toy, rng = Toy(tmp_path, n=3000, p=20, missing=0), np.random.default_rng(3)
    # rs9 fits a little better than rs4, which stands for five copies.
    toy.counts[:, 5:9], toy.counts[300:, 9] = toy.counts[:, [4]], toy.counts[300:, 4]
    pair = standardised(toy.counts)[:, [4, 9]]
    y = pair @ [0.06, 0.075] + sm.OLS(rng.normal(size=toy.n), pair).fit().resid
    shown = toy.cli(bed=toy.write_fileset("study"), pheno=toy.table("y.txt", y=y)).stdout
    results = load_results(toy.out)
    best = results.credible_sets.sort_values("pip").iloc[-1]
    assert results.signals[["top_variant", "top_pip"]].iloc[0].tolist() == [best["variant_id"], best["pip"]]
    assert best["variant_id"] != results.signals["variant_id"][0]
    for text in (shown, (toy.out / "report.html").read_text()):
        assert f"{best['variant_id']} ({best['pip']:.2f})" in text


def test_a_polygenic_background_makes_no_further_signals(tmp_path, monkeypatch):
    toy, rng = Toy(tmp_path, n=3000, p=300), np.random.default_rng(0)
    X = standardised(toy.counts)
    y = X[:, 150] / 2 + X @ rng.normal(size=toy.p) / 35 + rng.normal(size=toy.n)
    options = {"bed": toy.write_fileset("edited"), "pheno": toy.table("y.txt", y=y), "locus_kb": 10_000}
    results = toy.run(**options)
    assert results.signals["index"].tolist() == [150]
    assert results.loci["noise_polygenic"][0] > 1
    monkeypatch.setattr(conditional, "may_be_polygenic", lambda *_: False)
    assert len(toy.run(**options).signals) > 2


def test_the_top_variant_is_not_one_whose_pip_comes_of_another_signal():
    signal = Signal(0, 1.0, np.array([1, 0, 2]), np.array([0.6, 0.3, 0.1]), np.ones(3))
    locus = Locus(np.array([10, 11, 12]), 12, posterior=Posterior(np.array([0.3, 0.6, 1.0]), (signal,), True, False))
    assert tables._Reported(1, locus, signal, np.ones(3), np.zeros(3)).likeliest == 11
