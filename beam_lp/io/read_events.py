"""Unbounded sources of updates: Kafka, Pub/Sub, a watched folder, or made-up traffic."""

import functools
import math
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PBegin, PCollection
from apache_beam.transforms.periodicsequence import PeriodicImpulse
from apache_beam.utils.timestamp import MAX_TIMESTAMP

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import flag, number, whole
from beam_lp.files.changelogs.repeats import DEFAULT_REMEMBERED
from beam_lp.files.databases import addresses
from beam_lp.files.request import FileOptions, Limits, Request
from beam_lp.io.from_changelog import FromChangelog
from beam_lp.io.kafka_source import read_kafka
from beam_lp.io.messages import read_message
from beam_lp.io.parse_steps import ParseBundle, ParseEach
from beam_lp.io.pubsub_source import read_pubsub
from beam_lp.io.source_options import check_names, options_of
from beam_lp.io.traffic import Traffic
from beam_lp.io.watched_folder import new_files, read_file, read_lines, root_of
from beam_lp.io.watermark_delay import DelayedWatermark
from beam_lp.reconciling.table_sketch import TableSketch
from beam_lp.transforms.steps.elements import BadElement

_MAX_SECONDS = 1e9
_MESSAGES = ("kafka://", "pubsub://")
_NEAR_MISS = re.compile(r"\s*(kafka|pubsub)[\w+-]*:", re.IGNORECASE)


class ReadEvents(beam.PTransform):
    """Reads a stream of JSON messages, or of files. It gives a pair: updates, and `BadElement`s.

    Keys are text, as for the command, so that all sources give the same ones.

    A source's options follow a `?`, and are joined by `&`. `beam_lp.io.source_options` says how to
    keep a password out of them. The source is one of these:

    - `kafka://HOST:PORT/TOPIC`, where an update has its record's time. See
      `beam_lp.io.kafka_source`.
    - `pubsub://projects/P/subscriptions/S` or `.../topics/T`, where it has the time of publishing.
      Its options are `timestamp_attribute` and `id_label`. See `beam_lp.io.pubsub_source`.
    - A folder or a pattern, where it has the time at which its file was first seen. See
      `beam_lp.io.watched_folder`.
    - `traffic`, which is made up. Its options are `rate=2000` updates a second, `attack=20` seconds
      until an attack, and `ago=0` seconds to start in the past.

    A message is one JSON object of at most 1 MiB. One that lacks its key or its amount is a bad
    element. Blank messages and Kafka's tombstones are skipped.

    With `batch_seconds`, the keys, deltas and bad elements are the same. A table has the time of
    its latest message, and intervals are counted from 1970. For sliding windows, use a number that
    divides both the size and the period. Leave it out for sessions, count triggers and
    `SlidingSample`, which need each update's own time or count.

    With `max_delay`, a record is in time if it is at most so much older than every earlier record
    of its partition, and than the last moment at which that partition was idle. The watermark moves
    in steps of a tenth of the delay, or of one second if that is more.

    Args:
        source: Where to read.
        key: A field's name, or a list of names for a tuple key. "a.b" is the field b of the field
            a. For a folder, None takes whole rows, lines or words.
        delta: A field's name. By default every delta is 1.
        duration: For a folder or traffic, the seconds after which the stream ends.
        deletions: If false, a negative delta is a bad element.
        decimals: That of the sketches, so that a delta too large for them is a bad element.
        batch_seconds: By default each message becomes a (key, delta) pair with its own time. With
            this, a bundle's messages in the same interval of so many seconds become one Arrow
            table, which is much faster. Windows whose bounds are multiples of it get the same
            updates. A folder and traffic always give tables.
        max_delay: The seconds by which messages may be out of order. The watermark stays so far
            behind the reader's, and so every result comes that much later.
        changelog: "debezium" or "delta", if the messages or files are a change feed. They are then
            read by `FromChangelog`.
        like, table, remember, full_rows: As for `FromChangelog`.
        file_options: For a folder: `format`, `words`, `encoding`, `delimiter`, `decimal_mark`,
            `header`, `header_rows`, `skip_lines`, `quotes`, `clean_keys`, `partitions` and `index`,
            as for the command.
    """

    def __init__(
        self,
        source: str,
        key: str | Sequence[str] | None = "key",
        delta: str | None = None,
        *,
        duration: int | None = None,
        deletions: bool = True,
        decimals: int = 6,
        batch_seconds: float | None = None,
        max_delay: float = 0,
        changelog: str | None = None,
        like: TableSketch | None = None,
        table: str | None = None,
        remember: int | None = None,
        full_rows: bool = False,
        **file_options: Any,
    ) -> None:
        super().__init__()
        if not isinstance(source, str) or not source:
            raise ParameterError(
                f"source must be an address, a folder or 'traffic', not {show(source)}", "source"
            )
        _check_address(source)
        self._source = source
        self._duration = None if duration is None else whole("duration", duration, 1, 10**9)
        self._batch_micros = _micros("batch_seconds", batch_seconds, 0.001)
        self._delay_micros = _micros("max_delay", max_delay, 0)
        names = None if key is None else (key,) if isinstance(key, str) else tuple(key)
        limits = Limits(None if flag("deletions", deletions) else "`deletions=True` allows that")
        options = FileOptions(**file_options)
        self._request = Request(names, delta, decimals=decimals, limits=limits, options=options)
        self._changes = None
        if changelog is not None:
            if not deletions or source.partition("?")[0] == "traffic":
                raise ValueError("a change feed has deletions, and comes as messages or files")
            self._changes = FromChangelog(
                changelog,
                None if like is not None and key == "key" else key,
                delta,
                like=like,
                table=table,
                remember=DEFAULT_REMEMBERED if remember is None else remember,
                full_rows=full_rows,
                decimals=decimals,
                batch_seconds=batch_seconds or (None if source.startswith(_MESSAGES) else 1),
                dead_letters=True,
            )
            self._reads_lines = changelog == "debezium" or like is not None
            self._request = replace(self._request, changelog=changelog)
        elif like is not None or table is not None or remember is not None or full_rows:
            raise ValueError("like, table, remember and full_rows need changelog")
        if source.startswith(_MESSAGES):
            if duration is not None:
                raise ValueError("`duration` is for a folder or traffic: cancel the job to end it")
            if not names or options != FileOptions():
                raise ValueError("messages are JSON objects: give a `key`, and no option for files")
        elif self._delay_micros:
            why = "max_delay is for Kafka or Pub/Sub: a folder and traffic are never out of order"
            raise ParameterError(why, "max_delay")

    def expand(self, begin: PBegin) -> Any:
        place, _, query = self._source.partition("?")
        if place == "traffic":
            return self._traffic(begin, options_of(query))
        if place.startswith("kafka://"):
            kafka = read_kafka(
                place.removeprefix("kafka://"), options_of(query), bool(self._changes)
            )
            records = begin | "Kafka" >> kafka
            return self._messages(records if self._changes else records | beam.Values())
        if place.startswith("pubsub://"):
            path, runner = place.removeprefix("pubsub://"), begin.pipeline.runner
            return self._messages(begin | "PubSub" >> read_pubsub(path, options_of(query), runner))
        paths = new_files(self._seconds(begin, math.floor(time.time())), self._source)
        if self._changes and self._reads_lines:
            lines, unread = ParseEach(read_lines, self._request).parse(paths)
            updates, bad = lines | self._changes
            return updates, (bad, unread) | "Bad" >> beam.Flatten()
        read = functools.partial(read_file, root=root_of(self._source))
        return ParseEach(read, self._request).parse(paths)

    def _messages(self, messages: PCollection) -> tuple[PCollection, PCollection]:
        if self._changes:
            updates, bad = messages | self._changes
        elif self._batch_micros is None:
            updates, bad = ParseEach(read_message, self._request).parse(messages)
        else:
            updates, bad = ParseBundle(self._batch_micros, self._request).parse(messages)
        if self._delay_micros:
            watermark = messages | "Delay" >> DelayedWatermark(self._delay_micros)
            updates = (updates, watermark) | "Delayed" >> beam.Flatten()
        return updates, bad

    def _clock(self, start: int, stop: int | None) -> beam.PTransform:
        """Gives each second in turn, up to `stop` if there is one."""
        return PeriodicImpulse(start, MAX_TIMESTAMP if stop is None else stop, 1)

    def _seconds(self, begin: PBegin, start: int) -> PCollection:
        stop = None if self._duration is None else start + self._duration
        return begin | "Clock" >> self._clock(start, stop)

    def _traffic(self, begin: PBegin, options: dict[str, str]) -> tuple[PCollection, PCollection]:
        settings = {"rate": 2000, "attack": 20, "ago": 0}
        check_names("traffic", options, list(settings))
        for name, text in options.items():
            settings[name] = whole(name, int(text) if text.isdecimal() else text, 0, 10**7)
        start = math.ceil(time.time()) - settings["ago"]
        seconds = self._seconds(begin, start)
        traffic = Traffic(start, settings["rate"], settings["attack"])
        updates = seconds | "Traffic" >> beam.Map(traffic.of_second).with_output_types(Any)
        none_bad = beam.FlatMap(lambda _: []).with_output_types(BadElement)
        return updates, seconds | "NoneBad" >> none_bad


class LiveEvents(ReadEvents):
    """The same for the embedded streaming runner, which cannot run `PeriodicImpulse`.

    It takes its seconds from `clock(start, stop)`. Set that before the transform is applied.
    """

    clock: Callable[[int, int | None], beam.PTransform]

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"clock": None}  # Beam pickles transforms, and a server cannot be.

    def _clock(self, start: int, stop: int | None) -> beam.PTransform:
        return self.clock(start, stop)


def _micros(name: str, seconds: float | None, least: float) -> int | None:
    return None if seconds is None else round(number(name, seconds, least, _MAX_SECONDS) * 1e6)


def _check_address(source: str) -> None:
    """Refuses what would be taken for a host or a folder, and so be shown with its password."""
    if addresses.is_address(source):
        raise ValueError("a table is no stream: read its change feed, from Kafka or a folder")
    if _NEAR_MISS.match(source) and not source.startswith(_MESSAGES):
        raise ValueError("a source of messages must begin with kafka:// or pubsub://")
    if source.startswith("kafka://") and "@" in source.partition("?")[0]:
        raise ValueError(
            "a Kafka address has no user or password: put sasl.jaas.config in a file, and give "
            "kafka://HOST:PORT/TOPIC?options_file=FILE"
        )
