"""A feed's decoded rows as a `Source`."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from beam_lp.files.changelogs import untyped_cells
from beam_lp.files.formats.source import Advance, BadRow, Rows
from beam_lp.files.formats.typed_files import TypedSource, source_fields
from beam_lp.files.request import CHANGE, Request
from beam_lp.kernels.compiler import Ints


class Piece(NamedTuple):
    """Signed rows with their messages' lines, or else the messages that gave no row."""

    batch: pa.RecordBatch | None
    lines: Ints | range = range(0)
    bad_rows: Sequence[BadRow] = ()
    counts: Mapping[str, int] = {}


@dataclass(frozen=True, kw_only=True)
class FeedSource(TypedSource):
    """Each of `splits` gives pieces. `forms` is for the columns that have no declared type."""

    unit = "line"

    splits: Sequence[Callable[[], Iterable[Piece]]]
    forms: Mapping[str, set[str]]

    def has_numbers(self, place: int) -> bool:
        """Whatever its type, an amount here has a decimal point."""
        return True

    def offsets(self) -> Sequence[int]:
        return range(max(len(self.splits), 1))

    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        """Lines count from the start of the file, so no split has any before it."""
        for split in self.splits[start:end]:
            for batch, lines, bad_rows, counts in split():
                if batch is None:
                    yield Rows([], range(0), str, list(bad_rows), 0, counts)
                    continue
                advance(batch.nbytes)
                for name in {path[0] for path in self.fields} - set(batch.schema.names):
                    batch = batch.append_column(name, pa.nulls(len(batch)))  # It is ignored.
                yield self.rows_of(batch, 0, 0)._replace(places=lines, end=0)

    def places_before(self, start: int) -> int:
        return 0


def source_maker(
    path: str,
    size: int,
    fields: Mapping[str, pa.DataType | None],
    forms: Mapping[str, set[str]],
    splits: Sequence[Callable[[], Iterable[Piece]]],
) -> Callable[[Request], FeedSource]:
    forms = {name: forms.get(name, set()) for name, kind in fields.items() if kind is None}
    types = [(name, kind or untyped_cells.type_of(forms[name])) for name, kind in fields.items()]
    schema = pa.schema([*types, (CHANGE, pa.string())])
    return functools.partial(_source, path, size, schema, forms, splits)


def _source(
    path: str,
    size: int,
    schema: pa.Schema,
    forms: Mapping[str, set[str]],
    splits: Sequence[Callable[[], Iterable[Piece]]],
    request: Request,
) -> FeedSource:
    fields = source_fields(schema, 0, request, (), lambda _: False)
    return FeedSource(path=path, size=size, splits=splits, forms=forms, **fields)
