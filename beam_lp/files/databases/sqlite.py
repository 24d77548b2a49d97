"""A table in SQLite. Each pass is one statement, and so reads one state of the table.

A cell there has a storage class of its own, whatever its column declares. The driver would guess a
column's type from the first rows, so the classes are looked up beforehand.

A column with several classes is read as text, in which no number loses a digit. One that is
declared BOOLEAN, DATE, DATETIME or TIMESTAMP compares as that type. One worker reads the table. If
a differing row changes between the passes of `diff`, that is an error.
"""

import functools
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Self
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.errors import show
from beam_lp.core.names import listed
from beam_lp.core.spelling import scalar_text
from beam_lp.files.databases.addresses import SQLITE, Address
from beam_lp.files.databases.connections import Connection, connected, quoted
from beam_lp.files.databases.source import BATCH_BYTES, Keys, Table
from beam_lp.files.errors import InputError
from beam_lp.reconciling import value_types

# By storage class, a value of it. A first row of these tells the driver each column's type.
_EXAMPLES = {"integer": "0", "real": "0.5", "text": "''", "blob": "x''"}
_INTEGER, _REAL, _TEXT, _BLOB = _EXAMPLES
_MOST_ROWS = 1 << 15
_WHOLE = re.compile(r"-?[0-9]{1,18}")


@dataclass(frozen=True)
class SqliteTable(Table):
    path: str
    name: str  # Quoted.
    declared: Mapping[str, str]  # By column, in capitals.
    size: int
    classes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    longest: Mapping[str, int] = field(default_factory=dict)
    lookup: tuple[str, str] | None = None  # A condition, and the JSON that is bound in it.

    @functools.cached_property
    def schema(self) -> pa.Schema:
        pairs = self.declared.items()
        return pa.schema(
            [(name, _type_of(said, self.classes.get(name, ()))) for name, said in pairs]
        )

    def inspected(self, names: Collection[str]) -> Self:
        if not (names := sorted(set(names) - set(self.classes))):
            return self
        each = "coalesce(group_concat(distinct typeof({0})), ''), coalesce(max(length({0})), 0)"
        figures = ", ".join(each.format(quoted(name)) for name in names)
        with _connected(self.path) as connection:
            (row,) = connection.rows(f"select {figures} from {self.name}")
        classes = [tuple(kind for kind in _EXAMPLES if kind in found) for found in row[::2]]
        return replace(
            self,
            classes={**self.classes, **dict(zip(names, classes, strict=True))},
            longest={**self.longest, **dict(zip(names, row[1::2], strict=True))},
        )

    def batches(
        self, names: Sequence[str], start: int, end: int | None
    ) -> Iterator[pa.RecordBatch]:
        table = self.inspected(names)
        parts = [(name, kind) for name in names for kind in table._classes_read(name)]
        selected = [
            quoted(name)
            if len(table._classes_read(name)) == 1
            else f"case typeof({quoted(name)}) when '{kind}' then {quoted(name)} end"
            for name, kind in parts
        ]
        query = f"select {', '.join(_EXAMPLES[kind] for _, kind in parts)} union all "
        query += f"select {', '.join(selected)} from {self.name}"
        query += f" where {self.lookup[0]}" if self.lookup else ""
        values = self.lookup[1:] if self.lookup else ()
        rows = 4 * BATCH_BYTES // sum(table.longest[name] + 8 for name in names)
        options = {"adbc.sqlite.query.batch_rows": str(min(max(rows, 1), _MOST_ROWS))}
        with (
            _connected(self.path) as connection,
            closing(connection.batches(query, values, options)) as batches,
        ):
            for number, batch in enumerate(batches):
                cells: dict[str, list[pa.Array]] = {name: [] for name in names}
                for (name, _), column in zip(parts, batch.columns, strict=True):
                    cells[name].append(column if number else column[1:])
                yield pa.record_batch({name: table._joined(name, cells[name]) for name in names})

    def _classes_read(self, name: str) -> Sequence[str]:
        return self.classes[name] if len(self.classes[name]) == 1 else list(_EXAMPLES)

    def _joined(self, name: str, parts: list[pa.Array]) -> pa.Array:
        """Cells of several classes become text, in which no number loses a digit."""
        cells = parts[0]
        if len(parts) > 1:
            texts = [*[scalar_text(part, nan="") for part in parts[:2]], *parts[2:]]
            cells = pc.coalesce(*[text.cast(pa.binary()) for text in texts])
        elif cells.type != pa.string():
            return cells
        try:
            return (
                cells if _BLOB in self.classes[name] else cells.view(pa.binary()).cast(pa.string())
            )
        except pa.ArrowInvalid:  # SQLite does not check that text is UTF-8.
            return cells.view(pa.binary())

    def with_keys(self, keys: Keys) -> Self | None:
        parts = []
        for place, (name, kind) in enumerate(zip(keys.names, keys.kinds, strict=True)):
            texts, part = (
                [key[place] for key in keys.texts],
                f"json_extract(wanted.value, '$[{place}]')",
            )
            found = self.classes[name], kind
            if found == ((_INTEGER,), value_types.NUMBER) and all(map(_WHOLE.fullmatch, texts)):
                parts.append(f"cast({part} as integer)")
            elif found == ((_TEXT,), value_types.TEXT) and not re.search(r"\\x|\0", "".join(texts)):
                parts.append(part)
            else:
                return None
        wanted = f"select {', '.join(parts)} from json_each(?) wanted"
        condition = f"({', '.join(map(quoted, keys.names))}) in ({wanted})"
        return replace(self, lookup=(condition, json.dumps(keys.texts)))


def _type_of(declared: str, classes: Sequence[str]) -> pa.DataType:
    """By the cells, with what the declared name adds: SQLite has no dates and no truth values."""
    if _BLOB in classes or (not classes and "BLOB" in declared):
        return pa.binary()
    if "BOOL" in declared:
        return pa.bool_()
    if set(classes) <= {_TEXT} and re.match("DATE|TIMESTAMP", declared):
        return pa.date32() if declared == "DATE" else pa.timestamp("us")
    if tuple(classes) == (_TEXT,):
        return pa.string()
    if _REAL in classes or re.search("REAL|FLOA|DOUB", declared):
        return pa.float64()
    if _INTEGER in classes or re.search("INT|NUM|DEC", declared):
        return pa.int64()
    return pa.string()


@contextmanager
def _connected(path: str) -> Iterator[Connection]:
    with connected(SQLITE, f"file:{quote(path)}?mode=ro") as connection:
        connection.rows("pragma busy_timeout = 10000")
        yield connection


def open_table(address: Address) -> SqliteTable:
    with _connected(address.database) as connection:
        query = "select name from sqlite_master where type in ('table', 'view') order by name"
        names = [name for (name,) in connection.rows(query)]
        found = [
            name
            for name in names
            if address.table.lower() in (name.lower(), f"main.{name.lower()}")
        ]
        if not found:
            others = listed(names) or "none"
            raise InputError(f"the database has no table {show(address.table)}; it has {others}")
        name = address.table if address.table in found else found[0]
        query = "select name, upper(type) from pragma_table_xinfo(?) where hidden <> 1 order by cid"
        declared = dict(connection.rows(query, name))
    return SqliteTable(address.database, quoted(name), declared, os.path.getsize(address.database))
