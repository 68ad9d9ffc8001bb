import gzip
import os
import threading

import numpy as np
import pytest

from replasso_gwas.inputs.text import lines as text
from tests.helpers import Toy, assert_refused, assert_same_path
from tests.inputs.forms import ALL_FORMS, joined


def rows_of(toy):
    level = [value if row % 17 else "NA" for row, value in enumerate(toy.level.tolist())]
    columns = toy.fids, toy.iids, level, (toy.age / 8).tolist(), toy.site.tolist()
    return [["FID", "IID", "level", "age", "site"], *map(list, zip(*columns, strict=True))]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("clean"))
    options = {"pheno": toy.write("clean.tsv", rows_of(toy)), "pheno_name": "level", "covar_name": "age,site"}
    assert toy.run(**options).summary["n_samples"] == toy.n - 12
    return toy.study(**options)


def assert_same_study(one, other):
    """To the bit, so that they have one path."""
    assert one.response.family is other.response.family
    np.testing.assert_array_equal(one.matrix.samples, other.matrix.samples)
    np.testing.assert_array_equal(one.y, other.y)
    np.testing.assert_array_equal(one.adjustment.columns, other.adjustment.columns)


@pytest.mark.parametrize("form", ALL_FORMS)
def test_every_ordinary_form_gives_the_clean_result(toy, clean, form):
    path = toy.write("table.txt", ALL_FORMS[form](rows_of(toy)))
    assert_same_study(toy.study(pheno=path, pheno_name="level", covar_name="age,site"), clean)


@pytest.mark.parametrize(
    ("header", "first_column"),
    [(None, 0), (None, 1), (["#IID"], 1), (["Sample ID"], 1), (["eid"], 1), (["who"], 1), (["family", "person"], 0)],
)
def test_other_id_columns_and_no_header(toy, clean, header, first_column):
    rows = [row[first_column:] for row in rows_of(toy)[1:]]
    names = ["level", "age", "site"] if header else ["PHENO1", "PHENO2", "PHENO3"]
    path = toy.write("table.txt", [[*header, *names], *rows] if header else rows)
    assert_same_study(toy.study(pheno=path, pheno_col=1, covar_name=f"{names[1]}-{names[2]}"), clean)


def test_ids_stay_strings(toy, plain_run):
    toy.fids[:8] = toy.iids[:8] = ["#1", "007", "7", "NA", "1e5", "100000", "a#b", "Zo\u00eb"]
    bed, table = toy.write_fileset("odd"), toy.table("status.txt", status=toy.status)
    table.write_bytes(table.read_text().encode("cp1252"))
    results = toy.run(bed=bed, pheno=table)
    assert_same_path(results, plain_run)
    assert any("Windows-1252" in warning for warning in results.summary["warnings"])


def test_a_decomposed_accent_is_the_same_id(toy):
    toy.iids[0] = "Zo\u00eb"
    bed = toy.write_fileset("odd")
    toy.iids[0] = "Zoe\u0308"
    assert toy.run(bed=bed, pheno=toy.table("status.txt", status=toy.status)).summary["n_samples"] == toy.n


def test_another_code_page_can_be_named(toy):
    toy.iids[0] = "\u0141ukasz"
    bed, table = toy.write_fileset("odd"), toy.table("status.txt", status=toy.status)
    table.write_bytes(table.read_text().encode("cp1250"))
    assert toy.run(bed=bed, pheno=table).summary["n_samples"] == toy.n - 1
    assert toy.run(bed=bed, pheno=table, encoding="cp1250").summary["n_samples"] == toy.n


@pytest.fixture(scope="module")
def without_four(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("four"))
    return toy.run(remove=toy.write("four.txt", "i0\ni1\ni2\ni3\n"), no_signals=True)


@pytest.mark.parametrize("codes", ["0 1", "1 2", "1.0 2.0", "Control CASE", "no yes", "FALSE TRUE", "-1 1"])
def test_case_control_codings(toy, without_four, codes):
    cells = np.array(codes.split(), object)[toy.status.astype(int)]
    cells[:4] = "NA", "-9", "", "nan"
    results = toy.run(pheno=toy.table("status.txt", status=cells))
    assert (results.summary["family"], results.summary["n_cases"]) == ("logistic", toy.status[4:].sum())
    assert_same_path(results, without_four)


def test_zero_one_and_two_need_a_flag_except_in_a_fam(toy):
    cells = np.append([0, 0, 0], toy.status[3:] + 1)
    path = toy.table("status.txt", status=cells)
    assert_refused(toy.cli(pheno=path), path, "--pheno-coding", "--family")
    assert_refused(toy.cli(pheno=path, pheno_coding="0/1"), "does not fit", "line")
    assert toy.run(pheno=path, pheno_coding="1/2").summary["n_samples"] == toy.n - 3
    assert toy.run(pheno=path, family="linear").summary["n_samples"] == toy.n
    toy.status = cells - 1
    logged = toy.cli(bed=toy.write_fileset("zeros")).stderr
    assert f"{(cells == 2).sum()} cases, {(cells == 1).sum()} controls, 3 missing" in logged


def test_a_fam_of_zeros_and_ones_is_ambiguous(toy, plain_run):
    toy.status -= 1
    assert_refused(toy.cli(bed=toy.write_fileset("binary")), "binary.fam", "--pheno-coding 0/1")
    assert_same_path(toy.run(bed=toy.folder / "binary", pheno_coding="0/1"), plain_run)


@pytest.mark.parametrize(
    ("cell", "clues"),
    [
        ("4o", ["line 5", "'4o'", "not a number"]),
        ("inf", ["line 5", "not a number"]),
        ("1e999", ["line 5", "too large"]),
        ("1\t2", ["line 5", "4 fields where 3"]),
        ("1,5", ["decimal point"]),
    ],
)
def test_a_bad_value_is_refused_with_its_line(toy, cell, clues):
    cells = toy.level.astype(object)
    cells[3] = cell
    path = toy.table("level.txt", level=cells)
    assert_refused(toy.cli(pheno=path), path, *clues)
    assert not toy.out.exists()


def test_ambiguous_commas_and_minus_nines_name_their_flag(toy):
    path = toy.table("level.txt", level=[f"{age},{100 + age}" for age in toy.age])
    assert_refused(toy.cli(pheno=path), "--decimal")
    point, comma = (toy.run(pheno=path, decimal=mark).summary["lambda"] for mark in ("point", "comma"))
    assert point == pytest.approx(1000 * comma)
    path = toy.table("level.txt", level=[-9, -8.5, *toy.level[2:]])
    assert_refused(toy.cli(pheno=path), "line 2", "--missing-code")
    assert [toy.run(pheno=path, missing_code=code).summary["n_samples"] for code in ("-9", "NA")] == [toy.n - 1, toy.n]


def test_id_problems(toy):
    assert_refused(toy.cli(pheno=toy.write("a.txt", "FID IID y\nx1 x1 1\nx2 x2 2\n")), "'x1 x1'", "'f0 i0'")
    assert_refused(toy.cli(pheno=toy.write("a.txt", "FID IID y\ni1 i1 1\ni2 i2 2\n")), "not the FIDs")
    assert_refused(toy.cli(pheno=toy.write("a.txt", "FID IID y\nf1 i1 1\nf1 i1 2\n")), "line 3", "line 2")
    toy.iids[1] = "i0"
    twins = toy.write_fileset("twins")
    assert_refused(toy.cli(bed=twins, pheno=toy.write("a.txt", "IID y\ni0 1\ni5 2\n")), "line 2", "FID column")


def test_column_choice(toy):
    path = toy.table("many.txt", **{"status": toy.status, "body mass": toy.level, "PC-1": toy.age})
    assert any("--pheno-name" in warning for warning in toy.run(pheno=path).summary["warnings"])
    summary = toy.run(pheno=path, pheno_name="body mass", covar_name="pc-1").summary
    assert (summary["phenotype"], summary["covariates"]) == ("body mass", ["PC-1"])
    assert_refused(toy.cli(pheno=path, pheno_name="bmi"), "'bmi'", "'body mass'")
    assert_refused(toy.cli(pheno=path, pheno_col=4), "only 3")
    assert_refused(toy.cli(pheno=path, covar=path), "both the phenotype and a covariate")


def test_a_pipe_is_read_once(toy):
    content = joined(rows_of(toy), "\t")
    os.mkfifo(pipe := toy.folder / "pipe")
    threading.Thread(target=pipe.write_text, args=[content], daemon=True).start()
    assert toy.run(pheno=pipe, pheno_name="level").summary["n_samples"] == toy.n - 12


@pytest.mark.parametrize(
    ("content", "clue"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04rest", "Excel"),
        (b"FID IID y\nf1 i1 \x00\x01\n", "line 2: holds binary data"),
        (gzip.compress(b"FID IID y\n" * 999)[:-12], "cut short"),
        (gzip.compress(b"x" * (text.LONGEST_LINE + 2**21)), "line 1: the line is longer"),
        (gzip.compress(b"\n" * 2**20) * 60, "past the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_no_table(toy, content, clue):
    assert_refused(toy.cli(pheno=toy.write("odd.txt", content)), "odd.txt", clue)


def test_spaces_inside_cells_do_not_shift_the_columns(toy):
    expected = toy.run(pheno=toy.table("plain.txt", level=toy.level))
    plates = [f"Plate {age}" for age in toy.age]
    path = toy.table("spaced.txt", **{"plate": plates, "level": toy.level, "age (years)": toy.age})
    assert_same_path(toy.run(pheno=path, pheno_name="level"), expected)
    dated = toy.write(
        "dated.csv",
        [("when", "IID", "level"), *(("1 May", *row) for row in zip(toy.iids, toy.level, strict=True))],
        ",",
    )
    assert_same_path(toy.run(pheno=dated, pheno_name="level"), expected)


def test_numeric_ids_are_never_taken_from_the_wrong_column(toy):
    expected = toy.run(pheno=toy.table("plain.txt", level=toy.level))
    toy.fids, toy.iids = ["0"] * toy.n, [str(number) for number in range(toy.n, 0, -1)]
    toy.bed, counted = toy.write_fileset("numbered"), list(zip(range(1, toy.n + 1), toy.iids, toy.level, strict=True))
    assert_refused(toy.cli(pheno=toy.write("y.txt", [("id", "sample", "y"), *counted])), "'id'", "'sample'", "IID")
    assert_refused(toy.cli(pheno=toy.write("y.txt", counted)), "Add a header")
    assert_refused(toy.cli(remove=toy.write("out.txt", "17 1\n33 2\n")), "Add a header")
    assert_refused(toy.cli(pheno=toy.write("y.txt", [(iid, iid) for iid in toy.iids])), "no column of values")
    for header in (("Unnamed: 0", "IID", "y"), ("V1", "V2")):
        assert_same_path(toy.run(pheno=toy.write("y.txt", [header, *counted])), expected)


@pytest.mark.parametrize(
    "content",
    [
        "f1 i1\nf2 i2 high het rate\nf3 i3 sex check failed\n",
        '"x"\n"1" "i1"\n"2" "i2"\n"3" "i3"\n',
        '"V1" "V2"\n"1" "f1" "i1"\n"2" "f2" "i2"\n"3" "f3" "i3"\n',
        "# sample list\ni1\ni2\ni3\n",
        "IID,why\ni1,a b\ni2,c d\ni3,e f\n",
    ],
)
def test_lists_of_samples(toy, content):
    assert toy.run(remove=toy.write("out.txt", content)).excluded["id"].tolist() == ["f1 i1", "f2 i2", "f3 i3"]


def test_columns_are_what_they_seem(toy, plain_run):
    assert toy.run(covar=toy.table("c.txt", MAT=toy.age)).summary["covariates"] == ["MAT"]
    tissue = toy.write("c.txt", [("Name", "age", "sample"), *zip(toy.iids, toy.age, toy.site, strict=True)])
    assert len(toy.run(covar=tissue).summary["covariates"]) == 3
    assert_same_path(toy.run(pheno=toy.folder / "study.fam"), plain_run)


def test_covariates_can_have_their_own_missing_code(toy):
    path = toy.table("t.txt", bmi=[-9, *(25 + toy.level[1:])], cold=[0, -9, -8.5, *toy.age[3:]])
    options = {"pheno": path, "pheno_name": "bmi", "covar_name": "cold"}
    assert_refused(toy.cli(**options), "--covar-missing-code")
    assert toy.run(covar_missing_code="NA", **options).summary["n_samples"] == toy.n - 1
    assert "bmi holds -9" in toy.run(missing_code="NA", **options).summary["warnings"][0]
