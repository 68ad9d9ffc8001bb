"""A panel of which only the correlations are at hand."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from replasso_gwas.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SquareFile:
    """A matrix of float32, row by row. It is read and not mapped, so that it takes no memory."""

    path: Path
    size: int

    def read(self, rows: Ints, columns: Ints) -> Any:
        """Read the values at these rows and ascending `columns`."""
        out, span = np.empty((len(rows), len(columns)), np.float32), columns - columns[0]
        with open(self.path, "rb", buffering=0) as stream:
            for place, start in enumerate((rows * self.size + columns[0]).tolist()):
                values = np.frombuffer(os.pread(stream.fileno(), 4 * int(span[-1] + 1), 4 * start), np.float32)
                out[place] = values if len(values) == len(span) else values[span]
        return out


@dataclass(frozen=True, eq=False)
class LdMatrix:
    """The correlations of some ascending `rows`, which count on through the `squares`. Between squares, LD is zero.

    `signs` has -1 for each of their rows that counts the other allele. `deficit` is minus the lowest eigenvalue that
    was seen, or 0 if that is mere rounding.
    """

    squares: tuple[SquareFile, ...]
    rows: Ints
    n_samples: int
    signs: Floats
    deficit: float = 0.0
    files: ClassVar[tuple[()]] = ()  # The squares are private copies, so no input has to be watched for changes.

    @property
    def n_variants(self) -> int:
        return len(self.rows)

    @property
    def square_of(self) -> Ints:
        """The number of the square that holds each variant."""
        return np.searchsorted(self._starts, self.rows, "right") - 1

    def select(self, columns: Any) -> "LdMatrix":
        return replace(self, rows=self.rows[columns])

    def correlations(self, some: Ints, others: Ints) -> Floats:
        """Read the correlations of `some` variants with ascending `others`, as (some, others)."""
        rows, columns, starts = self.rows[some], self.rows[others], self._starts
        out, edges = np.zeros((len(rows), len(columns))), np.searchsorted(columns, starts)
        for number in np.flatnonzero(np.diff(edges)).tolist():
            own, part = (rows >= starts[number]) & (rows < starts[number + 1]), slice(*edges[number : number + 2])
            out[own, part] = self.squares[number].read(rows[own] - starts[number], columns[part] - starts[number])
        out *= self.signs[rows, None]
        out *= self.signs[columns]
        return out

    @property
    def _starts(self) -> Ints:
        return np.cumsum([0, *(square.size for square in self.squares)])
