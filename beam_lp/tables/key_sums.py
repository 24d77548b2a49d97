"""Summing repeated keys before they reach a table, so that each costs the table one update.

The sums are bounded, and go into the table when they are full or the sketch is read. When keys do
not repeat enough to repay the summing, batches go straight to the table for a while.

They hold at most about 260,000 keys or 8 MB of keys, which takes up to 30 MB beside the table.
Reading, copying or shipping a sketch frees them. Keys are compared by their bytes, since two keys
with one fingerprint add different bytes to a table. A sum that might overflow gets a second entry.
So summing never changes a sketch.
"""

from collections.abc import Callable

import numpy as np

from beam_lp.core.columns import Array
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.updates import Batch
from beam_lp.kernels.compiler import Indices, Words, read_only
from beam_lp.kernels.summing import ENTRY_WORDS, SPARE_BYTES, sum_by_key

MAX_KEYS = 1 << 18
MAX_BYTES = 8 << 20  # Of the keys. Either bound may be passed by one batch.

# A table that needs so many repeats is as quick as sums that have outgrown the processor's cache.
_QUICK_TABLE, _CACHED_KEYS = 0.8, 1 << 14
_TRIAL_ROWS = 1 << 13  # The share of repeats is judged over at least so many.
_PATIENCE = 128  # Trials that fail cost about one part in so many of the whole time.


class KeySums:
    """Updates on their way to one table. Whatever fails, each is either held here or in the table.

    Args:
        add: Adds a batch to the table. It is kept as `destination`, which may be replaced.
        batch_size: The longest batch that `add` takes.
        least_repeats: The share of updates that must repeat a held key for the summing to pay.
    """

    _count: int  # Of entries.
    _rows: int  # Taken since the last flush.
    _keys: KeyColumn  # Like the entries, it has room for more.
    _entries: Words
    _slots: Indices

    def __init__(self, add: Callable[[Batch], None], batch_size: int, least_repeats: float) -> None:
        self.destination, self._batch_size, self._least_repeats = add, batch_size, least_repeats
        self._max_keys = MAX_KEYS if least_repeats < _QUICK_TABLE else _CACHED_KEYS
        self._rows_to_pass = 0
        self._clear()

    @property
    def memory(self) -> int:
        """The bytes that are allocated."""
        return sum([array.nbytes for array in (*self._keys, self._entries, self._slots)])

    def add(self, batch: Batch) -> None:
        """Takes a batch that is no longer than the table's."""
        rows = len(batch.units)
        if self._is_full() or self._has_stopped_repeating():
            self._end_trial()
        if self._rows_to_pass > 0:
            self.destination(batch)
            self._rows_to_pass -= rows
            return
        slotted = self._reserve(rows, int(batch.keys.offsets[-1] - batch.keys.offsets[0]))
        self._count = sum_by_key(
            *batch.keys, batch.units, *self._keys, self._entries, self._count, self._slots, slotted
        )
        self._rows += rows

    def settle(self, room: int) -> None:
        """Ends a call's batches. More bytes than `room` are kept only for keys that repeat."""
        if self._count and not self._is_promising(self._rows, self._count) and self.memory > room:
            self._end_trial()

    def flush(self) -> None:
        """Moves the sums into the table, and frees their memory."""
        if not self._count:
            return
        keys = self._keys._replace(data=read_only(self._keys.data))
        sums = self._entries.view(np.int64)[ENTRY_WORDS - 1 :: ENTRY_WORDS]
        for start in range(0, self._count, self._batch_size):
            end = min(start + self._batch_size, self._count)
            batch = Batch(keys.cut(start, end), sums[start:end].copy())
            if 8 * np.count_nonzero(batch.units) < 7 * (end - start):  # Many have cancelled.
                batch = _without_zeros(batch)
            if len(batch.units):
                self.destination(batch)
            sums[start:end] = 0
        self._clear()

    def _clear(self) -> None:
        self._count = self._rows = self._judged_count = self._judged_rows = 0
        self._keys = KeyColumn(np.empty(0, np.uint8), np.zeros(1, np.int64), np.empty(0, np.uint8))
        self._entries, self._slots = np.empty(0, np.uint64), np.empty(0, np.uint32)

    def _is_full(self) -> bool:
        return self._count >= self._max_keys or bool(self._keys.offsets[self._count] >= MAX_BYTES)

    def _has_stopped_repeating(self) -> bool:
        rows, new = self._rows - self._judged_rows, self._count - self._judged_count
        if rows < _TRIAL_ROWS:
            return False
        self._judged_rows, self._judged_count = self._rows, self._count
        return not self._is_promising(rows, new)

    def _is_promising(self, rows: int, new: int) -> bool:
        """Whether the last rows' share of repeats would pay, if it grew with the keys held."""
        share_when_full = (1 - new / rows) * self._max_keys / (self._count - new / 2)
        return share_when_full >= self._least_repeats

    def _end_trial(self) -> None:
        """Flushes, and steps aside if the summing has cost more than it saved."""
        if self._rows - self._count < self._least_repeats * self._rows:
            self._rows_to_pass = self._rows * int(_PATIENCE * self._least_repeats)
        self.flush()

    def _reserve(self, rows: int, size: int) -> int:
        """Makes room for so many new keys and bytes. Gives how many entries the slots know."""
        (data, offsets, types), count = self._keys, self._count
        most, used = count + rows, int(offsets[count])
        self._keys = KeyColumn(
            _with_room(data, used, used + size + SPARE_BYTES),
            _with_room(offsets, count + 1, most + 1),
            _with_room(types, count, most),
        )
        self._entries = _with_room(self._entries, ENTRY_WORDS * count, ENTRY_WORDS * most)
        if 2 * most <= len(self._slots):
            return count
        self._slots = np.zeros(1 << (2 * most).bit_length(), np.uint32)
        return 0


def summed(batch: Batch) -> Batch:
    """The same vector without zeros. A key comes once, unless its sum would overflow."""
    if not len(batch.units):
        return batch
    flushed: list[Batch] = []
    sums = KeySums(flushed.append, len(batch.units), least_repeats=0)
    sums.add(batch)
    sums.flush()
    total = flushed[0] if flushed else batch.cut(0, 0)
    return total if total.units.all() else _without_zeros(total)


def _without_zeros(batch: Batch) -> Batch:
    rows = np.flatnonzero(batch.units)
    return Batch(batch.keys.take(rows), batch.units[rows])


def _with_room(array: Array, used: int, length: int) -> Array:
    """An array of at least that length, which starts with the same `used` items."""
    if length <= len(array):
        return array
    grown = np.empty(length + used // 2, array.dtype)
    grown[:used] = array[:used]
    return grown
