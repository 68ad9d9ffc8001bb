"""The errors that reach users as one message, without a traceback."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from itertools import islice
from os import PathLike
from types import ModuleType


class InputError(ValueError):
    """A file or a setting that cannot be used. The message says where, what is wrong and what to do."""


class RunError(RuntimeError):
    """The inputs were fine, but the machine or the cluster could not finish the work."""


class ChangedFileError(RunError):
    """A file changed while it was in use, so nothing that was computed from it can be trusted."""


def file_error(path: str | PathLike[str], problem: str, line: int | None = None) -> InputError:
    place = f"{path}" if line is None else f"{path}, line {line}"
    return InputError(f"{place}: {problem}")


def quoted(text: object, limit: int = 60) -> str:
    """Users' text for a message: shortened, and with control characters made visible."""
    text = str(text)
    return repr(text if len(text) <= limit else f"{text[:limit]}...")


def printable(text: object, limit: int | None = None) -> str:
    """Users' text with no control characters, which a terminal or an SVG file would act on."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    return text if limit is None or len(text) <= limit else f"{text[: limit - 1]}\u2026"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def name_of_files(paths: Sequence[PathLike[str]]) -> str:
    """The first, and how many others there are."""
    return str(paths[0]) + f" and {counted(len(paths) - 1, 'other file')}" * (len(paths) > 1)


def examples(values: Iterable[object], limit: int = 4) -> str:
    shown = [quoted(value) for value in islice(values, limit + 1)]
    return ", ".join(shown[:limit]) + (", ..." if len(shown) > limit else "")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module}, which is not installed. "
            f"In a clone of replasso-gwas, run: pip install '.[{extra}]'"
        ) from error
