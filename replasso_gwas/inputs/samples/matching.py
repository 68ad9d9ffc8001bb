"""The rows of a file about samples, matched to the genotyped samples. What goes unmatched is said once a cause."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from replasso_gwas.errors import counted, examples, quoted
from replasso_gwas.inputs.plink.sample_files import NO_FAMILY, Samples
from replasso_gwas.inputs.samples.id_columns import IdColumns, find_id_columns, is_small_number
from replasso_gwas.inputs.samples.layout import Layout, find_layout, samples_named
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import find_column, is_remark, misfit_error, records, split, uncommented

log = logging.getLogger(__name__)

# smartpca writes FID:IID, and PLINK writes FID_IID into a VCF.
_JOINERS = ":_"


@dataclass
class _Unmatched:
    """`other_fid` and `mentioned` give a line for each genotyped sample that was named, but not matched, there."""

    strangers: int = 0
    first_strangers: list[str] = field(default_factory=list)
    other_fid: dict[int, int] = field(default_factory=dict)
    mentioned: dict[int, int] = field(default_factory=dict)


class SampleRows:
    """`restart` gives the file's text afresh. `ids` is None if it has no ID column. A list's rows may be ragged."""

    def __init__(self, restart: Callable[[], Text], samples: Samples, is_list: bool) -> None:
        self._restart, self._genotyped, self._is_list = restart, samples, is_list
        self.path = restart().path
        self._samples = samples
        self.layout, self.ids, self.holds_ids = self._survey(samples)
        for joined in () if self.holds_ids else self._with_joined_ids():
            layout, ids, holds_ids = self._survey(joined)
            if holds_ids:
                self._samples, self.layout, self.ids, self.holds_ids = joined, layout, ids, True
                break

    def matched(self, must_match: bool = True) -> Iterator[tuple[int, int, list[str]]]:
        """Each genotyped sample's position, line number and cells."""
        found, rest = bytearray(len(self._samples.ids)), _Unmatched()
        if self.ids:
            sid = find_column(self.layout.header or [], ["sid"])
            for first, number, cells in self._read(self.ids, rest):
                rows = self._samples.rows_like(first, cells[sid] if sid is not None and sid < len(cells) else None)
                rest.strangers += not rows
                for row in rows:
                    found[row] = True
                    yield row, number, cells
        if any(found):
            self._report(found, rest)
        elif must_match:
            raise self._restart().error(self._why_none(rest))
        else:
            cause = ": the IIDs match, but not the FIDs" if rest.other_fid else ""
            log.warning("%s names none of the genotyped samples%s", self.path, cause)
            # Warnings go into the report, which must hold no sample IDs.
            log.info("%s: %s", self.path, self._why_none(rest))

    def _survey(self, samples: Samples) -> tuple[Layout, IdColumns | None, bool]:
        layout = find_layout(self._restart(), samples, self._is_list)
        rows = (
            cells
            for number, _, cells in self._lines(layout)
            if cells[0] in samples.by_iid or not (is_remark(cells[0]) or number < layout.header_line)
        )
        if (ids := find_id_columns(self.path, rows, layout.id_places, layout.header, samples, self._is_list)) is None:
            return layout, None, False
        iids = (cells[ids.iid] for _, _, cells in self._lines(layout) if ids.iid < len(cells))
        return layout, ids, not samples.by_iid.keys().isdisjoint(iids)

    def _lines(self, layout: Layout) -> Iterator[tuple[int, str, list[str]]]:
        for number, line in records(self._restart().lines()):
            if number not in (layout.header_line, layout.kinds_line) and any(cells := split(line, layout.separator)):
                yield number, line, cells

    def _with_joined_ids(self) -> Iterator[Samples]:
        for mark in _JOINERS:
            if any(mark in chunk for _, chunk in self._restart().chunks()):
                yield replace(self._genotyped, ids=[(NO_FAMILY, mark.join(both)) for both in self._genotyped.ids])

    def _read(self, ids: IdColumns, rest: _Unmatched) -> Iterator[tuple[int, int, list[str]]]:
        layout, text, id_width = self.layout, self._restart(), max(ids.fid or 0, ids.iid) + 1
        width, known = id_width if self._is_list else layout.width, self._samples.by_iid
        for number, line, cells in self._lines(layout):
            fits = len(cells) >= width and (self._is_list or not any(cells[width:]))
            row = self._match(text, ids, number, cells) if len(cells) >= id_width else None
            is_above = number < layout.header_line
            # A title may begin with a count that is also somebody's ID.
            is_count = is_above and len(cells) != layout.width and is_small_number(cells[0])
            if row is not None and not is_count:
                if not fits:
                    raise misfit_error(text, number, line, layout.separator, width)
                if self._is_list and ids.fid is None and len(cells) > 1 and all(c in known for c in cells):
                    rest.mentioned |= dict.fromkeys(samples_named(line, self._samples), number)
                yield row, number, cells
            elif self._is_header_again(text, ids, number, cells):
                continue
            elif is_above or is_remark(cells[0]):
                if not is_count:
                    rest.mentioned |= dict.fromkeys(samples_named(line, self._samples), number)
                if not is_remark(cells[0]):
                    log.info("%s, line %d is not part of the table, and was skipped", self.path, number)
            elif not fits and samples_named(line, self._samples):
                raise misfit_error(text, number, line, layout.separator, width)
            else:
                self._note_stranger(ids, number, line, cells, rest)

    def _match(self, text: Text, ids: IdColumns, number: int, cells: list[str]) -> int | None:
        samples, iid, fid = self._samples, cells[ids.iid], NO_FAMILY if ids.fid is None else cells[ids.fid]
        if ids.fid is not None and (row := samples.by_full_id.get((fid, iid))) is not None:
            return row
        # PLINK 2 writes an FID of 0 to mean that there is none. A lone # begins a comment.
        if (fid != NO_FAMILY and samples.has_families) or (cells[0] == "#" and ids.iid):
            return None
        rows = samples.by_iid.get(iid, [])
        if len(rows) > 1:
            problem = f"{len(rows)} samples in {samples.path} have the IID {quoted(iid)}. Add an FID column."
            raise text.error(problem, number)
        return rows[0] if rows else None

    def _is_header_again(self, text: Text, ids: IdColumns, number: int, cells: list[str]) -> bool:
        header, names = self.layout.header or [], uncommented(cells)
        id_name = header[ids.iid] if ids.iid < len(header) else ""
        if number < self.layout.header_line or not id_name or id_name not in names:
            return cells == self.layout.kinds
        if [name for name in names if name] == [name for name in header if name]:
            return True
        if names[ids.iid : ids.iid + 1] == [id_name] and not (self._is_list or is_remark(cells[0])):
            problem = f"is a second header, unlike that on line {self.layout.header_line}."
            raise text.error(f"{problem} Give both parts the same columns, in the same order.", number)
        return False

    def _note_stranger(self, ids: IdColumns, number: int, line: str, cells: list[str], rest: _Unmatched) -> None:
        rest.strangers += 1
        if rest.strangers <= 5:
            rest.first_strangers.append(" ".join(cells[p] for p in ids[:2] if p is not None and p < len(cells)))
        namesakes = self._samples.by_iid.get(cells[ids.iid], []) if ids.iid < len(cells) else []
        if len(namesakes) == 1:
            rest.other_fid[namesakes[0]] = number
        elif self._is_list and not namesakes:
            rest.mentioned |= dict.fromkeys(samples_named(line, self._samples), number)

    def _report(self, found: bytearray, rest: _Unmatched) -> None:
        other_fid = [number for row, number in rest.other_fid.items() if not found[row]]
        if other_fid:
            log.warning(
                "%s: ignored %s, from line %d on, in which the IIDs match %s but the FIDs differ. "
                "If they are the same people, correct the FIDs or remove the FID column.",
                self.path,
                counted(len(other_fid), "row"),
                min(other_fid),
                self._samples.path,
            )
        if mentioned := {number for row, number in rest.mentioned.items() if not found[row]}:
            log.warning(
                "%s: ignored %s, from line %d on, with a genotyped ID outside the ID column. "
                "To use such a line, lay it out like the others.",
                self.path,
                counted(len(mentioned), "line"),
                min(mentioned),
            )
        if strangers := rest.strangers - len(other_fid):
            # Rows to spare are routine. Together with samples that lack a row, they hint at damaged IDs.
            report = log.info if sum(found) + len(other_fid) == len(found) else log.warning
            report("%s: ignored %d rows whose IDs have no genotypes", self.path, strangers)
            log.info("Such as %s", examples(rest.first_strangers))

    def _why_none(self, rest: _Unmatched) -> str:
        samples = self._genotyped
        rows = [cells for _, _, cells in islice(self._lines(self.layout), 200) if not is_remark(cells[0])]
        cells = {cell for row in rows for cell in row if not is_small_number(cell)}
        starts = rest.first_strangers or [" ".join(row[:2]).strip() for row in rows]
        both = f"It has {examples(starts) or 'no rows'}; the genotypes have {examples(map(' '.join, samples.ids))}."
        unpadded = {word.lstrip("0") for start in starts for word in start.split() if word not in samples.by_iid} - {""}
        if rest.other_fid:
            mend = "The IIDs match, but not the FIDs: correct them, or remove the FID column."
        elif not cells.isdisjoint(samples.by_iid):
            mend = "Another column holds genotyped IDs. If that is the right one, name it IID."
        elif any("_".join(row[:2]) in samples.by_iid for row in rows):
            mend = (
                "The genotypes join the FID and IID, as plink2 --export does. For a VCF or BGEN, give the study's "
                ".fam, .psam or .sample as --sample. Otherwise join them in this file too."
            )
        elif any(iid.lstrip("0") in unpadded for iid in samples.by_iid):
            mend = "Make the IDs the same in both; spreadsheets often drop leading zeros."
        elif self.ids is None and rows:
            return (
                f"has no ID column: none holds the IDs of {samples.path}. {both} "
                "Give each row its sample's ID, in a column named IID."
            )
        else:
            mend = "Make the IDs the same in both."
        return f"none of its samples is in {samples.path}. {both} {mend}"
