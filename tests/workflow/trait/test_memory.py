"""A run stays within --memory, or is refused first."""

import tracemalloc
from contextlib import suppress

import pytest

from replasso_gwas.analysis.selection import cross_validation
from replasso_gwas.errors import InputError
from replasso_gwas.runtime.resources import parse_size
from replasso_gwas.settings.analysis import ChoiceSettings
from replasso_gwas.settings.job import ComputeSettings
from replasso_gwas.workflow.trait.memory import plan_memory
from tests.helpers import Toy, assert_refused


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
    study, choice, seen = toy.study(), ChoiceSettings(n_snps=1000), set()
    for megabytes in range(600, 800, 4):
        with suppress(InputError):
            plans = [plan_memory(study, choice, ComputeSettings(memory=str(megabytes)), count) for count in (1, 2, 64)]
            assert plans[0].screening == plans[1].screening == plans[2].screening
            seen.add(plans[0].screening)
    assert len(seen) > 1


def test_folds_whose_paths_would_not_fit_are_refused(tmp_path):
    toy = Toy(tmp_path, n=3000, p=100)
    assert toy.cli(cv=10, memory="700MB", dry_run=True).exit_code == 0
    assert_refused(toy.cli(cv=1000, memory="700MB"), "--memory", "lower --cv")
