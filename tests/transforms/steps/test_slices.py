"""Sliding windows by slices, and a seed for each window."""

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.transforms import trigger, window

from beam_lp import (
    BuildSketch,
    HeavyHitters,
    InsertionLpSampler,
    LpSample,
    LpSampler,
    SparseRecovery,
    Summarize,
)
from beam_lp.testing import has_draws_of
from tests.helpers.pipelines import output_of, stamp, streamed
from tests.helpers.sketches import filled

EVERY_KEY = SparseRecovery(capacity=10)


def spanned(result, span=beam.DoFn.WindowParam):
    return span.start.micros // 10**6, {item.key: item.value for item in result.items}


def sums(windows):
    return windows | Summarize.Globally(EVERY_KEY) | beam.Map(spanned)


def test_a_time_before_1970_is_in_all_of_its_windows():
    transform = sums(stamp() | beam.WindowInto(window.SlidingWindows(4, 2)))
    assert dict(output_of([("a", -5)], transform)) == {-8: {"a": 1}, -6: {"a": 1}}


@pytest.mark.long
def test_each_update_is_sketched_once_however_many_windows_hold_it(monkeypatch):
    sketched, add = [], LpSampler._add
    monkeypatch.setattr(
        LpSampler,
        "_add",
        lambda sketch, table, batch: sketched.append(len(batch.units)) or add(sketch, table, batch),
    )
    monkeypatch.setattr("beam_lp.transforms.steps.partial_sketches._MAX_PARTIALS", 1)
    empty = LpSampler(p=1, k=10, seed=606)
    # Each batch alone stays in a sketch's buffer, as a streaming runner's small bundles do.
    timed = [(pa.table({"key": range(1000 * n, 1000 * n + 1000)}), n % 2) for n in range(120)]
    output = output_of(
        timed, stamp() | beam.WindowInto(window.SlidingWindows(10, 1)) | BuildSketch.Globally(empty)
    )
    assert len(output) == 11
    assert sum(sketched) == 120_000
    assert output.count(filled(empty, [(key, 1) for key in range(120_000)])) == 9


@pytest.mark.long
@pytest.mark.parametrize("size_period_offset", [(6, 4, 1), (3, 2, 0), (2, 5, 0)])
@pytest.mark.parametrize("apart", [False, True])
def test_any_size_and_period_even_if_the_windows_come_apart(size_period_offset, apart):
    size, period, offset = size_period_offset
    windows = beam.WindowInto(window.SlidingWindows(size, period, offset))
    if apart:  # A step that asks for the window gets each one alone.
        windows |= beam.Map(lambda element, _=beam.DoFn.WindowParam: element)
    expected = {
        start: sum(2**time for time in range(12) if start <= time < start + size)
        for start in range(offset - 2 * period, 12, period)
    }
    output = output_of([(("a", 2**time), time) for time in range(12)], stamp() | sums(windows))
    assert sorted((start, values["a"]) for start, values in output) == [
        pair for pair in expected.items() if pair[1]
    ]


@pytest.mark.long
def test_an_update_that_is_late_for_its_slice_still_reaches_the_open_windows():
    events = [(("a", 1), 5), 7, (("a", 10), 5)]
    output, _ = streamed(events, sums(beam.WindowInto(window.SlidingWindows(4, 2))))
    assert sorted((start, values["a"]) for start, values in output) == [(2, 1), (4, 11)]


@pytest.mark.long
@pytest.mark.parametrize(
    ("mode", "last"),
    [(trigger.AccumulationMode.ACCUMULATING, 111), (trigger.AccumulationMode.DISCARDING, 100)],
)
@pytest.mark.parametrize("fires", [None, trigger.Repeatedly(trigger.AfterCount(1))])
def test_panes_of_sliding_windows_count_nothing_twice(fires, mode, last):
    windows = beam.WindowInto(
        window.SlidingWindows(4, 2), trigger=fires, accumulation_mode=mode, allowed_lateness=100
    )
    events = [(("a", 1), 5), 20, (("a", 10), 5), 21, (("a", 100), 5), 22]
    output, _ = streamed(events, sums(windows))
    for start in (2, 4):
        values = [pane["a"] for window_start, pane in output if window_start == start and pane]
        assert values == [1, 11 if last == 111 else 10, last]


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lambda **options: LpSample.PerKey(p=1, k=20, **options),
        lambda **options: LpSample.PerKey(p=1, k=20, exact=True, **options),
        lambda **options: LpSample.PerKey(p=0, k=20, **options),
    ],
)
@pytest.mark.parametrize("independent", [False, True])
def test_independent_gives_each_group_and_window_its_own_sample(make, independent, monkeypatch):
    monkeypatch.setattr("beam_lp.transforms.steps.partial_sketches._MAX_PARTIALS", 1)
    halves = [pa.table({"key": range(half, 3000, 2)}) for half in (0, 1)]
    timed = [((group, half), 0) for group in "xy" for half in halves]
    transform = (
        stamp() | beam.WindowInto(window.SlidingWindows(2, 1)) | make(independent=independent)
    )
    drawn = [[item.key for item in sample.items] for _, sample in output_of(timed, transform)]
    assert list(map(len, drawn)) == [20] * 4
    assert (
        (len({key for keys in drawn for key in keys}) > 70)
        if independent
        else drawn == [drawn[0]] * 4
    )


@pytest.mark.long
def test_independent_with_other_sketches_and_with_sessions():
    updates = [(("x", ("a", 9)), 0), (("y", ("b", 9)), 0)]
    fixed = beam.WindowInto(window.FixedWindows(5))
    heavy = output_of(
        updates, stamp() | fixed | HeavyHitters.PerKey(1, 0.5, exact=True, independent=True)
    )
    assert sorted(result.items[0].key for _, result in heavy) == ["a", "b"]
    output = dict(
        output_of(updates, stamp() | Summarize.PerKey(InsertionLpSampler(0.5, 3), independent=True))
    )
    has_draws_of([("a", 9)], k=3)([output["x"]])
    with pytest.raises(ValueError, match="sessions"):
        output_of(
            [], beam.WindowInto(window.Sessions(1)) | LpSample.Globally(1, 3, independent=True)
        )
