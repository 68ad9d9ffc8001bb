"""The losses that are sums over the samples: least squares and logistic regression."""

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.solver.families.family import Family


class LeastSquares(Family):
    name = "linear"
    is_quadratic = True
    dispersion: float | None = None

    def derivatives(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        return y - eta, np.ones_like(eta)

    def deviance(self, y: Floats, eta: Floats) -> float:
        return float(np.square(y - eta).sum())

    def is_separated(self, deviance: float, null_deviance: float) -> bool:
        return False


class Logistic(Family):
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

    def counts(self, y: Floats) -> dict[str, float | None]:
        return {"n_cases": int(y.sum()), "n_controls": int((y == 0).sum())}

    def scarcest(self, y: Floats) -> tuple[int, str]:
        return int(min(y.sum(), (y == 0).sum())), "cases or controls"


# Cox's loss is not among these, as it is made from a study's times.
FAMILIES: dict[str, Family] = {"linear": LeastSquares(), "logistic": Logistic()}
