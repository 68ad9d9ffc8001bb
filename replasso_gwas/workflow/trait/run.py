"""The run of one phenotype, from its settings to its result folder."""

import logging
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import NoStore, Stages
from replasso_gwas.errors import InputError
from replasso_gwas.outputs.marker import STAMP
from replasso_gwas.outputs.result_files import RUN_MARKER, table_shapes, warn_of_unusable_ids
from replasso_gwas.runtime.log import Records, RunLog, collecting, listening, replay
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.runtime.threads import most_threads, use_threads
from replasso_gwas.runtime.timing import timed
from replasso_gwas.runtime.watched import unchanged
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.study import Study, single_phenotype
from replasso_gwas.workflow.folders.checkpoint import Checkpoint
from replasso_gwas.workflow.folders.compatibility import discard_misread_dosages, settings_as_begun
from replasso_gwas.workflow.folders.destinations import finished_result
from replasso_gwas.workflow.folders.fingerprint import changes, fingerprint
from replasso_gwas.workflow.folders.folder import OutputFolder, open_folder
from replasso_gwas.workflow.folders.writer import ResultWriter
from replasso_gwas.workflow.trait.first_run import compile_kernels
from replasso_gwas.workflow.trait.jobs import DryRun, analyse_study, dry_run, read_study
from replasso_gwas.workflow.trait.memory import MemoryPlan, plan_memory
from replasso_gwas.workflow.trait.shared import Shared, preparing

log = logging.getLogger(__name__)


def run_one_phenotype(settings: Settings) -> Results:
    with preparing(settings, {}) as shared:
        trait = single_phenotype(settings.trait, shared.catalogue.cohort.samples, settings.text.dialect, shared.inputs)
        with TraitRun(replace(settings, trait=trait), shared, shared.run_log.records) as run:
            outcome = run.finish()
    if not isinstance(outcome, Results):
        raise InputError("dry_run has no results to return. Use it on the command line.")
    return outcome


class TraitRun(ExitStack):
    """One phenotype's study, log, folder and checkpoint. Making it checks the inputs, and closing it frees the folder.

    Its log begins with the `earlier` records. A batch makes it `ahead` of its turn, so the messages about its inputs
    wait for `finish`. That may run in a forked process, while this one holds the folder.
    """

    def __init__(self, settings: Settings, shared: Shared, earlier: Records, ahead: bool = False) -> None:
        super().__init__()
        self.settings, self._shared = settings_as_begun(settings), shared
        self._log, self._timings = RunLog(earlier), dict(shared.timings)
        self._folder: OutputFolder | None = None
        self.checkpoint: Checkpoint | None = None
        with collecting(exclusive=ahead) as records, listening(self._log), timed(self._timings, "read"):
            self.study = read_study(settings, shared)
        self._unseen = records if ahead else []

    def open(self) -> Results | None:
        """Lock the folder and open its checkpoint. Return the result instead, if --resume finds it finished."""
        output = self.settings.output
        if self._folder or not output.out:
            return None
        with listening(self._log):
            if changed := changes(self._shared.replayed, self._identity, data_only=True):
                log.warning("This is no exact replay: %s changed since the recorded run", changed)
            self._folder = self.enter_context(open_folder(output.out, RUN_MARKER, output.force or output.resume))
            if output.resume and (finished := finished_result(output.out, self._identity, output.force)):
                return finished
            self.checkpoint = Checkpoint(self._folder.manifest, self._identity, output.checkpoint_every, output.resume)
            if self.settings.genotypes.is_imputed and isinstance(self.study, Study):
                discard_misread_dosages(self.checkpoint, self.study)
        return None

    def finish(self) -> Results | DryRun:
        """Plan for this process's share of the machine, then compute and publish."""
        replay(self._unseen)
        start = time.perf_counter() - self._timings["read"]
        with listening(self._log):
            plan = plan_memory(self.study, self.settings, most_threads())
            log.info("Expecting to need at most %s of memory, besides file cache", format_size(plan.expected))
        if self.settings.output.dry_run:
            return dry_run(self.study, plan)
        if finished := self.open():
            return finished
        with listening(self._log):
            return self._publish(plan, start) if self._folder else self._compute(plan, lambda _: None)

    @cached_property
    def _identity(self) -> dict[str, Any]:
        with unchanged(self.study.matrix.files):
            return fingerprint(self.settings, self.study, self._shared.fingerprint)

    def _publish(self, plan: MemoryPlan, start: float) -> Results:
        folder, timings = self._folder, self._timings
        assert folder
        assert self.checkpoint
        if not self.settings.output.resume:
            (folder.work / "run.log").unlink(missing_ok=True)
        self._log.write_to(folder.work / "run.log")
        with self.checkpoint.saved_on_failure():
            writer = ResultWriter(self.settings, folder.staging, timings)
            results = self._compute(plan, writer.begin)
            results.summary["fingerprint"] = self._identity
            with use_threads(plan.threads, plan.spare):
                writer.finish(results)
            timings["total"] = round(time.perf_counter() - start, 4)
            log.info("Finished in %.1f s; the results are in %s", timings["total"], folder.path)
            shutil.copyfile(folder.work / "run.log", folder.staging / "run.log")
        self._log.write_to(None)
        return replace(results, summary=folder.finish(results.summary))

    def _compute(self, plan: MemoryPlan, meanwhile: Callable[[Results], None]) -> Results:
        settings, open_workers, cohort = self.settings, self._shared.open_workers, self.study.catalogue.cohort
        study = plan.apply(self.study) if isinstance(self.study, Study) else self.study
        store = self.checkpoint or NoStore()
        stages = Stages(plan.screening, store, locus_room=plan.locus_room, path_memory=plan.path_memory)
        with unchanged(study.matrix.files), use_threads(plan.threads, plan.spare), ExitStack() as stack:
            compile_kernels(settings)
            workers = open_workers and stack.enter_context(open_workers(self._folder.work if self._folder else None))
            stages = replace(stages, spread=workers.spread) if workers else stages
            results = analyse_study(study, settings, stages, self._timings, meanwhile)
        if workers:
            results.summary["bytes_per_pass"] = [
                {"to_each_worker": out, "from_all_workers": back} for out, back in workers.traffic[:50]
            ]
        warn_of_unusable_ids(results.selected, cohort.variants["variant_id"])
        inputs = [
            {"path": str(path.absolute()), "bytes": path.stat().st_size if path.exists() else None}
            for path in (*cohort.files, *settings.text_files())
        ]
        summary = STAMP | results.summary | {"warnings": self._log.warnings, "timings": self._timings}
        provenance = {"command": settings.command(), "parameters": settings.recorded(), "inputs": inputs}
        return replace(results, summary=summary | provenance | {"tables": table_shapes(results)})
