"""Room on disk for the length of one command."""

import fcntl
import os
import shutil
import socket
import tempfile
import weakref
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path

from replasso_gwas.errors import file_error
from replasso_gwas.runtime.resources import format_size

_LOCK = "in-use"
# Results and logs may have to fit on the same disk.
_LARGEST_SHARE = 0.95


class Scratch(ExitStack):
    """A private folder in `parent`, or in TMPDIR. It is made when first needed, and removed on leaving."""

    def __init__(self, parent: Path | None = None) -> None:
        super().__init__()
        self._parent = parent
        self._folder: Path | None = None

    def reserve(self, size: int, purpose: str, smaller: str) -> Path:
        """Return the folder, if its disk has room for `size` more bytes. `smaller` tells the user how to need fewer."""
        parent = (self._parent or Path(tempfile.gettempdir())).absolute()
        try:
            self._folder = self._folder or self._create(parent)
        except OSError as error:
            problem = f"cannot hold {purpose} ({error.strerror}). Give --scratch a folder that you can write to."
            raise file_error(parent, problem) from None
        if size > _LARGEST_SHARE * (free := shutil.disk_usage(self._folder).free):
            raise file_error(
                parent,
                f"has {format_size(free)} free, but {purpose} need {format_size(size / _LARGEST_SHARE)}. "
                f"Give --scratch a folder with more room, or {smaller}.",
            )
        return self._folder

    def _create(self, parent: Path) -> Path:
        # A lock may be unseen on other nodes, so each node clears up only after its own jobs.
        prefix = f"replasso-scratch-{os.getuid()}-{zlib.crc32(socket.gethostname().encode()):08x}-"
        for earlier in parent.glob(f"{prefix}*"):
            _remove_if_abandoned(earlier)
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        descriptor, name = tempfile.mkstemp(dir=folder)
        self.callback(weakref.finalize(self, _remove, folder, descriptor))
        # The file gets its name only once it is locked, so a folder in use never looks abandoned.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.rename(name, folder / _LOCK)
        return folder


def _remove(folder: Path, descriptor: int) -> None:
    # NFS keeps an open file, and with it the folder.
    os.close(descriptor)
    shutil.rmtree(folder, ignore_errors=True)


def _remove_if_abandoned(folder: Path) -> None:
    """Remove a scratch folder whose lock is free, as it is after its job was killed."""
    with suppress(OSError):
        with open(folder / _LOCK, "r+b") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        shutil.rmtree(folder)
