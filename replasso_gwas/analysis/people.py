"""The back end for genotypes with a trait, in unrelated people."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.duplicates import check_duplicates
from replasso_gwas.analysis.association.inflation import inflation_advice
from replasso_gwas.analysis.association.scan import Scan, scan_variants
from replasso_gwas.analysis.association.tails import two_sided_z
from replasso_gwas.analysis.association.variant_quality import OF_TRAIT_SHAPE, measure_quality
from replasso_gwas.analysis.families import METHODS
from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.finemapping.loci import FineMapping
from replasso_gwas.analysis.finemapping.peaks import clump, columns_of
from replasso_gwas.analysis.finemapping.search import fine_map
from replasso_gwas.analysis.selection.cautions import check_tails
from replasso_gwas.analysis.selection.choice import Selection, choose_model, penalty_of
from replasso_gwas.analysis.selection.cross_validation import CrossValidation, cross_validate
from replasso_gwas.analysis.selection.resampling import Resampler
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.views.rescaled import rescaled
from replasso_gwas.runtime.timing import Timer
from replasso_gwas.settings.analysis import ChoiceSettings, PenaltySettings, SignalSettings
from replasso_gwas.settings.variants import VariantFilters
from replasso_gwas.solver.knots import Fit
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.problem import Problem, Response, StopRule
from replasso_gwas.solver.solutions import refit, solution_at
from replasso_gwas.study.people.study import Study
from replasso_gwas.study.variants.ploidy import ON_X

log = logging.getLogger(__name__)

_LABELS = {"path": "Following the path", "lasso": "Following the lasso's path"}


class PeopleBackend:
    """An `outline.Backend`. Making one filters and tests the variants."""

    def __init__(
        self,
        study: Study,
        filters: VariantFilters,
        weighting: PenaltySettings,
        choice: ChoiceSettings,
        marginal: str,
        stages: Stages,
        timings: dict[str, float],
    ) -> None:
        step = Timer(timings)
        scan = step("scan", scan_variants, study, filters, marginal, stages)
        check_tails(choice, study, scan)
        self.penalty = penalty_of(weighting, study.catalogue, scan.matrix)
        self.deletions = weighting.method == "replasso"
        self._study, self._stages, self.summary = study, stages, _summary(study)
        self.inflation_advice = inflation_advice(study)
        self.known_doubts: tuple[str, ...] = OF_TRAIT_SHAPE if study.has_odd_trait else ()
        self._prepare(scan, weighting, marginal, step)
        priors = study.catalogue.priors_of(self.tabulator.scan.matrix.rows)
        self.associations: PeopleAssociations = replace(self.associations, priors=priors)

    def _prepare(self, scan: Scan, weighting: PenaltySettings, marginal: str, step: Timer) -> None:
        study, stages, groups = self._study, self._stages, self.penalty.groups
        check_duplicates(study, scan)
        factors = scan.adjusted_scale() if weighting.scale == "adjusted" else None
        self._null_gradient = scan.null_gradient if factors is None else scan.null_gradient * factors
        matrix = rescaled(stages.spread(scan.matrix), factors)
        self._problem = Problem(matrix, study.response, self.penalty, self.deletions)
        first_lambda = float(np.abs(self._null_gradient).max())
        self.resampler = Resampler(study, scan.matrix, self._problem, stages, factors, first_lambda)
        self.tabulator = Tabulator(study.catalogue, study.exclusions, scan, factors, study=study)
        self.associations = PeopleAssociations(
            scan.matrix, self.tabulator.variants, groups, stages.locus_room, study.response, scan.allele_sd
        )

    def cross_validate(self, choice: ChoiceSettings, seed: int) -> CrossValidation:
        return cross_validate(choice, self.resampler, seed)

    def p_enter_lambda(self, threshold: float) -> float:
        response = self._problem.response
        return two_sided_z(threshold) * float(np.sqrt(response.null_variance / len(response.y)))

    def select(self, name: str, penalty: Penalty, deletions: bool, choice: ChoiceSettings, rule: StopRule) -> Selection:
        problem = replace(self._problem, penalty=penalty, deletions=deletions)
        path = self._stages.path(name, _LABELS[name], problem, rule, self._null_gradient)
        return choose_model(choice, path, rule, partial(solution_at, problem, path))

    def refit(self, model: Fit) -> tuple[Floats, Floats] | None:
        return refit(self._problem, model)

    def fine_map(self, threshold: float, settings: SignalSettings, seed: int) -> FineMapping:
        associations, peaks = self.associations, clump(self.associations, threshold)
        scan = self.tabulator.scan

        def sex_needed_by(columns: Ints) -> Response | None:
            return self._study.given_sex if (scan.ploidy.kinds[scan.matrix.rows[columns]] == ON_X).any() else None

        if not (response := sex_needed_by(columns_of(peaks))):
            found = fine_map(associations, peaks, threshold, settings, seed)
            # A locus on X may also open only given the other leads.
            if not (response := sex_needed_by(found.leads)):
                return found
        log.info("There is a locus on X, so the signals are found with sex as a covariate")
        found = fine_map(self._given(response), peaks, threshold, settings, seed)
        return replace(found, is_given_sex=True)

    def quality(self, columns: Ints, threshold: float) -> pd.DataFrame:
        return measure_quality(self._study, self.tabulator.scan, columns, threshold, self._study.response.null.residual)

    def scoring_tables(self, model: Fit) -> dict[str, pd.DataFrame]:
        return {"training_samples": self.tabulator.sample_ids()}

    def lead_tables(self, leads: Ints) -> dict[str, pd.DataFrame]:
        family, scan = self._study.response.family, self.tabulator.scan

        def alleles(lead: Ints) -> Floats:
            calls = scan.matrix.take(lead).calls(np.arange(1), np.arange(scan.matrix.n_samples))[0]
            return np.asarray(calls * scan.ploidy.allele_unit(scan.matrix.rows[lead]))

        tables = METHODS[family.name].lead_tables
        return tables(family, map(alleles, leads[:, None])) if tables and len(leads) else {}

    def _given(self, response: Response) -> PeopleAssociations:
        """The associations under other covariates."""
        return replace(self.associations, response=response)


def _summary(study: Study) -> dict[str, Any]:
    return {
        "phenotype": study.trait_name,
        "family": study.response.family.name,
        "covariates": study.adjustment.names[1:],
        "n_samples": len(study.y),
        **study.response.family.counts(study.y),
        **(
            {"pcs": {"eigenvalues": pcs.eigenvalues.tolist(), "n_variants": len(pcs.rows)}}
            if (pcs := study.components)
            else {}
        ),
    }
