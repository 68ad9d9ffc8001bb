"""Traits and folds that share a pass over the genotypes get what each would alone."""

import numpy as np
import pandas as pd
import pytest
from pgenlib import PgenWriter

from replasso_gwas import load_results
from replasso_gwas.analysis.association import shared_scan
from replasso_gwas.analysis.selection.resampling import Resampler, Survey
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


@pytest.mark.parametrize("kind", ["bed", "dosages"])
def test_traits_with_their_own_missing_values_get_the_tests_of_a_run_alone(toy, kind, monkeypatch):
    options, errors, products = {}, [], shared_scan._Subtraction.products
    if kind == "dosages":
        with PgenWriter(bytes(toy.folder / "study.pgen"), toy.n, toy.p, False, dosage_present=True) as writer:
            writer.append_dosages_batch(np.nan_to_num(toy.counts.T * 0.9, nan=-9).astype("float32", order="C"))
        options = {"bed": None, "pgen": toy.bed}

    def noting(*arguments):
        errors.append((estimate := products(*arguments))[1])
        return estimate

    monkeypatch.setattr(shared_scan._Subtraction, "products", noting)
    result = toy.cli(pheno_name="all", out=toy.folder / kind, threads=1, **options)
    assert "Scanning 5 phenotypes in one pass" in result.stderr
    assert len(errors) == 3, "c lacks too many samples, and d has cases and controls"
    for name in "abcde":
        ours, alone = load_results(toy.folder / kind / name), toy.run(pheno_name=name, **options)
        assert ours.variants["variant_id"].tolist() == alone.variants["variant_id"].tolist()
        is_strong = alone.variants["p"] < 1e-5
        for column in ("eaf", "beta", "se"):
            np.testing.assert_allclose(ours.variants[column], alone.variants[column], rtol=2e-5)
            np.testing.assert_allclose(ours.variants[column][is_strong], alone.variants[column][is_strong], rtol=1e-9)
        np.testing.assert_allclose(ours.selected["beta"], alone.selected["beta"], rtol=1e-9)


def test_subtracted_products_are_within_their_bound(toy, monkeypatch):
    checked, test_all = [], shared_scan._test_all

    def checking(traits, covariates, block, first):
        known = [np.pad(part, ((0, 0), (1, 0))) for part in block.close_products(covariates)]
        for trait in (trait for trait in traits if trait.subtraction):
            own = block.of_samples(trait.own)
            products, error = trait.subtraction.products(block, known, own)
            assert (np.abs(products - own.products(trait.scores.test.covariates)) <= error + 1e-9).all()
            checked.append(np.median(error))
        return test_all(traits, covariates, block, first)

    monkeypatch.setattr(shared_scan, "_test_all", checking)
    assert toy.cli(pheno_name="a,b,e", out=toy.folder / "bound", threads=1).exit_code == 0
    assert (len(checked), min(checked) < 0.01) == (3, True)


def test_a_shared_scan_that_was_stopped_goes_on_for_every_trait(toy, monkeypatch):
    monkeypatch.setattr(stored, "_MOST_VARIANTS_IN_BLOCK", 25)
    options, test_all, blocks = {"pheno_name": "a,d", "threads": 1}, shared_scan._test_all, []

    def stopping(*arguments):
        blocks.append(arguments[2].n_variants)
        if len(blocks) == 3:
            raise KeyboardInterrupt
        return test_all(*arguments)

    assert toy.cli(out=toy.folder / "whole", **options).exit_code == 0
    monkeypatch.setattr(shared_scan, "_test_all", stopping)
    assert toy.cli(**options).stderr.count("Saved a checkpoint") == 2
    assert toy.cli(resume=True, **options).exit_code == 0
    assert sum(blocks[3:]) == toy.p - 50
    for name in "ad":
        assert "Resuming from" in (toy.out / name / "run.log").read_text()
        assert (toy.out / name / "variants.tsv").read_bytes() == (
            toy.folder / "whole" / name / "variants.tsv"
        ).read_bytes()


def test_folds_and_halves_are_counted_in_one_pass_and_end_the_same(toy, monkeypatch):
    monkeypatch.setattr(memory, "FULL_SCREENING", Screening(candidates=10, batch=20))
    options, passes = {"pheno_name": "d", "cv": 3, "stability": 3, "max_snps": 12, "threads": 1}, []
    map_blocks = stored.StoredMatrix.map_blocks

    def noting(matrix, function):
        passes.append(matrix.moments is None and matrix.n_variants > toy.p / 2)
        return map_blocks(matrix, function)

    monkeypatch.setattr(stored.StoredMatrix, "map_blocks", noting)
    together = toy.run(**options)
    assert sum(passes) == 1, "only the scan counts genotypes as it loads them"
    monkeypatch.setattr(Resampler, "survey", lambda _, subsamples: [Survey()] * len(subsamples))
    apart = toy.run(**options)
    assert sum(passes) > 12
    pd.testing.assert_frame_equal(together.cv, apart.cv, rtol=1e-7)
    pd.testing.assert_frame_equal(together.selected, apart.selected, rtol=1e-7)
