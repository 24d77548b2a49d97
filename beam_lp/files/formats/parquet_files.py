"""Parquet, by runs of row groups."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from beam_lp.files import paths
from beam_lp.files.formats import int96, parquet_batches
from beam_lp.files.formats.parquet_rows import RowFetcher
from beam_lp.files.formats.source import Advance, FieldPath, Rows, column_at
from beam_lp.files.formats.typed_files import TypedSource, source_fields
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request
from beam_lp.kernels.compiler import Ints

# Each split reads the footer again, so small row groups share one.
_MIN_SPLIT_ROWS, _MAX_SPLIT_ROWS, _SPLITS = 1 << 18, 1 << 23, 32


@dataclass(frozen=True, kw_only=True)
class ParquetSource(TypedSource):
    """Its offsets are row groups."""

    is_columnar = True

    starts: tuple[int, ...]
    # By each field that has INT96 times: their units before they were written, if those are known.
    int96_units: Mapping[FieldPath, tuple[str, ...]]
    intervals: frozenset[str] = frozenset()  # The fields of that type. Arrow gives them as bytes.

    def _types_in_file(self) -> list[pa.DataType | None]:
        return [
            pa.month_day_nano_interval() if ".".join(column.path) in self.intervals else kind
            for column, kind in zip(self.columns, super()._types_in_file(), strict=True)
        ]

    def offsets(self) -> Sequence[int]:
        return self.starts

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        with paths.open_to_read(self.path) as file:
            metadata = pq.read_metadata(file)
            groups = range(start, metadata.num_row_groups if end is None else end)
            yield from self._rows(file, metadata, groups, _rows_before(metadata, start), 0, advance)

    def rows_among(
        self, start: int, end: int | None, wanted: Ints, advance: Advance
    ) -> Iterator[Rows]:
        with paths.open_to_read(self.path) as file:
            metadata = pq.read_metadata(file)
            groups = range(start, metadata.num_row_groups if end is None else end)
            sizes = [metadata.row_group(group).num_rows for group in groups]
            first, bounds = _rows_before(metadata, start), [0, *itertools.accumulate(sizes)]
            for group, (before, after) in zip(groups, itertools.pairwise(bounds), strict=True):
                if not len(here := wanted[(wanted >= before) & (wanted < after)]):
                    continue
                one = range(group, group + 1)
                for rows in self._rows(file, metadata, one, first, before, advance):
                    yield rows
                    if rows.end > here.max():
                        break

    def _rows(
        self,
        file: BinaryIO,
        metadata: pq.FileMetaData,
        groups: range,
        first: int,
        done: int,
        advance: Advance,
    ) -> Iterator[Rows]:
        """Groups that follow `done` rows of their split, which follows `first` of the file."""
        times = [path for path in self.fields if path in self.int96_units]
        names = [sorted(set(map(".".join, fields))) for fields in (self.fields, times)]
        batches = parquet_batches.batches(
            file, metadata, groups, names[0], names[1], self.keeps_dictionaries
        )
        fetcher = RowFetcher(file, metadata)
        for batch, micros in batches:
            advance(self.size * len(batch) // metadata.num_rows)
            corrected = {}
            for path in times:
                both = column_at(batch, path), column_at(micros, path)
                if (distant := int96.distant_times(*both, self.int96_units[path])) is not None:
                    corrected[path] = distant
            rows = self.rows_of(batch, first, done, corrected)
            whole = functools.partial(fetcher.fetch, first + done)
            yield rows._replace(whole=whole, counts={"distant times": len(corrected)})
            done += len(batch)

    def places_before(self, start: int) -> int:
        with paths.open_to_read(self.path) as file:
            return _rows_before(pq.read_metadata(file), start)


def _rows_before(metadata: pq.FileMetaData, group: int) -> int:
    return sum(metadata.row_group(number).num_rows for number in range(group))


def _numbers_rows(reader: pq.ParquetFile, name: str) -> bool:
    place, metadata = [leaf.path for leaf in reader.schema].index(name), reader.metadata
    for group in range(metadata.num_row_groups):
        stats = metadata.row_group(group).column(place).statistics
        if not (stats and stats.has_min_max and 0 <= stats.min <= stats.max < metadata.num_rows):
            return False
    return True


def _int96_units(
    reader: pq.ParquetFile, fields: Sequence[FieldPath]
) -> dict[FieldPath, tuple[str, ...]]:
    times = [f"{leaf.path}." for leaf in reader.schema if leaf.physical_type == "INT96"]
    written = int96.written_units(reader.metadata) if times else {}
    return {
        path: tuple(unit for leaf in written if leaf[: len(path)] == path for unit in written[leaf])
        for path in fields
        if path and any(leaf.startswith(".".join(path) + ".") for leaf in times)
    }


def parquet_source(
    path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> ParquetSource:
    with paths.open_to_read(path) as file:
        reader = pq.ParquetFile(file)
        count, numbers_rows = reader.metadata.num_rows, functools.partial(_numbers_rows, reader)
        fields = source_fields(reader.schema_arrow, count, request, constants, numbers_rows)
        units = _int96_units(reader, [column.path for column in fields["columns"]])
        intervals = [leaf.path for leaf in reader.schema if leaf.converted_type == "INTERVAL"]
        starts, rows = [0], 0
        split_rows = min(max(count // _SPLITS, _MIN_SPLIT_ROWS), _MAX_SPLIT_ROWS)
        for group in range(reader.num_row_groups):
            if rows >= split_rows:
                starts.append(group)
                rows = 0
            rows += reader.metadata.row_group(group).num_rows
    return ParquetSource(
        **fields,
        path=path,
        size=size,
        starts=tuple(starts),
        int96_units={} if request.rules == FIRST_RULES else units,
        intervals=frozenset(intervals),
    )
