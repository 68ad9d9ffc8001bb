"""Loops over scattered samples of packed rows, for the relatives of a sparse relationship matrix."""

import numpy as np

from replasso_gwas.arrays import Bytes, Floats, Ints
from replasso_gwas.genotypes.kernels.jit import kernel

_LANES = 64  # Variants side by side, so that each pair is a few vector operations.
_PAIRS_PER_FLUSH = 256  # Added in float32 before they go into float64.


@kernel(
    "const uint8[:,:]; const int64[:]; const float64[:]; const int64[:]; const int64[:]; const float64[:]; float64[:]",
    allocates=True,
)
def pair_products(
    data: Bytes, rows: Ints, mean: Floats, first: Ints, second: Ints, weights: Floats, out: Floats
) -> None:
    """For each packed row, add up the weighted products of two slots' centred counts. A missing call is 0."""
    tile, sums = np.zeros((data.shape[1], _LANES), np.uint8), np.empty(_LANES, np.float32)
    three = np.zeros(_LANES, np.float32)
    for start in range(0, len(rows), _LANES):
        width = min(_LANES, len(rows) - start)
        for low in range(0, data.shape[1], 256):
            for lane in range(width):
                row = data[rows[start + lane]]
                for byte in range(low, min(low + 256, len(row))):
                    tile[np.uint64(byte), np.uint64(lane)] = row[np.uint64(byte)]
        for lane in range(width):
            three[lane], out[start + lane] = 3 - mean[start + lane], 0.0
        for low in range(0, len(first), _PAIRS_PER_FLUSH):
            sums[:] = 0.0
            for pair in range(low, min(low + _PAIRS_PER_FLUSH, len(first))):
                one, other, weight = tile[first[pair] >> 2], tile[second[pair] >> 2], np.float32(weights[pair])
                # Codes are masked in place, as numba would shift them in 64 bits, at twice the cost.
                one_bit, other_bit = 1 << 2 * (first[pair] & 3), 1 << 2 * (second[pair] & 3)
                one_mask, other_mask = np.uint8(3 * one_bit), np.uint8(3 * other_bit)
                one_unit, other_unit = np.float32(one_bit), np.float32(other_bit)
                one_scale, other_scale = np.float32(1 / one_bit), np.float32(1 / other_bit)
                for lane in range(_LANES):
                    # Code 0 is two copies, 1 is missing, 2 is one copy and 3 is none.
                    a, b = np.float32(np.uint8(one[lane] & one_mask)), np.float32(np.uint8(other[lane] & other_mask))
                    x, y = three[lane] - max(a, one_unit) * one_scale, three[lane] - max(b, other_unit) * other_scale
                    sums[lane] += (weight if (a != one_unit) & (b != other_unit) else np.float32(0)) * x * y
            for lane in range(width):
                out[start + lane] += sums[lane]


@kernel("const uint8[:,:]; const int64[:]; const float64[:,:]; const int64[:]; float64[:,:]")
def look_up(data: Bytes, rows: Ints, values: Floats, slots: Ints, out: Floats) -> None:
    """Look up each row's codes at some slots in its four `values`."""
    for j in range(len(rows)):
        row, own = data[rows[j]], values[j]
        for i in range(len(slots)):
            out[j, i] = own[(row[slots[i] >> 2] >> 2 * (slots[i] & 3)) & 3]
