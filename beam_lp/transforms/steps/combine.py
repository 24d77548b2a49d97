"""The CombineFns that add partial sketches up, and the shuffle that uses them."""

from collections.abc import Iterable
from typing import Generic, Protocol, TypeVar

import apache_beam as beam
from apache_beam.metrics.metricbase import Counter

from beam_lp.core.errors import MergeError, show
from beam_lp.core.protocols import Mergeable, Stored
from beam_lp.transforms.steps.pairs import TypeHint, typed_pairs, ungrouped


class HasResult(Mergeable, Protocol):
    def result(self) -> object: ...


MergeableT = TypeVar("MergeableT", bound=Mergeable)
HasResultT = TypeVar("HasResultT", bound=HasResult)

RESTORE_ADVICE = (
    "If this job was restored from saved state, restore that same state with the options that made "
    "it, or start the job without state"
)


def display_data_of(sketch: Stored | None) -> dict[str, object]:
    """A sketch's class and parameters, for a runner's job page."""
    if sketch is None:
        return {}
    # A seed may not fit the signed 64 bits of an integer item.
    seed = sketch.seed if sketch.seed < 2**63 else str(sketch.seed)
    shown = {
        name: show(value) if isinstance(value, tuple) else value
        for name, value in sketch.parameters.items()
    }
    return {"sketch": type(sketch).__name__, **shown, "seed": seed}


class MergeFn(beam.CombineFn, Generic[MergeableT]):
    """Adds up whatever can be merged. For no input it gives a copy of `empty`, if there is one."""

    def __init__(self, empty: MergeableT | None) -> None:
        super().__init__()
        self.empty = empty
        self.is_streaming = False
        self.taken: Counter | None = None  # Counts the inputs.

    def create_accumulator(self) -> None:
        return None

    def add_input(self, accumulator: MergeableT | None, element: MergeableT) -> MergeableT | None:
        if self.taken is not None:
            self.taken.inc()
        if accumulator is None:
            return element.copy()
        return self.merge_accumulators((accumulator, element))

    def merge_accumulators(self, accumulators: Iterable[MergeableT | None]) -> MergeableT | None:
        return summed_in_stream(accumulators) if self.is_streaming else summed(accumulators)

    def extract_output(self, accumulator: MergeableT | None) -> object:
        total = self.empty if accumulator is None else accumulator
        return None if total is None else total.copy()


class ResultFn(MergeFn[HasResultT]):
    """Adds sketches up and gives the result, so that the sum never has to travel."""

    def __init__(self, empty: HasResultT | None) -> None:
        super().__init__(empty)
        self._failures = beam.metrics.Metrics.counter("beam_lp", "failed_results")

    def extract_output(self, accumulator: HasResultT | None) -> object:
        total = self.empty if accumulator is None else accumulator
        assert total is not None
        result = self._result(total)
        if getattr(result, "status", None) == "failed" or getattr(result, "confidence", 1) == 0:
            self._failures.inc()
        return result

    def _result(self, total: HasResultT) -> object:
        return total.result()


def merged_sketches() -> Counter:
    """The counter of the partials that a transform's last step takes."""
    return beam.metrics.Metrics.counter("beam_lp", "merged_sketches")


def merged(
    pairs: beam.PCollection,
    merge: MergeFn[MergeableT],
    per_key: bool,
    group_type: TypeHint,
    output_type: TypeHint,
    is_last: bool = True,
) -> beam.PCollection:
    """What each group's partials combine to, in one shuffle."""
    merge.is_streaming = not pairs.is_bounded
    if is_last:
        merge.taken = merged_sketches()
    if not per_key and merge.empty is not None and pairs.windowing.is_default():
        # Here, and only here, Beam can give a result for empty input.
        combine = beam.CombineGlobally(merge).with_output_types(output_type)
        return pairs | "Ungroup" >> beam.Values() | "Merge" >> combine
    if pairs.is_bounded:
        # Combiner lifting would gather again the partials that were emitted early to save memory.
        output = pairs | "Group" >> beam.GroupByKey() | "Merge" >> beam.CombineValues(merge)
    else:
        output = pairs | "Merge" >> beam.CombinePerKey(merge)
    return ungrouped(typed_pairs(output, group_type, output_type), per_key)


def summed(sketches: Iterable[MergeableT | None]) -> MergeableT | None:
    """Reads the iterable once, and changes only its first element, as Beam requires."""
    total = None
    for index, sketch in enumerate(sketches):
        if sketch is None:
            continue
        if total is None:
            total = sketch.copy() if index else sketch
        else:
            total.merge(sketch)
    return total


def summed_in_stream(sketches: Iterable[MergeableT | None]) -> MergeableT | None:
    """The same where some may be from an earlier launch of the job."""
    try:
        return summed(sketches)
    except MergeError as error:
        raise MergeError(f"{error}. {RESTORE_ADVICE}") from None
