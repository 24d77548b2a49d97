"""Insertion-only streams, the measures written out again, and a test of draws against them."""

import math
from collections import Counter

import numpy as np
from scipy import stats

from beam_lp import measures

# By name: a measure, and the paper's formula for it in plain Python.
MEASURES = {
    **{f"power-{p}": (measures.Power(p), lambda x, p=p: x**p) for p in (0.25, 0.75, 1, 1.5, 2, 3)},
    "l1l2": (measures.L1L2(), lambda x: 2 * (math.sqrt(1 + x * x / 2) - 1)),
    "fair": (measures.Fair(2), lambda x: 2 * x - 4 * math.log(1 + x / 2)),
    "huber": (measures.Huber(3), lambda x: x * x / 6 if x <= 3 else x - 1.5),
    "wide-huber": (measures.Huber(99.5), lambda x: x * x / 199 if x <= 99.5 else x - 49.75),
    "tukey": (measures.Tukey(4), lambda x: 16 / 6 * (1 - (1 - min(x, 4) ** 2 / 16) ** 3)),
    "distinct": (measures.Distinct(), lambda x: 1),
    "custom": (measures.Custom(lambda x: math.log2(1 + x), 1), lambda x: math.log2(1 + x)),
}


def skewed(length=24_000, seed=0):
    """Keys and deltas: a few heavy keys, many light ones, and a popularity that drifts."""
    random = np.random.default_rng(seed)
    keys = np.exp(random.random(length) * math.log(length)).astype(np.int64)
    keys[length // 2 :] += keys[length // 2 :] % 3 == 0
    return keys, random.choice([1, 1, 1, 1, 2, 5], length)


def totals(keys, deltas):
    values = Counter()
    for key, delta in zip(np.asarray(keys).tolist(), np.asarray(deltas).tolist(), strict=True):
        values[key] += delta
    return {key: value for key, value in values.items() if value}


def fed(sampler, keys, deltas=None, pieces=6):
    """In several batches, so that what is held has to last from one to the next."""
    for part in np.array_split(np.arange(len(keys)), pieces):
        sampler.update_many(keys[part], None if deltas is None else deltas[part])
    return sampler


def drawn_keys(samples):
    return [draw.key for sample in samples for draw in sample.items]


def pvalue(drawn, values, formula):
    """Of the claim that independent draws follow the formula.

    Two chi-square tests, over up to 40 runs of keys in order of value and of first appearance.
    A right sampler gives a p-value under x with probability at most x.
    """
    counts = Counter(drawn)
    if not counts.keys() <= values.keys():
        return 0.0
    chances = np.array([formula(value) for value in values.values()], float)
    chances /= chances.sum()
    seen = np.array([counts[key] for key in values])
    pvalues = []
    for order in (np.argsort(list(values.values()), kind="stable"), np.arange(len(values))):
        runs = ((np.cumsum(chances[order]) - chances[order] / 2) * 40).astype(int)
        expected = np.bincount(runs, chances[order]) * len(drawn)
        observed = np.bincount(runs, seen[order])
        pvalues.append(stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue)
    return min(1.0, 2 * min(pvalues))
