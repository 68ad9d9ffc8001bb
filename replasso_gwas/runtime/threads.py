"""One thread pool for all numerical work.

Work is split by output, never along a sum, and BLAS runs single-threaded inside each share.
The number of threads therefore cannot change a result by even one bit.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import TypeVar

import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

from replasso_gwas.runtime.address_space import affordable_threads

Item = TypeVar("Item")
Output = TypeVar("Output")

# Below about this many packed bytes, waking a thread costs more than it saves.
_SMALLEST_SHARE = 600_000

# Pool threads start with the default, so nested parallel calls run serially.
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)
_spare: ContextVar[float] = ContextVar("spare", default=math.inf)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def use_threads(count: int, spare: float = math.inf) -> Iterator[None]:
    """`spare` is the memory that forked processes may take, all together."""
    count = affordable_threads(count)
    executor = ThreadPoolExecutor(count, thread_name_prefix="replasso")
    token = _pool.set((executor, count) if count > 1 else None)
    spare_token = _spare.set(spare)
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _pool.reset(token)
        _spare.reset(spare_token)
        executor.shutdown(cancel_futures=True)


def thread_count() -> int:
    pool = _pool.get()
    return pool[1] if pool else 1


def spare_memory() -> float:
    return _spare.get()


def parallel_map(function: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """Like `map`, with the calls spread over the pool."""
    pool, items = _pool.get(), list(items)
    if pool is None or len(items) < 2:
        return map(function, items)
    return pool[0].map(function, items)


def share_range(work: Callable[[int, int], object], count: int, cost: int, multiple: int = 1) -> None:
    """Call `work(start, stop)` over `range(count)`. `cost` is the whole job's size in packed bytes."""
    pool = _pool.get()
    shares = 1 if pool is None else min(pool[1], cost // _SMALLEST_SHARE)
    if pool is None or shares < 2:
        work(0, count)
        return
    edges = [count * share // shares // multiple * multiple for share in range(shares)] + [count]
    own, *others = pairwise(edges)
    futures = [pool[0].submit(work, *other) for other in others]
    work(*own)
    for future in futures:
        future.result()


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
