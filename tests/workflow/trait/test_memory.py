"""A run stays within --memory, or is refused first."""

import gc
import re
import tracemalloc
import weakref
from contextlib import suppress

import numpy as np
import pytest

from replasso_gwas.analysis.selection import cross_validation
from replasso_gwas.errors import InputError
from replasso_gwas.inputs.kinship import matrices
from replasso_gwas.mixed.kinship import SparseKinship
from replasso_gwas.runtime.resources import parse_size
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people import ancestry, relatedness
from replasso_gwas.workflow.trait import memory
from replasso_gwas.workflow.trait.memory import plan_memory
from replasso_gwas.workflow.trait.run import TraitRun
from tests.helpers import Toy, assert_refused
from tests.mixed.reference import Siblings


def test_a_bare_size_is_megabytes_as_in_plink(toy):
    assert parse_size("8000") == parse_size(" 8000.0 ") == parse_size("8000MB") == 8000 * 2**20
    assert toy.cli(dry_run=True, memory=8000).exit_code == 0
    assert toy.cli(dry_run=True, config=toy.write("run.toml", "memory = 8000")).exit_code == 0
    assert_refused(toy.cli(memory=8), "the limit is 8 MB")
    for size in ("0", "-1", "8000b", "8,000", "GB"):
        assert_refused(toy.cli(memory=size), "--memory", "a number of MB")


def test_a_thousand_folds_do_not_each_keep_a_list_of_the_samples(tmp_path, monkeypatch):
    toy, held = Toy(tmp_path, n=10_000, p=10), []
    deal = cross_validation.stratified_folds

    def stop(*arguments):
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        raise InterruptedError

    monkeypatch.setattr(cross_validation, "stratified_folds", lambda *given: tracemalloc.start() or deal(*given))
    monkeypatch.setattr(cross_validation, "follow_path", stop)
    with pytest.raises(InterruptedError):
        toy.run(cv=1000, threads=1)
    # Such lists would take 80 MB.
    assert held[0] < 5e6


def test_threads_do_not_change_the_screening_under_any_bound(tmp_path):
    toy = Toy(tmp_path, n=3000, p=2000)
    study, seen = toy.study(), set()
    for megabytes in range(600, 800, 4):
        with suppress(InputError):
            settings = Settings.create(toy.options(n_snps=1000, memory=str(megabytes)))
            plans = [plan_memory(study, settings, count) for count in (1, 2, 64)]
            assert plans[0].screening == plans[1].screening == plans[2].screening
            seen.add(plans[0].screening)
    assert len(seen) > 1


def test_folds_whose_paths_would_not_fit_are_refused(tmp_path):
    toy = Toy(tmp_path, n=3000, p=100)
    assert toy.cli(cv=10, memory="700MB", dry_run=True).exit_code == 0
    assert_refused(toy.cli(cv=1000, memory="700MB"), "--memory", "lower --cv")


def expected(toy, **options):
    return plan_memory(toy.study(**options), Settings.create(toy.options(**options)), 1).expected


def test_components_are_in_the_one_figure_and_are_refused_before_they_are_computed(tmp_path, monkeypatch):
    study = Siblings(tmp_path)
    monkeypatch.setattr(memory, "BYTES_PER_COVARIATE_VALUE", 10**5)
    assert expected(study, pcs=20, lambda_=0.1) == expected(study, pcs=20, lambda_=0.1, dry_run=True)
    assert expected(study, pcs=20, dry_run=True) > expected(study) + 20 * study.n * 10**5
    monkeypatch.delattr(ancestry, "prune")
    for is_dry in (None, True):
        assert_refused(study.cli(pcs=20, memory="700MB", dry_run=is_dry), "MB is for --pcs 20", "fewer with --pcs")


def test_a_kinship_file_is_refused_before_it_is_held(tmp_path, monkeypatch):
    toy = Toy(tmp_path, n=5000, p=10)
    # Nothing but the first rows can have been read, as there are no others.
    square = toy.write("k.txt", ("0 " * toy.n + "\n") * 9)
    monkeypatch.delattr(matrices, "numbers")
    assert_refused(toy.cli(kinship=square, memory="600MB"), "k.txt, a dense matrix of 5,000 samples", "600 MB")

    header, links = ("ID1", "ID2", "Kinship"), [(f"i{i - 1}", f"i{i}", 0.1) for i in range(toy.n) if i % 1000]
    chains = toy.write("k.kin0", [header, *links])
    monkeypatch.delattr(SparseKinship, "semidefinite")
    assert_refused(toy.cli(kinship=chains, memory="600MB"), "k.kin0, whose largest family joins 1,000", "cut-off")

    monkeypatch.setattr(relatedness, "_BYTES_PER_LISTED_PAIR", 10**5)
    refusal = toy.cli(kinship=chains, memory="600MB")
    assert_refused(refusal, "the first 4,995 pairs of", "cut-off")
    assert not re.search("read as KING|--max-snps,", refusal.stderr)


def test_weights_bayes_factors_and_filled_calls_are_counted(tmp_path):
    toy = Toy(tmp_path, n=4000, p=300, missing=0.08)
    priors = toy.write("priors.txt", [("SNP", "prior"), *((name, 1) for name in toy.bim["id"])])
    assert expected(toy, priors=priors) - expected(toy) >= 8 * toy.p
    with_gaps, gaps = expected(toy), np.isnan(toy.counts).sum()
    toy.counts = np.nan_to_num(toy.counts)
    bed = toy.write_fileset("called")
    assert with_gaps - expected(toy, bed=bed) >= 12 * gaps
    assert expected(toy, bed=bed) - expected(toy, bed=bed, no_signals=True) >= 80 * toy.p


def test_what_a_finished_trait_leaves_in_cycles_is_freed_before_the_next(toy, monkeypatch):
    earlier, alive = [], []

    def finish(run):
        alive.append(sum(reference() is not None for reference in earlier))
        run.cycle = run
        earlier.append(weakref.ref(run))
        return {"phenotype": run.study.trait_name}

    monkeypatch.setattr(TraitRun, "finish", finish)
    pheno, kinship = toy.table("y.txt", a=toy.level, b=-toy.level, c=toy.age), toy.write("k.kin0", "ID1 ID2 Kinship\n")
    gc.disable()
    try:
        assert toy.cli(pheno=pheno, pheno_name="all", kinship=kinship, dry_run=True).exit_code == 0
    finally:
        gc.enable()
    assert alive == [0, 0, 0]
