"""A column as exact amounts, and which decimal mark a file has.

A sign may be written as in `-5`, `5-`, `(5)` or `+5`, or with Unicode's minus. Thousands may be as
in `1,234.5`, `1.234,5`, `1 234,5`, `1'234.5` or `12,34,567`, and an exponent as in `1.5e3`. A float
is read as the shortest decimal that represents it. A row has no amount, and is skipped and counted,
if the cell is null, empty, `NA`, `N/A`, `#N/A`, `NULL`, `\\N`, `-` or `NaN`.

The decimal mark is the one that most amounts need, and a JSON number always has a point. If no
amount shows it, the delimiter decides. With commas, `1,234` is 1234, with a note. With semicolons
it is 1.234, with a note, and `1.234` is a bad row. With any other, `1,234` is a bad row.

A currency sign may be as in `£5`, `-$5`, `($5)`, `R$ 5` or `5 €`. A file's sign is the first among
the amounts of its first megabyte. Any other makes a bad row, and so does a percent sign. Files or
stored sketches with different signs cannot be added or compared.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.arrow import null_mask, text_buffers
from beam_lp.core.deltas import all_at_once
from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.parsing.cells import BadCells, as_binary, as_text, cell_text
from beam_lp.files.parsing.currencies import without_signs
from beam_lp.files.request import Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Bytes, Ints
from beam_lp.kernels.encoding import MAX_UNITS

_OTHER_MARK = {".": ",", ",": "."}
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.null())
# In a column of amounts, these stand for none too. Elsewhere they may be names.
_NO_AMOUNT = r"^[\s\p{Zs}]*((?i:null|-?nan)|\\N|[-\x{2013}\x{2014}\x{2212}])[\s\p{Zs}]*$"


class DecimalMark(NamedTuple):
    """A file's decimal mark, and whether that is certain enough to settle what 1,234 means."""

    symbol: str = "."
    is_sure: bool = False
    currency: str = ""  # The one sign that the column's amounts may have.


def _parse(cells: pa.Array, mark: str, decimals: int) -> tuple[Ints, Bytes, Bytes]:
    """Each cell's units, its outcome, and whether its only separator could be read either way."""
    return numerals.parse_amounts(*text_buffers(cells), ord(mark), decimals)


def _parse_written(
    cells: pa.Array, mark: str, decimals: int
) -> tuple[Ints, Bytes, Bytes, "pa.Array | None"]:
    """Like `_parse`, but takes currency signs and words like NULL. Gives any signs by cell."""
    units, outcomes, lone = _parse(cells, mark, decimals)
    if not (is_left := outcomes == numerals.NO_NUMBER).any():
        return units, outcomes, lone, None
    bare, signs = without_signs(cells.filter(is_left))
    is_word = pc.match_substring_regex(as_text(bare, BadCells()), _NO_AMOUNT)
    bare = pc.if_else(is_word, pa.scalar(b"", bare.type), bare)
    units[is_left], outcomes[is_left], lone[is_left] = _parse(bare, mark, decimals)
    is_signed = (outcomes != numerals.NO_NUMBER) & (outcomes != numerals.MISSING) & is_left
    return units, outcomes, lone, signs.take(pa.array(np.cumsum(is_left) - 1, mask=~is_signed))


def may_be_delta(text: str) -> bool:
    """Whether a column of amounts could have it, with a currency sign or as a word like NULL."""
    cells = as_binary(pa.array([text]))
    outcomes = {int(_parse_written(cells, mark, 0)[1][0]) for mark in ".,"}
    if numerals.MISSING in outcomes and without_signs(cells)[0][0].as_py().strip() == b"":
        return is_amount(text)  # A sign alone may be a column's name.
    return outcomes != {numerals.NO_NUMBER}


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
    cells = as_binary(first if first is not None and first.type in _TEXTS else pa.array([""]))
    mark, notes = (DecimalMark(given, True), ()) if given else _suggested_mark(cells, delimiter)
    return with_currency(mark, cells), notes


def with_currency(mark: DecimalMark, first: pa.Array) -> DecimalMark:
    """The mark, with the first currency sign among a file's first amounts."""
    signs = _parse_written(as_binary(first), mark.symbol, 0)[3]
    found = [] if signs is None else signs.drop_null()[:1].to_pylist()
    return mark._replace(currency="".join(found))


def _suggested_mark(cells: pa.Array, delimiter: str | None) -> tuple[DecimalMark, tuple[str, ...]]:
    by_point, by_comma = (_parse_written(cells, symbol, 0) for symbol in ".,")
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
        units, outcomes, lone, signs = _parse_written(column, mark.symbol, decimals)
        if signs is not None:
            is_other = pc.not_equal(signs, mark.currency).fill_null(False)
            usual = show(mark.currency) if mark.currency else "none"
            why = f"has another currency sign than the file's first amounts, which have {usual}"
            bad_cells.add(is_other.to_numpy(zero_copy_only=False), column, why)
        if not mark.is_sure:
            bad_cells.add(lone, column, "is ambiguous: give --decimal-mark=. or --decimal-mark=,")
        if (refused := outcomes == numerals.NO_NUMBER).any():
            other = _OTHER_MARK[mark.symbol]
            fits_other = _parse_written(column, other, decimals)[1] != numerals.NO_NUMBER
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
    outcomes[np.isnan(column.to_numpy())] = numerals.MISSING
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
    return _as_decimals(units, decimals), outcomes


def _as_decimals(units: Ints, decimals: int) -> pa.Array:
    words = pa.py_buffer(np.stack([units, units >> 63], axis=1))
    return pa.Array.from_buffers(pa.decimal128(38, decimals), len(units), [None, words])


def signed(deltas: pa.Array, signs: Ints) -> pa.Array:
    """What `as_deltas` gave, with each row's sign."""
    if pa.types.is_integer(deltas.type):
        return pa.array(deltas.to_numpy().astype(np.int64) * signs)
    units = np.frombuffer(deltas.buffers()[1], np.int64)[::2]
    return _as_decimals(units * signs, deltas.type.scale)
