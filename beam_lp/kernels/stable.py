"""Stable counters (Indyk 2006): each sums the deltas times a p-stable variate of key and counter.

A variate comes from the formula of Chambers, Mallows and Stuck (1976). It is scaled by 2^`point`
and rounded to an odd mantissa and a shift, so it is an integer, and never zero.
"""

from typing import NamedTuple

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, array_helper, helper, kernel
from beam_lp.kernels.counters import add_shifted, add_with_carry
from beam_lp.kernels.elementary import (
    LN2,
    ROUNDER,
    bits_of,
    cosine,
    ln,
    sine,
    split_power,
    tangent,
    uniform,
)
from beam_lp.kernels.hashing import GOLDEN, RANK_SALT, mix, salt
from beam_lp.kernels.intrinsics import LANES, add_products, zero_lanes

SKEWED = 0.0  # Passed as p for the 1-stable X skewed wholly to the left, with E exp(sX) = s^s.

_FRACTION_BITS = 20  # The bits of a mantissa after its leading one.
_DIGIT_BITS = 42  # A mantissa times this many bits of a delta fits 63 bits.
CHUNK = 512  # Variates made at once. All the arrays of a chunk fit the first-level cache.
_SMALL, _SMALL_DIGIT_BITS = 2.0**31, 29  # The sum of a chunk's eight such products fits 63 bits.
_HALF_PI = 1.5707963267948966


class _Chunk(NamedTuple):
    """The stages of some variates. Several short loops run twice as fast as one long one."""

    states: Words
    sizes: Floats
    powers: Floats
    mantissas: Ints
    shifts: Ints
    carries: Words


@array_helper
def new_chunk() -> _Chunk:
    return _Chunk(
        np.empty(CHUNK, np.uint64),
        np.empty(CHUNK),
        np.empty(CHUNK),
        np.empty(CHUNK, np.int64),
        np.empty(CHUNK, np.int64),
        np.empty(LANES, np.uint64),
    )


@helper
def _angle(word: Word) -> float:
    """Uniform between -1 and 1, in right angles."""
    return 2.0 * uniform(word) - 1.0


@helper
def _round(value: float, max_shift: Int) -> tuple[Int, Int]:
    """A scaled variate as a mantissa and a shift. Rounding to odd adds no bias."""
    bits = bits_of(value)
    shift = ((bits >> 52) & 2047) - (1023 + _FRACTION_BITS)
    leading = 1 << _FRACTION_BITS
    mantissa = ((bits >> (52 - _FRACTION_BITS)) & (leading - 1)) | leading
    mantissa = (mantissa >> min(max(-shift, 0), 63)) | 1
    return -mantissa if bits < 0 else mantissa, min(max(shift, 0), max_shift)


@helper
def _round_small(value: float) -> Int:
    """A word whose lower half is `mantissa << shift` of `_round`, for a value under _SMALL."""
    last_bit = 1 << (52 - _FRACTION_BITS)
    cut = np.int64((bits_of(value) & -last_bit) | last_bit)
    rounded = cut.view(np.float64)
    # Where the last bit is a fraction, the floor of either sign becomes the right odd number.
    return bits_of(np.floor(rounded) + ROUNDER) | (abs(value) < 2.0**_FRACTION_BITS)


@helper
def _power_of_two(exponent: Int) -> float:
    """Beyond the limits here, a variate is rounded to the least or the greatest anyway."""
    bits = np.int64((min(max(exponent, -900), 900) + 1023) << 52)
    return bits.view(np.float64)


@helper
def _set_states(states: Words, streams: Words, steps: Words) -> None:
    for update in range(len(streams)):
        stream, first = streams[update], update * len(steps)
        for step in range(len(steps)):
            states[np.uint64(first + step)] = mix(stream + steps[step])


@helper
def _draw(chunk: _Chunk, count: Int, p: float, point: Int) -> None:
    """Turns the first `count` states into variates times 2^point, in `sizes`."""
    states, sizes, powers = chunk.states, chunk.sizes, chunk.powers
    scale = _power_of_two(point)
    if p == 1.0:
        for i in range(count):
            sizes[i] = tangent(_angle(states[i])) * scale
        return
    for i in range(count):
        powers[i] = uniform(mix(states[i]))
    for i in range(count):
        powers[i] = -ln(powers[i])  # An exponential variate.
    if p == SKEWED:
        for i in range(count):
            sizes[i] = cosine(_angle(states[i])) / (_HALF_PI * (1.0 + _angle(states[i])))
        for i in range(count):
            ratio = sizes[i]
            sizes[i], powers[i] = sine(_angle(states[i])) / ratio, powers[i] * ratio
        for i in range(count):
            sizes[i] = (ln(powers[i]) - sizes[i]) * scale
        return
    for i in range(count):
        angle, exponential = _angle(states[i]), powers[i]
        inverse = 1.0 / (cosine(angle) * exponential)
        sizes[i] = sine(p * angle) * (inverse * exponential)
        powers[i] = cosine((1.0 - p) * angle) * inverse
    slope = (1.0 - p) / p / LN2
    for i in range(count):
        powers[i] = slope * ln(powers[i])
    for i in range(count):
        factor, exponent = split_power(powers[i])
        sizes[i] = sizes[i] * factor * _power_of_two(exponent + point)


@helper
def _round_all(chunk: _Chunk, count: Int, max_shift: Int) -> None:
    sizes, mantissas, shifts = chunk.sizes, chunk.mantissas, chunk.shifts
    for i in range(count):
        mantissas[i], shifts[i] = _round(sizes[i], max_shift)


@helper
def make_variates(chunk: _Chunk, count: Int, p: float, point: Int, max_shift: Int) -> None:
    """Turns the first `count` states into mantissas and shifts."""
    _draw(chunk, count, p, point)
    _round_all(chunk, count, max_shift)


@helper
def _add_if_small(cells: Words, cell: Int, chunk: _Chunk, deltas: Ints) -> bool:
    """Adds updates to all counters of one cell, unless a variate is large.

    The products are summed in 64 bits first, so the wide counters are touched once a chunk.
    """
    sizes, variates, large, any_bits = chunk.sizes, chunk.mantissas, 0, 0
    for i in range(LANES * len(deltas)):
        variates[i] = _round_small(sizes[i])
        large += not abs(sizes[i]) < _SMALL
    if large:
        return False
    for update in range(len(deltas)):
        any_bits |= abs(deltas[update])
    place = 0
    while place < 63 and any_bits >> place:
        lanes = zero_lanes()
        for update in range(len(deltas)):
            digit = (abs(deltas[update]) >> place) & ((1 << _SMALL_DIGIT_BITS) - 1)
            digit = -digit if deltas[update] < 0 else digit
            lanes = add_products(lanes, variates, LANES * update, digit)
        add_shifted(cells, cell, lanes, place)
        place += _SMALL_DIGIT_BITS
    return True


@helper
def _add_to_two_words(words: Words, chunk: _Chunk, counters: Ints, digits: Ints, span: Int) -> None:
    """`_add_to_words` for the usual case, at a quarter of the cost."""
    mantissas, shifts = chunk.mantissas, chunk.shifts
    for update in range(len(digits)):
        digit, first = digits[update], counters[update] + (counters[update] & -LANES)
        for step in range(span):
            variate, counter = np.uint64(update * span + step), np.uint64(first + step)
            amount, shift = mantissas[variate] * digit, shifts[variate] & 63
            low = np.uint64(amount << shift)
            total = words[counter] + low
            words[counter] = total
            high = np.uint64((amount >> 1) >> (63 - shift)) + np.uint64(total < low)
            words[counter + np.uint64(LANES)] += high


@helper
def _add_to_words(
    cells: Words, chunk: _Chunk, counters: Ints, digits: Ints, span: Int, place: Int
) -> None:
    """Adds each update's `digit << place` times its variates to its next `span` counters."""
    _, _, _, mantissas, shifts, carries = chunk
    for update in range(len(digits)):
        digit, cell, first = digits[update], counters[update] >> 6, counters[update] & 63
        for step in range(span):
            carries[step] = 0
        for word in range(cells.shape[1] if digit else 0):
            lanes = cells[cell, word]
            for step in range(span):
                variate, lane = np.uint64(update * span + step), np.uint64(first + step)
                amount, up = mantissas[variate] * digit, shifts[variate] + (place - 64 * word)
                part = np.uint64((amount << min(max(up, 0), 63)) >> min(max(-up, 0), 63))
                lanes[lane], carries[step] = add_with_carry(
                    lanes[lane], part if up < 64 else np.uint64(0), carries[step]
                )


@kernel
def add_stable(
    cells: Words,
    fingerprints: Words,
    deltas: Ints,
    groups: Ints,
    group_size: int,
    seed: Word,
    p: float,
    point: int,
) -> None:
    """Adds each update to all counters of its group, whose size is a divisor or multiple of 64."""
    chunk = new_chunk()
    span, max_shift = min(group_size, LANES), 64 * cells.shape[1] - 65
    size, rank_salt = len(deltas), salt(seed, RANK_SALT)
    streams, counters = np.empty(size, np.uint64), np.empty(size, np.int64)
    lower, upper = np.empty(size, np.int64), np.empty(size, np.int64)
    any_upper = 0
    for update in range(size):
        streams[update] = mix(fingerprints[update] ^ rank_salt)
        sign, amount = (deltas[update] >> 63) | 1, abs(deltas[update])
        lower[update] = sign * (amount & ((1 << _DIGIT_BITS) - 1))
        upper[update] = sign * (amount >> _DIGIT_BITS)
        any_upper |= upper[update]
    # At a lower p, hardly a chunk is without a large variate.
    is_one_group = group_size == LANES * len(cells) and (p == SKEWED or p > 0.6)
    steps, flat = np.empty(span, np.uint64), cells.reshape(-1)
    for offset in range(0, group_size, span):
        for step in range(span):
            steps[step] = np.uint64(offset + step) * GOLDEN
        for update in range(size):
            counters[update] = groups[update] * group_size + offset
        for first in range(0, size, CHUNK // span):
            end = min(first + CHUNK // span, size)
            _set_states(chunk.states, streams[first:end], steps)
            _draw(chunk, (end - first) * span, p, point)
            if is_one_group and _add_if_small(cells, offset // LANES, chunk, deltas[first:end]):
                continue
            _round_all(chunk, (end - first) * span, max_shift)
            targets = counters[first:end]
            if cells.shape[1] == 2:
                _add_to_two_words(flat, chunk, targets, lower[first:end], span)
            else:
                _add_to_words(cells, chunk, targets, lower[first:end], span, np.int64(0))
            if any_upper:
                _add_to_words(cells, chunk, targets, upper[first:end], span, np.int64(_DIGIT_BITS))
