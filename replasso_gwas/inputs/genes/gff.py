"""GTF and GFF3. Both are streamed, and only each gene's span is kept."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from urllib.parse import unquote

from replasso_gwas.inputs.genes.annotation import BadRow, Format, Range, gene_range, misshapen
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import split

_FEATURE = re.compile(
    r"([^\t]+\t){3}(?:\d[-+.,\deE ]*\t){2}[^\t]+\t[-+.?]\t[^\t]+\t(.*)|(\S+ +){3}\d+ +\d+ +\S+ +[-+.?] +\S+ +(.*)"
)
_GTF_ATTRIBUTE = re.compile(r'(\w+) +(?:"([^"]*)"|([^;\s]+))')
_GTF_GENE_ID = re.compile(r'gene_id +"?([^";]+)')
_GENE_TYPES = re.compile(r"(\w+_)?(pseudo)?gene|\w*gene_segment")
_PART_TYPES = re.compile(r"\w*RNA|\w*transcript|exon|CDS")
_NAME_KEYS = ("gene_name", "gene", "gene_symbol")
_BIOTYPE_KEYS = ("gene_biotype", "gene_type", "biotype")

_Spans = dict[tuple[str, ...], Range | BadRow]


def _attribute_columns(text: Text) -> list[str]:
    matches = (_FEATURE.match(line.replace('"', "")) for _, line in text.head if not line.startswith("#"))
    return [match[2] or match[4] or "" for match in matches if match]


def _is_gtf(text: Text) -> bool:
    return any(_GTF_GENE_ID.search(attributes) for attributes in _attribute_columns(text))


def _is_gff3(text: Text) -> bool:
    return any(re.match(r"\w+=", attributes) for attributes in _attribute_columns(text))


def _features(text: Text) -> Iterator[tuple[int, list[str]] | BadRow]:
    for number, line in text.lines():
        if line.startswith(("##FASTA", ">")):
            return
        if line.lstrip('" ').startswith(("#", "track ", "browser ")):
            continue
        cells = line.split("\t")
        if len(cells) < 9:
            cells = line.split(None, 8)
        if len(cells) < 9:
            # A gene's row that lacks only its attributes has no name, and other features are not needed.
            is_cut_gene = 2 < len(cells) < 8 and bool(_GENE_TYPES.fullmatch(cells[2]))
            yield replace(misshapen(number, cells, 9, placed=False), chroms=(cells[0],) * is_cut_gene, variants=())
        else:
            # A spreadsheet quotes the attributes, because they hold quotes.
            yield number, split(line, "\t") if cells[8].startswith('"') else cells


def _first(attributes: dict[str, str], *keys: str) -> str:
    return next((attributes[key] for key in keys if attributes.get(key)), "")


def _range(line: int, cells: list[str], name: str, biotype: str, gene_id: str = "") -> Range | BadRow:
    chrom, _, _, start, end = (cell.strip() for cell in cells[:5])
    return gene_range(line, chrom, start, end, name, False, biotype, gene_id, cells[6].strip())


def _widen(spans: _Spans, key: tuple[str, ...], part: Range | BadRow) -> None:
    known = spans.setdefault(key, part)
    if isinstance(known, Range) and isinstance(part, Range):
        spans[key] = known._replace(start=min(part.start, known.start), end=max(part.end, known.end))
    elif isinstance(known, Range):
        spans[key] = part


def _unneeded(rows: Iterable[Range | BadRow]) -> Iterator[BadRow]:
    return (replace(row, chroms=()) for row in rows if isinstance(row, BadRow))


def _read_gtf(text: Text) -> Iterator[Range | BadRow]:
    """A gene with no row of its own gets a span for each transcript."""
    complete: set[tuple[str, str]] = set()
    transcripts: _Spans = {}
    for feature in _features(text):
        if isinstance(feature, BadRow):
            yield feature
            continue
        line, cells = feature
        chrom, is_gene, match = cells[0], cells[2] == "gene", _GTF_GENE_ID.search(cells[8])
        if not is_gene and match and (chrom, match[1]) in complete:
            continue
        attributes = {key: inner or bare for key, inner, bare in _GTF_ATTRIBUTE.findall(cells[8])}
        name, biotype = _first(attributes, *_NAME_KEYS), _first(attributes, *_BIOTYPE_KEYS)
        if not (gene_id := match[1] if match else name * is_gene):
            if is_gene or _PART_TYPES.fullmatch(cells[2]):
                yield BadRow(line, f"the {cells[2]} has no gene_id.")
        elif is_gene:
            yield _range(line, cells, name or gene_id, biotype, gene_id)
            complete.add((chrom, gene_id))
        else:
            key = (chrom, gene_id, attributes.get("transcript_id", ""))
            _widen(transcripts, key, _range(line, cells, name or gene_id, biotype))
    yield from (row for key, row in transcripts.items() if key[:2] not in complete)
    yield from _unneeded(row for key, row in transcripts.items() if key[:2] in complete)


def _read_gff3(text: Text) -> Iterator[Range | BadRow]:
    """Transcripts stand in for genes only in a file that has no gene rows."""
    genes: list[Range | BadRow] = []
    transcripts: _Spans = {}
    chromosomes: dict[str, str] = {}
    for feature in _features(text):
        if isinstance(feature, BadRow):
            yield feature
            continue
        line, cells = feature
        kind = cells[2]
        is_gene = "gene" in kind and bool(_GENE_TYPES.fullmatch(kind))
        if not (is_gene or kind == "region" or (not genes and _PART_TYPES.fullmatch(kind))):
            continue
        pairs = (pair.strip().partition("=") for pair in cells[8].split(";"))
        attributes = {key: unquote(value) for key, _, value in pairs}
        if kind == "region":  # RefSeq says here which chromosome an accession is.
            if attributes.get("genome") == "chromosome" and attributes.get("chromosome"):
                chromosomes[cells[0]] = attributes["chromosome"]
            continue
        has_parent = "Parent" in attributes
        own_name = ("Name", "gene_id", "ID") if is_gene or not has_parent else ("gene_id", "Parent")
        name = _first(attributes, *_NAME_KEYS, *own_name)
        biotype = _first(attributes, *_BIOTYPE_KEYS) or "pseudogene" * (kind == "pseudogene")
        if is_gene and not has_parent:
            genes.append(_range(line, cells, name, biotype, _first(attributes, "gene_id", "ID")))
        elif name and not genes:
            key = (cells[0], name, _first(attributes, "Parent", "ID"))
            _widen(transcripts, key, _range(line, cells, name, biotype))
    yield from _unneeded(transcripts.values() if genes else ())
    for row in genes or transcripts.values():
        if isinstance(row, BadRow):
            yield replace(row, chroms=tuple(chromosomes.get(chrom, chrom) for chrom in row.chroms))
        else:
            yield row._replace(chrom=chromosomes.get(row.chrom, row.chrom))


GTF = Format("gtf", "GTF (1-based)", _is_gtf, _read_gtf)
GFF3 = Format("gff3", "GFF3 (1-based)", _is_gff3, _read_gff3)
