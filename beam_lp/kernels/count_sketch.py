"""Count-sketch (Charikar, Chen and Farach-Colton 2002), in two-word counters."""

import numpy as np

from beam_lp.kernels.compiler import Int, Ints, Word, Words, helper, kernel
from beam_lp.kernels.counters import add_to_counter, widen
from beam_lp.kernels.hashing import bucket_of, mix, salt_of_row


@helper
def place(fingerprint: Word, row_salt: Word, width: Int) -> tuple[Int, Int]:
    """A key's bucket and sign in one row."""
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
        row_salt = salt_of_row(seed, row)
        for update in range(len(deltas)):  # A separate loop, so that it is vectorised.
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
        bucket, signs[row] = place(fingerprint, salt_of_row(seed, row), width)
        counters[row] = row * width + bucket
    return counters, signs
