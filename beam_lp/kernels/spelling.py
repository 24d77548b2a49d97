"""Writing to a table whose buckets spell their dominant key.

The table is indexed [plane, cell, word, lane], and cell `row * width + bucket` is one bucket. In
each row a key has a *code*, a permutation of its fingerprint, which also picks its bucket. It adds
z = delta * weight to the lanes where the code has a one and -z to the others, in plane 0. Plane j
gets the same for the key's j-th eight bytes, xor the code. `peeling` and `naming` read it back.
"""

from typing import NamedTuple

import numpy as np

from beam_lp.kernels.compiler import Bytes, Indices, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_shifted
from beam_lp.kernels.hashing import (
    FIRST_ROW_SALT,
    GOLDEN,
    INT64,
    bucket_of,
    mix,
    padded_word,
    salt,
    unmix,
)
from beam_lp.kernels.intrinsics import LANES, add_where, store_lanes, zero_lanes

ROWS = 3
MAX_KEY_BYTES = 4096

# How a key is read back: from its fingerprint, from the further planes, or not at all.
# Each kind has codes of its own, so finding a key also finds its kind.
# A DUPLICATE stands for no key. Only PerfectLpSampler has those.
LITERAL, SPELLED, TOO_LONG, DUPLICATE = range(4)

# z is cut into digits so small that a whole batch of them can be summed in 64 bits.
MAX_BATCH = 1 << 16
_DIGIT_BITS = 46
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1


@helper
def code_of(fingerprint: Word, kind: Int, row_salt: Word) -> Word:
    """A key's code in one row."""
    return mix(fingerprint ^ (row_salt * np.uint64(2 * kind + 1)))


@helper
def fingerprint_of(code: Word, kind: Int, row_salt: Word) -> Word:
    """The inverse of `code_of`."""
    return unmix(code) ^ (row_salt * np.uint64(2 * kind + 1))


@helper
def bucket_of_code(code: Word, width: Int) -> Int:
    """The product makes the bucket depend on every bit, so its keys' codes stay unrelated."""
    return bucket_of(code * GOLDEN, width)


@kernel
def spell_keys(
    data: Bytes, offsets: Ints, key_types: Bytes, max_key_bytes: int
) -> tuple[Bytes, Words, Ints, int]:
    """Each key's kind, the words to spell and where each key's start, and the planes needed."""
    kinds = np.empty(len(key_types), np.uint8)
    starts = np.empty(len(key_types) + 1, np.int64)
    starts[0] = total = longest = 0
    for key in range(len(kinds)):
        size = offsets[key + 1] - offsets[key]
        kind = LITERAL if key_types[key] == INT64 else TOO_LONG if size > max_key_bytes else SPELLED
        count = (size + 7) >> 3 if kind == SPELLED else 0
        total += count
        kinds[key], starts[key + 1], longest = kind, total, max(longest, count)
    words = np.empty(total, np.uint64)
    for key in range(len(kinds) if total else 0):
        for word in range(starts[key + 1] - starts[key]):
            words[starts[key] + word] = padded_word(data, offsets[key] + 8 * word, offsets[key + 1])
    return kinds, words, starts, 1 + longest


@helper
def _cut_digits(deltas: Ints, mantissas: Ints, shifts: Ints, digits: Ints, places: Ints) -> Int:
    """Writes each z as three signed digits and the place of the lowest. Returns the top place."""
    low, middle, high = digits[0], digits[1], digits[2]
    last_place = 0
    for update in range(len(deltas)):
        mantissa, shift = mantissas[update], shifts[update]
        size, sign = abs(deltas[update]), (deltas[update] >> 63) | 1
        product = (size & _DIGIT_MASK) * mantissa
        first = product & _DIGIT_MASK
        second = (product >> _DIGIT_BITS) + (size >> _DIGIT_BITS) * mantissa
        place = (shift * 1425) >> 16  # shift // 46 for shifts below 2000, without a division.
        up = shift - place * _DIGIT_BITS
        down = _DIGIT_BITS - up
        low[update] = sign * ((first << up) & _DIGIT_MASK)
        middle[update] = sign * ((first >> down) | ((second << up) & _DIGIT_MASK))
        high[update] = sign * (second >> down)
        places[update] = place
        last_place = max(last_place, place + (2 if high[update] else 1 if middle[update] else 0))
    return last_place


class _Members(NamedTuple):
    """The updates that have a digit at one place, and room to sort them."""

    fingerprints: Words
    kinds: Bytes
    digits: Ints
    firsts: Indices  # Where each key's words start.
    counts: Indices  # How many it has.
    codes: Words
    buckets: Indices
    order: Indices
    ends: Indices  # By bucket: where its part of `order` ends.
    sums: Ints


@helper
def _add_row(planes: Words, members: _Members, words: Words, row: Int, shift: Int) -> None:
    """Adds `digit << shift` for each member, sorted by bucket.

    A bucket's sum is made in registers, so its wide counters are touched once a batch.
    """
    _, _, digits, firsts, counts, codes, _, order, ends, sums = members
    end: Int = 0
    for bucket in range(len(ends)):
        begin, end = end, np.int64(ends[bucket])
        plane, live_end = 0, end
        while begin < live_end:
            lanes, total, kept = zero_lanes(), 0, begin
            for position in range(begin, live_end):
                member = order[np.uint64(position)]
                mask = codes[member]
                if plane:
                    mask ^= words[np.uint64(firsts[member] + plane - 1)]
                lanes = add_where(lanes, mask, digits[member])
                total += digits[member]
                if len(words):  # Only keys with more to spell go on to the next plane.
                    order[np.uint64(kept)] = member
                    kept += counts[member] > plane
            store_lanes(sums, lanes)
            for lane in range(LANES):
                sums[lane] = 2 * sums[lane] - total
            add_shifted(planes[plane], row * len(ends) + bucket, sums, shift)
            plane, live_end = plane + 1, kept


@helper
def _sort_by_bucket(members: _Members, count: Int, row_salt: Word) -> None:
    fingerprints, kinds, _, _, _, codes, buckets, order, ends, _ = members
    for member in range(count):
        codes[member] = code_of(fingerprints[member], np.int64(kinds[member]), row_salt)
        buckets[member] = bucket_of_code(codes[member], len(ends))
    for bucket in range(len(ends)):
        ends[bucket] = 0
    for member in range(count):
        ends[buckets[member]] += 1
    total = 0
    for bucket in range(len(ends)):
        ends[bucket], total = total, total + ends[bucket]
    for member in range(count):
        order[ends[buckets[member]]] = member
        ends[buckets[member]] += 1


@kernel
def add_spelled(
    planes: Words,
    fingerprints: Words,
    kinds: Bytes,
    words: Words,
    starts: Ints,
    deltas: Ints,
    mantissas: Ints,
    shifts: Ints,
    seed: Word,
) -> None:
    """Adds at most MAX_BATCH updates, as `spell_keys` prepared them. Mantissas are below 2^17."""
    size = len(deltas)
    digits, places = np.empty((3, size), np.int64), np.empty(size, np.int64)
    last_place = _cut_digits(deltas, mantissas, shifts, digits, places)
    members = _Members(
        np.empty(size, np.uint64),
        np.empty(size, np.uint8),
        np.empty(size, np.int64),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(size, np.uint64),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(planes.shape[1] // ROWS, np.uint32),
        np.empty(LANES, np.int64),
    )
    for place in range(last_place + 1):
        count = np.uint64(0)
        for update in range(size):
            above = np.uint64(place - places[update])
            if above < np.uint64(3) and digits[above, update]:
                members.fingerprints[count], members.kinds[count] = (
                    fingerprints[update],
                    kinds[update],
                )
                members.digits[count], members.firsts[count] = digits[above, update], starts[update]
                members.counts[count] = starts[update + 1] - starts[update]
                count += np.uint64(1)
        for row in range(ROWS if count else 0):
            _sort_by_bucket(members, np.int64(count), salt(seed, FIRST_ROW_SALT + row))
            _add_row(planes, members, words, row, place * _DIGIT_BITS)
