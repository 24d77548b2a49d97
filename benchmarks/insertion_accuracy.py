"""The insertion-only samplers against exact arithmetic on real text."""

import itertools
import warnings
from unittest import mock

import numpy as np
import pyarrow as pa

from beam_lp import (
    GSample,
    GSampler,
    InsertionLpSampler,
    RandomOrderSampler,
    SlidingGSampler,
    SlidingSample,
)
from beam_lp.core.protocols import empty_like
from beam_lp.insertion_only import update_buffer
from beam_lp.testing import bias_pvalue
from beam_lp.transforms.steps import partial_sketches
from benchmarks.text import words
from tests.helpers.counts import MEASURES, drawn_keys, fed, pvalue, totals
from tests.helpers.pipelines import output_of

DRAWS, K, LENGTH, WINDOW = 200_000, 2000, 150_000, 70_000
CUTS = (LENGTH * (np.arange(1, 16) / 16) ** 2).astype(int)  # 16 unequal shards.


def seeded():
    return mock.patch.object(update_buffer, "fresh_entropy", itertools.count().__next__)


def counts_of(keys):
    return totals(keys, np.ones(len(keys), int))


def measure_row(name):
    """The truly perfect samplers.

    Each cell is the p-value of 200,000 draws, at k = 2,000, from the text's first 150,000 words, or
    for a window from the last 70,000 of those. `GSample` and `SlidingSample` get them in 16 unequal
    shards. With deletions, 150,000 other words come and go as well. A bias would show as a p-value
    below 0.0008, which is 0.05 shared among the 65. Two tests are joined by Bonferroni's rule, so
    many are 1.
    """
    (g, formula), keys = MEASURES[name], words()[:LENGTH]
    table = pa.table({"key": keys, "delta": np.ones(LENGTH, int), "at": np.arange(LENGTH)})
    parts = [
        table.take(rows) for rows in np.split(np.random.default_rng(0).permutation(LENGTH), CUTS)
    ]
    # Every word of another part of the text comes, and goes again in another shard.
    others = words()[-LENGTH:]
    churn = [pa.table({"key": others, "delta": np.full(LENGTH, sign)}) for sign in (1, -1)]
    runs, fields = range(DRAWS // K), {"key": "key", "delta": "delta"}

    def in_beam(transform, elements):
        output = output_of(list(itertools.product(runs, elements)), transform)
        return [sample for _, sample in output]

    # Without `reservoirs`, these measures would hold the whole of so short a window.
    held = {
        "power-1.5": 30_000,
        "power-2": 100_000,
        "power-3": 200_000,
        "wide-huber": 20_000,
        "custom": 20_000,
    }
    with seeded(), mock.patch.object(partial_sketches, "_MAX_PARTIALS", 1):
        whole = [
            [fed(GSampler(g, K, seed), keys).result() for seed in runs],
            in_beam(GSample.PerKey(g, K, partitions=4, **fields), parts),
            in_beam(GSample.PerKey(g, K, deletions=True, width=4096, **fields), [*churn, table]),
        ]
        last = [
            [
                fed(SlidingGSampler(g, WINDOW, K, seed, reservoirs=held.get(name)), keys).result()
                for seed in runs
            ],
            in_beam(
                SlidingSample.PerKey(g, WINDOW, K, time="at", **fields),
                parts,
            ),
        ]
    cases = [(samples, keys) for samples in whole] + [(samples, keys[-WINDOW:]) for samples in last]
    pvalues = [pvalue(drawn_keys(samples), counts_of(part), formula) for samples, part in cases]
    return [
        name,
        *[f"{value:.2f}" for value in pvalues],
        sum(sample.status != "ok" for samples, _ in cases for sample in samples),
    ]


def insertion_row(p):
    """InsertionLpSampler.

    It is merged from the 16 shards of `measures`. Each cell is the p-value of 200,000 draws at k =
    500.
    """
    keys, row = words()[:LENGTH], [p]
    for replace in (False, True):
        samples = []
        with seeded():
            for seed in range(DRAWS // 500):
                total = InsertionLpSampler(p, 500, replace, seed)
                for part in np.split(keys, CUTS):
                    shard = fed(empty_like(total), part, pieces=1)
                    shard.result()
                    total.merge(shard)
                samples.append(total.result())
        row.append(f"{bias_pvalue(samples, counts_of(keys), p=p):.2f}")
    return row


def sizing_row(name):
    """The memory of GSampler.

    Each cell is the megabytes that it holds at k = 100 after 5 million updates. None of five seeds
    failed unless it says so. The last stream is about the worst for p = 3.
    """
    count, row = 5_000_000, [name]
    flat = np.arange(count)
    for keys in (words()[:count], flat, flat % 10, flat % 100_000, np.maximum(flat, 2236)):
        samplers = [fed(GSampler(MEASURES[name][0], 100, seed), keys) for seed in range(5)]
        failed = sum(sampler.result().status == "failed" for sampler in samplers)
        size = f"{samplers[0]._buffer.state().memory / 1e6:.2g}"
        row.append(f"{size}, **{failed} failed**" if failed else size)
    return row


def order_row(p, length, block, heavy):
    """RandomOrderSampler.

    Each figure has 200,000 draws at k = 100, from 2,000 seeds and orders that gave a sample. One
    key has the share shown, and every other has one update. The blocks of 2 and 142 are as short as
    the paper's. The last column is how often the sampler failed with `length`. At p = 3 with 20,000
    updates, and at p = 4 and 8, the default holds the whole stream.
    """
    heavy = heavy or round(length ** (1 / p))
    keys = np.maximum(np.arange(length), heavy - 1)
    truth = heavy**p / (heavy**p + length - heavy)
    row = [p, f"{length:,}", block or "default", f"{truth:.3f}"]
    for given in (None, length):
        shares = []
        for seed in itertools.count():
            with warnings.catch_warnings(action="ignore"):
                sampler = RandomOrderSampler(p, 100, seed, block=block, length=given)
            sampler.update_many(np.random.default_rng(seed).permutation(keys))
            if drawn := drawn_keys([sampler.result()]):
                shares.append(drawn.count(heavy - 1) / 100)
            if len(shares) == DRAWS // 100:
                break
        row.append(f"{np.mean(shares):.3f} +- {np.std(shares) / len(shares) ** 0.5:.3f}")
    return [*row, f"{1 - len(shares) / (seed + 1):.0%}"]


STUDIES = {
    "measures": (
        measure_row,
        [
            "measure",
            "GSampler",
            "GSample",
            "with deletions",
            "SlidingGSampler",
            "SlidingSample",
            "failed",
        ],
        [(name,) for name in MEASURES],
    ),
    "insertion": (
        insertion_row,
        ["p", "without replacement", "with"],
        [(0.1,), (0.5,), (0.75,), (1,)],
    ),
    "sizing": (
        sizing_row,
        [
            "measure",
            "text",
            "all different",
            "10 keys",
            "100,000 keys",
            "one of 2,237, the rest of 1",
        ],
        [(name,) for name in MEASURES],
    ),
    "order": (
        order_row,
        ["p", "updates", "block", "true share", "drawn without length", "with length", "failed"],
        [
            (2, 20_000, 2, None),
            (2, 20_000, None, None),
            (2, 100_000, None, None),
            (3, 20_000, 142, None),
            (3, 20_000, None, None),
            (3, 100_000, None, None),
            (4, 100_000, None, None),
            (4, 100_000, 16_000, None),
            (8, 100_000, None, 5),
        ],
    ),
}
