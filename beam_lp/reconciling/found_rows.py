"""The second pass: finding the rows of the keys that a sketch has listed.

A table of found rows has the columns `entry` and `copies`, and for each compared column its text,
its word, and its number if it has a tolerance. `entry` is a place in the listing. The rows that
cancelled, but share a listed key, count under the listing's length plus their key's first place.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.kernels.compiler import Ints, Words
from beam_lp.reconciling import cells
from beam_lp.reconciling.cell_texts import texts_of
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.listing import Listing
from beam_lp.reconciling.row_hashes import NULL_KEY, Cells, RowHasher

_BITS_PER_HASH = 16


class HashSet:
    """Some hashes. A table of bits turns most others away before the search."""

    def __init__(self, hashes: Words) -> None:
        self.sorted = np.unique(hashes)
        self._mask = (1 << (_BITS_PER_HASH * len(self.sorted)).bit_length()) - 1
        self._is_used = np.zeros(self._mask + 1, bool)
        self._is_used[self._slots(self.sorted)] = True

    def _slots(self, hashes: Words) -> Ints:
        return (hashes.view(np.int64) >> 1) & self._mask

    def rows_in(self, hashes: Words) -> Ints:
        rows = np.flatnonzero(self._is_used[self._slots(hashes)])
        places = np.searchsorted(self.sorted, hashes[rows]).clip(max=len(self.sorted) - 1)
        return rows[self.sorted[places] == hashes[rows]]


class RowFinder:
    """Picks the rows with a listed key out of batches."""

    def __init__(self, comparison: Comparison, listing: Listing) -> None:
        self._comparison, self._keys = comparison, HashSet(listing.keys)
        self._listed = _paired(listing.keys, listing.rows)
        self._firsts = np.unique(listing.keys, return_index=True)[1]
        self._has_null_keys = bool((listing.keys & NULL_KEY).any())

    def candidates(self, batch: Cells) -> Ints:
        """The rows that may be wanted. It reads only the primary key."""
        keys, has_null = RowHasher(self._comparison).keys(batch)
        rows = self._keys.rows_in(keys)
        return np.union1d(rows, np.flatnonzero(has_null)) if self._has_null_keys else rows

    def found_in(self, batch: Cells, signs: Ints | None = None) -> pa.Table | None:
        """A row with the sign -1 takes a copy away."""
        if not (batch.size and len(candidates := self.candidates(batch))):
            return None
        hasher, batch = RowHasher(self._comparison), batch.take(candidates)
        keys, rows = hasher.both(batch)
        if not len(wanted := self._keys.rows_in(keys)):
            return None
        pairs = _paired(keys[wanted], rows[wanted])
        entries = np.searchsorted(self._listed, pairs).clip(max=len(self._listed) - 1)
        others = len(self._listed) + self._firsts[np.searchsorted(self._keys.sorted, keys[wanted])]
        entries = np.where(self._listed[entries] == pairs, entries, others)
        entries, firsts, groups = np.unique(entries, return_index=True, return_inverse=True)
        copies = copies_of(groups, signs, candidates[wanted])
        cells = described(hasher, batch.take(wanted[firsts]))
        return pa.table({"entry": entries, "copies": copies, **cells})


def copies_of(groups: Ints, signs: Ints | None, rows: Ints) -> Ints:
    """For each group, the number of its rows, or the sum of their signs."""
    return np.bincount(groups, None if signs is None else signs[rows]).astype(np.int64)


def described(hasher: RowHasher, batch: Cells) -> dict[str, Any]:
    """The columns of found rows that tell their cells."""
    found: dict[str, Any] = {}
    for column in hasher.comparison.columns:
        found[f"text {column.name}"] = texts_of(batch(column), column.kind)
        found[f"word {column.name}"] = hasher.exact(batch, column)
        if column.tolerance:
            numbers = cells.rough_numbers(batch(column), column.kind, batch.notation)
            found[f"number {column.name}"] = numbers
    return found


def _paired(keys: Words, rows: Words) -> np.ndarray[tuple[int], np.dtype[np.bytes_]]:
    """Strings that sort as the pairs do."""
    return np.stack([keys, rows], axis=1).astype(">u8").view("S16").reshape(-1)


def summed(tables: Iterable[pa.Table]) -> pa.Table | None:
    """Found rows as one table, which has each entry once and in order."""
    if not (parts := list(tables)):
        return None
    table = pa.concat_tables(parts)
    _, firsts, groups = np.unique(table["entry"].to_numpy(), True, True)
    copies = np.bincount(groups, table["copies"].to_numpy()).astype(np.int64)
    return table.take(firsts).set_column(1, "copies", pa.array(copies))
