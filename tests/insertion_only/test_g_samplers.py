"""The insertion-only samplers: input, state, size and failure."""

import copy
import math
import pickle
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beam_lp import (
    GSampler,
    InsertionLpSampler,
    RandomOrderSampler,
    RowSampler,
    SlidingGSampler,
    UpdateError,
)
from beam_lp.core.protocols import memory_of
from beam_lp.insertion_only.methods.misra_gries import WINDOW_SLACK, MisraGries, WindowMisraGries
from beam_lp.insertion_only.methods.rows import Totals
from beam_lp.measures import Custom, Distinct, Fair, Huber, Power, Tukey
from tests.helpers.counts import MEASURES, fed, skewed, totals

KEYS, DELTAS = skewed()
AWKWARD = ["", "\0", "a", "a\0", b"a", 1, "1", -(2**63), 2**64, ("a", "b"), ("ab", ""), "x" * 300]

SOME = ["power-0.25", "power-1", "power-2", "huber", "tukey", "distinct", "custom"]
SAMPLERS = {
    **{name: lambda k, g=MEASURES[name][0]: GSampler(g, k, seed=1) for name in SOME},
    **{
        f"sliding-{name}": lambda k, g=MEASURES[name][0]: SlidingGSampler(g, 10**6, k, seed=1)
        for name in SOME
    },
    "short-window": lambda k: SlidingGSampler(Power(2), 5000, k, seed=1),
}
every_sampler = pytest.mark.parametrize("make", SAMPLERS.values(), ids=SAMPLERS)


def keys_of(sampler):
    return [draw.key for draw in sampler.result().items]


@every_sampler
def test_no_update_or_only_zeros_is_empty(make):
    sampler = make(3)
    assert sampler.result().status == "empty"
    sampler.update("a", 0)
    sampler.update_many([])
    sampler.update_many(range(5000), [0] * 5000)
    assert (sampler.result().status, sampler.result().items) == ("empty", ())


@every_sampler
def test_awkward_keys_come_back_with_their_own_payloads(make):
    sampler = make(600)
    for place, key in enumerate(AWKWARD):
        sampler.update(key, 2, payload=[place])
    draws = sampler.result().items
    assert {draw.payload[0] for draw in draws} == set(range(len(AWKWARD)))
    assert all(repr(draw.key) == repr(AWKWARD[draw.payload[0]]) for draw in draws)


@every_sampler
@pytest.mark.parametrize(
    "form", [list, np.array, lambda rows: pa.chunked_array([rows[:10], rows[10:]])]
)
def test_a_payload_is_that_of_an_update_of_the_drawn_key(make, form):
    sampler = make(50)
    sampler.update_many(KEYS[:40], DELTAS[:40])
    for rows in np.split(np.arange(40, 9000), [100, 3000]):
        sampler.update_many(KEYS[rows], DELTAS[rows], form(rows.tolist()))
    draws = [draw for draw in sampler.result().items if draw.payload is not None]
    assert len(draws) > 40
    assert all(type(draw.payload) is int and KEYS[draw.payload] == draw.key for draw in draws)


@pytest.mark.long
@every_sampler
def test_reading_pickling_and_copying_change_nothing(make):
    plain, read = make(20), make(20)
    for part in np.split(np.arange(9000), [5, 50, 700, 4000, 4100]):
        for sampler in (plain, read):
            sampler.update_many(KEYS[part], DELTAS[part])
        assert read.result() == read.result()
        read.copy().update_many(range(3000))
        read = copy.deepcopy(pickle.loads(pickle.dumps(read)))
    assert plain.result() == read.result()


@every_sampler
def test_one_key_in_many_forms(make):
    words = [f"w{key}" for key in KEYS[:3000]]
    column = pa.array(["-", *words])[1:]
    forms = [words, np.array(words), column, column.dictionary_encode(), pa.chunked_array([column])]
    deltas = DELTAS[:3000]
    amounts = [deltas.tolist(), deltas, deltas * 1.0, pa.array(deltas * 1.0)]
    amounts.append(pa.array(map(Decimal, deltas.tolist()), pa.decimal128(20, 2)))
    results = []
    for keys, amount in zip(forms, amounts, strict=True):
        sampler = make(10)
        sampler.update_many(keys, amount)
        results.append(sampler.result())
    assert results == [results[0]] * 5


@every_sampler
def test_the_callers_arrays_may_be_reused(make):
    sampler, keys, payloads = make(20), np.arange(100), np.arange(200).reshape(100, 2)
    sampler.update_many(keys, None, payloads)
    keys[:], payloads[:] = -1, -1
    assert all(list(d.payload) == [2 * d.key, 2 * d.key + 1] for d in sampler.result().items)


@pytest.mark.long
@pytest.mark.parametrize(
    ("delta", "message"),
    [
        (-1, "no negative delta: use LpSampler.*deletions=True"),
        (-1e-9, "no negative delta"),
        (2.5, "only whole deltas: use InsertionLpSampler"),
        (1e-9, "only whole deltas"),
        (Decimal("1.000000001"), "only whole deltas"),
        (math.nan, "finite"),
        (None, "finite"),
        (2**63, "63 bits"),
    ],
)
@pytest.mark.parametrize("form", [list, np.array, pa.array])
def test_a_bad_delta_is_named_and_adds_nothing(delta, message, form):
    sampler = fed(GSampler(Huber(3), 5, seed=0), KEYS[:3000])
    sampler.update("waiting", 10**4)
    before = sampler.result()
    with pytest.raises(UpdateError, match=message):
        sampler.update("a", delta)
    for count in (3, 140_000):  # The second has a whole batch before the bad row.
        deltas = [Decimal(1) if isinstance(delta, Decimal) else 1] * count + [delta]
        with pytest.raises(UpdateError, match=f"row {count}, .*{message}"):
            sampler.update_many(np.arange(count + 1), deltas if delta == 2**63 else form(deltas))
    assert sampler.result() == before


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda: GSampler(Huber(3)).update(None), "a key must be"),
        (lambda: GSampler(Distinct(), universe=9).update(None), "a key must be a str"),
        (lambda: GSampler(Huber(3)).update_many([1] * 50 + [1.5]), "row 50.*a key must be"),
        (lambda: GSampler(Huber(3)).update_many([1, 2], None, [1]), "2 keys but 1 payloads"),
        (lambda: GSampler(Distinct(), universe=9).update("a"), "an int from 0 to 8"),
        (lambda: GSampler(Distinct(), universe=99).update_many(range(100)), "row 99"),
        (lambda: InsertionLpSampler(0.5, 1).update("a", -0.5), "use LpSampler"),
        (lambda: RandomOrderSampler(2).update("a", 2), "only the delta 1: use GSampler"),
        (lambda: RandomOrderSampler(2).update_many(range(50), [1] * 49 + [0]), "row 49"),
        (lambda: RowSampler("l2", 3).update("a", 3), "from 0 to 2, not 3"),
        (lambda: RowSampler("l2", 3).update("a", 1, -1), "use LpSampler"),
        (lambda: RowSampler("l1", 50).update_many(range(51), range(51)), "row 50.*column"),
        (lambda: RowSampler("l2", 3).update_many(range(40), [1.0] * 40), "row 0.*column"),
        (lambda: RowSampler("l2", 3).update_many(range(40), None), "columns must be"),
    ],
)
def test_other_bad_updates(add, message):
    with pytest.raises(UpdateError, match=message):
        add()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Power(0), "p must be"),
        (lambda: Power(math.nan), "p must be"),
        (lambda: Fair(-1), "tau must be"),
        (lambda: Custom(3, 1), "function must be"),
        (lambda: Custom(abs, 0), "max_step must be"),
        (lambda: GSampler(abs), "Custom(function, max_step)"),
        (lambda: GSampler(Huber), "such as Huber(3)"),
        (lambda: GSampler(Custom(math.exp, 1)), "G of zero must be 0"),
        (lambda: GSampler(Custom(lambda x: x * x, 10)), "G(6) - G(5) = 11"),
        (lambda: GSampler(Custom(lambda x: x % 4, 1)), "G(4) - G(3) = -3"),
        (lambda: GSampler(Custom(str, 1)), "finite number"),
        (lambda: GSampler(Huber(3), k=0), "k must be"),
        (lambda: GSampler(Huber(3), k=10**12), "k must be"),
        (lambda: GSampler(Huber(3), k=5, reservoirs=4), "reservoirs must be"),
        (lambda: GSampler(Huber(3), seed=-1), "seed must be"),
        (lambda: GSampler(Huber(3), universe=10), "universe is for Distinct and Tukey"),
        (lambda: GSampler(Distinct(), universe=2**60), "sample by hashing"),
        (lambda: SlidingGSampler(Huber(3), window=0), "window must be"),
        (lambda: InsertionLpSampler(1.5, 3), "use GSampler or LpSampler"),
        (lambda: RandomOrderSampler(2.5), "use GSampler"),
        (lambda: RandomOrderSampler(3, block=2), "block must be"),
        (lambda: RowSampler(Huber(3), 3), "'l1', 'l2' or"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        make()


def test_a_step_over_the_bound_is_an_error_when_it_is_met():
    sampler = GSampler(Custom(lambda x: x if x < 100 else 2 * x - 100, 1), k=50, seed=0)
    sampler.update("a", 1000)
    with pytest.raises(ValueError, match="a step must be from 0 to max_step=1"):
        sampler.result()


@pytest.mark.long
@pytest.mark.parametrize("name", SOME)
def test_a_weight_costs_no_memory_and_sums_pass_63_bits(name):
    sampler = GSampler(MEASURES[name][0], 3, seed=0)
    for _ in range(3):
        sampler.update_many(["a"] + ["b"] * 3000, [2**62] + [0] * 3000)
    for draw in sampler.result().items:
        assert draw.value <= 3 * 2**62 <= draw.value + int(draw.error) < draw.value * (1 + 1e-9)
    assert sampler._buffer.state().memory < (30_000_000 if name == "custom" else 20_000)


@pytest.mark.parametrize("options", [{}, {"universe": 24_001}])
@pytest.mark.parametrize("g", [Distinct(), Tukey(3)])
def test_distinct_counts_are_exact(g, options):
    deltas = DELTAS * np.where(KEYS % 5, 1, 2**60 + 1)
    for window, sampler in [
        (0, GSampler(g, 30, seed=0, **options)),
        (15_000, SlidingGSampler(g, 15_000, 30, seed=0, **options)),
    ]:
        values = totals(KEYS[-window:], deltas[-window:])
        draws = fed(sampler, KEYS, deltas).result().items
        assert [(draw.value, draw.error) for draw in draws] == [(values[d.key], 0) for d in draws]
        assert len(draws) == 30
        assert len(set(sampler._buffer.state().held["fingerprint"])) < len(values)


def test_a_window_counts_a_key_only_up_to_a_limit():
    sampler = SlidingGSampler(Distinct(), 10**5, k=40, seed=0)
    sampler.update_many(["many"] * 50_000 + ["some"] * 1000)
    found = {(draw.key, draw.value, draw.error) for draw in sampler.result().items}
    assert found == {("many", 1001, math.inf), ("some", 1000, 0)}


ORDINARY = {
    "all different": (np.arange(300_000), None),
    "ten keys": (np.arange(300_000) % 10, None),
    "huge weights": (np.arange(50), np.full(50, 10**12)),
    "skewed": skewed(300_000),
    "a late giant": (np.arange(100_001), np.append(np.ones(100_000, int), 1000)),
}


@pytest.mark.long
@pytest.mark.parametrize("stream", ORDINARY)
def test_the_default_size_serves_ordinary_streams(stream):
    extremes = [Power(0.001), Power(40), Huber(1e5), Huber(1e-3), Tukey(20)]
    for g in [g for g, _ in MEASURES.values()] + extremes:
        if g != Power(40) or stream not in ("all different", "a late giant"):  # Too many keys.
            assert len(keys_of(fed(GSampler(g, 100, seed=0), *ORDINARY[stream], 2))) == 100, g


@pytest.mark.parametrize("g", [Huber(10), Fair(30), Power(1.2)])
@pytest.mark.parametrize("updates", [1, 100])
def test_a_window_that_has_just_begun_does_not_fail(g, updates):
    assert len(keys_of(fed(SlidingGSampler(g, 10**7, 100, seed=0), np.arange(updates)))) == 100


def test_a_row_too_large_for_its_own_steps_is_an_error():
    sampler = RowSampler(Custom(sum, 1), 2, seed=0)
    sampler.update("a", 0, 10**17)
    with pytest.raises(ValueError, match="rounding hides its steps"):
        sampler.result()


def test_too_few_reservoirs_fail_and_more_mend_it():
    def status(reservoirs):
        sampler = GSampler(Power(2), 20, seed=0, reservoirs=reservoirs)
        return fed(sampler, np.arange(50_000), pieces=25).result().status

    assert [status(100), status(5000)] == ["failed", "ok"]


def test_without_probabilities_there_is_no_estimate():
    with pytest.raises(ValueError, match="exact=True"):
        fed(GSampler(Huber(3), 5), KEYS).result().estimate(abs)


@pytest.mark.parametrize("name", MEASURES)
def test_an_expired_update_is_never_drawn_and_causes_no_failure(name):
    options = {"reservoirs": 3000} if name in ("power-1.5", "power-2", "power-3") else {}
    sampler = SlidingGSampler(MEASURES[name][0], 3000, 10, seed=0, **options)
    sampler.update_many(["giant"] * 4000, [10**12] * 4000)
    sampler.update_many(np.arange(2999) % 40)
    assert name in ("tukey", "distinct") or "giant" in keys_of(sampler)
    sampler.update(0)
    sampler.update("nothing", 0)
    assert len(keys_of(sampler)) == 10
    assert set(keys_of(sampler)) <= set(range(40))


@pytest.mark.long
@pytest.mark.parametrize("g", [Huber(3), Power(0.5), Distinct()])
def test_a_window_is_not_held(g):
    def held(window):
        sampler = SlidingGSampler(g, window, 20, seed=0)
        sampler.update_many(np.arange(window + 70_000))
        return len(pickle.dumps(sampler._buffer.state()))

    assert held(10**6) < (1.2 if g == Huber(3) else 3) * held(10**4) < 100_000


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 50)), min_size=1), min_size=1),
    st.integers(1, 40),
    st.sampled_from([2, 10]),
)
def test_the_bounds_on_the_largest_value_always_hold(batches, window, size):
    whole, sliding, updates = MisraGries(size), WindowMisraGries(size, window), []
    for batch in batches:
        keys, weights = np.array(batch).T
        batch_totals = Totals(keys.astype(np.uint64), weights.astype(float))
        whole, sliding = whole.add(batch_totals), sliding.add(batch_totals)
        updates += batch
        values, last = (totals(*zip(*part, strict=True)) for part in (updates, updates[-window:]))
        largest = max(values.values())
        assert largest <= whole.max_value <= largest + sum(values.values()) / size
        assert max(last.values()) <= sliding.max_value
        assert size < 10 or sliding.max_value <= WINDOW_SLACK * max(last.values())


def test_threads_lose_no_update():
    sampler = GSampler(Distinct(), 1)

    def work(_):
        for _ in range(3000):
            sampler.update("a")
        sampler.update_many(["a"] * 3000)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))
    assert sampler.result().items[0].value == 48_000


def test_without_a_seed_samplers_differ(seeded_entropy, monkeypatch):
    monkeypatch.setattr("beam_lp.insertion_only.update_buffer.fresh_entropy", seeded_entropy)
    samplers = [fed(GSampler(Huber(3), 30), np.arange(3000)) for _ in range(2)]
    assert keys_of(samplers[0]) != keys_of(samplers[1])
    assert keys_of(fed(GSampler(**samplers[0].parameters), np.arange(3000))) == keys_of(samplers[0])


def test_a_wide_matrix_holds_only_its_cells():
    sampler = RowSampler("l2", 10**9, k=5, seed=0, reservoirs=200)
    sampler.update_many(KEYS, KEYS * 7919 % 10**9, DELTAS)
    assert len(keys_of(sampler)) == 5
    assert memory_of(sampler) < 50_000


@pytest.mark.parametrize("window", [None, 300_000])
def test_random_order_at_p_2_holds_one_block(window):
    keys = np.random.default_rng(0).permutation(np.arange(400_000) // 4)
    sampler = fed(RandomOrderSampler(2, 10, seed=0, window=window), keys)
    counts = Counter(keys[-(window or 0) :].tolist())
    draws = sampler.result().items
    assert [draw.value <= counts[draw.key] for draw in draws] == [True] * 10
    assert memory_of(sampler) < 250_000


def test_a_long_window_that_reservoirs_cannot_serve_gives_an_answer():
    keys = np.maximum(np.random.default_rng(0).integers(-16, 30_000, 1_200_000), 0)
    sampler = SlidingGSampler(Power(4), 1_100_000, 100, seed=0)
    sampler.update_many(keys)
    counts = np.bincount(keys[-1_100_000:])
    items = sampler.result().items
    assert len(items) == 100
    assert all(item.value == counts[item.key] for item in items)
