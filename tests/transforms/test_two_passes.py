"""exact=True and NameKeys, against plain arithmetic."""

from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms import trigger, window

from beam_lp import HeavyHitters, LpSample, NameKeys, SampleResult, SparseRecovery, Summarize
from beam_lp.sketches.two_pass import first_pass
from beam_lp.sketches.two_pass.first_pass import HeavyPass, SamplePass
from beam_lp.testing import exact_sample, exact_values, is_sample_of
from tests.helpers import reference, vectors
from tests.helpers.draws import TwoPasses
from tests.helpers.pipelines import both_runners, pipeline_on
from tests.helpers.sketches import values_of
from tests.helpers.streams import SHAPES, make_stream
from tests.helpers.vectors import HEAVY_STREAMS, heavy_outcomes, most_misses

# More keys than a second pass keeps, some too long for a sketch, and one that cancels.
UPDATES = [(f"key-{n % 9000}" + "x" * (n % 9000 % 3 * 100), n % 13 - 5) for n in range(20_000)]
UPDATES += [("gone", 10**9), ("large" * 100, 40_000), ("gone", -(10**9))]


def drawn(sample):
    return [(item.key, item.value, item.error) for item in sample.items]


def expected(values, p, k, seed=0, replace=False):
    return [(key, values[key], 0) for key in reference.sample_keys(values, p, k, seed, replace)]


@pytest.mark.parametrize("p", [0.25, 1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_sample_is_that_of_exact_arithmetic(p, shape):
    stream = make_stream(shape, 12_000, p)
    for seed, k, replace in [(0, 1, False), (1, 30, False), (2, 30, True)]:
        passes = TwoPasses(SamplePass(p, k, replace, None, seed, 6))
        passes.update_many(stream.keys, stream.deltas)
        assert drawn(passes.result()) == expected(stream.values, p, k, seed, replace)


def test_the_tally_ignores_sharding_even_among_ties():
    states = []
    for shards in (1, 2, 50):
        passes = TwoPasses(HeavyPass(1, 0.1, 0.05, None, 0, 6), shards)
        passes.update_many(np.tile(np.arange(30_000), 2), np.ones(60_000, int))
        states.append((passes.total.values(), passes.total.cutoff))
    assert states[0] == states[1] == states[2]
    assert set(states[0][0].values()) == {2_000_000}
    assert len(states[0][0]) < 5000


def test_it_fails_if_a_key_that_was_let_go_may_belong(monkeypatch):
    """A heavy key's weighted value runs ahead of its clock, so it may take another's place."""
    monkeypatch.setattr(first_pass, "_KEPT_PER_KEY", 1)
    monkeypatch.setattr(first_pass, "_KEPT_BESIDES", -45)
    passes = TwoPasses(SamplePass(1, 100, False, None, 0, 6))
    passes.update_many(np.tile(np.arange(150), 100), np.ones(15_000, int))
    assert len(passes.total.values()) > 100
    assert passes.result() == SampleResult("failed", ())
    with pytest.raises(ValueError, match="width must be a whole number from 2,400"):
        LpSample.Globally(1, 100, exact=True, width=2399)


def test_a_few_keys_left_of_many_and_sums_beyond_63_bits():
    passes = TwoPasses(SamplePass(1, 10, False, None, 0, 0))
    keys = np.concatenate([np.arange(50_000), np.arange(2, 50_000), [0] * 1000])
    passes.update_many(keys, np.repeat([2**62, -(2**62), 2**63 - 1], [50_000, 49_998, 1000]))
    items = sorted((i.key, i.value, i.probability) for i in passes.result().items)
    assert items == [(0, 2**62 + 1000 * (2**63 - 1), 1), (1, 2**62, 1)]


@pytest.mark.parametrize("p", [0.5, 2])
@pytest.mark.parametrize("stream", HEAVY_STREAMS)
def test_heavy_hitters_keep_their_guarantee(p, stream):
    """The false-alarm rate is 1e-4."""
    vector = HEAVY_STREAMS[stream](p, 0.02, 4000)
    counts = heavy_outcomes(
        lambda seed=0: TwoPasses(HeavyPass(p, 0.02, 0.01, None, seed, 6)), vector, range(8)
    )
    assert counts["failed"] + counts["wrong"] <= most_misses(8, 0.01, 1e-4)
    assert (counts["invented"], counts["covered"]) == (0, counts["items"])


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


def test_groups_are_told_apart_as_by_the_shuffle_and_types_are_checked():
    groups = [1, 1.0, True, [1], {"a": 1}]
    with pipeline_on(runtime_type_check=True) as pipeline:
        pairs = [(group, ("k" * 99, n + 1)) for n, group in enumerate(groups)]
        updates = pipeline | beam.Create(pairs).with_output_types(tuple[Any, Any])
        samples = updates | LpSample.PerKey(0, 5, exact=True)
        shown = samples | beam.MapTuple(lambda group, sample: (repr(group), drawn(sample)))
        assert_that(shown, equal_to([(repr(group), [(*own, 0)]) for group, own in pairs]))
        one = pipeline | "One" >> beam.Create([("k" * 99, 1)]) | LpSample.Globally(1, 5, exact=True)
        assert_that(one, is_sample_of([("k" * 99, 1)], p=1, k=5, agreement=1), "matcher")


def test_sliding_windows():
    by_time = {0: UPDATES[:8000], 10: UPDATES[8000:]}
    answers = {10: by_time[0], 20: UPDATES, 30: by_time[10]}
    with pipeline_on() as pipeline:
        samples = (
            pipeline
            | beam.Create(list(by_time))
            | beam.FlatMap(lambda at: [window.TimestampedValue(own, at) for own in by_time[at]])
            | beam.WindowInto(window.SlidingWindows(20, 10))
            | LpSample.Globally(1, 5, exact=True)
            | beam.Map(lambda sample, own=beam.DoFn.WindowParam: (int(own.end), drawn(sample)))
        )
        wanted = [(end, expected(exact_values(own), 1, 5)) for end, own in answers.items()]
        assert_that(samples, equal_to(wanted))


def test_empty_input():
    with pipeline_on() as pipeline:
        sample = pipeline | beam.Create([]) | LpSample.Globally(1, 5, exact=True)
        assert_that(sample, equal_to([SampleResult("empty", ())]))


def test_long_keys_are_named():
    pairs = [("g", ("a" * 99, 1)), ("g", ("b", 2)), ("h", ((b"c" * 70, 1), -3)), ("i", ("d", 4))]
    with pipeline_on() as pipeline:
        updates = pipeline | beam.Create(pairs)
        results = updates | Summarize.PerKey(SparseRecovery(5, seed=9))
        named = (results, updates) | NameKeys.PerKey(seed=9)
        flat = named | beam.FlatMapTuple(lambda g, r: [(g, (i.key, i.value)) for i in r.items])
        assert_that(flat, equal_to(pairs))


def test_naming_with_another_seed_is_an_error():
    pipeline = pipeline_on()
    updates = pipeline | beam.Create([("a" * 99, 1)])
    _ = (updates | LpSample.Globally(1, 5, seed=9), updates) | NameKeys.Globally()
    with pytest.raises(Exception, match="1 of the keys to name are not among the updates"):
        pipeline.run()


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


def test_the_largest_k_may_be_asked_for():
    assert LpSample.Globally(1, 100_000, exact=True).display_data()["exact"] is True
    passes = TwoPasses(SamplePass(1, 5000, False, None, 0, 6))
    vector = vectors.zipf(60_000)
    values = dict(zip(vector.names, vector.values.tolist(), strict=True))
    assert drawn(vector.sketched(passes).result()) == expected(values, 1, 5000)


def test_the_first_pass_deepens_with_k():
    depths = [SamplePass(1.45, k, False, None, 0, 6).parameters["depth"] for k in (1, 1000, 50_000)]
    assert 11 <= depths[0] < depths[1] < depths[2]
    with pytest.warns(UserWarning, match="lacks a key is up to"):
        assert LpSample.Globally(1, 450_000, exact=True)  # Release 1.0.0 took this k.


@pytest.mark.long
def test_a_large_exact_sample_lacks_no_key():
    keys, passes = np.arange(2_000_000), TwoPasses(SamplePass(1.45, 50_000, False, None, 16, 6), 1)
    passes.update_many(keys, np.ones(len(keys), int))
    right = exact_sample(((key, 1) for key in range(2_000_000)), p=1.45, k=50_000, seed=16)
    assert 429_625 in values_of(right)
    assert values_of(passes.result()) == values_of(right)
