"""The command on CSV files, as whole processes, beside plain Beam and DuckDB."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.measure import report, updates

ROWS = 10_000_000
COLUMNS = ["--key", "key", "--delta", "delta"]

BY_BEAM = """
import random, sys
import apache_beam as beam

def update(line):
    key, delta = line.split(",")
    return key, int(delta)

with beam.Pipeline("FnApiRunner") as pipeline:
    (
        pipeline
        | beam.io.ReadFromText(sys.argv[1], skip_header_lines=1)
        | beam.Map(update)
        | beam.CombinePerKey(sum)
        | beam.combiners.Top.Smallest(100, key=lambda pair: random.expovariate(abs(pair[1])))
        | beam.Map(print)
    )
"""
BY_DUCKDB = """
import sys, duckdb
print(duckdb.execute(
    "SELECT key, sum(delta) AS value FROM read_csv(?) GROUP BY key "
    "ORDER BY -ln(1 - random()) / abs(value) LIMIT 100", [sys.argv[1]]
).fetchall())
"""
# A child's peak memory starts from its parent's, so a small process launches the command.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024)
"""


class Cost(NamedTuple):
    seconds: float
    busy: float  # Seconds of all cores.
    memory: float


def cost(*arguments, rounds=3):
    costs = []
    for _ in range(rounds):
        start = time.perf_counter()
        command = [sys.executable, "-c", MEASURED, sys.executable, *map(str, arguments)]
        used = subprocess.check_output(command).split()
        costs.append((time.perf_counter() - start, *map(float, used)))
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def ours(*arguments, rounds=3):
    return cost("-m", "beam_lp.cli", *arguments, *COLUMNS, rounds=rounds)


def write_csv(path, table, copies=1):
    """Each copy has keys of its own."""
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    with pyarrow.csv.CSVWriter(path, table.schema, write_options=options) as writer:
        for copy in range(copies):
            writer.write(
                table.set_column(0, "key", pc.utf8_replace_slice(table["key"], 0, 1, str(copy)))
            )
    return path


def against(*costs):
    return " against ".join(f"{run.seconds:.1f} s and {run.memory / 1e6:,.0f} MB" for run in costs)


def sampling(folder, table):
    short, long = write_csv(folder / "short.csv", table), write_csv(folder / "long.csv", table, 10)
    ours("sample", short, rounds=1)  # Compiles the kernels.
    command, duck = ours("sample", short), cost("-c", BY_DUCKDB, short)
    beam = cost("-c", BY_BEAM, short, rounds=1)
    work = "beam-lp sample, 10M rows: speed over ReadFromText, CombinePerKey and Top"
    report(work, beam.seconds / command.seconds, "x", against(command, beam), at_least=10)
    report("the same over DuckDB", duck.seconds / command.seconds, "x", against(command, duck))
    more, duck = ours("sample", long), cost("-c", BY_DUCKDB, long, rounds=1)
    work = "100M rows: peak memory over that at 10M"
    report(work, more.memory / command.memory, "x", against(more, command), at_most=1.2)
    report("100M rows: speed over DuckDB", duck.seconds / more.seconds, "x", against(more, duck))
    for name, used in (("10M", command), ("100M", more)):
        report(
            f"{name} rows: cores kept busy, of {os.cpu_count()}", used.busy / used.seconds, "", ""
        )
    return short


def sizes(folder, table, short):
    count, stored = 1_000_000, folder / "day.blp"
    keys = pc.utf8_lpad(table["key"][:count], 64, "z")
    worst = pa.table(
        {"key": keys, "delta": pc.multiply(pc.abs(table["delta"][:count]), 9 * 10**10)}
    )
    cases = {
        "10M rows": short,
        "1M 64-byte keys, the largest amounts": write_csv(folder / "worst.csv", worst),
    }
    for name, path in cases.items():
        used = ours("sketch", path, "-o", stored)
        work = f"beam-lp sketch, {name}: the default file"
        report(work, stored.stat().st_size / 1e6, " MB", against(used), at_most=10)


def main():
    """The command on files.

    These are whole processes on CSV files with distinct 12-byte keys, and they may use both cores.
    Beam's job, and DuckDB's at 100M rows, run once.
    """
    with tempfile.TemporaryDirectory() as folder:
        table = updates(ROWS, 12)
        sizes(Path(folder), table, sampling(Path(folder), table))
    report(
        "beam-lp diff --help",
        cost("-m", "beam_lp.cli", "diff", "--help").seconds,
        " s",
        "",
        at_most=0.5,
    )
