"""Which columns identify the samples: the one named IID, or else the one that holds the genotyped IDs.

The choice rests on counts over all rows, so their order cannot change it.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.plink.sample_files import NO_FAMILY, Samples
from replasso_gwas.inputs.text.table import find_column
from replasso_gwas.inputs.text.values import is_missing, looks_numeric

log = logging.getLogger(__name__)

# R turns #FID into X.FID.
_FID_NAMES = ("fid", "xfid", "familyid", "famid", "id1")
# These mean the FID only in its usual place.
_FAMILY_NAMES = ("family", "fam", "pedigree", "v1")
IID_NAMES = ("iid", "xiid", "id2")
LIKELY_NAMES = (
    *("individualid", "indid", "sampleid", "subjectid", "participantid", "patientid"),
    *("eid", "feid", "id", "sample", "subject", "individual", "participant"),
)
# What R and pandas call the row names of a table that they read and wrote again.
_ROW_NAMES = ("", "X", "...1", "Unnamed: 0")


class IdColumns(NamedTuple):
    fid: int | None
    iid: int
    row_names: int | None = None


def is_small_number(cell: str) -> bool:
    """An age, a count or a row number may equal such an ID by chance."""
    return len(cell) < 5 and cell.isdigit()


@dataclass
class _Matches:
    """The genotyped IDs in one column. Of its `rows`, some follow their FID or themselves, and some a 0."""

    ids: set[int] = field(default_factory=set)
    rows: int = 0
    after_fid: int = 0
    after_zero: int = 0
    all_small: bool = True
    start_with_digits: bool = True
    start_with_numbers: bool = True
    start_with_one_word: bool = True
    # Equal for columns that name the same sample in every row.
    checksum: int = 0
    has_fid: bool = False


def find_id_columns(
    path: Path, rows: Iterable[list[str]], places: set[int], header: list[str] | None, samples: Samples, is_list: bool
) -> IdColumns | None:
    """None if no column is named as the IDs or holds any. Besides the likely columns, only `places` are searched."""
    names = header or []
    fid, row_names = find_column(names, _FID_NAMES), 0 if names and names[0] in _ROW_NAMES else None
    if (iid := find_column(names, IID_NAMES)) is not None:
        return IdColumns(fid, iid, row_names)

    named = [place for name in LIKELY_NAMES if (place := find_column(names, [name])) is not None]
    usual = range(2 + (row_names is not None))
    matches = _count_matches(rows, sorted({*places, *named, *usual}), samples)
    candidates = {
        place: found
        for place, found in matches.items()
        if place in named or (is_list and place == 0) or not _is_chance(found, place, place in usual, samples)
    }
    if not candidates:
        return IdColumns(fid, named[0], row_names) if named else None
    iid = _best(path, candidates, names, named, row_names)

    if fid in (None, iid):
        # PLINK's layout has the FID first, so there even a wrong one is an FID.
        could_be_fids = candidates[iid].start_with_one_word and not candidates[iid].start_with_numbers
        is_family = find_column(names, _FAMILY_NAMES) == 0 if header else could_be_fids
        fid = iid - 1 if iid not in named and (candidates[iid].has_fid or (iid == 1 and is_family)) else None
    if header is None and candidates[iid].start_with_digits and 1 in (fid, iid):
        row_names = 0
    where = f"column {iid + 1}" + ("" if fid is None else f", and column {fid + 1} for the FID")
    # Where the likelier column matches nobody, these may be relatives' IDs or mere numbers.
    passed_over = iid not in named and (named or (header is None and fid is None and iid not in usual))
    report = log.warning if passed_over and (is_list or candidates[iid].all_small) else log.info
    report("%s has no column named IID, so the IID is taken to be %s", path, where)
    return IdColumns(fid, iid, row_names)


def _count_matches(rows: Iterable[list[str]], places: list[int], samples: Samples) -> dict[int, _Matches]:
    matches: dict[int, _Matches] = defaultdict(_Matches)
    known = samples.by_iid
    for number, cells in enumerate(rows):
        for place in [place for place in places if place < len(cells) and cells[place] in known]:
            found, cell, before = matches[place], cells[place], cells[place - 1] if place else None
            found.ids.add(known[cell][0])
            found.rows += 1
            found.checksum += hash((number, known[cell][0]))
            found.all_small = found.all_small and is_small_number(cell)
            if before == NO_FAMILY:
                found.after_zero += 1
            elif before is not None:
                found.after_fid += before == cell or (before, cell) in samples.by_full_id
            found.start_with_one_word = found.start_with_one_word and len(cells[0].split()) == 1
            found.start_with_digits = found.start_with_digits and cells[0].isdigit()
            found.start_with_numbers = found.start_with_numbers and (looks_numeric(cells[0]) or is_missing(cells[0]))
    for place, found in matches.items():
        # A column of values has zeros too, so they stand for the FID only if nothing else does.
        paired = found.rows if found.after_fid + found.after_zero == found.rows else found.after_fid
        found.has_fid = 2 * paired > max(len(matches[p].ids) for p in (place - 1, place) if p in matches)
    return matches


def _is_chance(found: _Matches, place: int, is_usual_place: bool, samples: Samples) -> bool:
    """Small numbers are IDs if they seldom repeat, and stand where IDs do or cover most of the samples."""
    if not found.all_small or (is_usual_place and found.has_fid):
        return False
    repeats = found.rows > len(found.ids) * (1.1 if place else 2)
    return repeats or not (is_usual_place or 2 * len(found.ids) > len(samples.ids))


def _best(
    path: Path, candidates: dict[int, _Matches], names: list[str], named: list[int], row_names: int | None
) -> int:
    """The column with the most IDs. Any with over half as many is a rival, unless a name settles it."""
    places = {place for place in candidates if not (place + 1 in candidates and candidates[place + 1].has_fid)}
    places |= candidates.keys() & named
    if places & set(named):
        places = {place for place in places if place in named or not candidates[place].all_small}
    if row_names in places and len(places) > 1 and candidates[row_names].all_small:
        places.remove(row_names)
    most = max(len(candidates[place].ids) for place in places)
    rivals = sorted(place for place in places if 2 * len(candidates[place].ids) > most)
    best, *others = [place for place in named if place in rivals] or rivals
    for other in others:
        if candidates[other].checksum != candidates[best].checksum:
            both = " and ".join(quoted(names[p]) if p < len(names) else f"column {p + 1}" for p in (best, other))
            mend = "Rename the right one IID." if names else "Add a header that names the IID."
            raise file_error(path, f"both {both} hold genotyped IDs, but not the same. {mend}")
    return best
