"""Turning whole columns into encoded keys and scaled deltas."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Floats, Ints, Words, kernel
from beam_lp.kernels.hashing import INT, INT64
from beam_lp.kernels.intrinsics import leading_zeros, load_word, store_word

MAX_UNITS = 2**63 - 1
ITEM_TYPE_BITS = 2
MAX_HEADER_BYTES = 10


@kernel
def join_items(data: Bytes, bounds: Ints, key_types: Bytes, out: Bytes, offsets: Ints) -> None:
    """Writes tuples, whose items' `bounds` in the data and types are indexed [item, row].

    Whole words are copied, so both the data and `out` need eight bytes to spare.
    """
    position = offsets[0] = 0
    for row in range(key_types.shape[1]):
        for item in range(len(key_types)):
            start, key_type = bounds[item, row], np.int64(key_types[item, row])
            size, word = bounds[item, np.uint64(row + 1)] - start, load_word(data, start)
            if key_type == INT64:  # In a tuple, an integer takes its fewest bytes.
                bits = 64 - leading_zeros(word ^ np.uint64(np.int64(word) >> 63))
                size, key_type = (bits >> 3) + 1, np.int64(INT)
            header = (size << ITEM_TYPE_BITS) | key_type
            while header >= 128:
                out[np.uint64(position)] = (header & 127) | 128
                position, header = position + 1, header >> 7
            out[np.uint64(position)] = header
            store_word(out, position + 1, word)
            done = 8
            while done < size:
                store_word(out, position + 1 + done, load_word(data, start + done))
                done += 8
            position += 1 + size
        offsets[np.uint64(row + 1)] = position


@kernel
def widen_unsigned(values: Words) -> tuple[Bytes, Ints, Bytes]:
    """Encodes unsigned integers. From 2^63 on they need a ninth byte, for the sign."""
    data = np.zeros(9 * len(values), np.uint8)
    offsets, key_types = np.zeros(len(values) + 1, np.int64), np.empty(len(values), np.uint8)
    for key in range(len(values)):
        for byte in range(8):
            data[offsets[key] + byte] = (values[key] >> np.uint64(8 * byte)) & np.uint64(255)
        large = np.int64(values[key] >> np.uint64(63))
        offsets[key + 1], key_types[key] = offsets[key] + 8 + large, INT if large else INT64
    return data, offsets, key_types


@kernel
def scale_floats(values: Floats, scale: int, units: Ints) -> bool:
    """Writes `values * scale`, with halves rounded away from zero. False if one does not fit.

    The whole part is scaled in integers, so that a whole float equals the integer.
    """
    for index in range(len(values)):
        size = abs(values[index])
        if not size < 2.0**63:
            return False
        whole = np.int64(size)
        part = (size - np.float64(whole)) * np.float64(scale)
        rounded = np.int64(part)
        rounded += np.int64(part - np.float64(rounded) >= 0.5)
        if whole >= MAX_UNITS // scale and whole > (MAX_UNITS - rounded) // scale:
            return False
        total = whole * scale + rounded
        units[index] = -total if values[index] < 0.0 else total
    return True


@kernel
def factor_out(units: Ints) -> tuple[Ints, int]:
    """The units over a power of ten that divides them all, and that power. It is at most 10^9.

    Deltas seldom use all of their decimal places, and smaller numbers are summed faster.
    """
    quotients, factor, index = np.empty(len(units), np.int64), 10**9, 0
    while index < len(units) and factor > 1:
        inverse, index = 1.0 / factor, 0
        while index < len(units):
            quotient = np.int64(np.rint(units[np.uint64(index)] * inverse))
            if np.uint64(quotient) * np.uint64(factor) != np.uint64(units[np.uint64(index)]):
                factor //= 10
                break
            quotients[np.uint64(index)] = quotient
            index += 1
    return quotients if factor > 1 else units, factor


@kernel
def measure_rounding(values: Floats, scale: int, precision: float) -> tuple[int, float, float]:
    """How many values are not whole once scaled, what rounding takes from them, and their total.

    Both sums are of sizes, in units. A loss within a value's relative precision does not count.
    """
    count, lost, total = 0, 0.0, 0.0
    for index in range(len(values)):
        size = abs(values[index]) * np.float64(scale)
        loss = abs(size - np.rint(size))
        is_rounded = loss > size * precision
        count, lost, total = count + is_rounded, lost + loss * is_rounded, total + size
    return count, lost, total
