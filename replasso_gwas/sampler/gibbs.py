"""The sampler's inner loops.

With the effects integrated out, let M = R_SS + diag(1 / w_S) for a model S. A further variant j has
a = 1 - R_jS M^-1 R_Sj of its variance left, and b = z_j - R_jS M^-1 z_S of its score. Adding it with prior variance w
has the Bayes factor exp(w b^2 / (2 (1 + w a))) / sqrt(1 + w a).

A `state` is (2, slots): each slot's variant, or -1, and the place of its variance in `variances`. `odds[k]` is the
prior odds of any one further variant, given k others. A variant cannot be added where its a is below its `floors`.
"""

import numpy as np

from replasso_gwas.arrays import Floats, Ints
from replasso_gwas.genotypes.kernels.jit import helper, kernel
from replasso_gwas.genotypes.kernels.simd import exp_of_negative, largest_or_zero

EMPTY = -1
UNIFORMS = 5  # The random numbers that one step may use.
_LOCUS = "const float64[:]; " * 5 + "const float64[:,:]; const int64[:]"
_BARRED = 1e30  # The a of a collinear variant: so large that its Bayes factor is nothing.
_NEGLIGIBLE = 100.0  # A log weight this far below the largest adds nothing to a sum in float64.
_PAIR_VECTORS = 7


@helper
def _condition(
    z: Floats, floors: Floats, variances: Floats, rows: Floats, places: Ints, state: Ints, work: Floats
) -> tuple[int, float]:
    """Returns the model's size and log Bayes factor. `work` gets the rows of chol(M)^-1 R_S, and a and b last."""
    a, b = work[-2], work[-1]
    for j in range(len(z)):
        a[j], b[j] = 1.0, z[j]
    size, log_factor = 0, 0.0
    for slot in range(state.shape[1]):
        member, variance = state[0, slot], variances[state[1, slot]]
        if member == EMPTY:
            continue
        new, row = work[size], rows[places[member]]
        for j in range(len(z)):
            new[j] = row[j]
        for earlier in range(size):
            old, share = work[earlier], work[earlier, member]
            for j in range(len(z)):
                new[j] -= share * old[j]
        pivot = max(a[member], 0.0) + 1 / variance
        scale = 1 / np.sqrt(pivot)
        score = b[member] * scale
        for j in range(len(z)):
            new[j] *= scale
            a[j] -= new[j] * new[j]
            b[j] -= new[j] * score
        size, log_factor = size + 1, log_factor + (score * score - np.log(variance * pivot)) / 2
    for j in range(len(z)):
        a[j] = _BARRED if max(a[j], 0.0) < floors[j] else a[j]
    return size, log_factor


@helper
def _one_more(log_prior: Floats, variances: Floats, state: Ints, work: Floats, out: Floats) -> float:
    """Each variant's prior weight times its mean Bayes factor is `out` times exp of the value returned."""
    a, b = work[-2], work[-1]
    for j in range(len(out)):
        out[j] = b[j] * b[j] / (2 * (max(a[j], 0.0) + 1 / variances[-1])) + log_prior[j]
    for member in state[0]:
        if member != EMPTY:
            out[member] = 0.0
    shift = largest_or_zero(out)
    for j in range(len(out)):
        out[j] = 0.0
    share = 1 / len(variances)
    for variance in variances:
        for j in range(len(out)):
            shrink = 1 / (1 + variance * max(a[j], 0.0))
            below = shift - variance * b[j] * b[j] * shrink / 2 - log_prior[j]
            out[j] += exp_of_negative(max(below, 0.0)) * np.sqrt(shrink) * share
    for member in state[0]:
        if member != EMPTY:
            out[member] = 0.0
    return shift


@helper
def _sum(values: Floats) -> float:
    total = 0.0
    for place in range(len(values)):
        total += values[place]
    return total


@helper
def _draw(weights: Floats, threshold: float) -> int:
    """Where the running sum passes `threshold`."""
    last = 0
    for place in range(len(weights)):
        if weights[place] > 0:
            last, threshold = place, threshold - weights[place]
            if threshold < 0:
                break
    return last


@helper
def _draw_variance(variances: Floats, a: float, b: float, uniform: float, weights: Floats) -> int:
    a = max(a, 0.0)
    for place in range(len(variances)):
        below = b * b * (1 / (a + 1 / variances[-1]) - 1 / (a + 1 / variances[place])) / 2
        weights[place] = np.exp(-below) / np.sqrt(1 + variances[place] * a)
    return _draw(weights, uniform * _sum(weights))


@helper
def _pick_slot(state: Ints, uniform: float, taken: int) -> int:
    """Evenly, one of the occupied slots other than `taken`, or -1 for none."""
    count = 0
    for slot in range(state.shape[1]):
        count += state[0, slot] != EMPTY and slot != taken
    wanted = int(uniform * (count + 1))
    for slot in range(state.shape[1]):
        if state[0, slot] != EMPTY and slot != taken:
            if wanted == 0:
                return slot
            wanted -= 1
    return -1


@helper
def _draw_pair(
    log_prior: Floats,
    floors: Floats,
    odds: Floats,
    pool: Ints,
    among: Floats,
    work: Floats,
    size: int,
    state: Ints,
    first_variance: float,
    second_variance: float,
    uniform: float,
    vectors: Floats,
    tables: Floats,
) -> tuple[int, int]:
    """Two places in `pool` to add to the model, jointly. The place past its end is none.

    `vectors` and `tables` are room to work in.
    """
    count = len(pool)
    if odds[size] == 0:
        return count, count
    a, b, prior, least, covariance = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    peaks, totals, parts = vectors[5], vectors[6], vectors[_PAIR_VECTORS:]
    for j in range(count):
        least[j] = floors[pool[j]]
        a[j], b[j], prior[j] = max(work[-2, pool[j]], 0.0), work[-1, pool[j]], log_prior[pool[j]]
        for member in state[0]:
            if member == pool[j]:
                prior[j] = -1e300
        for earlier in range(size):
            parts[earlier, j] = work[earlier, pool[j]]

    # Besides its prior odds, each outcome has the chance that `_pick_slot` would pick this very pair from it.
    # Its weight is exp of its exponent times the root of its square.
    exponents, squares = tables[: count + 1], tables[count + 1 :]
    one = odds[size] / (size + 2)
    both = (odds[size + 1] * one / (size + 3)) ** 2 / (first_variance * second_variance)
    exponents[count, count], squares[count, count] = 0.0, 1 / (size + 1) ** 4
    for j in range(count):
        left, right = 1 / (a[j] + 1 / first_variance), 1 / (a[j] + 1 / second_variance)
        alone = b[j] ** 2 * left / 2 + prior[j]
        exponents[j, count], exponents[count, j] = alone, b[j] ** 2 * right / 2 + prior[j]
        squares[j, count] = (one / (size + 1)) ** 2 * left / first_variance
        squares[count, j] = (one / (size + 2)) ** 2 * right / second_variance
        exponent, square, own_a, own_b, own_least = exponents[j], squares[j], a[j], b[j], least[j]
        base, ridge, correlations = alone if both > 0 else -1e300, 1 / second_variance, among[j]
        for k in range(count):
            covariance[k] = correlations[k]
        for earlier in range(size):
            part, share = parts[earlier], parts[earlier, j]
            for k in range(count):
                covariance[k] -= share * part[k]
        for k in range(count):
            slope = covariance[k] * left
            remains = max(a[k] - slope * covariance[k], 0.0)
            is_barred = (remains < least[k]) | (remains * own_a < own_least * a[k])
            inverse = 1 / ((_BARRED if is_barred else remains) + ridge)
            exponent[k] = base + (b[k] - slope * own_b) ** 2 * inverse / 2 + prior[k]
            square[k] = both * left * inverse
        # No variant is drawn twice.
        exponents[j, j] = -1e300

    for j in range(count + 1):
        peaks[j] = largest_or_zero(exponents[j])
    shift = largest_or_zero(peaks)
    for j in range(count + 1):
        exponent, weights, totals[j] = exponents[j], squares[j], 0.0
        if peaks[j] > shift - _NEGLIGIBLE:
            for k in range(count + 1):
                weights[k] = np.sqrt(weights[k]) * exp_of_negative(shift - exponent[k])
            totals[j] = _sum(weights)
    threshold = uniform * _sum(totals)
    first = _draw(totals, threshold)
    return first, _draw(squares[first], threshold - _sum(totals[:first]))


@helper
def _take_pair(state: Ints, pool: Ints, n_variances: int, uniforms: Floats, levels: Ints) -> bool:
    """Empty two slots, either of which may be none, unless one's member is outside `pool`. `levels` gets the places
    of their variances."""
    first = _pick_slot(state, uniforms[0], -1)
    slots = (first, _pick_slot(state, uniforms[1], first))
    for slot in slots:
        if slot >= 0 and _place_of(state[0, slot], pool) == len(pool):
            return False
    for side in range(2):
        levels[side] = state[1, slots[side]] if slots[side] >= 0 else int(uniforms[2 + side] * n_variances)
        if slots[side] >= 0:
            state[0, slots[side]] = EMPTY
    return True


@helper
def _place_of(variant: int, pool: Ints) -> int:
    place = 0
    while place < len(pool) and pool[place] != variant:
        place += 1
    return place


@kernel(
    f"{_LOCUS}; const int64[:]; const float64[:,:]; const float64[:,:,:]; int64[:]; int64[:,:]; float64[:]; "
    "int64[:,:,:]; float64[:]",
    allocates=True,
)
def run_chain(
    z: Floats,
    log_prior: Floats,
    floors: Floats,
    variances: Floats,
    odds: Floats,
    rows: Floats,
    places: Ints,
    pool: Ints,
    among: Floats,
    uniforms: Floats,
    done: Ints,
    state: Ints,
    inclusion: Floats,
    draws: Ints,
    log_posteriors: Floats,
) -> None:
    """Go on from step `done[0]`, until the end or until a member's row is missing.

    `uniforms` is (sweeps, steps, UNIFORMS). A sweep redraws each slot, moves some pairs, and records its draw.
    `inclusion` adds up the slots' conditional probabilities.
    """
    n_slots, n_steps = state.shape[1], uniforms.shape[1]
    work, weights = np.empty((n_slots + 2, len(z))), np.empty(len(z))
    levels, by_variance, side = np.empty(2, np.int64), np.empty(len(variances)), len(pool) + 1
    vectors, tables = np.empty((_PAIR_VECTORS + n_slots, side)), np.empty((2 * side, side))
    # Empty slots that follow each other share one conditional.
    is_current, empty, total = False, 0.0, 0.0
    while done[0] < len(uniforms) * n_steps:
        sweep, step = divmod(done[0], n_steps)
        for slot in range(n_slots):
            if state[0, slot] != EMPTY and slot != step and places[state[0, slot]] < 0:
                return
        chance = uniforms[sweep, step]
        if step < n_slots:
            if state[0, step] != EMPTY or not is_current:
                state[0, step] = EMPTY
                size, _ = _condition(z, floors, variances, rows, places, state, work)
                shift = _one_more(log_prior, variances, state, work, weights)
                empty, total = (n_slots - size) * np.exp(-shift) / odds[size], _sum(weights)
            scale = 1 / (empty + total)
            for j in range(len(z)):
                inclusion[j] += weights[j] * scale
            is_current = chance[0] * (empty + total) < empty
            if not is_current:
                member = _draw(weights, chance[1] * total)
                state[0, step] = member
                state[1, step] = _draw_variance(variances, work[-2, member], work[-1, member], chance[2], by_variance)
        elif step < n_steps - 1:
            # One at a time, a chain cannot leave a variant that lies between two causal ones, nor find two whose
            # effects cancel. So two members are redrawn together.
            if _take_pair(state, pool, len(variances), chance, levels):
                size, _ = _condition(z, floors, variances, rows, places, state, work)
                first, second = variances[levels[0]], variances[levels[1]]
                drawn = _draw_pair(
                    log_prior, floors, odds, pool, among, work, size, state, first, second, chance[4], vectors, tables
                )
                slot = 0
                for k in range(2):
                    if drawn[k] < len(pool):
                        while slot < n_slots - 1 and state[0, slot] != EMPTY:
                            slot += 1
                        state[0, slot], state[1, slot] = pool[drawn[k]], levels[k]
        else:
            is_current = False
            size, log_posterior = _condition(z, floors, variances, rows, places, state, work)
            for k in range(size):
                log_posterior += np.log(odds[k])
            log_posteriors[sweep] = log_posterior
            # A pair fills the first free slots, but the slots' prior has the members anywhere.
            for slot in range(n_slots):
                other = int(uniforms[sweep, slot, 3] * (slot + 1))
                for part in range(2):
                    state[part, slot], state[part, other] = state[part, other], state[part, slot]
            for slot in range(n_slots):
                draws[sweep, 0, slot], draws[sweep, 1, slot] = state[0, slot], state[1, slot]
                if state[0, slot] != EMPTY:
                    log_posteriors[sweep] += log_prior[state[0, slot]]
        done[0] += 1


@kernel(f"{_LOCUS}; int64[:,:]; float64[:,:]", allocates=True)
def condition(
    z: Floats,
    log_prior: Floats,
    floors: Floats,
    variances: Floats,
    odds: Floats,
    rows: Floats,
    places: Ints,
    state: Ints,
    out: Floats,
) -> None:
    """`out` (3, m) gets a, b, and weights in proportion to each variant's chance of being one further member."""
    work = np.empty((state.shape[1] + 2, len(z)))
    _condition(z, floors, variances, rows, places, state, work)
    _one_more(log_prior, variances, state, work, out[2])
    for j in range(len(z)):
        out[0, j], out[1, j] = max(work[-2, j], 0.0), work[-1, j]
