"""One side of `Reconcile` as Arrow batches, and the columns that they have between them."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from beam_lp.core.errors import UpdateError, show
from beam_lp.reconciling import arrow_rows, records, value_types
from beam_lp.reconciling.schemas import Schema, Typed, distinct_names
from beam_lp.transforms.steps.fields import describe

_BATCH_RECORDS = 1 << 13
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # What pandas leaves of an unnamed index.


@dataclass(frozen=True)
class Columns:
    """The columns of some rows.

    Attributes:
        places: Each column's first place in any row, so that their order never varies.
        with_text: Those in which a record has text.
        indexes: The unnamed levels of a pandas index, which are left out.
    """

    schema: Schema = field(default_factory=Schema)
    places: Mapping[str, int] = field(default_factory=dict)
    with_text: frozenset[str] = frozenset()
    indexes: frozenset[str] = frozenset()

    def has_mixed(self, name: str | None) -> bool:
        """Whether a column has both text and other types."""
        return name in self.with_text and self.schema.columns[name].kind != value_types.TEXT

    def in_order(self) -> Schema:
        names = sorted(self.places, key=lambda name: (self.places[name], name))
        return replace(self.schema, columns={name: self.schema.columns[name] for name in names})


def joined_columns(all_columns: Iterable[Columns]) -> Columns:
    schema, places, with_text = Schema(), dict[str, int](), frozenset[str]()
    indexes = frozenset[str]()
    for columns in all_columns:
        indexes |= columns.indexes
        schema, with_text = schema | columns.schema, with_text | columns.with_text
        for name, place in columns.places.items():
            places[name] = min(place, places.get(name, place))
    return Columns(schema, places, with_text, indexes)


class TablePart:
    """Some rows, in Arrow's stream format: a pickled slice would hold its whole table."""

    def __init__(self, batch: pa.RecordBatch, columns: Columns) -> None:
        sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="lz4")
        with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
            writer.write_batch(batch)
        self._data, self.columns = sink.getvalue().to_pybytes(), columns

    def batch(self) -> pa.RecordBatch:
        return pa.ipc.open_stream(self._data).read_next_batch()


class AsTableParts(beam.DoFn):
    """Takes records and tables, in the global window."""

    def start_bundle(self) -> None:
        self._rows: list[Mapping[Any, Any]] = []
        self._is_open = False

    def process(self, element: Any) -> Iterator[TablePart]:
        if type(element) is not dict and arrow_rows.is_table(element):
            yield from map(_of_batch, arrow_rows.batches_of(element))
            return
        if not (fields := records.fields_of(element)):
            raise UpdateError(
                f"bad element {describe(element)}: Reconcile takes rows with named fields, "
                "such as dicts and beam.Rows, or Arrow tables and DataFrames"
            )
        self._rows.append(fields)
        self._is_open |= fields is element  # A dict may leave out its nulls.
        if len(self._rows) == _BATCH_RECORDS:
            yield self._flushed()

    def finish_bundle(self) -> Iterator[Any]:
        if self._rows:
            yield GlobalWindows.windowed_value(self._flushed())

    def _flushed(self) -> TablePart:
        rows, self._rows = self._rows, []
        places: dict[str, int] = {}
        for names in set(map(tuple, rows)):
            for place, name in enumerate(names):
                if not isinstance(name, str):
                    raise UpdateError(f"a field's name must be text, not {show(name)}")
                places[name] = min(place, places.get(name, place))
        arrays, types, with_text = {}, {}, set()
        for name in places:
            try:
                arrays[name], kinds = records.column_of([row.get(name) for row in rows])
            except (UpdateError, OverflowError, pa.ArrowException) as error:
                raise UpdateError(f"in the column {show(name)}: {error}") from None
            types[name] = Typed(functools.reduce(value_types.joined, kinds))
            if value_types.TEXT in kinds:
                with_text.add(name)
        columns = Columns(Schema(types, self._is_open), places, frozenset(with_text))
        return TablePart(pa.record_batch(arrays), columns)


def _of_batch(batch: pa.RecordBatch) -> TablePart:
    indexes = frozenset(filter(_UNNAMED_INDEX.fullmatch, batch.schema.names))
    batch = batch.select([n for n, name in enumerate(batch.schema.names) if name not in indexes])
    names = distinct_names(batch.schema.names)
    schema = Schema(dict(zip(names, map(Typed.of, batch.schema.types), strict=True)))
    places = {name: place for place, name in enumerate(names)}
    return TablePart(batch, Columns(schema, places, indexes=indexes))
