"""Tables of prior weights: PolyFun's, FINEMAP's .z, or any that names or places each variant and gives it a weight."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.errors import examples, file_error, name_of_files, quoted
from replasso_gwas.inputs.sumstats.layouts import PLAIN_NAMES
from replasso_gwas.inputs.text.frames import arrow_strings, frame_from_arrow
from replasso_gwas.inputs.text.lines import Dialect, check_width, open_text
from replasso_gwas.inputs.text.pieces import Piece, map_pieces
from replasso_gwas.inputs.text.table import Table, find_column, simplified
from replasso_gwas.inputs.text.values import looks_numeric, position

log = logging.getLogger(__name__)

_NAMES = {role: list(map(simplified, PLAIN_NAMES.names[role])) for role in ("id", "chrom", "pos")}
_NAMES["weight"] = ["prior", "snpvar", "prob"]
_ALLELES = ("effect_allele", "other_allele")
# The likelier to be ALT comes first. That only tells an insertion from the deletion at the same place.
_ALLELE_NAMES = (
    *(("alt", "ref"), ("a1", "a2"), ("a1", "a0"), ("allele2", "allele1"), ("allele1", "allele0")),
    *(("effectallele", "otherallele"), ("ea", "nea"), ("ea", "oa")),
)
_POLYFUN_ALLELES = ("a2", "a1")
_ROWS_AT_ONCE, _EXAMPLES = 2**18, 3
_MOST_COLUMNS = 2**13


def read_priors(paths: Sequence[Path], dialect: Dialect, variants: pd.DataFrame) -> pd.DataFrame:
    """Read variant_id, chrom, pos, both alleles and weight, with each row's `file` among `paths` and its `line`.

    What a file lacks is missing, or "." for an ID and -1 for pos. A file may cover the genome, so the only rows kept
    are those with the ID or position of one of the `variants`, and the first few as examples.
    """
    ids = arrow_strings(variants["variant_id"][variants["variant_id"] != "."], pa.large_string())
    positions = pa.array(variants["pos"][variants["pos"] >= 0], pa.int64())
    kept: list[Any] = []
    largest = 0.0
    # Each search hashes all the variants, so it serves about as many rows.
    for rows in _batches(paths, dialect, max(_ROWS_AT_ONCE, len(variants) // 2)):
        is_wanted = pc.or_(pc.is_in(rows["variant_id"], ids), pc.is_in(rows["pos"], positions))
        kept.append(rows.filter(is_wanted if kept else pc.or_(is_wanted, np.arange(len(rows)) < _EXAMPLES)))
        largest = max(largest, pc.max(rows["weight"]).as_py() or 0.0)
    if not largest:
        problem = "every weight is 0 or missing. Give the likelier variants a weight above 0."
        raise file_error(name_of_files(paths), problem)
    return frame_from_arrow(pa.concat_tables(kept))


def _batches(paths: Sequence[Path], dialect: Dialect, size: int) -> Iterator[Any]:
    """Yield the rows that have a weight, about `size` at a time."""
    parts = []
    for number, path in enumerate(paths):
        with open_text(path, dialect) as text:
            for line in text.head:
                check_width(path, *line, _MOST_COLUMNS)
            table, count = Table(text, _is_header), 0
            for part in map_pieces(table, dialect, partial(_convert, _columns(table), number)):
                count += len(part)
                parts.append(part.filter(pc.is_finite(part["weight"])))
                if sum(map(len, parts)) >= size:
                    yield pa.concat_tables(parts)
                    parts = []
            if not count:
                raise text.error("has a header but no rows. Check that it is whole.")
    if parts:
        yield pa.concat_tables(parts)


def _is_header(cells: list[str]) -> bool:
    roles = sum(find_column(cells, names) is not None for names in _NAMES.values())
    return roles >= 1 and len(cells) > 1 and not any(map(looks_numeric, cells))


def _columns(table: Table) -> dict[str, int]:
    text, header = table.text, table.header
    if header is None:
        raise text.error("has no header row. Add one that names the variants' column SNP, and the weights' prior.")
    places = {role: place for role, names in _NAMES.items() if (place := find_column(header, names)) is not None}
    if "weight" not in places:
        problem = f"has no column of weights. Name it prior, SNPVAR or prob. Its columns are {examples(header, 40)}."
        raise text.error(problem, table.first_line - 1)
    if "id" not in places and not {"chrom", "pos"} <= places.keys():
        problem = f"no column names or places the variants. Add SNP, or CHR and BP. It has {examples(header, 40)}."
        raise text.error(problem, table.first_line - 1)
    name = header[places["weight"]]
    for pair in (*[_POLYFUN_ALLELES] * (simplified(name) == "snpvar"), *_ALLELE_NAMES):
        if len(found := [place for each in pair if (place := find_column(header, [each])) is not None]) == 2:
            places |= zip(_ALLELES, found, strict=True)
            break
    log.info("%s: the prior weights are in column %s", text.path, name)
    if simplified(name) == "prob" and find_column(header, ["log10bf"]) is not None:
        log.warning(
            "%s looks like FINEMAP's results, whose prob is a posterior. If they come from the same people, the data "
            "count twice, and the credible sets will be too small.",
            text.path,
        )
    return places


def _convert(places: Mapping[str, int], file: int, piece: Piece) -> Any:
    def words(role: str) -> Any:
        if role in places:
            return piece.text(piece.columns[places[role]])
        return pa.nulls(len(piece.lines), pa.large_string())

    return pa.table(
        {
            "variant_id": words("id").fill_null("."),
            "chrom": words("chrom").dictionary_encode(),
            "pos": _positions(piece, words("pos")),
            **{role: words(role).dictionary_encode() for role in _ALLELES},
            "weight": _weights(piece, places["weight"]),
            "file": np.full(len(piece.lines), file, np.int16),
            "line": piece.lines,
        }
    )


def _positions(piece: Piece, words: Any) -> Any:
    try:
        return words.cast(pa.int64()).fill_null(-1)
    except pa.ArrowInvalid:
        cells = zip(piece.lines.tolist(), words.to_pylist(), strict=True)
        return pa.array([position(piece.table.text, line, word) if word else -1 for line, word in cells], pa.int64())


def _weights(piece: Piece, place: int) -> Any:
    assert piece.table.header
    cells, name = piece.columns[place], piece.table.header[place]
    weights = piece.numbers(cells, name)
    if len(wrong := np.flatnonzero((weights < 0) | np.isinf(weights))):
        raise piece.table.text.error(
            f"{quoted(cells[wrong[0]])} in column {quoted(name)} is not a prior weight, which is a finite number of 0 "
            "or more. If these are logarithms, give their exponentials. Write NA where there is none.",
            int(piece.lines[wrong[0]]),
        )
    return weights
