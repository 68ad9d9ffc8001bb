"""The genotyped IDs decide what is a row and which column holds the IDs, over the whole file."""

import gzip
import os
import random
import threading
import tracemalloc
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replasso_gwas import InputError
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.samples.tables import open_table, read_sample_list
from replasso_gwas.inputs.text.lines import Dialect
from tests.inputs.forms import ALL_FORMS, joined

NAMINGS = {
    "text": lambda k: (f"f{k}", f"i{k}"),
    "doubled": lambda k: (f"s{k}", f"s{k}"),
    "biobank": lambda k: (str(1000000 + 7 * k),) * 2,
    "counted": lambda k: ("0", str(k + 1)),
}


def cohort(naming="text", n=40):
    return Samples(Path("study.fam"), [NAMINGS[naming](k) for k in range(n)], [True] * n, [True] * n, [])


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "file.txt"

    def written(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return written


def table(path, samples):
    with open_table(path, samples, "COVAR", Dialect()) as opened:
        return {column.name: column.cells for column in opened.columns(range(len(opened.names)))}


def listed(path, samples):
    return sorted(set(read_sample_list(path, samples, Dialect(), must_match=False)))


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


@settings(max_examples=150)
@given(
    st.sampled_from(list(NAMINGS)),
    st.sampled_from([None, "IID", "eid", "person_id"]),
    st.booleans(),
    st.integers(0, 3),
    st.sampled_from("\t ,;"),
    st.sampled_from([0, 3, 260]),
    st.integers(0, 99),
)
def test_the_order_of_a_tables_rows_changes_nothing(write, naming, name, has_fid, place, separator, strangers, seed):
    samples, people = cohort(naming), range(40 + strangers)
    values = [[f"{k / 8 - 3.01:.3f}", ["north", "sample"][k % 2], str(1 + k % 3)] for k in people]
    rows = [[*values[k][:place], *NAMINGS[naming](k)[not has_fid :], *values[k][place:]] for k in people]
    names = ["level", "site", "batch"] if name else ["COVAR1", "COVAR2", "COVAR3"]
    header = [[*names[:place], *["FID", name][not has_fid :], *names[place:]]] if name else []
    expected = dict(zip(names, map(list, zip(*values[:40], strict=True)), strict=True))
    for order in (rows, rows[::-1], random.Random(seed).sample(rows, len(rows))):
        assert table(write(joined(header + order, separator)), samples) == expected


@settings(max_examples=150)
@given(
    st.sampled_from(list(NAMINGS)),
    st.sampled_from([None, "IID", "who"]),
    st.booleans(),
    st.sampled_from("\t ,;"),
    st.sampled_from([0, 2, 230]),
    st.lists(
        st.sampled_from([[], [""], ["moved"], ["duplicate sample"], ["sex check", "May"]]), min_size=1, max_size=6
    ),
    st.integers(0, 99),
)
def test_the_order_of_a_lists_rows_changes_nothing(write, naming, name, has_fid, separator, strangers, notes, seed):
    people = [*range(5, 11), *range(40, 40 + strangers)]
    rows = [[*NAMINGS[naming](k)[not has_fid :], *notes[k % len(notes)]] for k in people]
    header = [["FID", name][not has_fid :]] if name else []
    for order in (rows, rows[::-1], random.Random(seed).sample(rows, len(rows))):
        assert listed(write(joined(header + order, separator)), cohort(naming)) == list(range(5, 11))


@pytest.mark.parametrize("form", ALL_FORMS)
@pytest.mark.parametrize("header", [["FID", "IID", "why"], ["family", "person", "why"]], ids=["named", "unnamed"])
def test_a_list_in_every_ordinary_form(write, form, header):
    rows = [header, *([f"f{k}", f"i{k}", 0.5] for k in (3, 4, 5, 77))]
    assert listed(write(ALL_FORMS[form](rows)), cohort()) == [3, 4, 5]


@pytest.mark.parametrize(
    "content",
    [
        "i1,\ni2,\ni3,\n",
        "i1,\ni2,moved\ni3,\n",
        "i1\ni2;moved away\ni3\n",
        "i1\t\t\ni2\tdied\t2020\ni3\tmoved\t2021\n",
        "Withdrawn by 1 May\n\ni1\ni2\ni3\n",
        "i1\nIID\ni2\ni3\n",
        "IID\ni1 moved\ni2 died\ni3 moved\n",
        "date,why,person\n2020,moved,i1\n2021,,i2\n2021,died,i3\n",
        "moved,i1\n,i2\nsex check,i3\n",
        "f1:i1\nf2:i2\nf3:i3\n",
        "f1_i1\nf2_i2\nf3_i3\n",
    ],
)
def test_no_listed_sample_is_taken_for_a_title(write, content):
    assert listed(write(content), cohort()) == [1, 2, 3]


@pytest.mark.parametrize("iid", ["#1", "track", "browser", "sample", "ID"])
def test_an_id_may_look_like_a_comment_or_a_heading(write, iid):
    samples = cohort()
    samples.ids[0] = ("0", iid)
    assert listed(write(f"{iid}\ni1\n"), samples) == [0, 1]
    assert listed(write(f"{iid},moved\n"), samples) == [0]
    assert table(write(f"{iid} 1.5\ni1 2.5\n"), samples)["COVAR1"][:2] == ["1.5", "2.5"]


@pytest.mark.parametrize(
    "content",
    [
        "f1 i1\n# f2 i2\n",
        "f1 i1\n#f2 i2\n",
        "f1 i1\nf1 i1\nfx i2\n",
        "i1\ni3\ni4\nand also i2\n",
        "i1 i2\ni3\ni4\n",
        "i2,x\ni1 y\n",
    ],
)
def test_a_named_sample_that_is_not_used_draws_a_warning(write, caplog, content):
    assert 2 not in listed(write(content), cohort())
    assert any("from line" in warning for warning in warnings(caplog))


def test_a_row_of_the_wrong_shape_matters_only_if_it_is_genotyped(write):
    assert table(write("IID,y\nnobody\ni0,1\ni1,2\n"), cohort())["y"][:2] == ["1", "2"]
    for content in ("IID,y\ni2\ni0,1\ni1,2\n", "i2\ni0,1\ni1,2\n", "i0,1\ni1,2\ni2 3\n", "i2\nIID,y\ni0,1\ni1,2\n"):
        with pytest.raises(InputError, match="1 fields where 2"):
            table(write(content), cohort())


def test_a_first_row_that_is_not_genotyped_is_no_header(write):
    assert [*table(write("z9 case\ni0 case\ni1 control\n"), cohort())] == ["COVAR1"]
    assert [*table(write("person case\ni0 case\ni1 control\n"), cohort())] == ["case"]


@pytest.mark.parametrize("top", ["Who,Values,\nperson,y,z\n", "person,y,z\nunit,cm,kg\n", "An,export\nperson,y,z\n"])
def test_the_header_among_other_lines_of_words(write, top):
    assert [*table(write(top + "i0,1,2\ni1,3,4\n"), cohort())] == ["y", "z"]


def test_a_second_header_with_other_columns_is_refused(write):
    with pytest.raises(InputError, match="line 3: is a second header"):
        table(write("IID age bmi\ni0 50 21\nIID bmi age\ni1 22 60\n"), cohort())


def test_small_numbers_are_not_ids_by_chance(write, caplog):
    samples = cohort("counted")
    assert listed(write("0 900 0 0 1 2\n"), samples) == []
    assert "names none" in warnings(caplog)[0]
    assert table(write("20 samples from the clinic\nIID y\n1 0.5\n20 1.5\n"), samples)["y"][19] == "1.5"
    assert table(write("n id y\n1 900 7.5\n2 901 8.5\n3 1 9.5\n"), samples)["y"][:3] == ["9.5", "", ""]
    statuses = ["1", "2"] * 20
    assert table(write(joined(enumerate(statuses, 1), " ")), samples) == {"COVAR1": statuses}
    assert table(write("20 samples in all\nID y\n1 0.5\n2 1.5\n"), samples)["y"][0] == "0.5"
    with pytest.raises(InputError, match="no ID column"):
        table(write("".join(f"1 {20 + k % 9} 0.{k}\n" for k in range(40))), samples)


def test_a_column_named_iid_is_never_passed_over(write):
    with pytest.raises(InputError, match="Another column holds genotyped IDs"):
        table(write("IID father y\nchild1 i1 1\nchild2 i2 2\n"), cohort())


def test_a_file_without_ids_gets_one_message(write, caplog):
    with pytest.raises(InputError, match="has no ID column") as refusal:
        table(write("".join(f"0.{k}\t\n" for k in range(250))), cohort())
    assert "zeros" not in str(refusal.value)
    assert warnings(caplog) == []


@pytest.mark.parametrize("header", ["FID IID y\n", ""])
def test_genotypes_with_joined_ids_are_named_as_the_cause(write, header):
    samples = cohort(n=2)
    samples.ids[:] = [("0", "f0_i0"), ("0", "f1_i1")]
    with pytest.raises(InputError, match=r"join the FID and IID.*--sample"):
        table(write(f"{header}f0 i0 1.5\nf1 i1 2.5\n"), samples)


def test_leading_zeros_are_blamed_where_they_are_the_cause(write):
    samples = cohort(n=2)
    samples.ids[:] = [("0", "007"), ("0", "008")]
    with pytest.raises(InputError, match="leading zeros"):
        table(write("7 1.5\n8 2.5\n"), samples)


@pytest.mark.parametrize("header", ["FID IID y\n", ""])
def test_fids_that_differ_are_named_as_the_cause(write, caplog, header):
    rows = "".join(f"{'f' if k % 2 else 'i'}{k} i{k} 0.5\n" for k in range(40))
    assert [*table(write(header + rows), cohort()).values()] == [["", "0.5"] * 20]
    (warning,) = warnings(caplog)
    assert "20 rows" in warning
    assert "IIDs match study.fam but the FIDs differ" in warning


def test_smartpca_joins_the_two_ids(write):
    content = "   #eigvals:  3.1  2.0\n  f1:i1  0.1  -0.2  Case\n  f0:i0  0.3  0.4  Control\n"
    assert table(write(content), cohort(n=2))["COVAR2"] == ["0.4", "-0.2"]


def test_a_compressed_pipe_whose_matches_begin_late(tmp_path):
    rows = [("y", "person"), *((k + 0.5, f"i{k}") for k in range(5000, -1, -1))]
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(joined(rows, ",").encode())], daemon=True).start()
    assert table(pipe, cohort(n=2)) == {"y": ["0.5", "1.5"]}


def test_many_columns_are_not_all_held_as_cells(write, monkeypatch):
    monkeypatch.setattr("replasso_gwas.inputs.samples.tables._BLOCK_CELLS", 5000)
    samples = cohort(n=2000)
    path = write(
        joined([["IID", *(f"y{j}" for j in range(100))], *([f"i{k}", *[k + 0.5] * 100] for k in range(2000))], ",")
    )
    with open_table(path, samples, "PHENO", Dialect()) as opened:
        tracemalloc.start()
        try:
            last_cells = [column.cells[-1] for column in opened.columns(range(100))]
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert last_cells == ["1999.5"] * 100
    # As Python strings, the cells would take 12 MB.
    assert peak < 8e6


WORDS = ["IID", "#FID", "id", "who", "f1", "i1", "i2", "f1:i1", "z9", "0", "1", "2", "0.5", "D", "NA", "#", '"', ""]


@settings(max_examples=300)
@given(
    st.sampled_from(list(NAMINGS)),
    st.sampled_from("\t ,"),
    st.lists(st.lists(st.sampled_from(WORDS), max_size=4), max_size=5),
)
def test_any_jumble_is_read_or_refused(write, naming, separator, rows):
    path, samples = write(joined(rows, separator)), cohort(naming, n=3)
    with suppress(InputError):
        assert set(listed(path, samples)) <= {0, 1, 2}
    with suppress(InputError):
        assert {len(cells) for cells in table(path, samples).values()} == {3}
