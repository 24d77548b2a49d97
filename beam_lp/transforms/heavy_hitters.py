"""HeavyHitters: the keys that hold a large share of a stream."""

from typing import Any, Unpack

from beam_lp.core.parameters import flag
from beam_lp.core.results import KeyResult
from beam_lp.sketches.heavy_hitter_sketch import HeavyHitterSketch
from beam_lp.sketches.two_pass.first_pass import HeavyPass
from beam_lp.transforms.base import TransformPair, TwoPassTransform
from beam_lp.transforms.steps.options import SummarizeOptions, takes_options


class _HeavyHitters(TwoPassTransform):
    @takes_options
    def __init__(
        self,
        p: float,
        phi: float,
        failure: float = 0.05,
        *,
        exact: bool = False,
        max_key_bytes: int = 64,
        width: int | None = None,
        seed: int = 0,
        decimals: int = 6,
        **options: Unpack[SummarizeOptions],
    ) -> None:
        common: dict[str, Any] = {"width": width, "seed": seed, "decimals": decimals}
        if flag("exact", exact):
            super().__init__(HeavyPass(p, phi, failure, **common), options, exact_type=KeyResult)
        else:
            sketch = HeavyHitterSketch(p, phi, failure, max_key_bytes=max_key_bytes, **common)
            super().__init__(sketch, options, exact_type=None)


class HeavyHitters(TransformPair):
    """Names the keys with a share phi of the sum of |net value|^p, without shuffling the keys.

    It is `Summarize` of a `HeavyHitterSketch`, takes the options of both, and gives a `KeyResult`.
    With `exact=True` it reads bounded input twice, for exact values and keys of any length.

    The sum is then still estimated, unless there are only some thousands of keys, so keys between
    phi / 2 and phi may be listed.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([("a", 1), ("b", -20), ("c", 99), ("c", -98)])
    ...         | HeavyHitters.Globally(p=1, phi=0.5)
    ...         | beam.Map(lambda heavy: print([(i.key, i.value) for i in heavy.items]))
    ...     )
    [('b', -20)]
    """

    class Globally(_HeavyHitters):
        """One result for each window."""

    class PerKey(_HeavyHitters):
        """One (group, result) for each group and window."""
