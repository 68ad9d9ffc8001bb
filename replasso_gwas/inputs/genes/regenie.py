"""regenie's set list (gene, chromosome, position, variants) and annotations (variant, gene, category)."""

from collections.abc import Iterator

from replasso_gwas.inputs.genes.annotation import (
    BadRow,
    Format,
    Membership,
    are_positions,
    by_id,
    has_suffix,
    is_beside_gene,
    is_chromosome_code,
    misshapen,
    mostly,
)
from replasso_gwas.inputs.genes.headed import VARIANT_NAMES
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table, find_column
from replasso_gwas.inputs.text.values import is_missing


def _is_set_list(text: Text) -> bool:
    def fits(cells: list[str]) -> bool:
        named_set = len(cells) == 4 and not is_chromosome_code(cells[0]) and is_chromosome_code(cells[1])
        return named_set and are_positions(cells[2]) and not (cells[3].isdigit() or are_positions(cells[3]))

    return not has_suffix(text, ".bed") and mostly(text, fits)


def _read_set_list(text: Text) -> Iterator[Membership | BadRow]:
    for line, cells in Table(text).rows(at_least=1):
        if len(cells) < 4:
            yield misshapen(line, cells, 4, placed=False)
        # A space after a comma makes further cells.
        yield from (by_id(variant.strip(), cells[0]) for cell in cells[3:] for variant in cell.split(","))


def _is_annotations(text: Text) -> bool:
    """Three columns of words could be anything, so this takes care not to claim another table."""

    def fits(cells: list[str]) -> bool:
        if len(cells) not in (3, 4) or any(map(are_positions, cells[2:])):
            return False
        return not (
            is_chromosome_code(cells[1]) or is_beside_gene(cells[1]) or cells[1].lower() in ("exonic", "intronic")
        )

    has_header = Table(text, lambda cells: find_column(cells, VARIANT_NAMES) is not None).header is not None
    return not has_header and mostly(text, fits)


def _read_annotations(text: Text) -> Iterator[Membership | BadRow]:
    for line, cells in Table(text).rows(at_least=1):
        if len(cells) < 2:
            yield misshapen(line, cells, 3, placed=False)
        elif not is_missing(cells[1]):
            yield by_id(cells[0], cells[1])


SET_LIST = Format("regenie-setlist", "a regenie set list", _is_set_list, _read_set_list, lists_variants=True)
ANNOTATIONS = Format("regenie-anno", "regenie annotations", _is_annotations, _read_annotations, lists_variants=True)
