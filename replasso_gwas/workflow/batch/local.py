"""Several checked phenotypes on one machine. A group is scanned in one pass, and then shared out among the cores."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace

from replasso_gwas.analysis.association.shared_scan import Everyone, scan_together
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import SECONDS_TO_SAVE
from replasso_gwas.errors import InputError, quoted
from replasso_gwas.runtime.log import RunLog, collecting, listening
from replasso_gwas.runtime.pool import in_turns, share_out
from replasso_gwas.runtime.threads import slices, use_threads
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.adjustment import BYTES_PER_COVARIATE_VALUE
from replasso_gwas.workflow.folders.checkpoint import Checkpoint
from replasso_gwas.workflow.trait.first_run import compile_kernels
from replasso_gwas.workflow.trait.jobs import DryRun, PeopleJob
from replasso_gwas.workflow.trait.run import identity_of, open_checkpoint, open_destination, run_one, saved_on_failure
from replasso_gwas.workflow.trait.shared import Shared

Describe = Callable[[Results | DryRun], str]

GROUP = 16  # Phenotypes. More would hardly spare any more reading.
_PER_THREAD = 4  # With fewer in a group, many cores would wait for its last.
_FOR_MISSING_CALLS = 2000  # Bytes a sample. A process then has room to fill 2% of the calls of 2,000 variants.
_PER_VARIANT = 40  # Bytes of one phenotype's scan.


@dataclass(frozen=True, eq=False)
class _Scanned:
    """A phenotype's checkpoint, which holds its scan, and what was logged on opening it."""

    checkpoint: Checkpoint
    records: list[logging.LogRecord]


@dataclass(frozen=True, eq=False)
class Batch:
    """`need` is the most memory that any of the `jobs` takes on one thread."""

    jobs: list[Settings]
    need: int
    everyone: Everyone
    describe: Describe

    @property
    def is_mixed(self) -> bool:
        return bool(self.jobs[0].relatedness.mixed or self.jobs[0].relatedness.kinship)

    def run(self, shared: Shared, spare: float, receive: Callable[[str | InputError], None]) -> None:
        """`spare` is the memory that is left beside one phenotype on all the threads."""
        run_log, dry_run = shared.run_log, self.jobs[0].output.dry_run
        shared_records = list(run_log.records)
        scanned: dict[str, _Scanned] = {}

        def outcome_of(job: Settings) -> str | InputError:
            own = scanned.get(job.trait.pheno_name[0])
            own_log = RunLog(shared_records + (own.records if own else []))
            try:
                with listening(own_log), naming_the_phenotype(job):
                    return self.describe(
                        run_one(job, replace(shared, run_log=own_log), own.checkpoint if own else None)
                    )
            except InputError as error:
                return error

        # Dask workers serve one phenotype's passes at a time, and a relationship matrix is decomposed by the first.
        if dry_run or shared.open_workers or self.is_mixed:
            return in_turns(outcome_of, self.jobs, lambda _, outcome: receive(outcome))
        rows = _PER_VARIANT * len(shared.catalogue.exclusions.kept)
        each = rows + BYTES_PER_COVARIATE_VALUE * self.everyone.basis.size
        size = int(max(min(max(GROUP, _PER_THREAD * shared.threads), spare / 2 / each), 1))
        for group in (self.jobs[part] for part in slices(len(self.jobs), size)):
            with use_threads(shared.threads, spare - len(group) * rows):
                compile_kernels(group[0])
                scanned.clear()
                scanned.update(self._scan(group, shared))
                share_out(
                    outcome_of,
                    group,
                    lambda _, outcome: receive(outcome),
                    memory=self.need + _FOR_MISSING_CALLS * len(self.everyone.samples),
                    seconds_to_stop=SECONDS_TO_SAVE,
                )
        return None

    def _scan(self, group: list[Settings], shared: Shared) -> dict[str, _Scanned]:
        scanned, studies = {}, []
        with ExitStack() as stack:
            for settings in group:
                # It will fail again in its turn.
                with suppress(InputError):
                    with collecting(exclusive=True):
                        job = PeopleJob(settings, shared)
                    with collecting() as records:
                        folder = stack.enter_context(open_destination(settings.output))
                        if settings.output.resume and folder.marker.exists():
                            continue
                        checkpoint = open_checkpoint(settings, job, identity_of(settings, job, shared), folder.work)
                    stack.enter_context(saved_on_failure(checkpoint))
                    scanned[settings.trait.pheno_name[0]] = _Scanned(checkpoint, records)
                    studies.append((job.study, checkpoint))
                    threads = job.plan.threads
            if studies:
                with use_threads(threads):
                    scan_together(studies, self.everyone, group[0].filters)
            for own in scanned.values():
                own.checkpoint.catch_up()
        return scanned


@contextmanager
def naming_the_phenotype(settings: Settings) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Phenotype {quoted(settings.trait.pheno_name[0])}: {error}") from None
