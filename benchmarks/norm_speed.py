"""The estimators and heavy hitters beside numpy, scipy and DataSketches, and their sizes."""

import datasketches
import numpy as np
from scipy import stats

from beam_lp import (
    DistinctSketch,
    EntropySketch,
    FastMomentSketch,
    HeavyHitterSketch,
    NormTracker,
    StableSketch,
)
from benchmarks.measure import each, per_update, report, sketched, updates

KEYS = 2_000_000


def ours(make, *arguments):
    return lambda table: sketched(make(*arguments), table).result()


def by_numpy(width, variates):
    """A stable sketch in floats, which do not cancel. Blocks of eight keys are the fastest."""
    steps = np.arange(width, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)

    def uniforms(words):
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            words ^= words >> np.uint64(shift)
            words *= np.uint64(factor)
        return (words + 0.5) * 2.0**-64

    def run(table):
        keys, deltas = table["key"].to_numpy().astype(np.uint64), table["delta"].to_numpy()
        counters = np.zeros(width)
        for start in range(0, len(keys), 8):
            block = variates(uniforms(keys[start : start + 8, None] + steps))
            counters += deltas[start : start + 8].astype(float) @ block
        return np.median(np.abs(counters))

    return run


def stable():
    table, width = updates(20_000), StableSketch(1).width
    spent, by_scipy, by_tangent = each(
        (ours(StableSketch, 1), table),
        (by_numpy(width, stats.cauchy.ppf), table[:2000]),
        (by_numpy(width, lambda uniform: np.tan(np.pi * (uniform - 0.5))), table[:5000]),
    )
    work = "StableSketch, eps = 0.05: speed over numpy and scipy.stats.cauchy"
    report(work, by_scipy / spent, "x", per_update(1, spent, by_scipy), at_least=10)
    work = "the same over numpy alone, with its own tangent"
    report(work, by_tangent / spent, "x", per_update(1, spent, by_tangent))
    width = StableSketch(1.5).width
    spent, theirs = each(
        (ours(StableSketch, 1.5), table),
        (by_numpy(width, lambda u: stats.levy_stable.rvs(1.5, 0, size=u.shape)), table[:500]),
    )
    work = "the same at p = 1.5, over scipy.stats.levy_stable"
    report(work, theirs / spent, "x", per_update(1, spent, theirs), at_least=10)
    size = len(sketched(StableSketch(1), updates(KEYS)).to_bytes())
    report("StableSketch, eps = 0.05: to_bytes, 2M ints", size / 1e3, " kB", "", at_most=64)


def fast_moment():
    table = updates(KEYS)
    fine, coarse, dense, *others = each(
        (ours(FastMomentSketch, 1, 0.01), table),
        (ours(FastMomentSketch, 1, 0.1), table),
        (ours(StableSketch, 1, 0.01), table[:5000]),
        *[(ours(FastMomentSketch, p), table) for p in (0.1, 0.5, 1.5, 2)],
    )
    work = "FastMomentSketch, eps = 0.01"
    detail = per_update(1, fine, dense)
    report(f"{work}: speed over StableSketch", dense / fine, "x", detail, at_least=100)
    detail = per_update(1, fine, coarse)
    report(f"{work}: time over its own at eps = 0.1", fine / coarse, "x", detail, at_most=5)
    size = len(sketched(FastMomentSketch(1, 0.01), updates(5 * KEYS)).to_bytes())
    report(f"{work}: to_bytes, 10M ints", size / 1e6, " MB", "", at_most=40)
    for p, spent in zip((0.1, 0.5, 1.5, 2), others, strict=True):
        size = len(sketched(FastMomentSketch(p), table).to_bytes())
        work = f"FastMomentSketch, eps = 0.05, p = {p}: to_bytes, 2M ints"
        report(work, size / 1e6, " MB", per_update(1, spent))


def heavy_hitters():
    table = updates(KEYS, 12)
    keys, weights = table["key"].to_pylist(), np.abs(table["delta"]).tolist()

    def frequent_items(part):
        update = datasketches.frequent_strings_sketch(10).update  # Its error is then 0.0034.
        for key, weight in zip(keys, weights[: len(part)], strict=False):
            update(key, weight)

    spent, squares, theirs = each(
        (ours(HeavyHitterSketch, 1, 0.01), table),
        (ours(HeavyHitterSketch, 2, 0.01), table),
        (frequent_items, table),
    )
    work = "HeavyHitterSketch, phi = 0.01, Arrow strings: speed over DataSketches frequent items"
    report(work, theirs / spent, "x", per_update(1, spent, theirs), at_least=1)
    report("the same at p = 2", theirs / squares, "x", per_update(1, squares, theirs))


def counts_and_entropy():
    for make, table in [(DistinctSketch, updates(KEYS)), (EntropySketch, updates(50_000))]:
        (spent,) = each((ours(make), table))
        size = len(sketched(make(), table).to_bytes())
        work = f"{make.__name__}, eps = {make().eps}: to_bytes, {len(table):,} ints"
        report(work, size / 1e3, " kB", per_update(1, spent))


def tracker():
    """NormTracker.

    The tracker has its defaults. The loop runs on 1,000 updates, and `track` on 20,000.
    """
    table = updates(20_000)
    table = table.set_column(1, "delta", [np.abs(table["delta"])])

    def in_a_loop(p, part):
        norms = NormTracker(p)
        for key, delta in zip(part["key"].to_pylist(), part["delta"].to_pylist(), strict=True):
            norms.update(key, delta)
            norms.result()

    for p in (1, 2):
        spent, loop = each(
            (lambda part, p=p: NormTracker(p).track(part["key"], part["delta"]), table),
            (lambda part, p=p: in_a_loop(p, part), table[:1000]),
        )
        work = f"NormTracker.track, p = {p}: speed over update and result in a loop"
        report(work, loop / spent, "x", per_update(1, spent, loop), at_least=10)


def main():
    """Norms and heavy hitters.

    Times include `result()`. Keys are ints, or 12-byte strings for the heavy hitters. The numpy
    versions hash and sum in floats, eight keys at a time, so their deletions would not cancel. The
    frequent-items sketch has 1,024 slots, and gets the deltas without their signs.
    """
    stable()
    fast_moment()
    heavy_hitters()
    counts_and_entropy()
