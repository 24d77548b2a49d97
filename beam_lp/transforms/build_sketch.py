"""BuildSketch: a sketch of the updates, to keep for later."""

from typing import Unpack

import apache_beam as beam

from beam_lp.core.protocols import Sketch
from beam_lp.transforms.base import SketchTransform, TransformPair
from beam_lp.transforms.steps.combine import MergeFn, merged
from beam_lp.transforms.steps.options import SummarizeOptions, takes_options
from beam_lp.transforms.steps.pairs import TypeHint


class _BuildSketch(SketchTransform):
    @takes_options
    def __init__(self, sketch: Sketch[object], **options: Unpack[SummarizeOptions]) -> None:
        super().__init__(sketch, options)

    def _merged(self, pairs: beam.PCollection, group_type: TypeHint) -> beam.PCollection:
        empty = self._template
        return merged(pairs, MergeFn(empty), self._per_key, group_type, type(empty))


class BuildSketch(TransformPair):
    """Like `Summarize`, but gives the sketch itself, to store, subtract or merge later."""

    class Globally(_BuildSketch):
        """One sketch for each window."""

    class PerKey(_BuildSketch):
        """One (group, sketch) for each group and window."""
