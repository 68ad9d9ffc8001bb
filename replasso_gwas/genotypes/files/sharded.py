"""A matrix whose passes run on Dask workers. Each maps its own variants from the shared file system."""

import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import Any

from replasso_gwas.arrays import Ints
from replasso_gwas.errors import InputError, RunError
from replasso_gwas.genotypes.files.sources import BedSource, GenotypeBlock, Source
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Block, Output
from replasso_gwas.runtime.threads import slices
from replasso_gwas.runtime.watched import unchanged

_POLL_SECONDS = 1.0
# Several for each thread, so that a lost worker's share is spread over the others.
_SHARDS_PER_THREAD = 2


@dataclass(eq=False)
class Workers:
    """A Dask client. `traffic` has each pass's bytes to every worker, and from all of them together."""

    client: Any
    timeout: float
    expected_threads: int = 1
    traffic: list[tuple[int, int]] = field(default_factory=list)

    def spread(self, matrix: StoredMatrix) -> "ShardedMatrix":
        return ShardedMatrix(matrix, self)

    def threads(self) -> dict[str, int]:
        """Return each live worker's address and threads."""
        return self._ask(self.client.nthreads)

    def memory_per_thread(self) -> float:
        """Return the least memory per thread of any live worker, or 0 if one has no stated limit."""
        described = self._ask(self.client.scheduler_info)["workers"].values()
        return float(min(((worker["memory_limit"] or 0) / worker["nthreads"] for worker in described), default=0))

    def keep(self, value: Any) -> Any:
        """Send a value for many tasks to use. It goes as a task, so that the scheduler can make a lost one again."""
        return self.submit(pickle.loads, pickle.dumps(value))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # No task is pinned to a worker: if all workers are lost at once, Dask never reschedules a pinned task.
        return self._ask(lambda: self.client.submit(function, *arguments, pure=False))

    def result(self, future: Any) -> Any:
        """Wait for a task's result for as long as there are workers. Dask itself reruns a lost worker's tasks."""
        last_seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if future.done():  # The answer is ready, but too large to fetch within one poll.
                    return self._ask(lambda: future.result(timeout=self.timeout))
                last_seen = time.monotonic() if self.threads() else last_seen
            except (InputError, RunError):
                raise
            except (Exception, CancelledError) as error:
                raise RunError(
                    f"The cluster failed: {type(error).__name__}: {error}. Check the workers' logs, their memory, "
                    "and that they run this version of replasso-gwas."
                ) from error
            if time.monotonic() - last_seen > self.timeout:
                raise RunError(
                    f"There has been no worker for {self.timeout:g} seconds. Check their logs and --walltime, "
                    "then --resume."
                )

    def _ask(self, request: Callable[[], Any]) -> Any:
        try:
            return request()
        except (Exception, CancelledError) as error:
            raise RunError(
                f"The Dask scheduler is no longer reachable ({error}). Restart it, then --resume."
            ) from error


class ShardedMatrix:
    """A matrix whose passes run on workers. `take` reads the files here, so no genotype crosses the network."""

    def __init__(self, matrix: StoredMatrix, workers: Workers) -> None:
        self._matrix, self._workers = matrix, workers
        self.n_samples, self.n_variants = matrix.n_samples, matrix.n_variants
        self._shards: list[tuple[int, Any]] = []

    def take(self, columns: Ints) -> GenotypeBlock:
        return self._matrix.take(columns)

    def view(self, columns: Ints, room: int) -> Block:
        return self._matrix.view(columns, room)

    def map_blocks(self, function: Callable[[Any, int], Output]) -> Iterator[Output]:
        workers = self._workers
        self._shards = self._shards or self._send_shards()
        message = pickle.dumps(function)
        sent = workers.submit(pickle.loads, message)
        futures = [workers.submit(_run, shard, first, sent) for first, shard in self._shards]
        received = 0
        for future in futures:
            # This process has the finer view of the files, and knows a change from a worker that cannot see them.
            with unchanged(self._matrix.files):
                reply = workers.result(future)
            received += len(reply)
            yield from pickle.loads(reply)
        workers.traffic.append((len(message), received))

    def _send_shards(self) -> list[tuple[int, Any]]:
        """Send the shards as tasks rather than as data, so that the scheduler can make a lost one again."""
        whole = replace(self._matrix, sources=tuple(map(for_workers, self._matrix.sources)))
        count = _SHARDS_PER_THREAD * max(sum(self._workers.threads().values()), self._workers.expected_threads)
        return [
            (part.start, self._workers.keep(whole.select(part)))
            for part in slices(self.n_variants, -(-self.n_variants // count))
        ]


def for_workers(source: Source) -> Source:
    source = replace(source, file=source.file.for_other_nodes())
    # Dask would count mapped pages against a worker's memory limit, and stop it.
    return replace(source, stay_mapped=False) if isinstance(source, BedSource) else source


def _run(matrix: StoredMatrix, first: int, function: Callable[[Any, int], Any]) -> bytes:
    for file in matrix.files:
        try:
            is_same = not file.has_changed()
        except OSError:
            is_same = False
        if not is_same:
            raise RunError(
                f"A worker cannot see {file.path}, or sees another file there. "
                "Put the genotypes, or for a BGEN or VCF the --scratch folder, "
                "on a file system that all nodes share, under the same path."
            )
    return pickle.dumps(list(matrix.map_blocks(lambda block, start: function(block, first + start))))
