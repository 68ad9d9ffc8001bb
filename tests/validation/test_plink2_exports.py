"""Every form of genotype that PLINK 2 writes, against its own reading of what it wrote. The calls are simulated."""

import subprocess

import numpy as np
import pgenlib
import pytest

from replasso_gwas import InputError
from tests.inputs.imputed.files import HEADER, read_dosages, write_vcf

pytestmark = pytest.mark.validation

N_SAMPLES = 37
PLACES = [("1", 10**6), ("X", 10**5), ("X", 10**7), ("Y", 10**7), ("MT", 100)]
# What to export, and the modifier with which PLINK 2 reads its dosages back.
VCF_FORMS = {
    "": [],
    "vcf-dosage=DS": ["dosage=DS"],
    "vcf-dosage=DS-force": ["dosage=DS"],
    "vcf-dosage=GP": ["dosage=GP-force"],
    "vcf-dosage=HDS": ["dosage=HDS"],
    "vcf-dosage=HDS-force": ["dosage=HDS"],
}
BGEN_FORMS = ["bgen-1.1", "bgen-1.2 bits=8", "bgen-1.2 bits=3", "bgen-1.3 bits=16", "bgen-1.3 bits=1"]
# PLINK 2 rounds each probability or haplotype to a step of 1/16,384 before it adds them up, and we round the sum.
TWO_STEPS = 2 / 16384


def plink2(*words):
    done = subprocess.run(["plink2", "--threads", "1", "--memory", "640", *map(str, words)], capture_output=True)
    assert not done.returncode, done.stderr


def draw_call(rng, ploidy, n_alts):
    """GT:HDS of a call that is missing, hard or uncertain, and phased or not. A .pgen has no dosages of two ALTs."""
    mark, kind = rng.choice(["/", "|"]), rng.choice(["missing", "hard", "near", "uncertain"], p=[0.1, 0.3, 0.3, 0.3])
    if kind == "missing" or not ploidy:
        return mark.join("." * max(ploidy, 1))
    alleles = rng.integers(n_alts + 1, size=ploidy)
    if kind == "hard" or n_alts > 1:
        return mark.join(map(str, alleles))
    dosages = np.abs(alleles - rng.uniform(0, 0.04 if kind == "near" else 0.5, ploidy))
    return f"{mark.join(map(str, alleles))}:{','.join(f'{dosage:.3f}' for dosage in dosages)}"


def draw_fileset(folder, seed, alts, places=PLACES):
    rng = np.random.default_rng(seed)
    sexes, names, records = rng.choice([1, 2], N_SAMPLES), [f"s{i}" for i in range(N_SAMPLES)], []
    for chrom, start in places:
        ploidy = {"X": sexes if start > 3e6 else 2, "Y": 2 - sexes, "MT": 1}.get(chrom, 2) + 0 * sexes
        for pos in range(start, start + 4):
            alt = rng.choice(alts)
            calls = " ".join(draw_call(rng, own, alt.count(",") + 1) for own in ploidy)
            records.append(f"{chrom} {pos} {chrom}_{pos} G {alt} . {'GT' if ',' in alts[-1] else 'GT:HDS'} {calls}")
    if "," in alts[-1]:
        records = [" ".join(cell.partition(":")[0] for cell in record.split()) for record in records]
    contigs = [f"##contig=<ID={chrom},length=200000000>" for chrom in dict(places)]
    (folder / "sex.psam").write_text("#IID\tSEX\n" + "".join(map("{}\t{}\n".format, names, sexes)))
    vcf, dosage = (
        write_vcf(folder / "drawn.vcf", names, records, HEADER + contigs),
        ["dosage=HDS"] * ("," not in alts[-1]),
    )
    plink2(
        "--vcf", vcf, *dosage, "--psam", folder / "sex.psam", "--split-par", "b38", "--make-pgen", "--out", folder / "a"
    )
    return folder / "a"


def plinks_dosages(prefix):
    """As `read_dosages` lays them out. At a multiallelic site, from the pairs of alleles."""
    rows = []
    with (
        pgenlib.PvarReader(bytes(prefix) + b".pvar") as sites,
        pgenlib.PgenReader(bytes(prefix) + b".pgen", pvar=sites) as reader,
    ):
        for row in range(sites.get_variant_ct()):
            if (n_alleles := sites.get_allele_ct(row)) == 2:
                reader.read_dosages(row, dosages := np.empty(N_SAMPLES))
                rows.append(dosages)
            else:
                reader.read_alleles(row, alleles := np.empty(2 * N_SAMPLES, np.int32))
                pairs = alleles.reshape(-1, 2)
                rows += [np.where(pairs[:, 0] < 0, -9, (pairs == number).sum(axis=1)) for number in range(n_alleles)]
    return np.where(np.array(rows) < 0, np.nan, rows)


def assert_read_alike(prefix, export, modifiers):
    out, back, kind = prefix.with_name("out"), prefix.with_name("back"), export[:3]
    plink2("--pfile", prefix, "--export", *export.split(), "--out", out)
    if kind == "bge":
        options = {"bgen": f"{out}.bgen", "sample": f"{out}.sample"}
        source = "--bgen", options["bgen"], "ref-first", "--sample", options["sample"]
    else:
        options = {"vcf": f"{out}.{kind}{'.gz' * ('bgz' in export)}", "sample": prefix.with_name("sex.psam")}
        source = f"--{kind}", options["vcf"], *modifiers, "--psam", options["sample"]
    if export == "bcf vcf-dosage=HDS-force":
        back = prefix  # PLINK 2 refuses the gaps that it leaves on Y. A BCF holds the dosages as they were.
    else:
        plink2(*source, "--make-pgen", "--out", back)
    np.testing.assert_allclose(read_dosages(**options)[1], plinks_dosages(back), rtol=0, atol=TWO_STEPS, err_msg=export)


@pytest.mark.parametrize("seed", range(3))
def test_dosages(tmp_path, seed):
    prefix = draw_fileset(tmp_path, seed, ["A", "AT"])
    np.testing.assert_array_equal(read_dosages(pgen=prefix)[1], plinks_dosages(prefix))
    for form, modifiers in VCF_FORMS.items():
        for kind in (["vcf", "vcf bgz", "vcf" if "GP" in form else "vcf-4.2"][seed], "bcf"):
            if (kind, form) != ("bcf", "vcf-dosage=GP"):
                assert_read_alike(prefix, f"{kind} {form}", modifiers)
    for form in BGEN_FORMS:
        assert_read_alike(prefix, f"{form} ref-first", [])


def test_hard_calls_in_a_bed(tmp_path):
    prefix, out, back = draw_fileset(tmp_path, 0, ["A"]), tmp_path / "out", tmp_path / "back"
    for form in ("--make-bed", "--export ind-major-bed"):
        plink2("--pfile", prefix, *form.split(), "--out", out)
        plink2("--bfile", out, "--make-pgen", "--out", back)
        np.testing.assert_array_equal(read_dosages(bed=out)[1], plinks_dosages(back))


def test_forms_that_plink_reads_only_if_diploid(tmp_path):
    prefix = draw_fileset(tmp_path, 0, ["A"], PLACES[:1])
    assert_read_alike(prefix, "vcf vcf-dosage=DS-only", ["dosage=DS"])
    assert_read_alike(prefix, "bcf vcf-dosage=GP", ["dosage=GP-force"])


def test_haploid_probabilities_in_a_bcf_are_right_or_refused(tmp_path):
    """PLINK 2.00a3.5 writes them backwards, and cannot read them itself."""
    prefix = draw_fileset(tmp_path, 0, ["A"])
    plink2("--pfile", prefix, "--export", "bcf", "vcf-dosage=GP", "--out", prefix)
    try:
        dosages, refusal = read_dosages(vcf=f"{prefix}.bcf")[1], None
    except InputError as error:
        refusal = str(error)
    if refusal:
        assert "a GP against its GT" in refusal
    else:
        np.testing.assert_allclose(dosages, plinks_dosages(prefix), atol=TWO_STEPS)


@pytest.mark.parametrize("seed", range(2))
def test_multiallelic_calls(tmp_path, seed):
    prefix = draw_fileset(tmp_path, seed, ["A", "A,T", "A,*,GT,T"])
    np.testing.assert_array_equal(read_dosages(pgen=prefix)[1], plinks_dosages(prefix))
    for form in ("", "vcf-dosage=DS-force", "vcf-dosage=HDS-force"):
        for kind in ("vcf", "bcf"):
            # PLINK 2 cannot read back the dosages of several ALTs, but they are those of its GT.
            assert_read_alike(prefix, f"{kind} {form}", [])
