"""Files that are read again and again during a job, and must stay as they were first seen."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from pathlib import Path

from replasso_gwas.errors import ChangedFileError
from replasso_gwas.runtime.mapping import surviving_truncation


class WatchedFile:
    """Knows a file by its size and its times, so a look costs no reading."""

    def __init__(self, path: Path) -> None:
        self.path, self._first, self._target = path, _status(path), path.resolve()
        self._is_remote = self._has_changed = False

    def for_other_nodes(self) -> "WatchedFile":
        """Nodes agree on the size and on the second of the last write, but not always on finer detail."""
        remote = copy(self)
        remote._is_remote = True
        return remote

    def has_changed(self) -> bool:
        try:
            if not self._is_same(_status(self.path)):
                self._has_changed = True
        except (FileNotFoundError, NotADirectoryError):
            self._has_changed = True
        except OSError as error:
            if error.errno != errno.ESTALE:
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
        with surviving_truncation():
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
