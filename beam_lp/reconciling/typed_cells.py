"""Columns of Arrow's scalar types as values, straight from their buffers. Nulls are not marked."""

import numpy as np
import pyarrow as pa

from beam_lp.core.arrow import is_uuid
from beam_lp.kernels.cells import numbers, words
from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import remarks, text_cells, value_types
from beam_lp.reconciling.cell_texts import PARQUET_INTERVAL
from beam_lp.reconciling.value_types import ValueType
from beam_lp.reconciling.values import Rows, Rules, Values

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY = 86400


def buffer_of(column: pa.Array, dtype: object) -> Rows:
    """The cells of a fixed width. What lies under a null is arbitrary."""
    cells = np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))  # type: ignore[call-overload]
    return np.asarray(cells[column.offset :])


def _counts(column: pa.Array) -> Ints:
    return buffer_of(column, f"<i{column.type.bit_width // 8}").astype(np.int64, copy=False)


def values_of(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    """A column that is not empty, and that has neither text nor nested cells."""
    arrow = column.type
    if pa.types.is_boolean(arrow):
        truths = column.fill_null(False).to_numpy(zero_copy_only=False)
        return Values.of(words.BOOLEAN, truths.astype(np.uint64))
    if pa.types.is_integer(arrow):
        return _integers(column, kind, rules)
    if pa.types.is_floating(arrow):
        return _floats(column, kind, rules)
    if pa.types.is_decimal(arrow):
        return _decimals(column, kind, rules)
    if is_uuid(arrow):
        return text_cells.uuids(buffer_of(column.storage, (">u8", 2)))
    if pa.types.is_date32(arrow):
        return Values.of(words.INSTANT, _counts(column) * _DAY)
    if pa.types.is_interval(arrow):
        parts = buffer_of(column, "<i4,<i4,<i8")
        return _intervals(parts["f0"], parts["f1"], parts["f2"])
    if arrow == PARQUET_INTERVAL:
        months, days, millis = buffer_of(column, ("<u4", 3)).T
        return _intervals(months, days, millis.astype(np.int64) * 10**6)
    tag = words.INSTANT
    if pa.types.is_time(arrow) or pa.types.is_duration(arrow):
        tag = words.TIME if pa.types.is_time(arrow) else words.DURATION
    elif pa.types.is_timestamp(arrow) and column.null_count < len(column):
        rules.seen.add(remarks.ZONE if arrow.tz else remarks.NO_ZONE)
    counts, per_second = _counts(column), _PER_SECOND[getattr(arrow, "unit", "ms")]
    seconds = counts // per_second
    return Values.of(tag, seconds, (counts - seconds * per_second) * (10**9 // per_second))


def _intervals(months: Rows, days: Rows, nanos: Ints) -> Values:
    """A day is 24 hours. A month has no length, so it is kept apart."""
    seconds, rest = np.divmod(nanos, 10**9)
    seconds += days.astype(np.int64) * _DAY
    return Values.of(words.DURATION, seconds, rest | (months.astype(np.int64) << 32))


def _integers(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    sign = "i" if pa.types.is_signed_integer(column.type) else "u"
    cells = buffer_of(column, f"<{sign}{column.type.byte_width}")
    least, most = int(cells.min()), int(cells.max())
    if max(-least, most) <= 2**53:
        return Values.of(words.FLOAT, cells.astype(np.float64))
    if most >= 10**numbers.MAX_DIGITS:
        return text_cells.typed_numbers(column, kind, rules)
    values = Values.nulls(len(cells))
    numbers.read_integers(np.abs(cells).view(np.uint64), (cells < 0).view(np.uint8), *values[:3])
    return values


def _floats(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    with np.errstate(invalid="ignore"):
        floats = buffer_of(column, f"<f{column.type.byte_width}").astype(np.float64, copy=False)
    values = Values.of_floats(floats)
    if kind not in (value_types.FLOAT32, value_types.FLOAT64):
        # Where other cells are exact, a fraction stands for the digits that it is printed with.
        rows = np.flatnonzero(np.isfinite(floats) & (values.low.view(np.float64) % 1 != 0))
        fractions = pa.array(floats[rows], pa.float32() if column.type.bit_width < 64 else None)
        values.put(rows, text_cells.typed_numbers(fractions, kind, rules))
    return values


def _decimals(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    width, scale = column.type.byte_width, column.type.scale
    if kind != value_types.FLOAT32 and 0 <= scale <= numbers.SURE_PLACES:
        parts = buffer_of(column, (f"<i{min(width, 8)}", (max(width // 8, 1),)))
        units = parts[:, 0].astype(np.int64)
        fits = (units < 10**numbers.SURE_DIGITS) & (units > -(10**numbers.SURE_DIGITS))
        for upper in parts.T[1:]:
            fits &= upper == units >> 63
        if fits.all():
            return Values.of(words.FLOAT, units / float(10**scale))
    return text_cells.typed_numbers(column, kind, rules)
