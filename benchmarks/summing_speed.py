"""What summing repeated keys gains on real text, and what it costs on distinct keys."""

import statistics
import tempfile
from functools import partial
from unittest import mock

import datasketches
import numpy as np
import pyarrow.feather

from beam_lp import CountSketch, HeavyHitterSketch, LpSampler, StableSketch
from beam_lp.tables import key_sums
from benchmarks import release, workloads
from benchmarks.measure import per_update, report, seconds, sketched, updates

TIMED = """
import sys, time
import beam_lp, pyarrow.feather
whole = pyarrow.feather.read_table(sys.argv[2], memory_map=False)
for table in whole[:20_000], whole:
    start = time.perf_counter()
    sketch = eval("beam_lp." + sys.argv[1])
    sketch.update_many(table["key"], table["delta"])
    sketch.result()
print(time.perf_counter() - start)
"""


def _insertions():
    table = workloads.words()
    return table.set_column(1, "delta", [np.abs(table["delta"])])


def dense_sketches():
    table = _insertions()
    with tempfile.NamedTemporaryFile() as file:
        pyarrow.feather.write_feather(table, file.name, "uncompressed", chunksize=len(table))
        for sketch in ["StableSketch(p=1)", "EntropySketch()", "PerfectLpSampler(p=1)"]:
            timed = partial(release.number_from, TIMED, sketch, file.name)
            turns = [(timed(), timed(is_release=True)) for _ in range(3)]
            ours, before = map(statistics.median, zip(*turns, strict=True))
            work = f"{sketch}, 4M words: speed over release 1.0.0"
            report(work, before / ours, "x", per_update(len(table), ours, before), at_least=10)


def heavy_hitters():
    """Heavy hitters of real text.

    Deltas are positive, and DataSketches is fed from Python lists.
    """
    table = _insertions()
    keys, weights = table["key"].to_pylist(), table["delta"].to_pylist()

    def frequent_items():
        update = datasketches.frequent_strings_sketch(10).update
        for key, weight in zip(keys, weights, strict=True):
            update(key, weight)

    sketched(HeavyHitterSketch(1, 0.01), table).result()
    ours, theirs = seconds(
        lambda: sketched(HeavyHitterSketch(1, 0.01), table).result(), frequent_items
    )
    work = "HeavyHitterSketch, phi = 0.01, 4M words: speed over DataSketches frequent items"
    report(work, theirs / ours, "x", per_update(len(table), ours, theirs), at_least=3)


def cost_on_distinct_keys():
    """Many short turns are compared in pairs, since the cost is far below the machine's noise."""

    def plainly(make, table):
        with mock.patch.object(key_sums.KeySums, "add", lambda sums, batch: sums._add(batch)):
            summed(make, table)

    def summed(make, table):
        sketched(make(), table)._buffer.flush()

    for name, make, table in [
        ("CountSketch 5 x 2048, 4M ints", partial(CountSketch, 2048, 5), updates(4_000_000)),
        ("LpSampler, 2M ints", partial(LpSampler, 1, 100), updates(2_000_000)),
        ("LpSampler, 2M UUIDs", partial(LpSampler, 1, 100), workloads.uuids()),
        ("StableSketch, 10,000 ints", partial(StableSketch, 1), updates(10_000)),
    ]:
        works = [partial(work, make, table) for work in (summed, plainly)]
        turns = [seconds(*works, rounds=1) for _ in range(31)]
        ratio = statistics.median(ours / plain for ours, plain in turns)
        report(f"{name}, all distinct: time over no summing", ratio, "x", "", at_most=1.05)


def main():
    """Summing repeated keys.

    On the words, deltas are positive. On distinct keys, summing is switched off for the comparison.
    """
    dense_sketches()
    cost_on_distinct_keys()
