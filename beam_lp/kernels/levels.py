"""Rows that take half of the keys, a quarter, an eighth and so on, to show which counters are hit.

A key adds its delta times a random factor to one two-word counter of one row, so that opposite
values in a counter do not cancel.
"""

import numpy as np

from beam_lp.kernels.compiler import Ints, Word, Words, kernel
from beam_lp.kernels.counters import add_to_counter, multiply, widen
from beam_lp.kernels.hashing import RANK_SALT, bucket_of, mix, salt
from beam_lp.kernels.intrinsics import leading_zeros

LEVELS = 44  # The last takes all that is left. With 64 counters a row, it fills at 5e14 keys.


@kernel
def add_to_levels(cells: Words, fingerprints: Words, deltas: Ints, seed: Word, width: int) -> None:
    """Adds a batch to rows of `width` counters."""
    rank_salt = salt(seed, RANK_SALT)
    for update in range(len(deltas)):
        rank = mix(fingerprints[update] ^ rank_salt)
        word = mix(rank)
        counter = min(leading_zeros(rank), LEVELS - 1) * width + bucket_of(word, width)
        low, high = widen(deltas[update])
        low, high = multiply(low, high, (word & np.uint64(0xFFFF)) + np.uint64(1))
        add_to_counter(cells, np.uint64(counter), low, high)
