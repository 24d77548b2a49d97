"""How each of PostgreSQL's types is selected, and the Arrow type that it compares as."""

import re
from collections.abc import Callable
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.files.databases.connections import quoted
from beam_lp.files.formats.declared_types import (
    JSON,
    NUMBER,
    decimal_type,
    with_end_of_day,
    with_infinities,
)
from beam_lp.reconciling import value_types
from beam_lp.reconciling.value_types import ValueType

# The driver decodes these. Any other type is read as the text that PostgreSQL prints.
_DECODED = {
    "bool": pa.bool_(),
    "int2": pa.int16(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float4": pa.float32(),
    "float8": pa.float64(),
    "bytea": pa.binary(),
    "bpchar": pa.string(),  # A cast to text would drop its padding, which an export keeps.
    "date": pa.date32(),
    "time": pa.time64("us"),
    "timestamp": pa.timestamp("us"),
    "timestamptz": pa.timestamp("us", "UTC"),
    "interval": pa.month_day_nano_interval(),
}
_SPELLED = {"numeric": NUMBER, "money": NUMBER, "uuid": pa.uuid(), "json": JSON, "jsonb": JSON}
_SPELLED |= {"hstore": JSON, "oid": pa.int64()}
_CASTS = {"money": "::numeric::text", "hstore": "::json::text", "oid": "::int8"}
_DAYS_TO_2000 = 10_957  # PostgreSQL counts from then.


class Column(NamedTuple):
    """`kind` is the name of its type, or of its items' type, below any domain."""

    name: str
    kind: str
    modifier: int
    is_array: bool

    @property
    def type(self) -> pa.DataType:
        found = _DECODED.get(self.kind, _SPELLED.get(self.kind, pa.string()))
        if self.kind == "numeric" and self.modifier >= 4:
            found = decimal_type(*divmod(self.modifier - 4, 1 << 16))
        return pa.list_(found) if self.is_array else found

    @property
    def selected(self) -> str:
        name = quoted(self.name)
        if self.is_array:
            return f"to_json({name}{'::numeric[]' * (self.kind == 'money')})::text"
        if self.kind in _DECODED:
            return f"{name}::{self.kind}"
        if self.kind == "inet":  # A cast to text would add the netmask of a single host.
            return f"abbrev({name})"
        return name + _CASTS.get(self.kind, "::text")


def cells_of(column: pa.Array) -> pa.Array:
    """The driver moves infinity to its own epoch like any other time, and so it wraps around."""
    if pa.types.is_time(column.type):
        return with_end_of_day(column)
    if not (pa.types.is_date32(column.type) or pa.types.is_timestamp(column.type)):
        return column
    bits = column.type.bit_width
    counts = column.view(pa.int32() if bits == 32 else pa.int64()).fill_null(0).to_numpy()
    lowest = -(2 ** (bits - 1)) + _DAYS_TO_2000 * (1 if bits == 32 else 86_400 * 10**6)
    return with_infinities(column, (counts == lowest - 1).astype(np.int8) - (counts == lowest))


def _parses(parse: Callable[[str], object]) -> Callable[[str], bool]:
    def parses(text: str) -> bool:
        try:
            return bool(re.match(r"\d{4}-\d\d-\d\d( |$)", text) and parse(text))
        except ValueError:
            return False

    return parses


class _Lookup(NamedTuple):
    cast: str
    kinds: tuple[ValueType, ...]  # Those under which PostgreSQL finds every key that is equal.
    fits: Callable[[str], object]


_INTEGER = _Lookup(
    "int8", (value_types.NUMBER, value_types.FLOAT64), re.compile(r"-?[0-9]{1,18}").fullmatch
)
_TEXT = _Lookup("text", (value_types.TEXT,), lambda text: "\0" not in text)
_NUMERAL = re.compile(r"-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]{1,3})?")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_LOOKUPS = dict.fromkeys(["int2", "int4", "int8"], _INTEGER) | {
    "text": _TEXT,
    "varchar": _TEXT,
    "bpchar": _TEXT._replace(cast="bpchar"),
    "numeric": _Lookup("numeric", (value_types.NUMBER,), _NUMERAL.fullmatch),
    "uuid": _Lookup("uuid", (value_types.UUID,), _UUID.fullmatch),
    "date": _Lookup("date", value_types.INSTANTS, _parses(date.fromisoformat)),
    "timestamp": _Lookup("timestamp", value_types.INSTANTS, _parses(datetime.fromisoformat)),
    "timestamptz": _Lookup("timestamptz", value_types.INSTANTS, _parses(datetime.fromisoformat)),
}


def lookup_type(column: Column, kind: ValueType, texts: list[str]) -> str | None:
    """The type to read keys as, if they can be looked up in the column."""
    lookup = None if column.is_array else _LOOKUPS.get(column.kind)
    return lookup.cast if lookup and kind in lookup.kinds and all(map(lookup.fits, texts)) else None
