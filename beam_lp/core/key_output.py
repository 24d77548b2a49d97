"""The keys of a result as an Arrow column, as JSON, or as text."""

import json
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from beam_lp.core import typed_keys
from beam_lp.core.errors import show

_ZONES = {typed_keys.NAIVE_TIME: None, typed_keys.ZONED_TIME: "UTC"}
_MOST_UNION_TYPES = 127


def kind_of(key: object) -> Any:
    """Keys of one kind can share an Arrow type."""
    if isinstance(key, tuple):
        return tuple, len(key)
    if key is None or type(key) in (str, bytes, int):
        return type(key)
    return (typed_keys.encode(key) or b"\0")[0]


def parts_of(keys: Sequence[Any], count: int) -> list[list[Any]]:
    """Tuple keys as so many columns. A key that is None is None in each."""
    for key in keys:
        if key is not None and kind_of(key) != (tuple, count):
            raise ValueError(f"key has {count} names, and {show(key)} is not a tuple of so many")
    return [[None if key is None else key[place] for key in keys] for place in range(count)]


def to_arrow(keys: Sequence[Any]) -> pa.Array:
    """Tuples become a struct, and keys of several types a union. None is a null."""
    kinds = [kind for kind in dict.fromkeys(map(kind_of, keys)) if kind is not type(None)]
    if len(kinds) > 1:
        return _union(keys, kinds)
    kind = kinds[0] if kinds else None
    if isinstance(kind, tuple):
        names = [f"key_{place + 1}" for place in range(kind[1])]
        if not names:
            return pa.array([None if key is None else {} for key in keys], pa.struct([]))
        fields = [to_arrow(part) for part in parts_of(keys, len(names))]
        return pa.StructArray.from_arrays(fields, names, mask=pa.array([k is None for k in keys]))
    try:
        return _of_one_kind(keys, kind)
    except (pa.ArrowException, OverflowError, UnicodeError) as error:
        raise ValueError(f"Arrow cannot hold these keys, and to_pandas can: {error}") from None


def _of_one_kind(keys: Sequence[Any], kind: Any) -> pa.Array:
    if kind is int:
        return _integers(keys)
    if kind == typed_keys.UUID:
        storage = pa.array([key and key.bytes for key in keys], pa.binary(16))
        return pa.ExtensionArray.from_storage(pa.uuid(), storage)
    if kind in _ZONES:
        nanos = [None if key is None else typed_keys.nanos_of(key) for key in keys]
        if any(count % 1000 for count in nanos if count):
            return pa.array(nanos, pa.timestamp("ns", _ZONES[kind]))
        return pa.array(
            [count and count // 1000 for count in nanos], pa.timestamp("us", _ZONES[kind])
        )
    return pa.array(keys)


def _integers(keys: Sequence[int | None]) -> pa.Array:
    present = [key for key in keys if key is not None]
    least, most = min(present), max(present)
    if least >= -(2**63) and most < 2**63:
        return pa.array(keys, pa.int64())
    if least >= 0 and most < 2**64:
        return pa.array(keys, pa.uint64())
    is_narrow = max(most, -least) < 10**38
    return pa.array(keys, pa.decimal128(38, 0) if is_narrow else pa.decimal256(76, 0))


def _union(keys: Sequence[Any], kinds: list[Any]) -> pa.Array:
    if len(kinds) > _MOST_UNION_TYPES:
        raise ValueError("Arrow cannot hold keys of so many types, and to_pandas can")
    members: list[list[Any]] = [[] for _ in kinds]
    codes = [0 if key is None else kinds.index(kind_of(key)) for key in keys]
    offsets = []
    for code, key in zip(codes, keys, strict=True):
        offsets.append(len(members[code]))
        members[code].append(key)
    children = [to_arrow(member) for member in members]
    return pa.UnionArray.from_dense(
        pa.array(codes, pa.int8()), pa.array(offsets, pa.int32()), children
    )


def to_json(key: object) -> object:
    """A tuple is a list, bytes are {"hex": ...}, and a date, timestamp, Decimal or UUID is text."""
    if isinstance(key, tuple):
        return [to_json(part) for part in key]
    if isinstance(key, bytes):
        return {"hex": key.hex()}
    if key is None or isinstance(key, str | int | float):
        return key
    return typed_keys.to_text(key) if typed_keys.encode(key) else str(key)  # A group is anything.


def to_text(key: object) -> str:
    """A str as it is, bytes as 0x and their hex digits, and any other key as JSON has it."""
    if isinstance(key, bytes):
        return f"0x{key.hex()}"
    shown = "" if key is None else to_json(key)
    return shown if isinstance(shown, str) else json.dumps(shown, ensure_ascii=False)
