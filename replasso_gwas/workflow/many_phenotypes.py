"""Several phenotypes in one command, each with a log of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from replasso_gwas.analysis.stages import SECONDS_TO_SAVE
from replasso_gwas.errors import InputError, quoted
from replasso_gwas.runtime.pool import in_turns, share_out
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.first_run import compile_kernels
from replasso_gwas.workflow.memory import memory_limit, plan_memory
from replasso_gwas.workflow.run_log import PACKAGE_LOG, unheard
from replasso_gwas.workflow.shared import Shared


def run_each(jobs: list[Settings], shared: Shared, run: Callable[[Settings], str], show: Callable[[str], None]) -> None:
    """All are checked before any is run. One that fails later does not stop the others.

    `run` gives the text to `show`.
    """
    shared.inputs.phenotypes, needs = {job.trait.pheno_name[0] for job in jobs}, []
    with unheard():
        for job in jobs:
            # A study is let go and fitted again in its turn, as each holds its own copies of the covariates.
            with _naming_the_phenotype(job):
                needs.append(plan_memory(shared.assemble(job), job.choice, job.compute, shared.threads).expected)
    run_log, failures = shared.run_log, []
    shared_records = list(run_log.records)

    def outcome_of(job: Settings) -> str | InputError:
        run_log.records, run_log.file = list(shared_records), None
        # A forked process has let go of its parent's handlers.
        PACKAGE_LOG.addHandler(run_log)
        try:
            with _naming_the_phenotype(job):
                return run(job)
        except InputError as error:
            return error

    def receive(_: Settings, outcome: str | InputError) -> None:
        if isinstance(outcome, InputError):
            failures.append(str(outcome))
        else:
            show(outcome)

    # Dask workers serve one phenotype at a time, and a relationship matrix is decomposed once, by the first.
    dask, related, output = jobs[0].dask, jobs[0].relatedness, jobs[0].output
    take_turns = dask.cluster or dask.scheduler or related.mixed or related.kinship or output.dry_run
    with use_threads(shared.threads, memory_limit(jobs[0].compute) - max(needs)):
        if not output.dry_run:
            compile_kernels(jobs[0])
        if take_turns:
            in_turns(outcome_of, jobs, receive)
        else:
            share_out(outcome_of, jobs, receive, memory=max(needs), seconds_to_stop=SECONDS_TO_SAVE)
    if failures:
        raise InputError(f"{len(failures)} of {len(jobs)} phenotypes failed. {' '.join(failures[:5])}")


@contextmanager
def _naming_the_phenotype(settings: Settings) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Phenotype {quoted(settings.trait.pheno_name[0])}: {error}") from None
