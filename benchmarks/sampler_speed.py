"""The papers' samplers and exact recovery beside LpSampler and a Python dict."""

import pickle

from beam_lp import L0Sampler, LpSampler, PerfectLpSampler, PrecisionSampler, SparseRecovery
from beam_lp.kernels.iblt import FIELDS
from beam_lp.sketches.two_pass.first_pass import SamplePass
from benchmarks.measure import each, per_update, report, seconds, sketched, updates

KEYS = 10_000_000


def filling(make, *arguments):
    return lambda table: sketched(make(*arguments), table)._buffer.flush()


def perfect():
    for name, table in [
        ("10,000 ints", updates(10_000)),
        ("2M ints", updates(2_000_000)),
        ("2M 12-byte strings", updates(2_000_000, 12)),
    ]:
        spent, fast = each((filling(PerfectLpSampler, 1), table), (filling(LpSampler, 1, 1), table))
        work = f"PerfectLpSampler, k = 1, {name}: time over LpSampler"
        report(work, spent / fast, "x", per_update(1, spent, fast), at_most=50)
    few, many = (sketched(PerfectLpSampler(1), updates(count)) for count in (10_000, KEYS))
    few.result()
    sooner, later = seconds(few.result, many.result, rounds=25)
    detail = f"{later * 1e3:.2f} ms against {sooner * 1e3:.2f} ms"
    report("its result(), at 10M keys over 10,000", later / sooner, "x", detail, at_most=2)
    for make, count, *arguments in [
        (PerfectLpSampler, 20_000, 1, 100),
        (PrecisionSampler, 200_000, 1, 1),
        (L0Sampler, 2_000_000, 100),
    ]:
        (spent,) = each((filling(make, *arguments), table := updates(count)))
        size = len(sketched(make(*arguments), table).to_bytes())
        work = f"{make.__name__}, k = {arguments[-1]}: to_bytes, {count:,} ints"
        report(work, size / 1e6, " MB", per_update(1, spent))


def sparse_recovery():
    (block,) = SparseRecovery(10_000)._buffer.layout.shape.blocks
    buckets = block.cells * 64 / FIELDS / 10_000
    report("SparseRecovery, capacity 10,000: buckets a key", buckets, "", "", at_most=1.6)
    for name, table in [("ints", updates(2_000_000)), ("12-byte strings", updates(2_000_000, 12))]:
        keys, deltas = table["key"].to_pylist(), table["delta"].to_pylist()

        def by_dict(part, keys=keys, deltas=deltas):
            values = {}
            for key, delta in zip(keys, deltas[: len(part)], strict=False):
                values[key] = values.get(key, 0) + delta

        spent, theirs = each((filling(SparseRecovery, 10_000), table), (by_dict, table))
        work = f"SparseRecovery, 2M {name}: speed over a Python dict"
        report(work, theirs / spent, "x", per_update(1, spent, theirs), at_least=3)


def first_pass():
    table = updates(KEYS)
    for k in (100, 100_000):
        size = len(pickle.dumps(sketched(SamplePass(1, k, False, None, 0, 6), table)))
        work = f"exact=True, k = {k:,}, 10M ints: first pass for each sampled key"
        report(work, size / k / 1e3, " kB", "", at_most=2)


def main():
    """The other samplers, and recovery.

    Times are of updates alone. The `LpSampler` beside `PerfectLpSampler` has k = 1 too. The dict
    sums Python lists in a loop, and the sketch takes Arrow columns.
    """
    perfect()
    sparse_recovery()
    first_pass()
