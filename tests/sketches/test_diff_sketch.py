"""DiffSketch and Diff, against exact differences."""

import hashlib
import math

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from apache_beam.transforms import window

from beam_lp import Diff, DiffSketch, NameKeys
from beam_lp.core.key_columns import encode_keys
from tests.helpers.pipelines import OUTPUT, UPDATES, both_runners, keep, pipeline_on, stamp
from tests.helpers.sketches import filled, stored


def changes_of(result):
    return {item.key: item.value for item in result.changes}


@pytest.mark.long
def test_5000_changes_among_many_keys_are_listed_exactly():
    keys, changes = pc.cast(pa.array(np.arange(300_000)), "string"), np.zeros(300_000)
    changes[::60] = np.arange(5000) - 2500.25
    before, after = DiffSketch(), DiffSketch()
    before.update_many(keys, np.full(300_000, 1e9))
    after.update_many(keys, 1e9 + changes)
    result = (stored(after) - stored(before)).result()
    assert result.complete
    assert changes_of(result) == {str(key): changes[key] for key in range(0, 300_000, 60)}
    assert result.largest == result.changes[:20]
    assert (result.differing.lower, result.differing.upper) == (5000, 5000)
    assert (result.l1.value, result.l2.value) == (
        abs(changes).sum(),
        pytest.approx(math.hypot(*changes)),
    )


@pytest.mark.long
def test_beyond_that_the_estimates_hold_and_the_largest_are_named():
    """Each interval may miss 5% of seeds. Over 10 of 40 has a chance of 3 in a million."""
    values = np.random.default_rng(0).choice([-3, -1, 1, 2], 20_000)
    values[:8] = [9000, -7000, 5000, -3000, 1500, 900, -500, 300]
    truths, misses = (20_000, abs(values).sum(), math.hypot(*values)), np.zeros(3)
    for seed in range(40):
        sketch = DiffSketch(capacity=100, seed=seed)
        sketch.update_many(np.arange(20_000), values)
        result = sketch.result()
        figures = result.differing, result.l1, result.l2
        misses += [
            not figure.lower <= truth <= figure.upper
            for figure, truth in zip(figures, truths, strict=True)
        ]
        assert not result.complete
        assert [item.key for item in result.largest] == list(range(8))
        assert [item.value for item in result.sample] == [
            values[item.key] for item in result.sample
        ]
        assert len(result.sample) == 20
        assert changes_of(result).keys() == {item.key for item in result.largest + result.sample}
    assert misses.max() <= 10


@pytest.mark.long
def test_the_default_sketch_is_under_10_mb_with_the_longest_keys_and_large_amounts():
    sketch, ids = DiffSketch(), np.arange(300_000)
    keys = pc.utf8_lpad(pa.array(ids).cast("string"), 64, "z")
    sketch.update_many(keys, np.random.default_rng(0).integers(0, 9 * 10**12, len(ids)))
    assert len(sketch.to_bytes()) <= 10_000_000


def run(before, after, build, runner="FnApiRunner"):
    OUTPUT.clear()
    with pipeline_on(runner) as pipeline:
        sides = pipeline | "Old" >> beam.Create(before), pipeline | "New" >> beam.Create(after)
        _ = build(sides) | beam.Map(keep)
    return list(OUTPUT)


@pytest.mark.long
@both_runners
@pytest.mark.parametrize("capacity", [10, 5000])
def test_the_transform_gives_the_result_of_a_local_run(runner, capacity):
    after = [*UPDATES[500:], ("new", 2.5)]
    local = filled(DiffSketch(capacity), after) - filled(DiffSketch(capacity), UPDATES)
    assert run(UPDATES, after, lambda sides: sides | Diff.Globally(capacity), runner) == [
        local.result()
    ]
    assert local.result().complete == (capacity == 5000)


def test_empty_inputs_do_not_differ():
    (result,) = run([], [], lambda sides: sides | Diff.Globally())
    assert (result.complete, result.changes, result.l1.value) == (True, (), 0)


@pytest.mark.long
@pytest.mark.parametrize("windows", [window.FixedWindows(10), window.SlidingWindows(10, 5)])
def test_groups_and_windows(windows):
    before = [(("x", ("a", 5)), 1), (("y", ("a", 1)), 1), (("x", ("a", 7)), 21)]
    after = [(("x", ("a", 2)), 2), (("x", ("a", 7)), 22), (("z", ("b", 4)), 22)]

    def build(sides):
        old, new = (
            side | f"Stamp{number}" >> stamp() | f"Window{number}" >> beam.WindowInto(windows)
            for number, side in enumerate(sides)
        )
        return (old, new) | Diff.PerKey()

    found = sorted(
        (group, list(changes_of(result).items())) for group, result in run(before, after, build)
    )
    expected = [("x", []), ("x", [("a", -3)]), ("y", [("a", -1)]), ("z", [("b", 4)])]
    assert found == sorted(expected * (1 + isinstance(windows, window.SlidingWindows)))


def test_dead_letters_of_both_sides():
    def build(sides):
        return (sides | Diff.Globally(dead_letters=True))[1]

    letters = run([("a", 1), ("b", "x")], [(None, 1)], build)
    assert {letter.element for letter in letters} == {("b", "x"), (None, 1)}


@pytest.mark.long
def test_long_keys_are_named_from_both_sides():
    def build(sides):
        return (sides | Diff.Globally(), sides | beam.Flatten()) | NameKeys.Globally()

    (result,) = run([("x" * 99, 1)], [("y" * 99, 2)], build)
    assert changes_of(result) == {"y" * 99: 2, "x" * 99: -1}
    assert None not in {item.key for item in result.largest + result.sample}


def test_misuse():
    one = pipeline_on() | beam.Create([("a", 1)])
    with pytest.raises(ValueError, match=r"a pair: \(before, after\)"):
        _ = one | "One" >> Diff.Globally()
    with pytest.raises(ValueError, match="same windows"):
        _ = (one, one | beam.WindowInto(window.FixedWindows(1))) | Diff.Globally()


@pytest.mark.long
def test_the_largest_changes_have_no_gaps_where_a_key_cannot_be_read():
    keys = [hashlib.sha256(str(number).encode()).hexdigest() * 4 for number in range(8000)]
    values, unread = [9 + number * 13 // 19 for number in range(20)] + [1] * 7980, 0
    for seed in range(10):
        sketch = DiffSketch(max_key_bytes=256, seed=seed)
        sketch.update_many(keys, values)
        truth = dict(zip(encode_keys(keys).fingerprints(seed).tolist(), values, strict=True))
        largest = sketch.result().largest
        listed = [truth.pop(item.fingerprint) for item in largest]
        assert max(truth.values()) <= min(listed) + 2  # Values have errors.
        unread += sum(item.key is None for item in largest)
    assert unread
