"""The variants of a matrix's rows: a .bim or .pvar, a table of text or Parquet, or their IDs alone."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from replasso_gwas.errors import InputError, examples, file_error
from replasso_gwas.inputs.plink.variant_files import read_variants
from replasso_gwas.inputs.sumstats.layouts import ALLELES_IN_ID, FINEMAP_FLIP
from replasso_gwas.inputs.text.frames import TEXT, frame_from_arrow
from replasso_gwas.inputs.text.lines import Dialect, open_binary, open_rereadable
from replasso_gwas.inputs.text.table import Table, find_column, simplified
from replasso_gwas.inputs.text.values import is_surely_missing, position, whole_number

_NAMES = {
    "variant_id": ("rsid", "snp", "id", "variantid", "snpid", "variant", "markername", "marker", "rsids"),
    "chrom": ("chromosome", "chrom", "chr"),
    "pos": ("position", "pos", "bp", "basepairlocation"),
}
# The counted allele and the other. Only which variants differ matters, so a pair may be the wrong way round.
_ALLELES = (
    *(("effectallele", "otherallele"), ("ea", "oa"), ("ea", "nea"), ("alt", "ref")),
    *(("a1", "a2"), ("a1", "a0"), ("allele1", "allele0"), ("allele2", "allele1")),
)
_KNOWN = {*(name for names in _NAMES.values() for name in names), *(name for pair in _ALLELES for name in pair)}
# As ieugwasr and TwoSampleMR label their rows.
_ALLELE = r"[ACGT]+|[DI]|<[^_]+>"
_ID_WITH_ALLELES = rf"^(?P<variant_id>.+)_(?P<effect_allele>{_ALLELE})_(?P<other_allele>{_ALLELE})$"
_PLACE_IN_ID = r"(?i)^(?P<chrom>(?:chr)?(?:\d{1,2}|X|Y|MT?))[:_](?P<pos>\d{1,10})(?:[:_]|$)"


def read_ld_variants(path: Path, dialect: Dialect) -> pd.DataFrame:
    """Read a list of a matrix's variants, into the table that `described` gives."""
    if path.suffix == ".parquet":
        return _read_parquet(path)
    with open_rereadable(path, dialect) as restart:
        table = Table(text := restart(), lambda cells: len(_KNOWN.intersection(map(simplified, cells))) > 0)
        if table.header is None and table.width == 1:
            return from_labels([cells[0] for _, cells in table.rows()])
        if table.header is None and table.width in (5, 6):
            places = {"chrom": 0, "variant_id": 1, "pos": table.width - 3}
            places |= {"effect_allele": table.width - 2, "other_allele": table.width - 1}
        elif table.header and table.header[:3] == ["CHROM", "POS", "ID"] and table.width > 5 and path.is_file():
            return described(read_variants(path, dialect)[0])
        else:
            places = _places(path, table.header or (table.sample or [(0, [])])[0][1])
        rows = list(table.rows())
        columns: dict[str, list[object]] = {}
        for name, place in places.items():
            cells = ((number, row[place]) for number, row in rows)
            columns[name] = [
                None if is_surely_missing(cell) else position(text, number, cell) if name == "pos" else cell
                for number, cell in cells
            ]
    return _with_flips(pd.DataFrame(columns))


def _read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        with open_binary(path) as stream:
            table = parquet.ParquetFile(stream).read(use_threads=False)
        columns = {name: table[place].cast(pa.string()) for name, place in _places(path, table.column_names).items()}
        return _with_flips(frame_from_arrow(pa.table(columns)))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise file_error(path, f"is not a Parquet table of variants ({error}). Copy or download it again.") from None


def _with_flips(table: pd.DataFrame) -> pd.DataFrame:
    """Describe the variants. Where FINEMAP's flip is 1, the matrix counts the other allele."""
    variants = described(table)
    if "flip" not in table:
        return variants
    is_flipped = table["flip"].astype(TEXT).str.fullmatch(r"1([.,]0*)?", na=False)
    effect, other = variants["effect_allele"], variants["other_allele"]
    return variants.assign(effect_allele=effect.mask(is_flipped, other), other_allele=other.mask(is_flipped, effect))


def from_labels(labels: list[str]) -> pd.DataFrame:
    ids = pd.Series(labels, dtype=TEXT)
    parts = ids.str.extract(_ID_WITH_ALLELES)
    if not parts["variant_id"].str.fullmatch(r"rs\d+", na=False).any():
        # On its own, 5:100_G_A is a whole ID, with ALT last.
        parts = parts.mask(ids.str.match(ALLELES_IN_ID, na=False), axis=0)
    return described(parts.assign(variant_id=parts["variant_id"].fillna(ids)))


def are_names(labels: list[str]) -> bool:
    """Tell whether the labels are names, as R and pandas number the rows that have no names."""
    numbers = [whole_number(re.sub(r"^[VX]", "", label)) for label in labels]
    return numbers not in (list(range(len(labels))), list(range(1, len(labels) + 1)))


def described(table: pd.DataFrame) -> pd.DataFrame:
    """Return variant_id, chrom, pos, effect_allele and other_allele. What the table lacks is taken from an ID such as
    5:100:G:A, or else is missing, or -1 for pos."""
    kinds: dict[str, Any] = dict.fromkeys([*_NAMES, "effect_allele", "other_allele"], TEXT) | {"pos": float}
    table = table.reindex(columns=list(kinds)).astype(kinds)
    ids = table["variant_id"].fillna(".")
    alleles = ids.str.extract(ALLELES_IN_ID).rename(columns={"first": "other_allele", "last": "effect_allele"})
    in_ids = pd.concat([ids.str.extract(_PLACE_IN_ID).astype({"pos": float}), alleles], axis=1)
    table = table.assign(**{name: table[name].fillna(in_ids[name]) for name in list(kinds)[1:]}, variant_id=ids)
    return table.assign(pos=table["pos"].where(table["pos"] > 0, -1).astype("int64"))


def _places(path: Path, header: list[str]) -> dict[str, int]:
    places = {name: place for name, names in _NAMES.items() if (place := find_column(header, names)) is not None}
    if "variant_id" not in places and not {"chrom", "pos"} <= places.keys():
        raise file_error(
            path,
            "does not name the variants. Give a .bim, a .pvar, one ID a line, or a table with a header such as "
            f"SNP CHR BP A1 A2. It begins {examples(header, 8)}.",
        )
    if set(FINEMAP_FLIP) <= set(keys := list(map(simplified, header))):
        places["flip"] = keys.index("flip")
    for pair in _ALLELES:
        counted, other = (find_column(header, [name]) for name in pair)
        if counted is not None and other is not None:
            return places | {"effect_allele": counted, "other_allele": other}
    return places
