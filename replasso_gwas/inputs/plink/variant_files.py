"""The .bim and the .pvar. They can have tens of millions of lines, so Arrow splits them."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import quoted
from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.text.frames import frame_from_arrow
from replasso_gwas.inputs.text.lines import Dialect, Text, open_text
from replasso_gwas.inputs.text.pieces import plain_columns
from replasso_gwas.inputs.text.values import LARGEST_POSITION, whole_number
from replasso_gwas.runtime.threads import stream_map

_COLUMNS = ("variant_id", "chrom", "pos", "effect_allele", "other_allele", "failed_filter")
_PVAR_NAMES = ("ID", "#CHROM", "POS", "ALT", "REF")
_BIM_PLACES = {6: (1, 0, 3, 4, 5), 5: (1, 0, 2, 3, 4)}


def read_variants(path: Path, dialect: Dialect) -> tuple[pd.DataFrame, ChromosomeSet | None]:
    """variant_id, chrom, pos, effect_allele (A1, or ALT) and other_allele for each variant; and any ##chrSet.

    A .pvar's FILTER is a further column, failed_filter.
    """
    with open_text(path, dialect) as text:
        stated = stated_chromosomes(text)
        tables = [table for table in stream_map(partial(_read_chunk, text, *_layout(text)), text.chunks()) if table]
        if not tables:
            raise text.error("lists no variants. Check that it was written whole.")
    # Arrow would otherwise join the chunks anew each time a few rows are picked.
    return frame_from_arrow(pa.concat_tables(tables).combine_chunks()), stated


def stated_chromosomes(text: Text) -> ChromosomeSet | None:
    for number, line in text.head:
        if line.strip(' \t"').startswith("##chrSet"):
            count = re.search(r"\b(autosomePairCt|haploidAutosomeCt)=([1-9]\d{0,2})\b", line)
            if count is None:
                raise text.error("##chrSet has no autosomePairCt or haploidAutosomeCt. Correct or remove it.", number)
            return ChromosomeSet(int(count[2]), haploid=count[1] == "haploidAutosomeCt", stated=True)
    return None


def _layout(text: Text) -> tuple[int, int | None, tuple[int, ...]]:
    """The first data line, the exact number of fields if there is one, and where `_COLUMNS` are."""
    for number, line in text.head:
        fields = [field.strip('"') for field in line.split()]
        if fields[0] == "#CHROM":
            if missing := [name for name in _PVAR_NAMES if name not in fields]:
                raise text.error(f"the header has no {missing[0]}. Write the fileset again with PLINK.", number)
            return number + 1, None, tuple(fields.index(name) for name in (*_PVAR_NAMES, "FILTER") if name in fields)
        if not fields[0].startswith("#"):
            if len(fields) < 5:
                raise text.error(
                    f"has {len(fields)} fields, but a .bim has six, separated by tabs or spaces: chromosome, ID, "
                    "cM (optional), position, A1 and A2. Write the fileset again with PLINK.",
                    number,
                )
            return (number, 5, _BIM_PLACES[5]) if len(fields) == 5 else (number, None, _BIM_PLACES[6])
    raise text.error("lists no variants. Check that it was written whole.")


def _read_chunk(text: Text, first_line: int, width: int | None, places: tuple[int, ...], chunk: tuple[int, str]) -> Any:
    first, content = chunk
    top = content.partition("\n")[0]
    count = len(top.split())
    if (
        first >= first_line
        and (count == width if width else count > max(places))
        and (plain := plain_columns(content, "\t" if "\t" in top else " ", count))
    ):
        lines, counts = np.arange(first, first + len(plain[0])), np.full(len(plain[0]), count)
        columns = {name: plain[place] for name, place in zip(_COLUMNS, places, strict=False)}
    else:
        lines, fields = _split_lines(first, content, first_line)
        if not len(lines):
            return None
        counts = pc.list_value_length(fields).to_numpy()
        # Further fields, such as a .pvar's INFO, may hold spaces.
        wrong = counts != width if width else counts <= max(places)
        if wrong.any():
            problem = f"has {counts[wrong][0]} fields where {width or max(places) + 1} are expected."
            raise text.error(f"{problem} Write the fileset again with PLINK.", int(lines[wrong][0]))
        columns = {name: pc.list_element(fields, place) for name, place in zip(_COLUMNS, places, strict=False)}
    if places == _BIM_PLACES[6] and counts.max() > 6:
        _check_unshifted(text, columns["effect_allele"].filter(counts > 6), lines[counts > 6])
    elif not width and places[2] < places[0]:
        _check_whole_positions(text, columns, lines)
    columns["pos"] = _positions(text, columns["pos"], lines)
    columns["chrom"] = columns["chrom"].dictionary_encode()
    return pa.table(columns)


def _check_unshifted(text: Text, alleles: Any, lines: Ints) -> None:
    """A space inside an ID also makes a row too wide, and moves the position into A1. Alleles may be 0 to 4."""
    shifted = pc.match_substring_regex(alleles, r"^-?(\d\d|[5-9])").to_numpy(zero_copy_only=False)
    if shifted.any():
        problem = f"has more than six fields, and the number {quoted(alleles[int(shifted.argmax())])} where A1 belongs."
        raise text.error(f"{problem} Remove any space from the variant's ID.", int(lines[shifted][0]))


def _check_whole_positions(text: Text, columns: dict[str, Any], lines: Ints) -> None:
    """In a .pvar, a space inside a position moves its next digits into the ID, and the ID or more digits into REF."""
    short = np.flatnonzero(pc.binary_length(columns["pos"]).to_numpy() <= 3)
    ids, alleles = (columns[name].take(short) for name in ("variant_id", "other_allele"))
    is_split = pc.and_(pc.match_substring_regex(ids, r"^\d{3}$"), pc.match_substring_regex(alleles, r"^\.$|.\d"))
    if len(split := short[is_split.to_numpy(zero_copy_only=False)]):
        raise text.error("has a space inside its position. Remove it.", int(lines[split[0]]))


def _split_lines(first: int, chunk: str, first_line: int) -> tuple[Ints, Any]:
    lines = pc.ascii_trim_whitespace(pc.split_pattern(pa.array([chunk], pa.large_string()), "\n").flatten())
    numbers = np.arange(first, first + len(lines))
    used = (pc.binary_length(lines).to_numpy() > 0) & (numbers >= first_line)
    lines = lines.filter(used)
    if '"' in chunk:  # R quotes every string unless it is told not to.
        lines = pc.replace_substring_regex(lines, r'"([^"\s]+)"', r"\1")
    return numbers[used], pc.ascii_split_whitespace(lines)


def _positions(text: Text, cells: Any, lines: Ints) -> Any:
    try:
        positions = cells.cast(pa.int64())
        if np.abs(positions.to_numpy().astype(float)).max() < LARGEST_POSITION:
            return positions
    except pa.ArrowInvalid:
        pass
    values = [whole_number(cell) for cell in cells.to_pylist()]
    if None in values:
        bad = values.index(None)
        problem = f"the position {quoted(cells[bad])} is not a whole number. Correct it; this file has no header row."
        raise text.error(problem, int(lines[bad]))
    return pa.array(values, pa.int64())
