"""Parquet's durations, periods and UUIDs as text, where Arrow's own text would lose something."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.files.parsing.cells import null_mask, without_last_zeros
from beam_lp.kernels.compiler import Ints, Words

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def numbers_of(column: pa.Array) -> Ints:
    return column.cast(pa.int64()).fill_null(0).to_numpy()


def padded(numbers: Ints | Words, digits: int) -> pa.Array:
    return pc.utf8_lpad(pa.array(numbers).cast(pa.string()), digits, "0")


def duration_text(column: pa.Array) -> pa.Array:
    """Durations in seconds, as ISO 8601 writes them: PT1.5S."""
    digits, counts = _DIGITS[column.type.unit], numbers_of(column)
    whole, fraction = np.divmod(np.abs(counts).view(np.uint64), np.uint64(10**digits))
    start = pa.array(np.where(counts < 0, "-PT", "PT"), mask=null_mask(column))
    parts = [start, padded(whole, 1), ".", padded(fraction, digits), "S"]
    return without_last_zeros(pc.binary_join_element_wise(*parts, ""))


def period_text(column: pa.Array, kind: str) -> pa.Array:
    """The numbers by which pandas stores periods, with their unit: period[M] 600."""
    return pc.binary_join_element_wise(kind, column.cast(pa.string()), " ")


def uuid_text(column: pa.Array) -> pa.Array:
    """A column of 16 bytes each, as UUIDs are written."""
    data = column.buffers()[1][16 * column.offset :][: 16 * len(column)].to_pybytes()
    digits = np.frombuffer(data.hex().encode(), np.uint8).reshape(-1, 32)
    texts = np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1).view("S36").ravel()
    return pa.array(texts, mask=null_mask(column)).cast(pa.string())
