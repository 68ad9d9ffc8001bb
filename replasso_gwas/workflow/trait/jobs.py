"""The two kinds of run: on people, and on summary statistics. Making one reads and checks all its inputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from replasso_gwas.analysis.outline import analyse
from replasso_gwas.analysis.people import PeopleBackend
from replasso_gwas.analysis.related.backend import RelatedBackend
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.genotypes.ld import Panel
from replasso_gwas.inputs.text.frames import release_unused
from replasso_gwas.runtime.threads import most_threads
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.sumstats.study import assemble_summary_study
from replasso_gwas.study.variants.catalogue import Catalogue
from replasso_gwas.workflow.folders.fingerprint import people_fingerprint, statistics_fingerprint
from replasso_gwas.workflow.trait.memory import MemoryPlan, most_statistics, plan_for_statistics, plan_memory
from replasso_gwas.workflow.trait.shared import Shared


@dataclass(frozen=True)
class DryRun:
    """The counts come before the filters that need a pass over the variants."""

    phenotype: str
    n_samples: int
    n_cases: int | None
    n_covariates: int
    n_variants: int
    n_genes: int
    threads: int
    expected_memory: int


class PeopleJob:
    def __init__(self, settings: Settings, shared: Shared) -> None:
        study = shared.assemble(settings)
        self.plan = plan_memory(study, settings.choice, settings.compute, most_threads())
        self._settings, self.study = settings, replace(study, matrix=study.matrix.with_mapping(self.plan.stay_mapped))

    def dry_run(self) -> DryRun:
        study = self.study
        counts = len(study.y), study.n_cases, len(study.adjustment.names) - 1 + (self._settings.relatedness.pcs or 0)
        return DryRun(study.trait_name, *counts, *_sizes(study.catalogue, study.matrix, self.plan))

    def fingerprint(self) -> dict[str, Any]:
        return people_fingerprint(self.study)

    def analyse(self, stages: Stages, timings: dict[str, float], meanwhile: Callable[[Results], None]) -> Results:
        s = self._settings
        kind = RelatedBackend if self.study.relatedness else PeopleBackend
        backend = kind(self.study, s.filters, s.penalty, s.choice, s.extras.marginal, stages, timings)
        return analyse(backend, stages, s.choice, s.signals, s.extras, timings, meanwhile)


class StatisticsJob:
    def __init__(self, settings: Settings, shared: Shared) -> None:
        study = assemble_summary_study(
            shared.catalogue,
            settings.statistics,
            settings.sample_filters,
            settings.trait.family,
            settings.text.dialect,
            shared.inputs,
            most_statistics(shared.catalogue, settings.compute),
        )
        release_unused()
        self.plan = plan_for_statistics(study, settings.choice, settings.compute, most_threads())
        self._settings, self.study = settings, study

    def dry_run(self) -> DryRun:
        study = self.study
        n, n_cases = (study.n, None) if study.counts is None else (sum(study.counts), study.counts[0])
        return DryRun(study.trait_name, n, n_cases, 0, *_sizes(study.catalogue, study.matrix, self.plan))

    def fingerprint(self) -> dict[str, Any]:
        return statistics_fingerprint(self.study)

    def analyse(self, stages: Stages, timings: dict[str, float], meanwhile: Callable[[Results], None]) -> Results:
        # It brings in scipy.sparse, which a run on people need not wait for.
        from replasso_gwas.analysis.sumstats.backend import statistics_backend

        s, room = self._settings, stages.locus_room
        backend = statistics_backend(self.study, s.filters, s.penalty, s.choice, s.signals, room, timings)
        return analyse(backend, stages, s.choice, s.signals, s.extras, timings, meanwhile)


Job = PeopleJob | StatisticsJob


def _sizes(catalogue: Catalogue, matrix: Panel, plan: MemoryPlan) -> tuple[int, int, int, int]:
    groups = catalogue.partition.groups[matrix.rows]
    return matrix.n_variants, len(set(groups[groups >= 0].tolist())), plan.threads, plan.expected
