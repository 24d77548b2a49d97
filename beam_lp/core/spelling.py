"""Typed cells as text, so that one value has one spelling whichever file it came from."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import is_uuid, null_mask, plain_array
from beam_lp.kernels.compiler import Ints, Words

_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def numbers_of(column: pa.Array) -> Ints:
    return column.cast(pa.int64()).fill_null(0).to_numpy()


def padded(numbers: Ints | Words, digits: int) -> pa.Array:
    return pc.utf8_lpad(pa.array(numbers).cast(pa.string()), digits, "0")


def scalar_text(column: pa.Array, nan: str = "NaN") -> pa.Array:
    """A plain column of numbers, booleans, times or text. A null stays one."""
    if pa.types.is_floating(column.type):
        # Written as most writers of CSV and JSON do: 2.0, where Arrow has 2.
        values = column.to_numpy(zero_copy_only=False)
        values = values if values.dtype == float else values.astype(str).astype(float)
        texts = np.where(np.isnan(values), nan, values.astype(str))
        return pa.array(texts, pa.string(), mask=null_mask(column))
    if getattr(column.type, "tz", None):
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    text = column.cast(pa.string())
    if pa.types.is_decimal(column.type):  # Arrow writes 0E-8.
        has_power = pc.match_substring(text, "E").fill_null(False)
        plain = [f"{value:f}" for value in column.filter(has_power).to_pylist()]
        text = pc.replace_with_mask(text, has_power, pa.array(plain, pa.string()))
    if pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        text = without_last_zeros(text)
    return text


def with_units_spelled(column: pa.Array) -> pa.Array:
    """Durations and UUIDs as text, since Arrow's own would lose something. Others are unchanged."""
    if pa.types.is_duration(column.type):
        return duration_text(plain_array(column))
    return uuid_text(column.storage) if is_uuid(column.type) else column


def without_last_zeros(times: pa.Array) -> pa.Array:
    """One instant is one key, whatever unit the file stores."""
    return pc.replace_substring_regex(times, r"(?:\.0+|(\.\d*[1-9])0*)(\D|$)", r"\1\2")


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
