"""Rows of Python objects as Arrow columns. No cell changes its value on the way."""

import dataclasses
import datetime
import json
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import UpdateError, show
from beam_lp.reconciling import value_types
from beam_lp.reconciling.cell_texts import decoded, texts_of

_AS_THEY_ARE = {
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.large_string(),
    bytes: pa.large_binary(),
    datetime.date: pa.date32(),
}
_DECIMAL_DIGITS = 76
_NULL_TYPES = ("NoneType", "NAType", "NaTType")  # Two are pandas's, which need not be imported.


def fields_of(record: Any) -> Mapping[Any, Any] | None:
    """Of a dict, a beam.Row, a named tuple or a dataclass."""
    if isinstance(record, Mapping):
        return record
    for method in ("_asdict", "as_dict"):
        if hasattr(type(record), method):
            return dict(getattr(record, method)())
    if dataclasses.is_dataclass(record):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    return None


def column_of(cells: Sequence[Any]) -> tuple[pa.Array, set[Any]]:
    """The cells, as a union if they have several types, and the value types among them.

    Raises UpdateError for a type that has no value.
    """
    types = set(map(type, cells)) - {type(None)}
    if len(types) == 1 and (arrow := _AS_THEY_ARE.get(types.pop())):
        try:
            return pa.array(cells, arrow), {value_types.of_arrow(arrow)}
        except (OverflowError, UnicodeError):
            pass  # A very long integer, or text with half of a surrogate pair.
    rows, branches = defaultdict(list), defaultdict(list)
    for row, cell in enumerate(cells):
        value, arrow, kind = _converted(cell)
        rows[arrow].append(row)
        branches[arrow].append((value, kind))
    arrays = [pa.array([value for value, _ in each], arrow) for arrow, each in branches.items()]
    kinds = {kind for branch in branches.values() for _, kind in branch}
    if len(arrays) == 1:
        return arrays[0], kinds
    codes, offsets = np.empty(len(cells), np.int8), np.empty(len(cells), np.int32)
    for code, places in enumerate(rows.values()):
        codes[places], offsets[places] = code, np.arange(len(places))
    return pa.UnionArray.from_dense(pa.array(codes), pa.array(offsets), arrays), kinds


def _converted(cell: Any) -> tuple[Any, pa.DataType, Any]:
    """What Arrow would round or refuse becomes text, which is then read as the value type."""
    text = pa.large_string()
    if type(cell).__name__ in _NULL_TYPES:
        return None, text, None
    if isinstance(cell, str | bytes | bytearray | memoryview):
        data = cell.encode("utf-8", "surrogatepass") if isinstance(cell, str) else bytes(cell)
        return data, pa.large_binary(), value_types.TEXT
    if isinstance(cell, np.datetime64 | np.timedelta64) and np.isnat(cell):
        return None, text, None
    if isinstance(cell, np.generic):
        scalar = pa.array(np.array([cell]))
        return scalar[0], scalar.type, value_types.of_arrow(scalar.type)
    if isinstance(cell, bool | float):
        arrow = _AS_THEY_ARE[bool if isinstance(cell, bool) else float]
        return cell, arrow, value_types.of_arrow(arrow)
    if isinstance(cell, int) and abs(cell) < 2**63:
        return int(cell), pa.int64(), value_types.NUMBER
    if isinstance(cell, int | Decimal):
        return *_exact_number(Decimal(cell)), value_types.NUMBER
    if isinstance(cell, uuid.UUID):
        return str(cell), text, value_types.UUID
    if hasattr(cell, "to_utc_datetime"):  # Beam's Timestamp.
        return cell.to_rfc3339(), text, value_types.ZONED
    if isinstance(cell, datetime.datetime):
        kind = value_types.TIMESTAMP if cell.utcoffset() is None else value_types.ZONED
        return cell.isoformat(" "), text, kind
    if isinstance(cell, datetime.date | datetime.time):
        kind = value_types.DATE if isinstance(cell, datetime.date) else value_types.TIME
        return cell.isoformat(), text, kind
    if isinstance(cell, datetime.timedelta):
        if nanos := getattr(cell, "nanoseconds", 0):
            nanos += 1000 * (cell // datetime.timedelta(microseconds=1))
            return nanos, pa.duration("ns"), value_types.DURATION
        return cell, pa.duration("us"), value_types.DURATION
    if isinstance(cell, list | tuple | np.ndarray) or fields_of(cell) is not None:
        return _as_json(cell), text, value_types.JSON
    raise UpdateError(
        f"{show(cell)} is a {type(cell).__name__}, which cannot be compared: "
        "turn it into text, a number, a time, a list or a dict"
    )


def _exact_number(number: Decimal) -> tuple[Any, pa.DataType]:
    """As a decimal if it can be: text beside a float would be taken for a printed float."""
    if number.is_finite():
        scale = max(-int(number.as_tuple().exponent), 0)
        if scale + max(number.adjusted() + 1, 0) <= _DECIMAL_DIGITS:
            return number, pa.decimal256(_DECIMAL_DIGITS, scale)
    return str(number), pa.large_string()


def _as_json(cell: Any) -> str:
    if (fields := fields_of(cell)) is not None:
        members = [f"{_quoted(name)}: {_as_json(value)}" for name, value in fields.items()]
        return "{" + ", ".join(sorted(members)) + "}"
    if isinstance(cell, list | tuple | np.ndarray):
        return "[" + ", ".join(map(_as_json, cell)) + "]"
    if isinstance(cell, np.number | np.bool_) and not isinstance(cell, np.timedelta64):
        cell = cell.item()
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # Its shortest digits may be those of another integer.
    if isinstance(cell, bool | float):
        return json.dumps(cell)
    if isinstance(cell, int | Decimal):
        return str(Decimal(cell))
    return "null" if _converted(cell)[2] is None else _quoted(cell)


def _quoted(cell: Any) -> str:
    if not isinstance(cell, str):
        if isinstance(cell, datetime.datetime) and cell.utcoffset():
            cell = cell.astimezone(datetime.UTC)
        value, arrow, _ = _converted(cell)
        cell = decoded(value) if type(value) is bytes else texts_of(pa.array([value], arrow))[0]
    is_ascii = any("\ud800" <= letter <= "\udfff" for letter in str(cell))
    return json.dumps(str(cell), ensure_ascii=is_ascii)
