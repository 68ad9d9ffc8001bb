"""Traits and folds that share a pass over the genotypes get what each would alone."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from pgenlib import PgenWriter

from replasso_gwas import load_results
from replasso_gwas.analysis.association.scan import Scores
from replasso_gwas.analysis.selection import resampling
from replasso_gwas.analysis.selection.resampling import Resampler
from replasso_gwas.genotypes.files import stored
from replasso_gwas.solver.follow import Screening
from replasso_gwas.workflow.trait import memory
from tests.helpers import Toy, imputed


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    """With a rare variant, one that only the samples with no `a` carry, and one that a covariate explains."""
    toy, rng = Toy(tmp_path_factory.mktemp("traits"), n=5000, p=120), np.random.default_rng(1)
    lacks = rng.random((4, toy.n)) < [[0.1], [0.03], [0.5], [0.05]]
    toy.counts[:, 3], toy.counts[:, 4] = rng.random(toy.n) < 0.002, lacks[0] * rng.integers(3, size=toy.n)
    toy.write_fileset("study")
    covariates = {"age": toy.age, "site": toy.site, "pc": imputed(toy.counts)[:, 7] + rng.normal(size=toy.n) / 5}
    traits = np.where(lacks, np.nan, [toy.level, toy.level + rng.normal(size=toy.n), -toy.level, toy.status])
    pheno = toy.table("y.txt", **dict(zip("abcd", traits, strict=True)), e=toy.level + toy.age)
    toy.defaults = {"pheno": pheno, "covar": toy.table("c.txt", **covariates), "no_signals": True, "maf": 0.005}
    return toy


@pytest.fixture
def scanned(toy, monkeypatch):
    """The sizes of the blocks that were read in passes that count the genotypes of most variants, as a scan does."""
    sizes, map_blocks = [], stored.StoredMatrix.map_blocks

    def noting(matrix, function):
        def visit(block, first):
            if matrix.moments is None and matrix.n_variants > toy.p / 2:
                sizes.append(block.n_variants)
            return function(block, first)

        return map_blocks(matrix, visit)

    monkeypatch.setattr(stored.StoredMatrix, "map_blocks", noting)
    return sizes


@pytest.mark.parametrize("kind", ["bed", "dosages"])
def test_traits_with_their_own_missing_values_get_the_tests_of_a_run_alone(toy, kind, scanned):
    options, approximated = {}, ""
    if kind == "dosages":
        with PgenWriter(bytes(toy.folder / "study.pgen"), toy.n, toy.p, False, dosage_present=True) as writer:
            writer.append_dosages_batch(np.nan_to_num(toy.counts.T * 0.9, nan=-9).astype("float32", order="C"))
        options = {"bed": None, "pgen": toy.bed}

    result = toy.cli(pheno_name="all", out=toy.folder / kind, threads=1, **options)
    assert "Scanning 5 phenotypes in one pass" in result.stderr
    assert scanned.count(toy.p) == 1, "later passes are over the variants that passed the filters"
    for name in "abcde":
        ours, alone = load_results(toy.folder / kind / name), toy.run(pheno_name=name, **options)
        assert ours.variants["variant_id"].tolist() == alone.variants["variant_id"].tolist()
        is_strong = alone.variants["p"] < 1e-5
        for column in ("eaf", "beta", "se"):
            np.testing.assert_allclose(ours.variants[column], alone.variants[column], rtol=2e-5)
            np.testing.assert_allclose(ours.variants[column][is_strong], alone.variants[column][is_strong], rtol=1e-9)
        np.testing.assert_allclose(ours.selected["beta"], alone.selected["beta"], rtol=1e-9)
        approximated += name * (not np.allclose(ours.variants["se"], alone.variants["se"], 1e-12, 0, equal_nan=True))
    assert approximated == "ab", "c lacks too many samples, d has cases and controls, and e lacks none"


def test_subtracted_products_are_within_their_bound(toy, monkeypatch):
    errors, test = {}, Scores.__call__

    def checking(scores, block, first, known=None):
        if known:
            products, error = known
            assert (np.abs(products - block.products(scores.test.covariates)) <= error + 1e-9).all()
            errors[block.n_samples] = np.median(error)
        return test(scores, block, first, known)

    monkeypatch.setattr(Scores, "__call__", checking)
    assert toy.cli(pheno_name="a,b,e", out=toy.folder / "bound", threads=1).exit_code == 0
    assert set(errors) == {load_results(toy.folder / "bound" / name).summary["n_samples"] for name in "abe"}
    assert min(errors.values()) < 0.01


def test_a_shared_scan_that_was_stopped_goes_on_for_every_trait(toy, monkeypatch, scanned):
    monkeypatch.setattr(stored, "_MOST_VARIANTS_IN_BLOCK", 25)
    options, map_blocks = {"pheno_name": "a,d", "threads": 1}, stored.StoredMatrix.map_blocks

    def stopping(matrix, function):
        yield from islice(map_blocks(matrix, function), 2)
        raise KeyboardInterrupt

    assert toy.cli(out=toy.folder / "whole", **options).exit_code == 0
    with monkeypatch.context() as patch:
        patch.setattr(stored.StoredMatrix, "map_blocks", stopping)
        assert toy.cli(**options).stderr.count("Saved a checkpoint") == 2
    scanned.clear()
    assert toy.cli(resume=True, **options).exit_code == 0
    assert sum(scanned) == toy.p - 50
    for name in "ad":
        assert "Resuming from" in (toy.out / name / "run.log").read_text()
        assert (toy.out / name / "variants.tsv").read_bytes() == (
            toy.folder / "whole" / name / "variants.tsv"
        ).read_bytes()


def test_folds_and_halves_are_counted_in_one_pass_and_end_the_same(toy, monkeypatch, scanned):
    monkeypatch.setattr(memory, "FULL_SCREENING", Screening(candidates=10, batch=20))
    options = {"pheno_name": "d", "cv": 3, "stability": 3, "max_snps": 12, "threads": 1}
    together = toy.run(**options)
    assert len(scanned) == 1, "only the scan counts genotypes as it loads them"
    monkeypatch.setattr(resampling, "spare_memory", lambda: 0)
    surveyed, survey = [], Resampler._survey
    monkeypatch.setattr(Resampler, "_survey", lambda self, some: surveyed.append(len(some)) or survey(self, some))
    apart = toy.run(**options)
    assert (len(surveyed) >= 6, set(surveyed)) == (True, {1})
    pd.testing.assert_frame_equal(together.cv, apart.cv, check_exact=True)
    pd.testing.assert_frame_equal(together.selected, apart.selected, check_exact=True)
