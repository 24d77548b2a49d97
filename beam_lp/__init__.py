"""Sample and measure streams of (key, delta) updates, deletions included, on Apache Beam.

Each name is imported when it is first used, so a program that uses no transform never loads Beam.
These names, `beam_lp.measures` and `beam_lp.testing` are public. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beam_lp import measures as measures
    from beam_lp.insertion.g_sampler import GSampler as GSampler
    from beam_lp.insertion.g_sampler import SlidingGSampler as SlidingGSampler
    from beam_lp.insertion.loading import from_bytes as from_bytes
    from beam_lp.insertion.lp_sampler import InsertionLpSampler as InsertionLpSampler
    from beam_lp.insertion.random_order import RandomOrderSampler as RandomOrderSampler
    from beam_lp.insertion.row_sampler import RowSampler as RowSampler
    from beam_lp.io.events import ReadEvents as ReadEvents
    from beam_lp.io.json_lines import WriteJsonLines as WriteJsonLines
    from beam_lp.io.sketch_transforms import ReadSketches as ReadSketches
    from beam_lp.io.sketch_transforms import WriteSketches as WriteSketches
    from beam_lp.sketches.changes import Change as Change
    from beam_lp.sketches.count_sketch import CountSketch as CountSketch
    from beam_lp.sketches.diff import DiffResult as DiffResult
    from beam_lp.sketches.diff import DiffSketch as DiffSketch
    from beam_lp.sketches.distinct import DistinctSketch as DistinctSketch
    from beam_lp.sketches.duplicates import DuplicateFinder as DuplicateFinder
    from beam_lp.sketches.entropy import EntropySketch as EntropySketch
    from beam_lp.sketches.errors import FormatError as FormatError
    from beam_lp.sketches.errors import MergeError as MergeError
    from beam_lp.sketches.errors import RoundingWarning as RoundingWarning
    from beam_lp.sketches.errors import UpdateError as UpdateError
    from beam_lp.sketches.fast_moment import FastMomentSketch as FastMomentSketch
    from beam_lp.sketches.heavy_hitters import HeavyHitterSketch as HeavyHitterSketch
    from beam_lp.sketches.l0_sampler import L0Sampler as L0Sampler
    from beam_lp.sketches.linear import LinearSketch as LinearSketch
    from beam_lp.sketches.lp_sampler import LpSampler as LpSampler
    from beam_lp.sketches.perfect_sampler import PerfectLpSampler as PerfectLpSampler
    from beam_lp.sketches.precision_sampler import PrecisionSampler as PrecisionSampler
    from beam_lp.sketches.readings import Reading as Reading
    from beam_lp.sketches.results import Draw as Draw
    from beam_lp.sketches.results import Estimate as Estimate
    from beam_lp.sketches.results import Item as Item
    from beam_lp.sketches.results import KeyResult as KeyResult
    from beam_lp.sketches.results import SampleItem as SampleItem
    from beam_lp.sketches.results import SampleResult as SampleResult
    from beam_lp.sketches.results import Status as Status
    from beam_lp.sketches.sparse_recovery import SparseRecovery as SparseRecovery
    from beam_lp.sketches.stable_sketch import StableSketch as StableSketch
    from beam_lp.sketches.tracker import NormTracker as NormTracker
    from beam_lp.transforms.changes import WindowChanges as WindowChanges
    from beam_lp.transforms.combine import SketchCombineFn as SketchCombineFn
    from beam_lp.transforms.diff import Diff as Diff
    from beam_lp.transforms.duplicates import FindDuplicates as FindDuplicates
    from beam_lp.transforms.elements import BadElement as BadElement
    from beam_lp.transforms.g_sampling import GSample as GSample
    from beam_lp.transforms.measuring import HeavyHitters as HeavyHitters
    from beam_lp.transforms.measuring import LpNorm as LpNorm
    from beam_lp.transforms.sampling import LpSample as LpSample
    from beam_lp.transforms.sketching import BuildSketch as BuildSketch
    from beam_lp.transforms.sketching import MergeSketches as MergeSketches
    from beam_lp.transforms.sketching import Summarize as Summarize
    from beam_lp.transforms.sliding import SlidingSample as SlidingSample
    from beam_lp.transforms.tracking import TrackNorm as TrackNorm
    from beam_lp.transforms.two_passes import NameKeys as NameKeys

__version__ = "1.0.0"

_EXPORTS = {
    "insertion.g_sampler": ["GSampler", "SlidingGSampler"],
    "insertion.loading": ["from_bytes"],
    "insertion.lp_sampler": ["InsertionLpSampler"],
    "insertion.random_order": ["RandomOrderSampler"],
    "insertion.row_sampler": ["RowSampler"],
    "io.events": ["ReadEvents"],
    "io.json_lines": ["WriteJsonLines"],
    "io.sketch_transforms": ["ReadSketches", "WriteSketches"],
    "sketches.changes": ["Change"],
    "sketches.count_sketch": ["CountSketch"],
    "sketches.diff": ["DiffResult", "DiffSketch"],
    "sketches.distinct": ["DistinctSketch"],
    "sketches.duplicates": ["DuplicateFinder"],
    "sketches.entropy": ["EntropySketch"],
    "sketches.errors": ["FormatError", "MergeError", "RoundingWarning", "UpdateError"],
    "sketches.fast_moment": ["FastMomentSketch"],
    "sketches.heavy_hitters": ["HeavyHitterSketch"],
    "sketches.l0_sampler": ["L0Sampler"],
    "sketches.linear": ["LinearSketch"],
    "sketches.lp_sampler": ["LpSampler"],
    "sketches.perfect_sampler": ["PerfectLpSampler"],
    "sketches.precision_sampler": ["PrecisionSampler"],
    "sketches.readings": ["Reading"],
    "sketches.results": [
        "Draw",
        "Estimate",
        "Item",
        "KeyResult",
        "SampleItem",
        "SampleResult",
        "Status",
    ],
    "sketches.sparse_recovery": ["SparseRecovery"],
    "sketches.stable_sketch": ["StableSketch"],
    "sketches.tracker": ["NormTracker"],
    "transforms.changes": ["WindowChanges"],
    "transforms.combine": ["SketchCombineFn"],
    "transforms.diff": ["Diff"],
    "transforms.duplicates": ["FindDuplicates"],
    "transforms.elements": ["BadElement"],
    "transforms.g_sampling": ["GSample"],
    "transforms.measuring": ["HeavyHitters", "LpNorm"],
    "transforms.sampling": ["LpSample"],
    "transforms.sketching": ["BuildSketch", "MergeSketches", "Summarize"],
    "transforms.sliding": ["SlidingSample"],
    "transforms.tracking": ["TrackNorm"],
    "transforms.two_passes": ["NameKeys"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted([*_MODULES, "measures"])


def __getattr__(name: str) -> Any:
    if name == "measures":
        return importlib.import_module(f"{__name__}.measures")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
