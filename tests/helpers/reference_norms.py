"""The estimators' part of the format, in plain Python. It shares no code with beam_lp."""

import math
import struct
from collections import Counter
from fractions import Fraction

from tests.helpers.reference import (
    GOLDEN,
    MASK,
    bit_testing_counters,
    count_sketch_counters,
    fingerprint,
    index,
    joined,
    mix,
    net_units,
    salt,
)

LN2 = 0.6931471805599453


def uniform(word):
    return ((word >> 12) + 0.5) / 2**52


def arch(q):
    return 0.78539786 + q * (0.1963558 + q * (0.01740036 + q * 0.00084559))


def sin(x):
    q = x * (2 - abs(x))
    return q * arch(abs(q))


def cos(x):
    q = 1 - x * x
    return q * arch(q)


def tan(x):
    s = x * x
    return x * (1.57079768 - s * (0.27891421 + s * (0.01660562 + s * 0.00203399))) / (1 - s)


def ln(x):
    m, e = math.frexp(x)
    if m < math.sqrt(0.5):
        m, e = 2 * m, e - 1
    r = (m - 1) / (m + 1)
    s = r * r
    return e * LN2 + r * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7))))


def power_of_two(x):
    y = (x - round(x)) * LN2
    return 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120))))), round(x)


def variate(word, p):
    """As a float and a power of two. p = None is the skewed distribution."""
    x = 2 * uniform(word) - 1
    if p == 1:
        return tan(x), 0
    exponential = -ln(uniform(mix(word)))
    if p is None:
        ratio = cos(x) / (math.pi / 2 * (1 + x))
        return ln(exponential * ratio) - sin(x) / ratio, 0
    inverse = 1 / (cos(x) * exponential)
    factor, power = power_of_two((1 - p) / p / LN2 * ln(cos((1 - p) * x) * inverse))
    return sin(p * x) * (inverse * exponential) * factor, power


def stable_counters(values, p, size, seed, group_of=lambda digest: 0):
    """`values` holds the units by fingerprint."""
    point = max(16, math.ceil(4 / Fraction(p or 1)))
    bits = 64 * math.ceil((point + 64 + 48 / Fraction(p or 1)) / 64)
    counters = Counter()
    for digest, units in values.items():
        stream, first = mix(digest ^ salt(seed, 2)), size * group_of(digest)
        for counter in range(size):
            value, power = variate(mix(stream + counter * GOLDEN & MASK), p)
            (raw,) = struct.unpack("<Q", struct.pack("<d", abs(value)))
            mantissa, shift = 2**20 + (raw >> 32) % 2**20, (raw >> 52) - 1043 + power + point
            whole = (mantissa >> max(-shift, 0) | 1) << min(max(shift, 0), bits - 65)
            counters[first + counter] += units * whole * int(math.copysign(1, value))
    half = 2 ** (bits - 1)
    return {counter: (value + half) % (2 * half) - half for counter, value in counters.items()}


def by_fingerprint(updates, seed, decimals):
    values = Counter()
    for key, units in net_units(updates, decimals).items():
        values[fingerprint(key, seed)] += units
    return values


def stable_sketch(updates, p, width, seed, decimals, **_):
    return stable_counters(by_fingerprint(updates, seed, decimals), p, width, seed)


def entropy_sketch(updates, width, seed, decimals, **_):
    values, totals = by_fingerprint(updates, seed, decimals), Counter()
    for digest, units in values.items():
        totals[digest >> 58] += units
    return joined((stable_counters(values, None, width, seed), width), (totals, 64))


def copies_for(failure):
    for copies in range(1, 99, 2):
        miss = sum(
            math.comb(copies, bad) * Fraction(0.01) ** bad * (1 - Fraction(0.01)) ** (copies - bad)
            for bad in range(copies // 2 + 1, copies + 1)
        )
        if miss <= failure:
            return copies


def fast_moment_sketch(updates, p, failure, width, seed, decimals, **_):
    if p == 2:
        return count_sketch_counters(updates, width, copies_for(failure), seed, decimals)
    layers, buckets = max(math.isqrt(width) // 2, 32), width // 12 * 4
    rows = 3 + next(r for r in range(5, 99) if 192 * r * layers <= 24 ** (r - 1))
    values, blocks = by_fingerprint(updates, seed, decimals), []
    for copy in range(copies_for(failure)):
        copy_seed, counters, bucket_of = seed + copy & MASK, Counter(), {}
        for digest, units in values.items():
            word = mix(digest ^ salt(copy_seed, 3))
            layer, offset = index(mix(word + GOLDEN & MASK), layers), index(word, width)
            code = mix((layer << 32) + offset ^ salt(copy_seed, 4))
            bucket_of[digest] = index(code, buckets)
            for row in range(rows):
                turn = index(mix((layer << 8) + row ^ salt(copy_seed, 5)), width)
                sign = 1 if word & 1 == code >> row & 1 else -1
                counters[row * width + (offset + turn) % width] += sign * units
        light = stable_counters(values, p, 16, copy_seed, bucket_of.get)
        blocks += [(counters, rows * width), (light, 16 * buckets)]
    return joined(*blocks)


def heavy_hitter_sketch(updates, p, failure, width, max_key_bytes, seed, decimals, **_):
    buckets = 40 * math.ceil(1 / Fraction(failure)).bit_length()
    bit_tests = bit_testing_counters(updates, lambda key: 256, width, max_key_bytes, seed, decimals)
    values = by_fingerprint(updates, seed, decimals)
    light = stable_counters(values, p, 16, seed, lambda digest: index(digest, buckets))
    planes = 1 + math.ceil(max_key_bytes / 8)
    return joined((bit_tests, 64 * 3 * width * planes), (light, 16 * buckets))


def top_key_sketch(updates, width, max_key_bytes, seed, decimals, **_):
    return bit_testing_counters(updates, lambda key: 256, width, max_key_bytes, seed, decimals)


def distinct_sketch(updates, failure, width, seed, decimals, **_):
    rare = math.isqrt(math.isqrt(math.ceil(width / Fraction(failure) / 100)))
    levels, exact, buckets = Counter(), Counter(), max(128, 2 * math.isqrt(width), rare)
    for digest, units in by_fingerprint(updates, seed, decimals).items():
        rank = mix(digest ^ salt(seed, 2))
        level, word = min(64 - rank.bit_length(), 43), mix(rank)
        levels[level * width + index(word, width)] += units * (word % 2**16 + 1)
        factors = [1, digest % 2**32, digest >> 32, mix(digest + GOLDEN & MASK) >> 32]
        for row in range(4):
            word = mix((digest ^ salt(seed, 3)) + row * GOLDEN & MASK)
            for field, factor in enumerate(factors):
                exact[4 * (row * buckets + index(word, buckets)) + field] += units * factor
    return joined((levels, 44 * width), (exact, 16 * buckets))


COUNTERS = {
    "DistinctSketch": distinct_sketch,
    "EntropySketch": entropy_sketch,
    "FastMomentSketch": fast_moment_sketch,
    "HeavyHitterSketch": heavy_hitter_sketch,
    "StableSketch": stable_sketch,
    "TopKeySketch": top_key_sketch,
}
