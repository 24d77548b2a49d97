"""A skewed stream in unequal shards, and a check of the draws from it.

Each statistical assertion has the false-alarm rate ALPHA, and the tests make under 50.
"""

import itertools

import numpy as np
import pyarrow as pa

from tests.helpers.counts import drawn_keys, pvalue, skewed, totals

ALPHA = 1e-4
KEYS, DELTAS = skewed()
KEYS = np.where(np.arange(len(KEYS)) % 8, KEYS, 0)  # A heavy key that is in every shard.
VALUES = totals(KEYS, DELTAS)
CUTS = (len(KEYS) * (np.arange(1, 16) / 16) ** 2).astype(int)  # 16 unequal shards.


def shards(**columns):
    table = pa.table(columns)
    return [table.take(rows) for rows in np.split(np.arange(len(table)), CUTS)]


def check(samples, values, formula, count):
    drawn = drawn_keys(samples)
    assert len(drawn) == count
    assert pvalue(drawn, values, formula) > ALPHA
    assert pvalue(drawn, values, lambda x: formula(x) * x**0.1) < ALPHA
    for draw in itertools.chain(*[sample.items for sample in samples[:3]]):
        assert draw.value <= values[draw.key] <= draw.value + draw.error
