"""From a checked study to its results."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import Scan, scan_variants
from replasso_gwas.analysis.finemapping.discover import Discovery, discover
from replasso_gwas.analysis.finemapping.loci import StudyEvidence
from replasso_gwas.analysis.results import Results
from replasso_gwas.analysis.selection import cautions
from replasso_gwas.analysis.selection.choice import (
    Selection,
    choose_model,
    p_enter_lambda,
    penalty_of,
    stop_rule,
)
from replasso_gwas.analysis.selection.cross_validation import cross_validate
from replasso_gwas.analysis.selection.proxies import Linkage
from replasso_gwas.analysis.selection.resampling import Resampler
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.analysis.steps import Steps
from replasso_gwas.analysis.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.rescaled import rescaled
from replasso_gwas.runtime.timing import timed
from replasso_gwas.settings.analysis import (
    ChoiceSettings,
    ExtraSettings,
    PenaltySettings,
    SignalSettings,
)
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.solver.knots import Knot
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import Problem, StopRule
from replasso_gwas.solver.solutions import refit, solution_at
from replasso_gwas.study.study import Study

_LABELS = {"path": "Following the path", "lasso": "Following the lasso's path"}
_MEND_FOR_INFLATION = (
    "For structure, add principal components with --covar. For relatives, --remove them, or give --sumstats the "
    "results of a mixed model such as regenie, SAIGE or GEMMA."
)


def analyse(
    study: Study,
    filters: VariantFilters,
    weighting: PenaltySettings,
    choice: ChoiceSettings,
    signals: SignalSettings,
    extras: ExtraSettings,
    stages: Stages,
    timings: dict[str, float],
) -> Results:
    with timed(timings, "scan"):
        scan = scan_variants(study, filters, extras.marginal, stages)
    cautions.check_tails(choice, study, scan)
    fitter = _PeopleFitter(study, scan, weighting, stages)
    penalty, run = fitter.problem.penalty, Steps(fitter, fitter.tabulator, fitter.evidence, _summary(study), timings)
    run.check_inflation(_MEND_FOR_INFLATION)

    lam = p_enter_lambda(study.response, choice)
    if choice.cv:
        with timed(timings, "cv"):
            lam = fitter.cross_validate(choice, extras.seed, run.tables)
    rule = stop_rule(choice, lam)
    selection = run.select(penalty, fitter.problem.deletions, choice, rule)
    linkage, halves = run.find_proxies(extras, selection), None
    if extras.stability:
        with timed(timings, "stability"):
            halves = fitter.measure_stability(extras.stability, extras.seed, selection.picks, linkage, run.tables)
    found = None if signals.no_signals else run.find_signals(signals, choice, extras.seed, selection)
    run.put_picks_in_context(penalty, selection, found)
    run.check_unpicked(signals, choice, selection, found)
    if extras.compare_lasso:
        run.compare_with_lasso(choice, rule, found)
    return run.results(penalty, selection, linkage, halves)


class _PeopleFitter:
    """The `Fitter` of a study with genotypes and a trait. Only such a study can be resampled."""

    def __init__(self, study: Study, scan: Scan, settings: PenaltySettings, stages: Stages) -> None:
        self._stages = stages
        penalty = penalty_of(settings, study.catalogue, study.catalogue.partition.groups[scan.matrix.rows])
        factors = scan.adjusted_scale() if settings.scale == "adjusted" else None
        self._null_gradient = scan.null_gradient if factors is None else scan.null_gradient * factors
        matrix = rescaled(stages.spread(scan.matrix), factors)
        self.problem = Problem(matrix, study.response, penalty, deletions=settings.method == "replasso")
        self._resampler = Resampler(study, scan.matrix, self.problem, stages, factors)
        self.tabulator = Tabulator(study.catalogue, study.exclusions, scan, factors)
        self.evidence = StudyEvidence(
            scan.matrix, self.tabulator.variants, penalty.groups, stages.locus_room, study.response, scan.allele_sd
        )

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        problem = replace(self.problem, penalty=penalty, deletions=deletions)
        path = self._stages.path(name, _LABELS[name], problem, rule, self._null_gradient)
        return choose_model(choice, path, rule, partial(solution_at, problem, path))

    def refit(self, model: Knot) -> tuple[Floats, Floats] | None:
        return refit(self.problem, model)

    def discover(self, picks: Ints, threshold: float, settings: SignalSettings, seed: int) -> Discovery:
        return discover(self.evidence, picks, threshold, settings, seed)

    def cross_validate(self, choice: ChoiceSettings, seed: int, tables: dict[str, pd.DataFrame]) -> float:
        """The lambda that predicts best."""
        validation = cross_validate(choice, self._resampler, float(np.abs(self._null_gradient).max()), seed)
        tables |= {"cv": validation.table, "cv_folds": self.tabulator.folds(validation.folds)}
        return validation.lam

    def measure_stability(
        self, repeats: int, seed: int, picks: Ints, linkage: Linkage, tables: dict[str, pd.DataFrame]
    ) -> list[Ints]:
        """What each half-sample picked."""
        halves = self._resampler.half_sample_picks(repeats, len(picks), seed) if len(picks) else []
        stand_ins = [[pick, *linkage.proxies["column"][linkage.proxies["lead"] == pick]] for pick in picks]
        tables["selected"]["stability"] = np.array(
            [np.mean([np.isin(some, half).any() for half in halves]) for some in stand_ins]
        )
        return halves


def _summary(study: Study) -> dict[str, Any]:
    return {
        "phenotype": study.trait_name,
        "family": study.response.loss.name,
        "covariates": study.adjustment.names[1:],
        "n_samples": len(study.y),
        "n_cases": study.n_cases,
        "n_controls": None if study.n_cases is None else len(study.y) - study.n_cases,
    }
