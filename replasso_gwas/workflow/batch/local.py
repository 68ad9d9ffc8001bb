"""Several checked phenotypes on one machine. A group is scanned in one pass, and then shared out among the cores."""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import cast

import numpy as np

from replasso_gwas.analysis.association.shared_scan import Everyone, scan_together
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import SECONDS_TO_SAVE
from replasso_gwas.errors import InputError, quoted
from replasso_gwas.inputs.text.frames import release_unused
from replasso_gwas.runtime.log import Records, collecting
from replasso_gwas.runtime.pool import share_out
from replasso_gwas.runtime.threads import slices, use_threads
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.adjustment import BYTES_PER_COVARIATE_VALUE
from replasso_gwas.study.people.columns import read_trait_and_covariates
from replasso_gwas.study.people.study import Study
from replasso_gwas.workflow.folders.checkpoint import Checkpoint
from replasso_gwas.workflow.trait.first_run import compile_kernels
from replasso_gwas.workflow.trait.jobs import DryRun
from replasso_gwas.workflow.trait.memory import memory_limit, plan_memory
from replasso_gwas.workflow.trait.run import TraitRun
from replasso_gwas.workflow.trait.shared import Shared

Describe = Callable[[Results | DryRun], str]
Outcome = str | InputError
Receive = Callable[[Outcome], None]

GROUP = 16  # Phenotypes. More would hardly spare any more reading.
_PER_THREAD = 4  # With fewer in a group, many cores would wait for its last.
_FOR_MISSING_CALLS = 2000  # Bytes a sample. A process then has room to fill 2% of the calls of 2,000 variants.
_PER_VARIANT = 50  # Bytes of one phenotype's scan, and of its list of variants.


@dataclass(eq=False)
class Batch:
    """The `jobs` of several phenotypes, and the most bytes that any of them takes.

    One takes `need` on one thread, and `waiting` before its turn. `spare` is left beside one that has all the threads.
    """

    jobs: list[Settings]
    describe: Describe
    need: int = 0
    waiting: int = 0
    spare: float = np.inf
    everyone: Everyone = field(init=False)
    _kept: list[TraitRun] = field(default_factory=list)

    @property
    def is_mixed(self) -> bool:
        return bool(self.jobs[0].relatedness.mixed or self.jobs[0].relatedness.kinship)

    def check(self, shared: Shared) -> None:
        """Assemble and plan every phenotype. Only those of the first group are kept, as each copies the covariates."""
        shared.inputs.phenotypes = {name for job in self.jobs for name in job.trait.columns}
        samples, first = shared.catalogue.cohort.samples, self.jobs[0]
        is_used = np.zeros(len(samples.ids), bool)
        with collecting(exclusive=True):
            for job in self.jobs:
                try:
                    run = TraitRun(job, shared, shared.run_log.records, ahead=True)
                    plan = partial(plan_memory, run.study, job)
                    alone, on_all = plan(1).expected, plan(shared.threads).expected
                except InputError as error:
                    raise _named(job, error) from None
                study = cast(Study, run.study)
                is_used[study.matrix.samples] = True
                covariates = BYTES_PER_COVARIATE_VALUE * study.adjustment.columns.size
                self.waiting = max(self.waiting, covariates + _PER_VARIANT * len(shared.catalogue.exclusions.kept))
                self.need, self.spare = max(self.need, alone), min(self.spare, memory_limit(job.compute) - on_all)
                self._kept = [*self._kept, run][: self._group_size(shared)]
                # Its relationship matrix must go before the next one's is made.
                del run, plan, study
            codes = first.text.covar_missing_code
            _, given = read_trait_and_covariates(first.trait, samples, first.text.dialect, shared.inputs, codes)
            self.everyone = Everyone.among(np.flatnonzero(is_used), given)

    def run(self, shared: Shared, receive: Receive) -> None:
        """Pass on each phenotype's outcome, in their order."""
        earlier, size = list(shared.run_log.records), self._group_size(shared)
        with _sparing_older_objects():
            for group in (self.jobs[part] for part in slices(len(self.jobs), size or 1)):
                spare = self.spare - len(group) * self.waiting if size else np.inf
                with use_threads(shared.threads, spare):
                    self._run_group(group, shared, earlier, receive)
                _free_finished()

    def _group_size(self, shared: Shared) -> int:
        """How many phenotypes share a scan, or 0 if they take turns and each makes its own."""
        # Dask workers serve one phenotype's passes at a time, and a relationship matrix is decomposed by the first.
        if self.jobs[0].output.dry_run or shared.open_workers or self.is_mixed:
            return 0
        return int(max(min(max(GROUP, _PER_THREAD * shared.threads), self.spare / 2 / self.waiting), 1))

    def _run_group(self, group: list[Settings], shared: Shared, earlier: Records, receive: Receive) -> None:
        def conclude(turn: TraitRun | Outcome, outcome: Outcome) -> None:
            if isinstance(turn, TraitRun):
                turn.close()
            receive(outcome)

        turns: list[TraitRun | Outcome] = []
        with ExitStack() as stack:
            for job in group:
                try:
                    run = self._kept.pop(0) if self._kept else TraitRun(job, shared, earlier, ahead=True)
                    stack.enter_context(run)
                    finished = run.open() if self._group_size(shared) else None
                    turns.append(self.describe(finished) if finished else run)
                except InputError as error:
                    turns.append(_named(job, error))
            self._scan([turn for turn in turns if isinstance(turn, TraitRun) and turn.checkpoint], shared.threads)
            memory = self.need + _FOR_MISSING_CALLS * len(self.everyone.samples)
            share_out(self._outcome, turns, conclude, memory=memory, seconds_to_stop=SECONDS_TO_SAVE)

    def _scan(self, runs: list[TraitRun], threads: int) -> None:
        if not runs:
            return
        compile_kernels(settings := runs[0].settings)
        with collecting(exclusive=True):
            plan = plan_memory(runs[-1].study, settings, threads)
        studies = [(plan.apply(cast(Study, run.study)), cast(Checkpoint, run.checkpoint)) for run in runs]
        with ExitStack() as stack, use_threads(plan.threads):
            for _, checkpoint in studies:
                stack.enter_context(checkpoint.saved_on_failure())
            scan_together(studies, self.everyone, settings.filters)
            for _, checkpoint in studies:
                checkpoint.catch_up()

    def _outcome(self, turn: TraitRun | Outcome) -> Outcome:
        if not isinstance(turn, TraitRun):
            return turn
        try:
            return self.describe(turn.finish())
        except InputError as error:
            return _named(turn.settings, error)
        finally:
            _free_finished()


@contextmanager
def _sparing_older_objects() -> Iterator[None]:
    """Keep the collector from the libraries' million objects, which a forked process would copy by looking at them."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _free_finished() -> None:
    """Free what a finished phenotype left in cycles, such as its figures. The command seldom collects by itself."""
    gc.collect()
    release_unused()


def _named(job: Settings, error: InputError) -> InputError:
    return InputError(f"Phenotype {quoted(job.trait.pheno_name[0])}: {error}")
