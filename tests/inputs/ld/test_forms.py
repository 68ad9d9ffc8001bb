"""One simulated matrix in every format, and what can be wrong with such a file."""

import gzip
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from replasso_gwas.errors import InputError
from replasso_gwas.inputs.ld import square
from replasso_gwas.inputs.ld.reader import read_ld_file
from replasso_gwas.inputs.ld.variants import read_ld_variants
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.runtime.scratch import Scratch
from tests.helpers import draw_genotypes

M = 12
R = np.corrcoef(draw_genotypes(np.random.default_rng(0), 60, M, missing=0).T)
IDS = [f"rs{j + 100}" for j in range(M)]
LOWER, UPPER = [row[: j + 1] for j, row in enumerate(R)], [row[j:] for j, row in enumerate(R)]
HALF = np.tril(R) - np.eye(M) / 2
FRAME = pd.DataFrame(R, IDS, IDS)


def text(rows, separator="\t", end="\n"):
    return "".join(separator.join(f"{value:.6g}" for value in row) + end for row in rows).encode()


def bcor(matrix, code=1):
    width, records = (2, 4, 8, 1)[code], b""
    for index, name in enumerate(IDS):
        body = struct.pack(
            f"<IH{len(name)}sIH2sI1sI1s", index, len(name), name.encode(), 10 + index, 2, b"01", 1, b"G", 1, b"A"
        )
        records += struct.pack("<I", len(body)) + body
    r = matrix[np.triu_indices(M, 1)]
    coded = np.where(np.isnan(r), 208 * 256.0 ** (width - 1), np.round((r + 1) * 2.0 ** (8 * width - 2)))
    values, offset = coded.astype(f"<u{width}").tobytes(), 32 + len(records)
    return struct.pack("<7sQIIBQ", b"bcor1.1", offset + len(values), 60, M, code, offset) + records + values


def changed(value, *places):
    matrix = R.copy()
    for place in places:
        matrix[place] = value
    return matrix


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(square, "_TILE", 5)

    def written_and_read(name, content, listed=None):
        path = tmp_path / name
        content(path) if callable(content) else path.write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        with Scratch(tmp_path) as scratch:
            file = read_ld_file(path, listed, Dialect(), scratch)
            return file, file.square.file.read(np.arange(file.size), np.arange(file.size))

    return written_and_read


BARE = {
    "square.ld": text(R),
    "spaces.ld": text(R, " ", " \n"),
    "square0.ld": text(np.tril(R)),
    "triangle.ld.gz": gzip.compress(text(LOWER)),
    "triangle.vcor1.zst": pa.compress(text(LOWER), "zstd", asbytes=True),
    "upper.txt": text(UPPER, " "),
    "windows.csv": b"\xef\xbb\xbf" + text(R, ",", "\r\n") + b",,,\r\n",
    "european.csv": text(R, ";").replace(b".", b","),
    "savetxt.txt": lambda path: np.savetxt(path, R, header="made by numpy"),
    "numbered.csv": pd.DataFrame(R).to_csv(),
    "numbered-top.csv": pd.DataFrame(R).to_csv(index=False),
    "r-unnamed.csv": pd.DataFrame(R, range(1, M + 1), [f"V{j + 1}" for j in range(M)]).to_csv(quoting=2),
    "bin.ld.bin": R.tobytes(),
    "bin4.ld.bin": R.astype("<f4").tobytes(),
    "triangle.ld.bin": np.concatenate(LOWER).tobytes(),
    "triangle4.vcor1.bin": np.concatenate(LOWER).astype("<f4").tobytes(),
    "square0.ld.bin": np.tril(R).tobytes(),
    "plain.npy": lambda path: np.save(path, np.asfortranarray(R, ">f4")),
    "dense.npz": lambda path: np.savez_compressed(path, ids=IDS, ld=R),
    "coo.npz": lambda path: sparse.save_npz(path, sparse.coo_matrix(HALF)),
    "coo-by-column.npz": lambda path: sparse.save_npz(path, sparse.csc_matrix(HALF).tocoo()),
    "csr.npz": lambda path: sparse.save_npz(path, sparse.csr_matrix(HALF.T)),
    "csc.npz": lambda path: sparse.save_npz(path, sparse.csc_array(R)),
}
LABELLED = {
    "write.csv": FRAME.to_csv(quoting=2),
    "mangled.csv": FRAME.add_prefix("X.").to_csv(),
    "write.table": FRAME.to_csv(sep=" ", quoting=2, index_label=False),
    "corner.tsv": FRAME.to_csv(sep="\t", index_label="#SNP"),
    "blank-corner.tsv": FRAME.to_csv(sep="\t"),
    "top.tsv": FRAME.to_csv(sep="\t", index=False),
    "side.tsv": FRAME.to_csv(sep="\t", header=False),
    "half.csv": FRAME.where(np.tri(M, dtype=bool)).to_csv(),
    "half-na.csv": FRAME.where(np.tri(M, dtype=bool).T).to_csv(na_rep="NA"),
    "ldstore.bcor": bcor(R),
    "wide.bcor": bcor(R, 2),
}


@pytest.mark.parametrize("name", BARE | LABELLED)
def test_every_form_gives_the_matrix_and_any_names(read, name):
    file, values = read(name, (BARE | LABELLED)[name])
    np.testing.assert_allclose(values, R, atol=1e-6)
    assert (None if file.variants is None else file.variants["variant_id"].tolist()) == (None if name in BARE else IDS)
    assert not file.square.is_missing.any()


@pytest.mark.parametrize(("code", "error"), [(0, 4e-5), (3, 8e-3)])
def test_a_bcor_gives_alleles_places_people_and_gaps(read, code, error):
    matrix = changed(np.nan, np.s_[3, :], np.s_[:, 3])
    file, values = read("x.bcor", bcor(matrix, code))
    np.testing.assert_allclose(values, np.where(np.eye(M), 1, matrix), atol=error)
    assert (file.n_people, file.variants.iloc[1].tolist()) == (60, ["rs101", "1", 11, "A", "G"])
    assert np.flatnonzero(file.square.is_missing).tolist() == [3]


@pytest.mark.parametrize(
    ("matrix", "missing"),
    [
        (changed(np.nan, np.s_[7, :], np.s_[:, 7]), [7]),
        (changed(0, np.s_[7, :], np.s_[:, 7]), [7]),
        (changed(np.nan, (2, 9), (9, 2), (5, 9), (9, 5)), [9]),
    ],
)
def test_the_fewest_variants_are_blamed_for_missing_values(read, matrix, missing):
    assert np.flatnonzero(read("x.ld", text(matrix).replace(b"nan", b"-nan"))[0].square.is_missing).tolist() == missing


@pytest.mark.parametrize(
    ("name", "content", "clue"),
    [
        ("squared.ld", text(R**2), "r-squared, not r"),
        ("x.unphased.vcor2.bin", R.tobytes(), "r-squared, not r"),
        ("pairs.ld", " CHR_A BP_A SNP_A CHR_B BP_B SNP_B R\n 1 1 a 1 2 b 0.5\n", "table of pairs"),
        ("pairs.vcor", "#CHROM_A\tPOS_A\tID_A\tCHROM_B\tPOS_B\tID_B\tR\n1\t1\ta\t1\t2\tb\t0.5\n", "table of pairs"),
        ("short.ld", text(R[:-2]), "has 10 rows but 12 columns"),
        ("long.ld", text(R[:, :-1]), "line 12: is a row too many"),
        ("ragged.ld", text([*R[:4], R[4, 1:], *R[5:]]), "line 5: has 11 values where 12"),
        ("word.ld", text(changed(7, (5, 2))).replace(b"\t7\t", b"\tx\t"), "line 6: 'x' is not a correlation"),
        ("covariance.ld", text(0.4 * R), "cov2cor"),
        ("lopsided.ld", text(changed(0.9, (10, 1))), "not symmetric: row 11 has 0.9 in column 2"),
        ("coded.ld", text(changed(-9, (10, 1), (1, 10))), "row 11 has -9 in column 2"),
        ("cut.ld.bin", R.tobytes()[:-8], "neither a square nor a triangle"),
        ("cut.bcor", bcor(R)[:-9], "cut short"),
        ("long.bcor", bcor(R)[:24] + struct.pack("<QQH", 2**60, 0, 0), "ends before its correlations"),
        ("few.npz", lambda path: sparse.save_npz(path, sparse.coo_array(np.diag([1, 0, 0]))), "1 value, too few"),
        ("old.bcor", bcor(R).replace(b"1.1", b"1.0"), "version 1.1"),
        ("cut.npz", b"PK\x03\x04 and no more", "cut short"),
        ("oblong.npy", lambda path: np.save(path, R[1:]), "not a square"),
        ("two.npz", lambda path: np.savez(path, r=R, r2=R**2), "several square arrays"),
        ("empty.ld", "", "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[-8:] and "\n" not in value else "",
)
def test_a_faulty_file_is_refused_with_its_cause(read, name, content, clue):
    with pytest.raises(InputError, match=f"{name}.*{clue}"):
        read(name, content)


@pytest.mark.parametrize(
    ("name", "beside", "header"),
    [
        ("triangle.vcor1.zst", "triangle.vcor1.vars", ""),
        ("triangle4.vcor1.bin", "triangle4.vcor1.bin.vars", ""),
        ("coo.npz", "coo.gz", "rsid\n"),
        ("square.ld", "square.z", "rsid\n"),
    ],
)
def test_the_file_beside_a_matrix_names_its_variants(read, tmp_path, name, beside, header):
    (tmp_path / beside).write_text(header + "\n".join(IDS))
    assert read(name, BARE[name])[0].variants["variant_id"].tolist() == IDS


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("blank", [0, 1, M - 1])
def test_pandas_leaves_missing_values_blank(read, separator, blank):
    matrix = changed(np.nan, np.s_[blank, :], np.s_[:, blank])
    np.testing.assert_allclose(
        read("x.csv", pd.DataFrame(matrix, IDS, IDS).to_csv(sep=separator))[1], matrix, atol=1e-6
    )


def test_a_list_must_fit_its_matrix(read, tmp_path):
    (listed := tmp_path / "ids").write_text("\n".join(IDS[1:]))
    with pytest.raises(InputError, match=r"has 12 rows, but .*ids lists 11 variants"):
        read("x.ld", text(R), listed)
    listed.write_text("\n".join(IDS[::-1]))
    with pytest.raises(InputError, match=r"its row 1 is rs100, but that of .*ids is rs111"):
        read("x.csv", FRAME.to_csv(), listed)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1\trs1\t0\t100\tA\tG\n", ["rs1", "1", 100, "A", "G"]),
        ("##fileformat=PVAR\n#CHROM\tPOS\tID\tREF\tALT\n1\t100\trs1\tG\tA\n", ["rs1", "1", 100, "A", "G"]),
        ("#CHROM\tPOS\tID\tREF\tALT\tQUAL\n1\t100\trs1\tG\tA\t.\n", ["rs1", "1", 100, "A", "G"]),
        ("rsid chromosome position allele1 allele2\nrs1 1 100 G A\n", ["rs1", "1", 100, "A", "G"]),
        ("SNP,CHR,BP,A1,A2\nrs1,1,100,A,G\n", ["rs1", "1", 100, "A", "G"]),
        (" CHR SNP A1 A2 MAF NCHROBS\n 1 rs1 A G 0.1 100\n", ["rs1", "1", -1, "A", "G"]),
        ("chr1:100:G:A\n", ["chr1:100:G:A", "chr1", 100, "A", "G"]),
        ("rs1_A_G\n", ["rs1", "", -1, "A", "G"]),
        ("esv1_<CN0>_G\n", ["esv1", "", -1, "<CN0>", "G"]),
        ("1_100_G_A\n", ["1_100_G_A", "1", 100, "A", "G"]),
        ("rsid allele1 allele2 maf flip\nrs1 A G 0.1 1\n", ["rs1", "", -1, "A", "G"]),
        ("rs1\n", ["rs1", "", -1, "", ""]),
    ],
)
def test_lists_of_variants(tmp_path, content, expected):
    (tmp_path / "list").write_text(content)
    assert read_ld_variants(tmp_path / "list", Dialect()).fillna("").to_numpy().tolist() == [expected]


def test_labels_beside_those_of_rsids_have_their_alleles_in_the_same_order(tmp_path):
    (tmp_path / "list").write_text("rs1_A_G\n1:100_A_G\nAffx-7_A_G\n")
    variants = read_ld_variants(tmp_path / "list", Dialect())
    assert (variants["variant_id"].tolist(), set(variants["effect_allele"])) == (["rs1", "1:100", "Affx-7"], {"A"})


@pytest.mark.parametrize("name", ["x.npz", "x.npz2"])
def test_polyfuns_list_may_be_parquet(read, tmp_path, name):
    sparse.save_npz(tmp_path / "saved.npz", sparse.coo_matrix(HALF))
    content, listed = (tmp_path / "saved.npz").read_bytes(), tmp_path / "x.parquet"
    pd.DataFrame({"CHR": 1, "SNP": IDS, "BP": range(1, M + 1), "A2": "G", "A1": "A"}).to_parquet(listed)
    assert read(name, content)[0].variants.iloc[1].tolist() == [IDS[1], "1", 2, "A", "G"]
    listed.write_bytes(listed.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"x\.parquet.*not a Parquet table"):
        read(name, content)


def test_a_declared_size_is_compared_with_the_list_before_any_room_is_taken(read, tmp_path):
    (tmp_path / "x.gz").write_text("\n".join(IDS))
    with pytest.raises(InputError, match=r"has 9,000,000 rows, but .*x\.gz lists 12"):
        read("x.npz", lambda path: np.savez(path, format="coo", shape=[9 * 10**6] * 2, row=[0], col=[0], data=[1.0]))
