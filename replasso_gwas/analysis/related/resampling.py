"""Folds and half-samples under the mixed model, each whitened afresh.

A held-out sample is predicted from its relatives in the other folds too, so a pick gains nothing by tagging families.
New people get that part only if K is from the genotypes. Otherwise the AUC or r-squared is reported without it.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from replasso_gwas.analysis.selection.resampling import Resampler, Survey
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.moments import Moments
from replasso_gwas.mixed.kinship import Kinship
from replasso_gwas.mixed.variance import MixedFit, fit_mixed
from replasso_gwas.mixed.whitened import WhitenedMatrix
from replasso_gwas.solver.knots import Fit
from replasso_gwas.solver.problem import Problem
from replasso_gwas.study.people.adjustment import fit_subsample


@dataclass(frozen=True, eq=False)
class RelatedResampler(Resampler):
    """Fits subsamples at the whole study's `heritability`, which keeps every fold's lambda on one scale."""

    kinship: Kinship
    heritability: float
    # Only the latest fit is kept, as a dense one is n^2.
    _latest: dict[bytes, tuple[MixedFit, list[int]]] = field(default_factory=dict)

    def _survey(self, subsamples: list[Ints]) -> list[Survey]:
        """Survey the moments alone, as the gradients depend on each subsample's own whitening."""
        return [Survey(survey.moments) for survey in super()._survey(subsamples)]

    def train_on(self, samples: Ints, moments: Moments) -> tuple[Problem, list[int]]:
        assert self.factors is not None
        fit, covariates = self._fit(samples)
        genotypes = self.stages.spread(self.matrix.with_samples(samples, moments))
        matrix = WhitenedMatrix(genotypes, fit.whitening, self.factors, float(fit.noise.min()))
        response = fit.response(self.study.adjustment.columns[:, samples][covariates])
        return replace(self.problem, matrix=matrix, response=response), covariates

    def predict(self, trained: tuple[Problem, list[int]], model: Fit, train: Ints, test: Ints) -> Floats:
        fit = self._fit(train)[0]
        left = fit.working - super().predict(trained, model, train, train)
        projected = fit.whitening.transposed(fit.whitening.whiten(left))
        return super().predict(trained, model, train, test) + self._from_relatives(fit, projected, train)[test]

    def as_scored(self, eta: Floats, trained: tuple[Problem, list[int]], model: Fit, train: Ints, test: Ints) -> Floats:
        assert self.study.relatedness
        return eta if self.study.relatedness.genome else super().predict(trained, model, train, test)

    def _from_relatives(self, fit: MixedFit, projected: Floats, train: Ints) -> Floats:
        """Every sample's best linear unbiased prediction."""
        return fit.genetic * self.kinship.times(np.bincount(train, projected, len(self.study.y)).astype(float))

    def _fit(self, samples: Ints) -> tuple[MixedFit, list[int]]:
        if samples.tobytes() not in self._latest:
            self._latest.clear()
            study, family = self.study, self.study.response.family
            plain, covariates = fit_subsample(family, study.y, study.adjustment, samples)
            columns, kinship = study.adjustment.columns[:, samples][covariates], self.kinship.among(samples)
            fit = fit_mixed(kinship, family, study.y[samples], columns, plain.null.eta, heritability=self.heritability)
            self._latest[samples.tobytes()] = fit, covariates
        return self._latest[samples.tobytes()]
