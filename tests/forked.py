"""Real processes without the seconds of imports: each is forked from a server that has loaded `tests.preloaded`.

Their signals, exit statuses and streams are real. The server starts afresh, so no patch of a test reaches them.
A test of how the interpreter starts or ends needs `Toy.start` instead.
"""

import multiprocessing
import os
import sys
import time
from functools import cache
from multiprocessing import connection, forkserver
from unittest import mock

from tests.helpers import ROOT, as_flags

PROGRAM = "from replasso_gwas.__main__ import start; start()"


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.preloaded"])
    search = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, PYTHONPATH=search, OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1"):
        forkserver.ensure_running()
    return context


def dask_workers():
    """Inside this context, a local cluster's workers are forked too."""
    import dask
    import distributed  # noqa: F401  (its defaults would otherwise arrive inside the context, and leave with it)

    _context()
    return dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})


def start(toy, script=PROGRAM, *arguments, **options):
    """As `Toy.start`. The script's own arguments come before those of the run."""
    return Script(script, *arguments, "run", *as_flags(toy.options(**{"out": toy.out, "no_plots": True} | options)))


class Script:
    """As `Popen` of `python -c`, with both streams piped."""

    def __init__(self, script, *arguments):
        self._pipes, ends = zip(*(multiprocessing.Pipe(duplex=False) for _ in range(2)), strict=True)
        self._process = _context().Process(target=_run, args=(script, [*map(str, arguments)], dict(os.environ), ends))
        self._process.start()
        self.pid = self._process.pid
        for end in ends:
            end.close()

    @property
    def returncode(self):
        return self._process.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)

    def kill(self):
        self._process.kill()

    def communicate(self, timeout=300):
        deadline, received, pipes = time.monotonic() + timeout, dict.fromkeys(self._pipes, b""), list(self._pipes)
        while pipes and (ready := connection.wait(pipes, max(deadline - time.monotonic(), 0))):
            for pipe in ready:
                received[pipe] += (chunk := os.read(pipe.fileno(), 2**16))
                if not chunk:
                    pipes.remove(pipe)
                    pipe.close()
        self._process.join(max(deadline - time.monotonic(), 0))
        if pipes or self.returncode is None:
            self.kill()
            raise TimeoutError(list(received.values()))
        return tuple(content.decode() for content in received.values())


def _run(script, arguments, environment, ends):
    for descriptor, end in enumerate(ends, 1):
        os.dup2(end.fileno(), descriptor)
        end.close()
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(ROOT)
    sys.argv = ["-c", *arguments]
    exec(script, {"__name__": "__main__"})
