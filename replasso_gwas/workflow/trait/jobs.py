"""The steps in which a run on people and a run on summary statistics differ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from replasso_gwas.analysis.outline import Backend, analyse
from replasso_gwas.analysis.people import PeopleBackend
from replasso_gwas.analysis.related.backend import RelatedBackend
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.inputs.text.frames import release_unused
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.sumstats.study import SummaryStudy, assemble_summary_study
from replasso_gwas.workflow.folders.fingerprint import people_fingerprint, statistics_fingerprint
from replasso_gwas.workflow.trait.memory import MemoryPlan, most_statistics, plan_for_statistics, plan_memory
from replasso_gwas.workflow.trait.shared import Shared

AnyStudy = Study | SummaryStudy


@dataclass(frozen=True)
class DryRun:
    """The size of a study, before the filters that need a pass over the variants."""

    phenotype: str
    n_samples: int
    n_cases: int | None
    n_covariates: int
    n_variants: int
    n_genes: int
    threads: int
    expected_memory: int

    @classmethod
    def of(cls, study: AnyStudy, plan: MemoryPlan, pcs: int) -> "DryRun":
        if isinstance(study, Study):
            people = len(study.y), study.n_cases, len(study.adjustment.names) - 1 + pcs
        else:
            people = (study.n, None, 0) if study.counts is None else (sum(study.counts), study.counts[0], 0)
        groups = study.catalogue.partition.groups[study.matrix.rows]
        n_genes = len(set(groups[groups >= 0].tolist()))
        return cls(study.trait_name, *people, study.matrix.n_variants, n_genes, plan.threads, plan.expected)


def read_study(s: Settings, shared: Shared) -> AnyStudy:
    if not s.statistics.sumstats:
        return shared.assemble(s)
    most_rows = most_statistics(shared.catalogue, s.compute)
    study = assemble_summary_study(
        shared.catalogue, s.statistics, s.sample_filters, s.trait.family, s.text.dialect, shared.inputs, most_rows
    )
    release_unused()
    return study


def plan_study(study: AnyStudy, s: Settings, threads: int) -> MemoryPlan:
    if isinstance(study, Study):
        return plan_memory(study, s.choice, s.compute, threads)
    return plan_for_statistics(study, s.choice, s.compute, threads)


def study_fingerprint(study: AnyStudy) -> dict[str, Any]:
    return people_fingerprint(study) if isinstance(study, Study) else statistics_fingerprint(study)


def analyse_study(
    study: AnyStudy, s: Settings, stages: Stages, timings: dict[str, float], meanwhile: Callable[[Results], None]
) -> Results:
    if isinstance(study, Study):
        kind = RelatedBackend if study.relatedness else PeopleBackend
        backend: Backend = kind(study, s.filters, s.penalty, s.choice, s.extras.marginal, stages, timings)
    else:
        # It brings in scipy.sparse, which a run on people need not wait for.
        from replasso_gwas.analysis.sumstats.backend import statistics_backend

        backend = statistics_backend(study, s.filters, s.penalty, s.choice, s.signals, stages.locus_room, timings)
    return analyse(backend, stages, s.choice, s.signals, s.extras, timings, meanwhile)
