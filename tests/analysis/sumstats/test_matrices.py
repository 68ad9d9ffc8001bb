"""Runs on simulated statistics with an LD matrix, against the same with its genotypes."""

import json
import logging

import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from replasso_gwas.errors import InputError
from tests.analysis.sumstats.gwas import (
    CAUSAL,
    PANEL,
    Gwas,
    M,
    reasons,
    sets_hold_the_causal_variants,
    turned,
)
from tests.helpers import assert_refused, invoke

HALF = np.random.default_rng(0).random(M) < 0.5


class Matrices(Gwas):
    def __init__(self, folder):
        super().__init__(folder)
        self.R, self.own_R = np.corrcoef(self.panel.T), np.corrcoef(self.counts.T)
        self.bim = folder / "panel.bim"

    def saved(self, R, name="r.npy"):
        np.save(self.folder / name, R)
        return self.folder / name

    def listed(self, rows, name="list.bim"):
        (self.folder / name).write_text("".join(np.array(self.bim.read_text().splitlines(keepends=True))[rows]))
        return self.folder / name

    def given(self, R=None, **options):
        size = {} if "ld" in options else {"n_panel": PANEL}
        return {"bed": None, "ld_matrix": self.saved(self.R if R is None else R), **size} | options

    def with_matrix(self, R=None, table=None, **options):
        return self.run(table, **self.given(R, **options))


@pytest.fixture(scope="module")
def gwas(tmp_path_factory):
    return Matrices(tmp_path_factory.mktemp("matrices"))


@pytest.fixture(scope="module")
def plain(gwas):
    return gwas.run()


def flipped(R, which):
    signs = np.where(which, -1, 1)
    return R * np.outer(signs, signs)


def assert_same(ours, theirs, warnings=0):
    assert len(ours.summary["warnings"]) == warnings, ours.summary["warnings"]
    for name in ("signals", "credible_sets", "selected", "proxies", "peaks"):
        one, other = (
            getattr(results, name).filter(regex="^(variant_id|beta|se|pip|r2)$") for results in (ours, theirs)
        )
        pd.testing.assert_frame_equal(one, other, rtol=1e-3, atol=1e-4)


def test_a_matrix_gives_what_its_genotypes_give(gwas, plain):
    assert_same(gwas.with_matrix(), plain)
    assert_same(gwas.with_matrix(gwas.own_R, ld="in-sample"), gwas.run(bed=gwas.own, ld="in-sample"))


def test_a_list_gives_the_order_and_the_alleles(gwas, plain):
    order = np.random.default_rng(1).permutation(M)
    table, listed = turned(gwas.table, HALF).iloc[::-1], gwas.listed(order)
    assert_same(gwas.with_matrix(gwas.R[np.ix_(order, order)], table, ld_variants=listed), plain)


def test_ids_alone_take_places_and_alleles_from_the_statistics(gwas, plain):
    (listed := gwas.folder / "ids.vars").write_text("\n".join([*gwas.table["SNP"], "untested"]))
    R = np.pad(gwas.R, (0, 1)) + np.diag(np.arange(M + 1) == M)
    ours = gwas.with_matrix(R, gwas.table.iloc[::-1], ld_variants=listed)
    assert_same(ours, plain)
    assert reasons(ours) == {"untested": "no statistic with a position in --sumstats"}


def test_z_alone_is_enough_and_no_allele_is_made_up(gwas, plain):
    table = gwas.table[["SNP", "CHR", "POS", "N"]].assign(z=gwas.table["BETA"] / gwas.table["SE"])
    ours = gwas.with_matrix(table=table, ld_variants=gwas.bim, family="logistic", statistic="t")
    assert sets_hold_the_causal_variants(ours)
    assert (set(ours.variants["effect_allele"]), ours.variants["eaf"].count()) == ({"."}, 0)
    assert "both trait and genotype" in ours.summary["sumstats"]["scale"]


def test_priors_reach_variants_that_have_no_alleles(gwas):
    weights = gwas.table[["SNP", "A1", "A2"]].assign(prior=np.arange(M) != CAUSAL[0]).astype({"prior": int})
    weights.to_csv(path := gwas.folder / "priors.tsv", sep="\t", index=False)
    ours = gwas.with_matrix(table=gwas.table.drop(columns=["A1", "A2"]), priors=path)
    assert ours.locus_variants.set_index("index")["pip"][CAUSAL[0]] < 0.5


@pytest.mark.parametrize("is_own", [False, True])
def test_a_matrix_of_minor_alleles_is_mended_by_the_frequencies(gwas, plain, is_own):
    counts, options = (gwas.counts, {"ld": "in-sample"}) if is_own else (gwas.panel, {})
    ours = gwas.with_matrix(flipped(np.corrcoef(counts.T), counts.mean(axis=0) > 1), **options)
    assert_same(ours, gwas.run(bed=gwas.own, **options) if is_own else plain, warnings=1)
    assert "counts the minor or the major allele" in ours.summary["warnings"][0]


def test_a_matrix_that_was_already_turned_to_the_statistics_is_not_turned_again(gwas, plain):
    ours = gwas.with_matrix(flipped(gwas.R, HALF), turned(gwas.table, HALF), ld_variants=gwas.bim)
    assert_same(ours, plain, warnings=1)
    assert "counts the statistics' effect allele" in ours.summary["warnings"][0]


def test_signs_that_nothing_explains_are_refused(gwas):
    with pytest.raises(InputError, match=r"signs disagree.*minor allele does not mend"):
        gwas.with_matrix(flipped(gwas.R, HALF))
    with pytest.raises(InputError, match=r"signs disagree.*--column eaf=NAME"):
        gwas.with_matrix(flipped(gwas.R, gwas.panel.mean(axis=0) > 1), column="eaf=none")


def test_plink2s_matrix_of_ids_alone_may_follow_ref_or_a1(gwas, plain):
    table = turned(gwas.table, HALF).rename(columns={"SNP": "ID", "CHR": "CHROM", "N": "OBS_CT"})
    table = table.drop(columns=["A2", "AF1"]).assign(REF="G", ALT="A")
    (listed := gwas.folder / "ids.vars").write_text("\n".join(table["ID"]))
    for R in (gwas.R, flipped(gwas.R, HALF)):
        ours = gwas.with_matrix(R, table, ld_variants=listed, statistic="score")
        assert ours.summary["warnings"] == []
        np.testing.assert_allclose(ours.signals["beta"].abs(), plain.signals["beta"].abs(), rtol=1e-3)


def test_a_label_that_ends_in_alleles_may_be_a_whole_id(gwas, plain):
    table = gwas.table.assign(SNP=[f"snp{j}_A_G" if j % 2 else f"snp{j}" for j in range(M)])
    (listed := gwas.folder / "labels").write_text("\n".join(f"snp{j}_A_G" for j in range(M)))
    ours = gwas.with_matrix(table=table.iloc[::-1], ld_variants=listed)
    assert ours.variants["variant_id"].tolist() == table["SNP"].tolist()


def test_flipped_variants_that_agree_with_each_other_are_refused_or_doubted(gwas):
    with pytest.raises(InputError, match="fit it far better with 8 of 80 variants flipped"):
        gwas.with_matrix(flipped(gwas.own_R, np.isin(range(M), range(11, 19))), ld="in-sample")
    ours = gwas.with_matrix(flipped(gwas.own_R, np.isin(range(M), [14, 15, 16])), ld="in-sample")
    assert "ld_mismatch" in ours.loci["doubt"][0]
    assert any("signs or rows that the z-scores contradict" in warning for warning in ours.summary["warnings"])


def test_a_window_or_a_low_threshold_draws_a_doubt_but_rounding_does_not(gwas):
    is_near = np.abs(np.arange(M)[:, None] - np.arange(M)) < 60
    for R in (gwas.R * is_near, gwas.R * (np.abs(gwas.R) > 0.04)):
        ours = gwas.with_matrix(R)
        assert "ld_mismatch" in ours.loci["doubt"][0]
        assert any("zeros in place of weak or distant LD" in warning for warning in ours.summary["warnings"])
    assert gwas.with_matrix(gwas.R.round(2)).summary["warnings"] == []


def test_r_squared_is_refused_even_if_none_is_near_zero(gwas):
    with pytest.raises(InputError, match="r-squared, not r"):
        gwas.with_matrix(gwas.R[5:25, 5:25] ** 2, turned(gwas.table, HALF).iloc[5:25], column="eaf=none")


def test_one_wrong_sign_costs_only_its_variant(gwas):
    ours = gwas.with_matrix(flipped(gwas.R, np.arange(M) == 14))
    assert reasons(ours) == {"rs14": "z-score at odds with the panel's LD"}
    assert sets_hold_the_causal_variants(ours)


def test_a_wrong_size_or_order_is_refused(gwas):
    with pytest.raises(InputError, match=r"has 79 rows and names no variants, but .* has 80 rows"):
        gwas.with_matrix(gwas.R[1:, 1:])
    with pytest.raises(InputError, match="not to be in the order of the statistics"):
        gwas.with_matrix(table=gwas.table.sort_values("SE"))


def test_negative_eigenvalues_are_borne_unless_gross(gwas):
    noise = np.random.default_rng(2).normal(size=(M, M))
    ours = gwas.with_matrix(gwas.own_R + 0.005 * (noise + noise.T) * (1 - np.eye(M)), ld="in-sample")
    assert sets_hold_the_causal_variants(ours)
    assert (ours.summary["warnings"], ours.summary["sumstats"]["shrinkage"] > 0) == ([], True)
    with pytest.raises(InputError, match="far from positive semidefinite"):
        gwas.with_matrix(gwas.R * np.where(np.outer(HALF, HALF) & (np.eye(M) == 0), -1, 1))
    with pytest.raises(InputError, match=r"zeros in place of all correlations under 0\.45"):
        gwas.with_matrix(np.where(gwas.R**2 < 0.2, 0, gwas.R))


def test_a_row_of_nan_is_left_out_with_one_warning(gwas):
    R = gwas.R.copy()
    R[14], R[:, 14] = np.nan, np.nan
    ours = gwas.with_matrix(R)
    assert reasons(ours) == {"rs14": "missing (NaN) in --ld-matrix"}
    assert ["(NaN) correlations ('rs14')" in warning for warning in ours.summary["warnings"]] == [True]
    assert ours.dropped["variant_id"].tolist() == ["rs14"]
    R[CAUSAL[0]], R[:, CAUSAL[0]] = np.nan, np.nan
    assert "lacks_strongest" in gwas.with_matrix(R).loci["doubt"][0]


def test_each_locus_has_its_matrix_and_other_loci_draw_no_warning(gwas, plain, caplog):
    table = pd.concat([gwas.table.assign(CHR=chrom, SNP=gwas.table["SNP"] + f"0{chrom}") for chrom in (1, 2, 3)])
    lists = [gwas.folder / f"{chrom}.tsv" for chrom in (2, 1)]
    for path in lists:
        table[table["CHR"] == int(path.stem)][["SNP", "A1", "A2"]].to_csv(path, index=False)
    with caplog.at_level(logging.INFO):
        ours = gwas.with_matrix(table=table, ld_matrix=[gwas.saved(gwas.R)] * 2, ld_variants=lists, genes=None)
    assert (ours.summary["warnings"], "no matrix covers their loci" in caplog.text) == ([], True)
    for _, signals in ours.signals.groupby("chrom"):
        np.testing.assert_allclose(signals["beta"], plain.signals["beta"], rtol=1e-4)
    assert ours.signals["chrom"].nunique() == 2


def test_matrices_may_neither_overlap_nor_cut_a_locus_in_silence(gwas):
    def cut(*parts):
        matrices = [gwas.saved(gwas.R[part, part], f"{n}.npy") for n, part in enumerate(parts)]
        lists = [gwas.listed(part, f"{n}.bim") for n, part in enumerate(parts)]
        return gwas.with_matrix(ld_matrix=matrices, ld_variants=lists, no_signals=True)

    assert "both sides of the border" in cut(np.s_[: CAUSAL[0]], np.s_[CAUSAL[0] :]).summary["warnings"][0]
    with pytest.raises(InputError, match="overlap at 1:31000-50000"):
        cut(np.s_[:50], np.s_[30:])


def test_a_panel_of_unknown_size_draws_a_warning(gwas, plain):
    ours = gwas.with_matrix(n_panel=None)
    assert_same(ours, plain, warnings=1)
    assert "--n-panel" in ours.summary["warnings"][0]


@pytest.mark.parametrize(
    ("options", "clue"),
    [
        ({"bed": "panel"}, "--bed and --ld-matrix cannot be combined"),
        ({"keep": "list"}, "--keep cannot be used with --ld-matrix"),
        ({"ld_matrix": None}, "--n-panel has no effect without --ld-matrix"),
        ({"ld_matrix": None, "n_panel": None}, "--sumstats needs LD"),
        ({"ld_variants": ["a", "b"]}, "one list for each matrix"),
        ({"ld": "in-sample", "n_panel": PANEL}, "the study has 6,000 and the panel 500"),
    ],
)
def test_flags_that_do_not_fit(gwas, options, clue):
    assert_refused(invoke("run", **gwas.options(**gwas.given(**options), dry_run=True)), clue)


def test_the_folder_is_resumed_replayed_and_redrawn(gwas, tmp_path):
    table, out = gwas.table.drop(columns=["A1", "A2", "AF1"]), tmp_path / "out"
    options = gwas.options(table, **gwas.given(genes=None, out=out, no_plots=True, scratch=tmp_path))
    assert invoke("run", **options, dry_run=True).exit_code == 0
    assert "given as a matrix" in invoke("run", **options).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert json.loads((out / "run.json").read_text())["sumstats"]["matrices"][0]["n_variants"] == M
    report = (out / "report.html").read_text()
    assert ("read from a matrix" in report, ">no gene<" in report) == (True, False)
    assert sets_hold_the_causal_variants(replasso_gwas.load_results(out))
    assert "finished already" in invoke("run", config=out / "run.json", resume=True).stderr
    assert invoke("plot", out).exit_code == 0
    assert (out / "regions.png").exists()
    gwas.saved(gwas.own_R)
    assert_refused(invoke("run", **options, resume=True), "but the LD matrices")
