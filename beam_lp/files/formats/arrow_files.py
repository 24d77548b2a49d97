"""Arrow's IPC file, which is also Feather 2, and its IPC stream."""

import functools
from collections.abc import Iterator, Sequence

import pyarrow as pa

from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats.batch_files import BatchSource, Part, fields_of, places_in, split_starts
from beam_lp.files.request import ConstantColumn, Request

FILE_START, STREAM_START, OLD_START = b"ARROW1\0\0", b"\xff\xff\xff\xff", b"FEA1"

_STREAM_END = STREAM_START + b"\0\0\0\0"


def _checked(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Arrow's reader trusts the offsets in a file."""
    batch.validate(full=True)
    return batch


def _file_parts(
    path: str, size: int, names: Sequence[str], start: int, end: int | None
) -> Iterator[Part]:
    with paths.open_to_read(path) as file:
        whole = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
        places, count = places_in(whole.schema, names), whole.num_record_batches
        options = pa.ipc.IpcReadOptions(use_threads=False, included_fields=places)
        narrow = pa.ipc.open_file(file, options=options)

        def read(reader: pa.RecordBatchFileReader, number: int) -> pa.RecordBatch:
            return _checked(reader.get_batch(number))

        for number in range(start, count if end is None else end):
            yield Part(read(narrow, number), functools.partial(read, whole, number), size // count)


def _stream_parts(
    path: str, size: int, names: Sequence[str], start: int, end: int | None
) -> Iterator[Part]:
    """A stream is never cut. Several that follow each other are read as one."""
    with paths.open_whole(path) as file:
        schema, done = None, 0
        while file.tell() < size:
            reader = pa.ipc.open_stream(file, options=pa.ipc.IpcReadOptions(use_threads=False))
            if schema is not None and not reader.schema.equals(schema):
                raise InputError("it has several Arrow streams, with different columns")
            schema = reader.schema
            for batch in reader:
                narrow = _checked(batch.select(places_in(schema, names)))
                yield Part(narrow, functools.partial(_checked, batch), file.tell() - done)
                done = file.tell()


def arrow_source(
    path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> BatchSource:
    with paths.open_to_read(path) as file:
        start = file.read(len(FILE_START))
        if start.startswith(OLD_START):
            raise InputError("it is in version 1 of Feather: write it again, in version 2")
        if start.startswith(STREAM_START):
            file.seek(max(size - len(_STREAM_END), 0))
            if file.read() != _STREAM_END:  # Arrow would take any end of a batch for the end.
                raise InputError("it is cut short: its Arrow stream has no end")
            file.seek(0)
            schema, count, parts = pa.ipc.open_stream(file).schema, 1, _stream_parts
        else:
            reader = pa.ipc.open_file(file)
            schema, count, parts = reader.schema, reader.num_record_batches, _file_parts
    fields = fields_of(schema, functools.partial(parts, path, size), request, constants)
    return BatchSource(path=path, size=size, starts=split_starts(count, size), **fields)
