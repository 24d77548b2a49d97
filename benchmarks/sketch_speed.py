"""LpSampler's memory, other powers and sizes, and CountSketch beside DataSketches."""

import pickle

import datasketches

from beam_lp import CountSketch, LpSampler, SketchCombineFn
from benchmarks import key_speed
from benchmarks.measure import per_update, report, seconds, sketched, updates

KEYS = 10_000_000


def against_count_min():
    count = 2_000_000
    table = updates(count, 12)
    # DataSketches is many times slower with int weights, which it has to convert.
    keys, deltas = table["key"].to_pylist(), table["delta"].cast("float64").to_pylist()

    def count_min():
        update = datasketches.count_min_sketch(5, 2048).update
        for key, delta in zip(keys, deltas, strict=True):
            update(key, delta)

    columns, lists, theirs = seconds(
        lambda: CountSketch(width=2048, depth=5).update_many(table["key"], table["delta"]),
        lambda: CountSketch(width=2048, depth=5).update_many(keys, deltas),
        count_min,
    )
    work = "CountSketch 5 x 2048, Arrow strings: speed over DataSketches count-min"
    report(work, theirs / columns, "x", per_update(count, columns, theirs), at_least=4)
    report("the same from Python lists", theirs / lists, "x", per_update(count, lists, theirs))


def sizes():
    for name, key_bytes, p, limit in [
        ("ints", None, 1, 1),
        ("16-byte strings", 16, 1, 3),
        ("ints, p = 2", None, 2, 10),
    ]:
        size = len(sketched(LpSampler(p, 100), updates(KEYS, key_bytes)).to_bytes())
        report(f"to_bytes, 10M {name}", size / 1e6, " MB", "", at_most=limit)
    combine = SketchCombineFn(LpSampler(p=1, k=100))
    accumulator = combine.add_inputs(
        combine.create_accumulator(), [(f"key-{n:08}", n) for n in (1, 2, 3)]
    )
    shipped = max(
        len(combine.get_accumulator_coder().encode(accumulator)), len(pickle.dumps(accumulator))
    )
    report("an accumulator as shipped, three updates", shipped / 1e3, " kB", "", at_most=1)


def main():
    """LpSampler's memory, other powers and size, and CountSketch.

    Memory is the rise in peak resident memory of a new process, beyond its input. DataSketches has
    no call for a column, so it is fed from Python lists in a loop.
    """
    key_speed.memory()
    key_speed.other_powers()
    against_count_min()
    sizes()
