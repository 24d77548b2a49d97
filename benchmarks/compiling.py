"""The time to a first result in a new process, and whether the kernels use vector instructions."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from beam_lp import LpSampler, StableSketch
from beam_lp.kernels import stable
from beam_lp.kernels.bit_testing import adding
from benchmarks import release
from benchmarks.measure import each, per_update, report, sketched, updates

FIRST_RESULT = """
import sys, time
start = time.perf_counter()
import beam_lp
sketch = eval("beam_lp." + sys.argv[1])
sketch.update_many([f"key-{n}" for n in range(20_000)])
sketch.result()
print(time.perf_counter() - start)
"""
SKETCHES = {
    "LpSampler(p=1, k=100)": 0.5,
    "DiffSketch()": 0.5,
    "FastMomentSketch(p=1)": None,
    "HeavyHitterSketch(p=1, phi=0.01)": None,
    "InsertionLpSampler(p=0.75, k=100)": None,
}
# Arithmetic on AVX's registers of four or eight words.
WIDE_ARITHMETIC = re.compile(r"\bvp?(add|sub|mul|div|xor|sll|srl)\w*\s.*%[yz]mm")


def python(*arguments, **environment):
    return subprocess.check_output([sys.executable, *arguments], env=os.environ | environment)


def _cold(sketch, is_release=False):
    with tempfile.TemporaryDirectory() as cache:
        return release.number_from(
            FIRST_RESULT, sketch, is_release=is_release, NUMBA_CACHE_DIR=cache
        )


def start_up():
    for sketch, target in SKETCHES.items():
        turns = [(_cold(sketch), _cold(sketch, is_release=True)) for _ in range(3 if target else 1)]
        ours, before = map(statistics.median, zip(*turns, strict=True))
        work = f"{sketch}: cold first result, time over release 1.0.0"
        report(work, ours / before, "x", f"{ours:.1f} s against {before:.1f} s", at_most=target)
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        python("-m", "beam_lp.cli", "warm", NUMBA_CACHE_DIR=cache)
        spent = time.perf_counter() - start
        size = sum(path.stat().st_size for path in Path(cache).rglob("*.nb?"))
        report("beam-lp warm", spent, " s", f"a cache of {size / 1e6:.1f} MB")
        for sketch in SKETCHES:
            warm = [
                release.number_from(FIRST_RESULT, sketch, NUMBA_CACHE_DIR=cache) for _ in range(3)
            ]
            report(
                f"{sketch}: first result after that", statistics.median(warm), " s", "", at_most=1
            )


def _in_this_process():
    """By sketch: seconds for an update, and the wide instructions of its main kernel."""
    found = {}
    for name, make, table, kernel in [
        ("LpSampler", lambda: LpSampler(1, 100), updates(2_000_000), adding.add_updates),
        ("StableSketch", lambda: StableSketch(1), updates(20_000), stable.add_stable),
    ]:
        (spent,) = each((lambda part, make=make: sketched(make(), part)._buffer.flush(), table))
        found[name] = spent, len(WIDE_ARITHMETIC.findall("".join(kernel.inspect_asm().values())))
    print(json.dumps(found))


def vectors():
    def measured(**environment):
        with tempfile.TemporaryDirectory() as cache:  # Cached code cannot be inspected.
            return json.loads(python("-m", __name__, NUMBA_CACHE_DIR=cache, **environment))

    native, narrow = measured(), measured(NUMBA_CPU_NAME="generic")
    for name, (spent, wide) in native.items():
        detail = f"{per_update(1, spent, narrow[name][0])}; {wide} AVX sums and products"
        work = f"{name}, ints: speed over the same code compiled without AVX"
        report(work, narrow[name][0] / spent, "x", detail)


def main():
    """Start-up and vector instructions.

    A first result is timed in a new process, from before `import beam_lp` until `result()` of
    20,000 string keys. A cold start has an empty compile cache. Vector instructions are counted in
    the main kernel's assembly.
    """
    start_up()
    vectors()


if __name__ == "__main__":
    _in_this_process()
