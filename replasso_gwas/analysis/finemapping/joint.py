"""The unpenalised fit of the covariates and all loci's leads together."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from replasso_gwas.arrays import Bools, Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Selectable, Vectors
from replasso_gwas.solver.design import Point, SampleDesign
from replasso_gwas.solver.problem import Response

_MOST_ITERATIONS = 60  # Newton steps. Only a fit that separates cases from controls takes so many.
_CONVERGED = 1e-12  # The fall in deviance, over the dispersion, that a further step would bring.
_RIDGE = 1e-12  # Keeps the Hessian invertible where a lead separates cases from controls, or is collinear with others.
_SEPARATED_BETA = 6.0  # In log odds per allele. An estimate above this is on its way to infinity,
_SEPARATED_SE = 30.0  # if its standard error is also above this.
_PRIOR_SD = 1.0  # In log odds per allele: the normal prior that holds such an estimate back.
_LEAST_DISPERSION = 1e-6  # As a share of the trait's variance. An exact fit would have infinite z-scores.


@dataclass(frozen=True, eq=False)
class JointFit:
    """The fit of ascending `leads`, which `block` holds. `beta` and `se` are per SD; `gamma` is for covariates.

    The effect of a lead that `separates` cases from controls is infinite, and its `beta` is held back by a prior.
    `covariance` is that of `beta` under the IRLS `weights`, over the dispersion. `se` is from the exact curvature.
    """

    response: Response
    leads: Ints
    block: Block
    gamma: Floats
    beta: Floats
    se: Floats
    eta: Floats
    residual: Vectors
    weights: Floats
    dispersion: float
    separates: Bools
    covariance: Floats

    def of(self, leads: Ints) -> Ints:
        return np.searchsorted(self.leads, leads)

    @property
    def variance_explained(self) -> Floats:
        """What each lead adds to the others, as a share of what the covariates leave, on the trait's own scale."""
        return self._shares(1 / np.diag(self.covariance))

    @property
    def variance_alone(self) -> Floats:
        """The same share for each lead's effect, if no other lead offset it."""
        return self._shares(np.diag(np.linalg.inv(self.covariance)))

    def _shares(self, information: Floats) -> Floats:
        shares = np.square(self.beta) * information * self.weights.mean() / len(self.eta) / self.response.null_variance
        return np.where(self.separates, np.nan, shares)


def fit_leads(
    matrix: Selectable, response: Response, leads: Ints, allele_sd: Floats, earlier: JointFit | None = None
) -> JointFit:
    """Fit the leads and covariates together. `allele_sd` follows the matrix.

    A prior holds back a lead that separates the classes, or no weight would be left to test others by.
    """
    sd, fit = allele_sd[leads], _fit(matrix, response, leads, np.zeros(len(leads)), earlier)
    if not response.family.dispersion:
        # A working response was fitted with a prior, which keeps even the standard error finite.
        return replace(fit, separates=np.abs(fit.beta) > _SEPARATED_BETA * sd) if response.known_dispersion else fit
    separates = (fit.se > _SEPARATED_SE * sd) & (np.abs(fit.beta) > _SEPARATED_BETA * sd)
    if not separates.any():
        return fit
    held = _fit(matrix, response, leads, separates / (_PRIOR_SD * sd) ** 2, None)
    return replace(held, separates=separates)


def _fit(matrix: Selectable, response: Response, leads: Ints, precision: Floats, earlier: JointFit | None) -> JointFit:
    """Newton's method, which keeps a Hessian for as long as it converges quickly. `precision` is each prior's."""
    design, family, q = SampleDesign(response, matrix.take(leads)), response.family, len(response.basis)
    model, n = np.arange(design.n_columns), design.n_samples
    coefficients = np.append(response.null.coefficients, np.zeros(len(leads)))
    if earlier and np.isin(earlier.leads, leads).all():
        coefficients[:q], coefficients[q + np.searchsorted(leads, earlier.leads)] = earlier.gamma, earlier.beta
    point = design.evaluate(0.0, model, coefficients)
    ridge = np.append(np.zeros(q), precision / n)

    def objective(at: Point) -> float:
        return family.deviance(response.y, at.eta) + n * float(ridge @ at.coefficients**2)

    deviance, gain, factor = objective(point), np.inf, None

    def factored(information: Floats) -> tuple[Floats, bool]:
        return cho_factor(information + np.diag(ridge + _RIDGE))

    for _ in range(_MOST_ITERATIONS):
        factor = factor or factored(design.information(point, model))
        gradient = point.gradient - ridge * point.coefficients
        step = cho_solve(factor, gradient)
        last_gain, gain = gain, n * step @ gradient
        if gain <= _CONVERGED * response.null_dispersion:
            break
        for _ in range(30):
            trial = design.evaluate(0.0, model, point.coefficients + step)
            if (trial_deviance := objective(trial)) <= deviance * (1 + 1e-12):
                point, deviance = trial, trial_deviance
                break
            step /= 2
        if gain > last_gain / 10 and not family.is_quadratic:
            factor = None

    estimated = max(deviance / max(n - len(model), 1), _LEAST_DISPERSION * response.null_variance)
    dispersion = response.known_dispersion or estimated
    factor = factor if factor and family.is_quadratic else factored(design.information(point, model))
    inverse = cho_solve(factor, np.eye(len(model)))
    se, (gamma, beta) = np.sqrt(np.diag(inverse)[q:] * dispersion / n), np.split(point.coefficients, [q])
    if not family.is_additive:
        inverse = cho_solve(factored(design.gram(model, point.curvature)), np.eye(len(model)))
    return JointFit(
        response,
        leads,
        design.block,
        gamma,
        beta,
        se,
        point.eta,
        Vectors(point.residual),
        point.curvature,
        dispersion,
        np.zeros(len(leads), bool),
        inverse[q:, q:] / n,
    )
