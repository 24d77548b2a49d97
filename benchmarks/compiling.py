"""The time to a first result in a new process, and whether the kernels use vector instructions."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from beam_lp import LpSampler, StableSketch
from beam_lp.kernels import stable
from beam_lp.kernels.bit_testing import adding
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
SKETCHES = [
    "LpSampler(p=1, k=100)",
    "FastMomentSketch(p=1)",
    "HeavyHitterSketch(p=1, phi=0.01)",
    "InsertionLpSampler(p=0.75, k=100)",
    "DiffSketch()",
]
# Arithmetic on AVX's registers of four or eight words.
WIDE_ARITHMETIC = re.compile(r"\bvp?(add|sub|mul|div|xor|sll|srl)\w*\s.*%[yz]mm")


def python(*arguments, **environment):
    return subprocess.check_output([sys.executable, *arguments], env=os.environ | environment)


def start_up():
    kernels = Path(__file__).parent.parent.glob("beam_lp/kernels/**/*.py")
    count = sum(source.read_text().count("@kernel\n") for source in kernels)
    for sketch in SKETCHES:
        with tempfile.TemporaryDirectory() as cache:
            arguments = ("-c", FIRST_RESULT, sketch)
            cold, *warm = (float(python(*arguments, NUMBA_CACHE_DIR=cache)) for _ in range(4))
            detail = f"{len(list(Path(cache).rglob('*.nbc')))} of {count} kernels compiled"
        report(f"{sketch}: first result, cold", cold, " s", detail, at_most=20)
        report("the same, warm", statistics.median(warm), " s", "", at_most=1)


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
    start_up()
    vectors()


if __name__ == "__main__":
    _in_this_process()
