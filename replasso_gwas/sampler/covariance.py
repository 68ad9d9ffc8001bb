"""The covariance of z-scores that do not follow R exactly, in R's eigenvectors, where it is diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.sampler.correlations import Correlations, FactorCorrelations

_NULL_EIGENVALUE = 1e-8  # As a share of the largest.


@dataclass(frozen=True)
class Terms:
    """Of the covariance s R + t R^2 + v D. t is in units of the mean chi-squared that it adds."""

    s: float
    t: float
    v: float


@dataclass(frozen=True, eq=False)
class Tests:
    """For each variant as one more fixed effect: its score, its information, and that with no other effects."""

    score: Floats
    information: Floats
    whole: Floats


class Covariance:
    """Generalised least squares for z, with two kinds of fixed effect. A lead's is its column of R. An outlier's
    moves its own z alone, which takes that z out of the fit.

    D is diagonal, and `shape` is its diagonal. All is scaled by its root, so that v D becomes v I. An effect of the
    polygenic background then has a variance in proportion to 1 / `shape`.
    """

    def __init__(
        self, z: Floats, R: Correlations, variants: Ints, shape: Floats, spectrum: Floats | None = None
    ) -> None:
        """Of some ascending `variants`, which `z` and `shape` follow. Negative eigenvalues are set to zero.

        The `spectrum` of an earlier covariance with the same R, variants and shape saves most of the time.
        """
        self._roots = np.sqrt(shape)
        found = _eigenvectors(R, variants, self._roots) if spectrum is None else (spectrum[0], spectrum[1:])
        self._values: Floats = found[0]
        self._axes: Floats = found[1]
        self._squares = np.square(self._axes)
        self._mean_ld_score = float(shape @ (self._squares @ self._values**2)) / len(z)
        self._z = z / self._roots
        self._rotated = self._z @ self._axes
        # What lies outside R's range, which only v can explain.
        self._beyond = self._z - self._axes @ self._rotated

    @property
    def spectrum(self) -> Floats:
        """A row of eigenvalues above their eigenvectors."""
        return np.vstack([self._values, self._axes])

    @property
    def ld(self) -> FactorCorrelations:
        return FactorCorrelations(self._axes * np.sqrt(self._values))

    def restricted_likelihoods(
        self, leads: Sequence[int], outliers: Sequence[int], s: float, t: ArrayLike, v: ArrayLike
    ) -> Floats:
        """Twice REML's log likelihood, for each of several t or v."""
        t, v = np.broadcast_arrays(np.atleast_1d(t), v)
        inside, beyond = self._columns(leads, outliers)
        variances = self._variances(s, t[:, None], v[:, None])
        factors = _cholesky((inside / variances[:, None]) @ inside.T + beyond / v[:, None, None])
        pivots = np.diagonal(factors, axis1=1, axis2=2) ** 2
        determinant = np.log(variances).sum(axis=1) + (len(self._z) - len(self._values)) * np.log(v)
        return np.asarray(-determinant - np.log(pivots[:, :-1]).sum(axis=1) - pivots[:, -1])

    def effects(self, leads: Sequence[int], outliers: Sequence[int], terms: Terms) -> tuple[Floats, Floats]:
        """The leads' and then the outliers', in units of z, and their variances."""
        gram = self._gram(leads, outliers, terms)
        inverse = np.linalg.inv(gram[:-1, :-1] * (1 + 1e-12 * np.eye(len(gram) - 1)))
        return inverse @ gram[:-1, -1], np.diag(inverse)

    def tests(self, leads: Sequence[int], outliers: Sequence[int], terms: Terms) -> tuple[Tests, Tests]:
        """Of each variant as a further lead, and as a further outlier. The latter is its leave-one-out residual."""
        inside, weights = self._columns(leads, outliers)[0], 1 / self._variances(terms.s, terms.t, terms.v)
        factor = _cholesky(self._gram(leads, outliers, terms))

        def given_effects(products: Floats, whole: Floats) -> Tests:
            shared = solve_triangular(factor, products, lower=True) * self._roots
            left = whole - np.square(shared[:-1]).sum(axis=0)
            return Tests(shared[-1] * factor[-1, -1], np.maximum(left, 1e-9 * whole), whole)

        as_lead = (inside * weights * self._values) @ self._axes.T
        as_outlier = (inside * weights) @ self._axes.T
        own = np.arange(len(leads), len(inside) - 1)
        as_outlier[own] -= inside[own] @ self._axes.T / terms.v
        as_outlier[own, list(outliers)] += 1 / (self._roots[list(outliers)] * terms.v)
        as_outlier[-1] += self._beyond / terms.v
        shape, precision = self._roots**2, 1 / terms.v + self._squares @ (weights - 1 / terms.v)
        return (
            given_effects(as_lead, shape * (self._squares @ (self._values**2 * weights))),
            given_effects(as_outlier / shape, precision / shape),
        )

    def whitened(self, outliers: Sequence[int], terms: Terms) -> tuple[Floats, Floats]:
        """A design (variants, k) and a response (k,), on which least squares is this model."""
        scale = self._variances(terms.s, terms.t, terms.v) ** -0.5
        design = self._axes * (self._values * scale) * self._roots[:, None]
        if not len(outliers):
            return design, self._rotated * scale
        inside, beyond = self._columns([], outliers)
        values, axes = np.linalg.eigh(beyond / terms.v)
        columns = np.hstack([inside * scale, axes * np.sqrt(values.clip(0))])
        design, basis = np.pad(design, ((0, 0), (0, len(beyond)))), np.linalg.qr(columns[:-1].T).Q
        return design - design @ basis @ basis.T, columns[-1]

    def _variances(self, s: float, t: Floats | float, v: Floats | float) -> Floats:
        return s * self._values + t / self._mean_ld_score * self._values**2 + v

    def _columns(self, leads: Sequence[int], outliers: Sequence[int]) -> tuple[Floats, Floats]:
        """The fixed effects and, last, z: their coordinates in R's range, and their products outside it."""
        leads, outliers = list(leads), list(outliers)
        alone, units = self._axes[outliers], 1 / self._roots[outliers]
        of_leads = self._axes[leads] * self._values * self._roots[leads, None]
        inside = np.vstack([of_leads, alone * units[:, None], self._rotated])
        beyond, own = np.zeros((len(inside), len(inside))), slice(len(leads), -1)
        beyond[own, own] = (np.eye(len(outliers)) - alone @ alone.T) * np.outer(units, units)
        beyond[own, -1] = beyond[-1, own] = self._beyond[outliers] * units
        beyond[-1, -1] = self._beyond @ self._beyond
        return inside, beyond

    def _gram(self, leads: Sequence[int], outliers: Sequence[int], terms: Terms) -> Floats:
        inside, beyond = self._columns(leads, outliers)
        return (inside / self._variances(terms.s, terms.t, terms.v)) @ inside.T + beyond / terms.v


def _cholesky(gram: Floats) -> Floats:
    """z itself may be a sum of the fixed effects, which would leave the last pivot at zero."""
    identity = np.eye(gram.shape[-1])
    return np.asarray(np.linalg.cholesky(gram * (1 + 1e-10 * identity) + 1e-12 * identity))


def _eigenvectors(R: Correlations, variants: Ints, roots: Floats) -> tuple[Floats, Floats]:
    """Of R over the roots. A source with fewer people than variants gives a `factor`, whose SVD is the cheaper."""
    factor = R.factor(variants) if hasattr(R, "factor") else None
    if factor is None:
        values, axes = np.linalg.eigh(R.among(variants) / np.outer(roots, roots))
    else:
        factor = factor / roots[:, None]
        values, axes = np.linalg.eigh(factor.T @ factor)
    kept = values > _NULL_EIGENVALUE * values[-1]
    values, axes = values[kept], axes[:, kept]
    return values, np.ascontiguousarray(axes) if factor is None else factor @ (axes / np.sqrt(values))
