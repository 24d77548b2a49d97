"""The stream behind tests/golden/. Run as a module, it prints what this process makes of it."""

import hashlib
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa

import beam_lp

FOLDER = Path(__file__).parent / "golden"

# These and `feed` describe stored files. They must never change.
SKETCHES = {
    "v1-count-sketch": lambda: beam_lp.CountSketch(width=40, depth=3, seed=11),
    "v1-lp-sampler": lambda: beam_lp.LpSampler(p=1, k=1, max_key_bytes=8, seed=2**63 + 5),
    "v1-lp-sampler-small-p": lambda: beam_lp.LpSampler(
        p=0.3, k=1, replace=True, max_key_bytes=0, width=12, seed=3, decimals=2
    ),
    "v1-stable": lambda: beam_lp.StableSketch(p=1, width=64, seed=4),
    "v1-stable-small-p": lambda: beam_lp.StableSketch(p=0.15, width=64, seed=5),
    "v1-fast-moment": lambda: beam_lp.FastMomentSketch(p=1.3, width=768, seed=6),
    "v1-fast-moment-2": lambda: beam_lp.FastMomentSketch(p=2, failure=1e-3, width=768, seed=7),
    "v1-heavy-hitters": lambda: beam_lp.HeavyHitterSketch(
        p=1, phi=0.1, failure=0.5, max_key_bytes=0, width=20, seed=8
    ),
    "v1-distinct": lambda: beam_lp.DistinctSketch(width=64, seed=9),
    "v1-entropy": lambda: beam_lp.EntropySketch(width=64, seed=10),
    "v1-perfect": lambda: beam_lp.PerfectLpSampler(
        p=1.2, max_key_bytes=0, width=8, repetitions=1, seed=12
    ),
    "v1-precision": lambda: beam_lp.PrecisionSampler(
        p=1, eps=0.5, max_key_bytes=0, width=4, repetitions=2, seed=13
    ),
    "v1-sparse": lambda: beam_lp.SparseRecovery(capacity=5, max_key_bytes=8, seed=14),
    "v1-l0": lambda: beam_lp.L0Sampler(k=2, failure=0.5, max_key_bytes=8, seed=15),
    "v1-diff": lambda: beam_lp.DiffSketch(
        5, 2, 0.5, 0.5, max_key_bytes=0, distinct_width=64, l1_width=768, l2_width=768, seed=17
    ),
    "v1-top-keys": lambda: beam_lp.TopKeySketch(k=2, max_key_bytes=8, width=8, seed=18),
    "v1-duplicates": lambda: beam_lp.DuplicateFinder(None, failure=0.5, max_key_bytes=0, seed=16),
}

IN_FIRST_RELEASE = [name for name in SKETCHES if name != "v1-top-keys"]


def feed(sketch):
    sketch.update_many(np.arange(-60, 60), np.arange(120) * 0.125 - 3)
    sketch.update_many(pa.array([f"key-{n}" for n in range(80)]), np.arange(80) % 7 - 2)
    for key in ("", b"\0", ("a", -1), 2**64, "too long to be spelled"):
        sketch.update(key, Decimal("-12345678901.125"))
    return sketch


def digest(name):
    sketch = feed(SKETCHES[name]())
    result = sketch.result()
    if isinstance(result, beam_lp.Estimate):
        answer = f"{result.value:.12g}"  # Only the counters need be the same to the last bit.
    else:
        items = result.changes if isinstance(result, beam_lp.DiffResult) else result.items
        answer = [(item.key, item.value) for item in items]
    return f"{hashlib.sha256(sketch.to_bytes()).hexdigest()} {answer}"


if __name__ == "__main__":
    with ThreadPoolExecutor(8) as pool:
        print(beam_lp.__file__, *sorted(set(pool.map(digest, sys.argv[1:]))), sep="\n")
