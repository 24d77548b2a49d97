"""The linear sketches, by their stored names."""

from typing import Any

from beam_lp.sketches.count_sketch import CountSketch
from beam_lp.sketches.diff import DiffSketch
from beam_lp.sketches.distinct import DistinctSketch
from beam_lp.sketches.duplicates import DuplicateFinder
from beam_lp.sketches.entropy import EntropySketch
from beam_lp.sketches.fast_moment import FastMomentSketch
from beam_lp.sketches.heavy_hitters import HeavyHitterSketch
from beam_lp.sketches.l0_sampler import L0Sampler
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
    )
}
