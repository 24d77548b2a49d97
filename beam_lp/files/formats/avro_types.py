"""An Avro schema as Arrow's types.

Times are left as numbers for Arrow to take. fastavro would make objects of them, which is slow,
and loses nanoseconds and the years after 9999.
"""

import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.cells import nested_text

Convert = Callable[[Any], object]

_PLAIN = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "bytes": pa.binary(),
    "fixed": pa.binary(),
    "string": pa.string(),
    "enum": pa.string(),
}
_UNITS = {"millis": "ms", "micros": "us", "nanos": "ns"}
_TIMES = {
    ("int", "date"): pa.date32(),
    ("int", "time-millis"): pa.time32("ms"),
    ("long", "time-micros"): pa.time64("us"),
    **{("long", f"timestamp-{word}"): pa.timestamp(unit, "UTC") for word, unit in _UNITS.items()},
    **{("long", f"local-timestamp-{word}"): pa.timestamp(unit) for word, unit in _UNITS.items()},
}
_MOST_DIGITS = {pa.decimal128: 38, pa.decimal256: 76}


class Decoding(NamedTuple):
    """How the values of one Avro type reach Arrow."""

    schema: Any  # For fastavro.
    type: pa.DataType
    convert: Convert | None = None  # For a value that is not null, if Arrow cannot take it.

    def converted(self, value: object) -> object:
        return value if value is None or self.convert is None else self.convert(value)


def _text(value: object) -> str:
    """For a type that Arrow lacks. Bytes are spelled as in Avro's JSON."""
    if isinstance(value, dict | list | bool):
        return nested_text(value) if not isinstance(value, bool) else str(value).lower()
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def decoding_of(schema: Any, named: dict[str, Decoding]) -> Decoding:
    """Takes a schema as fastavro parsed it, with full names. It adds to the `named` types."""
    if isinstance(schema, str):
        # fastavro follows a value to any depth, until its stack overflows and the process ends.
        if schema not in _PLAIN and schema not in named:
            why = "which a table cannot hold: save it as JSON Lines"
            raise InputError(f"its Avro record {show(schema)} contains itself, {why}")
        return Decoding(schema, _PLAIN[schema]) if schema in _PLAIN else named[schema]
    if isinstance(schema, list):
        return _of_union(schema, named)
    kind = schema["type"]
    plain = {key: value for key, value in schema.items() if not key.startswith("__")}
    if kind in ("record", "error"):
        found = _of_record(plain, named)
    elif kind in ("array", "map"):
        found = _of_collection(plain, named)
    else:
        found = _of_scalar(plain)
    if kind in ("record", "error", "enum", "fixed"):
        named[schema["name"]] = found._replace(schema=schema["name"])
    return found


def _of_scalar(schema: dict[str, Any]) -> Decoding:
    kind, logical = schema["type"], schema.get("logicalType")
    bare = {key: value for key, value in schema.items() if key != "logicalType"}
    if logical == "decimal" and kind in ("bytes", "fixed"):
        for make, most in _MOST_DIGITS.items():
            if schema["precision"] <= most:
                return Decoding(schema, make(schema["precision"], schema.get("scale", 0)))
        return Decoding(schema, pa.string(), "{:f}".format)
    if logical == "uuid" and kind == "fixed":
        return Decoding(bare, pa.string(), lambda value: str(uuid.UUID(bytes=value)))
    return Decoding(bare, _TIMES.get((kind, str(logical)), _PLAIN[kind]))


def _of_union(schema: list[Any], named: dict[str, Decoding]) -> Decoding:
    branches = [decoding_of(branch, named) for branch in schema]
    filled = [branch for branch in branches if branch.type != pa.null()] or branches
    schemas, kinds = [branch.schema for branch in branches], {branch.type for branch in filled}
    if len(filled) == 1:
        return filled[0]._replace(schema=schemas)
    if kinds == {pa.int32(), pa.int64()}:
        return Decoding(schemas, pa.int64())
    # As a bare number, a time could not be told from the other branches.
    pairs = zip(schema, branches, strict=True)
    schemas = [given if pa.types.is_temporal(each.type) else each.schema for given, each in pairs]
    return Decoding(schemas, pa.string(), _text)


def _of_record(schema: dict[str, Any], named: dict[str, Decoding]) -> Decoding:
    fields = {field["name"]: decoding_of(field["type"], named) for field in schema["fields"]}
    if len(fields) < len(schema["fields"]):
        raise ValueError("a record has two fields of one name")
    schema = schema | {"fields": [{"name": n, "type": each.schema} for n, each in fields.items()]}
    kind = pa.struct([(name, each.type) for name, each in fields.items()])
    changed = {name: each for name, each in fields.items() if each.convert}

    def convert(record: dict[str, object]) -> object:
        return record | {name: each.converted(record[name]) for name, each in changed.items()}

    return Decoding(schema, kind, convert if changed else None)


def _of_collection(schema: dict[str, Any], named: dict[str, Decoding]) -> Decoding:
    is_map = schema["type"] == "map"
    part = "values" if is_map else "items"
    inner = decoding_of(schema[part], named)

    def convert(items: Any) -> object:
        if is_map:
            return {key: inner.converted(item) for key, item in items.items()}
        return list(map(inner.converted, items))

    kind = pa.map_(pa.string(), inner.type) if is_map else pa.list_(inner.type)
    return Decoding(schema | {part: inner.schema}, kind, convert if inner.convert else None)
