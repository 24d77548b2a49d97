"""An invertible table: it gives back every fingerprint and its exact value, if they are few.

In each of four rows a key has one bucket of four two-word counters. It adds its delta times 1,
times each half of its fingerprint, and times a check. A bucket with one key shows it by division,
and taking that key out may leave others alone in theirs (Goodrich and Mitzenmacher 2011).
"""

import numpy as np

from beam_lp.kernels.compiler import Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_to_counter, multiply, widen
from beam_lp.kernels.hashing import FIRST_ROW_SALT, GOLDEN, bucket_of, mix, salt

ROWS = 4
FIELDS = 4

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)


@helper
def _factor(fingerprint: Word, field: Int) -> Word:
    if field == 0:
        return np.uint64(1)
    if field == 1:
        return fingerprint & _LOW_HALF
    return (fingerprint if field == 2 else mix(fingerprint + GOLDEN)) >> _HALF


@helper
def _bucket(fingerprint: Word, first_salt: Word, row: Int, width: Int) -> Int:
    return row * width + bucket_of(mix((fingerprint ^ first_salt) + np.uint64(row) * GOLDEN), width)


@helper
def _add_key(
    cells: Words, fingerprint: Word, low: Word, high: Word, first_salt: Word, width: Int
) -> None:
    first = multiply(low, high, _factor(fingerprint, 1))
    second = multiply(low, high, _factor(fingerprint, 2))
    check = multiply(low, high, _factor(fingerprint, 3))
    for row in range(ROWS):
        counter = np.uint64(FIELDS * _bucket(fingerprint, first_salt, row, width))
        add_to_counter(cells, counter, low, high)
        add_to_counter(cells, counter + np.uint64(1), first[0], first[1])
        add_to_counter(cells, counter + np.uint64(2), second[0], second[1])
        add_to_counter(cells, counter + np.uint64(3), check[0], check[1])


@kernel
def add_invertible(cells: Words, fingerprints: Words, deltas: Ints, seed: Word, width: int) -> None:
    """Adds a batch to a table with `width` buckets a row."""
    first_salt = salt(seed, FIRST_ROW_SALT)
    for update in range(len(deltas)):
        low, high = widen(deltas[update])
        _add_key(cells, fingerprints[update], low, high, first_salt, width)


@helper
def _read(cells: Words, bucket: Int, field: Int) -> tuple[Word, Word]:
    counter = FIELDS * bucket + field
    return cells[counter >> 6, 0, counter & 63], cells[counter >> 6, 1, counter & 63]


@helper
def _to_float(words: tuple[Word, Word]) -> float:
    low, high = words
    return np.float64(np.int64(high + (low >> np.uint64(63)))) * 2.0**64 + np.float64(np.int64(low))


@helper
def _lone_key(cells: Words, bucket: Int, first_salt: Word, width: Int) -> tuple[bool, Word]:
    """Whether a bucket holds one key, and its fingerprint. Floats guess, and integers confirm."""
    low, high = _read(cells, bucket, 0)
    fingerprint = np.uint64(0)
    if not low | high:
        return False, fingerprint
    for field in (2, 1):
        half = _to_float(_read(cells, bucket, field)) / _to_float((low, high)) + 0.5
        if not 0.0 <= half < 2.0**32:
            return False, fingerprint
        fingerprint = (fingerprint << _HALF) | np.uint64(half)
    for field in range(1, FIELDS):
        if multiply(low, high, _factor(fingerprint, field)) != _read(cells, bucket, field):
            return False, fingerprint
    return _bucket(fingerprint, first_salt, bucket // width, width) == bucket, fingerprint


@kernel
def invert(table: Words, seed: Word, width: int) -> tuple[Words, Words, bool]:
    """The fingerprints that can be read, their values as [key, word], and whether that is all."""
    cells, first_salt, limit = table.copy(), salt(seed, FIRST_ROW_SALT), ROWS * width
    fingerprints, values = np.empty(limit, np.uint64), np.empty((limit, 2), np.uint64)
    waiting = np.empty((ROWS + 1) * limit, np.int64)
    for bucket in range(limit):
        waiting[bucket] = bucket
    found, left = 0, limit
    while left and found < limit:
        left -= 1
        alone, fingerprint = _lone_key(cells, waiting[left], first_salt, width)
        if not alone:
            continue
        low, high = _read(cells, waiting[left], 0)
        fingerprints[found], values[found, 0], values[found, 1] = fingerprint, low, high
        found += 1
        _add_key(
            cells, fingerprint, ~low + np.uint64(1), ~high + np.uint64(low == 0), first_salt, width
        )
        for row in range(ROWS):
            waiting[left] = _bucket(fingerprint, first_salt, row, width)
            left += 1
    residue = np.uint64(0)
    for word in cells.reshape(-1):
        residue |= word
    return fingerprints[:found], values[:found], residue == 0
