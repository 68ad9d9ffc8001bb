"""Annotations that were edited by hand or in a spreadsheet give the same genes, or a message."""

import re

import pytest

from replasso_gwas import InputError
from tests.inputs.genes.reading import contents, every_file, read

LAYOUTS = {
    "a word a line": lambda text: text,
    "a set a line": lambda text: text.replace("\n", " ").replace("END  ", "END\n"),
    "wrapped": lambda text: re.sub(r"(?<=[0-35-9])\n", " ", text),
}


def spaced_thousands(text):
    return re.sub(r"(?<![\w.])\d{4,}\b", lambda number: f"{int(number[0]):,}".replace(",", " "), text)


def assert_same_genes(toy, name, change):
    text = every_file(toy)[name][1]
    clean = contents(read(toy, toy.write(name, text)))
    assert contents(read(toy, toy.write(name, change(text)))) == clean, name


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("title", ["", "Sets\n", "Gene sets, at the end of 2020\n\n", "Export\nmade by lab 7\n"])
@pytest.mark.parametrize("end", ["END", "end", "End"])
def test_a_sets_title_and_its_end_in_any_case(toy, caplog, layout, title, end):
    assert_same_genes(toy, "sets.txt", lambda text: title + LAYOUTS[layout](text).replace("END", end))
    assert ("line 1" in caplog.text and "title" in caplog.text) == bool(title)


@pytest.mark.parametrize("first", ["AX-11", "1:500:A:G", "kgp5 exm7", "JAX00240603", "M1\nM2\nM3\nM4"])
def test_an_unusual_first_variant_makes_no_title_of_its_sets_name(toy, caplog, first):
    assert_same_genes(toy, "sets.txt", lambda text: text.replace("G0\n", f"G0\n{first}\n"))
    assert not caplog.text


@pytest.mark.parametrize("recase", [str.upper, str.title])
@pytest.mark.parametrize("name", ["multianno.txt", "a.variant_function", "vep.txt"])
def test_keywords_in_any_case(toy, name, recase):
    keywords = r"intronic|intergenic|dist|NONE|upstream_gene_variant|intron_variant"
    assert_same_genes(toy, name, lambda text: re.sub(keywords, lambda word: recase(word[0]), text))


def test_an_unknown_function_is_counted(toy, caplog):
    assert_same_genes(toy, "multianno.txt", lambda text: text + "1\t9000\t9000\tG\tA\texonisch\tB\n")
    assert "'exonisch' is none of ANNOVAR's functions" in caplog.text


def test_spaces_inside_positions_are_read_between_tabs(toy):
    toy.bim["pos"] += 96_100_000
    toy.spans = [(chrom, start + 96_100_000, end + 96_100_000, name) for chrom, start, end, name in toy.spans]
    toy.bed = toy.write_fileset("far")
    for name in every_file(toy).keys() - {"spaced.txt"}:
        assert_same_genes(toy, name, spaced_thousands)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("glist", "1 1000 8000 A\n1 96 124 330 96 200 000 B\n1 9000 9500 C\n"),
        ("a.bed", "1 0 8 000 A\n"),
        ("a.loc", "A 1 1000 8000\nB 1 96 124 330 96 200 000\nC 1 9000 9500\n"),
        ("table", "gene chrom start end note\nA 1 1000 8000 x\nB 1 96 124 330 96 200 000 x\n"),
    ],
)
def test_spaces_inside_positions_are_refused_between_spaces(toy, name, text):
    with pytest.raises(InputError, match=r"line \d: .* spaces inside its positions"):
        read(toy, toy.write(name, text))
