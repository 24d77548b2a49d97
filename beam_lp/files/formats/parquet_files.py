"""Parquet, by runs of row groups. A field of a struct is named with dots."""

import itertools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from beam_lp.core.arrow import plain_array
from beam_lp.core.errors import show
from beam_lp.files import paths
from beam_lp.files.errors import InputError
from beam_lp.files.formats import parquet_values
from beam_lp.files.formats.pandas_metadata import UNNAMED, PandasMetadata, Range, pandas_metadata
from beam_lp.files.formats.source import Advance, Rows, Source
from beam_lp.files.parsing import blanks, columns
from beam_lp.files.parsing.cells import cell_text
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request

_BATCH_ROWS = 1 << 17
_BATCH_BYTES = 16 << 20
_BUFFER_BYTES = 1 << 20  # Without one, Arrow loads a row group's whole column.
_SPLIT_ROWS = 1 << 18  # Each part reads the footer again, so small row groups go together.

LABELS, NUMBERS = "labels", "numbers"

_INDEX_HINT = " (--no-index leaves out a pandas index)"
_INDEX_NOTE = "taking its unnamed pandas index as a column; if not, give --no-index"
_UNITS_LOST = "durations and periods were read without their units, as release 1.0.0 did"


class _Column(NamedTuple):
    name: str
    path: tuple[str, ...] = ()
    numbers: Range | None = None  # In place of a path, for an index that only the metadata has.
    is_index: bool = False
    holds: str | None = None  # For an index: LABELS, NUMBERS, or None if it only numbers the rows.
    is_int96: bool = False
    unit: str | None = None  # "duration", or the type of a period.


@dataclass(frozen=True, kw_only=True)
class ParquetSource(Source):
    """Its offsets are row groups."""

    unit = "row"
    blanks = frozenset([blanks.EMPTY, blanks.NAN])

    columns: tuple[_Column, ...]
    starts: tuple[int, ...]
    unused_index: str | None  # LABELS or NUMBERS, if it has an index with data that is not read.

    def offsets(self) -> Sequence[int]:
        return self.starts

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        with paths.open_to_read(self.path) as file:
            options = {"buffer_size": _BUFFER_BYTES, "pre_buffer": False}
            reader = pyarrow.parquet.ParquetFile(file, **options)
            in_micros = pyarrow.parquet.ParquetFile(
                file, metadata=reader.metadata, coerce_int96_timestamp_unit="us", **options
            )
            wanted = sorted({".".join(own.path) for own in self.columns if own.path})
            int96 = sorted({".".join(own.path) for own in self.columns if own.is_int96})
            first, done = _rows_before(reader.metadata, start), 0
            for number in range(start, reader.num_row_groups if end is None else end):
                group = reader.metadata.row_group(number)
                size = _BATCH_BYTES * group.num_rows // max(group.total_byte_size, 1)
                size = min(max(size, 1), _BATCH_ROWS)
                again = in_micros.iter_batches(size, [number], int96, use_threads=False)
                for batch in reader.iter_batches(size, [number], wanted, use_threads=False):
                    advance(self.size * len(batch) // reader.metadata.num_rows)
                    yield self._rows(batch, next(again) if int96 else None, first, done)
                    done += len(batch)

    def _rows(self, batch: Any, micros: Any, first: int, before: int) -> Rows:
        """A batch that follows `before` rows of its part, which follows `first` of the file."""
        cells, counts, places = [], Counter[str](), before + np.arange(len(batch))
        for own in self.columns:
            if own.numbers:
                cells.append(pa.array(own.numbers.start + own.numbers.step * (first + places)))
                continue
            column = _field(batch, own.path)
            if own.is_int96 and pa.types.is_nested(column.type):
                column = _field(micros, own.path)
            elif own.is_int96 and parquet_values.has_wrapped(_field(micros, own.path)):
                column = parquet_values.int96_text(column, _field(micros, own.path))
                counts["distant times"] += 1
            elif own.unit == "duration":
                column = parquet_values.duration_text(plain_array(column))
            elif own.unit:
                column = parquet_values.period_text(getattr(column, "storage", column), own.unit)
            elif getattr(column.type, "extension_name", None) == "arrow.uuid":
                column = parquet_values.uuid_text(column.storage)
            cells.append(column)

        def text_of(row: int) -> str:
            texts = [cell_text(column, row) for column in cells]
            named = dict(zip(self.projection.names_in_file, texts, strict=True))
            return json.dumps(named, ensure_ascii=False)

        return Rows(cells, places + 1, text_of, [], before + len(batch), counts)

    def places_before(self, start: int) -> int:
        with paths.open_to_read(self.path) as file:
            return _rows_before(pyarrow.parquet.read_metadata(file), start)


def _rows_before(metadata: Any, group: int) -> int:
    return sum(metadata.row_group(number).num_rows for number in range(group))


def _field(batch: Any, path: tuple[str, ...]) -> Any:
    column = batch[path[0]]
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]
    return column


def _leaves(fields: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from (((field.name, *inner), kind) for inner, kind in _leaves(field.type))
        else:
            yield (field.name,), field.type


def _columns_of(reader: Any, pandas: PandasMetadata, rules: int) -> list[_Column]:
    """The file's columns. Index levels with no name come last, so as not to renumber the others."""
    int96 = [own.path for own in reader.schema if own.physical_type == "INT96"]
    named, unnamed = [], []
    for path, kind in _leaves(reader.schema_arrow):
        name = ".".join(path)
        column = _Column(
            name,
            path,
            is_index=name in pandas.index_fields,
            is_int96=any(own == name or own.startswith(f"{name}.") for own in int96),
            unit="duration" if pa.types.is_duration(kind) else pandas.periods.get(name),
        )
        if name == "__index_level_0__" or (rules > FIRST_RULES and UNNAMED.fullmatch(name)):
            unnamed.append(
                column._replace(name="", is_index=True, holds=_contents(reader, name, kind))
            )
        else:
            named.append(column)
    # A frame may have a column and an index of one name, and other tools copy the metadata.
    ranges = [
        _Column(own.name, numbers=own, is_index=True)
        if own.name not in reader.schema_arrow.names
        else _Column("", numbers=own._replace(name=""), is_index=True)
        for own in pandas.ranges
    ]
    ranges = [
        own._replace(holds=NUMBERS) if own.numbers and own.numbers.carries_data else own
        for own in ranges
    ]
    return named + unnamed + ranges


def _contents(reader: Any, name: str, kind: Any) -> str | None:
    """What an index holds. Sorting or joining frames leaves their row numbers in another order."""
    if not pa.types.is_integer(kind):
        return LABELS
    place, metadata = [own.path for own in reader.schema].index(name), reader.metadata
    groups = [
        metadata.row_group(own).column(place).statistics for own in range(metadata.num_row_groups)
    ]
    are_row_numbers = all(
        own and own.has_min_max and 0 <= own.min <= own.max < metadata.num_rows for own in groups
    )
    return None if are_row_numbers else NUMBERS


def _optional(found: list[_Column], request: Request) -> dict[int, bool]:
    """The levels of the index that are not part of a whole row, and whether each holds data."""
    optional = {}
    for place, own in enumerate(found):
        if not own.is_index:
            continue
        counts = request.options.index
        if counts is None:
            counts = bool(own.name) and (request.rules > FIRST_RULES or own.numbers is None)
        if not counts:
            optional[place] = own.numbers is None or own.numbers.carries_data
    return optional


def parquet_source(
    path: str, size: int, request: Request, constants: Sequence[ConstantColumn]
) -> ParquetSource:
    with paths.open_to_read(path) as file:
        reader = pyarrow.parquet.ParquetFile(file)
        pandas = pandas_metadata(reader.schema_arrow, reader.metadata.num_rows)
        found = _columns_of(reader, pandas, request.rules)
        groups = [reader.metadata.row_group(own).num_rows for own in range(reader.num_row_groups)]
    firsts, starts = list(itertools.accumulate(groups, initial=0)), [0]
    for number in range(len(groups)):
        if firsts[number] - firsts[starts[-1]] >= _SPLIT_ROWS:
            starts.append(number)
    optional = _optional(found, request)
    hint = _INDEX_HINT if any(own.is_index and own.name for own in found) else ""
    projection = columns.project(request, [own.name for own in found], constants, hint, optional)
    chosen = [found[place] for place in projection.places]
    fields = Counter(own.path for own in found if own.path)
    if twice := [own.name for own in chosen if fields[own.path] > 1]:
        raise InputError(f"it has several columns named {show(twice[0])}, which Arrow cannot read")

    new_rules, left_out = [], []
    if any(own.numbers or not own.name for own in chosen if own.is_index):
        new_rules.append("a pandas index")
    if any(own.unit for own in chosen) and request.rules == FIRST_RULES:
        left_out.append(_UNITS_LOST)
    elif any(own.unit for own in chosen):
        new_rules.append("durations and periods")
    if request.rules == FIRST_RULES:
        chosen = [own._replace(is_int96=False, unit=None) for own in chosen]
    unused = {found[place].holds for place in optional.keys() - set(projection.places)}
    has_unnamed = any(own.is_index and not own.name for own in chosen)
    return ParquetSource(
        path=path,
        size=size,
        projection=projection,
        columns=tuple(chosen),
        starts=tuple(starts),
        unused_index=LABELS if LABELS in unused else NUMBERS if NUMBERS in unused else None,
        notes=(_INDEX_NOTE,) if has_unnamed and request.row is None else (),
        left_out=tuple(left_out),
        new_rules=tuple(new_rules),
    )
