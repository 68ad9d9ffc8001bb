"""A locus as z-scores and their correlations, given the covariates and the other loci's leads."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from replasso_gwas.analysis.association.score_test import covariate_products
from replasso_gwas.analysis.finemapping.joint import JointFit
from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.matrix import Vectors
from replasso_gwas.genotypes.views.window import WindowGenotypes
from replasso_gwas.runtime.threads import slices
from replasso_gwas.solver.unpenalised import weighted_gram

COLLINEAR = 1e-6  # A variant is not tested if the nuisance columns leave less than this share of its variance.
_WEAK_Z = 15.0  # An error in R moves a log Bayes factor by z^2 times as much. Below this z, rough products do.
_SLIGHT = 0.05  # Where the nuisance columns explain a larger share of a variant, its products are taken in float64.
_VALUES_AT_ONCE = 2**19  # Genotypes decoded together: 4 MB, which stays in the cache.


class Nuisance:
    """Columns (p, n) to adjust for, under the IRLS `weights`. The first is the intercept, which whitening may vary.

    `whitening @ columns` is orthonormal under the weights.
    """

    def __init__(self, columns: Floats, weights: Floats) -> None:
        gram = weighted_gram(columns, weights)
        factor = cholesky(gram + 1e-12 * gram[0, 0] * np.eye(len(gram)), lower=True)
        self.columns, self.weights = columns, weights
        self.whitening = solve_triangular(factor, np.eye(len(gram)), lower=True)

    def explained(self, products: Floats) -> Floats:
        """The fit of some vectors, from their weighted products with the orthonormal columns."""
        return products @ self.whitening @ self.columns

    def removed_from(self, columns: Floats) -> Floats:
        return columns - self.explained((columns * self.weights) @ self.columns.T @ self.whitening.T)

    @cached_property
    def weighted(self) -> Vectors:
        """The columns times the weights, without the intercept."""
        return Vectors(self.columns[1:] * self.weights)


@dataclass(frozen=True, eq=False)
class NullModel:
    """The null model of a locus: the joint fit, less any of the locus's own leads but its `fitted_leads`.

    The covariates and related leads are `nuisance`. Unrelated leads stay in `eta` as they are. The fitted leads'
    `effects` (n,) are in `eta` too, as the likelihood of a case-control trait is nearly quadratic only near its fit.
    """

    joint: JointFit
    nuisance: Nuisance
    eta: Floats
    residual: Floats
    fitted_leads: Ints
    effects: Floats

    @classmethod
    def of(cls, joint: JointFit, covariates: Nuisance, own: Ints, fitted_leads: Ints, related: Ints) -> "NullModel":
        """Build a locus's null model from the joint fit. `covariates` are under the joint fit's weights."""
        response = joint.response
        columns = np.vstack([response.basis, joint.block.decode(joint.of(related))]) if len(related) else response.basis
        nuisance, eta = Nuisance(columns, joint.weights) if len(related) else covariates, joint.eta

        def effects_of(leads: Ints) -> Floats:
            return nuisance.removed_from(joint.block.combine(joint.of(leads), joint.beta[joint.of(leads)]))

        if len(others := np.setdiff1d(own, fitted_leads)):
            eta = eta - effects_of(others)
        residual, weights = response.family.derivatives(response.y, eta)
        if len(others) and not response.family.is_quadratic:
            nuisance = Nuisance(columns, weights)
        return cls(joint, nuisance, eta, residual, fitted_leads, effects_of(fitted_leads))


class LinearisedLocus:
    """A locus as each variant's score statistic `z`, as if it had no effect, and their R as `Correlations`."""

    def __init__(self, genotypes: WindowGenotypes, null: NullModel) -> None:
        self.genotypes, self.null = genotypes, null
        nuisance = null.nuisance
        working = null.residual + nuisance.weights * null.effects
        working -= nuisance.weights * nuisance.explained(nuisance.whitening @ (nuisance.columns @ working))
        vectors = Vectors(np.array([working, nuisance.weights * nuisance.columns[0]]))
        weights = Vectors(nuisance.weights)

        def sums(block: Any) -> Floats:
            score, with_intercept = block.products(vectors).T
            if null.joint.response.family.is_quadratic:
                squares = block.n_samples * block.lengths**2
            else:
                squares = block.weighted_squares(weights, with_intercept / nuisance.columns[0, 0])
            products = np.empty((block.n_variants, len(nuisance.columns)))
            products[:, 0] = with_intercept
            if len(nuisance.columns) > 1:
                products[:, 1:], error = covariate_products(block, nuisance.weighted)
                explained = np.square(products @ nuisance.whitening.T).sum(axis=1)
                if len(again := np.flatnonzero((explained > _SLIGHT * squares) & error.any(axis=1))):
                    products[again, 1:] = block.products(nuisance.weighted, again)
            return np.column_stack([squares, score, products @ nuisance.whitening.T])

        table = genotypes.each_block(sums)
        squares, score, self._shared = table[:, 0], table[:, 1], table[:, 2:]
        information = squares - np.square(self._shared).sum(axis=1)
        self.testable: Bools = information > COLLINEAR * squares
        # One over the root of the information, so that `scale` times z is about the effect per standard deviation.
        self.scale = np.where(self.testable, information, np.inf) ** -0.5
        self.z = score * self.scale / np.sqrt(null.joint.dispersion)
        self._is_weak = bool(np.abs(self.z).max() < _WEAK_Z and (information > 0.05 * squares)[self.testable].all())

    def adjusted(self, variants: Ints) -> Floats:
        """The genotypes of ascending `variants`, less what the nuisance columns explain."""
        return self.genotypes.decode(variants) - self.null.nuisance.explained(self._shared[variants])

    def restricted(self, variants: Ints) -> "LinearisedLocus":
        some = copy(self)
        some.genotypes, some._shared = self.genotypes.select(variants), self._shared[variants]
        some.z, some.scale, some.testable = self.z[variants], self.scale[variants], self.testable[variants]
        return some

    def rows(self, variants: Ints) -> Floats:
        weights, rows = self.null.nuisance.weights, np.empty((len(variants), len(self.z)))
        for part in slices(len(variants), 4 * (1 + _VALUES_AT_ONCE // len(weights) // 4)):
            vectors = self.genotypes.decode(variants[part])
            vectors *= weights
            rows[part] = self.genotypes.products(Vectors(vectors), self._is_weak).T
        rows -= self._shared[variants] @ self._shared.T
        rows *= np.outer(self.scale[variants], self.scale)
        rows[np.arange(len(variants)), variants] = 1.0
        return rows

    def among(self, variants: Ints) -> Floats:
        products = self.genotypes.gram(variants, self._roots) - self._shared[variants] @ self._shared[variants].T
        products *= np.outer(self.scale[variants], self.scale[variants])
        np.fill_diagonal(products, 1.0)
        return products

    def roughly(self, window: slice | Ints) -> Any:
        return self.genotypes.rough_correlations(window)

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self.null.nuisance.weights)
