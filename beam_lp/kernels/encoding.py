"""Turning whole columns into encoded keys and scaled deltas."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Floats, Int, Ints, Words, helper, kernel
from beam_lp.kernels.hashing import INT, INT64
from beam_lp.kernels.intrinsics import leading_zeros, load_word

MAX_UNITS = 2**63 - 1
ITEM_TYPE_BITS = 2


@helper
def _item(data: Bytes, offsets: Ints, key_types: Bytes, key: Int) -> tuple[Int, Int]:
    """A key's size and header as an item of a tuple, where an integer takes its fewest bytes."""
    size, key_type = offsets[key + 1] - offsets[key], np.int64(key_types[key])
    if key_type == INT64:
        value = np.int64(load_word(data, offsets[key]))
        size, key_type = (
            (64 - leading_zeros(np.uint64(value ^ (value >> 63)))) // 8 + 1,
            np.int64(INT),
        )
    return size, (size << ITEM_TYPE_BITS) | key_type


@kernel
def measure_items(data: Bytes, offsets: Ints, key_types: Bytes, totals: Ints) -> None:
    """Adds each key's size as a tuple item, header included, to its total."""
    for key in range(len(key_types)):
        size, header = _item(data, offsets, key_types, key)
        totals[key] += size + 1
        while header >= 128:
            totals[key] += 1
            header >>= 7


@kernel
def write_items(data: Bytes, offsets: Ints, key_types: Bytes, out: Bytes, positions: Ints) -> None:
    """Writes each key as a tuple item at its position, and moves the position past it."""
    for key in range(len(key_types)):
        size, header = _item(data, offsets, key_types, key)
        position = positions[key]
        while header >= 128:
            out[position] = (header & 127) | 128
            position, header = position + 1, header >> 7
        out[position] = header
        for byte in range(size):
            out[position + 1 + byte] = data[offsets[key] + byte]
        positions[key] = position + 1 + size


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
