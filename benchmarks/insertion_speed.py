"""The insertion-only samplers beside DataSketches and DuckDB."""

import gc
import pickle
import tracemalloc

import datasketches
import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp import GSampler, InsertionLpSampler, RandomOrderSampler, RowSampler, SlidingGSampler
from beam_lp.measures import Distinct, Huber, Power
from benchmarks.measure import each, per_update, report, seconds, sketched, updates

COUNT = 10_000_000
EXACT_SAMPLE = """
    SELECT key, sum(delta) AS value FROM stream GROUP BY key
    ORDER BY -ln(1 - random()) / pow(value, 0.75) LIMIT 100
"""


def insertions(key_bytes=None, skewed=False):
    table = updates(COUNT, key_bytes)
    keys = table["key"]
    if skewed:  # Zipf's law, over a million keys.
        keys = keys.take((10 ** (6 * np.random.default_rng(1).random(COUNT))).astype(np.int64))
    return pa.table({"key": keys, "delta": pc.abs(table["delta"])})


def reading(make):
    return lambda table: sketched(make(), table).result()


def reservoirs(name, table):
    few, many, one_draw, all_draws = each(
        *[(reading(lambda n=n: GSampler(Huber(3), reservoirs=n)), table) for n in (10, 10_000)],
        *[(reading(lambda k=k: GSampler(Huber(3), k)), table) for k in (10, 10_000)],
    )
    work = f"GSampler, Huber, 10M {name}: time of 10,000 reservoirs over 10"
    report(work, many / few, "x", per_update(1, many, few), at_most=2)
    work = "the same for k = 10,000 over k = 10, at the default size"
    report(work, all_draws / one_draw, "x", per_update(1, all_draws, one_draw))

    # DataSketches takes one update a call. It is given its quickest form: lists, and floats.
    keys, deltas = table["key"].to_pylist(), table["delta"].cast("float64").to_pylist()

    def var_opt(size):
        update = datasketches.var_opt_sketch(size).update
        for key, delta in zip(keys, deltas, strict=True):
            update(key, delta)

    ours, lists, *theirs = seconds(
        lambda: reading(lambda: GSampler(Huber(3), reservoirs=10_000))(table),
        lambda: GSampler(Huber(3), reservoirs=10_000).update_many(keys, deltas),
        lambda: var_opt(10),
        lambda: var_opt(10_000),
        rounds=3,
    )
    work = "10,000 reservoirs: speed over the faster of VarOpt at 10 and 10,000"
    report(work, min(theirs) / ours, "x", per_update(COUNT, ours, min(theirs)), at_least=1)
    report(
        "the same from Python lists",
        min(theirs) / lists,
        "x",
        per_update(COUNT, lists, min(theirs)),
    )


def against_duckdb(table):
    def exact(table):
        with duckdb.connect(config={"threads": 1}) as connection:
            connection.execute("SET enable_progress_bar = false")
            connection.register("stream", table)
            assert len(connection.execute(EXACT_SAMPLE).fetchall()) == 100

    ours, replacing, theirs = each(
        (reading(lambda: InsertionLpSampler(0.75, 100)), table),
        (reading(lambda: InsertionLpSampler(0.75, 100, replace=True)), table),
        (exact, table),
    )
    work = "InsertionLpSampler, p = 0.75, 10M 12-byte strings: speed over DuckDB"
    report(work, theirs / ours, "x", per_update(1, ours, theirs), at_least=2)
    report("the same with replacement", theirs / replacing, "x", per_update(1, replacing, theirs))
    held, sampler = retained(lambda: sketched(InsertionLpSampler(0.75, 100), table))
    stored, shipped = len(sampler.to_bytes()), len(pickle.dumps(sampler))
    detail = f"{stored / 1e3:.1f} kB stored, {shipped / 1e3:.1f} kB shipped"
    report("its memory between calls", held / 1e3, " kB", detail, at_most=50)


def retained(make):
    """Calls `make`. Returns the bytes that its result holds on to, and that result."""
    make()
    gc.collect()
    tracemalloc.start()
    thing = make()
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held, thing


def windows(table):
    def filled(window, deltas):
        sampler = SlidingGSampler(Huber(3), window, 100)
        for _ in range(2):
            sampler.update_many(table["key"], deltas)
        return sampler

    for name, deltas in [("deltas of 1", None), ("deltas from 1 to 100", table["delta"])]:
        short, long = (retained(lambda n=n, d=deltas: filled(n, d))[0] for n in (10**4, 10**7))
        work = f"SlidingGSampler, Huber, k = 100, {name}: memory at W = 10^7 over 10^4"
        detail = f"{long / 1e3:.0f} kB against {short / 1e3:.0f} kB"
        report(work, long / short, "x", detail, at_most=1.1)


def other_samplers(table):
    """Times each sampler against GSampler with Huber, which is the cheapest."""
    columns = np.arange(COUNT) % 100

    def rows(table):
        sampler = RowSampler("l2", 100, 100)
        sampler.update_many(table["key"], columns[: len(table)], table["delta"])
        sampler.result()

    def shuffled(table):
        sampler = RandomOrderSampler(2, 100)
        sampler.update_many(table["key"])
        sampler.result()

    works = {"RowSampler, L2, 100 columns": rows, "RandomOrderSampler, p = 2": shuffled}
    for g in (Power(0.5), Power(2), Distinct()):
        works[f"GSampler, {g}"] = reading(lambda g=g: GSampler(g, 100))
    for g in (Huber(3), Power(0.5), Power(2), Distinct()):
        works[f"SlidingGSampler, {g}, W = 5M"] = reading(
            lambda g=g: SlidingGSampler(g, 5 * 10**6, 100)
        )
    base, *times = each(
        *[(work, table) for work in (reading(lambda: GSampler(Huber(3), 100)), *works.values())]
    )
    for name, spent in zip(works, times, strict=True):
        report(
            f"{name}: time over GSampler with Huber", spent / base, "x", per_update(1, spent, base)
        )


def main():
    """Insertion-only samplers.

    Deltas run from 1 to 100. Times include `result()`, except in the rows that use Python lists.
    Skewed strings follow Zipf's law over a million keys, and the last nine rows use them. VarOpt
    takes one update a call, from Python lists.
    """
    strings, skewed = insertions(12), insertions(12, skewed=True)
    reservoirs("distinct ints", insertions())
    reservoirs("skewed strings", skewed)
    against_duckdb(strings)
    windows(strings)
    other_samplers(skewed)
