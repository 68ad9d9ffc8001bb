"""Tell a relationship matrix's format by its name, and find the genotyped samples in it."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import examples, file_error, quoted
from replasso_gwas.inputs.kinship.matrices import (
    FiledMatrix,
    SampleId,
    read_all_pairs,
    read_binary,
    read_ids,
    read_king_table,
    read_numbered_pairs,
    read_table,
    read_triangle_or_square,
)
from replasso_gwas.inputs.plink.sample_files import Samples
from replasso_gwas.inputs.text.lines import Dialect, open_binary
from replasso_gwas.runtime.resources import format_size

log = logging.getLogger(__name__)

ABSENT = -1
_BYTES_TO_READ = 8  # For each pair of a dense file: its rows, and the matrix that they go into.
_NAME = re.compile(r"(?P<stem>.*\.(?P<kind>grm|rel|king|kin0|mtx))(?P<form>\.bin|\.sp)?(\.gz|\.zst)?")
# What GCTA's and PLINK's users mean by a prefix.
_OF_PREFIX = (".grm.bin", ".grm.sp", ".grm.gz", ".rel", ".rel.bin")


@dataclass(frozen=True, eq=False)
class KinshipFile:
    """`values` is a float32 array or a CSR array. `rows` has each genotyped sample's row there, or ABSENT."""

    path: Path
    values: Any
    rows: Ints


def read_kinship(path: Path, samples: Samples, dialect: Dialect, memory: int) -> KinshipFile:
    if not path.exists():
        path = next((whole for suffix in _OF_PREFIX if (whole := Path(f"{path}{suffix}")).exists()), path)
    open_binary(path).close()
    filed = _read(path, dialect, memory)
    values, n = filed.values, filed.values.shape[0]
    log.info("%s: a relationship matrix of %s samples, read as %s", path, f"{n:,}", filed.layout)
    if filed.ids is None:
        if n != len(samples.ids):
            raise file_error(
                path,
                f"has {n:,} rows and no IDs, so it must have one for each of the {len(samples.ids):,} samples of "
                f"{samples.path.name}, in that order. Compute it from these genotypes, or label its rows.",
            )
        return KinshipFile(path, values, np.arange(n))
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
    return KinshipFile(path, values, rows)


def _read(path: Path, dialect: Dialect, memory: int) -> FiledMatrix:
    if not (name := _NAME.fullmatch(path.name)):
        if path.name.endswith((".id", ".N.bin", ".sampleIDs.txt")):
            raise file_error(path, "only accompanies a relationship matrix. Give --kinship the matrix itself.")
        return read_table(path, dialect)
    kind, form, stem = name["kind"], name["form"], path.with_name(name["stem"])
    if kind == "kin0":
        return read_king_table(path, dialect)
    ids = read_ids(Path(f"{stem}.sampleIDs.txt" if kind == "mtx" else f"{stem}.id"), path, dialect)
    n = len(ids)
    if kind != "mtx" and form != ".sp" and (needed := _BYTES_TO_READ * n**2) > memory:
        raise file_error(
            path,
            f"is a dense matrix of {n:,} samples, and needs {format_size(needed)} to read, but the limit is "
            f"{format_size(memory)}. Write it for the analysed samples alone, or give a sparse one (.grm.sp or .kin0).",
        )
    if kind == "mtx":
        filed = FiledMatrix(read_numbered_pairs(path, dialect, n, 1, 2), ids, "SAIGE's sparse matrix")
    elif form == ".sp":
        filed = FiledMatrix(read_numbered_pairs(path, dialect, n, 0, 2), ids, "GCTA's sparse matrix")
    elif form == ".bin":
        filed = FiledMatrix(read_binary(path, n), ids, "a binary matrix")
    elif kind == "grm":
        filed = FiledMatrix(read_all_pairs(path, dialect, n), ids, "GCTA's list")
    else:
        filed = FiledMatrix(read_triangle_or_square(path, dialect, n, kind != "king"), ids, "PLINK's text")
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
