"""Any table whose header names a gene, a chromosome, a start and an end, such as a BioMart export."""

from collections.abc import Iterator
from functools import partial

from replasso_gwas.inputs.genes.annotation import (
    BadRow,
    Format,
    Range,
    gene_range,
    has_suffix,
    needed_cells,
    split_position,
)
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table, find_column, simplified
from replasso_gwas.inputs.text.values import is_missing

GENE_NAMES = (
    "genename",
    "genesymbol",
    "hgncsymbol",
    "mgisymbol",
    "externalgenename",
    "symbol",
    "name2",
    "gene",
    "genes",
)
GENE_IDS = ("genestableid", "ensemblgeneid", "geneid", "entrezgeneid", "ensg", "name", "id")
CHROMOSOME_NAMES = (
    "chromosomescaffoldname",
    "chromosomename",
    "chromosome",
    "chrom",
    "chr",
    "seqnames",
    "seqname",
    "seqid",
    "contig",
)
VARIANT_NAMES = (
    "variantid",
    "snpid",
    "snp",
    "rsid",
    "refsnpid",
    "variantname",
    "variant",
    "markername",
    "marker",
    "snps",
)
_ZERO_BASED_STARTS = ("txstart", "chromstart")


def _names_for(end: str) -> tuple[str, ...]:
    patterns = ("gene{}bp", "gene{}", "{}position", "{}pos", "{}bp", "bp{}", "{}", "tx{}", "chrom{}", "transcript{}bp")
    return tuple(pattern.format(end) for pattern in patterns)


_STARTS = (*_names_for("start"), "begin", "from")
_ENDS = (*_names_for("end"), *_names_for("stop"), "to")


def _is_header(cells: list[str]) -> bool:
    return all(
        find_column(cells, names) is not None for names in (CHROMOSOME_NAMES, _STARTS, _ENDS, GENE_NAMES + GENE_IDS)
    )


def _recognises(text: Text, zero_based: bool) -> bool:
    header = Table(text, _is_header).header
    if header is None:
        return False
    if find_column(header, VARIANT_NAMES) is not None:  # Then start and end are a variant's, not a gene's.
        return False
    start = simplified(header[find_column(header, _STARTS) or 0])
    return zero_based == (start in _ZERO_BASED_STARTS or has_suffix(text, ".bed"))


def _rows(text: Text, zero_based: bool) -> Iterator[Range | BadRow]:
    table = Table(text, _is_header)
    if table.header is None:
        raise text.error(
            "has no header that names a gene, chrom, start and end. Add one, or give another --genes-format."
        )
    groups = (CHROMOSOME_NAMES, _STARTS, _ENDS, GENE_NAMES, GENE_IDS, ("genetype", "genebiotype", "biotype"))
    places = [find_column(table.header, names) for names in groups]
    # A column that is just called name or id may hold transcripts.
    has_gene_ids = find_column(table.header, GENE_IDS[:-2]) is not None
    strand = find_column(table.header, ("strand", "genestrand"))
    for row in needed_cells(table, places, placed=True):
        if isinstance(row, BadRow):
            yield row
            continue
        line, cells = row
        if len(cells) > table.width and (fault := split_position(table, line, cells, places[0] or 0, places[2] or 0)):
            yield fault
            continue
        chrom, start, end, name, gene_id, biotype = ("" if place is None else cells[place] for place in places)
        name = gene_id if is_missing(name) and gene_id else name
        biotype, gene_id = ("" if is_missing(cell) else cell for cell in (biotype, gene_id * has_gene_ids))
        direction = "" if strand is None else "".join(cells[strand : strand + 1])
        yield gene_range(line, chrom, start, end, name, zero_based, biotype, gene_id, direction)


ONE_BASED = Format(
    "table",
    "a table of gene ranges (1-based)",
    partial(_recognises, zero_based=False),
    partial(_rows, zero_based=False),
)
ZERO_BASED = Format(
    "table0",
    "a table of gene ranges (0-based starts)",
    partial(_recognises, zero_based=True),
    partial(_rows, zero_based=True),
)
