"""Whole columns of keys, encoded as `keys.encode_key` would encode each."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, columns, typed_key_columns
from beam_lp.core.columns import Array, Sliceable
from beam_lp.core.errors import UpdateError
from beam_lp.core.keys import MAX_DEPTH, encode_key, plain_key
from beam_lp.kernels import encoding, grouping, hashing
from beam_lp.kernels.compiler import Bytes, Ints, Words, read_only

_FEW = 24  # Below this many keys, Python encodes them sooner than Arrow starts.


class KeyColumn(NamedTuple):
    """Key i has type `types[i]` and the bytes `data[offsets[i]:offsets[i + 1]]`."""

    data: Bytes
    offsets: Ints
    types: Bytes

    def fingerprints(self, seed: int) -> Words:
        """Each key's 64-bit hash."""
        return hashing.fingerprint_keys(*self, np.uint64(seed))

    def cut(self, start: int, end: int) -> "KeyColumn":
        """A run of rows, which shares this column's arrays."""
        return KeyColumn(self.data, self.offsets[start : end + 1], self.types[start:end])

    def take(self, rows: Ints) -> "KeyColumn":
        """A copy of some rows."""
        data, offsets = grouping.take_bytes(self.data, self.offsets, rows)
        return KeyColumn(read_only(data), offsets, self.types[rows])


def encode_keys(keys: Sliceable, depth: int = 0) -> KeyColumn:
    """Encodes a list, a numpy array or a plain Arrow array. A bad key raises UpdateError."""
    if isinstance(keys, np.ndarray):
        return _from_ints(keys) if keys.dtype.kind in "iu" else encode_keys(keys.tolist())
    if isinstance(keys, pa.Array):
        try:
            return _from_arrow(keys, depth)
        except pa.ArrowInvalid as error:
            raise UpdateError(f"the keys are not a valid Arrow array: {error}") from None
    if len(keys) >= _FEW and (column := _from_uniform(keys, depth)) is not None:
        return column
    pairs = [encode_key(plain_key(key, depth)) for key in keys]
    return KeyColumn(
        read_only(b"".join([data for _, data in pairs])),
        np.array([0, *accumulate([len(data) for _, data in pairs])], np.int64),
        np.array([key_type for key_type, _ in pairs], np.uint8),
    )


def _from_uniform(keys: Sequence[Any], depth: int) -> KeyColumn | None:
    """The quick way for keys of one type."""
    if texts := columns.as_texts(keys):
        return KeyColumn(*texts, np.full(len(keys), hashing.STR, np.uint8))
    if type(keys[0]) is int:
        return None if (numbers := columns.as_numbers(keys)) is None else _from_ints(numbers)
    kind = columns.only_type(keys)
    if kind is bytes:
        return _from_arrow(pa.array(keys, pa.large_binary()), depth)
    if kind is tuple and len(set(map(len, keys))) == 1 and depth < MAX_DEPTH:
        items = [[key[index] for key in keys] for index in range(len(keys[0]))]
        return _join([encode_keys(column, depth + 1) for column in items], len(keys))
    return None


def _from_ints(values: Array) -> KeyColumn:
    if values.dtype.kind == "u" and values.itemsize == 8:
        data, offsets, types = encoding.widen_unsigned(values.astype(np.uint64))
        return KeyColumn(read_only(data), offsets, types)
    return KeyColumn(
        read_only(np.ascontiguousarray(values, np.int64)),
        np.arange(0, 8 * len(values) + 1, 8, dtype=np.int64),
        np.full(len(values), hashing.INT64, np.uint8),
    )


def _from_arrow(keys: pa.Array, depth: int) -> KeyColumn:
    keys.validate()
    kind = keys.type
    if keys.null_count:
        raise UpdateError("a key is null")
    if pa.types.is_integer(kind):
        return _from_ints(keys.to_numpy())
    if pa.types.is_struct(kind) and depth < MAX_DEPTH:
        return _join([_from_arrow(item, depth + 1) for item in keys.flatten()], len(keys))
    if typed_key_columns.is_typed(kind):
        return _from_typed(keys, depth)
    if kind not in _VARIABLE_SIZE:
        raise UpdateError(f"a column of {kind} cannot hold keys")
    key_type, offset_type = _VARIABLE_SIZE[kind]
    _, offsets, data = keys.buffers()
    bounds = np.frombuffer(offsets, offset_type, keys.offset + len(keys) + 1)[keys.offset :]
    data, used = read_only(data or b""), slice(bounds[0], bounds[-1])
    # Kernels trust the offsets, and a str must be UTF-8. For ASCII, this is the quicker check.
    is_plain = key_type != hashing.STR or data[used].max(initial=0) < 128
    if not is_plain or (bounds[1:] < bounds[:-1]).any():
        keys.validate(full=True)
    return KeyColumn(data, bounds.astype(np.int64), np.full(len(keys), key_type, np.uint8))


def _from_typed(keys: pa.Array, depth: int) -> KeyColumn:
    if (records := typed_key_columns.encoded(keys)) is None:
        return encode_keys(arrow.to_list(keys), depth)
    offsets = np.arange(0, records.nbytes + 1, records.itemsize, dtype=np.int64)
    types = np.full(len(keys), hashing.STR, np.uint8)
    return KeyColumn(read_only(records.view(np.uint8)), offsets, types)


_VARIABLE_SIZE = {
    pa.string(): (hashing.STR, np.int32),
    pa.large_string(): (hashing.STR, np.int64),
    pa.binary(): (hashing.BYTES, np.int32),
    pa.large_binary(): (hashing.BYTES, np.int64),
}


def _join(items: Sequence[KeyColumn], count: int) -> KeyColumn:
    """The column of tuples of these columns."""
    bounds, parts, size = np.empty((len(items), count + 1), np.int64), [], 0
    types = np.empty((len(items), count), np.uint8)
    for place, item in enumerate(items):
        parts.append(item.data[item.offsets[0] : item.offsets[-1]])
        bounds[place], types[place] = item.offsets + (size - item.offsets[0]), item.types
        size += len(parts[-1])
    data = np.concatenate([*parts, np.zeros(8, np.uint8)])
    out = np.empty(len(data) + types.size * encoding.MAX_HEADER_BYTES, np.uint8)
    offsets = np.empty(count + 1, np.int64)
    encoding.join_items(data, bounds, types, out, offsets)
    return KeyColumn(
        read_only(out[: offsets[-1]]), offsets, np.full(count, hashing.TUPLE, np.uint8)
    )
