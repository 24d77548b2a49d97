"""The steps that GSample and SlidingSample are made of."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import StandardOptions
from apache_beam.typehints import typehints
from apache_beam.utils.timestamp import Timestamp

from beam_lp.core.errors import UpdateError, show
from beam_lp.core.parameters import whole
from beam_lp.core.results import SampleResult
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.sampler import seed_or_fresh
from beam_lp.insertion_only.sharding.partitions import sample_partition
from beam_lp.insertion_only.update_buffer import UpdateBuffer
from beam_lp.transforms.base import UpdateTransform
from beam_lp.transforms.steps.combine import MergeFn, ResultFn, merged
from beam_lp.transforms.steps.elements import BadElement, ExtrasReader
from beam_lp.transforms.steps.partial_sketches import (
    Outputs,
    SketchWindowedBundle,
    has_one_pane,
    sharded,
)
from beam_lp.transforms.steps.second_pass import read_again
from beam_lp.transforms.steps.seeds import Seeds, group_coder, seed_of_step

_PARTITIONS = 32  # Of `Globally`. `PerKey` has one for each group: the groups spread its work.
_MAX_PARTITIONS = 1 << 16
_MAX_MEMORY = 64 << 20  # A feed may hold updates themselves, so it is let go even if it is alone.

# Makes a later pass's feed from an empty engine, the rule, and what the earlier passes found.
Starter = Callable[[Any, Validator, list[Any]], UpdateBuffer[Any]]


class _FeedBundle(SketchWindowedBundle):
    """Turns updates into (group, feed) pairs.

    A group's hashes are the same on every worker, and differ from those of every other group and
    window. All other random choices are fresh, so a retried bundle shares none with its first try.
    """

    _reader: ExtrasReader
    is_stamped = False  # Whether the input is from `stamped`.

    def __init__(
        self, transform: "FeedTransform", elements: Any, engine: SamplerState[Any]
    ) -> None:
        windowing = elements.windowing
        super().__init__(windowing, None, transform._input)
        self._empty = engine
        self._rule, group_type = transform._rule, transform._group_type(elements)
        self._seeds, self._groups = (
            Seeds(transform._seed, group_type, windowing),
            group_coder(group_type),
        )
        self._is_default = windowing.is_default()

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Any:
        self._reader.now = timestamp
        if self.is_stamped:
            micros, element = element
            self._reader.now = Timestamp(micros=micros)
        if self._is_default:  # Comparing windows and timestamps costs more than an update.
            return self._add(element, None, None)
        return self._add(element, window, timestamp)

    def _new_sketch(self, group: Any, window: Any) -> Any:
        return UpdateBuffer(self._engine(group, window), self._rule)

    def _engine(self, group: Any, window: Any) -> Any:
        return self._empty.seeded(self._seeds.of(group, window))

    def _is_too_much(self, memory: int) -> bool:
        return memory > _MAX_MEMORY


class _PlainBundle(_FeedBundle):
    """The same when no window or timestamp is needed. Asking Beam for them triples the time."""

    def process(self, element: Any) -> Any:  # type: ignore[override]
        return self._add(element, None, None)


class _LaterBundle(_FeedBundle):
    """The same in a later pass. Bad elements were reported by the first."""

    def __init__(self, start: Starter, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._start, self._dead_letters = start, True

    def process(  # type: ignore[override]
        self,
        element: Any,
        findings: Any,
        window: Any = beam.DoFn.WindowParam,
        timestamp: Any = beam.DoFn.TimestampParam,
    ) -> Any:
        self._findings = findings
        return super().process(element, window, timestamp)

    def _new_sketch(self, group: Any, window: Any) -> Any:
        found = list(self._findings[self._groups.encode(group)])
        return self._start(self._engine(group, window), self._rule, found)

    def _report(self, bad: list[BadElement]) -> list[Any]:
        return []

    def _count_updates(self) -> None:
        self._uncounted = 0

    def _count_rounded(self, sketch: Any) -> None:
        pass


class _FreshResultFn(ResultFn[Any]):
    """Draws with fresh random numbers, so that panes and sessions do not repeat one another."""

    def _result(self, total: Any) -> Any:
        return total.fresh_result()


def stamped(elements: Any) -> Any:
    """(microseconds, element) pairs. A runner cuts timestamps to milliseconds between stages."""
    pairs = elements | "Stamp" >> beam.Map(_with_time)
    pairs.element_type = typehints.Tuple[int, elements.element_type or typehints.Any]
    return pairs


def _with_time(element: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Any:
    return timestamp.micros, element


class FeedTransform(UpdateTransform):
    """Gives a `SampleResult` for each group and window."""

    def __init__(
        self,
        parameters: dict[str, Any],
        rule: Validator,
        reader: ExtrasReader,
        seed: int | None,
        partitions: int | None,
        dead_letters: bool,
    ) -> None:
        super().__init__(reader, dead_letters)
        if partitions is None:
            partitions = 1 if self._per_key else _PARTITIONS
        self._partitions = whole("partitions", partitions, 1, _MAX_PARTITIONS)
        self._parameters, self._rule, self._reader = parameters, rule, reader
        self._seed = seed_or_fresh(seed)
        self._is_seeded = seed is not None

    def display_data(self) -> dict[str, Any]:
        given = self._parameters | {"seed": self._seed, "partitions": self._partitions}
        shown = {name: str(value) for name, value in given.items() if value is not None}
        return shown | {"dead_letters": self._dead_letters} | self._reader.display_data()

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        self._checked_types(elements)
        if not self._is_seeded and _may_be_restored(elements):
            self._seed = seed_of_step(elements.pipeline)
        return self._sample(elements)

    def _sample(self, elements: Any) -> tuple[Any, Any]:
        """The output, and the dead letters or None."""
        raise NotImplementedError

    def _first_pass(
        self, elements: Any, engine: SamplerState[Any], with_times: Any = None
    ) -> tuple[Any, Any]:
        """(group, feed) pairs, and the dead letters. `with_times` is `stamped(elements)`."""
        is_plain = elements.windowing.is_default() and not self._reader.needs_timestamps
        bundle = (_PlainBundle if is_plain else _FeedBundle)(self, elements, engine)
        bundle.is_stamped = with_times is not None
        source = with_times if bundle.is_stamped else elements
        return sharded(source, beam.ParDo(bundle), self._group_type(elements), self._dead_letters)

    def _later_pass(
        self,
        label: str,
        elements: Any,
        engine: SamplerState[Any],
        start: Starter,
        findings: Any,
        with_times: Any = None,
    ) -> Any:
        bundle = _LaterBundle(start, self, elements, engine)
        bundle.is_stamped = with_times is not None
        source = with_times if bundle.is_stamped else read_again(elements, label)
        step = beam.ParDo(bundle, beam.pvalue.AsMultiMap(findings))
        return sharded(source, step, self._group_type(elements), False, label)[0]

    def _findings(self, label: str, feeds: Any) -> Any:
        """Each group's result, by the group's bytes, for a later pass."""
        grouped = feeds | f"Group{label}" >> beam.GroupByKey()
        findings = grouped | label >> beam.Map(_finding, group_coder(self._group_type(feeds)))
        findings.element_type = typehints.KV[bytes, typehints.Any]
        return findings

    def _result_fn(self, windowing: Any, empty: UpdateBuffer[Any] | None) -> ResultFn[Any]:
        has_own_seed = has_one_pane(windowing) and not windowing.windowfn.is_merging()
        return ResultFn(empty) if self._is_seeded and has_own_seed else _FreshResultFn(empty)

    def _results(self, feeds: Any, empty: SamplerState[Any]) -> Any:
        merge = self._result_fn(feeds.windowing, UpdateBuffer(empty, self._rule))
        return merged(feeds, merge, self._per_key, self._group_type(feeds), SampleResult)

    def _results_by_partition(
        self, outboxes: Any, group_type: Any, empty: SamplerState[Any]
    ) -> Any:
        """Takes (group, outbox) pairs. Each partition has its own keys, and its own sampler."""
        # Under these, a second shuffle would meet one partition in several panes or windows.
        windowing = outboxes.windowing
        is_single = windowing.windowfn.is_merging() or not has_one_pane(windowing)
        partitions = 1 if is_single else self._partitions
        parcels = outboxes | "Partition" >> beam.FlatMap(_parcels, partitions)
        parcels.element_type = typehints.KV[typehints.Tuple[group_type, int], typehints.Any]
        grouped = parcels | "Deliver" >> beam.GroupByKey()
        feeds = grouped | "Sample" >> beam.FlatMap(_delivered, partitions)
        feeds.element_type = typehints.KV[group_type, typehints.Any]
        if partitions > 1 or (windowing.is_default() and not self._per_key):
            return self._results(feeds, empty)
        results = feeds | "Result" >> beam.Map(_result, self._result_fn(windowing, None))
        results.element_type = typehints.KV[group_type, SampleResult]
        return results if self._per_key else results | "Ungroup" >> beam.Values()


def _may_be_restored(elements: Any) -> bool:
    """Whether a later launch may go on from this one's state, and so must hash as it does."""
    return not elements.is_bounded or elements.pipeline.options.view_as(StandardOptions).streaming


def merged_feeds(feeds: Any) -> Any:
    """The sum of an iterable of feeds, none of which is changed."""
    return MergeFn(None).apply(feeds)


def settled(pair: Any) -> Any:
    """A (group, feed) pair as (group, engine)."""
    return pair[0], pair[1].copy().state()


@contextlib.contextmanager
def _naming(group: Any) -> Iterator[None]:
    try:
        yield
    except UpdateError as error:
        raise UpdateError(f"{f'in group {show(group)}: ' * (group is not None)}{error}") from None


def _finding(pair: Any, coder: Any) -> Any:
    with _naming(pair[0]):
        return coder.encode(pair[0]), merged_feeds(pair[1]).result()


def _parcels(pair: Any, partitions: int) -> Iterator[Any]:
    for partition, parcel in pair[1].partitioned(partitions):
        yield (pair[0], partition), parcel


def _delivered(pair: Any, partitions: int) -> Iterator[Any]:
    with _naming(pair[0][0]):
        feed = sample_partition(pair[1], partitions)
    if feed:  # A pane may be empty.
        yield pair[0][0], feed


def _result(pair: Any, result_of: beam.CombineFn) -> Any:
    return pair[0], result_of.extract_output(pair[1])
