"""Live under `ulimit -v`, as SGE's h_vmem sets it. It counts all that is reserved or mapped, used or not."""

import ctypes
import math
import multiprocessing
import os
import resource
from contextlib import suppress
from pathlib import Path

STACK_BYTES = 8 * 2**20
# A stack, a buffer of 32 MB in each of two BLAS libraries, and the mapping of a block of genotypes.
RESERVED_PER_THREAD = STACK_BYTES + 96 * 2**20
# Left alone, Arrow reserves 1 GB, malloc 64 MB a thread, and each BLAS a thread and a buffer for every core.
FRUGAL_ENVIRONMENT = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}
_M_ARENA_MAX = -8
# With less, the libraries may fail in ways that cannot be caught: OpenBLAS retries an allocation for ever.
LEAST_ADDRESS_SPACE = 900 * 2**20


def address_limit() -> int | None:
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def affordable_threads(wanted: int) -> int:
    limit = address_limit()
    return wanted if limit is None else min(wanted, 1 + max(limit - LEAST_ADDRESS_SPACE, 0) // RESERVED_PER_THREAD)


def affordable_children() -> float:
    """How many forks fit the limit. SGE adds up a job's processes, and a forked child is as large as its parent."""
    limit = address_limit()
    if limit is None:
        return math.inf
    # A child cannot tell what the others take.
    return 0 if multiprocessing.parent_process() else limit // (_sizes()[0] + 2 * RESERVED_PER_THREAD) - 1


def reserved_but_unused() -> int:
    """The bytes of address space that this process has reserved, beyond the memory that it uses."""
    size, resident = _sizes()
    return size - resident


def _sizes() -> tuple[int, int]:
    """The bytes of this process's address space, and of its resident part."""
    with suppress(OSError):
        size, resident = Path("/proc/self/statm").read_text().split()[:2]
        return int(size) * resource.getpagesize(), int(resident) * resource.getpagesize()
    return 0, 0


def reserve_little() -> None:
    """Under a limit, make the libraries reserve little address space. Call it before numpy and Arrow are loaded."""
    if address_limit() is None:
        return
    os.environ.update(FRUGAL_ENVIRONMENT)
    libc = ctypes.CDLL(None)
    with suppress(AttributeError):  # Not every C library has these.
        # A thread's stack is as large as `ulimit -s`, which SGE may set to the whole of h_vmem.
        attributes = (ctypes.c_long * 32)()
        libc.pthread_attr_init(attributes)
        libc.pthread_attr_setstacksize(attributes, ctypes.c_size_t(STACK_BYTES))
        libc.pthread_setattr_default_np(attributes)
        libc.mallopt(_M_ARENA_MAX, 1)
