"""Rows of keys with named columns, and their sums by key."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.core import arrow
from beam_lp.core.columns import Array, Sliceable, objects
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.keys import Key, decode_key
from beam_lp.kernels import grouping
from beam_lp.kernels.compiler import Bytes, Floats, Ints, Words, read_only

Mask = NDArray[np.bool_]

_LOW_BITS = 32


class Rows:
    """A key and some columns for each row. No array is ever changed, so all may be shared.

    Updates have the columns `fingerprint` and `units`, and may have a `payload` and a `place` (a
    time, or a column of a matrix). Exact sums have `high` and `low` instead of `units`.
    """

    __slots__ = ("columns", "keys")

    def __init__(self, keys: KeyColumn, **columns: Array) -> None:
        self.keys, self.columns = keys, columns

    def __len__(self) -> int:
        return len(self.keys.types)

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickle, (self.keys.data.tobytes(), *self.keys[1:], self.columns)

    @property
    def memory(self) -> int:
        """About how many bytes are held. A payload counts as 100."""
        if not len(self):
            return 0
        arrays: list[Array] = [*self.keys, *self.columns.values()]
        size = sum(array.nbytes for array in arrays)
        return size + 100 * len(self) if "payload" in self.columns else size

    @property
    def weights(self) -> Floats:
        """The units, as floats."""
        if "units" in self.columns:
            return self["units"].astype(np.float64)
        return unsplit(self["high"], self["low"])

    def exact_units(self) -> list[int]:
        """The units of exact sums."""
        pairs = zip(self["high"].tolist(), self["low"].tolist(), strict=True)
        return [(high << _LOW_BITS) + low for high, low in pairs]

    def plain_keys(self) -> list[Key]:
        data, ends = self.keys.data.tobytes(), self.keys.offsets.tolist()
        types = self.keys.types.tolist()
        return [decode_key(kind, data[ends[row] : ends[row + 1]]) for row, kind in enumerate(types)]

    def assign(self, **columns: Any) -> "Rows":
        """The same rows with these columns set. None removes one. Payloads may be any column."""
        merged = (self.columns | columns).items()
        return Rows(self.keys, **{name: column for name, column in merged if column is not None})

    def fingerprinted(self, seed: int) -> "Rows":
        """The same rows with the fingerprints of this seed."""
        return self.assign(fingerprint=self.keys.fingerprints(seed)) if len(self) else self

    def take(self, rows: Array) -> "Rows":
        """Some rows, by their numbers or a mask, in arrays of their own."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else np.ascontiguousarray(rows, np.int64)
        columns = {
            name: _take_payloads(column, rows) if name == "payload" else column[rows]
            for name, column in self.columns.items()
        }
        return Rows(self.keys.take(rows), **columns)

    def sum_by_key(self, keys: "Groups | None" = None, wanted: Array | None = None) -> "Rows":
        """The last row of each key, or of each `wanted` one, with the key's exact sum."""
        if not len(self):
            return self
        keys = Groups(self["fingerprint"]) if keys is None else keys
        parts = split(self["units"]) if "units" in self.columns else (self["high"], self["low"])
        high, low = keys.sum_exactly(*parts)
        chosen = slice(None) if wanted is None else wanted
        last_rows = self.take(keys.last_rows[chosen])
        return last_rows.assign(units=None, high=high[chosen], low=low[chosen])

    def copy(self) -> "Rows":
        """The same rows, sharing nothing with the caller who gave them."""
        return self.take(np.arange(len(self)))


def _unpickle(data: bytes, offsets: Ints, types: Bytes, columns: dict[str, Array]) -> Rows:
    return Rows(KeyColumn(read_only(data), offsets, types), **columns)


def _take_payloads(column: Sliceable, rows: Ints) -> Array:
    """Payloads stay in the caller's form until they are taken, since most never are."""
    if isinstance(column, np.ndarray):
        taken = column[rows]
        if taken.ndim == 1 and taken.dtype.kind not in "mM":  # A time would become an int.
            return taken.astype(object, copy=False)
        return objects([payload.copy() for payload in taken])
    if isinstance(column, arrow.COLUMNS):
        try:
            return objects(arrow.python_values(arrow.plain_array(column).take(rows)))
        except pa.ArrowNotImplementedError:
            return objects(arrow.python_values(column))[rows]
    return objects([column[row] for row in rows.tolist()])


NO_ROWS = Rows(KeyColumn(read_only(b""), np.zeros(1, np.int64), np.zeros(0, np.uint8)))


def concat(*parts: Rows) -> Rows:
    """Concatenates rows that came from `take`. If only some have payloads, the rest get None."""
    full = [part for part in parts if len(part)]
    if len(full) <= 1:
        return full[0] if full else NO_ROWS
    starts = np.cumsum([0, *[len(part.keys.data) for part in full[:-1]]])
    ends = [part.keys.offsets[1:] + start for part, start in zip(full, starts, strict=True)]
    keys = KeyColumn(
        read_only(np.concatenate([part.keys.data for part in full])),
        np.concatenate([np.zeros(1, np.int64), *ends]),
        np.concatenate([part.keys.types for part in full]),
    )
    if any("payload" in part.columns for part in full):
        full = [
            part if "payload" in part.columns else part.assign(payload=np.full(len(part), None))
            for part in full
        ]
    ids = full[0].columns
    return Rows(keys, **{name: np.concatenate([part[name] for part in full]) for name in ids})


class Groups:
    """A hash table that groups the rows of an array of 64-bit words by their value.

    Attributes:
        words: Each group's word.
        row_groups: For each row, the index of its group.
        last_rows: For each group, its last row.
    """

    def __init__(self, words: Words) -> None:
        self._table = np.zeros(2 << (2 * len(words) - 1).bit_length(), np.uint32)
        words = np.ascontiguousarray(words)
        self.words, self.row_groups, self.last_rows = grouping.group(words, self._table)

    def __len__(self) -> int:
        return len(self.words)

    def find(self, words: Words) -> Ints:
        """The index of each word's group, or -1."""
        return grouping.find(self._table, self.words, words)

    def look_up(self, values: Array, words: Words) -> Array:
        """Given a value for each group, the value of each word, or 0 if it has no group."""
        if not len(values):
            return np.zeros(len(words), values.dtype)
        groups = self.find(words)
        return np.where(groups < 0, 0, values[groups])

    def sum(self, values: Array) -> Array:
        """The sum of each group's values."""
        sums = np.zeros(len(self), values.dtype)
        np.add.at(sums, self.row_groups, values)
        return sums

    def sum_exactly(self, high: Ints, low: Ints) -> tuple[Ints, Ints]:
        """The same for numbers that `split` has cut in two."""
        carried, low = split(self.sum(low))
        return self.sum(high) + carried, low


class Totals(Groups):
    """A batch's total weight for each key. All reservoirs on a key share that one counter."""

    def __init__(self, fingerprints: Words, weights: Floats) -> None:
        super().__init__(fingerprints)
        self.row_weights, self.weights = weights, self.sum(weights)

    @classmethod
    def of(cls, rows: Rows) -> "Totals":
        return cls(rows["fingerprint"], rows.weights)

    def weight_of(self, fingerprints: Words) -> Floats:
        return self.look_up(self.weights, fingerprints)

    def after_each_row(self) -> Floats:
        """For each row, the weight of its key's later rows."""
        return grouping.sums_after(self.row_groups, self.row_weights, len(self))

    def locate(self, keys: Ints, depths: Floats) -> tuple[Ints, Floats]:
        """Counts back `depths` from each key's last unit. Gives the row, and the depth in it."""
        order = np.lexsort((depths, keys))
        rows, within = np.empty_like(keys), np.empty_like(depths)
        rows[order], within[order] = grouping.locate(
            self.row_groups, self.row_weights, len(self), keys[order], depths[order]
        )
        return rows, within


def split(units: Ints) -> tuple[Ints, Ints]:
    """Numbers as high * 2^32 + low. Sums of the parts are exact up to 2^95."""
    return units >> _LOW_BITS, units & ((1 << _LOW_BITS) - 1)


def unsplit(high: Ints, low: Ints) -> Floats:
    return high * float(1 << _LOW_BITS) + low
