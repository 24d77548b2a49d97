"""FindDuplicates: ids that occur twice."""

from typing import Unpack

from beam_lp.sketches.duplicate_finder import DuplicateFinder
from beam_lp.transforms.base import SketchTransform, TransformPair
from beam_lp.transforms.steps.options import Options, takes_options


class _FindDuplicates(SketchTransform):
    @takes_options
    def __init__(
        self,
        n: int | None,
        missing: int = 0,
        failure: float = 0.05,
        *,
        max_key_bytes: int = 64,
        seed: int = 0,
        decimals: int = 6,
        **options: Unpack[Options],
    ) -> None:
        finder = DuplicateFinder(
            n, missing, failure, max_key_bytes=max_key_bytes, seed=seed, decimals=decimals
        )
        super().__init__(finder, options)


class FindDuplicates(TransformPair):
    """Finds ids of `range(n)` that occur more than once, without shuffling them.

    It is `Summarize` of a `DuplicateFinder`, takes the options of both, and gives a `KeyResult`.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([*range(5000), 42])
    ...         | FindDuplicates.Globally(n=5000)
    ...         | beam.Map(lambda found: print([(i.key, i.value) for i in found.items]))
    ...     )
    [(42, 2)]
    """

    class Globally(_FindDuplicates):
        """One result for each window."""

    class PerKey(_FindDuplicates):
        """One (group, result) for each group and window."""
