"""Every sampler on real text: how often keys are drawn, against their true probabilities."""

from collections import Counter
from functools import partial

import numpy as np
from scipy import stats

from beam_lp import (
    GSampler,
    InsertionLpSampler,
    L0Sampler,
    LpSampler,
    PerfectLpSampler,
    PrecisionSampler,
    RandomOrderSampler,
    RowSampler,
    SlidingGSampler,
)
from beam_lp.sketches.two_pass.first_pass import SamplePass
from benchmarks.insertion_accuracy import seeded
from benchmarks.text import changed_words, words
from tests.helpers.counts import MEASURES, drawn_keys, fed
from tests.helpers.draws import TwoPasses

K, LENGTH, WINDOW, COLUMNS = 100, 150_000, 70_000, 8
GROUPS = 30


def turnstile(make, p, length, seed):
    """Each of these gives one sample, and the weight that each key should be drawn by."""
    vector = changed_words(length)
    weights = partial(zip, vector.names, np.abs(vector.values) ** float(p), strict=True)
    return vector.sketched(make(seed=seed)).result(), weights


def two_passes(seed):
    return TwoPasses(SamplePass(1, K, True, None, seed, 6))


def counted(make, formula, last, seed):
    keys = words()[:LENGTH]
    if make.func is RandomOrderSampler:
        keys = np.random.default_rng(seed).permutation(keys)

    def weights():
        return [(key, formula(count)) for key, count in Counter(keys[-last:].tolist()).items()]

    return fed(make(seed=seed), keys).result(), weights


def rows(seed):
    """A word's row counts it in each eighth of the text."""
    keys, columns = words()[:LENGTH], np.arange(LENGTH) * COLUMNS // LENGTH
    sampler = RowSampler("l2", COLUMNS, K, seed)
    sampler.update_many(keys, columns)

    def weights():
        matrix = np.zeros((keys.max() + 1, COLUMNS))
        np.add.at(matrix, (keys, columns), 1)
        return enumerate(np.linalg.norm(matrix, axis=1))

    return sampler.result(), weights


def by_measure(name, window=None):
    g, formula = MEASURES[name]
    make = partial(SlidingGSampler, g, window, K) if window else partial(GSampler, g, K)
    return partial(counted, make, formula, window or LENGTH)


def by_power(p, drawn_by=None):
    return partial(turnstile, partial(LpSampler, drawn_by or p, K, replace=True), p, 500_000)


# By name: how to sample, and how many samples.
SAMPLERS = {
    "LpSampler, p = 0.5": (by_power(0.5), 1000),
    "LpSampler, p = 1": (by_power(1), 1000),
    "LpSampler, p = 2": (by_power(2), 500),
    "exact=True, p = 1": (partial(turnstile, two_passes, 1, 500_000), 500),
    "PerfectLpSampler, p = 1": (partial(turnstile, partial(PerfectLpSampler, 1, K), 1, 1500), 400),
    "PrecisionSampler, p = 1": (partial(turnstile, partial(PrecisionSampler, 1, K), 1, 1500), 200),
    "L0Sampler": (partial(turnstile, partial(L0Sampler, K, replace=True), 0, 500_000), 1000),
    "GSampler, Huber(3)": (by_measure("huber"), 1000),
    "GSampler, Power(2)": (by_measure("power-2"), 500),
    "GSampler, Tukey(4)": (by_measure("tukey"), 1000),
    "SlidingGSampler, Huber(3)": (by_measure("huber", WINDOW), 1000),
    "InsertionLpSampler, p = 0.75": (
        partial(counted, partial(InsertionLpSampler, 0.75, K, True), lambda x: x**0.75, LENGTH),
        1000,
    ),
    "RowSampler, L2": (rows, 1000),
    "RandomOrderSampler, p = 2": (
        partial(counted, partial(RandomOrderSampler, 2, K), lambda x: x * x, LENGTH),
        500,
    ),
    "wrong on purpose: p = 1.05 for 1": (by_power(1, drawn_by=1.05), 1000),
}


def draws_row(name):
    """Every sampler on real text.

    Samples are with replacement, at k = 100. Words are sorted by their true probability and cut
    into groups, and the p-value is of a chi-squared test over those. A bias would show as a p-value
    below 0.003, which is 0.05 shared among the fourteen. The last panel is a sampler whose p is off
    by a twentieth.

    The stream is the counts of the second 500,000 words minus those of the first, or of 1,500 words
    for `PerfectLpSampler` and `PrecisionSampler`. The insertion-only samplers get the first 150,000
    words, and the window is the last 70,000 of those.
    """
    sample, count = SAMPLERS[name]
    with seeded():
        samples, weights = zip(*map(sample, range(count)), strict=True)
    keys, chances = zip(*sorted(weights[0](), key=lambda pair: pair[1]), strict=True)
    chances, drawn = np.array(chances) / sum(chances), Counter(drawn_keys(samples))
    below = np.cumsum(chances) - chances / 2
    # Ever smaller groups of light keys, and then of heavy ones, spread the points along the axis.
    edges = np.geomspace(1e-3, 0.5, GROUPS // 2)
    groups = np.unique(np.searchsorted([*edges, *(1 - edges[-2::-1])], below), return_inverse=True)
    true = np.bincount(groups[1], chances)
    seen = np.bincount(groups[1], [drawn[key] for key in keys])
    pvalue = stats.chisquare(seen, true * seen.sum()).pvalue
    failed = sum(result.status == "failed" for result in samples)
    cells = [name, f"{len(keys):,}", f"{drawn.total():,}", f"{pvalue:.2g}", failed]
    return [*cells, drawn.total() - int(seen.sum()), true, seen]


STUDIES = {
    "draws": (
        draws_row,
        ["sampler", "keys", "draws", "p-value", "failed", "invented"],
        [(name,) for name in SAMPLERS],
    )
}
