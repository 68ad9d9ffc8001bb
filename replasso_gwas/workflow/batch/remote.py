"""Several phenotypes with Dask workers. Many go to the workers whole, in groups. A few share out their passes.

A worker runs each group in a process of its own, on one core: this module is that process's program.
"""

import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from replasso_gwas.analysis.stages import SECONDS_TO_SAVE
from replasso_gwas.errors import InputError, RunError
from replasso_gwas.genotypes.files.sharded import Workers, for_workers
from replasso_gwas.outputs.result_files import RUN_MARKER
from replasso_gwas.runtime.address_space import FRUGAL_ENVIRONMENT
from replasso_gwas.runtime.log import listening, replay
from replasso_gwas.runtime.pool import end_with_parent
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.runtime.threads import slices, use_threads
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.shared_inputs import SharedInputs
from replasso_gwas.workflow.batch.local import GROUP, Batch, Receive
from replasso_gwas.workflow.folders.folder import OutputFolder
from replasso_gwas.workflow.trait.memory import memory_limit
from replasso_gwas.workflow.trait.shared import Shared

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_ALIVE = "running"  # A file that the main process removes as it ends, which stops the groups.
_BUSY = f"{_ALIVE}-now"  # With a group's number, a file that is there while the group is at work.
Message = logging.LogRecord | str | Exception


@dataclass(frozen=True, eq=False)
class _Common:
    """The inputs of every group of phenotypes. `content` is pickled, as only the group's own process reads it."""

    content: bytes
    directory: Path
    folder: Path


def run_with_workers(batch: Batch, shared: Shared, receive: Receive) -> None:
    out, memory = batch.jobs[0].output.out, memory_limit(batch.jobs[0].compute)
    assert out
    assert shared.open_workers
    out.parent.mkdir(parents=True, exist_ok=True)
    # Like a single run's unfinished folder, it is kept after a failure, for the workers' logs.
    folder = Path(tempfile.mkdtemp(prefix="unfinished-replasso-workers-", dir=out.parent)).absolute()
    try:
        with shared.open_workers(folder) as workers, _alive(folder):
            threads = max(sum(workers.threads().values()), workers.expected_threads)
            each = workers.memory_per_thread() or memory / threads
            if reason := _hindrance(batch, shared, workers, threads, each, folder):
                log.info("The phenotypes take turns, and the workers share each one's passes, as %s", reason)
                afresh = replace(shared, open_workers=lambda _: nullcontext(replace(workers, traffic=[])))
                batch.run(afresh, receive)
            else:
                log.info("The workers take whole phenotypes")
                _send_groups(batch, shared, workers, min(-(-len(batch.jobs) // threads), GROUP), each, folder, receive)
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        for path in folder.glob(f"{_ALIVE}*"):
            path.unlink(missing_ok=True)
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _alive(folder: Path) -> Iterator[None]:
    """Keep the file that lets the groups run. At the end remove it, and give them time to save their work."""
    (folder / _ALIVE).touch()
    try:
        yield
    finally:
        (folder / _ALIVE).unlink(missing_ok=True)
        deadline = time.monotonic() + SECONDS_TO_SAVE
        while any(folder.glob(f"{_BUSY}*")) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)


def _hindrance(batch: Batch, shared: Shared, workers: Workers, threads: int, memory: float, folder: Path) -> str | None:
    """Why the phenotypes cannot go to the workers whole."""
    if batch.is_mixed:
        return "they share one relationship matrix"
    if 2 * len(batch.jobs) < threads:
        return "they are too few for the workers' cores"
    if batch.need > memory:
        return f"each may need {format_size(batch.need)}, and a worker has {format_size(int(memory))} for each core"
    inputs = [*batch.jobs[0].text_files(), *(source.path for source in shared.catalogue.cohort.sources)]
    files = [folder / _ALIVE, *(path.absolute() for path in inputs)]
    if not (_are_visible(Path.cwd(), files) and workers.result(workers.submit(_are_visible, Path.cwd(), files))):
        return "the workers cannot read every input file, or write to --out"
    return None


def _are_visible(directory: Path, files: list[Path]) -> bool:
    # A shell's pipe or descriptor means something else in another process.
    are_plain = all(
        path.is_file() and not path.as_posix().startswith(("/dev/fd/", "/dev/std", "/proc/")) for path in files
    )
    return are_plain and directory.is_dir() and os.access(files[0].parent, os.W_OK)


def _send_groups(
    batch: Batch, shared: Shared, workers: Workers, size: int, memory: float, folder: Path, receive: Receive
) -> None:
    cohort = shared.catalogue.cohort
    catalogue = replace(shared.catalogue, cohort=replace(cohort, sources=tuple(map(for_workers, cohort.sources))))
    content = batch, memory, catalogue, shared.fingerprint, shared.timings, shared.replayed, shared.run_log
    common = workers.keep(_Common(pickle.dumps(content), Path.cwd(), folder))
    for future in [workers.submit(_run_group, common, part) for part in slices(len(batch.jobs), size)]:
        for message in pickle.loads(workers.result(future)):
            if isinstance(message, logging.LogRecord):
                replay([message])
            elif isinstance(message, str | InputError):
                receive(message)
            else:
                raise message


def _run_group(common: _Common, part: slice) -> bytes:
    """Run a group of phenotypes in a new process, as a worker's threads would share one interpreter's lock."""
    begun = common.folder / f"{_ALIVE}-{part.start}"
    # Dask gives a lost worker's group to another, which goes on from its checkpoints.
    work, busy = (common.content, part, common.folder, begun.exists()), common.folder / f"{_BUSY}-{part.start}"
    begun.touch()
    command = [sys.executable, "-P", "-m", __name__]
    package = str(Path(__file__).parents[3])
    search = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), package)))
    environment = os.environ | FRUGAL_ENVIRONMENT | {"PYTHONPATH": search}
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as answer, ExitStack() as stack:
        pickle.dump(work, given)
        given.seek(0)
        busy.touch()
        stack.callback(busy.unlink, missing_ok=True)
        process = subprocess.Popen(command, stdin=given, stdout=answer, cwd=common.directory, env=environment)
        while process.poll() is None:
            if not (common.folder / _ALIVE).exists():
                process.terminate()
            time.sleep(_POLL_SECONDS)
        answer.seek(0)
        reply = answer.read()
    if process.returncode:
        raise RunError(
            f"A phenotype's process on a worker ended with status {process.returncode}. Look at the workers' logs, "
            "or raise --worker-memory. Then --resume."
        )
    return reply


def _resumed(job: Settings, folder: Path) -> Settings:
    """Resume only what this command saved. An earlier result or checkpoint is still to be replaced."""
    assert job.output.out
    own, began = OutputFolder(job.output.out, RUN_MARKER), (folder / _ALIVE).stat().st_mtime
    is_earlier = any(path.exists() and path.stat().st_mtime < began for path in (own.marker, own.manifest))
    return job if is_earlier else job.changed(resume=True)


def _serve() -> None:
    def stop(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.exit(1)

    signal.signal(signal.SIGTERM, stop)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    content, part, folder, is_retry = pickle.load(sys.stdin.buffer)
    end_with_parent(signal.SIGTERM)
    batch, memory, catalogue, identity, timings, replayed, run_log = pickle.loads(content)
    batch.jobs = [_resumed(job, folder) if is_retry else job for job in batch.jobs[part]]
    batch.spare = memory - batch.need
    messages: list[Message] = []
    with listening(messages.append, exclusive=True), use_threads(1), SharedInputs() as inputs:
        inputs.phenotypes = {name for job in batch.jobs for name in job.trait.columns}
        shared = Shared(catalogue, inputs, 1, run_log, timings, replayed, known_fingerprint=identity)
        try:
            batch.run(shared, messages.append)
        except (InputError, RunError) as error:
            messages.append(RunError(str(error)))
        except (OSError, MemoryError) as error:
            messages.append(error)
    pickle.dump(messages, sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
