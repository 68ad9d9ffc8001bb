"""Compile kernels on first use, and cache them where many jobs can share them safely."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast

import numba

from replasso_gwas.runtime.caches import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},  # Lets sums vectorise, and keeps NaN and infinity meaningful.
    "no_cfunc_wrapper": True,
}

_compiling = Lock()


class Kernel:
    """A numba kernel that releases the GIL and returns nothing. It is compiled, or loaded, when first called."""

    def __init__(self, function: Callable[..., None], signature: str, allocates: bool) -> None:
        update_wrapper(self, function)
        self._function, self._signature, self._allocates = function, signature, allocates
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> None:
        if self._dispatcher is None:
            self.load()
        self._dispatcher(*arguments)

    def load(self) -> None:
        with _compiling:
            if self._dispatcher is None:
                self._dispatcher = _compile(self._function, self._signature, self._allocates)

    def awaits_caching(self) -> bool:
        """Whether there is a cache, and this kernel is not in it yet."""
        if self._dispatcher is not None or (folder := _folder(self._function, self._signature)) is None:
            return False
        return not any(folder.glob(f"*/*.{self._function.__name__}-*.nbi"))


def kernel(signature: str, allocates: bool = False) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a kernel. `signature` lists its arguments' numba types, with `const` before a read-only array.

    Only a kernel that `allocates` can make arrays. It then counts references to them all, which is slow to compile.
    """
    return lambda function: Kernel(function, signature, allocates)


def helper(function: Function) -> Function:
    """Declare a function for kernels to call, which makes no arrays. It is compiled once for each set of arguments'
    types, where `register_jitable` would compile it again for each kind of caller."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Declare a `helper` for an innermost loop. LLVM inlines it, at half the cost of numba's `inline="always"`."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function))


def _folder(function: Callable[..., None], signature: str) -> Path | None:
    return cache_folder(f"kernels-{_fingerprint(inspect.getfile(function), signature)}", "NUMBA_CACHE_DIR")


def _compile(function: Callable[..., None], signature: str, allocates: bool) -> Callable[..., None]:
    folder = _folder(function, signature)
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    options = _OPTIONS | {"nogil": True, "_nrt": allocates}
    types = tuple(_numba_type(name) for name in signature.split(";"))
    try:
        return numba.njit(types, cache=folder is not None, **options)(function)
    except OSError:  # A full or vanished cache folder costs time, not the run.
        return numba.njit(types, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def _numba_type(name: str) -> Any:
    element, bracket, axes = name.strip().removeprefix("const ").partition("[")
    scalar = getattr(numba.types, element)
    if not bracket:
        return scalar
    return numba.types.Array(scalar, axes.count(":"), "C", readonly=name.strip().startswith("const "))


@cache
def _fingerprint(source_file: str, signature: str) -> str:
    """Name the cache's folder for one CPU type, one signature and one version of the code.

    numba numbers a function's cached variants without a lock, so two kinds of node that compile at once
    could each load the other's machine code. A folder for each leaves only one variant to write.
    """
    from numba.core.registry import cpu_target

    target = cpu_target.target_context.codegen().magic_tuple()
    shared = map(Path(__file__).with_name, ("jit.py", "simd.py", "tiles.py"))
    sources = [path.read_bytes() for path in (Path(source_file), *shared)]
    return hashlib.sha256(repr((target, numba.__version__, signature, sources)).encode()).hexdigest()[:16]
