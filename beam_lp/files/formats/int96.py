"""Parquet's INT96 times. Arrow reads them as nanoseconds, which may wrap, or as microseconds.

Older versions of pyarrow wrote times before 1970 in a form that Arrow reads 584 years late. These
are corrected. In a file written with `store_schema=False`, that is possible only for times from
1678 on, in whole microseconds. A column of lists or maps may be refused if its times have both
nanoseconds and years outside 1677 to 2262.
"""

import base64
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from beam_lp.core.spelling import numbers_of, padded, without_last_zeros
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import FieldPath, leaf_fields
from beam_lp.kernels.compiler import Ints

_MOST_MICROS = 2**63 // 1000 - 1  # As nanoseconds, a time beyond this wraps around.
_WRAP_MICROS, _WRAP_NANOS = divmod(2**64, 1000)


def written_units(metadata: pq.FileMetaData) -> dict[FieldPath, tuple[str, ...]]:
    """By column, the unit of each of its times before they were written, if Arrow recorded that."""
    if not (stored := (metadata.metadata or {}).get(b"ARROW:schema")):
        return {}
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
    return {path: tuple(_units_in(kind)) for path, kind in leaf_fields(schema)}


def distant_times(nanos: pa.Array, micros: pa.Array, units: Sequence[str]) -> pa.Array | None:
    """The column with its true years, or None if `nanos` is right. It may change `micros`."""
    written, has_wrapped, has_nanos = iter(units), False, False
    for fine, coarse in zip(times_in(nanos), times_in(micros), strict=True):
        unit = next(written, None)
        if fine.type == coarse.type or not len(fine):  # These are not INT96, or there are none.
            continue
        _correct_early_times(_view(fine), _view(coarse), unit)
        counts = numbers_of(coarse)
        has_wrapped |= bool(np.abs(counts).max() > _MOST_MICROS)
        has_nanos |= bool((numbers_of(fine) != counts * 1000).any())
    if not has_wrapped:
        return None
    if not pa.types.is_nested(nanos.type):
        return _as_text(nanos, micros)
    if has_nanos:
        raise InputError(
            "a list or map has INT96 times with nanoseconds, and others outside the years 1677 to "
            "2262, which cannot be read together: save them in microseconds"
        )
    return micros


def _correct_early_times(nanos: Ints, micros: Ints, written_unit: str | None) -> None:
    """Corrects `micros` in place.

    Older versions of Arrow wrote a time before 1970 with a negative time of day. Arrow reads that
    as unsigned, so the time is 2^64 ns late, and gains digits that a coarser unit could not have.
    """
    if written_unit == "ns":  # Such times cannot have wrapped.
        micros[:] = nanos // 1000
        return
    is_late = nanos - micros * 1000 == _WRAP_NANOS
    if written_unit is None:  # The digits may be real, unless the time is past 2262.
        is_late &= micros > _MOST_MICROS
    micros[is_late] -= _WRAP_MICROS


def _units_in(kind: pa.DataType) -> Iterator[str]:
    if pa.types.is_timestamp(kind):
        yield kind.unit
    elif pa.types.is_dictionary(kind):  # Arrow reads a dictionary of times as plain times.
        yield from _units_in(kind.value_type)
    else:
        for place in range(kind.num_fields):
            yield from _units_in(kind.field(place).type)


def times_in(column: pa.Array) -> Iterator[pa.Array]:
    if pa.types.is_timestamp(column.type):
        yield column
    elif pa.types.is_struct(column.type):
        for place in range(column.type.num_fields):
            yield from times_in(column.field(place))
    elif hasattr(column, "values"):  # Any kind of list, or a map.
        yield from times_in(column.values)


def _view(times: pa.Array) -> Ints:
    return np.frombuffer(times.buffers()[1], np.int64, len(times), 8 * times.offset)


def _as_text(nanos: pa.Array, micros: pa.Array) -> pa.Array:
    """INT96 times, from Arrow's two units: nanoseconds may wrap, and micros lose digits."""
    rest = numbers_of(nanos) - numbers_of(micros) * 1000  # Both sides wrap alike.
    text = micros.cast(pa.timestamp("us")).cast(pa.string())
    zone = "Z" if micros.type.tz else ""
    return without_last_zeros(pc.binary_join_element_wise(text, padded(rest, 3), zone, ""))
