"""Subsampling by level (Kane, Nelson and Woodruff 2010): half of the keys, a quarter, and so on.

A key adds its delta times a random factor to one two-word counter of its level, so that opposite
values in a counter do not cancel. The counters that are not zero show how many keys there are.
"""

import numpy as np

from beam_lp.kernels.compiler import Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_to_counter, multiply, widen
from beam_lp.kernels.hashing import RANK_SALT, bucket_of, mix, salt
from beam_lp.kernels.intrinsics import leading_zeros

LEVELS = 44  # The last takes all that is left. At width 64, it fills at 5e14 keys.


@helper
def _level(rank: Word, count: Int) -> Int:
    return min(leading_zeros(rank), count - 1)


@kernel
def levels_of(fingerprints: Words, seed: Word, count: int) -> Ints:
    """Each key's level, below `count`. The higher the level, the smaller its exponential rank."""
    rank_salt, levels = salt(seed, RANK_SALT), np.empty(len(fingerprints), np.int64)
    for key in range(len(levels)):
        levels[key] = _level(mix(fingerprints[key] ^ rank_salt), count)
    return levels


@kernel
def add_to_levels(cells: Words, fingerprints: Words, deltas: Ints, seed: Word, width: int) -> None:
    """Adds a batch to levels of `width` counters."""
    rank_salt = salt(seed, RANK_SALT)
    for update in range(len(deltas)):
        rank = mix(fingerprints[update] ^ rank_salt)
        word = mix(rank)
        counter = _level(rank, LEVELS) * width + bucket_of(word, width)
        low, high = widen(deltas[update])
        low, high = multiply(low, high, (word & np.uint64(0xFFFF)) + np.uint64(1))
        add_to_counter(cells, np.uint64(counter), low, high)
