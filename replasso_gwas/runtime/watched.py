"""Files that are read again and again during a job, and must stay as they were first seen.

Touching a mapped page that the file no longer has raises SIGBUS, which kills the process. Reading instead of mapping
would avoid that, but makes a gradient pass half as long again. So a handler lays zeros over the mappings of changed
files. The reader then runs to its end, and `unchanged` throws away what it made of them.
"""

import ctypes
import errno
import mmap
import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from replasso_gwas.arrays import Bytes
from replasso_gwas.errors import ChangedFileError
from replasso_gwas.runtime.process_wide import while_needed

_MAP_FIXED = 0x10  # On Linux, macOS and the BSDs. The mmap module does not name it.

_libc = ctypes.CDLL(None)
_libc.mmap.argtypes = (ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long)
_libc.mmap.restype = ctypes.c_void_p


class WatchedFile:
    """A file whose size and times are compared with those first seen, which costs no reading."""

    def __init__(self, path: Path) -> None:
        self.path, self._first, self._target = path, _status(path), path.resolve()
        self._is_remote = self._has_changed = False

    def for_other_nodes(self) -> "WatchedFile":
        """Return a copy that compares only the size and the second of the last write, on which all nodes agree."""
        remote = copy(self)
        remote._is_remote = True
        return remote

    def has_changed(self) -> bool:
        try:
            if not self._is_same(_status(self.path)):
                self._has_changed = True
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE):
                raise
            self._has_changed = True
        return self._has_changed

    def check(self) -> None:
        if self.has_changed():
            raise ChangedFileError(
                f"{self.path} was changed, replaced or removed while it was in use, so this work has no result. "
                "Let whatever writes to it finish, then run the command again."
            )

    def _is_same(self, now: os.stat_result) -> bool:
        first = self._first
        if self._is_remote:
            return (now.st_size, int(now.st_mtime)) == (first.st_size, int(first.st_mtime))
        if (now.st_size, now.st_mtime_ns) != (first.st_size, first.st_mtime_ns):
            return False
        # Some file systems renumber their files, so a new number alone proves nothing.
        if now.st_ino != first.st_ino and self.path.resolve() != self._target:
            return False
        # A writer can put the modification time back, but not the ctime. That also moves with chmod, chown and ln.
        is_explained = now.st_ino == first.st_ino and _ownership(now) != _ownership(first)
        return now.st_ctime_ns == first.st_ctime_ns or is_explained


@contextmanager
def unchanged(files: Iterable[WatchedFile]) -> Iterator[None]:
    """Fail at the end of the block if a file has changed. That error replaces any other that the change led to."""
    try:
        with _surviving_truncation():
            yield
    finally:
        for file in files:
            file.check()


def _status(path: Path) -> os.stat_result:
    # NFS answers a plain stat from its cache, but asks the server when a file is opened.
    with open(path, "rb", buffering=0) as stream:
        return os.fstat(stream.fileno())


def _ownership(status: os.stat_result) -> tuple[int, ...]:
    return status.st_mode, status.st_uid, status.st_gid, status.st_nlink


class _Mapping(mmap.mmap):
    file: WatchedFile
    address: int

    def blank(self) -> bool:
        flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED
        return _libc.mmap(self.address, len(self), mmap.PROT_READ, flags, -1, 0) == self.address


_mappings: WeakValueDictionary[int, _Mapping] = WeakValueDictionary()
_usual_action = (ctypes.c_uint64 * 32)()  # Room for any system's struct sigaction.


def map_bytes(file: WatchedFile, start: int, stop: int) -> Bytes:
    """Map a range of bytes read-only, until its last view goes. Read it only inside `unchanged`."""
    lead = start % mmap.ALLOCATIONGRANULARITY
    with open(file.path, "rb", buffering=0) as stream:
        mapping = _Mapping(stream.fileno(), lead + stop - start, access=mmap.ACCESS_READ, offset=start - lead)
    content = np.frombuffer(mapping, np.uint8)
    mapping.file, mapping.address = file, content.ctypes.data
    _mappings[mapping.address] = mapping
    return content[lead:]


@while_needed
def _surviving_truncation() -> Iterator[None]:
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
