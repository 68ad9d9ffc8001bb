"""One thread pool for all numerical work.

Work is split by output, never along a sum, and BLAS runs single-threaded inside each share.
The number of threads therefore cannot change a result by even one bit.
"""

import math
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context, ContextVar
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

from replasso_gwas.runtime.address_space import affordable_threads
from replasso_gwas.runtime.log import Records, listening, replay

Item = TypeVar("Item")
Output = TypeVar("Output")

# Below about this many packed bytes, waking a thread costs more than it saves.
_SMALLEST_SHARE = 600_000
_ITEMS_AHEAD = 8


class _Pool:
    """Up to `most` threads, and the `spare` bytes for forked processes.

    `allowed()` says how many may work just now, as other processes have the rest.
    """

    def __init__(self, most: int, spare: float, allowed: Callable[[], int]) -> None:
        self.most, self.spare, self.allowed = most, spare, allowed
        self._executor, self._size = ThreadPoolExecutor(1), 0

    def count(self) -> int:
        return min(self.most, self.allowed())

    def executor(self, size: int) -> ThreadPoolExecutor:
        if size != self._size:
            self._executor.shutdown(wait=False)
            self._executor, self._size = ThreadPoolExecutor(size, thread_name_prefix="replasso"), size
        return self._executor

    def start(self, size: int, call: Callable[[], Output]) -> Callable[[], Output]:
        """Begin `call` on one of `size` threads. Return a function that waits for its result, and logs its records."""
        records: Records = []
        return partial(_replaying, self.executor(size).submit(_holding, call, records).result, records)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


def _holding(call: Callable[[], Output], records: Records) -> Output:
    def held() -> Output:
        with listening(records.append, exclusive=True):
            return call()

    # From Python 3.14 a thread may inherit its starter's context, and would then wait for work queued on its own pool.
    return Context().run(held)


def _replaying(result: Callable[[], Output], records: Records) -> Output:
    try:
        return result()
    finally:
        replay(records)


# Work on a pool's thread starts with the defaults, so nested parallel calls run serially.
_ONE_THREAD = _Pool(1, math.inf, lambda: sys.maxsize)
_pool: ContextVar[_Pool] = ContextVar("pool", default=_ONE_THREAD)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def use_threads(count: int, spare: float = math.inf, allowed: Callable[[], int] | None = None) -> Iterator[None]:
    """Give the block a pool of `count` threads, and `spare` bytes for all its forked processes together.

    `allowed` gives this process's share of the cores, which grows as others finish. Inner uses keep to it too.
    """
    pool = _Pool(affordable_threads(count), spare, allowed or _pool.get().allowed)
    token = _pool.set(pool)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _pool.reset(token)
        pool.close()


def thread_count() -> int:
    return _pool.get().count()


def thread_counter() -> Callable[[], int]:
    """Return a function that gives this pool's `thread_count`, even inside another use of threads."""
    return _pool.get().count


def most_threads() -> int:
    """The most threads that this process may get, once other processes finish."""
    return _pool.get().most


def spare_memory() -> float:
    return _pool.get().spare


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """Like `map`, with the calls spread over the pool."""
    count, items = thread_count(), list(items)
    if count < 2 or len(items) < 2:
        return map(function, items)
    logs: list[Records] = [[] for _ in items]
    outputs = _pool.get().executor(count).map(_holding, [partial(function, item) for item in items], logs)
    return map(partial(_replaying, outputs.__next__), logs)


def stream_map(function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """`parallel_map` for more than fits in memory. The pool works on a few items while this thread makes the next.

    One thread looks as far ahead, so that a file with two faults always gives the same error.
    """
    pending: deque[Callable[[], Output]] = deque()
    for item in items:
        call, count = partial(function, item), thread_count()
        pending.append(_pool.get().start(count, call) if count > 1 else call)
        if len(pending) == _ITEMS_AHEAD:
            yield pending.popleft()()
    while pending:
        yield pending.popleft()()


def share_range(work: Callable[[int, int], object], count: int, cost: int, multiple: int = 1) -> None:
    """Call `work(start, stop)` over `range(count)`. `cost` is the whole job's size in packed bytes."""
    threads = thread_count() if cost >= 2 * _SMALLEST_SHARE else 1
    if (shares := min(threads, cost // _SMALLEST_SHARE)) < 2:
        work(0, count)
        return
    edges = [count * share // shares // multiple * multiple for share in range(shares)] + [count]
    own, *others = pairwise(edges)
    results = [_pool.get().start(threads, partial(work, *other)) for other in others]
    work(*own)
    for result in results:
        result()


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
