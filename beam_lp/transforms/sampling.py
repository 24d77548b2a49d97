"""LpSample: the transform for the main job."""

from beam_lp.sketches.lp_sampler import LpSampler
from beam_lp.transforms.elements import DeltaSelector, KeySelector
from beam_lp.transforms.limits import MAX_ELEMENT_BYTES
from beam_lp.transforms.sketching import SummarizeBase, TransformPair


class _LpSample(SummarizeBase):
    def __init__(
        self,
        p: float,
        k: int,
        *,
        replace: bool = False,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        sampler = LpSampler(
            p,
            k,
            replace=replace,
            max_key_bytes=max_key_bytes,
            width=width,
            seed=seed,
            decimals=decimals,
        )
        super().__init__(
            sampler,
            key=key,
            delta=delta,
            dead_letters=dead_letters,
            max_sketch_bytes=max_sketch_bytes,
        )


class LpSample(TransformPair):
    """Draws k keys in proportion to |net value|^p, without shuffling the keys.

    It is `Summarize` of an `LpSampler`, takes the options of both, and gives a `SampleResult`.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([("a", 3), ("b", 5), ("b", -5)])
    ...         | LpSample.Globally(p=1, k=10)
    ...         | beam.Map(lambda sample: print([(i.key, i.value) for i in sample.items]))
    ...     )
    [('a', 3)]
    """

    class Globally(_LpSample):
        """One sample for each window."""

    class PerKey(_LpSample):
        """One (group, sample) for each group and window."""

        _per_key = True
