"""Share out a run's independent pieces: traits, folds, half-samples, loci, plots, and steps that can overlap.

They are mostly Python, so threads would queue for the interpreter's lock. Forked processes inherit the work, and only
results and log records are pickled. Each child has a pipe of its own: on a shared one, as in ProcessPoolExecutor, a
child that is killed in mid-message leaves the parent waiting for ever.

The processes that are at work divide the threads among them, so one that finishes leaves its cores to the others.
"""

import ctypes
import mmap
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from multiprocessing.connection import wait
from typing import Any, TypeVar

from replasso_gwas.errors import RunError
from replasso_gwas.runtime.address_space import address_limit, affordable_children
from replasso_gwas.runtime.log import listening, replay
from replasso_gwas.runtime.progress import is_upstaged, show_bars
from replasso_gwas.runtime.threads import most_threads, spare_memory, thread_count, thread_counter, use_threads

Item = TypeVar("Item")
Output = TypeVar("Output")

PER_PROCESS = 48 * 2**20  # The parent's pages that a child copies by touching them.
_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.1  # How often to look for cores that another step has left.
_HARMLESS_THREADS = ("MainThread", "replasso", "tqdm_monitor")


class _Stopped(BaseException):
    """Raised in a child when its parent gives up, so that it can save its work."""


def process_count(pieces: int, memory: float = 0) -> int:
    """How many pieces can run at once, if each needs `memory` bytes beyond the run's plan. With 1, none is forked.

    Only Linux forks safely, and only while no other library runs a thread, which might hold a lock.
    """
    is_alone = all(thread.name.startswith(_HARMLESS_THREADS) for thread in threading.enumerate())
    if sys.platform != "linux" or not is_alone or multiprocessing.current_process().daemon:
        return 1
    return int(max(min(most_threads(), pieces, spare_memory() / (PER_PROCESS + memory), affordable_children()), 1))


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
    done = 0
    while done < len(items) and thread_count() == 1:
        receive(items[done], function(items[done]))
        done += 1
    numbers = range(done, len(items))
    count = process_count(len(numbers), memory)
    with closing(_Children(count, memory, seconds_to_stop)) as children:
        # Short of room for more processes, those that did start do all the work.
        with suppress(OSError):
            for _ in range(count if count > 1 else 0):
                children.fork(lambda number: function(items[number]))
        waiting = deque(numbers if costs is None else sorted(numbers, key=lambda number: -costs[number]))
        outputs = children.gather(waiting) if children.pipes else otherwise(function, items[done:])
        for item, output in zip(items[done:], outputs, strict=True):
            receive(item, output)


def in_turns(
    function: Callable[[Item], Output], items: Sequence[Item], receive: Callable[[Item, Output], object]
) -> None:
    """As `share_out`, in this process alone."""
    for item in items:
        receive(item, function(item))


@contextmanager
def alongside(
    function: Callable[[], Output], memory: float, seconds_to_stop: float = 0
) -> Iterator[Callable[[], Output]]:
    """Starts `function` in a forked process, and yields a call that waits for its result.

    With no core or `memory` to spare, that call runs `function` itself. Either way, its log and its errors come then.
    """
    with closing(_Children(2, memory, seconds_to_stop)) as children:
        # Under a limit on address space, only the first process may fork, and the step's own pieces gain more.
        if thread_count() > 1 and process_count(2, memory) > 1 and address_limit() is None:
            children.at_work[1] = True
            with suppress(OSError):
                children.fork(lambda _: function(), speaks=lambda: not children.at_work[1])
        if not children.pipes:
            yield function
            return

        def result() -> Any:
            children.at_work[1] = False
            (output,) = children.gather(deque())
            children.at_work[1] = True
            return output

        children.assign(0, 0)
        with use_threads(most_threads(), spare_memory() / 2, partial(children.threads_of, 1)):
            yield result


class _Children:
    """Up to `count` forked processes. `at_work` is memory that they all share, with a flag for each."""

    def __init__(self, count: int, memory: float, seconds_to_stop: float) -> None:
        self.at_work = mmap.mmap(-1, count)
        self.pipes: list[Any] = []
        self._processes: list[Any] = []
        self._assigned: dict[Any, int] = {}
        self._seconds_to_stop, self._threads = seconds_to_stop, thread_counter()
        self._spare = spare_memory() / count - PER_PROCESS - memory
        # A process plans its memory for the most threads that it may get.
        self._most = min(most_threads(), -(-most_threads() // count) * (1 if address_limit() else 2))

    def threads_of(self, place: int) -> int:
        flags = self.at_work[:]
        return max((self._threads() + flags[:place].count(1)) // max(flags.count(1), 1), 1)

    def fork(self, work: Callable[[int], Any], speaks: Callable[[], bool] | None = None) -> None:
        """Start a child that calls `work` on each number it is sent. It shows its progress bars while it `speaks`."""
        ours, theirs = multiprocessing.Pipe()
        with theirs, warnings.catch_warnings():
            # Python 3.12 and later warn of any other thread, but `process_count` allows only harmless ones.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
            arguments = work, theirs, [*self.pipes, ours], speaks
            (process := multiprocessing.get_context("fork").Process(target=self._serve, args=arguments)).start()
        self.pipes.append(ours)
        self._processes.append(process)

    def assign(self, place: int, number: int) -> None:
        self.at_work[place], self._assigned[self.pipes[place]] = True, number
        with suppress(OSError):  # A dead child shows when its pipe is read.
            self.pipes[place].send(number)

    def gather(self, waiting: deque[int]) -> Iterator[Any]:
        """Yields the results in order of their numbers. Each one's messages are held until those before it are done."""
        inboxes: dict[int, deque[tuple[str, Any]]] = defaultdict(deque)
        for number in sorted([*self._assigned.values(), *waiting]):
            while True:
                for place, pipe in enumerate(self.pipes):
                    if waiting and pipe not in self._assigned and len(self._assigned) < self._threads():
                        self.assign(place, waiting.popleft())
                if not inboxes[number]:
                    for ready in wait(list(self._assigned), _POLL_SECONDS):
                        inboxes[self._assigned[ready]].append(message := _received(ready))
                        if message[0] != "log":
                            del self._assigned[ready]
                    continue
                kind, content = inboxes[number].popleft()
                if kind == "log":
                    replay([content])
                elif kind == "error":
                    raise content
                else:
                    yield content
                    break

    def close(self) -> None:
        deadline = time.monotonic() + self._seconds_to_stop
        busy = list(self._assigned) if self._seconds_to_stop else []
        try:
            for process in self._processes if busy else ():
                if process.is_alive():
                    os.kill(process.pid, signal.SIGUSR1)
            for pipe in busy:
                # It ends when the child does. One that was stopped in mid-message leaves nothing more to read.
                with suppress(Exception):
                    while pipe.poll(max(deadline - time.monotonic(), 0)):
                        if (message := pipe.recv())[0] == "log":
                            replay([message[1]])
        finally:
            for process in self._processes:
                process.kill()
            for pipe, process in zip(self.pipes, self._processes, strict=True):
                process.join()
                process.close()
                pipe.close()

    def _serve(
        self, work: Callable[[int], Any], pipe: Any, parents_pipes: list[Any], speaks: Callable[[], bool] | None
    ) -> None:
        def stop(*_: Any) -> None:
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)
            raise _Stopped

        # The parent acts on a terminal's or a scheduler's signals. A child that outlived it would keep a folder locked.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        end_with_parent(signal.SIGKILL)
        for end in parents_pipes:
            end.close()
        forwarding = listening(lambda record: pipe.send(("log", record)), exclusive=True)
        if speaks:
            is_upstaged.set(lambda: not speaks())
        else:
            show_bars.set(False)
        place = len(self.pipes)
        allowed = partial(self.threads_of, place)
        with suppress(_Stopped, EOFError, ConnectionError), forwarding, use_threads(self._most, self._spare, allowed):
            signal.signal(signal.SIGUSR1, stop)
            while True:
                number = pipe.recv()
                try:
                    outcome = "result", work(number)
                except Exception as error:
                    error.add_note(f"In a forked process:\n{traceback.format_exc()}")
                    outcome = "error", error
                self.at_work[place] = False
                pipe.send(outcome)
                del outcome


def end_with_parent(number: signal.Signals) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _received(pipe: Any) -> tuple[str, Any]:
    try:
        message: tuple[str, Any] = pipe.recv()
    except (EOFError, OSError):
        raise RunError(
            "A process of this run was killed, probably for memory. Give more, or lower --threads."
        ) from None
    return message
