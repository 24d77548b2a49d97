"""A linear sketch's table, behind a write buffer of the updates that are not in it yet.

The vector is the sum of five parts: plain rows, packed tables that were loaded or merged in, packed
updates, the sums of recent keys, and the table. The table is allocated only when the summed updates
outgrow it, so memory and shipped bytes follow the updates. Every reading sees the same table,
however the vector is spread over the parts.

A refused column leaves no trace, since the batches that were added are subtracted again, exactly.
"""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from beam_lp.core.keys import SHORT_INT, SHORT_KEY, Key, identity, key_size
from beam_lp.core.updates import Batch, Updates
from beam_lp.kernels.bit_testing.adding import MAX_BATCH
from beam_lp.kernels.encoding import MAX_UNITS
from beam_lp.tables.counters import Packed, Shape, Table
from beam_lp.tables.key_sums import KeySums
from beam_lp.tables.packed_updates import HeldUpdates, PackedUpdates, negated

_ROW_MEMORY = 128  # A buffered row: two list slots, a short str and an int.
_MIN_BATCH = 1 << 15  # Large enough to hide a kernel's start, small enough for the cache.
_BATCH_PER_CELL = 12  # A wide table wants more, so that each cell is visited for several updates.
_FEW_ROWS = 64  # Shorter columns are buffered even beside a table: a kernel call costs more.
_MAX_LISTED = 512  # A longer column is packed sooner than it is turned into rows.
_ROWS_TO_PACK = 32  # Fewer are shipped as a list: packing would save too little to repay its time.
_CELL_BYTES = 256  # No key adds less to an empty table, once that is packed.

Shipped: TypeAlias = tuple[list[Key], tuple[Packed, ...], tuple[PackedUpdates, ...]]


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

    __slots__ = ("_extra_memory", "_held", "_lock", "_packed", "_sums", "_table", "layout", "rows")

    def __init__(self, layout: Layout, table: Table | None = None) -> None:
        self.layout = layout
        # Plain keys and their units, in turn. Extending a list is atomic, so it needs no lock.
        self.rows: list[Any] = []
        self._packed: tuple[Packed, ...] = ()
        self._extra_memory = 0  # Of long keys and packed tables.
        self._held: HeldUpdates | None = None
        self._table = table
        self._sums: KeySums | None = None  # Without a table, they empty into the held updates.
        self._lock = threading.RLock()

    @property
    def memory(self) -> int:
        """About how many bytes are held."""
        parts = sum([part.memory for part in (self._table, self._sums, self._held) if part])
        return parts + self._extra_memory + len(self.rows) * _ROW_MEMORY // 2

    def add_rows(
        self,
        rows: list[Key],
        packed: tuple[Packed, ...] = (),
        updates: Sequence[PackedUpdates] = (),
    ) -> None:
        """Buffers checked rows, packed tables and packed updates, and spills what is too much."""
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
            if updates:
                self._held_updates().extend(updates)
                self._bound_held()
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
        is_small = self._table is None and self._sums is None
        room = (self.layout.max_slots - len(self.rows)) // 2 if is_small else _FEW_ROWS
        if len(updates) < min(room, _MAX_LISTED):
            rows: list[Key] = [0] * (2 * len(updates))
            rows[::2], rows[1::2], _ = updates.checked()
            self.add_rows(rows)
            return
        with self._lock:
            size, done = self.layout.batch_size, 0
            try:
                for batch in updates.summed_batches(size):
                    self._key_sums().add(batch)
                    done += 1
                    self._bound_held()
                self._settle()
            except Exception:
                # Taking them out again is exact, and spares good input a second pass.
                for batch in islice(updates.summed_batches(size), done):
                    self._key_sums().add(Batch(batch.keys, -batch.units))
                    self._bound_held()
                raise

    def add_batch(self, batch: Batch) -> None:
        """Adds updates that are checked and encoded, for a sketch that is read all the time."""
        size = self.layout.batch_size
        with self._lock:
            self._allocate()
            for start in range(0, len(batch.units), size):
                self._key_sums().add(batch.cut(start, start + size))
            self._settle()

    def add_buffer(self, other: "WriteBuffer", subtract: bool) -> None:
        """Adds or subtracts another buffer of the same layout, which may be this one."""
        first, second = sorted((self, other), key=id)  # One order, so that no two threads deadlock.
        with first._lock, second._lock:
            other._empty_sums()
            rows, packed, updates = other.rows[:], other._packed, other._held_parts()
            if subtract:
                rows[1::2] = [-units for units in rows[1::2]]
                packed = tuple(part._replace(negative=not part.negative) for part in packed)
                updates = tuple(map(negated, updates))
            if other._table:
                self._allocate().add(other._table, subtract)
            if rows or packed or updates:
                self.add_rows(rows, packed, updates)

    def take_over(self, other: "WriteBuffer") -> None:
        """Adds a buffer that will not be used again. If this one has no table, none is copied."""
        with self._lock:
            if self._table is not None or self._sums is not None or other._table is None:
                self.add_buffer(other, subtract=False)
                return
            self._table, self._sums = other._table, other._sums
            self.add_rows(other.rows, other._packed, other._held_parts())

    def flush(self) -> Table:
        """Moves everything into the table."""
        with self._lock:
            table = self._allocate()
            self.spill()
            self._drain_held()
            self._empty_sums()
            return table

    def spill(self) -> None:
        """Moves the packed tables into the table, and the rows into the sums."""
        with self._lock:
            while self._packed:
                self._allocate().add_packed(self._packed[-1])
                self._packed = self._packed[:-1]
            self._move_rows(lambda batch: self._key_sums().add(batch))
            self._settle()

    @contextmanager
    def reading(self) -> Iterator[Table]:
        """The whole vector as a table, not to be changed. A small buffer stays small."""
        with self._lock:
            self._empty_sums()
            # Reading would otherwise add the same updates to a new table each time.
            is_small = self._held is None or self._held.count <= self.layout.max_slots
            yield (self._twin() if self._table is None and is_small else self).flush()

    def buffered_values(self, most: float) -> list[tuple[Key, int]] | None:
        """The keys with their non-zero units, if no part is a table and the vector has so few."""
        with self._lock:
            self._empty_sums()
            if self._table or self._packed:
                return None
            rows = self.rows[:]
            if self._held:
                if self._held.count > self.layout.max_slots // 2:
                    return None
                self._held.sum()
                if self._held.count > most + len(rows) // 2:
                    return None
                rows += self._held.rows()
        values = _sums_of(rows)
        return values if len(values) <= most else None

    def for_shipping(self) -> Shipped:
        """Arguments for `add_rows` that rebuild this buffer: its summed updates, or its table."""
        with self._lock:
            self._empty_sums()
            if self._table:
                return [], (self.flush().pack(),), ()
            rows = self.rows[:]
            if self._held is None and not rows and len(self._packed) < 2:
                return [], self._packed, ()
            is_few = len(rows) < 2 * _ROWS_TO_PACK and self._extra_memory <= _CELL_BYTES * len(rows)
            if self._held is None and not self._packed and is_few:
                return _summed_rows(rows), (), ()
            whole = self._twin()
        return whole._smaller_form()

    def _smaller_form(self) -> Shipped:
        """Of a twin. The table is made, to compare, only where it could be the smaller."""
        held = self._held_updates()
        if not held.count and len(self.rows) < 2 * _MAX_LISTED:
            self.rows = _summed_rows(self.rows)  # For so few, Python is quicker than the kernel.
            self._move_rows(held.add)
        else:
            self._move_rows(held.add)
            held.sum()
        packed, updates, size = self._packed, self._held_parts(), held.size
        size += sum([len(part) for table in packed for part in table.parts])
        if size > min(self._table_size(held) // 4, _CELL_BYTES * held.count):
            table = self.flush().pack()
            if sum(map(len, table.parts)) <= size:
                return [], (table,), ()
        return [], packed, updates

    def _twin(self) -> "WriteBuffer":
        """A copy of a buffer that has no table, and nothing in its sums."""
        twin = WriteBuffer(self.layout)
        twin.rows, twin._packed = self.rows[:], self._packed
        twin._held = self._held and self._held.copy()
        return twin

    def _allocate(self) -> Table:
        if self._table is None:
            self._table = Table(self.layout.shape)
            if self._sums:
                self._sums.destination = self._destination()
        return self._table

    def _move_rows(self, add: Callable[[Batch], None]) -> None:
        while rows := self.rows[: 2 * self.layout.batch_size]:
            add(Batch.of(rows[::2], rows[1::2]))
            del self.rows[: len(rows)]
        self._extra_memory = 0

    def _held_updates(self) -> HeldUpdates:
        if self._held is None:
            self._held = HeldUpdates()
        return self._held

    def _held_parts(self) -> tuple[PackedUpdates, ...]:
        return tuple(self._held.parts) if self._held else ()

    def _table_size(self, held: HeldUpdates) -> int:
        """About how many bytes a full table of such keys packs to."""
        return self.layout.shape.packed_size(held.text_bytes // max(held.count, 1))

    def _bound_held(self) -> None:
        """Sums the held updates when they are too many, and if they still are, makes the table."""
        held = self._held
        if held is None or not held.count:
            return
        if self._table is None:
            # Between two summings a third of them are new, which bounds the cost of an update.
            if 2 * held.weight <= 3 * self._table_size(held):
                return
            held.sum()
            if held.weight <= self._table_size(held):
                return
            self._allocate()
        elif held.count < self.layout.batch_size and held.memory < self.layout.shape.memory // 2:
            return
        self._drain_held()

    def _drain_held(self) -> None:
        """It needs the table."""
        if self._held:
            add = self._destination() if self._held.is_summed else self._key_sums().add
            self._held.drain(add, self.layout.batch_size)
            self._held = None

    def _settle(self) -> None:
        if self._sums:
            self._sums.settle(room=self.layout.shape.memory // 2)
            self._bound_held()

    def _empty_sums(self) -> None:
        if self._sums:
            self._sums.flush()
            if self._table is None:  # With a table, that could put updates back into the sums.
                self._bound_held()

    def _destination(self) -> Callable[[Batch], None]:
        """A method of this buffer would keep the table alive in a cycle."""
        if self._table is None:
            return self._held_updates().add
        return functools.partial(self.layout.add, self._table)

    def _key_sums(self) -> KeySums:
        if self._sums is None:
            layout = self.layout
            self._sums = KeySums(self._destination(), layout.batch_size, layout.least_repeats)
        return self._sums


def _sums_of(rows: list[Any]) -> list[tuple[Key, int]]:
    """The keys with their non-zero units."""
    keys = rows[::2]
    names = keys if set(map(type, keys)) <= {str, int} else list(map(identity, keys))
    sums: dict[Hashable, int] = {}
    for name, units in zip(names, rows[1::2], strict=True):
        sums[name] = sums.get(name, 0) + units
    if names is keys:
        return [pair for pair in sums.items() if pair[1]]  # type: ignore[misc]
    key_of = dict(zip(names, keys, strict=True))
    return [(key_of[name], units) for name, units in sums.items() if units]


def _summed_rows(rows: list[Any]) -> list[Key]:
    """One row for each key, unless a sum is too large for one update."""
    if len(rows) <= 2:
        return rows
    values = _sums_of(rows)
    if any(abs(units) > MAX_UNITS for _, units in values):
        return rows
    return [field for row in values for field in row]
