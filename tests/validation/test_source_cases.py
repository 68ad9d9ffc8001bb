"""Statistics, LD matrices and weights as other programs write them, each against a clean file of the same study."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import replasso_gwas
from tests.helpers import ROOT, standardised

pytestmark = pytest.mark.validation

PANEL, OWN = {"bed": "panel"}, {"ld": "in-sample"}
REF_BASED = {"ld_matrix": "locus.unphased.vcor1.bin", **OWN}
FINEMAP = {"ld_matrix": "locus.ld", "n": 20_000, **OWN}
POLYFUN = {"sumstats": "gwas.tsv", "n_panel": 405}


@pytest.fixture
def run(outside, monkeypatch):
    def run(folder, **options):
        monkeypatch.chdir(next((outside / "cases").glob(f"*/{folder}")))
        return replasso_gwas.run(**options, threads=1)

    return run


def assert_same_signals(ours, theirs):
    assert len(theirs.signals) > 0
    assert ours.signals["variant_id"].tolist() == theirs.signals["variant_id"].tolist()
    np.testing.assert_allclose(ours.signals["beta"].abs(), theirs.signals["beta"].abs(), rtol=1e-3)
    assert ours.summary["warnings"] == theirs.summary["warnings"]


@pytest.mark.parametrize(
    ("folder", "options", "clean"),
    [
        *(
            ("plink2_ref_based", {"sumstats": f"{name}.glm.linear", **REF_BASED}, {"ld_variants": "locus.pvar"})
            for name in ("ten", "four", "two", "refused")
        ),
        (
            "fastgwa_glmm_p_zero",
            {"sumstats": "gwas.fastGWA", "n_cases": 10_000, "n_controls": 10_000, **PANEL},
            {"sumstats": "mended.fastGWA"},
        ),
        ("pgc_ea_nea", {"sumstats": "pgc.tsv", **PANEL}, {"sumstats": "pgc_a1_a2.tsv"}),
        *(
            ("finemap_flip", {"sumstats": name, **FINEMAP, **column}, {"sumstats": "no_flip.z"})
            for name in ("locus.z", "one_flip.z")
            for column in ({}, {"column": "effect_allele=allele1"})
        ),
        ("polyfun_other_names", {"ld_matrix": "other.npz", **POLYFUN}, {"ld_variants": "locus.gz"}),
        ("polyfun_other_names", {"ld_matrix": "locus.npz2", **POLYFUN}, {"ld_variants": "locus.gz"}),
    ],
)
def test_a_file_gives_what_its_clean_copy_does(run, folder, options, clean):
    ours, theirs = run(folder, **options), run(folder, **options | clean)
    assert_same_signals(ours, theirs)
    assert all(ours.summary[key] == theirs.summary[key] for key in ("family", "n_samples", "n_cases"))
    assert folder != "plink2_ref_based" or (len(ours.signals), ours.summary["warnings"]) == (1, [])


def test_a_quantitative_daner_file_is_linear(run):
    summary = run("daner_quantitative", sumstats="daner_height", **PANEL).summary
    assert (summary["family"], summary["n_samples"], summary["sumstats"]["statistic"]) == ("linear", 20_000, "t")


def test_polyfuns_a1_tells_an_insertion_from_its_deletion(run):
    results = run("polyfun_mirror_indels", bed="study", genes="genes.bed", priors="snpvar.txt")
    assert results.locus_variants.set_index("index")["pip"][20] > 0.95


def test_a_label_needs_no_rsid(run):
    results = run("ld_label_not_rs", sumstats="s.tsv", ld_matrix="ld.csv.gz", **OWN)
    clean = run("ld_label_not_rs", sumstats="clean.tsv", ld_matrix="clean.csv.gz", **OWN)
    assert (results.signals["variant_id"][0], results.summary["warnings"]) == ("esv3605761", [])
    assert results.signals["index"].tolist() == clean.signals["index"].tolist()


def test_adjusted_ld_gives_the_one_signal(run):
    results = run("ld_not_adjusted", sumstats="s.tsv", ld_matrix="clean.ld.gz", ld_variants="v.bim", **OWN)
    assert (results.signals["variant_id"].tolist(), results.summary["warnings"]) == (["rs9787098"], [])


def plink2(folder, *flags):
    subprocess.run(["plink2", *map(str, flags), "--threads", "1"], cwd=folder, check=True, capture_output=True)


@pytest.mark.parametrize(("study", "n_traits"), [("erap2_eqtl", 16), ("apoe_ad", 3), ("ctla4_ra", 3)])
def test_plink2s_minor_alleles_go_with_a_matrix_of_alt_or_of_major_alleles(outside, tmp_path, study, n_traits):
    rng = np.random.default_rng(0)
    with open_bed(outside / f"data/real/{study}/panel.bed") as bed:
        common = bed.sid[np.abs(np.nanmean(bed.read(), axis=0) - 1) < 0.9]
    (tmp_path / "ids").write_text("\n".join(common[len(common) // 2 :][:120]))
    plink2(tmp_path, "--bfile", outside / f"data/real/{study}/panel", "--extract", "ids", "--make-bed", "--out", "s")
    with open_bed(tmp_path / "s.bed") as bed:
        counts, people = bed.read(dtype=float), pd.DataFrame({"#FID": bed.fid, "IID": bed.iid})
    X, is_alt_minor = standardised(counts), np.nanmean(counts, axis=0) < 1
    assert 5 < is_alt_minor.sum() < len(is_alt_minor) - 5
    causal = rng.choice(X.shape[1], n_traits, replace=False)
    traits = {f"y{j}": 0.55 * X[:, j] + rng.normal(size=len(X)) for j in causal}
    people.assign(**traits).to_csv(tmp_path / "y.tsv", sep="\t", index=False)
    plink2(tmp_path, "--bfile", "s", "--pheno", "y.tsv", "--glm", "allow-no-covars")
    # Only recent releases of PLINK 2 write matrices. These are its ref-based one and its default.
    signs, R = np.where(is_alt_minor, 1, -1), X.T @ X / len(X)
    for name, matrix in (("alt", R), ("major", R * np.outer(signs, signs))):
        matrix.astype("f4").tofile(tmp_path / f"{name}.vcor1.bin")
        (tmp_path / f"{name}.vcor1.bin.vars").write_text("\n".join(pd.read_table(tmp_path / "s.bim", header=None)[1]))
    for trait in traits:
        given = {"sumstats": tmp_path / f"plink2.{trait}.glm.linear", "threads": 1, "n_snps": 1, **OWN}
        clean = replasso_gwas.run(**given, ld_matrix=tmp_path / "alt.vcor1.bin", ld_variants=tmp_path / "s.bim")
        for name in ("alt", "major"):
            assert_same_signals(replasso_gwas.run(**given, ld_matrix=tmp_path / f"{name}.vcor1.bin"), clean)


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("ctla4_ra", {"n": 1_000_000}),
        ("erap2_eqtl", {"n": 373, "column": "effect_allele=A1"}),
        ("apoe_ad", {"n": 420_473}),
        ("polyfun_chr1", {}),
    ],
)
def test_a_real_study_casts_no_doubt_on_its_panels_matrix(outside, tmp_path, study, options):
    folder = outside / "data/real" / study
    flags = ["--r", "square", "bin4", "--keep-allele-order", "--maf", "0.01", "--make-just-bim", "--threads", "1"]
    command = ["plink1.9", "--bfile", folder / "panel", *flags, "--out", tmp_path / "r"]
    subprocess.run(command, check=True, capture_output=True)
    files = {"ld_matrix": tmp_path / "r.ld.bin", "ld_variants": tmp_path / "r.bim"}
    results = replasso_gwas.run(sumstats=folder / "sumstats.tsv.gz", **files, n_panel=500, threads=1, **options)
    assert len(results.signals)
    assert not [warning for warning in results.summary["warnings"] if "r.ld.bin" in warning or "mismatch" in warning]


def test_polyfuns_own_weights_are_not_contradicted(outside):
    folder = outside / "data/real/polyfun_chr1"
    files = {"sumstats": folder / "sumstats.tsv.gz", "priors": folder / "sumstats.tsv.gz", "bed": folder / "panel"}
    summary = replasso_gwas.run(**files, threads=1).summary
    assert summary["prior_log10_bf"] > -1
    assert not [warning for warning in summary["warnings"] if "--priors" in warning]


def test_the_docs_lines_adjust_ld_for_covariates(outside, tmp_path):
    panel = outside / "data/panels/1kg_3ancestries_chr1_35Mb"
    page = (ROOT / "docs/ld-matrices.md").read_text()
    commands = re.findall(r"^    plink (--bfile study .*)", page, re.MULTILINE)
    for command in commands:
        flags = command.replace("study", str(panel)).replace("--from-mb 3 --to-mb 4", "").split()
        subprocess.run(["plink1.9", *flags, "--threads", "1"], cwd=tmp_path, check=True, capture_output=True)
    with open_bed(f"{panel}.bed") as bed:
        X = standardised(bed.read(dtype=float))[
            :, np.isin(bed.sid, pd.read_table(tmp_path / "locus.bim", header=None)[1])
        ]
        components = np.linalg.svd(X, full_matrices=False).U[:, :2]
        table = pd.DataFrame({"FID": bed.fid, "IID": bed.iid, "PC1": components[:, 0], "PC2": components[:, 1]})
    table.to_csv(tmp_path / "covariates.txt", sep=" ", index=False)
    (tmp_path / "adjust.R").write_text(page.split("```r\n")[1].split("```")[0])
    subprocess.run(["Rscript", "adjust.R"], cwd=tmp_path, check=True, capture_output=True)
    adjusted = np.corrcoef((X - components @ (components.T @ X)).T)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "locus.ld"), adjusted, atol=1e-6)
