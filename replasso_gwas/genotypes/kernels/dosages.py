"""Loops over dosages that are held as 16-bit counts of steps. `steps` is (variants, samples), and `rows` picks from it.

A step is 1/16,384 of an allele. That is a .pgen's grid, so every format gives the same numbers.
"""

import numpy as np
from numpy.typing import NDArray

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.kernels.jit import inlined, kernel

Steps = NDArray[np.uint16]
Dosages = NDArray[np.float32]

STEPS_PER_ALLELE = 16384
MISSING = 2**16 - 1

# Each row's mean follows, in steps.
_PICKED = "const uint16[:,:]; const int64[:]; const float64[:]"
# The vectors' entries for this many samples stay in the cache while every row meets them.
_TILE = 4096


@inlined
def _centred(step: int, mean: float) -> float:
    return 0.0 if step == MISSING else float(np.int32(step)) - mean


@kernel("const float32[:]; uint16[:]")
def round_to_steps(dosages: Dosages, steps: Steps) -> None:
    for i in range(len(dosages)):
        is_called = dosages[i] >= -1
        step = int((dosages[i] if is_called else 0.0) * STEPS_PER_ALLELE + 0.5)
        steps[i] = min(max(step, 0), 2 * STEPS_PER_ALLELE) | (MISSING * (not is_called))


@kernel("const uint16[:,:]; int64[:,:]")
def add_up(steps: Steps, sums: Ints) -> None:
    """Count each row's missing calls, and add up the others and their squares."""
    for j in range(len(steps)):
        missing = total = squares = np.int64(0)
        for i in range(steps.shape[1]):
            is_missing = steps[j, i] == MISSING
            value = np.int64(steps[j, i]) * (not is_missing)
            missing += is_missing
            total += value
            squares += value * value
        sums[j, 0], sums[j, 1], sums[j, 2] = missing, total, squares


@kernel(f"{_PICKED}; const float64[:,:]; float64[:,:]")
def add_products(steps: Steps, rows: Ints, mean: Floats, vectors: Floats, out: Floats) -> None:
    """Add the rows' products with the vectors to `out`, which is padded to multiples of two rows and four vectors."""
    last_row, last_vector = len(rows) - 1, len(vectors) - 1
    for start in range(0, steps.shape[1], _TILE):
        for j in range(0, len(rows), 2):
            one, other = steps[rows[j], start : start + _TILE], steps[rows[min(j + 1, last_row)], start:]
            one_mean, other_mean = mean[j], mean[min(j + 1, last_row)]
            for k in range(0, len(vectors), 4):
                a, b = vectors[k, start:], vectors[min(k + 1, last_vector), start:]
                c, d = vectors[min(k + 2, last_vector), start:], vectors[min(k + 3, last_vector), start:]
                xa = xb = xc = xd = ya = yb = yc = yd = 0.0
                for i in range(len(one)):
                    x, y = _centred(one[i], one_mean), _centred(other[i], other_mean)
                    xa, xb, xc, xd = xa + x * a[i], xb + x * b[i], xc + x * c[i], xd + x * d[i]
                    ya, yb, yc, yd = ya + y * a[i], yb + y * b[i], yc + y * c[i], yd + y * d[i]
                for place, (with_x, with_y) in enumerate(((xa, ya), (xb, yb), (xc, yc), (xd, yd))):
                    out[j, k + place] += with_x
                    out[j + 1, k + place] += with_y


@kernel(f"{_PICKED}; const float64[:]; float64[:]")
def weighted_squares(steps: Steps, rows: Ints, mean: Floats, weights: Floats, out: Floats) -> None:
    for j in range(len(rows)):
        row, centre, total = steps[rows[j]], mean[j], 0.0
        for i in range(len(row)):
            total += _centred(row[i], centre) ** 2 * weights[i]
        out[j] = total


@kernel(f"{_PICKED}; const float64[:]; int64; float64[:]")
def add_multiples(steps: Steps, rows: Ints, mean: Floats, factors: Floats, start: int, out: Floats) -> None:
    for j in range(len(rows)):
        row, centre, factor = steps[rows[j], start:], mean[j], factors[j]
        for i in range(len(out)):
            out[i] += _centred(row[i], centre) * factor


@kernel(f"{_PICKED}; const float64[:]; int64; float64[:,:]")
def decode(steps: Steps, rows: Ints, mean: Floats, scale: Floats, start: int, out: Floats) -> None:
    for j in range(len(rows)):
        row, centre, factor = steps[rows[j], start:], mean[j], scale[j]
        for i in range(out.shape[1]):
            out[j, i] = _centred(row[i], centre) * factor
