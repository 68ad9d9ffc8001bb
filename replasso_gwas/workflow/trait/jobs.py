"""The steps in which a run on people and a run on summary statistics differ."""

from collections.abc import Callable

from replasso_gwas.analysis.outline import Backend, analyse
from replasso_gwas.analysis.people import PeopleBackend
from replasso_gwas.analysis.related.backend import RelatedBackend
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.errors import printable
from replasso_gwas.inputs.text.frames import release_unused
from replasso_gwas.runtime.resources import format_size
from replasso_gwas.settings.settings import Settings
from replasso_gwas.study.attrition import describe_counts
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.sumstats.study import assemble_summary_study, check_panel_for_cv
from replasso_gwas.workflow.trait.memory import AnyStudy, MemoryPlan, most_statistics
from replasso_gwas.workflow.trait.shared import Shared

DryRun = dict[str, str]


def read_study(s: Settings, shared: Shared) -> AnyStudy:
    if not s.statistics.sumstats:
        return shared.assemble(s)
    most_rows = most_statistics(shared.catalogue, s.compute)
    study = assemble_summary_study(
        shared.catalogue, s.statistics, s.sample_filters, s.trait.family, s.text.dialect, shared.inputs, most_rows
    )
    if s.choice.cv:
        check_panel_for_cv(study)
    release_unused()
    return study


def dry_run(study: AnyStudy, plan: MemoryPlan) -> DryRun:
    """Describe the study's size, before the filters that need a pass over the variants."""
    if isinstance(study, Study):
        n, cases, covariates = len(study.y), study.n_cases, len(study.adjustment.names) - 1 + study.footprint.pcs
    else:
        n, cases, covariates = (
            (sum(study.facts.counts), study.facts.counts[0], 0) if study.facts.counts else (study.n, None, 0)
        )
    kinds = "" if cases is None else f"{cases} cases, {n - cases} controls"
    if isinstance(study, Study) and not kinds:
        kinds = describe_counts(study.response.family.counts(study.y))
    groups = study.catalogue.partition.groups[study.matrix.rows]
    return {
        "phenotype": printable(study.trait_name),
        "samples": f"{n} ({kinds})" if kinds else str(n),
        "covariates": str(covariates),
        "variants": f"{study.matrix.n_variants} (before --maf, --geno and --hwe)",
        "genes": str(len(set(groups[groups >= 0].tolist()))),
        "threads": str(plan.threads),
        "expected memory": f"at most {format_size(plan.expected)}, besides file cache",
    }


def analyse_study(
    study: AnyStudy, s: Settings, stages: Stages, timings: dict[str, float], meanwhile: Callable[[Results], None]
) -> Results:
    choice = s.choice if isinstance(study, Study) else s.choice.for_statistics()
    if isinstance(study, Study):
        kind = RelatedBackend if study.relatedness else PeopleBackend
        backend: Backend = kind(study, s.filters, s.penalty, choice, s.extras.marginal, stages, timings)
    else:
        # It brings in scipy.sparse, which a run on people need not wait for.
        from replasso_gwas.analysis.sumstats.backend import statistics_backend

        backend = statistics_backend(study, s.filters, s.penalty, choice, s.signals, stages.locus_room, timings)
    return analyse(backend, stages, choice, s.signals, s.extras, timings, meanwhile)
