"""Parquet's times, durations and UUIDs as text, where Arrow's own spelling would lose something."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.files.parsing.cells import null_mask, without_last_zeros
from beam_lp.kernels.compiler import Ints, Words

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_MOST_MICROS = 2**63 // 1000 - 1  # As nanoseconds, a time beyond this wraps around.


def _numbers(column: pa.Array) -> Ints:
    return column.cast(pa.int64()).fill_null(0).to_numpy()


def _padded(numbers: Ints | Words, digits: int) -> pa.Array:
    return pc.utf8_lpad(pa.array(numbers).cast(pa.string()), digits, "0")


def duration_text(column: pa.Array) -> pa.Array:
    """Durations in seconds, as ISO 8601 writes them: PT1.5S."""
    digits, counts = _DIGITS[column.type.unit], _numbers(column)
    whole, fraction = np.divmod(np.abs(counts).view(np.uint64), np.uint64(10**digits))
    start = pa.array(np.where(counts < 0, "-PT", "PT"), mask=null_mask(column))
    parts = [start, _padded(whole, 1), ".", _padded(fraction, digits), "S"]
    return without_last_zeros(pc.binary_join_element_wise(*parts, ""))


def period_text(column: pa.Array, kind: str) -> pa.Array:
    """The numbers by which pandas stores periods, with their unit: period[M] 600."""
    return pc.binary_join_element_wise(kind, column.cast(pa.string()), " ")


def has_wrapped(micros: pa.Array) -> bool:
    """Whether some of these times lie outside the years 1677 to 2262."""
    return bool(np.abs(_numbers(micros)).max(initial=0) > _MOST_MICROS)


def int96_text(nanos: pa.Array, micros: pa.Array) -> pa.Array:
    """INT96 times, from Arrow's two units: nanoseconds may wrap, and micros lose digits."""
    rest = _numbers(nanos) - _numbers(micros) * 1000  # Both sides wrap alike.
    text = micros.cast(pa.timestamp("us")).cast(pa.string())
    zone = "Z" if micros.type.tz else ""
    return without_last_zeros(pc.binary_join_element_wise(text, _padded(rest, 3), zone, ""))


def uuid_text(column: pa.Array) -> pa.Array:
    """A column of 16 bytes each, as UUIDs are written."""
    data = column.buffers()[1][16 * column.offset :][: 16 * len(column)].to_pybytes()
    digits = np.frombuffer(data.hex().encode(), np.uint8).reshape(-1, 32)
    texts = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1).view("S36").ravel()
    return pa.array(texts, mask=null_mask(column)).cast(pa.string())
