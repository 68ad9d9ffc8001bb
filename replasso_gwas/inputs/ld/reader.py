"""One file of --ld-matrix, with its variants if it or a file beside it names them."""

import logging
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from replasso_gwas.errors import InputError, counted, file_error
from replasso_gwas.inputs.ld.binary_forms import read_bcor, read_npy, read_npz, read_plink_binary
from replasso_gwas.inputs.ld.filed import Filed
from replasso_gwas.inputs.ld.square import SQUARED, Square, write_square
from replasso_gwas.inputs.ld.text_forms import read_text
from replasso_gwas.inputs.ld.variants import are_names, described, from_labels, read_ld_variants
from replasso_gwas.inputs.text.lines import Dialect, open_binary, open_rereadable
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.runtime.watched import WatchedFile, unchanged

log = logging.getLogger(__name__)

_BY_MAGIC = {b"bcor": read_bcor, b"\x93NUMPY": read_npy, b"PK\x03\x04": read_npz}
_LIST_ENDINGS = {".npz": (".parquet", ".gz"), ".npz2": (".parquet", ".gz"), ".ld": (".z", ".z.gz")}


@dataclass(frozen=True, eq=False)
class LdFile:
    """`variants` are as `variants.described` gives them, and were named in `listed_in`. None if nothing names them."""

    path: Path
    layout: str
    square: Square
    variants: pd.DataFrame | None
    listed_in: Path | None
    n_people: int | None

    @property
    def size(self) -> int:
        return self.square.file.size


def read_ld_file(path: Path, listed_in: Path | None, dialect: Dialect, scratch: Scratch) -> LdFile:
    """It can be read while `scratch` is open."""
    if ".vcor2" in path.suffixes:
        raise file_error(path, SQUARED.format("that is what PLINK 2 names .vcor2"))
    variants = read_ld_variants(listed_in, dialect) if listed_in else None
    with _opened(path, dialect) as filed:
        if filed.size < 2:
            raise file_error(path, "has under two columns. Check that it is an LD matrix, and remove any title line.")
        # A few bytes can declare a huge binary matrix. Text shows its size and its names only as it is read.
        if variants is None and filed.variants is None and not filed.is_text and (listed_in := _companion(path)):
            variants = read_ld_variants(listed_in, dialect)
        if not filed.is_text:
            _check_size(path, filed.size, variants, listed_in)
        folder = scratch.reserve(4 * filed.size**2, "the correlations of --ld-matrix", "use fewer or smaller matrices")
        square = write_square(path, filed, folder / f"ld-{len(list(folder.iterdir()))}")
    own = described(filed.variants) if filed.variants is not None else None
    own = from_labels(filed.labels) if are_names(filed.labels) else own
    if variants is not None and own is not None:
        _check_same_order(path, own, variants, listed_in)
    elif own is not None:
        variants, listed_in = own, path
    elif variants is None and (listed_in := _companion(path)):
        variants = read_ld_variants(listed_in, dialect)
    _check_size(path, filed.size, variants, listed_in)
    order = f"those of {listed_in}" if listed_in else "taken to be the rows of the statistics, in their order"
    log.info("%s is read as %s. Its %s variants are %s", path, filed.layout, f"{filed.size:,}", order)
    return LdFile(path, filed.layout, square, variants, listed_in, filed.n_people)


@contextmanager
def _opened(path: Path, dialect: Dialect) -> Iterator[Filed]:
    if path.is_fifo():
        with open_rereadable(path, dialect) as restart:
            yield read_text(restart, dialect)
        return
    with open_binary(path) as stream, unchanged([WatchedFile(path)]):
        read = next((read for magic, read in _BY_MAGIC.items() if stream.peek(6).startswith(magic)), None)
        if read is None and path.suffix != ".bin":
            with open_rereadable(path, dialect) as restart:
                yield read_text(restart, dialect)
            return
        try:
            yield (read or read_plink_binary)(path, stream)
        except InputError:
            raise
        except (EOFError, ValueError, LookupError, struct.error, zipfile.BadZipFile, zlib.error) as error:
            raise file_error(path, f"is damaged or cut short ({error}). Copy or download it again.") from None


def _companion(path: Path) -> Path | None:
    """PLINK 2's .vars, PolyFun's .parquet or .gz, or FINEMAP's .z."""
    name = re.sub(r"\.(gz|zst)$", "", path.name)
    endings = _LIST_ENDINGS.get(Path(name).suffix, ())
    names = [f"{name}.vars", *(Path(name).stem + ending for ending in endings)]
    return next((beside for beside in map(path.with_name, names) if beside.is_file()), None)


def _check_size(path: Path, size: int, variants: pd.DataFrame | None, listed_in: Path | None) -> None:
    if variants is not None and len(variants) != size:
        raise file_error(
            path,
            f"has {size:,} rows, but {listed_in} lists {counted(len(variants), 'variant')}. Give --ld-variants "
            "the very variants of the matrix, in its order. If PLINK filtered them, --make-just-bim with the same "
            "filters lists them.",
        )


def _check_same_order(path: Path, own: pd.DataFrame, listed: pd.DataFrame, listed_in: Path | None) -> None:
    """The list may give the rows other names, but not each other's."""
    ours, theirs = own["variant_id"], listed["variant_id"]
    if len(own) == len(listed) and (is_moved := (ours != theirs) & ours.isin(theirs) & (ours != ".")).any():
        row = int(is_moved.to_numpy().argmax())
        raise file_error(
            path,
            f"its row {row + 1} is {ours[row]}, but that of {listed_in} is {theirs[row]}. Put the list in the matrix's "
            "order, or drop --ld-variants.",
        )
