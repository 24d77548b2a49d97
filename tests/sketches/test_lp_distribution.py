"""LpSampler's draws against |f|^p / F_p.

Seeds are always 0, 1, 2, ... Each statistical assertion has the false-alarm rate ALPHA, so the
whole file, with under 100 of them, has one below 1%. `make accuracy` takes more draws.
"""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from beam_lp import LpSampler, SampleItem, SampleResult, Status
from beam_lp.testing import bias_pvalue
from tests.helpers.sketches import filled, long, stored
from tests.helpers.streams import POWERS, SHAPES, make_stream, overflowing_stream, samples_of

ALPHA = 1e-4
K = 100
DRAWS = 20_000


# Above p = 1 the tables are large, so there most shapes are left to `make accuracy`.
@pytest.mark.long
@pytest.mark.parametrize(
    ("p", "shape"),
    [
        pytest.param(p, shape, marks=() if p == 1 else pytest.mark.long)
        for p in POWERS
        for shape in SHAPES
        if p <= 1 or shape in ("zipf", "mixed")
    ],
)
def test_no_bias_when_the_table_overflows(p, shape):
    stream = overflowing_stream(shape, p, K)
    seeds = range(DRAWS // K)
    samples = [
        *samples_of(stream, seeds[0::2], p=p, k=K),
        *samples_of(stream, seeds[1::2], p=p, k=K, replace=True),
    ]
    assert {len(sample.items) for sample in samples} == {K}
    assert bias_pvalue(samples, stream.values, p=p) > ALPHA


@pytest.mark.long
@pytest.mark.parametrize("replace", [False, True])
def test_the_test_rejects_a_sampler_whose_p_is_off_by_a_tenth(replace):
    stream = overflowing_stream("zipf", 0.5, K)
    samples = samples_of(stream, range(DRAWS // K), p=0.55, k=K, replace=replace)
    assert bias_pvalue(samples, stream.values, p=0.5) < ALPHA


def ideal_samples(chances, replace, claims_replace=None):
    """Draws from numpy's sampler, which shares nothing with ours."""
    random = np.random.default_rng(0)
    for _ in range(DRAWS // K):
        keys = random.choice(len(chances), K, replace, chances / chances.sum()).tolist()
        items = tuple(SampleItem(key, 0, 0, 0, 0) for key in keys)
        yield SampleResult(Status.OK, items, replace if claims_replace is None else claims_replace)


@pytest.mark.long
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_test_passes_a_right_sampler_and_rejects_skewed_ones(shape, replace):
    values = make_stream(shape, 4000, p=1).values
    chances = np.abs(np.array(list(values.values()), float))
    assert bias_pvalue(ideal_samples(chances, replace), values, p=1) > ALPHA
    favours_late_keys = chances * np.where(
        np.arange(4000) < 2000, 1, 1.6 if shape == "zipf" else 1.2
    )
    assert bias_pvalue(ideal_samples(favours_late_keys, replace), values, p=1) < ALPHA


def test_the_test_rejects_a_heavy_key_drawn_53_percent_of_the_time_or_never_twice():
    values = make_stream("half", 4000, p=1).values
    chances = np.array(list(values.values()), float)
    assert bias_pvalue(ideal_samples(chances, False, claims_replace=True), values, p=1) < ALPHA
    chances[0] *= 53 / 47
    assert bias_pvalue(ideal_samples(chances, True), values, p=1) < ALPHA


def counts_over_seeds(updates, seeds, **parameters):
    samplers = (
        stored(filled(LpSampler(seed=seed, **parameters), updates)) for seed in range(seeds)
    )
    return Counter(tuple(item.key for item in sampler.result().items) for sampler in samplers)


@pytest.mark.long
@pytest.mark.parametrize(("p", "share"), [(1, 3 / 4), (2, 9 / 10)])
def test_a_tiny_input(p, share):
    counts = counts_over_seeds([("a", 1), ("b", -3)], 4000, p=p, k=1, width=34)
    assert counts.keys() == {("a",), ("b",)}
    assert stats.binomtest(counts["b",], 4000, share).pvalue > ALPHA
    assert stats.binomtest(counts["b",], 4000, share - 0.05).pvalue < ALPHA


@pytest.mark.long
def test_two_draws_with_replacement_are_independent():
    def pvalue(replace):
        counts = counts_over_seeds([(key, 1) for key in "abcd"], 3200, p=1, k=2, replace=replace)
        return stats.chisquare(
            [counts[pair] for pair in itertools.product("abcd", repeat=2)]
        ).pvalue

    assert pvalue(replace=True) > ALPHA > pvalue(replace=False)


@pytest.mark.long
def test_a_long_key_is_drawn_as_often_as_a_short_one():
    counts = counts_over_seeds([("abc", 5), ("x" * 300, 5)], 4000, p=1, k=1)
    assert counts.keys() == {("abc",), (None,)}
    assert stats.binomtest(counts[None,], 4000, 0.5).pvalue > ALPHA
    assert stats.binomtest(counts[None,], 4000, 0.55).pvalue < ALPHA


@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize(("shape", "k"), [long("zipf", 10), long("half", 10), ("mixed", 60)])
def test_subset_sums_are_unbiased(shape, k, replace):
    stream = overflowing_stream(shape, 1, k)
    truth = sum(abs(value) for key, value in stream.values.items() if key % 3 == 1)
    samples = samples_of(stream, range(20_000 // k), p=1, k=k, replace=replace)
    estimates = [sample.estimate(abs, where=lambda key: key % 3 == 1) for sample in samples]
    assert stats.ttest_1samp(estimates, truth).pvalue > ALPHA
    assert stats.ttest_1samp(estimates, 1.15 * truth).pvalue < ALPHA
