"""UCSC BED and PLINK's gene lists. Both are chromosome, start, end and name, but BED counts from 0."""

import logging
from collections.abc import Iterator
from functools import partial

from replasso_gwas.inputs.genes.annotation import (
    BadRow,
    Format,
    Range,
    are_positions,
    gene_range,
    has_suffix,
    misshapen,
    mostly,
    split_position,
)
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table

log = logging.getLogger(__name__)


def _has_intervals(text: Text) -> bool:
    return mostly(text, lambda cells: len(cells) >= 3 and are_positions(*cells[1:3]))


def _is_bed(text: Text) -> bool:
    if not _has_intervals(text) or ("glist" in text.path.name.lower() and not has_suffix(text, ".bed")):
        return False
    table = Table(text)
    if has_suffix(text, ".bed") or table.width != 4 or text.head[0][1].startswith(("track", "browser")):
        return True
    like_bed = table.separator == "\t" or any(
        cells[1] == "0" or cells[0].startswith("chr") for _, cells in table.sample if cells[1:]
    )
    choice, other = ("bed", "glist") if like_bed else ("glist", "bed")
    log.warning(
        "%s could be UCSC BED or a PLINK gene list, whose starts differ by one base. It is read as %s; "
        "if that is wrong, give --genes-format %s.",
        text.path,
        choice,
        other,
    )
    return like_bed


def _read(text: Text, zero_based: bool) -> Iterator[Range | BadRow]:
    table = Table(text)
    if table.width == 3:
        raise text.error("has three columns, so its intervals have no names. Add the gene's name as a fourth.")
    for line, cells in table.rows(at_least=1):
        if len(cells) < 3 or (len(cells) == 3 and not are_positions(*cells[1:])):
            yield misshapen(line, cells, 4, placed=True)
        elif fault := split_position(table, line, cells, chrom=0, end=2):
            yield fault
        else:
            chrom, start, end, name = [*cells, ""][:4]
            yield gene_range(line, chrom, start, end, name, zero_based, strand="".join(cells[5:6]) * zero_based)


BED = Format("bed", "UCSC BED (0-based starts)", _is_bed, partial(_read, zero_based=True))
GLIST = Format("glist", "a PLINK gene list (1-based)", _has_intervals, partial(_read, zero_based=False))
