"""An invertible Bloom lookup table, or IBLT (Goodrich and Mitzenmacher 2011).

It lists every key with its exact value, if they are few. In each of four rows a key has one bucket
of four two-word counters. It adds its delta times 1, times each half of its fingerprint, and times
a checksum. Each further plane takes the delta times four more 32-bit pieces of the key's bytes. A
bucket with one key gives it by division, and peeling that key may leave others alone in theirs.

Several tables may lie end to end in one array, indexed [plane, cell, word, lane].
"""

import numpy as np

from beam_lp.kernels.bit_testing.adding import DUPLICATE, IN_WORDS, MAX_KEY_BYTES
from beam_lp.kernels.compiler import Bytes, Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_to_counter, multiply, widen
from beam_lp.kernels.hashing import GOLDEN, TEXT_SALT, bucket_of, mix, salt, salt_of_row, trailer_of
from beam_lp.kernels.intrinsics import LANES, add_four

ROWS = 4
FIELDS = 4

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_CHUNK = 256  # Updates prepared at once, in the first-level cache.

Wide = tuple[Word, Word]


@helper
def _check(fingerprint: Word, kind: Int) -> Word:
    return mix(fingerprint + np.uint64(kind + 1) * GOLDEN) >> _HALF


@helper
def _bucket(fingerprint: Word, first_salt: Word, row: Int, width: Int) -> Int:
    return row * width + bucket_of(mix((fingerprint ^ first_salt) + np.uint64(row) * GOLDEN), width)


@helper
def _add_word(plane: Words, counter: Int, amount: Wide, word: Word) -> None:
    """Adds the amount times each half of a word to two counters."""
    low, high = multiply(amount[0], amount[1], word & _LOW_HALF)
    add_to_counter(plane, np.uint64(counter), low, high)
    low, high = multiply(amount[0], amount[1], word >> _HALF)
    add_to_counter(plane, np.uint64(counter + 1), low, high)


@helper
def _add_bytes(planes: Words, bucket: Int, amount: Wide, words: Words) -> None:
    for place in range(len(words)):
        counter = FIELDS * bucket + 2 * (place & 1)
        _add_word(planes[1 + (place >> 1)], counter, amount, words[place])


@kernel
def add_updates(
    planes: Words,
    fingerprints: Words,
    kinds: Bytes,
    words: Words,
    starts: Ints,
    deltas: Ints,
    tables: Ints,
    seed: Word,
    width: int,
) -> None:
    """Adds each update, as `key_words` prepared it, to one of the tables of that width."""
    first_salt, flat = salt_of_row(seed, np.int64(0)), planes.reshape(-1)
    lows, highs = np.empty(FIELDS * _CHUNK, np.uint64), np.empty(FIELDS * _CHUNK, np.uint64)
    buckets = np.empty((ROWS, _CHUNK), np.int64)
    for first in range(0, len(deltas), _CHUNK):
        count = min(_CHUNK, len(deltas) - first)
        for step in range(count):
            update, slot = np.uint64(first + step), FIELDS * step
            fingerprint, (low, high) = fingerprints[update], widen(deltas[update])
            check = _check(fingerprint, np.int64(kinds[update]))
            lows[slot], highs[slot] = low, high
            lows[slot + 1], highs[slot + 1] = multiply(low, high, fingerprint & _LOW_HALF)
            lows[slot + 2], highs[slot + 2] = multiply(low, high, fingerprint >> _HALF)
            lows[slot + 3], highs[slot + 3] = multiply(low, high, check)
        for row in range(ROWS):
            for step in range(count):
                update = np.uint64(first + step)
                bucket = _bucket(fingerprints[update], first_salt, row, width)
                buckets[row, step] = tables[update] * (ROWS * width) + bucket
            for step in range(count):
                counter = FIELDS * buckets[row, step]
                add_four(flat, counter + (counter & -LANES), lows, highs, FIELDS * step)
        for step in range(count if len(words) else 0):
            (low, high), end = widen(deltas[first + step]), starts[first + step + 1]
            plane = 0
            for pair in range(starts[first + step], end, 2):
                plane += planes.size // len(planes)
                for field in range(FIELDS):
                    place = pair + (field >> 1)
                    word = words[place] if place < end else np.uint64(0)
                    piece = word >> _HALF if field & 1 else word & _LOW_HALF
                    lows[field], highs[field] = multiply(low, high, piece)
                for row in range(ROWS):
                    counter = FIELDS * buckets[row, step]
                    add_four(flat, plane + counter + (counter & -LANES), lows, highs, np.int64(0))


@helper
def _read(plane: Words, counter: Int) -> Wide:
    return plane[counter >> 6, 0, counter & 63], plane[counter >> 6, 1, counter & 63]


@helper
def _to_float(words: Wide) -> float:
    low, high = words
    return np.float64(np.int64(high + (low >> np.uint64(63)))) * 2.0**64 + np.float64(np.int64(low))


@helper
def _quotient(plane: Words, counter: Int, amount: Wide) -> tuple[bool, Word]:
    """Whether two counters are the amount times the halves of a word, and that word.

    The word is guessed in floats and confirmed in integers.
    """
    word = np.uint64(0)
    for field in (counter + 1, counter):
        half = _to_float(_read(plane, field)) / _to_float(amount) + 0.5
        if not 0.0 <= half < 2.0**32:
            return False, word
        if multiply(amount[0], amount[1], np.uint64(half)) != _read(plane, field):
            return False, word
        word = (word << _HALF) | np.uint64(half)
    return True, word


@helper
def _lone_key(plane: Words, bucket: Int, first_salt: Word, width: Int) -> tuple[Word, Int]:
    """The fingerprint and kind of a bucket's one key. The kind is -1 if it has none, or several."""
    amount = _read(plane, FIELDS * bucket)
    if amount[0] | amount[1]:
        whole, fingerprint = _quotient(plane, FIELDS * bucket + 1, amount)
        if whole and _bucket(fingerprint, first_salt, bucket // width, width) == bucket:
            check = _read(plane, FIELDS * bucket + 3)
            for kind in range(DUPLICATE):
                if multiply(amount[0], amount[1], _check(fingerprint, kind)) == check:
                    return fingerprint, kind
    return np.uint64(0), -1


@helper
def _decode(
    planes: Words, bucket: Int, fingerprint: Word, text_salt: Word, words: Words
) -> tuple[int, Int]:
    """Decodes a lone key's words. Returns their count, and a trailer that is -1 if none fits."""
    amount = _read(planes[0], FIELDS * bucket)
    count, trailer = 0, trailer_of(fingerprint, words, np.int64(0), text_salt)
    while trailer < 0 and count < MAX_KEY_BYTES // 8:
        if count < len(words):  # A plane of zero bytes is not stored, so there may be more.
            counter = FIELDS * bucket + 2 * (count & 1)
            words[count] = _quotient(planes[1 + (count >> 1)], counter, amount)[1]
        count += 1
        trailer = trailer_of(fingerprint, words, count, text_salt)
    return count, trailer


@kernel
def list_entries(
    table: Words, seed: Word, width: int
) -> tuple[Words, Ints, Words, Words, Ints, bool]:
    """Lists the entries of one table, by peeling.

    Returns, by key: fingerprint, kind, value as two words, the words of its bytes, and their length
    and type as in the fingerprint's trailer. Last is whether the table emptied, which proves them.
    """
    planes, limit = table.copy(), ROWS * width
    first_salt, text_salt = salt_of_row(seed, np.int64(0)), salt(seed, TEXT_SALT)
    fingerprints, values = np.empty(limit, np.uint64), np.empty((limit, 2), np.uint64)
    kinds, trailers = np.empty(limit, np.int64), np.zeros(limit, np.int64)
    words = np.zeros((limit, 2 * len(planes) - 2), np.uint64)
    waiting = np.empty((ROWS + 1) * limit, np.int64)
    for slot in range(limit):
        waiting[slot] = slot
    found, left = 0, limit
    while left and found < limit:
        left -= 1
        bucket, count = waiting[left], 0
        fingerprint, kind = _lone_key(planes[0], bucket, first_salt, width)
        if kind == IN_WORDS:
            count, trailers[found] = _decode(planes, bucket, fingerprint, text_salt, words[found])
        if kind < 0 or (kind == IN_WORDS and trailers[found] < 0):
            continue
        low, high = _read(planes[0], FIELDS * bucket)
        fingerprints[found], kinds[found] = fingerprint, kind
        values[found, 0], values[found, 1] = low, high
        minus = (~low + np.uint64(1), ~high + np.uint64(low == 0))
        check = multiply(minus[0], minus[1], _check(fingerprint, kind))
        for row in range(ROWS):
            bucket = _bucket(fingerprint, first_salt, row, width)
            add_to_counter(planes[0], np.uint64(FIELDS * bucket), minus[0], minus[1])
            _add_word(planes[0], FIELDS * bucket + 1, minus, fingerprint)
            add_to_counter(planes[0], np.uint64(FIELDS * bucket + 3), check[0], check[1])
            _add_bytes(planes, bucket, minus, words[found, :count])
            waiting[left] = bucket
            left += 1
        found += 1
    residue = np.uint64(0)
    for word in planes.reshape(-1):
        residue |= word
    return fingerprints[:found], kinds[:found], values[:found], words, trailers, residue == 0
