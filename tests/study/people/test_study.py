"""Filters, covariates, and which model is reported."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from replasso_gwas import replasso_path
from tests.helpers import Toy, assert_refused, assert_same_path, imputed, standardised

GROUPS = [j // 10 if j % 10 < 8 else None for j in range(60)]


def dropped(results, kind="variant"):
    return results.excluded.loc[results.excluded["kind"] == kind, "index"].tolist()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_threads_sample_order_and_allele_flips_change_only_signs(tmp_path_factory, seed, quantitative):
    toy, rng = Toy(tmp_path_factory.mktemp("toy"), seed=seed), np.random.default_rng(seed)
    toy.counts[:, 40:50] = toy.counts[:, :10]
    options = {"pheno": toy.table("y.txt", y=toy.level if quantitative else toy.status), "n_snps": 15}
    before = toy.run(bed=toy.write_fileset("before"), threads=1, **options)
    flipped = rng.random(toy.p) < 0.5
    toy.counts[:, flipped] = 2 - toy.counts[:, flipped]
    after = toy.run(bed=toy.write_fileset("after", samples=rng.permutation(toy.n)), threads=3, **options)
    after.selected["beta_std"] *= np.where(flipped, -1, 1)[after.selected["index"]]
    assert_same_path(after, before)
    np.testing.assert_allclose(after.variants["p"], before.variants["p"], rtol=1e-6)


@pytest.mark.without_signals
def test_the_tables_describe_the_dense_path(toy):
    results = toy.run(n_snps=12)
    dense = replasso_path(standardised(toy.counts), toy.status, GROUPS, family="logistic", max_active=12)
    table = results.coefficients
    found = np.zeros_like(dense.coefs)
    found[table["knot"], table["index"]] = table["beta_std"]
    np.testing.assert_allclose(found, dense.coefs, atol=1e-8)
    np.testing.assert_allclose(table["beta"] * imputed(toy.counts).std(axis=0)[table["index"]], table["beta_std"])
    np.testing.assert_allclose(
        results.path["tau"][1:], (table["weight"] * table["beta_std"].abs()).groupby(table["knot"]).sum()
    )
    eta = dense.intercepts[-1] + standardised(toy.counts) @ dense.coefs[-1]
    assert results.path["deviance"].iloc[-1] == pytest.approx(2 * (np.logaddexp(0, eta) - toy.status * eta).sum())
    assert results.path["n_active"].tolist()[-2:] == [12, 12]
    assert results.selected["entry_lambda"].is_monotonic_decreasing
    genes = results.genes.set_index("gene")
    assert list(genes.index) == list(results.path["gene"].dropna().unique())
    assert set(zip(genes["n_variants"], genes["weight_gain"], strict=True)) == {(8, 20 / 7)}
    assert genes["n_selected"].sum() == results.selected["gene"].notna().sum()


@pytest.mark.without_signals
def test_p_enter_reports_its_lambda_and_goes_on_to_ten(toy):
    results = toy.run(p_enter=1e-3)
    lam = stats.norm.isf(5e-4) * np.sqrt(toy.status.var() / toy.n)
    assert results.summary["lambda"] == pytest.approx(lam)
    assert 0 < len(results.selected) < 10 == results.path["n_active"].iloc[-1]
    at_lambda = toy.run(lambda_=lam)
    assert at_lambda.path["lambda"].iloc[-1] == lam
    np.testing.assert_allclose(results.selected["beta"], at_lambda.selected["beta"], atol=1e-9)
    assert [r.summary["stop_reason"] for r in (results, at_lambda, toy.run(p_enter=0.5))] == [
        "runners_up",
        "lambda",
        "p_enter",
    ]


@pytest.mark.parametrize("options", [{"p_enter": 1e-100}, {"lambda_": 9}])
def test_selecting_nothing_is_a_result(toy, options):
    result = toy.cli(no_plots=None, stability=2, compare_lasso=True, **options)
    assert result.exit_code == 0
    assert "0 of 60 variants" in result.stdout
    assert len((toy.out / "selected.tsv").read_text().splitlines()) == 1


@pytest.mark.without_signals
def test_early_ends_are_stated(toy, tmp_path_factory):
    capped = toy.run(n_snps=20, max_snps=5)
    assert (len(capped.selected), capped.summary["stop_reason"]) == (5, "max_snps")
    assert any("--max-snps" in warning for warning in capped.summary["warnings"])
    assert toy.run(n_snps=100, pheno=toy.table("y.txt", y=toy.level)).summary["stop_reason"] == "lambda_floor"
    assert [toy.run(**end).summary["stop_reason"] for end in ({"n_snps": 100}, {"lambda_": 1e-300})] == [
        "lambda_floor"
    ] * 2
    wide = Toy(tmp_path_factory.mktemp("wide"), n=15, p=100)
    assert wide.run(n_snps=50, pheno=wide.table("y.txt", y=wide.level)).summary["stop_reason"] == "saturated"


@pytest.mark.without_signals
def test_theta_options(toy):
    assert_same_path(toy.run(theta_step=0.1, n_snps=20), toy.run(theta=0.7, n_snps=20))
    thetas = toy.write("theta.csv", "Theta;Gene;Why\n0;G0;a\n0,7;G1;b\n1;G9;c\n")
    results = toy.run(theta_file=thetas, theta=14, n_snps=30)
    assert results.genes.set_index("gene")["weight_gain"][["G0", "G1", "G2"]].tolist() == pytest.approx([0, 0.1, 2])
    warnings = " ".join(results.summary["warnings"])
    assert "'G9'" in warnings
    assert toy.run(no_signals=None).summary["warnings"] == []
    assert_same_path(toy.run(theta=0), toy.run(theta_step=0))
    pd.testing.assert_frame_equal(toy.run(compare_lasso=True).lasso_path, toy.run(theta=0).path)


@pytest.mark.without_signals
def test_replars_keeps_what_replasso_drops(toy):
    options = {"theta": 0, "n_snps": 59}
    assert "leave" in toy.run(**options).path["event"].tolist()
    assert "leave" not in toy.run(method="replars", **options).path["event"].tolist()


@pytest.mark.without_signals
def test_frequency_filters_use_the_analysed_samples(toy):
    toy.counts[:, 0], toy.counts[:, 1], toy.counts[:, 2] = 2, 0, 1
    toy.counts[3:7, 0], toy.counts[:6, 1], toy.counts[3:24, 3], toy.counts[:, 4] = 1, 1, np.nan, np.nan
    results = toy.run(bed=toy.write_fileset("rare"), remove=toy.write("three.txt", "f0 i0\nf1 i1\nf2 i2\n"))
    reasons = results.excluded.set_index("id")["reason"].str.split(" (", regex=False).str[0].to_dict()
    assert reasons == dict.fromkeys(["f0 i0", "f1 i1", "f2 i2"], "in --remove") | {
        "rs1": "minor allele frequency",
        "rs2": "no variation",
        "rs3": "missing calls",
        "rs4": "missing calls",
    }


@pytest.mark.without_signals
def test_filters_equal_a_smaller_fileset(toy):
    keep = toy.write("keep.txt", [(f, i, 0, 0, 1, 2) for f, i in zip(toy.fids, toy.iids, strict=True)][5:])
    filtered = toy.run(keep=keep, chr="chr1", exclude=toy.write("out.txt", "rs0 rs1\nrs999\n"))
    direct = toy.run(bed=toy.write_fileset("small", samples=slice(5, None), variants=slice(2, 30)))
    np.testing.assert_allclose(filtered.selected[["index", "beta"]], direct.selected[["index", "beta"]] + [2, 0])


def test_regions_include_both_ends(toy):
    assert toy.run(region=["1:2,000-4kb", "chr2:0.031Mb-31000"]).variants["index"].tolist() == [1, 2, 3, 30]
    assert dropped(toy.run(exclude_region="1:2000-4000")) == [1, 2, 3]
    assert len(toy.run(extract=toy.write("in.txt", "rs1,rs2\nrs7"), chr="1-2").variants) == 3
    assert_refused(toy.cli(region="1:5000"), "CHROM:START-END")
    assert_refused(toy.cli(chr="7"), "No variant is left", "--chr")
    assert_refused(toy.cli(extract=toy.write("in.txt", "1:1000")), "'1:1000'", "'rs0'")


@pytest.mark.without_signals
def test_mind_and_hwe(toy):
    toy.counts[7, :20] = np.nan
    toy.counts[toy.status == 0, 30] = 2 * (np.arange((toy.status == 0).sum()) % 2)
    toy.counts[toy.status == 1, 31] = 2 * (np.arange(int(toy.status.sum())) % 2)
    results = toy.run(bed=toy.write_fileset("poor"), mind=0.2, hwe=1e-6)
    assert (dropped(results, "sample"), dropped(results)) == ([7], [30])


def test_conditioning_equals_a_covariate(toy):
    toy.counts[:, [4, 40]] = imputed(toy.counts)[:, [4, 40]].round()
    toy.write_fileset("study")
    as_covariate = toy.table("covar.txt", a=imputed(toy.counts)[:, 4], b=imputed(toy.counts)[:, 40])
    expected = toy.run(covar=as_covariate, exclude=toy.write("two.txt", "rs4 rs40"))
    assert_same_path(toy.run(condition="rs40,rs4"), expected)
    assert_same_path(toy.run(condition_list=toy.folder / "two.txt"), expected)
    assert_refused(toy.cli(condition="rs4,rs400"), "'rs400'")


def test_categories_scale_and_redundancy(toy):
    expected = toy.run(covar=toy.table("a.txt", age=toy.age, s=(toy.site == "south") * 1, w=(toy.site == "west") * 1))
    batch = pd.factorize(toy.site)[0] + 1
    columns = {"born": 1e15 - 3e10 * toy.age, "batch": batch, "one": [1] * toy.n, "tiny": 1e-30 * toy.age}
    results = toy.run(covar=toy.table("b.txt", **columns), cat_covar_name="batch")
    assert_same_path(results, expected)
    assert [warning.split()[1:4] for warning in results.summary["warnings"]] == [
        ["one", "is", "constant"],
        ["tiny", "is", "collinear"],
    ]


def test_covariates_that_cannot_be_fitted_are_named(toy):
    only_cases = np.where((toy.status == 1) & (toy.age > 70), "rare", toy.site)
    assert_refused(toy.cli(covar=toy.table("c.txt", age=toy.age, site=only_cases)), "'site=rare'", "separates")
    assert_refused(toy.cli(covar=toy.table("c.txt", age=toy.age, score=toy.status * 9 + toy.level / 9)), "'score'")
    level = toy.table("y.txt", y=toy.level)
    assert_refused(toy.cli(pheno=level, covar=toy.table("c.txt", age=toy.age, twice=2 * toy.level)), "'twice'")
    assert_refused(toy.cli(covar=toy.table("c.txt", age=["old", *toy.age[1:]])), "line 2", "--cat-covar-name")
    assert_refused(toy.cli(covar=toy.table("c.txt", note=toy.iids)), "'note'", "--covar-name")


def test_chr_keeps_x_and_xy_apart(toy):
    toy.bim["chrom"] = ["1"] * 40 + ["23"] * 15 + ["25"] * 5
    toy.bed = toy.write_fileset("sex")
    assert [len(toy.run(chr=wanted).variants) for wanted in ("1-22,XY", "1,chrX", "1-X")] == [45, 55, 55]
    assert "'Z'" in toy.run(chr="1,Z").summary["warnings"][0]
