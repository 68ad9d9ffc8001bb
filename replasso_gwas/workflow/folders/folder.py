"""An output folder that never loses a result, and never looks finished when it is not.

Files are written in a work folder inside it, then moved into place. A marker file goes in last. It lists
the files that are ours, and no others are ever removed.
"""

import errno
import fcntl
import json
import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError, file_error
from replasso_gwas.outputs.marker import STAMP, read_marker

log = logging.getLogger(__name__)

_LOCK = ".replasso.lock"
# Any other error says that there are no locks to be had, and file systems have many ways to say it.
_HELD = (errno.EWOULDBLOCK, errno.EACCES)


class FolderInUseError(InputError):
    """Another job holds the folder's lock."""


def publish(draft: Path, path: Path) -> None:
    _flush(draft)
    draft.replace(path)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def refuse_to_replace(marker: Path) -> InputError:
    return file_error(
        marker.parent,
        f"already holds a finished result ({marker.name}). Choose another --out, or give --force to replace it.",
    )


class OutputFolder:
    """A folder whose files are written in `staging`. `work` outlives a failure, with the log and any checkpoint."""

    def __init__(self, path: Path, marker: str) -> None:
        self.path, self.marker = path, path / marker
        self.work = path / f"unfinished-replasso-{self.marker.stem}"
        self.staging, self._journal = self.work / "files", self.work / "moves.json"
        self.manifest = self.work / "checkpoint" / "checkpoint.json"

    def finish(self, summary: dict[str, Any], amend: bool = False) -> dict[str, Any]:
        """Move the staged files into place, with `summary` as the marker. With `amend`, the other old files stay."""
        new = sorted(file.name for file in self.staging.iterdir())
        listed = (read_marker(self.marker) or {}).get("files", [])
        old = [name for name in listed if name == Path(name).name and name not in ("", "..")]
        content = STAMP | summary | {"files": sorted({*new, *old}) if amend else new}
        (self.staging / self.marker.name).write_text(json.dumps(content, indent=2, allow_nan=False) + "\n")
        for file in self.staging.iterdir():
            _flush(file)
        # From here on the new result is complete, and whoever next opens the folder can finish the moves.
        moves = {"new": new, "ours": old, "amend": amend}
        (draft := self.work / "moves.json.draft").write_text(json.dumps(moves))
        publish(draft, self._journal)
        self.complete_moves()
        return content

    def complete_moves(self) -> None:
        if not self._journal.exists():
            return
        moves = json.loads(self._journal.read_bytes())
        if (self.staging / self.marker.name).exists():
            if read_marker(self.marker):
                self.marker.unlink()
            for name in () if moves["amend"] else set(moves["ours"]) - set(moves["new"]):
                if not (self.path / name).is_dir():
                    (self.path / name).unlink(missing_ok=True)
            for name in (*moves["new"], self.marker.name):
                if (self.staging / name).exists():
                    if os.path.lexists(self.path / name) and (name not in moves["ours"] or (self.path / name).is_dir()):
                        self._set_aside(self.path / name)
                    (self.staging / name).replace(self.path / name)
        self._journal.unlink()
        # New plots do not supersede the checkpoint of a later, interrupted run.
        shutil.rmtree(self.staging if moves["amend"] else self.work, ignore_errors=True)

    def _set_aside(self, path: Path) -> None:
        names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
        spare = path.rename(next(name for name in names if not os.path.lexists(name)))
        log.warning("%s was in the way and is not a result of ours, so it is now %s", path, spare.name)


@contextmanager
def open_folder(path: Path, marker: str, replace: bool) -> Iterator[OutputFolder]:
    """Lock an output folder for the block, and give it an empty `staging`."""
    folder, created = OutputFolder(path, marker), [p for p in (path, *path.parents) if not os.path.lexists(p)]
    try:
        with _locked(path):
            folder.complete_moves()
            if folder.marker.exists() and not replace:
                raise refuse_to_replace(folder.marker)
            shutil.rmtree(folder.staging, ignore_errors=True)
            folder.staging.mkdir(parents=True)
            try:
                yield folder
            finally:
                if not (folder.work / "moves.json").exists():
                    shutil.rmtree(folder.staging, ignore_errors=True)
                    _remove_if_empty(folder.work)
    finally:
        # Other jobs of an array may be about to use the parents, so only the folder itself goes.
        if created:
            _remove_if_empty(path)


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()


def check_writable(path: Path) -> None:
    if any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise InputError("A name in --out is longer than the 255 bytes that file systems allow. Shorten it.")
    nearest = next(p for p in (path, *path.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise file_error(nearest, "is a file, but --out needs a folder. Choose another name.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise file_error(nearest, "cannot be written to. Choose another --out, or change its permissions.")


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Lock a folder against other jobs. The kernel drops a killed job's lock, so none is ever stale."""
    check_writable(path)
    busy = FolderInUseError(
        f"{path}: is in use by another replasso-gwas job. Wait for it to end, or choose another --out."
    )
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = open(path / _LOCK, "ab")  # noqa: SIM115  (closed just below)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise file_error(path, f"cannot be written to ({error.strerror}). Choose another --out.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _HELD:
                raise busy from None
            log.warning("%s cannot be locked (%s). Make sure that no other job writes to it.", path, error.strerror)
        else:
            # The holder removes the file as it leaves, and a lock on a removed file guards nothing.
            if not _is_at(lock.fileno(), path / _LOCK):
                raise busy
        try:
            yield
        finally:
            (path / _LOCK).unlink(missing_ok=True)
