"""The sketches beside DuckDB and DataSketches, and their sizes."""

import pickle

import datasketches
import duckdb

from beam_lp import CountSketch, LpSampler, SketchCombineFn
from beam_lp.core.updates import Updates
from beam_lp.core.validator import Validator
from benchmarks.measure import in_new_process, per_update, report, seconds, updates, working_memory

KEYS = 10_000_000
EXACT_SAMPLE = """
    SELECT key, sum(delta) AS value FROM stream GROUP BY key HAVING value <> 0
    ORDER BY -ln(1 - random()) / abs(value) LIMIT 100
"""


def sketched(table, p=1):
    sampler = LpSampler(p=p, k=100)
    sampler.update_many(table["key"], table["delta"])
    return sampler


def our_sample(table, p=1):
    assert len(sketched(table, p).result().items) == 100


def hashed(table):
    """The floor for any sketch: the keys are checked, encoded and hashed, and nothing is added."""
    for batch in Updates(Validator(), table["key"]).batches(1 << 14):
        batch.keys.fingerprints(0)


def duckdb_sample(table):
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.register("stream", table)
        assert len(connection.execute(EXACT_SAMPLE).fetchall()) == 100


def memory_of(sample, key_bytes):
    sample(updates(50_000, key_bytes))  # Loading code is not working memory.
    table = updates(KEYS, key_bytes)
    return working_memory(lambda: sample(table))


def against_duckdb(name, key_bytes, target):
    table = updates(KEYS, key_bytes)
    our_sample(table[:50_000])
    ours, theirs, floor, *others = seconds(
        lambda: our_sample(table),
        lambda: duckdb_sample(table),
        lambda: hashed(table),
        lambda: our_sample(table, p=0.5),
        lambda: our_sample(table, p=2),
    )
    work = f"LpSampler, 10M {name}: speed over DuckDB"
    report(work, theirs / ours, "x", per_update(KEYS, ours, theirs), at_least=target)
    for p, spent in zip((0.5, 2), others, strict=True):
        report(f"the same at p = {p}", theirs / spent, "x", per_update(KEYS, spent, theirs))
    work = "at p = 1, time over the floor: hashing the same column"
    report(work, ours / floor, "x", per_update(KEYS, ours, floor))
    ours, theirs = (
        in_new_process(memory_of, sample, key_bytes) for sample in (our_sample, duckdb_sample)
    )
    detail = f"{ours / 1e6:.1f} MB against {theirs / 1e6:,.0f} MB"
    report(
        f"LpSampler, 10M {name}: DuckDB's memory over ours", theirs / ours, "x", detail, at_least=20
    )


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
        size = len(sketched(updates(KEYS, key_bytes), p).to_bytes())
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
    against_duckdb("ints", None, 4)
    against_duckdb("12-byte strings", 12, 2)
    against_count_min()
    sizes()
