"""Shards change no result, and bound what the last step takes."""

import pickle
from itertools import pairwise

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import trigger, window
from apache_beam.utils.timestamp import Timestamp

import beam_lp
from beam_lp.measures import Distinct, Huber, Measure, Power
from beam_lp.testing import has_draws_of
from beam_lp.transforms.steps import shards
from beam_lp.transforms.steps.combine import ResultFn
from beam_lp.transforms.steps.runners import can_use_timers
from beam_lp.transforms.steps.shard_state import AppendUntilDue, state_key
from tests import golden_kept
from tests.helpers.pipelines import (
    OUTPUT,
    Cell,
    counters_of,
    keep,
    output_of,
    pipeline_on,
    stamp,
    streamed,
)
from tests.helpers.sketches import filled

EMPTY = beam_lp.LpSampler(p=1, k=3)
ACCUMULATING, DISCARDING = (
    trigger.AccumulationMode.ACCUMULATING,
    trigger.AccumulationMode.DISCARDING,
)
LATEST = window.TimestampCombiner.OUTPUT_AT_LATEST
# Each update is a bundle, and its delta is a bit of its own, so a sum shows what is in it.
# The runner would take a processing time past a window's end for the watermark, so times are large.
ON_TIME = [((f"k{n % 3}", 1 << n), n * 5 % 12 * 1000) for n in range(12)]
LATE = [(("k0", 1 << 12), 1), (("k1", 1 << 13), 7000)]
WINDOWS = {
    "fixed": window.FixedWindows(6000),
    "sliding": window.SlidingWindows(8000, 4000),
    "sessions": window.Sessions(3000),
    "global": window.GlobalWindows(),
}
TRIGGERS = {
    "default": trigger.DefaultTrigger(),
    "late": trigger.AfterWatermark(late=trigger.AfterCount(1)),
    "early": trigger.AfterWatermark(trigger.AfterProcessingTime(5), trigger.AfterCount(1)),
    "clock": trigger.Repeatedly(trigger.AfterProcessingTime(5)),
    "count": trigger.AfterWatermark(trigger.AfterCount(2), trigger.AfterCount(1)),
}

pytestmark = pytest.mark.filterwarnings("ignore:fanout=", "ignore:.*adds every pane")


def placed(sketch, fanout, span=beam.DoFn.WindowParam, time=beam.DoFn.TimestampParam):
    return fanout, (span.start.micros, span.end.micros, time.micros // 1000, sketch)


def panes_by_fanout(windows, fanouts):
    stream = TestStream()
    for place, (update, time) in enumerate(ON_TIME):
        stream.add_elements([window.TimestampedValue(update, time)])
        if place % 4 == 3:  # Twice, for the shards' delay and then the last step's.
            stream.advance_processing_time(6).advance_processing_time(6)
    stream.advance_watermark_to(20_000)
    for update, time in LATE:
        stream.add_elements([window.TimestampedValue(update, time)])
        stream.advance_processing_time(6).advance_processing_time(6)
    OUTPUT.clear()
    with pipeline_on("BundleBasedDirectRunner", streaming=True, allow_unsafe_triggers=True) as run:
        updates = run | stream.advance_watermark_to_infinity() | windows
        for fanout in fanouts:
            sketches = updates | f"{fanout}" >> beam_lp.BuildSketch.Globally(EMPTY, fanout=fanout)
            _ = sketches | f"Keep {fanout}" >> (beam.Map(placed, fanout) | beam.Map(keep))
    return [
        [pane for name, pane in OUTPUT if name == fanout and pane[3] != EMPTY] for fanout in fanouts
    ]


def totals(panes, mode):
    found = {}
    for start, end, _, sketch in panes:
        before = found.get((start, end), EMPTY) if mode == DISCARDING else EMPTY
        found[start, end] = before + sketch
    return found


@pytest.mark.long
@pytest.mark.parametrize("mode", [ACCUMULATING, DISCARDING], ids=["accumulating", "discarding"])
@pytest.mark.parametrize("fires", TRIGGERS)
@pytest.mark.parametrize("kind", WINDOWS)
def test_every_windowing_gives_the_same_panes_as_without_shards(kind, fires, mode):
    windows = beam.WindowInto(WINDOWS[kind], TRIGGERS[fires], mode, allowed_lateness=10**5)
    plain, sharded = panes_by_fanout(windows, (1, 3))

    def in_order(panes):
        return sorted((*pane[:3], pane[3].to_bytes()) for pane in panes)

    assert plain
    assert in_order(sharded) == in_order(plain)
    if kind != "sessions":
        assert totals(sharded, mode) == {
            (start, end): filled(
                EMPTY.copy(), [pair for pair, time in ON_TIME + LATE if start <= time * 1e6 < end]
            )
            for start, end, *_ in plain
        }


@pytest.mark.long
@pytest.mark.parametrize("combiner", ["EARLIEST", "LATEST"])
def test_a_result_keeps_the_timestamp_that_the_windowing_asks_for(combiner):
    combiner = getattr(window.TimestampCombiner, f"OUTPUT_AT_{combiner}")
    windows = beam.WindowInto(WINDOWS["fixed"], timestamp_combiner=combiner)
    plain, sharded = panes_by_fanout(windows, (1, 3))
    assert len(plain) == 2
    assert sorted(sharded) == sorted(plain)


UPDATES = [(f"k{n % 40}", n % 7 + 1) for n in range(120)]
TRANSFORMS = {
    "LpSample": (1, 3),
    "LpNorm": (1, 0.5),
    "HeavyHitters": (1, 0.3),
    "Summarize": (EMPTY,),
    "BuildSketch": (EMPTY,),
    "MergeSketches": (EMPTY,),
    "Diff": (100,),
    "FindDuplicates": (None,),
    "WindowChanges": (1, 0.3, 0.5),
    "TrackNorm": (1, 0.5),
    "GSample": (Power(0.5), 3),
    "SlidingSample": (Huber(3), 200, 3),
}


def run_in_batch(name, form, fanout):
    transform = getattr(getattr(beam_lp, name), form)(*TRANSFORMS[name], fanout=fanout)
    values = UPDATES
    if name == "MergeSketches":
        values = [filled(EMPTY.copy(), [update]) for update in UPDATES]
    timed = [(((1, "a"), value) if form == "PerKey" else value, 1) for value in values]
    OUTPUT.clear()
    pipeline = pipeline_on()
    elements = pipeline | beam.Create(timed) | stamp() | beam.WindowInto(window.FixedWindows(6))
    if name == "Diff":
        elements = (elements | beam.Filter(lambda element: "k1" in str(element)), elements)
    _ = elements | transform | beam.Map(keep)
    taken = counters_of(pipeline.run())["merged_sketches"]
    return [output[1] if form == "PerKey" else output for output in OUTPUT], taken


@pytest.mark.long
@pytest.mark.usefixtures("each_shard_alone")
@pytest.mark.parametrize("form", ["Globally", pytest.param("PerKey", marks=pytest.mark.long)])
@pytest.mark.parametrize("name", TRANSFORMS)
def test_every_transform_takes_one_partial_from_each_shard(name, form):
    (plain, all_taken), (sharded, taken) = (run_in_batch(name, form, fanout) for fanout in (1, 4))
    copies = 2 if name == "WindowChanges" else 1  # A window counts against the next one too.
    assert taken <= 4 * copies < len(UPDATES) <= all_taken
    if name in ("GSample", "SlidingSample"):
        has_draws_of(UPDATES, k=3)(sharded)
    else:
        assert sharded == plain


@pytest.mark.long
@pytest.mark.parametrize(
    ("windows", "most"),
    [
        (beam.WindowInto(window.FixedWindows(10)), 16),
        (beam.WindowInto(window.FixedWindows(10), TRIGGERS["late"], ACCUMULATING), 16),
        (beam.WindowInto(window.SlidingWindows(10, 5)), 2),  # One slice, in two windows.
    ],
    ids=["fixed", "late", "sliding"],
)
def test_a_stream_has_shards_by_default(windows, most):
    events = [(update, 1) for update in UPDATES[:60]]
    output, counted = streamed(events, windows | beam_lp.BuildSketch.Globally(EMPTY))
    assert output[0] == filled(EMPTY.copy(), UPDATES[:60])
    assert counted["partial_sketches"] == 60
    assert 0 < counted["merged_sketches"] <= most


def stream_on(runner, *flags):
    return beam.Pipeline(runner, PipelineOptions(["--streaming", *flags])) | TestStream()


@pytest.mark.parametrize(
    ("flags", "windows", "per_key", "count"),
    [
        ([], "fixed", False, 16),
        (["--parallelism=100"], "fixed", False, 200),
        (["--num_workers=2", "--max_num_workers=50"], "fixed", False, 100),
        ([], "fixed", True, 1),
        ([], "sessions", False, 1),
        ([], "running", False, 1),
    ],
)
def test_what_auto_chooses(flags, windows, per_key, count):
    elements = stream_on("FnApiRunner", *flags) | golden_kept.WINDOWS[windows]()
    assert shards.shard_count("auto", elements, per_key) == count


@pytest.mark.parametrize(
    ("windows", "reason"),
    [
        (beam.WindowInto(window.Sessions(3)), "part of a session"),
        (beam.WindowInto(window.FixedWindows(3), TRIGGERS["count"], DISCARDING), "counts elements"),
        (beam.WindowInto(window.FixedWindows(3), timestamp_combiner=LATEST), "timestamp combiner"),
    ],
)
def test_a_fanout_that_cannot_be_used_is_warned_of(windows, reason):
    with pytest.warns(UserWarning, match=f"`fanout=4` has no effect: .*{reason}"):
        _ = stream_on("FnApiRunner") | windows | beam_lp.LpNorm.Globally(1, fanout=4)


@pytest.mark.parametrize("fanout", [0, -1, 1.5, True, None, "many", 10**6])
def test_a_bad_fanout_is_refused(fanout):
    with pytest.raises(ValueError, match="fanout must be"):
        beam_lp.LpSample.Globally(1, 3, fanout=fanout)


@pytest.mark.parametrize(
    ("runner", "expected"),
    [("FlinkRunner", True), ("PrismRunner", True), ("DirectRunner", False), ("FnApiRunner", False)],
)
def test_timers_are_used_only_where_they_hold_the_watermark(runner, expected):
    assert can_use_timers(stream_on(runner)) == expected  # No job is run.


@pytest.mark.long
@pytest.mark.usefixtures("each_shard_alone")
@pytest.mark.parametrize("name", ["BuildSketch", "TrackNorm"])
@pytest.mark.parametrize("form", ["Globally", "PerKey"])
def test_shards_that_use_state_give_the_same(name, form, monkeypatch):
    """In batch, FnApiRunner finishes each step before the next, so its timers are safe."""
    plain, _ = run_in_batch(name, form, 1)
    monkeypatch.setattr(shards, "can_use_timers", lambda _: True)
    sharded, taken = run_in_batch(name, form, 4)
    assert (sharded, taken) == (plain, 4)


@pytest.mark.long
def test_a_shard_appends_and_keeps_its_state_within_a_few_tables():
    step, key = AppendUntilDue(), state_key(Timestamp(10), b"window", b"group")
    parts, room, timer = Cell([]), Cell(), Cell()
    sizes, whole = [], EMPTY.copy()
    for first in range(0, 400_000, 1000):
        keys, part = [f"key-{n:012}" for n in range(first, first + 1000)], EMPTY.copy()
        part.update_many(keys)
        whole.update_many(keys)
        step.process((key, pickle.dumps(part)), parts, room, timer)
        sizes.append(sum(map(len, parts.read())))
    rewrites = sum(after < before for before, after in pairwise(sizes))
    assert 0 < rewrites < 10
    assert max(sizes) < 1_300_000  # The updates are 6.4 MB.
    assert timer.read() == 10
    assert list(step.give(key, parts, room)) == [(key, whole)]
    assert (parts.read(), room.read()) == ([], None)


def test_state_of_other_options_stops_a_stream_with_advice():
    parts = [pickle.dumps(beam_lp.LpSampler(1, k)) for k in (3, 4)]
    with pytest.raises(beam_lp.MergeError, match=r"`k` \(3 and 4\).*restore that same state"):
        list(AppendUntilDue().give(b"", Cell(parts), Cell()))


@pytest.mark.long
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((Power(0.5), 3), (Power(1), 3)),
        ((Power(0.5), 3), (Power(0.5), 30)),
        ((Distinct(), 3), (Distinct(), 30)),
        ((Distinct(), 3), (Power(1), 3)),
    ],
)
def test_a_sample_whose_parts_have_other_options_fails(before, after):
    partials = []
    for arguments in (before, after):
        (data,) = golden_kept.shipped(beam_lp.GSample.Globally(*arguments, seed=1))
        partials.append(beam.coders.FastPrimitivesCoder().decode(data))
        partials[-1].state()
    with pytest.warns(UserWarning, match="different options"):
        assert ResultFn(None).apply(partials).status == "failed"


class Root(Measure):
    _shape = "concave"

    def _values(self, x):
        return x**0.5


@pytest.mark.long
def test_parts_merge_under_a_measure_that_has_no_equality():
    transform = beam_lp.GSample.Globally(Root(), 3, partitions=4)
    has_draws_of(UPDATES, k=3)(output_of(UPDATES, transform))
