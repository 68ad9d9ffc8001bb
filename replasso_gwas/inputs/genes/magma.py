"""MAGMA's gene.loc and .genes.annot."""

import re
from collections.abc import Iterator

from replasso_gwas.errors import quoted
from replasso_gwas.inputs.genes.annotation import (
    BadRow,
    Format,
    Membership,
    Range,
    are_positions,
    by_id,
    gene_range,
    has_suffix,
    is_chromosome_code,
    misshapen,
    mostly,
    split_position,
)
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table
from replasso_gwas.inputs.text.values import is_missing

_LOCATION = re.compile(r"[^\s:]+:-?\d+:\d+")
_ANNOT_ROW = re.compile(r"\S+\s+[^\s:]+:(-?\d+|NA):(\d+|NA)(\s|$)")


def _is_gene_loc(text: Text) -> bool:
    def fits(cells: list[str]) -> bool:
        return (
            len(cells) >= 4
            and are_positions(*cells[2:4])
            and (is_chromosome_code(cells[1]) or not are_positions(cells[1]))
        )

    return not has_suffix(text, ".bed") and mostly(text, fits)


def _read_gene_loc(text: Text) -> Iterator[Range | BadRow]:
    table = Table(text)
    for line, cells in table.rows(at_least=1):
        if len(cells) < 4:
            yield misshapen(line, cells, 4, placed=True)
        elif fault := split_position(table, line, cells, chrom=1, end=3):
            yield fault
        else:
            name = cells[5] if len(cells) > 5 and not is_missing(cells[5]) else cells[0]
            yield gene_range(line, cells[1], cells[2], cells[3], name, zero_based=False, strand="".join(cells[4:5]))


def _is_annot(text: Text) -> bool:
    rows = [line for _, line in text.head if not line.startswith("#")]
    return has_suffix(text, ".genes.annot") or 2 * sum(bool(_ANNOT_ROW.match(row.strip())) for row in rows) > len(rows)


def _annot_members(text: Text) -> Iterator[Membership | BadRow]:
    for number, line in text.lines():
        gene, *words = (word.strip('"') for word in line.split())
        if gene.startswith("#"):
            continue
        # Any other second word is kept, as it is a variant if the location was left out.
        if words and _LOCATION.fullmatch(words[0]):
            del words[0]
        else:
            yield BadRow(number, f"{quoted(gene)} has no CHR:START:END, which is not needed.")
        yield from (by_id(variant, gene) for variant in words if variant != "NA")


GENE_LOC = Format("magma-loc", "MAGMA gene.loc (1-based)", _is_gene_loc, _read_gene_loc)
ANNOT = Format("magma-annot", "MAGMA .genes.annot", _is_annot, _annot_members, lists_variants=True)
