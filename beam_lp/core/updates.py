"""The one way in. Whatever a user passes becomes a checked and encoded `Batch` here.

Columns are cut into batches by `Updates`. A single update is checked by `Validator.check`, waits in
a buffer as Python objects, and then joins others in `Batch.of`. Tables see only batches.
"""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.core import columns, dictionaries
from beam_lp.core.columns import Array, Column, Sliceable
from beam_lp.core.deltas import as_array, column_to_units
from beam_lp.core.errors import UpdateError
from beam_lp.core.key_columns import KeyColumn, encode_keys
from beam_lp.core.keys import Key
from beam_lp.core.validator import Validator
from beam_lp.kernels.compiler import Ints

# glibc gives free memory back once it is twice the largest block freed so far, and a batch's arrays
# would then be faulted in anew each time: up to half of all the work. This one is never used.
np.empty(1 << 24, np.uint8)

_FEW = 16  # Below this many updates, Python checks them sooner than numpy starts.
_PIECE = 1 << 16  # So many deltas at a time are summed for a dictionary.


class Batch(NamedTuple):
    """Updates that a kernel can take. Only insertion-only samplers have payloads and places."""

    keys: KeyColumn
    units: Ints
    payloads: "Sliceable | None" = None  # In the user's form, since most are never looked at.
    places: Array | None = None

    @classmethod
    def of(
        cls,
        keys: Sequence[Key],
        units: Sequence[int],
        payloads: Sequence[object] = (),
        places: Sequence[float | None] = (),
    ) -> "Batch":
        """The batch of updates that have been checked."""
        has_payloads = any(payload is not None for payload in payloads)
        return cls(
            encode_keys(keys),
            np.array(units, np.int64),
            columns.objects(payloads) if has_payloads else None,
            np.array(places) if places and places[0] is not None else None,
        )

    def cut(self, start: int, end: int) -> "Batch":
        """The keys and units of a run of rows, which share this batch's arrays."""
        return Batch(self.keys.cut(start, end), self.units[start:end])


class Updates:
    """Columns of equal length, as the user gave them. An error for a bad update names its row."""

    def __init__(
        self,
        validator: Validator,
        keys: Column,
        deltas: "Column | None" = None,
        payloads: "Column | None" = None,
        places: "Column | None" = None,
    ) -> None:
        self._validator, self._keys = validator, columns.as_column("keys", keys)
        count = len(self._keys)
        self._deltas = None if deltas is None else as_array(columns.as_column("deltas", deltas))
        if self._deltas is not None and len(self._deltas) != count:
            raise UpdateError(f"there are {count:,} keys but {len(self._deltas):,} deltas")
        self._payloads = columns.extra_column("payloads", payloads, count)
        self._places = columns.extra_column(validator.places_name, places, count)

    def __len__(self) -> int:
        return len(self._keys)

    def batches(self, size: int) -> Iterator[Batch]:
        """Checks and encodes the updates, a batch at a time."""
        return self._batches(0, len(self), size)

    def summed_batches(self, size: int) -> Iterator[Batch]:
        """Batches with the same net values, in which a dictionary's keys come only once."""
        done = 0
        for start, chunk in dictionaries.coded_chunks(self._keys):
            if (summed := self._summed(start, chunk)) is None:
                continue
            yield from self._batches(done, start, size)
            whole, done = Batch(*summed), start + len(chunk)
            for first in range(0, len(whole.units), size):
                yield whole.cut(first, first + size)
        yield from self._batches(done, len(self), size)

    def checked(self) -> tuple[Sequence[Key], Sequence[int], Sequence[float | None]]:
        """The plain keys, units and places of updates that are few enough to wait in a buffer."""
        count = len(self)
        if count >= _FEW and self._places is None:
            keys = columns.to_list(columns.cut(self._keys, 0, count))
            if set(map(type, keys)) <= {int, str}:  # These are plain as they are.
                with contextlib.suppress(UpdateError):
                    return keys, self._all_units().tolist(), [None] * count
        return self._one_by_one(0, count)

    def unchecked(self, start: int, end: int) -> Iterator[tuple[object, object]]:
        """Some (key, delta) pairs, as Python objects."""
        keys, deltas = columns.cut(self._keys, start, end), self.deltas(start, end)
        each = [1] * len(keys) if deltas is None else columns.to_list(deltas)
        return zip(columns.to_list(keys), each, strict=True)

    def deltas(self, start: int, end: int) -> "Sliceable | None":
        """Some deltas as they were given, or None if none were."""
        return None if self._deltas is None else columns.cut(self._deltas, start, end)

    def payloads(self) -> Sequence[object]:
        """Every update's payload, or None for each."""
        return columns.extra_values(self._payloads, 0, len(self))

    def _batches(self, start: int, end: int, size: int) -> Iterator[Batch]:
        for first in range(start, end, size):
            yield self._batch(first, min(first + size, end))

    def _summed(self, start: int, chunk: pa.DictionaryArray) -> tuple[KeyColumn, Ints] | None:
        """None if the chunk must be taken row by row, as it must to name a bad one."""
        if not self._validator.takes_all:
            return None
        end = start + len(chunk)
        try:
            if (whole := self._int64_deltas(start, end)) is not None:
                return dictionaries.summed(chunk, [whole], 10**self._validator.decimals)
            bounds = pairwise([*range(start, end, _PIECE), end])
            units = (self._units(self.deltas(first, last), last - first) for first, last in bounds)
            return dictionaries.summed(chunk, units, 1)
        except UpdateError:
            return None

    def _int64_deltas(self, start: int, end: int) -> Ints | None:
        """Some deltas, if they are an array of that type already, and so need no copy."""
        deltas = None if self._deltas is None else self._deltas[start:end]
        if isinstance(deltas, pa.ChunkedArray) and deltas.num_chunks == 1:
            deltas = deltas.chunk(0)
        if isinstance(deltas, pa.Int64Array) and not deltas.null_count:
            return deltas.to_numpy()
        return deltas if isinstance(deltas, np.ndarray) and deltas.dtype == np.int64 else None

    def _batch(self, start: int, end: int) -> Batch:
        try:
            keys, deltas = encode_keys(columns.cut(self._keys, start, end)), self.deltas(start, end)
            units = self._units(deltas, end - start)
        except UpdateError:
            self._one_by_one(start, end)  # Finds the row.
            raise
        is_sure, places = self._validator.takes(keys, units, deltas), None
        if self._places is not None:
            places = self._validator.places(self._places[start:end])
            if places is None or not is_sure:
                places = np.array(self._one_by_one(start, end)[2])
        elif not is_sure:
            self._one_by_one(start, end)
        payloads = None if self._payloads is None else self._payloads[start:end]
        return Batch(keys, units, payloads, places)

    def _all_units(self) -> Ints:
        if self._validator.takes_all:  # The keys need not be encoded to be checked.
            return self._units(self.deltas(0, len(self)), len(self))
        return self._batch(0, len(self)).units

    def _units(self, deltas: "Sliceable | None", count: int) -> Ints:
        if deltas is None:
            return np.full(count, 10**self._validator.decimals, np.int64)
        return column_to_units(deltas, self._validator.decimals)

    def _one_by_one(
        self, start: int, end: int
    ) -> tuple[Sequence[Key], Sequence[int], Sequence[float | None]]:
        pairs, places = self.unchecked(start, end), columns.extra_values(self._places, start, end)
        rows = [
            self._validator.check(key, delta, place, row)
            for row, (key, delta), place in zip(range(start, end), pairs, places, strict=True)
        ]
        return [row[0] for row in rows], [row[1] for row in rows], [row[2] for row in rows]
