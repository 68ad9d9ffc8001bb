"""A command's phenotypes: one, or several, each with a folder and a log of its own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from replasso_gwas.analysis.association.shared_scan import Everyone
from replasso_gwas.errors import InputError, file_error
from replasso_gwas.runtime.log import collecting
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.columns import read_trait_and_covariates
from replasso_gwas.workflow.batch.local import Batch, Describe, naming_the_phenotype
from replasso_gwas.workflow.folders.compatibility import can_share
from replasso_gwas.workflow.folders.destinations import one_for_each_phenotype
from replasso_gwas.workflow.trait.memory import memory_limit, plan_memory
from replasso_gwas.workflow.trait.run import run_one
from replasso_gwas.workflow.trait.shared import Shared, preparing


def run_study(settings: Settings, describe: Describe, show: Callable[[str], None], replayed: dict[str, Any]) -> None:
    """Shows a description of each phenotype's outcome, in their order. `replayed` is the fingerprint of a run that
    this one is meant to repeat.

    All are checked before any is run. One that fails later does not stop the others.
    """
    failures = []

    def receive(outcome: str | InputError) -> None:
        if isinstance(outcome, InputError):
            failures.append(str(outcome))
        else:
            show(outcome)

    with preparing(settings, replayed) as shared:
        jobs = one_for_each_phenotype(settings, shared.catalogue.cohort.samples, shared.inputs)
        if jobs == [settings]:
            return show(describe(run_one(settings, shared)))
        apart = _needing_another_catalogue(jobs, shared)
        if together := [job for job in jobs if job not in apart]:
            _run_batch(together, shared, describe, receive)
    if apart:
        with preparing(settings, replayed, apart[0]) as shared:
            _run_batch(apart, shared, describe, receive)
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} phenotypes failed. {' '.join(failures[:5])}")
    return None


def _needing_another_catalogue(jobs: list[Settings], shared: Shared) -> list[Settings]:
    first = jobs[0]
    if not first.output.resume:
        return []
    has = shared.catalogue, shared.fingerprint, first.genotypes.is_imputed
    apart = [job for job in jobs if not can_share(job.output, *has)]
    if apart and (pipe := next(filter(Path.is_fifo, first.text_files()), None)):
        raise file_error(pipe, f"is a pipe, but must be read again to resume {apart[0].output.out}. Give a file.")
    return apart


def _run_batch(
    jobs: list[Settings], shared: Shared, describe: Describe, receive: Callable[[str | InputError], None]
) -> None:
    batch, expected = _checked(jobs, shared, describe)
    if shared.open_workers and not jobs[0].output.dry_run:
        from replasso_gwas.workflow.batch.remote import run_with_workers

        run_with_workers(batch, shared, receive)
    else:
        batch.run(shared, memory_limit(jobs[0].compute) - expected, receive)


def _checked(jobs: list[Settings], shared: Shared, describe: Describe) -> tuple[Batch, int]:
    """With the most memory that any phenotype needs on all the threads."""
    shared.inputs.phenotypes, needs = {job.trait.pheno_name[0] for job in jobs}, []
    samples, first = shared.catalogue.cohort.samples, jobs[0]
    is_used = np.zeros(len(samples.ids), bool)
    with collecting(exclusive=True):
        for job in jobs:
            # A study is let go and fitted again in its turn, as each holds its own copies of the covariates.
            with naming_the_phenotype(job):
                study = shared.assemble(job)
                needs.append(
                    [plan_memory(study, job.choice, job.compute, count).expected for count in (1, shared.threads)]
                )
                is_used[study.matrix.samples] = True
        codes = first.text.covar_missing_code
        _, covariates = read_trait_and_covariates(first.trait, samples, first.text.dialect, shared.inputs, codes)
        everyone = Everyone.among(np.flatnonzero(is_used), covariates)
    alone, on_all = np.max(needs, axis=0).tolist()
    return Batch(jobs, alone, everyone, describe), on_all
