"""Hashing values. A value is a tag and two words, as docs/reference/format.md lists them."""

import numpy as np

from beam_lp.kernels.compiler import Bytes, Ints, Word, Words, kernel
from beam_lp.kernels.hashing import GOLDEN, mix, salt
from beam_lp.kernels.intrinsics import load_word, store_word

NULL, TEXT, BOOLEAN, FLOAT, DECIMAL, LONG, INSTANT, TIME, DURATION, UUID, LIST, OBJECT = range(12)
ROUNDED = 12  # A number on the grid of a tolerance. It is never stored.
UNDECIDED = 13  # A number that only exact arithmetic can place. It is never hashed.

# The uses of the seed, beyond those of any table's rows.
INNER_SALT, DIGITS_SALT, FIRST_COLUMN_SALT = range(1 << 32, (1 << 32) + 3)

ENTRY_HEAD = 16  # The bytes of an entry's two hashes.
# By tag, the bytes that a value takes in a key's name. Text has its own bytes too.
NAME_BYTES = np.array([1, 3, 9, 9, 17, 17, 17, 17, 17, 17, 17, 17], np.int64)


@kernel
def hash_values(tags: Bytes, low: Words, high: Words, seed: Word, use: int) -> Words:
    """A word for each value, which is zero for a null."""
    salted, words = salt(seed, use), np.empty(len(tags), np.uint64)
    for row in range(len(tags)):
        word = mix(mix(low[row] ^ salted) + high[row] + np.uint64(tags[row]) * GOLDEN)
        words[row] = word if tags[row] else np.uint64(0)
    return words


@kernel
def write_heads(out: Bytes, starts: Ints, keys: Words, rows: Words) -> None:
    """Starts each entry with its two hashes."""
    for row in range(len(keys)):
        store_word(out, starts[row], keys[row])
        store_word(out, starts[row] + 8, rows[row])


@kernel
def key_hashes(data: Bytes, offsets: Ints) -> Words:
    """The first word of each entry."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(keys)):
        keys[row] = load_word(data, offsets[row])
    return keys


@kernel
def write_names(
    out: Bytes, starts: Ints, tags: Bytes, low: Words, high: Words, texts: Bytes, offsets: Ints
) -> None:
    """Writes one column of a key at each start that is not negative, and moves that start on."""
    for row in range(len(tags)):
        position, tag = starts[row], tags[row]
        if position < 0:
            continue
        out[position] = tag
        starts[row] += NAME_BYTES[tag]
        if tag == TEXT:
            first, size = offsets[row], offsets[row + 1] - offsets[row]
            out[position + 1], out[position + 2] = size & 255, size >> 8
            for place in range(size):
                out[position + 3 + place] = texts[first + place]
            starts[row] += size
        elif tag != NULL:
            store_word(out, position + 1, low[row])
            if NAME_BYTES[tag] > 9:
                store_word(out, position + 9, high[row])
