"""Ensembl VEP's text output, with an Extra column or with --tab."""

import re
from collections.abc import Iterator

from replasso_gwas.inputs.genes.annotation import BadRow, Format, Membership, is_beside_gene, needed_cells
from replasso_gwas.inputs.text.lines import Text
from replasso_gwas.inputs.text.table import Table, find_column, simplified
from replasso_gwas.inputs.text.values import is_missing, whole_number

_NEEDED = ("uploadedvariation", "location", "allele", "gene", "consequence", "extra", "symbol", "biotype")


def _is_header(cells: list[str]) -> bool:
    return all(find_column(cells, [name]) is not None for name in ("uploadedvariation", "gene"))


def _members(text: Text) -> Iterator[Membership | BadRow]:
    table = Table(text, _is_header)
    if table.header is None:
        raise text.error(
            "has no header with #Uploaded_variation and Gene. Give VEP's text output, or another --genes-format."
        )
    names = [name.casefold() for name in table.header]
    places = [place for place, name in enumerate(names) if simplified(name) in _NEEDED]
    for found in needed_cells(table, places, placed=True):
        if isinstance(found, BadRow):
            yield found
            continue
        row = dict(zip(names, found[1], strict=False))
        row |= {key.casefold(): value for key, value in re.findall(r"\b(SYMBOL|BIOTYPE)=([^;]+)", row.get("extra", ""))}
        row = {key: value for key, value in row.items() if not is_missing(value)}
        gene = row.get("symbol") or row.get("gene")
        if gene and not is_beside_gene(row.get("consequence", "")):
            place = re.match(r"(.+):(\d[^-]*)", row.get("location", ""))
            start = whole_number(place[2].strip()) if place else None
            # VEP starts a deletion one base after VCF and PLINK do. Its allele is '-', which counts as missing.
            is_deletion = "allele" in names and "allele" not in row
            chrom, pos = (place[1], start - is_deletion) if place and start is not None else ("", -1)
            yield row.get("uploaded_variation", ""), chrom, pos, gene, row.get("biotype", "")


VEP = Format(
    "vep", "VEP output", lambda text: Table(text, _is_header).header is not None, _members, lists_variants=True
)
