"""`diff --primary-key` and `Reconcile`, as whole processes, beside three ways to join."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.file_speed import cost
from benchmarks.measure import report

ROWS, EDITS, GROUP_ROWS = 10_000_000, 500, 1_000_000
CITIES = pa.array([f"city number {number}" for number in range(500)])

# Each program takes the two files and the number of edited rows, and fails if it finds another.
BY_COMMAND = """
import contextlib, io, json, sys
from beam_lp.cli.main import main
output = io.TextIOWrapper(io.BytesIO())
with contextlib.redirect_stdout(output):
    main(["diff", *sys.argv[1:3], "--primary-key", "id", "--json", *sys.argv[4:]])
output.flush()
assert json.loads(output.buffer.getvalue())["edited"] == int(sys.argv[3])
"""
BY_DUCKDB = """
import sys, duckdb
names = duckdb.read_parquet(sys.argv[1]).columns
differs = " OR ".join(f"a.{name} IS DISTINCT FROM b.{name}" for name in names)
query = f"FROM read_parquet(?) a FULL JOIN read_parquet(?) b ON a.id = b.id WHERE {differs}"
assert len(duckdb.execute(query, sys.argv[1:3]).to_arrow_table()) == int(sys.argv[3])
"""
BY_DATACOMPY = """
import sys, datacompy, polars
found = datacompy.PolarsCompare(*map(polars.read_parquet, sys.argv[1:3]), join_columns="id")
assert len(found.all_mismatch()) == int(sys.argv[3])
"""
# It prints the bytes that pass through each GroupByKey, and then those that the runner stores.
IN_BEAM = """
import sys
import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import execution
import beam_lp

sizes = {execution.GroupingBuffer: 0, execution.ListBuffer: 0}
def counting(cls, append):
    def counted(self, data):
        sizes[cls] += len(data)
        append(self, data)
    return counted
for cls in sizes:
    cls.append = counting(cls, cls.append)

def check(count):
    assert count == int(sys.argv[3])

way, options = sys.argv[4], beam.options.pipeline_options.PipelineOptions([], direct_num_workers=2)
read = beam.io.ReadFromParquetBatched if way == "batches" else beam.io.ReadFromParquet
with beam.Pipeline("FnApiRunner", options) as pipeline:
    sides = tuple(pipeline | path >> read(path) for path in sys.argv[1:3])
    if way == "join":
        keyed = tuple(sides[n] | f"Key{n}" >> beam.WithKeys(lambda row: row["id"]) for n in (0, 1))
        differing = keyed | beam.CoGroupByKey() | beam.Filter(lambda pair: pair[1][0] != pair[1][1])
        counts = differing | beam.combiners.Count.Globally()
    else:
        counts = sides | beam_lp.Reconcile("id") | beam.Map(lambda result: result.edited)
    _ = counts | beam.Map(check)
print(*sizes.values())
"""


def row_group(first, size):
    random = np.random.default_rng(first)
    ids = pa.array(np.arange(first, first + size))
    customers = pa.array(random.integers(0, 10**6, size))
    cents = pa.array(random.integers(0, 10**7, size)).cast(pa.decimal128(19, 0))
    columns = {
        "id": ids,
        "customer": customers,
        "quantity": pa.array(random.integers(1, 100, size), pa.int32()),
        "price": cents.view(pa.decimal128(19, 2)).cast(pa.decimal128(12, 2)),
        "weight": random.random(size),
        "paid": random.random(size) < 0.9,
        "day": pa.array(random.integers(18000, 20000, size, np.int32)).cast(pa.date32()),
        "seen": pa.array(random.integers(16 * 10**14, 17 * 10**14, size), pa.timestamp("us")),
        "city": CITIES.take(random.integers(0, len(CITIES), size)),
        "email": pc.binary_join_element_wise("user", customers.cast("str"), "@example.org", ""),
    }
    return pa.table(columns)


def write_tables(folder, rows, edits):
    """Two Parquet files of 10 columns, whose edited rows are spread evenly."""
    paths = [folder / f"{side}-{rows}-{edits}.parquet" for side in ("before", "after")]
    schema, size = row_group(0, 1).schema, min(rows, GROUP_ROWS)
    with pq.ParquetWriter(paths[0], schema) as before, pq.ParquetWriter(paths[1], schema) as after:
        for first in range(0, rows, size):
            table = row_group(first, size)
            is_edited = table["id"].to_numpy() % (rows // edits) == 0
            before.write_table(table)
            edited = pc.add(table["quantity"], is_edited.astype(np.int32))
            after.write_table(table.set_column(2, "quantity", edited))
    return [*paths, edits]


def beside(ours, theirs):
    times = f"{ours.seconds:.1f} s against {theirs.seconds:.1f} s"
    return times, f"{ours.memory / 1e6:,.0f} MB against {theirs.memory / 1e6:,.0f} MB"


def beside_duckdb(work, tables, *flags, targets=(None, None)):
    ours, duckdb = cost("-c", BY_COMMAND, *tables, *flags), cost("-c", BY_DUCKDB, *tables)
    times, sizes = beside(ours, duckdb)
    ratios = ours.seconds / duckdb.seconds, ours.memory / duckdb.memory
    report(f"{work}: time over DuckDB's full join", ratios[0], "x", times, at_most=targets[0])
    report("its memory over DuckDB's", ratios[1], "x", sizes, at_most=targets[1])
    return ours


def of_files():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tables = write_tables(folder, ROWS, EDITS)
        ours = beside_duckdb("10M rows, 500 edited", tables, targets=(2.5, 0.5))
        datacompy = cost("-c", BY_DATACOMPY, *tables, rounds=1)
        times, sizes = beside(ours, datacompy)
        speed, size = datacompy.seconds / ours.seconds, ours.memory / datacompy.memory
        report("its speed over datacompy on polars", speed, "x", times, at_least=4)
        report("its memory over datacompy's", size, "x", sizes, at_most=0.1)
        beside_duckdb("100,000 rows, 500 edited", write_tables(folder, 100_000, EDITS))
        many = write_tables(folder, ROWS, 100_000)
        beside_duckdb("10M rows, 100,000 edited, all written", many, "-o", folder / "all.parquet")
        large = cost("-c", BY_COMMAND, *write_tables(folder, 10 * ROWS, EDITS), rounds=1)
        times, sizes = beside(large, ours)
        report("100M rows: time over 10M", large.seconds / ours.seconds, "x", times, at_most=11)
        report("its memory over 10M", large.memory / ours.memory, "x", sizes, at_most=1.2)


def in_beam(tables, way):
    """Its seconds, its shuffled bytes, and the bytes that the runner stored between stages."""
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", IN_BEAM, *map(str, tables), way])
    return time.perf_counter() - start, *map(int, output.split())


def of_pipelines():
    with tempfile.TemporaryDirectory() as name:
        tables = write_tables(Path(name), 1_000_000, EDITS)
        join = in_beam(tables, "join")
        for way in ("batches", "dicts"):
            ours, work = in_beam(tables, way), f"Reconcile of 1M rows as {way}"
            times = f"{ours[0]:.1f} s against {join[0]:.1f} s"
            report(f"{work}: speed over CoGroupByKey", join[0] / ours[0], "x", times, at_least=20)
            sizes = f"{ours[1] / 1e6:.1f} MB against {join[1] / 1e6:,.0f} MB"
            sizes += f"; {ours[2] / 1e6:,.0f} MB stored between passes"
            report("its shuffled bytes over those", ours[1] / join[1], "x", sizes, at_most=0.05)


def main():
    """Reconciling two tables.

    The programs are whole processes that may use both cores, and each must find the right number of
    edits. The tables are two Parquet files of 10 columns, with row groups of a million rows, and
    the edits are spread evenly. datacompy, the 100M rows and the pipelines run once. The pipelines
    run on `FnApiRunner`, and read with `ReadFromParquetBatched`, or for dicts and for the join with
    `ReadFromParquet`.
    """
    of_files()
    of_pipelines()
