"""Cox regressions of a time to an event on the covariates and one variant at a time."""

import numpy as np

from replasso_gwas.analysis.association.likelihood_ratio import MOST_ITERATIONS, WEAK, SingleVariantFits
from replasso_gwas.arrays import Floats
from replasso_gwas.solver.families.cox import Cox, Hazards
from replasso_gwas.solver.unpenalised import weighted_gram

_CONVERGED = 1e-5  # Per standard deviation. A step this small is still taken, which leaves about its square.
_FADED = 1e-8  # Where a variant's information falls to this share, its effect is on its way to infinity.
_LONGEST_STEP = 5.0  # In any sample's log hazard. A rare allele's first Newton step can be far too long.


class CoxFits(SingleVariantFits):
    separation = "have no events among their carriers, or only the earliest"

    @staticmethod
    def skew(y: Floats) -> float:
        return 1.0

    def fit(self, genotypes: Floats) -> Floats:
        assert isinstance(self.family, Cox)
        eta = self.gamma @ self.basis + (0.0 if self.offset is None else self.offset)
        start = self.family.at(eta)
        information = self.null.information if self.null else self._information(start)
        return np.array([self._newton(self.family, row, eta, start, information) for row in genotypes])

    def _information(self, hazards: Hazards) -> Floats:
        rest = np.array([self.basis @ hazards.off_diagonal(column) for column in self.basis])
        return weighted_gram(self.basis, hazards.weights) + rest

    def _newton(self, cox: Cox, x: Floats, eta: Floats, hazards: Hazards, information: Floats) -> list[float]:
        """Fit one variant from the covariates' own fit, whose `information` serves for as long as it is weak."""
        basis, beta, most, null_deviance = self.basis, 0.0, 0.0, hazards.deviance
        inverse, deviance = np.linalg.inv(information), null_deviance
        for _ in range(MOST_ITERATIONS):
            residual, curved = self.y - hazards.weights, hazards.off_diagonal(x)
            curved += hazards.weights * x
            # What is left after the covariates has the same beta, and a Newton step of its own.
            x = x - inverse @ (basis @ curved) @ basis
            left, score, gradient = max(float(x @ curved), 0.0) + 1e-15 * len(x), float(x @ residual), basis @ residual
            step, shift, most = score / left, inverse @ gradient, max(most, left)
            if left < _FADED * most:
                break
            if max(abs(step), np.abs(shift).max()) < _CONVERGED:
                gain = null_deviance - deviance + step * score + float(shift @ gradient)
                return [beta + step, left**-0.5, max(gain, 0.0)]
            change = step * x + shift @ basis
            share = min(_LONGEST_STEP / np.ptp(change), 1.0)
            while (hazards := cox.at(trial := eta + share * change)).deviance > deviance * (1 + 1e-12) and share > 1e-6:
                share /= 2
            eta, beta, deviance = trial, beta + share * step, hazards.deviance
            if not self.null or beta**2 > WEAK:
                inverse = np.linalg.pinv(self._information(hazards), hermitian=True)
        return [np.nan, np.nan, max(null_deviance - deviance, 0.0)]
