"""Which cells of a column meet a condition. One table gives the same rows in any format."""

import operator
import re
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.arrow import plain_array
from beam_lp.files.conditions import Condition
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.amounts import DecimalMark, as_amounts
from beam_lp.files.parsing.cells import BadCells, as_keys, as_times, null_mask
from beam_lp.files.request import Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Floats

Mask = NDArray[np.bool_]

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TEXT_ORDERS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
_TEXTS = (pa.string(), pa.large_string())
_NO_TIMES = r"^\s*(?i:|na|n/a|nan|nat|null|none|\\n|-)\s*$"
_FLOAT_DIGITS = 15  # Two numbers of no more digits are equal if their floats are.
_QUOTE = "to compare it as text, put the value of --where in quotes"


class Outcome(NamedTuple):
    """By row. A cell that is missing meets no comparison with a number or a time."""

    is_met: Mask
    is_missing: Mask


def compare(
    column: pa.Array, condition: Condition, mark: DecimalMark, bad_cells: BadCells
) -> Outcome:
    """The column is plain, and its text is not binary."""
    first = condition.values[0]
    if isinstance(first, str | bool):
        return Outcome(_of_texts(column, condition), np.zeros(len(column), bool))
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


def _of_texts(column: pa.Array, condition: Condition) -> Mask:
    """A null is the empty text that CSV would have."""
    texts = plain_array(as_keys(column, True, BadCells()))
    values: list[Any] = list(condition.values)
    if isinstance(values[0], bool):  # pandas writes True, and R writes TRUE.
        texts, values = pc.ascii_lower(texts.cast(pa.string())), [str(v).lower() for v in values]
    wanted = pa.array([value.encode("utf-8", "surrogateescape") for value in values])
    texts, wanted = texts.cast(pa.large_binary()), wanted.cast(pa.large_binary())
    if condition.operator in _TEXT_ORDERS:
        return _mask(pc.call_function(_TEXT_ORDERS[condition.operator], [texts, wanted[0]]))
    is_listed = _mask(pc.is_in(texts, wanted))
    return is_listed if condition.operator == "=" else ~is_listed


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
        is_missing |= _mask(pc.match_substring_regex(column, _NO_TIMES))
    times, rows, refused = np.full(len(column), np.nan), np.flatnonzero(~is_missing), BadCells()
    if len(rows):
        times[rows] = as_times(column.take(rows), False, refused)
    for row, cell in refused.by_row.items():
        why = "is not a date or time like 2026-01-31 12:00:00, with which --where compares it"
        bad_cells.by_row.setdefault(int(rows[row]), cell._replace(column=bad_cells.column, why=why))
    return times


def _mask(found: pa.Array) -> Mask:
    return found.fill_null(False).to_numpy(zero_copy_only=False, writable=True)
