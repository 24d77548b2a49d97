"""What release 1.1.0 stored opens and can be used, and its streaming jobs can be restored."""

import json
import pickle
from collections import Counter

import apache_beam as beam
import pytest

from beam_lp.transforms.steps.combine import MergeFn, ResultFn
from beam_lp.transforms.steps.in_order import ReadInOrder, last_moment
from beam_lp.transforms.steps.insertion_only import _sampled
from tests import golden_kept, golden_stream
from tests import golden_release_1_1 as release
from tests.golden_kept import KEYS, answer_of
from tests.helpers.pipelines import Cell

KEPT = pickle.loads((release.FOLDER / "kept.pickle").read_bytes())
COUNTS = Counter(KEYS)


def opened(name):
    return pickle.loads(KEPT[name])


@pytest.mark.parametrize("name", golden_kept.SAMPLERS)
def test_a_pickled_sampler_gives_its_sample_and_goes_on(name):
    sampler = opened(f"sampler-{name}")
    assert answer_of(sampler.result()) == KEPT[f"answer-{name}"]
    result = golden_kept.feed(sampler, ["k149"] * 1500).result()
    if name == "tracker":
        assert result.lower < 4000 < result.upper
    else:
        assert (result.status, len(result.items)) == ("ok", 3)


def test_a_sampler_of_known_length_ends_as_an_unbroken_one():
    samplers = opened("known-length"), release.known_length()
    for sampler in samplers:
        sampler.update_many(KEYS[2100:])
    assert samplers[0].result() == samplers[1].result()
    assert samplers[0].result().items


@pytest.mark.parametrize("name", golden_stream.SKETCHES)
def test_packed_updates_give_their_sketch(name):
    assert opened(f"sketch-{name}").to_bytes() == release.few_updates(name).to_bytes()


def test_the_new_sketches_have_their_bytes():
    stored = (golden_stream.FOLDER / "v1-top-keys.blp").read_bytes()
    assert opened("full-top-keys").to_bytes() == stored
    assert opened("table") == release.table_sketch(release.BEFORE)


def test_pickled_results_have_their_classes_and_fields():
    results = opened("results")
    assert results == release.results()
    assert (results[0].p, results[0].threshold, results[0].seed) == (1, 3.5, 4)
    assert [row.change for row in results[3].rows] == ["removed", "edited", "added"]


@pytest.mark.long
@pytest.mark.parametrize("name", release.SHIPPED)
def test_a_shipped_accumulator_merges_with_todays(name):
    encoded = KEPT[f"shipped-{name}"] + golden_kept.shipped(release.SHIPPED[name]())
    partials = [beam.coders.FastPrimitivesCoder().decode(data) for data in encoded]
    if name == "window-changes":  # Each counts for one window, and against the next.
        assert MergeFn(None).apply(partials).change(0, 60).distance.value == 0
        return
    if name == "g-huber":
        ((_, buffer),) = _sampled(((None, 0), partials), 32)
        result = buffer.result()
    else:
        result = ResultFn(None).apply(partials)
    counts = Counter(KEYS[-50:]) if name == "sliding" else COUNTS
    if name == "lp-norm":
        assert result.lower < 2 * sum(count**2 for count in counts.values()) ** 0.5 < result.upper
    else:
        assert result.items
        assert all(abs(item.value - 2 * counts[item.key]) <= item.error for item in result.items)


def test_track_norm_goes_on_from_its_state():
    state = KEPT["track-norm"]
    bags = [Cell(list(map(ReadInOrder.WAITING.coder.decode, bag))) for bag in state["bags"]]
    position = Cell(ReadInOrder.POSITION.coder.decode(state["marks"]))
    tracker = Cell(ReadInOrder.TRACKER.coder.decode(state["course"]))
    step = ReadInOrder(release.SCHEDULE, release.tracker_of([]))
    ((_, reading),) = [
        output.value
        for output in step.read(
            "", last_moment(release.SCHEDULE, 1), *bags, position, tracker, Cell()
        )
    ]
    unbroken = release.tracker_of([*KEYS, *["new"] * 500])
    assert (reading.start, reading.end, reading.updates) == (0, 120, 3000)
    assert reading.value == unbroken.result().value


def test_state_has_the_same_keys():
    assert release.keys_of_state() == KEPT["keys-of-state"]


def test_a_record_has_the_same_id():
    assert release.written_line() == KEPT["line"]


@pytest.mark.long
def test_a_runner_finds_the_same_steps_state_and_timers():
    assert release.graphs() == json.loads((release.FOLDER / "graphs.json").read_text())


@pytest.mark.long
@pytest.mark.parametrize("name", release.STORED)
def test_a_sketch_stored_by_the_command_equals_its_input(command, name):
    data, flags = release.STORED[name]
    paths = [str(release.FOLDER / f"{name}.blp"), str(golden_kept.FOLDER / data)]
    status, output, _ = command(["diff", *paths, *flags])
    assert (status, output[:15]) == (0, "Nothing differs")
    assert json.loads(command(["show", paths[0], "--json"])[1])["result"]["changes"]
