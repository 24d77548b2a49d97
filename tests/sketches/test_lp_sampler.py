"""What LpSampler returns. Its distribution is in sketches/test_lp_distribution.py."""

import dataclasses
import itertools
import pickle
import random
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from beam_lp import LpSampler, SampleResult, Status
from tests.helpers import reference
from tests.helpers.sketches import filled, long, stored, values_of
from tests.helpers.streams import POWERS, SHAPES, make_stream, overflowing_stream, samples_of

every_power = pytest.mark.parametrize("p", [0.1, *POWERS])


@pytest.mark.long
@every_power
@pytest.mark.parametrize("k", [1, 2, 10, 300])
def test_at_most_k_keys_come_back_exactly(p, k):
    """From the table, with values that are all equal or span 60 bits, and after others cancel."""
    for seed in range(12 if k < 300 else 4):
        source = random.Random(seed)
        names = [source.choice([n, f"key-{n}", (n, b"x" * (n % 40))]) for n in range(k)]
        values = {
            name: source.choice([-1, 1]) << source.randint(0, 60 * (seed % 2)) for name in names
        }
        few = filled(LpSampler(p=p, k=k, seed=seed, decimals=0), values.items())
        many = few.copy()
        many.update_many(np.arange(20_000))
        many.update_many(np.arange(20_000), np.full(20_000, -1))
        result = stored(many).result()
        assert result.status == "ok"
        assert values_of(result) == values
        assert {(item.error, item.probability) for item in result.items} == {(0, 1)}
        assert result == few.result()


def test_keys_that_the_table_cannot_tell_apart_fail_and_do_not_lie():
    """Under this seed both keys have the same weight and the same three buckets."""
    sketch = filled(LpSampler(p=1, k=2, seed=4836408), [(0, 1), (1, 1)])
    assert stored(sketch).result() == SampleResult(Status.FAILED, ())
    sketch.update(1, 1)
    assert values_of(stored(sketch).result()) == {0: 1, 1: 2}


@pytest.mark.parametrize("replace", [False, True])
@every_power
def test_a_small_stream_gives_the_reference_sample(p, replace):
    values = {f"key-{n}": (n % 9 + 1) * (-1) ** n for n in range(30)}
    for seed in range(10):
        result = filled(LpSampler(p=p, k=10, replace=replace, seed=seed), values.items()).result()
        expected = reference.sample_keys(values, p, 10, seed, replace)
        assert [(item.key, item.value) for item in result.items] == [
            (key, values[key]) for key in expected
        ]


@pytest.mark.long
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("p", [long(p) if p > 1.5 else p for p in POWERS])
def test_an_overflowing_stream_gives_nearly_the_reference_sample(p, shape):
    """The targets are 97% and 95%, over 1,000 draws. At the rates in benchmarks/results, a false
    alarm in any of the cases has a chance below 1 in 100."""
    stream = overflowing_stream(shape, p, k=100)
    same = close = 0
    for seed, sample in enumerate(samples_of(stream, range(10), p=p, k=100)):
        same += len(values_of(sample).keys() & reference.sample_keys(stream.values, p, 100, seed))
        close += sum(abs(item.value / stream.values[item.key] - 1) <= 0.05 for item in sample.items)
    assert same >= 970
    assert close >= 950


@pytest.mark.long
def test_errors_are_95_percent_intervals():
    """4,000 values: the measured share of 96.5% misses these limits less than 1 time in 10^4."""
    stream = overflowing_stream("mixed", 1, k=100)
    items = [item for sample in samples_of(stream, range(40), p=1, k=100) for item in sample.items]
    assert 0.95 < np.mean([abs(i.value - stream.values[i.key]) <= i.error for i in items]) < 0.98


@every_power
def test_keys_of_every_type_are_named_from_an_overflowing_table(p):
    forms = [
        int,
        str,
        lambda n: b"\0" * (n % 60) + b"%d" % n,
        lambda n: (n, "é" * (n % 25)),
        lambda n: n << 70,
    ]
    sampler = LpSampler(p=p, k=30)
    keys = [forms[n % 5](n) for n in range(12 * sampler.width)]
    sampler.update_many(keys)
    drawn = [item.key for item in sampler.result().items]
    assert len(set(drawn) & set(keys)) == 30
    assert set(map(type, drawn)) == {int, str, bytes, tuple}


def test_a_long_key_has_no_name_but_a_value_and_fingerprint():
    updates = [("x" * 10, 1), ("x" * 11, 2), ("é" * 6, 3), (2**63 - 1, 4)]
    sketch = filled(LpSampler(p=1, k=5, max_key_bytes=10), updates)
    for result in (sketch.result(), stored(sketch).result()):
        assert {item.value: item.key for item in result.items} == {
            1: "x" * 10,
            2: None,
            3: None,
            4: 2**63 - 1,
        }
        assert {item.value: item.fingerprint for item in result.items} == {
            value: reference.fingerprint(key, 0) for key, value in updates
        }


def test_every_merge_tree_finds_the_key_that_no_shard_has_first():
    shards = [
        filled(LpSampler(p=1, k=13), [(f"a{n}", 5), (f"b{n}", 5), ("x", 4)]) for n in range(6)
    ]
    totals = [
        sum(order[1:], order[0])
        for order in itertools.islice(itertools.permutations(shards), 0, None, 37)
    ]
    totals.append(
        (shards[0] + shards[1]) + (stored(shards[2] + shards[3]) + (shards[4] + shards[5]))
    )
    assert len({total.to_bytes() for total in totals}) == 1
    assert Counter(values_of(totals[-1].result())).most_common(1) == [("x", 24)]


def test_a_late_heavy_key_comes_and_goes():
    sketch = LpSampler(p=2, k=10)
    sketch.update_many(np.arange(10_000))
    before = sketch.to_bytes()
    sketch.merge(filled(LpSampler(p=2, k=10), [("z", 1000)]))
    first = sketch.result().items[0]
    assert (first.key, round(first.value)) == ("z", 1000)
    sketch.merge(filled(LpSampler(p=2, k=10), [("z", -1000)]))
    assert sketch.to_bytes() == before


@every_power
def test_sums_beyond_63_bits(p):
    def shard(delta):
        return stored(filled(LpSampler(p=p, k=1, decimals=0), [("a", delta)]))

    assert values_of((shard(2**62) + shard(2**62) + shard(2**62 + 1)).result()) == {
        "a": 3 * 2**62 + 1
    }
    for a, b, c in itertools.permutations([2**62, 2**62, -(2**62)]):
        assert values_of((shard(a) + shard(b) + shard(c)).result()) == {"a": 2**62}
    repeated = LpSampler(p=p, k=1, decimals=0)
    repeated.update_many(np.zeros(70_000, int), np.full(70_000, -(2**63) + 1))
    assert values_of(repeated.result()) == {0: 70_000 * (-(2**63) + 1)}


def test_a_value_that_no_float_holds_is_not_called_exact():
    updates = [("fits", Decimal("1234567890123.25")), ("rounded", Decimal("1234567890123.000001"))]
    errors = {item.key: item.error for item in filled(LpSampler(p=1, k=2), updates).result().items}
    assert errors["fits"] == 0 < 1e-6 <= errors["rounded"]


def test_an_empty_vector_says_so():
    sketch = filled(LpSampler(p=1, k=3), [("a", 0.1), ("a", 0.2), ("a", -0.3), ("b", 0)])
    assert sketch.result() == stored(sketch).result() == SampleResult(Status.EMPTY, ())
    assert sketch.result().estimate(abs) == 0


@pytest.mark.long
@pytest.mark.parametrize("width", [20, 60, 150])
def test_a_table_far_too_small_fails_and_invents_nothing(width):
    stream = make_stream("equal", 50_000, p=2)
    samples = list(samples_of(stream, range(60), p=2, k=20, width=width))
    assert all(item.key in stream.values for sample in samples for item in sample.items)
    failed = next(sample for sample in samples if sample.status == "failed")
    assert failed.items == ()
    with pytest.raises(ValueError, match="failed"):
        failed.estimate(abs)


def test_probabilities_with_replacement_are_exact_for_few_keys():
    result = filled(LpSampler(p=2, k=200, replace=True), [("a", 1), ("b", -3)]).result()
    assert len(result.items) == 200
    assert {item.key: item.probability for item in result.items} == pytest.approx(
        {"a": 0.1, "b": 0.9}
    )


def test_results_are_frozen_and_can_be_pickled():
    result = filled(LpSampler(p=1, k=2), [("a", 1)]).result()
    assert {pickle.loads(pickle.dumps(result))} == {result}
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.items[0].value = 2
