"""GSample on sharded input, and what SlidingSample shares with it."""

import itertools
from dataclasses import replace

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.transforms import trigger, window

from beam_lp import (
    BuildSketch,
    GSample,
    InsertionLpSampler,
    MergeSketches,
    SlidingSample,
    Summarize,
)
from beam_lp.insertion_only.methods import reservoirs
from beam_lp.insertion_only.sharding import strict_turnstile
from beam_lp.measures import Distinct, Huber, Power
from beam_lp.testing import has_draws_of, per_key
from beam_lp.transforms.steps import insertion_only
from tests.helpers.counts import MEASURES, drawn_keys, pvalue, totals
from tests.helpers.pipelines import OUTPUT, both_runners, counters_of, keep, output_of, pipeline_on
from tests.helpers.shards import ALPHA, DELTAS, KEYS, VALUES, check, shards


def in_groups(elements, groups):
    return [(group, element) for group in range(groups) for element in elements]


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["power-0.75", "power-1.5", "huber", "tukey", "distinct", "custom"]
)
def test_a_heavy_key_over_16_unequal_shards(name, each_shard_alone):
    g, formula = MEASURES[name]
    k, groups = (500, 40) if name == "tukey" else (4000, 10)
    elements = in_groups(shards(key=KEYS, delta=DELTAS), groups)
    output = output_of(elements, GSample.PerKey(g, k, partitions=4))
    check([sample for _, sample in output], VALUES, formula, k * groups)


@pytest.mark.long
def test_merging_reservoirs_of_shards_that_share_keys_would_be_biased(
    each_shard_alone, monkeypatch
):
    monkeypatch.setattr(reservoirs.Reservoirs, "shares_keys", True)
    monkeypatch.setattr(
        insertion_only.UpdateBuffer,
        "copy",
        lambda self, copy=insertion_only.UpdateBuffer.copy: (self.state(), copy(self))[1],
    )
    g, formula = MEASURES["huber"]
    output = output_of(shards(key=KEYS, delta=DELTAS), GSample.Globally(g, 40_000))
    assert pvalue(drawn_keys(output), VALUES, formula) < ALPHA


@pytest.mark.long
@both_runners
def test_globally_with_payloads_and_run_time_type_checks(runner):
    elements = shards(key=KEYS, delta=DELTAS, row=np.arange(len(KEYS)))
    transform = GSample.Globally(Huber(3), 20_000, payload="row")
    (sample,) = output_of(elements, transform, runner, runtime_type_check=True)
    check([sample], VALUES, MEASURES["huber"][1], 20_000)
    assert all(KEYS[draw.payload] == draw.key for draw in sample.items)


@pytest.mark.long
def test_the_work_is_spread_and_each_key_has_one_place(monkeypatch, each_shard_alone):
    keys_by_partition, sample_partition = [], insertion_only.sample_partition

    def spy(parts, partitions):
        parts = list(parts)
        keys_by_partition.append({key for part in parts for key in part.rows.plain_keys()})
        return sample_partition(parts, partitions)

    monkeypatch.setattr(insertion_only, "sample_partition", spy)
    output_of(shards(key=KEYS, delta=DELTAS), GSample.Globally(Huber(3), 5))
    assert len(keys_by_partition) == 32
    assert sorted(itertools.chain(*keys_by_partition)) == sorted(VALUES)


@pytest.mark.long
def test_workers_in_other_processes_and_a_lambda():
    g, formula = MEASURES["custom"]

    def unbiased(samples):
        # These workers' choices cannot be seeded from here, so the false-alarm rate is 1e-9.
        assert pvalue(drawn_keys(samples), VALUES, formula) > 1e-9

    with pipeline_on(direct_num_workers=2, direct_running_mode="multi_processing") as pipeline:
        source = pipeline | beam.Create(shards(key=KEYS, delta=DELTAS))
        assert_that(source | GSample.Globally(g, 10_000), unbiased)


@pytest.mark.parametrize("g", [Power(0.5), Distinct()])
def test_groups_and_windows_draw_independently(g):
    table = pa.table({"key": np.arange(3000)})
    stamped = beam.FlatMap(lambda pair: [window.TimestampedValue(pair, time) for time in (0, 1)])
    transform = stamped | beam.WindowInto(window.FixedWindows(1)) | GSample.PerKey(g, 20, seed=0)
    samples = [sample for _, sample in output_of(in_groups([table], 2), transform)]
    assert len(samples) == 4
    assert len(set(drawn_keys(samples))) > 70


def test_a_retried_bundle_starts_clean_and_with_fresh_choices():
    with pipeline_on() as pipeline:
        source = pipeline | beam.Create([1])
    transform = GSample.Globally(Power(1), 30, seed=0)
    bundle = insertion_only._FeedBundle(transform, source, transform._empty)

    def attempt(finishes):
        bundle.start_bundle()
        bundle.process(pa.table({"key": np.arange(3000)}), window.GlobalWindow(), 0)
        return [output.value[1].state() for output in bundle.finish_bundle()] if finishes else None

    (first,), _, (retry,) = attempt(True), attempt(False), attempt(True)
    assert first.bottom_k.total == retry.bottom_k.total == 3000
    assert drawn_keys([first.result()]) != drawn_keys([retry.result()])


TRANSFORMS = {
    "mergeable": lambda form, **options: getattr(GSample, form)(Power(0.5), 5, **options),
    "partitioned": lambda form, **options: getattr(GSample, form)(Huber(2), 5, **options),
    "three passes": lambda form, **options: getattr(GSample, form)(
        Huber(2), 5, exact=True, **options
    ),
    "short window": lambda form, **options: getattr(SlidingSample, form)(
        Huber(2), 99, 5, **options
    ),
    "long window": lambda form, **options: getattr(SlidingSample, form)(
        Huber(2), 10**6, 5, **options
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("make", TRANSFORMS.values(), ids=TRANSFORMS)
def test_empty_input_empty_groups_and_dead_letters(make):
    batch = pa.table({"key": ["a", "b", "c"], "delta": [2, -1, 3]})
    elements = [("mixed", batch), ("mixed", "a"), ("zero", ("a", 0)), ("bad", ("a", -1)), 7]
    pipeline = pipeline_on()
    nothing = pipeline | "Nothing" >> beam.Create([]) | make("Globally")
    assert_that(nothing, has_draws_of([], k=5), label="Empty")
    samples, bad = pipeline | beam.Create(elements) | make("PerKey", dead_letters=True)
    groups = {"mixed": has_draws_of([("a", 3), ("c", 3)], k=5), "zero": has_draws_of([], k=5)}
    assert_that(samples, per_key(groups), label="Groups")
    named = bad | beam.Map(lambda letter: "use LpSample" in letter.reason)
    assert_that(named, equal_to([True, True, False]), label="Bad")
    counters = counters_of(pipeline.run())
    assert (counters["updates"], counters["bad_elements"]) == (4, 3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("elements", "make", "message"),
    [
        ([("a", -1)], lambda: GSample.Globally(Huber(3)), "deletions=True"),
        ([("a", 0.5)], lambda: GSample.Globally(Huber(3)), "InsertionLpSampler"),
        ([("a", -1)], lambda: GSample.Globally(Huber(3), exact=True), "deletions=True"),
        ([("a", 1), ("a", -2)], lambda: GSample.Globally(Huber(3), deletions=True), "add up to -1"),
        (
            [("a", 5), ("b", -2)],
            lambda: GSample.Globally(Huber(3), deletions=True, width=1),
            "'b' has the net value -2.*LpSample",
        ),
        (
            [{"k": "a", "t": "noon"}],
            lambda: SlidingSample.Globally(Huber(3), 5, key="k", time="t"),
            "a time must",
        ),
        ([], lambda: GSample.Globally(Huber(3), deletions=True, payload="x"), "payload does not"),
        ([], lambda: GSample.Globally(Huber(3), width=5), "width does not apply to one pass"),
        ([], lambda: GSample.Globally(Huber(3), payload=3), "payload must be"),
        (
            [],
            lambda: beam.WindowInto(window.Sessions(1)) | GSample.Globally(Huber(3), exact=True),
            "three times",
        ),
    ],
)
def test_errors(elements, make, message):
    with pytest.raises(Exception, match=message):
        output_of(elements, make())


def churned():
    """The stream, among as many keys that come and go, and with some of its own keys halved."""
    gone = np.arange(10**6, 10**6 + len(KEYS))
    keys = np.concatenate([gone, KEYS, KEYS[KEYS % 4 == 1], gone])
    deltas = np.concatenate([-DELTAS * 50, DELTAS, -DELTAS[KEYS % 4 == 1] / 2, DELTAS * 50])
    order = np.random.default_rng(0).permutation(len(keys))
    return keys[order], deltas[order]


@pytest.mark.long
@pytest.mark.parametrize("name", ["power-0.25", "power-1", "power-2", "tukey", "distinct"])
def test_deletions_leave_no_bias_and_exact_values(name, each_shard_alone):
    (g, formula), (keys, deltas) = MEASURES[name], churned()
    parts = [pa.table({"key": keys[start::3], "delta": deltas[start::3]}) for start in range(3)]
    transform = GSample.PerKey(g, 500, deletions=True, width=2048, partitions=2)
    samples = [sample for _, sample in output_of(in_groups(parts, 24), transform)]
    values = totals(keys, deltas)
    assert pvalue(drawn_keys(samples), values, formula) > ALPHA
    assert pvalue(drawn_keys(samples), values, lambda x: formula(x) * x**0.3) < ALPHA
    draws = [draw for sample in samples for draw in sample.items]
    assert [(d.value, d.error) for d in draws] == [(values[d.key], 0) for d in draws]
    # An estimate of the sum of G has a standard error of under 5%, and their mean of 1%.
    estimate = np.mean([sample.estimate(formula) for sample in samples])
    assert (len(draws), estimate) == (
        12_000,
        pytest.approx(sum(map(formula, values.values())), rel=0.05),
    )


@pytest.mark.long
@pytest.mark.parametrize("g", [Power(1), Power(0.5), Huber(3), Distinct()])
def test_the_key_filters_let_few_keys_through_and_lose_no_draw(g, monkeypatch):
    summed, finalized = [], strict_turnstile.Candidates.finalized
    monkeypatch.setattr(
        strict_turnstile.Candidates,
        "finalized",
        lambda self: summed.append(self.size) or finalized(self),
    )
    table = pa.table({"key": np.arange(300_000), "delta": 1 + np.arange(300_000) % 7})

    def draws():
        transform = GSample.Globally(g, 20, deletions=True, seed=3, width=1 << 14, partitions=1)
        return [replace(draw, probability=None) for draw in output_of([table], transform)[0].items]

    filtered = draws()
    monkeypatch.setattr(strict_turnstile, "_FEW_UPDATES", 10**9)
    assert filtered == draws()
    assert summed[0] < 3000 < summed[-1] == 300_000


def test_an_empty_pane_gives_nothing():
    panes = beam.WindowInto(
        window.FixedWindows(10),
        trigger=trigger.AfterWatermark(early=trigger.AfterCount(1)),
        accumulation_mode=trigger.AccumulationMode.DISCARDING,
    )
    stamped = beam.Map(lambda key: window.TimestampedValue(key, 1))
    assert drawn_keys(output_of(["a"], stamped | panes | GSample.Globally(Huber(3)))) == ["a"]


def values_in(sample):
    return sorted({(draw.key, draw.value) for draw in sample.items})


@pytest.mark.parametrize("g", [Huber(3), Distinct()])
def test_sessions_merge_whatever_the_keys_partitions(g):
    stamped = beam.MapTuple(lambda key, time: window.TimestampedValue(key, time))
    transform = stamped | beam.WindowInto(window.Sessions(2)) | GSample.Globally(g, 200)
    output = output_of([("a", 1), ("b", 2), ("c", 3), ("a", 4), ("z", 9)], transform)
    assert sorted(map(values_in, output)) == [[("a", 2), ("b", 1), ("c", 1)], [("z", 1)]]


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "last"),
    [
        (lambda: GSample.Globally(Huber(1), 500), [("a", 11), ("b", 20)]),
        (lambda: GSample.Globally(Power(1), 500), [("a", 11), ("b", 20)]),
        (lambda: SlidingSample.Globally(Huber(1), 2, 500), [("a", 1), ("b", 20)]),
    ],
)
def test_accumulating_panes_of_a_stream(make, last):
    stream = TestStream()
    for update, time in [(("a", 1), 5), (("a", 10), 1), (("b", 20), 3)]:
        stream.add_elements([window.TimestampedValue(update, time)])
    stream.advance_watermark_to_infinity()
    OUTPUT.clear()
    with pipeline_on("BundleBasedDirectRunner", streaming=True) as pipeline:
        panes = beam.WindowInto(
            window.FixedWindows(10),
            trigger=trigger.Repeatedly(trigger.AfterCount(1)),
            accumulation_mode=trigger.AccumulationMode.ACCUMULATING,
        )
        _ = pipeline | stream | panes | make() | beam.Map(keep)
    assert [values_in(sample) for sample in OUTPUT[:3]] == [[("a", 1)], [("a", 11)], last]


@pytest.mark.long
@both_runners
def test_an_insertion_sampler_in_the_transforms_for_any_sketch(runner, each_shard_alone):
    empty, pairs = (
        InsertionLpSampler(0.75, 30),
        list(zip(KEYS.tolist(), DELTAS.tolist(), strict=True)),
    )
    with pipeline_on(runner) as pipeline:
        parts = shards(key=KEYS, delta=DELTAS)
        whole = pipeline | "Whole" >> beam.Create(parts) | Summarize.Globally(empty)
        assert_that(whole, has_draws_of(pairs, k=30), label="Summarized")
        stored = (
            pipeline
            | beam.Create(enumerate(parts))
            | BuildSketch.PerKey(empty)
            | beam.MapTuple(lambda _, sampler: sampler.to_bytes())
        )
        merged = stored | MergeSketches.Globally() | beam.Map(InsertionLpSampler.result)
        assert_that(merged, has_draws_of(pairs, k=30), label="Merged")
