"""Exact wide counters: two's complement integers of several 64-bit words, which wrap.

Counters come in *cells* of 64 lanes. An array of cells is indexed [cell, word, lane], lowest word
first, so that a carry runs through all the lanes at once.
"""

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, inlined_helper, kernel
from beam_lp.kernels.intrinsics import LANES, add_lanes


@helper
def add_with_carry(left: Word, right: Word, carry: Word) -> tuple[Word, Word]:
    """One word of a sum, and the carry into the next."""
    total = left + right + carry
    # A comparison would be simpler, but LLVM turns it into an overflow test and cannot vectorise.
    return total, ((left & right) | ((left | right) & ~total)) >> np.uint64(63)


@inlined_helper
def add_shifted(cells: Words, cell: Int, lanes: Ints, shift: Int) -> None:
    """Adds `lanes << shift` to a cell."""
    offset = shift & 63
    for word in range(shift >> 6, cells.shape[1]):
        lanes, offset = add_lanes(cells[cell, word], lanes, offset), 0


@helper
def add_to_counter(cells: Words, counter: Word, low: Word, high: Word) -> None:
    """Adds to one two-word counter. Counter n is lane `n % 64` of cell `n // 64`."""
    cell, lane = counter >> np.uint64(6), counter & np.uint64(63)
    total = cells[cell, 0, lane] + low
    cells[cell, 0, lane] = total
    cells[cell, 1, lane] += high + np.uint64(total < low)


@helper
def widen(amount: Int) -> tuple[Word, Word]:
    """A signed amount as two words, low first."""
    return np.uint64(amount), np.uint64(amount >> 63)


@helper
def multiply(low: Word, high: Word, factor: Word) -> tuple[Word, Word]:
    """A two-word number times a factor below 2^32."""
    half = np.uint64(32)
    middle = (low >> half) * factor + (((low & np.uint64(0xFFFFFFFF)) * factor) >> half)
    return low * factor, high * factor + (middle >> half)


@helper
def float_unit(word_count: Int) -> float:
    """The float that `read_cell` gives for 1. It centres the range, so that squares fit a float."""
    return 2.0 ** (-32.0 * word_count)


@helper
def read_cell(cells: Words, cell: Int, out: Floats) -> float:
    """Writes a cell's lanes as floats, in units of `float_unit`. Returns their mean square."""
    scale = 1.0
    for _ in range(cells.shape[1]):
        scale *= 2.0**-32
    for lane in range(LANES):
        out[lane] = np.float64(np.int64(cells[cell, 0, lane])) * scale
    for word in range(1, cells.shape[1]):
        scale *= 2.0**64
        # Reading every word as signed keeps a small negative number from cancelling in floats.
        for lane in range(LANES):
            borrowed = np.float64(np.int64(cells[cell, word - 1, lane] >> np.uint64(63)))
            out[lane] += (np.float64(np.int64(cells[cell, word, lane])) + borrowed) * scale
    first = second = third = fourth = 0.0
    for lane in range(0, LANES, 4):
        first += out[lane] * out[lane]
        second += out[lane + 1] * out[lane + 1]
        third += out[lane + 2] * out[lane + 2]
        fourth += out[lane + 3] * out[lane + 3]
    return (first + second + third + fourth) / LANES


@kernel
def to_floats(cells: Words) -> Floats:
    """Every counter as a float, in order."""
    values = np.empty((len(cells), LANES))
    scale = 1.0 / float_unit(cells.shape[1])
    for cell in range(len(cells)):
        read_cell(cells, cell, values[cell])
        for lane in range(LANES):
            values[cell, lane] *= scale
    return values.reshape(-1)


@kernel
def add_cells(cells: Words, others: Words, subtract: bool) -> None:
    """Adds `others` to the first cells of `cells`, or subtracts them."""
    flip = ~np.uint64(0) if subtract else np.uint64(0)
    carries = np.empty(LANES, np.uint64)
    for cell in range(len(others)):
        carries[:] = flip & np.uint64(1)
        for word in range(cells.shape[1]):
            for lane in range(LANES):
                cells[cell, word, lane], carries[lane] = add_with_carry(
                    cells[cell, word, lane], others[cell, word, lane] ^ flip, carries[lane]
                )


def to_ints(words: Words) -> list[int]:
    """Python's integers for counters given as [counter, word]."""
    size = 8 * words.shape[1]
    data = words.tobytes()
    return [
        int.from_bytes(data[start : start + size], "little", signed=True)
        for start in range(0, len(data), size)
    ]
