"""TopKeySketch and TopKeys against exact sums."""

import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from beam_lp import TopKeys, TopKeySketch
from beam_lp.tables import ranked_keys
from tests.helpers.pipelines import output_of
from tests.helpers.sketches import filled, stored, values_of
from tests.helpers.top_keys import VECTORS, largest_unlisted, top_of

SEEDS, WIDTH, KEYS = 100, 128, 4000
# A bound that holds 95% of the time is exceeded more often than this in under 0.1% of such runs.
MOST_MISSES = stats.binom.isf(0.001, SEEDS, 0.05)


def misses_of(name):
    values, misses = VECTORS[name](KEYS, WIDTH), 0
    for seed in range(SEEDS):
        top = top_of(values, 10, width=WIDTH, seed=seed)
        other, sizes = largest_unlisted(values, top), [abs(values[i.key]) for i in top.items]
        misses += other > top.bound or (top.complete and other > min(sizes))
    return misses


@pytest.mark.long
@pytest.mark.parametrize("name", VECTORS)
def test_no_other_key_exceeds_the_bound_and_a_complete_list_is_right(name):
    assert misses_of(name) <= MOST_MISSES


@pytest.mark.long
def test_a_bound_that_forgot_the_keys_not_found_would_fail_that_test(monkeypatch):
    monkeypatch.setattr(ranked_keys, "_ABSORBED", 0)
    assert misses_of("equal") > MOST_MISSES


@pytest.mark.long
@pytest.mark.parametrize("count", [0, 5, 20, 21, 1000, 4000])
def test_few_keys_are_exact_however_even(count):
    updates = [(f"plane-{n}", (10_000 + n) * (-1) ** n) for n in range(count)]
    sketch = filled(TopKeySketch(20), updates)
    top = sketch.result()
    assert top == stored(sketch).result()
    assert [(item.key, item.value, item.error) for item in top.items] == [
        (*update, 0) for update in updates[::-1][:20]
    ]
    assert top.bound == (10_000 + count - 21 if count > 20 else 0)
    assert (top.status, top.complete) == ("ok" if count else "empty", True)


def test_the_largest_changes_under_deletions():
    sketch, keys = TopKeySketch(3), np.arange(200_000)
    sketch.update_many(keys, np.full(len(keys), 10**9))
    sketch.update_many(keys, np.full(len(keys), 1 - 10**9))
    filled(sketch, [("up", 9000), ("down", -7000), ("gone", 10**12), ("x" * 99, 800)])
    sketch.update("gone", -(10**12))
    top = sketch.result()
    assert [item.key for item in top.items] == ["up", "down", None]
    assert [item.value for item in top.items] == pytest.approx([9000, -7000, 800], abs=4)
    assert top.complete
    assert 1 <= top.bound < 30


@pytest.mark.long
def test_values_that_are_too_even_are_not_ranked():
    sketch = TopKeySketch(5)
    sketch.update_many(range(50_000))
    top = sketch.result()
    assert (top.status, top.items, top.complete) == ("failed", (), False)
    assert top.bound >= 1
    assert "too even" in top._repr_html_()
    sketch.update("z", 1000)
    top = sketch.result()
    assert (list(values_of(top)), top.status, top.complete) == (["z"], "ok", False)


def test_shards_whose_own_largest_keys_are_not_the_largest():
    total = TopKeySketch(1)
    for shard in range(6):
        total += filled(TopKeySketch(1), [((shard, 0), 5), ((shard, 1), 5), ("x", 4)])
    assert (values_of(total.result()), total.result().bound) == ({"x": 24}, 5)


@pytest.mark.parametrize("bad", [{"k": 0}, {"k": 10**12}, {"failure": 0}, {"width": 2}])
def test_bad_parameters(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        TopKeySketch(**{"k": 5} | bad)


def test_the_default_width_stays_as_it_is():
    assert [TopKeySketch(k).width for k in (1, 20, 1000)] == [2056, 2208, 10048]


@pytest.mark.long
@pytest.mark.parametrize("name", VECTORS)
def test_two_passes_give_exact_values_and_say_whether_the_list_is_proven(name):
    values = VECTORS[name](KEYS, WIDTH)
    keys = [f"{'long' * 20}-{key}" for key in range(len(values))]
    batches = pa.table({"key": keys, "delta": values}).to_batches(1000)
    (top,) = output_of(batches, TopKeys.Globally(10, exact=True, width=WIDTH))
    places = [keys.index(item.key) for item in top.items]
    assert [(item.value, item.error) for item in top.items] == [(values[n], 0) for n in places]
    assert np.abs(np.delete(values, places)).max() <= top.bound
    assert top.complete or name not in ("Zipf", "near ties")
    if top.complete:
        assert np.abs(values[places]).tolist() == sorted(np.abs(values))[::-1][:10]
    if name == "near ties":
        assert top.bound == 10**5 + 49
        assert not top_of(values, 10, width=WIDTH).complete
