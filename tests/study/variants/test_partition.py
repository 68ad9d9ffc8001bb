import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replasso_gwas.inputs.chromosomes import ChromosomeSet
from replasso_gwas.inputs.genes.annotation import GeneRanges
from replasso_gwas.inputs.genes.reader import Annotation
from replasso_gwas.study.variants.partition import partition_variants
from tests.helpers import assert_refused


def labels(positions, rows, window=0, nearest=False, chroms="1"):
    variants = pd.DataFrame({"variant_id": ".", "chrom": chroms, "pos": positions}).astype({"chrom": "category"})
    annotation = Annotation("genes", "bed", None, GeneRanges.collect((*row, "") for row in rows))
    partition = partition_variants(variants, np.arange(len(variants)), annotation, window, nearest, ChromosomeSet())
    return [None if group < 0 else partition.genes["gene"][group] for group in partition.groups]


@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 12)), min_size=1, max_size=8),
    st.integers(0, 6),
    st.booleans(),
)
def test_nearest_then_shortest_then_first_name(spans, window, nearest):
    rows = [("1", start, start + length, "hgfedcba"[number]) for number, (start, length) in enumerate(spans)]
    positions, expected = list(range(80, -1, -1)), []
    for position in positions:
        distance, _, name = min((max(s - position, position - e, 0), e - s, name) for _, s, e, name in rows)
        expected.append(name if nearest or distance <= window else None)
    assert labels(positions, rows, window, nearest) == expected


def test_transcripts_merge_and_distant_namesakes_do_not():
    rows = [("1", 10, 90, "A"), ("1", 20, 30, "A"), ("1", 80, 120, "A"), ("1", 900, 950, "A"), ("2", 10, 90, "A")]
    found = labels([10, 120, 500, 900, 10], [*rows, ("1", 500, 500, "NA")], chroms=list("11112"))
    assert found == ["A@1:10", "A@1:10", "NA@1:500", "A@1:900", "A@2:10"]
    assert labels([10], [("1", 1, 50, "A"), ("1_alt", 1, 50, "A")]) == ["A"]


@pytest.mark.without_signals
def test_a_listed_variant_goes_to_its_first_gene(toy):
    table = toy.write(
        "pairs.txt", "rs1 B\nrs1 A\nrs2 A,B\nrs3 NA\nrs3 B\n" + "".join(f"rs{j} C\n" for j in range(9, 20))
    )
    assert toy.run(genes=table).variants["gene"].tolist()[1:4] == ["B", "A", "B"]
    assert "2 variants belong to several genes" in toy.cli(genes=table).stderr
    assert_refused(toy.cli(genes=table, window_kb=5, force=True), "--window-kb")


@pytest.mark.without_signals
def test_intergenic_variants(toy):
    assert toy.run(intergenic="drop").excluded["id"].tolist()[:3] == ["rs8", "rs9", "rs18"]
    for options in ({"intergenic": "nearest"}, {"window_kb": 1}):
        assert toy.run(**options).variants["gene"].tolist()[7:11] == ["G0", "G0", "G1", "G1"]
