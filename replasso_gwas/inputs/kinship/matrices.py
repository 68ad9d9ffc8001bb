"""The layouts of a relationship matrix, each read as it is filed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.text.lines import Dialect, Text, open_binary, open_text
from replasso_gwas.inputs.text.table import split
from replasso_gwas.inputs.text.values import looks_numeric

# An FID, where the file has one, and an IID.
SampleId = tuple[str | None, str]
Rows = Iterator[tuple[int, list[str]]]

_ASYMMETRY = 1e-3  # As a share of the largest value. Rounding stays below it.


@dataclass(frozen=True, eq=False)
class FiledMatrix:
    """`values` is a float32 array or a CSR array. Without `ids`, its rows are the .fam's.

    If it `lists_relatives_only`, whoever it lacks is unrelated to all.
    """

    values: Any
    ids: list[SampleId] | None
    layout: str
    lists_relatives_only: bool = False


def read_ids(path: Path, matrix: Path, dialect: Dialect) -> list[SampleId]:
    if not path.exists():
        raise file_error(path, f"no such file. It names the samples of {matrix.name}, so put it beside that.")
    with open_text(path, dialect) as text:
        rows = [cells for _, cells in _rows(text)]
    has_fid = bool(rows) and len(rows[0]) > 1 and rows[0][0].upper() != "#IID"
    if rows and rows[0][0].upper() in ("#FID", "#IID"):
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
            with open_binary(path) as stream:
                values = np.zeros((n, n), np.float32)
                for row in range(n):
                    length = n if diagonal is None else row + diagonal
                    values[row, :length] = np.frombuffer(stream.read(length * width), f"<f{width}")
            return _symmetric(path, values)
    raise file_error(
        path,
        f"has {size:,} bytes, which is no square or triangle of the {n:,} samples in its ID file. "
        "It is cut short, or the two belong to different matrices. Write both again.",
    )


def read_triangle_or_square(path: Path, dialect: Dialect, n: int, has_diagonal: bool) -> Any:
    """PLINK's text, with the `n` samples of its ID file. Only a triangle can lack the diagonal."""
    with open_text(path, dialect) as text:
        table = [(number, _numbers(text, number, cells)) for number, cells in _rows(text)]
        is_square = len(table[0][1]) > 1
        skipped = int(not (is_square or has_diagonal))
        if len(table) + skipped != n:
            raise text.error(f"has {len(table):,} rows, but its ID file has {n:,} samples. Write both again.")
        return _filled(text, table, n, is_square)


def read_table(path: Path, dialect: Dialect) -> FiledMatrix:
    """A square, with labels for its rows, its columns, both or neither; or lines of two IDs and a value."""
    with open_text(path, dialect) as text:
        if any(re.match(r"##Matrix_Type=.*Distance", line) for _, line in text.head):
            raise text.error("holds distances, not relationships. In TASSEL, use the Kinship plugin instead.")
        # TASSEL gives the number of samples first.
        rows = dropwhile(lambda row: len(row[1]) == 1, _rows(text))
        if len(start := list(islice(rows, 5))) < 5:
            raise text.error("has too few rows or columns for a square matrix. Check that it is whole.")
        (first_line, first), (_, second) = start[:2]
        if len(second) == 3:
            pairs = chain(start[len(first) == 3 and not _is_number(first[2]) :], rows)
            return _named_pairs(text, pairs, 3, (0, 1, 2), "pairs of IDs, as for GEMMA's -km 2")
        body = [(number, cells[0], _numbers(text, number, cells[1:])) for number, cells in chain(start[1:], rows)]
        # A square has as many values in a row as it has rows, which tells labels that are numbers from values.
        labels = [label for _, label, _ in body]
        names = first[-len(labels) :]
        # In a matrix without labels, too, the first row repeats the first column.
        is_permuted = set(names) == set(labels) and len(set(labels)) == len(labels) and all(map(str.isdecimal, labels))
        has_header = len(first) < len(second) or is_permuted or not _is_number(first[-1])
        has_labels = len(second) == len(body) + (not has_header) + 1 or not _is_number(second[0])
        if has_header and names != labels and set(names) == set(labels):
            raise text.error("has its columns in another order than its rows. Sort both alike.", first_line)
        if not has_header:
            body.insert(0, (first_line, first[0], _numbers(text, first_line, first[1:])))
        table = [(n, rest if has_labels else np.append(_numbers(text, n, [cell]), rest)) for n, cell, rest in body]
        values = _filled(text, table, len(table), is_square=True)
    if not (has_labels or has_header):
        return FiledMatrix(values, None, "a square with no IDs")
    # R may turn a column's 12-3 into X12.3, so the rows' labels count.
    return FiledMatrix(
        values, [(None, x) for x in ([row[1] for row in body] if has_labels else names)], "a labelled table"
    )


def read_numbered_pairs(path: Path, dialect: Dialect, n: int, first: int, value_at: int) -> Any:
    entries = np.concatenate([np.zeros((0, 3)), *_numbered_pairs(path, dialect, n, first, value_at)])
    return _sparse(entries[:, 0].astype(np.int64), entries[:, 1].astype(np.int64), entries[:, 2], n)


def read_all_pairs(path: Path, dialect: Dialect, n: int) -> Any:
    """GCTA's text, which lists the whole lower triangle."""
    values, count = np.zeros((n, n), np.float32), 0
    for part in _numbered_pairs(path, dialect, n, 1, 3):
        pairs, count = part[:, :2].astype(np.int64), count + len(part)
        values[pairs.max(axis=1), pairs.min(axis=1)] = part[:, 2]
    if count != n * (n + 1) // 2:
        raise file_error(path, f"has {count:,} pairs, not all those of its ID file's {n:,} samples. Write both again.")
    return _symmetric(path, values)


def _numbered_pairs(path: Path, dialect: Dialect, n: int, first: int, value_at: int) -> Iterator[Any]:
    """Lines of two sample numbers, counted from `first`, and a value. MatrixMarket's has a line of sizes too."""
    with open_text(path, dialect) as text:
        rows = ((number, cells) for number, cells in _rows(text) if not cells[0].startswith("%"))
        if text.head and text.head[0][1].startswith("%%MatrixMarket"):
            number, sizes = next(rows, (1, [""]))
            if sizes[:2] != [str(n)] * 2:
                raise text.error(f"is not a matrix of the {n:,} samples in its ID file. Write both again.", number)
        while some := list(islice(rows, 2**16)):
            for number, cells in some:
                if len(cells) != value_at + 1:
                    raise text.error(f"has {len(cells)} fields, not {value_at + 1}. Write the matrix again.", number)
            try:
                part = np.array([(cells[0], cells[1], cells[value_at]) for _, cells in some], float)
            except ValueError:
                part = np.array([_numbers(text, number, cells)[[0, 1, value_at]] for number, cells in some])
            part[:, :2] -= first
            if (bad := ~np.isfinite(part).all(axis=1) | ((part[:, :2] < 0) | (part[:, :2] >= n)).any(axis=1)).any():
                problem = f"needs a finite value, and sample numbers from {first} to {n - 1 + first} as in its ID file."
                raise text.error(f"{problem} Write both again.", some[bad.argmax()][0])
            yield part


def read_king_table(path: Path, dialect: Dialect) -> FiledMatrix:
    """A .kin0 has kinship coefficients, which are half the relationships, and no diagonal."""
    with open_text(path, dialect) as text:
        rows = _rows(text)
        number, header = next(rows, (1, []))
        names = [name.lstrip("#").upper().replace("IID", "ID") for name in header]
        if lacking := [name for name in ("ID1", "ID2", "KINSHIP") if name not in names]:
            raise text.error(f"has no column {lacking[0]}. Write it with plink2 --make-king-table.", number)
        fids = (names.index("FID1"), names.index("FID2")) if {"FID1", "FID2"} <= set(names) else None
        columns = names.index("ID1"), names.index("ID2"), names.index("KINSHIP")
        pairs = _named_pairs(text, rows, len(header), columns, "KING's table", fids)
    values = (2 * pairs.values).tolil()
    values.setdiag(1.0)
    return FiledMatrix(values.tocsr(), pairs.ids, pairs.layout, lists_relatives_only=True)


def _named_pairs(
    text: Text, rows: Rows, width: int, columns: tuple[int, int, int], layout: str, fids: tuple[int, int] | None = None
) -> FiledMatrix:
    """Of the `width` fields in a line, `columns` are the two IIDs and the value."""
    places: dict[SampleId, int] = {}
    entries = []
    for number, cells in rows:
        if len(cells) != width:
            raise text.error(f"has {len(cells)} fields, not {width}. Check that the file is whole.", number)
        ids = [(cells[fids[side]] if fids else None, cells[columns[side]]) for side in (0, 1)]
        pair = [places.setdefault(name, len(places)) for name in ids]
        entries.append((*pair, _numbers(text, number, [cells[columns[2]]])[0]))
    table = np.array(entries, float).reshape(-1, 3)
    values = _sparse(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2], len(places))
    return FiledMatrix(values, list(places), layout)


def _rows(text: Text) -> Rows:
    last = next((line for _, line in reversed(text.head) if not line.startswith("##")), "")
    separator = next(
        (mark for mark in ";," if mark in last and "\t" not in last and " " not in last.replace(", ", ",")), " "
    )
    for number, line in text.lines():
        if not line.startswith("##") and (cells := split(line, separator)):
            yield number, cells


def _is_number(cell: str) -> bool:
    return looks_numeric(cell) or cell.casefold() == "nan"


def _numbers(text: Text, number: int, cells: list[str]) -> Any:
    """A comma within a cell is a decimal mark, as no value here has thousands."""
    for spelled in (cells, (cell.replace(",", ".") for cell in cells)):
        with suppress(ValueError):
            if np.isfinite(values := np.array(list(spelled), np.float32)).all():
                return values
    bad = next((cell for cell in cells if not re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", cell)), cells[0])
    raise text.error(f"has {quoted(bad)} where a number belongs. Write the matrix again, with none missing.", number)


def _filled(text: Text, table: list[tuple[int, Any]], n: int, is_square: bool) -> Any:
    """`table` has each row's line and values. A triangle without its diagonal also lacks its first row."""
    values = np.zeros((n, n), np.float32)
    for row, (number, numbers) in enumerate(table):
        if len(numbers) != (expected := n if is_square else row + 1):
            problem = f"has {len(numbers):,} values, where a matrix of {len(table):,} rows has {expected:,}."
            raise text.error(f"{problem} Check that the file is whole.", number)
        values[row + n - len(table), :expected] = numbers
    return _symmetric(text.path, values)


def _symmetric(path: Path, values: Any) -> Any:
    """A lower triangle is mirrored."""
    if not np.isfinite(values).all():
        raise file_error(path, "has values that are not finite. Remove the samples with no calls, and write it again.")
    has_upper = any(values[row, row + 1 :].any() for row in range(len(values)))
    tolerated = _ASYMMETRY * max(values.max(), -values.min())
    for row in range(len(values)):
        if has_upper and np.abs(values[:row, row] - values[row, :row]).max(initial=0) > tolerated:
            raise file_error(
                path, f"is not symmetric in row {row + 1}. Give a relationship matrix, whole or its lower half."
            )
        values[:row, row] = values[row, :row]
    return values


def _sparse(rows: Any, columns: Any, values: Any, n: int) -> Any:
    """A pair may be listed in either order, or in both."""
    from scipy.sparse import csr_array

    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    once = np.unique(high * n + low, return_index=True)[1]
    once = once[values[once] != 0]
    high, low, values, is_off = high[once], low[once], values[once], high[once] != low[once]
    return csr_array(
        (np.append(values, values[is_off]), (np.append(high, low[is_off]), np.append(low, high[is_off]))), (n, n)
    )
