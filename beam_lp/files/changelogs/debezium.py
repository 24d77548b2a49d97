"""A batch of Debezium's messages as rows with a sign. This step keeps nothing between batches."""

import base64
import functools
import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.errors import show
from beam_lp.core.names import is_number, places_of
from beam_lp.files.changelogs import untyped_cells
from beam_lp.files.changelogs.debezium_types import Field, field_of
from beam_lp.files.changelogs.envelopes import (
    Envelopes,
    Position,
    Positions,
    are_before,
    distinct,
    earliest,
    envelopes_of,
)
from beam_lp.files.changelogs.json_values import JsonValues, Mask
from beam_lp.kernels.compiler import Ints

FULL_ROWS = (
    "run ALTER TABLE ... REPLICA IDENTITY FULL in PostgreSQL, or set binlog_row_image=FULL in "
    "MySQL, and start again from a new snapshot"
)
_NO_BEFORE = f"it has no before image, so what it takes out is unknown: {FULL_ROWS}"
_NO_ROW = "its before or after is not a row of named columns"
_BAD_SCHEMA = "its schema does not describe the fields before and after"

_UNAVAILABLE = b"__debezium_unavailable_value"
# What stands for a large value that did not change, in text, bytes, arrays and maps.
_PLACEHOLDERS = [b'"%s"' % _UNAVAILABLE, b'"%s"' % base64.b64encode(_UNAVAILABLE)]
_IN_NESTED = [
    _UNAVAILABLE,
    b", ?".join(b"%d" % byte for byte in _UNAVAILABLE),
    str(
        uuid.UUID(bytes=hashlib.md5(_UNAVAILABLE, usedforsecurity=False).digest(), version=3)
    ).encode(),
    base64.b64encode(_UNAVAILABLE),
]
_NESTED_PLACEHOLDER = rb'^"?[\[{][\\" ]*(%s)' % b"|".join(_IN_NESTED)
# What Debezium writes for a column that a before image lacks: null, or its type's zero.
_BLANK = (
    r'^(null|false|0(\.0*)?|\[\]|\{\}|"(|0(\.0*)?|AA==|\{\}|1970-01-01.*|00:00:00Z?|[0-]{36})"'
    r'|\{.*"value": ?"AA==" ?\})$'
)


class Wanted(NamedTuple):
    """Which table and columns to decode. With no `names`, it is all but the `ignored`.

    The `primary_key` helps to tell a whole before image from one that has only the key.
    """

    table: str | None = None
    names: tuple[str, ...] | None = None
    ignored: tuple[str, ...] = ()
    primary_key: tuple[str, ...] = ()

    def among(self, columns: Sequence[str]) -> list[str]:
        if self.names is None:
            ignored = {place for name in self.ignored for place in places_of(name, columns)}
            return [name for place, name in enumerate(columns) if place not in ignored]
        places = {place for name in self.names for place in places_of(name, columns)}
        places |= {int(name) - 1 for name in self.names if is_number(name) and name not in columns}
        return [name for place, name in enumerate(columns) if place in places]


class Changes(NamedTuple):
    """The rows of some messages that have one table and one schema.

    Attributes:
        places, positions: By message, its place in the batch and its `envelopes.POSITION`.
        fields: By column, the declared type, which is None without a schema.
        cells: The wanted columns. By row, `messages` has its message, and `signs` is 1 or -1.
        forms: By wanted column, what `untyped_cells` saw there.
        blanks: By wanted column, the deletions before any update that have a null or a zero there.
        filled: By column, the first of those deletions that has another value there.
        not_keys: Columns that can be no part of the primary key.
        first_update: The first update, which has a before image only if that is whole.
        defaults: The wanted columns whose default the converter may have written for a null.
    """

    table: str
    places: Ints
    positions: Positions
    fields: dict[str, pa.DataType | None]
    cells: dict[str, pa.Array]
    messages: Ints
    signs: Ints
    forms: dict[str, set[str]]
    blanks: dict[str, Ints]
    filled: dict[str, Position]
    not_keys: set[str]
    first_update: Position | None
    defaults: set[str]


class Decoded(NamedTuple):
    """`refused` has, by a message's place, why it cannot be counted."""

    changes: list[Changes]
    refused: dict[int, str]
    of_other_tables: int = 0


def decoded(messages: pa.Array, wanted: Wanted) -> Decoded:
    """`messages` is a binary column with no nulls."""
    if not len(messages) or not pc.max(pc.binary_length(messages)).as_py():
        return Decoded([], {})
    envelopes, changes = envelopes_of(messages, wanted.table), []
    for table, schema, rows in _groups(envelopes):
        try:
            fields = None if schema in (b"", b"null") else _fields_in(schema)
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            envelopes.refused.update(dict.fromkeys(envelopes.places[rows].tolist(), _BAD_SCHEMA))
            continue
        while len(rows):
            images = _Images(envelopes, rows, fields)
            found = images.changes(table, wanted)
            if not images.refused:
                changes.append(found)
                break
            envelopes.refused.update(
                {int(envelopes.places[rows[row]]): why for row, why in images.refused.items()}
            )
            rows = np.delete(rows, list(images.refused))
    return Decoded(changes, envelopes.refused, envelopes.of_other_tables)


def _groups(envelopes: Envelopes) -> Iterator[tuple[str, bytes, Ints]]:
    """(table, schema, messages), in the order of their first messages."""
    firsts, spans = distinct(envelopes.schemas.starts)
    schemas = envelopes.schemas.take(firsts).raw().dictionary_encode()
    tables = envelopes.tables.indices.to_numpy().astype(np.int64)
    groups = tables * len(firsts) + schemas.indices.to_numpy()[spans]
    for first in np.sort(distinct(groups)[0]).tolist():
        rows = np.flatnonzero(groups == groups[first])
        yield envelopes.tables[first].as_py(), schemas[spans[first]].as_py(), rows


@functools.lru_cache(maxsize=64)
def _fields_in(schema: bytes) -> Mapping[str, Field]:
    images = [each for each in json.loads(schema)["fields"] if each["field"] in ("before", "after")]
    fields = {field["field"]: field_of(field) for field in images[0]["fields"]}
    "".join(fields).encode()
    return fields


class _Images:
    """The before and after images of some messages. `refused` is by their place among those."""

    def __init__(
        self, envelopes: Envelopes, rows: Ints, fields: Mapping[str, Field] | None
    ) -> None:
        self._envelopes, self._rows, self._fields = envelopes, rows, fields
        self.refused: dict[int, str] = {}
        self._operations = operations = envelopes.operations[rows]
        has_image = np.stack(
            [(operations == ord("u")) | (operations == ord("d")), operations != ord("d")], axis=1
        )
        self._messages, sides = np.nonzero(has_image)
        self._signs, chosen = 2 * sides - 1, rows[self._messages]
        images = envelopes.after.take(chosen).where(sides == 1, envelopes.before.take(chosen))
        self._refuse(images.is_null() & (sides == 0), _NO_BEFORE)
        spellings = [json.dumps(name, ensure_ascii=False).encode() for name in fields or ()]
        self._columns, is_valid = images.all_members(spellings)
        self._refuse(~is_valid, _NO_ROW)

    def _refuse(self, is_bad: Mask, why: str) -> None:
        for message in self._messages[is_bad].tolist():
            self.refused.setdefault(message, why)

    def changes(self, table: str, wanted: Wanted) -> Changes:
        """They count only if nothing was refused."""
        fields, names = self._fields or {}, list(self._fields or self._columns)
        cells, forms = {}, {}
        for name in (read := wanted.among(names)):
            if self._check(name):
                cells[name], forms[name] = self._cells(name, self._columns[name], self._messages)
        positions = self._envelopes.positions.take(self._rows)
        is_update, is_early = self._operations == ord("u"), self._operations == ord("d")
        if first_update := earliest(positions.compress(is_update)) if is_update.any() else None:
            is_early &= are_before(positions, first_update)
        blanks, filled, deleted = {}, {}, np.flatnonzero(is_early[self._messages])
        for name, values in self._columns.items() if len(deleted) else ():
            is_blank, messages = (
                self._are_blank(name, values.take(deleted)),
                self._messages[deleted],
            )
            if name in read and is_blank.any():
                blanks[name] = messages[is_blank]
            if not is_blank.all():
                filled[name] = earliest(positions[messages[~is_blank]])
        optional = [name for name in read if name in fields and fields[name].is_optional]
        return Changes(
            table=table,
            places=self._envelopes.places[self._rows],
            positions=positions,
            fields={name: fields[name].type if fields else None for name in names},
            cells=cells,
            messages=self._messages,
            signs=self._signs,
            forms=forms,
            blanks=blanks,
            filled=filled,
            not_keys=self._not_keys(wanted.primary_key),
            first_update=first_update,
            defaults={name for name in optional if fields[name].default},
        )

    def _not_keys(self, primary_key: Sequence[str]) -> set[str]:
        names = list(self._fields or self._columns)
        if primary_key and all(key := [places_of(name, names) for name in primary_key]):
            return set(names) - {names[place] for places in key for place in places}
        if self._fields:
            return {name for name, field in self._fields.items() if field.is_optional}
        is_after = self._signs > 0
        return {name for name in names if (self._columns[name].is_null() & is_after).any()}

    def _check(self, name: str) -> bool:
        """Refuses the messages that do not tell the column's value. Gives whether any has it."""
        values = self._columns.get(name)
        is_absent = np.ones(len(self._signs), bool) if values is None else ~values.is_present()
        self._refuse(
            is_absent,
            f"a row of it lacks the column {show(name)}. If that was added or dropped, leave it "
            f"out or start again from a new snapshot. Otherwise {FULL_ROWS}",
        )
        if values is None:
            return False
        if len(rows := np.flatnonzero(values.ends - values.starts >= len(_PLACEHOLDERS[0]))):
            raw, is_lost = values.take(rows).raw(), np.zeros(len(self._signs), bool)
            is_whole = pc.is_in(raw, pa.array(_PLACEHOLDERS, raw.type))
            found = pc.or_(is_whole, pc.match_substring_regex(raw, _NESTED_PLACEHOLDER))
            is_lost[rows] = found.to_numpy(zero_copy_only=False)
            why = f"its column {show(name)} has a placeholder for a large value that did not change"
            self._refuse(is_lost, f"{why}: leave out that column, or {FULL_ROWS}")
        return True

    def _cells(self, name: str, values: JsonValues, messages: Ints) -> tuple[pa.Array, set[str]]:
        """If a cell cannot be decoded, the halves are tried, until its message is found."""
        try:
            if self._fields is None:
                return untyped_cells.read(values)
            return self._fields[name].decode(values), set()
        except (ValueError, RecursionError, pa.ArrowException):
            before = len(self.refused)
            for half in np.array_split(np.arange(len(messages)), 2) if len(messages) > 1 else ():
                self._cells(name, values.take(half), messages[half])
        why = f"its column {show(name)} has a value that cannot be read as the column's type"
        for message in messages.tolist() if len(self.refused) == before else ():
            self.refused.setdefault(message, why)
        return pa.nulls(0), set()

    def _are_blank(self, name: str, values: JsonValues) -> Mask:
        raw, field = values.raw(), (self._fields or {}).get(name)
        is_blank = pc.match_substring_regex(raw, _BLANK)
        if field and field.default:
            spellings = [field.default, json.dumps(json.loads(field.default), ensure_ascii=False)]
            is_default = pc.is_in(
                raw, pa.array([each.encode(errors="replace") for each in spellings], raw.type)
            )
            is_blank = pc.or_(is_blank, is_default)
        return is_blank.to_numpy(zero_copy_only=False) | ~values.is_present()
