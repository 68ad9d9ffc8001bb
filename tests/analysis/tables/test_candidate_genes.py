"""Genes' probabilities, from tables of signals that are small enough to work through by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from replasso_gwas.analysis.tables import assemble
from replasso_gwas.analysis.tables.candidate_genes import candidate_genes
from replasso_gwas.inputs.text.frames import TEXT

# Variant j lies at 1000 * (j + 1). INNER holds variant 2, OUTER 0 to 7, and NEXT 11 to 19. Chromosome 2 has no gene.
RANGES = [("1", 0, 8000, "OUTER"), ("1", 2500, 3500, "INNER"), ("1", 11_500, 20_000, "NEXT")]
SETS = [(1, 2, 0.6), (1, 5, 0.2), (1, 8, 0.16), (2, 6, 0.5), (2, 12, 0.5), (3, 40, 1.0)]
# Of signal 1, 0.04 is left. It goes to the first two by their PIPs, as the third is in no LD with the lead.
OUTSIDE_THE_SETS = [(1, 1, 0.06, 0.9), (1, 13, 0.02, 0.3), (1, 14, 0.3, 0.1)]


def table_of(toy, monkeypatch, **options):
    seen = SimpleNamespace()
    monkeypatch.setattr(assemble, "candidate_genes", lambda _, tabulator: setattr(seen, "tabulator", tabulator))
    toy.run(**options, p_enter=1e-100)
    doubts = pd.array(["rival,sex", "rival", None], dtype=TEXT)
    tables = {
        "signals": pd.DataFrame({"signal": [1, 2, 3], "probability": [1.0, 0.8, 1.0], "doubt": doubts}),
        "credible_sets": pd.DataFrame(SETS, columns=["signal", "index", "share"]),
        "locus_variants": pd.DataFrame([*OUTSIDE_THE_SETS, (1, 2, 0.6, 1)], columns=["signal", "index", "pip", "r2"]),
        "selected": pd.DataFrame({"variant_id": ["rs5", "rs8", "rs40"], "nearest_gene": ["OUTER", "OUTER", None]}),
    }
    return candidate_genes(tables, seen.tabulator).set_index("gene")


@pytest.mark.parametrize("options", [{}, {"window_kb": 2, "intergenic": "nearest"}])
def test_signals_combine_and_every_overlapping_gene_holds_a_variant(toy, monkeypatch, options):
    table = table_of(toy, monkeypatch, genes=toy.write("ranges.bed", RANGES), **options)
    assert list(table.index) == ["OUTER", "INNER", "NEXT"]
    np.testing.assert_allclose(table["probability"], [1 - (1 - 0.83) * (1 - 0.4), 0.6, 1 - (1 - 0.01) * (1 - 0.4)])
    np.testing.assert_allclose(table["probability_nearest"], [1 - (1 - 0.99) * (1 - 0.4), 0.6, 0.406])
    assert table[["signals", "picks", "top_variant", "doubt"]].fillna("").to_numpy().tolist() == [
        ["1,2", "rs5,rs8", "rs2", "rival,sex"],
        ["1", "", "rs2", "rival,sex"],
        ["2", "", "rs12", "rival"],
    ]


def test_a_gene_that_is_a_list_holds_only_what_it_lists(toy, monkeypatch):
    listed = toy.write("list.txt", [("SNP", "GENE"), *((f"rs{j}", "A") for j in (0, 2, 7)), ("rs6", "B")])
    table = table_of(toy, monkeypatch, genes=listed)
    assert table["probability"].to_dict() == pytest.approx({"A": 0.6, "B": 0.4})
    assert table.loc["A", "probability_nearest"] == pytest.approx(1)


def test_a_run_names_the_gene_of_a_strong_variant_if_it_has_genes(toy):
    noise = np.random.default_rng(0).normal(size=toy.n)
    pheno = toy.table("y.txt", y=2 * np.nan_to_num(toy.counts[:, [13, 38]], nan=1).sum(axis=1) + noise)
    first, second = toy.run(pheno=pheno).candidate_genes.head(2).to_dict("records")
    assert (first["gene"], first["probability"] > 0.99, first["top_variant"]) == ("G1", True, "rs13")
    assert (second["gene"], second["probability"] < 0.01, second["probability_nearest"] > 0.99) == ("G3", True, True)
    assert (second["gene_distance"], toy.run(pheno=pheno, genes=None, theta=0).candidate_genes) == (1000, None)
