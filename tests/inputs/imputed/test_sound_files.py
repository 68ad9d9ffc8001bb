"""A sound file is read, however it is named or kept, and nothing else reaches htslib."""

import bz2
import gzip
import json
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow
import pytest

from replasso_gwas import InputError
from tests.helpers import assert_refused, assert_same_path
from tests.inputs.imputed.files import bgzip_and_index, read_dosages, write_vcf

SLIPS = {
    "tab after the names": lambda text: text.replace(b"\tb\n", b"\tb\t\n"),
    "tab after each line": lambda text: text.replace(b"\n", b"\t\n"),
    "late version": lambda text: b"##source=a database\n" + text,
    "no version": lambda text: text.partition(b"\n")[2],
    "byte-order mark": lambda text: b"\xef\xbb\xbf" + text,
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "blank lines": lambda text: b"\n" + text.replace(b"#CHROM", b"\n#CHROM"),
    "comment": lambda text: text.replace(b"#CHROM", b"# a note\n#CHROM"),
    "latin-1": lambda text: text.replace(b"#CHROM", b"##source=Universit\xe9\n#CHROM"),
    "zstd": lambda text: pyarrow.compress(text, "zstd", asbytes=True),
    "bzip2": bz2.compress,
    "late version in gzip": lambda text: gzip.compress(b"##source=a database\n" + text),
}


@pytest.fixture
def vcf(tmp_path):
    return write_vcf(tmp_path / "a.vcf", "ab", ["1 4 rs0 G A . DS 0 1", "1 5 rs1 G A . GT 1/1 0/0"])


@pytest.mark.parametrize("slip", SLIPS)
def test_slips_in_a_vcfs_header(vcf, slip, caplog, capfd):
    vcf.write_bytes(SLIPS[slip](vcf.read_bytes()))
    np.testing.assert_allclose(read_dosages(vcf=vcf)[1], [[0, 1], [2, 0]])
    assert caplog.text == capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("old", "new", "clue"),
    [
        ("\tb\n", "\ta\n", "line 9: 2 samples have the ID 'a'"),
        ("\ta\t", "\t\ta\t", "line 9: column 10 has no name"),
        ("\tPOS\t", " POS ", "line 9: does not begin #CHROM POS"),
        ("#CHROM", "CHROM", "line 9: .* lacks the #CHROM line"),
    ],
)
def test_each_fault_of_a_header_has_its_own_message(vcf, old, new, clue):
    vcf.write_text(vcf.read_text().replace(old, new))
    with pytest.raises(InputError, match=clue):
        read_dosages(vcf=vcf)


def test_a_copy_of_a_cut_file_is_not_read(vcf):
    vcf.write_bytes(b"##source=x\n" + vcf.read_bytes()[:-3])
    with pytest.raises(InputError, match="cut short"):
        read_dosages(vcf=vcf)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_no_url_in_a_file_is_followed(tmp_path, pack):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.vcf"
        ticket = json.dumps({"htsget": {"format": "VCF", "urls": [{"url": url}]}}, separators=(",", ":"))
        (tmp_path / "a.vcf").write_bytes(pack(f"{ticket}\n".encode()))
        with pytest.raises(InputError, match=r"is not a VCF or BCF: it begins .*htsget"):
            read_dosages(vcf=tmp_path / "a.vcf")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("name", ["dataset_3.dat", "misnamed.bcf"])
def test_an_indexed_vcf_under_any_name(vcf, name):
    packed = bgzip_and_index(vcf)
    Path(f"{packed}.tbi").rename(vcf.with_name(f"{name}.tbi"))
    np.testing.assert_allclose(read_dosages(vcf=packed.rename(vcf.with_name(name)))[1], [[0, 1], [2, 0]])


def test_a_bgi_is_read_without_a_lock(imputed):
    file = imputed.bgen()
    expected = imputed.run(bgen=file, chr="2")
    with closing(sqlite3.connect(f"{file}.bgi")) as database:
        database.execute("BEGIN EXCLUSIVE")
        assert_same_path(imputed.run(bgen=file, chr="2"), expected)


@pytest.mark.parametrize("in_file", ["", "NA", "01"])
def test_a_bgi_supplies_the_chromosome(imputed, in_file):
    expected = imputed.run(bgen=imputed.bgen("whole", slice(30)))
    imputed.toy.bim["chrom"] = in_file
    file = imputed.bgen(variants=slice(30))
    if not in_file:
        assert_refused(imputed.cli(bgen=file), "chromosome is blank for 30 variants")
    with closing(sqlite3.connect(f"{file}.bgi")) as database, database:
        database.execute("UPDATE Variant SET chromosome = '1'")
    assert_same_path(imputed.run(bgen=file, region="1:1-99000"), expected)
