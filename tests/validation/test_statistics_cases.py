"""Awkward files of summary statistics, each against a clean file of the same study."""

import numpy as np
import pytest

import replasso_gwas
from replasso_gwas import InputError

pytestmark = pytest.mark.validation

OWN_PANEL = {"bed": "panel", "genes": "genes.bed"}
INTERACTION = {"bed": "../glm_interaction/own", "genes": "../glm_interaction/genes.bed"}
A1, ALT = "effect_allele=A1", "effect_allele=alt"


@pytest.fixture
def run(outside, monkeypatch):
    def run(folder, sumstats, **options):
        monkeypatch.chdir(next((outside / "cases").glob(f"*/{folder}")))
        example = {"bed": outside / "cases/example/study", "genes": outside / "cases/example/genes.bed"}
        return replasso_gwas.run(**example | options, sumstats=sumstats)

    return run


def warned(results):
    return " ".join(results.summary["warnings"])


@pytest.mark.parametrize(
    ("folder", "file", "options", "clean", "warning"),
    [
        ("mungesumstats_sign", "munged.tsv", {"column": "effect_allele=A2"}, "clean.tsv", None),
        ("regenie_firth", "default.regenie", OWN_PANEL, "clean.regenie", None),
        ("saige_underflow", "saige.txt", OWN_PANEL, "clean.txt", None),
        ("se_of_odds_ratio", "se_of_or.tsv", {}, "clean.tsv", "the effect over 'SE' disagrees with 'P'"),
        ("stale_p", "mtcojo.tsv", {}, "clean.tsv", None),
        ("stale_p", "mtcojo.tsv", {"column": ["beta=bC", "se=bC_se"]}, "clean.tsv", None),
        ("n_is_studies", "plink.meta", {"column": A1, "n": 5000}, "plink_clean.meta", None),
        ("n_is_studies", "metal_weight2.tsv", {"n": 5000}, "metal_clean.tsv", None),
        ("several_genes", "same_window.tsv", {"column": "trait=G1"}, "clean.tsv", None),
        ("frequency_name", "giant.tsv", {}, "clean.tsv", None),
        ("frequency_name", "glgc.tsv", {"column": "effect_allele=ALT"}, "clean.tsv", None),
        ("frequency_name", "mvp.tsv", {}, "clean.tsv", None),
        ("alleles_in_id", "neale.tsv", {}, "clean.tsv", None),
        ("alleles_in_id", "gtex.tsv", {"n": 5000}, "clean.tsv", None),
        ("several_files", ["part1.regenie", "part2.regenie"], {}, "clean.regenie", None),
    ],
)
def test_a_file_gives_what_its_clean_copy_does(run, folder, file, options, clean, warning):
    ours = run(folder, file, **options)
    theirs = run(folder, clean, **options if options in (OWN_PANEL, {"column": A1, "n": 5000}) else {})
    assert len(theirs.signals)
    # The example's first signal has two members that tie as its lead, so the sets are compared.
    assert len(ours.signals) == len(theirs.signals)
    for table in ("variants", "selected", "credible_sets"):
        assert sorted(getattr(ours, table)["index"]) == sorted(getattr(theirs, table)["index"])
    np.testing.assert_allclose(ours.variants["beta"], theirs.variants["beta"], atol=1e-4)
    np.testing.assert_allclose(ours.variants["neg_log10_p"], theirs.variants["neg_log10_p"], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(ours.signals[["beta", "se"]], theirs.signals[["beta", "se"]], rtol=0.02)
    assert ours.summary["n_samples"] == pytest.approx(theirs.summary["n_samples"], rel=0.01)
    assert warning in warned(ours) if warning else len(ours.summary["warnings"]) == len(theirs.summary["warnings"])
    if folder in ("mungesumstats_sign", "frequency_name") or file == "neale.tsv":
        assert (len(ours.variants), ours.summary["sumstats"]["frequencies"]) == (100, "file")


@pytest.mark.parametrize(
    ("folder", "file", "options", "clue"),
    [
        ("mungesumstats_sign", "munged.tsv", {}, "FRQ fit the panel's other allele.*--column effect_allele"),
        ("p_floor", "floored.tsv", {}, "the p-values are floored.*the z of 10 variants is lost"),
        ("glm_interaction", "interaction.glm.linear", INTERACTION, "'ADDxage'.*without `interaction`"),
        ("n_is_studies", "plink.meta", {"column": A1}, "column 'N' gives a sample size of 2"),
        ("n_is_studies", "metal_weight2.tsv", {}, "column 'Weight' gives a sample size of 2"),
        ("several_genes", "overlapping_windows.tsv", {"column": ALT}, "'molecular_trait_id' has several traits"),
        ("several_genes", "same_window.tsv", {}, "'G1', 'G2'.*--column trait=NAME"),
    ],
)
def test_what_would_mislead_is_questioned(run, folder, file, options, clue):
    with pytest.raises(InputError, match=clue):
        run(folder, file, **options)


def test_one_gene_is_chosen_from_overlapping_windows(run):
    ours = run("several_genes", "overlapping_windows.tsv", column=[ALT, "trait=G1"], n=5000)
    theirs = run("several_genes", "clean.tsv")
    assert len(ours.variants) == 85
    np.testing.assert_allclose(ours.variants["beta"], theirs.variants["beta"][:85])
    # Two variants tie as the first signal's lead.
    likeliest = [set(each.credible_sets.query("signal == 1")["variant_id"][:2]) for each in (ours, theirs)]
    assert likeliest == [{"rs30187", "sim64"}] * 2


def test_neales_minor_allele_is_not_its_effect_allele(run):
    results = run("alleles_in_id", "neale.tsv", column="effect_allele=minor_allele", no_signals=True)
    assert "whose effect allele is in column variant" in warned(results)


def test_a_failed_test_is_no_signal(run):
    results = run("regenie_test_fail", "y.regenie", **OWN_PANEL)
    assert (len(results.signals), results.dropped["variant_id"].tolist()) == (0, ["rs150"])
    assert "'rs150'" in warned(results)


def test_a_survival_trait_has_a_size_and_no_odds_ratios(run):
    results = run("saige_survival", "survival.txt", **INTERACTION)
    assert (results.summary["n_samples"], results.summary["family"]) == (3000, "linear")
    assert np.exp(results.variants.set_index("variant_id")["beta"]["rs60"]) == pytest.approx(1.49, abs=0.01)


@pytest.mark.parametrize(
    ("folder", "file", "options", "n", "family"),
    [
        ("gwas_vcf", "ss.vcf", {}, 5000, "linear"),
        ("gwas_vcf", "ns.vcf", {}, 5000, "linear"),
        ("gwas_vcf", "continuous.vcf", {}, 5000, "linear"),
        ("gwas_vcf", "logodds-called-continuous.vcf", {"n_cases": 2000, "n_controls": 3000}, 5000, "logistic"),
        ("gwas_ssf", "ssf-z-score.tsv", {}, 5000, "linear"),
        ("gwas_ssf", "ssf-mt25.tsv", {"bed": "mt", "genes": "mt-genes.bed"}, 5000, "linear"),
    ],
)
def test_the_standard_formats_are_read_as_specified(run, folder, file, options, n, family):
    summary = run(folder, file, **options, no_signals=True).summary
    assert (summary["n_samples"], summary["family"]) == (pytest.approx(n, rel=0.01), family)
    assert (summary["sumstats"]["n_rows"], summary["excluded"]["statistics"]) == (100, {})


def test_a_file_on_the_panels_strand_keeps_its_ambiguous_variants(outside):
    folder = outside / "data/real/erap2_eqtl"
    files = {"sumstats": folder / "sumstats.tsv.gz", "bed": folder / "panel", "genes": outside / "data/erap/genes.bed"}
    results = replasso_gwas.run(**files, column=A1, n=373, no_signals=True)
    assert not results.excluded["reason"].str.startswith("A/T").any()
    assert results.variants.set_index("variant_id")["se"]["rs2910686"] == pytest.approx(0.3924, abs=1e-4)
