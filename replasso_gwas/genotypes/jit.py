"""Compile kernels on first use, and cache them where many jobs can share them safely."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from threading import Lock
from typing import Any

from replasso_gwas.runtime.caches import cache_folder

# Lets sums vectorise, and keeps NaN and infinity meaningful.
FAST_MATH = {"contract", "reassoc", "nsz"}

_compiling = Lock()


def kernel(signature: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Make a function a numba kernel that releases the GIL and returns nothing.

    `signature` lists the arguments' numba types. A leading `const` marks a read-only array.
    """

    def decorate(function: Callable[..., None]) -> Callable[..., None]:
        @cache
        def compiled() -> Callable[..., None]:
            return _compile(function, signature)

        @wraps(function)
        def call(*arguments: Any) -> None:
            with _compiling:
                dispatcher = compiled()
            dispatcher(*arguments)

        return call

    return decorate


def _compile(function: Callable[..., None], signature: str) -> Callable[..., None]:
    import numba

    folder = cache_folder(f"kernels-{_fingerprint(inspect.getfile(function))}", "NUMBA_CACHE_DIR")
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
