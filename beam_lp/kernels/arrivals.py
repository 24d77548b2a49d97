"""A key's duplicates as Poisson arrivals, with weights time^(-1/p) (Jayaram and Woodruff 2018).

Duplicate a key N times and give each copy an exponential rank. As N grows, N times the smallest
ranks become a Poisson process of rate 1. Only its arrivals up to HORIZON are made.
"""

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.elementary import LN2, bits_of, ln, split_power, uniform
from beam_lp.kernels.hashing import GOLDEN, RANK_SALT, mix, salt

HORIZON = 14.0  # A draw's distribution is off by at most exp(-HORIZON).
MAX_ARRIVALS = 64  # One key in 10^22 has this many arrivals before the horizon.
EARLIEST = 2.0**-44  # Earlier arrivals weigh the same; the first is expected at 2e13 keys.


@helper
def _weight(time: float, slope: float, point: Int) -> tuple[Int, Int]:
    """2^point * time^(-1/p), rounded to a mantissa below 2^17 and a shift."""
    factor, exponent = split_power(slope * ln(max(time, EARLIEST)))
    bits = bits_of(factor)
    shift = (bits >> 52) + exponent + (point - 1023 - 15)
    twice = (((bits >> 36) & 0xFFFF) | 0x10000) >> min(max(-shift, 0), 63)
    return (twice + 1) >> 1, max(shift, 0)


@helper
def _weigh(times: Floats, count: Int, p: float, point: Int, mantissas: Ints, shifts: Ints) -> None:
    slope = -1.0 / p / LN2
    for arrival in range(count):
        mantissas[arrival], shifts[arrival] = _weight(times[arrival], slope, point)


@kernel
def first_weights(fingerprints: Words, seed: Word, p: float, point: int) -> tuple[Ints, Ints]:
    """The weight of each key's first arrival. It is 0 beyond the horizon."""
    size, rank_salt = len(fingerprints), salt(seed, RANK_SALT)
    times, mantissas, shifts = np.empty(size), np.empty(size, np.int64), np.empty(size, np.int64)
    for key in range(size):
        times[key] = -ln(uniform(mix(fingerprints[key] ^ rank_salt)))
    _weigh(times, size, p, point, mantissas, shifts)
    for key in range(size):
        mantissas[key] *= times[key] <= HORIZON
    return mantissas, shifts


@kernel
def later_arrivals(
    fingerprints: Words, deltas: Ints, seed: Word, p: float, point: int, most: int
) -> tuple[Words, Ints, Ints, Ints]:
    """For every arrival of each key from its second to its `most`-th: an id, delta and weight."""
    size: Int = len(fingerprints)
    room, rank_salt = size * most, salt(seed, RANK_SALT)
    ids, amounts, times = np.empty(room, np.uint64), np.empty(room, np.int64), np.empty(room)
    states, latest, key_deltas = np.empty(size, np.uint64), np.empty(size), deltas.copy()
    for key in range(size):
        states[key] = mix(fingerprints[key] ^ rank_salt)
        latest[key] = -ln(uniform(states[key]))
    count: Int = 0
    for _ in range(most - 1):
        for key in range(size):  # All keys take a step at once, so that it is vectorised.
            states[key] += GOLDEN
            latest[key] -= ln(uniform(mix(states[key])))
        kept = np.uint64(0)
        for key in range(size):
            state, time, delta = states[key], latest[key], key_deltas[key]
            states[kept], latest[kept], key_deltas[kept] = state, time, delta
            slot = np.uint64(count) + kept
            ids[slot], times[slot], amounts[slot] = state, time, delta
            kept += np.uint64(time <= HORIZON)
        size = np.int64(kept)
        count += size
    mantissas, shifts = np.empty(count, np.int64), np.empty(count, np.int64)
    _weigh(times, count, p, point, mantissas, shifts)
    return ids[:count], amounts[:count], mantissas, shifts
