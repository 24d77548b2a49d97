"""`beam-lp warm`: fills the cache of compiled kernels, by using each on a little made-up input.

A kernel is compiled for the types that it is called with, so real calls are the sure way to get
the right ones. A test fails if a kernel is not reached from here.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import beam_lp
from beam_lp.core.errors import printable
from beam_lp.core.protocols import Sketch
from beam_lp.files.changelogs.debezium import Wanted, decoded
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.request import Request
from beam_lp.files.updates import Split, read_split
from beam_lp.kernels.compiler import KERNELS, filling_cache
from beam_lp.measures import Distinct, Huber, Power
from beam_lp.reports import terminal
from beam_lp.sketches.two_pass.first_pass import SamplePass
from beam_lp.sketches.two_pass.second_pass import SecondPass

_ROWS = 10_000  # Enough to outgrow each sketch's buffer.


def run(arguments: argparse.Namespace) -> int:
    if arguments.beam_flags:
        raise ValueError(f"warm takes no arguments, but got {' '.join(arguments.beam_flags)}")
    if not KERNELS:
        raise ValueError("NUMBA_DISABLE_JIT is set, so nothing is compiled")
    if not KERNELS[0].stats.cache_path:
        raise ValueError("no cache can be written: set NUMBA_CACHE_DIR to a folder that can")
    if sys.stderr.isatty():
        terminal.note("compiling, which may take a minute")
    keys = pa.array([f"key-{number}" for number in range(_ROWS)])
    with filling_cache():
        _take_columns(keys)
        _use_linear_sketches(keys)
        _use_samplers(keys)
        _compare_tables(keys)
        _read_files()
        _read_changes()
    compiled = sum(bool(kernel.stats.cache_misses) for kernel in KERNELS)
    folder = os.path.commonpath([kernel.stats.cache_path for kernel in KERNELS])
    terminal.say(
        f"{len(KERNELS)} kernels are ready, of which {compiled} were compiled now. "
        f"The cache is in {printable(folder)}."
    )
    return 0


def _take_columns(keys: pa.Array) -> None:
    sketch, numbers = beam_lp.CountSketch(8, 1), np.arange(_ROWS)
    sketch.update_many(numbers.astype(np.uint64), numbers / 2)
    sketch.update_many(pa.table([keys, numbers], ["first", "second"]))
    sketch.update_many(keys.dictionary_encode(), np.zeros(_ROWS, np.int64))
    sketch.estimate(0)
    beam_lp.from_bytes((sketch + sketch).to_bytes()).result()


def _use_linear_sketches(keys: pa.Array) -> None:
    sketches: list[Sketch[object]] = [
        beam_lp.LpSampler(1, 10),
        beam_lp.LpSampler(1, 10, replace=True),
        beam_lp.PerfectLpSampler(1),
        beam_lp.EntropySketch(eps=0.5),
        beam_lp.DiffSketch(),
    ]
    for sketch in sketches:
        sketch.update_many(keys)
        sketch.update_many(np.arange(_ROWS))
        sketch.result()
    beam_lp.NormTracker(1).track(keys[:100])
    first = SamplePass(1, 10, False, None, 0, 6)
    first.update_many(keys)
    SecondPass(first.result()).update_many(keys)


def _use_samplers(keys: pa.Array) -> None:
    for sampler in (
        beam_lp.InsertionLpSampler(0.5, 10),
        beam_lp.InsertionLpSampler(0.5, 10, replace=True),
        beam_lp.GSampler(Huber(1), 10),
        beam_lp.SlidingGSampler(Huber(1), _ROWS, 10),
        beam_lp.SlidingGSampler(Power(0.5), _ROWS, 10),
        beam_lp.SlidingGSampler(Distinct(), _ROWS, 10),
    ):
        for _ in range(2):
            sampler.update_many(keys)
        sampler.result()


def _compare_tables(keys: pa.Array) -> None:
    table = pa.table({"id": keys, "long": np.arange(_ROWS) + 2**60, "spelled": keys})
    sketch = beam_lp.TableSketch("id", {"id": "text", "long": "number", "spelled": "any"}, 10)
    sketch.update_rows(table)
    sketch.result()


def _read_files() -> None:
    request = Request(("key",), "delta")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "a.csv").write_text("key,delta\na,1\n")
        (folder / "a.jsonl").write_text('{"key": "a", "delta": 1}\n')
        (folder / "a.json").write_text('[{"key": "a", "delta": 1}]')
        (folder / "a.txt").write_text("key  delta\na    1\n")
        pq.write_table(pa.table({"key": ["a"], "delta": [0.5]}), folder / "a.parquet")
        for path in folder.iterdir():
            source = detect_source(str(path), request)
            assert source is not None
            list(read_split(Split(0, source), request))


def _read_changes() -> None:
    message = '{"op": "c", "after": {"amount": {"scale": 2, "value": "AQ=="}}, "source": {}}'
    decoded(pa.array([message], pa.large_binary()), Wanted())
