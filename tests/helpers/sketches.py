"""Sketches and inputs that several test files use."""

from functools import partial

import pytest

from beam_lp import (
    CountSketch,
    DiffSketch,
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
    TopKeySketch,
    from_bytes,
)
from tests.helpers import reference, reference_norms, reference_samplers

_COUNTERS = reference.COUNTERS | reference_norms.COUNTERS | reference_samplers.COUNTERS

_DIFF_WIDTHS = {"distinct_width": 64, "l1_width": 768, "l2_width": 768}
# Small tables, so that small inputs overflow them. Every sketch class must be here.
SKETCHES = {
    "count": partial(CountSketch, width=50, depth=3),
    "lp-0.1": partial(LpSampler, p=0.1, k=4),
    "lp-0.5-replace": partial(LpSampler, p=0.5, k=4, replace=True),
    "lp-1": partial(LpSampler, p=1, k=4, max_key_bytes=20),
    "lp-2": partial(LpSampler, p=2, k=2, width=300),
    "stable-0.1": partial(StableSketch, p=0.1, width=64, estimator="median"),
    "stable-1": partial(StableSketch, p=1, width=128),
    "fast-1.5-copies": partial(FastMomentSketch, p=1.5, failure=0.005, width=768),
    "fast-2": partial(FastMomentSketch, p=2, width=768),
    "heavy-0.7": partial(HeavyHitterSketch, p=0.7, phi=0.2, failure=0.3, max_key_bytes=20),
    "top": partial(TopKeySketch, k=3, width=40, max_key_bytes=20),
    "distinct": partial(DistinctSketch, failure=2e-9, width=64),
    "perfect": partial(PerfectLpSampler, p=0.8, width=8, repetitions=2, max_key_bytes=20),
    "precision": partial(PrecisionSampler, p=1, eps=0.5, repetitions=3, max_key_bytes=20),
    "sparse": partial(SparseRecovery, capacity=5, max_key_bytes=40),
    "l0": partial(L0Sampler, k=3, failure=0.3),
    "positive": partial(DuplicateFinder, n=None, failure=0.3, max_key_bytes=20),
    "diff": partial(DiffSketch, 5, k=2, failure=0.3, max_key_bytes=20, **_DIFF_WIDTHS),
    "entropy": partial(EntropySketch, width=64),
}
every_sketch = pytest.mark.parametrize("make", SKETCHES.values(), ids=SKETCHES)

AWKWARD_KEYS = ["", "\0", "a", "a\0", b"a", 1, "1", -(2**63), 2**64, ("a", "b"), ("ab", "")]


def filled(sketch, updates):
    for key, delta in updates:
        sketch.update(key, delta)
    return sketch


def reference_bytes(sketch, updates):
    """What the plain reference stores for these updates, with this sketch's parameters."""
    name = type(sketch).__name__
    counters = _COUNTERS[name](list(updates), **sketch.parameters)
    return reference.stored_bytes(name, sketch.parameters, counters)


def values_of(result):
    return {item.key: item.value for item in result.items}


def stored(sketch):
    """The same sketch with nothing left in its buffer, so that reading it must use the table."""
    return from_bytes(sketch.to_bytes())


def long(*values):
    """A case that is left to `make test-long`."""
    return pytest.param(*values, marks=pytest.mark.long)
