"""Cells of messages that have no schema. A decimal is then text in base64, and a date a number.

Text, numbers and truth values are read as they are, and so are decimals under
`decimal.handling.mode=string`. A column in base64 is refused as an amount, in a stored sketch, or
beside numbers. A column of whole numbers is refused beside dates or times. Two faults cannot be
noticed: base64 that has only digits in every message, and a before image that has only the key,
with other defaults than zero in the needed columns.
"""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.errors import show
from beam_lp.files.changelogs.debezium_types import scaled_decimals
from beam_lp.files.changelogs.json_values import JsonValues
from beam_lp.files.formats.declared_types import NUMBER
from beam_lp.reconciling import value_types
from beam_lp.reconciling.value_types import ValueType

# What a column's cells were seen to be. Together these are its forms.
_BOOLEAN, _INTEGER, _FRACTION, _INSTANT, _TEXT = "boolean", "integer", "fraction", "instant", "text"
_DIGITS, _BASE64, _PADDED = "digits", "base64", "padded"  # All three may be base64.

_AS_BASE64 = r"^(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$"
_AS_INSTANT = r"^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z|-?infinity)$"
_AS_TIME = re.compile(r"\d{4}-\d\d-\d\d|\d\d:\d\d")
_AS_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?")
_TIMES = (*value_types.INSTANTS, value_types.TIME, value_types.DURATION)
_FEW = 16
_SCHEMAS = "set value.converter.schemas.enable=true on the connector"

NOTE = (
    "its messages have no schemas, so any date, time, decimal or bytes are read as they are encoded"
)


def read(values: JsonValues) -> tuple[pa.Array, set[str]]:
    """The cells as text, and their forms."""
    if values.begins_with(b"{").any():
        try:
            return scaled_decimals(values), {_FRACTION}
        except ValueError:
            pass  # Some other object.
    texts, forms = values.texts(), set()
    if values.begins_with(b"tf").any():
        forms.add(_BOOLEAN)
    if values.begins_with(b"[{").any():
        forms.add(_TEXT)
    if (is_number := values.begins_with(b"-0123456789")).any():
        digits = pc.ascii_is_decimal(pc.ascii_ltrim(texts.filter(is_number), "-"))
        forms.add(_INTEGER if pc.all(digits).as_py() else _FRACTION)
    if (is_string := values.begins_with(b'"')).any():
        forms.add(_form_of(texts.filter(is_string)))
    return texts, forms


def _form_of(strings: pa.Array) -> str:
    if _all_match(strings, _AS_INSTANT):
        return _INSTANT
    if not _all_match(strings, _AS_BASE64):
        return _TEXT
    if pc.any(pc.ends_with(strings, "=")).as_py():
        return _PADDED
    return _DIGITS if _all_match(strings, r"^\d*$") else _BASE64


def _all_match(strings: pa.Array, pattern: str) -> bool:
    parts = strings[:_FEW], strings[_FEW:]
    return all(
        pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in parts
    )


def type_of(forms: set[str]) -> pa.DataType:
    if forms and forms <= {_INTEGER, _FRACTION}:
        return NUMBER
    if forms == {_INSTANT}:
        return pa.timestamp("us", "UTC")
    return pa.bool_() if forms == {_BOOLEAN} else pa.string() if forms else pa.null()


def kind_of_texts(texts: Iterable[str]) -> ValueType | None:
    """What some cells of a file with no types seem to be, as far as `problem` cares."""
    texts = [text.strip() for text in texts if text.strip() not in ("", "null")]
    if texts and all(map(_AS_TIME.match, texts)):
        return value_types.TIMESTAMP
    return value_types.NUMBER if texts and all(map(_AS_NUMBER.fullmatch, texts)) else None


def problem(name: str, forms: set[str], kind: ValueType | None) -> str | None:
    """Why a column cannot be read as that type. With None, whether it is surely encoded."""
    is_base64 = forms <= {_DIGITS, _BASE64, _PADDED} and bool(forms - {_DIGITS})
    if is_base64 and (kind in value_types.NUMBERS or (kind is None and _PADDED in forms)):
        return (
            f"the column {show(name)} is in base64, as a decimal is, and without a schema its "
            f"scale is unknown: {_SCHEMAS}, or decimal.handling.mode=string"
        )
    if forms == {_INTEGER} and kind in _TIMES:
        return (
            f"the column {show(name)} has times as numbers, and without a schema their unit is "
            f"unknown: {_SCHEMAS}"
        )
    return None
