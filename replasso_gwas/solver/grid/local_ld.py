"""A cheap stand-in for the Hessian, and RepLasso on the quadratic that it makes.

The working set is cut into windows. Correlations within one come from the first samples, and those between are zero.
"""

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
RIDGE = 0.01  # On the diagonal. Variants that are copies in the first samples need not be so in all.
SETTLED = 0.2 * TOLERANCE  # A coefficient whose gradient is this close to its bound is left alone.
ADMITTED = 0.3 * TOLERANCE  # A variable enters once it is this far beyond its bound.
_MOST_SWEEPS = 200
_WINDOWS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Proposal:
    """New coefficients, and each one's `signs` in the model. `square` is the step's, under the local LD."""

    beta: Floats
    signs: Floats
    square: float


class LocalLd:
    """The correlations of a `block` that holds the ascending `variables`, after the covariates that `basis` spans."""

    def __init__(self, block: Block, variables: Ints, basis: Floats) -> None:
        self._variables, self._edges = variables, _window_edges(variables)
        self._offsets = np.append(0, np.cumsum(np.diff(self._edges) ** 2))
        self._values = np.empty(self._offsets[-1], np.float32)
        samples = slice(min(SAMPLES, block.n_samples))
        axes, sizes, _ = np.linalg.svd(basis[:, samples].T, full_matrices=False)
        axes = np.ascontiguousarray(axes[:, sizes > 1e-6 * sizes.max(initial=0.0)], np.float32)

        def fill(windows: slice) -> None:
            for window in range(windows.start, windows.stop):
                values = block.decode(np.arange(*self._edges[window : window + 2]), samples).astype(np.float32)
                products, shared = values @ values.T, values @ axes
                # A variant that the first samples do not have is taken to be in LD with none.
                least = 1e-4 * (products.diagonal() + 1)
                products -= shared @ shared.T
                scale = np.where(products.diagonal() > least, products.diagonal(), np.inf) ** -0.5
                products *= scale * scale[:, None]
                np.fill_diagonal(products, 1 + RIDGE)
                self._values[slice(*self._offsets[window : window + 2])] = products.ravel()

        list(parallel_map(fill, slices(len(self._edges) - 1, _WINDOWS_AT_ONCE)))

    def propose(
        self,
        start: Floats,
        gradient: Floats,
        signs: Floats,
        curvature: float,
        weights: Weights,
        deletions: bool,
        most: int,
    ) -> Proposal:
        """Minimise the quadratic with this `gradient` at `start`, and `curvature` times the local LD, plus the penalty.

        The gradient and the curvature are over lambda. In each window the model converges, and then the variable that
        is furthest beyond its bound enters, which raises the weights. At most `most` variables are in the model.
        """
        beta, left, signs, variables = start.copy(), gradient.copy(), signs.copy(), self._variables
        windows, free = np.arange(len(self._edges) - 1), most - np.count_nonzero(signs)
        while len(windows):
            worst = np.empty(len(windows), np.int64)
            layout = self._edges, self._offsets, self._values, windows, variables, weights.values
            converge(*layout, signs, curvature, deletions, beta, left, worst)
            windows, worst = windows[worst >= 0], worst[worst >= 0]
            excess = np.abs(left[worst]) - weights.values[variables[worst]]
            entering = worst[np.argsort(-excess, kind="stable")[:free]]
            for place, rises in zip(entering.tolist(), weights.rises_of(variables[entering]), strict=True):
                # An entry in the next window may have raised its weight meanwhile.
                if abs(left[place]) - weights.values[variables[place]] > ADMITTED:
                    signs[place], free = np.sign(left[place]), free - 1
                    weights.enter(int(variables[place]), *rises)
            windows = windows if free else windows[signs[worst] != 0]
        return Proposal(beta, signs, float((beta - start) @ (gradient - left)) / curvature)


def _window_edges(variables: Ints) -> Ints:
    """Cut where the most variables lie between two neighbours in the working set, as LD is likely to be weak there."""
    gaps, edges = np.diff(variables), [0]
    while len(variables) - edges[-1] > _LARGEST_WINDOW:
        last = edges[-1] + _LARGEST_WINDOW
        edges.append(last - int(gaps[edges[-1] + _SMALLEST_WINDOW : last][::-1].argmax()))
    return np.array([*edges, len(variables)])


@kernel(
    "const int64[:]; const int64[:]; const float32[:]; const int64[:]; const int64[:]; const float64[:]; "
    "const float64[:]; float64; boolean; float64[:]; float64[:]; int64[:]"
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
    deletions: bool,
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
                sign, old, new = signs[first + j], beta[first + j], 0.0
                if sign != 0:
                    pull = own[j] - sign * weights[variables[first + j]]
                    new = old + pull / (curvature * (1 + RIDGE)) if abs(pull) > SETTLED else old
                    if deletions and new * sign < 0:
                        new = 0.0
                if new != old:
                    row, change = values[offsets[window] + j * size :], (new - old) * curvature
                    for k in range(size):
                        own[k] -= change * row[k]
                    beta[first + j], has_moved = new, True
            if not has_moved:
                break
        worst[number], largest = -1, ADMITTED
        for j in range(size):
            excess = abs(own[j]) - weights[variables[first + j]]
            if signs[first + j] == 0 and excess > largest:
                # Rough gradients of a variant and its mirror image differ by less than this.
                worst[number], largest = first + j, excess + 0.02 * TOLERANCE
