"""Keep the tables and the page above several traits' folders in step with those folders.

Their marker lists the traits, so that a later command with other traits adds to them.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError
from replasso_gwas.outputs.marker import read_marker
from replasso_gwas.outputs.result_files import RUN_MARKER, TRAITS_MARKER
from replasso_gwas.outputs.traits import read_trait_folder, write_across_traits
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.folders.folder import FolderInUseError, OutputFolder, open_folder

log = logging.getLogger(__name__)

_PATIENCE, _POLL_SECONDS = 120, 0.2


def withdraw_overview(out: Path) -> None:
    """Remove the tables before any folder changes, or a killed command would leave them out of date."""
    if (out / TRAITS_MARKER).exists():
        with _opened(out) as folder:
            folder.finish({"traits": list(_listed(folder).values())})


def write_overview(out: Path, jobs: list[Settings], failures: dict[str, str]) -> None:
    with _opened(out) as folder:
        entries = _listed(folder)
        for job in jobs:
            assert job.output.out
            trait, name = job.trait.pheno_name[0], job.output.out.name
            entries[name] = {"trait": trait, "folder": name, "error": failures.get(trait)}
        traits = [read_trait_folder(out, **entry) for entry in entries.values()]
        write_across_traits(traits, folder.staging)
        folder.finish({"traits": list(entries.values())})
    log.info("The tables across the traits are in %s. Open index.html there first.", out)


def _listed(folder: OutputFolder) -> dict[str, dict[str, Any]]:
    """The traits of earlier commands, less those since removed. One that has been run since has no error now."""
    entries = {}
    for entry in (read_marker(folder.marker) or {}).get("traits", []):
        marker = folder.path / entry["folder"] / RUN_MARKER
        if marker.exists() and marker.stat().st_mtime_ns > folder.marker.stat().st_mtime_ns:
            entry["error"] = None
        if marker.exists() or entry["error"]:
            entries[entry["folder"]] = entry
    return entries


@contextmanager
def _opened(out: Path) -> Iterator[OutputFolder]:
    """Jobs with different traits may share one --out. Each holds it briefly, so wait for the others."""
    deadline = time.monotonic() + _PATIENCE
    with ExitStack() as stack:
        while True:
            try:
                folder = stack.enter_context(open_folder(out, TRAITS_MARKER, replace=True))
                break
            except FolderInUseError as error:
                if time.monotonic() > deadline:
                    raise InputError(f"{error} Then add --resume, to write the tables across the traits.") from None
                time.sleep(_POLL_SECONDS)
        yield folder
