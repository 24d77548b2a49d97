"""Columns of updates in any form, cut into checked and encoded batches."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from beam_lp.core.columns import as_column, cut, to_list
from beam_lp.core.deltas import as_array, column_to_units, to_units
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.key_columns import KeyColumn, encode_keys
from beam_lp.core.keys import Key, plain_key
from beam_lp.kernels.compiler import Ints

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
                batch = Batch(encode_keys(cut(self._keys, start, end)), self._units(start, end))
            except UpdateError:
                self.rows(start, end)
                raise
            yield batch

    def rows(self, start: int, end: int) -> list[Key]:
        """Plain keys and their units, in turn. A bad update raises an error that names its row."""
        keys = to_list(cut(self._keys, start, end)) if end - start >= _FEW else ()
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
        keys = to_list(cut(self._keys, start, end))
        deltas = [1] * len(keys) if self._deltas is None else to_list(cut(self._deltas, start, end))
        return zip(keys, deltas, strict=True)

    def deltas(self, start: int, end: int) -> Any:
        """Some deltas as they were given, or None if none were."""
        return None if self._deltas is None else cut(self._deltas, start, end)

    def _units(self, start: int, end: int) -> Ints:
        if self._deltas is None:
            return np.full(end - start, 10**self._decimals, np.int64)
        return column_to_units(cut(self._deltas, start, end), self._decimals)
