"""The variants as fine-mapping sees them under the mixed model: LD from the genotypes, and the likelihood whitened."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from replasso_gwas.analysis.finemapping.associations import PeopleAssociations
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.mixed.kinship import Kinship
from replasso_gwas.mixed.variance import MixedFit, fit_mixed
from replasso_gwas.mixed.whitened import WhitenedMatrix
from replasso_gwas.solver.problem import Response

_PRIOR_SD = 2.0  # In log odds per allele. It keeps the fit finite where a lead separates cases from controls.
_CHANGED_SE = 0.5  # In standard errors of h. A smaller change is not worth sampling the loci again for,
_CHANGED_LOG_ODDS = 0.25  # nor is it if no one's log odds change by this much. A rare allele moves only a few.


@dataclass(frozen=True, eq=False)
class RelatedAssociations(PeopleAssociations):
    """The variants under a mixed model. `response` is whitened by `fit`, and `plain` is not.

    `factors` scale the design's columns.
    """

    plain: Response
    kinship: Kinship
    fit: MixedFit
    factors: Floats
    is_whitened = True

    @property
    def covariates(self) -> Floats:
        return self.plain.basis

    @cached_property
    def design(self) -> WhitenedMatrix:
        return WhitenedMatrix(self.matrix, self.fit.whitening, self.factors, float(self.fit.noise.min()))

    @cached_property
    def design_sd(self) -> Floats:
        return self.allele_sd / np.where(self.factors > 0, self.factors, 1.0)

    def as_design(self, values: Floats) -> Floats:
        return self.fit.whitening.whiten(values)

    def rough_scores(self, columns: Ints, residual: Vectors) -> Floats:
        transposed = Vectors(self.fit.whitening.transposed(residual.values))
        return super().rough_scores(columns, transposed) * self.factors[columns]

    def fit_beside(self, columns: Ints) -> MixedFit:
        """Fit the mixed model with some ascending variants as the last fixed effects."""
        plain, precision = self.plain, np.zeros(len(self.plain.basis) + len(columns))
        if plain.family.dispersion:
            precision[len(plain.basis) :] = (_PRIOR_SD * self.allele_sd[columns]) ** -2
        fixed = np.vstack([plain.basis, self.decode(columns)])
        return fit_mixed(
            self.kinship, plain.family, plain.y, fixed, self.fit, precision=precision, tolerance=_CHANGED_SE
        )

    def refitted(self, leads: Ints) -> "RelatedAssociations":
        """Fit h again beside the leads. They swell it, and a case-control likelihood is quadratic only near its fit."""
        fit = self.fit_beside(leads)
        is_same = self.plain.family.is_quadratic or np.abs(fit.eta - self.fit.eta).max() < _CHANGED_LOG_ODDS
        if is_same and not abs(fit.heritability - self.fit.heritability) > _CHANGED_SE * fit.se:
            return self
        return replace(self, fit=fit, response=fit.response(self.plain.basis))
