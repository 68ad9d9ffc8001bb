"""A long path from correlations alone: minimise b' (R + ridge I) b / 2 - r' b + lambda * sum_j s_j |b_j|."""

from collections.abc import Iterable, Iterator

import numpy as np

from replasso_gwas.arrays import Floats
from replasso_gwas.solver.grid.check import TOLERANCE
from replasso_gwas.solver.grid.local_ld import LocalLd
from replasso_gwas.solver.grid.weights import Weights
from replasso_gwas.solver.knots import Step
from replasso_gwas.solver.penalty import Penalty

_MOST_ITERATIONS = 100


def follow_windows(
    ld: LocalLd, r: Floats, ridge: float, penalty: Penalty, deletions: bool, lams: Iterable[float]
) -> Iterator[Step]:
    """The fit at each of the falling `lams`, with `ld` for R. It ends early if a step does not converge.

    A step's deviance is the share of the trait's variance that the objective takes to be left.
    """
    variables, places = ld.variables, np.argsort(ld.variables)
    weights = Weights(penalty, np.ones(len(r)), variables[:0])
    beta, signs, gradient = np.zeros(len(r)), np.zeros(len(r)), r[variables]
    for lam in lams:
        for _ in range(_MOST_ITERATIONS):
            proposal = ld.propose(beta, gradient / lam, signs, 1 / lam, weights, deletions, len(r), ridge)
            leaving = (proposal.signs != 0) & (proposal.beta == 0) & deletions
            weights.keep(variables[leaving])
            beta, signs, gradient = proposal.beta, proposal.signs * ~leaving, proposal.gradient * lam
            own = weights.values[variables]
            breach = np.where(signs != 0, np.abs(proposal.gradient - signs * own), np.abs(proposal.gradient) - own)
            if breach.max() <= TOLERANCE:
                break
        else:
            return
        active, left = weights.active, 1 - float(beta @ (r[variables] + gradient))
        model = active, beta[places[active]], (signs * own)[places[active]]
        yield Step(lam, *model, np.zeros(0), left, max(float(breach.max()), 0.0), *weights.take_events())
