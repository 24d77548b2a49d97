"""TrackNorm and WindowChanges."""

import pickle

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.runners.direct.direct_userstate import BagRuntimeState
from apache_beam.transforms import trigger, window

from beam_lp import NormTracker, TrackNorm, WindowChanges
from beam_lp.testing import exact_norm, has_heavy_hitters_of
from beam_lp.transforms.steps import in_order
from tests.helpers.pipelines import (
    UPDATES,
    both_runners,
    output_of,
    stamp,
    streamed,
)
from tests.helpers.sketches import filled


def track(form="Globally", **options):
    return getattr(TrackNorm, form)(p=1, eps=0.2, every=10, **options)


def local(updates):
    return filled(NormTracker(1, 0.2, 0.05, 10**15), updates).result().value


@pytest.mark.parametrize("streaming", [False, True])
def test_intervals_are_added_in_the_order_of_event_time(streaming):
    timed = [(("c", 100), 45), (("a", 1), 9.999), (("b", 10), 10), (("a", 2), 0), (("d", 1), 51)]
    transform = track(threshold=50)
    readings = streamed(timed, transform)[0] if streaming else output_of(timed, stamp() | transform)
    assert [(own.end, own.start, own.updates, own.alert) for own in readings] == [
        (10, 0, 2, False),
        (20, 0, 3, False),
        (50, 0, 4, True),
        (60, 0, 5, False),
    ]
    for own in readings:
        updates = [update for update, time in timed if time < own.end]
        assert own.value == local(updates)
        assert own.lower < exact_norm(updates, p=1) < own.upper


@pytest.mark.parametrize(
    ("lateness", "last", "counters"),
    [
        (0, (3, 2), {"dropped_updates": 2}),
        (10, (4, 1), {"dropped_updates": 1, "late_updates": 1}),
        (11, (5, 0), {"late_updates": 2}),
    ],
)
def test_late_updates_are_counted_and_dropped_or_carried_on(lateness, last, counters):
    events = [("a", 1), ("a", 11), 25, ("just late", 19), ("very late", 9), ("a", 26)]
    readings, counted = streamed(events, track(allowed_lateness=lateness))
    assert [(own.updates, own.dropped) for own in readings] == [(1, 0), (2, 0), last]
    assert {
        name: counted[name] for name in counted.keys() & {"dropped_updates", "late_updates"}
    } == counters


@pytest.mark.parametrize("streaming", [False, True])
def test_an_idle_group_starts_again(streaming):
    events = [
        (("idle", "a"), 1),
        (("busy", "a"), 1),
        25,
        (("busy", "a"), 39),
        40,
        (("idle", "a"), 40),
        (("busy", "a"), 40),
    ]
    transform = track("PerKey", expire_after=30, threshold=0.5)
    if streaming:
        readings, counted = streamed(events, transform)
        assert counted["expired_groups"] == 3  # One in mid-stream, and both at the end.
    else:
        readings = output_of([own for own in events if isinstance(own, tuple)], stamp() | transform)
    last = {group: (own.start, own.updates, own.alert) for group, own in readings if own.end == 50}
    assert last == {"idle": (40, 1, True), "busy": (0, 3, False)}


def test_an_alert_comes_again_only_after_the_norm_was_surely_lower():
    deltas = [100, -3, 6, -90, 90]
    timed = [(("a", delta), 10 * place) for place, delta in enumerate(deltas)]
    transform = track(tracking="union")
    threshold = output_of(timed, stamp() | transform)[0].value
    readings = output_of(timed, stamp() | track(tracking="union", threshold=threshold))
    assert [own.alert for own in readings] == [True, False, False, False, True]


def test_negative_deltas_are_dead_letters_and_windows_play_no_part():
    class Both(beam.PTransform):
        def expand(self, elements):
            windowed = elements | stamp() | beam.WindowInto(window.Sessions(1))
            return (windowed | track(dead_letters=True)) | beam.Flatten()

    output = output_of([(("a", 1), 0), (("a", -1), 3), (("b", 1), 6)], Both())
    assert sorted(getattr(own, "updates", 0) for own in output) == [0, 2]
    assert any("tracking='union'" in getattr(own, "reason", "") for own in output)
    with pytest.raises(ValueError, match="once for each sliding window"):
        output_of([], beam.WindowInto(window.SlidingWindows(4, 2)) | track())


def test_the_state_does_not_grow_with_the_run(monkeypatch):
    sizes, read = [], in_order.TrackerState.read
    monkeypatch.setattr(
        in_order.TrackerState,
        "read",
        lambda own, *more: sizes.append(len(pickle.dumps(own))) or read(own, *more),
    )
    events = []
    for interval in range(30):
        events += [
            (pa.table({"key": range(300 * interval, 300 * interval + 300)}), 10 * interval),
            10 * interval + 10,
        ]
    streamed(events, track())
    assert len(sizes) == 30
    assert sizes[-1] < 1.2 * sizes[3]


@pytest.mark.long
def test_a_backlog_is_read_in_order_and_not_rewritten_for_each_reading(monkeypatch):
    writes, add = [], BagRuntimeState.add
    monkeypatch.setattr(BagRuntimeState, "add", lambda *own: writes.append(1) or add(*own))
    timed = [(("a", 1), 10 * (7 * n % 150)) for n in range(150)]
    readings, _ = streamed([*timed, 20, (("a", 1), 25), (("a", 1), 1495)], track())
    expected = [n + 1 + (n >= 2) + (n >= 149) for n in range(150)]
    assert [own.updates for own in readings] == expected
    assert len(writes) < 150**2 / 4


def test_a_group_is_not_forgotten_while_a_late_update_may_come():
    events = [("a", 5), ("a", 15), 100, ("a", 5)]
    readings, _ = streamed(events, track(expire_after=30, allowed_lateness=1000))
    assert [(own.end, own.updates) for own in readings] == [(10, 1), (20, 2), (30, 3)]


def test_weak_tracking_is_refused():
    with pytest.raises(ValueError, match="final norm"):
        track(tracking="weak")


def test_an_update_too_late_for_its_window_is_no_fall_in_the_next():
    events = [(("a", 5), 1), 12, (("b", 100), 2), (("a", 6), 13)]
    changes, _ = streamed(
        events, beam.WindowInto(window.FixedWindows(10)) | WindowChanges.Globally(p=2)
    )
    assert [(own.start, own.distance.value) for own in changes] == [(0, 5), (10, 1)]


@both_runners
def test_a_small_change_between_large_windows(runner):
    windows = [UPDATES, [*UPDATES, ("risen", 40), ("key-7", -25), ("slight", 1)], UPDATES[:5]]
    timed = [
        (update, time) for time, own in zip((0, 10, 30), windows, strict=True) for update in own
    ]
    transform = (
        stamp() | beam.WindowInto(window.FixedWindows(10)) | WindowChanges.Globally(p=1, phi=0.2)
    )
    first, second, third = sorted(output_of(timed, transform, runner), key=lambda own: own.start)
    assert [(own.start, own.end, own.has_previous) for own in (first, second, third)] == [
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
        (group, own.start): own.heavy.items[0].value for group, own in output_of(timed, transform)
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
    assert sorted((own.start, own.distance.value) for own in changes) == [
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
