"""Trigonometry, logarithm and power of two, with the same bits on every machine.

They use only + - * /, which IEEE 754 rounds correctly, and they vectorise. Each is a short series
or a least-squares polynomial, right to 1e-5 of its value. Every constant, and the order of every
operation, is part of the byte format.
"""

import numpy as np

from beam_lp.kernels.compiler import Int, Word, helper

LN2 = 0.6931471805599453

_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in a float's low bits.
_ROUNDER_BITS = 0x4338000000000000


@helper
def bits_of(value: float) -> Int:
    """The 64 bits of a float."""
    return np.float64(value).view(np.int64)


@helper
def uniform(word: Word) -> float:
    """A word's upper 52 bits as the middle of one of 2^52 equal parts of (0, 1)."""
    one_to_two = np.uint64((word >> np.uint64(12)) | np.uint64(_ONE_BITS))
    return one_to_two.view(np.float64) - (1.0 - 2.0**-53)


@helper
def _arch(q: float) -> float:
    """cos(pi x / 2) / q, for q = 1 - x^2. Taking out q keeps the precision near each zero."""
    return 0.78539786 + q * (0.1963558 + q * (0.01740036 + q * 0.00084559))


@helper
def sine(x: float) -> float:
    """sin(pi x / 2), for x from -2 to 2."""
    q = x * (2.0 - abs(x))
    return q * _arch(abs(q))


@helper
def cosine(x: float) -> float:
    """cos(pi x / 2), for x from -1 to 1."""
    q = 1.0 - x * x
    return q * _arch(q)


@helper
def tangent(x: float) -> float:
    """tan(pi x / 2), for x between -1 and 1."""
    s = x * x
    return x * (1.57079768 - s * (0.27891421 + s * (0.01660562 + s * 0.00203399))) / (1.0 - s)


@helper
def ln(x: float) -> float:
    """The natural logarithm of a positive float. It stays precise near 1."""
    exponent = (bits_of(x) - _ROOT_HALF_BITS) >> 52
    near_one = np.int64(bits_of(x) - (exponent << 52))
    ratio = (near_one.view(np.float64) - 1.0) / (near_one.view(np.float64) + 1.0)
    square = ratio * ratio
    whole = np.int64(exponent + _ROUNDER_BITS)
    series = ratio * (2.0 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
    return (whole.view(np.float64) - ROUNDER) * LN2 + series


@helper
def split_power(x: float) -> tuple[float, Int]:
    """2^x as a factor near 1 and a whole exponent, so that it cannot overflow."""
    rounded = x + ROUNDER
    y = (x - (rounded - ROUNDER)) * LN2
    factor = 1.0 + y * (1.0 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120)))))
    return factor, bits_of(rounded) - _ROUNDER_BITS
