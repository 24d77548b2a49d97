"""Columns of updates in any form, cut into checked and encoded batches."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.kernels.compiler import Ints
from beam_lp.sketches import arrow
from beam_lp.sketches.deltas import as_array, column_to_units, to_units
from beam_lp.sketches.errors import UpdateError, show
from beam_lp.sketches.key_columns import KeyColumn, encode_keys
from beam_lp.sketches.keys import Key, plain_key

# glibc gives free memory back once it is twice the largest block freed so far, and a batch's arrays
# would then be faulted in anew each time: up to half of all the work. This one is never used.
np.empty(1 << 24, np.uint8)

_FEW = 16  # Below this many updates, Python checks them sooner than numpy starts.


class Batch(NamedTuple):
    """Updates that a kernel can take."""

    keys: KeyColumn
    units: Ints


class Updates:
    """Two columns of equal length, as the user gave them."""

    def __init__(self, keys: Any, deltas: Any, decimals: int) -> None:
        self._keys = as_column("keys", keys)
        self._deltas = None if deltas is None else as_array(as_column("deltas", deltas))
        self._decimals = decimals
        if self._deltas is not None and len(self._deltas) != len(self._keys):
            raise UpdateError(
                f"there are {len(self._keys):,} keys but {len(self._deltas):,} deltas"
            )

    def __len__(self) -> int:
        return len(self._keys)

    def batches(self, size: int) -> Iterator[Batch]:
        """Encodes the updates a batch at a time. A bad one raises an error that names its row."""
        for start in range(0, len(self), size):
            end = min(start + size, len(self))
            try:
                batch = Batch(encode_keys(_cut(self._keys, start, end)), self._units(start, end))
            except UpdateError:
                self.rows(start, end)
                raise
            yield batch

    def rows(self, start: int, end: int) -> list[Key]:
        """Plain keys and their units, in turn. A bad update raises an error that names its row."""
        keys = _to_list(_cut(self._keys, start, end)) if end - start >= _FEW else ()
        if keys and set(map(type, keys)) <= {int, str}:  # These are plain as they are.
            with contextlib.suppress(UpdateError):
                both: list[Any] = [None] * (2 * len(keys))
                both[::2], both[1::2] = keys, self._units(start, end).tolist()
                return both
        rows: list[Key] = []
        for row, (key, delta) in enumerate(self.pairs(start, end), start):
            try:
                rows += plain_key(key), to_units(delta, self._decimals)
            except UpdateError as error:
                raise UpdateError(f"row {row}, ({show(key)}, {show(delta)}): {error}") from None
        return rows

    def pairs(self, start: int, end: int) -> Iterator[tuple[Any, Any]]:
        """The updates as Python objects, unchecked."""
        keys = _to_list(_cut(self._keys, start, end))
        deltas = (
            [1] * len(keys) if self._deltas is None else _to_list(_cut(self._deltas, start, end))
        )
        return zip(keys, deltas, strict=True)

    def deltas(self, start: int, end: int) -> Any:
        """Some deltas as they were given, or None if none were."""
        return None if self._deltas is None else _cut(self._deltas, start, end)

    def _units(self, start: int, end: int) -> Ints:
        if self._deltas is None:
            return np.full(end - start, 10**self._decimals, np.int64)
        return column_to_units(_cut(self._deltas, start, end), self._decimals)


def as_column(name: str, values: Any) -> Any:
    """Something that can be measured and sliced. The rows of an Arrow table are tuples."""
    if isinstance(values, (*arrow.COLUMNS, list, tuple, range)):
        return values
    if isinstance(values, arrow.TABLES):
        return values.to_struct_array()
    if isinstance(values, Mapping):
        raise UpdateError(f"{name} must be a column, not a mapping: pass its keys() and values()")
    if isinstance(values, np.ma.MaskedArray):
        return values.tolist()
    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.ndim == 1 and array.dtype.kind not in "mM":  # `tolist` makes integers of times.
            return array
        raise UpdateError(f"{name} must be one column, not a {array.ndim}-d array of {array.dtype}")
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | bytearray):
        return list(values)
    raise UpdateError(
        f"{name} must be a list, or a numpy or Arrow array, not {show(values)}; "
        "for one update, use `update`"
    )


def _cut(column: Any, start: int, end: int) -> Any:
    part = column[start:end]
    try:
        return arrow.plain_array(part) if isinstance(part, arrow.COLUMNS) else part
    except pa.ArrowInvalid as error:
        raise UpdateError(f"a column is not a valid Arrow array: {error}") from None


def _to_list(column: Any) -> Sequence[Any]:
    if isinstance(column, np.ndarray):
        return column.tolist()
    return arrow.to_list(column) if isinstance(column, pa.Array) else column
