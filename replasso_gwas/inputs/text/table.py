"""The shared table reader: separators, quotes, titles, headers and R's row names. Every cell stays a string."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import takewhile

from replasso_gwas.errors import InputError, quoted
from replasso_gwas.inputs.text.lines import Text

log = logging.getLogger(__name__)

Row = tuple[int, list[str]]
RowTest = Callable[[list[str]], bool]

SPACES = " "
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", SPACES: "spaces"}
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?=\s|$)|(\S+)')
_NUMBER_OR_GAP = re.compile(r"[-+.,\deE]+|NA")
_SPACED_THOUSANDS = re.compile(r"[1-9]\d{0,2}( \d{3})+")
# A header is looked for this far down, and titles may fill as many lines.
MOST_TITLE_LINES = 30
_OPENS_CELL = re.compile(r'(^|[,;\t])"([^"]|"")*$')
_CLOSES_CELL = re.compile(r'([^"]|"")*"([,;\t]|$)')
_MOST_LINES_IN_CELL = 20


def simplified(name: str) -> str:
    """A header as it is compared: `#Gene start (bp)` is `genestartbp`."""
    return re.sub(r"[\W_]+", "", name).casefold()


def find_column(header: list[str], names: Collection[str]) -> int | None:
    """The column that matches the earliest of the `simplified` names."""
    keys = [simplified(cell) for cell in header]
    return next((keys.index(name) for name in names if name in keys), None)


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == SPACES else list(map(str.strip, line.split(separator)))
    if separator == SPACES:
        return [bare or inner.replace('""', '"').replace('\\"', '"').strip() for inner, bare in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def uncommented_words(line: str) -> list[str]:
    return list(takewhile(lambda word: not word.startswith("#"), line.split()))


class Table:
    """`is_header` recognises the caller's header row. With none found, `header` is None."""

    def __init__(self, text: Text, is_header: RowTest = lambda cells: False) -> None:
        self.text = text
        lines = top_lines(text)
        self.separator, self.width = choose_separator([line for _, line in lines], is_header)
        rows = [(number, cells) for number, line in lines if any(cells := split(line, self.separator))]

        self.header: list[str] | None = None
        start = self._find_header(rows, is_header)
        if start is None:
            start = next((i for i, (_, cells) in enumerate(rows) if self._is_data(cells)), len(rows))
        self._title_lines = [number for number, cells in rows[:start] if not is_remark(cells[0])]
        self.sample = rows[start:]
        self.first_line = self.sample[0][0] if self.sample else lines[-1][0] + 1 if lines else 1
        if self.sample and is_header(uncommented(self.sample[0][1])):
            self.take_header()
        self.sample = [(number, cells) for number, cells in self.sample if not is_remark(cells[0])]

    def take_header(self) -> None:
        """Treat the first row as the header."""
        (number, cells), *self.sample = self.sample
        header = uncommented(cells)
        # R's write.table gives its row names no heading.
        if len(header) == self.width - 1 and any(row[-1] for _, row in self.sample if len(row) == self.width):
            header = ["", *header]
        while not header[-1] and not any(any(row[len(header) - 1 :]) for _, row in self.sample):
            header.pop()
        self.header, self.width, self.first_line = header, len(header), number + 1

    def rows(self, at_least: int | None = None) -> Iterator[Row]:
        """The data rows. Each has `width` cells, or if `at_least` is given, any number from that up."""
        self.report_titles()
        return self.rows_of(self.text.lines(), at_least)

    def report_titles(self) -> None:
        for number in self._title_lines:
            report = log.info if self.header else log.warning
            report("%s, line %d is not part of the table, and was skipped", self.text.path, number)

    def rows_of(self, lines: Iterable[tuple[int, str]], at_least: int | None = None) -> Iterator[Row]:
        for number, line in records(lines):
            if number < self.first_line or not any(cells := split(line, self.separator)) or cells == self.header:
                continue
            fits = len(cells) >= (at_least or self.width) and (at_least or not any(cells[self.width :]))
            # A name may begin with '#'.
            if is_remark(cells[0]) and (at_least or not fits):
                continue
            if not fits:
                raise misfit_error(self.text, number, line, self.separator, at_least or self.width)
            yield number, cells

    def _find_header(self, rows: list[Row], is_header: RowTest) -> int | None:
        found, others = [], 0
        for position, (_, cells) in enumerate(rows):
            if is_header(uncommented(cells)):
                found.append(position)
            elif found and not is_remark(cells[0]):
                break
            others += not is_remark(cells[0])
            if others > MOST_TITLE_LINES:
                break
        # A title or a comment may mention a column's name, but is unlikely to have the table's width too.
        fitting = [p for p in found if len(uncommented(rows[p][1])) - self.width in (0, -1)]
        plain = [p for p in found if not is_remark(rows[p][1][0])]
        return max(fitting or plain, default=None)

    def _is_data(self, cells: list[str]) -> bool:
        filled = sum(map(bool, cells))
        return not is_remark(cells[0]) and len(cells) >= self.width - 1 and filled >= min(2, self.width)


def top_lines(text: Text) -> list[tuple[int, str]]:
    """The head of a table, less the line in which Excel names the separator."""
    return [(number, line) for number, line in records(text.head) if not re.match(r'"?sep=."?\W*$', line)]


def misfit_error(text: Text, number: int, line: str, separator: str, expected: int) -> InputError:
    return text.error(
        f"has {len(split(line, separator))} fields where {expected} are expected, separated by "
        f"{SEPARATOR_NAMES[separator]}: {quoted(line)}. Write NA for a missing value, "
        "quote a value that holds the separator, or remove the line.",
        number,
    )


def records(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Rejoins a row that a line break inside a quoted cell has split. An unclosed quote joins nothing."""
    held: list[tuple[int, str]] = []
    for number, line in lines:
        is_unbalanced = '"' in line and line.count('"') % 2
        if held and is_unbalanced and _CLOSES_CELL.match(line):
            yield held[0][0], " ".join([*(part for _, part in held), line])
            held = []
        elif (held and len(held) < _MOST_LINES_IN_CELL) or (not held and is_unbalanced and _OPENS_CELL.search(line)):
            held.append((number, line))
        else:
            yield from held
            yield number, line
            held = []
    yield from held


def is_remark(start: str) -> bool:
    return start.startswith("#") or bool(re.match(r"(track|browser)(\s|$)", start))


def uncommented(cells: list[str]) -> list[str]:
    return (cells[1:] or cells) if cells[0] == "#" else [cells[0].lstrip("#").strip() or cells[0], *cells[1:]]


def choose_separator(lines: list[str], is_header: RowTest) -> tuple[str, int]:
    """The separator that gives the most lines one number of fields, and that number."""
    # A line of separators alone is a spreadsheet's empty row, and says nothing.
    data = [line for line in lines if line.strip(' \t;,|"') and not is_remark(line)]
    best = (0, SPACES, 1)
    for separator in SEPARATOR_NAMES:
        rows = [split(line, separator) for line in data]
        # Titles come first, so among equally common widths the later one wins.
        widths = Counter(len(cells) for cells in reversed(rows))
        width, agreeing = widths.most_common(1)[0] if widths else (1, 0)
        if width > 1 and separator != SPACES and 2 * agreeing > len(data):
            headers = (uncommented(split(line, separator)) for line in lines[:MOST_TITLE_LINES])
            # Where a header fits, spaces are inside cells, however regular they look.
            if any(len(cells) == width and is_header(cells) for cells in headers):
                return separator, width
        if width > 1 and not _hides_spaced_columns(rows, separator):
            best = max(best, (agreeing, separator, width), key=lambda choice: choice[0])
    return best[1:]


def _hides_spaced_columns(rows: list[list[str]], separator: str) -> bool:
    """Whether spaces are the real separator, as in `f1 i1<TAB>2` or `SET1 1 100 rs1,rs2`."""
    if separator == SPACES:
        return False
    later = rows[len(rows) // 2 :]
    same_words = len({sum(len(cell.split()) for cell in cells) for cells in rows}) == 1
    mixed = separator == "\t" and same_words and all(map(_has_spaced_numbers, later))
    mixed = mixed and not all(map(_has_spaced_positions, later))
    return mixed or all(" " in cells[0] for cells in later)


def _has_spaced_positions(cells: list[str]) -> bool:
    """True of `96 124 330`, or of `1 000` and `8 000`, but not of `50 170` alone, which may be two measurements."""
    return sum(cell.count(" ") for cell in cells if _SPACED_THOUSANDS.fullmatch(cell)) > 1


def _has_spaced_numbers(cells: list[str]) -> bool:
    """True of `1.5 2`, and of an ID with numbers after it as the second cell, but not of `Plate 1` further on."""
    spaced = (cell.split()[place == 1 :] for place, cell in enumerate(cells) if " " in cell)
    return any(all(map(_NUMBER_OR_GAP.fullmatch, words)) for words in spaced)
