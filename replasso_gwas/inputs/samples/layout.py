"""The separator, the header and the width of a file about samples, judged by its lines that hold genotyped IDs."""

import heapq
import math
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from replasso_gwas.inputs.plink.sample_files import FAM_COLUMNS, Samples
from replasso_gwas.inputs.samples.id_columns import IID_NAMES, LIKELY_NAMES, is_small_number
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import (
    SEPARATOR_NAMES,
    SPACES,
    Row,
    choose_separator,
    find_column,
    is_remark,
    records,
    split,
    top_lines,
    uncommented,
)
from replasso_gwas.inputs.text.values import is_missing, looks_numeric

_SAMPLED_LINES = 200
_OXFORD_TYPES = frozenset("0DCPB")


@dataclass(frozen=True)
class Layout:
    """A sample table's shape. `id_places` are columns with genotyped IDs, and `kinds` an Oxford .sample's types.

    A line that the file lacks has the number 0.
    """

    separator: str
    width: int
    id_places: set[int]
    header: list[str] | None = None
    header_line: int = 0
    kinds: list[str] | None = None
    kinds_line: int = 0


def find_layout(text: Text, samples: Samples, is_list: bool) -> Layout:
    top = top_lines(text)
    sampled = _sampled_lines(text, samples) or [line for _, line in top if not is_remark(line)]
    is_header = partial(_names_the_ids, samples=samples)
    headers = [line for _, line in top if any(is_header(uncommented(cells)) for cells in _splittings(line))]
    separator, _ = choose_separator([*headers[:5], *sampled], is_header)
    if is_list:
        # A list's notes are ragged, so its shape says less than where its IDs come apart.
        separator = max([separator, *SEPARATOR_NAMES], key=partial(_ids_in_one_column, sampled, samples))

    rows = [split(line, separator) for line in sampled if line not in headers]
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    filled = max(map(_filled_width, rows), default=0)
    places = {place for cells in rows for place, cell in enumerate(cells) if cell in samples.by_iid}
    lines = [(number, cells) for number, line in top if any(cells := split(line, separator))]
    found = _named_header(lines, rows, width, samples) or _unknown_header(lines, rows, width, samples, is_list)
    if found is None:
        is_fam = text.path.suffix == ".fam" and width == len(FAM_COLUMNS)
        return Layout(separator, min(width, filled), places, FAM_COLUMNS if is_fam else None)

    number, header = found[0], uncommented(found[1])
    # R's write.table gives its row names no heading.
    name_fits = _stands_over_ids(header, rows, samples) and not _stands_over_ids(["", *header], rows, samples)
    if len(header) == width - 1 and filled >= width and not (name_fits and (is_list or _names_the_iid(header))):
        header = ["", *header]
    header = header[: max(filled, _filled_width(header))]
    below, kinds = next((line for line in lines if line[0] > number), (0, [""]))
    if len(kinds) == len(header) and kinds[0] == "0" and _is_line_of_types(kinds, header, samples):
        return Layout(separator, len(header), places, header, number, kinds, below)
    return Layout(separator, len(header), places, header, number)


def samples_named(line: str, samples: Samples) -> set[int]:
    """Find the samples whose IDs the line holds, however it is separated. A small number counts only at its start."""
    return {
        row
        for cells in _splittings(line)
        for place in _id_places(cells, samples)
        for row in samples.by_iid[cells[place]]
    }


def _sampled_lines(text: Text, samples: Samples) -> list[str]:
    """Pick some lines that hold genotyped IDs, from anywhere in the file, by their content and not their order."""
    chosen: list[tuple[int, str]] = []
    known = samples.by_iid.keys()
    for _, line in records(text.lines()):
        entry, is_full = (zlib.crc32(line.encode()), line), len(chosen) == _SAMPLED_LINES
        if (is_full and entry < chosen[0]) or all(map(known.isdisjoint, _splittings(line))):
            continue
        if not is_remark(line) or split(line.replace(",", " ").replace(";", " "), SPACES)[0] in known:
            (heapq.heapreplace if is_full else heapq.heappush)(chosen, entry)
    return [line for _, line in sorted(chosen)]


def _splittings(line: str) -> Iterator[list[str]]:
    return (split(line, separator) for separator in SEPARATOR_NAMES if separator == SPACES or separator in line)


def _id_places(cells: list[str], samples: Samples) -> list[int]:
    return [p for p, cell in enumerate(cells) if cell in samples.by_iid and not (p and is_small_number(cell))]


def _ids_in_one_column(lines: list[str], samples: Samples, separator: str) -> int:
    places = Counter(place for line in lines for place in _id_places(split(line, separator), samples))
    return max(places.values(), default=0)


def _filled_width(cells: list[str]) -> int:
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1]), 0)


def _names_the_ids(cells: list[str], samples: Samples) -> bool:
    return find_column(cells, IID_NAMES + LIKELY_NAMES) is not None and not _id_places(cells, samples)


def _names_the_iid(cells: list[str]) -> bool:
    return find_column(cells, IID_NAMES) is not None


def _stands_over_ids(header: list[str], rows: list[list[str]], samples: Samples) -> bool:
    place = find_column(header, IID_NAMES + LIKELY_NAMES)
    return place is not None and any(cells[place] in samples.by_iid for cells in rows if place < len(cells))


def _first_row(lines: list[Row], width: int, samples: Samples) -> float:
    """Return the number of the first line that holds a genotyped ID, other than as the count that begins a title."""
    plain = (line for line in lines if not is_remark(line[1][0]) or line[1][0] in samples.by_iid)
    rows = (line for line in plain if len(line[1]) == width or not is_small_number(line[1][0].split(" ")[0]))
    return next(
        (number for number, cells in rows if samples_named(cells[0], samples) or _id_places(cells, samples)), math.inf
    )


def _named_header(lines: list[Row], rows: list[list[str]], width: int, samples: Samples) -> Row | None:
    """Find a header by its ID column's name. A title may hold such a word too, but seldom over the IDs."""
    ranked, first_row = [], _first_row(lines, width, samples)
    for number, cells in lines:
        if not _names_the_ids(names := uncommented(cells), samples):
            continue
        headers = [names, ["", *names]] if len(names) == width - 1 else [names]
        is_over_ids = number <= first_row and any(_stands_over_ids(header, rows, samples) for header in headers)
        fits, is_plain = _filled_width(names) <= width <= len(names) + 1, not is_remark(cells[0])
        is_certain = _names_the_iid(names)
        if (is_over_ids and fits) or (is_certain and (fits or is_plain or cells[0] in ("#FID", "#IID"))):
            # Titles come before the header, and a second table after it.
            ranked.append(((fits, is_certain, is_plain, number if number <= first_row else -number), (number, cells)))
    return max(ranked)[1] if ranked else None


def _unknown_header(lines: list[Row], rows: list[list[str]], width: int, samples: Samples, is_list: bool) -> Row | None:
    """Find a header as a line above the first genotyped sample that has no number, and is unlike the rows."""
    first_row = _first_row(lines, width, samples)
    values = {value for cells in rows for value in enumerate(cells) if value[1]}
    id_places = {place for cells in rows for place in _id_places(cells, samples)}

    def resembles_a_row(cells: list[str]) -> bool:
        """Tell whether the cells look like a row's, as `z9 case` does and `person case` does not."""
        id_cells = "".join(cells[place] for place in id_places if place < len(cells))
        return any(map(str.isdigit, id_cells)) and not values.isdisjoint(enumerate(cells))

    plain = [
        (number, cells)
        for number, cells in lines
        if number < first_row
        and not is_remark(cells[0])
        and sum(map(bool, cells)) >= min(2, width - 1)
        and not any(map(looks_numeric, cells))
        and not is_missing(cells[_filled_width(cells) - 1])
        and not resembles_a_row(cells)
    ]
    # In a list, only the gap above R's row names tells a header from someone who was not genotyped.
    for wanted in (width - 1,) if is_list else (width, width - 1):
        if fitting := [line for line in plain if len(line[1]) == wanted]:
            # A heading over several columns leaves gaps, and a line of units comes second.
            return max(fitting, key=lambda line: sum(map(bool, line[1])))
    # A header of another width is still one if it names the IDs, and the rows are then refused as misfits.
    return None if is_list else next((line for line in plain if _names_the_ids(line[1], samples)), None)


def _is_line_of_types(cells: list[str], header: list[str], samples: Samples) -> bool:
    iid = find_column(header, IID_NAMES) or 0
    return _OXFORD_TYPES.issuperset(cells) and cells[iid] == "0" and (set(cells) != {"0"} or "0" not in samples.by_iid)
