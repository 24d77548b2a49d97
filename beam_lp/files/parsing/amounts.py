"""A column as exact amounts, and which decimal mark a file has."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.core.arrow import null_mask, text_buffers
from beam_lp.core.deltas import all_at_once
from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.cells import BadCells, as_binary, cell_text
from beam_lp.files.request import Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Bytes, Ints
from beam_lp.kernels.encoding import MAX_UNITS

_OTHER_MARK = {".": ",", ",": "."}
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.null())


class DecimalMark(NamedTuple):
    """A file's decimal mark, and whether that is certain enough to settle what 1,234 means."""

    symbol: str = "."
    is_sure: bool = False


def _parse(cells: pa.Array, mark: str, decimals: int) -> tuple[Ints, Bytes, Bytes]:
    """Each cell's units, its outcome, and whether its only separator could be read either way."""
    return numerals.parse_amounts(*text_buffers(cells), ord(mark), decimals)


def is_amount(text: str) -> bool:
    """Whether it is a number by either decimal mark, or stands for none."""
    cells = as_binary(pa.array([text]))
    return any(_parse(cells, mark, 0)[1][0] != numerals.NO_NUMBER for mark in ".,")


def are_missing(texts: pa.Array) -> NDArray[np.bool_]:
    """By cell, whether it is null, blank, or a word like NA."""
    return _parse(as_binary(texts), ".", 0)[1] == numerals.MISSING


def detect_decimal_mark(
    first: pa.Array | None, given: str | None, delimiter: str | None
) -> tuple[DecimalMark, tuple[str, ...]]:
    """The mark that a file's first amounts suggest, and a note if it is only assumed."""
    if given:
        return DecimalMark(given, True), ()
    cells = as_binary(first if first is not None and first.type in _TEXTS else pa.array([""]))
    by_point, by_comma = (_parse(cells, symbol, 0) for symbol in ".,")
    point, comma = by_point[1] != numerals.NO_NUMBER, by_comma[1] != numerals.NO_NUMBER
    # Spreadsheets write commas between fields where the decimal mark is a point, and semicolons
    # where it is a comma. Programs write semicolons with points too, so there 1.234 stays unsure.
    usual = {",": ".", ";": ","}.get(delimiter or "")
    if decisive := np.count_nonzero(point != comma):  # Rows of the rarer kind will be bad ones.
        symbol, lone = (",", by_comma[2]) if comma.sum() > point.sum() else (".", by_point[2])
        if symbol == usual or np.count_nonzero(lone) < decisive:
            return DecimalMark(symbol, True), ()
        example, other = show(cell_text(cells, int(lone.argmax()))), _OTHER_MARK[symbol]
        note = f"assuming from a few amounts that the '{other}' in {example} separates thousands"
        return DecimalMark(symbol, True), (f"{note}; if not, --decimal-mark={other}",)
    mark = DecimalMark(usual or ".", delimiter == ",")
    if not usual or not by_point[2].any():
        return mark, ()
    example, other = cell_text(cells, int(by_point[2].argmax())), _OTHER_MARK[mark.symbol]
    meaning = "separates thousands" if delimiter == "," else "is a decimal mark"
    note = f"assuming the comma in {show(example)} {meaning}"
    return mark, (f"{note}; if not, --decimal-mark={other}",)


def as_amounts(
    column: pa.Array, mark: DecimalMark, request: Request, bad_cells: BadCells
) -> tuple[Ints, Bytes]:
    """Each row's units, and one of the outcomes in `kernels.numerals`. A bad cell has 0."""
    kind, decimals, limits = column.type, request.decimals, request.limits
    if (quick := _without_text(column, decimals)) and not (
        (limits.negatives and (quick[0] < 0).any())
        or (limits.fractions and (quick[0] % 10**decimals).any())
    ):
        return quick
    if pa.types.is_integer(kind):
        values, most = column.fill_null(0).to_numpy(), MAX_UNITS // 10**decimals
        outcomes = np.where((values > most) | (values < -most), numerals.TOO_LARGE, numerals.EXACT)
        outcomes[null_mask(column)] = numerals.MISSING
        units = np.where(outcomes, 0, values).astype(np.int64) * 10**decimals
    else:
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            # By way of its shortest spelling, a float is the amount that a CSV file would have.
            column, mark = column.cast(pa.string()), DecimalMark(".", True)
        elif kind not in _TEXTS:
            raise InputError(f"a column of {kind} cannot hold amounts")
        column = as_binary(column)
        units, outcomes, lone = _parse(column, mark.symbol, decimals)
        if not mark.is_sure:
            bad_cells.add(lone, column, "is ambiguous: give --decimal-mark=. or --decimal-mark=,")
        if (refused := outcomes == numerals.NO_NUMBER).any():
            other = _OTHER_MARK[mark.symbol]
            fits_other = _parse(column, other, decimals)[1] != numerals.NO_NUMBER
            why = f"is not a number if the decimal mark is '{mark.symbol}'"
            bad_cells.add(refused & fits_other, column, f"{why}: see --decimal-mark={other}")
            bad_cells.add(refused, column, "is not a number")
    why = f"is over {MAX_UNITS // 10**decimals:,}, the limit at --decimals={decimals}"
    bad_cells.add(outcomes == numerals.TOO_LARGE, column, f"{why}: lower that" if decimals else why)
    if limits.negatives:
        bad_cells.add(units < 0, column, f"is negative: {limits.negatives}")
    if limits.fractions:
        bad_cells.add(units % 10**decimals, column, f"is not a whole number: {limits.fractions}")
    return units, outcomes


def _without_text(column: pa.Array, decimals: int) -> tuple[Ints, Bytes] | None:
    """`as_amounts` for the usual columns of decimals and floats, if no cell is bad."""
    kind, outcomes = column.type, np.full(len(column), numerals.EXACT, np.uint8)
    is_exact = pa.types.is_decimal128(kind) and 0 <= kind.scale <= decimals
    if not (is_exact or kind == pa.float64()) or not len(column):
        return None
    if column.null_count:
        outcomes[null_mask(column)] = numerals.MISSING
        column = column.fill_null(pa.scalar(0, kind))
    if kind != pa.float64():
        units = all_at_once(column, decimals)
        return None if units is None else (units, outcomes)
    units = numerals.round_floats(column.to_numpy(), decimals, outcomes)
    if len(rows := np.flatnonzero(outcomes == numerals.NO_NUMBER)):
        texts = as_binary(column.take(rows).cast(pa.string()))
        units[rows], outcomes[rows], _ = _parse(texts, ".", decimals)
    return None if outcomes.max() > numerals.MISSING else (units, outcomes)


def as_deltas(
    column: pa.Array, mark: DecimalMark, request: Request, bad_cells: BadCells
) -> tuple[pa.Array, Bytes]:
    """`as_amounts`, with a column that a sketch takes in place of the units."""
    decimals = request.decimals
    if pa.types.is_integer(column.type) and len(column) and not column.null_count:
        values, most = column.to_numpy(), MAX_UNITS // 10**decimals
        least = 0 if request.limits.negatives else -most
        if least <= int(values.min()) and int(values.max()) <= most:
            return column, np.full(len(column), numerals.EXACT, np.uint8)
    units, outcomes = as_amounts(column, mark, request, bad_cells)
    words = pa.py_buffer(np.stack([units, units >> 63], axis=1))
    return pa.Array.from_buffers(pa.decimal128(38, decimals), len(units), [None, words]), outcomes
