"""Rows in which a key adds plus or minus its delta to one two-word counter."""

import numpy as np

from beam_lp.kernels.compiler import Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_to_counter, widen
from beam_lp.kernels.hashing import FIRST_ROW_SALT, bucket_of, mix, salt


@helper
def place(fingerprint: Word, row_salt: Word, width: Int) -> tuple[Int, Int]:
    code = mix(fingerprint ^ row_salt)
    return bucket_of(code, width), 2 * np.int64(code & np.uint64(1)) - 1


@kernel
def add_to_rows(
    cells: Words, fingerprints: Words, deltas: Ints, seed: Word, width: int, depth: int
) -> None:
    """Adds a batch of updates to every row."""
    counters = np.empty(len(deltas), np.uint64)
    amounts = np.empty(len(deltas), np.int64)
    for row in range(depth):
        row_salt = salt(seed, FIRST_ROW_SALT + row)
        for update in range(len(deltas)):  # A loop apart, so that it is vectorised.
            bucket, sign = place(fingerprints[update], row_salt, width)
            counters[update], amounts[update] = row * width + bucket, sign * deltas[update]
        for update in range(len(deltas)):
            low, high = widen(amounts[update])
            add_to_counter(cells, counters[update], low, high)


@kernel
def add_to_totals(cells: Words, fingerprints: Words, deltas: Ints) -> None:
    """Adds each delta, with no random sign, to one of the 64 counters of the first cell."""
    for update in range(len(deltas)):
        low, high = widen(deltas[update])
        add_to_counter(cells, fingerprints[update] >> np.uint64(58), low, high)


@kernel
def locate(fingerprint: Word, seed: Word, width: int, depth: int) -> tuple[Ints, Ints]:
    """A key's counter and sign in each row."""
    counters, signs = np.empty(depth, np.int64), np.empty(depth, np.int64)
    for row in range(depth):
        bucket, signs[row] = place(fingerprint, salt(seed, FIRST_ROW_SALT + row), width)
        counters[row] = row * width + bucket
    return counters, signs
