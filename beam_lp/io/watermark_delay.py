"""Keeping a stream's watermark some time behind its reader's, for records that are out of order.

Beam's Kafka reader has no such setting in Python. It sets the watermark to a partition's latest
record, or to the clock once the partition is idle. So time is cut into *steps*, and each step in
which that watermark may lie gets a marker. A marker is in its step's window, but its timestamp is
earlier by the delay. A `GroupByKey` keeps its output's watermark at its earliest element until the
window closes, and `Flatten` passes that watermark on to the updates, which wait for nothing.
"""

import random
import time
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import (
    FixedWindows,
    GlobalWindows,
    IntervalWindow,
    TimestampCombiner,
    TimestampedValue,
)
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

_SHARDS = 8
_SECOND, _MILLISECOND = 10**6, 10**3  # In microseconds, like all times here.
_STEPS_IN_A_DELAY = 10  # At most, if the delay is over ten seconds.
# On Flink, a step whose timers fire in every bundle may not pass its watermark on for minutes.
_STEPS_AHEAD = 20
_CLOCK_ERROR = 60 * _SECOND  # By which the reader's clock may be ahead of a worker's.


class DelayedWatermark(beam.PTransform):
    """Gives no elements, and a watermark that is `delay` microseconds behind its input's.

    It may be behind by one step more. A step is a tenth of the delay, and at least a second.
    """

    def __init__(self, delay: int) -> None:
        super().__init__()
        self._delay = delay
        self._step = _SECOND * max(1, delay // (_STEPS_IN_A_DELAY * _SECOND))

    def expand(self, records: beam.PCollection) -> beam.PCollection:
        windows = FixedWindows(Duration(micros=self._step))
        return (
            records
            | "Steps" >> beam.ParDo(_StepsOfBundle(self._step))
            | "Mark" >> beam.ParDo(_Mark(self._step))
            | "Window"
            >> beam.WindowInto(windows, timestamp_combiner=TimestampCombiner.OUTPUT_AT_EARLIEST)
            | "Backdate" >> beam.Map(_backdate, self._delay).with_output_types(tuple[int, bool])
            | "Hold" >> beam.GroupByKey()
            | "Discard" >> beam.FlatMap(_nothing).with_output_types(Any)
            | "Unwindow" >> beam.WindowInto(GlobalWindows())
        )


@beam.typehints.with_output_types(tuple[int, list[int]])
class _StepsOfBundle(beam.DoFn):
    """Gives (shard, the steps in which a bundle has records)."""

    def __init__(self, step: int) -> None:
        super().__init__()
        self._step = step

    def start_bundle(self) -> None:
        self._steps: set[int] = set()

    def process(self, _: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> None:
        self._steps.add(timestamp.micros // self._step)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if steps := sorted(self._steps):
            pair = (random.randrange(_SHARDS), steps)
            yield GlobalWindows.windowed_value(pair, Timestamp(micros=steps[0] * self._step))


class _Mark(beam.DoFn):
    """Gives a marker for each of those steps, and for the steps that the clock is about to pass.

    A timer gives more of the latter before the last one closes, so an idle stream is delayed too.
    """

    HAS_TIMER = userstate.ReadModifyWriteStateSpec("has_timer", beam.coders.BooleanCoder())
    RENEW = userstate.TimerSpec("renew", TimeDomain.WATERMARK)

    def __init__(self, step: int) -> None:
        super().__init__()
        self._step = step

    def process(
        self,
        pair: tuple[int, list[int]],
        has_timer: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(HAS_TIMER),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(RENEW),
    ) -> Iterator[Any]:
        shard, steps = pair
        for step in steps:
            yield TimestampedValue(shard, self._last_moment(step))
        if not has_timer.read():
            has_timer.write(True)
            yield from self._mark_ahead(shard, _clock(), timer)

    @userstate.on_timer(RENEW)
    def renew(
        self,
        shard: int = beam.DoFn.KeyParam,
        fired: Timestamp = beam.DoFn.TimestampParam,
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(RENEW),
    ) -> Iterator[Any]:
        # The watermark passes the clock only when the stream ends, and then the timers must stop.
        if fired.micros <= _clock() + _CLOCK_ERROR:
            yield from self._mark_ahead(shard, max(fired.micros + self._step, _clock()), timer)

    def _mark_ahead(self, shard: int, start: int, timer: userstate.BaseTimer) -> Iterator[Any]:
        times = [self._last_moment(start // self._step + ahead) for ahead in range(_STEPS_AHEAD)]
        timer.set(times[-1])
        return (TimestampedValue(shard, moment) for moment in times)

    def _last_moment(self, step: int) -> Timestamp:
        return Timestamp(micros=(step + 1) * self._step - _MILLISECOND)


def _clock() -> int:
    return int(time.time() * _SECOND)


def _backdate(shard: int, delay: int, window: IntervalWindow = beam.DoFn.WindowParam) -> Any:
    # A `TimestampedValue` would be moved to the window of its new time.
    return WindowedValue((shard, True), window.start - Duration(micros=delay), (window,))


def _nothing(_: object) -> tuple[()]:
    return ()
