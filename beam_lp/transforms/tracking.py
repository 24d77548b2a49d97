"""TrackNorm: a running norm, with readings and alerts in event time."""

import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, PickleCoder, TupleCoder, VarIntCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow, GlobalWindows, TimestampedValue
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.sketches.parameters import flag, number
from beam_lp.sketches.readings import Course, Reading, Schedule
from beam_lp.sketches.tracker import NormTracker
from beam_lp.transforms.combine import display_data_of
from beam_lp.transforms.elements import DeltaSelector, KeySelector, UpdateReader
from beam_lp.transforms.limits import MAX_ELEMENT_BYTES, checked_template
from beam_lp.transforms.shards import Partial, SketchBundle
from beam_lp.transforms.sketching import TransformPair, check_schema, input_types, sharded
from beam_lp.transforms.slices import overlaps

_TICK = 1000  # Microseconds. Portable runners keep time to the millisecond.
_MAX_SECONDS = 1e10


class _SketchIntervals(SketchBundle):
    """Turns updates into (group, (interval, tracker)) pairs."""

    def __init__(self, every: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._every = every

    def process(self, element: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Any:
        return self._add(element, timestamp.micros // self._every, timestamp.micros)

    def _output(self, partial: Partial) -> Any:
        pair = (partial.group if self._per_key else "", (partial.window, partial.sketch))
        return WindowedValue(pair, Timestamp(micros=partial.timestamp), (GlobalWindow(),))


def _last_moment(schedule: Schedule, interval: int) -> Any:
    return max(Timestamp(micros=schedule.end_of(interval) - _TICK), MIN_TIMESTAMP)


def _sums(parts: Iterable[tuple[int, NormTracker]]) -> dict[int, NormTracker]:
    sums: dict[int, NormTracker] = {}
    for interval, part in parts:
        sums.setdefault(interval, part._blank()).merge(part)
    return sums


def _read_all(pair: Any, schedule: Schedule) -> Iterator[Any]:
    """For bounded input, where nothing is late and no timer is needed."""
    course = Course()
    for interval, part in sorted(_sums(pair[1]).items()):
        reading = course.read(schedule, interval, part, dropped=0)
        yield TimestampedValue((pair[0], reading), _last_moment(schedule, interval))


class _ReadInOrder(beam.DoFn):
    """Holds each partial until the watermark has passed its interval.

    An element touches only the bag and three numbers. The sum is rewritten once for each reading.
    """

    WAITING = userstate.BagStateSpec("waiting", TupleCoder([VarIntCoder(), BytesCoder()]))
    # The last interval read, the next to be read, and the count of dropped updates.
    MARKS = userstate.ReadModifyWriteStateSpec("marks", PickleCoder())
    COURSE = userstate.ReadModifyWriteStateSpec("course", PickleCoder())
    # Set for the next interval, or with none waiting, for when the group is to be forgotten.
    NEXT = userstate.TimerSpec("next", TimeDomain.WATERMARK)

    def __init__(self, schedule: Schedule) -> None:
        super().__init__()
        self._schedule = schedule
        self._late = beam.metrics.Metrics.counter("beam_lp", "late_updates")
        self._dropped = beam.metrics.Metrics.counter("beam_lp", "dropped_updates")
        self._expired = beam.metrics.Metrics.counter("beam_lp", "expired_groups")

    def process(
        self,
        element: Any,
        waiting: Any = beam.DoFn.StateParam(WAITING),
        marks: Any = beam.DoFn.StateParam(MARKS),
        timer: Any = beam.DoFn.TimerParam(NEXT),
    ) -> None:
        interval, part = element[1]
        last, due, dropped = marks.read() or (None, None, 0)
        if last is not None and interval <= last:
            if self._schedule.is_too_late(interval, last):
                self._dropped.inc(part.updates)
                marks.write((last, due, dropped + part.updates))
                return
            self._late.inc(part.updates)
            interval = last + 1
        waiting.add((interval, pickle.dumps(part)))
        if due is None or interval < due:
            marks.write((last, interval, dropped))
            timer.set(_last_moment(self._schedule, interval))

    @userstate.on_timer(NEXT)
    def read(
        self,
        group: Any = beam.DoFn.KeyParam,
        now: Any = beam.DoFn.TimestampParam,
        waiting: Any = beam.DoFn.StateParam(WAITING),
        marks: Any = beam.DoFn.StateParam(MARKS),
        held: Any = beam.DoFn.StateParam(COURSE),
        timer: Any = beam.DoFn.TimerParam(NEXT),
    ) -> Iterator[Any]:
        schedule, (last, due, dropped) = self._schedule, marks.read() or (None, None, 0)
        if due is None and last is None:
            return
        # A runner may fire a timer that an element of the same bundle has since moved.
        if now < (planned := self._plan(last, due)):
            timer.set(planned)
            return
        if due is None:
            marks.clear()
            held.clear()
            self._expired.inc()
            return
        parts, course = list(waiting.read()), held.read() or Course()
        (part,) = _sums((due, pickle.loads(own)) for at, own in parts if at == due).values()
        reading = course.read(schedule, due, part, dropped)
        waiting.clear()
        for later in (parts := [own for own in parts if own[0] != due]):
            waiting.add(later)
        last, due = due, min([at for at, _ in parts], default=None)
        marks.write((last, due, dropped))
        held.write(course)
        if due is not None or schedule.idle is not None:
            timer.set(self._plan(last, due))
        yield group, reading

    def _plan(self, last: Any, due: int | None) -> Any:
        schedule = self._schedule
        if due is not None:
            return _last_moment(schedule, due)
        return _last_moment(schedule, last - (-(schedule.idle or 0) // schedule.every))


def _micros(name: str, seconds: object, least: float) -> int:
    return _TICK * round(number(name, seconds, least, _MAX_SECONDS) * 1e6 / _TICK)


class _TrackNorm(beam.PTransform):
    _per_key = False

    def __init__(
        self,
        p: float,
        eps: float = 0.1,
        failure: float = 0.05,
        max_updates: int = 10**15,
        tracking: str = "strong",
        *,
        every: float = 60,
        threshold: float | None = None,
        allowed_lateness: float = 0,
        expire_after: float | None = 86_400,
        seed: int = 0,
        decimals: int = 6,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        super().__init__()
        self._template = NormTracker(
            p, eps, failure, max_updates, tracking, seed=seed, decimals=decimals
        )
        checked_template(self._template._sketch, max_sketch_bytes)
        self._schedule = Schedule(
            _micros("every", every, 0.001),
            _micros("allowed_lateness", allowed_lateness, 0),
            None if expire_after is None else _micros("expire_after", expire_after, 0.001),
            None if threshold is None else number("threshold", threshold, 0, 1e300),
        )
        self._reader, self._dead_letters = (
            UpdateReader(key, delta),
            flag("dead_letters", dead_letters),
        )

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        shown = {"every": self._schedule.every / 1e6, "threshold": str(self._schedule.threshold)}
        return display_data_of(self._template) | shown | self._reader.display_data()

    def expand(self, elements: Any) -> Any:
        if overlaps(elements.windowing):
            raise ValueError(
                f"{self.label} would count an update once for each sliding window: apply it before "
                "WindowInto, or use LpNorm for each window's own norm"
            )
        label = None if self._dead_letters else self.label
        group_type, value_type = input_types(elements.element_type, self._per_key, label)
        check_schema(value_type, self._reader)
        if not self._per_key:
            group_type = str  # Beam warns of None as the key of a stateful step.
        if not elements.windowing.is_default():
            elements = elements | "Unwindow" >> beam.WindowInto(GlobalWindows())
        arguments = (self._template, self._reader, self._per_key, self._dead_letters)
        step = beam.ParDo(_SketchIntervals(self._schedule.every, *arguments))
        parts, bad = sharded(elements, step, group_type, self._dead_letters)
        if parts.is_bounded:
            readings = (
                parts
                | "Group" >> beam.GroupByKey()
                | "Read" >> beam.FlatMap(_read_all, self._schedule)
            )
        else:
            readings = parts | "Read" >> beam.ParDo(_ReadInOrder(self._schedule))
        readings.element_type = typehints.KV[group_type, Reading]
        readings = readings if self._per_key else readings | "Ungroup" >> beam.Values()
        return (readings, bad) if self._dead_letters else readings


class TrackNorm(TransformPair):
    """Follows the L_p norm of all updates so far, and gives a `Reading` every `every` seconds.

    Workers sketch in parallel, and one step adds their sketches in the order of event time. A
    reading comes when the watermark has passed its interval. An interval with no updates gives
    none, since the norm is as it was. It takes the parameters of `NormTracker`, and the elements
    and options of `Summarize`. The input's windows play no part.

    Args:
        every: The seconds of event time from one reading to the next.
        threshold: The first reading of at least this has `alert` set.
        allowed_lateness: An update is late if its interval, or a later one, has been read. It goes
            into the next reading if its interval ended less than this many seconds before the last
            reading. Otherwise it is dropped, and counted.
        expire_after: A group with no update for so many seconds is forgotten, and starts again from
            zero. None keeps every group for good.

    >>> import apache_beam as beam
    >>> updates = [beam.window.TimestampedValue(("a", 10**time), time) for time in range(3)]
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create(updates)
    ...         | TrackNorm.Globally(p=2, every=1, threshold=5)
    ...         | beam.Map(lambda reading: print(reading.time, reading.alert))
    ...     )
    1.0 False
    2.0 True
    3.0 False
    """

    class Globally(_TrackNorm):
        """Gives readings."""

    class PerKey(_TrackNorm):
        """Takes (group, update) pairs, and gives (group, reading) pairs."""

        _per_key = True
