"""The step between bundles and the last merge: each of several shards adds up many partials.

Without it, the one worker that merges a group and window adds every update of every small bundle to
the table. Windows are never assigned again here, and only the last step accumulates panes, so
nothing moves to another window or is counted twice.

Each partial goes to one of `fanout` shards at random, which changes no linear sketch's bytes. With
`Globally`, "auto" is 16, or twice the job's `--parallelism`, `--num_workers` or `--max_num_workers`
if that is more, up to 2,048. With `PerKey` it is 1, since the groups spread the work: give a number
if a few groups have most of the updates.

In a stream on Flink, Prism or Dataflow, a shard appends partials to its state, and adds that up
when it has grown to five times its last sum, or by 1 MB. So it holds a few tables however long the
window is. In batch, with an early trigger or in the global window, it is a plain `GroupByKey`.

- With the default trigger, or `AfterWatermark` with no early firing, shards give their sums when
  the window ends, and pass late updates on at once.
- With an early or repeated `AfterProcessingTime`, "auto" uses no shards. With a number they fire by
  the same trigger, so an update can take twice the delay to reach a pane.
- Under sliding windows they add up each slice.
- Under any other trigger there are none, and a number gives a warning.
- Under sessions there are none, since one would see only part of a session. Nor are there with a
  timestamp combiner other than the end of the window, since their sums could come too late.
- On `FnApiRunner` in batch "auto" uses none, since each worker has one bundle.
- `TrackNorm` has none in a stream on `DirectRunner` or an embedded runner, since the embedded
  runners' timers do not hold the watermark back.
"""

import pickle
import random
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Literal, TypeAlias

import apache_beam as beam
from apache_beam.coders import Coder
from apache_beam.options.pipeline_options import FlinkRunnerOptions, WorkerOptions
from apache_beam.transforms.core import Windowing
from apache_beam.transforms.trigger import AccumulationMode, DefaultTrigger
from apache_beam.transforms.window import BoundedWindow, GlobalWindows, TimestampCombiner
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import whole
from beam_lp.transforms.steps.in_windowing import InWindowing
from beam_lp.transforms.steps.pairs import TypeHint, typed_pairs
from beam_lp.transforms.steps.runners import can_use_timers, runner_classes
from beam_lp.transforms.steps.seeds import group_coder
from beam_lp.transforms.steps.shard_state import AppendUntilDue, parts_of_key, state_key, sum_of
from beam_lp.transforms.steps.triggers import counts_elements, fires_by_clock, waits_for_watermark

Fanout: TypeAlias = int | Literal["auto"]
Deadline: TypeAlias = Callable[[Any], Timestamp]  # Of a group.

_MAX_SHARDS = 1 << 16
_SHARD_BYTES = 2  # A key is the shard's number and then the group's bytes.
_USUAL_SHARDS = 16
_MOST_AUTO_SHARDS = 2048  # The last step takes some milliseconds for each.


def checked_fanout(fanout: object) -> Fanout:
    if isinstance(fanout, str):
        if fanout != "auto":
            raise ParameterError(
                f"fanout must be 'auto' or a number of shards, not {show(fanout)}", "fanout"
            )
        return "auto"
    return whole("fanout", fanout, 1, _MAX_SHARDS)


def shard_count(fanout: Fanout, elements: beam.PCollection, per_key: bool) -> int:
    """How many shards each group and window of this input gets. With 1 there is no such step."""
    if fanout == 1:
        return 1
    if reason := _why_one_shard(elements):
        if fanout != "auto":
            warnings.warn(f"`fanout={fanout}` has no effect: {reason}", stacklevel=2)
        return 1
    if fanout != "auto":
        return fanout
    if per_key:  # The groups spread the work.
        return 1
    if elements.is_bounded and "FnApiRunner" in runner_classes(elements):
        return 1  # It makes one bundle for each worker.
    if fires_by_clock(elements.windowing.triggerfn):
        return 1  # Shards would delay the early panes.
    options = elements.pipeline.options
    workers = options.view_as(WorkerOptions)
    stated = (
        options.view_as(FlinkRunnerOptions).parallelism,
        workers.num_workers,
        workers.max_num_workers,
    )
    # Shards fall on workers by a hash. Two for each leave few workers with none.
    return min(max(_USUAL_SHARDS, *[2 * int(count or 0) for count in stated]), _MOST_AUTO_SHARDS)


def _why_one_shard(elements: beam.PCollection) -> str | None:
    windowing = elements.windowing
    trigger = windowing.triggerfn
    if windowing.windowfn.is_merging():
        return "a shard would see only part of a session, and could end it early"
    if counts_elements(trigger):
        return "a trigger that counts elements must see each one"
    # Input that is marked as bounded may still go on for ever, so these hold for it too.
    if windowing.timestamp_combiner != TimestampCombiner.OUTPUT_AT_EOW:
        # A timestamp behind the watermark holds nothing back, so the window could end first.
        return "with this timestamp combiner, a shard's sum could come too late for its window"
    if not (waits_for_watermark(trigger) or fires_by_clock(trigger)):
        return "shards can follow only the watermark, or a processing time that repeats"
    return None


def gathered(
    pairs: beam.PCollection, shards: int, group_type: TypeHint, deadline: Deadline | None = None
) -> beam.PCollection:
    """(group, partial) pairs with the same sums: for a window or pane, at most one from a shard.

    For a stream in the global window, `deadline` gives the event time at which a group's sums are
    due. That needs `can_use_timers`.
    """
    if shards == 1:
        return pairs
    return typed_pairs(pairs | "Fanout" >> _Gather(shards, group_type, deadline), group_type)


class _Gather(beam.PTransform):
    def __init__(self, shards: int, group_type: TypeHint, deadline: Deadline | None) -> None:
        super().__init__()
        self._shards, self._coder, self._deadline = shards, group_coder(group_type), deadline

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        windowing, groups = pairs.windowing, self._coder
        if can_use_timers(pairs) and (self._deadline or _is_due_at_window_end(windowing)):
            windows = windowing.windowfn.get_window_coder()
            to_state = _SpreadToState(self._shards, groups, windows, self._deadline)
            keyed = pairs | "Spread" >> InWindowing(to_state, Windowing(GlobalWindows()))
            sums = typed_pairs(keyed, bytes, bytes) | "Append" >> beam.ParDo(AppendUntilDue())
            back = InWindowing(_BackToWindow(groups, windows), windowing)
            return typed_pairs(sums, bytes) | "Rewindow" >> back
        spread = InWindowing(_Spread(self._shards, groups), _discarding(windowing))
        keyed = pairs | "Spread" >> spread
        grouped = typed_pairs(keyed, bytes, bytes) | "Group" >> beam.GroupByKey()
        return grouped | "Sum" >> InWindowing(_SumGrouped(groups), windowing)


def _is_due_at_window_end(windowing: Windowing) -> bool:
    """Whether a timer can stand for the trigger. Its output has the timer's timestamp."""
    is_global = isinstance(windowing.windowfn, GlobalWindows)
    return waits_for_watermark(windowing.triggerfn) and not is_global


def _discarding(windowing: Windowing) -> Windowing:
    """The same windows, which give each partial once, and as soon as the last step may need it."""
    trigger, is_global = windowing.triggerfn, isinstance(windowing.windowfn, GlobalWindows)
    if waits_for_watermark(trigger) and not is_global:
        trigger = DefaultTrigger()
    return Windowing(
        windowing.windowfn,
        trigger,
        AccumulationMode.DISCARDING,
        windowing.timestamp_combiner,
        windowing.allowed_lateness,
    )


class _Spread(beam.DoFn):
    """Sends each partial to a random shard, as bytes, which a shard can store without reading."""

    def __init__(self, shards: int, groups: Coder) -> None:
        super().__init__()
        self._shards, self._groups = shards, groups

    def setup(self) -> None:
        self._random = random.Random()

    def process(self, element: Any) -> Iterator[Any]:
        yield self._key(element[0]), pickle.dumps(element[1])

    def _key(self, group: object) -> bytes:
        shard = self._random.randrange(self._shards).to_bytes(_SHARD_BYTES, "little")
        return shard + self._groups.encode(group)


class _SumGrouped(beam.DoFn):
    def __init__(self, groups: Coder) -> None:
        super().__init__()
        self._groups = groups

    def process(self, element: Any) -> Iterator[Any]:
        key, parts = element
        if (total := sum_of(parts)) is not None:  # A pane may be empty.
            yield self._groups.decode(key[_SHARD_BYTES:]), total


class _SpreadToState(_Spread):
    def __init__(
        self, shards: int, groups: Coder, windows: Coder, deadline: Deadline | None
    ) -> None:
        super().__init__(shards, groups)
        self._windows, self._deadline = windows, deadline

    def process(self, element: Any, window: BoundedWindow = beam.DoFn.WindowParam) -> Iterator[Any]:
        group, partial = element
        due = self._deadline(group) if self._deadline else window.max_timestamp()
        key = state_key(due, self._windows.encode(window), self._key(group))
        yield GlobalWindows.windowed_value((key, pickle.dumps(partial)), due)


class _BackToWindow(beam.DoFn):
    def __init__(self, groups: Coder, windows: Coder) -> None:
        super().__init__()
        self._groups, self._windows = groups, windows

    def process(self, element: Any) -> Iterator[Any]:
        due, window, rest = parts_of_key(element[0])
        pair = (self._groups.decode(rest[_SHARD_BYTES:]), element[1])
        yield WindowedValue(pair, due, (self._windows.decode(window),))
