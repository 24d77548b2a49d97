"""Rows of keys with named columns, and their sums by key."""

from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow
from beam_lp.core.columns import objects
from beam_lp.core.key_columns import KeyColumn
from beam_lp.core.keys import Key, decode_key
from beam_lp.kernels import grouping
from beam_lp.kernels.compiler import Floats, Ints, Words, read_only

_LOW_BITS = 32


class Rows:
    """A key and some columns for each row. No array is ever changed, so all may be shared.

    Updates have the columns `fingerprint` and `units`, and may have `payload` and `place`. Exact
    sums have `high` and `low` for `units`: see `split`.
    """

    __slots__ = ("columns", "keys")

    def __init__(self, keys: KeyColumn, **columns: Any) -> None:
        self.keys, self.columns = keys, columns

    def __len__(self) -> int:
        return len(self.keys.types)

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self.keys.data.tobytes(), *self.keys[1:], self.columns)

    @property
    def memory(self) -> int:
        """About how many bytes are held. A payload counts as 100."""
        arrays: list[Any] = [*self.keys, *self.columns.values()]
        size = sum(array.nbytes for array in arrays)
        return len(self) and size + 100 * len(self) * ("payload" in self.columns)

    @property
    def weights(self) -> Floats:
        """The units, as floats."""
        if "units" in self.columns:
            return self["units"].astype(np.float64)
        return as_floats(self["high"], self["low"])

    def exact_units(self) -> list[int]:
        """The units of exact sums."""
        pairs = zip(self["high"].tolist(), self["low"].tolist(), strict=True)
        return [(high << _LOW_BITS) + low for high, low in pairs]

    def plain_keys(self) -> list[Key]:
        data, ends = self.keys.data.tobytes(), self.keys.offsets.tolist()
        types = self.keys.types.tolist()
        return [decode_key(kind, data[ends[row] : ends[row + 1]]) for row, kind in enumerate(types)]

    def having(self, **columns: Any) -> "Rows":
        """The same rows with these columns set. None removes one."""
        merged = self.columns | columns
        return Rows(self.keys, **{name: own for name, own in merged.items() if own is not None})

    def hashed(self, seed: int) -> "Rows":
        """The same rows with the fingerprints of this seed."""
        return self.having(fingerprint=self.keys.fingerprints(seed)) if len(self) else self

    def take(self, rows: Any) -> "Rows":
        """Some rows, by their numbers or a mask, in arrays of their own."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else np.ascontiguousarray(rows, np.int64)
        data, offsets = grouping.take_bytes(self.keys.data, self.keys.offsets, rows)
        return Rows(
            KeyColumn(read_only(data), offsets, self.keys.types[rows]),
            **{
                name: _take_payloads(column, rows) if name == "payload" else column[rows]
                for name, column in self.columns.items()
            },
        )

    def owned(self) -> "Rows":
        """The same rows, sharing nothing with the caller who gave them."""
        return self.take(np.arange(len(self)))


def _unpickle(data: bytes, offsets: Ints, types: Any, columns: dict[str, Any]) -> Rows:
    return Rows(KeyColumn(read_only(data), offsets, types), **columns)


def _take_payloads(column: Any, rows: Ints) -> Any:
    """Payloads stay in the caller's form until they are taken, since most never are."""
    if isinstance(column, np.ndarray):
        taken = column[rows]
        if taken.ndim == 1 and taken.dtype.kind not in "mM":  # A time would become an int.
            return taken.astype(object, copy=False)
        return objects([own.copy() for own in taken])
    if isinstance(column, arrow.COLUMNS):
        try:
            return objects(arrow.python_values(arrow.plain_array(column).take(rows)))
        except pa.ArrowNotImplementedError:
            return objects(arrow.python_values(column))[rows]
    return objects([column[row] for row in rows.tolist()])


NO_ROWS = Rows(KeyColumn(read_only(b""), np.zeros(1, np.int64), np.zeros(0, np.uint8)))


def join(*parts: Rows) -> Rows:
    """Rows that `take` gave, end to end. Those without payloads get None if others have some."""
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
            part if "payload" in part.columns else part.having(payload=np.full(len(part), None))
            for part in full
        ]
    names = full[0].columns
    return Rows(keys, **{name: np.concatenate([part[name] for part in full]) for name in names})


class Groups:
    """The distinct words of an array, in a hash table.

    Attributes:
        words: The distinct words.
        places: For each row, the place of its word.
        lasts: For each distinct word, its last row.
    """

    def __init__(self, words: Words) -> None:
        self._table = np.zeros(2 << (2 * len(words) - 1).bit_length(), np.uint32)
        self.words, self.places, self.lasts = grouping.group(
            np.ascontiguousarray(words), self._table
        )

    def __len__(self) -> int:
        return len(self.words)

    def find(self, words: Words) -> Ints:
        """Each word's place, or -1."""
        return grouping.find(self._table, self.words, words)

    def look_up(self, values: Any, words: Words, missing: Any = 0) -> Any:
        """Of `values`, which has one for each place, that of each word."""
        places = self.find(words)
        if not len(values):
            return np.full(len(words), missing, values.dtype)
        return np.where(places < 0, missing, values[places])

    def sum(self, values: Any) -> Any:
        """The sum of each word's rows."""
        sums = np.zeros(len(self), values.dtype)
        np.add.at(sums, self.places, values)
        return sums

    def sum_exactly(self, high: Ints, low: Ints) -> tuple[Ints, Ints]:
        """The same for numbers in two parts."""
        carried, low = split(self.sum(low))
        return self.sum(high) + carried, low


class Totals(Groups):
    """A batch by key: one counter for each, which every reservoir on that key reads."""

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
        return grouping.sums_after(self.places, self.row_weights, len(self))

    def locate(self, keys: Ints, depths: Floats) -> tuple[Ints, Floats]:
        """The row at each depth under the end of a key's rows, and the depth within that row."""
        order = np.lexsort((depths, keys))
        rows, within = np.empty_like(keys), np.empty_like(depths)
        rows[order], within[order] = grouping.locate(
            self.places, self.row_weights, len(self), keys[order], depths[order]
        )
        return rows, within


def split(units: Ints) -> tuple[Ints, Ints]:
    """Numbers as high * 2^32 + low. Sums of the parts are exact up to 2^95."""
    return units >> _LOW_BITS, units & ((1 << _LOW_BITS) - 1)


def as_floats(high: Ints, low: Ints) -> Floats:
    return high * float(1 << _LOW_BITS) + low


def summed(rows: Rows, keys: Groups | None = None, wanted: Any = None) -> Rows:
    """The last row of each key, or of each `wanted` one, with the key's exact sum."""
    if not len(rows):
        return rows
    keys = Groups(rows["fingerprint"]) if keys is None else keys
    parts = split(rows["units"]) if "units" in rows.columns else (rows["high"], rows["low"])
    high, low = keys.sum_exactly(*parts)
    chosen = slice(None) if wanted is None else wanted
    return rows.take(keys.lasts[chosen]).having(units=None, high=high[chosen], low=low[chosen])
