"""TopKeys: the k keys of largest |net value|."""

from typing import Unpack

from beam_lp.core.parameters import flag
from beam_lp.core.results import TopKeyResult
from beam_lp.sketches.top_key_sketch import TopKeySketch
from beam_lp.sketches.two_pass.top_pass import TopPass
from beam_lp.transforms.base import TransformPair, TwoPassTransform
from beam_lp.transforms.steps.options import SummarizeOptions, takes_options


class _TopKeys(TwoPassTransform):
    @takes_options
    def __init__(
        self,
        k: int,
        failure: float = 0.05,
        *,
        exact: bool = False,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
        **options: Unpack[SummarizeOptions],
    ) -> None:
        if flag("exact", exact):
            super().__init__(TopPass(k, failure, width, seed, decimals), options, TopKeyResult)
        else:
            sketch = TopKeySketch(
                k, failure, max_key_bytes=max_key_bytes, width=width, seed=seed, decimals=decimals
            )
            super().__init__(sketch, options, exact_type=None)


class TopKeys(TransformPair):
    """Names the k keys of largest |net value|, and bounds the others, without shuffling the keys.

    It is `Summarize` of a `TopKeySketch`, takes the options of both, and gives a `TopKeyResult`.
    With `exact=True` it reads bounded input twice, for exact values and keys of any length. The
    list is then the exact one if the result is `complete`.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([("a", 1), ("b", -20), ("c", 99), ("c", -96)])
    ...         | TopKeys.Globally(k=2)
    ...         | beam.Map(lambda top: print([(i.key, i.value) for i in top.items], top.bound))
    ...     )
    [('b', -20), ('c', 3)] 1
    """

    class Globally(_TopKeys):
        """One result for each window."""

    class PerKey(_TopKeys):
        """One (group, result) for each group and window."""
