"""The other samplers' part of the format, in plain Python. It shares no code with beam_lp."""

import math
from collections import Counter
from fractions import Fraction

from tests.helpers.reference import (
    GOLDEN,
    MASK,
    add_updates,
    bit_testing_counters,
    identity,
    index,
    joined,
    mix,
    net_units,
    salt,
    weight,
)
from tests.helpers.reference_norms import (
    LN2,
    by_fingerprint,
    distinct_sketch,
    fast_moment_sketch,
    ln,
    power_of_two,
    stable_counters,
    uniform,
)


def bits_of_inverse(failure):
    return math.ceil(1 / Fraction(failure)).bit_length()


def iblt_width(capacity, failure):
    margin = 2 + math.isqrt(2 * bits_of_inverse(failure))
    peelable = (13 * capacity // 10 + margin * math.isqrt(capacity)) // 4
    apart = math.isqrt(math.isqrt(math.ceil(capacity**2 / Fraction(failure))))
    return max(peelable, apart) // 4 * 4 + 4


def iblt(updates, width, max_key_bytes, seed, decimals, tables=1, table_of=lambda _: 0):
    """The counters, and the room for them."""
    counters, plane = Counter(), 16 * width * tables
    for key, units in net_units(updates, decimals).items():
        digest, kind, words = identity(key, seed, max_key_bytes)
        pieces = [1, digest % 2**32, digest >> 32, mix(digest + (kind + 1) * GOLDEN & MASK) >> 32]
        pieces += [half for word in words for half in (word % 2**32, word >> 32)]
        for row in range(4):
            bucket = index(mix((digest ^ salt(seed, 3)) + row * GOLDEN & MASK), width)
            first = 4 * ((4 * table_of(digest) + row) * width + bucket)
            for place, piece in enumerate(pieces):
                counters[place // 4 * plane + first + place % 4] += units * piece
    return counters, plane * (1 + math.ceil(max_key_bytes / 16))


def sparse_recovery(updates, capacity, **common):
    return iblt(updates, iblt_width(capacity, 1e-6), **common)[0]


def l0_sampler(updates, k, failure, replace, **common):
    return levels_of_tables(updates, k, failure, **common)[0]


def levels_of_tables(updates, k, failure, **common):
    bits, levels = bits_of_inverse(failure), 47 - k.bit_length()
    width = iblt_width(k + math.isqrt(4 * k * bits) + bits, failure / 1024)

    def level_of(digest):
        return min(64 - mix(digest ^ salt(common["seed"], 2)).bit_length(), levels - 1)

    return iblt(updates, width, **common, tables=levels, table_of=level_of)


def duplicate_finder(updates, n, missing, failure, max_key_bytes, seed, decimals):
    draws, longest = 3 * bits_of_inverse(failure) // 2 + 8, 0 if n else max_key_bytes
    width, counters = 3 * (draws + max(draws // 2, 4 * math.isqrt(draws) + 8)), Counter()
    for key, units in net_units(updates, decimals).items():
        item = identity(key, seed, longest)
        add_updates(counters, *item, units * weight(mix(item[0] ^ salt(seed, 2)), 1), width, seed)
    exact = iblt(updates, iblt_width(5 * missing + 100, 1e-9), longest, seed, decimals)
    return joined(exact, (counters, 0))


def repeated(items_of, updates, p, k, width, repetitions, max_key_bytes, seed, decimals, **_):
    """`items_of` gives what a key adds to a repetition: fingerprints, kinds, words and weights."""
    size, room = 64 * min(2 + k // 2, 64), 64 * 3 * width * (1 + math.ceil(max_key_bytes / 8))
    blocks = [(stable_counters(by_fingerprint(updates, seed, decimals), p, size, seed), size)]
    for repetition in range(repetitions):
        table_seed, counters = seed + 1 + repetition & MASK, Counter()
        for key, units in net_units(updates, decimals).items():
            name = identity(key, seed, max_key_bytes)
            for *item, factor in items_of(name, mix(name[0] ^ salt(table_seed, 2)), p):
                add_updates(counters, *item, units * factor, width, table_seed)
        blocks.append((counters, room))
    return joined(*blocks)


def precision_sampler(updates, **parameters):
    return repeated(lambda name, rank, p: [(*name, weight(rank, p))], updates, **parameters)


def arrivals(name, rank, p):
    time, state = -ln(uniform(rank)), rank
    while time <= 14:
        factor, power = power_of_two(-1 / p / LN2 * ln(max(time, 2**-44)))
        fraction, exponent = math.frexp(factor)
        shift = exponent + power + 10 + math.ceil(4 / Fraction(p)) - 16
        yield *name, ((int(fraction * 2**17) >> max(-shift, 0)) + 1) // 2 << max(shift, 0)
        state = state + GOLDEN & MASK
        time, name = time - ln(uniform(mix(state))), (state, 3, [])


def perfect_sampler(updates, **parameters):
    return repeated(arrivals, updates, **parameters)


def diff_sketch(updates, capacity, k, eps, failure, distinct_width, l1_width, l2_width, **common):
    """Its room is worked out only for a small width and a large failure, which need one copy."""
    given = {"failure": failure, "seed": common["seed"], "decimals": common["decimals"]}
    largest = bit_testing_counters(updates, lambda key: 256, 64 + 8 * k, **common)
    return joined(
        iblt(updates, iblt_width(capacity, 1e-6), **common),
        (distinct_sketch(updates, width=distinct_width, **given), 44 * distinct_width + 16 * 128),
        (
            fast_moment_sketch(updates, p=1, width=l1_width, **given),
            8 * l1_width + 64 * (l1_width // 12),
        ),
        (fast_moment_sketch(updates, p=2, width=l2_width, **given), l2_width),
        levels_of_tables(updates, k, 0.05, **common),
        (largest, 0),
    )


COUNTERS = {
    "DiffSketch": diff_sketch,
    "DuplicateFinder": duplicate_finder,
    "L0Sampler": l0_sampler,
    "PerfectLpSampler": perfect_sampler,
    "PrecisionSampler": precision_sampler,
    "SparseRecovery": sparse_recovery,
}
