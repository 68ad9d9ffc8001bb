"""Progress of long steps: a bar on a terminal, and an occasional log line anywhere else."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger(__name__)

SECONDS_BETWEEN_LINES = 30.0
show_bars: ContextVar[bool] = ContextVar("show_bars", default=False)
# Of two steps that run side by side, one speaks at a time.
is_upstaged: ContextVar[Callable[[], bool]] = ContextVar("is_upstaged", default=lambda: False)


@contextmanager
def progress(label: str, total: int | None, unit: str) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with how much is done so far."""
    if show_bars.get():
        from tqdm import tqdm

        with tqdm(desc=label, total=total, unit=f" {unit}", leave=False, delay=0.3, dynamic_ncols=True) as bar:

            def move_bar(done: int) -> None:
                if not is_upstaged.get()():
                    bar.update(done - bar.n)

            yield move_bar
        return

    last_line = time.monotonic()

    def write_line(done: int) -> None:
        nonlocal last_line
        if time.monotonic() - last_line >= SECONDS_BETWEEN_LINES and not is_upstaged.get()():
            last_line = time.monotonic()
            log.info("%s: %s%s %s", label, f"{done:,}", f" of {total:,}" if total else "", unit)

    yield write_line
