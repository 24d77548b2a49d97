"""Seeded 64-bit hashing of encoded keys. Every constant here is part of the byte format."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Int, Ints, Word, Words, helper, inlined_helper, kernel
from beam_lp.kernels.intrinsics import load_word

# What an encoded key's bytes stand for. The first four are also the tags inside a tuple.
STR, BYTES, INT, TUPLE, INT64 = range(5)
TYPE_BITS = 3

# The increment and the finalizer of SplitMix64 (Steele, Lea and Flood 2014).
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_FIRST_INVERSE = np.uint64(pow(int(_FIRST), -1, 2**64))
_SECOND_INVERSE = np.uint64(pow(int(_SECOND), -1, 2**64))

# A seed yields one salt for each use, so that no two uses share randomness.
INT_SALT, TEXT_SALT, RANK_SALT, FIRST_ROW_SALT = range(4)


@helper
def mix(word: Word) -> Word:
    """A permutation of the 64-bit words in which every bit moves every other."""
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@helper
def unmix(word: Word) -> Word:
    """The inverse of `mix`."""
    word = (word ^ (word >> np.uint64(31)) ^ (word >> np.uint64(62))) * _SECOND_INVERSE
    word = (word ^ (word >> np.uint64(27)) ^ (word >> np.uint64(54))) * _FIRST_INVERSE
    return word ^ (word >> np.uint64(30)) ^ (word >> np.uint64(60))


@helper
def salt(seed: Word, use: Int) -> Word:
    """The seed's random word for one use."""
    return mix(mix(seed + GOLDEN) + np.uint64(use + 1) * GOLDEN)


@helper
def salt_of_row(seed: Word, row: Int) -> Word:
    """The seed's random word for one row of a table."""
    return salt(seed, FIRST_ROW_SALT + row)


@helper
def bucket_of(word: Word, width: Int) -> Int:
    """Maps a word's upper half to `range(width)`."""
    return np.int64(((word >> np.uint64(32)) * np.uint64(width)) >> np.uint64(32))


@helper
def last_word(data: Bytes, position: Int, size: Int) -> Word:
    """Up to eight bytes, one at a time, for where a whole word might reach beyond the data."""
    word = np.uint64(0)
    while size > 0:
        size -= 1
        word = (word << np.uint64(8)) | np.uint64(data[position + size])
    return word


@inlined_helper
def padded_word(data: Bytes, position: Int, end: Int) -> Word:
    """Up to eight bytes from `position`, with zeros from `end` on."""
    size = min(end - position, 8)
    if position + 8 > len(data):
        return last_word(data, position, size)
    return load_word(data, position) & (~np.uint64(0) >> np.uint64(64 - 8 * size))


@kernel
def fingerprint_keys(data: Bytes, offsets: Ints, key_types: Bytes, seed: Word) -> Words:
    """One fingerprint for each key. That of an INT64 key is a permutation of the key."""
    int_salt, text_salt = salt(seed, INT_SALT), salt(seed, TEXT_SALT)
    fingerprints = np.empty(len(key_types), np.uint64)
    for key in range(len(key_types)):
        position, end = offsets[key], offsets[key + 1]
        if key_types[key] == INT64:
            fingerprints[key] = mix(load_word(data, position) ^ int_salt)
            continue
        # Length and type go in last, so that a decoder can solve for them.
        trailer = np.uint64((end - position) << TYPE_BITS) | np.uint64(key_types[key])
        state = text_salt
        while position + 8 < end:
            state = mix(state ^ load_word(data, position))
            position += 8
        if position < end:
            state = mix(state ^ padded_word(data, position, end))
        fingerprints[key] = mix(state ^ trailer)
    return fingerprints


@helper
def trailer_of(fingerprint: Word, words: Words, count: Int, text_salt: Word) -> Int:
    """The length and type that make `count` words hash to the fingerprint, or -1 if none does.

    Words beyond the array are zero. Wrong words pass with probability 2^-59.
    """
    state = text_salt
    for word in range(count):
        state = mix(state ^ (words[word] if word < len(words) else np.uint64(0)))
    trailer = np.int64(unmix(fingerprint) ^ state)
    size, key_type = trailer >> TYPE_BITS, trailer & ((1 << TYPE_BITS) - 1)
    return trailer if size >= 0 and (size + 7) >> 3 == count and key_type < INT64 else -1


@kernel
def recover_ints(fingerprints: Words, seed: Word) -> Ints:
    """The INT64 keys that have these fingerprints."""
    keys = np.empty(len(fingerprints), np.int64)
    for key in range(len(keys)):
        keys[key] = np.int64(unmix(fingerprints[key]) ^ salt(seed, INT_SALT))
    return keys
