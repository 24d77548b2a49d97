"""Exponential ranks for bottom-k sampling (Cohen, Pagh and Woodruff 2020), hashed from the key.

A key's *rank* is a uniform word u. Its exponential rank E = -ln(1 - u) orders the sample, and is
needed only at query time. Its *weight*, about u^(-1/p), reaches the counters, so it is computed
in integers alone. The weight decides only which keys stand out enough to be decoded, so its
rounding does not change the sample's distribution. Since u <= E, it hides no key that E would pick.
"""

import heapq
import math

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.hashing import GOLDEN, RANK_SALT, mix, salt
from beam_lp.kernels.intrinsics import leading_zeros

FRACTION_BITS = 16  # Logarithms and 1/p are fixed-point numbers.
RANK_BITS = 48  # Ranks below 2^-48 weigh the same; the first is expected at 3e14 keys.
UNIT_BITS = 8  # The least weight is 2^8, so that two keys seldom weigh exactly the same.
UNWEIGHTED = 0  # The exponent at which every key has that weight.

_ONE = 1 << FRACTION_BITS
# log2(1 + x) = x + b x (1 - x) and 2^x = 1 + x - b x (1 - x), within 1%, for b = 0.345.
_BEND = 22610


def weight_exponent(p: float) -> int:
    """1/p in fixed point."""
    return round(_ONE / p)


def weight_bits(exponent: int) -> int:
    """An upper bound on the base-2 logarithm of any weight."""
    return UNIT_BITS - (-RANK_BITS * exponent // _ONE)


@helper
def _bend(fraction: Int) -> Int:
    return (fraction * (_ONE - fraction) * _BEND) >> (2 * FRACTION_BITS)


@helper
def weight_of(fingerprint: Word, rank_salt: Word, exponent: Int) -> tuple[Int, Int]:
    """A key's weight, as `mantissa << shift` with a mantissa below 2^17."""
    rank = max(mix(fingerprint ^ rank_salt), np.uint64(1 << (64 - RANK_BITS)))
    zeros = leading_zeros(rank)
    fraction = np.int64((rank << np.uint64(zeros)) >> np.uint64(63 - FRACTION_BITS)) - _ONE
    minus_log_rank = (zeros + 1) * _ONE - fraction - _bend(fraction)
    log_weight = (minus_log_rank * exponent) >> FRACTION_BITS
    fraction = log_weight & (_ONE - 1)
    shift = int(log_weight >> FRACTION_BITS) + UNIT_BITS - FRACTION_BITS
    return (_ONE + fraction - _bend(fraction)) >> max(-shift, 0), max(shift, 0)


@kernel
def weights_of(fingerprints: Words, seed: Word, exponent: int) -> tuple[Ints, Ints]:
    """Each key's weight, as mantissas and shifts."""
    rank_salt = salt(seed, RANK_SALT)
    mantissas, shifts = np.empty(len(fingerprints), np.int64), np.empty(len(fingerprints), np.int64)
    for key in range(len(fingerprints)):
        mantissas[key], shifts[key] = weight_of(fingerprints[key], rank_salt, exponent)
    return mantissas, shifts


@helper
def _exponential(word: Word) -> float:
    uniform = min((np.float64(word) + 0.5) * 2.0**-64, 1.0 - 2.0**-53)
    return -math.log1p(-uniform)


@kernel
def exponential_ranks(fingerprints: Words, seed: Word) -> Floats:
    """Each key's exponential rank E, which is the first arrival of its Poisson process."""
    rank_salt = salt(seed, RANK_SALT)
    ranks = np.empty(len(fingerprints))
    for key in range(len(ranks)):
        ranks[key] = _exponential(mix(fingerprints[key] ^ rank_salt))
    return ranks


@kernel
def first_arrivals(
    fingerprints: Words, rates: Floats, seed: Word, count: int
) -> tuple[Ints, Floats]:
    """Runs one Poisson process for each key, and gives the key and time of the first arrivals."""
    rank_salt = salt(seed, RANK_SALT)
    streams = np.empty(len(rates), np.uint64)
    queue = []
    for key in range(len(rates)):
        streams[key] = mix(fingerprints[key] ^ rank_salt)
        queue.append((_exponential(streams[key]) / rates[key], key))
    heapq.heapify(queue)
    keys, times = np.empty(count, np.int64), np.empty(count)
    for arrival in range(count):
        time, key = queue[0]
        keys[arrival], times[arrival] = key, time
        streams[key] += GOLDEN
        heapq.heapreplace(queue, (time + _exponential(mix(streams[key])) / rates[key], key))
    return keys, times
