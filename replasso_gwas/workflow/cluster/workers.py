"""Start Dask workers or connect to running ones, and leave nothing behind."""

import asyncio
import json
import logging
import re
import shutil
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError, RunError, import_extra, quoted
from replasso_gwas.genotypes.files.sharded import Workers
from replasso_gwas.runtime.resources import format_size, parse_size
from replasso_gwas.settings.job import ClusterSettings

log = logging.getLogger(__name__)

DEFAULT_WORKERS = 2
_CONNECT_SECONDS = 20.0
_SUBMIT_COMMANDS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
# Python and the libraries alone take about this much.
_LEAST_WORKER_MEMORY = 200 * 2**20
# Dask opens an HTTP port even with no dashboard. This one serves nothing, and only on loopback.
_NO_HTTP = "127.0.0.1:0"
_DASK_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.large-graph-warning-threshold": "4GB",
    "distributed.scheduler.allowed-failures": 10,
    # Workers are meant to keep their copies of what a pass needs.
    "distributed.scheduler.active-memory-manager.start": False,
}


def check_cluster(settings: ClusterSettings) -> None:
    """Refuse cluster settings that cannot work, before anything is started."""
    if settings.cluster or settings.scheduler:
        import_extra("distributed", "dask", "--cluster" if settings.cluster else "--scheduler")
    if settings.cluster in _SUBMIT_COMMANDS:
        import_extra("dask_jobqueue", "dask", "--cluster")
        if not shutil.which(command := _SUBMIT_COMMANDS[settings.cluster]):
            raise InputError(
                f"--cluster {settings.cluster} needs {command}, which is not on the PATH. "
                "Run on a node that can submit jobs."
            )
        if settings.worker_memory and (size := parse_size(settings.worker_memory)) < _LEAST_WORKER_MEMORY:
            raise InputError(f"--worker-memory is {format_size(size)}, in which no worker can start. Try 2GB.")
    # These two are pasted into a job script.
    for flag, value in (("--queue", settings.queue), ("--walltime", settings.walltime)):
        if value and not re.fullmatch(r"[\w.,:@-]+", value):
            raise InputError(f"{flag} cannot be {quoted(value)}. Use letters, digits and . , : @ - only.")


@contextmanager
def open_workers(settings: ClusterSettings, work_folder: Path | None) -> Iterator[Workers]:
    """Start or connect to Dask workers. Their keys and logs go in `work_folder`, which all nodes must see."""
    import dask
    import distributed

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_DASK_SETTINGS))
        _quieten_dask(stack)
        count = settings.workers or DEFAULT_WORKERS
        if settings.scheduler:
            client, threads, wanted = _connect(settings.scheduler, settings.worker_timeout), 1, settings.workers or 1
        elif settings.cluster == "local":
            cluster = _start(stack, lambda: _local_cluster(count, settings.worker_threads or 1))
            client, threads, wanted = distributed.Client(cluster, set_as_default=False), 1, count
        else:
            cluster, cores = _batch_cluster(stack, settings, work_folder or Path.cwd(), count)
            client, threads, wanted = distributed.Client(cluster, set_as_default=False), count * cores, 1
        stack.enter_context(client)
        workers = Workers(client, settings.worker_timeout, threads)
        _wait_for(workers, wanted)
        yield workers


def _start(stack: ExitStack, create: Callable[[], Any]) -> Any:
    """Create a cluster with signals held back, as Dask cannot clean up one that is half started."""
    arrived: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: signal.signal(number, lambda number, _: arrived.append(number)) for number in numbers}
    try:
        cluster = create()
        stack.callback(_close, cluster)
        return cluster
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for late in arrived[:1]:
            signal.raise_signal(late)


def _close(cluster: Any) -> None:
    from distributed import Status

    try:
        cluster.close()
    except AssertionError:
        # Everything is shut by now. Dask objects to a worker that never started, or that Ctrl-C reached first.
        cluster.status = Status.closed


def _quieten_dask(stack: ExitStack) -> None:
    """Hide the tracebacks that Dask logs for things that it recovers from. Any other failure becomes a RunError."""
    for logger in map(logging.getLogger, ("distributed", "dask_jobqueue", "tornado", "asyncio")):
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL + 1)
    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="distributed|dask_jobqueue")


def _local_cluster(count: int, threads: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=count,
        threads_per_worker=threads,
        host="127.0.0.1",
        security=True,
        protocol="tls://",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": _NO_HTTP},
        memory_limit=0,
        # Ctrl-C reaches the whole process group, but it is for us to stop the workers.
        preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
        silence_logs=logging.CRITICAL,
    )


def _temporary_keys(folder: Path) -> Any:
    """Write new TLS keys into a folder that only we can read. dask-jobqueue's own copies would outlive the cluster."""
    from distributed import Security

    fresh, key, certificate = Security.temporary(), folder.absolute() / "key.pem", folder.absolute() / "cert.pem"
    for path, content in ((key, fresh.tls_worker_key), (certificate, fresh.tls_ca_file)):
        path.touch(0o600)
        path.write_text(content)
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{kind}": str(path) for role in roles for kind, path in (("key", key), ("cert", certificate))}
    return Security(require_encryption=True, tls_ca_file=str(certificate), **files)


def _batch_cluster(stack: ExitStack, settings: ClusterSettings, folder: Path, count: int) -> tuple[Any, int]:
    """Submit the worker jobs. Return their cluster, and the cores of each job."""
    import dask

    from replasso_gwas.workflow.cluster import job_scripts

    try:
        options = job_scripts.job_options(settings, folder, _NO_HTTP)
        # The jobs would otherwise fall back on it where its name is kept out of their directives.
        stack.enter_context(dask.config.set({f"jobqueue.{settings.cluster}.log-directory": None}))
        keys = _temporary_keys(Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="keys-", dir=folder))))
        cluster = _start(stack, lambda: job_scripts.batch_cluster(options, keys))
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError, OSError) as error:
        raise RunError(f"The Dask scheduler could not start: {error}. Check your jobqueue.yaml.") from error
    try:
        _submit_jobs(cluster, count)
    except (RuntimeError, ValueError, OSError) as error:
        raise RunError(
            f"The batch system refused the worker jobs: {job_scripts.refusal_reason(error)}. "
            "Check --queue, --walltime, --worker-threads, --worker-memory and your jobqueue.yaml."
        ) from error
    return cluster, options["cores"]


def _submit_jobs(cluster: Any, count: int) -> None:
    async def scale() -> None:
        await cluster.scale(jobs=count)
        # Only by awaiting the jobs themselves does a refusal by the batch system come to light.
        await cluster
        await asyncio.gather(*cluster.workers.values())

    cluster.sync(scale)


def _connect(scheduler: str, timeout: float) -> Any:
    from distributed import Client

    timeout = min(timeout, _CONNECT_SECONDS)
    is_address = not Path(scheduler).exists() and re.fullmatch(r"\w+://.+|[^/]+:\d+", scheduler)
    # A scheduler that was started in the same job script may not have written its file yet.
    deadline = time.monotonic() + timeout
    while not is_address and not Path(scheduler).is_file():
        if time.monotonic() > deadline:
            raise InputError(
                f"--scheduler {scheduler}: no such file. Give Dask's scheduler file, "
                "or an address such as tls://HOST:8786."
            )
        time.sleep(0.2)
    try:
        address = scheduler if is_address else json.loads(Path(scheduler).read_bytes())["address"]
        return Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise RunError(
            f"Cannot reach the Dask scheduler at {scheduler}: {error}. Check that it is running, "
            "and that this node can connect to it."
        ) from error


def _wait_for(workers: Workers, count: int) -> None:
    deadline = time.monotonic() + workers.timeout
    log.info("Waiting up to %g seconds for workers", workers.timeout)
    while len(present := workers.threads()) < count and time.monotonic() < deadline:
        time.sleep(0.2)
    if not present:
        raise RunError(
            f"No worker started within {workers.timeout:g} seconds. Look at the queue and the workers' logs, "
            "or raise --worker-timeout."
        )
    (log.warning if len(present) < count else log.info)(
        "Starting with %d workers; any others join as they come", len(present)
    )
