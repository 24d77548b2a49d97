"""WindowChanges."""

import apache_beam as beam
import pytest
from apache_beam.transforms import trigger, window

from beam_lp import WindowChanges
from beam_lp.testing import exact_norm, has_heavy_hitters_of
from tests.helpers.pipelines import UPDATES, both_runners, output_of, stamp, streamed
from tests.helpers.sketches import values_of


def test_an_update_too_late_for_its_window_is_no_fall_in_the_next():
    events = [(("a", 5), 1), 12, (("b", 100), 2), (("a", 6), 13)]
    changes, _ = streamed(
        events, beam.WindowInto(window.FixedWindows(10)) | WindowChanges.Globally(p=2)
    )
    assert [(change.start, change.distance.value) for change in changes] == [(0, 5), (10, 1)]


@pytest.mark.long
@both_runners
def test_a_small_change_between_large_windows(runner):
    windows = [UPDATES, [*UPDATES, ("risen", 40), ("key-7", -25), ("slight", 1)], UPDATES[:5]]
    timed = [
        (update, time)
        for time, updates in zip((0, 10, 30), windows, strict=True)
        for update in updates
    ]
    transform = (
        stamp() | beam.WindowInto(window.FixedWindows(10)) | WindowChanges.Globally(p=1, phi=0.2)
    )
    first, second, third = sorted(
        output_of(timed, transform, runner), key=lambda change: change.start
    )
    assert [
        (change.start, change.end, change.has_previous) for change in (first, second, third)
    ] == [
        (0, 10, False),
        (10, 20, True),
        (30, 40, False),
    ]
    assert [(item.key, item.value) for item in second.heavy.items] == [
        ("risen", 40),
        ("key-7", -25),
    ]
    assert second.distance.lower <= 66 <= second.distance.upper
    assert first.distance.lower < exact_norm(UPDATES, p=1) < first.distance.upper
    has_heavy_hitters_of(windows[2], p=1, phi=0.2)([third.heavy])


def test_sliding_windows_of_groups():
    timed = [
        ((group, ("a", scale * time)), time)
        for time in range(1, 7)
        for group, scale in (("x", 1), ("y", -2))
    ]
    transform = stamp() | beam.WindowInto(window.SlidingWindows(4, 2)) | WindowChanges.PerKey(p=2)
    found = {
        (group, change.start): change.heavy.items[0].value
        for group, change in output_of(timed, transform)
    }
    steps = dict(zip(range(-2, 8, 2), [1, 5, 8, 1, -9], strict=True))  # Of 1, 6, 14, 15 and 6.
    assert found == {
        (group, start): scale * step
        for start, step in steps.items()
        for group, scale in (("x", 1), ("y", -2))
    }


def test_a_late_update_corrects_its_own_window_and_the_next():
    windows = beam.WindowInto(
        window.FixedWindows(10),
        trigger=trigger.AfterWatermark(late=trigger.AfterCount(1)),
        accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
        allowed_lateness=100,
    )
    changes, _ = streamed(
        [(("a", 5), 1), (("a", 7), 11), 25, (("a", 1), 2)], windows | WindowChanges.Globally(p=2)
    )
    assert sorted((change.start, change.distance.value) for change in changes) == [
        (0, 5),
        (0, 6),
        (10, 1),
        (10, 2),
    ]


@pytest.mark.parametrize(
    ("windows", "message"),
    [
        (beam.WindowInto(window.Sessions(3)), "fixed or sliding"),
        (beam.WindowInto(window.FixedWindows(3), allowed_lateness=1), "ACCUMULATING"),
    ],
)
def test_windows_that_have_no_previous_one(windows, message):
    with pytest.raises(ValueError, match=message):
        output_of([], windows | WindowChanges.Globally())


def silences(changes):
    return sorted((change.start, change.is_silent, values_of(change.heavy)) for change in changes)


@pytest.mark.long
@pytest.mark.parametrize("runner", ["FnApiRunner", "BundleBasedDirectRunner", "stream"])
def test_a_window_that_falls_silent_reports_its_fall_once(runner):
    timed = [(("a", 5), 1), (("a", 7), 11), (("b", 2), 41)]
    transform = beam.WindowInto(window.FixedWindows(10)) | WindowChanges.Globally(
        silent_windows=True
    )
    if runner == "stream":
        changes, _ = streamed([*timed[:2], 35, timed[2]], transform)
    else:
        changes = output_of(timed, stamp() | transform, runner)
    assert silences(changes) == [
        (0, False, {"a": 5}),
        (10, False, {"a": 2}),
        (20, True, {"a": -7}),
        (40, False, {"b": 2}),
        (50, True, {"b": -2}),
    ]


def test_silence_is_refused_under_a_trigger_that_would_never_show_it():
    windows = beam.WindowInto(
        window.FixedWindows(10),
        trigger.Repeatedly(trigger.AfterProcessingTime(5)),
        trigger.AccumulationMode.ACCUMULATING,
    )
    with pytest.raises(ValueError, match="silent_windows needs the default trigger"):
        streamed([(("a", 5), 1)], windows | WindowChanges.Globally(silent_windows=True))


def test_an_early_pane_is_not_taken_for_silence():
    windows = beam.WindowInto(
        window.FixedWindows(10),
        trigger.AfterWatermark(early=trigger.AfterCount(1)),
        trigger.AccumulationMode.ACCUMULATING,
    )
    events = [(("a", 5), 1), 12, (("a", 5), 13)]
    changes, _ = streamed(events, windows | WindowChanges.Globally(silent_windows=True))
    assert {change.start for change in changes if change.is_silent} == {20}
