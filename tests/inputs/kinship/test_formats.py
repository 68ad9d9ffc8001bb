"""Each program's relationship matrix, written here by its documented layout."""

import gzip

import numpy as np
import pandas as pd
import pytest

from replasso_gwas.inputs.kinship.reader import read_kinship
from replasso_gwas.inputs.plink.sample_files import read_samples
from replasso_gwas.inputs.text.lines import Dialect
from tests.helpers import Toy, assert_refused
from tests.inputs.forms import ALL_FORMS

N = 24
ORDER = np.random.default_rng(0).permutation(N)
FAMILY = np.arange(N) // 3 * (np.arange(N) < 18) + np.arange(N) * (np.arange(N) >= 18)
K = np.where(np.eye(N), 1, (FAMILY[:, None] == FAMILY) * (0.3 + 0.01 * np.add.outer(np.arange(N), np.arange(N)) / 2))
FILED, NAMES = K[np.ix_(ORDER, ORDER)], [f"i{i}" for i in ORDER]
PAIRS = [(i, j) for i in range(N) for j in range(i + 1)]
RELATED = [(i, j) for i, j in PAIRS if FILED[i, j]]
LISTED = [[NAMES[i], NAMES[j], float(FILED[i, j])] for i, j in RELATED]
TABLE = pd.DataFrame(FILED, NAMES, NAMES)


def lines(rows, separator="\t"):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def triangle(values, diagonal=1):
    return [values[i, : i + diagonal] for i in range(1 - diagonal, N)]


IDS = lines((f"f{i}", f"i{i}") for i in ORDER)
FORMATS = {
    "GEMMA": {"k.cXX.txt": lines(K)},
    "GEMMA, pairs": {"k.txt": lines((NAMES[i], NAMES[j], FILED[i, j]) for i, j in RELATED)},
    "GCTA": {"k.grm.bin": np.concatenate(triangle(FILED)).astype("<f4").tobytes(), "k.grm.id": IDS},
    "GCTA, text": {
        "k.grm.gz": gzip.compress(lines((i + 1, j + 1, 99, FILED[i, j]) for i, j in PAIRS).encode()),
        "k.grm.id": IDS,
    },
    "GCTA, sparse": {"k.grm.sp": lines((i, j, FILED[i, j]) for i, j in RELATED), "k.grm.id": IDS},
    "PLINK 1.9": {"k.rel": lines(triangle(FILED)), "k.rel.id": IDS},
    "PLINK, square0": {"k.rel.gz": gzip.compress(lines(np.tril(FILED)).encode()), "k.rel.id": IDS},
    "PLINK 2, binary": {"k.rel.bin": FILED.tobytes(), "k.rel.id": lines([["#IID"], *([name] for name in NAMES)])},
    "KING": {"k.king": lines(triangle(FILED / 2, 0)), "k.king.id": "#FID\tIID\n" + IDS},
    "KING, binary": {"k.king.bin": np.concatenate(triangle(FILED / 2, 0)).astype("<f4").tobytes(), "k.king.id": IDS},
    "KING, table": {
        "k.kin0": "#FID1\tIID1\tFID2\tIID2\tNSNP\tKINSHIP\n"
        + lines((f"f{ORDER[i]}", NAMES[i], f"f{ORDER[j]}", NAMES[j], 9, FILED[i, j] / 2) for i, j in RELATED if i != j)
    },
    "KING, under another name": {
        "rel.dat": lines([("ID1", "ID2", "IBS0", "Kinship"), *((a, b, 0, k / 2) for a, b, k in LISTED if a != b)], " ")
    },
    "kinship coefficients with a diagonal": {
        "k.txt": lines([("ID1", "ID2", "Kinship"), *((a, b, k / 2) for a, b, k in LISTED)])
    },
    "PLINK 1.9, --genome": {
        "k.genome": " FID1 IID1 FID2 IID2 RT  PI_HAT PHE\n"
        + "".join(f"  f{a[1:]}  {a}  f{b[1:]}  {b} UN  {k}  NA\n" for a, b, k in LISTED if a != b)
    },
    "SAIGE": {
        "k.mtx": f"%%MatrixMarket matrix coordinate real symmetric\n{N} {N} {len(RELATED)}\n"
        + lines(((i + 1, j + 1, str(FILED[i, j]).lstrip("0")) for i, j in RELATED), " "),
        "k.mtx.sampleIDs.txt": lines([name] for name in NAMES),
    },
    "TASSEL": {"k.txt": f"##Matrix_Type=Centered_IBS\n{N}\n" + TABLE.to_csv(sep="\t", header=False)},
    "GAPIT": {"k.csv": TABLE.to_csv(header=False)},
    "write.csv": {"k.csv": TABLE.add_prefix("X").to_csv(quoting=2)},
    "write.table": {"k.txt": TABLE.to_csv(sep=" ", index_label=False, quoting=2)},
    "pandas": {"k.tsv": TABLE.to_csv(sep="\t")},
    "a spreadsheet": {"k.csv": TABLE.to_csv(sep=";", decimal=",", index_label="ID")},
    "a header alone": {"k.tsv": TABLE.to_csv(sep="\t", index=False)},
}


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path, n=N)


def written(toy, files):
    return [toy.write(name, content) for name, content in files.items()][0]  # noqa: RUF015


def read(toy, path):
    filed = read_kinship(path, read_samples(toy.bed.with_suffix(".fam"), Dialect()), Dialect(), lambda _: None)
    values = filed.values if isinstance(filed.values, np.ndarray) else filed.values.toarray()
    return values[np.ix_(filed.rows, filed.rows)]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_matrix_in_the_genotypes_order(toy, name):
    np.testing.assert_allclose(read(toy, written(toy, FORMATS[name])), K, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"header": False}, {"index_label": False}])
def test_numbers_as_ids_are_told_from_values(toy, options):
    toy.iids = [str(100 + i) for i in range(N)]
    toy.write_fileset("study")
    np.testing.assert_allclose(
        read(toy, toy.write("k.csv", pd.DataFrame(FILED, 100 + ORDER, 100 + ORDER).to_csv(**options))), K, atol=1e-6
    )


def test_a_prefix_names_a_gcta_matrix(toy):
    written(toy, FORMATS["GCTA"])
    np.testing.assert_allclose(read(toy, toy.folder / "k"), K, atol=1e-6)


def test_a_table_of_relatives_whose_ids_mostly_differ_draws_a_warning(toy, caplog):
    read(toy, toy.write("k.kin0", FORMATS["KING, table"]["k.kin0"].replace("\ti", "\tx").replace("\tx0\t", "\ti0\t")))
    assert "only 1 of its 18 samples" in caplog.text


def cut_short(name):
    (path, content), *others = FORMATS[name].items()
    kept = content.splitlines(keepends=True)[: -2 if name == "SAIGE" else -1]
    return {path: "".join(kept), **dict(others)}


@pytest.mark.parametrize(
    "form", ["crlf", "utf-16", "quoted decimal commas", "gzip", "semicolons", "excel hint", "empty rows and columns"]
)
@pytest.mark.parametrize("table", ["square", "relatives", "pairs"])
def test_a_spreadsheets_forms_give_the_same_matrix(toy, table, form):
    rows = {
        "square": [["ID", *NAMES], *([name, *row] for name, row in zip(NAMES, FILED.tolist(), strict=True))],
        "relatives": [
            ["ID1", "ID2", "Kinship"],
            *([*pair, value / 2] for *pair, value in LISTED if pair[0] != pair[1]),
        ],
        "pairs": [["a", "b", "k"], *LISTED],
    }[table]
    np.testing.assert_allclose(read(toy, toy.write("k.csv", ALL_FORMS[form](rows))), K, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        pd.DataFrame(K, range(1, N + 1), [f"V{i + 1}" for i in range(N)]).to_csv(quoting=2),
        pd.DataFrame(K, columns=[f"V{i + 1}" for i in range(N)]).to_csv(index=False),
        pd.DataFrame(K).to_csv(),
    ],
    ids=["write.csv", "fwrite", "pandas"],
)
def test_made_up_labels_are_no_ids_even_where_the_ids_are_numbers(toy, text):
    toy.iids = [str(1 + i) for i in ORDER]
    toy.write_fileset("study")
    np.testing.assert_allclose(read(toy, toy.write("k.csv", text)), K, atol=1e-6)
    labelled = pd.DataFrame(K, 1 + ORDER, 1 + ORDER).sort_index().sort_index(axis=1)
    np.testing.assert_allclose(read(toy, toy.write("k.csv", labelled.to_csv())), K, atol=1e-6)


def test_kings_two_tables_are_read_together_and_one_alone_draws_a_warning(toy, caplog):
    toy.fids = [f"f{i // 2}" for i in range(N)]
    toy.write_fileset("study")
    within, between = [("FID", "ID1", "ID2", "N_SNP", "Kinship")], [("FID1", "ID1", "FID2", "ID2", "N_SNP", "Kinship")]
    for i, j in np.argwhere(np.tril(K, -1)):
        if toy.fids[i] == toy.fids[j]:
            within.append((toy.fids[i], f"i{i}", f"i{j}", 9, K[i, j] / 2))
        else:
            between.append((toy.fids[i], f"i{i}", toy.fids[j], f"i{j}", 9, K[i, j] / 2))
    read(toy, toy.write("king.kin0", between))
    assert "within families to king.kin, which is not beside it" in caplog.text
    caplog.clear()
    for path in (toy.write("king.kin", within), toy.folder / "king.kin0"):
        np.testing.assert_allclose(read(toy, path), K, atol=1e-6)
    assert "WARNING" not in caplog.text


def test_two_samples_of_one_person_give_a_table_no_diagonal(toy):
    table = FORMATS["KING, table"]["k.kin0"] + "f0\ti0\tf0\ti0\t9\t0.49\n"
    np.testing.assert_allclose(read(toy, toy.write("k.kin0", table)), K, atol=1e-6)


def test_a_matrix_with_no_relatives_is_said_to_have_none(toy, caplog):
    caplog.set_level("INFO")
    pattern = f"%%MatrixMarket matrix coordinate pattern symmetric\n{N} {N} {N}\n" + lines(
        (i + 1, i + 1) for i in range(N)
    )
    for files in (FORMATS["SAIGE"] | {"k.mtx": pattern}, {"k.kin0": "#IID1\tIID2\tKINSHIP\n"}):
        caplog.clear()
        np.testing.assert_array_equal(read(toy, path := written(toy, files)), np.eye(N))
        toy.study(kinship=path)
        assert "has no relatives" in caplog.text


@pytest.mark.parametrize("name", ["k.rel.bin", "k.csv", "k.kin0"])
def test_only_the_analysed_samples_values_must_be_there(toy, name):
    gapped = FILED.copy()
    gapped[-1], gapped[:, -1] = np.nan, np.nan
    relatives = [(NAMES[i], NAMES[j], gapped[i, j] / 2) for i, j in PAIRS if i != j and gapped[i, j]]
    content = {
        "k.rel.bin": gapped.tobytes(),
        "k.csv": pd.DataFrame(gapped, NAMES, NAMES).to_csv(),
        "k.kin0": lines([("ID1", "ID2", "Kinship"), *relatives]).replace("nan", "-inf", 1),
    }[name]
    path, failed = written(toy, {name: content, "k.rel.id": IDS}), f"f{ORDER[-1]} {NAMES[-1]}"
    assert_refused(toy.cli(kinship=path), f"'{failed}'", "--remove")
    values = toy.study(kinship=path, remove=toy.write("failed.txt", failed)).relatedness.load().values
    values, others = values if isinstance(values, np.ndarray) else values.toarray(), np.arange(N) != ORDER[-1]
    np.testing.assert_allclose(values / values[0, 0], K[np.ix_(others, others)], atol=1e-6)


INDEFINITE = np.eye(N) + 0.9 * np.sign(np.cos(np.outer(np.arange(N), np.arange(N)))) * (1 - np.eye(N))


@pytest.mark.parametrize(
    ("files", "clues"),
    [
        ({"k.txt": lines(K[1:, 1:])}, ["23 rows", "24 samples"]),
        ({"k.txt": lines(K)[:-30]}, ["line 24", "values"]),
        ({"k.txt": lines(1 - K)}, ["distances"]),
        ({"k.txt": lines(INDEFINITE)}, ["positive semidefinite"]),
        ({"k.txt": lines(K + np.triu(np.ones((N, N)), 1))}, ["not symmetric"]),
        ({"k.txt": lines(K).replace("0.0", "zero", 1)}, ["line 1", "'zero'"]),
        ({"k.csv": TABLE.iloc[2:, 2:].to_csv()}, ["lacks 2 of the 24", NAMES[0], "--remove"]),
        ({"k.csv": TABLE.iloc[:, ::-1].to_csv()}, ["another order"]),
        ({"k.csv": TABLE.add_prefix("x").add_prefix("x", axis=0).to_csv()}, ["none of its samples"]),
        ({"k.txt": "##Matrix_Type=IBS_Distance_Matrix\n" + FORMATS["GAPIT"]["k.csv"]}, ["distances"]),
        ({"k.rel": lines(triangle(FILED))}, ["k.rel.id", "no such file"]),
        ({"k.rel": lines(triangle(FILED)[:-1]), "k.rel.id": IDS}, ["23 rows", "24 samples"]),
        ({"k.grm.bin": bytes(100), "k.grm.id": IDS}, ["100 bytes"]),
        ({"k.grm.sp": "0 0 1\n24 1 0.5\n", "k.grm.id": IDS}, ["line 2", "0 to 23"]),
        (
            {"k.grm.bin": b"", "k.grm.id": lines((i, i) for i in range(400_000))},
            ["400,000 samples", "analysed samples alone"],
        ),
        ({"k.grm": "1 1 9 1.0\n", "k.grm.id": IDS}, ["1 pairs", "24 samples"]),
        ({"k.grm.id": IDS}, ["the matrix itself"]),
        ({"k.kin0": "IID1 IID2 KINSHIP\ni0 i1 NA\ni2 i3 0.25\n"}, ["missing values", "'f0 i0'", "--remove"]),
        ({"k.kin0": "IID1 IID2 NSNP KINSHIP\ni0 i1 1 000 0.25\n"}, ["line 2", "5 fields, not 4"]),
        ({"k.kin0": "IID1 IID2 NSNP\ni0 i1 1\n"}, ["no header", "Kinship"]),
        ({"k.txt": lines((NAMES[i], NAMES[j], 0.25) for i, j in PAIRS if i != j)}, ["no diagonal", "ID1, ID2"]),
        ({"k.txt": "0 " * 300_000}, ["line 1", "too many"]),
        ({"k.txt": lines(K) * 2}, ["line 26", "a row too many"]),
        ({"k.txt": lines(K[:-4])}, ["20 rows but 24 columns"]),
        ({"k.txt": "sep=,\n,,,\n"}, ["empty"]),
        (cut_short("SAIGE"), [f"{len(RELATED) - 2} entries", f"declares {len(RELATED)}", "cut short"]),
        (cut_short("GCTA, sparse"), ["1 of the 24", NAMES[-1], "cut short"]),
    ],
)
def test_a_bad_matrix_gets_one_message(toy, files, clues):
    assert_refused(toy.cli(kinship=written(toy, files)), *clues)
