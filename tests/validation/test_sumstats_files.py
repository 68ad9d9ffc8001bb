"""Published summary statistics, and those that PLINK 2 and GEMMA write."""

import gzip
import subprocess

import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from replasso_gwas.inputs.sumstats.reader import read_statistics
from replasso_gwas.inputs.text.lines import Dialect
from tests.validation.tools import unpack_mice

pytestmark = pytest.mark.validation

# Each file's columns of the effect allele and of a signed statistic, and that statistic's null value.
SIGNS = {
    "bolt_lmm.": ("ALLELE1", "BETA", 0),
    "bolt_lmm_imputed": ("ALLELE1", "BETA", 0),
    "cojo_from": ("A1", "b", 0),
    "cojo_like": ("effect_allele.exposure", "beta.exposure", 0),
    "fastGWA": ("A1", "BETA", 0),
    "finngen": ("alt", "beta", 0),
    "gbmi": ("allele2", "beta", 0),
    "gemma": ("allele1", "beta", 0),
    "gwas_vcf_ALS": ("ALT", "EBI-a-GCST005647", 0),
    "gwas_vcf_giant": ("ALT", "IEU-a-2", 0),
    "hm_empty": ("effect_allele", "beta", 0),
    "hm_old": ("hm_effect_allele", "hm_beta", 0),
    "igap": ("Effect_allele", "Beta", 0),
    "ldsc": ("A1", "Z", 0),
    "metal": ("Allele1", "Effect", 0),
    "pgc": ("A1", "OR", 1),
    "plink19.": ("A1", "OR", 1),
    "plink19_": ("A1", "OR", 1),
    "plink2.glm.linear": ("A1", "BETA", 0),
    "plink2.glm.logistic": ("A1", "OR", 1),
    "regenie": ("ALLELE1", "BETA", 0),
    "saige": ("Allele2", "BETA", 0),
    "ssf": ("effect_allele", "beta", 0),
}


def test_every_layout_is_read_with_the_right_sign(outside):
    files = sorted((outside / "data/sumstats/layouts").iterdir())
    assert len(files) == len(SIGNS)
    for file in files:
        (allele, statistic, null), given = next(v for k, v in SIGNS.items() if file.name.startswith(k)), {}
        if file.name.startswith("gbmi"):
            with pytest.raises(replasso_gwas.InputError, match="which allele the effects belong to"):
                read_statistics([file], given, Dialect())
            given = {"effect_allele": allele}
        lines = [line for line in gzip.decompress(file.read_bytes()).decode().splitlines() if line[:2] != "##"]
        lines = [line.split("\t" if "\t" in line else None) for line in lines]
        raw, ours = pd.DataFrame(lines[1:], columns=lines[0]), read_statistics([file], given, Dialect()).rows
        values, tested = pd.to_numeric(raw[statistic].str.split(":").str[0], errors="coerce"), ours["z"].notna()
        assert tested.mean() > 0.6, file.name
        assert ours["effect_allele"][tested].tolist() == raw[allele][tested].tolist(), file.name
        assert (ours["z"] * (values - null) >= 0)[tested & values.notna()].all(), file.name


@pytest.mark.parametrize("family", ["linear", "logistic"])
def test_plink2s_tests_with_own_ld_give_the_run_on_the_people(outside, tmp_path, family):
    files = {"bed": outside / "data/erap/study", "genes": outside / "data/erap/genes.bed", "n_snps": 20}
    # The second signal's probability is about the default threshold, which Monte Carlo error would then decide.
    files["min_probability"] = 0.5
    fam = pd.read_csv(f"{files['bed']}.fam", sep=r"\s+", header=None)
    y = fam[5] + (np.random.default_rng(0).normal(size=len(fam)) / 20 if family == "linear" else 0)
    pd.DataFrame({"#FID": fam[0], "IID": fam[1], "y": y}).to_csv(tmp_path / "y.tsv", sep="\t", index=False)
    command = ["plink2", "--bfile", files["bed"], "--pheno", "y.tsv", "--glm", "allow-no-covars"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    ours = replasso_gwas.run(**files, sumstats=next(tmp_path.glob("plink2.y.glm.*")), ld="in-sample")
    people = replasso_gwas.run(**files, pheno=tmp_path / "y.tsv")
    assert ours.summary["family"] == family
    assert len(people.signals)
    assert ours.signals["index"][0] == people.signals["index"][0]
    assert ours.signals["index"].isin(people.credible_sets["index"]).all()
    np.testing.assert_allclose(ours.signals["probability"], people.signals["probability"], atol=0.06)
    if family == "linear":
        assert ours.signals["index"].tolist() == people.signals["index"].tolist()
        pd.testing.assert_frame_equal(ours.path[["event", "index"]], people.path[["event", "index"]])
        np.testing.assert_allclose(ours.selected["beta"], people.selected["beta"], atol=1e-4)
    else:
        assert ours.selected["index"][:3].tolist() == people.selected["index"][:3].tolist()
        np.testing.assert_allclose(ours.signals["beta"][0], people.signals["beta"][0], rtol=0.03)


def test_height_runs_whole(outside, tmp_path):
    folder = outside / "data/sumstats/height_chr22"
    files = {"sumstats": folder / "ukb_height_chr22.fastGWA.gz", "bed": folder / "1000G_eur_chr22"}
    results = replasso_gwas.run(**files, genes=outside / "data/genes/glist-hg19", out=tmp_path)
    assert "11,533 with the alleles swapped" in (tmp_path / "run.log").read_text()
    assert len(results.loci) == results.signals["locus"].nunique() >= 8
    assert results.peaks["n_variants"].sum() == (results.variants["p"] < 5e-8).sum()
    assert results.peaks["variant_id"][0] == "rs9614670"
    assert "rs9614670" in results.credible_sets["variant_id"].tolist()
    assert results.peaks["signal"].head(3).notna().all()


def real_study(outside, name, **options):
    files = {"sumstats": outside / f"data/real/{name}/sumstats.tsv.gz", "bed": outside / f"data/real/{name}/panel"}
    return replasso_gwas.run(**files, genes=outside / "data/genes/glist-hg19", **options)


def test_the_arthritis_signal_at_ctla4_holds_the_published_variant(outside):
    results = real_study(outside, "ctla4_ra", n=1_000_000)
    assert "rs3087243" in set(results.credible_sets["variant_id"])


def test_an_eqtl_that_explains_most_of_its_trait_keeps_its_standard_error(outside):
    results = real_study(outside, "erap2_eqtl", n=373, column="effect_allele=A1")
    (signal,) = results.signals.itertuples()
    assert (signal.variant_id, signal.se) == ("rs2910686", pytest.approx(0.3924, rel=0.01))


def test_a_strong_variant_without_neighbours_is_not_dropped(outside):
    results = real_study(outside, "polyfun_chr1")
    assert not results.excluded["reason"].str.contains("at odds").any()
    assert {"rs2088102", "rs10494780"} <= set(results.signals["variant_id"])


def test_polyfuns_own_file_gives_every_variant_its_weight(outside):
    results = real_study(outside, "polyfun_chr1", priors=outside / "data/real/polyfun_chr1/sumstats.tsv.gz")
    assert results.summary["n_with_prior"] == len(results.variants)
    assert "rs2088102" in set(results.signals["variant_id"])


@pytest.mark.parametrize("trait", ["ML4", "ML12", "ML14"])
def test_a_published_matrix_with_negative_eigenvalues_gives_the_functional_variant(outside, trait):
    table = pd.read_table(outside / f"data/real/smim1/smim1.{trait}.tsv.gz")
    (signal,) = replasso_gwas.find_signals(table["z"], np.loadtxt(outside / "data/real/smim1/smim1.ld.gz")).signals
    assert table.iloc[signal.lead, 0] == "rs1175550"


def test_unequal_sample_sizes_make_no_signals(outside):
    prefix = outside / "data/sumstats/chr1_25Mb_mismatch/EUR_1_25268937_26268937"
    genes = outside / "data/genes/glist-hg19"
    results = replasso_gwas.run(sumstats=f"{prefix}.txt.gz", bed=prefix, genes=genes, column="effect_allele=A1")
    assert 1 <= len(results.signals) <= 2
    assert "rs10903129" in set(results.credible_sets["variant_id"])
    assert results.excluded.set_index("id")["reason"]["rs61775167"] == "sample size far from the usual"


def test_susiers_flipped_allele_gives_no_false_signal(outside, tmp_path):
    """Its R is given as a matrix, so a .pgen of dosages with exactly those correlations stands in for a panel."""
    import pgenlib

    prefix, n = outside / "data/sumstats/matrices/susieR_allele_flip", 500
    z, R = pd.read_csv(f"{prefix}.z.tsv.gz")["z"], np.loadtxt(f"{prefix}.R.tsv.gz")
    noise, (values, axes) = np.random.default_rng(0).normal(size=(n, len(z))), np.linalg.eigh(R)
    X = np.linalg.qr(noise - noise.mean(axis=0)).Q @ (axes * np.sqrt(values.clip(0))).T
    with pgenlib.PgenWriter(bytes(tmp_path / "panel.pgen"), n, len(z), False, dosage_present=True) as writer:
        writer.append_dosages_batch(np.ascontiguousarray(1 + X.T / np.abs(X).max()))
    table = pd.DataFrame(
        {"#CHROM": 1, "POS": z.index + 1, "ID": [f"v{j + 1}" for j in z.index], "REF": "G", "ALT": "A"}
    )
    table.to_csv(tmp_path / "panel.pvar", sep="\t", index=False)
    (tmp_path / "panel.psam").write_text("#IID\n" + "".join(f"p{i}\n" for i in range(n)))
    (tmp_path / "genes.bed").write_text("1\t0\t200\tG\n")
    pd.DataFrame({"SNP": table["ID"], "A1": "A", "A2": "G", "Z": z, "N": 10_000}).to_csv(
        tmp_path / "z.csv", index=False
    )
    results = replasso_gwas.run(sumstats=tmp_path / "z.csv", pgen=tmp_path / "panel", genes=tmp_path / "genes.bed")
    assert (len(results.signals), "v51" in set(results.credible_sets["variant_id"])) == (1, True)
    assert results.excluded["id"].tolist() == ["v158"]


def test_a_mixed_model_leaves_the_mice_chromosome_17_alone(tmp_path):
    files = unpack_mice(tmp_path)
    for flags in ("-gk -o mice", "-k output/mice.cXX.txt -lmm -o mice"):
        subprocess.run(["gemma", "-bfile", "mice", *flags.split()], cwd=tmp_path, check=True, capture_output=True)
    for ld in ("reference", "in-sample"):
        results = replasso_gwas.run(**files, sumstats=tmp_path / "output/mice.assoc.txt", n=1410, ld=ld)
        assert set(results.signals["chrom"]) == {"17"}
