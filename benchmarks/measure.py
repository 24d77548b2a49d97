"""Timing, memory, and the report of a target."""

import ctypes
import gc
import multiprocessing
import re
import statistics
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

ROUNDS = 5
VERDICTS = Counter()
HEADS = "| work | target | measured | verdict | per update, or in all |\n|" + " --- |" * 5


def updates(count, key_bytes=None):
    """Distinct keys in random order, ints or strings of one length, with deltas in +-1..100."""
    random = np.random.default_rng(0)
    keys = pa.array(random.permutation(count))
    if key_bytes:
        keys = pc.utf8_lpad(keys.cast(pa.string()), key_bytes, "k")
    deltas = random.integers(1, 101, count) * random.choice([-1, 1], count)
    return pa.table({"key": keys, "delta": deltas})


def seconds(*works, rounds=ROUNDS):
    """The median time of each piece of work. They take turns, so that all meet the same noise."""
    times = [[] for _ in works]
    for _ in range(rounds):
        for readings, work in zip(times, works, strict=True):
            gc.collect()
            start = time.perf_counter()
            work()
            readings.append(time.perf_counter() - start)
    return [statistics.median(readings) for readings in times]


def key_of(table):
    """The key's column, or its columns as a table."""
    keys = table.drop_columns("delta")
    return keys if keys.num_columns > 1 else keys["key"]


def sketched(sketch, table):
    sketch.update_many(key_of(table), table["delta"])
    return sketch


def each(*works):
    """Takes (function, table) pairs, and gives each one's seconds per update."""
    for work, table in works:
        work(table[:200])
    times = seconds(*[lambda pair=pair: pair[0](pair[1]) for pair in works])
    return [time / len(table) for time, (_, table) in zip(times, works, strict=True)]


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def resident_bytes(field):
    """VmRSS is the process's resident memory now, and VmHWM its peak. Linux only."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def working_memory(work):
    """How far the work raises resident memory, once memory freed earlier has been given back."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = resident_bytes("VmRSS")
    work()
    return resident_bytes("VmHWM") - before


def report(work, measured, unit, detail, *, at_least=None, at_most=None):
    if at_least is not None:
        target, met = f">= {at_least:g}{unit}", measured >= at_least
    elif at_most is not None:
        target, met = f"<= {at_most:g}{unit}", measured <= at_most
    else:
        target, met = "", None
    verdict = {True: "met", False: "MISSED", None: ""}[met]
    VERDICTS[verdict] += 1
    rounded = float(f"{measured:.3g}")
    print(f"| {work} | {target} | {rounded:,g}{unit} | {verdict} | {detail} |", flush=True)


def per_update(count, *times):
    return " against ".join(f"{time / count * 1e9:,.0f} ns" for time in times)
