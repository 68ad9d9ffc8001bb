"""LD matrices that other programs wrote, against their genotypes and against published loci."""

import gzip
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import replasso_gwas
from replasso_gwas import InputError
from tests.helpers import standardised

pytestmark = pytest.mark.validation


@pytest.fixture(scope="module")
def real(outside):
    return outside / "data/real"


def simulated(R, effects, n=20_000):
    """z-scores that follow R."""
    values, axes = np.linalg.eigh(R)
    noise = axes @ (np.sqrt(values.clip(0)) * np.random.default_rng(1).normal(size=len(R)))
    return {"z": R[:, list(effects)] @ list(effects.values()) + noise, "n": n}


@pytest.fixture(scope="module")
def apoe(real, tmp_path_factory):
    """Simulated statistics with two signals, on the specimens' genotypes, and the run on those."""
    folder, path = real / "ld_specimens", tmp_path_factory.mktemp("apoe") / "simulated.tsv"
    with open_bed(folder / "apoe.bed") as bed:
        counts = bed.read(dtype=float)
        names = {"rsid": bed.sid, "chrom": bed.chromosome, "pos": bed.bp_position}
        table = pd.DataFrame(names | {"effect_allele": bed.allele_1, "other_allele": bed.allele_2})
    z = simulated(np.corrcoef(standardised(counts).T), {1: 11.0, 30: -9.0})
    table.assign(eaf=np.nanmean(counts, axis=0) / 2, **z).to_csv(path, sep="\t", index=False)
    return path, replasso_gwas.run(sumstats=path, bed=folder / "apoe")


def assert_same_signals(ours, theirs):
    assert len(theirs.signals) > 0
    for name, column in (("signals", "beta"), ("credible_sets", "pip")):
        # Copies tie, so their order in a set is arbitrary.
        one, other = (getattr(x, name).set_index(["signal", "variant_id"])[column].sort_index() for x in (ours, theirs))
        pd.testing.assert_series_equal(one, other, atol=0.01)


@pytest.mark.parametrize("name", ["keep_order.ld", "triangle.ld.gz", "bin.ld.bin", "bin4.ld.bin", "default.ld"])
@pytest.mark.parametrize("is_listed", [False, True])
def test_each_plink_specimen_gives_the_signals_of_its_genotypes(real, apoe, name, is_listed):
    folder, (path, theirs) = real / "ld_specimens", apoe
    listed = folder / "apoe.bim" if is_listed else None
    ours = replasso_gwas.run(sumstats=path, ld_matrix=folder / f"plink19_{name}", ld_variants=listed, n_panel=503)
    assert_same_signals(ours, theirs)
    said = ["The signs of 9 of its 47 variants were flipped" in warning for warning in ours.summary["warnings"]]
    assert said == [True] * (name == "default.ld")


def test_ldstores_bcor_gives_the_signals_of_its_text(real, tmp_path):
    folder, path = real / "ld_specimens", tmp_path / "simulated.z"
    z = simulated(np.loadtxt(folder / "ldstore.ld.gz"), {29: 10.0, 10: 8.0}, 5363)
    pd.read_csv(folder / "ldstore.z", sep=" ").assign(**z).iloc[::-1].to_csv(path, sep=" ", index=False)
    binary, text = (
        replasso_gwas.run(sumstats=path, ld_matrix=folder / name, ld="in-sample", column="effect_allele=allele2")
        for name in ("ldstore.bcor", "ldstore.ld.gz")
    )
    assert_same_signals(binary, text)
    assert {"rs11", "rs30"} <= set(binary.credible_sets["variant_id"])
    assert binary.summary["warnings"] == text.summary["warnings"] == []


def test_finemaps_z_file_with_plinks_matrix_finds_apoe_e4(real, tmp_path):
    panel, path = real / "apoe_ad/panel", tmp_path / "apoe.z"
    path.write_bytes(gzip.decompress((real / "ld_specimens/finemap_apoe.z.gz").read_bytes()))
    flags = ["--r", "triangle", "bin4", "--keep-allele-order", "--maf", "0.01", "--make-just-bim", "--threads", "1"]
    subprocess.run(["plink1.9", "--bfile", panel, *flags, "--out", tmp_path / "r"], check=True, capture_output=True)
    given = {"sumstats": path, "n": 420_473, "column": ["effect_allele=allele2", "maf=none"]}
    ours = replasso_gwas.run(**given, ld_matrix=tmp_path / "r.ld.bin", ld_variants=tmp_path / "r.bim", n_panel=503)
    assert_same_signals(ours, replasso_gwas.run(**given, bed=panel))
    assert ours.signals["top_variant"].tolist() == ["rs429358"]


@pytest.mark.parametrize("trait", ["ML4", "ML12", "ML14"])
def test_smim1_has_one_signal_with_the_functional_variant(real, trait):
    files = {"sumstats": real / f"smim1/smim1.{trait}.tsv.gz", "ld_matrix": real / "smim1/smim1.ld.gz"}
    results = replasso_gwas.run(**files, n=18_310, ld="in-sample")
    assert (len(results.signals), results.summary["warnings"]) == (1, [])
    assert "rs1175550" in results.credible_sets["variant_id"].tolist()


@pytest.mark.parametrize("protein", ["CD40", "OPG"])
def test_a_matrix_of_minor_alleles_beside_alphabetical_effect_alleles_is_refused(real, protein):
    folder = real / "cd40_opg_pqtl"
    with pytest.raises(InputError, match=r"signs disagree.*counts another allele.*effect allele's frequency"):
        replasso_gwas.run(sumstats=folder / f"{protein}.tsv.gz", ld_matrix=folder / f"{protein}.ld.gz", n=15_000)
