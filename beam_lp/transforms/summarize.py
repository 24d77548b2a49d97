"""Transforms for any sketch that can be merged: build it, merge it, or get its result."""

import warnings
from typing import Any

import apache_beam as beam
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.typehints import schemas, trivial_inference, typehints

from beam_lp.core.parameters import flag
from beam_lp.transforms.steps.combine import MergeFn, ResultFn, display_data_of, merged
from beam_lp.transforms.steps.elements import BadElement, DeltaSelector, KeySelector, UpdateReader
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES, Sketch, checked_template
from beam_lp.transforms.steps.partial_sketches import (
    DEAD_LETTERS,
    CheckSketches,
    SketchBundle,
    SketchWholeBundle,
    SketchWindowedBundle,
)
from beam_lp.transforms.steps.seeds import Seeds
from beam_lp.transforms.steps.slices import MergeSlices, SketchSlices, overlaps


class TransformPair:
    """Holds a transform's two forms, and is not one itself."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        name = type(self).__name__
        raise TypeError(f"use {name}.Globally(...) or {name}.PerKey(...)")


def input_types(element_type: Any, per_key: bool, label: str | None) -> tuple[Any, Any]:
    """The types of the groups and of their values. With a label, what is no pair is an error."""
    if not per_key:
        return type(None), element_type
    try:
        pair_type = typehints.coerce_to_kv_type(element_type, label)
    except ValueError:
        if label is None:
            return typehints.Any, typehints.Any
        raise ValueError(f"{label} takes (group, value) pairs, not {element_type}") from None
    return trivial_inference.key_value_types(pair_type)


def check_schema(value_type: Any, reader: UpdateReader) -> None:
    """Refuses a field that the input's schema lacks."""
    try:
        known = [name for name, _ in schemas.named_fields_from_element_type(value_type)]
    except (TypeError, ValueError):  # There is no schema: fields are looked up at run time.
        return
    row_class = getattr(value_type, "user_type", value_type)
    for name in reader.field_names():
        if name not in known and not isinstance(getattr(row_class, name, None), property):
            raise ValueError(f"the input has no field {name!r}; it has {', '.join(known)}")


def sharded(
    elements: Any, first_step: Any, group_type: Any, dead_letters: bool, label: str = "Shard"
) -> tuple[Any, Any]:
    """The (group, partial) pairs that a ParDo makes, and its dead letters or None."""
    if dead_letters:
        pairs, bad = elements | label >> first_step.with_outputs(DEAD_LETTERS, main="pairs")
        bad.element_type = BadElement
    else:
        pairs, bad = elements | label >> first_step, None
    # Not a hint on the step: run-time checks would hold the dead letters to it.
    pairs.element_type = typehints.KV[group_type, typehints.Any]
    return pairs, bad


def partials(
    elements: Any, first_step: Any, group_type: Any, dead_letters: bool
) -> tuple[Any, Any]:
    """The same from a DoFn, with the slices of sliding windows summed if it makes those."""
    pairs, bad = sharded(elements, beam.ParDo(first_step), group_type, dead_letters)
    if isinstance(first_step, SketchSlices):
        pairs = pairs | MergeSlices(group_type)
    return pairs, bad


class _TwoSteps(beam.PTransform):
    """Makes (group, sketch) pairs on every worker, then merges each group's in one shuffle.

    Only one combine has the user's trigger, so accumulating panes count nothing twice, and no
    fanout, so session windows stay where they are.
    """

    _per_key = False

    def __init__(
        self,
        template: Sketch | None,
        merge: MergeFn,
        output_type: Any,
        dead_letters: bool,
    ) -> None:
        super().__init__()
        self._template, self._merge, self._output_type = template, merge, output_type
        self._dead_letters = dead_letters

    def _first_step(self, windowing: Any, group_type: Any, value_type: Any) -> Any:
        """The DoFn that makes the pairs."""
        raise NotImplementedError

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        return display_data_of(self._template) | {"dead_letters": self._dead_letters}

    def expand(self, elements: Any) -> Any:
        group_type, value_type = input_types(
            elements.element_type, self._per_key, None if self._dead_letters else self.label
        )
        first_step = self._first_step(elements.windowing, group_type, value_type)
        pairs, bad = partials(elements, first_step, group_type, self._dead_letters)
        output = merged(pairs, self._merge, self._per_key, group_type, self._output_type)
        return (output, bad) if self._dead_letters else output


class _BuildSketch(_TwoSteps):
    _template: Sketch
    _extracts = False

    def __init__(
        self,
        sketch: Sketch,
        *,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        independent: bool = False,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        self._independent = flag("independent", independent)
        empty = checked_template(sketch, max_sketch_bytes)
        self._reader = UpdateReader(key, delta)
        if self._extracts:
            super().__init__(empty, ResultFn(empty), empty._result_type, dead_letters)
        else:
            super().__init__(empty, MergeFn(empty), type(empty), dead_letters)

    def display_data(self) -> dict[str, Any]:
        return super().display_data() | self._reader.display_data()

    def _first_step(self, windowing: Any, group_type: Any, value_type: Any) -> Any:
        check_schema(value_type, self._reader)
        arguments = (self._template, self._reader, self._per_key, self._dead_letters)
        step: SketchBundle
        if overlaps(windowing) and not self._independent:
            step = SketchSlices(windowing, *arguments)
        elif not windowing.is_default():
            step = SketchWindowedBundle(windowing, *arguments)
        elif self._per_key or self._dead_letters:
            step = SketchBundle(*arguments)
        else:
            step = SketchWholeBundle(*arguments)
        if self._independent:
            if windowing.windowfn.is_merging():
                raise ValueError(
                    "independent=True needs each update's window when it is sketched, and sessions "
                    "are known only later: leave it out, or use GSample"
                )
            step.seeds = Seeds(self._template.seed, group_type, windowing)
        return step


class SummarizeBase(_BuildSketch):
    """`Summarize` without its grouping: the base of transforms that make their own sketch."""

    _extracts = True


class Summarize(TransformPair):
    """Gives the `result()` of a sketch of the updates, for each window.

    `Globally` takes updates, and `PerKey` takes (group, update) pairs and gives (group, result).
    An update is a (key, delta) pair, a bare key that is not a tuple, a record (a `beam.Row`, a
    NamedTuple or a dict), or an Arrow table or record batch of many.

    Args:
        sketch: An empty sketch, which gives the class and the parameters.
        key: A field's name, a list of names for a tuple key, or a function of the element. For an
            Arrow batch, the function gets the batch and returns a column.
        delta: A field's name or a function. With `key` alone, every delta is 1.
        independent: Gives each group and window a seed of its own, from the sketch's. Otherwise the
            same values draw the same keys, and make the same errors, in each.
        dead_letters: If true, the transform returns (output, bad elements) and does not stop at a
            bad element. The second PCollection holds `BadElement`s.
        max_sketch_bytes: The largest element that the runner takes, or None for no check.
    """

    class Globally(SummarizeBase):
        """One result for each window."""

    class PerKey(SummarizeBase):
        """One (group, result) for each group and window."""

        _per_key = True


class BuildSketch(TransformPair):
    """Like `Summarize`, but gives the sketch itself, to store, subtract or merge later."""

    class Globally(_BuildSketch):
        """One sketch for each window."""

    class PerKey(_BuildSketch):
        """One (group, sketch) for each group and window."""

        _per_key = True


class _MergeSketches(_TwoSteps):
    def __init__(
        self,
        sketch: Sketch | None = None,
        *,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        if sketch is None and dead_letters:
            raise ValueError("dead_letters needs an empty sketch, to tell which ones are unlike it")
        template = None if sketch is None else checked_template(sketch, max_sketch_bytes)
        output_type = typehints.Any if template is None else type(template)
        super().__init__(template, MergeFn(template), output_type, dead_letters)

    def _first_step(self, windowing: Any, group_type: Any, value_type: Any) -> Any:
        if windowing.accumulation_mode == AccumulationMode.ACCUMULATING:
            warnings.warn(
                f"{self.label} adds every pane that it gets, so sketches built in accumulating "
                "mode are counted again at each firing: build them in discarding mode",
                stacklevel=2,
            )
        return CheckSketches(self._template, self._per_key, self._dead_letters)


class MergeSketches(TransformPair):
    """Adds up sketches, or their `to_bytes()`, for each window.

    Args:
        sketch: Optionally, an empty sketch that all must be like. With it, `Globally` gives an
            empty sketch for empty input; without it, no output.
        dead_letters: As for `Summarize`. It needs `sketch`.
        max_sketch_bytes: As for `Summarize`.
    """

    class Globally(_MergeSketches):
        """One sketch for each window."""

    class PerKey(_MergeSketches):
        """One (group, sketch) for each group and window."""

        _per_key = True
