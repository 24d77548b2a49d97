"""Small bundles: what they ship, and how their work is shared among the steps.

The steps run one after another in this process, with lists in place of a runner's state.
"""

import pickle
import time

import apache_beam as beam
from apache_beam.utils.timestamp import Timestamp

from beam_lp import LpSampler
from beam_lp.core.protocols import empty_like
from beam_lp.transforms.steps.combine import ResultFn
from beam_lp.transforms.steps.shard_state import AppendUntilDue, state_key
from benchmarks.measure import report, sketched, updates
from tests.helpers.pipelines import Cell

UPDATES, SHARDS = 10_000_000, 16
EMPTY = LpSampler(1, 100)


def bundles(table, size):
    for first in range(0, len(table), size):
        yield pickle.dumps(sketched(empty_like(EMPTY), table.slice(first, size)))


def sums_of_shards(partials):
    step, key = AppendUntilDue(), state_key(Timestamp(1), b"", b"")
    for shard in range(SHARDS):
        parts, room = Cell([]), Cell()
        for partial in partials[shard::SHARDS]:
            step.process((key, partial), parts, room, Cell())
        for _, total in step.give(key, parts, room):
            yield pickle.dumps(total)


def last_step(partials):
    return ResultFn(None).apply(map(pickle.loads, partials))


def timed(work):
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def shares(table, size):
    partials, first = timed(lambda: list(bundles(table, size)))
    sums, middle = timed(lambda: list(sums_of_shards(partials)))
    sample, last = timed(lambda: last_step(sums))
    same, alone = timed(lambda: last_step(partials))
    assert sample == same
    work = f"bundles of {size:,}, fanout {SHARDS}: the last step's share of the time in sketches"
    detail = (
        f"bundles {first / len(table) * 1e9:,.0f} ns, shards {middle / len(table) * 1e9:,.0f} ns, "
        f"last step {last * 1e3:.0f} ms; {alone / (first + alone):.0%} with fanout 1"
    )
    report(work, 100 * last / (first + middle + last), "%", detail, at_most=2)


def sizes(table):
    coder, some = beam.coders.FastPrimitivesCoder(), table.slice(0, 1000).to_pydict()
    raw = sum(len(coder.encode(pair)) for pair in zip(*some.values(), strict=True)) / 1000
    for size in (10, 40, 100, 1000, 10_000, 100_000):
        shipped = sum(map(len, bundles(table.slice(0, 10 * size), size))) / (10 * size)
        work = f"bundles of {size:,}: bytes shipped over the raw updates'"
        report(work, shipped / raw, "x", f"{shipped:.1f} against {raw:.1f} bytes", at_most=1)


def main():
    """Small bundles.

    One window has 10 million distinct 16-byte keys, in Arrow batches. The steps of a streaming
    `LpSample` run one after another in one process, once, and their times include pickling. A raw
    update is a `(key, delta)` pair in Beam's default coder.
    """
    table = updates(UPDATES, 16)
    last_step(list(sums_of_shards(list(bundles(table.slice(0, 2_000_000), 10_000)))))  # Compiles.
    for size in (100, 1000):
        shares(table, size)
    sizes(table)
