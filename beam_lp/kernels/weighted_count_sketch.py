"""Count-sketch of weighted deltas in wide counters, and a batch's keys that are heavy in it."""

import numpy as np

from beam_lp.kernels.compiler import Floats, Ints, Word, Words, kernel
from beam_lp.kernels.count_sketch import place
from beam_lp.kernels.counters import add_with_carry, multiply, widen
from beam_lp.kernels.hashing import salt_of_row


@kernel
def add_weighted_rows(
    cells: Words,
    fingerprints: Words,
    deltas: Ints,
    mantissas: Ints,
    shifts: Ints,
    seed: Word,
    width: int,
    depth: int,
) -> None:
    """Adds each `delta * mantissa << shift` to one counter of every row."""
    size, words = len(deltas), cells.shape[1]
    amounts = np.zeros((size, words), np.uint64)
    for update in range(size):
        low, high = widen(deltas[update])
        low, high = multiply(low, high, np.uint64(mantissas[update]))
        up, below = np.uint64(shifts[update] & 63), np.uint64(0)
        for word in range(shifts[update] >> 6, words):
            amounts[update, word] = (low << up) | ((below >> np.uint64(1)) >> (np.uint64(63) - up))
            below, low, high = low, high, np.uint64(np.int64(high) >> 63)
    for row in range(depth):
        row_salt = salt_of_row(seed, row)
        for update in range(size):
            bucket, sign = place(fingerprints[update], row_salt, width)
            cell, lane = divmod(np.uint64(row * width + bucket), np.uint64(64))
            flip = np.uint64(sign >> 63)
            carry = flip & np.uint64(1)
            for word in range(words):
                cells[cell, word, lane], carry = add_with_carry(
                    cells[cell, word, lane], amounts[update, word] ^ flip, carry
                )


@kernel
def above_cutoff(
    values: Floats, fingerprints: Words, seed: Word, width: int, depth: int, cutoff: float
) -> tuple[Ints, Floats]:
    """The places of the keys whose median over an odd number of rows is larger than the cutoff.

    Also gives the sizes of those medians. Most keys are settled after half of the rows.
    """
    row_salts, readings = np.empty(depth, np.uint64), np.empty(depth)
    for row in range(depth):
        row_salts[row] = salt_of_row(seed, row)
    places, sizes = np.empty(len(fingerprints), np.int64), np.empty(len(fingerprints))
    count, half = 0, depth // 2
    for key in range(len(fingerprints)):
        not_above = not_below = row = 0
        while row < depth and min(not_above, not_below) <= half:
            bucket, sign = place(fingerprints[key], row_salts[row], width)
            readings[row] = sign * values[row * width + bucket]
            not_above += readings[row] <= cutoff
            not_below += readings[row] >= -cutoff
            row += 1
        if min(not_above, not_below) > half:
            continue
        for row in range(1, depth):
            while row and readings[row - 1] > readings[row]:
                readings[row - 1], readings[row] = readings[row], readings[row - 1]
                row -= 1
        places[count], sizes[count] = key, abs(readings[half])
        count += 1
    return places[:count], sizes[:count]
