"""A --kinship file is held against the genotypes' own pairs, on simulated studies."""

import numpy as np
import pytest

from replasso_gwas.mixed import agreement
from tests.helpers import Toy
from tests.mixed.reference import Siblings


@pytest.fixture(scope="module")
def siblings(tmp_path_factory):
    """Sibships whose FIDs say nothing. `one` has a single chromosome, and `named` has that with the families' FIDs."""
    study = Siblings(tmp_path_factory.mktemp("siblings"), n=200, p=1200)
    study.beds = {"all": study.bed, "one": study.write_fileset("one", variants=slice(300))}
    study.beds["region"] = study.write_fileset("region", variants=slice(5))
    own, study.fids = study.fids, [f"f{family}" for family in study.family]
    study.beds["named"], study.fids = study.write_fileset("named", variants=slice(300)), own
    study.defaults = {}
    return study


def complaint(study, caplog, **options):
    caplog.clear()
    fits = study.study(**options).relatedness.fits_genotypes
    messages = [record.getMessage() for record in caplog.records if "does not fit the genotypes" in record.getMessage()]
    assert len(messages) == (not fits)
    return "".join(messages)


@pytest.mark.parametrize("bed", ["all", "one", "named"])
def test_another_order_and_an_inverse_are_named(siblings, caplog, bed):
    for K in (siblings.pedigree, siblings.K):
        found = complaint(siblings, caplog, bed=siblings.beds[bed], kinship=siblings.write_dense(K[::-1, ::-1]))
        assert ("another order" in found, ".fam" in found) == (True, True)
    inverse = siblings.write_dense(np.linalg.inv(siblings.pedigree))
    assert "inverse" in complaint(siblings, caplog, bed=siblings.beds[bed], kinship=inverse)


def test_missing_families_show_by_other_chromosomes_or_by_their_fid(siblings, caplog):
    is_listed = siblings.family < 10
    some = siblings.write_dense(np.where(np.outer(is_listed, is_listed), siblings.pedigree, np.eye(siblings.n)))
    for bed, clue in (("all", "the genotypes show to be close"), ("named", "share an FID")):
        found = complaint(siblings, caplog, bed=siblings.beds[bed], kinship=some)
        assert (clue in found, "lacks these relatives" in found) == (True, True)


def test_a_large_study_is_judged_by_some_of_its_samples(siblings, caplog, monkeypatch):
    monkeypatch.setattr(agreement, "_FIRST_SAMPLES", 60)
    for write in (siblings.write_dense, siblings.write_sparse):
        assert not complaint(siblings, caplog, kinship=write(siblings.pedigree))
        assert "another order" in complaint(siblings, caplog, kinship=write(siblings.pedigree[::-1, ::-1]))


@pytest.mark.parametrize("bed", ["all", "one", "region"])
def test_sound_matrices_pass_in_all_the_samples_and_in_a_few(siblings, caplog, bed):
    few = siblings.write("few.txt", [(f"f{i}", f"i{i}") for i in np.flatnonzero(siblings.family < 5)])
    elsewhere = siblings.X[:, 300:] @ siblings.X[:, 300:].T
    for K in (siblings.pedigree / 2, elsewhere, np.where(siblings.K > 0.2, siblings.K, 0)):
        options = {"bed": siblings.beds[bed], "kinship": siblings.write_dense(K)}
        assert not any(complaint(siblings, caplog, keep=keep, **options) for keep in (None, few))


@pytest.mark.parametrize("sizes", [(100, 100), (170, 15, 15)])
def test_ancestry_is_not_taken_for_missing_relatives(tmp_path, caplog, sizes):
    toy, rng, group = Toy(tmp_path, n=200, p=1000), np.random.default_rng(0), np.repeat(range(len(sizes)), sizes)
    toy.counts = rng.binomial(2, rng.beta(1.2, 1.2, (len(sizes), toy.p))[group]).astype(float)
    toy.fids, toy.bim["pos"] = [f"population{g}" for g in group], 10**6 * np.arange(1, toy.p + 1)
    toy.defaults = {"genes": None, "theta": 0}
    assert not complaint(toy, caplog, bed=toy.write_fileset("mixed"), kinship=toy.write("k.kin0", "ID1 ID2 Kinship\n"))
