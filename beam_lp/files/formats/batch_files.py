"""What Avro, ORC and Arrow's own files share: parts that are each decoded as a whole."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import longest_value, plain_array, size_of, taken
from beam_lp.files.formats.source import Advance, Rows
from beam_lp.files.formats.typed_files import TypedSource, source_fields
from beam_lp.files.request import ConstantColumn, Request
from beam_lp.kernels.compiler import Ints

_BATCH_ROWS, _BATCH_BYTES, _DECODED_BYTES = 1 << 17, 16 << 20, 64 << 20
_MIN_SPLIT_BYTES, _MAX_SPLIT_BYTES, _SPLITS = 8 << 20, 256 << 20, 16


class Part(NamedTuple):
    """A stripe, a record batch, or a run of blocks."""

    batch: pa.RecordBatch  # With at least the wanted columns.
    whole: Callable[[], pa.RecordBatch]  # With all of them. Call it before reading on.
    size: int  # About its bytes in the file.


# Gives the parts from one cut to the next, with some top-level columns. With none, any will do.
ReadParts = Callable[[Sequence[str], int, int | None], Iterator[Part]]


def split_bytes(size: int) -> int:
    return min(max(-(-size // _SPLITS), _MIN_SPLIT_BYTES), _MAX_SPLIT_BYTES)


def split_starts(parts: int, size: int) -> range:
    """The first part of each split, if the parts of a file are about equally large."""
    return range(0, max(parts, 1), max(parts * split_bytes(size) // max(size, 1), 1))


def places_in(schema: pa.Schema, names: Sequence[str]) -> list[int]:
    """Of the named columns; or of a cheap one, which is read only to count the rows."""
    places = [place for place, name in enumerate(schema.names) if name in names]
    fixed = [place for place, kind in enumerate(schema.types) if pa.types.is_primitive(kind)]
    return places or fixed[:1] or list(range(len(schema)))[:1]


@dataclass(frozen=True, kw_only=True)
class BatchSource(TypedSource):
    """`read_parts` travels to the workers, so it must pickle."""

    read_parts: ReadParts
    starts: Sequence[int]

    def offsets(self) -> Sequence[int]:
        return self.starts

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        is_numbered = any(column.numbers for column in self.columns)
        first, done = self.places_before(start) if is_numbered else 0, 0
        for part in self.read_parts([path[0] for path in self.fields], start, end):
            advance(part.size)
            whole, step = functools.cache(part.whole), _batch_rows(part.batch)
            for offset in range(0, len(part.batch), step):
                rows = self.rows_of(part.batch.slice(offset, step), first, done)
                yield rows._replace(whole=functools.partial(_fetched, whole, offset))
                done = rows.end

    def places_before(self, start: int) -> int:
        return sum(len(part.batch) for part in self.read_parts([], 0, start)) if start else 0


def _batch_rows(batch: pa.RecordBatch) -> int:
    """So few that a batch stays small, even if its dictionaries are decoded."""
    coded = sum(longest_value(each) for each in batch.columns if pa.types.is_dictionary(each.type))
    by_size = _BATCH_BYTES * len(batch) // max(size_of(batch), 1)
    return max(min(by_size, _DECODED_BYTES // max(coded, 1), _BATCH_ROWS), 1)


def _fetched(whole: Callable[[], pa.RecordBatch], offset: int, wanted: Ints) -> pa.Table:
    """A dictionary would be shipped whole, and pandas' metadata is of the whole file."""
    rows = taken(whole(), offset + wanted)
    columns = [
        plain_array(column, typed=True) if pa.types.is_dictionary(column.type) else column
        for column in rows.columns
    ]
    return pa.table(columns, names=rows.schema.names)


def fields_of(
    schema: pa.Schema, read_parts: ReadParts, request: Request, constants: Sequence[ConstantColumn]
) -> dict[str, Any]:
    """The keywords for a `BatchSource`, but for its path, size and starts.

    These formats have no statistics, so what is asked about a pandas index takes a pass over it.
    """
    rows = 0
    if b"pandas" in (schema.metadata or {}) or any("__index_level_" in n for n in schema.names):
        rows = sum(len(part.batch) for part in read_parts([], 0, None))

    def numbers_rows(name: str) -> bool:
        bounds = (pc.min_max(part.batch[name]).as_py() for part in read_parts([name], 0, None))
        return all(each["min"] is None or 0 <= each["min"] <= each["max"] < rows for each in bounds)

    fields = source_fields(schema, rows, request, constants, numbers_rows)
    return fields | {"read_parts": read_parts}
