"""A run's unfinished work: a JSON manifest and one .npz of plain arrays for each stage. Nothing is pickled."""

import json
import logging
import os
import shutil
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.analysis.stages import Arrays
from replasso_gwas.errors import ChangedFileError, InputError, file_error
from replasso_gwas.workflow.folders.fingerprint import changes
from replasso_gwas.workflow.folders.folder import publish

log = logging.getLogger(__name__)

CHECKPOINT_VERSION = 1
_START_AFRESH = "To start afresh, run without --resume."
# However often checkpoints are asked for, they take at most about this share of the time.
_TIME_SHARE = 0.1


class Checkpoint:
    """A `Store` that writes what it was last offered, every `interval` seconds and on `save`."""

    def __init__(self, manifest: Path, identity: dict[str, Any], interval: float, resume: bool) -> None:
        self._manifest, self._identity = manifest, identity
        self._folder = manifest.parent
        self._interval, self._due = interval, time.monotonic() + interval
        self._pending: dict[str, Callable[[], Arrays]] = {}
        if resume and self._manifest.exists():
            self._check()
            log.info("Resuming from the checkpoint in %s", self._folder)
            return
        if self._manifest.exists():
            log.warning(
                "Starting afresh, and discarding the checkpoint in --out. To continue an interrupted run next time, "
                "give --resume."
            )
        elif resume:
            log.info("There is no checkpoint to resume, so the run starts afresh")
        self.discard()

    def discard(self) -> None:
        self._manifest.unlink(missing_ok=True)
        shutil.rmtree(self._folder, ignore_errors=True)

    def load(self, name: str) -> Arrays | None:
        if name in self._pending:
            return self._pending[name]()
        path = self._folder / f"{name}.npz"
        if not path.exists():
            return None
        try:
            with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as arrays:
                return dict(arrays)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            raise self._damaged(path) from None

    def offer(self, name: str, arrays: Callable[[], Arrays]) -> None:
        self._pending[name] = arrays
        if (start := time.monotonic()) >= self._due:
            self.save()
            taken = time.monotonic() - start
            self._due = start + (max(self._interval, taken / _TIME_SHARE) if self._interval else 0)

    def catch_up(self) -> None:
        """Write the stages that are waiting, if this checkpoint has been written before."""
        if self._manifest.exists():
            self.save()

    def save(self) -> bool:
        """Write the stages that are waiting. Return whether there is now anything to resume."""
        # Two processes may save at once.
        draft = self._folder / f"draft-{os.getpid()}"
        for name in list(self._pending):
            if not self._manifest.exists():
                self._folder.mkdir(exist_ok=True)
                manifest = {"format_version": CHECKPOINT_VERSION, "fingerprint": self._identity}
                draft.write_text(json.dumps(manifest, indent=2))
                publish(draft, self._manifest)
            with open(draft, "wb") as stream:
                np.savez(stream, **self._pending[name]())
            publish(draft, self._folder / f"{name}.npz")
            del self._pending[name]
        return self._manifest.exists()

    @contextmanager
    def saved_on_failure(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except ChangedFileError:
            # A large file's fingerprint only samples it, and might let the old work be resumed on the new content.
            self.discard()
            raise
        except BaseException:
            with suppress(OSError):
                if self.save():
                    log.info("Saved a checkpoint. Add --resume to the same command to go on from it.")
            raise

    def _check(self) -> None:
        try:
            manifest = json.loads(self._manifest.read_bytes())
            version, changed = manifest["format_version"], changes(manifest["fingerprint"], self._identity)
        except (ValueError, KeyError, TypeError):
            raise self._damaged(self._manifest) from None
        if version != CHECKPOINT_VERSION:
            raise file_error(
                self._manifest,
                f"has format {version}, from a later replasso-gwas. Upgrade to resume it. {_START_AFRESH}",
            )
        if changed:
            raise file_error(
                self._manifest,
                f"cannot be resumed, because {changed} changed since the checkpoint. Undo the change. {_START_AFRESH}",
            )

    def _damaged(self, path: Path) -> InputError:
        return file_error(path, f"the checkpoint is damaged. {_START_AFRESH}")
