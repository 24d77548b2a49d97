"""HeavyHitterSketch against exact answers, over seeds 0, 1, 2 and so on.

Each statistical check wrongly fails a sketch that keeps its promise with a chance of at most 1e-4.
"""

import math
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

from beam_lp import HeavyHitterSketch, KeyResult
from beam_lp.tables import heavy_threshold
from tests.helpers import vectors
from tests.helpers.sketches import AWKWARD_KEYS, filled, stored, values_of
from tests.helpers.vectors import HEAVY_STREAMS, POWERS, heavy_outcomes, most_misses

SEEDS = range(30)


def keeps_promise(make, vector):
    counts = heavy_outcomes(make, vector, SEEDS)
    assert counts["invented"] == 0
    return counts["failed"] + counts["wrong"] <= most_misses(len(SEEDS), make().failure, 1e-4)


@pytest.mark.long
@pytest.mark.parametrize("p", POWERS)
@pytest.mark.parametrize("stream", HEAVY_STREAMS)
def test_the_guarantee(p, stream):
    make = partial(HeavyHitterSketch, p, 0.02, 0.01)
    assert keeps_promise(make, HEAVY_STREAMS[stream](p, 0.02, make().width))


@pytest.mark.long
@pytest.mark.parametrize("cut", [0.45, 1.05])
def test_the_check_rejects_a_wrong_threshold(cut, monkeypatch):
    monkeypatch.setattr(heavy_threshold, "_CUT", cut)
    make = partial(HeavyHitterSketch, 1, 0.02, 0.01)
    assert not keeps_promise(make, HEAVY_STREAMS["borderline"](1, 0.02, make().width))


@pytest.mark.long
def test_equal_keys_that_share_two_buckets_are_found():
    """A hundredth of all seeds has such a pair with too little evidence at first sight."""
    counts = heavy_outcomes(
        partial(HeavyHitterSketch, 0.5, 0.005, 0.001), vectors.equal(200), range(1000)
    )
    assert counts["failed"] + counts["wrong"] <= most_misses(1000, 0.001, 1e-4)


@pytest.mark.long
def test_errors_hold_95_percent_of_values():
    make = partial(HeavyHitterSketch, 2, 0.02)
    counts = heavy_outcomes(make, HEAVY_STREAMS["borderline"](2, 0.02, make().width), range(100))
    assert counts["items"] >= 1000
    assert counts["items"] - counts["covered"] <= most_misses(counts["items"], 0.05, 1e-4)


@pytest.mark.parametrize("p", [0.5, 1, 2])
def test_a_change_under_far_larger_unchanged_keys(p):
    names = pa.array([f"account-{n}" for n in range(30_000)])
    balances = np.random.default_rng(0).integers(10**11, 10**12, 30_000)
    before, after = HeavyHitterSketch(p, 0.05), HeavyHitterSketch(p, 0.05)
    before.update_many(names, balances)
    after.update_many(names, balances + (np.arange(30_000) < 3000) / 100)
    after.update("account-20000", -5000)
    (item,) = (after - before).result().items
    assert item.key == "account-20000"
    assert abs(item.value + 5000) <= 3 * item.error < 1


def test_no_heavy_key():
    sketch = HeavyHitterSketch(1, 0.1)
    assert sketch.result() == KeyResult("empty", ())
    sketch.update_many(range(10_000))
    assert sketch.result() == KeyResult("ok", ())


def test_a_late_heavy_key_comes_and_goes():
    sketch = HeavyHitterSketch(1, 0.05)
    sketch.update_many(range(10_000))
    before = sketch.to_bytes()
    sketch.merge(filled(HeavyHitterSketch(1, 0.05), [("z", 1000)]))
    assert values_of(sketch.result()) == {"z": pytest.approx(1000, abs=5)}
    sketch.merge(filled(HeavyHitterSketch(1, 0.05), [("z", -1000)]))
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("form", [lambda sketch: sketch, stored], ids=["buffer", "table"])
class TestFewKeys:
    def test_a_key_spread_over_shards_is_first(self, form):
        total = HeavyHitterSketch(1, 0.05)
        for shard in range(6):
            updates = [((shard, 0), 5), ((shard, 1), 5), ("x", 4)]
            total.merge(form(filled(HeavyHitterSketch(1, 0.05), updates)))
        first, *others = total.result().items
        assert (first.key, first.value, first.error, len(others)) == ("x", 24, 0, 12)

    def test_the_threshold_is_exact(self, form):
        updates = [("a", 0.1), ("b", -0.099999), ("c", 0.800001)]
        result = form(filled(HeavyHitterSketch(1, 0.1), updates)).result()
        assert [item.key for item in result.items] == ["c", "a"]

    def test_phi_may_be_1(self, form):
        sketch = form(filled(HeavyHitterSketch(0.3, 1, decimals=0), [("a", 2**62)] * 3))
        assert values_of(sketch.result()) == {"a": 3 * 2**62}

    def test_awkward_and_long_keys(self, form):
        updates = [(key, -1) for key in [*AWKWARD_KEYS, "x" * 300]]
        result = form(filled(HeavyHitterSketch(2, 0.05), updates)).result()
        assert sorted(repr(item.key) for item in result.items) == sorted(
            map(repr, [*AWKWARD_KEYS, None])
        )


def test_a_table_that_could_hide_a_heavy_key_fails():
    sketch = HeavyHitterSketch(2, 0.01, width=100)
    sketch.update_many(range(10_000))
    assert sketch.result() == KeyResult("failed", ())


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        *[({"phi": phi}, "phi must be") for phi in (0, -0.1, 2, math.nan, None)],
        *[({"p": p}, "p must be") for p in (-1, 0, 3, math.nan)],
        ({"failure": 0}, "failure must be"),
        ({"width": 5}, "width must be"),
        ({"max_key_bytes": -1}, "max_key_bytes must be"),
        ({"phi": 1e-6}, "GiB: ask for a larger `phi`"),
    ],
)
def test_bad_parameters(bad, message):
    with pytest.raises(ValueError, match=message):
        HeavyHitterSketch(**{"p": 1, "phi": 0.1} | bad)
