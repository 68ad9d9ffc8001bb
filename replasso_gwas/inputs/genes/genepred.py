"""UCSC's transcript tables with no header: refGene, with or without its bin column, and refFlat."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

from replasso_gwas.inputs.genes.annotation import BadRow, Format, Range, are_positions, gene_range, misshapen, mostly
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table


def _strand_column(cells: list[str]) -> int | None:
    for column in (2, 3):
        if len(cells) >= column + 8 and cells[column] in ("+", "-") and are_positions(*cells[column + 1 : column + 6]):
            return column
    return None


def _is_refflat(cells: list[str]) -> bool:
    return _strand_column(cells) == 3 and len(cells) == 11 and not cells[0].isdigit()


def _rows(text: Text, flat: bool) -> Iterator[Range | BadRow]:
    table = Table(text)
    strand = Counter(filter(None, (_strand_column(cells) for _, cells in table.sample))).most_common(1)
    if not strand:
        raise text.error("has no strand followed by five numbers, as UCSC's tables do. Give another --genes-format.")
    place = strand[0][0]
    # Plain genePred has no gene symbol, which leaves the transcript's name.
    name = 0 if flat else place + 9 if table.width >= place + 13 else place - 2
    for line, cells in table.rows(at_least=1):
        if len(cells) <= max(name, place + 2) or cells[place] not in ("+", "-", ".", ""):
            yield misshapen(line, cells, table.width, placed=True)
        else:
            chrom, direction, start, end = cells[place - 1 : place + 3]
            yield gene_range(
                line, chrom, start, end, cells[name] or cells[place - 2], zero_based=True, strand=direction
            )


REFFLAT = Format(
    "refflat", "UCSC refFlat (0-based starts)", lambda text: mostly(text, _is_refflat), partial(_rows, flat=True)
)
REFGENE = Format(
    "refgene",
    "UCSC refGene (0-based starts)",
    lambda text: mostly(text, lambda cells: _strand_column(cells) is not None),
    partial(_rows, flat=False),
)
