"""The dense layouts of a relationship matrix, each read a row at a time into one array."""

from dataclasses import replace
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.errors import file_error
from replasso_gwas.inputs.kinship.pairs import numbered_pairs
from replasso_gwas.inputs.kinship.rows import (
    FIRST_ROWS,
    FiledMatrix,
    Reserve,
    SampleId,
    Size,
    is_value,
    numbers,
    rows_of,
)
from replasso_gwas.inputs.text.lines import Dialect, Text, open_binary, open_text

_ASYMMETRY = 1e-3  # As a share of the largest value. Rounding stays below it.


def read_ids(path: Path, matrix: Path, dialect: Dialect) -> list[SampleId]:
    if not path.exists():
        raise file_error(path, f"no such file. It names the samples of {matrix.name}, so put it beside that.")
    with open_text(path, dialect) as text:
        rows = [cells for _, cells in rows_of(text)]
    has_fid = len(rows[0]) > 1 and rows[0][0].upper() != "#IID"
    if rows[0][0].upper() in ("#FID", "#IID"):
        rows = rows[1:]
    if not rows or any(len(cells) <= has_fid for cells in rows):
        raise file_error(path, "needs a line for each sample, with its FID and IID. Write the matrix again.")
    return [(cells[0], cells[1]) if has_fid else (None, cells[0]) for cells in rows]


def read_binary(path: Path, n: int) -> Any:
    """The size tells a square from a triangle, with or without its diagonal, and float32 from float64."""
    size = path.stat().st_size
    shapes = {n * n: None, n * (n + 1) // 2: 1, n * (n - 1) // 2: 0}
    for (count, diagonal), width in ((shape, width) for shape in shapes.items() for width in (4, 8)):
        if count * width == size:
            with open_binary(path) as stream, np.errstate(over="ignore", invalid="ignore"):
                values = np.zeros((n, n), np.float32)
                for row in range(n):
                    length = n if diagonal is None else row + diagonal
                    values[row, :length] = np.frombuffer(stream.read(length * width), f"<f{width}")
                    values[row, np.isinf(values[row])] = np.nan
            return _symmetric(path, values)
    raise file_error(
        path,
        f"has {size:,} bytes, which is no square or triangle of the {n:,} samples in its ID file. "
        "It is cut short, or the two belong to different matrices. Write both again.",
    )


def read_triangle_or_square(text: Text, n: int, has_diagonal: bool) -> Any:
    """PLINK's text, with the `n` samples of its ID file. Only a triangle can lack the diagonal, and its first row."""
    rows, values = rows_of(text), np.zeros((n, n), np.float32)
    first = next(rows)
    is_square = len(first[1]) > 1
    skipped, count = int(not (is_square or has_diagonal)), 0
    for count, (number, cells) in enumerate(chain([first], rows), 1):
        if count + skipped <= n:
            _check_width(text, number, len(cells), n if is_square else count)
            values[count - 1 + skipped, : len(cells)] = numbers(text, number, cells)
    if count + skipped != n:
        raise text.error(f"has {count:,} rows, but its ID file has {n:,} samples. Write both again.")
    return _symmetric(text.path, values)


def read_all_pairs(text: Text, n: int) -> Any:
    """GCTA's text, which lists the whole lower triangle."""
    values, count = np.zeros((n, n), np.float32), 0
    for first, second, part in numbered_pairs(text, n, 1, 4):
        values[np.maximum(first, second), np.minimum(first, second)], count = part, count + len(part)
    if count != n * (n + 1) // 2:
        raise text.error(f"has {count:,} pairs, not all those of its ID file's {n:,} samples. Write both again.")
    return _symmetric(text.path, values)


def read_square(text: Text, iids: list[str], reserve: Reserve) -> FiledMatrix:
    """Read a square, with labels for its rows, its columns, both or neither. `iids` are the genotyped samples'."""
    rows = rows_of(text, is_square=True)
    top = list(islice(rows, FIRST_ROWS))
    # Titles come first, as does TASSEL's count of the samples.
    widest = max(len(cells) for _, cells in top)
    rows = dropwhile(lambda row: _is_title(row[1], widest), chain(top, rows))
    if len(start := list(islice(rows, 4))) < 4 or (width := len(start[1][1])) < 4:
        raise text.error("has too few rows or columns for a square matrix. Check that it is whole.")
    (first_line, first), (_, second) = start[:2]
    reserve(Size(width - (not is_value(second[0]))))
    # Only the number of rows tells labels that are numbers from values, so the first row and column wait.
    table, side = np.zeros((width + 1, width), np.float32), []
    for row, (number, cells) in enumerate(chain(start[1:], rows), 1):
        if row > width:
            raise text.error(f"is a row too many for a square of {width:,} columns. Is this the right file?", number)
        _check_width(text, number, len(cells), width)
        table[row, 1:] = numbers(text, number, cells[1:])
        side.append((number, cells[0]))
    labels = [label for _, label in side]
    names = first[-len(labels) :]
    # In a matrix without labels, too, the first row repeats the first column.
    is_permuted = set(names) == set(labels) and len(set(labels)) == len(labels) and all(map(str.isdecimal, labels))
    has_header = len(first) < width or is_permuted or not is_value(first[-1])
    has_labels = width == len(side) + (not has_header) + 1 or not is_value(second[0])
    if has_header and names != labels and set(names) == set(labels):
        raise text.error("has its columns in another order than its rows. Sort both alike.", first_line)
    if not has_header:
        _check_width(text, first_line, len(first), width)
        table[0, 1:], side = numbers(text, first_line, first[1:]), [(first_line, first[0]), *side]
    if len(side) != width - has_labels:
        raise text.error(f"has {len(side):,} rows but {width - has_labels:,} columns. Check that the file is whole.")
    values = table[int(has_header) :][: len(side), int(has_labels) :]
    if not has_labels:
        values[:, 0] = [numbers(text, number, [cell])[0] for number, cell in side]
    filed = FiledMatrix(_symmetric(text.path, values), None, "a square with no IDs")
    if not (has_labels or has_header):
        return filed
    # R may turn a column's 12-3 into X12.3, so the rows' labels count.
    labels = [label for _, label in side] if has_labels else names
    if _are_row_numbers(labels, names if has_header else [], iids):
        return replace(filed, layout="a square with row numbers but no IDs")
    return replace(filed, ids=[(None, label) for label in labels], layout="a labelled table")


def _is_title(cells: list[str], width: int) -> bool:
    return 2 * len(cells) < width or not any(cells[1:])


def _are_row_numbers(labels: list[str], header: list[str], iids: list[str]) -> bool:
    """Whether the labels are those that R or pandas makes up for a matrix with no names."""

    def counting(prefix: str, first: int = 1) -> list[str]:
        return [f"{prefix}{first + place}" for place in range(len(iids))]

    if labels == counting("") and header == counting("V"):
        return True
    return labels in (counting(""), counting("", 0), counting("V"), counting("X")) and set(labels) != set(iids)


def _check_width(text: Text, number: int, found: int, expected: int) -> None:
    if found != expected:
        raise text.error(f"has {found:,} values where {expected:,} are expected. Check that the file is whole.", number)


def _symmetric(path: Path, values: Any) -> Any:
    """A lower triangle is mirrored."""
    has_upper = any(values[row, row + 1 :].any() for row in range(len(values)))
    tolerated = _ASYMMETRY * max(np.fmax.reduce(np.abs(row), initial=0) for row in values)
    for row in range(len(values)):
        if has_upper and (np.abs(values[:row, row] - values[row, :row]) > tolerated).any():
            raise file_error(
                path, f"is not symmetric in row {row + 1}. Give a relationship matrix, whole or its lower half."
            )
        values[:row, row] = values[row, :row]
    return values
