"""docs/reference/format.md in plain Python and its integers. It shares no code with beam_lp."""

import json
import math
import struct
import zlib
from collections import Counter
from fractions import Fraction

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & MASK
    x = (x ^ x >> 27) * 0x94D049BB133111EB & MASK
    return x ^ x >> 31


def unmix(word):
    word ^= word >> 31 ^ word >> 62
    word = word * pow(0x94D049BB133111EB, -1, 2**64) & MASK
    word ^= word >> 27 ^ word >> 54
    word = word * pow(0xBF58476D1CE4E5B9, -1, 2**64) & MASK
    return word ^ word >> 30 ^ word >> 60


def salt(seed, use):
    return mix(mix(seed + GOLDEN & MASK) + (use + 1) * GOLDEN & MASK)


def is_int64(key):
    return isinstance(key, int) and -(2**63) <= key < 2**63


def encode(key):
    if isinstance(key, str):
        return 0, key.encode("utf-8", "surrogatepass")
    if isinstance(key, bytes):
        return 1, key
    if isinstance(key, int):
        size = 1
        while not -(256**size) <= 2 * key < 256**size:
            size += 1
        return 2, key.to_bytes(size, "little", signed=True)
    data = b""
    for item_type, item in map(encode, key):
        header = 4 * len(item) + item_type
        groups = [header >> shift & 127 for shift in range(0, header.bit_length() or 1, 7)]
        data += bytes([group + 128 for group in groups[:-1]] + groups[-1:]) + item
    return 3, data


def words_of(data):
    return [int.from_bytes(data[start : start + 8], "little") for start in range(0, len(data), 8)]


def fingerprint(key, seed):
    if is_int64(key):
        return mix(key & MASK ^ salt(seed, 0))
    key_type, data = encode(key)
    state = salt(seed, 1)
    for word in words_of(data):
        state = mix(state ^ word)
    return mix(state ^ (8 * len(data) + key_type))


def index(word, width):
    return (word >> 32) * width >> 32


def rank(key, seed):
    return mix(fingerprint(key, seed) ^ salt(seed, 2))


def weight(rank, p):
    def bend(x):
        return x * (2**16 - x) * 22610 >> 32

    rank = max(rank, 2**16)
    bits = rank.bit_length()
    fraction = (rank << 17 >> bits) - 2**16
    log = ((65 - bits) * 2**16 - fraction - bend(fraction)) * round(2**16 / p) >> 16
    whole, fraction = divmod(log, 2**16)
    return (2**16 + fraction - bend(fraction)) << whole >> 8


def net_units(updates, decimals):
    totals = Counter()
    for key, delta in updates:
        units = math.floor(abs(Fraction(delta)) * 10**decimals + Fraction(1, 2))
        totals[key] += units if delta > 0 else -units
    return {key: units for key, units in totals.items() if units}


def count_sketch_counters(updates, width, depth, seed, decimals):
    counters = Counter()
    for key, units in net_units(updates, decimals).items():
        for row in range(depth):
            code = mix(fingerprint(key, seed) ^ salt(seed, 3 + row))
            counters[row * width + index(code, width)] += units if code & 1 else -units
    return counters


def lp_sampler_counters(updates, p, width, max_key_bytes, seed, decimals, **_):
    def weight_of(key):
        return weight(rank(key, seed), p)

    return bit_testing_counters(updates, weight_of, width, max_key_bytes, seed, decimals)


def identity(key, seed, max_key_bytes):
    """A key's fingerprint, its kind, and the words of its bytes."""
    data = encode(key)[1]
    kind = 0 if is_int64(key) else 1 if len(data) <= max_key_bytes else 2
    return fingerprint(key, seed), kind, words_of(data) if kind == 1 else []


def add_updates(counters, digest, kind, words, z, width, seed):
    for row in range(3):
        code = mix(digest ^ salt(seed, 3 + row) * (2 * kind + 1) & MASK)
        bucket = index(code * GOLDEN & MASK, width)
        for plane, word in enumerate([0, *words]):
            cell = (3 * plane + row) * width + bucket
            for lane in range(64):
                counters[64 * cell + lane] += z if (code ^ word) >> lane & 1 else -z


def bit_testing_counters(updates, weight_of, width, max_key_bytes, seed, decimals):
    counters = Counter()
    for key, units in net_units(updates, decimals).items():
        add_updates(
            counters, *identity(key, seed, max_key_bytes), units * weight_of(key), width, seed
        )
    return counters


COUNTERS = {"CountSketch": count_sketch_counters, "LpSampler": lp_sampler_counters}


def joined(*blocks):
    """The counters of blocks in turn. Each block comes with the number that it has room for."""
    counters, first = Counter(), 0
    for block, room in blocks:
        counters.update({first + counter: value for counter, value in block.items()})
        first += -(-room // 64) * 64
    return counters


def envelope(name, parameters, body, version=1):
    header = {"parameters": dict(sorted(parameters.items())), "sketch": name}
    text = json.dumps(header, separators=(",", ":")).encode()
    data = b"\x89BLP" + struct.pack("<HHQ", version, len(text), len(body)) + text + body
    return data + struct.pack("<I", zlib.crc32(data))


def stored_bytes(name, parameters, counters):
    body = b""
    for cell in sorted({counter // 64 for counter, value in counters.items() if value}):
        lanes = [counters[64 * cell + lane] for lane in range(64)]
        size = max(len(encode(value)[1]) for value in lanes)
        body += struct.pack("<IB", cell, size)
        body += b"".join(value.to_bytes(size, "little", signed=True) for value in lanes)
    return envelope(name, parameters, body)


def sample_keys(values, p, k, seed, replace=False):
    """The keys that exact arithmetic draws, in order."""

    def exponential(word):
        return -math.log1p(-(word + 0.5) / 2**64)

    def first(key):
        return exponential(rank(key, seed)) / abs(values[key]) ** p

    earliest = sorted(values, key=first)[:k]
    if not replace:
        return earliest
    arrivals = []
    for key in earliest:
        time = first(key)
        for number in range(1, k + 1):
            arrivals.append((time, key))
            time += (
                exponential(mix(rank(key, seed) + number * GOLDEN & MASK)) / abs(values[key]) ** p
            )
    return [key for _, key in sorted(arrivals, key=lambda arrival: arrival[0])[:k]]
