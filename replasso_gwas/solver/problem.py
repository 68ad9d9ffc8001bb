"""What is to be solved, and when to stop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Matrix
from replasso_gwas.solver.families.family import Family
from replasso_gwas.solver.penalty import Penalty
from replasso_gwas.solver.unpenalised import NoMaximumError, UnpenalisedFit, fit_unpenalised


@dataclass(frozen=True, eq=False)
class Response:
    """The trait, its family and its unpenalised columns, in the form that is safest to compute with.

    `basis` (q, n) spans the covariates, with orthogonal rows of mean square 1. A linear trait has its
    covariate-only fit taken out, so that a huge mean costs no precision. `effects` undoes both.
    `known_dispersion` is None if the residual variance is to be estimated.
    """

    family: Family
    y: Floats
    basis: Floats
    null: UnpenalisedFit
    _triangle: Floats
    _removed: Floats
    known_dispersion: float | None

    @classmethod
    def build(cls, family: Family, y: Floats, covariates: Floats, known_dispersion: float | None = None) -> "Response":
        """Fit the covariates alone. They are (q, n), with the intercept among its rows if there is one."""
        root_n = np.sqrt(len(y))
        orthogonal, triangle = qr(covariates.T / root_n, mode="economic")
        independent = np.abs(np.diag(triangle))
        if len(covariates) > len(y) or (independent <= 1e-13 * np.linalg.norm(triangle, axis=0)).any():
            raise NoMaximumError(np.zeros(len(covariates)))
        basis = np.ascontiguousarray(orthogonal.T) * root_n
        removed = basis @ y / len(y) if family.is_quadratic else np.zeros(len(basis))
        remainder = y - removed @ basis
        if family.is_quadratic and np.linalg.norm(remainder) <= 1e-13 * np.linalg.norm(y):
            remainder = np.zeros_like(y)
        try:
            null = fit_unpenalised(family, remainder, basis)
        except NoMaximumError as error:
            raise NoMaximumError(solve_triangular(triangle, error.last_step)) from None
        return cls(family, remainder, basis, null, triangle, removed, family.dispersion or known_dispersion)

    @property
    def null_variance(self) -> float:
        """The covariate-only model's mean mu(1 - mu), or its residual variance."""
        return self.null_dispersion * float(self.null.curvature.mean())

    @property
    def null_dispersion(self) -> float:
        return self.known_dispersion or self.null.deviance / len(self.y)

    def effects(self, gamma: Floats) -> Floats:
        """Coefficients of the covariates as they were given, from those of `basis`."""
        return solve_triangular(self._triangle, gamma + self._removed) if len(gamma) else gamma


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise loss / n + lambda * sum_j s_j |b_j|. Without `deletions` this is RepLars."""

    matrix: Matrix
    response: Response
    penalty: Penalty
    deletions: bool = True


@dataclass(frozen=True, eq=False)
class SummaryProblem:
    """The same objective from correlations. `ld` takes a locus's columns, and gives the function for a row of its R."""

    ld: Callable[[Ints], Callable[[int], Floats]]
    r: Floats
    penalty: Penalty
    deletions: bool = True


@dataclass(frozen=True)
class StopRule:
    """Stop at `lam`, or just before the active set would exceed `max_active`, whichever comes first.

    A path with fewer than `min_active` variables at `lam` goes on until it would exceed that number.
    Short of a `lam` that says otherwise, no path goes below `floor` times its first lambda.
    Beyond `most_exact` variables it goes on along a grid, which starts at `grid_top`, or else at its first lambda.
    """

    lam: float | None = None
    max_active: int = 2**62
    min_active: int = 0
    floor: float = 1e-5
    most_exact: int = 2**62
    grid_top: float | None = None

    def target(self, lam: float, n_active: int, first_lam: float) -> tuple[float, bool]:
        """The lambda at which the current segment must end, and whether that is the one asked for."""
        if self.lam is not None and lam >= self.lam and n_active >= self.min_active:
            return self.lam, True
        return min(lam, self.floor * first_lam), False

    def bars_entry(self, lam: float, n_active: int) -> str | None:
        if n_active >= self.max_active:
            return "max_active"
        if self.lam is not None and lam < self.lam and n_active >= self.min_active:
            return "min_active"
        return None
