"""What the layouts of a relationship matrix share: lines of cells, numbers, and the matrix as it is filed."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from replasso_gwas.errors import quoted
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import SPACES, split
from replasso_gwas.inputs.text.values import looks_numeric

# An FID, where the file has one, and an IID.
SampleId = tuple[str | None, str]
Rows = Iterator[tuple[int, list[str]]]

FIRST_ROWS = 8  # They show the layout, even below a title.
_WIDEST = 2**18  # Values in a row. A square of this width would take terabytes.
_GAP = re.compile(r"|na|#n/a|[-+]?(nan|inf)", re.IGNORECASE)
_NO_ROW = re.compile(r'##|[\s,;"]*$|"?sep=."?\W*$')


@dataclass(frozen=True)
class Size:
    """The samples in a file, and the pairs that it has listed so far, which take `nbytes`. A dense one lists none."""

    samples: int
    pairs: int | None = None
    nbytes: int = 0


# It is told a size before that much is held, and raises an error if there is no room.
Reserve = Callable[[Size], object]


@dataclass(frozen=True, eq=False)
class FiledMatrix:
    """`values` is a float32 array or a CSR array, with NaN for missing. Without `ids`, its rows are the .fam's.

    If it `lists_relatives_only`, whoever it lacks is unrelated to all.
    """

    values: Any
    ids: list[SampleId] | None
    layout: str
    lists_relatives_only: bool = False


def lines_of(text: Text) -> Iterator[tuple[int, str]]:
    """Yield the lines, less comments and what a spreadsheet adds."""
    for number, line in text.lines():
        if len(line) > _WIDEST and len(re.split(r"[\s,;]+", line, maxsplit=_WIDEST)) > _WIDEST:
            raise text.error(f"has over {_WIDEST:,} values, too many for a matrix. Is this the right file?", number)
        if not _NO_ROW.match(line):
            yield number, line


def rows_of(text: Text, is_square: bool = False) -> Rows:
    """Yield each line's cells. Empty ones at its end are dropped, unless they lie within a square."""
    lines = lines_of(text)
    if not (start := list(islice(lines, FIRST_ROWS))):
        raise text.error("is empty. Check that it was written whole.")
    last = start[-1][1].strip()
    is_spaced = "\t" in last or " " in re.sub(r'"[^"]*"| *[,;] +| +[,;]', "", last)
    separator = next((mark for mark in ";," if mark in last and not is_spaced), SPACES)

    def cells(line: str, width: int) -> list[str]:
        found = split(line, separator)
        while len(found) > width and not found[-1]:
            found.pop()
        return found

    width = max(len(cells(line, 1)) for _, line in start) if is_square else 1
    return ((number, cells(line, width)) for number, line in chain(start, lines))


def is_value(cell: str) -> bool:
    return looks_numeric(cell) or bool(_GAP.fullmatch(cell))


def numbers(text: Text, number: int, cells: list[str], kind: type = np.float32) -> Any:
    """Parse a line's cells, with NaN for missing. A comma is a decimal mark, as no value here has thousands."""
    plain = ("nan" if _GAP.fullmatch(cell) else cell.replace(",", ".").replace("\u2212", "-") for cell in cells)
    for spelled in (cells, plain):
        with suppress(ValueError), np.errstate(over="ignore"):
            values: Any = np.array(list(spelled), kind)
            return np.where(np.isinf(values), np.nan, values)
    is_readable = re.compile(r"[-+\u2212]?\d*[.,]?\d+([eE][-+]?\d+)?").fullmatch
    bad = next((cell for cell in cells if not (is_readable(cell) or _GAP.fullmatch(cell))), cells[0])
    raise text.error(
        f"has {quoted(bad)} where a number belongs. Give a relationship matrix, or a table of pairs with the columns "
        "ID1, ID2 and Kinship.",
        number,
    )
