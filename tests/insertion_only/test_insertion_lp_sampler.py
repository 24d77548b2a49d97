"""InsertionLpSampler: merging and bytes. Its draws are tested in test_g_distribution.py."""

import pickle
import struct
from pathlib import Path

import numpy as np
import pytest

from beam_lp import FormatError, InsertionLpSampler, LpSampler, MergeError, from_bytes
from beam_lp.core import envelope as stored
from beam_lp.core.protocols import empty_like
from tests.helpers.counts import fed, pvalue, skewed

KEYS, DELTAS = skewed()
GOLDEN = Path(__file__).parent.parent / "golden"
every_kind = pytest.mark.parametrize(("p", "replace"), [(0.75, False), (0.75, True), (1, True)])


def keys_of(sampler):
    return [draw.key for draw in sampler.result().items]


def test_without_replacement_few_keys_all_come_back_exactly():
    sampler = InsertionLpSampler(0.1, 10)
    for _ in range(3):
        sampler.update_many(["tiny", "huge", ("a", 1)] * 1000, [1e-6, 9e9, 0.1] * 1000)
    found = {draw.key: draw.value for draw in sampler.result().items}
    assert found == {"tiny": 0.003, "huge": pytest.approx(27e12), ("a", 1): 300}


@every_kind
def test_it_holds_k_keys_whatever_the_stream(p, replace):
    sampler = InsertionLpSampler(p, 100, replace)
    sampler.update_many(np.arange(1_000_000))
    sampler.update(-1, 9e12)
    assert len(keys_of(sampler)) == 100
    assert -1 in keys_of(sampler)
    assert replace or len(set(keys_of(sampler))) == 100
    assert max(len(sampler.to_bytes()), len(pickle.dumps(sampler))) < 10_000


@every_kind
def test_a_stored_sampler_goes_on_where_it_was(p, replace):
    sampler = fed(InsertionLpSampler(p, 50, replace, seed=9), KEYS, DELTAS)
    sampler.update(("long" * 50, b"\0", 2**70), 1e9)
    opened = from_bytes(sampler.to_bytes())
    assert (opened.result(), opened.to_bytes()) == (sampler.result(), sampler.to_bytes())
    assert len(keys_of(fed(opened, KEYS, DELTAS))) == 50
    assert from_bytes(empty_like(sampler).to_bytes()).result().status == "empty"


@pytest.mark.parametrize("replace", [False, True])
def test_a_file_of_version_1_opens_and_agrees_with_todays_hashing(replace):
    """It holds the keys 0 to 1999 at 1. With other hashing, adding to one would not be f^p."""
    data = (GOLDEN / ("v1-insertion-replace.blp" if replace else "v1-insertion.blp")).read_bytes()
    old = from_bytes(data)
    assert old.to_bytes() == data
    assert dict(old.parameters) == {
        "p": 0.1,
        "k": 50,
        "replace": replace,
        "decimals": 6,
        "seed": 17,
    }
    # At so small a p the hash all but decides, so the same stream draws mostly the same keys.
    again = fed(empty_like(old), np.arange(2000), pieces=1)
    assert len(set(keys_of(old)) & set(keys_of(again))) > 35
    if replace:
        before, after = (each._buffer.state().bottom_k.arrivals["id"] for each in (old, again))
        assert len(np.intersect1d(before, after)) > 35


def test_damaged_bodies_are_refused():
    sampler = InsertionLpSampler(0.5, 3)
    sampler.update_many(["é", ("a", 1), 5])
    name, parameters, body = stored.unseal(sampler.to_bytes())
    for bad in (
        b"",
        body[:-1],
        body + b"\0",
        body[:8] + b"\xff" * 4 + body[12:],
        b"\xff" * 8 + body[8:],
        struct.pack("<d", 1e308) + body[8:],
        body[:44] + body[89:97] + body[52:],  # The first draw has the id of the second.
    ):
        with pytest.raises(FormatError):
            from_bytes(stored.seal(name, parameters, bad))
    with pytest.raises(FormatError, match="do not fit"):
        from_bytes(stored.seal(name, parameters | {"k": 2}, body))
    opened = 0
    for place in range(len(body)):
        changed = body[:place] + bytes([body[place] ^ 0x81]) + body[place + 1 :]
        try:
            opened += len(from_bytes(stored.seal(name, parameters, changed)).result().items) == 3
        except FormatError:
            continue
    assert 0 < opened < len(body)


def test_unlike_samplers_and_copies_are_not_merged():
    sampler = fed(InsertionLpSampler(0.5, 10), KEYS)
    before = sampler.to_bytes()
    for other, message in [
        (InsertionLpSampler(0.5, 10, seed=1), "seed"),
        (InsertionLpSampler(0.5, 10, replace=True), "replace"),
        (LpSampler(0.5, 10), "the classes differ"),
        (sampler, "merge each stream once"),
        (from_bytes(before), "merge each stream once"),
    ]:
        with pytest.raises(MergeError, match=message):
            sampler.merge(other)
    assert (
        (sampler + empty_like(sampler)).to_bytes()
        == (empty_like(sampler) + sampler).to_bytes()
        == before
    )


def test_copies_of_an_empty_sampler_have_their_own_random_numbers(seeded_entropy, monkeypatch):
    monkeypatch.setattr("beam_lp.insertion_only.update_buffer.fresh_entropy", seeded_entropy)
    shipped = pickle.dumps(InsertionLpSampler(1, 30, seed=5))
    left, right = (fed(pickle.loads(shipped), np.arange(3000)) for _ in range(2))
    assert keys_of(left) != keys_of(right)


@pytest.mark.long
def test_a_tiny_input_over_many_seeds():
    """A false-alarm rate of 1e-4."""
    drawn = []
    for seed in range(3000):
        sampler = InsertionLpSampler(0.5, 1, seed=seed)
        sampler.update_many(["abc", "x" * 300, "abc"], [0.5, 9, 0.5])
        drawn += keys_of(sampler)
    values = {"abc": 1, "x" * 300: 9}
    assert pvalue(drawn, values, lambda x: x**0.5) > 1e-4 > pvalue(drawn, values, lambda x: x**0.65)
