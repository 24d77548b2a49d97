"""Avro, by runs of blocks. fastavro decodes the records."""

import functools
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import fastavro
import pyarrow as pa

from beam_lp.files import paths
from beam_lp.files.formats import avro_blocks
from beam_lp.files.formats.avro_blocks import Header, decoding
from beam_lp.files.formats.avro_types import Decoding, decoding_of
from beam_lp.files.formats.batch_files import BatchSource, Part, fields_of, places_in, split_bytes
from beam_lp.files.request import ConstantColumn, Request

_PART_BYTES, _PART_ROWS = 1 << 20, 1 << 15  # Records take far more memory as Python's objects.


@dataclass(frozen=True, kw_only=True)
class AvroSource(BatchSource):
    """Its offsets are bytes. A split starts after the marker that ends a block."""

    sync: bytes

    def cut(self, offset: int) -> int | None:
        if not offset:
            return 0
        with paths.open_to_read(self.path) as file:
            file.seek(offset)
            return avro_blocks.after_sync(file, self.sync)


def _row_decoding(header: Header) -> Decoding:
    """Values that are not records make one column, called value."""
    with decoding():
        found = decoding_of(fastavro.parse_schema(json.loads(header.schema)), {})
    if pa.types.is_struct(found.type):
        return found
    kind = pa.struct([("value", found.type)])
    return Decoding(found.schema, kind, lambda value: {"value": found.converted(value)})


def _records(count: int, data: bytes, array_schema: Any) -> Any:
    """With its count before it and a zero after it, a block is an array, and takes one call."""
    stream = io.BytesIO()
    with decoding():
        fastavro.schemaless_writer(stream, "long", count)
        size = stream.tell() + stream.write(data + b"\0" * bool(count))
        stream.seek(0)
        records = fastavro.schemaless_reader(stream, array_schema, None)
        if stream.tell() != size or len(records) != count:  # type: ignore[arg-type]
            raise ValueError("a block's records do not fill it")
    return records


def _batch_of(records: list[object], fields: list[pa.Field]) -> pa.RecordBatch:
    with decoding():
        columns = pa.array(records, pa.struct(fields)).flatten()
    return pa.RecordBatch.from_arrays(columns, schema=pa.schema(fields))


def _parts(
    path: str, size: int, header: Header, names: Sequence[str], start: int, end: int | None
) -> Iterator[Part]:
    row = _row_decoding(header)
    with decoding():
        array_schema = fastavro.parse_schema({"type": "array", "items": row.schema})
    every = list(row.type)
    wanted = [every[place] for place in places_in(pa.schema(every), names)]
    done, end = max(start, header.size), size if end is None else end
    with paths.open_to_read(path) as file:
        paths.will_read(file, [range(done, end)])
        file.seek(done)
        records: list[object] = []
        held = 0
        for count, data in avro_blocks.blocks(file, header, end):
            found = _records(count, data, array_schema)
            records += map(row.converted, found) if row.convert else found
            held += len(data)
            if held >= _PART_BYTES or len(records) >= _PART_ROWS or file.tell() == end:
                whole = functools.partial(_batch_of, records, every)
                yield Part(_batch_of(records, wanted), whole, file.tell() - done)
                records, held, done = [], 0, file.tell()


def avro_source(
    path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> AvroSource:
    with paths.open_to_read(path) as file:
        header = avro_blocks.header_of(file)
    schema = pa.schema(list(_row_decoding(header).type))
    fields = fields_of(schema, functools.partial(_parts, path, size, header), request, constants)
    starts = range(0, size, split_bytes(size))
    return AvroSource(path=path, size=size, starts=starts, sync=header.sync, **fields)
