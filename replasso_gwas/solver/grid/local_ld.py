"""A cheap stand-in for the Hessian, and RepLasso on the quadratic that it makes.

The working set is cut into windows. Correlations within one come from the first samples, and those between are zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.kernels.jit import kernel
from replasso_gwas.genotypes.matrix import Block
from replasso_gwas.runtime.threads import parallel_map, slices
from replasso_gwas.solver.grid.check import TOLERANCE
from replasso_gwas.solver.grid.weights import Weights

SAMPLES = 1024  # Twice as many save few iterations, and half as many add a fifth.
_SMALLEST_WINDOW, _LARGEST_WINDOW = 48, 144
_RIDGE = 0.01  # On the diagonal. Variants that are copies in the first samples need not be so in all.
_SETTLED = 0.2 * TOLERANCE  # A coefficient whose gradient is this close to its bound is left alone.
_ADMITTED = 0.3 * TOLERANCE  # A variable enters once it is this far beyond its bound.
_TIED = 0.02 * TOLERANCE  # Rough gradients of a variant and its mirror image differ by less than this.
_COPY = 0.9999  # A correlation.
_MOST_SWEEPS = 200
_WINDOWS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Proposal:
    """New coefficients, and each one's `signs` in the model. Under the local LD, `square` is the step's and
    `gradient` what it leaves."""

    beta: Floats
    signs: Floats
    square: float
    gradient: Floats


class LocalLd:
    """Correlations in windows, and none between them. Window w has `variables[edges[w]:edges[w + 1]]`.

    `correlations` gives the matrix of a window from its slice.
    """

    def __init__(self, variables: Ints, edges: Ints, correlations: Callable[[slice], Any]) -> None:
        self.variables, self._edges = variables, edges
        self._offsets = np.append(0, np.cumsum(np.diff(edges) ** 2))
        self._values = np.empty(self._offsets[-1], np.float32)

        def fill(windows: slice) -> None:
            for window in range(windows.start, windows.stop):
                matrix = correlations(slice(*edges[window : window + 2]))
                self._values[slice(*self._offsets[window : window + 2])] = matrix.ravel()

        list(parallel_map(fill, slices(len(edges) - 1, _WINDOWS_AT_ONCE)))

    @classmethod
    def of_working_set(cls, block: Block, variables: Ints, basis: Floats) -> "LocalLd":
        """From the first samples of a `block` of the ascending `variables`, after the covariates in `basis`."""
        samples = slice(min(SAMPLES, block.n_samples))
        axes, sizes, _ = np.linalg.svd(basis[:, samples].T, full_matrices=False)
        axes = np.ascontiguousarray(axes[:, sizes > 1e-6 * sizes.max(initial=0.0)], np.float32)

        def correlations(window: slice) -> Any:
            values = block.decode(np.arange(window.start, window.stop), samples).astype(np.float32)
            products, shared = values @ values.T, values @ axes
            # A variant that the first samples do not have is taken to be in LD with none.
            least = 1e-4 * (products.diagonal() + 1)
            products -= shared @ shared.T
            scale = np.where(products.diagonal() > least, products.diagonal(), np.inf) ** -0.5
            products *= scale * scale[:, None]
            np.fill_diagonal(products, 1)
            return products

        return cls(variables, _window_edges(variables), correlations)

    def propose(
        self,
        start: Floats,
        gradient: Floats,
        signs: Floats,
        curvature: float,
        weights: Weights,
        deletions: bool,
        most: int,
        ridge: float | None = None,
    ) -> Proposal:
        """Minimise the quadratic with this `gradient` at `start`, and `curvature` times the local LD, plus the penalty.

        The gradient and the curvature are over lambda. In each window the model converges, and then the variable that
        is furthest beyond its bound enters, which raises the weights. At most `most` variables are in the model.
        A `ridge` that is given is part of the objective, so that copies share their effect. Otherwise one takes it all.
        """
        beta, left, signs, variables = start.copy(), gradient.copy(), signs.copy(), self.variables
        windows, free = np.arange(len(self._edges) - 1), most - np.count_nonzero(signs)
        while len(windows):
            worst = np.empty(len(windows), np.int64)
            layout = self._edges, self._offsets, self._values, windows, variables, weights.values
            converge(*layout, signs, curvature, ridge or _RIDGE, deletions, gradient, ridge is None, beta, left, worst)
            windows, worst = windows[worst >= 0], worst[worst >= 0]
            excess = np.abs(left[worst]) - weights.values[variables[worst]]
            entering = worst[np.argsort(-excess, kind="stable")[:free]]
            for place, rises in zip(entering.tolist(), weights.rises_of(variables[entering]), strict=True):
                # An entry in the next window may have raised its weight meanwhile.
                if abs(left[place]) - weights.values[variables[place]] > _ADMITTED:
                    signs[place], free = np.sign(left[place]), free - 1
                    weights.enter(int(variables[place]), *rises)
            windows = windows if free else windows[signs[worst] != 0]
        return Proposal(beta, signs, float((beta - start) @ (gradient - left)) / curvature, left)


def _window_edges(variables: Ints) -> Ints:
    """Cut where the most variables lie between two neighbours in the working set, as LD is likely to be weak there."""
    gaps, edges = np.diff(variables), [0]
    while len(variables) - edges[-1] > _LARGEST_WINDOW:
        last = edges[-1] + _LARGEST_WINDOW
        edges.append(last - int(gaps[edges[-1] + _SMALLEST_WINDOW : last][::-1].argmax()))
    return np.array([*edges, len(variables)])


@kernel(
    "const int64[:]; const int64[:]; const float32[:]; const int64[:]; const int64[:]; const float64[:]; "
    "const float64[:]; float64; float64; boolean; const float64[:]; boolean; float64[:]; float64[:]; int64[:]"
)
def converge(
    edges: Ints,
    offsets: Ints,
    values: Any,
    windows: Ints,
    variables: Ints,
    weights: Floats,
    signs: Floats,
    curvature: float,
    ridge: float,
    deletions: bool,
    gradient: Floats,
    bars_copies: bool,
    beta: Floats,
    left: Floats,
    worst: Ints,
) -> None:
    """Coordinate descent on the model's variables in some windows. `left` is the quadratic's gradient at `beta`.

    `worst` gets each window's variable that should enter, or -1. Among ties it is the first.
    """
    for number in range(len(windows)):
        window = windows[number]
        first, size = edges[window], edges[window + 1] - edges[window]
        own = left[first : first + size]
        for _ in range(_MOST_SWEEPS):
            has_moved = False
            for j in range(size):
                sign, old, new, start = signs[first + j], beta[first + j], 0.0, offsets[window] + j * size
                if sign != 0:
                    pull = own[j] - sign * weights[variables[first + j]]
                    new = old + pull / (curvature * (values[start + j] + ridge)) if abs(pull) > _SETTLED else old
                    if deletions and new * sign < 0:
                        new = 0.0
                if new != old:
                    row, change = values[start:], (new - old) * curvature
                    for k in range(size):
                        own[k] -= change * row[k]
                    own[j] -= change * ridge
                    beta[first + j], has_moved = new, True
            if not has_moved:
                break
        worst[number], largest = -1, _ADMITTED
        for j in range(size):
            excess = abs(own[j]) - weights[variables[first + j]]
            if signs[first + j] == 0 and excess > largest:
                is_copy, start = False, offsets[window] + j * size
                for k in range(first, first + size if bars_copies else first):
                    is_copy |= (
                        signs[k] != 0
                        and abs(values[start + k - first]) > _COPY
                        and abs(abs(gradient[k]) - abs(gradient[first + j])) < _TIED
                        and weights[variables[k]] <= weights[variables[first + j]]
                    )
                if not is_copy:
                    worst[number], largest = first + j, excess + _TIED
