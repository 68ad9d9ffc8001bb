"""A command as a process: its log, its signals and its exit status."""

import errno
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from replasso_gwas.cli.streams import forgiving_streams
from replasso_gwas.errors import InputError, RunError, printable
from replasso_gwas.runtime.address_space import LEAST_ADDRESS_SPACE, address_limit
from replasso_gwas.runtime.log import PACKAGE_LOG, LineFormatter
from replasso_gwas.runtime.progress import show_bars
from replasso_gwas.runtime.resources import format_size


class Terminated(BaseException):
    """SIGTERM, raised where the main thread is, so that checkpoints are saved and jobs cancelled on the way out."""


@contextmanager
def _terminating_by_exception() -> Iterator[None]:
    def terminate(number: int, frame: Any) -> None:
        # A batch system may signal more than once, and the first is still being acted on.
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        raise Terminated

    def retry_if_swallowed(event: Any) -> None:
        """Python drops an exception that is raised in a destructor or a C callback."""
        if event.exc_type is not Terminated:
            return usual_hook(event)
        signal.signal(signal.SIGTERM, terminate)
        return threading.Timer(0.05, signal.raise_signal, [signal.SIGTERM]).start()

    usual_handler, usual_hook = signal.signal(signal.SIGTERM, terminate), sys.unraisablehook
    sys.unraisablehook = retry_if_swallowed
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual_handler)
        sys.unraisablehook = usual_hook


@contextmanager
def logging_to_stderr(quiet: bool) -> Iterator[None]:
    on_terminal = sys.stderr.isatty()
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(LineFormatter(timestamps=not on_terminal))
    handler.setLevel(logging.WARNING if quiet else logging.INFO)
    if on_terminal:  # A line first wipes any progress bar, which then redraws itself below.
        handler.addFilter(lambda record: sys.stderr.write("\r\x1b[K") > 0)
    with ExitStack() as stack:
        stack.callback(PACKAGE_LOG.removeHandler, handler)
        stack.callback(PACKAGE_LOG.setLevel, PACKAGE_LOG.level)
        stack.callback(show_bars.reset, show_bars.set(on_terminal and not quiet))
        PACKAGE_LOG.addHandler(handler)
        PACKAGE_LOG.setLevel(logging.INFO)
        yield


def _check_address_space() -> None:
    if (limit := address_limit()) and limit < LEAST_ADDRESS_SPACE:
        raise RunError(
            f"The limit on address space (ulimit -v, or h_vmem) is {format_size(limit)}, but Python and its libraries "
            f"need {format_size(LEAST_ADDRESS_SPACE)}. Raise it."
        )


def _machine_failure(error: Exception) -> str | None:
    """The message for an error that is the machine's doing, and not a fault of ours."""
    limit = address_limit()
    is_memory = isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
    if limit and (is_memory or any(clue in str(error) for clue in ("failed to map", "can't start new thread"))):
        return (
            f"Out of address space: the limit (ulimit -v, or h_vmem) is {format_size(limit)}. "
            "Raise it, or lower --threads."
        )
    if is_memory:
        return "Out of memory. Give the job more, or tell --memory how much it has."
    if not isinstance(error, OSError):
        return None
    place = f"{error.filename}: " if error.filename else ""
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    mend = "Check the disk's free space and your quota." if is_full else "Check the file system, then try again."
    return f"{place}{error.strerror or error}. {mend}"


class Commands(click.Group):
    """Turns what can go wrong into one message and an exit status."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        with forgiving_streams() as failures:
            try:
                return super().main(*arguments, **options)
            except SystemExit as ending:
                sys.stdout.flush()
                if ending.code or not failures:
                    raise
                click.echo(
                    f"Error: Standard output could not be written ({failures[0].strerror}). Only what was to be "
                    "printed is lost: the work is done, and its files are in place.",
                    err=True,
                )
                sys.exit(1)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            if set(ctx.args).isdisjoint(ctx.help_option_names):
                _check_address_space()
            with ExitStack() as stack:
                if threading.current_thread() is threading.main_thread():
                    stack.enter_context(_terminating_by_exception())
                return super().invoke(ctx)
        except InputError as error:
            status, message = 2, str(error)
        except RunError as error:
            status, message = 1, str(error)
        except (OSError, MemoryError, ImportError, RuntimeError) as error:
            if not (explained := _machine_failure(error)):
                raise
            status, message = 1, explained
        except (Terminated, KeyboardInterrupt) as error:
            status, message = (
                1,
                f"Stopped by {'SIGTERM' if isinstance(error, Terminated) else 'Ctrl-C'} before the end.",
            )
        click.echo(f"Error: {printable(message)}", err=True)
        return ctx.exit(status)
