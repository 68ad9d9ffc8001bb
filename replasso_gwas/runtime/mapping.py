"""Map part of a file, and survive its truncation.

Touching a mapped page that the file no longer has raises SIGBUS, which kills the process. Reading instead of mapping
would avoid that, but makes a gradient pass half as long again. So a handler lays zeros over the mappings of changed
files. The reader then runs to its end, and `watched.unchanged` throws away what it made of them.
"""

import ctypes
import mmap
import signal
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from weakref import WeakValueDictionary

import numpy as np

from replasso_gwas.arrays import Bytes
from replasso_gwas.runtime.process_wide import while_needed

_MAP_FIXED = 0x10  # On Linux, macOS and the BSDs. The mmap module does not name it.

_libc = ctypes.CDLL(None)
_libc.mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long)
_libc.mmap.restype = ctypes.c_void_p


class _File(Protocol):
    path: Path

    def has_changed(self) -> bool: ...


class _Mapping(mmap.mmap):
    file: _File
    address: int

    def blank(self) -> bool:
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
        return _libc.mmap(self.address, len(self), mmap.PROT_READ, flags, -1, 0) == self.address


_mappings: WeakValueDictionary[int, _Mapping] = WeakValueDictionary()
_usual_action = (ctypes.c_uint64 * 32)()  # Room for any system's struct sigaction.


def map_bytes(file: _File, start: int, stop: int) -> Bytes:
    """Map a range of bytes read-only, until its last view goes. Read it only inside `watched.unchanged`."""
    lead = start % mmap.ALLOCATIONGRANULARITY
    with open(file.path, "rb", buffering=0) as stream:
        mapping = _Mapping(stream.fileno(), lead + stop - start, access=mmap.ACCESS_READ, offset=start - lead)
    content = np.frombuffer(mapping, np.uint8)
    mapping.file, mapping.address = file, content.ctypes.data
    _mappings[mapping.address] = mapping
    return content[lead:]


@while_needed
def surviving_truncation() -> Iterator[None]:
    """Handle SIGBUS in C. Python's own handlers run between bytecodes, which a faulting instruction never reaches."""
    _libc.sigaction(signal.SIGBUS, None, _usual_action)
    try:
        _libc.signal(signal.SIGBUS, _on_bus_error)
        yield
    finally:
        _libc.sigaction(signal.SIGBUS, _usual_action, None)


@ctypes.CFUNCTYPE(None, ctypes.c_int)
def _on_bus_error(number: int) -> None:
    """Blank the mappings of changed files. The thread that faulted runs this, holds no allocator lock, and retries."""
    is_mended = False
    for reference in _mappings.valuerefs():
        with suppress(OSError):
            if (mapping := reference()) is not None and mapping.file.has_changed():
                is_mended |= mapping.blank()
    if not is_mended:
        _libc.sigaction(number, _usual_action, None)
        signal.raise_signal(number)
