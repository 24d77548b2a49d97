"""The transforms under windows and triggers."""

import apache_beam as beam
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms import trigger, window

from beam_lp import BuildSketch, LpSample, LpSampler, MergeSketches, SketchCombineFn
from beam_lp.transforms.steps import partial_sketches
from tests.helpers.pipelines import UPDATES, both_runners, pipeline_on
from tests.helpers.sketches import filled

EMPTY = LpSampler(p=1, k=3)
SLIDING = [(-2, 2, 1), (0, 4, 6), (2, 6, 14), (4, 8, 15), (6, 10, 6)]

# Here MergeSketches gets single updates, which no earlier step has accumulated.
pytestmark = pytest.mark.filterwarnings("ignore:.*adds every pane")


def as_sketch(update):
    return filled(EMPTY.copy(), [update])


def results(sketches):
    return sketches | beam.Map(lambda sketch: sketch.result())


WAYS = {
    "globally": lambda updates: updates | LpSample.Globally(p=1, k=3),
    "per key": lambda updates: (
        updates | beam.WithKeys(0) | LpSample.PerKey(p=1, k=3) | beam.Values()
    ),
    "built": lambda updates: results(updates | BuildSketch.Globally(EMPTY)),
    "merged": lambda updates: results(
        updates | beam.Map(as_sketch) | MergeSketches.Globally(EMPTY)
    ),
    "combine fn": lambda updates: results(
        updates | beam.CombineGlobally(SketchCombineFn(EMPTY)).without_defaults()
    ),
}
every_way = pytest.mark.parametrize("sample", WAYS.values(), ids=WAYS)


def one_to_six(pipeline):
    return (
        pipeline
        | beam.Create(range(1, 7))
        | "Time" >> beam.Map(lambda n: window.TimestampedValue(("a", n), n))
    )


def spans(sample, span=beam.DoFn.WindowParam):
    return float(span.start), float(span.end), sample.items[0].value


@pytest.mark.long
@both_runners
@every_way
@pytest.mark.parametrize(
    ("windows", "expected"),
    [
        (window.FixedWindows(4), [(0, 4, 6), (4, 8, 15)]),
        (window.SlidingWindows(4, 2), SLIDING),
        (window.Sessions(2), [(1, 8, 21)]),
    ],
    ids=["fixed", "sliding", "sessions"],
)
def test_windows(runner, sample, windows, expected):
    with pipeline_on(runner) as pipeline:
        samples = sample(one_to_six(pipeline) | beam.WindowInto(windows))
        assert_that(samples | "Spans" >> beam.Map(spans), equal_to(expected))


@pytest.mark.long
@pytest.mark.parametrize(
    ("combiner", "expected"), [("EARLIEST", [1, 4]), ("LATEST", [3, 6]), ("EOW", [3.999, 7.999])]
)
def test_a_result_has_the_timestamp_that_the_windowing_asks_for(combiner, expected):
    windows = beam.WindowInto(
        window.FixedWindows(4),
        timestamp_combiner=getattr(window.TimestampCombiner, f"OUTPUT_AT_{combiner}"),
    )
    with pipeline_on() as pipeline:
        samples = one_to_six(pipeline) | windows | LpSample.Globally(p=1, k=3)
        times = samples | beam.Map(
            lambda _, time=beam.DoFn.TimestampParam: time.micros // 1000 / 1000
        )
        assert_that(times, equal_to(expected))


@pytest.mark.long
@both_runners
def test_partials_let_go_early_stay_in_their_windows(runner, monkeypatch):
    monkeypatch.setattr(partial_sketches, "_MAX_PARTIALS", 3)
    with pipeline_on(runner) as pipeline:
        windowed = one_to_six(pipeline) | beam.WindowInto(window.SlidingWindows(4, 2))
        values = windowed | LpSample.Globally(p=1, k=3) | beam.Map(spans)
        assert_that(values, equal_to(SLIDING))


@pytest.mark.long
def test_each_window_has_the_bytes_of_its_own_updates():
    timed = [window.TimestampedValue(update, place % 20) for place, update in enumerate(UPDATES)]
    expected = [
        filled(
            EMPTY.copy(), [event.value for event in timed if start <= event.timestamp < start + 10]
        )
        for start in range(-5, 20, 5)
    ]
    with pipeline_on(direct_num_workers=2) as pipeline:
        windowed = pipeline | beam.Create(timed) | beam.WindowInto(window.SlidingWindows(10, 5))
        assert_that(windowed | BuildSketch.Globally(EMPTY), equal_to(expected))


def assert_panes(stream, windows, sample, expected):
    with pipeline_on(
        "BundleBasedDirectRunner", streaming=True, allow_unsafe_triggers=True
    ) as pipeline:
        samples = sample(pipeline | stream.advance_watermark_to_infinity() | windows)
        values = samples | "Values of" >> beam.FlatMap(
            lambda result: [item.value for item in result.items]
        )
        assert_that(values, equal_to(expected))


@pytest.mark.long
@every_way
@pytest.mark.parametrize(
    ("mode", "expected"), [("ACCUMULATING", [1, 11, 111]), ("DISCARDING", [1, 10, 100])]
)
def test_an_on_time_pane_and_two_late_ones(sample, mode, expected):
    stream = TestStream()
    for watermark, delta in [(10, 1), (11, 10), (12, 100)]:
        stream.add_elements([window.TimestampedValue(("a", delta), 5)]).advance_watermark_to(
            watermark
        )
    windows = beam.WindowInto(
        window.FixedWindows(10),
        trigger=trigger.AfterWatermark(late=trigger.AfterCount(1)),
        accumulation_mode=getattr(trigger.AccumulationMode, mode),
        allowed_lateness=100,
    )
    assert_panes(stream, windows, sample, expected)


@pytest.mark.long
@every_way
def test_a_count_trigger_counts_elements_not_bundles(sample):
    stream = (
        TestStream().add_elements([("a", 1), ("a", 10)]).add_elements([("a", 100), ("a", 1000)])
    )
    windows = beam.WindowInto(
        window.GlobalWindows(),
        trigger=trigger.Repeatedly(trigger.AfterCount(2)),
        accumulation_mode=trigger.AccumulationMode.DISCARDING,
    )
    assert_panes(stream, windows, sample, [11, 1100])


@pytest.mark.long
@every_way
def test_accumulating_panes_by_processing_time(sample):
    stream = TestStream()
    for delta in (1, 10, 100):
        stream.add_elements([window.TimestampedValue(("a", delta), 5)]).advance_processing_time(6)
    windows = beam.WindowInto(
        window.FixedWindows(10),
        trigger=trigger.Repeatedly(trigger.AfterProcessingTime(5)),
        accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
    )
    assert_panes(stream, windows, sample, [1, 11, 111])


def test_merging_accumulated_panes_is_warned_of():
    windows = beam.WindowInto(
        window.FixedWindows(10),
        trigger=trigger.AfterWatermark(early=trigger.AfterCount(1)),
        accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
    )
    sketches = one_to_six(pipeline_on()) | windows | BuildSketch.Globally(EMPTY)
    with pytest.warns(UserWarning, match="discarding mode"):
        _ = sketches | MergeSketches.Globally()
