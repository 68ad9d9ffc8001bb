"""The back end for genotypes with a trait, in related people."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from replasso_gwas.analysis.association.scan import Scan
from replasso_gwas.analysis.association.variant_quality import measure_quality
from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.analysis.people import PeopleBackend
from replasso_gwas.analysis.related.associations import RelatedAssociations
from replasso_gwas.analysis.related.background import background_weights
from replasso_gwas.analysis.related.resampling import RelatedResampler
from replasso_gwas.analysis.related.scan import scan_mixed
from replasso_gwas.analysis.stages import Stages
from replasso_gwas.analysis.tables.tabulate import Tabulator
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.errors import examples
from replasso_gwas.mixed.variance import fit_mixed
from replasso_gwas.mixed.whitened import WhitenedMatrix
from replasso_gwas.runtime.timing import Timer
from replasso_gwas.settings.analysis import PenaltySettings
from replasso_gwas.solver.knots import Fit
from replasso_gwas.solver.problem import Problem, Response

log = logging.getLogger(__name__)

_OVERSHOT = 0.2  # In log odds per allele. A penalised effect this far above the unpenalised one is an artefact.
_MOST_SENT_BYTES = 2**27  # W goes to the workers with every pass. A larger one costs more than they save.


class RelatedBackend(PeopleBackend):
    """The steps of `PeopleBackend` on whitened data, where each variant has a mean square of 1 after the covariates."""

    associations: RelatedAssociations

    def _prepare(self, scan: Scan, weighting: PenaltySettings, marginal: str, step: Timer) -> None:
        study, stages, given = self._study, self._stages, self._study.response
        plain = scan
        assert study.relatedness
        kinship = step("kinship", study.relatedness.load)
        fit = step("heritability", fit_mixed, kinship, given.family, given.y, given.basis, given.null.eta)
        log.info("Heritability %.3f, with a standard error of %.3f", fit.heritability, fit.se)
        if not fit.has_converged:
            log.warning(
                "The mixed model did not converge, so its tests may be off. Try fewer covariates, or --family linear."
            )
        if fit.whitening.nbytes > _MOST_SENT_BYTES:
            self._stages = stages = replace(stages, spread=Stages().spread)
        response = fit.response(given.basis)
        scan = step("scan", scan_mixed, plain, fit, response, given.basis, marginal, stages)
        factors = np.where(scan.left_by_covariates > 0, scan.left_by_covariates, np.inf) ** -0.5
        self._null_gradient = scan.null_gradient * factors
        matrix = WhitenedMatrix(stages.spread(scan.matrix), fit.whitening, factors, float(fit.noise.min()))
        self._problem = Problem(matrix, response, self.penalty, self.deletions)
        first_lambda = float(np.abs(self._null_gradient).max())
        self.resampler = RelatedResampler(
            study, scan.matrix, self._problem, stages, factors, first_lambda, kinship, fit.heritability
        )
        self.tabulator = Tabulator(study.catalogue, study.exclusions, scan, factors, study=study)
        shared = scan.matrix, self.tabulator.variants, self.penalty.groups, stages.locus_room, response, scan.allele_sd
        self.associations = RelatedAssociations(*shared, given, kinship, fit, factors)
        self.summary["mixed"] = {
            "heritability": fit.heritability,
            "heritability_se": fit.se if np.isfinite(fit.se) else None,
            "tau": fit.genetic if given.family.dispersion else None,
            "kinship": study.relatedness.source,
            "genomic_inflation_before": plain.inflation,
        }

    def refit(self, model: Fit) -> tuple[Floats, Floats] | None:
        """Refit a model. The path keeps the null fit's working response, but odds ratios need the logistic model."""
        if self._study.n_cases is None:
            return super().refit(model)
        ascending, places = np.unique(model.active, return_inverse=True)
        fit, factors = self.associations.fit_beside(ascending), self.associations.factors[model.active]
        own = len(self._study.response.basis) + places
        if not fit.has_converged:
            return None
        beta, per_allele = fit.beta[own] / factors, 1 / self.associations.design_sd[model.active]
        if (is_over := (np.abs(model.beta) - np.abs(beta)) * per_allele > _OVERSHOT).any():
            log.warning(
                "The path overstates the large odds ratio of %s, because under a mixed model it only approximates the "
                "logistic likelihood. In a score, use refit_beta for them in place of beta.",
                examples(self.tabulator.variants["variant_id"].iloc[model.active[is_over]]),
            )
        return beta, np.sqrt(np.diag(fit.covariance))[own] / factors

    def scoring_tables(self, model: Fit) -> dict[str, pd.DataFrame]:
        """Add the background's weights, which a relationship matrix from a file cannot give."""
        study, known, tables = self._study, self.associations, super().scoring_tables(model)
        assert study.relatedness
        if not (genome := study.relatedness.genome):
            return tables
        order = np.argsort(model.active)
        beta, picked = (model.beta * known.factors[model.active])[order], np.zeros(len(study.y))
        for part in self.tabulator.scan.matrix.select(model.active[order]).map_blocks(
            lambda block, first: block.combine(np.arange(block.n_variants), beta[first : first + block.n_variants])
        ):
            picked += part
        about = study.catalogue.cohort, study.matrix.samples, known.fit, self._problem.response
        return tables | {"background": background_weights(genome, *about, picked)}

    def quality(self, columns: Ints, threshold: float) -> pd.DataFrame:
        return measure_quality(self._study, self.tabulator.scan, columns, threshold, self.associations.fit.projected)

    def _given(self, response: Response) -> PeopleAssociations:
        known = self.associations
        fit = fit_mixed(known.kinship, response.family, response.y, response.basis, known.fit)
        return replace(known, plain=response, fit=fit, response=fit.response(response.basis))
