"""One key at a time: what counts as a key, and its encoding (see docs/reference/format.md)."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, typed_keys
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.typed_keys import TypedKey
from beam_lp.kernels.encoding import ITEM_TYPE_BITS
from beam_lp.kernels.hashing import BYTES, INT, INT64, STR, TUPLE

Key: TypeAlias = "str | bytes | int | TypedKey | tuple[Key, ...]"

INTEGERS = (int, np.integer)
NOT_INTEGERS = (bool, np.timedelta64)  # Though they are subclasses of those.
SHORT_KEY = 64  # A buffer need not count the bytes of a key up to this size.
SHORT_INT = 256**SHORT_KEY
MAX_DEPTH = 32  # Of tuples within tuples; far below Python's limit on recursion.

KEY_TYPES = "a str, bytes, int, bool, date, timestamp, Decimal or UUID, or a tuple of them"
FLOAT_REMEDY = (
    "floats that look equal may differ, so round them to ints or Decimals, or write them as text"
)
_TYPED_SIZE = 17  # The most that such a key takes, but for a very long Decimal.


def plain_key(key: object, depth: int = 0) -> Key:
    """The key as it comes back in a result, or an UpdateError."""
    if isinstance(key, str):
        return key if type(key) is str else str.__str__(key)
    if isinstance(key, bytes):
        return bytes(key)
    if isinstance(key, INTEGERS) and not isinstance(key, NOT_INTEGERS):
        return int(key)
    if isinstance(key, tuple):
        if depth == MAX_DEPTH:
            raise UpdateError(f"a key may nest tuples at most {MAX_DEPTH} deep")
        return tuple([plain_key(item, depth + 1) for item in key])
    if isinstance(key, pa.StructScalar) and key.is_valid:
        return plain_key(tuple(key[index] for index in range(len(key))), depth)
    if (typed := typed_keys.plain(key)) is not None:
        return typed
    if isinstance(key, pa.Scalar):
        return plain_key(arrow.to_python(key), depth)
    problem = f"a key must be {KEY_TYPES}, not {show(key)} ({type(key).__name__})"
    if key is None or (isinstance(key, float | np.floating) and key != key):
        raise UpdateError(f"{problem}: drop or fill the missing values")
    if isinstance(key, float | np.floating):
        raise UpdateError(f"{problem}: {FLOAT_REMEDY}")
    raise UpdateError(problem)


def identity(key: Key) -> Hashable:
    """What stands for a plain key in a dict, where True, 1 and Decimal(1) would be one."""
    return key if type(key) is str or type(key) is int else encode_key(key)


def key_size(key: Key) -> int:
    """About how many bytes a plain key holds."""
    if isinstance(key, tuple):
        return sum([8 + key_size(item) for item in key])
    if isinstance(key, str | bytes):
        return len(key)
    return key.bit_length() // 8 if isinstance(key, int) else _TYPED_SIZE


def fits(key: Key, max_key_bytes: int) -> bool:
    """Whether a sketch with this limit can give a plain key back."""
    key_type, data = encode_key(key)
    return key_type == INT64 or len(data) <= max_key_bytes


def encode_key(key: Key) -> tuple[int, bytes]:
    """A plain key's type and bytes."""
    if type(key) is int and -(2**63) <= key < 2**63:
        return INT64, key.to_bytes(8, "little", signed=True)
    return _encode_item(key)


def _encode_item(key: Key) -> tuple[int, bytes]:
    if isinstance(key, str):
        return STR, key.encode("utf-8", "surrogatepass")
    if isinstance(key, bytes):
        return BYTES, key
    if type(key) is int:
        return INT, key.to_bytes(max(key, ~key).bit_length() // 8 + 1, "little", signed=True)
    if not isinstance(key, tuple):
        return STR, typed_keys.encode(key) or b""
    joined = bytearray()
    for item in key:
        item_type, data = _encode_item(item)
        header = len(data) << ITEM_TYPE_BITS | item_type
        while header >= 128:
            joined.append(header & 127 | 128)
            header >>= 7
        joined.append(header)
        joined += data
    return TUPLE, bytes(joined)


def decode_key(key_type: int, data: bytes) -> Key:
    """The inverse of `encode_key`."""
    if key_type == STR:
        if data and data[0] >= typed_keys.FIRST_TAG:
            return typed_keys.decode(data)
        return data.decode("utf-8", "surrogatepass")
    if key_type == BYTES:
        return data
    if key_type != TUPLE:
        return int.from_bytes(data, "little", signed=True)
    items, position = [], 0
    while position < len(data):
        header = shift = 0
        while True:
            header |= (data[position] & 127) << shift
            position, shift = position + 1, shift + 7
            if data[position - 1] < 128:
                break
        size, item_type = divmod(header, 1 << ITEM_TYPE_BITS)
        items.append(decode_key(item_type, data[position : position + size]))
        position += size
    return tuple(items)
