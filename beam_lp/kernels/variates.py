"""Exponential ranks for bottom-k sampling (Cohen, Pagh and Woodruff 2020), hashed from the key.

A key's *rank* is a uniform word u. Its exponential rank E = -ln(1 - u) orders the sample, and is
needed only at query time. Its *weight*, about u^(-1/p), reaches the counters, so it is computed
in integers alone. The weight decides only which keys stand out enough to be decoded, so its
rounding does not change the sample's distribution. Since u <= E, it hides no key that E would pick.
"""

import heapq
import math

import numpy as np

from beam_lp.kernels.compiler import Floats, Int, Ints, Word, Words, helper, inlined_helper, kernel
from beam_lp.kernels.elementary import bits_of
from beam_lp.kernels.hashing import GOLDEN, RANK_SALT, mix, salt

FRACTION_BITS = 16  # Logarithms and 1/p are fixed-point numbers.
RANK_BITS = 48  # Ranks below 2^-48 weigh the same; the first is expected at 3e14 keys.
UNIT_BITS = 8  # The least weight is 2^8, so that two keys seldom weigh exactly the same.
UNWEIGHTED = 0  # The exponent at which every key has that weight.

_ONE = 1 << FRACTION_BITS
# log2(1 + x) = x + b x (1 - x) and 2^x = 1 + x - b x (1 - x), within 1%, for b = 0.345.
_BEND = 22610
_BITS_OF_2_52 = np.uint64(0x4330000000000000)


def weight_exponent(p: float) -> int:
    """1/p in fixed point."""
    return round(_ONE / p)


def weight_bits(exponent: int) -> int:
    """An upper bound on the base-2 logarithm of any weight."""
    return UNIT_BITS - (-RANK_BITS * exponent // _ONE)


@inlined_helper
def _small(number: Int) -> Int:
    """The same number, which the compiler now knows to fit a vector's 32-bit multiplication."""
    return number & 0x7FFFFFFF


@helper
def _bend(fraction: Int) -> Int:
    return (_small(fraction * _small(_ONE - fraction)) * _BEND) >> (2 * FRACTION_BITS)


@inlined_helper
def weight_of(fingerprint: Word, rank_salt: Word, exponent: Int) -> tuple[Int, Int]:
    """A key's weight, as `mantissa << shift` with a mantissa below 2^17."""
    rank = max(mix(fingerprint ^ rank_salt), np.uint64(1 << (64 - RANK_BITS)))
    # An exact float gives its length and leading bits, and unlike a count of zeros, it vectorises.
    dropped = 12 if rank >> np.uint64(52) else 0
    biased = np.uint64((rank >> np.uint64(dropped)) | _BITS_OF_2_52)
    bits = bits_of(biased.view(np.float64) - 2.0**52)
    zeros = 63 + 1023 - dropped - ((bits >> 52) & 2047)
    fraction = (bits >> (52 - FRACTION_BITS)) & (_ONE - 1)
    minus_log_rank = (zeros + 1) * _ONE - fraction - _bend(fraction)
    log_weight = (_small(minus_log_rank) * _small(exponent)) >> FRACTION_BITS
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
