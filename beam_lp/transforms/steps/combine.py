"""CombineFns whose accumulator is a sketch, and the shuffle that uses them."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam
from apache_beam.typehints import typehints

from beam_lp.transforms.steps.elements import DeltaSelector, KeySelector, UpdateReader
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES, Sketch, checked_template


def display_data_of(sketch: Any) -> dict[str, Any]:
    """A sketch's class and parameters, for a runner's job page."""
    if sketch is None:
        return {}
    # A seed may not fit the signed 64 bits of an integer item.
    seed = sketch.seed if sketch.seed < 2**63 else str(sketch.seed)
    return {"sketch": type(sketch).__name__, **sketch.parameters, "seed": seed}


class SketchCombineFn(beam.CombineFn):
    """Combines updates into a sketch like the given empty one.

    It takes the elements and options of `Summarize`, and gives the sketch: call `result()` on it.
    The transforms are faster, and have metrics and dead letters; this is for `CombineGlobally`,
    `CombinePerKey`, `TupleCombineFn` and combining state.

    >>> from beam_lp import LpSampler
    >>> sketch = SketchCombineFn(LpSampler(p=1, k=10)).apply([("a", 3), ("a", -1), "a"])
    >>> sketch.result().items[0].value
    3
    """

    def __init__(
        self,
        sketch: Sketch,
        *,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        super().__init__()
        self._template = checked_template(sketch, max_sketch_bytes)
        self._reader = UpdateReader(key, delta)
        self.with_output_types(type(sketch))

    def create_accumulator(self) -> Sketch:
        return self._template._blank()

    def add_input(self, accumulator: Sketch, element: Any) -> Any:
        self._reader.add(accumulator, element)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Sketch]) -> Sketch:
        return _summed(accumulators) or self.create_accumulator()

    def extract_output(self, accumulator: Sketch) -> Any:
        # Combining state goes on adding to the accumulator.
        return accumulator.copy()

    def display_data(self) -> dict[str, Any]:
        return display_data_of(self._template) | self._reader.display_data()


class MergeFn(beam.CombineFn):
    """Adds sketches or feeds up. Of none it gives an empty one, or None if it has no template."""

    def __init__(self, template: Any) -> None:
        super().__init__()
        self._template = template

    def create_accumulator(self) -> Any:
        return None

    def add_input(self, accumulator: Any, element: Any) -> Any:
        return element.copy() if accumulator is None else _summed((accumulator, element))

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        return _summed(accumulators)

    def extract_output(self, accumulator: Any) -> Any:
        source = accumulator or self._template
        return source and source.copy()


class ResultFn(MergeFn):
    """Adds sketches up and gives the result, so that the sum never has to travel."""

    def __init__(self, template: Any) -> None:
        super().__init__(template)
        self._failures = beam.metrics.Metrics.counter("beam_lp", "failed_results")

    def extract_output(self, accumulator: Any) -> Any:
        result = self._result(accumulator or self._template)
        if getattr(result, "status", None) == "failed" or getattr(result, "confidence", 1) == 0:
            self._failures.inc()
        return result

    def _result(self, total: Any) -> Any:
        return total.result()


def merged(pairs: Any, merge: MergeFn, per_key: bool, group_type: Any, output_type: Any) -> Any:
    """What each group's partials combine to, in one shuffle."""
    if not per_key and merge._template and pairs.windowing.is_default():
        # Here, and only here, Beam can give a result for empty input.
        combine = beam.CombineGlobally(merge).with_output_types(output_type)
        return pairs | "Ungroup" >> beam.Values() | "Merge" >> combine
    if pairs.is_bounded:
        # Lifted, the combine would gather again the partials that were let go to save memory.
        output = pairs | "Group" >> beam.GroupByKey() | "Merge" >> beam.CombineValues(merge)
    else:
        output = pairs | "Merge" >> beam.CombinePerKey(merge)
    output.element_type = typehints.KV[group_type, output_type]
    return output if per_key else output | "Ungroup" >> beam.Values()


def _summed(sketches: Iterable[Any]) -> Any:
    """Reads the iterable once, and changes only its first element, as Beam requires."""
    total = None
    for place, sketch in enumerate(sketches):
        if sketch is None:
            continue
        if total is None:
            total = sketch.copy() if place else sketch
        else:
            total.merge(sketch)
    return total
