"""PerfectLpSampler and PrecisionSampler against exact probabilities, over seeds 0, 1, 2 and so on.

Each statistical check wrongly fails a right sampler with a chance of at most 1e-4.
`benchmarks.accuracy` runs the same studies with 200,000 draws.
"""

import math
from collections import Counter
from functools import partial

import numpy as np
import pytest
from scipy import stats

from beam_lp import PerfectLpSampler, PrecisionSampler, SampleResult
from beam_lp.kernels import arrivals
from tests.helpers.draws import DRAW_STREAMS, draws_of, heavy_share, pvalue_of
from tests.helpers.sketches import AWKWARD_KEYS, filled, long
from tests.helpers.vectors import equal, most_misses, of_values

FALSE_ALARMS = 1e-4
both = pytest.mark.parametrize("sampler", [PerfectLpSampler, PrecisionSampler])


@pytest.mark.long
@pytest.mark.parametrize(("p", "count"), [(0.5, 4000), long(1, 12_000), (2, 1000)])
@pytest.mark.parametrize("stream", DRAW_STREAMS)
def test_the_perfect_sampler_shows_no_bias(p, count, stream):
    vector = DRAW_STREAMS[stream](p)
    samples = draws_of(partial(PerfectLpSampler, p), vector, count)
    assert pvalue_of(samples, vector, p) > FALSE_ALARMS
    items = [item for sample in samples for item in sample.items]
    errors = np.array([item.value - vector.values[item.key] for item in items])
    assert (np.abs(errors / [item.value for item in items]) <= 0.1).all()
    outside = (np.abs(errors) > [item.error + 1e-6 for item in items]).sum()
    assert outside <= most_misses(len(items), 0.05, FALSE_ALARMS)


@pytest.mark.long
def test_the_same_check_rejects_it_without_duplication(monkeypatch):
    monkeypatch.setattr(arrivals, "MAX_ARRIVALS", 1)
    vector = DRAW_STREAMS["half"](1)
    samples = draws_of(partial(PerfectLpSampler, 1), vector, 12_000)
    assert pvalue_of(samples, vector, 1) < FALSE_ALARMS


@pytest.mark.long
@pytest.mark.parametrize(("p", "eps"), [(0.1, 0.3), long(1, 0.1), (2, 0.5)])
def test_the_precision_sampler_stays_within_eps(p, eps):
    vector = of_values([2 ** (1 / p), 1, -1]) if p < 0.5 else DRAW_STREAMS["half"](p)
    samples = draws_of(partial(PrecisionSampler, p, eps=eps), vector, 2000)
    low, high = heavy_share(samples).proportion_ci(1 - FALSE_ALARMS)
    assert low <= 0.5 * (1 + eps)
    assert high >= 0.5 * (1 - eps)
    items = [item for sample in samples for item in sample.items]
    assert all(abs(item.value / vector.values[item.key] - 1) <= eps for item in items)
    squares = draws_of(partial(PrecisionSampler, p / 2 + 0.05, eps=eps), vector, 300)
    assert p < 0.5 or heavy_share(squares).proportion_ci(1 - FALSE_ALARMS).high < 0.5 * (1 - eps)


@pytest.mark.long
@both
@pytest.mark.parametrize("p", [0.1, 1, 1.5])
def test_it_fails_no_more_often_than_promised(sampler, p):
    vector = equal(300)
    results = [vector.sketched(sampler(p, 1, 0.2, 0.1, seed=seed)).result() for seed in range(200)]
    failed = [result for result in results if result.status == "failed"]
    assert len(failed) <= most_misses(200, 0.1, FALSE_ALARMS)
    assert all(result == SampleResult("failed", (), True) for result in failed)


@pytest.mark.long
def test_the_tail_test_treats_values_of_one_unit_like_any_other():
    def drawn(decimals):
        sampler = PrecisionSampler(1.6, 25, 0.5, width=12, repetitions=150, decimals=decimals)
        sampler.update_many(np.arange(30_000))
        return {item.key for item in sampler.result().items}

    assert len(drawn(0) & drawn(6)) >= 22


@pytest.mark.long
def test_draws_are_independent():
    samples = draws_of(partial(PerfectLpSampler, 1), equal(4), 4000)
    keys = [item.key for sample in samples for item in sample.items]
    pairs = Counter(zip(keys[::2], keys[1::2], strict=True))
    assert len(pairs) == 16
    assert stats.chisquare(list(pairs.values())).pvalue > FALSE_ALARMS


@pytest.mark.long
def test_a_key_is_drawn_whatever_its_length():
    vector = equal(2)._replace(keys=["abc", "x" * 300])
    samples = draws_of(partial(PerfectLpSampler, 1), vector, 3000)
    counts = Counter(item.key for sample in samples for item in sample.items)
    assert counts.keys() == {"abc", None}
    assert stats.binomtest(counts["abc"], counts.total()).pvalue > FALSE_ALARMS


@pytest.mark.long
@both
def test_awkward_keys_and_vast_values(sampler):
    sketch = filled(
        sampler(0.3, 200, 0.5, 1e-6, decimals=0), [(k, 2**62) for k in AWKWARD_KEYS] * 3
    )
    result = sketch.result()
    assert {repr(item.key) for item in result.items} == set(map(repr, AWKWARD_KEYS))
    assert all(item.value == pytest.approx(3 * 2**62, rel=0.1) for item in result.items)
    assert result.estimate(lambda value: 1) == pytest.approx(11, rel=0.1)


def test_a_smaller_eps_gives_closer_values():
    vector = equal(3000)
    result = vector.sketched(PerfectLpSampler(1.5, 20, 0.01, 1e-6)).result()
    assert [item.value for item in result.items] == pytest.approx([3] * 20, rel=0.01)


@both
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        *[({"p": p}, "p must be") for p in (-1, 0, 3, math.nan)],
        *[({"k": k}, "k must be") for k in (0, 10**12)],
        *[({"eps": eps}, "eps must be") for eps in (0, 2)],
        ({"failure": 0}, "failure must be"),
        ({"k": 5, "repetitions": 4}, "repetitions must be"),
        ({"p": 2, "k": 10_000, "eps": 0.01}, "ask for a lower `k`"),
    ],
)
def test_bad_parameters(sampler, bad, message):
    with pytest.raises(ValueError, match=message):
        sampler(**{"p": 1} | bad)
