"""The long steps of a run. Each can be spread over workers, saved part-way and resumed."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.errors import ChangedFileError, InputError
from replasso_gwas.genotypes.files.stored import StoredMatrix
from replasso_gwas.genotypes.matrix import Matrix
from replasso_gwas.runtime.pool import Item, Output, alongside, in_turns, share_out
from replasso_gwas.runtime.progress import progress
from replasso_gwas.solver.follow import Screening, follow_path, start_path
from replasso_gwas.solver.knots import SolvedPath
from replasso_gwas.solver.problem import Problem, StopRule
from replasso_gwas.solver.saving import path_from_arrays, path_to_arrays

Arrays = dict[str, Any]

SECONDS_TO_SAVE = 25.0  # Slurm kills a job 30 s after its SIGTERM.


class Store(Protocol):
    def load(self, name: str) -> Arrays | None: ...

    def offer(self, name: str, arrays: Callable[[], Arrays]) -> None:
        """Hand over a stage's latest state. The store decides when to ask for it and write it."""

    def save(self) -> bool:
        """Write what was offered. Returns whether there is now anything to resume."""


class NoStore:
    def load(self, name: str) -> Arrays | None:
        return None

    def offer(self, name: str, arrays: Callable[[], Arrays]) -> None:
        pass

    def save(self) -> bool:
        return False


def _here(matrix: StoredMatrix) -> Matrix:
    return matrix


@dataclass(frozen=True)
class Stages:
    screening: Screening = field(default_factory=Screening)
    store: Store = field(default_factory=NoStore)
    spread: Callable[[StoredMatrix], Matrix] = field(default=_here)
    locus_room: int = 2**28
    path_memory: int = 0

    def each_path(
        self, function: Callable[[Item], Output], items: Sequence[Item], receive: Callable[[Item, Output], object]
    ) -> None:
        """Follow independent paths, such as the folds'. Where each pass goes to Dask workers, they take turns."""
        if self.spread is _here:
            share_out(function, items, receive, memory=self.path_memory)
        else:
            in_turns(function, items, receive)

    def alongside(self, step: Callable[[], Output]) -> AbstractContextManager[Callable[[], Output]]:
        """Starts a path beside the main one. If the run is stopped, it saves what it has offered."""

        def saving() -> Output:
            try:
                return step()
            except (InputError, ChangedFileError):
                raise
            except BaseException:
                with suppress(OSError):
                    self.store.save()
                raise

        return alongside(saving, self.path_memory, SECONDS_TO_SAVE)

    def each_variant(
        self, name: str, label: str, matrix: StoredMatrix, function: Callable[[Any, int], Floats]
    ) -> Floats:
        """One pass, in which `function` gives a row of numbers for each variant of a block."""
        saved = self.store.load(name)
        parts = [saved["rows"]] if saved else []
        done = sum(map(len, parts))
        if done < matrix.n_variants:
            with progress(label, matrix.n_variants, "variants") as report:
                for part in self.spread(matrix.select(slice(done, None))).map_blocks(function):
                    parts.append(part)
                    done += len(part)
                    self.store.offer(name, lambda: {"rows": np.concatenate(parts)})
                    report(done)
        parts[:] = [np.concatenate(parts)]
        return parts[0]

    def path(self, name: str, label: str, problem: Problem, rule: StopRule, null_gradient: Floats | None) -> SolvedPath:
        saved = self.store.load(name)
        path = path_from_arrays(saved) if saved else start_path(problem, self.screening, null_gradient)
        if path.stop_reason:
            return path
        with progress(label, rule.max_active if rule.lam is None else None, "variants in the model") as report:

            def on_batch(state: SolvedPath) -> None:
                self.store.offer(name, lambda: path_to_arrays(state))
                report(len(state.last.active) if state.knots else 0)

            return follow_path(problem, rule, self.screening, path, on_batch)
