"""Diff: what differs between two PCollections, with no join."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import apache_beam as beam

from beam_lp.core.protocols import empty_like
from beam_lp.sketches.diff_sketch import DiffSketch
from beam_lp.transforms.base import SketchTransform, TransformPair
from beam_lp.transforms.steps.options import Options, takes_options
from beam_lp.transforms.steps.pairs import map_values, typed_pairs
from beam_lp.transforms.steps.partial_sketches import Outputs


def negated(sketch: Any) -> Any:
    """Of any linear sketch."""
    return empty_like(sketch) - sketch


class _Diff(SketchTransform):
    @takes_options
    def __init__(
        self,
        capacity: int = 5000,
        k: int = 20,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        seed: int = 0,
        decimals: int = 6,
        **options: Unpack[Options],
    ) -> None:
        sketch = DiffSketch(
            capacity, k, eps, failure, max_key_bytes=max_key_bytes, seed=seed, decimals=decimals
        )
        super().__init__(sketch, options)

    def expand(self, inputs: Any) -> Any:
        if isinstance(inputs, Mapping) and inputs.keys() == {"before", "after"}:
            inputs = inputs["before"], inputs["after"]
        return super().expand(inputs)

    def _outputs(self, inputs: Sequence[beam.PCollection]) -> Outputs:
        self._check_pair(inputs, "before, after")
        if inputs[0].windowing != inputs[1].windowing:
            raise ValueError(f"{self.label} needs both inputs in the same windows, and trigger")
        first, second = (self._checked_types(elements)[0] for elements in inputs)
        # One coder must serve the groups of both.
        group_type = first if first == second else beam.typehints.Any

        @beam.ptransform_fn
        def side(elements: beam.PCollection) -> Any:
            pairs, bad = self._partials(elements, self._template, group_type)
            return (pairs, bad) if self._dead_letters else (pairs,)

        before, *bad_before = inputs[0] | "Before" >> side()
        after, *bad_after = inputs[1] | "After" >> side()
        subtracted = typed_pairs(before | "Negate" >> map_values(negated), group_type)
        both = (subtracted, after) | "Both" >> beam.Flatten()
        output = self._merged(self._gathered(both, group_type), group_type)
        if not self._dead_letters:
            return output, None
        return output, (*bad_before, *bad_after) | "Bad" >> beam.Flatten()


class Diff(TransformPair):
    """Reports how each key changed, as a `DiffResult`. Apply it to the pair (before, after).

    A dict with those names will do too. It takes the parameters of `DiffSketch`, and the elements
    and options of `Summarize`. Both inputs need the same windows. `NameKeys` names the keys that
    were too long.

    To compare a pipeline's sketch with files, make its keys text, as the command's are.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     before = pipeline | "Before" >> beam.Create([("a", 5), ("b", 9)])
    ...     after = pipeline | "After" >> beam.Create([("b", 9), ("a", 2)])
    ...     _ = (
    ...         (before, after)
    ...         | Diff.Globally()
    ...         | beam.Map(lambda result: print([(i.key, i.value) for i in result.changes]))
    ...     )
    [('a', -3)]
    """

    class Globally(_Diff):
        """One result for each window."""

    class PerKey(_Diff):
        """Takes (group, update) pairs, and gives a (group, result) for each group and window."""
