"""A linear sketch's table, behind a write buffer of the updates that are not in it yet.

The vector is the sum of four parts: plain rows, packed tables that were loaded or merged in, the
sums of recent keys, and the table. The last two are allocated only when the first two outgrow the
table, so memory follows the updates. Every reading sees the same table, however the vector is
spread over the parts.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from beam_lp.core.keys import SHORT_INT, SHORT_KEY, Key, key_size
from beam_lp.core.updates import Batch, Updates
from beam_lp.kernels.bit_testing.adding import MAX_BATCH
from beam_lp.tables.counters import Packed, Shape, Table
from beam_lp.tables.key_sums import KeySums

_ROW_MEMORY = 128  # A buffered row: two list slots, a short str and an int.
_MIN_BATCH = 1 << 15  # Large enough to hide a kernel's start, small enough for the cache.
_BATCH_PER_CELL = 12  # A wide table wants more, so that each cell is visited for several updates.
_FEW_ROWS = 64  # Shorter columns are buffered even beside a table: a kernel call costs more.


class Layout(NamedTuple):
    """What all buffers of one sketch share."""

    shape: Shape
    add: Callable[[Table, Batch], None]
    least_repeats: float  # See `KeySums`.
    batch_size: int
    max_slots: int  # The length of the row list at which it is spilled.

    @classmethod
    def of(
        cls, shape: Shape, add: Callable[[Table, Batch], None], least_repeats: float
    ) -> "Layout":
        """The layout for a shape and its way of adding a batch."""
        cells = sum(block.cells for block in shape.blocks)
        batch_size = min(max(_BATCH_PER_CELL * cells, _MIN_BATCH), MAX_BATCH)
        rows = min(max(shape.memory // _ROW_MEMORY, _FEW_ROWS), batch_size)
        return cls(shape, add, least_repeats, batch_size, 2 * rows)


class WriteBuffer:
    """One sketch's vector. Safe to use from several threads."""

    __slots__ = ("_extra_memory", "_lock", "_packed", "_sums", "_table", "layout", "rows")

    def __init__(self, layout: Layout, table: Table | None = None) -> None:
        self.layout = layout
        # Plain keys and their units, in turn. Extending a list is atomic, so it needs no lock.
        self.rows: list[Any] = []
        self._packed: tuple[Packed, ...] = ()
        self._extra_memory = 0  # Of long keys and packed tables.
        self._table = table
        self._sums: KeySums | None = None  # There are none without a table.
        self._lock = threading.RLock()

    @property
    def memory(self) -> int:
        """About how many bytes are held."""
        table = self._table.memory if self._table else 0
        sums = self._sums.memory if self._sums else 0
        return table + sums + self._extra_memory + len(self.rows) * _ROW_MEMORY // 2

    def add_rows(self, rows: list[Key], packed: tuple[Packed, ...] = ()) -> None:
        """Buffers checked rows and packed tables, and spills them if they outgrow the table."""
        size = sum([len(part) for table in packed for part in table.parts])
        for key in rows[::2]:
            if (type(key) is str and len(key) <= SHORT_KEY) or (
                type(key) is int and abs(key) < SHORT_INT
            ):
                continue
            if (key_bytes := key_size(key)) > SHORT_KEY:
                size += key_bytes
        with self._lock:
            self.rows.extend(rows)
            self._packed += packed
            self._extra_memory += size
            if (
                len(self.rows) >= self.layout.max_slots
                or self._extra_memory >= self.layout.shape.memory
            ):
                self.spill()

    def hold(self, packed: Packed) -> None:
        """Buffers a packed table of any size, so that opening a file never allocates a table."""
        with self._lock:
            self._packed += (packed,)
            self._extra_memory += sum(map(len, packed.parts))

    def add_updates(self, updates: Updates) -> None:
        """Adds all of the updates or, if one is refused, none."""
        room = _FEW_ROWS if self._table else (self.layout.max_slots - len(self.rows)) // 2
        if len(updates) < room:
            rows: list[Key] = [0] * (2 * len(updates))
            rows[::2], rows[1::2], _ = updates.checked()
            self.add_rows(rows)
            return
        with self._lock:
            sums, size, done = self._key_sums(), self.layout.batch_size, 0
            try:
                for batch in updates.summed_batches(size):
                    sums.add(batch)
                    done += 1
                self._settle()
            except Exception:
                # Taking them out again is exact, and spares good input a second pass.
                for batch in islice(updates.summed_batches(size), done):
                    sums.add(Batch(batch.keys, -batch.units))
                raise

    def add_batch(self, batch: Batch) -> None:
        """Adds updates that are checked and encoded."""
        size = self.layout.batch_size
        with self._lock:
            for start in range(0, len(batch.units), size):
                part = Batch(batch.keys.cut(start, start + size), batch.units[start : start + size])
                self._key_sums().add(part)
            self._settle()

    def add_buffer(self, other: "WriteBuffer", subtract: bool) -> None:
        """Adds or subtracts another buffer of the same layout, which may be this one."""
        first, second = sorted((self, other), key=id)  # One order, so that no two threads deadlock.
        with first._lock, second._lock:
            rows, packed = other.rows[:], other._packed
            if subtract:
                rows[1::2] = [-units for units in rows[1::2]]
                packed = tuple(part._replace(negative=not part.negative) for part in packed)
            if other._sums:
                other._sums.flush()
            if other._table:
                self._allocate().add(other._table, subtract)
            if rows or packed:
                self.add_rows(rows, packed)

    def flush(self) -> None:
        """Moves everything into the table."""
        with self._lock:
            self.spill()
            if self._sums:
                self._sums.flush()

    def spill(self) -> None:
        """Moves the packed tables into the table, and the rows into the sums."""
        with self._lock:
            table = self._allocate()
            while self._packed:
                table.add_packed(self._packed[-1])
                self._packed = self._packed[:-1]
            while rows := self.rows[: 2 * self.layout.batch_size]:
                self._key_sums().add(Batch.of(rows[::2], rows[1::2]))
                del self.rows[: len(rows)]
            self._extra_memory = 0
            self._settle()

    @contextmanager
    def reading(self) -> Iterator[Table]:
        """The whole vector as a table, not to be changed. A small buffer stays small."""
        with self._lock:
            whole = self
            if self._table is None:
                whole = WriteBuffer(self.layout)
                whole.rows, whole._packed = self.rows[:], self._packed
            whole.flush()
            yield whole._allocate()

    def buffered_values(self, most: float) -> dict[Key, int] | None:
        """The non-zero units by key, if the rows are the whole vector and it has so few."""
        with self._lock:
            if self._table or self._packed:
                return None
            rows = self.rows[:]
        values: dict[Key, int] = {}
        for key, units in zip(rows[::2], rows[1::2], strict=True):
            values[key] = values.get(key, 0) + units
        values = {key: units for key, units in values.items() if units}
        return values if len(values) <= most else None

    def for_shipping(self) -> tuple[list[Key], tuple[Packed, ...]]:
        """Arguments for `add_rows` that rebuild this buffer: cheap, but not canonical."""
        with self._lock:
            if self._table is None:
                return self.rows[:], self._packed
            self.flush()
            return [], (self._table.pack(),)

    def _allocate(self) -> Table:
        if self._table is None:
            self._table = Table(self.layout.shape)
        return self._table

    def _settle(self) -> None:
        if self._sums:
            self._sums.settle(room=self.layout.shape.memory // 2)

    def _key_sums(self) -> KeySums:
        if self._sums is None:
            add = functools.partial(self.layout.add, self._allocate())
            self._sums = KeySums(add, self.layout.batch_size, self.layout.least_repeats)
        return self._sums
