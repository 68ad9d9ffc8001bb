"""Ancestry and relatedness in real genotypes."""

import pytest

from replasso_gwas import load_results
from tests.helpers import invoke
from tests.validation.tools import unpack_mice

pytestmark = pytest.mark.validation


def ancestry(outside, out, **options):
    folder = outside / "data/for_exercise"
    files = {"bed": folder / "for_exercise", "genes": folder / "genes.bed", "covar": folder / "for_exercise.covar"}
    result = invoke("run", pheno=outside / "cases/ancestry/traits.tsv", out=out, no_plots=True, **files, **options)
    assert result.exit_code == 0, result.output
    return result, load_results(out), (out / "report.html").read_text()


def test_a_peak_that_ancestry_explains_in_part_is_one_signal(outside, tmp_path):
    result, results, page = ancestry(outside, tmp_path / "usual", pheno_name="hit")
    assert results.signals["variant_id"].tolist() == ["rs10740784"]
    assert ("--scale adjusted" in result.stderr, "No signal" in page) == (True, False)
    adjusted = ancestry(outside, tmp_path / "adjusted", pheno_name="hit", scale="adjusted")[1]
    assert adjusted.selected["variant_id"][0] == "rs10740784"


def test_picks_from_noise_are_not_findings(outside, tmp_path):
    result, results, page = ancestry(outside, tmp_path, pheno_name="noise", n_snps=10)
    assert (len(results.selected), len(results.signals)) == (10, 0)
    assert result.stdout.startswith("noise: no signal.")
    assert page.index("No signal was found") < page.index("were selected")


def test_related_mice_draw_the_first_warning(tmp_path):
    result = invoke("run", **unpack_mice(tmp_path), out=tmp_path / "out", no_plots=True)
    page = (tmp_path / "out/report.html").read_text()
    assert "Genomic inflation is 21.29" in result.stdout
    assert page.split("<li>")[1].startswith("Genomic inflation is 21.29")
    assert "rs3665150" in set(load_results(tmp_path / "out").credible_sets["variant_id"])
