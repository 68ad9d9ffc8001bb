"""A table of millions of rows, a piece at a time. Arrow splits the plain lines, and the shared reader any others."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.inputs.text.table import SPACES, Table, uncommented
from replasso_gwas.inputs.text.values import MISSING_WORDS, Column
from replasso_gwas.runtime.threads import stream_map

Output = TypeVar("Output")

# Otherwise the CSV reader puts in its own handlers while it works, and now and then loses a scheduler's SIGTERM.
pa.enable_signal_handlers(False)

_GAPS = [
    *(spell(word) for word in (*MISSING_WORDS, "#na", "-nan", "none") for spell in (str, str.upper, str.title)),
    *("NaN", "-NaN"),
]


@dataclass(frozen=True, eq=False)
class Piece:
    """Some rows, with their `lines`."""

    table: Table
    dialect: Dialect
    lines: Ints
    columns: list[Any]

    def text(self, cells: Any) -> Any:
        """Return the cells with null for missing. A lone '-' is an allele."""
        codes = self._column("", []).codes if self.dialect.missing_codes else []
        is_gap = pc.is_in(cells, pa.array([*_GAPS, *codes], pa.large_string()))
        return pc.if_else(is_gap, None, cells) if is_gap.true_count else cells

    def numbers(self, cells: Any, name: str) -> Floats:
        """Parse the cells as numbers, with NaN for missing."""
        cells = self.text(cells)
        if self.dialect.decimal != "comma":
            try:
                return np.array(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
            except pa.ArrowInvalid:
                pass
        words = cells.fill_null("").to_pylist()
        # A log p can be infinite, and -9 is a z-score like any other.
        kept = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf, "-9": -9.0}
        values = self._column(name, ["" if word.lower() in kept else word for word in words]).numbers()
        return np.where(np.isnan(values), [kept.get(word.lower(), np.nan) for word in words], values)

    def _column(self, name: str, cells: list[str]) -> Column:
        dialect = replace(self.dialect, missing_codes=self.dialect.missing_codes or ("NA",))
        return Column(self.table.text.path, name, cells, self.lines.tolist(), dialect, self.table.separator == ";")


def map_pieces(table: Table, dialect: Dialect, function: Callable[[Piece], Output]) -> Iterator[Output]:
    table.report_titles()
    return stream_map(lambda chunk: function(Piece(table, dialect, *_split(table, *chunk))), table.text.chunks())


def plain_columns(chunk: str, separator: str, width: int) -> list[Any] | None:
    """Split a chunk into `width` columns, unless a cell is empty, quoted or has white space, or a line is ragged.

    That is how programs write, and Arrow's CSV reader splits it several times as fast as its functions on strings.
    """
    if any(character in chunk for character in '" \t\v\f' if character != separator):
        return None
    data, names = (chunk + "\n").encode(), [str(place) for place in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data), column_names=names),
            csv.ParseOptions(delimiter=separator, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.chunk(0) if column.num_chunks == 1 else column.combine_chunks() for column in table.columns]
    return columns if all(pc.min(pc.binary_length(column)).as_py() for column in columns) else None


def _split(table: Table, first: int, chunk: str) -> tuple[Ints, list[Any]]:
    assert table.header is not None
    if first >= table.first_line and (columns := plain_columns(chunk, table.separator, table.width)):
        # A comment, an empty row or a repeated header shows in its first cell.
        unusual = rf"^([#,;|]|{re.escape(table.header[0])}([,;|]|$))"
        if not pc.match_substring_regex(pc.unique(columns[0]), unusual).true_count:
            return np.arange(first, first + len(columns[0])), columns
    lines, cells = _split_any(table, first, chunk)
    return lines, [cells.take(np.arange(place, len(cells), table.width)) for place in range(table.width)]


def _split_any(table: Table, first: int, chunk: str) -> tuple[Ints, Any]:
    """Return the rows' lines, and their cells end to end."""
    assert table.header is not None
    lines = pc.split_pattern(pa.array([chunk], pa.large_string()), "\n").flatten()
    numbers = np.arange(first, first + len(lines))
    if first < table.first_line:
        lines, numbers = lines[table.first_line - first :], numbers[table.first_line - first :]
    if '"' in chunk:  # R quotes every string unless it is told not to.
        lines = pc.replace_substring_regex(lines, r'(^|[\s,;|])"([^"\s,;|]+)"', r"\1\2")
    if table.separator == SPACES:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    else:
        rows = pc.split_pattern(lines, table.separator)
    # Files that were joined end to end repeat their header.
    unusual = rf"^(\s*(#|{re.escape(table.header[0])}[\s,;|])|[\s,;|]*$)"
    is_plain = not any(
        mask.true_count for mask in (pc.match_substring_regex(lines, unusual), pc.match_substring(lines, '"'))
    )
    if is_plain and (pc.list_value_length(rows).to_numpy() == table.width).all():
        fields = rows.flatten()
        return numbers, pc.ascii_trim_whitespace(fields) if table.separator != SPACES and " " in chunk else fields
    numbered = ((number, line) for number, line in enumerate(chunk.split("\n"), first) if line.strip())
    kept = [(n, cells[: table.width]) for n, cells in table.rows_of(numbered) if uncommented(cells) != table.header]
    cells = pa.array([cell for _, row in kept for cell in row], pa.large_string())
    return np.array([number for number, _ in kept], np.int64), cells
