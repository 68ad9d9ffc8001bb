"""Tell a relationship matrix's format by its name or its header, and find the genotyped samples in it."""

import logging
import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import examples, file_error, quoted
from replasso_gwas.inputs.kinship.matrices import (
    read_all_pairs,
    read_binary,
    read_ids,
    read_square,
    read_triangle_or_square,
)
from replasso_gwas.inputs.kinship.pairs import (
    is_table_of_relatives,
    read_named_pairs,
    read_numbered_pairs,
    read_relatives,
)
from replasso_gwas.inputs.kinship.rows import FIRST_ROWS, FiledMatrix, Reserve, SampleId, Size, lines_of, rows_of
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.text.lines import Dialect, Text, open_binary, open_rereadable, open_text

log = logging.getLogger(__name__)

ABSENT = -1
_NAME = re.compile(r"(?P<stem>.*\.(?P<kind>grm|rel|king|mtx))(?P<form>\.bin|\.sp)?(\.gz|\.zst)?")
_KINGS_NAME = re.compile(r"(?P<stem>.*)\.kin0?(\.gz|\.zst)?")
_HEADER_LENGTH = 2000  # Characters that hold any header of a table of pairs.
# What GCTA's and PLINK's users mean by a prefix.
_OF_PREFIX = (".grm.bin", ".grm.sp", ".grm.gz", ".rel", ".rel.bin")


@dataclass(frozen=True, eq=False)
class KinshipFile:
    """`values` is a float32 array or a CSR array. `rows` has each genotyped sample's row there, or ABSENT."""

    path: Path
    values: Any
    rows: Ints
    has_ids: bool
    size: Size


def read_kinship(path: Path, samples: Samples, dialect: Dialect, reserve: Reserve) -> KinshipFile:
    if not path.exists():
        path = next((whole for suffix in _OF_PREFIX if (whole := Path(f"{path}{suffix}")).exists()), path)
    open_binary(path).close()
    sizes: list[Size] = []

    def noting(size: Size) -> None:
        sizes.append(size)
        reserve(size)

    filed = _read(path, samples, dialect, noting)
    values, n = filed.values, filed.values.shape[0]
    log.info("%s: a relationship matrix of %s samples, read as %s", path, f"{n:,}", filed.layout)
    if filed.ids is None:
        if n != len(samples.ids):
            raise file_error(
                path,
                f"has {n:,} rows and no IDs, so it must have one for each of the {len(samples.ids):,} samples of "
                f"{samples.path.name}, in that order. Compute it from these genotypes, or label its rows.",
            )
        return KinshipFile(path, values, np.arange(n), has_ids=False, size=Size(n))
    rows = _matched(path, filed.ids, samples, may_be_empty=filed.lists_relatives_only and not n)
    if filed.lists_relatives_only:
        from scipy.sparse import block_diag, identity

        if 2 * (matched := len(set(rows.tolist()) - {ABSENT})) < n:
            log.warning(
                "%s: only %s of its %s samples are genotyped, and all others are taken as unrelated. Unless the "
                "genotypes are a part of a larger study, check the IDs.",
                path,
                f"{matched:,}",
                f"{n:,}",
            )
        others = np.flatnonzero(rows == ABSENT)
        values, rows[others] = block_diag([values, identity(len(others))], "csr"), n + np.arange(len(others))
    return KinshipFile(path, values, rows, has_ids=True, size=replace(sizes[-1], samples=n))


def _read(path: Path, samples: Samples, dialect: Dialect, reserve: Reserve) -> FiledMatrix:
    if path.name.endswith((".id", ".N.bin", ".sampleIDs.txt")):
        raise file_error(path, "only accompanies a relationship matrix. Give --kinship the matrix itself.")
    name = _NAME.fullmatch(path.name)
    if name and name["form"] == ".bin":
        return _read_with_ids(path, name, None, dialect, reserve)
    with open_rereadable(path, dialect) as restart:
        if header := _header_of_relatives(restart()):
            return _read_relatives(restart(), header, samples, dialect, reserve)
        if name:
            return _read_with_ids(path, name, restart(), dialect, reserve)
        return _read_table(restart, samples, dialect, reserve)


def _header_of_relatives(text: Text) -> list[str] | None:
    lines = islice(lines_of(text), FIRST_ROWS)
    rows = (re.split(r'[\s,;|"]+', line[:_HEADER_LENGTH].upper()) for _, line in lines)
    return next(filter(is_table_of_relatives, rows), None)


def _read_relatives(text: Text, header: list[str], samples: Samples, dialect: Dialect, reserve: Reserve) -> FiledMatrix:
    """KING itself puts the pairs that share an FID in a .kin, and the others in a .kin0. PLINK 2 has no N_SNP."""
    with ExitStack() as stack:
        texts, is_within = [text], "FID" in header
        if "N_SNP" in header and (is_within or "FID1" in header):
            suffix = ".kin0" if is_within else ".kin"
            stem = name["stem"] if (name := _KINGS_NAME.fullmatch(text.path.name)) else text.path.stem
            beside = (text.path.with_name(f"{stem}{suffix}{packed}") for packed in ("", ".gz", ".zst"))
            families = len({fid for fid, _ in samples.ids})
            if other := next((path for path in beside if path.exists() and path != text.path), None):
                log.info("%s has the rest of KING's pairs, and is read too", other)
                texts.insert(not is_within, stack.enter_context(open_text(other, dialect)))
            elif families > 1 if is_within else samples.has_families and families < len(samples.by_full_id):
                log.warning(
                    "%s: KING writes the pairs %s families to %s, which is not beside it. They are all taken as "
                    "unrelated. Put that file there, or use plink2 --make-king-table, which writes one table.",
                    text.path,
                    "between" if is_within else "within",
                    stem + suffix,
                )
        return read_relatives(texts, dialect, reserve)


def _read_table(restart: Callable[[], Text], samples: Samples, dialect: Dialect, reserve: Reserve) -> FiledMatrix:
    """Read a square, or lines of two IDs and a value."""
    text = restart()
    if any(re.match(r"##Matrix_Type=.*Distance", line) for _, line in islice(text.lines(), FIRST_ROWS)):
        raise text.error("holds distances, not relationships. In TASSEL, use the Kinship plugin instead.")
    if _KINGS_NAME.fullmatch(text.path.name):
        raise text.error("has no header with the columns ID1, ID2 and Kinship. Write it with plink2 --make-king-table.")
    if [len(cells) for _, cells in islice(rows_of(restart()), FIRST_ROWS)][-3:] == [3] * 3:
        return read_named_pairs(restart(), dialect, reserve)
    return read_square(restart(), [iid for _, iid in samples.ids], reserve)


def _read_with_ids(
    path: Path, name: re.Match[str], text: Text | None, dialect: Dialect, reserve: Reserve
) -> FiledMatrix:
    """Read a format whose samples are in a file beside it. A binary one has no `text`."""
    kind, stem = name["kind"], path.with_name(name["stem"])
    ids = read_ids(Path(f"{stem}.sampleIDs.txt" if kind == "mtx" else f"{stem}.id"), path, dialect)
    n = len(ids)
    if text and kind == "mtx":
        return FiledMatrix(read_numbered_pairs(text, n, 1, reserve), ids, "SAIGE's sparse matrix")
    if text and name["form"] == ".sp":
        return FiledMatrix(read_numbered_pairs(text, n, 0, reserve), ids, "GCTA's sparse matrix")
    reserve(Size(n))
    if not text:
        filed = FiledMatrix(read_binary(path, n), ids, "a binary matrix")
    elif kind == "grm":
        filed = FiledMatrix(read_all_pairs(text, n), ids, "GCTA's list")
    else:
        filed = FiledMatrix(read_triangle_or_square(text, n, kind != "king"), ids, "PLINK's text")
    if kind == "king":
        # These are kinship coefficients, which are half the relationships.
        np.multiply(filed.values, 2, out=filed.values)
        np.fill_diagonal(filed.values, 1.0)
    return filed


def _matched(path: Path, ids: list[SampleId], samples: Samples, may_be_empty: bool) -> Ints:
    """By FID and IID where both have them, and else by IID or by FID_IID."""
    rows, joined = np.full(len(samples.ids), ABSENT), {f"{f}_{i}": row for (f, i), row in samples.by_full_id.items()}
    for place, (fid, iid) in enumerate(ids):
        if fid not in (None, "0") and samples.has_families:
            found = [samples.by_full_id[fid, iid]] if (fid, iid) in samples.by_full_id else []
        else:
            found = samples.by_iid.get(iid, [joined[iid]] if iid in joined else [])
        if len(found) > 1:
            raise file_error(path, f"its IID {quoted(iid)} is in several families. Label each sample as FID_IID.")
        for row in samples.rows_like(found[0]) if found else []:
            if rows[row] != ABSENT:
                raise file_error(path, f"has sample {quoted(iid)} twice. Keep one row and one column for each sample.")
            rows[row] = place
    if (rows == ABSENT).all() and not may_be_empty:
        raise file_error(
            path,
            f"none of its samples is genotyped. It has {examples(' '.join(filter(None, name)) for name in ids)}; the "
            f"genotypes have {examples(samples.full_names)}. Use the same IDs in both.",
        )
    return rows
