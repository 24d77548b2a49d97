"""The command's time for each further row of a file, beside DuckDB's. Both use all cores.

Each runs in this process on a long and on a short file, and the short one's time is taken off.
"""

import contextlib
import io
import os
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from beam_lp.cli.main import main as command
from benchmarks import workloads
from benchmarks.key_speed import exact_sample
from benchmarks.measure import per_update, report, seconds

PIECE, SHORT = 1_000_000, 50_000


def ours(path):
    with contextlib.redirect_stdout(io.StringIO()):
        assert command(["sample", str(path), "--key", "key", "--delta", "delta"]) == 0


def theirs(path):
    with duckdb.connect(config={"threads": os.cpu_count()}) as connection:
        connection.execute("SET enable_progress_bar = false")
        assert len(connection.execute(exact_sample(f"'{path}'")).fetchall()) == 100


def by_pyarrow(path, table):
    pq.write_table(table, path, store_schema=False)


def by_duckdb(path, table):
    duckdb.from_arrow(table).write_parquet(str(path))


def as_csv(path, table, quoting="none"):
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style=quoting))


def compare(name, suffix, write, table, target=None):
    with tempfile.TemporaryDirectory() as folder:
        long, short = Path(folder, f"long.{suffix}"), Path(folder, f"short.{suffix}")
        write(long, table)
        write(short, table[:SHORT])
        ours(short)
        works = [partial(work, path) for work in (ours, theirs) for path in (long, short)]
        times = seconds(*works, rounds=7 if suffix == "parquet" else 3)
    spent, exact = times[0] - times[1], times[2] - times[3]
    detail = per_update(len(table) - SHORT, spent, exact)
    report(f"{name}: speed over DuckDB", exact / spent, "x", detail, at_least=target)


def main():
    """Each further row of a file.

    Both programs use both cores, and the time that each takes on a short file is taken off. The
    keys are the short ids.
    """
    ids = pa.concat_tables([workloads.short_ids(PIECE)] * 60)
    compare("Parquet by pyarrow, 60M rows, 4,000 keys", "parquet", by_pyarrow, ids, 0.8)
    compare("the same by DuckDB, in smaller row groups", "parquet", by_duckdb, ids)
    flights = pa.concat_tables([workloads.flights(PIECE)] * 10)
    compare("CSV, 10M rows, 2 columns of 19", "csv", as_csv, flights, 0.8)
    compare("the same with its text in quotes", "csv", partial(as_csv, quoting="needed"), flights)
