"""Parquet's row groups as batches of a bounded size, with a key's dictionary kept as it is."""

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from beam_lp.core.arrow import longest_value
from beam_lp.files import paths

_BATCH_ROWS = 1 << 17
_BATCH_BYTES = 16 << 20
_DECODED_BYTES = 64 << 20
_BUFFER_BYTES = 1 << 20  # Without one, Arrow loads a row group's whole column.

# A few columns of numbers or indices take so little time that a batch's fixed cost would show.
_NARROW_COLUMNS, _NARROW_ROWS = 3, 1 << 19
_MOST_PARTS = 32
_NUMBERS = ("BOOLEAN", "INT32", "INT64", "FLOAT", "DOUBLE")


def batches(
    file: BinaryIO,
    metadata: pq.FileMetaData,
    groups: range,
    wanted: list[str],
    times: list[str],
    keeps_dictionaries: bool,
) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch | None]]:
    """The wanted columns, each batch with its INT96 `times` read again in microseconds."""
    options = {"metadata": metadata, "buffer_size": _BUFFER_BYTES, "pre_buffer": False}
    leaves = [metadata.schema.column(place) for place in range(metadata.num_columns)]
    columns = set(wanted)
    places = [place for place, leaf in enumerate(leaves) if _lies_in(leaf.path, columns)]
    chunks = (metadata.row_group(group).column(place) for group in groups for place in places)
    paths.will_read(file, map(_bytes_of, chunks), side_by_side=len(places))
    numbers = [leaf.path for leaf in leaves if leaf.physical_type in _NUMBERS]
    coded = [
        leaf.path
        for place, leaf in enumerate(leaves if keeps_dictionaries else [])
        if leaf.path in wanted
        and leaf.physical_type == "BYTE_ARRAY"
        and leaf.logical_type.type in ("STRING", "NONE")
        and all(_is_coded(metadata.row_group(group).column(place)) for group in groups)
    ]
    reader = pq.ParquetFile(file, read_dictionary=coded or None, **options)
    is_narrow = 0 < len(wanted) <= _NARROW_COLUMNS and set(wanted) <= {*numbers, *coded}
    if keeps_dictionaries and is_narrow:
        for batch in _joined(reader, groups, wanted):
            yield from _cut(batch, None, coded)
        return
    in_micros = pq.ParquetFile(file, coerce_int96_timestamp_unit="us", **options)
    for number in groups:
        group = metadata.row_group(number)
        size = _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
        size = min(max(size, 1), _BATCH_ROWS)
        again = in_micros.iter_batches(size, [number], times, use_threads=False)
        for batch in reader.iter_batches(size, [number], wanted, use_threads=False):
            yield from _cut(batch, next(again) if times else None, coded)


def _lies_in(leaf: str, columns: set[str]) -> bool:
    """Whether a leaf is one of the columns, or part of one that is a list or a map."""
    names = leaf.split(".")
    return any(".".join(names[:end]) in columns for end in range(1, len(names) + 1))


def _bytes_of(chunk: pq.ColumnChunkMetaData) -> range:
    start = min(chunk.dictionary_page_offset or chunk.data_page_offset, chunk.data_page_offset)
    return range(start, start + chunk.total_compressed_size)


def _cut(
    batch: pa.RecordBatch, micros: pa.RecordBatch | None, coded: list[str]
) -> Iterator[tuple[pa.RecordBatch, pa.RecordBatch | None]]:
    """Pieces that stay small even if their dictionaries are decoded."""
    names = [name for name in batch.schema.names if any(path.startswith(name) for path in coded)]
    longest = sum([longest_value(batch[name]) for name in names])
    size = max(_DECODED_BYTES // max(longest, 1), 1)
    for start in range(0, len(batch), size):
        yield batch.slice(start, size), None if micros is None else micros.slice(start, size)


def _is_coded(chunk: pq.ColumnChunkMetaData) -> bool:
    """Whether a row group holds a column of text mostly as dictionary indices.

    A writer gives up a dictionary that grows too large, and Arrow would then hash every value. That
    shows in the size, since a value that is written out takes four bytes for its length alone.
    """
    has_indices = not {"PLAIN_DICTIONARY", "RLE_DICTIONARY"}.isdisjoint(chunk.encodings)
    return has_indices and chunk.total_uncompressed_size < max(4 * chunk.num_values, _BUFFER_BYTES)


def _joined(reader: pq.ParquetFile, groups: range, wanted: list[str]) -> Iterator[pa.RecordBatch]:
    """Long batches, in which small row groups come together."""
    parts: list[pa.RecordBatch] = []
    for number in groups:
        for batch in reader.iter_batches(_NARROW_ROWS, [number], wanted, use_threads=False):
            rows = len(batch) + sum(map(len, parts))
            size = sum([part.get_total_buffer_size() for part in parts])
            if parts and (rows > _NARROW_ROWS or size > _BATCH_BYTES or len(parts) == _MOST_PARTS):
                yield _concatenated(parts)
                parts = []
            parts.append(batch)
    if parts:
        yield _concatenated(parts)


def _concatenated(parts: list[pa.RecordBatch]) -> pa.RecordBatch:
    if len(parts) == 1:
        return parts[0]
    columns = [
        pa.concat_arrays(list(pieces))
        for pieces in zip(*[part.columns for part in parts], strict=True)
    ]
    return pa.RecordBatch.from_arrays(columns, schema=parts[0].schema)
