"""The families of trait. Each is a loss, as a function of the linear predictor eta."""

from typing import Protocol

import numpy as np

from replasso_gwas.arrays import Floats

# As in glmnet, a logistic fit that leaves less than this share of the null deviance is taken to be perfect.
_PERFECT_FIT = 1e-3


class Family(Protocol):
    """A loss. If it `is_quadratic`, one Newton step is exact. `dispersion` is None if it must be estimated."""

    name: str
    is_quadratic: bool
    dispersion: float | None

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The residual y - mu, which is minus the loss's gradient, and the IRLS weights, its curvature."""

    def deviance(self, y: Floats, eta: Floats) -> float:
        """Twice the loss."""

    def is_separated(self, deviance: float, null_deviance: float) -> bool:
        """Whether a fit is so good that its coefficients are on their way to infinity."""


class LeastSquares:
    name = "linear"
    is_quadratic = True
    dispersion: float | None = None

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y - eta, np.ones_like(eta)

    def deviance(self, y: Floats, eta: Floats) -> float:
        return float(np.square(y - eta).sum())

    def is_separated(self, deviance: float, null_deviance: float) -> bool:
        return False


class Logistic:
    """Logistic regression, in which y is 0 or 1."""

    name = "logistic"
    is_quadratic = False
    dispersion: float | None = 1.0

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        # Through the chance of the other class, which keeps its precision when the fit is nearly perfect.
        sign = 2 * y - 1
        wrong = np.minimum(sign * eta, 700)
        np.exp(wrong, out=wrong)
        wrong += 1
        np.reciprocal(wrong, out=wrong)
        return np.multiply(sign, wrong, out=sign), wrong * (1 - wrong)

    def deviance(self, y: Floats, eta: Floats) -> float:
        margin = (2 * y - 1) * eta
        return float(2 * (np.log1p(np.exp(-np.abs(margin))).sum() - np.minimum(margin, 0).sum()))

    def is_separated(self, deviance: float, null_deviance: float) -> bool:
        return deviance < _PERFECT_FIT * null_deviance


FAMILIES: dict[str, Family] = {"linear": LeastSquares(), "logistic": Logistic()}
