"""The steps that GSample and SlidingSample share. Their partial sketches are `UpdateBuffer`s."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import StandardOptions
from apache_beam.transforms.window import BoundedWindow
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Timestamp

from beam_lp.core.errors import UpdateError, show
from beam_lp.core.parameters import whole
from beam_lp.core.protocols import Accumulator
from beam_lp.core.results import SampleResult
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.sampler import seed_or_fresh
from beam_lp.insertion_only.sharding.partitions import Partitioner, sample_partition
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.transforms.base import UpdateTransform
from beam_lp.transforms.steps.combine import MergeFn, ResultFn, merged
from beam_lp.transforms.steps.elements import ExtrasReader
from beam_lp.transforms.steps.groups import decode_group
from beam_lp.transforms.steps.pairs import TypeHint, map_values, typed_pairs, ungrouped
from beam_lp.transforms.steps.partial_sketches import (
    Emitted,
    Outputs,
    SketchWindowedBundle,
)
from beam_lp.transforms.steps.runners import can_shuffle_twice
from beam_lp.transforms.steps.second_pass import LaterPass, read_again
from beam_lp.transforms.steps.seeds import Seeds, group_coder, seed_of_step
from beam_lp.transforms.steps.shards import Fanout, gathered
from beam_lp.transforms.steps.triggers import has_one_pane

_PARTITIONS = 32  # Of `Globally`. `PerKey` has one for each group: the groups spread its work.
_MAX_PARTITIONS = 1 << 16
_MAX_MEMORY = 64 << 20  # A buffer may hold raw updates, so even a single one is emitted when full.

State = SamplerState[object]
Buffer = UpdateBuffer[object]
# Makes a later pass's buffer from an empty state, the validator, and the earlier passes' results.
NewBuffer = Callable[[Any, Validator, list[Any]], Buffer]


class _FeedBundle(SketchWindowedBundle):  # This name and `_PlainBundle` are in step labels.
    """Turns updates into (group, buffer) pairs.

    A group's hashes are the same on every worker, and differ from those of every other group and
    window. All other random choices are fresh, so a retried bundle shares none with its first try.
    """

    _reader: ExtrasReader
    is_stamped = False  # Whether the input is from `stamped`.

    def __init__(
        self, transform: "SamplerTransform", elements: beam.PCollection, empty: State
    ) -> None:
        super().__init__(elements.windowing, None, transform._input)
        self._empty, self._validator = empty, transform._validator
        self._seeds = Seeds(transform._seed, transform._group_type(elements), elements.windowing)
        self._is_default = elements.windowing.is_default()

    def process(
        self,
        element: Any,
        window: BoundedWindow = beam.DoFn.WindowParam,
        timestamp: Timestamp = beam.DoFn.TimestampParam,
    ) -> Emitted:
        self._reader.now = timestamp
        if self.is_stamped:
            micros, element = element
            self._reader.now = Timestamp(micros=micros)
        if self._is_default:  # Comparing windows and timestamps costs more than an update.
            return self._add(element, None, None)
        return self._add(element, window, timestamp)

    def _new_sketch(self, group: object, window: BoundedWindow | None) -> Buffer:
        return UpdateBuffer(self._empty.seeded(self._seeds.of(group, window)), self._validator)

    def _is_too_much(self, memory: int) -> bool:
        return memory > _MAX_MEMORY


class _PlainBundle(_FeedBundle):
    """The same when no window or timestamp is needed. Asking Beam for them triples the time."""

    def process(self, element: Any) -> Emitted:  # type: ignore[override]
        return self._add(element, None, None)


class _LaterBundle(LaterPass, _FeedBundle):  # type: ignore[misc]
    """The same in a later pass, which leaves the counting of updates to the first."""

    new_buffer: NewBuffer

    def _new_sketch(self, group: object, window: BoundedWindow | None) -> Buffer:
        empty = self._empty.seeded(self._seeds.of(group, window))
        return self.new_buffer(empty, self._validator, self._found_for(group))

    def _count_updates(self) -> None:
        self._uncounted = 0

    def _count_rounded(self, sketch: Accumulator) -> None:
        pass


class _FreshResultFn(ResultFn[Buffer]):
    """Draws with fresh random numbers, so that panes and sessions do not repeat one another."""

    def _result(self, total: Buffer) -> object:
        return total.fresh_result()


class SamplerTransform(UpdateTransform):
    """Gives a `SampleResult` for each group and window. A subclass arranges the passes."""

    def __init__(
        self,
        parameters: Mapping[str, object],
        validator: Validator,
        reader: ExtrasReader,
        seed: int | None,
        partitions: int | None,
        dead_letters: bool,
        fanout: Fanout,
    ) -> None:
        super().__init__(reader, dead_letters, fanout)
        if partitions is None:
            partitions = 1 if self._per_key else _PARTITIONS
        self._partitions = whole("partitions", partitions, 1, _MAX_PARTITIONS)
        self._parameters, self._validator, self._reader = parameters, validator, reader
        self._seed, self._is_seeded = seed_or_fresh(seed), seed is not None

    def display_data(self) -> dict[str, object]:
        given = {**self._parameters, "seed": self._seed, "partitions": self._partitions}
        shown = {name: str(value) for name, value in given.items() if value is not None}
        return shown | {"dead_letters": self._dead_letters} | super().display_data()

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        self._checked_types(elements)
        # A later launch may be restored from a streaming job's state, and must then hash alike.
        is_streaming = elements.pipeline.options.view_as(StandardOptions).streaming
        if not self._is_seeded and (is_streaming or not elements.is_bounded):
            self._seed = seed_of_step(elements.pipeline)
        return self._sample(elements)

    def _sample(self, elements: beam.PCollection) -> Outputs:
        raise NotImplementedError

    def _first_pass(
        self, elements: beam.PCollection, empty: State, stamped: beam.PCollection | None = None
    ) -> Outputs:
        """(group, buffer) pairs. `stamped` is the input as (microseconds, element) pairs."""
        is_plain = elements.windowing.is_default() and not self._reader.needs_timestamps
        bundle = (_PlainBundle if is_plain else _FeedBundle)(self, elements, empty)
        bundle.is_stamped = stamped is not None
        source = elements if stamped is None else stamped
        return bundle.shard(source, self._group_type(elements))

    def _later_pass(
        self,
        label: str,
        elements: beam.PCollection,
        empty: State,
        new_buffer: NewBuffer,
        found: beam.PCollection,
        stamped: beam.PCollection | None = None,
    ) -> beam.PCollection:
        """The same, with what `_found` gave for the earlier passes."""
        bundle = _LaterBundle(self, elements, empty)
        bundle.new_buffer, bundle.is_stamped = new_buffer, stamped is not None
        source = read_again(elements, label) if stamped is None else stamped
        return bundle.apply(label, source, self._group_type(elements), found)

    def _found(self, label: str, buffers: beam.PCollection) -> beam.PCollection:
        """Each group's result, by the group's bytes, for a later pass."""
        grouped = buffers | f"Group{label}" >> beam.GroupByKey()
        coder = group_coder(self._group_type(buffers))
        step = beam.Map(_result_by_bytes, coder, self._groups is not None)
        return typed_pairs(grouped | label >> step, bytes)

    def _result_fn(self, buffers: beam.PCollection, empty: Buffer | None) -> ResultFn[Buffer]:
        windowing = buffers.windowing
        has_own_seed = has_one_pane(windowing) and not windowing.windowfn.is_merging()
        return ResultFn(empty) if self._is_seeded and has_own_seed else _FreshResultFn(empty)

    def _results(self, buffers: beam.PCollection, empty: State) -> beam.PCollection:
        merge = self._result_fn(buffers, UpdateBuffer(empty, self._validator))
        return merged(buffers, merge, self._per_key, self._group_type(buffers), SampleResult)

    def _results_of_bundles(self, buffers: beam.PCollection, empty: State) -> beam.PCollection:
        """The same for the first pass's buffers, which shards add up first."""
        sums = gathered(buffers, self._shards(buffers), self._group_type(buffers))
        return self._results(sums, empty)

    def _results_by_partition(
        self, partitioners: beam.PCollection, group_type: TypeHint, empty: State
    ) -> beam.PCollection:
        """Takes (group, `Partitioner`) pairs. Each partition has its own keys and sampler."""
        # With sessions or a trigger, a second shuffle would meet a partition more than once.
        windowing = partitioners.windowing
        is_single = windowing.windowfn.is_merging() or not has_one_pane(windowing)
        partitions = 1 if is_single or not can_shuffle_twice(partitioners) else self._partitions
        parts = partitioners | "Partition" >> beam.FlatMap(_partitioned, partitions)
        parts = typed_pairs(parts, typehints.Tuple[group_type, int])
        grouped = parts | "Deliver" >> beam.GroupByKey()
        step = beam.FlatMap(_sampled, partitions, self._groups is not None)
        buffers = typed_pairs(grouped | "Sample" >> step, group_type)
        if partitions > 1 or (windowing.is_default() and not self._per_key):
            return self._results(buffers, empty)
        results = buffers | "Result" >> map_values(self._result_fn(buffers, None).extract_output)
        return ungrouped(typed_pairs(results, group_type, SampleResult), self._per_key)


def state_of(buffer: Buffer) -> State:
    """The state after all of a buffer's updates. The buffer, an element, is not changed."""
    return buffer.copy().state()


@contextlib.contextmanager
def _naming(group: Any, is_encoded: bool) -> Iterator[None]:
    try:
        yield
    except UpdateError as error:
        group = decode_group(group) if is_encoded else group
        prefix = "" if group is None else f"in group {show(group)}: "
        raise UpdateError(f"{prefix}{error}") from None


def _result_by_bytes(pair: Any, coder: beam.coders.Coder, is_encoded: bool) -> tuple[bytes, object]:
    group, buffers = pair
    with _naming(group, is_encoded):
        return coder.encode(group), MergeFn(None).apply(buffers).result()


def _partitioned(pair: tuple[Any, Partitioner], partitions: int) -> Iterator[object]:
    group, partitioner = pair
    for partition, updates in partitioner.partitioned(partitions):
        yield (group, partition), updates


def _sampled(pair: Any, partitions: int, is_encoded: bool = False) -> Iterator[object]:
    (group, _), parts = pair
    with _naming(group, is_encoded):
        buffer = sample_partition(parts, partitions)
    if buffer:  # A pane may be empty.
        yield group, buffer
