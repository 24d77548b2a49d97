"""Sliding windows, with each update sketched once.

A *slice* is a stretch of time that lies in the same windows throughout. Updates are sketched by
slice, and a window's sketch is the sum of its slices'.
"""

import math
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import FixedWindows, SlidingWindows, TimestampedValue
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.transforms.steps.combine import MergeFn, merged
from beam_lp.transforms.steps.partial_sketches import Partial, SketchWindowedBundle


def overlaps(windowing: Any) -> bool:
    """Whether an update lies in several windows."""
    return (
        type(windowing.windowfn) is SlidingWindows
        and windowing.windowfn.size > windowing.windowfn.period
    )


def merges_slices(windowing: Any) -> bool:
    """A trigger is for whole windows, so under one, slices are summed only within a bundle."""
    return overlaps(windowing) and isinstance(windowing.triggerfn, DefaultTrigger)


class SketchSlices(SketchWindowedBundle):
    """Makes one partial for all the windows that an element comes in.

    A runner may have given each window its own copy of the element. Each is then sketched.
    """

    def __init__(self, windowing: Any, *arguments: Any) -> None:
        super().__init__(windowing, *arguments)
        self._for_merging = merges_slices(windowing)

    def process(self, element: Any, whole: Any = beam.DoFn.WindowedValueParam) -> Any:  # type: ignore[override]
        self._carrier = whole.windows[0]
        return self._add(element, tuple(whole.windows), whole.timestamp)

    def finish_bundle(self) -> Iterator[Any]:
        self._carrier = None
        return super().finish_bundle()

    def _output(self, partial: Partial) -> Any:
        """A wrapped partial, and the one window in which to unwrap it.

        While Beam processes an element of n windows, it repeats a windowed output n times.
        """
        key, windows = partial.group, partial.window
        if self._for_merging:
            starts = [window.start.micros for window in windows]
            key, windows = (key, min(starts), max(starts)), windows[:1]
        wrapped = ((key, partial.sketch), partial.timestamp, windows)
        if self._carrier is not None:
            return self._carrier, wrapped
        return WindowedValue((windows[0], wrapped), partial.timestamp, windows[:1])


def _unwrap(pair: Any, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
    if window == pair[0]:
        yield WindowedValue(*pair[1])


class MergeSlices(beam.PTransform):
    """Takes what `SketchSlices` gives, and gives (group, sum) in each of a slice's windows."""

    def __init__(self, group_type: Any) -> None:
        super().__init__()
        self._group_type = group_type

    def expand(self, wrapped: Any) -> Any:
        wrapped.element_type = typehints.Any
        partials = wrapped | "Unwrap" >> beam.FlatMap(_unwrap)
        if not merges_slices(partials.windowing):
            partials.element_type = typehints.KV[self._group_type, typehints.Any]
            return partials
        windowing, key_type = partials.windowing, typehints.Tuple[self._group_type, int, int]
        partials.element_type = typehints.KV[key_type, typehints.Any]
        windows = windowing.windowfn
        length = Duration(micros=math.gcd(windows.size.micros, windows.period.micros))
        # What is late for its slice may still be in time for a window. It goes on as a late pane.
        slices = partials | "Slices" >> beam.WindowInto(
            FixedWindows(length, Timestamp(micros=windows.offset.micros)),
            timestamp_combiner=windowing.timestamp_combiner,
            allowed_lateness=Duration(
                micros=windows.size.micros + windowing.allowed_lateness.micros
            ),
        )
        sums = merged(slices, MergeFn(None), True, key_type, typehints.Any)
        # WindowInto copies all of a windowing but its lateness.
        again = beam.WindowInto(windowing, allowed_lateness=windowing.allowed_lateness)
        sums = sums | "Stamp" >> beam.Map(_in_own_slice, windows.size.micros, windows.period.micros)
        pairs = sums | "Windows" >> again | "Own" >> beam.FlatMap(_in_own_window)
        pairs.element_type = typehints.KV[self._group_type, typehints.Any]
        return pairs


def _in_own_slice(pair: Any, size: int, period: int, time: Any = beam.DoFn.TimestampParam) -> Any:
    """A shuffle cuts times to the millisecond, toward zero. That can be into another slice."""
    _, first, last = pair[0]
    start, end = max(last, first - period + size), min(last + period, first + size)
    return TimestampedValue(pair, Timestamp(micros=min(max(time.micros, start), end - 1)))


def _in_own_window(pair: Any, window: Any = beam.DoFn.WindowParam) -> Iterator[Any]:
    (group, first, last), sketch = pair
    # A runner may close a slice with an empty pane.
    if sketch is not None and first <= window.start.micros <= last:
        yield group, sketch
