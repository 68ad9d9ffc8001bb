"""Columns of plain numbers are read at once, and must mean what they do a cell at a time."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from replasso_gwas.errors import InputError
from replasso_gwas.inputs.samples.covariates import read_covariate
from replasso_gwas.inputs.samples.traits import read_trait
from replasso_gwas.inputs.text import values
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.inputs.text.values import Column
from replasso_gwas.runtime.log import recording

NUMBERS = st.one_of(
    st.floats(-1e6, 1e6).map(repr),
    st.integers(-11, 3).map(str),
    st.from_regex(r"[-+]?([0-9]{1,25}\.?[0-9]{0,25}|\.[0-9]{1,9})([eE][-+]?[0-9])?", fullmatch=True),
    st.sampled_from(["-9", "-9.0", "-9e0", "-0", "999", "1.5", "1e-999", "", "NA", "nan", ".", "-", "NONE"]),
)
ODD = ["1e100", "1e999", "inf", "1,5", "1,000", "1.000", "\u22129", "\u0661", "1_0", "0x1", "1e", "gone", "case", "+"]
CODES = [(), ("NA",), ("-9",), ("-1,-3",), ("999", "gone"), ("1,5",), ("1e999",), ("1000",)]


def column_of(cells, dialect=None):
    return Column(Path("c.txt"), "x", cells, list(range(1, len(cells) + 1)), dialect or Dialect())


def outcome(read, cells, dialect):
    column = column_of(cells, dialect)
    with recording() as log:
        try:
            result = read(column).values.tobytes()
        except InputError as error:
            result = str(error)
    return result, column.coded, column.distinct(), [record.getMessage() for record in log.records]


@settings(max_examples=200)
@given(
    st.lists(NUMBERS, min_size=1, max_size=8),
    st.lists(st.sampled_from(ODD), max_size=1),
    st.builds(Dialect, decimal=st.sampled_from([None, "point", "comma"]), missing_codes=st.sampled_from(CODES)),
)
@example(["-9.0", "-8.5", "1"], [], Dialect())
@example(["-9", "2", "1"], [], Dialect(missing_codes=("NA",)))
@example(["1", "2.5"], ["1e100"], Dialect())
@example(["1", "2"], ["1.000"], Dialect(decimal="comma"))
@example(["-9", "NA"], [], Dialect())
def test_at_once_is_the_same_as_cell_by_cell(numbers, odd, dialect):
    cells = numbers + odd
    for read in (lambda column: read_covariate(column, False), lambda column: read_trait(column, None, None, False)):
        at_once = outcome(read, cells, dialect)
        with patch.object(values, "_plain_numbers", lambda cells: (np.full(len(cells), np.nan), cells)):
            one_by_one = outcome(read, cells, dialect)
        assert at_once == one_by_one


@pytest.mark.parametrize("cell", ["+1", "1.", "-.5", "1E+3", "007", "0.1000000000000000055511151231257827", "5e-324"])
def test_every_plain_spelling_is_read_at_once(cell):
    column = column_of([cell, "NA", "", "-9.0"])
    assert column.is_plain
    np.testing.assert_array_equal(column.numbers(), [float(cell), np.nan, np.nan, np.nan])
