"""Checks of a transform's sketch, made while the pipeline is built."""

import warnings
from typing import Any, TypeVar

from beam_lp.sketches.errors import show
from beam_lp.sketches.linear import LinearSketch

Sketch = TypeVar("Sketch", bound=LinearSketch[Any])

MAX_ELEMENT_BYTES = 80_000_000  # Dataflow's limit on one element of a streaming job.


def checked_template(sketch: Sketch, max_sketch_bytes: int | None) -> Sketch:
    """A private copy of an empty sketch whose full table a runner can carry.

    A table that is too large whatever the keys is an error. One that only long keys would make too
    large is a warning.
    """
    if not isinstance(sketch, LinearSketch):
        raise ValueError(
            f"expected an empty sketch, such as LpSampler(p=1, k=100), not {show(sketch)}"
        )
    template = sketch._blank()
    if sketch._store.memory and sketch != template:
        raise ValueError("the sketch must be empty: it only gives its parameters to the workers")
    least, most = template._packed_sizes()
    if max_sketch_bytes is None or most <= max_sketch_bytes:
        return template
    limit = f"over the limit of {max_sketch_bytes / 1e6:,.0f} MB on one element"
    larger = "pass a larger max_sketch_bytes if your runner allows it (batch runners take 2 GB)"
    if least > max_sketch_bytes:
        raise ValueError(
            f"{template!r} grows to about {least / 1e6:,.0f} MB, {limit}. "
            f"Make it smaller ({template._smaller}), or {larger}."
        )
    plane = template._store.layout.shape.blocks[0].plane_packed  # One for each 8 bytes of a key.
    safe = 8 * ((max_sketch_bytes - least) // plane)
    warnings.warn(
        f"{template!r} grows to about {most / 1e6:,.0f} MB with long keys, {limit}. "
        f"Keys of up to {safe} bytes are safe: set max_key_bytes={safe}, "
        f"ask for {template._smaller}, or {larger}.",
        stacklevel=4,
    )
    return template
