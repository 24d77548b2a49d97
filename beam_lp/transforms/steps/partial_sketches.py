"""The step before the shuffle: each bundle becomes one partial sketch for each group and window.

Beam's own combiner lifting is off in streaming on the portable runners, and where it is on, it
counts accumulators and not their bytes. So this step does that work, within a bound on memory.
"""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import apache_beam as beam
from apache_beam.coders import FastPrimitivesCoder
from apache_beam.metrics import Metrics
from apache_beam.transforms.trigger import DefaultTrigger
from apache_beam.transforms.window import GlobalWindow, TimestampCombiner
from apache_beam.utils.timestamp import MIN_TIMESTAMP
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core.errors import FormatError, MergeError, UpdateError, show
from beam_lp.core.parameters import check_alike
from beam_lp.serialization import from_bytes
from beam_lp.transforms.steps.elements import BadElement, UpdateReader, describe
from beam_lp.transforms.steps.limits import SKETCH_TYPES, Sketch
from beam_lp.transforms.steps.seeds import Seeds

DEAD_LETTERS = "dead_letters"

_MAX_PARTIALS = 20_000  # About 1 kB each while they are small.
_MAX_MEMORY = 256 << 20
_UPDATES_PER_CHECK = 1 << 14  # Adding up the memory visits every partial, so it is done seldom.
_EVERYWHERE = (GlobalWindow(),)
_UNCHANGING = (tuple, str, int)  # Elements that are safe to hold on to.


class Partial:
    """One group's and window's share of a bundle."""

    __slots__ = ("group", "sketch", "timestamp", "window")

    def __init__(self, group: Any, sketch: Any, window: Any, timestamp: Any) -> None:
        self.group, self.sketch, self.window, self.timestamp = group, sketch, window, timestamp


class _ShardFn(beam.DoFn):
    """What both first steps share: groups, and the way of a bad element."""

    def __init__(self, per_key: bool, dead_letters: bool) -> None:
        super().__init__()
        self._per_key, self._dead_letters = per_key, dead_letters
        self._bad_elements = Metrics.counter("beam_lp", "bad_elements")

    def _ungroup(self, element: Any) -> tuple[Any, Any]:
        if not isinstance(element, tuple) or len(element) != 2:
            raise UpdateError(f"bad element {describe(element)}: PerKey takes (group, value) pairs")
        return element

    def _letters(self, bad: list[BadElement]) -> list[Any]:
        self._bad_elements.inc(len(bad))
        return [beam.pvalue.TaggedOutput(DEAD_LETTERS, letter) for letter in bad]


class SketchBundle(_ShardFn):
    """Turns updates in the default windowing into (group, partial sketch) pairs."""

    seeds: Seeds | None = None  # If set, each group and window has its own.

    def __init__(
        self, template: Any, reader: UpdateReader, per_key: bool, dead_letters: bool
    ) -> None:
        super().__init__(per_key, dead_letters)
        self._template, self._reader = template, reader
        self._max_partials = _MAX_PARTIALS
        self._earliest = False
        self._updates = Metrics.counter("beam_lp", "updates")
        self._rounded = Metrics.counter("beam_lp", "rounded_updates")
        self._partial_sketches = Metrics.counter("beam_lp", "partial_sketches")

    def start_bundle(self) -> None:
        # A bundle that failed may have left partials here. Its retry must not count them.
        self._partials: dict[Any, Partial] = {}
        self._uncounted = 0
        self._encode = FastPrimitivesCoder().get_impl().encode

    def process(self, element: Any) -> Any:
        return self._add(element, None, None)

    def finish_bundle(self) -> Iterator[Any]:
        return self._emit()

    def _blank(self, group: Any, window: Any) -> Any:
        """What a group's updates go into."""
        if self.seeds:
            return self._template._reseeded(self.seeds.of(group, window))
        return self._template._blank()

    def _add(self, element: Any, window: Any, timestamp: Any) -> Any:
        group, update, partial, out = None, element, None, None
        try:
            slot = window
            if self._per_key:
                group, update = self._ungroup(element)
                # The shuffle tells groups apart by their bytes: 1, 1.0 and True are three.
                slot = (group if type(group) is str else self._encode(group), window)
            known = self._partials.get(slot)
            partial = known or Partial(group, self._blank(group, window), window, timestamp)
            self._uncounted += self._reader.add(partial.sketch, update)
        except UpdateError as error:
            if not self._dead_letters:
                if self._per_key and partial:
                    raise UpdateError(f"in group {show(group)}: {error}") from error.__cause__
                raise
            added, bad = (partial and self._reader.salvage(partial.sketch, update)) or (0, [])
            if bad and self._per_key:
                bad = [BadElement((group, row), reason) for row, reason in bad]
            out = self._letters(bad or [BadElement(element, str(error))])
            if not added:
                return out
            self._uncounted += added
        assert partial is not None
        if known is None:
            self._partials[slot] = partial
            if len(self._partials) >= self._max_partials:
                return chain(out or (), self._emit())
        elif timestamp is not None and (timestamp < partial.timestamp) == self._earliest:
            partial.timestamp = timestamp
        if self._uncounted >= _UPDATES_PER_CHECK and self._is_full():
            return chain(out or (), self._emit())
        return out

    def _is_full(self) -> bool:
        self._count_updates()
        memory = sum([partial.sketch._memory for partial in self._partials.values()])
        return self._is_too_much(memory)

    def _is_too_much(self, memory: int) -> bool:
        return memory > _MAX_MEMORY and len(self._partials) > 1  # One sketch grows no further.

    def _count_updates(self) -> None:
        self._updates.inc(self._uncounted)
        self._uncounted = 0

    def _emit(self) -> Iterator[Any]:
        self._count_updates()
        self._partial_sketches.inc(len(self._partials))
        while self._partials:
            partial = self._partials.popitem()[1]
            self._count_rounded(partial.sketch)
            yield self._output(partial)

    def _count_rounded(self, sketch: Any) -> None:
        rounding = getattr(sketch, "_rounding", None)
        if rounding is not None and rounding.updates:
            self._rounded.inc(rounding.updates)

    def _output(self, partial: Partial) -> Any:
        pair = (partial.group, partial.sketch)
        if partial.window is None:
            return WindowedValue(pair, MIN_TIMESTAMP, _EVERYWHERE)
        return WindowedValue(pair, partial.timestamp, (partial.window,))


class SketchWholeBundle(SketchBundle):
    """The same, faster, when there are no groups and no dead letters: rows go in by columns."""

    def start_bundle(self) -> None:
        super().start_bundle()
        self._rows: list[Any] = []

    def process(self, element: Any) -> Any:
        if not isinstance(element, _UNCHANGING):
            return self._add(element, None, None)
        self._rows.append(element)
        if len(self._rows) >= _UPDATES_PER_CHECK:
            self._add_rows()
        return ()

    def finish_bundle(self) -> Iterator[Any]:
        if self._rows:
            self._add_rows()
        return self._emit()

    def _add_rows(self) -> None:
        if not self._partials:
            self._partials[None] = Partial(None, self._blank(None, None), None, None)
        self._reader.add_all(self._partials[None].sketch, self._rows)
        self._updates.inc(len(self._rows))
        self._rows = []


class SketchWindowedBundle(SketchBundle):
    """The same for any windowing. Asking Beam for each element's window has a cost."""

    def __init__(self, windowing: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._earliest = windowing.timestamp_combiner in (
            TimestampCombiner.OUTPUT_AT_EARLIEST,
            TimestampCombiner.OUTPUT_AT_EARLIEST_TRANSFORMED,
        )
        if _counts_elements(windowing.triggerfn.to_runner_api(None)):
            self._max_partials = 1  # The trigger must see one partial for each element.

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Any:
        return self._add(element, window, timestamp)


def has_one_pane(windowing: Any) -> bool:
    """Whether each window fires once."""
    return isinstance(windowing.triggerfn, DefaultTrigger) and not windowing.allowed_lateness > 0


def _counts_elements(trigger: Any) -> bool:
    """Whether a trigger's message has a count at any depth."""
    text = str(trigger)
    return "element_count" in text or "always" in text


class CheckSketches(_ShardFn):
    """Turns sketches, or their bytes, into (group, sketch) pairs that can be merged."""

    def __init__(self, template: Sketch | None, per_key: bool, dead_letters: bool) -> None:
        super().__init__(per_key, dead_letters)
        self._template = template
        self._sketches = Metrics.counter("beam_lp", "sketches")

    def process(self, element: Any) -> Any:
        try:
            group, sketch = self._ungroup(element) if self._per_key else (None, element)
            if isinstance(sketch, bytes):
                sketch = from_bytes(sketch)
            if not isinstance(sketch, SKETCH_TYPES):
                raise MergeError("expected a sketch or its bytes")
            if self._template:
                check_alike(self._template, sketch)
        except (FormatError, MergeError, UpdateError) as error:
            if not self._dead_letters:
                raise type(error)(f"bad element {describe(element)}: {error}") from None
            return self._letters([BadElement(element, str(error))])
        self._sketches.inc()
        return [(group, sketch)]
