"""ORC, by runs of stripes."""

import functools
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.orc

from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats.batch_files import BatchSource, Part, fields_of, places_in, split_starts
from beam_lp.files.formats.int96 import times_in
from beam_lp.files.request import ConstantColumn, Request

# Arrow reads times as nanoseconds. Version 25 refuses those that do not fit, and 18 wraps them.
_MAY_WRAP = int(pa.__version__.partition(".")[0]) < 25
_OUTSIDE = "outside the years 1677 to 2262, which Arrow cannot read from ORC"


def _stripe(reader: pyarrow.orc.ORCFile, number: int, names: list[str] | None) -> pa.RecordBatch:
    try:
        batch = reader.read_stripe(number, names)
    except pa.ArrowInvalid as error:
        if "out of range for nanosecond" in str(error):
            raise InputError(f"it has a time {_OUTSIDE}: save it as Parquet") from None
        raise
    for column in batch.columns if _MAY_WRAP else ():
        for times in times_in(column):  # Wrapping gives a time nanoseconds.
            if (times.cast(pa.int64()).fill_null(0).to_numpy() % 1000).any():
                raise InputError(f"it has nanoseconds, or a time {_OUTSIDE}: upgrade pyarrow")
    return batch


def _parts(
    path: str, size: int, names: Sequence[str], start: int, end: int | None
) -> Iterator[Part]:
    with paths.open_to_read(path) as file:
        reader = pyarrow.orc.ORCFile(file)
        every, count = reader.schema.names, reader.nstripes
        wanted = [every[place] for place in places_in(reader.schema, names)]
        # ORC takes a name with a dot for a path, and finds only one column of a name.
        is_plain = len(set(every)) == len(every) and all(
            name and "." not in name for name in wanted
        )
        for number in range(start, count if end is None else end):
            batch = _stripe(reader, number, wanted if is_plain else None)
            yield Part(batch, functools.partial(_stripe, reader, number, None), size // count)


def orc_source(
    path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> BatchSource:
    with paths.open_to_read(path) as file:
        reader = pyarrow.orc.ORCFile(file)
        schema, count = reader.schema, reader.nstripes
    fields = fields_of(schema, functools.partial(_parts, path, size), request, constants)
    return BatchSource(path=path, size=size, starts=split_starts(count, size), **fields)
