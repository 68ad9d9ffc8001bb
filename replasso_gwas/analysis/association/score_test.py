"""Each variant's score under the model of the covariates alone, and its variance."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from replasso_gwas.arrays import Floats
from replasso_gwas.genotypes.files.sources import GenotypeBlock
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.unpenalised import weighted_gram

Estimate = tuple[Floats, Floats]  # Products, and a bound on the error of each.

# The covariates leave less than this share of the variance of a variant that cannot be tested.
_UNTESTABLE = 1e-9
# In a smaller study, integer products would save no time worth having.
LARGE_STUDY, MANY_COVARIATES = 4096, 3
# A variance is computed again in float64 if it may be off by this share, or if its chi-squared is this large.
_TOLERATED, _STRONG = 1e-5, 16.0


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """What every score test shares. `covariates` lack the intercept, and are orthonormal under the IRLS `weights`.

    With equal weights, a centred variant has no product with the intercept, and a known sum of squares.
    """

    residual_and_weights: Vectors
    weights: Vectors | None
    covariates: Vectors | None
    dispersion: float

    @classmethod
    def under(cls, response: Response) -> "ScoreTest":
        null, is_linear = response.null, response.family.is_quadratic
        factor = cholesky(weighted_gram(response.basis, null.curvature), lower=True)
        whitened = solve_triangular(factor, response.basis * null.curvature, lower=True)
        covariates = Vectors(whitened[1:]) if len(whitened) > 1 else None
        weights = None if is_linear else Vectors(null.curvature)
        both = Vectors(null.residual if is_linear else np.array([null.residual, null.curvature]))
        return cls(both, weights, covariates, response.null_dispersion)

    def of(self, block: GenotypeBlock, known: Estimate | None = None) -> tuple[Floats, Floats]:
        """The scores, and their variances over the dispersion. That is NaN for a variant that cannot be tested.

        The products with the covariates may be `known` already.
        """
        score, with_weights = block.products(self.residual_and_weights).T[[0, -1]]
        squares = information = np.full(block.n_variants, float(block.n_samples))
        if self.weights:
            squares = block.weighted_squares(self.weights, with_weights)
            information = squares - with_weights**2 / self.weights.values.sum()
        if self.covariates:
            information = information - explained_variance(
                block, self.covariates, score**2 / self.dispersion, information, known
            )
        return score, np.where(information > _UNTESTABLE * squares, information, np.nan)


def explained_variance(
    block: GenotypeBlock, covariates: Vectors, squared_score: Floats, variance: Floats, known: Estimate | None = None
) -> Floats:
    """The covariates' part of a score's variance. It is usually a small correction, which needs few digits."""
    products, error = known or covariate_products(block, covariates)
    explained = np.square(products).sum(axis=1)
    # Each product's error is at its worst case, but they are not taken to line up with each other.
    doubt = 2 * np.sqrt(np.square(products * error).sum(axis=1)) + np.square(error).sum(axis=1)
    left = variance - explained
    again = ((doubt > _TOLERATED * left) | (squared_score > _STRONG * left)) & (doubt > 0)
    if again.any() and known:
        explained[again] = explained_variance(block.subset(again), covariates, squared_score[again], variance[again])
    elif again.any():
        explained[again] = np.square(block.products(covariates, np.flatnonzero(again))).sum(axis=1)
    return explained


def covariate_products(block: GenotypeBlock, covariates: Vectors) -> Estimate:
    """In integers where that pays, with a bound on each error. It is zero for float64."""
    if block.n_samples < LARGE_STUDY or len(covariates.values) < MANY_COVARIATES:
        products = block.products(covariates)
        return products, np.zeros_like(products)
    return block.close_products(covariates)
