import numpy as np
import pytest

from tests.helpers import assert_refused
from tests.inputs.genes.formats import range_files

pytestmark = pytest.mark.without_signals


def kept(toy, **options):
    return toy.run(n_snps=1, **options).variants["index"].tolist()


def warnings(toy, **options):
    return toy.run(n_snps=1, **options).summary["warnings"]


def test_repeated_lists_combine(toy):
    one, two = toy.write("one.txt", "rs1 rs2\n"), toy.write("two.txt", "rs2 rs40\n")
    assert kept(toy, extract=[one, two]) == [1, 2, 40]
    assert kept(toy, extract=[one, two], exclude=one) == [40]
    assert toy.cli(exclude=[one, two]).exit_code == 0
    assert (toy.out / "excluded.tsv").read_text().count("in --exclude") == 3


def test_whatever_matches_nothing_is_named(toy):
    good, other, empty = toy.write("good", "rs1 rs2"), toy.write("other", "1:1000"), toy.write("empty", "")
    gtf = toy.write("genes.gtf", range_files(toy.spans)["genes.gtf"][1])
    for options, clue in [
        ({"extract": [good, other]}, "other: none of its IDs"),
        ({"exclude": [empty, good]}, "empty: none of its IDs"),
        ({"condition_list": empty}, "empty lists no variants"),
        ({"chr": "1,7"}, "--chr '7' covers no"),
        ({"chr": "1 5-9"}, "--chr '5-9' covers no"),
        ({"not_chr": "2,X"}, "--not-chr 'X' covers no"),
        ({"region": ["1:1-9000", "2:1-9"]}, "--region '2:1-9' covers no"),
        ({"exclude_region": ["6:25Mb-34Mb", "1:1-1000"]}, "--exclude-region '6:25Mb-34Mb' covers no"),
        ({"genes": gtf, "gene_type": "protein_coding,lincRNA"}, "no 'lincrna' genes"),
    ]:
        (warning,) = warnings(toy, **options)
        assert clue in warning
    assert warnings(toy, chr="1-22", autosome=True) == []
    assert_refused(toy.cli(extract=[other, empty]), "other", "'1:1000'")


def test_chromosome_filters(toy):
    toy.bim.loc[:7, "chrom"] = ["0", "chr22", "23", "Y", "PAR1", "26", "contig7", "25"]
    toy.bed, rest = toy.write_fileset("mixed"), list(range(8, toy.p))
    assert kept(toy, autosome=True) == [1, *rest]
    assert kept(toy, not_chr=["X,MT", "22"]) == [0, 3, 4, 6, 7, *rest]
    assert kept(toy, chr="1-X", not_chr="22") == [2, *rest]
    assert kept(toy, autosome=True, chr_set=25) == [1, 2, 7, *rest]
    assert kept(toy, chr="1-X", chr_set=25) == [1, 2, 5, 7, *rest]


def test_a_minor_allele_count_at_the_threshold_is_kept(toy):
    copies = np.nansum(toy.counts, axis=0)
    minor = np.minimum(copies, 2 * (~np.isnan(toy.counts)).sum(axis=0) - copies)
    for threshold in np.sort(minor)[[10, 30, 50]].astype(int).tolist():
        assert kept(toy, mac=threshold) == np.flatnonzero(minor >= threshold).tolist()


@pytest.mark.parametrize(
    ("build", "spellings"),
    [("NCBI36", "hg18 b36"), ("GRCh37", "hg19 37 grch37.p13 hs37d5"), ("GRCh38", "HG38 b38 GRCh38")],
)
def test_spellings_of_a_build(toy, build, spellings):
    gtf = toy.write("genes.gtf", "#!genome-build GRCh37\n" + range_files(toy.spans)["genes.gtf"][1])
    for spelling in spellings.split():
        summary = toy.run(genes=gtf, build=spelling, n_snps=1).summary
        assert (summary["parameters"]["build"], bool(summary["warnings"])) == (build, build != "GRCh37")
    assert_refused(toy.cli(build="mm10"), "--build", "hg19")


@pytest.mark.parametrize(
    ("change", "options", "clues"),
    [
        (lambda counts: 2.0 * (counts > 0), {"hwe": 1e-6}, ["Hardy-Weinberg", "Nobody is heterozygous"]),
        (lambda counts: np.where(counts.cumsum(0) % 9, 2.0 * (counts > 0), 1), {"hwe": 1e-6}, ["inbred lines, mixed"]),
        (lambda counts: counts.clip(1, 1) + (np.arange(203) < 9)[:, None], {"hwe": 1e-6}, ["hybrids"]),
        (lambda counts: counts, {"hwe": 0.9}, ["It is a p-value"]),
        (lambda counts: np.where(np.arange(203)[:, None] < 30, np.nan, counts), {}, ["--geno 0.1", "arrays"]),
        (lambda counts: np.eye(203, 56), {}, ["56 of 60 variants", "lower --maf"]),
        (lambda counts: counts, {"maf": 0.4}, ["0.01 is usual"]),
    ],
)
def test_a_filter_that_takes_most_variants_says_why(toy, change, options, clues):
    toy.counts[:, 4:] = change(np.nan_to_num(toy.counts[:, 4:]))
    (warning,) = [text for text in warnings(toy, bed=toy.write_fileset("odd"), **options) if "are dropped" in text]
    assert all(clue in warning for clue in clues), warning


def test_rare_variants_may_be_most_of_a_sound_study(toy):
    toy.counts[:, 15:] = np.eye(203, 45)
    assert warnings(toy, bed=toy.write_fileset("sequenced")) == []
