"""What every annotation format is read into."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from replasso_gwas.errors import quoted
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import SPACES, Table
from replasso_gwas.inputs.text.values import is_missing, whole_number

# Ensembl's tables write 1 and -1.
_STRANDS = {"+": "+", "-": "-", "1": "+", "+1": "+", "-1": "-"}
_NO_WORDS = re.compile(r"[-+.\d]+|NA")
_PARTS_OF_POSITION = re.compile(r"\d{1,3} \d{3}|\d{3} \d{1,3}")


class Range(NamedTuple):
    """1-based, with both ends included. `gene_id` is given only where it tells genes, not transcripts, apart."""

    chrom: str
    start: int
    end: int
    gene: str
    biotype: str = ""
    gene_id: str = ""
    strand: str = ""


# variant_id, chrom, pos, gene and biotype. Either the ID or the place may be empty.
Membership = tuple[str, str, int, str, str]


@dataclass(frozen=True)
class BadRow:
    """Skipped and counted, unless the study has one of the `chroms` or `variants` that it may put in a gene."""

    line: int
    problem: str
    mend: str = "Correct or remove the line."
    chroms: tuple[str, ...] = ()
    variants: tuple[str, ...] = ()
    biotype: str = ""


@dataclass(frozen=True, eq=False)
class GeneRanges:
    """`rows` has the fields of a `Range`."""

    rows: pd.DataFrame

    @classmethod
    def collect(cls, rows: Iterable[Range]) -> "GeneRanges":
        return cls(pd.DataFrame([Range(*row) for row in rows], columns=list(Range._fields)))

    @property
    def chroms(self) -> set[str]:
        return set(self.rows["chrom"].unique())


@dataclass(frozen=True)
class Format:
    """`read` gives a `Membership` for each row if it `lists_variants`, and else a `Range`."""

    name: str
    description: str
    recognises: Callable[[Text], bool]
    read: Callable[[Text], Iterator[Range | Membership | BadRow]]
    lists_variants: bool = False


def gene_range(
    line: int,
    chrom: str,
    start: str,
    end: str,
    gene: str,
    zero_based: bool,
    biotype: str = "",
    gene_id: str = "",
    strand: str = "",
) -> Range | BadRow:
    if gene in ("", ".", "+", "-"):
        return BadRow(line, f"the gene's name is {quoted(gene)}.", "Give every gene a name, in the format's column.")
    if is_missing(chrom) or (is_missing(start) and is_missing(end)):
        return BadRow(line, f"{quoted(gene)} has no chromosome or no position.")
    first, last = whole_number(start), whole_number(end)
    if first is None or first < 0:
        return bad_position(line, chrom, start, biotype)
    if last is None or last < 0:
        return bad_position(line, chrom, end, biotype)
    if first > last:
        problem = f"the start, {first}, is after the end, {last}."
        return BadRow(line, problem, "Put the lower position first.", (chrom,), biotype=biotype)
    return Range(chrom, first + zero_based, last, gene, biotype, gene_id, _STRANDS.get(strand, ""))


def bad_position(line: int, chrom: str, cell: str, biotype: str = "") -> BadRow:
    mend = "Write a whole number of bases, 0 or more."
    return BadRow(line, f"{quoted(cell)} is not a position.", mend, (chrom,), biotype=biotype)


def split_position(table: Table, line: int, cells: list[str], chrom: int, end: int) -> BadRow | None:
    """Where spaces separate the fields, those in 96 124 330 leave its parts as the `end` and the field after it."""
    parts = " ".join(cells[end : end + 2])
    if table.separator != SPACES or len(cells) < end + 3 or not _PARTS_OF_POSITION.fullmatch(parts):
        return None
    problem = f"{quoted(' '.join(cells))} seems to have spaces inside its positions, as it has between its fields."
    return BadRow(line, problem, "Write them without, or separate the fields with tabs.", (cells[chrom],))


def misshapen(line: int, cells: list[str], width: int, placed: bool) -> BadRow:
    """Its fields cannot be told apart, so any word may be a variant, or a chromosome if it has a position too."""
    words = re.findall(r'[^\s,;|"]+', " ".join(cells))
    numbers = sum(map(are_positions, words))
    return BadRow(
        line,
        f"has {len(cells)} fields where {width} are expected: {quoted(' '.join(cells))}.",
        "Write NA for a missing value, quote a value that holds the separator, or remove the line.",
        tuple(word for word in words if placed and numbers > are_positions(word)),
        (*cells, *words),
    )


def needed_cells(table: Table, places: Iterable[int | None], placed: bool) -> Iterator[tuple[int, list[str]] | BadRow]:
    """The rows whose cells at `places` can be found, even if a row has more or fewer cells than the table."""
    needed = {place for place in places if place is not None}
    last, width = max(needed), max(table.width, max(needed) + 1)
    # An unneeded field shifts those after it if it holds the separator, or is empty between spaces.
    # One that holds a number or a strand has done neither.
    between = [place for place in range(last) if place not in needed]
    for line, cells in table.rows(at_least=1):
        is_short = len(cells) < width
        if (not is_short and not any(cells[width:])) or (len(cells) > last and is_short and table.separator != " "):
            yield line, cells
        elif last + 1 < width and len(cells) > last and all(_NO_WORDS.fullmatch(cells[p]) for p in between):
            yield BadRow(line, f"has {len(cells)} fields, not {width}, so only the first {last + 1} are read.")
            yield line, cells
        else:
            yield misshapen(line, cells, width, placed)


def by_id(variant: str, gene: str) -> Membership:
    return variant, "", -1, gene, ""


def by_place(line: int, chrom: str, cell: str, genes: list[str], shift: int = 0) -> Iterator[Membership | BadRow]:
    pos = whole_number(cell)
    if pos is not None and pos >= 0:
        yield from (("", chrom, pos + shift, gene, "") for gene in genes)
    elif genes:
        yield BadRow(line, "the variant has no position.") if is_missing(cell) else bad_position(line, chrom, cell)


def listed_genes(cell: str) -> list[str]:
    """The genes in a cell such as `A,B` or `A(NM_1:c.1G>A);B`. One with a distance only flanks the variant."""
    if "(dist=" in cell.casefold() or cell.casefold() in ("0", "-9", "intergenic"):
        return []
    if cell.isalnum():
        return [] if is_missing(cell.upper()) else [cell]
    names = re.split(r"[,;]|\\x3b", re.sub(r"\([^()]*[:=][^()]*\)", "", cell))
    return [name.strip() for name in names if not is_missing(name.strip().upper())]


def is_beside_gene(consequence: str) -> bool:
    """In the words of VEP or ANNOVAR."""
    terms = re.split(r"[,;&]|\\x3b", consequence.casefold())
    return all(term.strip().startswith(("intergenic", "upstream", "downstream")) for term in terms)


def filled_width(table: Table) -> int:
    """Less the empty columns that a spreadsheet leaves at the end."""
    filled = (place + 1 for _, cells in table.sample for place, cell in enumerate(cells) if cell)
    return table.width if table.header else min(table.width, max(filled, default=table.width))


def mostly(text: Text, fits: Callable[[list[str]], bool]) -> bool:
    """Whether most of the first rows fit. The reader can then name the line of one that does not."""
    table = Table(text)
    width = filled_width(table)
    rows = [cells[:width] for _, cells in table.sample]
    return bool(rows) and 2 * sum(map(fits, rows)) >= len(rows) + (len(rows) != 2)


def are_positions(*cells: str) -> bool:
    return all(whole_number(cell) is not None for cell in cells)


def is_chromosome_code(cell: str) -> bool:
    return bool(re.fullmatch(r"(chr)?([1-9]\d?(\.0)?|X|Y|XY|MT?)", cell, re.IGNORECASE))


def has_suffix(text: Text, *suffixes: str) -> bool:
    return re.sub(r"\.(gz|bgz|bz2|xz|zst|txt|tsv|csv)\b", "", text.path.name.lower()).endswith(suffixes)
