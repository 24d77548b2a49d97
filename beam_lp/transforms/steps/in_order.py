"""The step that adds a group's partial trackers in the order of event time, and reads the sum."""

import math
import pickle
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.coders import BytesCoder, PickleCoder, TupleCoder, VarIntCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from beam_lp.core.protocols import empty_like
from beam_lp.sketches.monitoring.norm_tracker import NormTracker
from beam_lp.sketches.monitoring.readings import Schedule, TrackerState

TICK = 1000  # Microseconds. Portable runners keep time to the millisecond.

_PARTS = TupleCoder([VarIntCoder(), BytesCoder()])
_FEW_INTERVALS = 16


def _last_moment(schedule: Schedule, interval: int) -> Timestamp:
    return max(Timestamp(micros=schedule.end_of(interval) - TICK), MIN_TIMESTAMP)


def _sums(parts: Iterable[tuple[int, NormTracker]]) -> dict[int, NormTracker]:
    sums: dict[int, NormTracker] = {}
    for interval, part in parts:
        sums.setdefault(interval, empty_like(part)).merge(part)
    return sums


def read_all(pair: Any, schedule: Schedule) -> Iterator[object]:
    """For bounded input, where nothing is late and no timer is needed."""
    state = TrackerState()
    for interval, part in sorted(_sums(pair[1]).items()):
        reading = state.read(schedule, interval, part, dropped=0)
        yield TimestampedValue((pair[0], reading), _last_moment(schedule, interval))


class _Position(NamedTuple):
    last: int | None = None  # The last interval read.
    due: int | None = None  # The next to be read.
    horizon: int | None = None  # Partials from this interval on are in the backlog.
    dropped: int = 0


class ReadInOrder(beam.DoFn):
    """Holds each partial until the watermark has passed its interval.

    An element touches only a bag and the position. Each reading rewrites the sum and `waiting`, so
    of n intervals ahead of the watermark, all but about sqrt(n) are set aside in `backlog`.
    """

    # A runner restores state and timers by these ids, so they cannot change.
    WAITING = userstate.BagStateSpec("waiting", _PARTS)
    BACKLOG = userstate.BagStateSpec("backlog", _PARTS)
    POSITION = userstate.ReadModifyWriteStateSpec("marks", PickleCoder())
    TRACKER = userstate.ReadModifyWriteStateSpec("course", PickleCoder())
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
        waiting: userstate.BagRuntimeState = beam.DoFn.StateParam(WAITING),
        backlog: userstate.BagRuntimeState = beam.DoFn.StateParam(BACKLOG),
        position: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(POSITION),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(NEXT),
    ) -> None:
        interval, part = element[1]
        last, due, horizon, dropped = position.read() or _Position()
        if last is not None and interval <= last:
            if self._schedule.is_too_late(interval, last):
                self._dropped.inc(part.updates)
                position.write(_Position(last, due, horizon, dropped + part.updates))
                return
            self._late.inc(part.updates)
            interval = last + 1
        bag = waiting if horizon is None or interval < horizon else backlog
        bag.add((interval, pickle.dumps(part)))
        if due is None or interval < due:
            position.write(_Position(last, interval, horizon, dropped))
            timer.set(_last_moment(self._schedule, interval))

    @userstate.on_timer(NEXT)
    def read(
        self,
        group: object = beam.DoFn.KeyParam,
        now: Timestamp = beam.DoFn.TimestampParam,
        waiting: userstate.BagRuntimeState = beam.DoFn.StateParam(WAITING),
        backlog: userstate.BagRuntimeState = beam.DoFn.StateParam(BACKLOG),
        position: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(POSITION),
        tracker: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(TRACKER),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(NEXT),
    ) -> Iterator[object]:
        schedule, (last, due, horizon, dropped) = self._schedule, position.read() or _Position()
        if due is None and last is None:
            return
        # A runner may fire a timer that an element of the same bundle has since moved.
        if now < (planned := self._plan(last, due)):
            timer.set(planned)
            return
        if due is None:
            position.clear()
            tracker.clear()
            self._expired.inc()
            return
        parts, state = list(waiting.read()), tracker.read() or TrackerState()
        pickled = [data for interval, data in parts if interval == due]
        part = _sums((due, pickle.loads(data)) for data in pickled)[due]
        reading = state.read(schedule, due, part, dropped)
        parts = [(interval, data) for interval, data in parts if interval != due]
        if not parts and horizon is not None:
            parts, horizon = list(backlog.read()), None
            backlog.clear()
        ahead = sorted({interval for interval, _ in parts})
        if horizon is None and len(ahead) > _FEW_INTERVALS:
            horizon = ahead[math.isqrt(2 * len(ahead))]
        waiting.clear()
        for later in parts:
            (waiting if horizon is None or later[0] < horizon else backlog).add(later)
        last, due = due, min(ahead, default=None)
        position.write(_Position(last, due, horizon, dropped))
        tracker.write(state)
        if due is not None or schedule.idle is not None:
            timer.set(self._plan(last, due))
        yield group, reading

    def _plan(self, last: int | None, due: int | None) -> Timestamp:
        """When the timer is to fire."""
        schedule = self._schedule
        if due is not None:
            return _last_moment(schedule, due)
        assert last is not None
        kept = (schedule.idle or 0) + schedule.lateness
        return _last_moment(schedule, last - (-kept // schedule.every))
