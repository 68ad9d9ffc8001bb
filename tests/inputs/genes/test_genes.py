import csv
import io
import tracemalloc

import pandas as pd
import pytest

from replasso_gwas.inputs.genes.reader import FORMATS
from replasso_gwas.inputs.plink.filesets import read_cohort
from replasso_gwas.inputs.text.lines import Dialect
from replasso_gwas.settings.variants import GENE_FORMATS
from tests.helpers import Toy, assert_refused
from tests.inputs.forms import ALL_FORMS, RESAVED
from tests.inputs.genes.formats import range_files
from tests.inputs.genes.reading import contents, every_file, expected_genes, genes_of, read


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    return Toy(tmp_path_factory.mktemp("untouched"))


@pytest.fixture(scope="module")
def cohort(untouched):
    return read_cohort([untouched.bed], [], Dialect())


def test_every_format_is_recognised_and_gives_one_partition_right_to_the_base(toy):
    # Each gene has a variant on its first and last base, and these put one just outside each end.
    toy.bim.loc[8::10, "pos"] -= 999
    toy.bim.loc[9::10, "pos"] += 999
    bed, files = toy.write_fileset("edges"), every_file(toy)
    assert {kind for kind, _ in files.values()} == {each.name for each in FORMATS} == set(GENE_FORMATS)
    for name, (kind, content) in files.items():
        assert read(toy, toy.write(name, content)).format == kind, name
        assert genes_of(toy, bed=bed, genes=toy.folder / name) == expected_genes(toy), name


@pytest.fixture(scope="module")
def clean_files(untouched, cohort):
    """Each file's text, and what is read from it."""
    files = every_file(untouched).items()
    return {name: (text, contents(read(untouched, untouched.write(name, text), cohort))) for name, (_, text) in files}


@pytest.mark.parametrize("form", RESAVED)
def test_every_format_survives_resaving(untouched, cohort, clean_files, form):
    for name, (text, clean) in clean_files.items():
        assert contents(read(untouched, untouched.write(name, RESAVED[form](text)), cohort)) == clean, name


def partition_of(toy, content):
    """Each analysed variant's gene, with all that a run is told of it."""
    study = toy.study(genes=toy.write("genes.txt", content))
    partition = study.catalogue.partition
    return partition.genes.reindex(partition.groups[study.matrix.rows]).reset_index(drop=True)


@pytest.fixture(scope="module")
def headed_tables(untouched):
    toy = untouched
    ranges = [("chrom", "start", "end", "gene"), *toy.spans]
    pairs = [("snp", "gene"), *((f"rs{j}", gene or "NA") for j, gene in enumerate(expected_genes(toy)))]
    for rows in (ranges, pairs):
        assert genes_of(toy, genes=toy.write("genes.txt", rows), no_signals=True) == expected_genes(toy)
    return [(rows, partition_of(toy, rows)) for rows in (ranges, pairs)]


@pytest.mark.parametrize("form", ALL_FORMS)
def test_headed_tables_in_every_form(untouched, headed_tables, form):
    for rows, clean in headed_tables:
        found = partition_of(untouched, ALL_FORMS[form](rows))
        assert found["gene"].fillna("").tolist() == expected_genes(untouched)
        pd.testing.assert_frame_equal(found, clean)


def test_the_format_can_be_overridden(toy):
    assert genes_of(toy, genes=toy.write("one-based.bed", toy.spans))[0] == ""
    assert genes_of(toy, genes=toy.folder / "one-based.bed", genes_format="glist")[0] == "G0"


@pytest.mark.parametrize(
    ("in_bim", "in_genes"),
    [
        (("23", "26"), ("chrX", "chrM")),
        (("chrX", "MT"), ("23", "M")),
        (("PAR1", "chr02"), ("X", "2")),
        (("scaffold_9", "2L"), ("scaffold_9", "chr2L")),
        (("23", "X"), ("23", "X")),
        (("1", "2"), ("1.0", "2.0")),
    ],
)
def test_chromosome_names(toy, in_bim, in_genes):
    toy.bim["chrom"] = [in_bim[int(chrom) - 1] for chrom in toy.bim["chrom"]]
    rows = [(in_genes[int(c) - 1], s - 1, e, name) for c, s, e, name in toy.spans]
    assert genes_of(toy, bed=toy.write_fileset("named"), genes=toy.write("g.bed", rows)) == expected_genes(toy)


def test_in_cattle_23_is_no_x(toy):
    toy.bim["chrom"] = toy.bim["chrom"].map({"1": "23", "2": "29"})
    genes = toy.write("g.bed", [("X", 0, 10**6, "ON_X"), ("29", 0, 10**6, "ON_29")])
    assert set(genes_of(toy, bed=toy.write_fileset("cow"), genes=genes)) == {"", "ON_29"}


def test_biotypes(toy):
    gtf = toy.write("genes.gtf", range_files(toy.spans)["genes.gtf"][1])
    assert genes_of(toy, genes=gtf, gene_type="all")[:2] == ["DECOY", "G0"]
    assert set(genes_of(toy, genes=gtf, gene_type="miRNA")) == {"DECOY", ""}
    assert_refused(toy.cli(genes=gtf, gene_type="lncRNA"), "'protein_coding'", "--gene-type")


def test_signs_of_a_build_mismatch(toy):
    def warnings(**options):
        return " ".join(toy.run(**options).summary["warnings"])

    gtf = toy.write("genes.gtf", "#!genome-build GRCh38.p14\n" + range_files(toy.spans)["genes.gtf"][1])
    assert "mismatch" not in warnings(genes=gtf, build="GRCh38")
    assert "Build mismatch" in warnings(genes=gtf, build="GRCh37")
    toy.bim.loc[59, ["id", "pos"]] = "rs429358", 45_411_941
    assert "Build mismatch" in warnings(genes=gtf, bed=toy.write_fileset("landmark"))
    assert "genome build" in warnings(genes=toy.write("few.bed", "1\t0\t2000\tA\n"))


@pytest.mark.parametrize(
    ("name", "content", "clues"),
    [
        ("far.bed", "7\t0\t100\tA\n", ["no variant falls", "7:1", "1:1000", "build"]),
        ("ids.txt", "G0 rs1\nG1 rs2\n", ["no variant falls", "variant before the gene"]),
        ("three.bed", "1\t0\t5000\n", ["no names"]),
        ("back.bed", "1\t0\t5000\tA\n1\t900\t100\tB\n", ["line 2", "after the end"]),
        ("word.bed", "1\t0\t5000\tA\n1\t1\t2\tB\n1\tten\t100\tC\n", ["line 3", "'ten'"]),
        ("open.set", "A\nrs1\nEND\nB\nrs2\n", ["line 4", "no END"]),
        ("prose.txt", "these are not the genes at all\n", ["line 1", "--genes-format"]),
        ("a.vcf", "##fileformat=VCFv4.2\n", ["VCF"]),
    ],
)
def test_refusals(toy, name, content, clues):
    assert_refused(toy.cli(genes=toy.write(name, content)), name, *clues)


def test_the_two_kinds_of_bed_are_told_apart(toy):
    assert_refused(toy.cli(genes=toy.folder / "study.bed"), "PLINK .bed", "--bed")
    assert_refused(toy.cli(bed=toy.genes), "UCSC BED", "--genes")


def test_a_gtf_is_streamed(toy):
    gene = '1\ts\tgene\t1\t9\t.\t+\t.\tgene_id "A";\n'
    path = toy.write("big.gtf", gene + gene.replace("gene\t", "exon\t").replace(";", "; " + "x" * 400) * 100_000)
    tracemalloc.start()
    annotation = read(toy, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(annotation.genes.rows) == 1
    assert peak < path.stat().st_size / 3


def test_tables_of_variants_that_look_like_something_else(toy):
    rows = list(zip(toy.bim["id"], toy.bim["chrom"], toy.bim["pos"], expected_genes(toy), strict=True))
    for table in (
        [("snp", "chr", "start", "end", "gene"), *((v, c, p, p, g or "intergenic") for v, c, p, g in rows)],
        [
            ("rsID", "Func.refGene", "Gene.refGene"),
            *((v, "intronic" if g else "upstream", g or "G0") for v, _, _, g in rows),
        ],
        [(v, g or "G0(dist=50),G1(dist=70)") for v, _, _, g in rows],
    ):
        assert genes_of(toy, genes=toy.write("table.txt", table)) == expected_genes(toy)
    assert_refused(
        toy.cli(genes=toy.write("table.txt", [(v, f"chr{c}", g or "NA") for v, c, _, g in rows])), "--genes-format"
    )


def test_names_of_ranges(toy):
    assert genes_of(toy, genes=toy.write("a.bed", "1\t0\t9000\tlocus 1\n2\t0\t90000\tlocus 2\n"))[0] == "locus 1"
    assert_refused(toy.cli(genes=toy.write("a.txt", "1 1000 8000 + G0\n")), "line 1", "'+'")
    header = ("mgi_symbol", "chromosome_name", "start_position", "end_position")
    biomart = toy.write("mart.txt", [header, ("", 1, 1, 9), *((n, c, s, e) for c, s, e, n in toy.spans)])
    assert genes_of(toy, genes=biomart) == expected_genes(toy)
    assert genes_of(toy, genes=toy.write("a.set", "# my sets\nA\nrs0\nEND\n"))[0] == "A"


def test_files_that_went_through_a_spreadsheet_or_pandas(toy):
    def quoted(rows):
        csv.writer(text := io.StringIO(), delimiter="\t", quoting=csv.QUOTE_ALL).writerows(rows)
        return text.getvalue()

    changes = {
        quoted: ("genes.gtf", "exons.gtf", "refseq.gff", "a.genes.annot"),
        lambda rows: [[*row, ""] for row in rows]: ("refFlat.txt", "pairs.txt", "a.setlist", "a.anno"),
        lambda rows: [[c + ".0" * c.isdigit() for c in row] for row in rows]: ("six.loc", "genes.gtf", "a.setlist"),
    }
    for change, names in changes.items():
        for name in names:
            rows = [line.split("\t") for line in every_file(toy)[name][1].splitlines()]
            assert genes_of(toy, genes=toy.write(name, change(rows))) == expected_genes(toy), name
