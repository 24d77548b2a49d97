"""WindowChanges: how each window differs from the one before."""

from collections.abc import Iterator
from typing import Any, Unpack

import apache_beam as beam
from apache_beam.transforms.core import Windowing
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.transforms.window import FixedWindows, IntervalWindow, SlidingWindows
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Duration, Timestamp
from apache_beam.utils.windowed_value import PaneInfo, PaneInfoTiming, WindowedValue

from beam_lp.core.parameters import flag, power
from beam_lp.sketches.heavy_hitter_sketch import HeavyHitterSketch
from beam_lp.sketches.monitoring.changes import Change, Difference, Snapshot
from beam_lp.transforms.base import TransformPair, UpdateTransform
from beam_lp.transforms.lp_norm import norm_sketch
from beam_lp.transforms.steps.combine import MergeFn, display_data_of, merged
from beam_lp.transforms.steps.in_windowing import InWindowing, Unchanged
from beam_lp.transforms.steps.limits import checked_template
from beam_lp.transforms.steps.options import Options, takes_options
from beam_lp.transforms.steps.pairs import typed_pairs, ungrouped
from beam_lp.transforms.steps.partial_sketches import Outputs
from beam_lp.transforms.steps.runners import can_shuffle_twice
from beam_lp.transforms.steps.triggers import fires_at_window_end, has_one_pane


def _in_both_windows(
    pair: tuple[Any, Snapshot | None],
    step: Duration,
    window: IntervalWindow = beam.DoFn.WindowParam,
    timestamp: Timestamp = beam.DoFn.TimestampParam,
) -> Iterator[object]:
    """A partial counts for its own window, and against the next. One combine then subtracts."""
    group, snapshot = pair
    if snapshot is None:  # A runner may close a window with an empty pane.
        return
    yield group, Difference.of(snapshot, is_previous=False)
    following = (IntervalWindow(window.start + step, window.end + step),)
    yield WindowedValue(
        (group, Difference.of(snapshot, is_previous=True)), timestamp + step, following
    )


def _change(
    pair: tuple[Any, Difference | None],
    silent_windows: bool,
    window: IntervalWindow = beam.DoFn.WindowParam,
    pane: PaneInfo = beam.DoFn.PaneInfoParam,
) -> Iterator[tuple[object, Change]]:
    group, difference = pair
    if difference is None:
        return
    # Until a window has ended, it is not known to be silent.
    if difference.has_own or (silent_windows and pane.timing != PaneInfoTiming.EARLY):
        yield group, difference.change(window.start.micros / 1e6, window.end.micros / 1e6)


class _WindowChanges(UpdateTransform):
    @takes_options
    def __init__(
        self,
        p: float = 1,
        phi: float = 0.05,
        eps: float = 0.1,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        seed: int = 0,
        decimals: int = 6,
        silent_windows: bool = False,
        **options: Unpack[Options],
    ) -> None:
        common: dict[str, Any] = {"failure": failure, "seed": seed, "decimals": decimals}
        limit = options["max_sketch_bytes"]
        if limit is not None:
            limit //= 2  # The two sketches travel as one element.
        norm = norm_sketch(power(p), "auto", limit, eps=eps, **common)
        heavy = HeavyHitterSketch(p, phi, max_key_bytes=max_key_bytes, **common)
        self._template = Snapshot(checked_template(norm, limit), checked_template(heavy, limit))
        self._silent_windows = flag("silent_windows", silent_windows)
        reader = self._reader_for(options)
        super().__init__(reader, options["dead_letters"], options["fanout"])

    def display_data(self) -> dict[str, object]:
        return display_data_of(self._template.heavy) | super().display_data()

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        windowing, windows = elements.windowing, elements.windowing.windowfn
        if not isinstance(windows, FixedWindows | SlidingWindows):
            raise ValueError(f"{self.label} needs fixed or sliding windows: apply WindowInto first")
        if (
            not has_one_pane(windowing)
            and windowing.accumulation_mode != AccumulationMode.ACCUMULATING
        ):
            raise ValueError(
                f"{self.label} compares whole windows, so with a trigger or allowed lateness it "
                "needs accumulation_mode=ACCUMULATING"
            )
        if self._silent_windows and not fires_at_window_end(windowing.triggerfn):
            raise ValueError(
                f"{self.label} knows that a window was silent only at its end, so silent_windows "
                "needs the default trigger or AfterWatermark"
            )
        group_type, _ = self._checked_types(elements)
        parts, bad = self._partials(elements, self._template, group_type)
        parts = self._gathered(parts, group_type)
        if not parts.is_bounded and has_one_pane(windowing):
            # What is too late for its own window must not count against the next.
            if not can_shuffle_twice(parts):
                at_end = InWindowing(Unchanged(), Windowing(windows))
                parts = typed_pairs(parts | "StampAtEnd" >> at_end, group_type)
            close: MergeFn[Snapshot] = MergeFn(None)
            close.is_streaming = True
            parts |= "Close" >> beam.CombinePerKey(close).with_output_types(parts.element_type)
        step = windows.size if isinstance(windows, FixedWindows) else windows.period
        signed = typed_pairs(parts | "Sign" >> beam.FlatMap(_in_both_windows, step), group_type)
        sums = merged(signed, MergeFn(None), True, group_type, typehints.Any)
        changes = sums | "Compare" >> beam.FlatMap(_change, self._silent_windows)
        return ungrouped(typed_pairs(changes, group_type, Change), self._per_key), bad


class WindowChanges(TransformPair):
    """Gives a `Change` for each window: its distance from the one before, and the keys that moved.

    It subtracts sketches, so its error is a share of the difference, however large the windows are.
    The input needs fixed or sliding windows; the one before a sliding window begins one period
    earlier. It takes the options of `Summarize`.

    With a trigger or lateness it needs accumulating panes. An update that is too late for its
    window may then still be in time for the next, and there shows as a fall.

    A silent window comes when the watermark passes it, so the source's watermark must go on while
    it is idle, as those of Kafka and a watched folder do. Bounded input always ends with one. The
    option needs the default trigger or `AfterWatermark`.

    Args:
        p: The distance is the L_p norm of the difference, for p from 0.1 to 2.
        phi: Every key with this share of the sum of |change|^p is listed, and none with under half.
        eps: The relative error allowed in the distance.
        failure: The chance of a larger error, and separately the chance of a wrong list.
        silent_windows: Whether the first window with no updates, after one that had some, gives a
            `Change` too, with `is_silent` set. Otherwise a window with no updates gives nothing.

    >>> import apache_beam as beam
    >>> updates = [(("a", 5), 1), (("b", 9), 2), (("b", 9), 11), (("a", 2), 12)]
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([beam.window.TimestampedValue(*update) for update in updates])
    ...         | beam.WindowInto(beam.window.FixedWindows(10))
    ...         | WindowChanges.Globally()
    ...         | beam.Filter(lambda change: change.has_previous)
    ...         | beam.Map(lambda change: print([(i.key, i.value) for i in change.heavy.items]))
    ...     )
    [('a', -3)]
    """

    class Globally(_WindowChanges):
        """One change for each window."""

    class PerKey(_WindowChanges):
        """One (group, change) for each group and window."""
