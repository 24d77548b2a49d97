"""LpNorm and HeavyHitters: how large a stream is, and which keys make it so."""

import warnings
from typing import Any

from beam_lp.core.errors import TooLargeError
from beam_lp.core.parameters import choice, flag, power_or_zero
from beam_lp.core.results import KeyResult
from beam_lp.sketches.distinct_sketch import DistinctSketch
from beam_lp.sketches.fast_moment_sketch import FastMomentSketch
from beam_lp.sketches.heavy_hitter_sketch import HeavyHitterSketch
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.stable_sketch import StableSketch
from beam_lp.sketches.two_pass.first_pass import HeavyPass
from beam_lp.transforms.name_keys import TwoPassBase
from beam_lp.transforms.steps.elements import DeltaSelector, KeySelector
from beam_lp.transforms.steps.limits import MAX_ELEMENT_BYTES, checked_template, limit_for_batch
from beam_lp.transforms.summarize import SummarizeBase, TransformPair


def norm_sketch(p: float, method: str, limit: int | None, **common: Any) -> LinearSketch[Any]:
    p, method = power_or_zero(p), choice("method", method, ("auto", "fast", "stable"))
    if p == 0:
        if method != "auto":
            raise ValueError(f"method={method!r} needs p above 0: at p = 0, leave it as 'auto'")
        return DistinctSketch(**common)
    if method != "auto":
        return (FastMomentSketch if method == "fast" else StableSketch)(p, **common)
    try:
        fast = FastMomentSketch(p, **common)
        if limit is None or fast._packed_sizes()[1] <= limit:
            return fast
    except TooLargeError:
        pass
    small = checked_template(StableSketch(p, **common), limit)
    warnings.warn(
        f"the fast sketch for this p and eps is too large to ship, so each update will touch "
        f"{small.width:,} counters, at some nanoseconds each. Raise eps or max_sketch_bytes, or "
        "pass method='stable' to accept that.",
        stacklevel=3,
    )
    return small


class _LpNorm(SummarizeBase):
    def __init__(
        self,
        p: float,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        method: str = "auto",
        seed: int = 0,
        decimals: int = 6,
        key: KeySelector = None,
        delta: DeltaSelector = None,
        independent: bool = False,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        super().__init__(
            norm_sketch(
                p, method, max_sketch_bytes, eps=eps, failure=failure, seed=seed, decimals=decimals
            ),
            key=key,
            delta=delta,
            independent=independent,
            dead_letters=dead_letters,
            max_sketch_bytes=max_sketch_bytes,
        )


class LpNorm(TransformPair):
    """Estimates the L_p norm of the net values within 1 +- eps, without shuffling the keys.

    It takes the options of `Summarize`, and gives an `Estimate`. At p = 0 that is the number of
    keys whose net value is not zero, from a `DistinctSketch`.

    Args:
        p: 0, or from 0.1 to 2.
        eps: The relative error allowed.
        failure: The chance of a larger error.
        method: "fast" is a `FastMomentSketch`. "stable" is a `StableSketch`, which is smaller and
            far slower. "auto" is "fast", unless that would pass `max_sketch_bytes`; then it warns.

    >>> import apache_beam as beam
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     _ = (
    ...         pipeline
    ...         | beam.Create([("a", 3), ("b", -4), ("c", 9), ("c", -9)])
    ...         | LpNorm.Globally(p=2)
    ...         | beam.Map(lambda norm: print(norm.value))
    ...     )
    5.0
    """

    class Globally(_LpNorm):
        """One estimate for each window."""

    class PerKey(_LpNorm):
        """One (group, estimate) for each group and window."""

        _per_key = True


class _HeavyHitters(TwoPassBase):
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
        key: KeySelector = None,
        delta: DeltaSelector = None,
        independent: bool = False,
        dead_letters: bool = False,
        max_sketch_bytes: int | None = MAX_ELEMENT_BYTES,
    ) -> None:
        sketch: LinearSketch[Any]
        sized: Any = {"width": width, "seed": seed, "decimals": decimals}
        if flag("exact", exact):
            sketch = HeavyPass(p, phi, failure, **sized)
            max_sketch_bytes = limit_for_batch(max_sketch_bytes)
            self._then(KeyResult)
        else:
            sketch = HeavyHitterSketch(p, phi, failure, max_key_bytes=max_key_bytes, **sized)
        super().__init__(
            sketch,
            key=key,
            delta=delta,
            independent=independent,
            dead_letters=dead_letters,
            max_sketch_bytes=max_sketch_bytes,
        )


class HeavyHitters(TransformPair):
    """Names the keys with a share phi of the sum of |net value|^p, without shuffling the keys.

    It is `Summarize` of a `HeavyHitterSketch`, takes the options of both, and gives a `KeyResult`.
    With `exact=True` it reads bounded input twice, for exact values and keys of any length.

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

        _per_key = True
