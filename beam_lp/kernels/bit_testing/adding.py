"""Adding updates to a count-sketch with bit testing, whose buckets show their dominant key's bits.

The table is indexed [plane, cell, word, lane], and cell `row * width + bucket` is one bucket. In
each row a key has a *code*, a permutation of its fingerprint, which also picks its bucket. It adds
z = delta * weight to the lanes where the code has a one and -z to the others, in plane 0. Plane j
gets the same for the key's j-th eight bytes, xor the code. `peeling` and `decoding` read it back.
"""

from typing import NamedTuple

import numpy as np

from beam_lp.kernels.compiler import Bytes, Indices, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_shifted
from beam_lp.kernels.hashing import GOLDEN, INT64, bucket_of, mix, padded_word, salt_of_row, unmix
from beam_lp.kernels.intrinsics import EVERY_LANE, add_where, zero_lanes

ROWS = 3
MAX_KEY_BYTES = 4096

# How a key is read back: from its fingerprint, from the further planes, or not at all.
# Each kind has codes of its own, so finding a key also finds its kind.
# A DUPLICATE stands for no key. Only PerfectLpSampler has those.
LITERAL, IN_WORDS, TOO_LONG, DUPLICATE = range(4)

# z is cut into digits so small that a whole batch of them can be summed in 64 bits.
MAX_BATCH = 1 << 17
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
def key_words(
    data: Bytes, offsets: Ints, key_types: Bytes, max_key_bytes: int
) -> tuple[Bytes, Words, Ints, int]:
    """Returns the keys' kinds, their words, where each key's words start, and the plane count."""
    kinds = np.empty(len(key_types), np.uint8)
    starts = np.empty(len(key_types) + 1, np.int64)
    starts[0] = total = longest = 0
    for key in range(len(kinds)):
        size = offsets[key + 1] - offsets[key]
        kind = (
            LITERAL if key_types[key] == INT64 else TOO_LONG if size > max_key_bytes else IN_WORDS
        )
        count = (size + 7) >> 3 if kind == IN_WORDS else 0
        total += count
        kinds[key], starts[key + 1], longest = kind, total, max(longest, count)
    words = np.empty(total, np.uint64)
    for key in range(len(kinds) if total else 0):
        position, end = offsets[key], offsets[key + 1]
        word, last = np.uint64(starts[key]), np.uint64(starts[key + 1])
        while word < last:
            words[word] = padded_word(data, position, end)
            position, word = position + 8, word + np.uint64(1)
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
    """The updates that have a digit at one place."""

    fingerprints: Words
    kinds: Bytes
    digits: Ints
    firsts: Indices  # Where each key's words start.
    counts: Indices  # How many it has.


class _Row(NamedTuple):
    """Room to sort the members by their buckets in one row."""

    codes: Words
    buckets: Indices
    positions: Indices  # By member: its place in `masks` and `digits`.
    starts: Indices  # By bucket, and one more: where its members start.
    masks: Words
    digits: Ints


@helper
def _sort_by_bucket(members: _Members, count: Int, row_salt: Word, row: _Row) -> None:
    codes, buckets, positions, starts, masks, digits = row
    fingerprints, kinds, member_digits = members[:3]
    width = len(starts) - 1
    for member in range(count):
        codes[member] = code_of(fingerprints[member], np.int64(kinds[member]), row_salt)
        buckets[member] = bucket_of_code(codes[member], width)
    for bucket in range(width + 1):
        starts[bucket] = 0
    for member in range(count):
        bucket = buckets[member]
        before = positions[member] = starts[bucket]
        starts[bucket] = before + 1
    total = 0
    for bucket in range(width + 1):
        starts[bucket], total = total, total + starts[bucket]
    for member in range(count):
        positions[member] += starts[buckets[member]]
    for member in range(count):
        position = positions[member]
        masks[position], digits[position] = codes[member], member_digits[member]


@helper
def _add_sorted(cells: Words, row: _Row, shift: Int) -> None:
    """Adds each `digit << shift`, with the signs of its mask, to one row of one plane.

    A bucket's sum is made in registers, so its wide counters are touched once a batch.
    """
    starts, masks, digits = row[3:]
    for bucket in range(len(cells)):
        begin, end = np.uint64(starts[bucket]), np.uint64(starts[bucket + 1])
        if begin == end:
            continue
        lanes, total = zero_lanes(), 0
        for position in range(begin, end):
            lanes = add_where(lanes, masks[position], 2 * digits[position])
            total += digits[position]
        add_shifted(cells, bucket, add_where(lanes, EVERY_LANE, -total), shift)


@helper
def _add_members(
    planes: Words, members: _Members, count: Int, words: Words, seed: Word, shift: Int, row: _Row
) -> None:
    """Sorts once for the planes that all members have, then drops members with no more words."""
    fingerprints, kinds, digits, firsts, counts = members
    codes, positions, masks = row.codes, row.positions, row.masks
    width = len(row.starts) - 1
    first_plane: Int = 0
    while count:
        last_plane = np.int64(counts[0])
        for member in range(count):
            last_plane = min(last_plane, np.int64(counts[member]))
        for number in range(ROWS):
            _sort_by_bucket(members, count, salt_of_row(seed, number), row)
            for plane in range(first_plane, last_plane + 1):
                for member in range(count if plane else 0):
                    word = words[np.uint64(firsts[member] + plane - 1)]
                    masks[positions[member]] = codes[member] ^ word
                _add_sorted(planes[plane, number * width : (number + 1) * width], row, shift)
        kept = np.uint64(0)
        for member in range(count):
            if counts[member] > last_plane:
                fingerprints[kept], kinds[kept] = fingerprints[member], kinds[member]
                digits[kept], firsts[kept] = digits[member], firsts[member]
                counts[kept] = counts[member]
                kept += np.uint64(1)
        count, first_plane = np.int64(kept), last_plane + 1


@kernel
def add_updates(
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
    """Adds at most MAX_BATCH updates, as `key_words` prepared them. Mantissas are below 2^17."""
    size = len(deltas)
    digits, places = np.empty((3, size), np.int64), np.empty(size, np.int64)
    last_place = _cut_digits(deltas, mantissas, shifts, digits, places)
    members = _Members(
        np.empty(size, np.uint64),
        np.empty(size, np.uint8),
        np.empty(size, np.int64),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
    )
    row = _Row(
        np.empty(size, np.uint64),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(planes.shape[1] // ROWS + 1, np.uint32),
        np.empty(size, np.uint64),
        np.empty(size, np.int64),
    )
    for place in range(last_place + 1):
        count = np.uint64(0)
        for update in range(size):
            above = np.uint64(place - places[update])
            if above < np.uint64(3) and digits[above, update]:
                members.fingerprints[count] = fingerprints[update]
                members.kinds[count] = kinds[update]
                members.digits[count], members.firsts[count] = digits[above, update], starts[update]
                members.counts[count] = starts[update + 1] - starts[update]
                count += np.uint64(1)
        _add_members(planes, members, np.int64(count), words, seed, place * _DIGIT_BITS, row)
