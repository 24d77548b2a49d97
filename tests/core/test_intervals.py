"""`SampleResult.interval`."""

import dataclasses
import functools
import math
import warnings

import numpy as np
import pytest
from scipy import stats

import beam_lp
from beam_lp import Estimate, LpSampler, SampleResult, Status, testing
from beam_lp.core.results import total_of
from tests.helpers import subsets
from tests.helpers.sketches import filled, long

SEEDS = 400
# An interval that holds 95% of the time misses more often than this in under 0.1% of such runs.
MOST_MISSES = stats.binom.isf(0.001, SEEDS, 0.05)


@functools.cache
def samples_of(shape, is_signed, replace=False):
    values = subsets.values_of(shape, is_signed, 5000)
    make = functools.partial(LpSampler, 1, 100, replace=replace)
    return values, [subsets.sample_of(values, n, lambda n: make(seed=n)) for n in range(SEEDS)]


def misses(estimates, truth):
    return sum(not estimate.lower <= truth <= estimate.upper for estimate in estimates)


@pytest.mark.long
@pytest.mark.parametrize(
    "case",
    [("lognormal", True), long(("Zipf", True)), long(("even", False)), long(("Zipf", True, True))],
    ids=str,
)
def test_intervals_hold_for_large_and_tiny_subsets(case):
    values, samples = samples_of(*case)
    for share in subsets.SHARES:
        chosen = subsets.subset_of(values, max(share, 1 / 5000))
        for fn in (abs, lambda value: value):
            estimates = [sample.interval(fn, chosen.__getitem__) for sample in samples]
            assert misses(estimates, fn(values[chosen]).sum()) <= MOST_MISSES


@pytest.mark.long
def test_the_usual_interval_would_fail_that_test_and_ours_is_little_wider():
    values, samples = samples_of("lognormal", True)
    tiny, large = (subsets.subset_of(values, share).__getitem__ for share in (0.01, 0.3))

    def usual(sample):
        value, margin = sample.estimate(abs, tiny), subsets.normal_margin(sample, abs, tiny)
        return Estimate(value, value - margin, value + margin, 0.95)

    assert misses(map(usual, samples), abs(values[tiny(slice(None))]).sum()) > MOST_MISSES
    for fn in (abs, lambda value: value):
        ours = sum((e := sample.interval(fn, large)).upper - e.lower for sample in samples)
        assert ours <= 1.5 * sum(2 * subsets.normal_margin(sample, fn, large) for sample in samples)


def test_with_nothing_drawn_the_upper_end_is_the_poisson_bound():
    sample = samples_of("lognormal", True)[1][0]
    most = -math.log(0.0125) * sample.threshold
    assert sample.interval(abs, lambda key: False) == Estimate(0, 0, pytest.approx(most), 0.95)
    signed = sample.interval(lambda value: value, lambda key: False)
    assert (signed.lower, signed.upper) == pytest.approx((-most, most))
    assert sample.interval(abs, lambda key: False, 0.999).upper > most


@pytest.mark.parametrize("p", [0.5, 2])
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("decimals", [0, 6])
def test_the_threshold_gives_each_probability(p, replace, decimals):
    updates = [(key, 1 + key % 50) for key in range(500)]
    sampler = filled(LpSampler(p, 20, replace=replace, decimals=decimals), updates)
    for sample in (sampler.result(), testing.exact_sample(updates, p=p, k=20, replace=replace)):
        for item in sample.items:
            rate = abs(item.value) ** p / sample.threshold
            assert item.probability == pytest.approx(rate / 20 if replace else -math.expm1(-rate))


def test_a_sample_of_every_key_is_exact_and_one_of_only_certain_keys_is_not():
    sampler = filled(LpSampler(1, 2), [("a", 10**9), ("b", -(10**9))])
    assert sampler.result().interval(abs) == Estimate(2e9, 2e9, 2e9, 1.0)
    sampler.update("c", 1)
    assert [item.probability for item in sampler.result().items] == [1, 1]
    assert sampler.result().interval(abs).upper > 2e9
    assert LpSampler(1, 2).result().interval(abs) == Estimate(0, 0, 0, 1.0)


@pytest.mark.long
def test_a_count_says_what_it_assumes_and_holds_given_the_smallest_value():
    values = np.array([1000] * 2000 + [1] * 3000)
    samples = [subsets.sample_of(values, seed) for seed in range(40)]
    with pytest.warns(UserWarning, match="assumes that none is smaller .* give smallest=") as seen:
        samples[0].interval(lambda value: 1)
    assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        estimates = [sample.interval(lambda value: 1, smallest=1) for sample in samples]
        samples[0].interval(lambda value: value**2)
        samples[0].interval(math.log, smallest=1)  # It is not defined for negative values.
    assert misses(estimates, 5000) <= stats.binom.isf(0.001, 40, 0.05)


@pytest.mark.long
def test_uniform_draws_count_keys_and_need_the_largest_value_for_a_sum():
    values = subsets.values_of("Zipf", False, 2000)
    samples = [
        subsets.sample_of(values, n, lambda n: beam_lp.L0Sampler(50, seed=n)) for n in range(60)
    ]
    with pytest.warns(UserWarning, match="give largest="):
        samples[0].interval(abs)
    most = stats.binom.isf(0.001, 60, 0.05)
    with warnings.catch_warnings(action="error"):
        assert misses([sample.interval(lambda value: 1) for sample in samples], 2000) <= most
        assert misses([each.interval(abs, largest=10**6) for each in samples], values.sum()) <= most


def test_a_sample_of_an_earlier_release_has_an_interval_too():
    sample = samples_of("lognormal", True)[1][0]
    old = dataclasses.replace(sample, p=None, threshold=None)
    assert old == sample
    with pytest.warns(UserWarning, match="does not say how likely other keys were"):
        assert old.interval(abs).upper == pytest.approx(sample.interval(abs).upper)
    with pytest.raises(ValueError, match="need a sample by a power"):
        old.interval(abs, smallest=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("values", "k", "count"),
    [
        ([10_000] * 10 + [100] * 900, 30, 1),
        ([10_000] * 10 + [100] * 900, 30, 10),
        ([5] * 100, 95, 10),
        ((10**6 // np.arange(1, 1001)).tolist(), 100, 5),
    ],
    ids=["one key", "ten keys", "equal keys", "Zipf"],
)
def test_a_subset_that_is_often_drawn_whole(values, k, count):
    samples = [subsets.sample_of(values, n, lambda n: LpSampler(1, k, seed=n)) for n in range(100)]
    estimates = [sample.interval(abs, lambda key: key < count) for sample in samples]
    assert misses(estimates, sum(values[:count])) <= stats.binom.isf(0.001, 100, 0.05)


@pytest.mark.long
def test_a_step_at_a_common_value_which_errors_cross():
    samples = [subsets.sample_of(np.full(6000, 10), seed) for seed in range(40)]
    assert all(item.error for item in samples[0].items)
    for fn, truth in ((lambda v: v if v > 10 else 0, 0), (lambda v: v if v >= 10 else 0, 60_000)):
        estimates = [sample.interval(fn) for sample in samples]
        assert misses(estimates, truth) <= stats.binom.isf(0.001, 40, 0.05)


def test_a_function_that_is_zero_for_every_drawn_key_is_not_taken_for_zero():
    sample = subsets.sample_of([15] * 1000 + [10**7] * 1000, 0)
    assert sample.interval(lambda value: value if 5 < value < 20 else 0).upper > 15_000
    with pytest.warns(UserWarning, match="zero at every value that was tried") as seen:
        found = sample.interval(lambda value: value == 12_345.678)
    assert (found, seen[0].filename) == (Estimate(0, -math.inf, math.inf, 0.95), __file__)


def test_the_total_of_the_command_is_that_interval():
    sample = samples_of("lognormal", True)[1][0]
    assert vars(total_of(sample, 1)) == pytest.approx(vars(sample.interval(abs)))


def test_what_has_no_interval():
    with pytest.raises(ValueError, match="failed"):
        SampleResult(Status.FAILED, ()).interval(abs)
    for bad in ({"confidence": 95}, {"confidence": 1}, {"smallest": 0}, {"largest": math.nan}):
        with pytest.raises(ValueError, match=f"{next(iter(bad))} must be a number"):
            LpSampler(1, 2).result().interval(abs, **bad)
