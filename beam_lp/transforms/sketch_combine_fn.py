"""SketchCombineFn: any sketch as a Beam CombineFn."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from beam_lp.core.protocols import Sketch, empty_like
from beam_lp.transforms.steps.combine import display_data_of, summed
from beam_lp.transforms.steps.elements import UpdateReader
from beam_lp.transforms.steps.fields import DeltaSelector, KeySelector
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES, checked_template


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
        sketch: Sketch[object],
        *,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        super().__init__()
        self._template = checked_template(sketch, max_sketch_bytes)
        self._reader = UpdateReader(key, delta)
        self.with_output_types(type(sketch))

    # These give `Any`, so that a caller can use the sketch as the class that it is.
    def create_accumulator(self) -> Any:
        return empty_like(self._template)

    def add_input(self, accumulator: Sketch[object], element: Any) -> Any:
        self._reader.add(accumulator, element)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Sketch[object]]) -> Any:
        return summed(accumulators) or self.create_accumulator()

    def extract_output(self, accumulator: Sketch[object]) -> Any:
        # Combining state goes on adding to the accumulator.
        return accumulator.copy()

    def display_data(self) -> dict[str, object]:
        return display_data_of(self._template) | self._reader.display_data()
