"""Cells of any type as the text that a report shows, and nested columns taken apart."""

import json
import struct
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core import spelling
from beam_lp.core.arrow import is_uuid, null_mask, plain_array
from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import value_types
from beam_lp.reconciling.value_types import ValueType

BYTES = (pa.binary(), pa.large_binary())
TEXTS = (pa.string(), pa.large_string(), *BYTES)
PARQUET_INTERVAL = pa.binary(12)  # Months, days and milliseconds, as DuckDB writes a duration.

_TEXT = pa.large_string()


def items_of(column: pa.Array) -> tuple[Ints, pa.Array]:
    """The lengths of some lists or maps, of which a null has none, and their items end to end."""
    if pa.types.is_map(column.type):
        entries = pa.struct([column.type.key_field, column.type.item_field])
        column = pa.ListArray.from_buffers(
            pa.list_(entries),
            len(column),
            column.buffers()[:2],
            offset=column.offset,
            children=[column.values],
        )
    lengths = pc.list_value_length(column).fill_null(0).to_numpy().astype(np.int64)
    return lengths, column.flatten()


def branches_of(column: pa.UnionArray) -> list[tuple[Ints, pa.Array]]:
    """For each of a union's types, the rows that have it and their cells."""
    first, end = column.offset, column.offset + len(column)
    codes, branches = np.frombuffer(column.buffers()[1], np.int8, end)[first:], []
    for place, code in enumerate(column.type.type_codes):
        rows = np.flatnonzero(codes == code)
        places: NDArray[Any] = rows
        if column.type.mode == "dense":
            places = np.frombuffer(column.buffers()[2], np.int32, end)[first:][rows]
        branches.append((rows, plain_array(column.field(place), typed=True).take(places)))
    return branches


def texts_of(column: pa.Array, kind: ValueType | None = None) -> pa.Array:
    """Large strings, in which a null stays one. Bytes that are not UTF-8 are 0x and hex digits."""
    if column.type == PARQUET_INTERVAL and kind == value_types.DURATION:
        return pa.array([cell and _parquet_interval(cell) for cell in column.to_pylist()], _TEXT)
    column = plain_array(column, typed=True)
    arrow = column.type
    if not len(column) or pa.types.is_null(arrow):
        return pa.nulls(len(column), _TEXT)
    if pa.types.is_union(arrow):
        rows, branches = zip(*branches_of(column), strict=True)
        texts = pa.concat_arrays([texts_of(branch, kind) for branch in branches])
        return texts.take(np.argsort(np.concatenate(rows)))
    if pa.types.is_nested(arrow):
        return pa.array(_as_json(column), _TEXT)
    if pa.types.is_interval(arrow):
        return pa.array([cell and interval_text(*cell) for cell in column.to_pylist()], _TEXT)
    if pa.types.is_floating(arrow) and kind == value_types.FLOAT64:
        column = column.cast(pa.float64())  # Or it would look like a float that it differs from.
    if arrow in BYTES:
        try:
            return column.cast(_TEXT)
        except pa.ArrowInvalid:
            return pa.array([cell and decoded(cell) for cell in column.to_pylist()], _TEXT)
    if is_uuid(arrow) or pa.types.is_duration(arrow):
        column = spelling.with_units_spelled(column)
    return spelling.scalar_text(column).cast(_TEXT)


def interval_text(months: int, days: int, nanos: int) -> str:
    return f"P{months}M{days}DT{Decimal(nanos).scaleb(-9).normalize():f}S"


def _parquet_interval(cell: bytes) -> str:
    months, days, millis = struct.unpack("<3I", cell)
    return interval_text(months, days, millis * 10**6)


def decoded(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeError:
        return f"0x{cell.hex()}"


def _as_json(column: pa.Array) -> list[str | None]:
    column = plain_array(column, typed=True)
    arrow = column.type
    cells: list[str | None]
    if pa.types.is_union(arrow):
        cells = [None] * len(column)
        for rows, branch in branches_of(column):
            for row, cell in zip(rows.tolist(), _as_json(branch), strict=True):
                cells[row] = cell
        return cells
    if pa.types.is_struct(arrow):
        names = [json.dumps(field.name, ensure_ascii=False) for field in arrow]
        fields = list(zip(names, map(_as_json, column.flatten()), strict=True))
        cells = [
            "{" + ", ".join([f"{name}: {texts[row] or 'null'}" for name, texts in fields]) + "}"
            for row in range(len(column))
        ]
    elif pa.types.is_nested(arrow):
        lengths, items = items_of(column)
        if pa.types.is_map(arrow):
            keys, values = items.flatten()
            pairs = zip(_quoted(texts_of(keys)), _as_json(values), strict=True)
            parts, form = [f"{key}: {value or 'null'}" for key, value in pairs], "{{{}}}"
        else:
            parts, form = [item or "null" for item in _as_json(items)], "[{}]"
        bounds = pairwise([0, *np.cumsum(lengths).tolist()])
        cells = [form.format(", ".join(parts[start:end])) for start, end in bounds]
    elif value_types.of_arrow(arrow) in (*value_types.NUMBERS, value_types.BOOLEAN):
        return list(texts_of(column).to_pylist())
    else:
        return _quoted(texts_of(column))
    return [None if gap else cell for gap, cell in zip(null_mask(column), cells, strict=True)]


def _quoted(texts: pa.Array) -> list[str | None]:
    cells = texts.to_pylist()
    return [None if text is None else json.dumps(text, ensure_ascii=False) for text in cells]
