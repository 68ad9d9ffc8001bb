"""Check a fit on the grid against its optimality conditions, over all variables, in one pass."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Matrix, Vectors
from replasso_gwas.solver.knots import Fit

TOLERANCE = 0.01  # As a share of lambda: how far a gradient may be from its bound, or beyond it.
NEAR = 0.9  # A variable this close to its bound is followed during the next step.


@dataclass(frozen=True, eq=False)
class Check:
    """The largest `violation`, as an upper bound, the `violators` of the tolerance, and the next `working_set`."""

    violation: float
    violators: Ints
    working_set: Ints


def check_fit(matrix: Matrix, fit: Fit, residual: Floats, weights: Floats) -> Check:
    """Rough products clear nearly every variable. Those that they cannot are checked in float64."""
    scaled = Vectors(residual / (len(residual) * fit.lam))
    found = zip(*matrix.map_blocks(partial(_near_bound, scaled, np.sort(fit.active))), strict=True)
    variables, gradient, error = map(np.concatenate, found)
    places, own = np.searchsorted(variables, fit.active), weights[variables]

    def breaches() -> Floats:
        breach = np.abs(gradient) - own
        breach[places] = np.abs(gradient[places] - fit.bounds)
        return breach + error

    if len(doubtful := np.flatnonzero(breaches() > TOLERANCE)):
        gradient[doubtful], error[doubtful] = matrix.view(variables[doubtful], 0).products(scaled)[:, 0], 0.0
    breach, is_near = breaches(), np.abs(gradient) >= NEAR * own
    is_near[places] = True
    return Check(float(breach.max(initial=0.0)), variables[breach > TOLERANCE], variables[is_near])


def _near_bound(scaled: Vectors, active: Ints, block: Block, first: int) -> tuple[Ints, Floats, Floats]:
    """A block's variables that are active or could be near a bound, their gradients over lambda, and the errors."""
    gradient, error = (part[:, 0] for part in block.rough_products(scaled))
    is_near = np.abs(gradient) + error >= NEAR
    is_near[active[slice(*np.searchsorted(active, [first, first + block.n_variants]))] - first] = True
    return first + np.flatnonzero(is_near), gradient[is_near], error[is_near]
