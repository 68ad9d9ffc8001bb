"""A command's phenotypes: one, or several, each with a folder and a log of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError, file_error
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.batch.local import Batch, Describe, Outcome, Receive
from replasso_gwas.workflow.folders.compatibility import can_share
from replasso_gwas.workflow.folders.destinations import one_for_each_phenotype
from replasso_gwas.workflow.trait.run import TraitRun
from replasso_gwas.workflow.trait.shared import Shared, preparing


def run_study(settings: Settings, describe: Describe, show: Callable[[str], None], replayed: dict[str, Any]) -> None:
    """Run every phenotype, and show each outcome. `replayed` is the fingerprint of a run to be repeated.

    All are checked before any is run. One that fails later does not stop the others.
    """
    failures = []

    def receive(outcome: Outcome) -> None:
        if isinstance(outcome, InputError):
            failures.append(str(outcome))
        else:
            show(outcome)

    with preparing(settings, replayed) as shared:
        jobs = one_for_each_phenotype(settings, shared.catalogue.cohort.samples, shared.inputs)
        if jobs == [settings]:
            with TraitRun(settings, shared, shared.run_log.records) as run:
                outcome = run.finish()
            return show(describe(outcome))
        apart = _needing_another_catalogue(jobs, shared)
        if together := [job for job in jobs if job not in apart]:
            _run_batch(Batch(together, describe), shared, receive)
    if apart:
        with preparing(settings, replayed, apart[0]) as shared:
            _run_batch(Batch(apart, describe), shared, receive)
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} phenotypes failed. {' '.join(failures[:5])}")
    return None


def _needing_another_catalogue(jobs: list[Settings], shared: Shared) -> list[Settings]:
    """Find the phenotypes whose folders were begun with other variants, and so need the inputs read again."""
    if not (first := jobs[0]).output.resume:
        return []
    has = shared.catalogue, shared.fingerprint, first.genotypes.is_imputed
    apart = [job for job in jobs if not can_share(job.output, *has)]
    if apart and (pipe := next(filter(Path.is_fifo, first.text_files()), None)):
        raise file_error(pipe, f"is a pipe, but must be read again to resume {apart[0].output.out}. Give a file.")
    return apart


def _run_batch(batch: Batch, shared: Shared, receive: Receive) -> None:
    batch.check(shared)
    if shared.open_workers and not batch.jobs[0].output.dry_run:
        from replasso_gwas.workflow.batch.remote import run_with_workers

        run_with_workers(batch, shared, receive)
    else:
        batch.run(shared, receive)
