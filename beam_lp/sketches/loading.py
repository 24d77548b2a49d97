"""Opening a stored sketch."""

from typing import Any

from beam_lp.sketches import format as stored
from beam_lp.sketches.count_sketch import CountSketch
from beam_lp.sketches.distinct import DistinctSketch
from beam_lp.sketches.duplicates import DuplicateFinder
from beam_lp.sketches.entropy import EntropySketch
from beam_lp.sketches.errors import FormatError, show
from beam_lp.sketches.fast_moment import FastMomentSketch
from beam_lp.sketches.heavy_hitters import HeavyHitterSketch
from beam_lp.sketches.l0_sampler import L0Sampler
from beam_lp.sketches.linear import LinearSketch
from beam_lp.sketches.lp_sampler import LpSampler
from beam_lp.sketches.perfect_sampler import PerfectLpSampler
from beam_lp.sketches.precision_sampler import PrecisionSampler
from beam_lp.sketches.sparse_recovery import SparseRecovery
from beam_lp.sketches.stable_sketch import StableSketch

# Every class listed here can be loaded, and is held to the laws by tests/test_laws.py.
SKETCH_CLASSES: dict[str, Any] = {
    cls._stored_name: cls
    for cls in (
        CountSketch,
        DistinctSketch,
        DuplicateFinder,
        EntropySketch,
        FastMomentSketch,
        HeavyHitterSketch,
        L0Sampler,
        LpSampler,
        PerfectLpSampler,
        PrecisionSampler,
        SparseRecovery,
        StableSketch,
    )
}


def from_bytes(data: bytes | bytearray | memoryview) -> LinearSketch[Any]:
    """Opens what `to_bytes` gave. Anything else raises FormatError.

    >>> import beam_lp
    >>> sketch = beam_lp.CountSketch(width=64, depth=3)
    >>> sketch.update("a", 3)
    >>> beam_lp.from_bytes(sketch.to_bytes()) == sketch
    True
    """
    name, parameters, body = stored.unseal(data)
    if name not in SKETCH_CLASSES:
        raise FormatError(f"this release has no sketch named {show(name)}: upgrade beam-lp")
    try:
        sketch = SKETCH_CLASSES[name](**parameters)
    except (TypeError, ValueError) as error:
        raise FormatError(f"the sketch's parameters are not valid: {show(str(error))}") from None
    if sketch._parameters != parameters:
        raise FormatError("the sketch's parameters are not complete")
    if (packed := sketch._store.layout.shape.parse(body)) is None:
        raise FormatError("the sketch's counters do not fit its parameters")
    if body:
        sketch._store.add_rows([], (packed,))
    return sketch
