"""TrackNorm: a running norm, with readings and alerts in event time."""

from typing import Any, Unpack

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core.parameters import number
from beam_lp.sketches.monitoring.norm_tracker import NormTracker, counters_of
from beam_lp.sketches.monitoring.readings import Reading, Schedule
from beam_lp.transforms.base import TransformPair, UpdateTransform
from beam_lp.transforms.steps.combine import display_data_of
from beam_lp.transforms.steps.in_order import (
    TICK,
    ReadInOrder,
    changed_option,
    last_moment,
    read_all,
)
from beam_lp.transforms.steps.limits import checked_template
from beam_lp.transforms.steps.options import Options, takes_options
from beam_lp.transforms.steps.pairs import TypeHint, typed_pairs, ungrouped
from beam_lp.transforms.steps.partial_sketches import (
    Emitted,
    InputOptions,
    Outputs,
    Partial,
    SketchBundle,
)
from beam_lp.transforms.steps.runners import can_use_timers
from beam_lp.transforms.steps.shards import gathered
from beam_lp.transforms.steps.slices import overlaps

_MAX_SECONDS = 1e10


class _SketchIntervals(SketchBundle):
    """Turns updates into (group, (interval, tracker)) pairs."""

    def __init__(self, every: int, template: NormTracker, options: InputOptions) -> None:
        super().__init__(template, options)
        self._every = every

    def process(self, element: Any, timestamp: Timestamp = beam.DoFn.TimestampParam) -> Emitted:
        return self._add(element, timestamp.micros // self._every, timestamp.micros)

    def _output(self, partial: Partial) -> WindowedValue:
        pair = (partial.group if self._per_key else "", (partial.window, partial.sketch))
        return WindowedValue(pair, Timestamp(micros=partial.timestamp), (GlobalWindow(),))


def _by_interval(pair: Any, schedule: Schedule) -> Any:
    """The key, which a shard saves, has the unit of its interval's number."""
    group, (interval, part) = pair
    return (group, interval, schedule.every), part


def _by_group(pair: Any, schedule: Schedule) -> Any:
    (group, interval, every), part = pair
    if every != schedule.every:
        raise changed_option("every", every / 1e6, schedule.every / 1e6)
    return group, (interval, part)


def _micros(name: str, seconds: object, least: float) -> int:
    return TICK * round(number(name, seconds, least, _MAX_SECONDS) * 1e6 / TICK)


class _TrackNorm(UpdateTransform):
    @takes_options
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
        **options: Unpack[Options],
    ) -> None:
        if tracking == "weak":
            raise ValueError(
                "tracking must be 'strong' or 'union': weak tracking bounds errors by the final "
                "norm, which no reading knows"
            )
        self._template = NormTracker(
            p, eps, failure, max_updates, tracking, seed=seed, decimals=decimals
        )
        checked_template(counters_of(self._template), options["max_sketch_bytes"])
        self._schedule = Schedule(
            _micros("every", every, 0.001),
            _micros("allowed_lateness", allowed_lateness, 0),
            None if expire_after is None else _micros("expire_after", expire_after, 0.001),
            None if threshold is None else number("threshold", threshold, 0, 1e300),
        )
        reader = self._reader_for(options)
        super().__init__(reader, options["dead_letters"], options["fanout"])

    def display_data(self) -> dict[str, object]:
        shown = {"every": self._schedule.every / 1e6, "threshold": str(self._schedule.threshold)}
        return display_data_of(self._template) | shown | super().display_data()

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        if overlaps(elements.windowing):
            raise ValueError(
                f"{self.label} would count an update once for each sliding window: apply it before "
                "WindowInto, or use LpNorm for each window's own norm"
            )
        group_type, _ = self._checked_types(elements)
        if not self._per_key:
            group_type = str  # Beam warns of None as the key of a stateful step.
        if not elements.windowing.is_default():
            elements = elements | "Unwindow" >> beam.WindowInto(GlobalWindows())
        step = _SketchIntervals(self._schedule.every, self._template, self._input)
        parts, bad = step.shard(elements, group_type)
        if (shards := self._shards(parts)) > 1 and (parts.is_bounded or can_use_timers(parts)):
            parts = self._gathered_by_interval(parts, shards, group_type)
        if parts.is_bounded:
            readings = (
                parts
                | "Group" >> beam.GroupByKey()
                | "Read" >> beam.FlatMap(read_all, self._schedule)
            )
        else:
            readings = parts | "Read" >> beam.ParDo(ReadInOrder(self._schedule, self._template))
        return ungrouped(typed_pairs(readings, group_type, Reading), self._per_key), bad

    def _gathered_by_interval(
        self, parts: beam.PCollection, shards: int, group_type: TypeHint
    ) -> beam.PCollection:
        schedule, key_type = self._schedule, typehints.Tuple[group_type, int, int]
        keyed = typed_pairs(parts | "ByInterval" >> beam.Map(_by_interval, schedule), key_type)
        sums = gathered(keyed, shards, key_type, lambda key: last_moment(schedule, key[1]))
        return typed_pairs(sums | "ByGroup" >> beam.Map(_by_group, schedule), group_type)


class TrackNorm(TransformPair):
    """Follows the L_p norm of all updates so far, and gives a `Reading` every `every` seconds.

    Workers sketch in parallel, and one step adds their sketches in the order of event time. A
    reading comes when the watermark has passed its interval. An interval with no updates gives
    none, since the norm is as it was. It takes the parameters of `NormTracker`, except weak
    tracking, and the elements and options of `Summarize`. The input's windows play no part.

    It keeps one tracker for each group, and the sketches that are ahead of the watermark. Replaying
    n such intervals reads each about sqrt(n) times, and no reading writes more than about 64 MB of
    them.

    After an alert there is no other until some reading's `upper` has been below the threshold.
    Lateness is measured from a group's own readings, so in a quiet group a late update gets a
    reading at once, for the next interval. The first update after a group's state was deleted
    counts as its first, however old it is, so a reading's `end` may come a second time. The
    counters `late_updates`, `dropped_updates` and `expired_groups` count these cases.

    A restored job may have another `threshold`, `allowed_lateness` or `expire_after`. With another
    `every`, or another parameter of the tracker, it stops with an error that names the saved value.

    Args:
        every: The seconds of event time from one reading to the next.
        threshold: The first reading of at least this has `alert` set.
        allowed_lateness: An update is late if its interval, or a later one, has been read. It goes
            into the next reading if its interval ended less than this many seconds before the last
            reading. Otherwise it is dropped, and counted.
        expire_after: A group with no update in whole intervals of so many seconds starts again from
            zero. Its state is deleted after a further `allowed_lateness`. None keeps it for good.

    >>> import apache_beam as beam
    >>> updates = [beam.window.TimestampedValue(("a", 10**time), time) for time in range(3)]
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create(updates)
    ...         | TrackNorm.Globally(p=2, every=1, threshold=5)
    ...         | beam.Map(lambda reading: print(reading.end, reading.alert))
    ...     )
    1.0 False
    2.0 True
    3.0 False
    """

    class Globally(_TrackNorm):
        """Gives readings."""

    class PerKey(_TrackNorm):
        """Takes (group, update) pairs, and gives (group, reading) pairs."""
