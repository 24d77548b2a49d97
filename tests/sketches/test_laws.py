"""The five laws of a linear sketch, for every sketch class."""

import copy
import pickle
import random
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import beam_lp
from beam_lp import MergeError, UpdateError, from_bytes
from beam_lp.serialization import sketch_class
from tests.helpers import reference
from tests.helpers.sketches import (
    AWKWARD_KEYS,
    SKETCHES,
    every_sketch,
    filled,
    reference_bytes,
    stored,
)

LIMIT = (2**63 - 1) // 10**6
scalars = (
    st.text(max_size=30) | st.binary(max_size=70) | st.integers() | st.sampled_from(AWKWARD_KEYS)
)
keys = st.recursive(scalars, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=4)
deltas = (
    st.integers(-5, 5)
    | st.integers(-LIMIT, LIMIT)
    | st.integers(-(2**30), 2**30).map(lambda n: n / 1024)
    | st.decimals(-1000, 1000, places=8)
)
seeds = st.sampled_from([0, 1, 2**64 - 1]) | st.integers(0, 2**64 - 1)


@st.composite
def streams(draw):
    """Odd updates, among as many ordinary ones as may overflow the buffer and the table."""
    odd = draw(st.lists(st.tuples(keys, deltas), max_size=12))
    source = random.Random(draw(st.integers(0, 1000)))
    name = draw(st.sampled_from([int, str, lambda n: (n, "x" * (n % 9))]))
    count = draw(st.sampled_from([0, 3, 100, 1500]))
    return odd + [(name(source.randrange(count)), source.randint(-99, 99)) for _ in range(count)]


def test_every_sketch_class_is_held_to_the_laws():
    exported = [getattr(beam_lp, name) for name in beam_lp.__all__]
    classes = {c for c in exported if isinstance(c, type) and beam_lp.LinearSketch in c.__mro__[1:]}
    # TableSketch takes rows, so its laws are in tests/reconciling.
    assert classes == {make.func for make in SKETCHES.values()} | {beam_lp.TableSketch}
    assert all(sketch_class(cls._stored_name) is cls for cls in classes)


@pytest.mark.long
@every_sketch
@given(streams(), seeds)
def test_law_1_bytes_are_those_of_the_reference(make, updates, seed):
    sketch = filled(make(seed=seed), updates[:150])
    assert sketch.to_bytes() == reference_bytes(sketch, updates[:150])


@every_sketch
@given(streams(), seeds, st.integers(0, 1000))
def test_law_1_bytes_ignore_order_shards_and_merge_tree(make, updates, seed, plan):
    whole = filled(make(seed=seed), updates)
    source = random.Random(plan)
    updates = source.sample(updates, len(updates))
    cuts = sorted(source.randint(0, len(updates)) for _ in range(source.randint(0, 6)))
    shards = []
    for start, end in zip([0, *cuts], [*cuts, len(updates)], strict=True):
        shard, part = make(seed=seed), updates[start:end]
        if source.random() < 0.5:
            shard.update_many([key for key, _ in part], [delta for _, delta in part])
        else:
            filled(shard, part)
        shards.append(source.choice([stored, copy.copy, copy.deepcopy])(shard))
    while len(shards) > 1:
        source.shuffle(shards)
        left, right = shards.pop(), shards.pop()
        shards.append(left + right if source.random() < 0.5 else left - (make(seed=seed) - right))
    assert shards[0].to_bytes() == whole.to_bytes()
    assert shards[0].result() == whole.result()


@pytest.mark.long
@every_sketch
@given(streams(), streams(), seeds)
def test_law_2_deletions_cancel_exactly(make, kept, deleted, seed):
    expected = filled(make(seed=seed), kept).to_bytes()
    both = filled(make(seed=seed), deleted + kept)
    assert (both - filled(make(seed=seed), deleted)).to_bytes() == expected
    assert (stored(both) - stored(filled(make(seed=seed), deleted))).to_bytes() == expected
    assert filled(both, [(key, -delta) for key, delta in deleted]).to_bytes() == expected


@pytest.mark.long
@every_sketch
def test_law_2_a_million_keys_leave_no_trace(make):
    sketch, ids = make(), np.arange(1_000_000)
    sketch.update_many(ids, ids % 7 + 0.1)
    sketch.update_many(ids[3:], -(ids[3:] % 7 + 0.1))
    three = filled(make(), [(0, 0.1), (1, 1.1), (2, 2.1)])
    assert sketch.to_bytes() == three.to_bytes()
    assert sketch.result() == three.result()


def memory_kept(build):
    tracemalloc.start()
    try:
        kept = build()
        return tracemalloc.get_traced_memory()[0] if kept else 0
    finally:
        tracemalloc.stop()


@pytest.mark.long
@every_sketch
def test_law_3_a_few_updates_take_little_memory(make):
    def small():
        sketch = filled(make(), [("a", 1), (b"b", 2)])
        sketch.update_many(np.array([3]))
        sketch.result(), sketch.to_bytes()
        return pickle.loads(pickle.dumps(sketch + make()))

    assert len(pickle.dumps(small())) <= 1000
    assert memory_kept(lambda: [small() for _ in range(100)]) < 100 * 1500
    data = small().to_bytes()
    assert memory_kept(lambda: [from_bytes(data) for _ in range(100)]) < 100 * (len(data) + 2000)


@pytest.mark.long
@every_sketch
@pytest.mark.parametrize("name", [int, lambda n: str(n) * 2000], ids=["short", "long"])
def test_law_3_many_updates_take_no_more_than_the_table(make, name):
    def large():
        return filled(make(), ((name(n), 1) for n in range(30_000 if name is int else 3000)))

    large()
    assert memory_kept(large) < 2 * make()._buffer.layout.shape.memory + 30_000


@pytest.mark.long
@every_sketch
@given(streams(), streams())
def test_law_4_reading_changes_nothing(make, first, second):
    read = filled(make(), first)
    result = read.result()
    twin = read.copy()
    twin.update("only in the copy")
    _ = read.to_bytes(), pickle.dumps(read), read + twin, twin - read, read == twin
    twin.merge(read)
    assert read.result() == result
    assert filled(read, second) == filled(make(), first + second)


@pytest.mark.long
@every_sketch
@given(streams(), st.sampled_from([0, 5, 200, 70_000]), st.sampled_from([(None, 1), ("a", "3")]))
def test_law_4_a_refusal_changes_nothing(make, updates, good_rows, bad):
    sketch = filled(make(), updates)
    before = sketch.to_bytes()
    with pytest.raises(UpdateError):
        sketch.update(*bad)
    with pytest.raises(UpdateError, match=f"row {good_rows},"):
        sketch.update_many([*range(good_rows), bad[0], 0], [*[1] * good_rows, bad[1], 1])
    with pytest.raises(MergeError):
        sketch.merge(filled(make(seed=1), updates))
    assert sketch.to_bytes() == before


@every_sketch
@given(streams(), seeds)
def test_law_5_no_key_is_invented(make, updates, seed):
    result = stored(filled(make(seed=seed), updates)).result()
    truth = reference.net_units(updates, 6)
    if isinstance(result, beam_lp.Estimate):
        if result.confidence == 0:
            assert min(truth.values()) < 0
            return
        assert 0 <= result.lower <= result.value <= result.upper
        assert result.value == 0 or truth
        return
    if isinstance(result, beam_lp.DiffResult):
        assert not result.complete or len(result.changes) == len(truth)
        result = beam_lp.KeyResult("ok" if truth else "empty", result.changes)
    if make.func is beam_lp.DuplicateFinder:
        truth = {key: units for key, units in truth.items() if units > 0}
    assert (result.status == "empty") == (not truth)
    assert not result.items or result.status == "ok"
    assert result.items or result.status != "ok" or make.func is beam_lp.HeavyHitterSketch
    keys_by_print = {reference.fingerprint(key, seed): key for key in truth}
    for item in result.items:
        key = keys_by_print[item.fingerprint]
        too_long = len(reference.encode(key)[1]) > make().max_key_bytes
        assert repr(item.key) == repr(None if too_long else key)


@pytest.mark.long
@every_sketch
def test_identity(make):
    sketch = filled(make(), [(n, n) for n in range(2000)])
    assert make() + sketch == sketch + make() == sketch - make() == sketch
    assert sketch - sketch == make() != sketch
    doubled = sketch.copy()
    doubled.merge(doubled)
    assert doubled == filled(make(), [(n, 2 * n) for n in range(2000)])


@every_sketch
def test_unlike_sketches_name_what_differs(make):
    sketch = filled(make(), [("a", 1)])
    for name, value in sketch.parameters.items():
        changed = {bool: not value, float: 0.375, str: "geometric", type(None): 5}.get(type(value))
        changed = value + (64 if name.endswith("width") else 1) if changed is None else changed
        other = filled(type(sketch)(**{**sketch.parameters, name: changed}), [(2, 1)])
        before = sketch.to_bytes(), other.to_bytes()
        for combine in (sketch.merge, sketch.__add__, sketch.__sub__):
            with pytest.raises(
                MergeError, match=rf"differ in `{name}` \({value!r} and {changed!r}\)$"
            ):
                combine(other)
        assert sketch != other
        assert (sketch.to_bytes(), other.to_bytes()) == before
    stranger = next(other() for other in SKETCHES.values() if other.func is not make.func)
    with pytest.raises(MergeError, match=f"{make.func.__name__} with {type(stranger).__name__}"):
        sketch.merge(stranger)


@pytest.mark.long
@every_sketch
def test_eight_threads_may_share_one_sketch(make):
    shared = make()

    def work(thread):
        ids = np.arange(thread * 20_000, (thread + 1) * 20_000)
        filled(shared, ((n, 1) for n in ids[:9000].tolist()))
        shared.update_many(ids[9000:15_000])
        shared.result()
        part = make()
        part.update_many(ids[15_000:])
        shared.merge(part)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))
    expected = make()
    expected.update_many(np.arange(160_000))
    assert shared == expected
