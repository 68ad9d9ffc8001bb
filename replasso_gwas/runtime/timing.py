"""The seconds that each step of a run takes."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
Output = TypeVar("Output")


@contextmanager
def timed(timings: dict[str, float], step: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timings[step] = round(timings.get(step, 0.0) + time.perf_counter() - start, 4)


@dataclass(frozen=True)
class Timer:
    """Calls a function as a timed step."""

    timings: dict[str, float]

    def __call__(self, step: str, function: Callable[P, Output], *args: P.args, **kwargs: P.kwargs) -> Output:
        with timed(self.timings, step):
            return function(*args, **kwargs)
