"""A run forks for its traits, folds, loci and plots. That must change nothing, and leave nothing behind."""

import signal
import subprocess
import sys
import time

import pytest
from pgenlib import PgenWriter

from replasso_gwas import load_results
from tests import forked
from tests.helpers import ROOT, Toy

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

# In a process of its own, as the test runner's threads would rule out forks.
SCRIPT = """
import logging, multiprocessing, os, resource, sys, threading, time
from replasso_gwas.runtime.pool import PER_PROCESS, alongside, process_count, share_out
from replasso_gwas.runtime.threads import thread_count, use_threads
logging.basicConfig(stream=sys.stdout, format="%(message)s")
log = logging.getLogger("replasso_gwas.test")

def each(function, count=4, **options):
    share_out(function, range(count), lambda item, output: print(output), **options)

def wait_until(holds):
    deadline = time.monotonic() + 20
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.01)

def die_in_mid_message(item):
    from multiprocessing.connection import Connection
    Connection.send = lambda pipe, _: (os.write(pipe.fileno(), b"\\0\\1\\0\\0half"), os.kill(os.getpid(), 9))

try:
    with use_threads(4):
        exec(sys.argv[1])
finally:
    assert not multiprocessing.active_children()
"""


def script(code):
    printed, errors = forked.Script(SCRIPT, code).communicate(timeout=120)
    return printed.split(), errors


def fresh_script(code):
    """In a process that is nobody's fork, and has loaded no kernel."""
    ended = subprocess.run([sys.executable, "-c", SCRIPT, code], capture_output=True, text=True, cwd=ROOT, timeout=60)
    return ended.stdout.split(), ended.stderr


@pytest.mark.parametrize(
    ("work", "error"),
    [
        ("lambda item: 1 / item", "ZeroDivisionError"),
        ("lambda item: os.kill(os.getpid(), 9)", "was killed"),
        ("die_in_mid_message", "was killed"),
    ],
)
def test_a_failure_in_a_child_is_the_parents(work, error):
    printed, errors = script(f"each({work})")
    assert (printed, error in errors, "AssertionError" in errors) == ([], True, False)


def test_results_and_the_log_come_in_order_whichever_starts_first():
    work = "lambda item: (time.monotonic(), log.warning('log%d', item), time.sleep(0.2))[0]"
    printed, errors = script(f"with use_threads(2): each({work}, 3, costs=[1, 9, 5])")
    assert (printed[::2], errors) == (["log0", "log1", "log2"], "")
    assert float(printed[1]) >= min(float(printed[3]), float(printed[5])) + 0.2


def test_the_last_piece_gets_the_cores_of_those_that_are_done():
    code = """
meeting = multiprocessing.get_context("fork").Barrier(2)
def work(item):
    if item < 2:
        return (meeting.wait(), thread_count(), meeting.wait())[1]
    wait_until(lambda: thread_count() == 2)
    return thread_count()
with use_threads(2):
    each(work, 3)
"""
    assert script(code) == (["1", "1", "2"], "")


def test_a_step_alongside_shares_the_cores_and_is_heard_when_its_result_is_asked_for():
    code = """
parent, (source, sink) = os.getpid(), os.pipe()
def step():
    log.warning("second")
    os.write(sink, b"%d" % thread_count())
    wait_until(lambda: thread_count() == 4)
    return os.getpid() != parent, thread_count()
with alongside(step, 0) as result:
    print(os.read(source, 1).decode(), thread_count())
    log.warning("first")
    print(*result(), thread_count())
with use_threads(4, spare=PER_PROCESS), alongside(os.getpid, 0) as result:
    print(result() == parent)
with alongside(lambda: time.sleep(100), 0):
    1 / 0
"""
    printed, errors = script(code)
    assert printed == ["2", "2", "first", "second", "True", "4", "4", "True"]
    assert ("ZeroDivisionError" in errors, "AssertionError" in errors) == (True, False)


def test_processes_share_the_threads_the_memory_and_the_address_space():
    printed, errors = fresh_script(
        """
meeting = multiprocessing.get_context("fork").Barrier(3)
each(lambda _: (meeting.wait(), thread_count(), meeting.wait())[1], 3)
with use_threads(4, spare=3.5 * PER_PROCESS):
    print(process_count(9), process_count(9, memory=PER_PROCESS))
resource.setrlimit(resource.RLIMIT_AS, (int(open("/proc/self/statm").read().split()[0]) * 4096 * 2, -1))
print(process_count(9))
"""
    )
    assert (sorted(printed[:3]), printed[3:], errors) == (["1", "1", "2"], ["3", "1", "1"], "")


def test_beside_another_librarys_thread_nothing_is_forked():
    code = "threading.Thread(target=time.sleep, args=[9], daemon=True).start()"
    assert script(f"{code}; parent = os.getpid(); each(lambda _: os.getpid() == parent)") == (["True"] * 4, "")


def test_processes_write_what_one_thread_does(tmp_path):
    toy = Toy(tmp_path, n=3000, p=200, missing=0)
    with PgenWriter(bytes(tmp_path / "study.pgen"), toy.n, toy.p, False) as writer:
        writer.append_biallelic_batch(toy.counts.T.astype("int8", order="C"))
    trait = toy.table("y.txt", y=toy.level + toy.counts[:, 5::25].sum(axis=1) / 2)
    for threads in (1, 3):
        options = {"bed": None, "pgen": toy.bed, "pheno": trait, "locus_kb": 2, "loci": 1, "no_plots": None}
        process = forked.start(
            toy,
            out=tmp_path / str(threads),
            threads=threads,
            cv=2,
            stability=3,
            max_snps=12,
            compare_lasso=True,
            **options,
        )
        assert process.communicate()[0].count(">0.99") >= 8
    assert len((tmp_path / "1/loci.tsv").read_text().splitlines()) > 5
    for file in [*(tmp_path / "1").glob("*.tsv"), *(tmp_path / "1").glob("*.png")]:
        assert file.read_bytes() == (tmp_path / "3" / file.name).read_bytes(), file.name


def test_phenotypes_side_by_side_are_saved_when_stopped_and_end_as_in_turns(tmp_path):
    toy = Toy(tmp_path, n=400, p=60)
    options = {"pheno": toy.table("y.txt", a=toy.level, b=toy.status, c=-toy.level), "pheno_name": "all", "n_snps": 3}
    stall = "from replasso_gwas.analysis import outline; outline.log_selection = lambda _: time.sleep(60)"
    process = forked.start(toy, f"import time; {stall}; {forked.PROGRAM}", threads=2, checkpoint_every=0, **options)
    deadline = time.monotonic() + 120
    while len(list(toy.out.glob("*/*/checkpoint/path.npz"))) < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    errors = process.communicate(timeout=20)[1]
    assert (process.returncode, errors.count("Saved a checkpoint"), "Traceback" in errors) == (1, 2, False)

    printed, errors = forked.start(toy, threads=2, resume=True, **options).communicate()
    assert errors.count("Resuming from the checkpoint") == 3, "the third has its scan"
    assert printed == toy.cli(out=tmp_path / "turns", threads=1, **options).stdout
    for name in "abc":
        ours, theirs = (folder / name for folder in (toy.out, tmp_path / "turns"))
        assert (ours / "selected.tsv").read_bytes() == (theirs / "selected.tsv").read_bytes()
        assert load_results(ours).summary["warnings"] == load_results(theirs).summary["warnings"]
        assert (ours / "run.log").read_text().count("Finished in") == 1


def test_the_first_run_compiles_side_by_side_and_the_next_finds_the_cache(tmp_path):
    code = f"""
os.environ["NUMBA_CACHE_DIR"] = {str(tmp_path)!r}
from replasso_gwas.genotypes.kernels import packed as kernels
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.trait import first_run
logging.getLogger("replasso_gwas").setLevel(logging.INFO)
first_run._wanted = lambda _: [(kernels.lay_out,), (kernels.lay_out_integers,)]
for _ in range(2):
    first_run.compile_kernels(Settings.create({{"bed": "b", "genes": "g", "no_signals": True}}))
"""
    printed, errors = fresh_script(code)
    assert (printed.count("Compiling"), errors, len(list(tmp_path.rglob("*.nbc")))) == (1, "", 2)


def test_pool_threads_run_serially_even_if_they_inherit_the_context():
    """As threads may from Python 3.14."""
    code = """
import contextvars, functools
from replasso_gwas.runtime.threads import parallel_map
start = threading.Thread.start
def inheriting(thread):
    thread.run = functools.partial(contextvars.copy_context().run, thread.run)
    start(thread)
threading.Thread.start = inheriting
print(*parallel_map(lambda _: thread_count(), range(2)))
"""
    assert script(code) == (["1", "1"], "")


def test_pythons_warning_of_a_fork_beside_threads_is_no_error():
    """As Python 3.12 and later give it, under -W error."""
    code = """
import warnings
warnings.simplefilter("error")
def warning_fork(fork=os.fork, warn=warnings.warn):
    warn("This process (pid=1) is multi-threaded, use of fork() may lead to deadlocks.", DeprecationWarning)
    return fork()
os.fork = warning_fork
each(lambda _, parent=os.getpid(): os.getpid() != parent, 2)
"""
    assert script(code) == (["True", "True"], "")
