"""From a matrix as it is filed to a whole square on disk. Only a tile of it is ever in memory."""

import hashlib
import os
from dataclasses import dataclass
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Bools, Ints
from replasso_gwas.errors import file_error
from replasso_gwas.genotypes.files.ld_matrix import SquareFile
from replasso_gwas.inputs.ld.filed import Filed
from replasso_gwas.runtime.threads import slices

_TILE = 1024
_ROUNDING = 0.02  # Two decimals, or LDstore's one byte, stay within this.
# A correlation this near zero is as often negative as positive, so this many with none negative are squares.
_WEAK, _FEWEST_WEAK = 0.011, 8
SQUARED = (
    "holds r-squared, not r: {}. Fine-mapping needs the signs, so write the matrix again, with "
    "plink --r square --keep-allele-order or plink2 --r-unphased square ref-based."
)


@dataclass(frozen=True, eq=False)
class Square:
    """`is_missing` marks the fewest variants without which no value is missing. `digest` is of the values."""

    file: SquareFile
    is_missing: Bools
    digest: str


def write_square(path: Path, filed: Filed, target: Path) -> Square:
    """`path` is the matrix's own, for messages."""
    file = SquareFile(target, filed.size)
    with open(target, "w+b", buffering=0) as stream:
        stream.truncate(4 * file.size**2)
        has_lower, has_upper = _copy(filed, file, stream.fileno())
        gaps, digest = _complete(path, file, stream.fileno(), has_lower, has_upper)
    return Square(file, _without_gaps(file, gaps), digest)


def _copy(filed: Filed, file: SquareFile, descriptor: int) -> tuple[bool, bool]:
    """Says whether anything lies below the diagonal, and above it."""
    has_lower = has_upper = False
    for row, start, values in filed.stretches:
        if not isinstance(start, int):
            whole = file.read(np.array([row]), np.arange(file.size))[0]
            whole[start] = values
            start, values = 0, whole
        has_lower = has_lower or bool((np.abs(values[: row - start]) > 0).any())
        has_upper = has_upper or bool((np.abs(values[row - start + 1 :]) > 0).any())
        _write(descriptor, values, row * file.size + start)
    return has_lower, has_upper


def _complete(path: Path, file: SquareFile, descriptor: int, has_lower: bool, has_upper: bool) -> tuple[Ints, str]:
    """Mirrors a triangle, and checks the values. Gives each row's count of missing ones, and a digest."""
    gaps, digest, n_weak, is_signed = np.zeros(file.size, np.int64), hashlib.sha256(), 0, False
    parts = [np.arange(part.start, part.stop) for part in slices(file.size, _TILE)]
    for columns, rows in combinations_with_replacement(parts, 2):
        lower, upper = file.read(rows, columns), file.read(columns, rows).T
        if has_lower and has_upper and (is_odd := np.abs(lower.clip(-9, 9) - upper.clip(-9, 9)) > _ROUNDING).any():
            row, column = np.argwhere(is_odd)[0]
            raise file_error(
                path,
                f"is not symmetric: row {rows[row] + 1} has {lower[row, column]:.3g} in column {columns[column] + 1}, "
                f"but its mirror is {upper[row, column]:.3g}. Give r alone, with rows and columns in one order.",
            )
        tile = upper if has_upper and not has_lower else lower
        if rows is columns:
            diagonal = _diagonal(path, np.diag(tile), rows, is_triangle=not (has_lower and has_upper))
            tile = np.tril(tile, -1) + np.tril(tile, -1).T + np.diag(diagonal)
        if (is_odd := np.abs(tile) > 1 + _ROUNDING).any():
            row, column = np.argwhere(is_odd)[0]
            problem = f"row {rows[row] + 1} has {tile[row, column]:.3g} in column {columns[column] + 1}"
            raise file_error(path, f"{problem}, which no correlation can be. Give r, and write NA for a missing one.")
        tile = np.ascontiguousarray(tile.clip(-1, 1))
        if not (is_signed := is_signed or bool((tile < 0).any())):
            n_weak += int(((tile > 0) & (tile < _WEAK)).sum())
        digest.update(tile.data)
        for down, across, values in [(rows, columns, tile), (columns, rows, tile.T)][: 1 + (rows is not columns)]:
            gaps[down] += np.isnan(values).sum(axis=1)
            for start, some in zip((down * file.size + across[0]).tolist(), np.ascontiguousarray(values), strict=True):
                _write(descriptor, some, start)
    if not is_signed and n_weak >= 2 * _FEWEST_WEAK:
        raise file_error(path, SQUARED.format("none of its values is negative"))
    return gaps, digest.hexdigest()[:32]


def _diagonal(path: Path, values: Any, rows: Ints, is_triangle: bool) -> Any:
    """Ones, and NaN for a variant that does not vary. PolyFun's triangle has halves, to be added to its mirror."""
    is_one = (np.abs(values - 1) <= _ROUNDING) | (is_triangle & (np.abs(values - 0.5) <= _ROUNDING / 2))
    if (is_odd := ~is_one & (np.abs(values) > 0)).any():
        raise file_error(
            path,
            f"has {values[is_odd][0]:.3g} on its diagonal in row {rows[is_odd][0] + 1}, where a correlation is 1. "
            "If these are covariances, convert them, as with cov2cor in R.",
        )
    return np.where(is_one, 1, np.nan).astype(np.float32)


def _without_gaps(file: SquareFile, gaps: Ints) -> Bools:
    """The variant with the most missing values goes first."""
    is_missing, everything = np.zeros(file.size, bool), np.arange(file.size)
    while gaps[worst := gaps.argmax()] > 0:
        gaps -= np.isnan(file.read(np.array([worst]), everything)[0])
        is_missing[worst], gaps[worst] = True, 0
    return is_missing


def _write(descriptor: int, values: Any, start: int) -> None:
    content, offset = np.ascontiguousarray(values, np.float32).data.cast("B"), 4 * start
    while content:
        written = os.pwrite(descriptor, content, offset)
        content, offset = content[written:], offset + written
