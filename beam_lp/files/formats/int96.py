"""Parquet's INT96 times. Arrow reads them as nanoseconds, which may wrap, or as microseconds."""

import base64
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from beam_lp.files.formats.parquet_values import numbers_of, padded
from beam_lp.files.formats.source import FieldPath, leaf_fields
from beam_lp.files.parsing.cells import without_last_zeros
from beam_lp.kernels.compiler import Ints

_MOST_MICROS = 2**63 // 1000 - 1  # As nanoseconds, a time beyond this wraps around.
_WRAP_MICROS, _WRAP_NANOS = divmod(2**64, 1000)


def written_units(metadata: pq.FileMetaData) -> dict[FieldPath, str]:
    """The unit that each column's times had before they were written, if Arrow recorded one."""
    if not (stored := (metadata.metadata or {}).get(b"ARROW:schema")):
        return {}
    found = {}
    for path, kind in leaf_fields(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))):
        units = {times.type.unit for times in _times_in(pa.nulls(0, kind))}
        if len(units) == 1:
            found[path] = units.pop()
    return found


def correct_early_times(nanos: pa.Array, micros: pa.Array, written_unit: str | None) -> None:
    """Corrects `micros` in place, at any depth of nesting.

    Older versions of Arrow wrote a time before 1970 with a negative time of day. Arrow reads that
    as unsigned, so the time is 2^64 ns late, and gains digits that a coarser unit could not have.
    """
    for fine, coarse in zip(_times_in(nanos), _times_in(micros), strict=True):
        if fine.type == coarse.type or not len(fine):  # These are not INT96, or there are none.
            continue
        wrapped, counts = _view(fine), _view(coarse)
        if written_unit == "ns":  # Such times cannot have wrapped.
            counts[:] = wrapped // 1000
            continue
        is_late = wrapped - counts * 1000 == _WRAP_NANOS
        if written_unit is None:  # The digits may be real, unless the time is past 2262.
            is_late &= counts > _MOST_MICROS
        counts[is_late] -= _WRAP_MICROS


def _times_in(column: pa.Array) -> Iterator[pa.Array]:
    if pa.types.is_timestamp(column.type):
        yield column
    elif pa.types.is_struct(column.type):
        for place in range(column.type.num_fields):
            yield from _times_in(column.field(place))
    elif hasattr(column, "values"):  # Any kind of list, or a map.
        yield from _times_in(column.values)


def _view(times: pa.Array) -> Ints:
    return np.frombuffer(times.buffers()[1], np.int64, len(times), 8 * times.offset)


def has_wrapped(micros: pa.Array) -> bool:
    """Whether some of these times lie outside the years 1677 to 2262."""
    return bool(np.abs(numbers_of(micros)).max(initial=0) > _MOST_MICROS)


def as_text(nanos: pa.Array, micros: pa.Array) -> pa.Array:
    """INT96 times, from Arrow's two units: nanoseconds may wrap, and micros lose digits."""
    rest = numbers_of(nanos) - numbers_of(micros) * 1000  # Both sides wrap alike.
    text = micros.cast(pa.timestamp("us")).cast(pa.string())
    zone = "Z" if micros.type.tz else ""
    return without_last_zeros(pc.binary_join_element_wise(text, padded(rest, 3), zone, ""))
