"""LpNorm: an estimate of the L_p norm of the net values, or of the number of keys."""

from typing import Any, Unpack

from beam_lp.core.errors import TooLargeError
from beam_lp.core.parameters import choice, power_or_zero
from beam_lp.core.protocols import packed_sizes
from beam_lp.core.results import Estimate
from beam_lp.sketches.distinct_sketch import DistinctSketch
from beam_lp.sketches.fast_moment_sketch import FastMomentSketch
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.stable_sketch import StableSketch
from beam_lp.transforms.base import SketchTransform, TransformPair
from beam_lp.transforms.steps.limits import checked_template, warn_caller
from beam_lp.transforms.steps.options import SummarizeOptions, takes_options


def norm_sketch(p: float, method: str, limit: int | None, **common: Any) -> LinearSketch[Estimate]:
    """The sketch for a norm. "auto" takes the fast one, unless it would exceed `limit` bytes."""
    p, method = power_or_zero(p), choice("method", method, ("auto", "fast", "stable"))
    if p == 0:
        if method != "auto":
            raise ValueError(f"`method={method!r}` needs `p` above 0: at `p=0`, leave it out")
        return DistinctSketch(**common)
    if method != "auto":
        return (FastMomentSketch if method == "fast" else StableSketch)(p, **common)
    try:
        fast = FastMomentSketch(p, **common)
        if limit is None or packed_sizes(fast)[1] <= limit:
            return fast
    except TooLargeError:
        pass
    small = checked_template(StableSketch(p, **common), limit)
    warn_caller(
        f"the fast sketch for this `p` and `eps` is too large to ship, so each update will touch "
        f"{small.width:,} counters, at some nanoseconds each. Raise `eps`. In Python, you may "
        "also raise `max_sketch_bytes`, or pass `method='stable'` to accept that."
    )
    return small


class _LpNorm(SketchTransform):
    @takes_options
    def __init__(
        self,
        p: float,
        eps: float = 0.05,
        failure: float = 0.05,
        *,
        method: str = "auto",
        seed: int = 0,
        decimals: int = 6,
        **options: Unpack[SummarizeOptions],
    ) -> None:
        limit = options["max_sketch_bytes"]
        sketch = norm_sketch(
            p, method, limit, eps=eps, failure=failure, seed=seed, decimals=decimals
        )
        super().__init__(sketch, options)


class LpNorm(TransformPair):
    """Estimates the L_p norm of the net values within 1 +- eps, without shuffling the keys.

    It takes the options of `Summarize`, and gives an `Estimate`. At p = 0 that is the number of
    keys whose net value is not zero, from a `DistinctSketch`.

    For entropy, or a chosen `width` or `estimator`, use `Summarize` of the sketch. Reading a norm
    takes about 0.5 ms a group at p = 1 and 50 ms at p = 0.1, unless the group has one key.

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
