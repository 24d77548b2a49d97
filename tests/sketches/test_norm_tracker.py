"""NormTracker against exact norms."""

import pickle

import numpy as np
import pytest
from scipy import stats

from beam_lp import MergeError, NormTracker, StableSketch, UpdateError, from_bytes
from tests import golden_stream
from tests.golden_stream import FOLDER
from tests.helpers.counts import skewed
from tests.helpers.sketches import long
from tests.helpers.vectors import running_norms

KEYS, DELTAS = skewed(3000)


@pytest.mark.long
@pytest.mark.parametrize("p", [0.1, 0.5, 1, 1.5, 2])
def test_track_is_update_and_result_in_a_loop(p):
    tracker, looped = (NormTracker(p, width=576, seed=3) for _ in range(2))
    norms = np.concatenate(
        [tracker.track(KEYS[part], DELTAS[part]) for part in np.split(np.arange(200), [0, 1, 50])]
    )
    for key, delta, norm in zip(KEYS, DELTAS, norms, strict=False):
        looped.update(key, delta)
        # `result` leaves out a counter that is zero by accident, which moves the median by one.
        assert looped.result().value == pytest.approx(norm, rel=0.01 if p == 1 else 1e-9)
    assert (tracker.to_bytes(), tracker.updates) == (looped.to_bytes(), 200)


def misses(make, keys, deltas, p, weak=False):
    """Of 100 seeds, how many have an error over eps anywhere in the stream."""
    truth = running_norms(keys.tolist(), deltas.tolist(), p)
    trackers = [make(seed) for seed in range(100)]
    allowed = trackers[0].eps * (truth[-1] if weak else truth)
    return sum((abs(tracker.track(keys, deltas) - truth) > allowed).any() for tracker in trackers)


@pytest.mark.long
@pytest.mark.parametrize(
    ("p", "tracking"), [long(0.5, "strong"), (1, "strong"), (2, "strong"), (1, "weak"), (2, "weak")]
)
def test_all_estimates_hold_at_once(p, tracking):
    """The norm grows steadily, which is the hardest case. The false-alarm rate is 1e-4 each."""
    keys, deltas = np.arange(2000), np.exp(np.linspace(0, 25, 2000))
    most = stats.binom.isf(1e-4, 100, 0.05)
    options = {"p": p, "eps": 0.35, "max_updates": 10**6, "tracking": tracking}
    assert (
        misses(lambda seed: NormTracker(**options, seed=seed), keys, deltas, p, tracking == "weak")
        <= most
    )
    if tracking == "strong":  # The size for one estimate is not enough.
        once = StableSketch(p, 0.35, estimator="median").width
        assert (
            misses(lambda seed: NormTracker(**options, seed=seed, width=once), keys, deltas, p)
            > most
        )


@pytest.mark.parametrize("p", [0.1, 1, 2])
def test_it_is_smaller_than_a_union_bound(p):
    weak, strong, union = (
        NormTracker(p, max_updates=10**9, tracking=kind).width
        for kind in ("weak", "strong", "union")
    )
    assert StableSketch(p, 0.1, estimator="median").width < weak < strong < 0.7 * union
    assert NormTracker(p, max_updates=10**18).width < 1.1 * strong


def test_deletions_need_the_union_bound_and_then_cancel_exactly():
    tracker = NormTracker(0.5, 0.3, 1e-4, 100, "union")
    keys, deltas = list("abbaac"), [1e-6, 9e12, -9e12, -1e-6, 0, 2]
    assert tracker.track(keys, deltas) == pytest.approx([1e-6, 9e12, 1e-6, 0, 0, 2], rel=0.3, abs=0)
    result = tracker.result()
    assert result.lower < 2 < result.upper


@pytest.mark.parametrize("p", [0.1, 0.3, 1])
def test_keys_that_come_and_go_leave_no_trace_in_the_estimates(p):
    tracker = NormTracker(p, tracking="union", width=256)
    norms = tracker.track(["a", "b", *np.repeat(range(300), 2)], [1, 1, *[1000, -1000] * 300])
    assert norms[1::2] == pytest.approx([tracker.result().value] * 301, rel=1e-6)


def test_a_refused_update_adds_nothing():
    tracker = NormTracker(1, width=64, max_updates=100_000)
    tracker.update("a")
    before = tracker.to_bytes()
    for add, message in [
        (lambda: tracker.update("a", -1), "tracking='union'"),
        (lambda: tracker.update(None), "a key must"),
        (
            lambda: tracker.track(range(70_001), [1] * 70_000 + [-0.5]),
            "row 70000.*tracking='union'",
        ),
        (lambda: tracker.update_many([1, 2], [1, -1]), "row 1"),
        (lambda: tracker.track([1, 2], [1, np.nan]), "row 1"),
        (lambda: tracker.track(range(100_000)), "max_updates=100,000"),
    ]:
        with pytest.raises(UpdateError, match=message):
            add()
    with pytest.raises(MergeError, match="seed"):
        tracker.merge(NormTracker(1, width=64, max_updates=100_000, seed=1))
    assert tracker.to_bytes() == before


@pytest.mark.parametrize(
    "options", [{"p": 0}, {"eps": 0}, {"max_updates": 0}, {"tracking": "fast"}, {"width": 100}]
)
def test_bad_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        NormTracker(**{"p": 1} | options)


def test_stored_pickled_and_merged_trackers_go_on_alike():
    whole, first, second = (NormTracker(1.5, width=128) for _ in range(3))
    expected = whole.track(KEYS, DELTAS)[2000:]
    first.track(KEYS[:1000], DELTAS[:1000])
    second.update_many(KEYS[1000:2000], DELTAS[1000:2000])
    merged = from_bytes(first.to_bytes())
    merged.merge(pickle.loads(pickle.dumps(second)))
    assert merged.track(KEYS[2000:], DELTAS[2000:]) == pytest.approx(expected, rel=1e-9)
    assert merged.to_bytes() == whole.to_bytes()


def test_a_file_of_version_1():
    tracker = golden_stream.feed(NormTracker(1.5, tracking="union", width=64, seed=18))
    data = (FOLDER / "v1-tracker.blp").read_bytes()
    assert tracker.to_bytes() == from_bytes(data).to_bytes() == data
