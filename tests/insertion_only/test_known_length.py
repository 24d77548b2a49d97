"""RandomOrderSampler with `length=` is exact."""

import itertools
import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from beam_lp import RandomOrderSampler, UpdateError
from beam_lp.core.protocols import memory_of
from beam_lp.insertion_only.methods.known_length import Arrangement, tuple_weights
from tests.helpers.sketches import long

FALSE_ALARMS = 1e-4


def distribution_of(stream, p, blocks, acceptance=Arrangement.acceptance):
    """Each key's share of the draws, over every arrangement and every list of destinations."""
    cases = Counter(
        frozenset(Counter(zip(stream, assigned, strict=True)).items())
        for assigned in itertools.product(range(blocks), repeat=len(stream))
    )
    chances = Counter()
    for cells, times in cases.items():
        cells = Counter(dict(cells))
        for destinations in itertools.product(range(blocks), repeat=p):
            arrangement = Arrangement.of(p, blocks, destinations, Counter(cells.values()))
            for (key, block), size in cells.items():
                counts = [cells[key, destination] for destination in destinations]
                for members, weight in enumerate(tuple_weights(p, blocks, size)[:size], 1):
                    accepted = acceptance(arrangement, block, size, members, counts)
                    assert 0 < accepted <= 1
                    chances[key] += times * Fraction(weight, arrangement.total) * accepted
    return {key: chance / chances.total() for key, chance in chances.items()}


@pytest.mark.parametrize("blocks", [2, long(3)])
@pytest.mark.parametrize(
    ("stream", "p", "share"),
    [("aaaabb", 2, (4, 5)), ("aaabbc", 3, (3, 4)), ("aaaabbc", 4, (256, 273))],
)
def test_by_enumeration(stream, p, share, blocks):
    shares, powers = (
        distribution_of(stream, p, blocks),
        {key: stream.count(key) ** p for key in set(stream)},
    )
    assert shares["a"] == Fraction(*share)
    assert shares == {key: Fraction(power, sum(powers.values())) for key, power in powers.items()}


def test_enumeration_shows_the_bias_of_accepting_every_tuple():
    assert distribution_of("aaaabb", 2, 3, lambda *_: 1)["a"] != Fraction(4, 5)


def pvalue_of(counts, p, runs, k=1, pieces=1, **options):
    """Of the first key's share, from each run's last draw, so that the draws are independent."""
    keys, drawn = np.repeat(np.arange(len(counts)), counts), []
    for seed in range(runs):
        sampler = RandomOrderSampler(p, k, seed, **options)
        for part in np.array_split(np.random.default_rng(seed).permutation(keys), pieces):
            sampler.update_many(part)
        items = sampler.result().items
        assert len(items) in (0, k)
        assert all(item.value <= counts[item.key] <= item.value + item.error for item in items)
        drawn += [item.key for item in items[-1:]]
    share = counts[0] ** p / sum(count**p for count in counts)
    return stats.binomtest(drawn.count(0), len(drawn), share).pvalue


RARE = [8] + [1] * 504  # At p = 3, the first key has half of F_p.


@pytest.mark.long
@pytest.mark.parametrize("runs", [400, long(8000)])
@pytest.mark.parametrize(
    ("counts", "p", "k", "block"), [([4, 2], 2, 1, 2), ([3, 2, 1], 3, 40, 3), (RARE, 3, 5, 24)]
)
def test_the_sampler_follows_the_distribution(counts, p, k, block, runs):
    assert pvalue_of(counts, p, runs, k, block=block, length=sum(counts)) > FALSE_ALARMS


@pytest.mark.long
def test_without_length_it_does_not_and_warns():
    with pytest.warns(UserWarning, match="without length="):
        assert pvalue_of(RARE, 3, 1000, block=24) < FALSE_ALARMS


@pytest.mark.long
def test_blocks_may_span_batches():
    counts = [100] + [1] * 9900
    assert pvalue_of(counts, 2, 200, pieces=7, block=2, length=10_000) > FALSE_ALARMS
    assert pvalue_of(counts, 2, 200, pieces=7, block=3000, length=10_000) > FALSE_ALARMS


def test_a_rare_key_at_a_high_power():
    keys = np.random.default_rng(0).permutation(np.maximum(np.arange(100_000), 4))
    sampler = RandomOrderSampler(8, 20_000, seed=0, length=100_000)
    sampler.update_many(keys)
    drawn = [item.key for item in sampler.result().items].count(4)
    assert stats.binomtest(drawn, 20_000, 5**8 / (5**8 + 99_995)).pvalue > FALSE_ALARMS


def test_memory_is_a_few_blocks():
    sampler = RandomOrderSampler(2, 10, seed=0, length=10**6)
    sampler.update_many(np.arange(10**6 - 1))
    sampler = pickle.loads(pickle.dumps(sampler))
    assert memory_of(sampler) < 10**6
    sampler.update("last", payload="p")
    assert len(sampler.result().items) == 10


@pytest.mark.filterwarnings("error")
def test_the_length_must_be_right():
    sampler = RandomOrderSampler(2, length=3)
    assert sampler.result().status == "empty"
    sampler.update_many(iter("aa"))
    with pytest.raises(ValueError, match="2 of its length=3"):
        sampler.result()
    with pytest.raises(UpdateError, match="would make 4"):
        sampler.update_many(["b", "b"])
    sampler.copy().update("b")
    sampler.update("a")
    assert sampler.result().items[0].value == 3
    with pytest.raises(ValueError, match="SlidingGSampler"):
        RandomOrderSampler(2, window=10, length=10)
