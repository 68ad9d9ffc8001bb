"""Compile kernels on first use, and cache them where many jobs can share them safely."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from threading import Lock
from typing import Any

from replasso_gwas.runtime.caches import cache_folder

# Lets sums vectorise, and keeps NaN and infinity meaningful.
FAST_MATH = {"contract", "reassoc", "nsz"}

_compiling = Lock()


class Kernel:
    """A numba kernel that releases the GIL and returns nothing. It is compiled, or loaded, when first called."""

    def __init__(self, function: Callable[..., None], signature: str) -> None:
        update_wrapper(self, function)
        self._function, self._signature = function, signature
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> None:
        if self._dispatcher is None:
            self.load()
        self._dispatcher(*arguments)

    def load(self) -> None:
        with _compiling:
            if self._dispatcher is None:
                self._dispatcher = _compile(self._function, self._signature)

    def awaits_caching(self) -> bool:
        """Whether there is a cache, and this is not in it yet."""
        if self._dispatcher is not None or (folder := _folder(self._function)) is None:
            return False
        return not any(folder.glob(f"*/*.{self._function.__name__}-*.nbi"))


def kernel(signature: str) -> Callable[[Callable[..., None]], Kernel]:
    """`signature` lists the arguments' numba types. A leading `const` marks a read-only array."""
    return lambda function: Kernel(function, signature)


def _folder(function: Callable[..., None]) -> Path | None:
    return cache_folder(f"kernels-{_fingerprint(inspect.getfile(function))}", "NUMBA_CACHE_DIR")


def _compile(function: Callable[..., None], signature: str) -> Callable[..., None]:
    import numba

    folder = _folder(function)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    options = {"nogil": True, "error_model": "numpy", "fastmath": FAST_MATH}
    types = tuple(_numba_type(name) for name in signature.split(";"))
    try:
        return numba.njit(types, cache=folder is not None, **options)(function)
    except OSError:  # A full or vanished cache folder costs time, not the run.
        return numba.njit(types, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def _numba_type(name: str) -> Any:
    from numba import types

    element, bracket, axes = name.strip().removeprefix("const ").partition("[")
    scalar = getattr(types, element)
    if not bracket:
        return scalar
    return types.Array(scalar, axes.count(":"), "C", readonly=name.strip().startswith("const "))


@cache
def _fingerprint(source_file: str) -> str:
    """Names a folder for one CPU type and one version of the code.

    numba numbers a function's cached variants without a lock, so two kinds of node that compile at once
    could each load the other's machine code. A folder for each leaves only one variant to write.
    """
    import numba
    from numba.core.registry import cpu_target

    target = cpu_target.target_context.codegen().magic_tuple()
    sources = [
        path.read_bytes() for path in (Path(source_file), *map(Path(__file__).with_name, ("simd.py", "tiles.py")))
    ]
    return hashlib.sha256(repr((target, numba.__version__, sources)).encode()).hexdigest()[:16]
