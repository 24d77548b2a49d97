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

    Without `key`, a record is read by its fields `key` and `delta`. If it has no such fields, a
    record of two fields is read like a pair, unless it is a dict, and a record of one field is a
    key. A tuple key needs its delta, and `PerKey` reads ("ann", 5) as the key 5 in the group "ann".
    A name that a schema lacks, or a field of a type that cannot serve, is reported when the
    pipeline is built. If groups are instances of your own class, define it in a module and not in
    the main script.

    A bad element stops the job with an `UpdateError` that names it, unless there are dead letters.
    The good rows of a batch are then kept. If a column is missing or a function raises, the whole
    batch is one dead letter.

    With the default windowing, `Globally` gives a result even for empty input. With any other, a
    window with no elements gives nothing. With `independent`, the sketches cannot be merged, an
    update is sketched once for each sliding window, and sessions are refused.

    The sketch's parameters are in the display data. Beam's counters in the namespace "beam_lp" are
    `updates`; `rounded_updates`; `bad_elements`; `partial_sketches`, which are sent to the shuffle;
    `merged_sketches`, which the last step takes; and `failed_results`.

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
            one shuffle. `beam_lp.transforms.steps.shards` has the cases.
    """

    class Globally(_Summarize):
        """One result for each window."""

    class PerKey(_Summarize):
        """One (group, result) for each group and window."""
