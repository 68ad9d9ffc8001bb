"""Studies that are not clean: the awkward cases, real fine-mapping, and the checks against PLINK's own."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from replasso_gwas import load_results
from tests.helpers import invoke
from tests.validation.tools import warned

pytestmark = pytest.mark.validation


@pytest.fixture
def case(outside, monkeypatch):
    def run(folder, **options):
        monkeypatch.chdir(outside / "cases/genotypes" / folder)
        return replasso_gwas.run(genes="genes.bed", **options)

    return run


def plink(tmp_path, flags, suffix, program="plink1.9"):
    subprocess.run([program, *flags.split(), "--out", tmp_path / "plink"], check=True, capture_output=True)
    return pd.read_csv(tmp_path / f"plink.{suffix}", sep=r"\s+")


def test_missing_calls_split_no_signal(case):
    results, clean = (case("missing_calls_split_signal", bed=name) for name in ("s", "clean"))
    assert (results.signals["variant_id"].tolist(), results.summary["warnings"]) == (["v10"], [])
    assert results.signals["beta"][0] == pytest.approx(clean.signals["beta"][0], abs=0.01)
    given = case("missing_calls_split_signal", bed="s", condition="v10")
    assert (len(given.signals), len(given.peaks), given.summary["warnings"]) == (0, 0, [])


@pytest.mark.parametrize(
    ("trait", "clue"), [("height", "extreme value"), ("counts", "skewed"), ("lognormal", "skewed")]
)
def test_null_traits_with_heavy_tails(case, trait, clue):
    results = case("heavy_tailed_trait", bed="s", pheno="p.txt", pheno_name=trait)
    assert (len(results.signals), warned(results, clue, "--rank-normal")) == (0, True)
    assert results.selected["doubt"].str.contains("skewed_trait").all()
    ranked = case("heavy_tailed_trait", bed="s", pheno="p.txt", pheno_name=trait, rank_normal=True)
    assert (len(ranked.signals), len(ranked.selected), ranked.summary["warnings"]) == (0, 0, [])


def test_x_without_sex(case, tmp_path):
    results = case("x_without_sex", bed="s")
    assert (len(results.signals), warned(results, "'v30'", "Sex could explain")) == (0, True)
    theirs = plink(tmp_path, "--bfile s --glm allow-no-covars hide-covar", "PHENO1.glm.logistic.hybrid", "plink2")
    ours = results.peaks.set_index("variant_id")["neg_log10_p_conditional"]
    assert 10 ** -ours["v30"] == pytest.approx(theirs.set_index("ID")["P"]["v30"], abs=0.005)


def test_differential_missingness(case, tmp_path):
    results = case("differential_missingness", bed="s", n_snps=10)
    assert (results.signals["doubt"].tolist(), warned(results, "'v10'", "missing")) == (
        ["differential_missingness"],
        True,
    )
    theirs = plink(tmp_path, "--bfile s --allow-no-sex --test-missing", "missing").set_index("SNP")["P"]
    assert results.signals["neg_log10_p_missing"][0] == pytest.approx(-np.log10(theirs["v10"]), rel=0.1)
    hardy = plink(tmp_path, "--bfile s --allow-no-sex --hardy", "hwe").query("TEST == 'UNAFF'").set_index("SNP")["P"]
    np.testing.assert_allclose(
        10 ** -results.selected["neg_log10_p_hwe"], hardy[results.selected["variant_id"]], rtol=1e-3
    )
    assert case("differential_missingness", bed="clean").summary["warnings"] == []


def test_a_lead_that_failed_its_filter(case):
    results = case("failed_filter_lead", vcf="s.vcf.gz", pheno="p.txt")
    assert (results.signals["doubt"].tolist(), warned(results, "VQSR", "--var-filter")) == (["failed_filter"], True)
    passing = case("failed_filter_lead", vcf="s.vcf.gz", pheno="p.txt", var_filter=True)
    assert (len(passing.signals), passing.summary["warnings"]) == (0, [])


def test_repeated_samples(case):
    assert warned(case("repeated_samples", bed="s", no_signals=True), "Identical genotypes: 600 samples")
    assert case("repeated_samples", bed="clean").summary["warnings"] == []


@pytest.mark.parametrize("panel", ["1kg_eur_chr17-22", "1kg_eas_chr7_126-128Mb", "../real/apoe_ad/panel"])
def test_real_unrelated_people_are_not_duplicates(outside, tmp_path, panel):
    prefix = outside / "data/panels" / panel
    people = pd.read_csv(f"{prefix}.fam", sep=r"\s+", header=None, usecols=[0, 1], names=["FID", "IID"], dtype=str)
    people.assign(y=np.random.default_rng(0).normal(size=len(people))).to_csv(tmp_path / "y.csv", index=False)
    results = replasso_gwas.run(bed=prefix, genes=outside / "data/genes/glist-hg19", pheno=tmp_path / "y.csv")
    assert not warned(results, "Identical")


def test_peaks_are_plinks_clumps(outside, tmp_path):
    folder = outside / "data/erap"
    results = replasso_gwas.run(bed=folder / "study", genes=folder / "genes.bed", p_enter=1e-3)
    # PLINK takes r2 from haplotype frequencies, which is the genotypes' own in the absence of inbreeding.
    results.variants.rename(columns={"variant_id": "SNP", "p": "P"})[["SNP", "P"]].to_csv(
        tmp_path / "p", sep=" ", index=False
    )
    flags = f"--bfile {folder}/study --allow-no-sex --clump {tmp_path}/p --clump-p1 1e-3 --clump-p2 1e-3 --clump-r2 0.1"
    theirs = plink(tmp_path, f"{flags} --clump-kb 100000", "clumped")
    assert len(theirs) > 1
    np.testing.assert_allclose(results.peaks["neg_log10_p"], -np.log10(theirs["P"]), atol=0.01)
    assert results.peaks["n_variants"].tolist() == [1 + names.count("(") for names in theirs["SP2"]]


def test_the_ctla4_eqtl_is_the_published_signal(outside, tmp_path):
    folder = outside / "data/real/ctla4_eqtl"
    (tmp_path / "genes.bed").write_text("2\t203867770\t203873965\tCTLA4\n")
    options = {"pheno": folder / "pheno.tsv.gz", "pheno_name": "ctla4", "covar_name": "sex"}
    results = replasso_gwas.run(pgen=folder / "onek1k", genes=tmp_path / "genes.bed", **options)
    ((variant, pip),) = results.signals[["top_variant", "top_pip"]].to_numpy()
    assert (variant, pip) == ("chr2_203874196_G_A", pytest.approx(0.53, abs=0.02))
    # The published set has 15. They hold so nearly 95% that the seed decides whether a 16th joins them.
    assert results.credible_sets["share"][:15].sum() == pytest.approx(0.95, abs=0.003)
    assert results.signals["doubt"].isna().all()


def test_apoe_e4_is_shown_beside_the_lead(outside, tmp_path):
    folder = outside / "data/real/apoe_ad"
    files = {
        "sumstats": folder / "sumstats.tsv.gz",
        "bed": folder / "panel",
        "genes": outside / "data/genes/glist-hg19",
    }
    result = invoke("run", **files, n=420_473, out=tmp_path, no_plots=True)
    assert load_results(tmp_path).signals["top_variant"].tolist() == ["rs429358"]
    assert "rs429358 (" in result.stdout
