"""BGEN and VCF files from other programs, against their published values and PLINK 2."""

import gzip

import numpy as np
import pandas as pd
import pgenlib
import pytest

from replasso_gwas import run
from tests.helpers import assert_same_path
from tests.inputs.imputed.files import read_dosages, write_vcf
from tests.validation.tools import call

pytestmark = pytest.mark.validation

# Half a step of the store, which is a .pgen's.
STORED = 2**-15
# The bgen package works in 32-bit floats, and the .gen has six digits.
ROUNDING = 2e-6
EXAMPLES = {"1bits": 1, "3bits": 3, "8bits": 8, "16bits": 16, "16bits.zstd": 16, "32bits": 32, "v11": 15}
COMPLEX = ["complex", "complex.1bits", "complex.8bits", "complex.23bits"]
VCFS = ["beagle5.4.vcf.gz", "minimac4.1.2.dose.vcf.gz", "minimac4.1.2.dose.bcf", "truth.vcf.gz"]


@pytest.fixture
def bgens(outside):
    return outside / "data/imputed/bgen"


def rows_of(path):
    with gzip.open(path, "rt") as stream:
        return [line.split() for line in stream if not line.startswith("#")]


def test_no_bgen_is_left_out(bgens):
    assert {file.stem for file in bgens.glob("*.bgen")} == {*(f"example.{x}" for x in EXAMPLES), *COMPLEX, "haplotypes"}


@pytest.mark.parametrize(("name", "bits"), EXAMPLES.items())
def test_examples_are_right_within_their_bit_depth(bgens, name, bits):
    variants, dosages = read_dosages(bgen=bgens / f"example.{name}.bgen", sample=bgens / "example.sample")
    by_id = {row[2]: row for row in rows_of(bgens / "example.gen.gz")}
    rows = [by_id[rsid] for rsid in variants["variant_id"]]
    assert len(rows) == len(by_id)
    assert variants[["pos", "other_allele", "effect_allele"]].to_numpy().tolist() == [
        [int(r[3]), *r[4:6]] for r in rows
    ]
    probabilities = np.array([row[6:] for row in rows], float).reshape(len(rows), -1, 3)
    # The .gen's probabilities add up to 1 only roughly, and a BGEN's exactly.
    totals = probabilities.sum(axis=2)
    expected = probabilities @ [0, 1, 2] / np.where(totals > 0, totals, np.nan)
    # A dosage is 1 + P(BB) - P(AA), and each probability is off by less than a step.
    np.testing.assert_allclose(dosages, expected, rtol=0, atol=2 / (2**bits - 1) + ROUNDING + STORED)


@pytest.mark.parametrize("name", COMPLEX)
def test_mixed_ploidy_and_many_alleles(bgens, name):
    variants, dosages = read_dosages(bgen=bgens / f"{name}.bgen", sample=bgens / "complex.sample")
    rows, expected = rows_of(bgens / "complex.vcf.gz"), []
    assert variants["effect_allele"].tolist() == [row[4] for row in rows]
    for row in rows:
        calls = [cell.split(":")[0][::2] for cell in row[9:]]
        for allele in map(str, range(row[4].count(",") + 2)) if "," in row[4] else "1":
            expected.append([2 * call.count(allele) / len(call) if len(call) <= 2 else np.nan for call in calls])
    np.testing.assert_allclose(dosages, expected, atol=1e-12)


def test_haplotypes(bgens):
    haplotypes = np.array([row[6:] for row in rows_of(bgens / "haplotypes.haps.gz")], int)
    dosages = read_dosages(bgen=bgens / "haplotypes.bgen")[1]
    np.testing.assert_allclose(dosages, haplotypes[:, ::2] + haplotypes[:, 1::2], atol=1e-12)


def convert(file, prefix):
    dosage = [] if file.name.startswith("truth") else ["dosage=DS"]
    call("plink2", "--bcf" if file.suffix == ".bcf" else "--vcf", file, *dosage, "--threads", 1, "--out", prefix)


@pytest.mark.parametrize("name", VCFS)
def test_vcfs_give_plinks_dosages(outside, tmp_path, name):
    variants, dosages = read_dosages(vcf=outside / "data/imputed/vcf" / name)
    convert(outside / "data/imputed/vcf" / name, tmp_path / "plink")
    expected = np.empty_like(dosages)
    with pgenlib.PgenReader(bytes(tmp_path / "plink.pgen")) as reader:
        assert (reader.get_variant_ct(), reader.get_raw_sample_ct()) == dosages.shape == (3242, 203)
        reader.read_dosages_range(0, len(variants), expected)
    np.testing.assert_allclose(dosages, np.where(expected < 0, np.nan, expected), rtol=0, atol=1e-9)


@pytest.mark.parametrize("region", [None, "chr20:1,100,000-1,250,000"])
def test_one_study_in_every_format_gives_one_model(outside, tmp_path, region):
    vcf, prefix = outside / "data/imputed/vcf/minimac4.1.2.dose.vcf.gz", tmp_path / "plink"
    convert(vcf, prefix)
    call("plink2", "--pfile", prefix, "--export", "bgen-1.2", "ref-first", "bits=16", "--threads", 1, "--out", prefix)
    (copy := tmp_path / "copy.vcf.gz").write_bytes(vcf.read_bytes())
    call("bcftools", "index", "--csi", copy)
    dosages, samples = read_dosages(vcf=vcf)[1], pd.read_table(f"{prefix}.psam")["#IID"]
    common = np.flatnonzero(dosages.std(axis=1) > 0.5)
    trait = dosages[common[len(common) // 5 :: len(common) // 5][:4]].sum(axis=0)
    trait += np.random.default_rng(0).normal(size=len(samples))
    pd.DataFrame({"IID": samples, "simulated": trait}).to_csv(tmp_path / "trait.csv", index=False)
    (tmp_path / "genes.bed").write_text(
        "".join(f"20\t{x}\t{x + 40_000}\tG{x}\n" for x in range(10**6, 1_400_000, 50_000))
    )
    options = {"genes": tmp_path / "genes.bed", "pheno": tmp_path / "trait.csv", "n_snps": 10, "region": region}
    expected = run(pgen=prefix, **options)
    assert_same_path(run(bgen=f"{prefix}.bgen", sample=f"{prefix}.sample", **options), expected)
    for file in (vcf, copy, vcf.with_name("minimac4.1.2.dose.bcf")):
        results = run(vcf=file, **options)
        for name, columns in (("variants", ["variant_id", "pos", "eaf", "p"]), ("path", ["variant_id", "lambda"])):
            pd.testing.assert_frame_equal(getattr(results, name)[columns], getattr(expected, name)[columns], rtol=1e-8)


def test_haploid_calls_count_as_in_plink(toy):
    rng, is_male = np.random.default_rng(0), np.arange(toy.n) % 2 == 0
    records = []
    for j, chrom in enumerate(["X"] * 6 + ["Y"] * 3 + ["MT"] * 3):
        copies = np.where(is_male | (chrom != "X"), 1, 2)
        calls = [f"{'/'.join('0' * n)}:{n * rng.integers(17) / 16}" for n in copies]
        calls = np.where(is_male | (chrom != "Y"), calls, ".:.")
        records.append(f"{chrom} {5_000_000 + j} rs{j} G A . GT:DS {' '.join(calls)}")
    vcf, prefix = write_vcf(toy.folder / "sexed.vcf", toy.iids, records), toy.folder / "plink"
    psam = toy.write("sexed.psam", [("#IID", "SEX", "Y"), *zip(toy.iids, 2 - is_male, toy.level, strict=True)])
    call("plink2", "--vcf", vcf, "dosage=DS", "--psam", psam, "--make-pgen", "--threads", 1, "--out", prefix)
    options = {"genes": toy.write("x.bed", "X\t0\t6000000\tG\n"), "pheno": psam, "pheno_name": "Y", "n_snps": 5}
    results, expected = run(vcf=vcf, sample=psam, **options), run(pgen=prefix, **options)
    assert len(results.variants) == len(records)
    columns = ["eaf", "beta", "p", "n_called"]
    pd.testing.assert_frame_equal(results.variants[columns], expected.variants[columns], rtol=1e-9)
