"""Debezium's encodings of cells, which a message's schema names.

Debezium itself changes some values, which then show as edits beside the table. A numeric NaN or
infinity and the items of an array of arrays become null. An interval's months become days, a time
with a zone is moved to UTC, and bit strings and geometry get an encoding of their own.
"""

import base64
import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import null_mask, text_buffers
from beam_lp.core.spelling import scalar_text
from beam_lp.files.changelogs.json_values import JsonValues
from beam_lp.files.formats.declared_types import (
    JSON,
    NUMBER,
    decimal_type,
    with_end_of_day,
    with_infinities,
)
from beam_lp.kernels.compiler import Ints
from beam_lp.kernels.json_members import base64_integers

Decode = Callable[[JsonValues], pa.Array]

_PLAIN = {
    "int8": pa.int8(),
    "int16": pa.int16(),
    "int32": pa.int32(),
    "int64": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
}
_COUNTED = {
    "Date": pa.date32(),
    "Time": pa.time32("ms"),
    "MicroTime": pa.time64("us"),
    "NanoTime": pa.time64("ns"),
    "Timestamp": pa.timestamp("ms"),
    "MicroTimestamp": pa.timestamp("us"),
    "NanoTimestamp": pa.timestamp("ns"),
    "MicroDuration": pa.duration("us"),
    "NanoDuration": pa.duration("ns"),
}
_SPELLED = {
    "IsoDate": pa.date32(),
    "IsoTime": pa.time64("us"),
    "IsoTimestamp": pa.timestamp("us"),
    "ZonedTimestamp": pa.timestamp("us", "UTC"),
    "Uuid": pa.uuid(),
    "Json": JSON,
}
# PostgreSQL's driver gives infinity as a time beyond these. They are above any finite one.
_INFINITE = {32: 2_146_000_000, 64: 9_223_372_036_000_000_000}
_MOST_SCALE = 20_000


class Field(NamedTuple):
    """A column of a schema. `decode` raises ValueError or an error of Arrow for a bad cell."""

    type: pa.DataType
    decode: Decode
    is_optional: bool = True
    default: str | None = None  # As JSON.


def field_of(schema: Mapping[str, Any]) -> Field:
    default = json.dumps(schema["default"]) if schema.get("default") is not None else None
    return Field(*_type_of(schema), bool(schema.get("optional")), default)


def _type_of(schema: Mapping[str, Any]) -> tuple[pa.DataType, Decode]:
    kind, name = schema["type"], str(schema.get("name")).rpartition(".")[2]
    parameters = schema.get("parameters", {})
    if name == "Decimal" and kind == "bytes":
        scale = int(parameters["scale"])
        declared = decimal_type(int(parameters.get("connect.decimal.precision", 38)), scale)
        return declared, lambda values: _decimals(values, scale)
    if name == "VariableScaleDecimal":
        return NUMBER, scaled_decimals
    if name in _COUNTED and kind in _PLAIN:
        return _COUNTED[name], lambda values: _counted(values.texts(), _COUNTED[name])
    if name in _SPELLED and kind == "string":
        return _SPELLED[name], lambda values: _spelled(values.texts(), _SPELLED[name])
    if kind in _PLAIN:
        return _PLAIN[kind], lambda values: values.texts().cast(_PLAIN[kind])
    if kind == "bytes":
        return pa.binary(), _bytes
    if kind == "array":
        item, decode = _type_of(schema["items"])
        return pa.list_(item), lambda values: _lists(values, decode)
    return pa.string() if kind == "string" else JSON, JsonValues.texts


def _decimals(values: JsonValues, scale: int) -> pa.Array:
    """With the converter's decimal.format=NUMERIC, they are plain numbers."""
    texts = values.texts()
    if not values.begins_with(b'"').any():
        return texts
    if not (values.begins_with(b'"') | values.is_null()).all():
        raise ValueError("decimals are written in two ways")
    words, is_read = base64_integers(*text_buffers(texts))
    if not (is_read and 0 <= scale <= 38):
        return _decimal_texts(texts, np.full(len(texts), scale))
    validity = pc.is_valid(texts).buffers()[1]
    return pa.Array.from_buffers(
        pa.decimal128(38, scale), len(texts), [validity, pa.py_buffer(words)]
    )


def scaled_decimals(values: JsonValues) -> pa.Array:
    """Those that each come with a scale."""
    parts = values.members(["scale", "value"]).values
    if ((parts["scale"].is_null() | parts["value"].is_null()) != values.is_null()).any():
        raise ValueError("a decimal has no scale")
    scales = parts["scale"].texts().cast(pa.int64()).fill_null(0).to_numpy()
    if len(set(given := scales[~values.is_null()].tolist())) == 1:
        return scalar_text(_decimals(parts["value"], given[0]))
    return _decimal_texts(parts["value"].texts(), scales)


def _decimal_texts(encoded: pa.Array, scales: Ints) -> pa.Array:
    if len(scales) and np.abs(scales).max() > _MOST_SCALE:
        raise ValueError("a decimal's scale is too large")
    texts = []
    for text, scale in zip(encoded.to_pylist(), scales.tolist(), strict=True):
        units = int.from_bytes(base64.b64decode(text or "", validate=True), signed=True)
        sign, digits, _ = Decimal(units).as_tuple()
        texts.append(None if text is None else f"{Decimal((sign, digits, -scale)):f}")
    return pa.array(texts, pa.string())


def _counted(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    counts = texts.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
    if pa.types.is_duration(kind):
        return counts.view(kind)
    if pa.types.is_time(kind):
        return with_end_of_day(counts.view(kind))
    numbers, limit = counts.fill_null(0).to_numpy(), _INFINITE[kind.bit_width]
    return with_infinities(
        counts.view(kind), (numbers > limit).astype(np.int8) - (numbers < -limit)
    )


def _spelled(texts: pa.Array, kind: pa.DataType) -> pa.Array:
    """Times stay text, but are spelled as a typed column's keys are."""
    if not pa.types.is_temporal(kind):
        return texts
    texts = pc.replace_substring(texts, "T", " ")
    texts = pc.replace_substring_regex(texts, r"(?:(\.\d*[1-9])|\.)0*Z$", r"\1Z")
    return texts if getattr(kind, "tz", None) else pc.ascii_rtrim(texts, "Z")


def _bytes(values: JsonValues) -> pa.Array:
    cells = values.texts().to_pylist()
    return pa.array([cell and base64.b64decode(cell, validate=True) for cell in cells], pa.binary())


def _lists(values: JsonValues, decode: Decode) -> pa.Array:
    if not (values.begins_with(b"[") | values.is_null()).all():
        raise ValueError("an array is expected")
    texts = values.texts()
    lists = [json.loads(text or "[]", parse_float=Decimal) for text in texts.to_pylist()]
    items = [
        str(item) if isinstance(item, Decimal) else json.dumps(item, default=float)
        for each in lists
        for item in each
    ]
    cells = decode(JsonValues.of(pa.array(items, pa.large_string())))
    offsets = pa.array(np.cumsum([0, *map(len, lists)]), pa.int32())
    return pa.ListArray.from_arrays(offsets, cells, mask=pa.array(null_mask(texts)))
