"""Arrays that are slow to compute and too many to hold. They wait in the file cache, where forks find them too."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from threading import Lock
from typing import IO

import numpy as np

from replasso_gwas.arrays import Floats

_SHARE_OF_DISK = 0.1  # The results may have to fit beside it.


class Shelf:
    """A nameless file in TMPDIR, of at most `room` bytes. It lasts while anything on it can be asked for."""

    def __init__(self, room: float) -> None:
        self._room, self._used, self._lock = room, 0, Lock()
        self._file: IO[bytes] | None = None

    def keep(self, values: Floats) -> Callable[[], Floats] | None:
        """Store an array, and return a function that gives a read-only copy of it. Return None if there is no room."""
        shape, size = values.shape, values.nbytes
        try:
            with self._lock:
                file, start = self._file or self._open(), self._used
                if start + size > self._room:
                    return None
                self._used += size
            if os.pwrite(file.fileno(), values.tobytes(), start) < size:
                return None
        except OSError:
            return None
        return lambda: np.frombuffer(self._read(start, size)).reshape(shape)

    def _open(self) -> IO[bytes]:
        self._room = min(self._room, _SHARE_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        return self._file

    def _read(self, start: int, size: int) -> bytes:
        assert self._file
        return os.pread(self._file.fileno(), size, start)
