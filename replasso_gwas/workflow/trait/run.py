"""The run of one phenotype, from its settings to its result folder."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.errors import ChangedFileError, InputError
from replasso_gwas.outputs.marker import STAMP
from replasso_gwas.outputs.result_files import (
    RUN_MARKER,
    table_shapes,
    warn_of_unusable_ids,
)
from replasso_gwas.runtime.log import RunLog
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.runtime.threads import use_threads
from replasso_gwas.runtime.timing import timed
from replasso_gwas.runtime.watched import unchanged
from replasso_gwas.settings.job import OutputSettings
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.study import single_phenotype
from replasso_gwas.workflow.folders.checkpoint import Checkpoint
from replasso_gwas.workflow.folders.compatibility import discard_misread_dosages
from replasso_gwas.workflow.folders.destinations import finished_result
from replasso_gwas.workflow.folders.fingerprint import changes, fingerprint
from replasso_gwas.workflow.folders.folder import OutputFolder, open_folder
from replasso_gwas.workflow.folders.writer import ResultWriter
from replasso_gwas.workflow.trait.first_run import compile_kernels
from replasso_gwas.workflow.trait.jobs import DryRun, Job, PeopleJob, StatisticsJob
from replasso_gwas.workflow.trait.shared import Shared, preparing

log = logging.getLogger(__name__)


def run_one_phenotype(settings: Settings) -> Results:
    with preparing(settings, {}) as shared:
        name = single_phenotype(settings.trait, shared.catalogue.cohort.samples, settings.text.dialect, shared.inputs)
        outcome = run_one(settings.changed(pheno_name=name), shared)
    if isinstance(outcome, DryRun):
        raise InputError("dry_run has no results to return. Use it on the command line.")
    return outcome


def run_one(settings: Settings, shared: Shared, checkpoint: Checkpoint | None = None) -> Results | DryRun:
    """A `checkpoint` is one that this command has opened already."""
    run_log, timings = shared.run_log, dict(shared.timings)
    start = time.perf_counter() - timings["read"]
    with timed(timings, "read"):
        job = StatisticsJob(settings, shared) if settings.statistics.sumstats else PeopleJob(settings, shared)
    plan = job.plan
    log.info("Expecting to need at most %s of memory, besides file cache", format_size(plan.expected))
    if settings.output.dry_run:
        return job.dry_run()
    if settings.output.out is None:
        results = _compute(settings, shared, job, plan.stages(), None, timings, lambda _: None)
        return replace(results, summary=_summary(settings, job, results, run_log, timings))

    identity = identity_of(settings, job, shared)
    if changed := changes(shared.replayed, identity, data_only=True):
        log.warning("This is no exact replay: %s changed since the recorded run", changed)
    with open_destination(settings.output) as folder:
        if settings.output.resume and (finished := finished_result(folder.path, identity, settings.output.force)):
            return finished
        checkpoint = checkpoint or open_checkpoint(settings, job, identity, folder.work)
        if not settings.output.resume:
            (folder.work / "run.log").unlink(missing_ok=True)
        run_log.write_to(folder.work / "run.log")
        with saved_on_failure(checkpoint):
            writer = ResultWriter(settings, folder.staging, timings)
            results = _compute(
                settings, shared, job, replace(plan.stages(), store=checkpoint), folder.work, timings, writer.begin
            )
            results = replace(
                results, summary=_summary(settings, job, results, run_log, timings) | {"fingerprint": identity}
            )
            with use_threads(plan.threads, plan.spare):
                writer.finish(results)
            timings["total"] = round(time.perf_counter() - start, 4)
            log.info("Finished in %.1f s; the results are in %s", timings["total"], folder.path)
            shutil.copyfile(folder.work / "run.log", folder.staging / "run.log")
        run_log.write_to(None)
        return replace(results, summary=folder.finish(results.summary))


def identity_of(settings: Settings, job: Job, shared: Shared) -> dict[str, Any]:
    with unchanged(job.study.matrix.files):
        return fingerprint(settings, job.study.catalogue, shared.fingerprint | job.fingerprint())


def open_destination(output: OutputSettings) -> AbstractContextManager[OutputFolder]:
    assert output.out
    return open_folder(output.out, RUN_MARKER, replace=output.force or output.resume)


def open_checkpoint(settings: Settings, job: Job, identity: dict[str, Any], work: Path) -> Checkpoint:
    checkpoint = Checkpoint(work, identity, settings.output.checkpoint_every, settings.output.resume)
    if settings.genotypes.is_imputed and isinstance(job, PeopleJob):
        discard_misread_dosages(checkpoint, job.study)
    return checkpoint


@contextmanager
def saved_on_failure(checkpoint: Checkpoint) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ChangedFileError:
        # A large file's fingerprint only samples it, and might let the old work be resumed on the new content.
        checkpoint.discard()
        raise
    except BaseException:
        with suppress(OSError):
            if checkpoint.save():
                log.info("Saved a checkpoint. Add --resume to the same command to go on from it.")
        raise


def _compute(
    settings: Settings,
    shared: Shared,
    job: Job,
    stages: Stages,
    work: Path | None,
    timings: dict[str, float],
    meanwhile: Callable[[Results], None],
) -> Results:
    with ExitStack() as stack:
        stack.enter_context(unchanged(job.study.matrix.files))
        stack.enter_context(use_threads(job.plan.threads, job.plan.spare))
        compile_kernels(settings)
        workers = shared.open_workers and stack.enter_context(shared.open_workers(work))
        stages = replace(stages, spread=workers.spread) if workers else stages
        results = job.analyse(stages, timings, meanwhile)
    if workers:
        results.summary["bytes_per_pass"] = [
            {"to_each_worker": out, "from_all_workers": back} for out, back in workers.traffic[:50]
        ]
    if results.summary["kkt_violation"] > 1e-6:
        log.warning(
            "The path meets its optimality conditions only to %.1e, where 1e-6 is usual, so the picks and their betas "
            "may be slightly off. Check for covariates that are nearly collinear.",
            results.summary["kkt_violation"],
        )
    warn_of_unusable_ids(results.selected, job.study.catalogue.cohort.variants["variant_id"])
    return results


def _summary(
    settings: Settings, job: Job, results: Results, run_log: RunLog, timings: dict[str, float]
) -> dict[str, Any]:
    inputs = [
        {"path": str(path.absolute()), "bytes": path.stat().st_size if path.exists() else None}
        for path in (*job.study.catalogue.cohort.files, *settings.text_files())
    ]
    provenance = {"command": settings.command(), "parameters": settings.recorded(), "inputs": inputs}
    return {
        **STAMP,
        **results.summary,
        "warnings": run_log.warnings,
        "timings": timings,
        **provenance,
        "tables": table_shapes(results),
    }
