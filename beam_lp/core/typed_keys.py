"""Keys that are booleans, dates, timestamps, Decimals or UUIDs, one at a time.

Each is encoded as a str whose first byte, its tag, never occurs in UTF-8. So it differs from every
other key, and tables need not know of it. docs/reference/format.md gives the bytes.
"""

import datetime
import struct
import sys
import uuid
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import UpdateError, show

TypedKey: TypeAlias = bool | datetime.date | Decimal | uuid.UUID

BOOLEAN, DATE, NAIVE_TIME, ZONED_TIME, DECIMAL, UUID = range(0xF8, 0xFE)
FIRST_TAG = BOOLEAN

NANOS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_EPOCH = datetime.datetime(1970, 1, 1)
_ZONED_EPOCH = _EPOCH.replace(tzinfo=datetime.UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_MICROSECOND = datetime.timedelta(microseconds=1)
# The years 1 to 9999, which are all that Python can give back.
DAYS = range(1 - _EPOCH_DAY, datetime.date.max.toordinal() - _EPOCH_DAY + 1)
MICROS = range(DAYS.start * 86_400 * 10**6, DAYS.stop * 86_400 * 10**6)
OUT_OF_RANGE = "a date or timestamp key must lie in the years 1 to 9999"

_DAY, _TIME, _EXPONENT = struct.Struct("<Bi"), struct.Struct("<BqH"), struct.Struct("<Bi")
_NUMPY_NANOS = NANOS_IN | {"m": 60 * 10**9, "h": 3600 * 10**9}
_MOST_ZEROS = 76  # Up to so many are written out in a whole Decimal that comes back.


def plain(key: object) -> TypedKey | None:
    """The key as it comes back, or None if it is of none of these types."""
    kind = type(key)
    if kind is bool or kind is datetime.date or kind is uuid.UUID:
        return key  # type: ignore[return-value]
    data = encode(key)
    return None if data is None else decode(data)


def encode(key: Any) -> bytes | None:
    """Its tag and bytes, or None if it is of none of these types."""
    if isinstance(key, bool | np.bool_):
        return bytes([BOOLEAN, bool(key)])
    if isinstance(key, datetime.datetime):
        return _from_datetime(key)
    if isinstance(key, datetime.date):
        return _DAY.pack(DATE, key.toordinal() - _EPOCH_DAY)
    if isinstance(key, Decimal):
        return _from_decimal(key)
    if isinstance(key, uuid.UUID):
        return bytes([UUID]) + key.bytes
    if isinstance(key, np.datetime64):
        return _from_numpy(key, is_zoned=False)
    if isinstance(key, pa.TimestampScalar) and key.is_valid:
        return _from_nanos(key.value * NANOS_IN[key.type.unit], key.type.tz is not None)
    if is_beam_timestamp(key):  # Before Beam 2.78 it has only microseconds.
        return _from_nanos(key.nanos if hasattr(key, "nanos") else 1000 * key.micros, True)
    return None


def is_beam_timestamp(value: object) -> bool:
    """Without loading Beam: if that is not loaded, nothing is one."""
    module = sys.modules.get("apache_beam.utils.timestamp")
    return module is not None and isinstance(value, module.Timestamp)


def decode(data: bytes) -> TypedKey:
    """The inverse of `encode`. It raises ValueError for bytes that are no key."""
    try:
        key = _decoded(data)
    except (struct.error, ArithmeticError) as error:
        raise ValueError(str(error)) from None
    if encode(key) != data:
        raise ValueError("these are not the bytes of a key")
    return key


def nanos_of(timestamp: object) -> int:
    """A timestamp key's nanoseconds since 1970."""
    _, micros, nanos = _TIME.unpack(encode(timestamp) or b"")
    return 1000 * micros + nanos


def to_text(key: object) -> str:
    """As JSON and ISO 8601 write it, with every digit."""
    data = encode(key) or b""
    if data[0] in (NAIVE_TIME, ZONED_TIME):
        tag, micros, nanos = _TIME.unpack(data)
        time = (_EPOCH + micros * _MICROSECOND).isoformat(timespec="microseconds")
        return f"{time}{nanos:03}".rstrip("0").rstrip(".") + ("Z" if tag == ZONED_TIME else "")
    if isinstance(key, Decimal) and abs(key.adjusted()) <= _MOST_ZEROS:
        return f"{key:f}"
    return str(key).lower() if data[0] == BOOLEAN else str(key)


def _from_datetime(key: Any) -> bytes:
    if key != key:
        raise UpdateError("a key is NaT: drop or fill the missing values")
    is_zoned = key.utcoffset() is not None
    if hasattr(key, "to_datetime64"):  # pandas' Timestamp, which may have nanoseconds.
        return _from_numpy(key.to_datetime64(), is_zoned)
    since = datetime.datetime.__sub__(key, _ZONED_EPOCH if is_zoned else _EPOCH)
    return _from_nanos(1000 * (since // _MICROSECOND), is_zoned)


def _from_numpy(key: np.datetime64, is_zoned: bool) -> bytes:
    if np.isnat(key):
        raise UpdateError("a key is NaT: drop or fill the missing values")
    unit, step = np.datetime_data(key.dtype)
    if unit in _NUMPY_NANOS:
        return _from_nanos(int(key.astype(np.int64)) * step * _NUMPY_NANOS[unit], is_zoned)
    if unit not in ("Y", "M", "W", "D"):
        raise UpdateError("a timestamp key may have at most nanoseconds")
    # The first check keeps the conversion from overflowing.
    is_near = abs(int(key.astype(np.int64)) * step) < len(DAYS)
    if not is_near or (days := int(key.astype("M8[D]").astype(np.int64))) not in DAYS:
        raise UpdateError(OUT_OF_RANGE)
    return _DAY.pack(DATE, days)


def _from_nanos(since: int, is_zoned: bool) -> bytes:
    micros, nanos = divmod(since, 1000)
    if micros not in MICROS:
        raise UpdateError(OUT_OF_RANGE)
    if nanos and abs(since) >= 2**63:
        raise UpdateError("a timestamp key with nanoseconds must lie in the years 1678 to 2261")
    return _TIME.pack(ZONED_TIME if is_zoned else NAIVE_TIME, micros, nanos)


def _from_decimal(key: Decimal) -> bytes:
    """Without its last zeros, so that 1.5 and 1.50 are one key."""
    sign, digits, exponent = key.as_tuple()
    if not isinstance(exponent, int) or abs(exponent) > 10**9:
        raise UpdateError(f"a Decimal key must be finite and of a usual size, not {show(key)}")
    kept = len(bytes(digits).rstrip(b"\0"))
    coefficient = int(Decimal((sign, digits[:kept], 0)))
    exponent = exponent + len(digits) - kept if kept else 0
    size = max(max(coefficient, ~coefficient).bit_length() // 8 + 1, 8)
    return _EXPONENT.pack(DECIMAL, exponent) + coefficient.to_bytes(size, "little", signed=True)


def _decoded(data: bytes) -> TypedKey:
    if data[0] == BOOLEAN:
        return data[1:] == b"\1"
    if data[0] == DATE:
        return datetime.date.fromordinal(_DAY.unpack(data)[1] + _EPOCH_DAY)
    if data[0] == UUID:
        return uuid.UUID(bytes=data[1:])
    if data[0] == DECIMAL:
        exponent = _EXPONENT.unpack_from(data)[1]
        coefficient = int.from_bytes(data[_EXPONENT.size :], "little", signed=True)
        sign, digits, _ = Decimal(coefficient).as_tuple()
        zeros = exponent if 0 < exponent <= _MOST_ZEROS else 0
        return Decimal((sign, digits + (0,) * zeros, exponent - zeros))
    tag, micros, nanos = _TIME.unpack(data)
    if not nanos:
        return (_ZONED_EPOCH if tag == ZONED_TIME else _EPOCH) + micros * _MICROSECOND
    zone = "UTC" if tag == ZONED_TIME else None
    scalar = pa.scalar(1000 * micros + nanos, pa.timestamp("ns", zone))
    try:
        return scalar.as_py()  # pandas' Timestamp, since a datetime would lose the nanoseconds.
    except ValueError:  # pandas is not installed.
        return scalar
