"""PLINK's bin and bin4, LDstore's .bcor, and NumPy's and SciPy's files. Each is read a row at a time."""

import math
import struct
import zipfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from replasso_gwas.errors import counted, examples, file_error
from replasso_gwas.inputs.ld.filed import Filed, Stretch

_BCOR_HEADER = struct.Struct("<7sQIIBQ")
_BCOR_WIDTHS = (2, 4, 8, 1)
_ENTRIES_AT_ONCE = 2**20


def read_plink_binary(path: Path, stream: IO[bytes]) -> Filed:
    """The file's size and its diagonal tell a square from a triangle, and float64 from float32."""
    n_bytes = path.stat().st_size
    for width, is_square in product((8, 4), (True, False)):
        kind: np.dtype[Any] = np.dtype(f"<f{width}")
        count = n_bytes // kind.itemsize
        size = math.isqrt(count if is_square else 2 * count)
        lengths = np.full(size, size) if is_square else np.arange(1, size + 1)
        if size and lengths.sum() * kind.itemsize == n_bytes:
            places = (np.cumsum(lengths) - lengths + np.arange(size))[:: 1 + size // 16].tolist()
            diagonal = np.concatenate([np.fromfile(path, kind, 1, offset=at * kind.itemsize) for at in places])
            if (np.isnan(diagonal) | np.isclose(diagonal, 1, atol=0.01)).all():
                rows = ((row, 0, _take(stream, kind, length)) for row, length in enumerate(lengths.tolist()))
                return Filed(f"a binary {'square' if is_square else 'triangle'} of {kind.name}", size, rows)
    raise file_error(
        path,
        f"its {n_bytes:,} bytes are neither a square nor a triangle of correlations, as PLINK's bin and bin4 write "
        "them. Check that it was written and copied whole.",
    )


def read_bcor(path: Path, stream: IO[bytes]) -> Filed:
    magic, _, n_people, size, code, offset = _BCOR_HEADER.unpack(stream.read(_BCOR_HEADER.size))
    if magic != b"bcor1.1" or code >= len(_BCOR_WIDTHS):
        raise file_error(path, "is not in version 1.1 of BCOR. Write it with LDstore 2, or convert it to text.")
    if offset > path.stat().st_size:
        raise EOFError("it ends before its correlations")

    def number(width: int) -> int:
        return int(_take(stream, np.dtype(f"<u{width}"), 1)[0])

    def word(width: int) -> str:
        return stream.read(min(number(width), offset)).decode()

    # Each record begins with its length and its index.
    records = [(number(8), word(2), number(4), word(2), word(4), word(4))[1:] for _ in range(size)]
    variants = pd.DataFrame(records, columns=["variant_id", "pos", "chrom", "other_allele", "effect_allele"])
    variants["chrom"] = variants["chrom"].str.replace(r"^0(?=\w)", "", regex=True)
    stream.seek(offset)

    def rows(width: int) -> Iterator[Stretch]:
        for row in range(size):
            coded = _take(stream, np.dtype(f"<u{width}"), size - row - 1)
            r = np.where(coded == 208 * 256 ** (width - 1), np.nan, coded / 2.0 ** (8 * width - 2) - 1)
            yield row, row, np.append(1.0, r)

    return Filed("LDstore's BCOR", size, rows(_BCOR_WIDTHS[code]), variants=variants, n_people=n_people or None)


def read_npy(path: Path, stream: IO[bytes]) -> Filed:
    shape, kind = _array_header(stream)
    size = _side(path, shape)
    if kind.kind not in "fiu":
        raise file_error(path, f"holds an array of {kind.name}, not of numbers. Save the correlations alone.")
    return Filed("a NumPy array", size, ((row, 0, _take(stream, kind, size)) for row in range(size)))


def read_npz(path: Path, stream: IO[bytes]) -> Filed:
    archive = zipfile.ZipFile(stream)
    keys = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

    def member(key: str) -> IO[bytes]:
        return archive.open(f"{key}.npy")

    if {"format", "shape", "data"} <= set(keys):
        size, form = _side(path, tuple(np.load(member("shape")).tolist())), np.load(member("format")).astype(str).item()
        if form not in ("coo", "csr", "csc"):
            raise file_error(path, f"is a sparse matrix in the format {form}. Save it as csr, csc or coo.")
        entries = _coordinates(member, keys) if form == "coo" else _compressed(member)
        count = math.prod(_array_header(member("data"))[0])
        return Filed("a SciPy sparse matrix, as PolyFun's", size, entries if 2 * count >= size else _too_few(count))
    shapes = {key: _array_header(member(key))[0] for key in keys}
    squares = [key for key, shape in shapes.items() if len(shape) == 2 and shape[0] == shape[1]]
    if len(squares) != 1:
        problem = f"holds several square arrays, {examples(squares)}" if squares else "is an archive of no square array"
        raise file_error(path, f"{problem}. Save the correlations alone, as with numpy.save or as text.")
    return read_npy(path, member(squares[0]))


def _too_few(count: int) -> Iterator[Stretch]:
    """Fails once it is read, so that a list of another size is named first."""
    raise EOFError(f"it has {counted(count, 'value')}, too few even for its diagonal")
    yield


def _compressed(member: Any) -> Iterator[Stretch]:
    """Columns may stand for rows, as the matrix is symmetric."""
    columns, values = member("indices"), member("data")
    kinds = [_array_header(stream)[1] for stream in (columns, values)]
    for row, length in enumerate(np.diff(np.load(member("indptr"))).tolist()):
        yield row, _take(columns, kinds[0], length), _take(values, kinds[1], length)


def _coordinates(member: Any, keys: list[str]) -> Iterator[Stretch]:
    streams = [member(key) for key in (("row", "col", "data") if "row" in keys else ("coords", "coords", "data"))]
    shapes, kinds = zip(*map(_array_header, streams), strict=True)
    (count,), by_column = shapes[2], None
    if "row" not in keys:
        streams[1].seek(count * kinds[1].itemsize, 1)
    for start in range(0, count, _ENTRIES_AT_ONCE):
        length = min(_ENTRIES_AT_ONCE, count - start)
        rows, columns, values = (_take(stream, kind, length) for stream, kind in zip(streams, kinds, strict=True))
        if by_column is None:
            by_column = np.count_nonzero(np.diff(columns)) < np.count_nonzero(np.diff(rows))
        rows, columns = (columns, rows) if by_column else (rows, columns)
        order = np.argsort(rows, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
            yield int(rows[own[0]]), columns[own], values[own]


def _array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, kind = read(stream)
    return shape, kind


def _side(path: Path, shape: tuple[int, ...]) -> int:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise file_error(path, f"holds an array of the shape {shape}, not a square. Give the variants' correlations.")
    return shape[0]


def _take(stream: IO[bytes], kind: np.dtype[Any], count: int) -> Any:
    if len(content := stream.read(count * kind.itemsize)) < count * kind.itemsize:
        raise EOFError("it ends early")
    return np.frombuffer(content, kind)
