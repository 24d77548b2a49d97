"""MergeSketches: the sum of sketches that were built elsewhere."""

import copy
import operator
import warnings
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms.trigger import AccumulationMode

from beam_lp.core import arrow
from beam_lp.core.errors import FormatError, MergeError, UpdateError
from beam_lp.core.parameters import check_alike
from beam_lp.core.protocols import Sketch, is_sketch
from beam_lp.serialization import from_bytes
from beam_lp.transforms.base import DeadLetterTransform, TransformPair
from beam_lp.transforms.steps.combine import MergeFn, display_data_of, merged
from beam_lp.transforms.steps.elements import BadElement
from beam_lp.transforms.steps.fields import KeySelector, describe, field_of
from beam_lp.transforms.steps.groups import GroupReader
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES, checked_template
from beam_lp.transforms.steps.partial_sketches import Emitted, Outputs, ShardFn
from beam_lp.transforms.steps.shards import Fanout, gathered


class CheckSketches(ShardFn):
    """Turns sketches, or their bytes, into (group, sketch) pairs that can be merged."""

    def __init__(
        self,
        template: Sketch[object] | None,
        per_key: bool,
        dead_letters: bool,
        groups: GroupReader | None = None,
    ) -> None:
        super().__init__(per_key, dead_letters)
        self._template, self._group_reader = template, groups
        self._sketches = Metrics.counter("beam_lp", "sketches")

    def process(self, element: Any) -> Emitted:
        if self._group_reader and isinstance(element, arrow.TABLES):
            rows = [arrow.detached_row(element, row) for row in range(len(element))]
            return [output for row in rows for output in self._checked(row) or ()]
        return self._checked(element)

    def _group_and_sketch(self, element: Any) -> tuple[object, object]:
        if self._group_reader is None:
            return self._ungroup(element) if self._per_key else (None, element)
        is_pair = type(element) is tuple and len(element) == 2
        sketch: Any = element[1] if is_pair else field_of(element, "sketch")
        if isinstance(element, arrow.TABLES):  # It has one row.
            return self._group_reader.of_batch(element).groups[0], sketch[0].as_py()
        return self._group_reader.of_row(element), sketch

    def _checked(self, element: object) -> Emitted:
        try:
            group, sketch = self._group_and_sketch(element)
            if isinstance(sketch, bytes):
                sketch = from_bytes(sketch)
            if not is_sketch(sketch):
                raise MergeError("expected a sketch or its bytes")
            if self._template is not None:
                check_alike(self._template, sketch)
        except (FormatError, MergeError, UpdateError) as error:
            if not self._dead_letters:
                raise type(error)(f"bad element {describe(element)}: {error}") from None
            return self._report([BadElement(element, str(error))])
        self._sketches.inc()
        return [(group, sketch)]


class _MergeSketches(DeadLetterTransform):
    def __init__(
        self,
        sketch: Sketch[object] | None = None,
        *,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
        fanout: Fanout = "auto",
        group: KeySelector = None,
    ) -> None:
        self._take_group(group)
        if sketch is None and dead_letters:
            raise ValueError("dead_letters needs an empty sketch, to tell which ones are unlike it")
        super().__init__(bool(dead_letters), fanout)
        self._template = None if sketch is None else checked_template(sketch, max_sketch_bytes)

    def display_data(self) -> dict[str, object]:
        shown = display_data_of(self._template) | {"dead_letters": self._dead_letters}
        return shown | super().display_data()

    def expand(self, inputs: Any) -> Any:
        if not (self._per_key and self._groups is None and hasattr(inputs, "group_of")):
            return super().expand(inputs)
        # These pairs come from a transform with `group`, so a group may be a date.
        by_first = copy.copy(self)
        by_first._groups = GroupReader(operator.itemgetter(0))
        outputs = by_first.expand(inputs)
        (outputs[0] if self._dead_letters else outputs).group_of = inputs.group_of
        return outputs

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        group_type, _ = self._checked_types(elements)
        if elements.windowing.accumulation_mode == AccumulationMode.ACCUMULATING:
            warnings.warn(
                f"{self.label} adds every pane that it gets, so sketches built in accumulating "
                "mode are counted again at each firing: build them in discarding mode",
                stacklevel=2,
            )
        empty = self._template
        step = CheckSketches(empty, self._per_key, self._dead_letters, self._groups)
        pairs, bad = step.shard(elements, group_type)
        pairs = gathered(pairs, self._shards(pairs), group_type)
        output_type = beam.typehints.Any if empty is None else type(empty)
        return merged(pairs, MergeFn(empty), self._per_key, group_type, output_type), bad


class MergeSketches(TransformPair):
    """Adds up sketches, or their `to_bytes()`, for each window.

    It adds every pane that it gets, so build its input in discarding mode. It warns if you do not.
    The counter `sketches` counts its input.

    Args:
        sketch: Optionally, an empty sketch that all must be like. With it, `Globally` gives an
            empty sketch for empty input; without it, no output.
        dead_letters: As for `Summarize`. It needs `sketch`.
        max_sketch_bytes, fanout: As for `Summarize`.
        group: As for `Summarize`. Each row then has its sketch in the field `sketch`, and a
            pair has it second.
    """

    class Globally(_MergeSketches):
        """One sketch for each window."""

    class PerKey(_MergeSketches):
        """One (group, sketch) for each group and window."""
