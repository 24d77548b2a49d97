"""Which cells of a column meet a condition. One table gives the same rows in any format."""

import operator
import re
from collections.abc import Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.arrow import null_mask, plain_array
from beam_lp.files.conditions import Condition
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.amounts import DecimalMark, are_missing, as_amounts
from beam_lp.files.parsing.cells import BadCells, as_keys, as_times
from beam_lp.files.parsing.clean_keys import cleaned
from beam_lp.files.request import Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Floats

Mask = NDArray[np.bool_]

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TEXT_ORDERS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
_TEXTS = (pa.string(), pa.large_string())
_WORDS_FOR_NULL = ["NULL", "null", "None", "NaN", "nan", "NaT", "\\N"]  # Besides those of amounts.
_FLOAT_DIGITS = 15  # Two numbers of no more digits are equal if their floats are.
_QUOTE = "to compare it as text, put the value of --where in quotes"


class Outcome(NamedTuple):
    """By row. A cell that is missing meets no comparison with a number or a time."""

    is_met: Mask
    is_missing: Mask
    counts: Mapping[str, int] = MappingProxyType({})  # See `files/summary.py`.


def compare(
    column: pa.Array, condition: Condition, mark: DecimalMark, cleans: bool, bad_cells: BadCells
) -> Outcome:
    """The column is plain, and its text is not binary."""
    first = condition.values[0]
    if first is None:
        return _of_nulls(column, condition.operator == "=")
    if isinstance(first, str | bool):
        return _of_texts(column, condition, cleans)
    if isinstance(first, Decimal):
        numbers, spelled = _numbers(column, mark, bad_cells)
        signs = [_signs(numbers, spelled, value) for value in condition.values]  # type: ignore[arg-type]
    else:
        numbers = _times(column, bad_cells)
        signs = [np.sign(numbers - value) for value in condition.values]  # type: ignore[operator]
    is_missing = np.isnan(numbers)
    if condition.operator in _ORDERS:
        return Outcome(_ORDERS[condition.operator](signs[0], 0), is_missing)
    is_listed = np.logical_or.reduce([sign == 0 for sign in signs])
    return Outcome(is_listed if condition.operator == "=" else ~is_listed & ~is_missing, is_missing)


def _of_nulls(column: pa.Array, wants_nulls: bool) -> Outcome:
    is_null, words = _mask(column.is_null(nan_is_null=True)), 0
    if column.type in _TEXTS:
        is_null = _are_null(column)
        words = int(np.count_nonzero(is_null & _mask(pc.not_equal(column, ""))))
    return Outcome(is_null == wants_nulls, np.zeros(len(column), bool), {"words for null": words})


def _of_texts(column: pa.Array, condition: Condition, cleans: bool) -> Outcome:
    """A null is the empty text that CSV would have."""
    kind, values = column.type, list[Any](condition.values)
    is_ordered = condition.operator in _TEXT_ORDERS
    is_inexact = (
        pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_temporal(kind)
    )
    if any(values) and (is_inexact or (is_ordered and pa.types.is_integer(kind))):
        raise InputError(
            f"a column of {kind} cannot be compared with text: write a number like 1234.5 or a "
            "date like 2026-01-31, without quotes"
        )
    texts = plain_array(as_keys(column, True, BadCells()))
    texts = plain_array(cleaned(texts)) if cleans else texts
    if isinstance(values[0], bool):  # pandas writes True, and R writes TRUE.
        texts, values = pc.ascii_lower(texts.cast(pa.string())), [str(v).lower() for v in values]
    wanted = pa.array([value.encode("utf-8", "surrogateescape") for value in values])
    cells, wanted = texts.cast(pa.large_binary()), wanted.cast(pa.large_binary())
    none_missing = np.zeros(len(column), bool)
    if is_ordered:
        order = _TEXT_ORDERS[condition.operator]
        return Outcome(_mask(pc.call_function(order, [cells, wanted[0]])), none_missing)
    is_listed, padded = _mask(pc.is_in(cells, wanted)), 0
    if kind in _TEXTS:
        trimmed = pc.ascii_trim_whitespace(texts).cast(pa.large_binary())
        padded = int(np.count_nonzero(_mask(pc.is_in(trimmed, wanted)) & ~is_listed))
    return Outcome(is_listed == (condition.operator == "="), none_missing, {"padded": padded})


def _numbers(column: pa.Array, mark: DecimalMark, bad_cells: BadCells) -> tuple[Floats, Any]:
    """Floats, with NaN where there is none; and cells that have every digit, if a float may not."""
    kind = column.type
    if pa.types.is_null(kind):
        return np.full(len(column), np.nan), None
    if pa.types.is_integer(kind) or kind == pa.float64():
        floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return floats, column if pa.types.is_integer(kind) else None
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        texts = column.cast(pa.string())
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False), texts
    if kind not in _TEXTS:
        raise InputError(f"a column of {kind} cannot be compared with a number: {_QUOTE}")
    point = re.escape(mark.symbol)
    is_plain = _mask(pc.match_substring_regex(column, rf"^-?\d+({point}\d+)?([eE][+-]?\d+)?$"))
    if not mark.is_sure:  # The mark of 1.234 may separate thousands.
        is_plain &= ~_mask(pc.match_substring_regex(column, rf"^-?[1-9]\d?\d?{point}\d\d\d$"))
    plain = pc.if_else(is_plain, column, None) if not is_plain.all() else column
    plain = plain if mark.symbol == "." else pc.replace_substring(plain, ",", ".")
    floats = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    if not is_plain.all():  # They are read as amounts are.
        is_plain |= _are_null(column)
        request, refused = Request(), BadCells()
        units, outcomes = as_amounts(pc.if_else(is_plain, None, column), mark, request, refused)
        is_amount = outcomes < numerals.MISSING
        floats[is_amount] = units[is_amount] / 10**request.decimals
        for row, cell in refused.by_row.items():
            why = f"{cell.why}: {_QUOTE}" if cell.why == "is not a number" else cell.why
            bad_cells.by_row.setdefault(row, cell._replace(column=bad_cells.column, why=why))
    return floats, plain


def _signs(floats: Floats, cells: "pa.Array | None", value: Decimal) -> Floats:
    """Of each number less the value. Long numbers whose floats tie are compared digit by digit."""
    signs = np.where(floats == float(value), 0.0, np.sign(floats - float(value)))
    if cells is None or not len(ties := np.flatnonzero(signs == 0)):
        return signs
    tied = cells.take(ties).cast(pa.string())
    if len(value.as_tuple().digits) <= _FLOAT_DIGITS:
        is_long = _mask(pc.greater(pc.binary_length(tied), _FLOAT_DIGITS))
        ties, tied = ties[is_long], tied.filter(is_long)
    for row, text in zip(ties.tolist(), tied.to_pylist(), strict=True):
        if text is not None:
            signs[row] = float(Decimal(text).compare(value))
    return signs


def _times(column: pa.Array, bad_cells: BadCells) -> Floats:
    """In seconds since 1970, with NaN where there is none."""
    kind = column.type
    is_time = pa.types.is_date(kind) or pa.types.is_timestamp(kind) or pa.types.is_null(kind)
    if not (is_time or kind in _TEXTS):
        raise InputError(f"a column of {kind} cannot be compared with a date")
    is_missing = null_mask(column)
    if kind in _TEXTS:
        is_missing = _are_null(column)
    times, rows, refused = np.full(len(column), np.nan), np.flatnonzero(~is_missing), BadCells()
    if len(rows):
        times[rows] = as_times(column.take(rows), False, refused)
    for row, cell in refused.by_row.items():
        why = "is not a date or time like 2026-01-31 12:00:00, with which --where compares it"
        bad_cells.by_row.setdefault(int(rows[row]), cell._replace(column=bad_cells.column, why=why))
    return times


def _are_null(texts: pa.Array) -> Mask:
    return are_missing(texts) | _mask(pc.is_in(texts, pa.array(_WORDS_FOR_NULL, texts.type)))


def _mask(found: pa.Array) -> Mask:
    return found.fill_null(False).to_numpy(zero_copy_only=False, writable=True)
