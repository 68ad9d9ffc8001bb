"""Collect log records, for run.log, for the warnings in run.json, and to be logged later or in another process.

One handler passes each record to the listeners of the context that made it, so jobs on different threads stay apart.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from pathlib import Path

from replasso_gwas.errors import printable
from replasso_gwas.runtime.process_wide import while_needed

Records = list[logging.LogRecord]
Listener = Callable[[logging.LogRecord], object]

PACKAGE_LOG = logging.getLogger("replasso_gwas")
# The listeners, innermost first, and whether the program's own handlers get the records too.
_audience: ContextVar[tuple[tuple[Listener, ...], bool]] = ContextVar("audience", default=((), True))


class LineFormatter(logging.Formatter):
    def __init__(self, timestamps: bool = True) -> None:
        super().__init__()
        self._timestamps = timestamps

    def format(self, record: logging.LogRecord) -> str:
        stamp = self.formatTime(record, "%Y-%m-%d %H:%M:%S ") if self._timestamps else ""
        level = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        return f"{stamp}{level}{printable(record.getMessage())}"


class RunLog:
    """A listener that keeps its records. Once it has a file, they are also appended there as they come."""

    def __init__(self, earlier: Iterable[logging.LogRecord] = ()) -> None:
        self.records = list(earlier)
        self._file: Path | None = None

    def __call__(self, record: logging.LogRecord) -> None:
        self.records.append(record)
        self._append([record])

    def write_to(self, file: Path | None) -> None:
        self._file = file
        self._append(self.records)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(record.getMessage() for record in self.records if record.levelno >= logging.WARNING))

    def _append(self, records: Records) -> None:
        if self._file:
            with open(self._file, "a", encoding="utf-8") as stream:
                stream.writelines(f"{LineFormatter().format(record)}\n" for record in records)


class _Dispatcher(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (listeners, is_shown), plain = _audience.get(), copy(record)
        plain.msg, plain.args, plain.exc_info = record.getMessage(), None, None  # So that it can be pickled.
        for listener in listeners:
            listener(plain)
        if not is_shown:
            # Every later handler skips a record below its level. Removing them would silence other threads too.
            record.levelno = logging.NOTSET - 1
        # Python prints the warnings of a program with no logging of its own, but only if it finds no handler.
        is_alone = PACKAGE_LOG.handlers == [self] and not (PACKAGE_LOG.propagate and logging.root.handlers)
        if is_alone and logging.lastResort and record.levelno >= logging.lastResort.level:
            logging.lastResort.handle(record)


@while_needed
def _dispatching() -> Iterator[None]:
    handler, level = _Dispatcher(), PACKAGE_LOG.level
    PACKAGE_LOG.setLevel(logging.INFO)
    PACKAGE_LOG.handlers = [handler, *PACKAGE_LOG.handlers]
    try:
        yield
    finally:
        PACKAGE_LOG.setLevel(level)
        PACKAGE_LOG.removeHandler(handler)


@contextmanager
def listening(listener: Listener, exclusive: bool = False) -> Iterator[None]:
    """Pass the block's records to `listener`. If `exclusive`, no outer listener or handler gets them."""
    outer, is_shown = ((), False) if exclusive else _audience.get()
    token = _audience.set(((listener, *outer), is_shown))
    try:
        with _dispatching():
            yield
    finally:
        _audience.reset(token)


@contextmanager
def collecting(exclusive: bool = False) -> Iterator[Records]:
    """Yield a list that gains the block's records."""
    records: Records = []
    with listening(records.append, exclusive):
        yield records


@contextmanager
def recording() -> Iterator[RunLog]:
    """Yield a job's log. It starts with the records of an enclosing one, such as warnings about the command line."""
    earlier = next((outer.records for outer in _audience.get()[0] if isinstance(outer, RunLog)), [])
    with listening(run_log := RunLog(earlier)):
        yield run_log


def replay(records: Iterable[logging.LogRecord]) -> None:
    """Log here the records that were collected elsewhere."""
    for record in records:
        PACKAGE_LOG.handle(copy(record))
