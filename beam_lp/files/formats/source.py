"""What the readers of all formats have in common."""

import abc
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import pyarrow as pa

from beam_lp.core.arrow import is_plain_dictionary, plain_array
from beam_lp.core.errors import show
from beam_lp.files.parsing.amounts import DecimalMark
from beam_lp.files.parsing.columns import Projection
from beam_lp.kernels.cells import numbers
from beam_lp.kernels.compiler import Ints

Advance = Callable[[int], None]  # Reports progress: how many more of a file's bytes were read.
FieldPath = tuple[str, ...]  # The names that lead to a field, which may be nested in structs.
# Gives some rows of a batch with all of the file's own columns. Call it before reading on.
WholeRows = Callable[[Ints], pa.Table]


def no_progress(_: int) -> None:
    pass


def leaf_fields(
    fields: Iterable[pa.Field], unflattened: Collection[str] = (), outer: FieldPath = ()
) -> Iterator[tuple[FieldPath, pa.DataType]]:
    """The path and type of each field that is not a struct, at any depth, or is `unflattened`."""
    for field in fields:
        path = (*outer, field.name)
        if pa.types.is_struct(field.type) and ".".join(path) not in unflattened:
            yield from leaf_fields(field.type, unflattened, path)
        else:
            yield path, field.type


def column_at(batch: pa.RecordBatch | pa.Table, path: FieldPath) -> pa.Array:
    column = batch[path[0]]
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]
    return column


class BadRow(NamedTuple):
    """A row that cannot be used. `place` is its line, or in Parquet its number, from 1."""

    place: int
    reason: str
    row: str
    column: str | None = None
    value: str | None = None

    def after(self, places: int) -> "BadRow":
        """With its place counted from the file's start, if so many lie before its split."""
        return self._replace(place=places + self.place)

    def message(self, unit: str) -> str:
        if self.column is None:
            return f"{unit} {self.place:,}: {self.reason}: {show(self.row)}"
        return f"{unit} {self.place:,}, column {show(self.column)}: {self.reason}"


class Rows(NamedTuple):
    """A batch as a reader gives it. Places count from the start of its split."""

    columns: list[pa.Array]  # Those of `Projection.names_in_file`. Unchecked text is binary.
    places: Ints | range
    text_of: Callable[[int], str]  # Gives a row's text, for the bad-row log.
    bad_rows: list[BadRow]  # Rows that are not in the columns.
    end: int  # The last place read so far.
    counts: Mapping[str, int] = MappingProxyType({})  # See `files/summary.py`.
    whole: "WholeRows | None" = None  # `Source.rows` sets it.
    # By the name of a struct that is compared: `core.arrow.empty_structs` of it.
    structs: Mapping[str, pa.Array] = MappingProxyType({})


@dataclass(frozen=True, kw_only=True)
class Source(abc.ABC):
    """A file, and all that was decided about how to read it.

    That is decided once, from its start, and travels with each split, so all splits agree.
    """

    unit: ClassVar[str] = "line"
    is_columnar: ClassVar[bool] = False  # Whether `for_comparing` and `rows_among` save work.
    blanks: ClassVar[frozenset[str]] = frozenset()  # Those that the format can tell from a null.

    path: str
    size: int
    projection: Projection
    decimal_mark: DecimalMark = DecimalMark()  # noqa: RUF009
    where_marks: tuple[DecimalMark, ...] = ()  # By condition.
    has_numeric_times: bool = False
    cell_marks: int = numbers.POINT  # The decimal marks of the cells that are compared by value.
    notes: tuple[str, ...] = ()  # What was assumed, for the user to see.
    left_out: tuple[str, ...] = ()  # What is not read, in words for a verdict.
    new_rules: tuple[str, ...] = ()  # What is read here in a way that the first rules lack.

    @property
    def names(self) -> tuple[str, ...]:
        """The key's columns, then the request's extras."""
        return self.projection.names

    @property
    def types(self) -> list[pa.DataType | None]:
        """By name, the type that the file declares, or None for text that has none."""
        types = self._types_in_file()
        for place, value in self.projection.constants:
            types.insert(place, None if value.type == pa.string() else value.type)
        return types

    def _types_in_file(self) -> list[pa.DataType | None]:
        return [None] * len(self.projection.names_in_file)

    @property
    def structs(self) -> list[str]:
        """The names of the structs whose fields are among its columns, if it declares any."""
        return []

    def for_comparing(self, places: Collection[int], count: int, structs: Collection[str]) -> Self:
        """The same, of whose first `count` columns only those at `places` need be read.

        These keep their types, and each batch has the `structs` that are asked for.
        """
        return self

    def for_whole_rows(self) -> Self:
        """The same, with `Rows.whole` sure to work."""
        return self

    def all_columns(self, rows: Rows) -> list[pa.Array]:
        """Those of a batch that is not empty, with the constants."""
        columns = list(rows.columns)
        for place, value in self.projection.constants:
            columns.insert(place, pa.repeat(value, len(rows.places)))
        return columns

    def with_constants(self, rows: Rows, coded: int = 0) -> list[pa.Array]:
        """The same as plain arrays.

        The first `coded` of them may also be dictionaries whose values are plain and not null.
        """
        return [
            column if place < coded and is_plain_dictionary(column) else plain_array(column)
            for place, column in enumerate(self.all_columns(rows))
        ]

    @abc.abstractmethod
    def offsets(self) -> Sequence[int]:
        """About where splits should start. The first is 0."""

    def cut(self, offset: int) -> int | None:
        """A place from `offset` on at which a row surely starts, if one can be found."""
        return offset

    @abc.abstractmethod
    def rows(self, start: int, end: int | None, advance: Advance) -> Iterator[Rows]:
        """The rows from one cut to the next, or to the end."""

    def rows_among(
        self, start: int, end: int | None, wanted: Ints, advance: Advance
    ) -> Iterator[Rows]:
        """The same, but it may leave out batches with no `wanted` row. Those count from 0."""
        return self.rows(start, end, advance)

    @abc.abstractmethod
    def places_before(self, start: int) -> int:
        """The lines or rows before a cut. It may take a pass over them, so it is for errors."""
