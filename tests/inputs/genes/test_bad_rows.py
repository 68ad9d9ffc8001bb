"""A field or row that the study does not need is skipped and counted. One that it needs is never dropped."""

import pytest

from replasso_gwas.inputs.text.frames import TEXT
from tests.helpers import assert_refused
from tests.inputs.genes.formats import range_files
from tests.inputs.genes.reading import every_file, expected_genes, genes_of

TRANSCRIPT = "+\t9\tten\t9\t9\t1\t9,\t9,"
# For each format, a broken row about the chromosome {c} or the variant {v}.
BROKEN = {
    "four.bed": "{c}\t900\t100\tB",
    "twelve.txt": "{c} 100 900 B",
    "glist-test": "{c}\t100",
    "genes.gtf": "{c}\ts\tgene\t100",
    "exons.gtf": '{c}\ts\texon\t9\t1\t.\t+\t.\tgene_id "B";',
    "ensembl.gff3": "{c}\ts\tgene\t-5\t9\t.\t+\t.\tID=B;biotype=protein_coding",
    "six.loc": "7\t{c}\t1\tten\t+\tB",
    "refGene.txt": "7\tNM_2\t{c}\t+\t100\t900",
    "refFlat.txt": "B\tNM_2\t{c}\t" + TRANSCRIPT,
    "biomart.txt": "EB\tB\t{c}\t100",
    "pairs.txt": "{v}\tA\tB",
    "headed.txt": "B\t{v}",
    "a.setlist": "B\t{v}",
    "a.anno": "{v}",
    "vep.txt": "{v}\t{c}:9000",
    "multianno.txt": "{c}\tten\t9\tG\tA\texonic\tB",
    "a.variant_function": "exonic\tB\t{c}\t9000",
}
# Rows that can put no variant in a gene, or whose fault is in a field that is not read.
USELESS = [
    ("four.bed", "1\t100\t90000"),
    ("four.bed", "1\t100\t90000\t."),
    ("six.loc", "7\tNA\tNA\tNA\t+\tB"),
    ("biomart.txt", "[success]"),
    ("biomart.txt", "EB\tB\t\t1\t9"),
    ("biomart.txt", "EB\tB\t1\t\t"),
    ("genes.gtf", '1\ts\texon\t1\t9\t.\t+\t.\tgene_id ""; product "tRNA-Phe";'),
    ("genes.gtf", '1\ts\tgene\t9\t1\t.\t+\t.\tgene_id "B"; gene_biotype "miRNA";'),
    ("genes.gtf", "1\ts\tstart_codon\t100"),
    ("exons.gtf", "chr1\ts\tgene\t1\t90000\t.\t+\t.\tG0"),
    ("ensembl.gff3", "1\ts\tgene\t1\t90000\t.\t+\t.\t."),
    ("ensembl.gff3", "1\ts\trepeat_region\t1\t90000\t.\t+\t."),
    ("a.genes.annot", "G0\tNA:NA:NA\trs0"),
    ("a.genes.annot", "EMPTY"),
    ("a.setlist", "EMPTY\t1\t5"),
    ("sets.txt", "END"),
    ("multianno.txt", "1\t.\t.\tG\tA\texonic\tB"),
]


def with_row(toy, name, row):
    before, fasta, after = every_file(toy)[name][1].partition("##FASTA")
    return toy.write(name, f"{before}{row}\n{fasta}{after}"), f"line {before.count(chr(10)) + 1}"


def assert_skipped(toy, path, line):
    results = toy.run(genes=path, n_snps=1)
    assert results.variants["gene"].astype(TEXT).fillna("").tolist() == expected_genes(toy)
    assert f"of 1 row. The first is {line}:" in " ".join(results.summary["warnings"])


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_row_stops_only_a_study_that_needs_it(toy, name):
    assert_skipped(toy, *with_row(toy, name, BROKEN[name].format(c="17", v="rs999")))
    path, line = with_row(toy, name, BROKEN[name].format(c="2", v="rs8"))
    assert_refused(toy.cli(genes=path), name, line)


@pytest.mark.parametrize(("name", "row"), USELESS)
def test_a_useless_row_is_skipped_and_counted(toy, name, row):
    assert_skipped(toy, *with_row(toy, name, row))


def test_ragged_fields_after_the_needed_ones(toy):
    header, notes = ("chrom", "start", "end", "strand", "gene", "note"), ["a", "b", "c", "d", "two words", ""]
    rows = [(c, s, e, "+", gene, note) for (c, s, e, gene), note in zip(toy.spans, notes, strict=True)]
    assert genes_of(toy, genes=toy.write("spaced.txt", [header, *rows], " ")) == expected_genes(toy)
    shifted = [(*row[:3], row[5], row[4]) for row in rows]
    path = toy.write("shifted.txt", [(*header[:3], "note", "gene"), *shifted], " ")
    assert_refused(toy.cli(genes=path), "line 6", "'2 41000 48000 two words G4'")


def test_fields_that_are_not_read_may_hold_anything(toy):
    flat = range_files(toy.spans)["refFlat.txt"][1] + "G0\tNM_2\t1\t+\t999\t8000\tNA\tNA\n"
    assert genes_of(toy, genes=toy.write("refFlat.txt", flat)) == expected_genes(toy)
    annot = [(f"G{g}", *(f"rs{10 * g + j}" for j in range(8))) for g in range(6)]
    assert genes_of(toy, genes=toy.write("a.genes.annot", annot)) == expected_genes(toy)


@pytest.mark.parametrize("attributes", ["ID={};Name=kinase", 'gene_id "{}"; gene_name "kinase";', None])
def test_overlapping_genes_with_one_name_stay_apart(toy, attributes):
    spans = {"a": (1000, 5000), "b": (4000, 12000), "c": (20000, 25000)}
    rows = [("gene_id", "symbol", "chrom", "start", "end"), *((i, "kinase", 1, *span) for i, span in spans.items())]
    if attributes:
        rows = [(1, "s", "gene", *span, ".", "+", ".", attributes.format(i)) for i, span in spans.items()]
    results = toy.run(genes=toy.write("genes.txt", rows), theta_file=toy.write("theta.txt", "kinase 12\n"))
    assert results.variants["gene"][[0, 4, 5, 11, 19]].tolist() == list("aabbc")


def test_transcripts_with_their_own_gene_id_still_merge(toy):
    rows = [
        (1, "s", "exon", start, start + 5000, ".", "+", ".", f'gene_id "NM_{start}"; gene_name "A";')
        for start in (1000, 4000)
    ]
    assert genes_of(toy, genes=toy.write("ucsc.gtf", rows))[:10] == [*"AAAAAAAAA", ""]
