"""The outside cases about variants, chromosomes and genes, and PLINK 2's answers for haploid calls."""

import subprocess

import numpy as np
import pandas as pd
import pytest

from replasso_gwas import run
from replasso_gwas.inputs.text.frames import TEXT
from tests.helpers import assert_same_path, invoke
from tests.study.variants.sexed import Sexed

pytestmark = pytest.mark.validation


@pytest.fixture
def case(outside, monkeypatch):
    """Enters a case's folder, and returns a way to run there with the example's files as defaults."""

    def enter(name):
        monkeypatch.chdir(outside / "cases" / name)
        example = {"bed": outside / "cases/example/study", "genes": outside / "cases/example/genes.bed"}
        return lambda **options: run(**example | ({"bed": None} if "pgen" in options else {}) | options)

    return enter


def plink2(folder, *flags):
    subprocess.run(["plink2", *map(str, flags), "--out", folder / "plink"], check=True, capture_output=True)


def genes(results):
    return results.variants["gene"].astype(TEXT).fillna("").tolist()


def assert_scores_equal_plink2(folder, bed, *flags):
    plink2(folder, "--bfile", bed, *flags, "--score", folder / "out/score.txt", "header", "cols=+scoresums")
    assert invoke("predict", folder / "out", bed=bed, out=folder / "scores").exit_code == 0
    ours, theirs = (pd.read_csv(folder / name, sep="\t") for name in ("scores/scores.tsv", "plink.sscore"))
    np.testing.assert_allclose(ours["score"], theirs["SCORE1_SUM"], rtol=1e-5, atol=1e-6)


def test_chr23_25_merged(case, tmp_path):
    run_case = case("chr23_25_merged")
    clean, fish = run_case(bed="clean", genes="clean_genes.bed", n_snps=2), {"bed": "fish", "genes": "genes.bed"}
    found = run_case(**fish, n_snps=2, chr_set=25, out=tmp_path / "out")
    assert genes(found) == [gene.replace("on1", "on2") for gene in genes(clean)]
    np.testing.assert_allclose(found.selected[["index", "beta"]], clean.selected[["index", "beta"]])
    assert invoke("plot", tmp_path / "out").exit_code == 0
    assert_scores_equal_plink2(tmp_path, "fish", "--chr-set", 25)
    assert "--chr-set" in run_case(**fish, n_snps=2).summary["warnings"][0]


def test_pvar_chrset(case):
    variants = case("pvar_chrset")(pgen="zf", genes="genes.bed").variants
    assert variants["gene"][variants["chrom"] == "25"].isna().tolist() == [True] * 70
    assert set(variants["gene"][variants["chrom"] == "23"].dropna()) == {"gene_on_23"}


def test_haploid(case, tmp_path):
    results = case("haploid")(bed="s", genes="genes.bed", mind=0.02, n_snps=30, out=tmp_path / "out", no_plots=True)
    assert results.excluded.empty
    assert {"Y", "MT"} <= set(results.selected["chrom"])
    assert_scores_equal_plink2(tmp_path, "s")


@pytest.mark.parametrize(("name", "pgen"), [("psam_sid", "sid"), ("pvar_wide", "wide")])
def test_filesets_that_plink2_reads(case, tmp_path, name, pgen):
    run_case = case(name)
    plink2(tmp_path, "--pfile", pgen, "--freq")
    results, theirs = run_case(pgen=pgen), pd.read_csv(tmp_path / "plink.afreq", sep="\t")
    assert results.summary["n_samples"] == 5000
    assert (
        results.variants[["variant_id", "effect_allele"]].to_numpy().tolist()
        == theirs[["ID", "ALT"]].to_numpy().tolist()
    )
    np.testing.assert_allclose(results.variants["eaf"], theirs["ALT_FREQS"], rtol=1e-5)
    assert_same_path(results, run_case())


@pytest.mark.parametrize(
    ("name", "given", "clean"),
    [
        ("braker_gtf", "braker.gtf", "clean.gtf"),
        ("magma_annot_location", "g.genes.annot", "clean.genes.annot"),
        ("gff3_shared_name", "g.gff3", "clean.gff3"),
    ],
)
def test_annotations_equal_their_clean_forms(case, name, given, clean):
    found, expected = case(name)(genes=given), case(name)(genes=clean)
    assert genes(found) == genes(expected)
    assert_same_path(found, expected)


def test_refseq_empty_id(case):
    results = case("refseq_empty_id")(genes="g.gtf")
    assert set(genes(results)) == {"", "ERAP1"}
    assert "1 row. The first is line 2" in results.summary["warnings"][0]


@pytest.mark.parametrize("stray_calls", [False, True])
def test_filters_and_scores_of_sex_chromosomes_equal_plink2(tmp_path, stray_calls):
    toy = Sexed(tmp_path, stray_calls)
    for filters in ({"mind": 0.035}, {"geno": 0.02}, {"maf": 0.25}, {"mac": 30}, {"mind": 0.05, "not_chr": "X"}):
        flags = [word for name, value in filters.items() for word in (f"--{name.replace('_', '-')}", value)]
        plink2(tmp_path, "--bfile", toy.bed, *flags, "--freq", "--write-samples", "--write-snplist")
        results, theirs = toy.run(**{"geno": 1} | filters), pd.read_csv(tmp_path / "plink.afreq", sep="\t")
        assert len(results.excluded)
        assert results.summary["n_samples"] == len(pd.read_csv(tmp_path / "plink.id"))
        assert results.variants["variant_id"].tolist() == (tmp_path / "plink.snplist").read_text().split()
        theirs = theirs.set_index("ID").loc[results.variants["variant_id"]]
        np.testing.assert_allclose(results.variants["eaf"], theirs["ALT_FREQS"], rtol=1e-5)
    toy.run(out=toy.out, no_plots=True, n_snps=30)
    toy.bim.loc[::2, ["a1", "a2"]], toy.counts[:, ::2] = ("G", "A"), 2 - toy.counts[:, ::2]
    assert_scores_equal_plink2(tmp_path, toy.write_fileset("cohort", samples=slice(50, None)))


def test_scores_of_a_haploid_species_equal_plink2(toy):
    toy.run(chr_set=-2, out=toy.out, no_plots=True)
    assert_scores_equal_plink2(toy.folder, toy.bed, "--chr-set", -2)
