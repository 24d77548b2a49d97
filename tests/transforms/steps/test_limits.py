"""The check that a sketch is small enough to ship."""

import pickle

import pyarrow as pa
import pytest

from beam_lp import (
    BuildSketch,
    LpSampler,
    MergeSketches,
    SketchCombineFn,
    Summarize,
)
from beam_lp.core.protocols import packed_sizes


@pytest.mark.parametrize(
    "make", [SketchCombineFn, Summarize.PerKey, BuildSketch.Globally, MergeSketches.PerKey]
)
def test_a_sketch_too_large_to_ship_is_reported(make):
    large = LpSampler(p=2, k=2000)
    with pytest.raises(
        ValueError, match=r"about 179 MB, over the limit of 80 MB.*lower `k`.*max_sketch_bytes"
    ):
        make(large)
    make(large, max_sketch_bytes=None)
    with pytest.warns(UserWarning, match="about 402 MB with long keys.*max_key_bytes=0"):
        make(LpSampler(p=2, k=500))


@pytest.mark.long
@pytest.mark.parametrize("p", [0.25, 1, 2])
def test_the_reported_size_is_near_the_real_one(p):
    sketch = LpSampler(p=p, k=100)
    sketch.update_many(pa.array(range(2_000_000)), pa.array([1000] * 2_000_000))
    assert 0.8 < packed_sizes(sketch)[0] / len(pickle.dumps(sketch)) < 1.35
