"""What the homotopy sees of the data: the covariates and some variables, side by side."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.matrix import Block, Vectors
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.problem import Response

_SAMPLES_AT_ONCE = 1024
_COLUMNS_AT_ONCE = 128
_VECTORS_AT_ONCE = 8
_ENDLESS_DRIFT, _EXTREME_LOG_ODDS = 0.3, 9.0


@dataclass(frozen=True, eq=False)
class Point:
    """A trial solution. `coefficients` follows the model's columns, and `gradient` all the design's.

    Unless the point `is_complete`, only some of the gradient was computed, and the rest is a forecast.
    """

    lam: float
    coefficients: Floats
    eta: Floats
    residual: Floats
    curvature: Floats
    gradient: Floats
    is_complete: bool = True


class Design(Protocol):
    """A loss over some columns, of which the first `n_covariates` are not penalised.

    A model lists those first, then its active columns. `null` has their coefficients when nothing else is in it.
    `noise` is about the rounding error of each gradient, below which differences mean nothing.
    """

    n_covariates: int
    n_columns: int
    is_quadratic: bool
    null: Floats
    noise: Floats

    def evaluate(self, lam: float, model: Ints, coefficients: Floats) -> Point: ...

    def square(self, number: int, weights: Floats) -> float:
        """One column's weighted mean square."""

    def gram_row(self, number: int, weights: Floats) -> Floats:
        """One column's weighted mean products with all columns."""

    def gram(self, model: Ints, weights: Floats) -> Floats:
        """The weighted mean products of the model's columns with all columns."""

    def off_diagonal(self, point: Point, columns: Ints) -> Floats | None:
        """What the Hessian's rows for some columns have beyond the weighted mean products, if anything."""
        return None

    def mean_loss(self, point: Point, model: Ints) -> float: ...

    def deviance(self, point: Point, model: Ints) -> float: ...

    def evaluate_partly(self, lam: float, model: Ints, coefficients: Floats, forecast: Floats, watched: int) -> Point:
        """Evaluate at least the gradients of the model and of the `watched` column. The rest may stay a `forecast`."""
        return self.evaluate(lam, model, coefficients)

    def complete(self, point: Point, model: Ints) -> Point:
        return point

    def is_separated(self, deviance: float) -> bool:
        return False

    def why_nothing_is_left(self, point: Point, model: Ints, direction: Floats) -> str:
        """The reason to stop a path that has no further event."""
        return "lambda_floor"


class SampleDesign(Design):
    """The design of a response's covariates and a block of variables, over the samples."""

    def __init__(self, response: Response, block: Block) -> None:
        self.response, self.block = response, block
        self.n_covariates, self.n_samples = response.basis.shape
        self.n_columns = self.n_covariates + block.n_variants
        self.is_quadratic, self.null = response.family.is_quadratic, response.null.coefficients
        lengths = np.append(np.ones(self.n_covariates), block.lengths)
        self.noise = 1e-14 * np.sqrt(np.mean(response.null.residual**2)) * lengths + 1e-300

    def evaluate(self, lam: float, model: Ints, coefficients: Floats) -> Point:
        eta, residual, curvature = self._fit(model, coefficients)
        return Point(lam, coefficients, eta, residual, curvature, self.products(residual))

    def evaluate_partly(self, lam: float, model: Ints, coefficients: Floats, forecast: Floats, watched: int) -> Point:
        q, (eta, residual, curvature) = self.n_covariates, self._fit(model, coefficients)
        columns = np.append(model[q:], watched) if watched >= q else model[q:]
        forecast[:q] = self.response.basis @ residual / self.n_samples
        forecast[columns] = self.block.products(Vectors(residual), columns - q)[:, 0] / self.n_samples
        return Point(lam, coefficients, eta, residual, curvature, forecast, is_complete=False)

    def complete(self, point: Point, model: Ints) -> Point:
        q, gradient = self.n_covariates, point.gradient.copy()
        others = np.delete(np.arange(self.n_columns), model)
        gradient[others] = self.block.products(Vectors(point.residual), others - q)[:, 0] / self.n_samples
        return replace(point, gradient=gradient, is_complete=True)

    def predictor(self, model: Ints, coefficients: Floats) -> Floats:
        q = self.n_covariates
        return coefficients[:q] @ self.response.basis + self.block.combine(model[q:] - q, coefficients[q:])

    def _fit(self, model: Ints, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        eta = self.predictor(model, coefficients)
        return eta, *self.response.family.derivatives(self.response.y, eta)

    def products(self, vector: Floats) -> Floats:
        """Each column's mean product with `vector`."""
        with_block = self.block.products(Vectors(vector))[:, 0]
        return np.concatenate([self.response.basis @ vector, with_block]) / self.n_samples

    def column(self, number: int) -> Floats:
        return self.block.decode(np.array([number - self.n_covariates]))[0]

    def square(self, number: int, weights: Floats) -> float:
        return float(np.mean(weights * self.column(number) ** 2))

    def gram_row(self, number: int, weights: Floats) -> Floats:
        return self.products(weights * self.column(number))

    def off_diagonal(self, point: Point, columns: Ints) -> Floats | None:
        if not (times := self.response.family.off_diagonal(self.response.y, point.eta)):
            return None
        basis, rows = self.response.basis, np.empty((len(columns), self.n_columns))
        for part in slices(len(columns), _VECTORS_AT_ONCE):
            some = np.array([times(basis[j] if j < len(basis) else self.column(j)) for j in columns[part]])
            rows[part] = np.hstack([some @ basis.T, self.block.products(Vectors(some)).T])
        return rows / self.n_samples

    def information(self, point: Point, model: Ints) -> Floats:
        """The exact Hessian of the mean loss in the model's coefficients."""
        rows, rest = self.gram(model, point.curvature), self.off_diagonal(point, model)
        return (rows if rest is None else rows + rest)[:, model]

    def mean_loss(self, point: Point, model: Ints) -> float:
        return self.deviance(point, model) / (2 * self.n_samples)

    def deviance(self, point: Point, model: Ints) -> float:
        return self.response.family.deviance(self.response.y, point.eta)

    def is_separated(self, deviance: float) -> bool:
        return self.response.family.is_separated(deviance, self.response.null.deviance)

    def why_nothing_is_left(self, point: Point, model: Ints, direction: Floats) -> str:
        if self.is_quadratic:
            perfect = np.sum(point.residual**2) < 1e-6 * self.response.null.deviance
            return "saturated" if perfect or len(model) >= self.n_samples else "lambda_floor"
        # Near a finite maximum the fit has come to rest. Under separation, some log odds rise like -log(lambda).
        drift = point.lam * np.abs(self.predictor(model, direction))
        runs_off = ((drift > _ENDLESS_DRIFT) & (np.abs(point.eta) > _EXTREME_LOG_ODDS)).any()
        return "separation" if runs_off or self.is_separated(self.deviance(point, model)) else "lambda_floor"

    def gram(self, model: Ints, weights: Floats) -> Floats:
        q, size = self.n_covariates, len(model)
        others = np.delete(np.arange(self.n_columns), model)
        within, beyond = np.zeros((size, size)), np.zeros((len(others), size))
        # The model's own block is symmetric, so its panels stop at the diagonal.
        panels = [(part, False) for part in slices(len(others), _COLUMNS_AT_ONCE)]
        panels += [(part, True) for part in reversed(slices(size, _COLUMNS_AT_ONCE))]
        for samples in slices(self.n_samples, _SAMPLES_AT_ONCE):
            own = np.vstack([self.response.basis[:, samples], self.block.decode(model[q:] - q, samples)])
            weighted = own * (weights[samples] / self.n_samples)

            def multiply(
                panel: tuple[slice, bool], own: Floats = own, weighted: Floats = weighted, samples: slice = samples
            ) -> None:
                part, is_own = panel
                if is_own:
                    within[part, : part.stop] += own[part] @ weighted[: part.stop].T
                else:
                    beyond[part] += self.block.decode(others[part] - q, samples) @ weighted.T

            list(parallel_map(multiply, panels))
        out = np.empty((size, self.n_columns))
        out[:, model], out[:, others] = np.tril(within) + np.tril(within, -1).T, beyond.T
        return out
