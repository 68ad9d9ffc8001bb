"""Kinship files and principal components as other programs and users leave them, on simulated families."""

import pytest

import replasso_gwas
from tests.validation.tools import warned

pytestmark = pytest.mark.validation

MISFIT = "does not fit the genotypes"


@pytest.fixture
def run(outside, monkeypatch):
    def in_folder(folder, **options):
        monkeypatch.chdir(outside / "cases" / folder)
        return replasso_gwas.run(**{"bed": "../families/chr2", "genes": "../families/genes.bed"} | options)

    return in_folder


@pytest.mark.parametrize(
    ("folder", "options", "heritability"),
    [
        ("king_within_family", {"kinship": "king.kin0"}, 0.796),
        ("king_within_family", {"kinship": "king.kin"}, 0.796),
        ("kinship_wrong_order", {"kinship": "clean.txt.gz"}, 0.906),
        ("kinship_row_numbers", {"kinship": "k.csv.gz", "bed": "s"}, 0.906),
        ("kinship_row_numbers", {"kinship": "k.csv.gz", "bed": "../families/genome"}, 0.906),
        ("kinship_inverse", {"kinship": "clean.csv.gz"}, 0.964),
        ("relatives_list", {"kinship": "rel.dat", "bed": "s"}, 0.796),
        ("relatives_list", {"kinship": "three_columns.txt", "bed": "s"}, 0.796),
        ("kinship_nan_of_removed", {"kinship": "k.kin0", "remove": "failed.txt"}, 0.799),
        ("kinship_nan_of_removed", {"kinship": "k.grm.bin", "remove": "failed.txt"}, 0.897),
        ("few_chromosomes", {"mixed": True, "bed": "two"}, 0.904),
        ("few_chromosomes", {"mixed": True, "bed": "unmapped", "genes": "tags.txt"}, 0.734),
    ],
)
def test_families_give_their_heritability_and_no_signal(run, folder, options, heritability):
    results = run(f"kinship/{folder}", **options)
    assert results.summary["mixed"]["heritability"] == pytest.approx(heritability, abs=0.002)
    assert (len(results.signals), results.summary["warnings"]) == (0, [])


@pytest.mark.parametrize("bed", ["../families/chr2", "../families/genome"])
def test_another_order_and_an_inverse_are_named(run, bed):
    options = {"bed": bed, "no_signals": True}
    shuffled = run("kinship/kinship_wrong_order", kinship="other_order.txt.gz", **options)
    assert (warned(shuffled, MISFIT, "another order"), warned(shuffled, "sparse")) == (True, False)
    assert warned(run("kinship/kinship_inverse", kinship="inverse.csv.gz", **options), MISFIT, "inverse")


@pytest.mark.parametrize("exclude", [None, "inversion.txt"])
def test_an_inversion_has_no_part_in_the_components(run, exclude):
    results = run("kinship/pcs_one_locus", bed="s", pcs=10, exclude=exclude)
    assert results.pcs_variants["index"].between(50, 349).sum() == 0
    if not exclude:
        assert (len(results.signals), "v200" in set(results.credible_sets["variant_id"])) == (1, True)


@pytest.mark.parametrize("options", [{"bed": "two"}, {"bed": "unmapped", "genes": "tags.txt"}])
def test_few_chromosomes_give_components_and_no_advice_to_add_them(run, options):
    results = run("kinship/few_chromosomes", pcs=5, no_signals=True, **options)
    assert (len(results.summary["covariates"]), warned(results, "--mixed"), warned(results, "--pcs")) == (
        5,
        True,
        False,
    )


def test_the_tables_of_king_plink_and_saige(run):
    def with_file(name):
        return run("sources/king_kin0", bed="study", genes="genes.bed", kinship=name, no_signals=True)

    for results in map(with_file, ("plink2.kin0", "king.kin0", "king.kin")):
        assert results.summary["mixed"]["heritability"] == pytest.approx(0.653, abs=0.002)
        assert not warned(results, MISFIT)
    # This .genome has only 11 of the 600 pairs of siblings.
    assert warned(with_file("plink19.genome"), MISFIT, "lacks these relatives")
    assert warned(with_file("../saige_pattern/k.sparseGRM.mtx"), "has no relatives")
