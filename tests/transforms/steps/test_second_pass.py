"""exact=True in a pipeline, against plain arithmetic."""

from typing import Any

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms import trigger, window

from beam_lp import HeavyHitters, LpSample, NameKeys, SampleResult
from beam_lp.testing import exact_values, is_sample_of
from tests.helpers.exact_samples import drawn, expected
from tests.helpers.pipelines import both_runners, pipeline_on

# More keys than a second pass keeps, some too long for a sketch, and one that cancels.
UPDATES = [(f"key-{n % 9000}" + "x" * (n % 9000 % 3 * 100), n % 13 - 5) for n in range(20_000)]
UPDATES += [("gone", 10**9), ("large" * 100, 40_000), ("gone", -(10**9))]


@pytest.mark.long
@both_runners
def test_exact_transforms(runner):
    values = exact_values(UPDATES)
    with pipeline_on(runner, direct_num_workers=2) as pipeline:
        updates = pipeline | beam.Create(UPDATES)
        for p in (0, 1):
            sample = updates | f"{p}" >> LpSample.Globally(p, 20, exact=True, seed=5)
            same = equal_to([expected(values, p, 20, 5)])
            assert_that(sample | f"drawn {p}" >> beam.Map(drawn), same, f"check {p}")
        heavy = updates | HeavyHitters.Globally(1, 0.2, exact=True) | beam.Map(drawn)
        assert_that(heavy, equal_to([[("large" * 100, 40_000, 0)]]))


@pytest.mark.long
@both_runners
def test_groups_batches_and_dead_letters(runner):
    keys, deltas = zip(*UPDATES, strict=True)
    batch = pa.table({"key": [*keys, None], "delta": [*deltas, 1]})
    elements = [(1, batch), (2, ("a", 3)), (2, ("b", "bad")), (3, (None, 1))]
    with pipeline_on(runner) as pipeline:
        pairs = pipeline | beam.Create(elements).with_output_types(tuple[int, object])
        samples, bad = pairs | LpSample.PerKey(2, 5, exact=True, dead_letters=True)
        answers = [(1, expected(exact_values(UPDATES), 2, 5)), (2, [("a", 3, 0)])]
        assert_that(samples | beam.MapTuple(lambda g, s: (g, drawn(s))), equal_to(answers))
        assert_that(bad | beam.Map(lambda letter: letter.element[0]), equal_to([1, 2, 3]), "bad")


@pytest.mark.long
def test_groups_are_told_apart_as_by_the_shuffle_and_types_are_checked():
    groups = [1, 1.0, True, [1], {"a": 1}]
    with pipeline_on(runtime_type_check=True) as pipeline:
        pairs = [(group, ("k" * 99, n + 1)) for n, group in enumerate(groups)]
        updates = pipeline | beam.Create(pairs).with_output_types(tuple[Any, Any])
        samples = updates | LpSample.PerKey(0, 5, exact=True)
        shown = samples | beam.MapTuple(lambda group, sample: (repr(group), drawn(sample)))
        assert_that(shown, equal_to([(repr(group), [(*update, 0)]) for group, update in pairs]))
        one = pipeline | "One" >> beam.Create([("k" * 99, 1)]) | LpSample.Globally(1, 5, exact=True)
        assert_that(one, is_sample_of([("k" * 99, 1)], p=1, k=5, agreement=1), "matcher")


@pytest.mark.long
def test_sliding_windows():
    by_time = {0: UPDATES[:8000], 10: UPDATES[8000:]}
    answers = {10: by_time[0], 20: UPDATES, 30: by_time[10]}
    with pipeline_on() as pipeline:
        samples = (
            pipeline
            | beam.Create(list(by_time))
            | beam.FlatMap(
                lambda time: [window.TimestampedValue(update, time) for update in by_time[time]]
            )
            | beam.WindowInto(window.SlidingWindows(20, 10))
            | LpSample.Globally(1, 5, exact=True)
            | beam.Map(lambda sample, span=beam.DoFn.WindowParam: (int(span.end), drawn(sample)))
        )
        wanted = [(end, expected(exact_values(updates), 1, 5)) for end, updates in answers.items()]
        assert_that(samples, equal_to(wanted))


@pytest.mark.long
def test_empty_input():
    with pipeline_on() as pipeline:
        sample = pipeline | beam.Create([]) | LpSample.Globally(1, 5, exact=True)
        assert_that(sample, equal_to([SampleResult("empty", ())]))


INPUTS = {
    "never ends": lambda begin: begin | TestStream().add_elements([("a", 1)]),
    "sessions": lambda begin: begin | beam.Create(["a"]) | beam.WindowInto(window.Sessions(5)),
    "under a trigger": lambda begin: (
        begin
        | beam.Create(["a"])
        | beam.WindowInto(
            window.FixedWindows(5),
            trigger=trigger.Repeatedly(trigger.AfterCount(1)),
            accumulation_mode=trigger.AccumulationMode.DISCARDING,
        )
    ),
}


@pytest.mark.parametrize("reason", INPUTS)
def test_what_cannot_be_read_twice_is_refused_with_the_reason(reason):
    updates = INPUTS[reason](pipeline_on("BundleBasedDirectRunner"))
    for transform in (
        LpSample.Globally(1, 5, exact=True),
        HeavyHitters.Globally(1, 0.1, exact=True),
    ):
        with pytest.raises(ValueError, match=f"exact=True reads its input twice.*{reason}"):
            _ = updates | transform
    with pytest.raises(ValueError, match=f"NameKeys reads its input twice.*{reason}"):
        _ = (updates, updates) | NameKeys.Globally()
