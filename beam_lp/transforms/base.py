"""The base classes of the transforms."""

from collections.abc import Callable
from typing import Any, ClassVar

import apache_beam as beam
from apache_beam.transforms.core import Windowing

from beam_lp.core.parameters import flag
from beam_lp.core.protocols import Sketch, Template, result_type
from beam_lp.sketches.two_pass.second_pass import Shortlist
from beam_lp.transforms.steps import schemas
from beam_lp.transforms.steps.combine import ResultFn, display_data_of, merged
from beam_lp.transforms.steps.elements import UpdateReader
from beam_lp.transforms.steps.fields import DeltaSelector, KeySelector
from beam_lp.transforms.steps.groups import GroupReader, with_group_decoded
from beam_lp.transforms.steps.limits import checked_template, limit_for_batch
from beam_lp.transforms.steps.options import Options
from beam_lp.transforms.steps.pairs import TypeHint, input_types, typed_pairs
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
    _groups: GroupReader | None = None

    def default_label(self) -> str:
        return type(self).__qualname__

    def _group_type(self, elements: beam.PCollection) -> TypeHint:
        """That of the groups within the transform."""
        return bytes if self._groups else input_types(elements.element_type, self._per_key, None)[0]

    def _take_group(self, group: KeySelector) -> None:
        if group is not None and not self._per_key:
            raise ValueError(f"group= is for {type(self).__qualname__.partition('.')[0]}.PerKey")
        self._groups = None if group is None else GroupReader(group)

    def _key_and_delta(
        self, key: KeySelector, delta: DeltaSelector
    ) -> tuple[KeySelector, DeltaSelector]:
        """A record that has its group in a field cannot be read like a pair."""
        if key is None and delta is None and self._groups and self._groups.field_names():
            return "key", "delta"
        return key, delta

    def _with_groups_decoded(
        self, output: beam.PCollection, elements: beam.PCollection
    ) -> beam.PCollection:
        """The output as the user gets it. It has the attribute `group_of`, for `ToRows`."""
        if self._groups is None:
            return output
        value_type = input_types(output.element_type, True, None)[1]
        found = schemas.selected(elements.element_type, self._groups.selector)
        is_plain = found.names is None and found.types[0] in (str, bytes, int, bool)
        group_type = found.types[0] if is_plain else beam.typehints.Any
        output = typed_pairs(
            output | "Groups" >> beam.Map(with_group_decoded), group_type, value_type
        )
        output.group_of = found
        return output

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
        names = ", ".join(self._groups.field_names()) if self._groups else ""
        return {"fanout": str(self._fanout)} | ({"group": names} if names else {})

    def expand(self, inputs: Any) -> Any:  # Beam warns of a hint that is not one PCollection.
        output, bad = self._outputs(inputs)
        output = self._finished(output, inputs[-1] if isinstance(inputs, tuple | list) else inputs)
        return (output, bad) if self._dead_letters else output

    def _finished(self, output: beam.PCollection, elements: beam.PCollection) -> beam.PCollection:
        return self._with_groups_decoded(output, elements)

    def _outputs(self, elements: beam.PCollection) -> Outputs:
        raise NotImplementedError

    def _checked_types(self, elements: beam.PCollection) -> tuple[TypeHint, TypeHint]:
        """The types of the input's groups and values. Raises ValueError if they cannot be read."""
        if self._groups:
            schemas.check_names(elements.element_type, self._groups.field_names())
            schemas.check_key_types(elements.element_type, self._groups.selector, "group")
            return bytes, elements.element_type
        label = None if self._dead_letters else self.label
        return input_types(elements.element_type, self._per_key, label)

    def _shards(self, elements: beam.PCollection) -> int:
        return shard_count(self._fanout, elements, self._per_key)


class UpdateTransform(DeadLetterTransform):
    """A transform whose elements are updates."""

    def __init__(self, reader: UpdateReader, dead_letters: bool, fanout: Fanout) -> None:
        super().__init__(dead_letters, fanout)
        self._input = InputOptions(reader, self._per_key, self._dead_letters, self._groups)

    def display_data(self) -> dict[str, object]:
        return super().display_data() | self._input.reader.display_data()

    def _checked_types(self, elements: beam.PCollection) -> tuple[TypeHint, TypeHint]:
        group_type, value_type = super()._checked_types(elements)
        reader = self._input.reader
        schemas.check_names(value_type, reader.field_names())
        schemas.check_key_types(value_type, reader.key, "key")
        schemas.check_delta_type(value_type, reader.delta)
        return group_type, value_type

    def _reader_for(self, options: Options) -> UpdateReader:
        """It takes the option `group` too, so call it before `__init__`."""
        self._take_group(options["group"])
        return UpdateReader(*self._key_and_delta(options["key"], options["delta"]))

    def _finished(self, output: beam.PCollection, elements: beam.PCollection) -> beam.PCollection:
        """It has the attribute `key_of`, for `ToRows`."""
        output = super()._finished(output, elements)
        output.key_of = schemas.selected(self._checked_types(elements)[1], self._input.reader.key)
        return output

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
        reader = self._reader_for(options)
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
