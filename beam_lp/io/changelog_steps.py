"""The steps of `FromChangelog`. Messages travel in batches, each message with its own time."""

import base64
import copy
import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.coders import BytesCoder, PickleCoder
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms import userstate
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core import arrow
from beam_lp.core.errors import UpdateError, show
from beam_lp.files.changelogs.debezium import Decoded, Wanted, decoded
from beam_lp.files.changelogs.envelopes import SNAPSHOT
from beam_lp.files.changelogs.feed import Feed, FeedOptions
from beam_lp.files.changelogs.history import History
from beam_lp.files.changelogs.signed_updates import EntryUpdates, Fields, Forms, KeyUpdates
from beam_lp.files.request import CHANGE
from beam_lp.io.parse_steps import MAX_HELD_BYTES, MAX_HELD_MESSAGES, stamped, tables_by_interval
from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import records
from beam_lp.reconciling.cell_texts import texts_of
from beam_lp.transforms.steps.elements import BadElement

BAD, HISTORIES = "bad", "histories"

_LOG_BITS, _TIME_BITS = 24, 30  # Bounded input is grouped by 16 MB of log, or a snapshot's second.
_COUNTED = ("repeats", "no position", "other tables", "skipped", "rounded")
_SHOWN = 200


class Output(NamedTuple):
    """What to make of the rows. With an `interval` in microseconds, it is a table for each."""

    updates: KeyUpdates | EntryUpdates
    interval: int | None
    dead_letters: bool


Messages = tuple[list[bytes], list[int]]  # With their times in microseconds.


def partition_and_value(element: Any) -> tuple[str, Any]:
    """Of a message, a (key, message) pair, or one of Kafka's records with its metadata."""
    if type(element) is tuple and len(element) == 2:
        return "", element[1]
    if all(hasattr(element, name) for name in ("topic", "partition", "offset", "value")):
        return f"{element.topic}/{element.partition}", element.value
    return "", getattr(element, "data", element) if hasattr(element, "attributes") else element


def _as_json(cell: object) -> object:
    if isinstance(cell, bytes):
        return base64.b64encode(cell).decode()
    return records.fields_of(cell) or (f"{cell:f}" if isinstance(cell, Decimal) else str(cell))


_WRITER = json.JSONEncoder(
    ensure_ascii=False, separators=(",", ":"), default=_as_json
)  # As Debezium.


class BatchMessages(beam.DoFn):
    """Gives (partition, `Messages`), at the time of the earliest."""

    def start_bundle(self) -> None:
        self._held: dict[str, Messages] = defaultdict(lambda: ([], []))
        self._count = self._bytes = 0

    def process(self, element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> Any:
        partition, message = partition_and_value(element)
        if message is None:
            return ()
        if not isinstance(message, bytes):
            text = message if isinstance(message, str) else _WRITER.encode(message)
            message = text.encode("utf-8", "surrogatepass")
        self._held[partition][0].append(message)
        self._held[partition][1].append(timestamp.micros)
        self._count, self._bytes = self._count + 1, self._bytes + len(message)
        if self._count >= MAX_HELD_MESSAGES or self._bytes >= MAX_HELD_BYTES:
            return self.finish_bundle()
        return ()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        held = self._held
        self.start_bundle()
        for partition, messages in held.items():
            yield stamped((partition, messages), min(messages[1]))


class _GivesUpdates(beam.DoFn):
    def __init__(self, output: Output) -> None:
        super().__init__()
        self._output = output
        names = [*_COUNTED, "bad elements"]
        self._counters = {
            name: beam.metrics.Metrics.counter("beam_lp", name.replace(" ", "_")) for name in names
        }

    def _count(self, counts: Counter[str]) -> None:
        for name in _COUNTED:
            if counts[name]:
                self._counters[name].inc(counts[name])

    def _bad(self, element: object, reason: str, micros: int) -> TaggedOutput:
        if isinstance(element, bytes):
            element = element.decode("utf-8", "backslashreplace")
        if not self._output.dead_letters:
            for name in ("table", "remember", "full_rows"):
                reason = reason.replace("--" + name.replace("_", "-"), f"{name}=")
            raise UpdateError(f"bad change {show(str(element)[:_SHOWN])}: {reason}")
        self._counters["bad elements"].inc()
        return TaggedOutput(BAD, stamped(BadElement(element, reason), micros))

    def _updates(
        self, batch: pa.RecordBatch, fields: Fields, forms: Forms, times: Ints
    ) -> tuple[list[WindowedValue], dict[int, str]]:
        """The outputs, and by row why it gave none."""
        try:
            table, rows, bad, counts = self._output.updates.of(batch, fields, forms)
        except ValueError as error:
            return [], dict.fromkeys(range(len(batch)), str(error))
        self._count(counts)
        if table is None or not len(table):
            return [], bad
        times, interval = times[rows], self._output.interval
        if interval is None:
            keys = arrow.plain_array(table["key"]).to_pylist()
            keys = [tuple(key.values()) if isinstance(key, dict) else key for key in keys]
            pairs = zip(keys, table["delta"].to_pylist(), strict=True)
            return list(map(stamped, pairs, times.tolist())), bad
        return list(tables_by_interval(table, times, interval)), bad


class _ReadsFeed(_GivesUpdates):
    def __init__(self, output: Output, options: FeedOptions) -> None:
        super().__init__(output)
        self._options, self._wanted = options, output.updates.wanted._replace(table=options.table)

    def _outputs(self, feed: Feed, messages: Messages) -> list[Any]:
        texts, times = messages[0], np.array(messages[1], np.int64)
        accepted, outputs = feed.accepted(_decoded(texts, self._wanted)), []
        self._count(accepted.counts)
        bad = accepted.refused | accepted.conflicts
        for batch, places, changes in accepted.rows:
            updates, rows = self._updates(batch, changes.fields, feed.history.forms, times[places])
            outputs += updates
            bad |= {int(places[row]): why for row, why in rows.items()}
        return [
            self._bad(texts[place], bad[place], times[place]) for place in sorted(bad)
        ] + outputs


def _decoded(texts: list[bytes], wanted: Wanted) -> Decoded:
    return decoded(pa.array(texts, pa.large_binary()), wanted)


class FollowPartition(_ReadsFeed):
    """For unbounded input. Each partition has the state of a `Feed`."""

    # A runner restores state by these ids, so they cannot change.
    FEED = userstate.ReadModifyWriteStateSpec("feed", PickleCoder())
    HASHES = userstate.BagStateSpec("hashes", BytesCoder())
    OTHER_HASHES = userstate.BagStateSpec("other_hashes", BytesCoder())

    def process(
        self,
        element: tuple[str, Messages],
        saved: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(FEED),
        hashes: userstate.BagRuntimeState = beam.DoFn.StateParam(HASHES),
        other_hashes: userstate.BagRuntimeState = beam.DoFn.StateParam(OTHER_HASHES),
    ) -> list[Any]:
        feed = Feed.restored(self._options, saved.read(), (hashes, other_hashes))
        outputs = self._outputs(feed, element[1])
        saved.write(feed.saved())
        return outputs


class SortByLog(beam.DoFn):
    """For bounded input, which has no order. A message and its repeats get one key."""

    def __init__(self, output: Output, options: FeedOptions) -> None:
        super().__init__()
        self._wanted = output.updates.wanted._replace(table=options.table)

    def process(self, element: tuple[str, Messages]) -> Iterator[Any]:
        texts, times = element[1]
        keys = np.zeros(len(texts), np.int64)
        for changes in _decoded(texts, self._wanted).changes:
            yield TaggedOutput(HISTORIES, History.of(changes))
            offsets, is_snapshot = (
                changes.positions["offset"],
                changes.positions["commit"] == SNAPSHOT,
            )
            keys[changes.places] = np.where(
                is_snapshot, ~(offsets >> _TIME_BITS), offsets >> _LOG_BITS
            )
        for key in np.unique(keys).tolist():
            places = np.flatnonzero(keys == key).tolist()
            yield key, ([texts[place] for place in places], [times[place] for place in places])


def whole_history(histories: Iterable[History]) -> History:
    """That of all the messages, as if the earliest had come first."""
    total = History()
    for history in sorted(
        (each for each in histories if each.start), key=lambda h: (h.start, h.table)
    ):
        total.add(history)
    return total


class ReadGroup(_ReadsFeed):
    """Takes what `SortByLog` gave one key. Those messages are all remembered."""

    def process(self, element: tuple[int, Iterable[Messages]], history: History) -> Iterator[Any]:
        feed = Feed(self._options, copy.deepcopy(history), forgets=False)
        for messages in element[1]:
            if history.table is None and _decoded(messages[0], self._wanted).of_other_tables:
                raise UpdateError(
                    f"the feed has no change of the table {show(self._options.table)}"
                )
            yield from self._outputs(feed, messages)


class ReadDeltaRows(_GivesUpdates):
    """Takes records, JSON objects and Arrow batches that have the column CHANGE."""

    def start_bundle(self) -> None:
        self._held: list[tuple[Any, Mapping[str, Any], int]] = []

    def process(
        self, element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam
    ) -> Iterator[Any]:
        if isinstance(element, arrow.TABLES):
            for batch in pa.table(element).to_batches():
                updates, bad = self._of_batch(batch, np.full(len(batch), timestamp.micros))
                yield from [self._bad(batch.take([row]), bad[row], timestamp.micros) for row in bad]
                yield from updates
            return
        if (row := partition_and_value(element)[1]) is None:
            return
        try:
            is_text = isinstance(row, str | bytes)
            fields = records.fields_of(json.loads(row, parse_float=Decimal) if is_text else row)
        except (ValueError, RecursionError):
            fields = None
        if fields is None or CHANGE not in fields:
            yield self._bad(row, f"it is no record with the field {CHANGE}", timestamp.micros)
            return
        self._held.append((row, fields, timestamp.micros))
        if len(self._held) >= MAX_HELD_MESSAGES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        held, self._held = self._held, []
        if not held:
            return
        names = list(dict.fromkeys(name for _, fields, _ in held for name in fields))
        wanted = [*self._output.updates.wanted.among(list(map(str, names))), CHANGE]
        try:
            columns = {name: _column([each[1].get(name) for each in held]) for name in wanted}
            updates, bad = self._of_batch(
                pa.record_batch(columns), np.array([each[2] for each in held])
            )
        except UpdateError as error:
            updates, bad = [], dict.fromkeys(range(len(held)), str(error))
        yield from [self._bad(held[row][0], bad[row], held[row][2]) for row in bad]
        yield from updates

    def _of_batch(
        self, batch: pa.RecordBatch, times: Ints
    ) -> tuple[list[WindowedValue], dict[int, str]]:
        if CHANGE not in batch.schema.names:
            return [], dict.fromkeys(range(len(batch)), f"it has no column {CHANGE}")
        fields = {field.name: field.type for field in batch.schema if field.name != CHANGE}
        return self._updates(batch, fields, {}, times) if len(batch) else ([], {})


def _column(cells: list[Any]) -> pa.Array:
    column, _ = records.column_of(cells)
    return texts_of(column) if pa.types.is_union(column.type) else column
