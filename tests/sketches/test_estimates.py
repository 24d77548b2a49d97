"""The estimators against exact answers, over seeds 0, 1, 2 and so on.

Each statistical check here wrongly fails a sketch that keeps its promise with a chance of at most
1e-4, which is under 2% for them all. `benchmarks.accuracy` runs the full grid.
"""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from beam_lp import DistinctSketch, EntropySketch, Estimate, FastMomentSketch, StableSketch
from beam_lp.sketches import fast_moment_sketch
from beam_lp.tables import sizing, stable_counters
from tests.helpers import vectors
from tests.helpers.sketches import filled, stored
from tests.helpers.vectors import POWERS, misses, most_misses

FALSE_ALARMS = 1e-4
SEEDS = range(100)


def keeps_promise(make, vector, truth, allowed, seeds=SEEDS):
    most = most_misses(len(seeds), make().failure, FALSE_ALARMS)
    return max(misses(make, vector, truth, allowed, seeds)) <= most


def keeps_norm(make, vector, seeds=SEEDS):
    truth = vector.norm(getattr(make(), "p", 0))
    return keeps_promise(make, vector, truth, make().eps * truth, seeds)


def streams(many):
    return {
        "one": partial(vectors.equal, 1),
        "fifty": partial(vectors.equal, 50),
        "many": partial(vectors.equal, many),
        "zipf": partial(vectors.zipf, many),
        "text": partial(vectors.python_manual, many),
        "cancelling": partial(vectors.cancelling, many),
    }


def eps_for(p, error):
    """The eps that allows about this error in F_p, so that each p costs about the same."""
    return min(error / p, 0.6)


@pytest.mark.long
@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("stream", streams(0))
def test_stable_sketch(p, stream):
    assert keeps_norm(partial(StableSketch, p, eps_for(p, 0.15)), streams(300)[stream]())


@pytest.mark.long
@pytest.mark.parametrize("estimator", ["likelihood", "median", "geometric"])
@pytest.mark.parametrize("p", [0.3, 1, 1.8])
def test_stable_sizes_are_neither_too_small_nor_wasteful(estimator, p):
    """The miss rate must be the one that the size aims at, from either side."""
    make = partial(StableSketch, p, 0.1, 0.3, estimator=estimator)
    vector, trials = vectors.zipf(4), 1000
    beyond_eps, outside = misses(make, vector, vector.norm(p), 0.1 * vector.norm(p), range(trials))
    assert beyond_eps <= outside
    assert stats.binomtest(outside, trials, sizing.AIM * 0.3).pvalue > FALSE_ALARMS


@pytest.mark.long
@pytest.mark.parametrize("p", [0.1, 0.5, 1, 1.5, 2])
@pytest.mark.parametrize("keys", [1, 3000])
def test_counters_follow_the_stable_distribution(p, keys):
    """By definition, E cos(tX) = exp(-t^p). Hoeffding's bound gives the limit."""
    sketch = StableSketch(p, width=1 << (18 if keys == 1 else 13), decimals=0)
    sketch.update_many(range(keys))
    with sketch._buffer.reading() as table:
        variates = stable_counters.read(table.cells(0), p) / keys ** (1 / p)
    powers = (0.05, 0.3, 1, 2)
    limit = math.sqrt(2 * math.log(2 * len(powers) / FALSE_ALARMS) / len(variates))
    for power in powers:
        assert abs(np.cos(power ** (1 / p) * variates).mean() - math.exp(-power)) < limit


def test_the_default_estimator_is_the_smallest():
    for p in POWERS:
        best, *others = (
            StableSketch(p, estimator=name).width for name in ("likelihood", "median", "geometric")
        )
        assert StableSketch(p).width == best < min(others)


def test_the_median_is_sized_as_the_binomial_law_says():
    """At p = 1, |X| is below x with chance atan(x) * 2 / pi."""

    def miss(width):
        low, high = (2 / math.pi * math.atan(x) for x in (0.95, 1.05))
        return stats.binom.sf(width // 2, width + 1, low) + stats.binom.cdf(
            width // 2, width + 1, high
        )

    for failure in (0.05, 1e-6):
        width = StableSketch(1, 0.05, failure, estimator="median").width
        assert miss(width) <= sizing.AIM * failure < miss(width - 64)


@pytest.mark.long
@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("stream", [*streams(0), "at the threshold", "just under it"])
def test_fast_moment_sketch(p, stream):
    make = partial(FastMomentSketch, p, eps_for(p, 0.1))
    heavy = make().width // 12
    counts = {"at the threshold": heavy, "just under it": heavy * 9 // 8}
    vector = vectors.equal(counts[stream]) if stream in counts else streams(5000)[stream]()
    assert keeps_norm(make, vector)


@pytest.mark.long
@pytest.mark.parametrize("p", [0.5, 2])
def test_fast_moment_copies_meet_a_small_failure(p):
    make = partial(FastMomentSketch, p, eps_for(p, 0.1), 1e-4)
    assert keeps_norm(make, vectors.equal(make().width // 11))
    assert keeps_norm(make, vectors.equal(10))


@pytest.mark.parametrize("p", [0.2, 1.9])
def test_roots_of_unity_leave_no_bias(p):
    """Noise of the key's own size in every row. Without the imaginary parts, the bias shows."""
    random, keys = np.random.default_rng(0), 200_000
    counters = 2 * np.arange(3 * keys).reshape(keys, 3) + random.integers(0, 2, (keys, 3))
    signs = random.choice([-1, 1], (keys, 3))
    values = (0.8 * random.choice([1, -1, 1j, -1j], 3 * keys)).view(np.float64)
    values[counters] += signs
    sizes = fast_moment_sketch._high_end(values, counters, signs)
    assert abs((sizes**p).real.mean() - 1) < 0.005  # The rounding to four roots, and 4 deviations.
    assert abs((sizes.real**p).mean() - 1) > 0.008


def test_high_end_uses_only_rows_that_isolate_a_key():
    values = np.array([5.0, 7, 5, 0, 0, -7])
    sizes = fast_moment_sketch._high_end(
        values, np.array([[0, 2], [1, 5]]), np.array([[1, 1], [1, -1]])
    )
    assert sizes.tolist() == [5, 7]


def test_high_end_measures_a_key_that_no_row_isolates_once_the_others_are_out():
    values = np.array([105.0, 0, 100, 7, 5, 0, 7, 0])
    counters = np.array([[0, 2], [0, 4], [3, 6]])
    assert fast_moment_sketch._high_end(values, counters, np.ones((3, 2))).tolist() == [100, 5, 7]


@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("units", [1, -123_456_789_012_345, 2**51 - 1, 2**62 + 12345])
def test_fast_moment_reads_one_key_alike_from_buffer_and_table(p, units):
    sketch = filled(FastMomentSketch(p, 0.5, decimals=0), [("a", units)])
    assert sketch.result() == stored(sketch).result()


@pytest.mark.parametrize("p", POWERS)
def test_fast_moment_measures_a_few_heavy_keys_exactly(p):
    sketch = filled(
        FastMomentSketch(p, 0.3), [("a", 30), ("b", -40), ("c", 2**40), ("c", -(2**40))]
    )
    assert sketch.result().value == pytest.approx((30**p + 40**p) ** (1 / p), rel=1e-9)


def test_fast_moment_touches_no_more_counters_at_a_smaller_eps():
    def touched(eps):
        sketch = filled(FastMomentSketch(1, eps), [("a", 1)])
        with sketch._buffer.reading() as table:
            return sum(int(planes.any(axis=2).sum()) for planes in table.blocks)

    assert touched(0.1) == touched(0.01) == 24


@pytest.mark.long
@pytest.mark.parametrize("stream", [*streams(0), "just over exact"])
def test_distinct_sketch(stream):
    vector = vectors.equal(420) if stream == "just over exact" else streams(20_000)[stream]()
    assert keeps_norm(partial(DistinctSketch, 0.1), vector)


@pytest.mark.long
def test_distinct_sizes_are_neither_too_small_nor_wasteful():
    make, vector = partial(DistinctSketch, 0.1, 0.3), vectors.equal(30_000)
    outside = misses(make, vector, 30_000, math.inf, range(600))[1]
    assert stats.binomtest(outside, 600, sizing.AIM * 0.3).pvalue > FALSE_ALARMS


@pytest.mark.parametrize("count", [1, 2, 33, 300])
def test_few_differences_are_counted_exactly(count):
    """Two of 300 keys share all four buckets once in 6,000 seeds, so one miss is allowed."""
    exact = 0
    for seed in range(20):
        before, after = DistinctSketch(seed=seed), DistinctSketch(seed=seed)
        before.update_many(np.arange(20_000))
        after.update_many(np.arange(count, 20_000))
        exact += (after - before).result() == Estimate(count, count, count, 0.95)
    assert exact >= 19


def test_distinct_sees_values_of_any_size_and_sign():
    updates = [("wraps a word", 2**62)] * 4 + [("a", 1), ("b", -1)] + [("vast", 1 - 2**63)] * 999
    assert stored(filled(DistinctSketch(decimals=0), updates)).result().value == 4
    halves = DistinctSketch(decimals=0)
    for _ in range(4):
        halves.update_many(np.arange(50_000), np.resize([2**62, -(2**62)], 50_000))
    assert halves.result().lower < 50_000 < halves.result().upper


@pytest.mark.long
@pytest.mark.parametrize("stream", streams(0))
def test_entropy_sketch(stream):
    vector = vectors.cancelling(500, [1]) if stream == "cancelling" else streams(1000)[stream]()
    assert keeps_promise(partial(EntropySketch, 0.3), vector, vector.entropy(), 0.3)


@pytest.mark.long
def test_entropy_sizes_are_neither_too_small_nor_wasteful():
    make, vector = partial(EntropySketch, 0.2, 0.3), vectors.zipf(8)
    outside = misses(make, vector, vector.entropy(), math.inf, range(2000))[1]
    assert stats.binomtest(outside, 2000, sizing.AIM * 0.3).pvalue > FALSE_ALARMS


@pytest.mark.parametrize(
    "values",
    [[-1], [1, -1], [10**6, -1], [-3] * 5000, [*[1] * 5000, *[-1] * 250]],
    ids=["one", "no total", "tiny", "all", "a twentieth"],
)
def test_entropy_says_when_it_meets_negative_values(values):
    result = vectors.of_values(values).sketched(EntropySketch()).result()
    assert math.isnan(result.value)
    assert result == Estimate(float("nan"), 0, math.inf, 0)


@pytest.mark.long
def test_entropy_raises_no_false_alarm_at_its_smallest():
    make, vector = partial(EntropySketch, width=64), vectors.equal(3)
    assert all(vector.sketched(make(seed=seed)).result().confidence for seed in range(2000))


ESTIMATORS = [
    *[partial(cls, p, 0.4) for cls in (StableSketch, FastMomentSketch) for p in (0.1, 1, 2)],
    DistinctSketch,
    partial(EntropySketch, 0.4),
]


@pytest.mark.parametrize("make", ESTIMATORS)
def test_the_zero_vector_gives_exactly_zero(make):
    cancelled = make()
    cancelled.update_many(np.tile(np.arange(20_000), 2), np.repeat([0.7, -0.7], 20_000))
    assert make().result() == cancelled.result() == Estimate(0, 0, 0, 0.95)


@pytest.mark.long
@pytest.mark.parametrize("make", ESTIMATORS[:6])
def test_sums_beyond_63_bits(make):
    sketch = filled(make(1e-6, decimals=0), [("a", 2**62)] * 3 + [("b", 1 - 2**63)] * 1000)
    truth = ((3 * 2**62) ** sketch.p + (1000 * 2**63) ** sketch.p) ** (1 / sketch.p)
    assert sketch.result().lower < truth < sketch.result().upper


def test_a_chosen_width_sets_the_interval():
    narrow, wide = (
        filled(StableSketch(1, width=width), [("a", 1)]).result() for width in (256, 25600)
    )
    assert (narrow.upper - narrow.lower) / (wide.upper - wide.lower) == pytest.approx(10, rel=0.25)
    assert filled(StableSketch(0.1, width=64), [("a", 1)]).result().upper == math.inf


@pytest.mark.parametrize(
    "make",
    [partial(StableSketch, 1), partial(FastMomentSketch, 1), DistinctSketch, EntropySketch],
    ids=["stable", "fast", "distinct", "entropy"],
)
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        *[({"eps": eps}, "eps must be") for eps in (0, 2, -0.1, math.nan, "0.1", None, True)],
        *[({"failure": failure}, "failure must be") for failure in (0, 1, math.nan)],
        *[({"width": width}, "width must be") for width in (0, 1000, 1024.0, 2**40)],
        ({"eps": 1e-4, "failure": 1e-9}, "GiB: ask for a larger `eps`"),
    ],
)
def test_bad_parameters(make, bad, message):
    with pytest.raises(ValueError, match=message):
        make(**bad)


@pytest.mark.parametrize("make", [StableSketch, FastMomentSketch])
@pytest.mark.parametrize("p", [-1, 0, 3, math.nan])
def test_bad_powers(make, p):
    with pytest.raises(ValueError, match="p must be"):
        make(p)


def test_an_unknown_estimator():
    with pytest.raises(ValueError, match="'likelihood', 'median', 'geometric', not 'mean'"):
        StableSketch(1, estimator="mean")


@pytest.mark.parametrize("make", [StableSketch, FastMomentSketch])
def test_the_check_rejects_wrong_sketches(make):
    vector, right = vectors.zipf(300), partial(make, 1, 0.15)
    assert not keeps_promise(right, vector, vector.norm(1.04), 0.15 * vector.norm(1.04))
    narrow = partial(make, 1, 0.03, width=768)
    assert not keeps_norm(narrow, vectors.equal(72))
