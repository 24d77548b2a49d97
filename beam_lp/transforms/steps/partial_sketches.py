"""The step before the shuffle: each bundle becomes one partial sketch for each group and window.

Beam's own combiner lifting is off in streaming on the portable runners, and where it is on, it
counts accumulators and not their bytes. So this step does that work, within a bound on memory.

A worker holds at most 20,000 partials, and sends them on when together they exceed 256 MB. A linear
sketch ships its summed updates as packed columns, or its table once they have outgrown that. Either
has a header of about 200 bytes, so a bundle of under 40 updates ships more than its raw updates.

Under sessions, elements with different timestamps are merged only after the shuffle, and under a
trigger that counts elements all are. Both give the right result, more slowly.
`AfterWatermark(late=AfterCount(1))` needs no count, and is not slow.
"""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import apache_beam as beam
import pyarrow as pa
from apache_beam.coders import FastPrimitivesCoder
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.core import Windowing
from apache_beam.transforms.window import BoundedWindow, GlobalWindow, TimestampCombiner
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from beam_lp.core import arrow
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.protocols import (
    Accumulator,
    Template,
    empty_like,
    empty_with_seed,
    is_sketch,
    memory_of,
    rounded_updates,
)
from beam_lp.transforms.steps.elements import BadElement, UpdateReader
from beam_lp.transforms.steps.fields import describe
from beam_lp.transforms.steps.groups import BatchGroups, GroupReader, WaitingBatches, decode_group
from beam_lp.transforms.steps.pairs import TypeHint, input_types, typed_pairs
from beam_lp.transforms.steps.seeds import Seeds
from beam_lp.transforms.steps.triggers import counts_elements

# A step's output, and its dead letters if those were asked for.
Outputs: TypeAlias = "tuple[beam.PCollection, beam.PCollection | None]"
Emitted: TypeAlias = Iterable[object] | None  # What `process` returns.

_DEAD_LETTERS = "dead_letters"
_MAX_PARTIALS = 20_000  # About 1 kB each while they are small.
_MAX_MEMORY = 256 << 20
_UPDATES_PER_CHECK = 1 << 14  # Adding up the memory visits every partial, so it is done seldom.
_FEW_ROWS = 24  # With fewer for each group, a batch is taken row by row sooner than it is split.
_GLOBAL_WINDOWS = (GlobalWindow(),)
_IMMUTABLE = (tuple, str, int)  # Elements that are safe to hold on to.


class InputOptions(NamedTuple):
    """How a transform's elements are read."""

    reader: UpdateReader
    per_key: bool
    dead_letters: bool
    groups: GroupReader | None = None  # Without it, `PerKey` takes (group, update) pairs.

    def group_type(self, element_type: TypeHint) -> TypeHint:
        """That of the groups within the transform."""
        return bytes if self.groups else input_types(element_type, self.per_key, None)[0]


@dataclass(slots=True)
class Partial:
    """One group's and window's share of a bundle."""

    group: object
    sketch: Accumulator
    window: Any  # None in the default windowing. A subclass may put a slice or an interval here.
    timestamp: Timestamp  # Or microseconds, in TrackNorm.


class ShardFn(beam.DoFn):
    """What every first step shares: taking (group, value) pairs apart, and dead letters."""

    def __init__(self, per_key: bool, dead_letters: bool) -> None:
        super().__init__()
        self._per_key, self._dead_letters = per_key, dead_letters
        self._bad_elements = Metrics.counter("beam_lp", "bad_elements")

    def shard(self, elements: beam.PCollection, group_type: TypeHint) -> Outputs:
        """Applies this step. With dead letters, Beam puts the name of its class in a step label."""
        step = beam.ParDo(self)
        if not self._dead_letters:
            return typed_pairs(elements | "Shard" >> step, group_type), None
        pairs, bad = elements | "Shard" >> step.with_outputs(_DEAD_LETTERS, main="pairs")
        bad.element_type = BadElement
        return typed_pairs(pairs, group_type), bad

    def _ungroup(self, element: object) -> tuple[object, object]:
        if not isinstance(element, tuple) or len(element) != 2:
            why = "PerKey takes (group, value) pairs; for rows, give group="
            raise UpdateError(f"bad element {describe(element)}: {why}")
        return element

    def _report(self, bad: list[BadElement]) -> list[TaggedOutput]:
        self._bad_elements.inc(len(bad))
        return [TaggedOutput(_DEAD_LETTERS, element) for element in bad]


class SketchBundle(ShardFn):
    """Turns updates in the default windowing into (group, partial sketch) pairs.

    A subclass that overrides `_new_sketch` needs no template.
    """

    seeds: Seeds | None = None  # If set, each group and window has its own.

    def __init__(self, template: Template | None, options: InputOptions) -> None:
        super().__init__(options.per_key, options.dead_letters)
        self._template, self._reader = template, options.reader
        self._group_reader = options.groups
        self._max_partials = _MAX_PARTIALS
        self._keeps_earliest = False  # Otherwise a partial has its updates' latest timestamp.
        self._updates = Metrics.counter("beam_lp", "updates")
        self._rounded = Metrics.counter("beam_lp", "rounded_updates")
        self._partial_sketches = Metrics.counter("beam_lp", "partial_sketches")

    def start_bundle(self) -> None:
        # A bundle that failed may have left partials here. Its retry must not count them.
        self._partials: dict[Hashable, Partial] = {}
        self._waiting = WaitingBatches()
        self._uncounted = 0
        self._encode = FastPrimitivesCoder().get_impl().encode

    def process(self, element: Any) -> Emitted:
        return self._add(element, None, None)

    def finish_bundle(self) -> Iterator[Any]:
        return self._emit_after(self._add_waiting())

    def _new_sketch(self, group: object, window: BoundedWindow | None) -> Accumulator:
        """What a group's updates go into."""
        if self.seeds and is_sketch(self._template):
            return empty_with_seed(self._template, self.seeds.of(group, window))
        assert self._template is not None
        return empty_like(self._template)

    def _add(
        self, element: object, window: Hashable, timestamp: Timestamp | None, group: Any = None
    ) -> Emitted:
        """`group` is given for a part of a batch."""
        update, partial, out, is_part = element, None, None, group is not None
        try:
            slot = window
            if self._group_reader is not None:
                if not is_part and isinstance(element, arrow.TABLES):
                    return self._add_batch(self._group_reader, element, window, timestamp)
                group = group or self._group_reader.of_row(element)
                slot = (group, window)
            elif self._per_key:
                group, update = self._ungroup(element)
                # The shuffle tells groups apart by their bytes: 1, 1.0 and True are three.
                slot = (group if type(group) is str else self._encode(group), window)
            held = self._partials.get(slot)
            partial = held or Partial(group, self._new_sketch(group, window), window, timestamp)
            self._uncounted += self._reader.add(partial.sketch, update)
        except UpdateError as error:
            if not self._dead_letters:
                if self._per_key and partial:
                    group = decode_group(group) if self._group_reader else group
                    raise UpdateError(f"in group {show(group)}: {error}") from error.__cause__
                raise
            added, bad = self._reader.salvage(partial.sketch, update) if partial else (0, [])
            if self._per_key and not self._group_reader:
                bad = [BadElement((group, row), reason) for row, reason in bad]
            out = self._report(bad or [BadElement(element, str(error))])
            if not added:
                return out
            self._uncounted += added
        assert partial is not None
        if held is None:
            self._partials[slot] = partial
            if len(self._partials) >= self._max_partials:
                return self._emit_after(out)
        elif timestamp is not None and (timestamp < partial.timestamp) == self._keeps_earliest:
            partial.timestamp = timestamp
        if self._uncounted >= _UPDATES_PER_CHECK and not is_part and self._is_full():
            return self._emit_after(out)
        return out

    def _add_batch(
        self, groups: GroupReader, batch: Any, window: Hashable, timestamp: Timestamp | None
    ) -> Emitted:
        """Batches are joined before they are split, where nothing depends on their bounds."""
        names = self._reader.needed_columns()
        is_plain = type(self._reader) is UpdateReader and self._max_partials > 1
        if self._dead_letters or not (is_plain and names and groups.field_names()):
            return self._add_groups(groups.of_batch(batch), window, timestamp)
        names = list(dict.fromkeys(names + groups.field_names()))
        if any(batch.column_names.count(name) != 1 for name in names):  # The error comes there.
            return self._add_groups(groups.of_batch(batch), window, timestamp)
        return self._add_or_wait(pa.table(batch.select(names)), (window, timestamp))

    def _add_or_wait(self, table: pa.Table, place: tuple[Any, Any]) -> Iterator[object]:
        if not self._waiting.has_room_for(table, place):
            yield from self._add_waiting()
        self._waiting.append(table, place)

    def _add_waiting(self) -> Iterator[object]:
        waiting, self._waiting = self._waiting, WaitingBatches()
        if self._group_reader and waiting.tables:
            joined = self._group_reader.of_batch(pa.concat_tables(waiting.tables))
            yield from self._add_groups(joined, *waiting.place)

    def _add_groups(
        self, batch: BatchGroups, window: Hashable, timestamp: Timestamp | None
    ) -> Iterator[object]:
        """A dead letter has all of its row's columns, and so has what a function is given."""
        names = None if self._dead_letters else self._reader.needed_columns()
        if names and not set(names) <= batch.names:
            names = None  # The error will list them all.
        is_sparse = len(batch.codes) < _FEW_ROWS * len(batch.groups)
        by_rows = names and is_sparse and type(self._reader) is UpdateReader
        for group, part in batch.rows(names or ()) if by_rows else batch.parts(names):
            yield from self._add(part, window, timestamp, group) or ()
        if self._uncounted >= _UPDATES_PER_CHECK and self._is_full():
            yield from self._emit()

    def _is_full(self) -> bool:
        self._count_updates()
        memory = sum([memory_of(partial.sketch) for partial in self._partials.values()])
        return self._is_too_much(memory)

    def _is_too_much(self, memory: int) -> bool:
        return memory > _MAX_MEMORY and len(self._partials) > 1  # One sketch grows no further.

    def _count_updates(self) -> None:
        self._updates.inc(self._uncounted)
        self._uncounted = 0

    def _emit(self) -> Iterator[WindowedValue]:
        self._count_updates()
        self._partial_sketches.inc(len(self._partials))
        while self._partials:
            partial = self._partials.popitem()[1]
            self._count_rounded(partial.sketch)
            yield self._output(partial)

    def _emit_after(self, first: Emitted) -> Iterator[Any]:
        """A generator: Beam's run-time type checks use up any other iterator, and emit nothing."""
        yield from first or ()
        yield from self._emit()

    def _count_rounded(self, sketch: Accumulator) -> None:
        if rounded := rounded_updates(sketch):
            self._rounded.inc(rounded)

    def _output(self, partial: Partial) -> WindowedValue:
        pair = (partial.group, partial.sketch)
        if partial.window is None:
            return WindowedValue(pair, MIN_TIMESTAMP, _GLOBAL_WINDOWS)
        return WindowedValue(pair, partial.timestamp, (partial.window,))


class SketchWholeBundle(SketchBundle):
    """The same, faster, when there are no groups and no dead letters: rows go in by columns."""

    def start_bundle(self) -> None:
        super().start_bundle()
        self._rows: list[object] = []

    def process(self, element: Any) -> Emitted:
        if not isinstance(element, _IMMUTABLE):
            return self._add(element, None, None)
        self._rows.append(element)
        if len(self._rows) >= _UPDATES_PER_CHECK:
            self._add_rows()
        return ()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._rows:
            self._add_rows()
        return self._emit()

    def _add_rows(self) -> None:
        if not self._partials:
            self._partials[None] = Partial(None, self._new_sketch(None, None), None, None)
        self._reader.add_all(self._partials[None].sketch, self._rows)
        self._updates.inc(len(self._rows))
        self._rows = []


class SketchWindowedBundle(SketchBundle):
    """The same for any windowing. Asking Beam for each element's window has a cost."""

    def __init__(
        self, windowing: Windowing, template: Template | None, options: InputOptions
    ) -> None:
        super().__init__(template, options)
        self._keeps_earliest = windowing.timestamp_combiner in (
            TimestampCombiner.OUTPUT_AT_EARLIEST,
            TimestampCombiner.OUTPUT_AT_EARLIEST_TRANSFORMED,
        )
        if counts_elements(windowing.triggerfn):
            self._max_partials = 1  # The trigger must see one partial for each element.

    def process(
        self,
        element: Any,
        window: BoundedWindow = beam.DoFn.WindowParam,
        timestamp: Timestamp = beam.DoFn.TimestampParam,
    ) -> Emitted:
        return self._add(element, window, timestamp)


class SketchWholeWindows(SketchBundle):
    """`SketchWholeBundle` for each window, where `needs_only_windows` holds."""

    _window: BoundedWindow | None  # That of the last row.
    _room: int  # For more rows, before they are added.

    def start_bundle(self) -> None:
        super().start_bundle()
        self._forget_rows()

    def process(self, element: Any, window: BoundedWindow = beam.DoFn.WindowParam) -> Emitted:
        if not isinstance(element, _IMMUTABLE):
            return self._add(element, window, window.max_timestamp())
        if not self._window == window:  # noqa: SIM201 - Beam's != is several times slower.
            self._window, self._rows = window, self._rows_by_window.setdefault(window, [])
        self._rows.append(element)
        self._room -= 1
        if self._room:
            return ()
        self._add_rows()
        is_full = len(self._partials) >= self._max_partials or self._is_full()
        return self._emit() if is_full else ()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        self._add_rows()
        return self._emit()

    def _add_rows(self) -> None:
        for window, rows in self._rows_by_window.items():
            if window not in self._partials:
                sketch = self._new_sketch(None, window)
                self._partials[window] = Partial(None, sketch, window, window.max_timestamp())
            self._reader.add_all(self._partials[window].sketch, rows)
            self._uncounted += len(rows)
        self._forget_rows()

    def _forget_rows(self) -> None:
        self._rows_by_window: dict[BoundedWindow, list[object]] = {}
        self._window, self._room = None, min(_UPDATES_PER_CHECK, self._max_partials)


def needs_only_windows(windowing: Windowing) -> bool:
    """Whether neither the elements' timestamps nor their number play a part in the result."""
    return (
        windowing.timestamp_combiner == TimestampCombiner.OUTPUT_AT_EOW
        and not windowing.windowfn.is_merging()
        and not counts_elements(windowing.triggerfn)
    )
