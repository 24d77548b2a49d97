"""Summarize: the result of any sketch that can be merged."""

from typing import Unpack

from beam_lp.core.protocols import Sketch
from beam_lp.transforms.base import SketchTransform, TransformPair
from beam_lp.transforms.steps.options import SummarizeOptions, takes_options


class _Summarize(SketchTransform):
    @takes_options
    def __init__(self, sketch: Sketch[object], **options: Unpack[SummarizeOptions]) -> None:
        super().__init__(sketch, options)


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
        group: For `PerKey`, selects each row's group as `key` does its key, so that the input is
            updates and not pairs. An Arrow batch is split by its columns. A group may be None.
        independent: Gives each group and window a seed of its own, from the sketch's. Otherwise the
            same values draw the same keys, and make the same errors, in each.
        dead_letters: If true, the transform returns (output, bad elements) and does not stop at a
            bad element. The second PCollection holds `BadElement`s.
        max_sketch_bytes: The largest element that the runner takes, or None for no check.
        fanout: How many shards add up the bundles of each group and window, before one worker adds
            their sums. "auto" is 16 or more for `Globally`, and 1 for `PerKey`. With 1 there is
            one shuffle. docs/beam.md says where shards are not used.
    """

    class Globally(_Summarize):
        """One result for each window."""

    class PerKey(_Summarize):
        """One (group, result) for each group and window."""
