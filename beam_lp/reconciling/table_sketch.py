"""TableSketch: a table's rows by primary key, to tell later which ones differ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core.columns import Sliceable
from beam_lp.core.errors import FormatError, ParameterError, UpdateError, show
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.keys import Key
from beam_lp.core.names import listed
from beam_lp.core.parameters import Parameter, whole
from beam_lp.core.updates import Batch
from beam_lp.core.validator import Validator
from beam_lp.kernels import hashing
from beam_lp.kernels.bit_testing import adding
from beam_lp.kernels.cells.words import ENTRY_HEAD, key_hashes
from beam_lp.kernels.compiler import Ints, Words
from beam_lp.kernels.iblt import list_entries
from beam_lp.reconciling import arrow_rows, pairing, value_types
from beam_lp.reconciling.comparison import Column, Comparison
from beam_lp.reconciling.entries import entries_of
from beam_lp.reconciling.listing import Listing
from beam_lp.reconciling.results import DEFAULT_SAMPLE, ReconcileResult
from beam_lp.reconciling.row_hashes import RowHasher
from beam_lp.reconciling.settings import Names, key_names
from beam_lp.reconciling.value_types import ValueType
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.sparse_recovery import FAILURE
from beam_lp.tables import iblt
from beam_lp.tables.bit_testing import KeyBits
from beam_lp.tables.counters import Shape, Table

DEFAULT_CAPACITY, MAX_CAPACITY = 5000, 5 * 10**6

_LAST_LEVEL = 40  # It takes the keys of all later levels too.
_LEAST_LEVEL_ROWS, _MOST_LEVEL_ROWS = 50, 500
# A table overflows only with hundreds of entries, and the levels above it then have about as many.
# If they have fewer than this, the entries must be those of a few keys that repeat.
_LEAST_SAMPLE = 20

_Entries = tuple[Words, Words, Ints, list[bytes]]


@dataclass(frozen=True)
class _EntryValidator(Validator):
    """It takes only what `entries_of` gives."""

    max_key_bytes: int = 0

    def takes(self, keys: KeyColumn, units: Ints, deltas: "Sliceable | None") -> bool:
        sizes = np.diff(keys.offsets) - ENTRY_HEAD
        fit = (keys.types == hashing.BYTES) & (sizes >= 0) & (sizes <= self.max_key_bytes)
        return bool(fit.all()) and super().takes(keys, units, deltas)

    def _key(self, key: object) -> Key:
        if type(key) is bytes and 0 <= len(key) - ENTRY_HEAD <= self.max_key_bytes:
            return key
        raise UpdateError("a TableSketch takes whole rows: use update_rows")


class TableSketch(LinearSketch[ReconcileResult]):
    """Stands in for a table, in a few MB: `(after - before).result()` names the rows that differ.

    It holds a hash of each row with the row's primary key, so it can tell which keys were added,
    removed and edited, but not which cells. With more than `capacity` such rows, it estimates their
    numbers and gives a sample. Cells compare by value, as `beam_lp.reconciling.cells` describes.
    Null, empty text and NaN are one value here.

    The key, the columns and their types are fixed when it is made. So a sketch that the command
    made of CSV holds text as it was written, unless `--by-value` was given, which also names a key
    by its value: 7 for 007. The fields of a JSON file's objects are stored as columns, so they
    cannot later be compared with CSV that has a whole object in one cell. A struct can, unless a
    flag named one of its fields.

    In a key, a number takes 9 or 17 bytes, and text 3 more than its length. A key with a list or a
    struct is never named. Between two sketches the equal rows of a repeated key cancel unseen, so
    one more row with that key shows as added.

    Args:
        primary_key: A column's name, or a list of names.
        columns: Those that count, the key's among them: an Arrow schema, or Arrow types by name.
        capacity: How many differing rows must come back.
        max_key_bytes: A longer key is found like any other, but comes back as None.
        seed: Sketches must share it to be subtracted.
        decimals: Always 0, since rows are counted whole.

    >>> import pyarrow as pa
    >>> monday = pa.table({"id": [1, 2, 3], "city": ["Oslo", "Lima", "Rome"]})
    >>> tuesday = pa.table({"city": ["Oslo", "Pune"], "id": [1.0, 2.0]})
    >>> before, after = TableSketch("id", monday.schema), TableSketch("id", monday.schema)
    >>> before.update_rows(monday)
    >>> after.update_rows(tuesday)
    >>> [(row.key, row.change) for row in (after - before).result().rows]
    [('2', 'edited'), ('3', 'removed')]
    """

    __slots__ = ()
    _stored_name = "TableSketch"
    _result_type = ReconcileResult
    _smaller = "a lower `capacity`"

    primary_key = Parameter[tuple[str, ...]]()
    columns = Parameter[tuple[tuple[str, ValueType], ...]]()
    capacity = Parameter[int]()
    max_key_bytes = Parameter[int]()

    def __init__(
        self,
        primary_key: Names,
        columns: "pa.Schema | Mapping[str, Any] | Sequence[tuple[str, Any]]",
        capacity: int = DEFAULT_CAPACITY,
        *,
        max_key_bytes: int = 64,
        seed: int = 0,
        decimals: int = 0,
    ) -> None:
        key, kinds = key_names(primary_key), _checked_columns(columns)
        if lacking := [name for name in key if name not in kinds]:
            why = f"primary_key names {show(lacking[0])}, and the columns are {listed(list(kinds))}"
            raise ParameterError(why, "primary_key")
        capacity = whole("capacity", capacity, 1, MAX_CAPACITY)
        longest = whole("max_key_bytes", max_key_bytes, 0, adding.MAX_KEY_BYTES - ENTRY_HEAD)
        levels, level_width = _levels(capacity)
        shape = Shape(
            iblt.block(_width(capacity), ENTRY_HEAD + longest),
            iblt.block(level_width, ENTRY_HEAD + longest, len(levels)),
        )
        super().__init__(
            shape,
            seed,
            whole("decimals", decimals, 0, 0),
            primary_key=key,
            columns=tuple(sorted(kinds.items())),
            capacity=capacity,
            max_key_bytes=longest,
        )

    def update_rows(self, table: object, count: int = 1) -> None:
        """Adds a table's rows, or with `count=-1` takes them out. Other columns are not read.

        If a column is lacking, UpdateError names it and no row is added.

        Args:
            table: An Arrow table or batch, a pandas or polars DataFrame, a DuckDB relation, or
                anything else that gives an Arrow C stream.
        """
        count, comparison = whole("count", count, -(2**31), 2**31), comparison_of(self)
        with self._all_or_nothing() as staged:
            for batch in arrow_rows.batches_of(table):
                cells = arrow_rows.named_cells(batch, comparison)
                entries = entries_of(RowHasher(comparison), cells, self.max_key_bytes)
                staged.update_many(entries, np.full(len(entries), count))

    def result(self) -> ReconcileResult:
        """How the rows differ from those of an empty table."""
        comparison, listing = comparison_of(self), listing_of(self)
        differences = pairing.differences(comparison, listing, None, None)
        return pairing.result_of(comparison, differences, listing.rate, (), DEFAULT_SAMPLE)

    def _new_validator(self) -> Validator:
        return _EntryValidator(if_fraction="rows count whole", max_key_bytes=self.max_key_bytes)

    def _add(self, table: Table, batch: Batch) -> None:
        seed, longest = self.seed, ENTRY_HEAD + self.max_key_bytes
        keys = KeyBits.of(batch.keys, seed, longest)
        iblt.add(table, 0, keys, batch.units, seed, _width(self.capacity))
        levels, width = _levels(self.capacity)
        hashes = key_hashes(batch.keys.data, batch.keys.offsets)
        if len(rows := np.flatnonzero(hashes < np.uint64(1 << (64 - levels[0])))):
            limits = np.array([1 << (64 - level) for level in levels[:0:-1]], np.uint64)
            tables = len(limits) - np.searchsorted(limits, hashes[rows], side="right")
            sampled = KeyBits.of(batch.keys.take(rows), seed, longest)
            iblt.add(table, 1, sampled, batch.units[rows], seed, width, tables)

    def _listing(self) -> Listing:
        """All entries, or else those of the levels above the highest that overflows."""
        levels, width = _levels(self.capacity)
        with self._buffer.reading() as table:
            if found := _entries_in(table.blocks[0], self.seed, _width(self.capacity)):
                return Listing.of(*found, rate=1.0)
            parts, rate = [_no_entries()], 0.0
            tables = np.split(table.blocks[1], len(levels), axis=1)
            for level, planes in zip(levels[::-1], tables[::-1], strict=True):
                if not (found := _entries_in(planes, self.seed, width)):
                    break
                parts, rate = [*parts, found], 2.0**-level
        keys, rows, counts = (np.concatenate([part[n] for part in parts]) for n in range(3))
        names = [name for part in parts for name in part[3]]
        return Listing.of(keys, rows, counts, names, rate if len(keys) >= _LEAST_SAMPLE else 0.0)


def sketch_for(comparison: Comparison, capacity: int, max_key_bytes: int = 0) -> TableSketch:
    """An empty sketch for the entries of a comparison's rows."""
    columns = [(column.name, column.kind) for column in comparison.columns]
    key, seed = comparison.primary_key, comparison.seed
    return TableSketch(key, columns, capacity, max_key_bytes=max_key_bytes, seed=seed)


def comparison_of(sketch: TableSketch) -> Comparison:
    columns = [Column(name, kind, (name, name)) for name, kind in sketch.columns]
    return Comparison(tuple(columns), sketch.primary_key, sketch.seed)


def listing_of(sketch: TableSketch) -> Listing:
    return sketch._listing()


def _checked_columns(columns: Any) -> dict[str, ValueType]:
    if isinstance(columns, pa.Schema):
        columns = list(zip(columns.names, columns.types, strict=True))
    pairs = list(columns.items()) if isinstance(columns, Mapping) else columns
    try:
        kinds = {name: value_types.checked(kind) for name, kind in pairs}
        if len(kinds) == len(pairs) and all(isinstance(name, str) for name in kinds):
            return kinds
    except TypeError:
        pass
    why = f"columns must be an Arrow schema, or types by name, each name once, not {show(columns)}"
    raise ParameterError(why, "columns")


def _width(rows: int) -> int:
    """An edited row has two entries."""
    return iblt.width_for(2 * rows, FAILURE)


def _levels(capacity: int) -> tuple[range, int]:
    """The levels that have a table, and its width. A key's level is its hash's leading zeros."""
    rows = min(max(capacity, _LEAST_LEVEL_ROWS), _MOST_LEVEL_ROWS)
    first = max((capacity // rows).bit_length() - 1, 1)
    return range(first, _LAST_LEVEL + 1), _width(rows)


def _no_entries() -> _Entries:
    return np.empty(0, np.uint64), np.empty(0, np.uint64), np.empty(0, np.int64), []


def _entries_in(planes: Words, seed: int, width: int) -> _Entries | None:
    """None if the table is too full."""
    if not planes.any():
        return _no_entries()
    _, kinds, values, words, trailers, is_complete = list_entries(
        np.ascontiguousarray(planes), np.uint64(seed), width
    )
    if not is_complete:
        return None
    words, sizes = words[: len(kinds)], trailers[: len(kinds)] >> hashing.TYPE_BITS
    if (kinds != adding.IN_WORDS).any() or (sizes < ENTRY_HEAD).any() or words.shape[1] < 2:
        raise FormatError("the sketch is forged: its counters decode to what is no row")
    names = [b""] * len(words)
    for place in np.flatnonzero(sizes > ENTRY_HEAD).tolist():
        size = int(sizes[place]) - ENTRY_HEAD
        names[place] = words[place, 2:].tobytes()[:size].ljust(size, b"\0")
    return words[:, 0], words[:, 1], values[:, 0].astype(np.int64), names
