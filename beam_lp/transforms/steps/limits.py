"""Checks of a transform's sketch, made while the pipeline is built.

Dataflow streaming allows 80 MB for one element, and batch runners 2 GB. If a sketch's full table
would exceed `max_sketch_bytes`, building the pipeline raises a ValueError that gives the size. If
only keys as long as `max_key_bytes` would make it so large, it gives a warning. For example,
`LpSample` warns at p = 2 and k = 100 unless `max_key_bytes` is 56 or less. The size is an estimate
for ten million keys with deltas near 1,000.
"""

import bisect
import inspect
import math
import warnings
from collections.abc import Callable

from beam_lp.core.errors import show
from beam_lp.core.parameters import key_limit
from beam_lp.core.protocols import (
    Sketch,
    SketchT,
    empty_like,
    how_to_shrink,
    is_sketch,
    memory_of,
    packed_sizes,
)

MAX_ELEMENT_BYTES = 80_000_000  # Dataflow's limit on one element of a streaming job.
MAX_BATCH_ELEMENT_BYTES = 2_000_000_000  # In a batch, protobuf's limit is the only one.


def limit_for_batch(max_sketch_bytes: int | None) -> int | None:
    """The limit for a transform that cannot stream: the default, meant for streams, is raised."""
    return MAX_BATCH_ELEMENT_BYTES if max_sketch_bytes == MAX_ELEMENT_BYTES else max_sketch_bytes


def checked_template(sketch: SketchT, max_sketch_bytes: int | None) -> SketchT:
    """A private copy of an empty sketch whose full table a runner can carry.

    A table that is too large whatever the keys is an error. One that only long keys would make too
    large is a warning.
    """
    if not is_sketch(sketch):
        raise ValueError(
            f"expected an empty sketch, such as LpSampler(p=1, k=100), not {show(sketch)}; "
            "for a GSampler use GSample, and for a NormTracker, TrackNorm"
        )
    template = empty_like(sketch)
    if memory_of(sketch) and sketch != template:
        raise ValueError("the sketch must be empty: it only gives its parameters to the workers")
    least, most = packed_sizes(template)
    if max_sketch_bytes is None or most <= max_sketch_bytes:
        return template
    limit = f"over the limit of {max_sketch_bytes / 1e6:,.0f} MB on one element"
    larger = (
        "In Python, you may pass a larger `max_sketch_bytes` if your runner allows it "
        "(batch runners take 2 GB)."
    )
    if least > max_sketch_bytes:
        raise ValueError(
            f"the sketch grows to about {math.ceil(least / 1e6):,} MB, {limit}. "
            f"Ask for {how_to_shrink(template)}. {larger}"
        )
    safe = _longest_safe_key(template, max_sketch_bytes)
    warn_caller(
        f"the sketch grows to about {math.ceil(most / 1e6):,} MB with long keys, {limit}. "
        f"Keys of up to {safe} bytes are safe: set `max_key_bytes={safe}`, "
        f"or ask for {how_to_shrink(template)}. {larger}"
    )
    return template


def warn_caller(message: str) -> None:
    """Warns at the line that constructs the transform, however many calls up that is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("beam_lp.transforms."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _longest_safe_key(template: Sketch[object], max_sketch_bytes: int) -> int:
    make: Callable[..., Sketch[object]] = type(template)

    def size(max_key_bytes: int) -> int:
        return packed_sizes(make(**{**template.parameters, "max_key_bytes": max_key_bytes}))[1]

    longest = key_limit(template.parameters["max_key_bytes"])
    return bisect.bisect(range(longest), max_sketch_bytes, key=size) - 1
