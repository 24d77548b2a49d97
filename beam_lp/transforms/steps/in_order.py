"""The step that adds a group's partial trackers in the order of event time, and reads the sum."""

import math
import pickle
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import apache_beam as beam
from apache_beam.coders import BytesCoder, PickleCoder, TupleCoder, VarIntCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from beam_lp.core.protocols import empty_like, packed_sizes
from beam_lp.sketches.monitoring.norm_tracker import NormTracker, counters_of
from beam_lp.sketches.monitoring.readings import Schedule, TrackerState
from beam_lp.transforms.steps.combine import merged_sketches

Bag: TypeAlias = userstate.BagRuntimeState

TICK = 1000  # Microseconds. Portable runners keep time to the millisecond.

_PARTS = TupleCoder([VarIntCoder(), BytesCoder()])
_FEW_INTERVALS = 16
_MAX_WRITE = 64 << 20  # Dataflow limits what one key may commit at a time.
_MANY_INTERVALS = 10_000  # A time is seldom a multiple of so large a number by chance.
_MONTH = 30 * 86_400


def last_moment(schedule: Schedule, interval: int) -> Timestamp:
    """When an interval is read."""
    return max(Timestamp(micros=schedule.end_of(interval) - TICK), MIN_TIMESTAMP)


def _sums(parts: Iterable[tuple[int, NormTracker]]) -> dict[int, NormTracker]:
    sums: dict[int, NormTracker] = {}
    taken = merged_sketches()
    for interval, part in parts:
        taken.inc()
        sums.setdefault(interval, empty_like(part)).merge(part)
    return sums


def read_all(pair: Any, schedule: Schedule) -> Iterator[object]:
    """For bounded input, where nothing is late and no timer is needed."""
    state = TrackerState()
    for interval, part in sorted(_sums(pair[1]).items()):
        reading = state.read(schedule, interval, part, dropped=0)
        yield TimestampedValue((pair[0], reading), last_moment(schedule, interval))


class _Position(NamedTuple):
    """Streaming state holds this. Release 1.0.0 had the first four fields."""

    last: int | None = None  # The last interval read.
    due: int | None = None  # The next to be read.
    horizon: int | None = None  # Partials from this interval on are in the backlogs.
    dropped: int = 0
    options: dict[str, object] | None = None  # Those that give the state its meaning.
    newer: int = 0  # Which of the two backlogs takes new partials.


def changed_option(name: str, then: object, now: object) -> ValueError:
    """The error for a job that is restored with an option that its state cannot follow."""
    return ValueError(
        f"the running norm's saved state was made with `{name}={then}`, and this job has "
        f"`{name}={now}`. Restore the same state with `{name}={then}`, or start the job without "
        "state."
    )


class ReadInOrder(beam.DoFn):
    """Holds each partial until the watermark has passed its interval.

    An element is appended to a bag. Each reading rewrites the sum and `waiting`, so of n intervals
    ahead of the watermark, all but about sqrt(n) stay in the backlogs.

    No reading writes more than about `_MAX_WRITE` bytes. A backlog that has more than that left is
    not rewritten, and what has been read stays in it. The two take new partials in turn, so that
    the older can always be cleared in the end.
    """

    # A runner restores state and timers by these ids, so they cannot change.
    WAITING = userstate.BagStateSpec("waiting", _PARTS)
    BACKLOG = userstate.BagStateSpec("backlog", _PARTS)
    OTHER_BACKLOG = userstate.BagStateSpec("other_backlog", _PARTS)
    POSITION = userstate.ReadModifyWriteStateSpec("marks", PickleCoder())
    TRACKER = userstate.ReadModifyWriteStateSpec("course", PickleCoder())
    # Set for the next interval, or with none waiting, for when the group is to be forgotten. Each
    # later interval has one too, under a tag. Flink fires a timer that another has set only in the
    # next bundle, so with a single timer it would give one reading a second and never catch up.
    NEXT = userstate.TimerSpec("next", TimeDomain.WATERMARK)

    def __init__(self, schedule: Schedule, template: NormTracker) -> None:
        super().__init__()
        self._schedule, self._template = schedule, template
        self._options = {"every": schedule.every / 1e6, **template.parameters}
        self._most_waiting = _MAX_WRITE // 2 // packed_sizes(counters_of(template))[1]
        self._taken = merged_sketches()
        self._late = beam.metrics.Metrics.counter("beam_lp", "late_updates")
        self._dropped = beam.metrics.Metrics.counter("beam_lp", "dropped_updates")
        self._expired = beam.metrics.Metrics.counter("beam_lp", "expired_groups")

    def process(
        self,
        element: Any,
        waiting: Bag = beam.DoFn.StateParam(WAITING),
        backlog: Bag = beam.DoFn.StateParam(BACKLOG),
        other_backlog: Bag = beam.DoFn.StateParam(OTHER_BACKLOG),
        position: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(POSITION),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(NEXT),
        # Under `runtime_type_check`, Beam finds only the state that this method names.
        tracker: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(TRACKER),
    ) -> None:
        (interval, part), place = element[1], self._restored(position.read())
        self._check_options(part.parameters)
        self._taken.inc()
        if place.last is not None and interval <= place.last:
            if self._schedule.is_too_late(interval, place.last):
                self._check_not_in_future(place)
                self._dropped.inc(part.updates)
                position.write(place._replace(dropped=place.dropped + part.updates))
                return
            self._late.inc(part.updates)
            interval = place.last + 1
        is_near = place.horizon is not None and interval < place.horizon
        bag = waiting if is_near else (backlog, other_backlog)[place.newer]
        bag.add((interval, pickle.dumps(part)))
        # With no options saved, the timer is release 1.0.0's, which `_check_timer` must see first.
        if place.due is not None and interval != place.due and place.options is not None:
            later = max(interval, place.due)
            timer.set(last_moment(self._schedule, later), dynamic_timer_tag=str(later))
        if place.due is None or interval < place.due:
            position.write(place._replace(due=interval))
            timer.set(last_moment(self._schedule, interval))

    @userstate.on_timer(NEXT)
    def read(
        self,
        group: object = beam.DoFn.KeyParam,
        now: Timestamp = beam.DoFn.TimestampParam,
        waiting: Bag = beam.DoFn.StateParam(WAITING),
        backlog: Bag = beam.DoFn.StateParam(BACKLOG),
        other_backlog: Bag = beam.DoFn.StateParam(OTHER_BACKLOG),
        position: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(POSITION),
        tracker: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(TRACKER),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(NEXT),
    ) -> Iterator[object]:
        place = self._restored(position.read())
        if place.due is None and (place.last is None or self._schedule.idle is None):
            return
        if now != (planned := self._plan(place)):
            self._check_timer(place, now)
        # Another timer has read the interval, or an element of the same bundle has moved this one.
        if now < planned:
            timer.set(planned)
            return
        if (due := place.due) is None:
            position.clear()
            tracker.clear()
            self._expired.inc()
            return
        parts, state = list(waiting.read()), tracker.read() or TrackerState()
        if state.total is not None:
            self._check_options(state.total.parameters)
        total = empty_like(self._template)
        for interval, data in parts:
            if interval == due:
                self._add(total, data)
        parts = [(interval, data) for interval, data in parts if interval != due]
        waiting.clear()
        if parts and place.horizon is not None:
            for later in parts:
                waiting.add(later)
            place = place._replace(due=min(interval for interval, _ in parts))
        else:
            backlogs = (backlog, other_backlog)
            for later in parts:  # Without a horizon, release 1.0.0 kept everything in `waiting`.
                backlogs[place.newer].add(later)
            place = self._refilled(place, total, waiting, backlogs)
        reading = state.read(self._schedule, due, total, place.dropped)
        place = place._replace(last=due, options=self._options)
        position.write(place)
        tracker.write(state)
        if place.due is not None or self._schedule.idle is not None:
            timer.set(self._plan(place))
        yield TimestampedValue((group, reading), last_moment(self._schedule, due))

    def _refilled(
        self, place: _Position, total: NormTracker, waiting: Bag, backlogs: tuple[Bag, Bag]
    ) -> _Position:
        """Takes partials from the backlogs: the due ones into `total`, and the next into `waiting`.

        A backlog may be larger than memory, so it is gone through twice.
        """
        assert place.due is not None
        due, newer, older = place.due, place.newer, 1 - place.newer
        start = due if place.horizon is None else max(due, place.horizon)  # Below it, all is read.
        sizes = [Counter[int](), Counter[int]()]
        for size, backlog in zip(sizes, backlogs, strict=True):
            for interval, data in backlog.read():
                size[interval] += len(data)
        ahead = sorted({n for size in sizes for n in size if n >= start and n != due})
        horizon = max(start, due + 1)
        if len(ahead) > _FEW_INTERVALS:
            horizon = ahead[min(math.isqrt(2 * len(ahead)), self._most_waiting)]
        left = [sum(size[n] for n in size if n >= horizon) for size in sizes]
        is_moved = left[older] <= _MAX_WRITE // 2
        sums, moved = {due: total}, []
        for number, backlog in enumerate(backlogs):
            if not sizes[number]:
                continue
            for interval, data in backlog.read():
                if start <= interval < horizon:
                    self._add(sums.setdefault(interval, empty_like(total)), data)
                elif interval >= horizon and number == older and is_moved:
                    moved.append((interval, data))
            if not left[number] or (number == older and is_moved):
                backlog.clear()
        for later in moved:
            backlogs[newer].add(later)
        for interval in sums.keys() - {due}:
            waiting.add((interval, pickle.dumps(sums[interval])))
        newer = older if is_moved else newer
        return place._replace(due=min(ahead, default=None), horizon=horizon, newer=newer)

    def _add(self, total: NormTracker, data: bytes) -> None:
        part = pickle.loads(data)
        self._check_options(part.parameters)
        total.merge(part)

    def _plan(self, place: _Position) -> Timestamp:
        """When the timer is to fire."""
        schedule = self._schedule
        if place.due is not None:
            return last_moment(schedule, place.due)
        assert place.last is not None
        kept = (schedule.idle or 0) + schedule.lateness
        return last_moment(schedule, place.last - (-kept // schedule.every))

    def _restored(self, place: _Position | None) -> _Position:
        if place is None:
            return _Position(options=self._options)
        self._check_options(place.options or {})
        return place

    def _check_options(self, saved: Mapping[str, object]) -> None:
        for name, value in saved.items():
            if value != self._options[name]:
                raise changed_option(name, value, self._options[name])

    # Release 1.0.0 did not save `every`. These two checks infer that it was another.
    def _check_timer(self, place: _Position, now: Timestamp) -> None:
        if place.options is None and place.due is not None and place.due > _MANY_INTERVALS:
            every, rest = divmod(now.micros + TICK, place.due + 1)
            if not rest and not every % TICK:
                self._check_options({"every": every / 1e6})

    def _check_not_in_future(self, place: _Position) -> None:
        assert place.last is not None
        if place.options is None and self._schedule.end_of(place.last) / 1e6 > time.time() + _MONTH:
            raise ValueError(
                "the running norm's saved state was made with a smaller `every`, and this job has "
                f"`every={self._options['every']}`. Restore the same state with the earlier value, "
                "or start the job without state."
            )
