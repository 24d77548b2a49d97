"""A sketch ships the smaller of its summed updates and its table, and loses nothing by either."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beam_lp
from beam_lp.core.protocols import memory_of
from beam_lp.core.updates import Batch
from beam_lp.tables.packed_updates import HeldUpdates, pack, unpack
from tests.helpers.sketches import reference_bytes

HEADER = 330  # A pickle's function, class and parameters, at most.
SKETCHES = {
    "sampler": lambda: beam_lp.LpSampler(1, 100),
    "uniform": lambda: beam_lp.L0Sampler(100),
    "norm": lambda: beam_lp.FastMomentSketch(1),
    "distinct": lambda: beam_lp.DistinctSketch(),
    "small": lambda: beam_lp.CountSketch(100, 3),
}
keys = st.one_of(
    st.integers(-300, 300),
    st.integers(-(2**70), 2**70),
    st.text(max_size=200),
    st.binary(max_size=3),
    st.tuples(st.integers(0, 2), st.text(max_size=2)),
)
units = st.one_of(st.integers(-3, 3), st.integers(-(2**63) + 1, 2**63 - 1))


def shipped(sketch):
    return pickle.loads(pickle.dumps(sketch))


@pytest.mark.long
@given(st.lists(st.lists(st.tuples(keys, units), min_size=1), min_size=1, max_size=4))
@settings(max_examples=200)
def test_packed_updates_unpack_to_what_they_were(parts):
    whole = Batch.of(*zip(*[update for part in parts for update in part], strict=True))
    again = unpack([pack(Batch.of(*zip(*part, strict=True))) for part in parts])
    for found, expected in zip([*again.keys, again.units], [*whole.keys, whole.units], strict=True):
        assert found.tolist() == expected.tolist()


@pytest.mark.parametrize("size", [127, 128, 2**15, 2**31, 2**63 - 1])
def test_numbers_at_the_end_of_each_width(size):
    numbers = [size, -size, size - 1, 1] * 5 + [3]
    again = unpack([pack(Batch.of([~number for number in numbers], numbers))])
    assert again.units.tolist() == numbers
    assert (~again.keys.data.view(np.int64)).tolist() == numbers


@pytest.mark.long
@pytest.mark.parametrize("name", SKETCHES)
@pytest.mark.parametrize(
    ("count", "distinct"),
    [(30, 3), (100, 100), (10**3, 10**3), (10**4, 10**4), (10**5, 10**5), (10**6, 10**4)],
)
def test_no_more_is_shipped_than_the_summed_updates_or_the_table(name, count, distinct):
    sketch, numbers = SKETCHES[name](), np.arange(count) % distinct
    sketch.update_many(np.array([f"k{n:015}" for n in range(distinct)])[numbers], numbers % 99 + 1)
    data = pickle.dumps(sketch)
    row_bytes = 17 if distinct >= 32 else 25  # A key and a small delta, or their pickles.
    assert len(data) <= HEADER + min(row_bytes * distinct, len(sketch.to_bytes()))
    assert pickle.loads(data) == sketch


def test_single_updates_are_summed_too_and_cancelled_keys_are_left_out():
    sketch = beam_lp.LpSampler(1, 100)
    for delta in (5, -5):
        for key in range(30_000):
            sketch.update(key, delta)
    sketch.update("left", 2)
    assert len(pickle.dumps(sketch)) < HEADER
    assert [(item.key, item.value) for item in shipped(sketch).result().items] == [("left", 2)]


def test_a_key_longer_than_the_cells_that_it_fills_ships_as_a_table():
    sketch = beam_lp.FastMomentSketch(1)
    sketch.update("x" * 50_000)
    assert len(pickle.dumps(sketch)) <= HEADER + len(sketch.to_bytes()) < 5000


def test_opened_sketches_ship_as_one_table():
    parts = [beam_lp.DistinctSketch() for _ in range(5)]
    for number, part in enumerate(parts):
        part.update_many(range(500 * number, 500 * number + 500))
    total = sum([beam_lp.from_bytes(part.to_bytes()) for part in parts], beam_lp.DistinctSketch())
    assert len(pickle.dumps(total)) <= HEADER + len(total.to_bytes())


@pytest.mark.long
@pytest.mark.parametrize("rows", [10, 100, 3000])
def test_a_sum_of_many_shipped_partials_takes_no_more_than_its_table(rows):
    total, whole = beam_lp.LpSampler(1, 3), beam_lp.LpSampler(1, 3)
    for first in range(0, 60_000, rows):
        part = beam_lp.LpSampler(1, 3)
        part.update_many(range(first, first + rows))
        total.merge(shipped(part))
        assert memory_of(total) < 12 * total._buffer.layout.shape.memory
    whole.update_many(range(60_000))
    assert total == whole


steps = st.tuples(
    st.sampled_from(["column", "singles", "add", "subtract", "opened", "ship", "read", "copy"]),
    st.lists(st.tuples(keys, units), min_size=1, max_size=3),
    st.sampled_from([0, 40, 600, 5000]),
)


@pytest.mark.long
@given(st.lists(steps, max_size=8))
@settings(max_examples=120)
def test_any_history_has_the_bytes_of_the_plain_reference(history):
    def empty():
        return beam_lp.CountSketch(100, 3, decimals=0)

    sketch, truth = empty(), []
    for step, some, more in history:
        updates = some * 2 + [(key % 1500 * 1001, key % 5 - 1) for key in range(more)]
        part = empty()
        part.update_many(*zip(*updates, strict=True))
        if step == "column":
            sketch.update_many(*zip(*updates, strict=True))
        elif step == "singles":
            for update in updates:
                sketch.update(*update)
        elif step == "add":
            sketch.merge(shipped(part))
        elif step == "opened":
            sketch.merge(beam_lp.from_bytes(part.to_bytes()))
        elif step == "subtract":
            sketch, updates = sketch - part, [(key, -delta) for key, delta in updates]
        else:
            if step == "read":
                sketch.to_bytes()
            sketch, updates = shipped(sketch) if step == "ship" else sketch.copy(), []
        truth += updates
    assert sketch.to_bytes() == reference_bytes(empty(), truth)


def test_held_updates_that_the_table_refuses_are_kept():
    held, taken = HeldUpdates(), []
    held.add(Batch.of(list(range(10)), [1] * 10))

    def add(batch):
        if taken:
            raise MemoryError
        taken.append(batch)

    with pytest.raises(MemoryError):
        held.drain(add, 4)
    assert held.rows()[::2] == [4, 5, 6, 7, 8, 9]
