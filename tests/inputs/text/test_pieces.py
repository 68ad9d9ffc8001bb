"""Arrow's CSV reader takes only the chunks that every reader would split alike."""

import pytest

from replasso_gwas.inputs.text.pieces import plain_columns


@pytest.mark.parametrize("separator", ["\t", " ", ","])
def test_plain_cells_stay_as_they_were_written(separator):
    columns = plain_columns("007|NA\n1e3|é".replace("|", separator), separator, 2)
    assert [column.to_pylist() for column in columns] == [["007", "1e3"], ["NA", "é"]]


@pytest.mark.parametrize("line", ["", "c", "c d e", " c", "c ", "c\td e", '"c" d'])
def test_one_odd_line_leaves_the_chunk_to_the_careful_reader(line):
    assert plain_columns(f"a b\n{line}", " ", 2) is None
