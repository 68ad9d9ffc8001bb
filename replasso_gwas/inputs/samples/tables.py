"""Phenotype, covariate and sample-list files, aligned with the genotyped samples."""

import io
import logging
import os
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO

from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.samples.matching import SampleRows
from replasso_gwas.inputs.text.lines import Dialect, open_rereadable
from replasso_gwas.inputs.text.table import simplified
from replasso_gwas.inputs.text.values import Column, is_surely_missing, without_zero_decimals

log = logging.getLogger(__name__)

_BLOCK_CELLS = 2**17
# No text that has been read holds this.
_JOINT = "\0"


class SampleTable:
    """A table with a row for each sample. Without a header, its columns' `names` are `stem` and a number."""

    def __init__(self, rows: SampleRows, samples: Samples, dialect: Dialect, stem: str, first_number: int) -> None:
        self.path, self._rows, self._samples, self._dialect = rows.path, rows, samples, dialect
        if not rows.holds_ids:
            # Reading refuses the file for that, before any column is looked for.
            next(rows.matched())
        self._places = _value_places(rows)
        if not self._places:
            problem = "has no column of values after the IDs. Separate columns by tabs, spaces or commas."
            raise file_error(self.path, problem)
        header, kinds = rows.layout.header, rows.layout.kinds
        self.has_header = header is not None
        self.names = [
            (header[place] or f"column {place + 1}") if header else f"{stem}{number}"
            for number, place in enumerate(self._places, first_number)
        ]
        self.kinds = [kinds[place] if kinds else None for place in self._places]

    def columns(self, wanted: Sequence[int]) -> Iterator[Column]:
        """Read the columns at these places in `names`, in one pass."""
        return map(self.pack(wanted, io.BytesIO()), wanted)

    def pack(self, wanted: Sequence[int], store: IO[bytes]) -> Callable[[int], Column]:
        """Copy the `wanted` columns to `store` in one pass, and return a function that reads any of them back."""
        matched = self._rows.matched()
        rows: list[int] = []
        numbers: list[int] = []
        # The start and the length of each of a column's parts.
        extents = {which: (array("q"), array("q")) for which in wanted}
        while block := list(islice(matched, 1 + _BLOCK_CELLS // self._rows.layout.width)):
            rows += [row for row, _, _ in block]
            numbers += [number for _, number, _ in block]
            for which, (starts, lengths) in extents.items():
                place = self._places[which]
                starts.append(store.tell())
                lengths.append(store.write((_JOINT.join([cells[place] for _, _, cells in block]) + _JOINT).encode()))
        # A sample with no row takes the empty cell after the last joint.
        lines, firsts = [0] * len(self._samples.ids), [len(rows)] * len(self._samples.ids)
        repeats = []
        for position, (row, number) in enumerate(zip(rows, numbers, strict=True)):
            if lines[row]:
                repeats.append((position, row, number))
            else:
                lines[row], firsts[row] = number, position

        store.flush()

        def read(start: int, length: int) -> bytes:
            # Forked processes share their place in a file on disk, so none may move it.
            if getattr(store, "name", None) is not None:
                return os.pread(store.fileno(), length, start)
            store.seek(start)
            return store.read(length)

        def unpacked(which: int) -> Column:
            as_filed = b"".join(map(read, *extents[which])).decode().split(_JOINT)
            cells = [as_filed[position] for position in firsts]
            for position, row, number in repeats:
                if not _same(cells[row], as_filed[position]):
                    problem = f"sample {quoted(self._samples.ids[row][1])} is also on line {lines[row]}"
                    raise file_error(self.path, f"{problem}, with other values. Keep one row for each sample.", number)
            semicolons = self._rows.layout.separator == ";"
            return Column(self.path, self.names[which], cells, lines, self._dialect, semicolons, self.kinds[which])

        return unpacked


def _value_places(rows: SampleRows) -> list[int]:
    """List all columns but the IDs, row names, and the parents of a .psam."""
    assert rows.ids is not None
    keys, iid = [simplified(name) for name in rows.layout.header or []], rows.ids.iid
    pedigree = {"sid", "pat", "mat"} if {"pat", "mat"} <= set(keys) else {"sid"} & set(keys[iid + 1 : iid + 2])
    return [p for p in range(rows.layout.width) if p not in rows.ids and not (keys and keys[p] in pedigree)]


def _same(one: str, other: str) -> bool:
    both_missing = is_surely_missing(one) and is_surely_missing(other)
    return both_missing or without_zero_decimals(one) == without_zero_decimals(other)


@contextmanager
def open_table(
    path: Path, samples: Samples, stem: str, dialect: Dialect, first_number: int = 1
) -> Iterator[SampleTable]:
    with open_rereadable(path, dialect) as restart:
        yield SampleTable(SampleRows(restart, samples, is_list=False), samples, dialect, stem, first_number)


def read_sample_list(path: Path, samples: Samples, dialect: Dialect, must_match: bool) -> list[int]:
    with open_rereadable(path, dialect) as restart:
        if not must_match and not any(restart().lines()):
            log.warning("%s is empty, so it names none of the genotyped samples", path)
            return []
        return [row for row, _, _ in SampleRows(restart, samples, is_list=True).matched(must_match)]
