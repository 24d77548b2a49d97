"""Summing repeated keys first gives the reference's bytes, in bounded memory, or steps aside."""

import pickle
import random
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_lp import CountSketch, LpSampler, StableSketch, UpdateError
from beam_lp.core.key_columns import encode_keys
from beam_lp.core.keys import decode_key
from beam_lp.core.protocols import memory_of
from beam_lp.core.updates import Batch
from beam_lp.tables import key_sums
from beam_lp.tables.key_sums import KeySums
from tests.helpers import reference
from tests.helpers.sketches import AWKWARD_KEYS, every_sketch, reference_bytes

MOST = 2**63 - 1
# Around each size at which a key is held in another way, differing first, last and in between.
LOOKALIKES = [
    "x" * place + letter + "x" * (size - place - 1)
    for size in (7, 8, 9, 15, 16, 17, 24, 41)
    for place in (0, size // 2, size - 1)
    for letter in "x\0"
]
keys = st.sampled_from(AWKWARD_KEYS + LOOKALIKES + [b"\1" + bytes(7)]) | st.text(max_size=40)
units = st.integers(-3, 3) | st.sampled_from([MOST, -MOST, 2**61, 2**61 - 1, -(2**61), 2**62])


class Table:
    """Stands for a sketch: it keeps exact values, and counts the updates that reach it."""

    def __init__(self):
        self.values, self.updates, self.batches_to_failure = Counter(), 0, None

    def add(self, batch):
        if self.batches_to_failure is not None:
            self.batches_to_failure -= 1
            if self.batches_to_failure == -1:
                raise MemoryError
        data, offsets, types = batch.keys
        for row, amount in enumerate(batch.units.tolist()):
            assert abs(amount) <= MOST
            key = decode_key(types[row], data[offsets[row] : offsets[row + 1]].tobytes())
            self.values[key] += amount
        self.updates += len(batch.units)


def net(updates):
    return Counter(reference.net_units(updates, 0))


def through_sums(batches, batch_size=64):
    table = Table()
    sums = KeySums(table.add, batch_size, least_repeats=0.4)
    for batch in batches:
        sums.add(Batch.of(*zip(*batch, strict=True)))
    sums.flush()
    return table


@pytest.mark.long
@settings(max_examples=300)
@given(
    st.lists(st.lists(st.tuples(keys, units), min_size=1, max_size=64), max_size=8),
    st.sampled_from([3, 1000]),
    st.sampled_from([20, 10_000]),
)
def test_every_key_keeps_its_net_value(batches, most_keys, most_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(key_sums, "MAX_KEYS", most_keys)
        patch.setattr(key_sums, "MAX_BYTES", most_bytes)
        table = through_sums(batches * 2)
    assert table.values == net([update for batch in batches * 2 for update in batch])


def stirred(word):
    product = word * reference.GOLDEN & reference.MASK
    return product ^ product >> 32


def as_bytes(*words):
    return b"".join(word.to_bytes(8, "little") for word in words)


def test_long_keys_with_one_hash_stay_apart():
    """The hash of 16 bytes is the first word, xor a function of the last."""
    colliding = [as_bytes(stirred(last), last) for last in range(1, 40)]
    updates = [(key, place + 1) for place, key in enumerate(colliding)] * 3
    table = through_sums([updates], batch_size=200)
    assert table.values == net(updates)
    assert table.updates == len(updates)  # Each took the place of the last, so they did collide.


def test_short_keys_that_all_want_one_slot_stay_apart():
    inverse = pow(reference.GOLDEN, -1, 2**64)
    firsts = [(word ^ word >> 32) * inverse & reference.MASK for word in range(300)]
    assert [stirred(first) for first in firsts] == list(range(300))
    updates = [(as_bytes(first, word)[:15], word + 1) for word, first in enumerate(firsts)] * 2
    table = through_sums([updates], batch_size=1000)
    assert table.values == net(updates)
    assert table.updates > 500


def test_a_repeated_key_reaches_the_table_once_and_one_that_cancels_never():
    batch = [(key, 1) for key in dict.fromkeys(LOOKALIKES + AWKWARD_KEYS)]
    assert through_sums([batch, batch[::-1]] * 50).updates == len(batch)
    assert through_sums([batch, [(key, -1) for key, _ in batch[3:]]]).updates == 3


def test_it_steps_aside_for_distinct_keys_and_comes_back_for_repeats(monkeypatch):
    summed, passed, kernel = [], [], key_sums.sum_by_key

    def noting(*arguments):
        summed.append(len(arguments[3]))
        return kernel(*arguments)

    monkeypatch.setattr(key_sums, "sum_by_key", noting)
    sums = KeySums(lambda batch: passed.append(len(batch.units)), 10_000, least_repeats=0.4)
    ones = np.ones(10_000, np.int64)
    for start in range(0, 2_000_000, 10_000):
        sums.add(Batch(encode_keys(np.arange(start, start + 10_000)), ones))
    assert sum(summed) <= 2_000_000 / 25
    passed.clear()
    for _ in range(200):
        sums.add(Batch(encode_keys(np.arange(10_000) % 50), ones))
    assert sum(passed) <= 2_000_000 / 5


def test_keys_that_repeat_only_after_many_batches_are_summed_too():
    passed, source = [], np.random.default_rng(0)
    sums = KeySums(lambda batch: passed.append(len(batch.units)), 10_000, least_repeats=0.4)
    for _ in range(100):
        sums.add(Batch(encode_keys(source.integers(0, 100_000, 10_000)), np.ones(10_000, np.int64)))
        sums.settle(room=0)
    sums.flush()
    assert sum(passed) <= 100_000


@pytest.mark.parametrize("good_batches", range(4))
def test_a_table_that_fails_while_it_takes_the_sums_loses_nothing(good_batches):
    table, updates = Table(), [(key, key + 1) for key in range(40)]
    sums = KeySums(table.add, 10, least_repeats=0.4)
    for start in range(0, 40, 10):
        sums.add(Batch.of(*zip(*updates[start : start + 10], strict=True)))
    table.batches_to_failure = good_batches
    with pytest.raises(MemoryError):
        sums.flush()
    sums.add(Batch.of([0, 39], [5, 5]))
    sums.flush()
    assert table.values == net([*updates, (0, 5), (39, 5)])


def with_one_fingerprint(seed):
    """Two keys of 16 bytes, one that is too long to be named, and an int."""
    start = reference.salt(seed, 1)
    found = [as_bytes(word, reference.mix(start ^ word)) for word in (1, 2)]
    digest, state = reference.fingerprint(found[0], seed), start
    for _ in range(9):
        state = reference.mix(state)
    found.append(
        bytes(72) + as_bytes(state ^ reference.unmix(reference.unmix(digest) ^ (8 * 80 + 1)))
    )
    number = reference.unmix(digest) ^ reference.salt(seed, 0)
    found.append(number - (number >> 63 << 64))
    assert {reference.fingerprint(key, seed) for key in found} == {digest}
    return found


@pytest.mark.long
@every_sketch
@settings(max_examples=6)
@given(st.lists(st.tuples(keys, units), max_size=8), st.integers(0, 2**64 - 1))
def test_repeats_collisions_and_overflows_give_the_bytes_of_the_reference(make, odd, seed):
    updates = odd + list(zip(with_one_fingerprint(seed), [3, -5, 7, MOST], strict=True))
    sketch = make(seed=seed, decimals=0)
    stream = updates * (sketch._buffer.layout.max_slots // len(updates) + 1)
    random.Random(seed).shuffle(stream)
    for _ in range(2):
        sketch.update_many(*zip(*stream, strict=True))
    assert sketch.to_bytes() == reference_bytes(sketch, stream * 2)


@pytest.mark.long
@every_sketch
def test_sums_that_are_still_held_are_part_of_every_copy_and_merge(make):
    updates = [(f"key {n % 20}", n % 7) for n in range(40_000)]

    def holding():
        sketch = make()
        sketch.update_many(*zip(*updates, strict=True))
        assert sketch._buffer._sums._count == 20
        return sketch

    totals = list(net(updates).items())
    once, twice = reference_bytes(make(), totals), reference_bytes(make(), totals * 2)
    assert holding().copy().to_bytes() == once
    assert pickle.loads(pickle.dumps(holding())).to_bytes() == once
    assert (make() - holding() + holding()).to_bytes() == make().to_bytes()
    doubled = holding()
    doubled.merge(doubled)
    assert doubled.to_bytes() == twice


@pytest.mark.long
@pytest.mark.parametrize("distinct", [50, 3000, 10**6])
def test_a_refused_column_is_taken_out_of_the_sums_and_the_table(distinct, monkeypatch):
    monkeypatch.setattr(key_sums, "MAX_KEYS", 2000)
    sketch, held = LpSampler(1, 4), [(n % 30, 2**40) for n in range(20_000)]
    sketch.update_many(*zip(*held, strict=True))
    with pytest.raises(UpdateError, match="row 150000,"):
        sketch.update_many(pa.array([n % distinct for n in range(150_000)] + [None]))
    assert sketch.to_bytes() == reference_bytes(sketch, held)


@pytest.mark.long
@pytest.mark.parametrize(("length", "count"), [(0, 40), (200, 8)])
def test_memory_is_bounded_however_many_keys_repeat_and_is_freed_by_reading(length, count):
    sketch, peak = LpSampler(1, 4, max_key_bytes=8), 0
    for start in range(0, count * 25_000, 25_000):
        numbers = np.arange(start, start + 25_000).repeat(4)
        sketch.update_many([f"{n:0{length}}" for n in numbers.tolist()] if length else numbers)
        peak = max(peak, memory_of(sketch))
    assert 5e6 < peak < 30e6
    sketch.result()
    assert memory_of(sketch) < 2 * sketch._buffer.layout.shape.memory


@pytest.mark.parametrize("sketch", [CountSketch(50, 3), StableSketch(1, width=64)], ids=repr)
def test_distinct_keys_leave_no_sums_behind(sketch):
    sketch = sketch.copy()
    sketch.update_many(np.arange(20_000))
    assert memory_of(sketch) < sketch._buffer.layout.shape.memory + 100
