"""LpSampler beside DuckDB's exact sample, on keys that repeat and on keys that do not."""

from functools import partial

import duckdb

from beam_lp import LpSampler
from beam_lp.core.updates import Updates
from beam_lp.core.validator import Validator
from benchmarks import workloads
from benchmarks.measure import (
    in_new_process,
    key_of,
    per_update,
    report,
    seconds,
    sketched,
    updates,
    working_memory,
)

DISTINCT = {
    "2M distinct UUIDs as text": (workloads.uuids, 1),
    "10M distinct ints": (partial(updates, 10_000_000), 4),
    "10M distinct 12-byte strings": (partial(updates, 10_000_000, 12), 2),
}
REPEATING = {
    "4M words of English": (workloads.words, 1.5),
    "the same as an Arrow dictionary": (workloads.coded_words, 2.5),
    "4M short ids, 4,000 distinct": (workloads.short_ids, 2),
    "4M (word, month) pairs": (workloads.pairs, 1),
    "10M ints, 128 distinct": (workloads.few_ints, None),
}


def our_sample(table, p=1):
    assert len(sketched(LpSampler(p=p, k=100), table).result().items) == 100


def hashed(table):
    """The keys are checked, encoded and hashed, and nothing is added."""
    for batch in Updates(Validator(), key_of(table)).batches(1 << 15):
        batch.keys.fingerprints(0)


def exact_sample(source, key="key"):
    return f"""
        SELECT {key}, sum(delta) AS value FROM {source} GROUP BY {key} HAVING value <> 0
        ORDER BY -ln(1 - random()) / abs(value) LIMIT 100
    """


def duckdb_sample(table):
    query = exact_sample("stream", ", ".join(table.drop_columns("delta").column_names))
    with duckdb.connect(config={"threads": 1}) as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.register("stream", table)
        assert len(connection.execute(query).fetchall()) == 100


def main():
    """LpSampler against DuckDB's exact sample.

    Both take Arrow columns. DuckDB groups by key and draws from the sums. Our time includes
    `result()`. Hashing is the time to check, encode and fingerprint every row, and nothing else.
    """
    for name, (make, target) in (REPEATING | DISTINCT).items():
        table = make()
        our_sample(table[:100_000])
        ours, theirs, floor = seconds(
            *[partial(work, table) for work in (our_sample, duckdb_sample, hashed)]
        )
        detail = f"{per_update(len(table), ours, theirs)}; hashing {per_update(len(table), floor)}"
        report(f"{name}: speed over DuckDB", theirs / ours, "x", detail, at_least=target)


def other_powers():
    for name in ["4M words of English", "10M distinct ints", "10M distinct 12-byte strings"]:
        table = (REPEATING | DISTINCT)[name][0]()
        *times, theirs = seconds(
            *[partial(our_sample, table, p) for p in (0.5, 2)],
            partial(duckdb_sample, table),
            rounds=3,
        )
        for p, spent in zip((0.5, 2), times, strict=True):
            detail = per_update(len(table), spent, theirs)
            report(f"{name}, p = {p}: speed over DuckDB", theirs / spent, "x", detail)


def memory_of(sample, make):
    table = make()
    sample(table[:100_000])  # Loading code is not working memory.
    return working_memory(lambda: sample(table))


def memory():
    for name in ["4M words of English", *DISTINCT]:
        make, target = (REPEATING | DISTINCT)[name][0], 20 if name in DISTINCT else None
        ours, theirs = (
            in_new_process(memory_of, work, make) for work in (our_sample, duckdb_sample)
        )
        detail = f"{ours / 1e6:.1f} MB against {theirs / 1e6:,.0f} MB"
        report(f"{name}: DuckDB's memory over ours", theirs / ours, "x", detail, at_least=target)
