"""A matrix as text: a square or either triangle, with or without names along its top and side."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.errors import counted, quoted
from replasso_gwas.inputs.ld.filed import Filed, Stretch
from replasso_gwas.inputs.text.lines import Dialect, Text
from replasso_gwas.inputs.text.table import SPACES, split
from replasso_gwas.inputs.text.values import MISSING_WORDS, looks_numeric

Lines = Iterator[tuple[int, str]]

_GAPS = frozenset({*MISSING_WORDS, "-nan", "+nan", "#na", "none"})
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"
_PAIR_COLUMNS = ({"SNP_A", "SNP_B"}, {"ID_A", "ID_B"})


def read_text(restart: Callable[[], Text], dialect: Dialect) -> Filed:
    text, gaps = restart(), _GAPS | {code.casefold() for code in dialect.missing_codes}
    if not (top := [line for _, line in islice(_lines(text), 3)]):
        raise text.error("is empty. Check that it was written whole.")
    separator = _separator(top[-1] if len(top[-1]) > len(top[0]) / 2 else top[0])
    rows = [_cells(line, separator) for line in top]
    if any(names <= set(rows[0]) for names in _PAIR_COLUMNS):
        raise text.error(
            "is a table of pairs, which leaves out weak and distant LD. Write the whole matrix, with "
            "plink --r square --keep-allele-order or plink2 --r-unphased square ref-based."
        )

    def is_name(cell: str) -> bool:
        # No correlation is above 1, but pandas numbers its columns.
        return not (looks_numeric(cell) or cell.casefold() in gaps) or (cell.isdecimal() and int(cell) > 1)

    has_header = len(rows) > 1 and (sum(map(is_name, rows[0][1:])) >= max(len(rows[0]) / 2 - 1, 1))
    header, rows = (rows[0], rows[1:]) if has_header else ([], rows)
    has_side = is_name(rows[0][0]) or (has_header and (not header[0] or len(rows[-1]) > len(header)))
    lengths = [len(row) - has_side for row in rows]
    if has_header and separator != SPACES and top[1].count(separator) >= len(header) - 1:
        # pandas leaves a missing value blank, also at the end of a row.
        lengths = [max(*lengths, len(header) - has_side)]
    step = lengths[1] - lengths[0] if len(lengths) > 1 and abs(lengths[1] - lengths[0]) == 1 else 0
    step = step if step < 0 or lengths[0] == 1 else 0
    size = sum(1 for _ in _lines(restart())) - has_header if step > 0 else lengths[0]
    labels = [] if has_side else header

    def stretches(text: Text) -> Iterator[Stretch]:
        row = -1
        for row, (number, line) in enumerate(islice(_lines(text), has_header, None)):
            name, values = _parsed(text, number, line, separator, has_side, gaps)
            if len(values) < size <= line.count(separator) + 1 - has_side and not step and separator != SPACES:
                values = np.append(values, np.full(size - len(values), np.nan))
            if row >= size or len(values) != lengths[0] + step * row:
                found = f"has {counted(len(values), 'value')} where {lengths[0] + step * row:,} are expected"
                found = f"is a row too many for {counted(size, 'column')}" if row >= size else found
                raise text.error(f"{found}. An LD matrix is a square or a triangle; write it again.", number)
            labels.extend([name] * has_side)
            yield row, row * (step < 0), values
        if row + 1 < size:
            raise text.error(f"has {counted(row + 1, 'row')} but {size:,} columns. Check that it was written whole.")

    return Filed(f"a {'triangle' if step else 'square'} of text", size, stretches(restart()), labels, is_text=True)


def _lines(text: Text) -> Lines:
    """Without comments and a spreadsheet's empty rows. A '#' may also begin a header, which is as wide as a row."""
    lines = ((number, line) for number, line in text.lines() if not re.fullmatch(r'[\s,;"]*|"?sep=."?\W*', line))
    remark: list[tuple[int, str]] = []
    for number, line in lines:
        if not line.startswith("#"):
            widths = [len(_cells(each, _separator(line))) for _, each in (*remark, (number, line))]
            remark = [(at, each.lstrip("# ")) for at, each in remark if widths[0] == widths[1] > 2]
            return chain(remark, [(number, line)], (each for each in lines if not each[1].startswith("#")))
        remark = [(number, line)]
    return iter(())


def _separator(line: str) -> str:
    """A comma among spaced numbers is a decimal one."""
    words = line.split()
    if ";" in line:
        return ";"
    if "," in line and (len(words) == 1 or words[0].endswith(",") or '","' in line or '",' in words[0]):
        return ","
    return "\t" if "\t" in line.strip() and " " not in line.strip() else SPACES


def _cells(line: str, separator: str) -> list[str]:
    return split(line.rstrip(f" \t{separator}"), separator)


def _parsed(text: Text, number: int, line: str, separator: str, has_side: bool, gaps: frozenset[str]) -> Any:
    """The row's name, and its values with NaN for missing."""
    trimmed = pa.array([line.rstrip(f" \t{separator}").lstrip(" \t" if separator == SPACES else " ")])
    fields = (pc.ascii_split_whitespace(trimmed) if separator == SPACES else pc.split_pattern(trimmed, separator))[0]
    name, cells = fields.values[0].as_py().strip('" '), fields.values[int(has_side) :]
    try:
        return name, cells.cast(pa.float32()).to_numpy()
    except pa.ArrowInvalid:
        cells = pc.utf8_lower(pc.utf8_trim(cells, '" \t'))
    cells = pc.if_else(pc.is_in(cells, pa.array(sorted(gaps))), "nan", cells)
    try:
        plain = pc.replace_substring(pc.replace_substring(cells, ",", "."), "\u2212", "-")
        return name, plain.cast(pa.float32()).to_numpy()
    except pa.ArrowInvalid:
        words = _cells(line, separator)
    if bad := [word for word in words[has_side:] if word.casefold() not in gaps and not re.fullmatch(_NUMBER, word)]:
        raise text.error(f"{quoted(bad[0])} is not a correlation. Correct it, or write NA if it is missing.", number)
    # The name itself held the separator.
    values = ("nan" if word.casefold() in gaps else word.replace(",", ".") for word in words[has_side:])
    return words[0], np.array(list(map(float, values)))
