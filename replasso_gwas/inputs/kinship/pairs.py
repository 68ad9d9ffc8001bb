"""Lists of pairs and their relationships: by the samples' numbers in an ID file, or by their IDs."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.inputs.kinship.rows import FiledMatrix, Reserve, SampleId, Size, is_value, numbers, rows_of
from replasso_gwas.inputs.text.lines import Dialect, Text
from replasso_gwas.inputs.text.pieces import Piece, map_pieces
from replasso_gwas.inputs.text.table import Table, find_column, simplified

# The two samples' places, and the values.
Entries = tuple[Any, Any, Any]

_LINES_AT_ONCE = 2**16
_IIDS = (("iid1", "id1"), ("iid2", "id2"))
_FIDS = (("fid1", "fid"), ("fid2", "fid"))
# What turns each column into a relationship, and whose table has it.
_MEASURES = {"kinship": (2, "KING's table"), "pihat": (1, "PLINK's .genome")}


def is_table_of_relatives(header: list[str]) -> bool:
    return all(find_column(header, names) is not None for names in (*_IIDS, _MEASURES))


def numbered_pairs(text: Text, n: int, first: int, width: int) -> Iterator[Entries]:
    """Yield lines of two sample numbers, counted from `first`, and a last value. MatrixMarket's has sizes too."""
    rows, declared, count = rows_of(text), None, 0
    start = next(rows)
    rows = (row for row in chain([start], rows) if not row[1][0].startswith("%"))
    if start[1][0].startswith("%%MatrixMarket"):
        number, sizes = next(rows, (1, [""]))
        if sizes[:2] != [str(n)] * 2 or not sizes[-1].isdecimal():
            raise text.error(f"is not a matrix of the {n:,} samples in its ID file. Write both again.", number)
        declared = sizes[-1]
        if "pattern" in " ".join(start[1]):  # R leaves out the values if all are 1.
            rows = ((number, [*cells, "1"]) for number, cells in rows)
    while some := list(islice(rows, _LINES_AT_ONCE)):
        for number, cells in some:
            if len(cells) != width:
                raise text.error(f"has {len(cells)} fields, not {width}. Write the matrix again.", number)
        try:
            part = np.array([(cells[0], cells[1], cells[-1]) for _, cells in some], float)
        except ValueError:
            part = np.array([numbers(text, number, cells, float)[[0, 1, -1]] for number, cells in some])
        places, count = part[:, :2] - first, count + len(part)
        if (bad := ~((places >= 0) & (places < n)).all(axis=1)).any():
            problem = f"needs sample numbers from {first} to {n - 1 + first}, as in its ID file. Write both again."
            raise text.error(problem, some[bad.argmax()][0])
        yield places[:, 0].astype(np.int64), places[:, 1].astype(np.int64), part[:, 2]
    if declared not in (None, str(count)):
        raise text.error(f"has {count:,} entries, but declares {declared}. It is cut short or damaged; write it again.")


def read_numbered_pairs(text: Text, n: int, first: int, reserve: Reserve) -> Any:
    return _sparse(_gathered(numbered_pairs(text, n, first, 3), range(n), reserve), n)


def read_named_pairs(text: Text, dialect: Dialect, reserve: Reserve) -> FiledMatrix:
    """Read lines of two IDs and a value."""
    table = Table(text)
    places: dict[SampleId, int] = {}
    if table.sample and not is_value(table.sample[0][1][:3][-1]):
        table.take_header()
    table.header, table.width = ["first ID", "second ID", "value"], 3
    parts = _gathered(_named_pairs(table, dialect, places, (0, 1), None, 2), places, reserve)
    parts = [(first.astype(np.int64), second.astype(np.int64), values) for first, second, values in parts]
    return FiledMatrix(_sparse(parts, len(places)), list(places), "pairs of IDs, as for GEMMA's -km 2")


def read_relatives(texts: list[Text], dialect: Dialect, reserve: Reserve) -> FiledMatrix:
    """Read tables of relatives, which name their columns. One with no relatives is a header alone."""
    tables = [table for text in texts if (table := Table(text, is_table_of_relatives)).sample]
    places: dict[SampleId, int] = {}
    parts = _gathered((part for table in tables for part in _relatives(table, dialect, places)), places, reserve)
    # Two IDs and a value may be a whole matrix. In PLINK 2's table, a pair of one ID is two samples of a person.
    is_plain = all(len(list(filter(None, table.header or []))) == 3 for table in tables)
    if lacks_diagonal := not (is_plain and any((first == second).any() for first, second, _ in parts)):
        everyone = np.arange(len(places), dtype=np.int32)
        parts.insert(0, (everyone, everyone, np.ones(len(places), np.float32)))
    layout = _measure(tables[0])[2] if tables else "an empty table of relatives"
    return FiledMatrix(_sparse(parts, len(places)), list(places), layout, lacks_diagonal)


def _measure(table: Table) -> tuple[int, int, str]:
    """Return the column of values, their factor, and the layout's name."""
    if not table.header or (column := find_column(table.header, _MEASURES)) is None:
        raise table.text.error("has no header with the columns ID1, ID2 and Kinship. Write the table again.")
    return column, *_MEASURES[simplified(table.header[column])]


def _relatives(table: Table, dialect: Dialect, places: dict[SampleId, int]) -> Iterator[Entries]:
    column, factor, _ = _measure(table)
    # A header that is one short is R's, for row names, unless a cell holds the separator.
    names = [cells[0] for _, cells in table.sample]
    if table.header and not table.header[0] and (len(set(names)) < len(names) or not "".join(names).isdecimal()):
        problem = f"has {table.width} fields, not {table.width - 1} as in the header. Write the table again."
        raise table.text.error(problem, table.sample[0][0])
    iids, fids = ([find_column(table.header or [], names) for names in sides] for sides in (_IIDS, _FIDS))
    for first, second, values in _named_pairs(table, dialect, places, iids, None if None in fids else fids, column):
        yield first, second, factor * values


def _named_pairs(
    table: Table, dialect: Dialect, places: dict[SampleId, int], iids: Any, fids: Any, column: int
) -> Iterator[Entries]:
    """Yield the pairs, adding new samples to `places`. `iids`, `fids` and `column` are the columns to read."""

    def parse(piece: Piece) -> tuple[Any, Any]:
        sides = [piece.columns[place] for place in iids]
        if fids:
            joint = pa.scalar("\n", pa.large_string())
            sides = [pc.binary_join_element_wise(piece.columns[f], s, joint) for f, s in zip(fids, sides, strict=True)]
        by_line = np.arange(2 * len(piece.lines)).reshape(2, -1).T.ravel()
        # KING gives minus infinity for a sample with no heterozygous call.
        values = piece.numbers(piece.columns[column], (table.header or [])[column])
        with np.errstate(over="ignore"):
            return pa.concat_arrays(sides).take(by_line).dictionary_encode(), values.astype(np.float32)

    for names, values in map_pieces(table, dialect, parse):
        ids = (name.split("\n") if fids else (None, name) for name in names.dictionary.to_pylist())
        known = np.array([places.setdefault((fid, iid), len(places)) for fid, iid in ids], np.int32)
        pairs = known[names.indices.to_numpy()]
        yield pairs[::2], pairs[1::2], values


def _gathered(parts: Iterable[Entries], samples: Any, reserve: Reserve) -> list[Entries]:
    """Keep the parts, less repeated lines, for as long as there is room."""
    reserve(Size(len(samples), 0))
    kept, count, nbytes = [], 0, 0
    for first, second, values in parts:
        once = np.unique(first.astype(np.int64) << 32 | second, return_index=True)[1]
        once.sort()
        kept.append((first[once], second[once], values[once]))
        count, nbytes = count + len(once), nbytes + sum(column.nbytes for column in kept[-1])
        reserve(Size(len(samples), count, nbytes))
    return kept


def _sparse(parts: list[Entries], n: int) -> Any:
    """Empty the `parts` into a symmetric matrix. A pair may be listed in either order, and its first line counts."""
    from scipy.sparse import csr_array

    if not parts:
        return csr_array((n, n))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    once = np.unique(rows.astype(np.int64) * n + columns, return_index=True)[1]
    once = once[values[once] != 0]
    rows, columns, values = rows[once], columns[once], np.where(np.isinf(values), np.nan, values)[once]
    del once
    is_off = rows != columns
    rows, columns = np.append(rows, columns[is_off]), np.append(columns, rows[is_off])
    return csr_array((np.append(values, values[is_off]), (rows, columns)), (n, n)).astype(float, copy=False)
