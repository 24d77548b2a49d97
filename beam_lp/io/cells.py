"""A file's columns as keys and amounts."""

import contextlib
import re
from datetime import datetime
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.insertion.rules import TimedRule
from beam_lp.io.errors import RowError
from beam_lp.kernels.compiler import Ints
from beam_lp.sketches.arrow import plain_array, to_list
from beam_lp.sketches.deltas import column_to_units, to_units
from beam_lp.sketches.errors import UpdateError, show

_MISSING = pa.array(["", "NA", "N/A"])
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_PLACES = 19
_PLAIN_NUMBER = rf"^[+-]?\d{{1,18}}(\.\d{{1,{_PLACES}}})?$"  # What fits Arrow's 38 digits.


class Limits(NamedTuple):
    """What to tell the user of a negative amount, and of a fraction. None if they are taken."""

    negatives: str | None = None
    fractions: str | None = None


def as_text(column: Any) -> Any:
    """A binary column as strings."""
    try:
        return column.cast(pa.string())
    except pa.ArrowInvalid:
        for row, cell in enumerate(column.to_pylist()):
            try:
                cell.decode()
            except UnicodeDecodeError:
                raise RowError(row, f"{show(cell)} is not UTF-8: save the file as UTF-8") from None
        raise


def as_keys(column: Any, wanted: Any) -> Any:
    """A column as text, so that one table has the same keys in any format. Bytes stay bytes."""
    column = plain_array(column)
    if (
        column.null_count
        and (row := pc.index(pc.and_(column.is_null(), wanted), True).as_py()) >= 0
    ):
        raise RowError(row, "the key is null")
    if column.type in (pa.binary(), pa.large_binary()):
        return column
    # A float has no one spelling, so it would not meet the same key from another file.
    if pa.types.is_floating(column.type) or pa.types.is_nested(column.type):
        raise RowError(0, f"a column of {column.type} cannot be a key")
    text = column.cast(pa.string())
    if pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        # One instant is one key, whatever unit the file stores.
        return pc.replace_substring_regex(text, r"(?:\.0+|(\.\d*[1-9])0*)(\D|$)", r"\1\2")
    return text


def as_amounts(column: Any, decimals: int, limits: Limits) -> tuple[Any, Any]:
    """A column as exact decimals, and whether each row has an amount."""
    column = plain_array(column)
    if column.type in (pa.string(), pa.large_string(), pa.null()):
        text = pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
        present = pc.invert(pc.is_in(text, _MISSING))
        numbers = _parse(pc.if_else(present, text, "0"), decimals)
    elif any(
        test(column.type)
        for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    ):
        present, numbers = column.is_valid(), column.fill_null(0) if column.null_count else column
    else:
        raise RowError(0, f"a column of {column.type} cannot hold amounts")
    units = _units(numbers, decimals)
    if limits.negatives and (rows := np.flatnonzero(units < 0)).size:
        raise RowError(int(rows[0]), f"the amount is negative: {limits.negatives}")
    if limits.fractions and (rows := np.flatnonzero(units % 10**decimals)).size:
        raise RowError(int(rows[0]), f"the amount is not a whole number: {limits.fractions}")
    words = pa.py_buffer(np.stack([units, units >> 63], axis=1))
    return pa.Array.from_buffers(pa.decimal128(38, decimals), len(units), [None, words]), present


def as_times(column: Any, wanted: Any) -> Any:
    """A column of numbers, or of dates and ISO times, as floats. A time with no zone is in UTC."""
    rows = np.flatnonzero(np.broadcast_to(wanted, len(column)))
    rule, times, cells = TimedRule(), np.zeros(len(column)), plain_array(column).take(rows)
    if cells.type in (pa.string(), pa.large_string()):
        cells = _parse_times(pc.utf8_trim_whitespace(cells))
    if (quick := rule.places(cells)) is not None:
        times[rows] = quick
        return times
    values = to_list(cells)
    # Beside dates, 20260131 is one too. The first cell says which kind the column holds.
    parse = float if values and _NUMBER.fullmatch(str(values[0])) else datetime.fromisoformat
    for row, cell in zip(rows.tolist(), values, strict=True):
        try:
            times[row] = rule.place(parse(cell) if isinstance(cell, str) else cell)
        except ValueError:
            kinds = "all numbers, or all times like 2026-01-31 12:00:00"
            raise RowError(row, f"{show(cell)} is no time: a column has {kinds}") from None
    return times


def _parse_times(text: Any) -> Any:
    """The quick way, for a column that is all of one form."""
    for kind in (pa.float64(), pa.timestamp("us"), pa.timestamp("us", "UTC")):
        with contextlib.suppress(pa.ArrowInvalid):
            return text.cast(kind)
    return text


def _parse(text: Any, decimals: int) -> Any:
    if pc.all(pc.match_substring_regex(text, _PLAIN_NUMBER)).as_py():
        held = pa.decimal128(38, decimals)
        try:
            return text.cast(held)
        except pa.ArrowInvalid:  # Some have more places than are held.
            fine = text.cast(pa.decimal128(38, _PLACES))
            return pc.round(fine, decimals, "half_towards_infinity").cast(held)
    return [_parse_one(row, cell) for row, cell in enumerate(text.to_pylist())]


def _parse_one(row: int, cell: str) -> Decimal:
    with contextlib.suppress(InvalidOperation):  # An exponent beyond even Decimal.
        if _NUMBER.fullmatch(cell):
            return Decimal(cell)
    raise RowError(row, f"{show(cell)} is not a number like -1234.5, with no other marks")


def _units(numbers: Any, decimals: int) -> Ints:
    try:
        return column_to_units(numbers, decimals)
    except UpdateError:
        for row, number in enumerate(numbers):
            try:
                to_units(number, decimals)
            except UpdateError as error:
                raise RowError(row, str(error)) from None
        raise
