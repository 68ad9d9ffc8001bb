"""Whole runs with --theta-ld, and what a run says of picks that repeat each other."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

import replasso_gwas
from replasso_gwas import load_results
from replasso_gwas.analysis.selection.neighbours import LdNeighbours, NeighbourTable
from replasso_gwas.analysis.windows import Axis, places_of
from replasso_gwas.genotypes.files.sources import BedSource
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.solver.follow import Screening
from replasso_gwas.workflow.trait import memory
from tests.analysis.sumstats.gwas import PANEL, Gwas, M
from tests.helpers import Toy, assert_refused, assert_same_path, draw_genotypes, imputed, invoke, standardised
from tests.inputs.imputed.files import write_vcf
from tests.inputs.plink.files import write_pgen
from tests.mixed.reference import Siblings
from tests.reference import pair_gains, slow_path

pytestmark = pytest.mark.without_signals

GROUPS = np.array([j // 10 if j % 10 < 8 else -1 for j in range(60)])
SAME_CHROMOSOME = np.equal.outer(np.arange(60) // 30, np.arange(60) // 30)


@pytest.fixture
def toy(toy):
    """In strong LD, which also runs across the two chromosomes."""
    rng = np.random.default_rng(1)
    toy.counts = draw_genotypes(rng, toy.n, toy.p, linkage=0.98)
    toy.level = standardised(toy.counts)[:, [8, 29, 45]].sum(axis=1) + rng.normal(size=toy.n)
    toy.status = (toy.level > 0) * 1.0
    toy.write_fileset("study")
    return toy


def assert_weights_follow(results, gains):
    """Every coefficient's weight is 1, plus the gains of the entries made while it was out of the model."""
    weights, active, expected = np.ones(len(gains)), set(), []
    for event, index in results.path[["event", "index"]].to_numpy().tolist():
        expected.append(weights.copy())
        if event == "enter":
            active.add(index)
            weights += gains[index] * [j not in active for j in range(len(gains))]
        active -= {index} if event == "leave" else set()
    table = results.coefficients
    np.testing.assert_allclose(table["weight"], np.array(expected)[table["knot"], table["index"]], rtol=1e-6)
    assert table["weight"].max() > 1.02


@pytest.mark.parametrize("theta", [None, 2])
@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_a_run_equals_the_plain_slow_algorithm_however_it_is_screened(toy, family, theta, monkeypatch):
    y, X = toy.status if family == "logistic" else toy.level, standardised(toy.counts)
    Z, gains = np.column_stack([np.ones(toy.n), toy.age]), pair_gains(X, 0.3, SAME_CHROMOSOME)
    expected = slow_path(X, y, Z, GROUPS, theta or 0, family, 12, gains)
    options = {"pheno": toy.table("y.txt", y=y), "covar": toy.table("age.txt", age=toy.age), "n_snps": 12}
    whole = toy.run(theta=theta, theta_ld=0.3, **options)
    assert whole.path[["event", "index"]][:12].to_numpy().tolist() == [list(event[1:]) for event in expected]
    np.testing.assert_allclose(whole.path["lambda"][:12], [event[0] for event in expected], rtol=1e-7)
    monkeypatch.setattr(memory, "FULL_SCREENING", Screening(candidates=2, batch=6))
    screened = toy.run(theta=theta, theta_ld=0.3, threads=2, **options)
    assert screened.summary["rollbacks"] > 0
    assert_same_path(screened, whole)


@pytest.mark.parametrize(("spacing", "last"), [(1_000, 499), (4_000, 250), (5_001, 200), (100_000, 200)])
def test_neighbours_are_within_a_megabase_or_the_nearest_two_hundred(tmp_path, spacing, last):
    """All variants are copies, and in random order. The one asked about is the first by position."""
    toy, order = Toy(tmp_path, n=140, p=510), np.random.default_rng(0).permutation(510)
    toy.counts[:] = toy.counts[:, :1]
    source = BedSource(toy.write_fileset("copies").with_suffix(".bed"), toy.n, toy.p)
    variants = pd.DataFrame({"chrom": pd.Categorical(order >= 500), "pos": 1 + spacing * (order % 500)})
    matrix = StoredMatrix((source,), np.arange(toy.n), np.arange(toy.p))
    neighbours, table = LdNeighbours(matrix, variants), NeighbourTable(matrix, Axis(places_of(variants)))
    near, r2 = neighbours(int(order.argmin()))
    assert (sorted(order[near]), set(r2)) == (list(range(last + 1)), {1.0})
    assert sorted(order[neighbours(int(order.argmax()))[0]]) == list(range(500, 510))
    for column in range(0, toy.p, 13):
        np.testing.assert_array_equal(table(column), neighbours(column))


def test_every_format_gives_the_same_path(toy):
    from_bed = toy.run(theta_ld=0.3)
    assert_same_path(toy.run(theta_ld=0.3, **write_pgen(toy, toy.counts)), from_bed)
    calls = np.array(["0/0", "0/1", "1/1", "./."])[np.nan_to_num(toy.counts, nan=3).astype(int)].T
    records = [
        f"{c} {pos} {name} G A . GT {' '.join(row)}"
        for (c, name, _, pos, *_), row in zip(toy.bim.to_numpy(), calls, strict=True)
    ]
    vcf = write_vcf(toy.folder / "study.vcf", toy.iids, records)
    trait = toy.write("y.txt", [("IID", "y"), *zip(toy.iids, toy.status + 1, strict=True)])
    assert_same_path(toy.run(theta_ld=0.3, bed=None, vcf=vcf, pheno=trait), from_bed)


def test_replars_and_the_mixed_model_take_the_plain_correlations(toy, tmp_path):
    assert_weights_follow(
        toy.run(theta_ld=0.3, method="replars", n_snps=20), pair_gains(imputed(toy.counts), 0.3, SAME_CHROMOSOME)
    )
    (tmp_path / "siblings").mkdir()
    study, chromosomes = Siblings(tmp_path / "siblings"), np.arange(400) // 100
    study.counts[100:, 1::2] = study.counts[100:, ::2]
    study.write_fileset("study")
    gains = pair_gains(imputed(study.counts), 0.3, np.equal.outer(chromosomes, chromosomes))
    assert_weights_follow(study.run(mixed=True, theta_ld=0.3, n_snps=150, no_signals=True), gains)


def test_folds_take_the_whole_studys_correlations(toy):
    results = toy.run(theta_ld=0.3, cv=2, stability=2)
    folds, lam = results.cv_folds["fold"].to_numpy(), results.cv["lambda"][12]
    gains, loss = pair_gains(imputed(toy.counts), 0.3, SAME_CHROMOSOME), 0.0
    for train in (folds == 1, folds == 2):
        filled = np.where(np.isnan(toy.counts), np.nanmean(toy.counts[train], axis=0), toy.counts)
        X, y, ones = (filled - filled[train].mean(axis=0)) / filled[train].std(axis=0), toy.status, np.ones((toy.n, 1))
        weights, active = np.ones(60), set()
        for _, event, j in (
            e for e in slow_path(X[train], y[train], ones[train], GROUPS, 0, "logistic", 8, gains) if e[0] > lam
        ):
            active ^= {j}
            weights += gains[j] * [event == "enter" and k not in active for k in range(60)]
        fit = replasso_gwas.replasso_path(X[train] / weights, y[train], family="logistic", lambda_min=lam).at(lam)
        eta = fit.intercept + X[~train] / weights @ fit.coef
        loss += (~train).mean() * 2 * log_loss(y[~train], 1 / (1 + np.exp(-eta)))
    assert results.cv["deviance"][12] == pytest.approx(loss, rel=1e-7)
    assert results.cv["deviance"][12] != pytest.approx(toy.run(theta=0, cv=2).cv["deviance"][12], rel=1e-4)
    assert results.selected["stability"].max() > 0


def test_statistics_with_their_own_ld_a_panel_or_a_matrix(tmp_path):
    gwas, options = Gwas(tmp_path), {"theta_ld": 0.3, "n_snps": 12, "no_signals": True}
    pd.DataFrame({"IID": [f"p{i}" for i in range(len(gwas.y))], "y": gwas.y}).to_csv(tmp_path / "y.csv", index=False)
    people = replasso_gwas.run(bed=gwas.own, pheno=tmp_path / "y.csv", **options)
    own = gwas.run(bed=gwas.own, ld="in-sample", statistic="t", **options)
    assert own.path["index"].tolist()[:-1] == people.path["index"].tolist()[:-1]
    np.testing.assert_allclose(own.path["lambda"] * gwas.y.std(), people.path["lambda"], rtol=1e-6)
    np.save(tmp_path / "r.npy", np.corrcoef(gwas.panel.T))
    matrix = {"bed": None, "ld_matrix": tmp_path / "r.npy", "ld_variants": tmp_path / "panel.bim", "n_panel": PANEL}
    for source in ({}, matrix):
        assert_weights_follow(gwas.run(**options | source), pair_gains(gwas.panel, 0.3))


def test_from_statistics_a_gain_reaches_beyond_the_locus(tmp_path):
    gwas = Gwas(tmp_path)
    gwas.table["POS"] = 50_000 * np.arange(1, M + 1)
    options = {"bed": gwas.fileset("sparse", gwas.counts), "ld": "in-sample", "genes": None, "locus_kb": 1}
    results = gwas.run(theta_ld=0.3, n_snps=5, no_signals=True, **options)
    assert_weights_follow(results, pair_gains(gwas.counts, 0.3))


def test_genes_only_name_things_and_may_be_left_out(toy):
    for penalty in ({"theta_ld": 0.3}, {"theta": 0}):
        named, bare = toy.run(**penalty), toy.run(genes=None, **penalty)
        pd.testing.assert_frame_equal(named.path.drop(columns="gene"), bare.path.drop(columns="gene"))
    assert_refused(toy.cli(genes=None), "--genes", "--theta-ld", "--theta 0")
    assert_refused(toy.cli(genes=None, theta_ld=0.3, theta=20), "--theta has no effect")
    assert toy.cli(genes=None, theta_ld=0.3, no_signals=None, no_plots=None, compare_lasso=True).exit_code == 0
    assert "Genes played no part" in (toy.out / "report.html").read_text()


def test_a_replay_keeps_its_penalty_and_the_flag_replaces_the_default_theta(toy):
    for number, (first, added) in enumerate([({}, {"theta_ld": 0.3}), ({"theta_ld": 0.3, "theta": 20}, {})]):
        assert toy.cli(force=True, **first).exit_code == 0
        assert invoke("run", config=toy.out / "run.json", out=toy.folder / str(number), **added).exit_code == 0
        assert_same_path(load_results(toy.folder / str(number)), toy.run(**first | added))


def test_a_repeat_is_marked_wherever_it_lies_and_is_no_warning(toy):
    toy.counts[20:, 50] = toy.counts[20:, 8]
    y = standardised(toy.counts)[:, [8, 50]].sum(axis=1) + np.random.default_rng(0).normal(size=toy.n)
    result = toy.cli(bed=toy.write_fileset("twins"), pheno=toy.table("y.txt", y=y), n_snps=4, no_plots=None)
    found, page = load_results(toy.out), (toy.out / "report.html").read_text()
    r2 = np.tril(np.corrcoef(imputed(toy.counts)[:, found.selected["index"]].T) ** 2, -1)
    assert set(found.selected["index"][:2]) == {8, 50}
    assert found.selected["repeats"].fillna(0).tolist() == ((r2.argmax(axis=1) + 1) * (r2.max(axis=1) >= 0.5)).tolist()
    assert found.summary["warnings"] == []
    for text in (result.stdout, page):
        assert f"pick 1 (r2 {r2[1, 0]:.2f})" in text.replace("\u00b2", "2")
        assert (text.count("share one effect"), text.count("--theta-ld 0.3")) == (1, 1)
    assert f"{found.selected['refit_beta'][0]:#.3g} (" in result.stdout
    assert "Note" not in toy.cli(force=True, n_snps=1).stdout


def test_the_comparison_with_the_lasso_is_put_in_words(toy):
    said = toy.cli(theta_ld=0.3, compare_lasso=True, n_snps=6).stdout
    found = load_results(toy.out)
    ours, theirs = (set(table["variant_id"]) for table in (found.selected, found.lasso_selected))
    assert f"have {len(ours & theirs)} picks in common" in said
    assert f"which reach {found.selected['gene'].nunique()} genes" in said
    assert all(name in said.partition("Only the lasso picked")[2] for name in theirs - ours)
    assert ours != theirs
    assert "both picked the same 6 variants" in toy.cli(theta=0, compare_lasso=True, n_snps=6, force=True).stdout
