"""Counting the updates that come too late for a window, which a runner drops without a report."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.transforms import trigger, userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import FixedWindows, GlobalWindows
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core import arrow
from beam_lp.core.parameters import number

_SHARDS = 256
_MILLISECOND = 1000  # In microseconds. Portable runners keep time to the millisecond.
_MAX_SECONDS = 1e9

_Late: TypeAlias = tuple[float, float, int]  # A `Dropped` without its total.


class Dropped(NamedTuple):
    """So many more updates with times from `start` up to `end` came too late, and were left out.

    `total` counts those of every interval, up to and with this report. The greatest total is exact
    even if a runner has repeated some reports.
    """

    start: float
    end: float
    dropped: int
    total: int


class DropLate(beam.PTransform):
    """Leaves out late updates, and counts them. It gives a pair: the other updates, and `Dropped`s.

    Apply it before `WindowInto`. Windows whose bounds are multiples of `every`, and which allow as
    much lateness, then drop nothing more. The updates pass through a shuffle, but do not wait in
    it. Each comes out with the last moment of its interval as its time.

    The shuffle takes every update, so give `batch_seconds` to the source. The counter
    `dropped_from_windows` counts those that are left out.

    Args:
        every: The seconds in an interval.
        allowed_lateness: An update is dropped if the watermark has passed the end of its interval
            by so many seconds.
    """

    def __init__(self, every: float, allowed_lateness: float = 0) -> None:
        super().__init__()
        self._every = Duration(number("every", every, 0.001, _MAX_SECONDS))
        self._lateness = Duration(number("allowed_lateness", allowed_lateness, 0, _MAX_SECONDS))

    def expand(self, updates: PCollection) -> Any:  # Beam warns of a hint that is not one output.
        if not updates.windowing.is_default():
            raise ValueError(f"{self.label} must be applied before WindowInto")
        # No step can read the watermark. So the runner drops the late updates here, in a shuffle
        # that does nothing else, and their number is what went in less what came out.
        intervals = beam.WindowInto(
            FixedWindows(self._every),
            trigger=trigger.Repeatedly(trigger.AfterCount(1)),
            accumulation_mode=trigger.AccumulationMode.DISCARDING,
            allowed_lateness=self._lateness,
        )
        kept = (
            updates
            | "Spread" >> beam.Map(_with_shard).with_output_types(tuple[int, Any])
            | "Intervals" >> intervals
            | "Drop" >> beam.GroupByKey()
            | "Ungroup" >> beam.FlatMap(_values).with_output_types(Any)
            | "Unwindow" >> beam.WindowInto(GlobalWindows())
        )
        counts = (
            updates | "CountAll" >> beam.ParDo(_Count(self._every.micros, 1)),
            kept | "CountKept" >> beam.ParDo(_Count(self._every.micros, -1)),
        ) | beam.Flatten()
        report = _Report(self._every.micros, self._lateness.micros)
        reports = counts | "Report" >> beam.ParDo(report).with_output_types(tuple[int, _Late])
        return kept, reports | "Total" >> beam.ParDo(_Total()).with_output_types(Dropped)


def _with_shard(update: Any) -> tuple[int, Any]:
    return random.randrange(_SHARDS), update


def _values(pair: tuple[int, Iterable[Any]]) -> Iterable[Any]:
    return pair[1]


@beam.typehints.with_output_types(tuple[int, int])
class _Count(beam.DoFn):
    """Gives (interval, a bundle's number of updates in it, times `sign`)."""

    def __init__(self, every: int, sign: int) -> None:
        super().__init__()
        self._every, self._sign = every, sign

    def start_bundle(self) -> None:
        self._counts = Counter[int]()

    def process(self, update: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> None:
        count = len(update) if isinstance(update, arrow.TABLES) else 1
        self._counts[timestamp.micros // self._every] += count

    def finish_bundle(self) -> Iterator[WindowedValue]:
        for interval, count in self._counts.items():
            time = Timestamp(micros=(interval + 1) * self._every - _MILLISECOND)
            yield GlobalWindows.windowed_value((interval, self._sign * count), time)


class _Report(beam.DoFn):
    """Adds up an interval's counts, and reports the sum once no more of its updates can be kept."""

    BALANCE = userstate.ReadModifyWriteStateSpec("balance", beam.coders.VarIntCoder())
    CLOSED = userstate.TimerSpec("closed", TimeDomain.WATERMARK)

    def __init__(self, every: int, lateness: int) -> None:
        super().__init__()
        self._every, self._lateness = every, lateness
        self._dropped = beam.metrics.Metrics.counter("beam_lp", "dropped_from_windows")

    def process(
        self,
        pair: tuple[int, int],
        balance: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(BALANCE),
        timer: userstate.BaseTimer = beam.DoFn.TimerParam(CLOSED),
    ) -> None:
        interval, count = pair
        balance.write((balance.read() or 0) + count)
        timer.set(Timestamp(micros=(interval + 1) * self._every + self._lateness))

    @userstate.on_timer(CLOSED)
    def report(
        self,
        interval: int = beam.DoFn.KeyParam,
        balance: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(BALANCE),
    ) -> Iterator[tuple[int, _Late]]:
        count = balance.read() or 0
        if count < 0:
            return  # A kept update's first count is still on its way, and will set the timer again.
        balance.clear()
        if count:
            self._dropped.inc(count)
            yield 0, (interval * self._every / 1e6, (interval + 1) * self._every / 1e6, count)


class _Total(beam.DoFn):
    """Adds the running total, without which two reports of one late update would be equal."""

    TOTAL = userstate.ReadModifyWriteStateSpec("total", beam.coders.VarIntCoder())

    def process(
        self,
        pair: tuple[int, _Late],
        total: userstate.ReadModifyWriteRuntimeState = beam.DoFn.StateParam(TOTAL),
    ) -> Iterator[Dropped]:
        start, end, count = pair[1]
        so_far = (total.read() or 0) + count
        total.write(so_far)
        yield Dropped(start, end, count, so_far)
