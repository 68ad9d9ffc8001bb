"""A record reaches the log of the job that made it, whichever thread it was made on."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from replasso_gwas import load_results
from replasso_gwas.runtime import threads
from replasso_gwas.workflow.trait import jobs

log = logging.getLogger("replasso_gwas.test")
pytestmark = pytest.mark.without_signals


def warn(item, *_):
    time.sleep(0.1 * (item == 0))
    log.warning("item %d", item)


@pytest.fixture
def before_analysis(monkeypatch):
    def arrange(step):
        analyse = jobs.analyse
        monkeypatch.setattr(jobs, "analyse", lambda *arguments: (step(), analyse(*arguments))[1])

    return arrange


@pytest.mark.parametrize(
    "spread",
    [
        lambda: list(threads.parallel_map(warn, range(2))),
        lambda: list(threads.stream_map(warn, range(2))),
        lambda: threads.share_range(warn, 2, 10**9),
    ],
    ids=["parallel_map", "stream_map", "share_range"],
)
def test_records_of_pool_threads_are_saved_in_the_order_of_their_items(toy, before_analysis, spread):
    before_analysis(spread)
    result = toy.cli(threads=2)
    assert load_results(toy.out).summary["warnings"][:2] == ["item 0", "item 1"]
    for text in (result.stderr, (toy.out / "run.log").read_text()):
        assert [line[-1] for line in text.splitlines() if "Warning: item" in line] == ["0", "1"]


def test_the_record_of_an_item_that_fails_is_not_lost(toy, before_analysis):
    def fail(item):
        warn(item)
        raise MemoryError

    before_analysis(lambda: list(threads.parallel_map(fail, range(2))))
    assert toy.cli(threads=2).exit_code == 1
    assert "item 0" in (toy.out / "unfinished-replasso-run/run.log").read_text()


def test_two_jobs_on_two_threads_keep_their_own_warnings(toy, before_analysis):
    meeting, package = threading.Barrier(2, timeout=60), logging.getLogger("replasso_gwas")
    before_analysis(lambda: (meeting.wait(), log.warning("%s", threading.current_thread().name), meeting.wait()))
    with ThreadPoolExecutor(2, "job") as pool:
        summaries = list(pool.map(lambda _: toy.run(threads=1).summary, range(2)))
    assert sorted([w for w in each["warnings"] if "job_" in w] for each in summaries) == [["job_0"], ["job_1"]]
    assert (package.handlers, package.level) == ([], logging.NOTSET)


def test_a_program_with_no_logging_of_its_own_is_warned_once(toy, before_analysis, monkeypatch, capsys):
    before_analysis(lambda: list(threads.parallel_map(warn, [1, 2])))
    with monkeypatch.context() as patch:
        patch.setattr(logging.root, "handlers", [])
        warnings = toy.run(threads=2).summary["warnings"]
    assert capsys.readouterr().err.splitlines() == warnings == ["item 1", "item 2"]
