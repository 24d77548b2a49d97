"""SparseRecovery, L0Sampler and DuplicateFinder, over seeds 0, 1, 2 and so on.

Each statistical check wrongly fails a right sketch with a chance of at most 1e-4.
"""

import math
from collections import Counter
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from beam_lp import DuplicateFinder, KeyResult, L0Sampler, SparseRecovery, UpdateError
from beam_lp.testing import bias_pvalue
from tests.helpers import reference
from tests.helpers.sketches import AWKWARD_KEYS, filled, stored, values_of
from tests.helpers.vectors import most_misses

FALSE_ALARMS = 1e-4


def sketched(sketch, keys, deltas=None):
    sketch.update_many(keys, deltas)
    return sketch


@pytest.mark.long
@pytest.mark.parametrize("capacity", [1, 10, 300, 10_000])
def test_two_tables_are_reconciled_exactly(capacity):
    random = np.random.default_rng(capacity)
    names = pa.array([f"row {n}" + "!" * (n % 50) for n in range(30_000)])
    old = random.integers(10**11, 10**12, 30_000)
    for seed in range(4):
        changed, new = random.choice(30_000, capacity, replace=False), old.copy()
        new[changed] += random.choice([-1, 1, 10**9], capacity)
        make = partial(SparseRecovery, capacity, seed=seed)
        result = (sketched(make(), names, new) - sketched(make(), names, old)).result()
        assert values_of(result) == {names[n].as_py(): new[n] - old[n] for n in changed}
        assert {item.error for item in result.items} == {0}
        sizes = [abs(item.value) for item in result.items]
        assert sizes == sorted(sizes, reverse=True)


@pytest.mark.long
def test_beyond_its_capacity_it_is_right_or_fails():
    statuses = Counter()
    for count in range(1300, 4000, 10):
        values = np.resize([1, -1, 2], count)
        result = sketched(SparseRecovery(1000, seed=count), np.arange(count), values).result()
        statuses[result.status] += 1
        assert result == KeyResult("failed", ()) or values_of(result) == dict(enumerate(values))
    assert statuses.keys() == {"ok", "failed"}


@pytest.mark.parametrize("make", [partial(SparseRecovery, 20), partial(L0Sampler, 20)])
def test_any_key_and_value_comes_back(make):
    keys = [*AWKWARD_KEYS, "\0" * 64, "x" * 65]
    sketch = stored(filled(make(decimals=0), [(key, 1 - 2**63) for key in keys] * 1000))
    items = sketch.result().items
    assert sorted(repr(item.key) for item in items) == sorted(map(repr, [*keys[:-1], None]))
    assert {(item.value, item.error) for item in items} == {(1000 * (1 - 2**63), 0)}


def l0_samples(seeds, **parameters):
    """2,000 values from 1 to 10^12, among as many keys that have cancelled."""
    keys, signs = np.arange(4000), np.resize([1, -1], 4000)
    deltas = np.round(np.geomspace(1, 1e12, 4000)).astype(np.int64) * signs
    values = {key: delta for key, delta in enumerate(deltas.tolist()) if key % 4 < 2}
    gone = keys % 4 >= 2
    both = np.append(keys, keys[gone]), np.append(deltas, -deltas[gone])
    return [sketched(L0Sampler(seed=s, **parameters), *both).result() for s in seeds], values


@pytest.mark.long
@pytest.mark.parametrize("replace", [False, True])
def test_l0_draws_are_uniform_and_exact(replace):
    samples, values = l0_samples(range(500), k=40, replace=replace)
    assert bias_pvalue(samples, values, p=0) > FALSE_ALARMS
    assert bias_pvalue(samples, values, p=0.01) < FALSE_ALARMS
    for seed, sample in enumerate(samples):
        assert all((item.value, item.error) == (values[item.key], 0) for item in sample.items)
        if seed < 10:
            drawn = [item.key for item in sample.items]
            assert drawn == reference.sample_keys(values, 0, 40, seed, replace)
    counts = [sample.estimate(lambda value: 1) for sample in samples if sample.status == "ok"]
    assert stats.ttest_1samp(counts, len(values)).pvalue > FALSE_ALARMS


@pytest.mark.long
@pytest.mark.parametrize("k", [1, 10, 200])
def test_l0_fails_no_more_often_than_promised(k):
    samples, _ = l0_samples(range(300), k=k, failure=0.01)
    assert sum(len(s.items) != k for s in samples) <= most_misses(300, 0.01, FALSE_ALARMS)


@pytest.mark.long
@pytest.mark.parametrize(("k", "count"), [(3, 200), (20, 45)])
def test_l0_probabilities_with_replacement_are_unbiased(k, count):
    make = partial(L0Sampler, k, 1e-6, replace=True)
    samples = [sketched(make(seed=seed), range(count)).result() for seed in range(1500)]
    counts = [sample.estimate(lambda value: 1) for sample in samples]
    assert stats.ttest_1samp(counts, count).pvalue > FALSE_ALARMS


def test_l0_gives_all_of_a_few_keys():
    sample = stored(filled(L0Sampler(5), [("a", 1), ("b", -2), ("c", 3), ("c", -3)])).result()
    assert values_of(sample) == {"a": 1, "b": -2}
    assert sample.estimate(abs) == 3


N = 20_000
ID_STREAMS = {
    "n + 1, one repeat": lambda random: (np.append(np.arange(N), random.integers(N)), 0),
    "n + 1, random": lambda random: (random.integers(N, size=N + 1), 0),
    "n + 1, one id only": lambda random: (np.full(N + 1, 77), 0),
    "n + 1, half twice": lambda random: (np.arange(N + 1) // 2, 0),
    "n - s, one repeat": lambda random: (np.append(np.arange(301, N), 5000), 300),
    "n - s, just too many": lambda random: (
        np.append(np.arange(1900, N), np.arange(1900, 3500)),
        300,
    ),
    "n + s": lambda random: (random.integers(N, size=2 * N), 0),
}


@pytest.mark.long
@pytest.mark.parametrize("stream", ID_STREAMS)
def test_duplicates_are_found_and_none_is_invented(stream):
    failures = 0
    for seed in range(40):
        ids, missing = ID_STREAMS[stream](np.random.default_rng(seed))
        result = sketched(DuplicateFinder(N, missing, 0.01, seed=seed), ids).result()
        counts = np.bincount(ids, minlength=N)
        assert result.status == ("ok" if result.items else "failed")
        for item in result.items:
            assert counts[item.key] >= 2
            assert abs(item.value - counts[item.key]) <= 3 * item.error
        failures += result.status == "failed"
    assert failures <= most_misses(40, 0.01, FALSE_ALARMS)


@pytest.mark.long
@pytest.mark.parametrize("missing", [0, 1, 2000])
def test_no_duplicate_is_a_certain_answer(missing):
    for seed in range(20):
        ids = np.random.default_rng(seed).permutation(N)[missing:]
        finder = sketched(DuplicateFinder(N, missing, seed=seed), ids)
        assert finder.result() == KeyResult("empty", ())


def test_a_stream_far_too_short_is_not_called_free_of_duplicates():
    finder = sketched(DuplicateFinder(N), np.arange(N // 2))
    assert finder.result() == KeyResult("failed", ())
    assert values_of(filled(DuplicateFinder(10**11), [(7, 1), (8, 1), (7, 1)]).result()) == {7: 2}


def test_each_id_is_subtracted_once_however_many_shards_merge():
    total = DuplicateFinder(N)
    for shard in np.array_split(np.append(np.arange(N), [3, 3, 9]), 7):
        part = sketched(DuplicateFinder(N), shard)
        part.result()
        total.merge(stored(part))
    assert [(item.key, item.value, item.error) for item in total.result().items] == [
        (3, 3, 0),
        (9, 2, 0),
    ]
    total.update_many([3, 3, 9], [-1, -1, -1])
    assert total.result().status == "empty"


def test_the_general_form_finds_positive_values():
    names = [f"part-{n}" for n in range(4000)]
    stock = sketched(DuplicateFinder(None, missing=10), names, np.resize([1, -1], 4000))
    found = stock.result()
    assert found.items
    assert all(int(item.key[5:]) % 2 == 0 for item in found.items)
    stock.update_many(names[:-10], np.resize([-1, 1], 3990))
    stock.update_many(names[-10::2], [-1] * 5)
    assert stock.result() == KeyResult("empty", ())


def test_the_general_form_does_not_fail_for_one_faint_key():
    names = pa.array([f"{n:060}" for n in range(20_000)])
    finders = [DuplicateFinder(None, failure=1e-6, seed=seed) for seed in range(10)]
    for finder in finders:
        found = sketched(finder, names, np.resize([1, -1], 20_000)).result()
        assert {int(item.key) % 2 for item in found.items} == {0}


@pytest.mark.long
@pytest.mark.parametrize("bad", [-1, 100, 2**64, "5", b"12345678", (5,), None, 5.0, True], ids=repr)
def test_an_id_outside_the_range_is_an_error(bad):
    finder = sketched(DuplicateFinder(100), np.arange(100))
    before = finder.to_bytes()
    with pytest.raises(UpdateError, match="an id must be an int from 0 to 99"):
        finder.update(bad)
    for good in (1, 70_000):
        with pytest.raises(UpdateError, match=f"row {good}, "):
            finder.update_many([*[np.int8(5)] * good, bad])
    assert finder.to_bytes() == before


@pytest.mark.parametrize(
    ("make", "message"),
    [
        *[(partial(SparseRecovery, bad), "capacity must be") for bad in (0, 1.5, 10**12)],
        *[(partial(L0Sampler, bad), "k must be") for bad in (0, 10**12)],
        *[(partial(L0Sampler, 1, bad), "failure must be") for bad in (0, 1, math.nan)],
        *[(partial(DuplicateFinder, bad), "n must be") for bad in (0, "5", 10**12)],
        *[(partial(DuplicateFinder, 5, bad), "missing must be") for bad in (-1, 10**12)],
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=message):
        make()
