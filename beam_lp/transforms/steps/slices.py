"""Sliding windows, with each update sketched once.

A *slice* is a stretch of time that lies in the same windows throughout. Updates are sketched by
slice, and a window's sketch is the sum of its slices'.

A runner that hands over a copy of an element for each window undoes that saving, so apply
`WindowInto` just before the transform.

On the embedded streaming runner, a timestamp combiner other than the end of the window can lose an
update between two shuffles. So there slices are not added up across bundles, a `GSample` has one
partition, and a `Change` has the end of its window as its timestamp.
"""

import math
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.core import Windowing
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import (
    FixedWindows,
    IntervalWindow,
    SlidingWindows,
    TimestampedValue,
)
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core.protocols import Template
from beam_lp.transforms.steps.combine import MergeFn, merged
from beam_lp.transforms.steps.pairs import TypeHint, typed_pairs
from beam_lp.transforms.steps.partial_sketches import (
    Emitted,
    InputOptions,
    Partial,
    SketchWindowedBundle,
)
from beam_lp.transforms.steps.runners import can_shuffle_twice
from beam_lp.transforms.steps.shards import gathered

# ((group, start of the slice's first window, start of its last), sketch)
_SliceSum = tuple[tuple[Any, int, int], Any]


def overlaps(windowing: Windowing) -> bool:
    """Whether an update lies in several windows."""
    return (
        type(windowing.windowfn) is SlidingWindows
        and windowing.windowfn.size > windowing.windowfn.period
    )


def merges_slices(elements: beam.PCollection) -> bool:
    """Whether slices are summed across bundles: not under a trigger, which is for whole windows."""
    has_no_trigger = isinstance(elements.windowing.triggerfn, DefaultTrigger)
    return overlaps(elements.windowing) and has_no_trigger and can_shuffle_twice(elements)


class SketchSlices(SketchWindowedBundle):
    """Makes one partial for all the windows that an element comes in.

    A runner may have given each window its own copy of the element. Each is then sketched.
    """

    def __init__(
        self, elements: beam.PCollection, template: Template, options: InputOptions
    ) -> None:
        super().__init__(elements.windowing, template, options)
        self._for_merging = merges_slices(elements)

    def process(  # type: ignore[override]
        self, element: Any, whole: WindowedValue = beam.DoFn.WindowedValueParam
    ) -> Emitted:
        self._current_window = whole.windows[0]
        return self._add(element, tuple(whole.windows), whole.timestamp)

    def finish_bundle(self) -> Iterator[WindowedValue]:
        self._current_window = None
        return super().finish_bundle()

    def _output(self, partial: Partial) -> WindowedValue | tuple[IntervalWindow, object]:
        """A wrapped partial, and the one window in which to unwrap it.

        While Beam processes an element of n windows, it repeats a windowed output n times.
        """
        key, windows = partial.group, partial.window
        if self._for_merging:
            starts = [window.start.micros for window in windows]
            key, windows = (key, min(starts), max(starts)), windows[:1]
        wrapped = ((key, partial.sketch), partial.timestamp, windows)
        if self._current_window is not None:
            return self._current_window, wrapped
        return WindowedValue((windows[0], wrapped), partial.timestamp, windows[:1])


def _unwrap(
    pair: tuple[IntervalWindow, Any], window: IntervalWindow = beam.DoFn.WindowParam
) -> Iterator[object]:
    if window == pair[0]:
        yield WindowedValue(*pair[1])


class MergeSlices(beam.PTransform):
    """Takes what `SketchSlices` gives, and gives (group, sum) in each of a slice's windows."""

    def __init__(self, group_type: TypeHint, shards: int) -> None:
        super().__init__()
        self._group_type, self._shards = group_type, shards

    def expand(self, wrapped: beam.PCollection) -> beam.PCollection:
        wrapped.element_type = typehints.Any
        partials = wrapped | "Unwrap" >> beam.FlatMap(_unwrap)
        if not merges_slices(partials):
            return typed_pairs(partials, self._group_type)
        windowing, key_type = partials.windowing, typehints.Tuple[self._group_type, int, int]
        windows = windowing.windowfn
        length = Duration(micros=math.gcd(windows.size.micros, windows.period.micros))
        # What is late for its slice may still be in time for a window. It goes on as a late pane.
        slices = typed_pairs(partials, key_type) | "Slices" >> beam.WindowInto(
            FixedWindows(length, Timestamp(micros=windows.offset.micros)),
            timestamp_combiner=windowing.timestamp_combiner,
            allowed_lateness=Duration(
                micros=windows.size.micros + windowing.allowed_lateness.micros
            ),
        )
        slices = gathered(slices, self._shards, key_type)
        sums = merged(slices, MergeFn(None), True, key_type, typehints.Any, is_last=False)
        # WindowInto copies all of a windowing but its lateness.
        original = beam.WindowInto(windowing, allowed_lateness=windowing.allowed_lateness)
        sums = sums | "Stamp" >> beam.Map(_within_slice, windows.size.micros, windows.period.micros)
        pairs = sums | "Windows" >> original | "Own" >> beam.FlatMap(_if_in_window)
        return typed_pairs(pairs, self._group_type)


def _within_slice(
    pair: _SliceSum, size: int, period: int, time: Timestamp = beam.DoFn.TimestampParam
) -> Any:
    """Moves a timestamp back into its slice, since a shuffle truncates it to milliseconds."""
    _, first, last = pair[0]
    start, end = max(last, first - period + size), min(last + period, first + size)
    return TimestampedValue(pair, Timestamp(micros=min(max(time.micros, start), end - 1)))


def _if_in_window(
    pair: _SliceSum, window: IntervalWindow = beam.DoFn.WindowParam
) -> Iterator[tuple[object, object]]:
    (group, first, last), sketch = pair
    # A runner may close a slice with an empty pane.
    if sketch is not None and first <= window.start.micros <= last:
        yield group, sketch
