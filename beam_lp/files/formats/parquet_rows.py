"""Some rows of a Parquet file, with all of their columns as the file has them."""

import itertools
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beam_lp.core.arrow import plain_array, taken
from beam_lp.kernels.compiler import Ints

_BATCH_BYTES, _BATCH_ROWS, _BUFFER_BYTES = 16 << 20, 1 << 16, 1 << 20


class RowFetcher:
    """It moves only forward, and reads only the row groups from which a row is wanted."""

    def __init__(self, file: BinaryIO, metadata: pq.FileMetaData) -> None:
        self._file, self._metadata = file, metadata
        self._batches: Iterator[pa.RecordBatch] = iter(())
        self._batch, self._first = None, 0  # The last batch read, and its first row's number.
        self._group_end = 0

    def fetch(self, first: int, wanted: Ints) -> pa.Table:
        """Some rows, counted from row `first` of the file. They rise from one call to the next."""
        parts, rows = [], first + wanted
        while len(rows):
            batch = self._batch_with(int(rows[0]))
            count = int(rows.searchsorted(self._first + len(batch)))
            parts.append(pa.table(taken(batch, rows[:count] - self._first)))
            rows = rows[count:]
        if not parts:
            parts = [self._reader("us").schema_arrow.empty_table()]
        # A dictionary would be shipped whole, and pandas' metadata is of the whole file.
        tables = [
            pa.table(list(map(_without_dictionary, part.columns)), names=part.column_names)
            for part in parts
        ]
        if len({table.schema for table in tables}) > 1:  # Only some have nanoseconds.
            return pa.concat_tables(tables, promote_options="permissive")
        return pa.concat_tables(tables)

    def _batch_with(self, row: int) -> pa.RecordBatch:
        if row >= self._group_end:
            groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
            starts = [0, *itertools.accumulate(group.num_rows for group in groups)]
            number = int(np.searchsorted(starts, row, "right")) - 1
            self._batches, self._batch = self._read(number), None
            self._first, self._group_end = starts[number : number + 2]
        while self._batch is None or row >= self._first + len(self._batch):
            self._first += 0 if self._batch is None else len(self._batch)
            self._batch = next(self._batches)
        return self._batch

    def _read(self, number: int) -> Iterator[pa.RecordBatch]:
        group, reader = self._metadata.row_group(number), self._reader("ns")
        size = _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
        size = min(max(size, 1), _BATCH_ROWS)
        batches = reader.iter_batches(size, [number], use_threads=False)
        if not any(leaf.physical_type == "INT96" for leaf in reader.schema):
            return batches
        in_micros = self._reader("us").iter_batches(size, [number], use_threads=False)
        return map(_with_right_times, batches, in_micros)

    def _reader(self, unit: str) -> pq.ParquetFile:
        options = {"metadata": self._metadata, "buffer_size": _BUFFER_BYTES, "pre_buffer": False}
        return pq.ParquetFile(self._file, coerce_int96_timestamp_unit=unit, **options)


def _without_dictionary(column: pa.ChunkedArray) -> "pa.Array | pa.ChunkedArray":
    if not pa.types.is_dictionary(column.type):
        return column
    return plain_array(column, typed=True) if len(column) else pa.array([], column.type.value_type)


def _with_right_times(in_nanos: pa.RecordBatch, in_micros: pa.RecordBatch) -> pa.RecordBatch:
    """Nanoseconds only where they are needed: they wrap outside the years 1677 to 2262."""
    columns = []
    for fine, coarse in zip(in_nanos.columns, in_micros.columns, strict=True):
        try:
            has_nanos = fine.type != coarse.type and not coarse.cast(fine.type).equals(fine)
        except pa.ArrowException:
            has_nanos = False
        columns.append(fine if has_nanos else coarse)
    return pa.RecordBatch.from_arrays(columns, names=in_nanos.schema.names)
