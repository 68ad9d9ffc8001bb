"""The handler of SIGBUS is in place while genotypes are read, and the program's own is back afterwards."""

import ctypes
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from replasso_gwas import InputError
from replasso_gwas.runtime.watched import unchanged
from tests.helpers import invoke

pytestmark = pytest.mark.without_signals


def handling():
    """The handler's address and its flags, from Linux's struct sigaction. Python's `getsignal` misses a C handler."""
    action = (ctypes.c_uint64 * 32)()
    assert ctypes.CDLL(None).sigaction(signal.SIGBUS, None, action) == 0
    # glibc adds SA_RESTORER for itself.
    return action[0], action[17] & 0xFFFFFFFF & ~0x04000000


@pytest.fixture
def own():
    before = signal.signal(signal.SIGBUS, lambda *_: None)
    yield handling()
    signal.signal(signal.SIGBUS, before or signal.SIG_DFL)


def test_no_job_leaves_its_handler_behind(toy, own):
    toy.run(out=toy.out, no_plots=True, threads=2)
    assert handling() == own
    assert invoke("predict", toy.out, bed=toy.bed, out=toy.folder / "scores").exit_code == 0
    assert handling() == own
    assert invoke("plot", toy.out, region="1:1-9000").exit_code == 0
    assert handling() == own
    with pytest.raises(InputError, match="No variant is left"):
        toy.run(mac=10 * toy.n)
    assert handling() == own
    with ThreadPoolExecutor(1) as thread:
        assert len(thread.submit(toy.run).result().selected) == 8
    assert handling() == own


def test_the_handler_stays_until_the_last_of_two_threads_is_done(own):
    entered, may_leave = threading.Event(), threading.Event()

    def read():
        with unchanged([]):
            entered.set()
            may_leave.wait(20)

    with ThreadPoolExecutor(1) as thread:
        with unchanged([]):
            ours = handling()
            thread.submit(read)
            assert entered.wait(20)
        between = handling()
        may_leave.set()
    assert between == ours != own == handling()
