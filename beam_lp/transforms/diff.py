"""Diff: what differs between two PCollections, with no join."""

from typing import Any

import apache_beam as beam

from beam_lp.sketches.diff_sketch import DiffSketch
from beam_lp.transforms.steps.combine import merged
from beam_lp.transforms.steps.elements import DeltaSelector, KeySelector
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES
from beam_lp.transforms.summarize import SummarizeBase, TransformPair, input_types, partials


def negated(sketch: Any) -> Any:
    return sketch._blank() - sketch


def _negated_pair(pair: Any) -> Any:
    return pair[0], negated(pair[1])


class _Diff(SummarizeBase):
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
        key: KeySelector = None,
        delta: DeltaSelector = None,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        super().__init__(
            DiffSketch(
                capacity, k, eps, failure, max_key_bytes=max_key_bytes, seed=seed, decimals=decimals
            ),
            key=key,
            delta=delta,
            dead_letters=dead_letters,
            max_sketch_bytes=max_sketch_bytes,
        )

    def expand(self, inputs: Any) -> Any:
        if not isinstance(inputs, tuple | list) or len(inputs) != 2:
            raise ValueError(f"apply it to a pair: (before, after) | {self.label}()")
        if inputs[0].windowing != inputs[1].windowing:
            raise ValueError(f"{self.label} needs both inputs in the same windows, and trigger")
        label = None if self._dead_letters else self.label
        types = [input_types(own.element_type, self._per_key, label) for own in inputs]
        # One coder must serve the groups of both.
        group_type = types[0][0] if types[0][0] == types[1][0] else beam.typehints.Any

        def side(elements: Any, value_type: Any) -> Any:
            step = self._first_step(elements.windowing, group_type, value_type)
            pairs, bad = partials(elements, step, group_type, self._dead_letters)
            return (pairs, bad) if self._dead_letters else (pairs,)

        (before, *bad_before), (after, *bad_after) = (
            elements | name >> beam.ptransform_fn(side)(value_type)
            for name, elements, (_, value_type) in zip(
                ("Before", "After"), inputs, types, strict=True
            )
        )
        less = before | "Negate" >> beam.Map(_negated_pair)
        less.element_type = after.element_type
        pairs = (less, after) | "Both" >> beam.Flatten()
        output = merged(pairs, self._merge, self._per_key, group_type, self._output_type)
        if not self._dead_letters:
            return output
        return output, (*bad_before, *bad_after) | "Bad" >> beam.Flatten()


class Diff(TransformPair):
    """Gives a `DiffResult` of after - before. Apply it to the pair (before, after).

    It takes the parameters of `DiffSketch`, and the elements and options of `Summarize`. Both
    inputs need the same windows. `NameKeys` names the keys that were too long.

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

        _per_key = True
