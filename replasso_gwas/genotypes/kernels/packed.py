"""Loops over PLINK's 2-bit codes: 0 is two copies of A1, 1 missing, 2 one copy and 3 none.

`data` is (rows, bytes) and `rows` picks from it. Padding bits and unused samples need no care in the
products, because their vector entries are zero.
"""

from typing import Any

import numpy as np

from replasso_gwas.arrays import Bytes, Floats, Ints
from replasso_gwas.genotypes.kernels.jit import helper, inlined, kernel
from replasso_gwas.genotypes.kernels.simd import (
    LOW_BITS,
    add_singles,
    bits_of_float,
    count_ones,
    float_from_bits,
    load,
    multiply_add,
    on_the_stack,
    prefetch,
    splat,
    store,
    word_at,
    words_with_gaps,
)
from replasso_gwas.genotypes.kernels.tiles import TILE_LANES, TILE_ROWS, TILE_VECTORS, add_pairs, add_tile

_PICKED = "const uint8[:,:]; const int64[:]"
_PRODUCTS = _PICKED + "; const float64[:]; const float64[:,:,:]; const {}[:,:]; int64; float64[:,:]"

# A word adds at most 8 * 2 * 254 * 32767 to an int32 lane, so this many cannot overflow it.
_WORDS_PER_FLUSH = 16
# This much of the vectors stays in the second-level cache while the rows pass.
_STRIP_BYTES = 2**18
# A row of fewer bytes is decoded sooner than its own table is built.
_WORTH_A_TABLE = 1024
_TILE_SUMS = TILE_ROWS * TILE_VECTORS * TILE_LANES


@inlined
def _four_values(tables: Floats, byte: int, fill: Any) -> Any:
    """Return a byte's four genotypes: the calls of `tables[0]`, and `fill` where `tables[1]` marks a gap."""
    return multiply_add(fill, load(tables, 1024 + 4 * byte, fill), load(tables, 4 * byte, fill))


@inlined
def _lowest_bit(word: Any) -> int:
    return count_ones((word & -word) - 1)


@helper
def _eight_starts(data: Bytes, rows: Ints, a: int) -> tuple[int, ...]:
    """Return the flat offsets of eight rows from `a` on. The last one is repeated."""
    last, size = len(rows) - 1, data.shape[1]
    b, c, d, e = rows[min(a + 1, last)], rows[min(a + 2, last)], rows[min(a + 3, last)], rows[min(a + 4, last)]
    f, g, h = rows[min(a + 5, last)], rows[min(a + 6, last)], rows[min(a + 7, last)]
    return rows[a] * size, b * size, c * size, d * size, e * size, f * size, g * size, h * size


def _products(
    data: Bytes, rows: Ints, fill: Floats, tables: Floats, vectors: Any, word_bytes: int, out: Floats
) -> None:
    """Add the products with `lay_out`'s vectors to `out` (rows, k). `fill` stands for each row's missing calls."""
    n_words, last = vectors.shape[1] // (4 * word_bytes), len(rows) - 1
    sums, flush = on_the_stack(_TILE_SUMS), _WORDS_PER_FLUSH if vectors.itemsize == 2 else data.shape[1]
    for k in range(0, len(vectors), TILE_VECTORS):
        group, width = vectors[k:], min(TILE_VECTORS, len(vectors) - k)
        strips = 1 + width * vectors.shape[1] * vectors.itemsize // _STRIP_BYTES
        for strip in range(strips):
            start, stop = n_words * strip // strips, n_words * (strip + 1) // strips
            for a in range(0, len(rows), TILE_ROWS):
                b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
                starts, fills = _eight_starts(data, rows, a), (fill[a], fill[b], fill[c], fill[d])
                for place in range(_TILE_SUMS):
                    sums[place] = 0.0
                for first in range(start, stop, flush):
                    words = first, min(first + flush, stop)
                    if width == 4:
                        add_tile(data, starts, fills, tables, group, words, 4, sums)
                    elif width == 3:
                        add_tile(data, starts, fills, tables, group, words, 3, sums)
                    elif width == 2:
                        add_tile(data, starts, fills, tables, group, words, 2, sums)
                    else:
                        add_tile(data, starts, fills, tables, group, words, 1, sums)
                for row in range(min(TILE_ROWS, len(rows) - a)):
                    for v in range(width):
                        total = 0.0
                        for lane in range(TILE_LANES):
                            total += sums[(row * TILE_VECTORS + v) * TILE_LANES + lane]
                        out[a + row, k + v] += total


products = kernel(_PRODUCTS.format("float64"))(_products)
# The same as exact integer sums, with genotypes and `fill` in levels of the second allele.
rough_products = kernel(_PRODUCTS.format("int16"))(_products)


def _lay_out(values: Any, planes: int, lanes: int, out: Any) -> None:
    """Reorder whole words of samples, so that each four vectors are (words, planes, vectors, lanes)."""
    flat, per_word = out.flat, np.uint64(planes * lanes)
    for k in range(len(values)):
        first = k - k % TILE_VECTORS
        stride = np.uint64(min(TILE_VECTORS, len(values) - first) * lanes)
        row, place = values[k], np.uint64(first * values.shape[1] + (k - first) * lanes)
        for start in range(np.uint64(0), np.uint64(len(row)), per_word):
            for plane in range(np.uint64(planes)):
                for lane in range(np.uint64(lanes)):
                    flat[place + lane] = row[start + lane * np.uint64(planes) + plane]
                place += stride


lay_out = kernel("const float64[:,:]; int64; int64; float64[:,:]")(_lay_out)
lay_out_integers = kernel("const int16[:,:]; int64; int64; int16[:,:]")(_lay_out)


@kernel(f"{_PICKED}; const float64[:,:]; int64; int64; float64[:]")
def combine_pairs(data: Bytes, rows: Ints, values: Floats, start: int, stop: int, out: Floats) -> None:
    """Add up the rows with AVX-512, over a range of words. `values` (rows, 4) is what each code counts in each."""
    tables = on_the_stack(64)
    for a in range(0, len(rows), 8):
        for index in range(64):
            tables[index] = 0.0
        for row in range(min(8, len(rows) - a)):
            for index in range(16):
                tables[row // 2 * 16 + index] += values[a + row, index >> 2 * (row % 2) & 3]
        add_pairs(data, _eight_starts(data, rows, a), tables, (start, stop), out)


@kernel(f"{_PICKED}; const float64[:]; const float64[:]; const float64[:,:,:]; int64; float64[:]")
def combine(data: Bytes, rows: Ints, fill: Floats, weights: Floats, tables: Floats, start: int, out: Floats) -> None:
    """Add the weighted sum of the rows, from byte `start` on, to `out`."""
    last, zero, own = len(rows) - 1, splat(0.0, 4), on_the_stack(4096)
    for a in range(0, len(rows), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        row_a, row_b = data[rows[a], start:], data[rows[b], start:]
        row_c, row_d = data[rows[c], start:], data[rows[d], start:]
        weight_a, weight_b = splat(weights[a], 4), splat(weights[b] * (b > a), 4)
        weight_c, weight_d = splat(weights[c] * (c > b), 4), splat(weights[d] * (d > c), 4)
        if data.shape[1] < _WORTH_A_TABLE:
            fill_a, fill_b, fill_c, fill_d = splat(fill[a], 4), splat(fill[b], 4), splat(fill[c], 4), splat(fill[d], 4)
            for i in range(len(out) // 4):
                total = multiply_add(_four_values(tables, row_a[i], fill_a), weight_a, load(out, 4 * i, zero))
                total = multiply_add(_four_values(tables, row_b[i], fill_b), weight_b, total)
                total = multiply_add(_four_values(tables, row_c[i], fill_c), weight_c, total)
                store(out, 4 * i, multiply_add(_four_values(tables, row_d[i], fill_d), weight_d, total))
            continue
        # With each byte's four genotypes for that row's fill, one load decodes a byte.
        for k in range(4):
            value = splat(fill[min(a + k, last)], 4)
            for byte in range(256):
                store(own, 1024 * k + 4 * byte, _four_values(tables, byte, value))
        for i in range(len(out) // 4):
            total = multiply_add(load(own, 4 * row_a[i], zero), weight_a, load(out, 4 * i, zero))
            total = multiply_add(load(own, 1024 + 4 * row_b[i], zero), weight_b, total)
            total = multiply_add(load(own, 2048 + 4 * row_c[i], zero), weight_c, total)
            total = multiply_add(load(own, 3072 + 4 * row_d[i], zero), weight_d, total)
            store(out, 4 * i, total)


@kernel(f"{_PICKED}; const float64[:]; const float64[:]; const float64[:,:,:]; int64; float64[:,:]")
def decode(data: Bytes, rows: Ints, mean: Floats, scale: Floats, tables: Floats, start: int, out: Floats) -> None:
    """Write the standardised genotypes to `out`, from byte `start` on."""
    for j in range(len(rows)):
        row, target = data[rows[j], start:], out[j]
        fill, factor, shift = splat(mean[j], 4), splat(scale[j], 4), splat(-mean[j] * scale[j], 4)
        for i in range(len(target) // 4):
            store(target, 4 * i, multiply_add(_four_values(tables, row[i], fill), factor, shift))


@kernel(f"{_PICKED}; const uint8[:]; int64[:,:]")
def count_codes(data: Bytes, rows: Ints, mask: Bytes, out: Ints) -> None:
    """Count each row's codes 1, 2 and 3. `mask` has the low bit set for each sample that counts."""
    whole = data.shape[1] // 8 * 8
    for j in range(len(rows)):
        row = data[rows[j]]
        low = high = both = 0
        for i in range(whole // 8):
            word, counted = word_at(row, 8 * i), word_at(mask, 8 * i)
            low_bits, high_bits = word & counted, (word >> 1) & counted
            low += count_ones(low_bits)
            high += count_ones(high_bits)
            both += count_ones(low_bits & high_bits)
        for i in range(whole, len(row)):
            low_bits, high_bits = np.int64(row[i] & mask[i]), np.int64((row[i] >> 1) & mask[i])
            low += count_ones(low_bits)
            high += count_ones(high_bits)
            both += count_ones(low_bits & high_bits)
        out[j, 0], out[j, 1], out[j, 2] = low - both, high - both, both


@kernel(f"{_PICKED}; const float32[:,:]; float64[:,:]", allocates=True)
def sum_over_missing(data: Bytes, rows: Ints, vectors: Any, out: Floats) -> None:
    """For each row, add up `vectors` (slots, k) over the slots at which it has no call. Eight divides k."""
    size, width = data.shape[1], vectors.shape[1]
    slots = np.empty(4 * size, np.int64)
    for j in range(len(rows)):
        row, total, count = data[rows[j]], out[j], 0
        words = row[: size // 64 * 64].view(np.int64)
        # Gaps are rare and scattered, so they are found 64 words at a time, and fetched well before they are added.
        for first in range(0, len(words), 64):
            gappy = 0
            for i in range(0, min(64, len(words) - first), 8):
                gappy |= words_with_gaps(row, 8 * (first + i)) << i
            while gappy:
                i, gappy = first + _lowest_bit(gappy), gappy & (gappy - 1)
                gaps = words[i] & ~(words[i] >> 1) & LOW_BITS
                while gaps:
                    slots[count] = 32 * i + (_lowest_bit(gaps) >> 1)
                    for k in range(0, width + 15, 16):
                        prefetch(vectors, slots[count] * width + k)
                    count, gaps = count + 1, gaps & (gaps - 1)
        for i in range(8 * len(words), size):
            gaps = np.int64(row[i] & ~(row[i] >> 1) & 0x55)
            while gaps:
                slots[count] = 4 * i + (_lowest_bit(gaps) >> 1)
                count, gaps = count + 1, gaps & (gaps - 1)
        for k in range(0, width, 8):
            sums = splat(0.0, 8)
            for slot in slots[:count]:
                sums = add_singles(vectors, slot * width + k, sums)
            store(total, k, sums)


@kernel("const float64[:,:]; int16[:,:]; float64[:,:]")
def quantise(values: Floats, out: Any, sums: Floats) -> None:
    """Round each row to the whole range of int16. `sums` gets its largest size and its unit, and then the total, the
    sum of squares and the squared error of what it was rounded to."""
    for k in range(len(values)):
        row, integers, bits = values[k], out[k], 0
        # Sizes of floats are ordered as their bits are, and a maximum of integers vectorises.
        for i in range(len(row)):
            bits = max(bits, bits_of_float(row[i]) & 0x7FFFFFFFFFFFFFFF)
        largest = float_from_bits(bits)
        unit = (largest if largest > 0 else 1.0) / 32767
        total = squares = error = 0.0
        for i in range(len(row)):
            level = np.rint(row[i] / unit)
            integers[i], rounded = np.int32(level), level * unit
            total, squares, error = total + rounded, squares + rounded**2, error + (row[i] - rounded) ** 2
        sums[0, k], sums[1, k], sums[2, k], sums[3, k], sums[4, k] = largest, unit, total, squares, error


@kernel(f"{_PICKED}; int64[:]")
def count_missing_by_sample(data: Bytes, rows: Ints, out: Ints) -> None:
    for row in rows:
        for i in range(data.shape[1]):
            gaps = data[row, i] & ~(data[row, i] >> 1) & 0x55
            if gaps:
                for slot in range(4):
                    out[4 * i + slot] += (gaps >> (2 * slot)) & 1


@inlined
def _slide(codes: Any, moving: Any, bits: int) -> Any:
    return codes & ~moving | (codes & moving) >> np.uint64(bits)


@kernel(f"{_PICKED}; const int64[:]; uint8[:,:]", allocates=True)
def repack(data: Bytes, rows: Ints, samples: Ints, out: Bytes) -> None:
    """Copy rows, keeping only the ascending `samples`.

    The codes that a 64-bit word keeps slide down together, by 1, 2, 4, 8 and 16 places in turn, as in Warren's
    "compress". Then the words are put end to end.
    """
    one, n_words = np.uint64(1), (data.shape[1] + 7) // 8
    masks, bits = np.zeros((6, n_words), np.uint64), np.zeros(n_words + 1, np.uint64)
    for sample in samples:
        word, place = sample >> 5, np.uint64(2 * (sample & 31))
        distance = place - bits[word]
        bits[word] += np.uint64(2)
        masks[0, word] |= np.uint64(3) << place
        for step in range(1, 6):
            move = distance & (one << np.uint64(step))
            masks[step, word] |= (np.uint64(3) << place) * np.uint64(move > 0)
            place -= move
    words, joined = np.zeros(n_words, np.uint64), np.zeros(n_words + 1, np.uint64)
    source, target = words.view(np.uint8), joined.view(np.uint8)
    kept, by_1, by_2, by_4, by_8, by_16 = masks[0], masks[1], masks[2], masks[3], masks[4], masks[5]
    for j in range(len(rows)):
        row, copy = data[rows[j]], out[j]
        for i in range(len(row)):
            source[i] = row[i]
        for i in range(n_words):
            codes = _slide(_slide(_slide(words[i] & kept[i], by_1[i], 2), by_2[i], 4), by_4[i], 8)
            words[i] = _slide(_slide(codes, by_8[i], 16), by_16[i], 32)
        done = filling = np.uint64(0)
        for i in range(n_words):
            used = done & np.uint64(63)
            joined[done >> np.uint64(6)] = filling = filling | words[i] << used
            filling = words[i] >> one >> (np.uint64(63) - used) if used + bits[i] > np.uint64(63) else filling
            done += bits[i]
        joined[done >> np.uint64(6)] = filling
        for i in range(len(copy)):
            copy[i] = target[i]


@kernel("const int8[:,:]; uint8[:,:]")
def pack(counts: Any, out: Bytes) -> None:
    """Pack counts of A1, with any negative number for missing. Each row's length is a multiple of four."""
    for j in range(len(counts)):
        quartets = counts[j].view(np.uint32)
        for i in range(len(quartets)):
            gap = (quartets[i] >> 7) & 0x01010101
            high = ~((quartets[i] >> 1) | gap) & 0x01010101
            codes = (high << 1) | (high & ~quartets[i]) | gap
            out[j, i] = codes | (codes >> 6) | (codes >> 12) | (codes >> 18)
