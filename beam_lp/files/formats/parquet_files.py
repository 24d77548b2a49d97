"""Parquet, by runs of row groups. A field of a struct is named with dots."""

import functools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beam_lp.core.arrow import plain_array
from beam_lp.core.errors import show
from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats import int96, parquet_batches, parquet_values
from beam_lp.files.formats.pandas_metadata import UNNAMED, PandasMetadata, Range, pandas_metadata
from beam_lp.files.formats.parquet_rows import RowFetcher
from beam_lp.files.formats.source import Advance, FieldPath, Rows, Source, column_at, leaf_fields
from beam_lp.files.parsing import blanks, columns
from beam_lp.files.parsing.cells import cell_text
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request

# Each split reads the footer again, so small row groups share one.
_MIN_SPLIT_ROWS, _MAX_SPLIT_ROWS, _SPLITS = 1 << 18, 1 << 23, 32

LABELS, NUMBERS = "labels", "numbers"

_NUMBER_TYPES = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)

_INDEX_HINT = " (--no-index leaves out a pandas index)"
_INDEX_NOTE = "taking its unnamed pandas index as a column; if not, give --no-index"
_UNITS_LOST = "durations and periods were read without their units, as release 1.0.0 did"


class _Column(NamedTuple):
    name: str
    path: FieldPath = ()
    numbers: Range | None = None  # In place of a path, for an index that only the metadata has.
    is_index: bool = False
    holds: str | None = None  # For an index: LABELS, NUMBERS, or None if it only numbers the rows.
    is_int96: bool = False
    written_units: tuple[str, ...] = ()  # Of INT96 times, if they are known.
    unit: str | None = None  # "duration", or the type of a period.
    is_number: bool = False


@dataclass(frozen=True, kw_only=True)
class ParquetSource(Source):
    """Its offsets are row groups."""

    unit = "row"
    blanks = frozenset([blanks.EMPTY, blanks.NAN])

    columns: tuple[_Column, ...]
    starts: tuple[int, ...]
    has_key: bool  # Otherwise the key is the whole row.
    unused_index: str | None  # LABELS or NUMBERS, if it has an index with data that is not read.

    def offsets(self) -> Sequence[int]:
        return self.starts

    def has_numbers(self, place: int) -> bool:
        """Whether a column of a batch is one of the file's, with a type for numbers."""
        constants = dict(self.projection.constants)
        if place in constants:
            return False
        column = self.columns[place - sum(other < place for other in constants)]
        return column.is_number and not column.unit

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        with paths.open_to_read(self.path) as file:
            metadata = pq.read_metadata(file)
            groups = range(start, metadata.num_row_groups if end is None else end)
            wanted = sorted({".".join(column.path) for column in self.columns if column.path})
            times = sorted({".".join(column.path) for column in self.columns if column.is_int96})
            batches = parquet_batches.batches(file, metadata, groups, wanted, times, self.has_key)
            first, done = _rows_before(metadata, start), 0
            fetcher = RowFetcher(file, metadata)
            for batch, micros in batches:
                advance(self.size * len(batch) // metadata.num_rows)
                whole = functools.partial(fetcher.fetch, first + done)
                yield self._rows(batch, micros, first, done)._replace(whole=whole)
                done += len(batch)

    def _rows(
        self, batch: pa.RecordBatch, micros: pa.RecordBatch | None, first: int, before: int
    ) -> Rows:
        """A batch that follows `before` rows of its split, which follows `first` of the file."""
        cells, counts, places = [], Counter[str](), range(before + 1, before + 1 + len(batch))
        for column in self.columns:
            if span := column.numbers:
                cells.append(
                    pa.array(span.start + span.step * (first + before + np.arange(len(batch))))
                )
                continue
            values = column_at(batch, column.path)
            if column.is_int96:
                in_micros = column_at(micros, column.path)
                distant = int96.distant_times(values, in_micros, column.written_units)
                if distant is not None:
                    values = distant
                    counts["distant times"] += 1
            elif column.unit == "duration":
                values = parquet_values.duration_text(plain_array(values))
            elif column.unit:
                values = parquet_values.period_text(getattr(values, "storage", values), column.unit)
            elif getattr(values.type, "extension_name", None) == "arrow.uuid":
                values = parquet_values.uuid_text(values.storage)
            cells.append(values)

        def text_of(row: int) -> str:
            texts = [cell_text(values, row) for values in cells]
            named = dict(zip(self.projection.names_in_file, texts, strict=True))
            return json.dumps(named, ensure_ascii=False)

        return Rows(cells, places, text_of, [], before + len(batch), counts)

    def places_before(self, start: int) -> int:
        with paths.open_to_read(self.path) as file:
            return _rows_before(pq.read_metadata(file), start)


def _rows_before(metadata: pq.FileMetaData, group: int) -> int:
    return sum(metadata.row_group(number).num_rows for number in range(group))


def _columns_of(reader: pq.ParquetFile, pandas: PandasMetadata, rules: int) -> list[_Column]:
    """The file's columns. Index levels with no name come last, so as not to renumber the others."""
    times = [leaf.path for leaf in reader.schema if leaf.physical_type == "INT96"]
    written_units = int96.written_units(reader.metadata) if times else {}
    named, levels = [], []
    for path, kind in leaf_fields(reader.schema_arrow):
        name = ".".join(path)
        column = _Column(
            name,
            path,
            is_index=name in pandas.index_fields,
            is_int96=any(leaf == name or leaf.startswith(f"{name}.") for leaf in times),
            written_units=written_units.get(path, ()),
            unit="duration" if pa.types.is_duration(kind) else pandas.periods.get(name),
            is_number=any(has_type(kind) for has_type in _NUMBER_TYPES),
        )
        if name == "__index_level_0__" or (rules > FIRST_RULES and UNNAMED.fullmatch(name)):
            holds = _contents(reader, name, kind)
            levels.append(column._replace(name="", is_index=True, holds=holds))
        else:
            named.append(column)
    # A frame may have a column and an index of one name, and other tools copy the metadata.
    for span in pandas.ranges:
        span = span._replace(name="") if span.name in reader.schema_arrow.names else span
        holds = NUMBERS if span.carries_data else None
        levels.append(_Column(span.name, numbers=span, is_index=True, holds=holds))
    return named + levels


def _contents(reader: pq.ParquetFile, name: str, kind: pa.DataType) -> str | None:
    """What an index holds. Sorting or joining frames leaves their row numbers in another order."""
    if not pa.types.is_integer(kind):
        return LABELS
    place, metadata = [leaf.path for leaf in reader.schema].index(name), reader.metadata
    for group in range(metadata.num_row_groups):
        stats = metadata.row_group(group).column(place).statistics
        if not (stats and stats.has_min_max and 0 <= stats.min <= stats.max < metadata.num_rows):
            return NUMBERS
    return None


def _optional(found: list[_Column], request: Request) -> dict[int, bool]:
    """The levels of the index that are not part of a whole row, and whether each holds data."""
    optional = {}
    for place, column in enumerate(found):
        by_default = column.name and (request.rules > FIRST_RULES or column.numbers is None)
        is_included = by_default if request.options.index is None else request.options.index
        if column.is_index and not is_included:
            optional[place] = column.numbers is None or column.numbers.carries_data
    return optional


def parquet_source(
    path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> ParquetSource:
    with paths.open_to_read(path) as file:
        reader = pq.ParquetFile(file)
        pandas = pandas_metadata(reader.schema_arrow, reader.metadata.num_rows)
        found = _columns_of(reader, pandas, request.rules)
        starts, rows = [0], 0
        split_rows = min(max(reader.metadata.num_rows // _SPLITS, _MIN_SPLIT_ROWS), _MAX_SPLIT_ROWS)
        for group in range(reader.num_row_groups):
            if rows >= split_rows:
                starts.append(group)
                rows = 0
            rows += reader.metadata.row_group(group).num_rows
    names, optional = [column.name for column in found], _optional(found, request)
    hint = _INDEX_HINT if any(column.is_index and column.name for column in found) else ""
    projection = columns.project(request, names, constants, hint, optional)
    chosen = [found[place] for place in projection.places]
    fields = Counter(column.path for column in found if column.path)
    if twice := [column.name for column in chosen if fields[column.path] > 1]:
        raise InputError(f"it has several columns named {show(twice[0])}, which Arrow cannot read")

    new_rules = []
    if any(column.numbers or not column.name for column in chosen if column.is_index):
        new_rules.append("a pandas index")
    has_units = any(column.unit for column in chosen)
    if request.rules == FIRST_RULES:
        chosen = [column._replace(is_int96=False, unit=None) for column in chosen]
    elif has_units:
        new_rules.append("durations and periods")
    unused = {found[place].holds for place in optional.keys() - set(projection.places)}
    has_unnamed = any(column.is_index and not column.name for column in chosen)
    return ParquetSource(
        path=path,
        size=size,
        projection=projection,
        columns=tuple(chosen),
        starts=tuple(starts),
        has_key=request.key is not None,
        unused_index=LABELS if LABELS in unused else NUMBERS if NUMBERS in unused else None,
        notes=(_INDEX_NOTE,) if has_unnamed and request.row is None else (),
        left_out=(_UNITS_LOST,) if has_units and request.rules == FIRST_RULES else (),
        new_rules=tuple(new_rules),
    )
