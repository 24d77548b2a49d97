"""The draws of the insertion-only samplers, against their distributions.

Seeds are always 0, 1, 2, ... Each statistical assertion has the false-alarm rate ALPHA, so the
whole file, with under 100 of them, has one below 1%. `make accuracy` takes more draws.
"""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from beam_lp import (
    GSampler,
    InsertionLpSampler,
    RandomOrderSampler,
    RowSampler,
    SlidingGSampler,
    measures,
)
from beam_lp.core.protocols import empty_like
from beam_lp.insertion_only import update_buffer
from beam_lp.testing import bias_pvalue
from tests.helpers.counts import MEASURES, drawn_keys, fed, pvalue, skewed, totals
from tests.helpers.sketches import long

ALPHA = 1e-4
KEYS, DELTAS = skewed()
VALUES = totals(KEYS, DELTAS)
every_measure = pytest.mark.parametrize(
    "name", [name if name in ("huber", "power-2", "distinct") else long(name) for name in MEASURES]
)


def draws(make, count, k, keys=KEYS, deltas=DELTAS):
    samples = [fed(make(k, seed), keys, deltas).result() for seed in range(count // k)]
    assert {len(sample.items) for sample in samples} == {k}
    return samples


def check(samples, values, formula):
    """The draws fit the distribution, and not one with a further factor f^0.06."""
    drawn = drawn_keys(samples)
    assert pvalue(drawn, values, formula) > ALPHA
    assert pvalue(drawn, values, lambda x: formula(x) * x**0.06) < ALPHA
    for draw in samples[0].items:
        assert draw.value <= values[draw.key] <= draw.value + draw.error


@pytest.mark.long
@every_measure
def test_200_000_draws_show_no_bias(name):
    g, formula = MEASURES[name]
    k = 500 if name == "tukey" else 4000  # So that there are more keys than are held.
    check(draws(lambda k, seed: GSampler(g, k, seed), 200_000, k), VALUES, formula)


@pytest.mark.long
@pytest.mark.parametrize("name", ["power-0.75", "power-2", "huber", "tukey"])
def test_failures_leave_no_bias(name):
    """With so few reservoirs that many runs fail, and more keys than Misra-Gries has counters."""
    g, formula = MEASURES[name]
    keys, deltas = KEYS[:6000], DELTAS[:6000]
    values = list(totals(keys, deltas).values())
    scale = len(values) * formula(4) if name == "tukey" else sum(values)
    scale *= 2 * max(values) if name == "power-2" else 1
    size = round(100 * scale / sum(map(formula, values)))  # About 100 are accepted.
    samples = [
        fed(GSampler(g, 100, seed, reservoirs=size), keys, deltas, 2).result()
        for seed in range(600)
    ]
    statuses = Counter((sample.status, len(sample.items)) for sample in samples)
    assert statuses.keys() == {("ok", 100), ("failed", 0)}
    assert min(statuses.values()) > 60
    assert pvalue(drawn_keys(samples), totals(keys, deltas), formula) > ALPHA


@pytest.mark.long
@pytest.mark.parametrize("name", ["distinct", "tukey"])
def test_algorithm_5_shows_no_bias(name):
    g, formula = MEASURES[name]
    samples = draws(lambda k, seed: GSampler(g, k, seed, universe=24_001), 40_000, 100)
    check(samples, VALUES, formula)
    assert {draw.error for draw in samples[0].items} == {0}


@pytest.mark.long
@every_measure
def test_a_window_shows_no_bias(name):
    """Its start is inside a batch, just after an expired key of enormous weight."""
    g, formula = MEASURES[name]
    window, deltas = 14_500, DELTAS.copy()
    deltas[-window - 1] = 10**12
    # Without `reservoirs` some of these windows would be held whole.
    reservoirs = {"power-1.5": 14_000, "power-2": 40_000, "power-3": 80_000}
    reservoirs |= {"wide-huber": 4000, "custom": 16_000, "huber": 2000, "fair": 2000, "l1l2": 2000}
    samples = draws(
        lambda k, seed: SlidingGSampler(g, window, k, seed, reservoirs=reservoirs.get(name)),
        50_000,
        250 if name == "tukey" else 1000,
        deltas=deltas,
    )
    check(samples, totals(KEYS[-window:], deltas[-window:]), formula)
    assert name in ("tukey", "distinct") or samples[0].items[0].error == math.inf


@pytest.mark.long
@pytest.mark.parametrize("p", [0.01, 0.5, 0.999])
def test_a_key_weighs_the_same_however_it_is_split(p):
    """Each small update marks few points, so this is what tests the probes and the merge."""
    samples = []
    for seed in range(20):
        total = InsertionLpSampler(p, 2000, replace=True, seed=seed, decimals=seed % 3)
        total.update_many(["whole", "double"], [40, 80])
        for _ in range(40):
            shard = empty_like(total)
            shard.update_many(["split", "halves"], [1, 2])
            shard.result()
            total.merge(shard)
        samples.append(total.result())
    values = {"whole": 40, "split": 40, "halves": 80, "double": 80}
    assert pvalue(drawn_keys(samples), values, lambda x: x**p) > ALPHA
    assert pvalue(drawn_keys(samples), values, lambda x: x ** (p + 0.1)) < ALPHA


def sharded_samples(p, replace, seeds, k=200):
    for seed in range(seeds):
        shards = [InsertionLpSampler(p, k, replace, seed) for _ in range(3)]
        for shard, part in zip(shards, np.split(np.arange(6000), [500, 2600]), strict=True):
            fed(shard, KEYS[part], DELTAS[part] / 4, pieces=1).result()
        yield shards[0] + (shards[1] + shards[2])


@pytest.mark.long
@pytest.mark.parametrize("replace", [False, True])
@pytest.mark.parametrize("p", [0.25, 0.75, 1])
def test_merged_insertion_samplers_show_no_bias(p, replace):
    samples = [sampler.result() for sampler in sharded_samples(p, replace, 200)]
    values = totals(KEYS[:6000], DELTAS[:6000] / 4)
    assert bias_pvalue(samples, values, p=p) > ALPHA
    assert bias_pvalue(samples, values, p=p + 0.05) < ALPHA
    for draw in samples[0].items:
        assert draw.value <= values[draw.key] <= draw.value + draw.error


@pytest.mark.long
@pytest.mark.parametrize(("shared", "passes"), [(False, True), (True, False)])
def test_shards_that_shared_their_random_numbers_would_be_biased(shared, passes, monkeypatch):
    wins = 0
    for seed in range(600):
        if shared:
            monkeypatch.setattr(update_buffer, "fresh_entropy", lambda seed=seed: seed)
        shards = [InsertionLpSampler(0.75, 1, seed=seed) for _ in range(4)]
        for place, shard in enumerate(shards):
            shard.update_many(["spread", "alone"], [1, 4 if place == 0 else 0])
            shard.result()
        for shard in shards[1:]:
            shards[0]._buffer.merge(shard._buffer)
        wins += shards[0].result().items[0].key == "spread"
    assert (stats.binomtest(wins, 600).pvalue > ALPHA) == passes


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: GSampler(measures.Huber(3), 2, seed),
        lambda seed: GSampler(measures.Power(0.5), 2, seed),
        lambda seed: GSampler(measures.Distinct(), 2, seed, reservoirs=2),
        lambda seed: SlidingGSampler(measures.Power(0.5), 4, 2, seed),
    ],
)
def test_two_draws_are_independent(make):
    pairs = Counter()
    for seed in range(800):
        sampler = make(seed)
        sampler.update_many(list("abcd"), [3] * 4)
        pairs[tuple(draw.key for draw in sampler.result().items)] += 1
    counts = np.array([pairs[pair] for pair in itertools.product("abcd", repeat=2)])
    assert stats.chisquare(counts).pvalue > ALPHA
    assert stats.chisquare(counts * (1 - np.eye(4).ravel())).pvalue < ALPHA  # With no repeats.


def test_a_users_g_is_right_where_its_steps_are_lost_to_rounding():
    sampler = GSampler(measures.Custom(lambda x: 0.7 * x, 0.7), 10_000, seed=0)
    values = {"a": 10**17} | dict.fromkeys(range(100), 10**15)
    sampler.update_many(list(values), list(values.values()))
    check([sampler.result()], values, lambda x: x)


def test_a_draw_by_weight_has_the_payload_of_a_uniform_unit():
    sampler = GSampler(measures.Power(1), 20_000, seed=0)
    for part in np.array_split(np.arange(len(KEYS)), 3):
        sampler.update_many(KEYS[part], DELTAS[part], part)
    payloads = [draw.payload for draw in sampler.result().items]
    assert pvalue(payloads, dict(enumerate(DELTAS.tolist())), lambda x: x) > ALPHA
    assert pvalue(payloads, dict(enumerate(DELTAS.tolist())), lambda x: 1) < ALPHA


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, {"universe": 24_001}])
@pytest.mark.parametrize("name", ["distinct", "tukey"])
def test_estimates_from_exact_counts_are_unbiased(name, options):
    keys, deltas = KEYS[:6000], DELTAS[:6000]
    truth = sum(min(value, 4) for key, value in totals(keys, deltas).items() if key % 2)
    samples = draws(
        lambda k, seed: GSampler(MEASURES[name][0], k, seed, **options), 8000, 20, keys, deltas
    )
    estimates = [sample.estimate(lambda x: min(x, 4), lambda key: key % 2) for sample in samples]
    assert stats.ttest_1samp(estimates, truth).pvalue > ALPHA
    assert stats.ttest_1samp(estimates, 1.15 * truth).pvalue < ALPHA


@pytest.mark.long
@pytest.mark.parametrize(
    ("g", "norm", "count"),
    [("l1", np.sum, 60_000), ("l2", np.linalg.norm, 60_000), (measures.Custom(max, 1), max, 6000)],
)
def test_rows_show_no_bias(g, norm, count):
    columns = np.random.default_rng(1).integers(0, 1 + KEYS % 12)  # Some rows are spread out.
    matrix = {key: np.zeros(12) for key in VALUES}
    for key, column, delta in zip(KEYS.tolist(), columns, DELTAS, strict=True):
        matrix[key][column] += delta
    samples = []
    for seed in range(count // 1000):
        sampler = RowSampler(g, 12, 1000, seed, reservoirs=5000)
        for part in np.array_split(np.arange(len(KEYS)), 4):
            sampler.update_many(KEYS[part], columns[part], DELTAS[part])
        samples.append(sampler.result())
    drawn = drawn_keys(samples)
    assert len(drawn) == count
    assert pvalue(drawn, {key: norm(row) for key, row in matrix.items()}, lambda x: x) > ALPHA
    other = np.linalg.norm if g == "l1" else np.sum
    assert pvalue(drawn, {key: other(row) for key, row in matrix.items()}, lambda x: x) < ALPHA


@pytest.mark.long
@pytest.mark.parametrize("window", [None, 19_500])
@pytest.mark.parametrize("p", [2, 3])
def test_random_order_shows_no_bias_but_a_partly_sorted_stream_does(p, window):
    keys = np.repeat(np.arange(3000), 2 + np.arange(3000) % 10)

    def samples(shuffled):
        for seed in range(100):
            order = keys.copy()
            np.random.default_rng(seed).shuffle(order[0 if shuffled else 4000 :])
            sampler = RandomOrderSampler(p, 100, seed, window=window)
            sampler.update_many([-1] * (5000 if window else 0))
            yield fed(sampler, order).result()

    values = totals(keys, np.ones(len(keys), int))
    assert pvalue(drawn_keys(samples(True)), values, lambda x: x**p) > ALPHA
    assert pvalue(drawn_keys(samples(False)), values, lambda x: x**p) < ALPHA


def test_the_formulas_hold_at_extremes():
    for g, formula in MEASURES.values():
        assert g(np.array([1, 2, 7, 1000])) == pytest.approx([formula(x) for x in (1, 2, 7, 1000)])
        assert (g(0), g(-7)) == (0, g(7))
    assert measures.Fair(1e12)(2) == pytest.approx(2, rel=1e-9)
    for g, step in [
        (measures.Power(2), 2e17),
        (measures.L1L2(), math.sqrt(2)),
        (measures.Fair(5), 5),
    ]:
        assert np.exp(measures.log_steps(g, 1e17)) == pytest.approx(step, rel=1e-12)
