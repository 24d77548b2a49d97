"""The base classes of the transforms."""

from collections.abc import Callable
from typing import Any, ClassVar

import apache_beam as beam
from apache_beam.transforms.core import Windowing

from beam_lp.core.parameters import flag
from beam_lp.core.protocols import Sketch, Template, result_type
from beam_lp.sketches.two_pass.second_pass import Shortlist
from beam_lp.transforms.steps.combine import ResultFn, display_data_of, merged
from beam_lp.transforms.steps.elements import UpdateReader
from beam_lp.transforms.steps.limits import checked_template, limit_for_batch
from beam_lp.transforms.steps.options import Options
from beam_lp.transforms.steps.pairs import TypeHint, check_schema, input_types
from beam_lp.transforms.steps.partial_sketches import (
    InputOptions,
    Outputs,
    SketchBundle,
    SketchWholeBundle,
    SketchWholeWindows,
    SketchWindowedBundle,
    needs_only_windows,
)
from beam_lp.transforms.steps.second_pass import check_two_passes, second_pass
from beam_lp.transforms.steps.seeds import Seeds
from beam_lp.transforms.steps.shards import Fanout, checked_fanout, gathered, shard_count
from beam_lp.transforms.steps.slices import MergeSlices, SketchSlices, merges_slices, overlaps


class TransformForm(beam.PTransform):
    """What the `Globally` and `PerKey` forms of every transform share."""

    _per_key = False  # `TransformPair` sets it for `PerKey`.

    def default_label(self) -> str:
        return type(self).__qualname__

    def _group_type(self, elements: beam.PCollection) -> TypeHint:
        return input_types(elements.element_type, self._per_key, None)[0]

    def _check_pair(self, inputs: object, names: str) -> None:
        if not isinstance(inputs, tuple | list) or len(inputs) != 2:
            raise ValueError(f"apply it to a pair: ({names}) | {self.label}()")


class TransformPair:
    """Holds a transform's two forms, and is not one itself.

    A subclass declares `Globally` and `PerKey` as empty subclasses of one `TransformForm`. They are
    class statements, so that type checkers, editors and pickle can find them.
    """

    PerKey: ClassVar[type[TransformForm]]

    def __init_subclass__(cls) -> None:
        cls.PerKey._per_key = True

    def __init__(self, *arguments: object, **keywords: object) -> None:
        name = type(self).__name__
        raise TypeError(f"use {name}.Globally(...) or {name}.PerKey(...)")


class DeadLetterTransform(TransformForm):
    """A transform that merges partials, and can set bad elements aside as a second output."""

    def __init__(self, dead_letters: bool, fanout: Fanout) -> None:
        super().__init__()
        self._dead_letters = flag("dead_letters", dead_letters)
        self._fanout = checked_fanout(fanout)

    def display_data(self) -> dict[str, object]:
        return {"fanout": str(self._fanout)}

    def expand(self, inputs: Any) -> Any:  # Beam warns of a hint that is not one PCollection.
        output, bad = self._outputs(inputs)
        return (output, bad) if self._dead_letters else output

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        raise NotImplementedError

    def _checked_types(self, elements: beam.PCollection) -> tuple[TypeHint, TypeHint]:
        """The types of the input's groups and values. Raises ValueError if they cannot be read."""
        label = None if self._dead_letters else self.label
        return input_types(elements.element_type, self._per_key, label)

    def _shards(self, elements: beam.PCollection) -> int:
        return shard_count(self._fanout, elements, self._per_key)


class UpdateTransform(DeadLetterTransform):
    """A transform whose elements are updates."""

    def __init__(self, reader: UpdateReader, dead_letters: bool, fanout: Fanout) -> None:
        super().__init__(dead_letters, fanout)
        self._input = InputOptions(reader, self._per_key, self._dead_letters)

    def display_data(self) -> dict[str, object]:
        return super().display_data() | self._input.reader.display_data()

    def _checked_types(self, elements: beam.PCollection) -> tuple[TypeHint, TypeHint]:
        group_type, value_type = super()._checked_types(elements)
        check_schema(value_type, self._input.reader.field_names())
        return group_type, value_type

    def _partials(
        self,
        elements: beam.PCollection,
        template: Template,
        group_type: TypeHint,
        seeds: Seeds | None = None,
    ) -> Outputs:
        """(group, partial sketch) pairs, made by the quickest step that suits the windows."""
        windowing, is_whole = elements.windowing, not (self._per_key or self._dead_letters)
        step: SketchBundle
        if overlaps(windowing) and seeds is None:
            step = SketchSlices(elements, template, self._input)
        elif windowing.is_default():
            step = (SketchWholeBundle if is_whole else SketchBundle)(template, self._input)
        elif is_whole and needs_only_windows(windowing):
            step = SketchWholeWindows(template, self._input)
        else:
            step = SketchWindowedBundle(windowing, template, self._input)
        step.seeds = seeds
        pairs, bad = step.shard(elements, group_type)
        if isinstance(step, SketchSlices):
            for_merging = merges_slices(elements)
            pairs = pairs | MergeSlices(group_type, self._shards(elements) if for_merging else 1)
        return pairs, bad

    def _gathered(
        self, pairs: beam.PCollection, group_type: TypeHint, seeds: Seeds | None = None
    ) -> beam.PCollection:
        """What `_partials` gave, added up by the shards. Slices have been through them already."""
        if merges_slices(pairs) and seeds is None:
            return pairs
        return gathered(pairs, self._shards(pairs), group_type)


class SketchTransform(UpdateTransform):
    """Makes partial sketches on every worker, adds them up in shards, and gives the result."""

    def __init__(self, sketch: Sketch[object], options: Options) -> None:
        self._independent = flag("independent", options.get("independent", False))
        self._template = checked_template(sketch, options["max_sketch_bytes"])
        reader = UpdateReader(options["key"], options["delta"])
        super().__init__(reader, bool(options["dead_letters"]), options["fanout"])

    def display_data(self) -> dict[str, object]:
        shown = display_data_of(self._template) | {"dead_letters": self._dead_letters}
        return shown | super().display_data()

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        group_type, _ = self._checked_types(elements)
        seeds = self._seeds(group_type, elements.windowing) if self._independent else None
        pairs, bad = self._partials(elements, self._template, group_type, seeds)
        return self._merged(self._gathered(pairs, group_type, seeds), group_type), bad

    def _seeds(self, group_type: TypeHint, windowing: Windowing) -> Seeds:
        if windowing.windowfn.is_merging():
            raise ValueError(
                "independent=True needs each update's window when it is sketched, and sessions "
                "are known only later: leave it out, or use GSample"
            )
        return Seeds(self._template.seed, group_type, windowing)

    def _merged(self, pairs: beam.PCollection, group_type: TypeHint) -> beam.PCollection:
        empty = self._template
        return merged(pairs, ResultFn(empty), self._per_key, group_type, result_type(empty))


class TwoPassTransform(SketchTransform):
    """A `SketchTransform` with an `exact` option, which reads the input a second time.

    Args:
        exact_type: The class of the second pass's result, or None for one pass.
        to_shortlist: Converts the first pass's result, unless that is a shortlist already.
    """

    def __init__(
        self,
        sketch: Sketch[object],
        options: Options,
        exact_type: type | None,
        to_shortlist: Callable[..., Shortlist] | None = None,
    ) -> None:
        if exact_type:
            options = options | {"max_sketch_bytes": limit_for_batch(options["max_sketch_bytes"])}
        super().__init__(sketch, options)
        self._exact_type, self._to_shortlist = exact_type, to_shortlist

    def display_data(self) -> dict[str, object]:
        return super().display_data() | {"exact": self._exact_type is not None}

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        if self._exact_type is None:
            return super()._outputs(elements)
        check_two_passes(elements, "exact=True")
        firsts, bad = super()._outputs(elements)
        return second_pass(elements, firsts, self._to_shortlist, self._input, self._exact_type), bad
