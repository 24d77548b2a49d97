"""Unbounded sources of updates: Kafka, Pub/Sub, a watched folder, or made-up traffic."""

import json
import math
import os
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any
from urllib.parse import parse_qsl

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.transforms import userstate
from apache_beam.transforms.periodicsequence import PeriodicImpulse
from apache_beam.utils.timestamp import MAX_TIMESTAMP

from beam_lp.io.traffic import Traffic
from beam_lp.sketches.deltas import to_units
from beam_lp.sketches.errors import UpdateError, show
from beam_lp.sketches.keys import plain_key
from beam_lp.sketches.parameters import MAX_DECIMALS, flag, whole
from beam_lp.transforms.elements import BadElement

MAX_RECORD_BYTES = 1 << 20
_SHOWN_BYTES = 1000  # Of a record that is over that limit, in its dead letter.
_BAD = "bad"

# Given the first and last second, or None for no end, a PTransform that gives each second in turn.
Clock = Callable[[int, int | None], Any]


def _periodic(start: int, stop: int | None) -> Any:
    return PeriodicImpulse(start, MAX_TIMESTAMP if stop is None else stop, 1)


class ReadEvents(beam.PTransform):
    """Reads a stream of JSON objects. It gives a pair: updates, and `BadElement`s.

    `source` is one of these, and docs/streaming.md has their options and event times:

        kafka://HOST:PORT/TOPIC
        pubsub://projects/PROJECT/subscriptions/NAME
        FOLDER, or a pattern, in which files of JSON Lines appear
        traffic

    Args:
        source: Where to read.
        key: A field's name, or a list of names for a tuple key. "a.b" is the field b of the field
            a.
        delta: A field's name. By default every delta is 1.
        duration: For a folder or traffic, the seconds after which the stream ends.
        deletions: If false, a negative delta is a bad element.
        decimals: That of the sketches, so that a delta too large for them is a bad element.
        clock: For a runner that cannot run `PeriodicImpulse`.
    """

    def __init__(
        self,
        source: str,
        key: str | Sequence[str] = "key",
        delta: str | None = None,
        *,
        duration: int | None = None,
        deletions: bool = True,
        decimals: int = 6,
        clock: Clock = _periodic,
    ) -> None:
        super().__init__()
        if not isinstance(source, str) or not source:
            raise ValueError(
                f"source must be an address, a folder or 'traffic', not {show(source)}"
            )
        self._source, self._clock = source, clock
        self._duration = None if duration is None else whole("duration", duration, 1, 10**9)
        if duration is not None and source.startswith(("kafka://", "pubsub://")):
            raise ValueError("duration is for a folder or traffic: cancel the job to end this one")
        decimals = whole("decimals", decimals, 0, MAX_DECIMALS)
        self._parse = _Parse(key, delta, flag("deletions", deletions), decimals)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_clock": None}  # Beam pickles a transform. A clock stays here.

    def expand(self, begin: Any) -> Any:
        place, _, query = self._source.partition("?")
        options = dict(parse_qsl(query, keep_blank_values=True))
        if place == "traffic":
            return self._traffic(begin, options)
        if place.startswith("kafka://"):
            records = (
                begin | "Kafka" >> _kafka(place.removeprefix("kafka://"), options) | beam.Values()
            )
        elif place.startswith("pubsub://"):
            records = begin | "PubSub" >> _pubsub(place.removeprefix("pubsub://"), options)
        else:
            records = self._folder(begin)
        updates, bad = records | "Parse" >> beam.ParDo(self._parse).with_outputs(
            _BAD, main="updates"
        )
        updates.element_type, bad.element_type = beam.typehints.Any, BadElement
        return updates, bad

    def _seconds(self, begin: Any, start: int) -> Any:
        return begin | "Clock" >> self._clock(start, self._duration and start + self._duration)

    def _traffic(self, begin: Any, options: dict[str, str]) -> Any:
        settings = {"rate": 2000, "attack": 20, "ago": 0}
        _check_names("traffic", options, list(settings))
        for name, text in options.items():
            settings[name] = whole(name, int(text) if text.isdecimal() else text, 0, 10**7)
        start = math.ceil(time.time()) - settings["ago"]
        seconds = self._seconds(begin, start)
        traffic = Traffic(start, settings["rate"], settings["attack"])
        updates = seconds | "Traffic" >> beam.Map(traffic.of_second)
        return updates, seconds | "NoneBad" >> beam.FlatMap(_nothing).with_output_types(BadElement)

    def _folder(self, begin: Any) -> Any:
        pattern = self._source
        if not any(letter in pattern for letter in "*?["):
            if FileSystems.get_scheme(pattern) is None and not FileSystems.exists(pattern):
                raise ValueError(f"there is no folder {show(pattern)}, and it is not an address")
            pattern = FileSystems.join(pattern, "*")
        if FileSystems.get_scheme(pattern) is None:
            pattern = os.path.abspath(pattern)
        paths = (
            self._seconds(begin, math.floor(time.time()))
            | "List" >> beam.FlatMap(_files, pattern).with_output_types(tuple[str, bool])
            | "New" >> beam.ParDo(_FirstSight())
        )
        return paths | "Lines" >> beam.FlatMap(_lines)


def _check_names(source: str, options: dict[str, str], known: list[str]) -> None:
    for name in options.keys() - known:
        raise ValueError(f"{source} has no option {show(name)}; it has {', '.join(known)}")


def _nothing(_: Any) -> list[Any]:
    return []


def _kafka(address: str, options: dict[str, str]) -> Any:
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


def _pubsub(path: str, options: dict[str, str]) -> Any:
    _check_names("Pub/Sub", options, ["timestamp_attribute", "id_label"])
    kind = "topic" if "/topics/" in path else "subscription"
    return beam.io.ReadFromPubSub(**{kind: path}, **options)


def _files(_: Any, pattern: str) -> Iterator[tuple[str, bool]]:
    """Names that begin with a dot are for files that are still being written."""
    for match in FileSystems.match([pattern])[0].metadata_list:
        if not FileSystems.split(match.path)[1].startswith("."):
            yield match.path, True


class _FirstSight(beam.DoFn):
    """A sketch would count a file again each time that it was listed."""

    SEEN = userstate.ReadModifyWriteStateSpec("seen", beam.coders.BooleanCoder())

    def process(self, element: Any, seen: Any = beam.DoFn.StateParam(SEEN)) -> Iterator[str]:
        if not seen.read():
            seen.write(True)
            yield element[0]


def _lines(path: str) -> Iterator[Any]:
    """A file's lines. One that cannot be read is a bad element, and does not stop the stream."""
    try:
        with FileSystems.open(path) as file:
            rest, is_cut = b"", False
            while block := file.read(MAX_RECORD_BYTES):
                *whole_lines, rest = (rest + block).split(b"\n")
                yield from whole_lines[is_cut:]
                is_cut &= not whole_lines
                if len(rest) > MAX_RECORD_BYTES:
                    yield from [rest][is_cut:]
                    rest, is_cut = b"", True
            yield from [rest][is_cut:]
    except (OSError, EOFError, ValueError, zlib.error) as error:
        yield BadElement(path, f"the file cannot be read to its end: {error}")


class _Parse(beam.DoFn):
    def __init__(
        self, key: str | Sequence[str], delta: str | None, deletions: bool, decimals: int
    ) -> None:
        super().__init__()
        self._key, self._delta, self._deletions, self._decimals = key, delta, deletions, decimals
        self._bad_elements = beam.metrics.Metrics.counter("beam_lp", "bad_elements")

    def process(self, record: Any) -> Iterator[Any]:
        if not isinstance(record, BadElement):
            if not record or not record.strip():  # A blank line, or Kafka's mark of a deletion.
                return
            try:
                update = self._update(record)
            except (ValueError, RecursionError, ArithmeticError) as error:
                shown = record if len(record) <= MAX_RECORD_BYTES else record[:_SHOWN_BYTES]
                reason = (
                    str(error) if isinstance(error, UpdateError) else f"it is not JSON: {error}"
                )
                record = BadElement(shown.decode("utf-8", "backslashreplace"), reason)
            else:
                yield update
                return
        self._bad_elements.inc()
        yield beam.pvalue.TaggedOutput(_BAD, record)

    def _update(self, record: bytes) -> tuple[Any, Any]:
        if len(record) > MAX_RECORD_BYTES:
            raise UpdateError(f"it is over the limit of {MAX_RECORD_BYTES:,} bytes")
        fields = json.loads(record, parse_float=Decimal)
        if isinstance(self._key, str):
            key = _field(fields, self._key)
        else:
            key = tuple([_field(fields, name) for name in self._key])
        delta = 1 if self._delta is None else _field(fields, self._delta)
        if to_units(delta, self._decimals) < 0 and not self._deletions:
            raise UpdateError(f"the delta {delta} is negative, and deletions are not allowed")
        return plain_key(key), delta


def _field(fields: Any, name: str) -> Any:
    if isinstance(fields, dict):
        if name in fields:
            return fields[name]
        outer, dot, inner = name.partition(".")
        if dot and isinstance(fields.get(outer), dict):
            return _field(fields[outer], inner)
    raise UpdateError(f"it has no field {show(name)}")
