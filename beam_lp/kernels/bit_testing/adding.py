"""Adding updates to a count-sketch with bit testing, whose buckets show their dominant key's bits.

The table is indexed [plane, cell, word, lane], and cell `row * width + bucket` is one bucket. In
each row a key has a *code*, a permutation of its fingerprint, which also picks its bucket. It adds
z = delta * weight to the lanes where the code has a one and -z to the others, in plane 0. Plane j
gets the same for the key's j-th eight bytes, xor the code. `peeling` and `decoding` read it back.

Each batch is sorted by bucket, and a bucket's 64 lanes are summed in vector registers, so the wide
counters are touched once a batch. Lanes have 32 bits, which suffices for most updates once the
batch's common power of ten is taken out. Larger ones take further rounds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beam_lp.kernels.bit_testing.narrow_lanes import add_pair, widened, zero_narrow
from beam_lp.kernels.compiler import Bytes, Indices, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_shifted
from beam_lp.kernels.hashing import GOLDEN, INT64, bucket_of, mix, padded_word, salt_of_row, unmix
from beam_lp.kernels.intrinsics import LANES, load_word, prefetch

ROWS = 3
MAX_KEY_BYTES = 4096

# How a key is read back: from its fingerprint, from the further planes, or not at all.
# Each kind has codes of its own, so finding a key also finds its kind.
# A DUPLICATE stands for no key. Only PerfectLpSampler has those.
LITERAL, IN_WORDS, TOO_LONG, DUPLICATE = range(4)

MAX_BATCH = 1 << 17

# z is a factor that a whole batch shares, times a few digits. Each half of a digit is so small that
# a run of them can be summed in 32 bits, and most z have only the lower half of one.
_DIGIT_BITS = 46
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1
_HALF_BITS = 24
_HALF_LIMIT = 1 << (_HALF_BITS - 1)
_HALF_MASK = (1 << _HALF_BITS) - 1
_RUN = np.uint64(254)

Halves = NDArray[np.int32]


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
        while word + np.uint64(1) < last:
            words[word] = load_word(data, position)
            position, word = position + 8, word + np.uint64(1)
        if word < last:
            words[word] = padded_word(data, position, end)
    return kinds, words, starts, 1 + longest


@helper
def _cut_digits(deltas: Ints, mantissas: Ints, shifts: Ints, place: Int, halves: Halves) -> Int:
    """Writes the halves of each z's signed digit at one place. Returns the top place of any z."""
    last_place = 0
    for update in range(len(deltas)):
        mantissa, shift = mantissas[update] & _HALF_MASK, shifts[update] & _HALF_MASK
        size, is_negative = abs(deltas[update]), deltas[update] < 0
        product = (size & _DIGIT_MASK) * mantissa
        first = product & _DIGIT_MASK
        second = (product >> _DIGIT_BITS) + ((size >> _DIGIT_BITS) & _HALF_MASK) * mantissa
        lowest = (shift * 1425) >> 16  # shift // 46 for shifts below 2000, without a division.
        up = shift - lowest * _DIGIT_BITS
        down = np.uint64(_DIGIT_BITS - up)
        low = (first << up) & _DIGIT_MASK
        middle = np.int64(np.uint64(first) >> down) | ((second << up) & _DIGIT_MASK)
        high = np.int64(np.uint64(second) >> down)
        above = place - lowest
        digit = low if above == 0 else middle if above == 1 else high if above == 2 else 0
        upper = (digit + _HALF_LIMIT) >> _HALF_BITS
        lower = digit - (upper << _HALF_BITS)
        halves[2 * update] = -lower if is_negative else lower
        halves[2 * update + 1] = -upper if is_negative else upper
        last_place = max(last_place, lowest + (2 if high else 1 if middle else 0))
    return last_place


class _Members(NamedTuple):
    """The updates that have a digit at one place, and a word for one plane."""

    fingerprints: Words
    kinds: Bytes
    firsts: Indices  # Where each key's words start.
    counts: Indices  # How many it has.
    halves: Halves  # Each one's lower and upper half. One more member, which is zero, follows.


class _Row(NamedTuple):
    """Room to sort the members by their buckets in one row."""

    codes: Words
    masks: Words  # The codes, xor the keys' words for one plane.
    buckets: Indices
    order: Indices  # The members, by bucket. The zero member makes each bucket's number even.
    ends: Indices  # By bucket: where its members end in `order`.


@helper
def _sort_by_bucket(members: _Members, count: Int, row_salt: Word, row: _Row) -> None:
    codes, _, buckets, order, ends = row
    fingerprints, kinds = members.fingerprints, members.kinds
    width = len(ends) & 0xFFFFFFFF
    for member in range(count):
        codes[member] = code_of(fingerprints[member], np.int64(kinds[member]), row_salt)
    for member in range(count):
        buckets[member] = bucket_of_code(codes[member], width)
    for bucket in range(width):
        ends[bucket] = 0
    for member in range(count):
        bucket = buckets[member]
        ends[bucket] = ends[bucket] + 1
    total = 0
    for bucket in range(width):
        ends[bucket], total = total, total + (int(np.int64(ends[bucket])) + 1) // 2 * 2
        order[max(total - 1, 0)] = len(codes) - 1
    for member in range(count):
        bucket = buckets[member]
        position = ends[bucket]
        ends[bucket], order[position] = position + 1, member


@helper
def _add_sorted(
    cells: Words, row: _Row, masks: Words, halves: Halves, factor: Int, shift: Int
) -> None:
    """Adds each `factor * digit << shift`, with the signs of its mask, to one row of one plane.

    A bucket's sum is made in registers, so its wide counters are touched once a run.
    """
    order, ends, begin, cell_words = row.order, row.ends, np.uint64(0), cells.shape[1] * LANES
    one, two = np.uint64(1), np.uint64(2)
    for bucket in range(len(cells)):
        end = np.uint64(ends[bucket])
        for word in range(0, cell_words if begin < end else 0, 8):
            prefetch(cells, bucket * cell_words + word)
        while begin < end:
            stop, half, has_upper = min(begin + _RUN, end + (end & one)), np.uint64(0), np.int32(0)
            while half == 0 or (half == 1 and has_upper):
                lanes, position = zero_narrow(), begin
                while position < stop:
                    first, second = np.uint64(order[position]), np.uint64(order[position + one])
                    amount, other = halves[two * first + half], halves[two * second + half]
                    lanes = add_pair(lanes, masks[first], amount, masks[second], other)
                    has_upper |= halves[two * first + one] | halves[two * second + one]
                    position += two
                add_shifted(
                    cells, bucket, widened(lanes, factor), shift + np.int64(half) * _HALF_BITS
                )
                half += one
            begin = stop


@helper
def _keep(members: _Members, count: Int, plane: Int) -> Int:
    """Drops the members with no digit, or no word for that plane. Returns how many are left."""
    fingerprints, kinds, firsts, counts, halves = members
    kept = 0
    for member in range(count):
        lower, upper = halves[2 * member], halves[2 * member + 1]
        is_kept = (counts[member] >= plane) & ((lower | upper) != 0)
        fingerprints[kept], kinds[kept] = fingerprints[member], kinds[member]
        firsts[kept], counts[kept] = firsts[member], counts[member]
        halves[2 * kept], halves[2 * kept + 1] = lower, upper
        kept += is_kept
    return np.int64(kept)


@helper
def _add_members(
    planes: Words, members: _Members, words: Words, seed: Word, factor: Int, shift: Int, row: _Row
) -> None:
    """Sorts once for the planes that all members have, then drops members with no more words."""
    _, _, firsts, counts, halves = members
    codes, masks, width = row.codes, row.masks, len(row.ends)
    count, first_plane, zeros = np.int64(len(counts)), np.int64(0), 0
    for member in range(count):
        zeros += (halves[2 * member] | halves[2 * member + 1]) == 0
    while first_plane < len(planes):
        if first_plane or 16 * zeros > count:
            count = np.int64(_keep(members, count, first_plane))
        if not count:
            return
        fewest = counts[0]
        for member in range(count):
            fewest = min(fewest, counts[member])
        for number in range(ROWS):
            _sort_by_bucket(members, count, salt_of_row(seed, number), row)
            for plane in range(first_plane, fewest + 1):
                for member in range(count if plane else 0):
                    masks[member] = codes[member] ^ words[np.uint64(firsts[member] + plane - 1)]
                cells = planes[plane, number * width : (number + 1) * width]
                _add_sorted(cells, row, masks if plane else codes, halves, factor, shift)
        first_plane = np.int64(fewest) + 1


@kernel
def add_updates(
    planes: Words,
    fingerprints: Words,
    kinds: Bytes,
    words: Words,
    starts: Ints,
    deltas: Ints,
    factor: int,
    mantissas: Ints,
    shifts: Ints,
    seed: Word,
) -> None:
    """Adds updates of `factor * delta`, as `key_words` prepared them. Mantissas are below 2^17."""
    size = len(deltas)
    members = _Members(
        np.empty(size, np.uint64),
        np.empty(size, np.uint8),
        np.empty(size, np.uint32),
        np.empty(size, np.uint32),
        np.empty(2 * size + 2, np.int32),
    )
    row = _Row(
        np.empty(size + 1, np.uint64),
        np.empty(size + 1, np.uint64),
        np.empty(size, np.uint32),
        np.empty(2 * size + 1, np.uint32),
        np.empty(planes.shape[1] // ROWS, np.uint32),
    )
    members.halves[2 * size] = members.halves[2 * size + 1] = row.codes[size] = row.masks[size] = 0
    place: Int = 0
    last_place: Int = 0
    while place <= last_place:
        last_place = _cut_digits(deltas, mantissas, shifts, place, members.halves)
        for update in range(size):
            members.fingerprints[update] = fingerprints[update]
            members.kinds[update] = kinds[update]
        for update in range(size):
            members.firsts[update] = starts[update]
            members.counts[update] = starts[update + 1] - starts[update]
        _add_members(planes, members, words, seed, factor, place * _DIGIT_BITS, row)
        place += 1
