"""TrackNorm's stateful step, driven as a runner would: long replays, and restored state."""

import pickle
import random
import time

import pytest

from beam_lp import NormTracker
from beam_lp.sketches.monitoring.readings import Schedule
from beam_lp.transforms.steps import in_order
from tests.helpers.pipelines import Cell
from tests.helpers.sketches import filled


class Bag(Cell):
    written = 0

    def add(self, value):
        super().add(value)
        Bag.written += len(value[1])


class Timers(dict):
    def set(self, time, dynamic_timer_tag=""):
        self[dynamic_timer_tag] = time


class Group:
    """One group's state and timers, which outlive a launch of the job."""

    def __init__(self):
        self.bags, self.position = [Bag([]), Bag([]), Bag([])], Cell()
        self.tracker, self.timer = Cell(), Timers()
        self.readings, self.writes = [], []

    def launch(self, every=1, eps=0.5, threshold=None, idle=None):
        self.empty, self.every = NormTracker(2, eps), every
        self.step = in_order.ReadInOrder(Schedule(every * 10**6, 0, idle, threshold), self.empty)
        return self

    def send(self, second, updates=(("a", 1),)):
        element = ("", (second // self.every, filled(self.empty.copy(), updates)))
        self.step.process(element, *self.bags, self.position, self.timer)

    def advance(self, second):
        """Gives the number of bundles. As on Flink, a timer never fires in the one that set it."""
        bundles = 0
        while due := sorted((time, tag) for tag, time in self.timer.items() if time < second):
            bundles += 1
            for _, tag in due:
                del self.timer[tag]
            for now, _ in due:
                self.fire(now)
        return bundles

    def fire(self, now):
        Bag.written = 0
        for output in self.step.read("", now, *self.bags, self.position, self.tracker, self.timer):
            _, reading = output.value
            assert output.timestamp.micros == reading.end * 10**6 - 1000
            self.readings.append(reading)
        self.writes.append(Bag.written)

    def held(self):
        return sum(len(bag.read()) for bag in self.bags)

    def as_release_1(self):
        self.position.write(in_order._Position(*self.position.read()[:4]))
        self.timer = Timers({"": self.timer[""]})


@pytest.mark.long
@pytest.mark.parametrize("most", [3000, 20_000, 1 << 26])
@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_arrival_gives_every_reading(seed, most, monkeypatch):
    monkeypatch.setattr(in_order, "_MAX_WRITE", most)
    choose, group, sent = random.Random(seed), Group().launch(), []
    for now in range(0, 150, 3):
        for _ in range(choose.choice([0, 1, 5, 30])):
            sent.append(now + choose.randrange(choose.choice([2, 20, 200])))
            group.send(sent[-1])
        group.advance(now + 3)
    group.advance(1000)
    assert [(reading.end, reading.updates, reading.dropped) for reading in group.readings] == [
        (second + 1, sum(other <= second for other in sent), 0) for second in sorted(set(sent))
    ]
    assert group.held() == 0


@pytest.mark.parametrize("step", [1, -1, 7])
def test_a_backlog_is_read_in_one_bundle(step):
    group = Group().launch()
    for second in range(100):
        group.send(second * step % 100)
    assert group.advance(100) <= 2  # The second meets only a timer with nothing left to read.
    group.send(100)
    group.advance(101)
    assert [reading.updates for reading in group.readings] == list(range(1, 102))


def test_a_group_does_not_expire_once_the_job_is_restored_without_expiry():
    group = Group().launch(idle=10 * 10**6)
    group.send(0)
    group.advance(1)
    group.launch(idle=None).advance(100)
    group.send(100)
    group.advance(101)
    assert [reading.updates for reading in group.readings] == [1, 2]


def test_no_reading_of_a_long_replay_writes_more_than_the_limit(monkeypatch):
    monkeypatch.setattr(in_order, "_MAX_WRITE", 40_000)
    group = Group().launch()
    for second in range(600):
        group.send(second * 7 % 600)
    assert sum(len(data) for bag in group.bags for _, data in bag.read()) > 5 * 40_000
    group.advance(600)
    assert [reading.updates for reading in group.readings] == list(range(1, 601))
    assert max(group.writes) <= 40_000


def test_what_has_been_read_does_not_pile_up_while_much_stays_ahead(monkeypatch):
    monkeypatch.setattr(in_order, "_MAX_WRITE", 4000)
    group = Group().launch()
    group.send(10**6)
    for second in range(500):
        group.send(second + 40)
        group.advance(second)
        assert group.held() < 4 * 40
    assert len(group.readings) == 459


NOW = int(time.time()) // 60 * 60


def running(every):
    group = Group().launch(every)
    for second in (NOW, NOW + 60):
        group.send(second)
    group.advance(NOW + 60)
    return group


@pytest.mark.parametrize("is_release_1", [False, True])
@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (5, {"every": 60}, "made with .*every.*has `every=60"),
        (60, {"every": 5}, "made with `every=60.0`, and this job has `every=5"),
        (5, {"every": 5, "eps": 0.4}, "made with `eps=0.5`, and this job has `eps=0.4"),
    ],
)
def test_a_restore_with_other_options_stops_and_says_what_to_do(
    before, after, message, is_release_1
):
    group = running(before)
    if is_release_1:
        group.as_release_1()
    saved = pickle.dumps((group.bags, group.position, group.tracker, group.timer))

    def go_on():
        group.send(NOW + 120)
        group.advance(NOW + 600)

    group.launch(**after)
    with pytest.raises(ValueError, match=f"{message}.*Restore the same state"):
        go_on()
    assert len(group.readings) == 1
    group.bags, group.position, group.tracker, group.timer = pickle.loads(saved)
    group.launch(before, threshold=2.5)
    go_on()
    assert [(reading.updates, reading.dropped) for reading in group.readings[1:]] == [
        (2, 0),
        (3, 0),
    ]


def test_a_very_old_timestamp_is_not_taken_for_a_change_of_options():
    group = running(5)
    group.as_release_1()
    group.send(0)
    group.advance(NOW + 600)
    assert (group.readings[-1].updates, group.readings[-1].dropped) == (2, 1)
