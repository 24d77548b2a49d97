"""A column as exact amounts, and which decimal mark a file has."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.cells import BadCells, as_binary, cell_text
from beam_lp.files.request import Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Bytes, Ints, read_only
from beam_lp.kernels.encoding import MAX_UNITS

_OTHER_MARK = {".": ",", ",": "."}
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.null())


class DecimalMark(NamedTuple):
    """A file's decimal mark, and whether that is sure enough to read 1,234 or 1.234 by."""

    decimal: str = "."
    is_sure: bool = False


class Amounts(NamedTuple):
    """Each row's units, and one of the outcomes in `kernels.numerals`."""

    units: Ints
    outcomes: Bytes


def _parse(cells: Any, mark: str, decimals: int) -> tuple[Ints, Bytes, Bytes]:
    _, offsets, data = cells.buffers()
    own = np.frombuffer(offsets, np.int64, cells.offset + len(cells) + 1)[cells.offset :]
    return numerals.parse_amounts(read_only(data or b""), own.copy(), ord(mark), decimals)


def is_amount(text: str) -> bool:
    """Whether it is a number by either decimal mark, or stands for none."""
    cells = as_binary(pa.array([text]))
    return any(_parse(cells, mark, 0)[1][0] != numerals.NO_NUMBER for mark in ".,")


def detect_decimal_mark(
    first: list[Any], given: str | None, delimiter: str | None
) -> tuple[DecimalMark, tuple[str, ...]]:
    """From a column of first amounts, or none: the marks, and a note if they are assumed."""
    if given:
        return DecimalMark(given, True), ()
    cells = as_binary(first[0] if first and first[0].type in _TEXTS else pa.array([""]))
    by_point, by_comma = (_parse(cells, mark, 0) for mark in ".,")
    point, comma = (own[1] != numerals.NO_NUMBER for own in (by_point, by_comma))
    # Spreadsheets write commas between fields where the decimal mark is a point, and semicolons
    # where it is a comma. Programs write semicolons with points too, so there 1.234 stays unsure.
    usual = {",": ".", ";": ","}.get(delimiter or "")
    if telling := np.count_nonzero(point != comma):  # Rows of the rarer kind will be bad ones.
        mark, lone = (",", by_comma[2]) if comma.sum() > point.sum() else (".", by_point[2])
        if mark == usual or np.count_nonzero(lone) < telling:
            return DecimalMark(mark, True), ()
        example, other = show(cell_text(cells, int(lone.argmax()))), _OTHER_MARK[mark]
        note = f"assuming from a few amounts that the '{other}' in {example} separates thousands"
        return DecimalMark(mark, True), (f"{note}; if not, --decimal-mark={other}",)
    marks = DecimalMark(usual or ".", delimiter == ",")
    if not usual or not by_point[2].any():
        return marks, ()
    example, other = cell_text(cells, int(by_point[2].argmax())), _OTHER_MARK[marks.decimal]
    meaning = "separates thousands" if delimiter == "," else "is a decimal mark"
    return marks, (
        f"assuming the comma in {show(example)} {meaning}; if not, --decimal-mark={other}",
    )


def as_amounts(column: Any, marks: DecimalMark, request: Request, bad_cells: BadCells) -> Amounts:
    """The amounts. A row with a problem has 0."""
    kind, decimals, limits = column.type, request.decimals, request.limits
    if pa.types.is_integer(kind):
        values, most = column.fill_null(0).to_numpy(), MAX_UNITS // 10**decimals
        outcomes = np.where((values > most) | (values < -most), numerals.TOO_LARGE, numerals.EXACT)
        outcomes[column.is_null().to_numpy(zero_copy_only=False)] = numerals.MISSING
        units = np.where(outcomes, 0, values).astype(np.int64) * 10**decimals
    else:
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            # By way of its shortest spelling, a float is the amount that a CSV file would have.
            column, marks = column.cast(pa.string()), DecimalMark(".", True)
        elif kind not in _TEXTS:
            raise InputError(f"a column of {kind} cannot hold amounts")
        column = as_binary(column)
        units, outcomes, lone = _parse(column, marks.decimal, decimals)
        if not marks.is_sure:
            bad_cells.add(lone, column, "is ambiguous: give --decimal-mark=. or --decimal-mark=,")
        if (refused := outcomes == numerals.NO_NUMBER).any():
            other = _OTHER_MARK[marks.decimal]
            fits_other = _parse(column, other, decimals)[1] != numerals.NO_NUMBER
            why = f"is not a number if the decimal mark is '{marks.decimal}'"
            bad_cells.add(refused & fits_other, column, f"{why}: see --decimal-mark={other}")
            bad_cells.add(refused, column, "is not a number")
    why = f"is over {MAX_UNITS // 10**decimals:,}, the limit at --decimals={decimals}"
    bad_cells.add(outcomes == numerals.TOO_LARGE, column, why + ": lower that" * bool(decimals))
    if limits.negatives:
        bad_cells.add(units < 0, column, f"is negative: {limits.negatives}")
    if limits.fractions:
        bad_cells.add(units % 10**decimals, column, f"is not a whole number: {limits.fractions}")
    return Amounts(units, outcomes)


def as_decimals(units: Ints, decimals: int) -> Any:
    """Units as a column that a sketch takes."""
    words = pa.py_buffer(np.stack([units, units >> 63], axis=1))
    return pa.Array.from_buffers(pa.decimal128(38, decimals), len(units), [None, words])
