"""What the formats with a schema share: their columns, and Arrow's batches as rows.

A field of a struct is named with dots.

Avro, ORC and Arrow give the same keys as the same table in Parquet. Avro may use any standard
codec, and a block may have 256 MiB unpacked. A union of several types becomes text, and a record
that contains itself is refused. ORC times must lie in the years 1677 to 2262, and need pyarrow 25
if they have nanoseconds. Version 1 of Feather is refused, and so is an Arrow stream that lacks its
end marker.
"""

import json
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from beam_lp.core import spelling
from beam_lp.core.arrow import empty_structs
from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.formats.pandas_metadata import UNNAMED, Range, pandas_metadata
from beam_lp.files.formats.source import FieldPath, Rows, Source, column_at, leaf_fields
from beam_lp.files.parsing import columns
from beam_lp.files.parsing.cells import cell_text
from beam_lp.files.request import FIRST_RULES, ConstantColumn, Request
from beam_lp.reconciling import remarks, value_types

LABELS, NUMBERS = "labels", "numbers"

_INDEX_HINT = " (--no-index leaves out a pandas index)"
_INDEX_NOTE = "taking its unnamed pandas index as a column; if not, give --no-index"
_UNITS_LOST = "durations and periods were read without their units, as release 1.0.0 did"


class Column(NamedTuple):
    """With neither a path nor numbers, it is not read, and its cells are null."""

    name: str
    type: pa.DataType
    path: FieldPath = ()
    numbers: Range | None = None  # In place of a path, for an index that only the metadata has.
    is_index: bool = False
    holds: str | None = None  # For an index: LABELS, NUMBERS, or None if it only numbers the rows.
    unit: str | None = None  # "duration", or the type of a period.
    keeps_type: bool = False  # Otherwise a duration or a UUID becomes text.

    @property
    def is_period(self) -> bool:
        return self.unit not in (None, "duration")

    def cells(self, values: pa.Array) -> pa.Array:
        """What a batch gives, of what the file has."""
        if self.unit and self.is_period:
            return spelling.period_text(getattr(values, "storage", values), self.unit)
        if self.keeps_type or (pa.types.is_duration(values.type) and not self.unit):
            return values
        return spelling.with_units_spelled(values)


@dataclass(frozen=True, kw_only=True)
class TypedSource(Source):
    """A subclass reads the `fields`, and gives each batch to `rows_of`."""

    unit = "row"
    blanks = frozenset([remarks.EMPTY, remarks.NAN])

    columns: tuple[Column, ...]
    keeps_dictionaries: bool
    unused_index: str | None  # LABELS or NUMBERS, if it has an index with data that is not read.
    compared_structs: tuple[FieldPath, ...] = ()

    @property
    def fields(self) -> list[FieldPath]:
        """Those of the file that must be read."""
        return sorted({column.path for column in self.columns if column.path})

    @property
    def structs(self) -> list[str]:
        return list(self._struct_paths())

    def _struct_paths(self) -> dict[str, FieldPath]:
        outer = [path[:depth] for path in self.fields for depth in range(1, len(path))]
        return {".".join(path): path for path in outer}

    def _types_in_file(self) -> list[pa.DataType | None]:
        return [pa.string() if column.is_period else column.type for column in self.columns]

    def has_numbers(self, place: int) -> bool:
        """Whether a column of a batch is one of the file's, with a type for numbers."""
        kind = None if place in dict(self.projection.constants) else self.types[place]
        return kind is not None and value_types.of_arrow(kind) in value_types.NUMBERS

    def for_comparing(self, places: Collection[int], count: int, structs: Collection[str]) -> Self:
        constants = dict(self.projection.constants)
        in_file = [place for place in range(len(self.names)) if place not in constants]
        chosen = []
        for place, column in zip(in_file, self.columns, strict=True):
            if place in places:
                column = column._replace(keeps_type=True)
            elif place < count:
                column = Column(column.name, pa.null())
            chosen.append(column)
        narrowed = replace(self, columns=tuple(chosen), keeps_dictionaries=True)
        paths = [path for name, path in narrowed._struct_paths().items() if name in structs]
        return replace(narrowed, compared_structs=tuple(paths))

    def rows_of(
        self,
        batch: pa.RecordBatch,
        first: int,
        before: int,
        corrected: Mapping[FieldPath, pa.Array] | None = None,
    ) -> Rows:
        """A batch that follows `before` rows of its split, which follows `first` of the file.

        `corrected` has columns that take the place of the batch's.
        """
        cells = []
        for column in self.columns:
            if span := column.numbers:
                numbers = first + before + np.arange(len(batch))
                cells.append(pa.array(span.start + span.step * numbers))
            elif corrected and column.path in corrected:
                cells.append(corrected[column.path])
            elif column.path:
                cells.append(column.cells(column_at(batch, column.path)))
            else:
                cells.append(pa.nulls(len(batch)))

        def text_of(row: int) -> str:
            texts = [cell_text(values, row) for values in cells]
            named = dict(zip(self.projection.names_in_file, texts, strict=True))
            return json.dumps(named, ensure_ascii=False)

        structs = {
            ".".join(path): empty_structs(column_at(batch, path)) for path in self.compared_structs
        }
        end = before + len(batch)
        return Rows(cells, range(before + 1, end + 1), text_of, [], end, structs=structs)


def _columns_of(
    schema: pa.Schema, rows: int, request: Request, numbers_rows: Callable[[str], bool]
) -> list[Column]:
    """The file's columns. Index levels with no name come last, so as not to renumber the others."""
    pandas, named, levels = pandas_metadata(schema, rows), [], []
    for path, kind in leaf_fields(schema, request.unflattened):
        name = ".".join(path)
        unit = "duration" if pa.types.is_duration(kind) else pandas.periods.get(name)
        column = Column(name, kind, path, is_index=name in pandas.index_fields, unit=unit)
        if name == "__index_level_0__" or (request.rules > FIRST_RULES and UNNAMED.fullmatch(name)):
            holds: str | None = LABELS
            if pa.types.is_integer(kind):
                holds = None if numbers_rows(name) else NUMBERS
            levels.append(column._replace(name="", is_index=True, holds=holds))
        else:
            named.append(column)
    # A frame may have a column and an index of one name, and other tools copy the metadata.
    for span in pandas.ranges:
        span = span._replace(name="") if span.name in schema.names else span
        holds = NUMBERS if span.carries_data else None
        levels.append(Column(span.name, pa.int64(), numbers=span, is_index=True, holds=holds))
    return named + levels


def _optional(found: list[Column], request: Request) -> dict[int, bool]:
    """The levels of the index that are not part of a whole row, and whether each holds data."""
    optional = {}
    for place, column in enumerate(found):
        by_default = column.name and (request.rules > FIRST_RULES or column.numbers is None)
        is_included = by_default if request.options.index is None else request.options.index
        if column.is_index and not is_included:
            optional[place] = column.numbers is None or column.numbers.carries_data
    return optional


def source_fields(
    schema: pa.Schema,
    rows: int,
    request: Request,
    constants: Sequence[ConstantColumn],
    numbers_rows: Callable[[str], bool],
) -> dict[str, Any]:
    """The keywords for a `TypedSource`, but for its path and size.

    `numbers_rows` says whether a column of integers has none outside `range(rows)`. Such an index
    holds no data: sorting or joining frames leaves their row numbers in another order.
    """
    found = _columns_of(schema, rows, request, numbers_rows)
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
        chosen = [column._replace(unit=None) for column in chosen]
    elif has_units:
        new_rules.append("durations and periods")
    unused = {found[place].holds for place in optional.keys() - set(projection.places)}
    has_unnamed = any(column.is_index and not column.name for column in chosen)
    return {
        "projection": projection,
        "columns": tuple(chosen),
        "keeps_dictionaries": request.key is not None,
        "unused_index": LABELS if LABELS in unused else NUMBERS if NUMBERS in unused else None,
        "notes": (_INDEX_NOTE,) if has_unnamed and request.row is None else (),
        "left_out": (_UNITS_LOST,) if has_units and request.rules == FIRST_RULES else (),
        "new_rules": tuple(new_rules),
    }
