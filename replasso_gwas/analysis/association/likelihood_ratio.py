"""Regressions of the trait on the covariates and one variant at a time, and logistic ones among them."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from replasso_gwas.analysis.association.score_test import LARGE_STUDY, MANY_COVARIATES
from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.kernels.jit import helper, inlined, kernel
from replasso_gwas.genotypes.kernels.simd import exp_of_negative, on_the_stack
from replasso_gwas.genotypes.matrix import Block
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.families.family import Family
from replasso_gwas.solver.problem import Response
from replasso_gwas.solver.unpenalised import UnpenalisedFit

MOST_ITERATIONS = 30
_CONVERGED = 1e-7
# The square of an effect per standard deviation, below which the covariates' block hardly changes.
WEAK = 0.02
_DECODED_VALUES = 2**19
# Short enough for the cache, and for a product of this many factors below 2 not to overflow.
_STRIP = 512


@dataclass(frozen=True, eq=False)
class SingleVariantFits:
    """Runs on a block. `basis` and `gamma` are the covariates and their fit without any variant.

    An `offset` is a part of the linear predictor that is held fixed. Given the `null` fit, a weak variant
    keeps the covariates' block of its Hessian, and so costs q, not q^2. Its gradients stay exact.
    """

    family: Family
    y: Floats
    basis: Floats
    gamma: Floats
    offset: Floats | None = None
    null: UnpenalisedFit | None = None

    separation: ClassVar[str]  # What variants with an infinite effect do.

    @classmethod
    def under(cls, response: Response) -> Self:
        null, (q, n) = response.null, response.basis.shape
        pays = n >= LARGE_STUDY and q > MANY_COVARIATES
        return cls(response.family, response.y, response.basis, null.coefficients, null=null if pays else None)

    def __call__(self, block: Block, first: int) -> Floats:
        """(variants, 3): beta, its standard error, and the drop in deviance. An infinite beta is NaN."""
        pieces = slices(block.n_variants, 1 + _DECODED_VALUES // block.n_samples)
        fits = parallel_map(lambda piece: self.fit(block.decode(np.arange(piece.start, piece.stop))), pieces)
        return np.concatenate(list(fits))

    def fit(self, genotypes: Floats) -> Floats:
        """The same for dense (variants, samples) genotypes."""
        raise NotImplementedError

    @staticmethod
    def skew(y: Floats) -> float:
        """The loss's third derivative over its second, for a typical sample."""
        raise NotImplementedError


class LogisticFits(SingleVariantFits):
    separation = "separate cases from controls, as when all carriers are cases"

    @staticmethod
    def skew(y: Floats) -> float:
        return abs(1 - 2 * y.mean())

    def fit(self, genotypes: Floats) -> Floats:
        if self.null is None:
            return self._newton(genotypes, None)
        # What is left after the covariates has the same beta, and is hardly coupled to them.
        adjusted, shared = genotypes.copy(), np.zeros((len(genotypes), len(self.basis)))
        _add_weighted_products(adjusted, self.null.curvature, self.basis, shared)
        _add_combinations(
            adjusted, np.array([-np.linalg.solve(self.null.information, row) for row in shared]), self.basis
        )
        fits = self._newton(adjusted, self.null)
        strong = ~(fits[:, 2] < WEAK * self.null.curvature.sum()) | np.isnan(fits[:, 0])
        if strong.any():
            fits[strong] = self._newton(genotypes[strong], None)
        return fits

    def _newton(self, genotypes: Floats, null: UnpenalisedFit | None) -> Floats:
        offset = np.zeros(len(self.y)) if self.offset is None else self.offset
        count, size = len(genotypes), len(self.gamma) + 1
        genotypes = np.ascontiguousarray(genotypes)
        theta, step = np.tile(np.append(self.gamma, 0.0), (count, 1)), np.zeros((count, size))
        best, out, going = np.full(count, np.inf), np.full((count, 3), np.nan), np.arange(count)
        if null:  # The first step needs no pass over the covariates.
            step[:, -1] = [row @ null.residual / (row * row @ null.curvature) for row in genotypes]
            best[:] = null.deviance
        null_deviance = best.copy()
        for iteration in range(MOST_ITERATIONS):
            sums = np.zeros((len(going), size + 1, size + 1))
            derivatives(genotypes, going, self.basis, self.y, offset, (theta + step)[going], null is None, sums)
            sums[:, :-1, :-1] += np.tril(sums[:, :-1, :-1], -1).transpose(0, 2, 1)
            if null:
                sums[:, :-2, :-2] = null.information
            deviance, gradient, hessian = sums[:, -1, -1], sums[:, -1, :-1], sums[:, :-1, :-1]
            if iteration == 0 and not null:
                null_deviance = deviance.copy()
            better = deviance <= best[going] * (1 + 1e-12)
            step[going[~better]] /= 2
            moved = going[better]
            theta[moved] += step[moved]
            best[moved] = deviance[better]
            # The ridge keeps a separated variant's Hessian invertible, and is far below rounding otherwise.
            ridge = 1e-15 * np.trace(hessian[better], axis1=1, axis2=2)[:, None, None] + 1e-300
            inverse = np.linalg.inv(hessian[better] + ridge * np.eye(size))
            step[moved] = np.einsum("vij,vj->vi", inverse, gradient[better])
            settled = np.abs(step[moved]).max(axis=1) < _CONVERGED
            done = moved[settled]
            out[done, 0], out[done, 1] = (theta + step)[done, -1], np.sqrt(np.abs(inverse[settled, -1, -1]))
            going = np.setdiff1d(going, done, assume_unique=True)
            if not len(going):
                break
        out[:, 2] = np.maximum(null_deviance - best, 0.0)
        return out


@inlined
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total


@helper
def _add_dots(values: Floats, basis: Floats, start: int, count: int, out: Floats) -> None:
    """With a strip of the first `count` rows of `basis`. Four at a time share the loads, and hide the sums' latency."""
    for a in range(0, count - 3, 4):
        first, second, third, fourth = (
            basis[a, start:],
            basis[a + 1, start:],
            basis[a + 2, start:],
            basis[a + 3, start:],
        )
        w = x = y = z = 0.0
        for i in range(len(values)):
            value = values[i]
            w, x, y, z = w + value * first[i], x + value * second[i], y + value * third[i], z + value * fourth[i]
        out[a], out[a + 1], out[a + 2], out[a + 3] = out[a] + w, out[a + 1] + x, out[a + 2] + y, out[a + 3] + z
    for a in range(count - count % 4, count):
        out[a] += _dot(basis[a, start:], values)


@helper
def _add_multiples(values: Floats, basis: Floats, start: int, factors: Floats) -> None:
    q = len(basis)
    for a in range(0, q - 3, 4):
        first, second, third, fourth = (
            basis[a, start:],
            basis[a + 1, start:],
            basis[a + 2, start:],
            basis[a + 3, start:],
        )
        w, x, y, z = factors[a], factors[a + 1], factors[a + 2], factors[a + 3]
        for i in range(len(values)):
            values[i] += w * first[i] + x * second[i] + y * third[i] + z * fourth[i]
    for a in range(q - q % 4, q):
        first, w = basis[a, start:], factors[a]
        for i in range(len(values)):
            values[i] += w * first[i]


# BLAS would round a variant differently according to the others beside it, and so to the number of workers.
@kernel("const float64[:,:]; const float64[:]; const float64[:,:]; float64[:,:]")
def _add_weighted_products(genotypes: Floats, weights: Floats, basis: Floats, out: Floats) -> None:
    weighted = on_the_stack(_STRIP)
    for start in range(0, len(weights), _STRIP):
        own = weights[start : start + _STRIP]
        for v in range(len(genotypes)):
            genotype = genotypes[v, start:]
            for i in range(len(own)):
                weighted[i] = own[i] * genotype[i]
            _add_dots(weighted[: len(own)], basis, start, len(basis), out[v])


@kernel("float64[:,:]; const float64[:,:]; const float64[:,:]")
def _add_combinations(genotypes: Floats, coefficients: Floats, basis: Floats) -> None:
    for start in range(0, basis.shape[1], _STRIP):
        for v in range(len(genotypes)):
            _add_multiples(genotypes[v, start : start + _STRIP], basis, start, coefficients[v])


@kernel(
    "const float64[:,:]; const int64[:]; const float64[:,:]; const float64[:]; const float64[:]; "
    "const float64[:,:]; boolean; float64[:,:,:]"
)
def derivatives(
    genotypes: Floats, variants: Ints, basis: Floats, y: Floats, offset: Floats, theta: Floats, whole: bool, out: Floats
) -> None:
    """For each variant, `out` gets the Hessian, then a last row of the gradient and the deviance.

    Only its lower triangle is filled. Unless `whole`, the covariates' block of the Hessian is left out.
    """
    q = len(basis)
    eta, residual = on_the_stack(_STRIP), on_the_stack(_STRIP)
    weight, weighted = on_the_stack(_STRIP), on_the_stack(_STRIP)
    for start in range(0, len(y), _STRIP):
        stop = min(start + _STRIP, len(y))
        outcome, fixed = y[start:stop], offset[start:stop]
        for v in range(len(variants)):
            genotype = genotypes[variants[v], start:stop]
            for i in range(stop - start):
                eta[i] = fixed[i] + theta[v, q] * genotype[i]
            _add_multiples(eta[: stop - start], basis, start, theta[v])
            product, linear = 1.0, 0.0
            for i in range(stop - start):
                sign = 2 * outcome[i] - 1
                margin = sign * eta[i]
                small = exp_of_negative(abs(margin))
                likelier = 1 / (1 + small)
                residual[i] = sign * likelier * (small if margin > 0 else 1.0)
                weight[i] = small * likelier * likelier
                product *= 1 + small
                linear += (abs(margin) - margin) / 2
            out[v, q + 1, q + 1] += 2 * (np.log(product) + linear)
            _add_dots(residual[: stop - start], basis, start, q, out[v, q + 1])
            out[v, q + 1, q] += _dot(residual, genotype)
            for a in range(0 if whole else q, q + 1):
                column = basis[a, start:stop] if a < q else genotype
                for i in range(stop - start):
                    weighted[i] = weight[i] * column[i]
                _add_dots(weighted[: stop - start], basis, start, a, out[v, a])
                out[v, a, a] += _dot(weighted, column)
