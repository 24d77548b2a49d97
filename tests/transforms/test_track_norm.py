"""TrackNorm."""

import pickle

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.runners.direct.direct_userstate import BagRuntimeState
from apache_beam.transforms import window

from beam_lp import NormTracker, TrackNorm
from beam_lp.testing import exact_norm
from beam_lp.transforms.steps import in_order
from tests.helpers.pipelines import output_of, stamp, streamed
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
    assert [
        (reading.end, reading.start, reading.updates, reading.alert) for reading in readings
    ] == [
        (10, 0, 2, False),
        (20, 0, 3, False),
        (50, 0, 4, True),
        (60, 0, 5, False),
    ]
    for reading in readings:
        updates = [update for update, time in timed if time < reading.end]
        assert reading.value == local(updates)
        assert reading.lower < exact_norm(updates, p=1) < reading.upper


@pytest.mark.long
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
    assert [(reading.updates, reading.dropped) for reading in readings] == [(1, 0), (2, 0), last]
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
        readings = output_of(
            [event for event in events if isinstance(event, tuple)], stamp() | transform
        )
    last = {
        group: (reading.start, reading.updates, reading.alert)
        for group, reading in readings
        if reading.end == 50
    }
    assert last == {"idle": (40, 1, True), "busy": (0, 3, False)}


@pytest.mark.long
def test_an_alert_comes_again_only_after_the_norm_was_surely_lower():
    deltas = [100, -3, 6, -90, 90]
    timed = [(("a", delta), 10 * place) for place, delta in enumerate(deltas)]
    transform = track(tracking="union")
    threshold = output_of(timed, stamp() | transform)[0].value
    readings = output_of(timed, stamp() | track(tracking="union", threshold=threshold))
    assert [reading.alert for reading in readings] == [True, False, False, False, True]


def test_negative_deltas_are_dead_letters_and_windows_play_no_part():
    class Both(beam.PTransform):
        def expand(self, elements):
            windowed = elements | stamp() | beam.WindowInto(window.Sessions(1))
            return (windowed | track(dead_letters=True)) | beam.Flatten()

    output = output_of([(("a", 1), 0), (("a", -1), 3), (("b", 1), 6)], Both())
    assert sorted(getattr(element, "updates", 0) for element in output) == [0, 2]
    assert any("tracking='union'" in getattr(element, "reason", "") for element in output)
    with pytest.raises(ValueError, match="once for each sliding window"):
        output_of([], beam.WindowInto(window.SlidingWindows(4, 2)) | track())


@pytest.mark.long
def test_the_state_does_not_grow_with_the_run(monkeypatch):
    sizes, read = [], in_order.TrackerState.read
    monkeypatch.setattr(
        in_order.TrackerState,
        "read",
        lambda self, *more: sizes.append(len(pickle.dumps(self))) or read(self, *more),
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
    monkeypatch.setattr(
        BagRuntimeState, "add", lambda *arguments: writes.append(1) or add(*arguments)
    )
    timed = [(("a", 1), 10 * (7 * n % 150)) for n in range(150)]
    readings, _ = streamed([*timed, 20, (("a", 1), 25), (("a", 1), 1495)], track())
    expected = [n + 1 + (n >= 2) + (n >= 149) for n in range(150)]
    assert [reading.updates for reading in readings] == expected
    assert len(writes) < 150**2 / 4


def test_a_group_is_not_forgotten_while_a_late_update_may_come():
    events = [("a", 5), ("a", 15), 100, ("a", 5)]
    readings, _ = streamed(events, track(expire_after=30, allowed_lateness=1000))
    assert [(reading.end, reading.updates) for reading in readings] == [(10, 1), (20, 2), (30, 3)]


def test_weak_tracking_is_refused():
    with pytest.raises(ValueError, match="final norm"):
        track(tracking="weak")


def test_a_stream_is_read_under_runtime_type_checks():
    events = [(("a", 1), 1), (("b", 10), 11), 15, (("a", 5), 21)]
    readings, _ = streamed(events, TrackNorm.Globally(1, 0.5, every=10), runtime_type_check=True)
    assert [reading.updates for reading in readings] == [1, 2, 3]
