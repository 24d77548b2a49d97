"""A table in PostgreSQL. All splits and passes read one snapshot, which the launcher keeps open.

From PostgreSQL 14 on, a large table is split among the workers by ranges of pages. A view is read
by one worker. A differing row that has changed since the snapshot is shown as it was, and a note
counts such rows. Meanwhile TRUNCATE and ALTER TABLE wait, and vacuum keeps old row versions. All
connections must reach the same server, and a pooler must be in session mode. If row security
applies to the user, the verdict says that rows may be hidden.

Numbers, times, intervals, UUIDs, JSON and arrays compare by value. Any other type is the text that
PostgreSQL prints. Its own CSV has other spellings for bytea, money, hstore, intervals with days or
months, arrays of arrays and years BC, so those show as edits beside such an export.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from typing import Self

import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.core.names import listed
from beam_lp.files.databases import postgres_types
from beam_lp.files.databases.addresses import POSTGRES, Address
from beam_lp.files.databases.connections import Connection, connected, quoted
from beam_lp.files.databases.postgres_types import Column
from beam_lp.files.databases.source import BATCH_BYTES, Keys, Table
from beam_lp.files.errors import InputError

_BEGIN = "begin isolation level repeatable read, read only"
_SETTINGS = (
    "set client_encoding = 'UTF8'",
    "set local timezone = 'UTC'",
    "set local datestyle = 'ISO'",
    "set local intervalstyle = 'postgres'",
    "set local extra_float_digits = 3",
    "set local synchronize_seqscans = off",  # Or a row's number would differ between passes.
    "set local idle_in_transaction_session_timeout = 0",
    # An ALTER TABLE waits for the launcher's lock, and workers would wait behind that for ever.
    "set local lock_timeout = '60s'",
)
# Without these, a server that has gone without a word would be waited for much longer.
_CONNECTING = {"connect_timeout": 20, "keepalives_idle": 60, "fallback_application_name": "beam-lp"}
_RANGE_SCANS = 140_000  # From this version on, a range of pages is read without the others.
_SPLIT_BYTES, _MOST_SPLITS = 64 << 20, 256  # Each split connects, which takes a tenth of a second.
_HIDDEN_ROWS = "row security may have hidden rows of a table"

_RELATIONS = """
select c.oid::int8, n.nspname::text, c.relname::text from pg_class c
join pg_namespace n on n.oid = c.relnamespace where c.relkind in ('r', 'p', 'm', 'v', 'f') and
"""
_AS_WRITTEN = (
    "(n.nspname || '.' || c.relname = $1 or c.relname = $1 and pg_table_is_visible(c.oid))"
)
_COLUMNS = """
with recursive steps as (
  select attnum, attname, atttypid as kind, atttypmod as modifier, false as is_array
  from pg_attribute where attrelid = $1::int8::oid and attnum > 0 and not attisdropped
  union all
  select attnum, attname, case typtype when 'd' then typbasetype else typelem end,
    greatest(modifier, typtypmod), is_array or typtype <> 'd'
  from steps join pg_type on oid = kind where typtype = 'd' or typcategory = 'A' and typelem <> 0
)
select attname::text, typname::text, modifier, is_array from steps join pg_type on oid = kind
where typtype <> 'd' and not (typcategory = 'A' and typelem <> 0) order by attnum
"""
# Of a table and those that inherit from it: all bytes, the most pages, and whether all have pages.
_SIZES = """
with recursive family as (
  select $1::int8::oid as oid union select inhrelid from pg_inherits join family on inhparent = oid
)
select sum(pg_relation_size(oid))::int8,
  max(pg_relation_size(oid)) / current_setting('block_size')::int8,
  bool_and(relkind in ('r', 'p', 'm')) and current_setting('server_version_num')::int >= $2::int8,
  row_security_active($1::int8::oid)
from family join pg_class using (oid)
"""


@dataclass(frozen=True)
class PostgresTable(Table):
    uri: str
    name: str  # Quoted.
    columns: tuple[Column, ...]
    snapshot: str | None
    schema: pa.Schema
    size: int
    starts: Sequence[int] = (0,)  # Pages.
    left_out: tuple[str, ...] = ()
    lookup: tuple[str, str] | None = None  # A condition, and the JSON that is bound in it.

    def batches(
        self, names: Sequence[str], start: int, end: int | None
    ) -> Iterator[pa.RecordBatch]:
        selected = {column.name: column.selected for column in self.columns}
        query = f"select {', '.join(selected[name] for name in names)} from {self.name} where true"
        # The driver streams only a query that has no bound values. These two are our own numbers.
        query += f" and ctid >= '({start:d},0)'" if start else ""
        query += f" and ctid < '({end:d},0)'" if end is not None else ""
        query += f" and {self.lookup[0]}" if self.lookup else ""
        values = self.lookup[1:] if self.lookup else ()
        options = {"adbc.postgresql.batch_size_hint_bytes": str(BATCH_BYTES)}
        with connected(POSTGRES, self.uri) as connection:
            self._begin(connection)
            with closing(connection.batches(query, values, options)) as batches:
                for batch in batches:
                    cells = list(map(postgres_types.cells_of, batch.columns))
                    yield pa.RecordBatch.from_arrays(cells, names=list(names))

    def _begin(self, connection: Connection) -> None:
        connection.run(_BEGIN)
        if self.snapshot:
            try:
                connection.run(f"set transaction snapshot '{self.snapshot}'")
            except InputError as error:
                why = "the connection that held its snapshot was lost, or went to another server"
                raise InputError(f"{why}: {error}") from None
        connection.run(*_SETTINGS)

    def with_keys(self, keys: Keys) -> Self | None:
        columns, parts = {column.name: column for column in self.columns}, []
        for place, (name, kind) in enumerate(zip(keys.names, keys.kinds, strict=True)):
            texts = [key[place] for key in keys.texts]
            if not (cast := postgres_types.lookup_type(columns[name], kind, texts)):
                return None
            parts.append(f"(wanted.value->>{place})::{cast}")
        wanted = f"select {', '.join(parts)} from json_array_elements($1::json) wanted"
        condition = f"({', '.join(map(quoted, keys.names))}) in ({wanted})"
        return replace(self, lookup=(condition, json.dumps(keys.texts)))

    def as_it_is_now(self) -> Self:
        return replace(self, snapshot=None)


def open_table(address: Address, kept_open: ExitStack) -> PostgresTable:
    """The table can be read until `kept_open` is closed."""
    uri = _with_defaults(address.database)
    connection = kept_open.enter_context(connected(POSTGRES, uri))
    connection.run("set default_transaction_read_only = on")
    number, name = _find(connection, address.table)
    connection.run(_BEGIN, *_SETTINGS)
    # The lock keeps out TRUNCATE and whatever rewrites the table, which a snapshot does not hide.
    connection.rows(f"select 1 from {name} limit 0")
    ((snapshot,),) = connection.rows("select pg_export_snapshot()")
    if not re.fullmatch(r"[0-9A-F-]+", snapshot):
        raise InputError(f"the server named its snapshot {show(snapshot)}, as PostgreSQL does not")
    columns = tuple(Column(*row) for row in connection.rows(_COLUMNS, number))
    if not columns:
        raise InputError("the table has no column")
    ((size, pages, has_pages, is_filtered),) = connection.rows(_SIZES, number, _RANGE_SCANS)
    schema = pa.schema([(column.name, column.type) for column in columns])
    splits = min(math.ceil(size / _SPLIT_BYTES), _MOST_SPLITS)
    starts = range(0, pages, math.ceil(pages / splits)) if has_pages and splits else (0,)
    left_out = (_HIDDEN_ROWS,) if is_filtered else ()
    return PostgresTable(uri, name, columns, snapshot, schema, size, starts, left_out)


def _with_defaults(uri: str) -> str:
    """A later option takes the place of an earlier one."""
    place, _, given = uri.partition("?")
    defaults = [f"{name}={value}" for name, value in _CONNECTING.items()]
    return f"{place}?{'&'.join(filter(None, [*defaults, given]))}"


def _find(connection: Connection, table: str) -> tuple[int, str]:
    """By its name as it is written, or else as SQL would read that."""
    found = connection.rows(_RELATIONS + _AS_WRITTEN, table)
    if len(found) != 1:
        with suppress(InputError):  # Not every text is a name in SQL.
            found = connection.rows(_RELATIONS + "c.oid = to_regclass($1)", table)
    if len(found) != 1:
        of_users = "n.nspname !~ '^(pg_|information_schema$)' order by 2, 3 limit 100"
        names = [f"{row[1]}.{row[2]}" for row in connection.rows(_RELATIONS + of_users)]
        raise InputError(
            f"the database has no table {show(table)}; it has {listed(names) or 'none'}"
        )
    number, schema, name = found[0]
    return number, f"{quoted(schema)}.{quoted(name)}"
