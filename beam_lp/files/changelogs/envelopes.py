"""Debezium's envelopes: what each message does, and where in the source's log it comes from."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.files.changelogs.json_values import JsonValues, Mask
from beam_lp.kernels.compiler import Ints, Words

SNAPSHOT = -1  # The `commit` of a snapshot's row, which so comes before all changes.
FIRST, LAST = 1, 2  # Marks of a snapshot's rows.
# One for each message. Streaming state holds its hashes and positions: docs/reference/format.md.
POSITION = np.dtype(
    [
        ("hash", np.uint64),  # Equal for a message and its repeats. 0 if it has no position.
        ("commit", np.int64),  # With `offset`, it rises in the order in which messages are sent.
        ("offset", np.int64),  # The same in a repeat. For a snapshot's row, when that was read.
        ("log", np.int64),  # For a snapshot, where in the log it was taken. Else a place before.
        ("snapshot", np.uint64),  # Equal for the rows of one snapshot.
        ("mark", np.int8),
        ("sent", np.int64),  # When the connector read it, in nanoseconds.
    ]
)
Positions = np.ndarray[tuple[int], np.dtype[np.void]]
Position = tuple[int, int]  # The commit and the offset.

_NO_ENVELOPE = (
    "it is not Debezium's envelope, with op, before and after: if the connector unwraps its "
    "messages, take ExtractNewRecordState out of its transforms"
)
_NOT_JSON = "it is not one whole JSON object: the connector's value.converter must be JsonConverter"
_TRUNCATED = (
    "the table was truncated, and the message does not say which rows that took out: start again "
    "from a new snapshot, or from the message after this one"
)
_INCREMENTAL = (
    "it is a row of an incremental snapshot, which sends rows again that may be counted already: "
    "start again from a snapshot of snapshot.mode=initial"
)

_TIMES = {"ts_ms": 10**6, "ts_us": 10**3, "ts_ns": 1}
_ENVELOPE = ["before", "after", "source", "op", *_TIMES, "schema", "payload", "status", "ddl"]
_IN_LOG = [
    "lsn",
    "pos",
    "change_lsn",
    "commit_lsn",
    "scn",
]  # PostgreSQL, MySQL, SQL Server, Oracle.
_WITHIN = ["txId", "file", "row", "event_serial_no", "rs_id", "ssn"]
_SOURCE = ["ts_ms", "snapshot", "db", "sequence", "schema", "table", *_IN_LOG, *_WITHIN]
_IS_CHANGE = np.isin(np.arange(256), list(b"rcud"))
_MOST_SKIPPED = 4  # Schemas in one batch that are recognised without being parsed.


class Envelopes(NamedTuple):
    """The messages that change a row. `places` are among all that were given.

    Attributes:
        operations: The letters r, c, u and d, as bytes.
        tables: The names of the messages' tables, as an Arrow dictionary.
        refused: By place, why some other messages cannot be counted.
        of_other_tables: The number of changes that were passed over for their table.
    """

    places: Ints
    operations: Ints
    before: JsonValues
    after: JsonValues
    schemas: JsonValues
    tables: pa.Array
    positions: Positions
    refused: dict[int, str]
    of_other_tables: int

    def has_any(self) -> bool:
        """Whether any message was an envelope of a change."""
        return bool(len(self.places) or {_TRUNCATED, _INCREMENTAL} & set(self.refused.values()))


def envelopes_of(messages: pa.Array, table: str | None) -> Envelopes:
    """Tombstones, heartbeats and the messages of any other table than `table` are left out."""
    fields, schemas, is_valid = _payloads(messages)
    letters = fields["op"].data.take(fields["op"].starts + 1, mode="clip")
    has_letter = fields["op"].ends - fields["op"].starts == 3
    operations = np.where(has_letter, letters, 0).astype(np.int64)
    source = fields["source"].members(_SOURCE).values
    tables = _tables(source)
    names = tables.dictionary.to_pylist()
    is_ours = np.array([_is_named(name, table) for name in names], bool)[tables.indices.to_numpy()]
    has_rows = fields["before"].is_present() | fields["after"].is_present()
    is_change = _IS_CHANGE[operations] & has_rows
    is_incremental = _begin(source["snapshot"], b'"incremental"')
    is_about_others = fields["status"].is_present() | fields["ddl"].is_present()
    is_about_others &= fields["source"].is_present() | fields["ts_ms"].is_present()
    is_other = (operations == ord("m")) | (is_about_others & ~has_letter)
    causes = {
        _NOT_JSON: ~is_valid,
        _TRUNCATED: (operations == ord("t")) & is_ours,
        _INCREMENTAL: is_change & is_ours & is_incremental,
        _NO_ENVELOPE: is_valid & ~(is_change | is_other | (operations == ord("t"))),
    }
    refused = {row: why for why, rows in causes.items() for row in np.flatnonzero(rows).tolist()}
    if refused:
        for row in np.flatnonzero(_are_empty(messages)).tolist():
            refused.pop(row, None)
    positions = _positions(fields, source, operations == ord("r"))
    rows = np.flatnonzero(is_change & is_ours & ~is_incremental)
    images = fields["before"].take(rows), fields["after"].take(rows), schemas.take(rows)
    others = int(np.count_nonzero(is_change & ~is_ours))
    return Envelopes(
        rows, operations[rows], *images, tables.take(rows), positions.take(rows), refused, others
    )


def _are_empty(messages: pa.Array) -> Mask:
    """Tombstones, in each way that tools write them, and heartbeats."""
    nothing = r'(null|\{\s*"ts_ms"\s*:\s*\d+\s*\})'
    pattern = rf'^\s*({nothing}?|\{{\s*"schema"\s*:.*"payload"\s*:\s*{nothing}\s*\}})\s*$'
    return pc.match_substring_regex(messages, pattern).to_numpy(zero_copy_only=False)


def _payloads(messages: pa.Array) -> tuple[dict[str, JsonValues], JsonValues, Mask]:
    """The envelopes' fields, their schemas, and whether each message is an object.

    A schema is most of a message, and is the same in nearly all. So it is parsed once, and after
    that only compared.
    """
    whole = JsonValues.of(messages)
    values, schemas = whole.take(np.arange(len(messages))), whole.absent()
    ends = whole.ends - 1
    for line_end in b"\n\r":
        ends -= whole.data.take(ends, mode="clip") == line_end
    is_left = pc.starts_with(messages, '{"schema"').to_numpy(zero_copy_only=False)
    is_left &= whole.data.take(ends, mode="clip") == ord("}")
    for _ in range(_MOST_SKIPPED):
        if not len(first := np.flatnonzero(is_left)[:1]):
            break
        parts, is_left[first] = whole.take(first).members(["schema", "payload"]).values, False
        schema, payload = parts["schema"], parts["payload"]
        if payload.starts[0] > schema.starts[0] and payload.ends[0] == ends[first[0]]:
            start = whole.data[whole.starts[first[0]] : payload.starts[0]].tobytes()
            is_alike = is_left & pc.starts_with(messages, start).to_numpy(zero_copy_only=False)
            is_alike[first] = True
            values.starts[is_alike] += len(start)
            values.ends[is_alike] = ends[is_alike]
            schemas.letters[is_alike] = schema.letters[0]
            schemas.starts[is_alike], schemas.ends[is_alike] = schema.starts[0], schema.ends[0]
            is_left &= ~is_alike
    fields, is_valid = values.members(_ENVELOPE)
    if not is_valid[schemas.is_present()].all():  # Something may follow the payload.
        is_plain = ~is_valid & schemas.is_present()
        fields, is_valid = whole.where(is_plain, values).members(_ENVELOPE)
    if (is_wrapped := fields["payload"].is_present() & ~fields["op"].is_present()).any():
        schemas = fields["schema"].where(is_wrapped, schemas)
        inner = fields["payload"].members(_ENVELOPE).values
        fields = {name: inner[name].where(is_wrapped, fields[name]) for name in fields}
    return fields, schemas, is_valid


def _begin(values: JsonValues, start: bytes) -> Mask:
    is_alike = values.ends - values.starts >= len(start)
    if len(rows := np.flatnonzero(is_alike)):
        is_alike[rows] = pc.starts_with(values.take(rows).raw(), start)
    return is_alike


def _tables(source: dict[str, JsonValues]) -> pa.DictionaryArray:
    parts = [source[name] for name in ("db", "schema", "table")]
    firsts, indices = distinct(parts[0].hashes(*parts[1:]))
    written = zip(*[part.take(firsts).raw().to_pylist() for part in parts], strict=True)
    names = [
        b".".join(part.strip(b'"') for part in each if part not in (b"", b"null"))
        for each in written
    ]
    return pa.DictionaryArray.from_arrays(
        indices, [name.decode("utf-8", "replace") for name in names]
    )


def earliest(positions: Positions) -> Position:
    commit = positions["commit"].min()
    return int(commit), int(positions["offset"][positions["commit"] == commit].min())


def are_before(positions: Positions, other: Position) -> Mask:
    commits, offsets = positions["commit"], positions["offset"]
    return np.asarray((commits < other[0]) | ((commits == other[0]) & (offsets < other[1])))


def distinct(numbers: Ints | Words) -> tuple[Ints, Ints]:
    """The first place of each distinct number, and for each place which of those it has."""
    if len(numbers) and (numbers == numbers[0]).all():
        return np.zeros(1, np.int64), np.zeros(len(numbers), np.int64)
    return np.unique(numbers, return_index=True, return_inverse=True)[1:]


def _is_named(name: str, wanted: str | None) -> bool:
    return wanted is None or f".{name}".endswith(f".{wanted}")


def _positions(
    fields: dict[str, JsonValues], source: dict[str, JsonValues], is_snapshot: Mask
) -> Positions:
    """PostgreSQL sends whole transactions in the order of their commits, so its LSNs go up and
    down, and the rows of one COPY share one. Hence the commit, and a hash of the rows as well.
    """
    positions = np.zeros(len(is_snapshot), POSITION)
    in_log, within = [source[name] for name in _IN_LOG], [source[name] for name in _WITHIN]
    lsn, in_file = source["lsn"].numbers(), source["pos"].numbers()
    offsets = np.where(in_file < 0, lsn, (source["file"].numbers() << 40) + in_file)
    previous = np.where(source["sequence"].is_null(), offsets, source["sequence"].numbers())
    positions["log"] = np.where(is_snapshot, offsets, previous)
    positions["commit"] = np.where(source["sequence"].is_null(), 0, previous.clip(0))
    positions["offset"] = np.where(offsets < 0, source["ts_ms"].numbers(), offsets)
    times, nanos = fields["op"].absent(), np.zeros(len(lsn), np.int64)
    for name, unit in _TIMES.items():
        is_timed = ~fields[name].is_null()
        times, nanos = fields[name].where(is_timed, times), np.where(is_timed, unit, nanos)
    positions["sent"] = times.numbers() * nanos
    times = times.where(is_snapshot, times.absent())
    if is_snapshot.any():
        positions["offset"] = np.where(times.is_null(), positions["offset"], positions["sent"])
        positions["commit"][is_snapshot] = SNAPSHOT
        positions["snapshot"] = is_snapshot * (in_log[0].hashes(*in_log[1:], *within) | 1)
        positions["mark"][is_snapshot & _begin(source["snapshot"], b'"first')] = FIRST
        positions["mark"][is_snapshot & _begin(source["snapshot"], b'"last')] = LAST
    what = [fields["op"], source["table"], fields["before"], fields["after"]]
    has_position = ~np.all([values.is_null() for values in in_log], axis=0)
    positions["hash"] = has_position * (times.hashes(*in_log, *within, *what) | 1)
    return positions
