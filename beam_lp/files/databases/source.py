"""A database's table as a `Source`."""

import abc
import functools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import pyarrow as pa

from beam_lp.files.formats.batch_files import BatchSource, Part
from beam_lp.files.formats.typed_files import source_fields
from beam_lp.files.request import Request
from beam_lp.reconciling.value_types import ValueType

BATCH_BYTES = 4 << 20


class Keys(NamedTuple):
    """Some primary keys, by the names of their columns and the types that those compare as."""

    names: Sequence[str]
    kinds: Sequence[ValueType]
    texts: Sequence[Sequence[str]]


class Table(abc.ABC):
    """It travels to the workers, and each read opens a connection of its own.

    Attributes:
        schema: The declared types. A batch may have the text of a cell in place of its type.
        size: About its bytes, for showing progress.
        starts: Where its splits begin.
        left_out: Words for a verdict.
    """

    schema: pa.Schema
    size: int
    starts: Sequence[int] = (0,)
    left_out: tuple[str, ...] = ()

    @abc.abstractmethod
    def batches(
        self, names: Sequence[str], start: int, end: int | None
    ) -> Iterator[pa.RecordBatch]:
        """The rows from one start to another."""

    @abc.abstractmethod
    def with_keys(self, keys: Keys) -> Self | None:
        """Only the rows that have those keys, and perhaps more. None if it cannot look them up."""

    def inspected(self, names: Collection[str]) -> Self:
        """The same, if the types of the named columns are known without a look at their cells."""
        return self

    def as_it_is_now(self) -> Self | None:
        """None unless it is read from a snapshot."""
        return None


@dataclass(frozen=True, kw_only=True)
class DatabaseSource(BatchSource):
    table: Table

    def reading(self, table: Table) -> Self:
        return replace(self, table=table, read_parts=functools.partial(_parts, table, False))

    def for_whole_rows(self) -> Self:
        table = self.table.inspected(self.table.schema.names)
        return replace(self, table=table, read_parts=functools.partial(_parts, table, True))


def _parts(
    table: Table, is_whole: bool, names: Sequence[str], start: int, end: int | None
) -> Iterator[Part]:
    every = table.schema.names
    wanted = [name for name in every if is_whole or name in names] or every[:1]
    share = table.size // len(table.starts)
    for batch in table.batches(wanted, start, end):
        size = min(batch.nbytes, share)
        share -= size
        yield Part(batch, functools.partial(batch.slice, 0), size)


def database_source(path: str, table: Table, request: Request) -> DatabaseSource:
    wanted = source_fields(table.schema, 0, request, (), lambda _: False)["projection"].names
    table = table.inspected(wanted)
    fields = source_fields(table.schema, 0, request, (), lambda _: False)
    fields["left_out"] = table.left_out
    return DatabaseSource(
        path=path,
        size=table.size,
        starts=table.starts,
        table=table,
        read_parts=functools.partial(_parts, table, False),
        **fields,
    )
