"""Share out a run's independent pieces: traits, folds, half-samples, loci and plots.

They are mostly Python, so threads would queue for the interpreter's lock. Forked processes inherit the work, and only
results and log records are pickled. Each child has a pipe of its own: on a shared one, as in ProcessPoolExecutor, a
child that is killed in mid-message leaves the parent waiting for ever.
"""

import ctypes
import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from logging.handlers import QueueHandler
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from replasso_gwas.errors import RunError
from replasso_gwas.runtime.address_space import affordable_children
from replasso_gwas.runtime.progress import show_bars
from replasso_gwas.runtime.threads import spare_memory, thread_count, use_threads

Item = TypeVar("Item")
Output = TypeVar("Output")

PER_PROCESS = 48 * 2**20  # The parent's pages that a child copies by touching them.
_PR_SET_PDEATHSIG = 1
_HARMLESS_THREADS = ("MainThread", "replasso", "tqdm_monitor")
_PACKAGE_LOG = logging.getLogger("replasso_gwas")


class _Stopped(BaseException):
    """Raised in a child when its parent gives up, so that it can save its work."""


def process_count(pieces: int, memory: float = 0) -> int:
    """How many pieces can run at once, if each needs `memory` bytes beyond the run's plan. With 1, none is forked.

    Only Linux forks safely, and only while no other library runs a thread, which might hold a lock.
    """
    is_alone = all(thread.name.startswith(_HARMLESS_THREADS) for thread in threading.enumerate())
    if sys.platform != "linux" or not is_alone or multiprocessing.current_process().daemon or math.isinf(memory):
        return 1
    return int(max(min(thread_count(), pieces, spare_memory() / (PER_PROCESS + memory), affordable_children()), 1))


def share_out(
    function: Callable[[Item], Output],
    items: Sequence[Item],
    receive: Callable[[Item, Output], object],
    *,
    otherwise: Callable[[Callable[[Item], Output], Iterable[Item]], Iterator[Output]] = map,
    costs: Sequence[float] | None = None,
    memory: float = 0,
    seconds_to_stop: float = 0,
) -> None:
    """Calls `receive(item, function(item))` for each item in turn. Whatever `function` itself changes may be lost.

    The highest `costs` start first, but the log reads as if the items ran in order. `otherwise` is the map to use where
    there are no forks. If the run is stopped, each child gets an exception, and `seconds_to_stop` to act on it.
    """
    count = process_count(len(items), memory)
    spare = spare_memory() / count - PER_PROCESS - memory
    children: dict[Connection, Any] = {}
    try:
        # Short of room for more processes, those that did start do all the work.
        with suppress(OSError):
            for number in range(count if count > 1 else 0):
                ours, theirs = multiprocessing.Pipe()
                work = function, items, theirs, [*children, ours], (thread_count() + number) // count, spare
                with theirs:
                    (child := multiprocessing.get_context("fork").Process(target=_serve, args=work)).start()
                children[ours] = child
        order = range(len(items)) if costs is None else sorted(range(len(items)), key=lambda item: -costs[item])
        outputs = _gather(list(children), deque(order)) if children else otherwise(function, items)
        for item, output in zip(items, outputs, strict=True):
            receive(item, output)
    finally:
        _stop(children, seconds_to_stop)


def _gather(idle: list[Any], waiting: deque[int]) -> Iterator[Any]:
    """Yields the results in order of the items. Each item's messages are held until those before it are done."""
    busy: dict[Any, int] = {}
    inboxes: dict[int, deque[tuple[str, Any]]] = defaultdict(deque)
    for number in range(len(waiting)):
        while True:
            while idle and waiting:
                busy[pipe := idle.pop()] = waiting.popleft()
                with suppress(OSError):  # A dead child shows when its pipe is read.
                    pipe.send(busy[pipe])
            if not inboxes[number]:
                for ready in wait(list(busy)):
                    inboxes[busy[ready]].append(message := _received(ready))
                    if message[0] != "log":
                        idle.append(ready)
                        del busy[ready]
                continue
            kind, content = inboxes[number].popleft()
            if kind == "log":
                _PACKAGE_LOG.handle(content)
            elif kind == "error":
                raise content
            else:
                yield content
                break


def _received(pipe: Any) -> tuple[str, Any]:
    try:
        message: tuple[str, Any] = pipe.recv()
    except (EOFError, OSError):
        raise RunError(
            "A process of this run was killed, probably for memory. Give more, or lower --threads."
        ) from None
    return message


def _stop(children: dict[Connection, Any], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    try:
        for child in children.values() if seconds else ():
            if child.is_alive():
                os.kill(child.pid, signal.SIGUSR1)
        for pipe in children if seconds else ():
            # It ends when the child does. One that was stopped in mid-message leaves nothing more to read.
            with suppress(Exception):
                while pipe.poll(max(deadline - time.monotonic(), 0)):
                    if (message := pipe.recv())[0] == "log":
                        _PACKAGE_LOG.handle(message[1])
    finally:
        for pipe, child in children.items():
            child.kill()
            child.join()
            child.close()
            pipe.close()


class _Forwarder(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        self.queue.send(("log", record))  # type: ignore[attr-defined]


def _serve(
    function: Callable[[Any], Any],
    items: Sequence[Any],
    pipe: Any,
    parents_pipes: list[Connection],
    threads: int,
    spare: float,
) -> None:
    def stop(*_: Any) -> None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        raise _Stopped

    # The parent acts on a terminal's or a scheduler's signals. A child that outlived it would keep a folder locked.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    for end in parents_pipes:
        end.close()
    _PACKAGE_LOG.handlers, _PACKAGE_LOG.propagate = [_Forwarder(pipe)], False
    show_bars.set(False)
    with suppress(_Stopped, EOFError, ConnectionError), use_threads(threads, spare):
        signal.signal(signal.SIGUSR1, stop)
        while True:
            item = items[pipe.recv()]
            try:
                outcome = "result", function(item)
            except Exception as error:
                error.add_note(f"In a forked process:\n{traceback.format_exc()}")
                outcome = "error", error
            pipe.send(outcome)
            del outcome
