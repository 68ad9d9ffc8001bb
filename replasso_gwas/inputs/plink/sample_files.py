"""The .fam and the .psam."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from replasso_gwas.errors import file_error, quoted
from replasso_gwas.inputs.text.lines import Dialect, Text, open_text
from replasso_gwas.inputs.text.table import split
from replasso_gwas.inputs.text.values import Column

FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENO1"]
_PEDIGREE_COLUMNS = frozenset({"FID", "IID", "SID", "PAT", "MAT", "SEX"})
NO_FAMILY = "0"


@dataclass(frozen=True, eq=False)
class Samples:
    """The genotyped samples, in file order. `traits` are the file's own phenotype columns.

    Samples of one person share their `ids` and differ in `sids`. The look-ups give the first, and `rows_like` all.
    """

    path: Path
    ids: list[tuple[str, str]]
    is_male: list[bool]
    is_founder: list[bool]
    traits: list[Column]
    sids: list[str] | None = None
    lacks_sex: bool = False

    @cached_property
    def by_full_id(self) -> dict[tuple[str, str], int]:
        rows: dict[tuple[str, str], int] = {}
        for row, full_id in enumerate(self.ids):
            rows.setdefault(full_id, row)
        return rows

    @cached_property
    def by_iid(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for (_, iid), row in self.by_full_id.items():
            rows.setdefault(iid, []).append(row)
        return rows

    def rows_like(self, first: int, sid: str | None = None) -> list[int]:
        """Every sample of the person at the row `first`, or the one with this SID, as in PLINK 2."""
        rows = [first, *self._further_rows.get(first, ())]
        return [row for row in rows if sid is None or self.sids is None or self.sids[row] == sid]

    @cached_property
    def _further_rows(self) -> dict[int, list[int]]:
        rows: dict[int, list[int]] = {}
        for row, full_id in enumerate(self.ids):
            if (first := self.by_full_id[full_id]) != row:
                rows.setdefault(first, []).append(row)
        return rows

    @property
    def full_names(self) -> list[str]:
        """FID, IID and any SID."""
        return [" ".join(ids + ((self.sids[row],) if self.sids else ())) for row, ids in enumerate(self.ids)]

    @cached_property
    def has_families(self) -> bool:
        return any(fid != NO_FAMILY for fid, _ in self.ids)


def read_samples(path: Path, dialect: Dialect) -> Samples:
    with open_text(path, dialect) as text:
        header, first_line = _header(text)
        keys = [name.upper() for name in header]
        columns: list[list[str]] = [[] for _ in header]
        lines = []
        for number, line in text.lines():
            if number < first_line:
                continue
            cells = split(line, " ")
            if len(cells) < len(header):
                problem = f"has {len(cells)} fields where {len(header)} are expected ({' '.join(header)})."
                raise text.error(f"{problem} Separate them by tabs or spaces, and write 0 for unknown.", number)
            lines.append(number)
            for column, cell in zip(columns, cells, strict=False):
                column.append(cell)
        if not lines:
            raise text.error("lists no samples. Check that it was written whole.")

    def cells_of(key: str) -> list[str]:
        return columns[keys.index(key)] if key in keys else [NO_FAMILY] * len(lines)

    ids = list(zip(cells_of("FID"), cells_of("IID"), strict=True))
    samples = Samples(
        path,
        ids,
        list(map(means_male, cells_of("SEX"))),
        [
            _code(father) == _code(mother) == "0"
            for father, mother in zip(cells_of("PAT"), cells_of("MAT"), strict=True)
        ],
        [
            Column(path, name, cells, lines, dialect)
            for name, cells in zip(header, columns, strict=True)
            if name.upper() not in _PEDIGREE_COLUMNS
        ],
        cells_of("SID") if "SID" in keys else None,
        not any(means_male(cell) or _code(cell) in ("2", "F", "FEMALE") for cell in set(cells_of("SEX"))),
    )
    check_distinct(samples, lines)
    return samples


def check_distinct(samples: Samples, lines: list[int]) -> None:
    seen: dict[str, int] = {}
    for name, number in zip(samples.full_names, lines, strict=True):
        if seen.setdefault(name, number) != number:
            problem = f"sample {quoted(name)} is also on line {seen[name]}. Give each its own ID."
            raise file_error(samples.path, problem, number)


def means_male(cell: str) -> bool:
    return _code(cell) in ("1", "M", "MALE")


def _code(cell: str) -> str:
    """pandas writes a column of codes as floats if one is missing."""
    return cell.upper().removesuffix(".0")


def _header(text: Text) -> tuple[list[str], int]:
    """The columns' names, and the first line of data."""
    for number, line in text.head:
        cells = split(line, " ")
        if cells[0].upper() in ("#FID", "#IID") or [cell.upper() for cell in cells[:2]] == ["FID", "IID"]:
            return [cells[0].lstrip("#"), *cells[1:]], number + 1
        if not line.startswith("#"):
            break
    # With no header, a first line that begins with '#' is a sample whose FID does.
    return FAM_COLUMNS[: max(5, len(split(text.head[0][1], " ")))], 1
