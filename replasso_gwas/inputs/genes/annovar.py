"""ANNOVAR's multianno tables, and its variant_function files."""

import re
from collections.abc import Iterator

from replasso_gwas.errors import quoted
from replasso_gwas.inputs.genes.annotation import (
    BadRow,
    Format,
    Membership,
    are_positions,
    by_place,
    is_beside_gene,
    listed_genes,
    misshapen,
    mostly,
)
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table, find_column
from replasso_gwas.inputs.text.values import is_missing

_INSIDE_A_GENE = re.compile(r"exonic|intronic|splicing|UTR|ncRNA", re.IGNORECASE)


def _columns(header: list[str]) -> list[int] | None:
    """Where the function, the genes, the chromosome, the start and the alternative allele are."""
    for database in (cell[5:] for cell in map(str.casefold, header) if cell.startswith("func.")):
        key = re.sub(r"[\W_]+", "", database)
        places = [find_column(header, [name]) for name in (f"func{key}", f"gene{key}", "chr", "start", "alt")]
        if None not in places:
            return [place for place in places if place is not None]
    return None


def _is_function_row(cells: list[str]) -> bool:
    known = _INSIDE_A_GENE.match(cells[0]) or is_beside_gene(cells[0])
    return bool(known) and len(cells) >= 7 and are_positions(*cells[3:5])


def _table(text: Text) -> Table:
    return Table(text, lambda cells: _columns(cells) is not None)


def _members(text: Text) -> Iterator[Membership | BadRow]:
    table = _table(text)
    places = _columns(table.header or []) or [0, 1, 2, 3, 6]
    for line, cells in table.rows(at_least=1):
        if len(cells) <= max(places):
            is_outside = len(cells) > places[0] and is_beside_gene(cells[places[0]])
            yield misshapen(line, cells, max(places) + 1, placed=not is_outside)
            continue
        function, genes, chrom, start, alternative = (cells[place] for place in places)
        if _INSIDE_A_GENE.search(function):
            # ANNOVAR starts a deletion one base after VCF and PLINK do.
            yield from by_place(line, chrom, start, listed_genes(genes), shift=-(alternative == "-"))
        elif not (is_beside_gene(function) or is_missing(function) or function.casefold() == "unknown"):
            yield BadRow(line, f"{quoted(function)} is none of ANNOVAR's functions, such as exonic or intergenic.")


ANNOVAR = Format(
    "annovar",
    "ANNOVAR output",
    lambda text: _table(text).header is not None or mostly(text, _is_function_row),
    _members,
    lists_variants=True,
)
