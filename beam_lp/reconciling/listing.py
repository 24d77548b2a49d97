"""The entries in which two tables differ, as a sketch gives them back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_lp.kernels.compiler import Ints, Words
from beam_lp.reconciling.row_hashes import null_keys


class Listing(NamedTuple):
    """Entries in the order of their hashes. A key that is listed has all of its entries here.

    Attributes:
        counts: An entry's copies in the table after, less those in the table before.
        names: What follows the hashes in each entry.
        rate: The chance that a differing key is listed: 1 if all are, and 0 if that is unknown.
    """

    keys: Words
    rows: Words
    counts: Ints
    names: list[bytes]
    rate: float

    @classmethod
    def of(
        cls, keys: Words, rows: Words, counts: Ints, names: Sequence[bytes], rate: float
    ) -> "Listing":
        """Sorts the entries, and adds up those that differ only in whether they have a name."""
        order = np.lexsort((rows, keys))
        keys, rows = keys[order], rows[order]
        is_first = np.ones(len(keys), bool)
        is_first[1:] = (keys[1:] != keys[:-1]) | (rows[1:] != rows[:-1])
        firsts = np.flatnonzero(is_first)
        sums = np.add.reduceat(counts[order], firsts) if len(firsts) else counts
        firsts = firsts[sums != 0]
        kept = [names[place] for place in order[firsts].tolist()]
        return cls(keys[firsts], rows[firsts], sums[sums != 0], kept, rate)

    def without_empty_rows(self, before: int, after: int, seed: int) -> "Listing":
        """Leaves out the rows of only nulls that so many empty lines of each side stand for."""
        (key,) = null_keys(np.zeros(1, np.uint64), np.zeros(1, np.uint64), seed)
        is_kept = (self.keys != key) | (self.counts > before) | (self.counts < -after)
        names = [name for name, keeps in zip(self.names, is_kept, strict=True) if keeps]
        return Listing(
            self.keys[is_kept], self.rows[is_kept], self.counts[is_kept], names, self.rate
        )
