"""Arrow columns of booleans, dates, timestamps, decimals and UUIDs, encoded as in `typed_keys`."""

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, typed_keys
from beam_lp.core.columns import Array
from beam_lp.core.errors import UpdateError
from beam_lp.kernels.compiler import Ints

_MILLIS_IN_DAY = 86_400_000


def is_typed(kind: pa.DataType) -> bool:
    """Whether a column of this type holds such keys."""
    tests = (pa.types.is_boolean, pa.types.is_date, pa.types.is_timestamp, pa.types.is_decimal)
    return arrow.is_uuid(kind) or any(has_type(kind) for has_type in tests)


def encoded(column: pa.Array) -> Array | None:
    """One record of bytes for each key. None if they must be encoded one at a time."""
    kind = column.type
    if pa.types.is_boolean(kind):
        return _records(typed_keys.BOOLEAN, ("u1", column.to_numpy(zero_copy_only=False)))
    if arrow.is_uuid(kind):
        return _records(typed_keys.UUID, ("V16", _cells(column.storage, "V16")))
    if pa.types.is_date(kind):
        is_millis = kind == pa.date64()
        days = _cells(column, "<i8") // _MILLIS_IN_DAY if is_millis else _cells(column, "<i4")
        _check_range(days, typed_keys.DAYS, 1)
        return _records(typed_keys.DATE, ("<i4", days))
    if pa.types.is_timestamp(kind):
        return _timestamps(_cells(column, "<i8"), typed_keys.NANOS_IN[kind.unit], kind.tz)
    return _decimals(column)


def _timestamps(counts: Ints, nanos_each: int, zone: str | None) -> Array:
    tag = typed_keys.NAIVE_TIME if zone is None else typed_keys.ZONED_TIME
    if nanos_each == 1:
        micros = counts // 1000
        return _records(tag, ("<i8", micros), ("<u2", counts - 1000 * micros))
    _check_range(counts, typed_keys.MICROS, nanos_each // 1000)
    return _records(tag, ("<i8", counts * (nanos_each // 1000)), ("<u2", 0))


def _decimals(column: pa.Array) -> Array | None:
    size = column.type.byte_width
    if size <= 8:
        coefficients = _cells(column, f"<i{size}").astype(np.int64)
    else:
        words = _cells(column, f"V{size}").view(np.int64).reshape(-1, size // 8)
        coefficients = words[:, 0].copy()
        if (words[:, 1:] != (coefficients >> 63)[:, None]).any():
            return None
    exponents = np.where(coefficients, -column.type.scale, 0)
    rows = np.flatnonzero(coefficients)
    while len(rows := rows[coefficients[rows] % 10 == 0]):
        coefficients[rows] //= 10
        exponents[rows] += 1
    return _records(typed_keys.DECIMAL, ("<i4", exponents), ("<i8", coefficients))


def _cells(column: pa.Array, dtype: str) -> Array:
    cells = np.frombuffer(column.buffers()[1] or b"", dtype, column.offset + len(column))
    return cells[column.offset :]


def _check_range(counts: Ints, allowed: range, factor: int) -> None:
    ends = (int(counts.min(initial=0)), int(counts.max(initial=0)))
    if any(factor * end not in allowed for end in ends):
        raise UpdateError(typed_keys.OUT_OF_RANGE)


def _records(tag: int, first: tuple[str, Array], *others: tuple[str, Array | int]) -> Array:
    fields = [("u1", tag), first, *others]
    records = np.empty(len(first[1]), [("", dtype) for dtype, _ in fields])
    for place, (_, values) in enumerate(fields):
        records[f"f{place}"] = values
    return records
