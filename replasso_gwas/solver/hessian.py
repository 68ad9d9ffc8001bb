"""The Hessian of the weighted least-squares problem, kept up to date as variables come and go.

A variable that the model explains to within 1e-6 of its length is kept out. At a very small lambda such a near-copy can
break its optimality condition, which a run warns of.
"""

import numpy as np
from scipy.linalg import cholesky, qr_delete
from scipy.linalg.blas import dtrsv

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.solver.design import Design, Point

# A column is dependent when the model leaves less than this share of its square unexplained.
_DEPENDENT = 1e-12


class Hessian:
    """H = D' W D / n for fixed IRLS weights W: its rows for the `model`, and their Cholesky factor.

    W may be a little out of date. That slows convergence, but cannot move the solution, because
    gradients are always exact. For the same reason, only the covariates' rows get any curvature that W leaves out.
    They need it, as one such as age can all but tell a risk set.
    """

    def __init__(self, design: Design, model: Ints, point: Point) -> None:
        self._design, self.model, self.weights, q = design, model, point.curvature, design.n_covariates
        self._rows, self._rest = design.gram(model, self.weights), design.off_diagonal(point, model[:q])
        if self._rest is not None:
            self._rows[:q] += self._rest
            self._rows[q:, :q] += self._rest[:, model[q:]].T
        self._factor = np.asfortranarray(cholesky(self._rows[:, model], check_finite=False))
        self._borders: dict[int, Floats | None] = {}

    def solve(self, vector: Floats) -> Floats:
        return self._triangular(self._triangular(vector, transposed=True))

    def gradient_change(self, step: Floats) -> Floats:
        """How much a step in the model's coefficients lowers each column's gradient."""
        return step @ self._rows[: len(self.model)]

    def diagonal(self) -> Floats:
        return self._rows[np.arange(len(self.model)), self.model]

    def is_dependent(self, column: int) -> bool:
        return self._border(column) is None

    def add(self, column: int) -> None:
        size = len(self.model)
        factor = np.empty((size + 1, size + 1), order="F")
        factor[:size, :size], factor[size, :size], factor[:, size] = self._factor, 0.0, self._border(column)
        if size == len(self._rows):
            self._rows = np.pad(self._rows, ((0, 32), (0, 0)))
        self._rows[size] = self._design.gram_row(column, self.weights)
        if self._rest is not None:
            self._rows[size, : len(self._rest)] += self._rest[:, column]
        self.model, self._factor, self._borders = np.append(self.model, column), factor, {}

    def remove(self, position: int) -> None:
        size = len(self.model)
        _, factor = qr_delete(np.eye(size), self._factor, position, which="col", check_finite=False)
        self._rows[position : size - 1] = self._rows[position + 1 : size]
        self.model, self._factor = np.delete(self.model, position), np.asfortranarray(factor[:-1])
        self._borders = {}

    def _border(self, column: int) -> Floats | None:
        """The factor's new last column if `column` joined the model, or None if it lies in its span."""
        if column not in self._borders:
            square = self._design.square(column, self.weights)
            upper = self._triangular(self._rows[: len(self.model), column], transposed=True)
            unexplained = square - upper @ upper
            # Rounding grows with the coefficients that rebuild the column from the model.
            rebuilt = np.square(self._triangular(upper)) @ self.diagonal()
            independent = unexplained > _DEPENDENT * square + 1e-14 * rebuilt
            self._borders[column] = np.append(upper, np.sqrt(unexplained)) if independent else None
        return self._borders[column]

    def _triangular(self, vector: Floats, transposed: bool = False) -> Floats:
        return dtrsv(self._factor, vector, trans=int(transposed)) if len(vector) else vector
