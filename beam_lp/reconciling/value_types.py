"""What a column is compared as. A value type is a word, or a tuple for a list, map or struct.

A `TableSketch` stores its columns' value types, so these words are part of the format.
"""

import functools
from collections.abc import Iterable
from typing import Any, TypeAlias

import pyarrow as pa

from beam_lp.core.errors import show

ValueType: TypeAlias = str | tuple[Any, ...]

TEXT, ANY, BOOLEAN, UUID = "text", "any", "boolean", "uuid"
NUMBER, FLOAT32, FLOAT64 = "number", "float32", "float64"
DATE, TIMESTAMP, ZONED, TIME, DURATION = "date", "timestamp", "zoned timestamp", "time", "duration"
JSON, LOOSE_JSON = "json", "loose json"  # In the second, 1 and "1" are the same.
LIST, MAP, STRUCT = "list", "map", "struct"

# In each of these, a later type takes the place of an earlier one.
NUMBERS = (NUMBER, FLOAT32, FLOAT64)
INSTANTS = (DATE, TIMESTAMP, ZONED)
_FAMILIES = ((*NUMBERS, BOOLEAN), INSTANTS, (JSON, LOOSE_JSON))

_WORDS = (TEXT, ANY, UUID, TIME, DURATION, *[word for family in _FAMILIES for word in family])
_BY_EXTENSION = {"arrow.uuid": UUID, "arrow.json": JSON, "arrow.bool8": BOOLEAN}
_BY_OPAQUE_NAME = {"numeric": NUMBER, "json": JSON}  # A database's types, held as text.
_BY_TEST = (
    (pa.types.is_boolean, BOOLEAN),
    (pa.types.is_integer, NUMBER),
    (pa.types.is_decimal, NUMBER),
    (pa.types.is_float64, FLOAT64),
    (pa.types.is_floating, FLOAT32),
    (pa.types.is_date, DATE),
    (pa.types.is_time, TIME),
    (pa.types.is_duration, DURATION),
    (pa.types.is_interval, DURATION),
)
_MAX_DEPTH = 64


def is_list(kind: pa.DataType) -> bool:
    """In any of Arrow's layouts. A map is none."""
    return pa.types.is_nested(kind) and hasattr(kind, "value_field") and not pa.types.is_map(kind)


def may_be_object(kind: Any) -> bool:
    """Whether JSON may write a value of this type in braces."""
    return kind in (JSON, LOOSE_JSON) or (isinstance(kind, tuple) and kind[0] != LIST)


def _unwrapped(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind):
        return _unwrapped(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType) and not _extension_word(kind):
        return _unwrapped(kind.storage_type)
    return kind


def _extension_word(kind: pa.BaseExtensionType) -> str | None:
    if isinstance(kind, pa.OpaqueType) and kind.storage_type == pa.string():
        return _BY_OPAQUE_NAME.get(kind.type_name)
    return _BY_EXTENSION.get(kind.extension_name)


def of_arrow(kind: pa.DataType) -> Any:
    """The value type, with None wherever Arrow's has only nulls."""
    kind = _unwrapped(kind)
    if isinstance(kind, pa.BaseExtensionType):
        return _extension_word(kind)
    if pa.types.is_timestamp(kind):
        return ZONED if kind.tz else TIMESTAMP
    if pa.types.is_map(kind):
        return MAP, of_arrow(kind.key_type), of_arrow(kind.item_type)
    if is_list(kind):
        return LIST, of_arrow(kind.value_type)
    if pa.types.is_struct(kind):
        return _struct((field.name, of_arrow(field.type)) for field in kind)
    if pa.types.is_union(kind):
        return functools.reduce(joined, [of_arrow(field.type) for field in kind], None)
    if pa.types.is_null(kind):
        return None
    return next((word for test, word in _BY_TEST if test(kind)), TEXT)


def described(kind: pa.DataType) -> str:
    """Arrow's name for a type, without what only says how it lies in memory."""
    kind = _unwrapped(kind)
    if isinstance(kind, pa.BaseExtensionType):
        return str(_extension_word(kind))
    if pa.types.is_map(kind):
        return f"map<{described(kind.key_type)}, {described(kind.item_type)}>"
    if is_list(kind):
        return f"list<{described(kind.value_type)}>"
    if pa.types.is_struct(kind):
        return f"struct<{', '.join(f'{field.name}: {described(field.type)}' for field in kind)}>"
    if pa.types.is_decimal(kind):
        return f"decimal({kind.precision}, {kind.scale})"
    if pa.types.is_floating(kind):
        return f"float{kind.bit_width}"
    return str(kind).removeprefix("large_").removesuffix("_view")


def _struct(fields: Iterable[tuple[str, Any]]) -> ValueType:
    types: dict[str, Any] = {}
    for name, kind in fields:
        types[name] = joined(types.get(name), kind)
    return STRUCT, *sorted(types.items())


def _as_map(kind: tuple[Any, ...]) -> tuple[Any, ...] | None:
    match kind:
        case ("map", _, _):
            return kind
        case ("struct", *fields):
            return MAP, TEXT, functools.reduce(joined, [field[1] for field in fields], None)
        case ("list", ("struct", ("key", key), ("value", value))):  # As polars writes a map.
            return MAP, key, value
    return None


def joined(first: Any, second: Any) -> Any:
    """The type in which columns of two types are compared. Text is read as the other type."""
    for one, other in ((first, second), (second, first)):
        if one is None or one == other or (one == TEXT and other is not None):
            return other
        if one in (JSON, LOOSE_JSON) and isinstance(other, tuple):
            return other
    if isinstance(first, tuple) and isinstance(second, tuple):
        if first[0] == second[0] == STRUCT:
            return _struct([*first[1:], *second[1:]])
        if first[0] != second[0]:
            first, second = _as_map(first), _as_map(second)
        return (first[0], *map(joined, first[1:], second[1:])) if first and second else ANY
    for family in _FAMILIES:
        if first in family and second in family:
            return max(first, second, key=family.index)
    return ANY


def settled(kind: Any, by_value: bool) -> ValueType:
    """A joined type in which what has no type is text, or is compared by value."""
    match kind:
        case None | "text":
            return ANY if by_value else TEXT
        case ("struct", *fields):
            return STRUCT, *[(name, settled(inner, by_value)) for name, inner in fields]
        case (word, *inner):
            return word, *[settled(each, by_value) for each in inner]
    return str(kind)


def checked(kind: Any, depth: int = 0) -> ValueType:
    """An Arrow type, or a value type as JSON has it. Anything else is a ValueError."""
    if isinstance(kind, pa.DataType):
        return settled(of_arrow(kind), by_value=False)
    if isinstance(kind, str) and kind in _WORDS:
        return kind
    match kind if depth < _MAX_DEPTH else None:
        case ("list", item):
            return LIST, checked(item, depth + 1)
        case ("map", key, value):
            return MAP, checked(key, depth + 1), checked(value, depth + 1)
        case ("struct", *fields) if all(_is_field(field) for field in fields):
            return _struct((name, checked(inner, depth + 1)) for name, inner in fields)
    words = ", ".join(map(repr, _WORDS))
    raise ValueError(f"a column's type must be Arrow's, or one of {words}, not {show(kind)}")


def _is_field(field: object) -> bool:
    return isinstance(field, list | tuple) and len(field) == 2 and isinstance(field[0], str)
