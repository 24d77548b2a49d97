"""Checks of a transform's sketch, made while the pipeline is built."""

import bisect
import math
import warnings
from typing import Any, TypeAlias

from beam_lp.core.errors import show
from beam_lp.insertion_only.insertion_lp_sampler import InsertionLpSampler
from beam_lp.sketches.linear import LinearSketch

Sketch: TypeAlias = LinearSketch[Any] | InsertionLpSampler
SKETCH_TYPES = (LinearSketch, InsertionLpSampler)

MAX_ELEMENT_BYTES = 80_000_000  # Dataflow's limit on one element of a streaming job.
MAX_BATCH_ELEMENT_BYTES = 2_000_000_000  # In a batch, protobuf's limit is the only one.


def limit_for_batch(max_sketch_bytes: int | None) -> int | None:
    """The limit for a transform that cannot stream, so that the default does not apply to it."""
    return MAX_BATCH_ELEMENT_BYTES if max_sketch_bytes == MAX_ELEMENT_BYTES else max_sketch_bytes


def checked_template(sketch: Sketch, max_sketch_bytes: int | None) -> Any:
    """A private copy of an empty sketch whose full table a runner can carry.

    A table that is too large whatever the keys is an error. One that only long keys would make too
    large is a warning.
    """
    if not isinstance(sketch, SKETCH_TYPES):
        raise ValueError(
            f"expected an empty sketch, such as LpSampler(p=1, k=100), not {show(sketch)}; "
            "for a GSampler use GSample, and for a NormTracker, TrackNorm"
        )
    template = sketch._blank()
    if sketch._memory and sketch != template:
        raise ValueError("the sketch must be empty: it only gives its parameters to the workers")
    least, most = template._packed_sizes()
    if max_sketch_bytes is None or most <= max_sketch_bytes:
        return template
    limit = f"over the limit of {max_sketch_bytes / 1e6:,.0f} MB on one element"
    larger = "pass a larger max_sketch_bytes if your runner allows it (batch runners take 2 GB)"
    if least > max_sketch_bytes:
        raise ValueError(
            f"{template!r} grows to about {math.ceil(least / 1e6):,} MB, {limit}. "
            f"Make it smaller ({template._smaller}), or {larger}."
        )
    safe = _longest_safe_key(template, max_sketch_bytes)
    warnings.warn(
        f"{template!r} grows to about {math.ceil(most / 1e6):,} MB with long keys, {limit}. "
        f"Keys of up to {safe} bytes are safe: set max_key_bytes={safe}, "
        f"ask for {template._smaller}, or {larger}.",
        stacklevel=4,
    )
    return template


def _longest_safe_key(template: Any, max_sketch_bytes: int) -> int:
    def size(max_key_bytes: int) -> int:
        alike = type(template)(**template.parameters | {"max_key_bytes": max_key_bytes})
        return alike._packed_sizes()[1]

    return bisect.bisect(range(template.max_key_bytes), max_sketch_bytes, key=size) - 1
