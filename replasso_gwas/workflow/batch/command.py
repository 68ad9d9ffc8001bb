"""A command's phenotypes: one, or several, each with a folder and a log of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from replasso_gwas.errors import InputError, file_error
from replasso_gwas.settings.job import OutputSettings
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.batch.local import Batch, Describe, Outcome, Receive
from replasso_gwas.workflow.batch.overview import withdraw_overview, write_overview
from replasso_gwas.workflow.folders.compatibility import can_share
from replasso_gwas.workflow.folders.destinations import one_for_each_phenotype
from replasso_gwas.workflow.trait.run import TraitRun
from replasso_gwas.workflow.trait.shared import Shared, preparing


def run_study(settings: Settings, describe: Describe, show: Callable[[str], None], replayed: dict[str, Any]) -> None:
    """Run every phenotype, and show each outcome. `replayed` is the fingerprint of a run to be repeated.

    All are checked before any is run. One that fails later does not stop the others.
    """
    outcomes: list[Outcome] = []

    def receive(outcome: Outcome) -> None:
        outcomes.append(outcome)
        if isinstance(outcome, str):
            show(outcome)

    with preparing(settings, replayed) as shared:
        jobs = one_for_each_phenotype(settings, shared.catalogue.cohort.samples, shared.inputs)
        if jobs == [settings]:
            with TraitRun(settings, shared, shared.run_log.records) as run:
                outcome = run.finish()
            return show(describe(outcome))
        apart = _needing_another_catalogue(jobs, shared)
        if together := [job for job in jobs if job not in apart]:
            _run_batch(Batch(together, describe), settings.output, shared, receive)
    if apart:
        with preparing(settings, replayed, apart[0]) as shared:
            _run_batch(Batch(apart, describe), settings.output, shared, receive)
    ended = zip([*together, *apart], outcomes, strict=True)
    failures = {job.trait.pheno_name[0]: str(outcome) for job, outcome in ended if isinstance(outcome, InputError)}
    if settings.output.out and not settings.output.dry_run:
        write_overview(settings.output.out, jobs, failures)
    if failures:
        some = " ".join(list(failures.values())[:5])
        raise InputError(f"{len(failures)} of {len(jobs)} phenotypes failed. {some}")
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


def _run_batch(batch: Batch, output: OutputSettings, shared: Shared, receive: Receive) -> None:
    batch.check(shared)
    if output.out and not output.dry_run:
        withdraw_overview(output.out)
    if shared.open_workers and not output.dry_run:
        from replasso_gwas.workflow.batch.remote import run_with_workers

        run_with_workers(batch, shared, receive)
    else:
        batch.run(shared, receive)
