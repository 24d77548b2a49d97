"""Unbounded sources of updates: Kafka, Pub/Sub, a watched folder, or made-up traffic."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import parse_qsl

import apache_beam as beam
from apache_beam.pvalue import PBegin, PCollection
from apache_beam.transforms.periodicsequence import PeriodicImpulse
from apache_beam.utils.timestamp import MAX_TIMESTAMP

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import flag, number, whole
from beam_lp.files.request import FileOptions, Limits, Request
from beam_lp.io.messages import read_message
from beam_lp.io.parse_steps import ParseBundle, ParseEach
from beam_lp.io.traffic import Traffic
from beam_lp.io.watched_folder import new_files, read_file, root_of
from beam_lp.transforms.steps.elements import BadElement

_MAX_SECONDS = 1e9


class ReadEvents(beam.PTransform):
    """Reads a stream of JSON messages, or of files. It gives a pair: updates, and `BadElement`s.

    Keys are text, as for the command, so that all sources give the same ones.

    `source` is one of these, and docs/streaming.md has their options and event times:

        kafka://HOST:PORT/TOPIC
        pubsub://projects/PROJECT/subscriptions/NAME
        FOLDER, or a pattern, in which files appear
        traffic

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
        file_options: For a folder: `format`, `words`, `encoding`, `delimiter`, `decimal_mark`,
            `header`, `header_rows`, `skip_lines`, `quotes`, `clean_keys`, `partitions` and `index`,
            as in docs/input.md.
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
        **file_options: Any,
    ) -> None:
        super().__init__()
        if not isinstance(source, str) or not source:
            raise ParameterError(
                f"source must be an address, a folder or 'traffic', not {show(source)}", "source"
            )
        self._source = source
        self._duration = None if duration is None else whole("duration", duration, 1, 10**9)
        self._batch_micros = _micros("batch_seconds", batch_seconds, 0.001)
        names = None if key is None else (key,) if isinstance(key, str) else tuple(key)
        limits = Limits(None if flag("deletions", deletions) else "deletions are not allowed")
        options = FileOptions(**file_options)
        self._request = Request(names, delta, decimals=decimals, limits=limits, options=options)
        if source.startswith(("kafka://", "pubsub://")):
            if duration is not None:
                raise ValueError("duration is for a folder or traffic: cancel the job to end it")
            if not names or options != FileOptions():
                raise ValueError("messages are JSON objects: give a key, and no option for files")

    def expand(self, begin: PBegin) -> Any:
        place, _, query = self._source.partition("?")
        options = dict(parse_qsl(query, keep_blank_values=True))
        if place == "traffic":
            return self._traffic(begin, options)
        if place.startswith("kafka://"):
            kafka = _kafka(place.removeprefix("kafka://"), options)
            return self._messages(begin | "Kafka" >> kafka | beam.Values())
        if place.startswith("pubsub://"):
            pubsub = _pubsub(place.removeprefix("pubsub://"), options)
            return self._messages(begin | "PubSub" >> pubsub)
        paths = new_files(self._seconds(begin, math.floor(time.time())), self._source)
        read = functools.partial(read_file, root=root_of(self._source))
        return ParseEach(read, self._request).parse(paths)

    def _messages(self, messages: PCollection) -> tuple[PCollection, PCollection]:
        if self._batch_micros is None:
            return ParseEach(read_message, self._request).parse(messages)
        return ParseBundle(self._batch_micros, self._request).parse(messages)

    def _clock(self, start: int, stop: int | None) -> beam.PTransform:
        """Gives each second in turn, up to `stop` if there is one."""
        return PeriodicImpulse(start, MAX_TIMESTAMP if stop is None else stop, 1)

    def _seconds(self, begin: PBegin, start: int) -> PCollection:
        stop = None if self._duration is None else start + self._duration
        return begin | "Clock" >> self._clock(start, stop)

    def _traffic(self, begin: PBegin, options: dict[str, str]) -> tuple[PCollection, PCollection]:
        settings = {"rate": 2000, "attack": 20, "ago": 0}
        _check_names("traffic", options, list(settings))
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


def _check_names(source: str, options: dict[str, str], allowed: list[str]) -> None:
    if extra := options.keys() - allowed:
        raise ValueError(f"{source} has no option {show(min(extra))}; it has {', '.join(allowed)}")


def _kafka(address: str, options: dict[str, str]) -> beam.PTransform:
    from apache_beam.io.kafka import ReadFromKafka  # It looks for Java.

    servers, _, topic = address.partition("/")
    if not servers or not topic:
        raise ValueError(f"a Kafka source is kafka://HOST:PORT/TOPIC, not kafka://{address}")
    return ReadFromKafka(
        timestamp_policy=options.pop("timestamps", ReadFromKafka.create_time_policy),
        expansion_service=options.pop("expansion_service", None),
        consumer_config={"bootstrap.servers": servers, **options},
        topics=[topic],
    )


def _pubsub(path: str, options: dict[str, str]) -> beam.PTransform:
    _check_names("Pub/Sub", options, ["timestamp_attribute", "id_label"])
    kind = "topic" if "/topics/" in path else "subscription"
    return beam.io.ReadFromPubSub(**{kind: path}, **options)
