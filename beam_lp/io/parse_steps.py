"""The step that reads a source's messages or files, and sets the bad elements apart."""

from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import PCollection, TaggedOutput
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.files.request import Request
from beam_lp.io.message_tables import read_messages
from beam_lp.kernels.compiler import Ints
from beam_lp.transforms.steps.elements import BadElement

_BAD = "bad"
# A bundle's messages are decoded early when there are so many, or so many bytes.
MAX_HELD_MESSAGES, MAX_HELD_BYTES = 1 << 14, 4 << 20


class ParseFn(beam.DoFn):
    """What the two forms of the step share."""

    def __init__(self, request: Request) -> None:
        super().__init__()
        self._request = request
        self._bad_elements = beam.metrics.Metrics.counter("beam_lp", "bad_elements")

    def default_label(self) -> str:
        return "_Sort"  # Part of the step's label, by which a runner restores a job.

    def parse(self, records: PCollection) -> tuple[PCollection, PCollection]:
        """Applies this step, and gives the updates and the bad elements."""
        updates, bad = records | "Parse" >> beam.ParDo(self).with_outputs(_BAD, main="updates")
        updates.element_type, bad.element_type = beam.typehints.Any, BadElement
        return updates, bad


class ParseEach(ParseFn):
    """Reads each message, or each file, as it comes."""

    def __init__(self, read: Callable[[Any, Request], Iterator[object]], request: Request) -> None:
        super().__init__(request)
        self._read = read

    def process(self, element: object) -> Iterator[Any]:
        for output in self._read(element, self._request):
            if isinstance(output, BadElement):
                self._bad_elements.inc()
                output = TaggedOutput(_BAD, output)
            yield output


class ParseBundle(ParseFn):
    """Makes one table of a bundle's messages in each interval of so many microseconds.

    A table has the time of its latest message, and a bad element has that of its own.
    """

    def __init__(self, interval: int, request: Request) -> None:
        super().__init__(request)
        self._interval = interval

    def start_bundle(self) -> None:
        # A bundle that failed may have left messages here. Its retry must not count them.
        self._messages: list[bytes | None] = []
        self._times: list[int] = []
        self._bytes = 0

    def process(self, message: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> Any:
        if message:
            self._messages.append(message)
            self._times.append(timestamp.micros)
            self._bytes += len(message)
            if self._bytes >= MAX_HELD_BYTES or len(self._times) >= MAX_HELD_MESSAGES:
                return self.finish_bundle()
        return ()

    def finish_bundle(self) -> Iterator[Any]:
        messages, times = self._messages, np.array(self._times, np.int64)
        self.start_bundle()
        good, bad = read_messages(messages, self._request)
        self._bad_elements.inc(len(bad))
        for place, element in bad:
            yield TaggedOutput(_BAD, stamped(element, times[place]))
        if good is None:
            return
        yield from tables_by_interval(good.table, times[good.places], self._interval)


def tables_by_interval(table: pa.Table, times: Ints, interval: int) -> Iterator[WindowedValue]:
    """The rows of each interval of so many microseconds, at the time of their latest."""
    intervals = times // interval
    order = np.argsort(intervals, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(intervals[order])) + 1):
        # Not a slice, which would be shipped with all of the table's buffers.
        yield stamped(table.take(rows), times[rows].max())


def stamped(element: object, micros: int | np.int64) -> WindowedValue:
    return GlobalWindows.windowed_value(element, Timestamp(micros=int(micros)))
