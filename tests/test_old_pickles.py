"""What release 1.0.0 stored, in any form, opens and can be used."""

import dataclasses
import gc
import json
import pickle
import pkgutil
from collections import Counter, defaultdict

import apache_beam as beam
import pytest

from beam_lp import NormTracker, UpdateError
from beam_lp.core.results import SampleResult
from beam_lp.core.validator import Validator
from beam_lp.insertion_only.methods.rows import Rows
from beam_lp.sketches.monitoring.changes import Difference
from beam_lp.sketches.monitoring.readings import Schedule, TrackerState
from beam_lp.transforms.steps.combine import MergeFn, ResultFn
from beam_lp.transforms.steps.in_order import ReadInOrder, last_moment
from beam_lp.transforms.steps.insertion_only import _sampled
from tests import golden_kept, golden_stream
from tests.golden_kept import FOLDER, KEYS, answer_of
from tests.helpers.pipelines import Cell
from tests.helpers.sketches import values_of

COUNTS = Counter(KEYS)


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", golden_kept.SAMPLERS)
def test_a_pickled_sampler_gives_its_sample_and_goes_on(name):
    sampler = opened(f"sampler-{name}")
    assert answer_of(sampler.result()) == json.loads((FOLDER / "answers.json").read_text())[name]
    assert repr(sampler).startswith(type(sampler).__name__)
    before = sampler.result()
    result = golden_kept.feed(sampler.copy(), ["k149"] * 1500).result()
    assert sampler.result() == before
    if name == "tracker":
        assert result.lower < 4000 < result.upper
    elif sampler.parameters.get("window"):
        assert {item.key for item in result.items} == {"k149"}
    else:
        truth = COUNTS + Counter(k149=1500)
        assert result.status == "ok"
        for item in result.items:
            key = item.key if isinstance(item.key, str) else f"k{item.key}"
            assert item.value <= truth[key] <= item.value + item.error


@pytest.mark.parametrize(
    "name", [name for name in golden_kept.SAMPLERS if name.startswith(("g-", "rows", "universe"))]
)
def test_a_seed_still_gives_the_same_sample_of_a_whole_stream(name):
    kept = opened(f"sampler-{name}")
    assert golden_kept.feed(type(kept)(**kept.parameters)).result() == kept.result()


@pytest.mark.parametrize("name", golden_stream.IN_FIRST_RELEASE)
def test_a_pickled_sketch_has_its_bytes(name):
    buffered, *packed = opened(f"sketch-{name.removeprefix('v1-')}")
    fresh = golden_stream.SKETCHES[name]()
    fresh.update("a", 2.5)
    assert buffered == fresh
    for sketch in packed:
        assert sketch.to_bytes() == (golden_stream.FOLDER / f"{name}.blp").read_bytes()


def test_pickled_results_have_their_classes_and_fields():
    assert opened("results") == golden_kept.results()


@pytest.mark.parametrize("name", golden_kept.SAMPLERS)
def test_an_opened_sampler_can_be_pickled_again(name):
    sampler = opened(f"sampler-{name}")
    assert pickle.loads(pickle.dumps(sampler)).result() == sampler.result()


@pytest.mark.parametrize("name", golden_kept.SAMPLERS)
@pytest.mark.parametrize(("key", "delta"), [(1, -1), (1, 0.5), (1, 2), (150, 1), (None, 1)])
def test_an_opened_sampler_refuses_what_a_new_one_does(name, key, delta):
    def refusal(sampler):
        update = (key, 0, delta) if name.startswith("rows") else (key, delta)
        try:
            sampler.update(*update)
        except UpdateError as error:
            return str(error)
        return None

    assert refusal(opened(f"sampler-{name}")) == refusal(golden_kept.SAMPLERS[name]())


def objects_in(root):
    """Every object of the package's classes that `root` holds, at any depth."""
    waiting, seen = [root], {}
    while waiting:
        value = waiting.pop()
        is_ours = any(cls.__module__.startswith("beam_lp.") for cls in type(value).__mro__)
        if id(value) not in seen and (is_ours or isinstance(value, tuple | list | dict | set)):
            seen[id(value)] = value
            waiting += gc.get_referents(value)
            if is_ours:
                yield value


def attributes_by_class(root):
    """The columns of `Rows` count as attributes. A validator's cached answers do not."""
    found = defaultdict(set)
    for value in objects_in(root):
        names = set(value.columns if isinstance(value, Rows) else getattr(value, "__dict__", ()))
        if isinstance(value, Validator):
            names -= {"takes_any_count", "takes_all"}
        found[type(value)] |= names
    return found


def assert_is_like(old, new):
    expected = attributes_by_class(new)
    found = attributes_by_class(old)
    assert found
    for cls, names in found.items():
        # A subclass that was made for an upgrade cannot be found by its name.
        assert pkgutil.resolve_name(f"{cls.__module__}:{cls.__qualname__}") is cls
        # A state of release 1.0.0 had no salt, and reads the class's default.
        # Nor did a sample say how it was drawn.
        later = {"p", "threshold", "seed"} if cls is SampleResult else {"salt"}
        assert names == expected[cls] - later, cls


@pytest.mark.parametrize("name", golden_kept.SAMPLERS)
def test_an_opened_sampler_has_the_classes_and_attributes_of_a_new_one(name):
    new = golden_kept.feed(golden_kept.SAMPLERS[name]())
    new.result()
    assert_is_like(opened(f"sampler-{name}"), pickle.loads(pickle.dumps(new)))


@pytest.mark.parametrize("name", golden_stream.IN_FIRST_RELEASE)
def test_so_has_an_opened_sketch(name):
    buffered, packed = (golden_stream.SKETCHES[name]() for _ in range(2))
    buffered.update("a", 2.5)
    new = pickle.loads(pickle.dumps([buffered, golden_stream.feed(packed)]))
    assert_is_like(opened(f"sketch-{name.removeprefix('v1-')}"), new)


@pytest.mark.long
@pytest.mark.parametrize("name", golden_kept.SHIPPED)
def test_so_has_a_shipped_accumulator(name):
    partials, old_count = partials_of(name), len(opened(f"shipped-{name}"))
    assert_is_like(partials[:old_count], partials[old_count:])


def test_so_have_results():
    assert_is_like(opened("results"), golden_kept.results())


def test_so_has_the_state_of_track_norm():
    state, tracker = opened("state-track-norm"), NormTracker(2, max_updates=10**15)
    tracker.update_many(KEYS)
    new = pickle.loads(pickle.dumps(TrackerState(tracker)))
    assert_is_like(pickle.loads(state["course"]), new)


# What passes between the steps of a transform with several passes, and so is in no golden file.
# These are the classes and attributes of release 1.0.0.
BETWEEN_PASSES = {
    "partitions:Outbox": "seed to batches",
    "recency:Cut": "seed inside edge band",
    "recency:TimeRuns": "seed window runs",
    "turnstile:BucketSums": "seed g k width decimals log_horizon buckets sums all_whole",
    "turnstile:Candidates": "seed g k decimals log_horizon sums log_dropped",
    "turnstile:Sieve": "seed table width log_horizon buckets latest_clocks",
}


@pytest.mark.parametrize("name", BETWEEN_PASSES)
def test_what_no_golden_file_holds_gets_todays_attributes(name):
    value = object.__new__(pkgutil.resolve_name(f"beam_lp.insertion.{name}"))
    getattr(value, "__setstate__", vars(value).update)(dict.fromkeys(BETWEEN_PASSES[name].split()))
    assert type(value).__module__.startswith("beam_lp.insertion_only.")
    fields = {field.name for field in dataclasses.fields(value)}
    assert vars(value).keys() == fields - {"salt"}


@pytest.mark.parametrize("name", ["g-huber", "random-order", "insertion"])
def test_a_users_subclass_of_a_sampler_opens_too(name):
    base = type(opened(f"sampler-{name}"))
    subclass = type("Mine", (base,), {})

    class AsSubclass(pickle.Unpickler):
        def find_class(self, module, name):
            return subclass if name == base.__name__ else super().find_class(module, name)

    with (FOLDER / f"sampler-{name}.pickle").open("rb") as file:
        sampler = AsSubclass(file).load()
    assert type(sampler) is subclass
    assert sampler.result() == opened(f"sampler-{name}").result()
    sampler.update("k1")


def partials_of(name):
    """Those of release 1.0.0, then those that this one makes of the same updates."""
    encoded = opened(f"shipped-{name}") + golden_kept.shipped(golden_kept.SHIPPED[name]())
    return [beam.coders.FastPrimitivesCoder().decode(data) for data in encoded]


@pytest.mark.long
@pytest.mark.parametrize("name", ["lp-sample", "heavy-hitters", "g-distinct", "g-power"])
def test_a_shipped_accumulator_merges_with_todays(name):
    result = ResultFn(None).apply(partials_of(name))
    assert result.items
    for item in result.items:
        assert item.value - item.error <= 2 * COUNTS[item.key] <= item.value + item.error


@pytest.mark.long
def test_so_does_a_norms():
    norm = ResultFn(None).apply(partials_of("lp-norm"))
    assert norm.lower < 2 * sum(count**2 for count in COUNTS.values()) ** 0.5 < norm.upper


@pytest.mark.long
def test_so_does_a_sliding_samples():
    result, last = ResultFn(None).apply(partials_of("sliding")), Counter(KEYS[-50:])
    assert result.items
    assert all(item.value == 2 * last[item.key] for item in result.items)


@pytest.mark.long
def test_so_do_updates_on_their_way_to_a_partition():
    ((_, buffer),) = _sampled(((None, 0), partials_of("g-huber")), 32)
    items = buffer.result().items
    assert len(items) == 3
    assert all(item.value == 2 * COUNTS[item.key] for item in items)


@pytest.mark.long
def test_so_does_a_windows_change():
    total = MergeFn(None).apply(partials_of("window-changes"))
    assert isinstance(total, Difference)
    assert total.change(0, 60).distance.value == 0  # Each counts for one window, against the next.
    first = partials_of("window-changes")[0].change(0, 60)
    assert first.distance.lower < len(KEYS) < first.distance.upper
    assert values_of(first.heavy) == {}


def test_track_norm_goes_on_from_its_state():
    state = opened("state-track-norm")
    waiting, position, tracker = (
        spec.coder.decode(state[spec.name])
        for spec in (ReadInOrder.WAITING, ReadInOrder.POSITION, ReadInOrder.TRACKER)
    )
    schedule = Schedule(60_000_000, 0, None, None)
    cells = Cell([waiting]), Cell([]), Cell([]), Cell(position), Cell(tracker), Cell()
    unbroken = NormTracker(2, max_updates=10**15)
    (output,) = ReadInOrder(schedule, unbroken).read("", last_moment(schedule, 1), *cells)
    _, reading = output.value
    unbroken.update_many([*KEYS, "new"], [1] * len(KEYS) + [1000])
    assert (reading.start, reading.end, reading.dropped) == (0, 120, 7)
    assert (reading.updates, reading.value) == (2501, unbroken.result().value)


@pytest.mark.long
def test_without_fanout_a_runner_finds_the_same_steps_state_and_timers():
    # A runner starts a new state id empty.
    graphs = json.dumps(golden_kept.graphs(fanout=1)).replace(" state=other_backlog", "")
    assert json.loads(graphs) == json.loads((FOLDER / "graphs.json").read_text())


@pytest.mark.long
@pytest.mark.parametrize("name", golden_kept.STORED)
def test_a_sketch_stored_by_the_command_equals_its_input(command, name):
    data, flags = golden_kept.STORED[name]
    status, output, _ = command(
        ["diff", str(FOLDER / f"{name}.blp"), str(FOLDER / data), *flags.split()]
    )
    assert (status, output[:15]) == (0, "Nothing differs")
    shown = json.loads(command(["show", str(FOLDER / f"{name}.blp"), "--json"])[1])
    assert shown["result"]["changes"]
    assert shown["result"]["complete"]
