"""A column in any form that a user may have it: a sequence, or a numpy or Arrow array."""

import struct
from collections.abc import Iterable, Mapping, Sequence
from operator import countOf
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.core import arrow
from beam_lp.core.errors import UpdateError, show
from beam_lp.kernels.compiler import Bytes, Ints, read_only

# As the user gives it. The rows of an Arrow table are tuples.
Column: TypeAlias = "Iterable[object] | pa.Array | pa.Table"
Array: TypeAlias = NDArray[Any]  # Of any dtype.
Sliceable: TypeAlias = "Sequence[Any] | Array | pa.Array"

_STRUCT_CODES = {int: "q", float: "d"}


def as_column(name: str, values: object) -> Sliceable:
    """Something that can be measured and sliced, or an UpdateError."""
    if isinstance(values, (*arrow.COLUMNS, list, tuple, range)):
        return values
    if isinstance(values, pa.Table | pa.RecordBatch):
        return values.to_struct_array()
    if isinstance(values, Mapping):
        raise UpdateError(f"{name} must be a column, not a mapping: pass its keys() and values()")
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind not in "mM":
            return values.tolist()
        values = np.where(np.ma.getmaskarray(values), np.array("NaT", values.dtype), values.data)
    if hasattr(values, "__array__"):
        array = np.asarray(values)
        if array.ndim == 1 and array.dtype.kind == "M":
            return _times(values)
        if array.ndim == 1 and array.dtype.kind not in "mM":  # `tolist` makes integers of times.
            return array
        raise UpdateError(f"{name} must be one column, not a {array.ndim}-d array of {array.dtype}")
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | bytearray):
        return list(values)
    raise UpdateError(
        f"{name} must be a list, or a numpy or Arrow array, not {show(values)}; "
        "for one update, use `update`"
    )


def _times(values: Any) -> Sliceable:
    """A column of dates or timestamps. By way of numpy, a series would lose its time zone."""
    if not isinstance(values, np.ndarray):
        return values.to_arrow() if hasattr(values, "to_arrow") else pa.array(values)
    unit, step = np.datetime_data(values.dtype)
    is_for_arrow = step == 1 and unit in ("s", "ms", "us", "ns")
    if step == 1 and unit == "D":  # Arrow would cut a day's number to 32 bits.
        is_for_arrow = bool((np.abs(values.astype(np.int64)) < 2**31).all())
    return pa.array(values) if is_for_arrow and values.dtype.isnative else list(values)


def extra_column(name: str, values: object, length: int) -> "Sliceable | None":
    """A column beside so many keys, or None. As a numpy array it may hold times, or vectors."""
    if values is None:
        return None
    column = values if isinstance(values, np.ndarray) and values.ndim else as_column(name, values)
    if len(column) != length:
        raise UpdateError(f"there are {length:,} keys but {len(column):,} {name}")
    return column


def cut(column: Sliceable, start: int, end: int) -> Sliceable:
    """Some rows of a column. Those of an Arrow column are one plain array."""
    part = column[start:end]
    try:
        return arrow.plain_array(part, typed=True) if isinstance(part, arrow.COLUMNS) else part
    except (pa.ArrowInvalid, pa.ArrowIndexError) as error:
        raise UpdateError(f"a column is not a valid Arrow array: {error}") from None


def to_list(part: Sliceable) -> Sequence[Any]:
    """What `cut` gave of keys or deltas, as Python objects."""
    if isinstance(part, np.ndarray):
        return part.tolist()
    return arrow.to_list(part) if isinstance(part, pa.Array) else part


def extra_values(column: "Sliceable | None", start: int, end: int) -> Sequence[object]:
    """Some rows of an extra column, as objects that share nothing with a numpy array."""
    if column is None:
        return [None] * (end - start)
    part = column[start:end]
    if isinstance(part, arrow.COLUMNS):
        return arrow.python_values(part)
    if not isinstance(part, np.ndarray):
        return part
    return part.tolist() if part.ndim == 1 and part.dtype.kind not in "mM" else list(part.copy())


def objects(values: Sequence[object]) -> Array:
    """An array of these very objects, even if they are sequences."""
    return np.fromiter(values, object, len(values))


# Arrow's own conversion of a sequence is slower than what follows, and would take "a" and b"a", or
# 1 and True, for the same.


def only_type(values: Sequence[object]) -> type | None:
    """The very type of all the values, if they have just one."""
    first = type(values[0]) if len(values) else None
    return first if countOf(map(type, values), first) == len(values) else None


def as_numbers(values: Sequence[object]) -> Array | None:
    """An array, if they are all floats or all ints of 64 bits."""
    if (kind := only_type(values)) not in _STRUCT_CODES:
        return None
    numbers = np.empty(len(values), _STRUCT_CODES[kind])
    try:
        struct.Struct(f"={len(values)}{_STRUCT_CODES[kind]}").pack_into(numbers.data, 0, *values)
    except struct.error:
        return None
    return numbers


def as_texts(values: Sequence[str]) -> tuple[Bytes, Ints] | None:
    """UTF-8 end to end, and the offsets there, if they are all strs without a NUL."""
    try:
        joined = "\0".join(values).encode("utf-8", "surrogatepass")
    except TypeError:
        return None
    ends = np.flatnonzero(read_only(joined) == 0)
    if len(ends) != len(values) - 1:
        return None
    data = read_only(joined.replace(b"\0", b""))
    return data, np.concatenate([[0], ends - np.arange(len(ends)), [len(data)]])
