"""Genotype files and scores from public reports and specifications."""

import shutil

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import InputError, run
from tests.helpers import assert_same_path, invoke
from tests.inputs.imputed.files import read_dosages
from tests.validation.tools import call, warned

pytestmark = pytest.mark.validation

IN_VCF = {"pheno": "p.txt", "genes": "genes.bed"}


@pytest.fixture
def enter(outside, monkeypatch):
    return lambda folder: monkeypatch.chdir(outside / "cases" / folder)


def assert_as_clean(results, clean):
    assert_same_path(results, clean)
    pd.testing.assert_frame_equal(results.variants, clean.variants)
    assert results.summary["warnings"] == clean.summary["warnings"]


def test_depth_zero_calls(enter):
    enter("genotypes/depth_zero_calls")
    results = run(vcf="s.vcf.gz", **IN_VCF)
    assert_as_clean(results, run(vcf="clean.vcf.gz", **IN_VCF))
    assert results.signals.empty


def test_star_allele_site(enter):
    enter("genotypes/star_allele_site")
    results = run(vcf="s.vcf.gz", **IN_VCF)
    assert (results.signals["variant_id"].tolist(), results.summary["warnings"]) == (["v10"], [])


def test_inbred_hwe(enter):
    enter("genotypes/inbred_hwe")
    assert warned(run(bed="s", genes="genes.bed", hwe=1e-10), "185 of 195 variants", "Nobody is heterozygous")


def test_tetraploid_removed(enter):
    enter("genotypes/tetraploid_removed")
    options = IN_VCF | {"no_signals": True}
    clean = run(vcf="clean.vcf.gz", **options)
    results = run(vcf="s.vcf.gz", remove="tetraploids.txt", **options)
    assert_as_clean(results, clean)
    assert warned(
        run(vcf="s.vcf.gz", **options), "more than two copies", *results.excluded.query("kind == 'sample'")["id"]
    )


def test_vcf_header_slips(enter):
    enter("genotypes/vcf_header_slips")
    for name in ("tab.vcf", "late_version.vcf"):
        np.testing.assert_array_equal(read_dosages(vcf=name)[1], read_dosages(vcf="clean.vcf.gz")[1])
    with pytest.raises(InputError, match="2 samples have the ID 's6'"):
        read_dosages(vcf="repeated_name.vcf")


@pytest.fixture
def predict(enter, tmp_path):
    def fit_and_score(folder, **options):
        enter(f"genotypes/{folder}")
        if not (tmp_path / "model").exists():
            run(bed="train", genes="genes.bed", out=tmp_path / "model", no_plots=True, no_signals=True)
        result = invoke("predict", tmp_path / "model", out=tmp_path / "scores", force=True, **options)
        assert result.exit_code == 0, result.output
        return result, pd.read_table(tmp_path / "scores/scores.tsv")["score"].to_numpy()

    return fit_and_score


def test_predict_other_strand(predict):
    clean, expected = predict("predict_other_strand", bed="clean")
    result, scores = predict("predict_other_strand", bed="minus", pheno_name="PHENO1")
    np.testing.assert_allclose(scores, expected, atol=1e-12)
    assert ("r2 0.489" in result.stdout, "Warning" in clean.stderr) == (True, False)


def test_predict_one_allele(predict, tmp_path):
    result, scores = predict("predict_one_allele", bed="one")
    call(
        "plink1.9", "--bfile", "one", "--score", tmp_path / "model/score.txt", "header", "sum", "--out", tmp_path / "p"
    )
    assert scores[0] == pytest.approx(0.461569, abs=1e-6)
    assert scores[0] == pytest.approx(pd.read_csv(tmp_path / "p.profile", sep=r"\s+")["SCORESUM"][0], abs=1e-6)
    assert "Warning" not in result.stderr


def test_predict_extra_allele(predict, tmp_path):
    assert predict("predict_extra_allele", vcf="one.g.vcf.gz")[1][0] == pytest.approx(0.461569, abs=1e-6)
    result, scores = predict("predict_extra_allele", vcf="cohort.vcf.gz")
    flags = "--score", tmp_path / "model/score.txt", "header", "cols=+scoresums", "--out", tmp_path / "p"
    call("plink2", "--vcf", "cohort.vcf.gz", "--threads", 1, *flags)
    np.testing.assert_allclose(scores, pd.read_table(tmp_path / "p.sscore")["SCORE1_SUM"], atol=1e-5)
    assert "6 of 6 variants" in result.stdout


def test_x_males_vcf(enter):
    enter("formats/x_males_vcf")
    options = {"genes": "genes.bed", "no_signals": True}
    results, expected = run(vcf="plink2.vcf", sample="sex.psam", **options), run(pgen="x", **options)
    np.testing.assert_allclose(results.variants["eaf"], expected.variants["eaf"], atol=1e-4)
    assert results.variants["eaf"][5] == pytest.approx(0.418, abs=5e-4)


def test_bgen_short_sums(enter):
    enter("formats/bgen_short_sums")
    dosages = read_dosages(bgen="a.bgen", sample="a.sample")[1]
    np.testing.assert_allclose(dosages, read_dosages(vcf="a.vcf")[1], atol=2e-4)
    assert np.nanmean(dosages[0]) / 2 == pytest.approx(0.057, abs=5e-4)


def test_bcf_by_name(enter, tmp_path):
    enter("formats/bcf_by_name")
    options = {"genes": "../../example/genes.bed", "sample": "../../example/study.fam", "no_signals": True}
    for region in (None, "5:96100000-96200000"):
        expected = run(vcf=shutil.copy("dataset_12.dat", tmp_path / "plain.bcf"), region=region, **options)
        results = run(vcf="dataset_12.dat", region=region, **options)
        pd.testing.assert_frame_equal(results.variants.drop(columns="index"), expected.variants.drop(columns="index"))


def test_minimac_hds(enter):
    enter("statistics/minimac_hds")
    (signal,) = run(vcf="hds.vcf", genes="genes.bed", pheno="ph").signals.itertuples()
    assert (signal.variant_id, signal.effect_allele, signal.beta) == ("1v20", "A", pytest.approx(1.03, abs=0.005))


def test_bgen_blank_chromosome(enter, tmp_path):
    enter("statistics/bgen_blank_chromosome")
    options = {"sample": "u.sample", "genes": "genes.bed", "pheno": "ph", "no_signals": True}
    variants = run(bgen="fixed.bgen", **options).variants
    assert "" not in set(variants["chrom"])
    assert variants["gene"].notna().any()
    with pytest.raises(InputError, match="chromosome is blank"):
        run(bgen=shutil.copy("fixed.bgen", tmp_path), **options)


def test_multiallelic_panel(enter):
    enter("statistics/multiallelic_panel")
    options = {"sumstats": "stats.tsv", "genes": "../../example/genes.bed"}
    results, clean = (run(pgen=name, **options) for name in ("unsplit", "split"))
    assert results.signals["variant_id"][0] == "rs30187"
    columns = ["variant_id", "effect_allele", "beta", "pip"]
    pd.testing.assert_frame_equal(results.signals[columns], clean.signals[columns])
    assert results.summary["warnings"] == []
