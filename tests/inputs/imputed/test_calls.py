"""What each way of writing a call comes to."""

import numpy as np
import pytest
from bgen import BgenWriter

from replasso_gwas import InputError
from tests.helpers import assert_refused, assert_same_path
from tests.inputs.imputed.files import HEADER, bgzip_and_index, read_dosages, write_vcf

NAN = np.nan


@pytest.mark.parametrize(
    ("calls", "expected"),
    [
        ("GT:GP:DS 0/0:1,0,0:0.25 0/1:0,0.5,0.5:. 1|1:.:.", [0.25, 1.5, 2]),
        ("GT:DS 1:0.75 0/1:0.75 .:1.5", [1.5, 0.75, 1.5]),
        ("DS:GP 0.75:0.25,0.75 0.75:0.25,0.75,0 .", [1.5, 0.75, NAN]),
        ("GP 0.25,0.75 0,0,0 0.25,0.25,0.5", [1.5, NAN, 1.25]),
        ("GT:GP 1:0.25,0.75 0:1,0 .:.", [1.5, 0, NAN]),
        ("GT:GP 0/1:. 0/0:. ./.:.", [1, 0, NAN]),
        ("GT 1 ./1 1|0", [2, NAN, 1]),
        ("GT 1 0 .", [2, 0, NAN]),
        ("DS 2.01 . 0", [2, NAN, 0]),
        ("HDS 0.25,0.5 0.25 .,.", [0.75, 0.5, NAN]),
        ("GT:HDS 0|1:0.25,0.5 1:0.75,. 1|1:.", [0.75, 1.5, 2]),
        ("DS:HDS 0.75:0.75 0.75:0.25,0.5 .:.", [1.5, 0.75, NAN]),
        ("GT:DS .:0.25 ./.:0.25 0:0", [0.5, 0.25, 0]),
        ("GT:DS .:0.25 ./.:0.25 0/0:0", [0.25, 0.25, 0]),
        ("GP 0.25,0.125,0.125 0.5,0,0 0,0,0.25", [0.75, 0, 2]),
        ("GT:DP 0/0:0 0/1:. 1/1:7", [NAN, 1, 2]),
        ("GT:AD 0/0:0,0 0/1:. 1/1:0,7", [NAN, 1, 2]),
        ("GT:DP:DS 0/0:0:0.25 0/1:0:. 1/1:7:2", [0.25, NAN, 2]),
        ("GT:DS 0/0/1:3 0/1:1 0/0:0", [NAN, 1, 0]),
        ("GP 0,0,0,1 0,1,0 1,0", [NAN, 1, 0]),
    ],
)
def test_vcf_calls(tmp_path, caplog, calls, expected):
    variants, dosages = read_dosages(vcf=write_vcf(tmp_path / "a.vcf", "abc", [f"1 5 rs1 G A . {calls}"]))
    assert variants.to_numpy().tolist() == [["rs1", "1", 5, "A", "G"]]
    np.testing.assert_allclose(dosages[0], expected, atol=1e-12)
    assert ("1 half call" in caplog.text) == ("./1" in calls)
    assert ("more than two copies in 1 call of 1 sample" in caplog.text) == ("0/0/1" in calls or "0,0,0,1" in calls)


@pytest.mark.parametrize(
    "calls",
    [
        "GT:DS 0/1:1,0.25 2:0,0.75 1/2:.",
        "GT:DS:GP 0/1:1.25:0,0.75,0,0,0.25,0 2:.:0.25,0,0.75 1/2:1:0,0,1",
        "HDS 0,0.25,1,0 0,0.75 1,0,0,1",
    ],
)
def test_vcf_calls_with_two_alts(tmp_path, calls):
    dosages = read_dosages(vcf=write_vcf(tmp_path / "a.vcf", "abc", [f"1 5 rs1 G A,T . {calls}"]))[1]
    np.testing.assert_allclose(dosages, [[0.75, 0.5, 0], [1, 0, 1], [0.25, 1.5, 1]], atol=1e-12)


@pytest.mark.parametrize("declared", [[], ['##FORMAT=<ID=DP,Number=1,Type=Float,Description="">']])
def test_a_depth_of_zero_however_it_is_declared(tmp_path, declared):
    file = write_vcf(tmp_path / "a.vcf", "abcd", ["1 5 . G A . GT:DP 0/0:0 0/1:. 1/1:10 0/1"], HEADER[:3] + declared)
    np.testing.assert_allclose(read_dosages(vcf=file)[1], [[NAN, 1, 2, 1]])


@pytest.mark.parametrize(("chrom", "chr_set"), [("X", None), ("chrM", None), ("30", 29), ("1", -5)])
def test_a_lone_dot_is_haploid_where_calls_may_be(tmp_path, caplog, chrom, chr_set):
    records = [f"{chrom} 5 . G A . GT:DS .:0.25 ./.:0.25", f"{chrom} 6 . G A . GT:DS .:0.25 .:1.5"]
    for count in (1, 2):
        dosages = read_dosages(vcf=write_vcf(tmp_path / "a.vcf", "ab", records[:count]), chr_set=chr_set)[1]
        np.testing.assert_allclose(dosages, [[0.5, 0.25], [0.25, 1.5]][:count])
        assert ("write their GT as ./. instead" in caplog.text) == (count == 2)


@pytest.mark.parametrize(
    ("calls", "clue"),
    [
        ("DS 0 2.5 0", "'rs1' at 1:5, sample 'b', has a DS outside"),
        ("GT:DS 0:0 0:0 1:2", "sample 'c', has a DS outside"),
        ("DS 0 1,1 0", "several values"),
        ("GP 0,30,90 0,30,90 0,30,90", "Phred"),
        ("GT:GP 0:0.1,0.9 1:1,0 .:0.5,0.5", "a GP against its GT"),
        ("GT 0/0 0/2 0/0", "an allele that the variant lacks"),
        ("HDS 0,0 0,2 0,0", "sample 'b', has an HDS outside"),
        ("DP 3 4 5", "no DS, HDS, GP or GT"),
        ("", "no DS, HDS, GP or GT|cannot be read"),
        ("DS 0 x 0", "the variant after 1:4 cannot be read"),
        ("DS 0 0", "the variant after 1:4 cannot be read"),
    ],
)
def test_faulty_vcf_calls(tmp_path, calls, clue, capfd):
    file = write_vcf(tmp_path / "a.vcf", "abc", ["1 4 rs0 G A . DS 0 1 2", f"1 5 rs1 G A . {calls}"])
    for form in (file, bgzip_and_index(file)):
        with pytest.raises(InputError, match=clue):
            read_dosages(vcf=form)
    assert not capfd.readouterr().err


def test_a_blank_line_is_passed_over_and_a_stray_comment_refused(tmp_path):
    file = write_vcf(tmp_path / "a.vcf", "ab", ["1 4 rs0 G A . DS 0 1", "1 5 rs1 G . . GT 0/0 0/0"])
    text = file.read_text()
    for with_blank in (text.replace("\n1\t5", "\n\n1\t5"), text + "\n"):
        file.write_text(with_blank)
        np.testing.assert_allclose(read_dosages(vcf=file)[1], [[0, 1], [0, 0]], atol=1e-12)
    file.write_text(text + "#end\n")
    with pytest.raises(InputError, match="after 1:5 cannot be read"):
        read_dosages(vcf=file)


def test_an_undeclared_ds_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not declare as Float"):
        read_dosages(vcf=write_vcf(tmp_path / "a.vcf", "ab", ["1 4 rs0 G A . DS 0 1"], HEADER[:1]))


def test_sex_chromosomes_draw_warnings_if_nothing_says_who_is_haploid(tmp_path, caplog):
    read_dosages(vcf=write_vcf(tmp_path / "a.vcf", "ab", ["chrX 4 rs0 G A . DS 0 1"]))
    assert "No sample is recorded as male" in caplog.text
    assert "who is haploid in 1 variant" in caplog.text


@pytest.mark.parametrize("compression", ["zlib", "zstd", None])
def test_bgen_calls(tmp_path, compression):
    ploidy = np.array([1, 2, 2], np.uint8)
    unphased = np.array([[0.2, 0.8, NAN], [0.2, 0.2, 0.6], [NAN] * 3])
    phased = np.array([[0.8, 0.2, NAN, NAN], [0.2, 0.8, 0.4, 0.6], [1, 0, 0, 1]])
    with BgenWriter(tmp_path / "a.bgen", 3, list("abc"), compression) as writer:
        writer.add_variant("", "rs1", "1", 5, ["G", "AT"], unphased, ploidy)
        writer.add_variant("", "rs2", "1", 6, ["G", "A", "T"], np.eye(6)[[1, 3, 4]])
        writer.add_variant("", "", "1", 7, ["C", "T"], phased, ploidy, phased=True)
    variants, dosages = read_dosages(bgen=tmp_path / "a.bgen")
    assert variants.to_numpy().tolist() == [
        ["rs1", "1", 5, "AT", "G"],
        ["rs2", "1", 6, "A,T", "G"],
        [".", "1", 7, "T", "C"],
    ]
    expected = [[1.6, 1.4, NAN], [1, 1, 0], [1, 0, 1], [0, 1, 1], [0.4, 1.4, 1]]
    np.testing.assert_allclose(dosages, expected, atol=2**-15)


def test_phased_bgen_calls_with_three_alleles(tmp_path):
    phased = np.array([[0.2, 0.2, 0.6, *[NAN] * 3], [1, 0, 0, 0, 0.4, 0.6], [NAN] * 6])
    with BgenWriter(tmp_path / "a.bgen", 3, list("abc")) as writer:
        writer.add_variant("", "rs1", "1", 5, list("GAT"), phased, np.array([1, 2, 2], np.uint8), phased=True)
    expected = [[0.4, 1, NAN], [0.4, 0.4, NAN], [1.2, 0.6, NAN]]
    np.testing.assert_allclose(read_dosages(bgen=tmp_path / "a.bgen")[1], expected, atol=2**-14)


def test_layout_1_probabilities_are_divided_by_their_sum(tmp_path):
    probabilities = np.array([[0.25, 0.125, 0.125], [0.5, 0, 0], [0, 0, 0], [0, 0.5, 0.5]])
    with BgenWriter(tmp_path / "a.bgen", 4, list("abcd"), "zlib", layout=1) as writer:
        writer.add_variant("", "rs1", "1", 5, ["G", "A"], probabilities)
    np.testing.assert_allclose(read_dosages(bgen=tmp_path / "a.bgen")[1], [[0.75, 0, NAN, 1.5]])


def test_sites_that_cannot_be_analysed_are_listed(imputed):
    calls = " ".join(np.random.default_rng(0).choice(["0/0", "0/1"], imputed.toy.n - 1))
    # The last two differ only in what the filter and the genotypes say.
    sites = [
        "rs0 G * R2=1 GT 0/1",
        "rs1 G *,<NON_REF> R2=1 GT 0/2",
        "rs2 G A . GT 0/0",
        ". G A R2=0 GT 0/0",
        ". G A R2=1 GT .",
    ]
    file = write_vcf(imputed.folder / "a.vcf", imputed.toy.iids, [f"1 1000 {site} {calls}" for site in sites])
    for form in (file, bgzip_and_index(file)):
        results = imputed.run(vcf=form, min_info=0.5, exclude=imputed.toy.write("ids", "rs9"), n_snps=1)
        reasons = [*["no ALT but * or <NON_REF>"] * 2, "imputation quality (--min-info 0.5)"]
        assert results.excluded["reason"].tolist() == reasons
        assert results.variants["n_called"].tolist() == [imputed.toy.n, imputed.toy.n - 1]
        assert "--min-info keeps 1 variant with no value" in " ".join(results.summary["warnings"])
    file.write_text(file.read_text().replace("ID=R2", "ID=Q"))
    assert_refused(imputed.cli(vcf=file, min_info=0.5), "declares no R2, DR2 or INFO")


def test_people_who_were_removed_disqualify_nothing(imputed):
    toy, file = imputed.toy, imputed.folder / "a.vcf"
    calls = np.array(["0/0:0", "0/1:1", "1/1:2"], object)[np.nan_to_num(toy.counts.T).astype(int)]

    def write():
        rows = (f"1 {1000 + j} rs{j} G A . GT:DS {' '.join(row)}" for j, row in enumerate(calls))
        return write_vcf(file, toy.iids, rows)

    remove = toy.write("remove", "i1\ni2\n")
    expected = imputed.run(vcf=write(), remove=remove)
    calls[:, 1], calls[:, 2] = "0/1/1/1:3", ".:3.5"
    results = imputed.run(vcf=write(), remove=remove)
    assert_same_path(results, expected)
    assert results.summary["warnings"] == expected.summary["warnings"]
    warned = imputed.run(vcf=file, remove=toy.write("one", "i2\n")).summary["warnings"]
    assert "60 calls of 1 sample: 'f1 i1'" in warned[0]
    calls[:] = "0/1/1/1:3"
    assert_refused(imputed.cli(vcf=write()), "203 samples", "Only haploid and diploid")
