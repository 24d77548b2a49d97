"""The `group` option of `PerKey`: finding a row's group, and splitting an Arrow batch by groups.

Beam cannot shuffle by a date or a Decimal, and would tell one instant in two zones apart. So within
a transform such a group is its canonical bytes, and it is decoded for the output.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, columns, frames
from beam_lp.core.column_types import check_key_type
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.keys import Key, decode_key, encode_key, plain_key
from beam_lp.kernels.compiler import Ints
from beam_lp.kernels.hashing import STR
from beam_lp.transforms.steps.fields import KeySelector, checked_names, describe, field_of, select

_TEXT = bytes([STR])
_JOINED_ROWS, _JOINED_BYTES = 1 << 19, 64 << 20


def encode_group(group: object) -> bytes:
    """A group is what a key may be, and it or any part of it may also be None."""
    if type(group) is str:
        return _TEXT + group.encode("utf-8", "surrogatepass")
    try:
        group_type, data = encode_key(plain_key(_without_none(group)))
    except UpdateError as error:
        raise UpdateError(f"the group {show(group)} is neither None nor a key: {error}") from None
    return bytes([group_type]) + data


def decode_group(encoded: bytes) -> object:
    return _with_none(decode_key(encoded[0], encoded[1:]))


def with_group_decoded(pair: Any) -> Any:
    return decode_group(pair[0]), pair[1]


def _without_none(group: object) -> object:
    if isinstance(group, tuple):
        return (0, *map(_without_none, group))
    return () if group is None else group


def _with_none(key: Key) -> object:
    if not isinstance(key, tuple):
        return key
    return tuple(map(_with_none, key[1:])) if key else None


class GroupReader:
    """Reads groups as the `group` option says."""

    def __init__(self, selector: KeySelector) -> None:
        self.selector = checked_names("group", selector)

    def field_names(self) -> list[str]:
        if isinstance(self.selector, tuple):
            return list(self.selector)
        return [self.selector] if isinstance(self.selector, str) else []

    def of_row(self, row: Any) -> bytes:
        try:
            if isinstance(self.selector, tuple):
                return encode_group(tuple([field_of(row, name) for name in self.selector]))
            return encode_group(select(row, self.selector, "group="))
        except UpdateError as error:
            raise UpdateError(f"bad element {describe(row)}: {error}") from error.__cause__

    def of_batch(self, batch: "pa.Table | pa.RecordBatch") -> "BatchGroups":
        try:
            return BatchGroups(batch, self._column(batch))
        except UpdateError as error:
            raise UpdateError(f"bad element {describe(batch)}: {error}") from error.__cause__

    def _column(self, batch: "pa.Table | pa.RecordBatch") -> columns.Sliceable:
        names = self.field_names()
        frames.check_names(names, batch.column_names)
        for name in names:
            check_key_type(name, batch[name].type, "group")
        if isinstance(self.selector, tuple):
            parts = [arrow.plain_array(batch[name], typed=True) for name in names]
            return pa.StructArray.from_arrays(parts, list(map(str, range(len(parts)))))
        groups = columns.as_column("groups", select(batch, self.selector, "group="))
        if len(groups) != len(batch):
            raise UpdateError(f"group= gave {len(groups):,} groups for {len(batch):,} rows")
        if isinstance(groups, arrow.COLUMNS):
            check_key_type("group=", groups.type, "group")
        return groups


class BatchGroups:
    """The groups of a batch's rows.

    Attributes:
        names: Of the columns that a name tells apart.
        groups: Encoded. One may be listed twice.
        codes: By row, its place in `groups`.
    """

    def __init__(self, batch: "pa.Table | pa.RecordBatch", column: columns.Sliceable) -> None:
        self._batch = batch
        self.names = {name for name in batch.column_names if batch.column_names.count(name) == 1}
        self.groups: list[bytes] = []
        self.codes: Ints = np.empty(0, np.int64)
        if not len(batch):
            return
        if isinstance(column, np.ndarray) and column.dtype.kind in "iub" and column.dtype.isnative:
            column = pa.array(column)
        if not isinstance(column, arrow.COLUMNS):
            places: dict[bytes, int] = {}
            encoded = map(encode_group, columns.to_list(column))
            self.codes = np.array([places.setdefault(group, len(places)) for group in encoded])
            self.groups = list(places)
            return
        if isinstance(column, pa.ChunkedArray) and column.num_chunks == 1:
            column = column.chunk(0)
        if not isinstance(column, pa.DictionaryArray):
            column = columns.cut(column, 0, len(column))
        self.codes, count = _codes(column)
        examples = np.full(count, self.codes.argmin())
        examples[self.codes] = np.arange(len(batch))
        values = columns.cut(column.take(examples), 0, count)  # type: ignore[union-attr]
        self.groups = list(map(encode_group, columns.to_list(values)))

    def parts(self, names: Sequence[str] | None) -> Iterator[tuple[bytes, Any]]:
        """Each group with its rows, in their order: with just those columns, or with all."""
        batch = self._batch if names is None else self._batch.select(list(dict.fromkeys(names)))
        sizes = np.bincount(self.codes, minlength=len(self.groups))
        if np.count_nonzero(sizes) > 1:
            # numpy sorts 16-bit numbers by their digits, which is several times faster.
            codes = self.codes.astype(np.uint16) if len(sizes) <= 2**16 else self.codes
            batch = arrow.taken(batch, np.argsort(codes, kind="stable"))
        start = 0
        for group, size in zip(self.groups, sizes.tolist(), strict=True):
            if size:
                yield group, batch.slice(start, size)
                start += size

    def rows(self, names: Sequence[str]) -> Iterator[tuple[bytes, dict[str, object]]]:
        """Each row's group, and a dict of those of its cells."""
        count, groups = len(self._batch), self.groups
        cells = [columns.to_list(columns.cut(self._batch[name], 0, count)) for name in names]
        for code, row in zip(self.codes.tolist(), zip(*cells, strict=True), strict=True):
            yield groups[code], dict(zip(names, row, strict=True))


class WaitingBatches:
    """Batches of one schema, window and timestamp. Joined, they give each group longer columns."""

    def __init__(self) -> None:
        self.tables: list[pa.Table] = []
        self.place: tuple[Any, Any] = (None, None)
        self._rows = self._bytes = 0

    def has_room_for(self, table: pa.Table, place: tuple[Any, Any]) -> bool:
        if not self.tables:
            return True
        is_small = self._rows < _JOINED_ROWS and self._bytes < _JOINED_BYTES
        return is_small and place == self.place and table.schema == self.tables[0].schema

    def append(self, table: pa.Table, place: tuple[Any, Any]) -> None:
        self.tables.append(table)
        self.place, self._rows = place, self._rows + len(table)
        self._bytes += arrow.size_of(table)


def _codes(column: pa.Array) -> tuple[Ints, int]:
    """By row, a number below the count that is given. Rows of one number have one value."""
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_struct(column.type):
        codes = column.is_valid().to_numpy(zero_copy_only=False).astype(np.int64)
        for field in column.flatten():
            more, count = _codes(field)
            codes = _codes(pa.array(codes * count + more))[0]
        return codes, int(codes.max()) + 1
    if isinstance(column, pa.DictionaryArray):
        column = column.indices
    elif pa.types.is_null(column.type):
        return np.zeros(len(column), np.int64), 1
    elif pa.types.is_decimal(column.type) and column.type.byte_width < 16:
        column = column.cast(pa.string())
    coded = column.dictionary_encode("encode")
    return coded.indices.to_numpy().astype(np.int64), len(coded.dictionary)
