"""`update_table`, groups in Arrow batches, and the k largest keys, each beside its peer."""

import apache_beam as beam
import datasketches
import duckdb
import numpy as np
import polars
import pyarrow as pa

import beam_lp
from benchmarks import beam_speed
from benchmarks.measure import per_update, report, seconds, sketched, updates
from benchmarks.text import word_column

WORDS, BATCH = 4_000_000, 1 << 16


def tables():
    words = pa.table({"key": word_column()[:WORDS], "delta": updates(WORDS)["delta"]})
    days = pa.array(np.random.default_rng(0).integers(3650, size=WORDS).astype("M8[D]"))
    for name, table in (
        ("words", words),
        ("distinct ints", updates(WORDS)),
        ("dates", words.set_column(0, "key", days)),
    ):
        connection, batches = duckdb.connect(config={"threads": 1}), table.to_batches(BATCH)
        connection.from_arrow(table).create("updates")
        forms = {
            "an Arrow table": lambda table=table: table,
            "an Arrow stream": lambda batches=batches: pa.RecordBatchReader.from_batches(
                batches[0].schema, batches
            ),
        }
        if name == "words":
            pandas_frame, polars_frame = table.to_pandas(), polars.from_arrow(table)
            forms["pandas"] = lambda frame=pandas_frame: frame
            forms["polars"] = lambda frame=polars_frame: frame
            forms["DuckDB, with its scan"] = lambda source=connection: source.table("updates")

        def by_table(form):
            sketch = beam_lp.LpSampler(1, 100)
            sketch.update_table(form(), "key", "delta")
            sketch.result()

        plain, *times = seconds(
            lambda table=table: sketched(beam_lp.LpSampler(1, 100), table).result(),
            *[lambda form=form: by_table(form) for form in forms.values()],
            rounds=9,
        )
        for form, time in zip(forms, times, strict=True):
            work = f"update_table, {name} in {form}: its time over update_many"
            target = 1.1 if "Arrow" in form else None
            report(work, time / plain, "x", per_update(WORDS, time, plain), at_most=target)


def groups():
    random = np.random.default_rng(0)
    for count, rows, times, target in (
        (100, WORDS, 3, 20),
        (100, WORDS, 1, 20),
        (100, WORDS // 8, 1, None),
        (10_000, WORDS // 8, 1, None),
    ):
        names = pa.array([f"group-{number}" for number in range(count)])
        table = pa.table({"key": word_column()[:rows], "delta": updates(rows)["delta"]})
        table = table.append_column("group", names.take(random.integers(count, size=rows)))
        # In buffers of their own, as a reader gives them.
        batches = [batch.take(np.arange(len(batch))) for batch in table.to_batches(BATCH)]
        records = [beam.Row(**row) for row in table.to_pylist()]
        beam_speed.SOURCES.update(batches=times * batches, rows=times * records)

        def sample(elements):
            return elements | beam_lp.LpSample.PerKey(1, 10, group="group")

        works = beam_speed.job("batches", sample), beam_speed.job("rows", sample)
        ours, by_rows = seconds(*works, rounds=3)
        rows *= times
        work = f"LpSample.PerKey(group=), {rows:,} words in {count:,} groups: batches over rows"
        report(work, by_rows / ours, "x", per_update(rows, ours, by_rows), at_least=target)
    beam_speed.SOURCES.clear()


def top_keys():
    words = word_column()[:WORDS]
    for name, column, target in (
        ("words", words, 2),
        ("distinct 12-byte keys", updates(WORDS, 12)["key"], None),
        ("100,000 words", words[:100_000], None),
    ):
        listed = column.to_pylist()

        def ours(keys):
            sketch = beam_lp.TopKeySketch(20)
            sketch.update_many(keys)
            return sketch.result()

        def theirs(keys=listed):
            sketch = datasketches.frequent_strings_sketch(10)
            update = sketch.update
            for key in keys:
                update(key)
            return sketch.get_frequent_items(
                datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES
            )

        ours(column[:50_000])
        of_arrow, of_list, peer = seconds(
            lambda column=column: ours(column), lambda listed=listed: ours(listed), theirs
        )
        work = f"TopKeySketch, k = 20, {name}: speed over DataSketches frequent items"
        report(work, peer / of_arrow, "x", per_update(len(listed), of_arrow, peer), at_least=target)
        if target:
            detail = per_update(len(listed), of_list, peer)
            report("the same from a Python list", peer / of_list, "x", detail)


def main():
    """Tables, groups and top keys.

    `update_table` is timed on 4 million rows with an `LpSampler`, and a stream comes in batches of
    65,536 rows. The groups are whole jobs on `FnApiRunner` at k = 10, of `beam.Row`s or of such
    batches. The 12 million words are the 4 million three times. The top keys include reading the
    result, which is most of the time on a short stream. DataSketches takes a Python list.
    """
    tables()
    groups()
    top_keys()
