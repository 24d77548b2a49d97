"""How LpSampler's time and memory go with the stream's length, and what a merge costs."""

import pickle
import time

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp import FastMomentSketch, LpSampler
from benchmarks.measure import in_new_process, report, resident_bytes, seconds, sketched, updates

CHUNK = 1_000_000


def cost(count, key_bytes):
    """Seconds for each update, and the process's peak memory. Keys are made a chunk at a time."""
    table, times = updates(CHUNK), []
    for _ in range(3 if count <= 10 * CHUNK else 1):
        sampler, spent = LpSampler(p=1, k=100), 0
        for first in range(0, count, CHUNK):
            keys = pc.add(table["key"], first)
            keys = pc.utf8_lpad(keys.cast(pa.string()), key_bytes, "k") if key_bytes else keys
            start = time.perf_counter()
            sampler.update_many(keys, table["delta"])
            spent += time.perf_counter() - start
        assert len(sampler.result().items) == 100
        times.append(spent / count)
    return np.median(times), resident_bytes("VmHWM")


def lengths():
    for name, key_bytes in [("ints", None), ("12-byte strings", 12)]:
        times, peaks = np.array([in_new_process(cost, 10**n, key_bytes) for n in (6, 7, 8)]).T
        work = f"LpSampler, distinct {name}: an update's time at 10^8 over 10^6"
        detail = ", ".join(f"{spent * 1e9:.0f}" for spent in times) + " ns at 10^6, 10^7, 10^8"
        report(work, times[-1] / times[0], "x", detail, at_most=1.25)
        detail = ", ".join(f"{peak / 1e6:.0f}" for peak in peaks) + " MB"
        report("the same for peak memory", peaks[-1] / peaks[0], "x", detail, at_most=1.1)


def merges():
    table = updates(10 * CHUNK, 16)
    for empty in (LpSampler(1, 100), FastMomentSketch(1)):
        total = sketched(empty, table)
        shipped = pickle.dumps(total)

        def merge(total=total, shipped=shipped):
            total.merge(pickle.loads(shipped))
            total._buffer.flush()

        (spent,) = seconds(merge, rounds=25)
        work = f"{type(empty).__name__} of 10M 16-byte strings, as shipped"
        report(work, len(shipped) / 1e6, " MB", f"{spent * 1e3:.2f} ms to load and merge")


def main():
    """Long streams, and merging.

    Keys are made a million at a time, and each length has a process of its own. Memory is that
    whole process's, with Python, Beam and the compiler.
    """
    lengths()
    merges()
