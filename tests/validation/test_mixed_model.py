"""The mixed model against GEMMA and PLINK 2, and on real traits whose genes are known."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import replasso_gwas
from tests.validation.tools import unpack_mice

pytestmark = pytest.mark.validation


def call(folder, command):
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def real(outside, tmp_path, fileset, **options):
    prefix = outside / "data/real" / fileset
    (tmp_path / "genes.bed").write_text("".join(f"{chrom}\t0\t20000000\tG{chrom}\n" for chrom in range(1, 6)))
    if "sumstats" not in options:
        options["pheno"] = prefix.parent / "pheno.tsv.gz"
    return replasso_gwas.run(bed=prefix, genes=tmp_path / "genes.bed", **options)


def test_gemmas_own_matrix_gives_its_tests_and_its_heritability(tmp_path):
    files = unpack_mice(tmp_path)
    call(tmp_path, "gemma -bfile mice -gk 1 -o k")
    call(tmp_path, "gemma -bfile mice -k output/k.cXX.txt -lmm 1 -o tests")
    results = replasso_gwas.run(**files, kinship=tmp_path / "output/k.cXX.txt")
    both = results.variants.merge(
        pd.read_table(tmp_path / "output/tests.assoc.txt"), left_on="variant_id", right_on="rs"
    )
    assert len(both) > 9000
    assert np.corrcoef(both["neg_log10_p"], -np.log10(both["p_wald"]))[0, 1] > 0.995
    log = dict(
        line.split(" = ") for line in (tmp_path / "output/tests.log.txt").read_text().splitlines() if "pve" in line
    )
    mixed = results.summary["mixed"]
    assert [mixed["heritability"], mixed["heritability_se"]] == pytest.approx(list(map(float, log.values())), abs=0.002)


@pytest.mark.parametrize(
    ("fileset", "trait", "covariate", "chrom", "megabase"),
    [
        ("mice_hs/mice", "albino", None, "7", 87.45),
        ("mice_hs/mice", "HDL", "sex", "1", 171.2),
        ("mice_hs/mice", "ALP", "sex", "4", 137.8),
        ("rice44k/rice", "amylose", None, "6", 1.77),
        ("arabidopsis_magic/magic", "height", None, "2", 11.21),
    ],
)
def test_real_traits_have_signals_at_their_known_gene_alone(
    outside, tmp_path, fileset, trait, covariate, chrom, megabase
):
    signals = real(outside, tmp_path, fileset, pheno_name=trait, covar_name=covariate, mixed=True).signals
    assert set(signals["chrom"]) == {chrom}
    assert (signals["pos"] / 1e6 - megabase).abs().min() < 1


def test_components_equal_plinks_on_the_same_variants(outside, tmp_path):
    results = real(outside, tmp_path, "rice44k/rice", pheno_name="amylose", pcs=5, no_signals=True)
    results.pcs_variants["variant_id"].to_csv(tmp_path / "pruned", index=False, header=False)
    results.pcs[["FID", "IID"]].to_csv(tmp_path / "analysed", sep=" ", index=False, header=False)
    rice = outside / "data/real/rice44k/rice"
    call(tmp_path, f"plink2 --bfile {rice} --keep analysed --extract pruned --pca 5 meanimpute")
    both = results.pcs.merge(pd.read_table(tmp_path / "plink2.eigenvec"), on="IID")
    assert min(abs(both[f"PC{k}_x"].corr(both[f"PC{k}_y"])) for k in range(1, 6)) > 0.9999
    np.testing.assert_allclose(
        results.summary["pcs"]["eigenvalues"], np.loadtxt(tmp_path / "plink2.eigenval"), rtol=1e-4
    )


def test_every_matrix_that_plink_writes_is_read(outside, tmp_path):
    mice = outside / "data/real/mice_hs/mice"
    (tmp_path / "some").write_text("".join(mice.with_suffix(".fam").read_text().splitlines(keepends=True)[:400]))
    start = f"--bfile {mice} --keep some"
    relationships = {
        "plink1.9 --make-rel": "k.rel",
        "plink1.9 --make-rel square gz": "k.rel.gz",
        "plink1.9 --make-grm-gz": "k.grm.gz",
        "plink2 --make-rel bin4": "k.rel.bin",
        "plink2 --make-rel triangle bin": "k.rel.bin",
        "plink2 --make-rel square0 zs": "k.rel.zst",
        "plink2 --make-grm-bin": "k",
    }
    kings = {
        "plink2 --make-king": "k.king",
        "plink2 --make-king bin": "k.king.bin",
        "plink2 --make-king-table": "k.kin0",
    }
    for commands in (relationships, kings):
        found = []
        for command, name in commands.items():
            call(tmp_path, f"{command} {start} --out k")
            options = {"pheno_name": "ALP", "keep": tmp_path / "some", "kinship": tmp_path / name, "no_signals": True}
            found.append(real(outside, tmp_path, "mice_hs/mice", **options).summary["mixed"]["heritability"])
        assert (0.2 < found[0] < 0.9, np.ptp(found) < 2e-3) == (True, True), found


def test_a_mixed_models_statistics_draw_a_warning_only_where_ld_is_long(outside, tmp_path):
    def warned(results):
        return any("LD is long" in text and "--mixed" in text for text in results.summary["warnings"])

    statistics = outside / "data/real/mice_hs/mice_HDL.gemma.txt.gz"
    assert warned(real(outside, tmp_path, "mice_hs/mice", sumstats=statistics, n=1594, no_signals=True))
    folder = outside / "data/sumstats/height_chr22"
    files = {"sumstats": folder / "ukb_height_chr22.fastGWA.gz", "bed": folder / "1000G_eur_chr22"}
    assert not warned(replasso_gwas.run(**files, genes=outside / "data/genes/glist-hg19", no_signals=True))
