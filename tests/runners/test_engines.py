"""One suite on Prism and on Flink, in batch and streaming. Each job runs once, for many tests."""

import functools
import itertools
import logging
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_pipeline import TestPipeline
from apache_beam.testing.test_stream import TestStream
from apache_beam.testing.util import assert_that
from apache_beam.transforms import trigger, window

import beam_lp
from beam_lp.measures import Huber, Power
from beam_lp.testing import exact_values, has_draws_of, is_sample_of, is_sketch_of
from tests.helpers import tables
from tests.helpers.reconciling import reconciled
from tests.helpers.shuffling import SHUFFLING
from tests.helpers.sketches import SKETCHES, filled
from tests.runners import engines, jobs
from tests.runners.jobs import SECONDS, START, between, insertions_of, save, saved

SAMPLER = beam_lp.LpSampler(p=1, k=10)
EVERYTHING = (START, START + SECONDS)
FIXED = [(START + start, START + start + 4) for start in (0, 4, 8)]
MODES = {
    "accumulating": trigger.AccumulationMode.ACCUMULATING,
    "discarding": trigger.AccumulationMode.DISCARDING,
}


COLUMNS = ["int64", "float64", "decimal", "string", "stamp_us", "list", "struct"]
TABLES = tables.edited_copy(COLUMNS, seed=0)


def table_elements(side):
    """Half of the rows as one Arrow table, and the others as dicts."""
    table = tables.as_table(TABLES[side], COLUMNS)
    return [table[:200], *table[200:].to_pylist()]


def build(pipeline, folder, streaming, engine):
    times = jobs.seconds(pipeline, streaming)
    updates, insertions = jobs.source(times), jobs.source(times, insertions_of)
    fixed = updates | "Fixed" >> beam.WindowInto(window.FixedWindows(4))
    counts = insertions | "FixedCounts" >> beam.WindowInto(window.FixedWindows(4))
    sliding = updates | "Sliding" >> beam.WindowInto(window.SlidingWindows(6, 4))
    sessions = updates | "Sessions" >> beam.WindowInto(window.Sessions(2))
    branches = {
        name: (fixed, beam_lp.BuildSketch.Globally(make())) for name, make in SKETCHES.items()
    }
    branches |= {
        "in sliding windows": (sliding, beam_lp.BuildSketch.Globally(SAMPLER)),
        "in sessions": (sessions, beam_lp.BuildSketch.Globally(SAMPLER)),
        "sample": (fixed, beam_lp.LpSample.Globally(p=1, k=10)),
        "changes": (fixed, beam_lp.WindowChanges.Globally()),
        "readings": (
            insertions,
            beam_lp.TrackNorm.Globally(p=1, eps=0.3, every=3, threshold=10_000),
        ),
        "partitioned": (counts, beam_lp.GSample.Globally(Huber(3), 20, partitions=3)),
        "merged": (counts, beam_lp.GSample.Globally(Power(0.5), 20)),
        "latest": (counts, beam_lp.SlidingSample.Globally(Huber(3), 533, 20)),
    }
    for name, mode in MODES.items():
        early = trigger.AfterWatermark(early=trigger.AfterCount(1500))
        panes = beam.WindowInto(window.FixedWindows(4), trigger=early, accumulation_mode=mode)
        branches[name] = (updates | f"Panes {name}" >> panes, beam_lp.BuildSketch.Globally(SAMPLER))
        # Prism 2.76 can crash when a trigger fires by processing time.
        clock = trigger.AfterWatermark(
            trigger.AfterProcessingTime(1) if engine == "flink" else None
        )
        panes = beam.WindowInto(window.FixedWindows(4), trigger=clock, accumulation_mode=mode)
        sharded = beam_lp.BuildSketch.Globally(SAMPLER, fanout=3)
        branches[f"{name} in shards"] = (updates | f"Clock {name}" >> panes, sharded)
    branches["groups in shards"] = (
        fixed | beam.WithKeys(("a", 1)),
        beam_lp.BuildSketch.PerKey(SAMPLER, fanout=3) | beam.Values(),
    )
    by_day = {"group": "day", "key": "key", "delta": "delta"}
    days = fixed | beam.Map(jobs.with_day)
    branches["days"] = (days, beam_lp.BuildSketch.PerKey(SAMPLER, fanout=3, **by_day))
    branches["rows"] = (
        days,
        beam_lp.TopKeys.PerKey(3, **by_day) | beam_lp.ToRows() | beam.Reshuffle(),
    )
    if not streaming:
        samples = days | "By day" >> beam_lp.LpSample.PerKey(1, 10, **by_day)
        branches["drawn"] = ((samples, days), beam_lp.SampledRows("key", group="day"))
        sides = [pipeline | f"Table{n}" >> beam.Create(table_elements(n)) for n in (0, 1)]
        branches["reconciled"] = (tuple(sides), beam_lp.Reconcile("id"))
        branches["whole"] = (updates, beam_lp.BuildSketch.Globally(SAMPLER))
        branches["exact"] = (updates, beam_lp.LpSample.Globally(p=1, k=10, exact=True))
        branches["three passes"] = (
            insertions,
            beam_lp.GSample.Globally(Huber(3), 20, deletions=True),
        )
    for name, (elements, transform) in branches.items():
        save(elements | name >> transform, folder, name)


@pytest.fixture(
    scope="module",
    params=itertools.product(["prism", "flink"], ["batch", "streaming"]),
    ids="-".join,
)
def output(request, tmp_path_factory):
    engine, mode = request.param
    folder, streaming = tmp_path_factory.mktemp("output"), mode == "streaming"
    options = engines.options_for(request.getfixturevalue(engine), *["--streaming"] * streaming)
    with beam.Pipeline(options=options) as pipeline:
        build(pipeline, folder, streaming, engine)

    def output(name):
        return sorted(saved(folder, name), key=lambda record: (record[0] or (), record[1]))

    output.streaming = streaming
    return output


def check_bytes(found, spans, make):
    expected = [(span, filled(make(), between(*span)).to_bytes()) for span in spans]
    assert [(span, sketch.to_bytes()) for span, _, sketch in found] == expected


@pytest.mark.parametrize("name", SKETCHES)
def test_each_sketch_has_the_bytes_of_a_local_run(output, name):
    check_bytes(output(name), FIXED, SKETCHES[name])


def test_sliding_windows_and_sessions(output):
    spans = [(START + start, START + start + 6) for start in (-4, 0, 4, 8)]
    check_bytes(output("in sliding windows"), spans, SAMPLER.copy)
    check_bytes(output("in sessions"), [(START, START + SECONDS + 1)], SAMPLER.copy)


def test_reconcile_gives_the_result_of_a_local_run(output):
    if output.streaming:
        pytest.skip("Reconcile needs bounded input")
    ((*_, result),) = output("reconciled")
    assert result == reconciled(table_elements(0), table_elements(1))
    expected = {key: change for key, (change, _) in tables.full_join(*TABLES).items()}
    assert {row.key: row.change for row in result.rows} == expected


def test_groups_in_shards(output):
    check_bytes(output("groups in shards"), FIXED, SAMPLER.copy)


def test_groups_that_are_dates_and_results_as_rows(output):
    sketches, rows, drawn = {}, set(), 0
    for span, day in itertools.product(FIXED, jobs.DAYS):
        updates = [update for update in between(*span) if jobs.day_of(update[0]) == day]
        sketches[span, day] = filled(SAMPLER.copy(), updates)
        top = filled(beam_lp.TopKeySketch(3), updates).result()
        rows |= {(*span, str(day), item.key, item.value) for item in top.items}
        keys = {item.key for item in sketches[span, day].result().items}
        drawn += sum(key in keys for key, _ in updates)
    assert {(span, day): sketch for span, _, (day, sketch) in output("days")} == sketches
    found = [(r.window_start, r.window_end, r.group, r.key, r.value) for *_, r in output("rows")]
    assert sorted(found) == sorted(rows)
    if not output.streaming:
        assert sum(1 if isinstance(e, dict) else len(e) for *_, e in output("drawn")) == drawn


@pytest.mark.parametrize("suffix", ["", " in shards"])
def test_panes(output, suffix):
    for span in FIXED:
        whole = filled(SAMPLER.copy(), between(*span))
        growing, parts = (
            [value for window, _, value in output(name + suffix) if window == span]
            for name in MODES
        )
        assert growing[-1] == sum(parts[1:], parts[0]) == whole


def test_results(output):
    for name in ("sample", "partitioned", "merged", "latest", "changes"):
        assert [span for span, *_ in output(name)] == FIXED
    for span, _, sample in output("sample"):
        assert sample == filled(SAMPLER.copy(), between(*span)).result()
    for span, _, sample in output("partitioned") + output("merged"):
        has_draws_of(between(*span, insertions_of), k=20)([sample])
    for (_, end), _, sample in output("latest"):  # A second has 533 or 534 deltas that are not 0.
        assert {draw.key for draw in sample.items} <= exact_values(between(end - 1, end)).keys()
    for (start, end), _, change in output("changes"):
        before = [(key, -delta) for key, delta in between(start - 4, start)]
        local = filled(beam_lp.FastMomentSketch(1, 0.1), between(start, end) + before)
        assert (change.distance, change.has_previous) == (local.result(), start > START)


def test_readings(output):
    readings = sorted(
        (reading for *_, reading in output("readings")), key=lambda reading: reading.end
    )
    assert [reading.end - START for reading in readings] == [1, 4, 7, 10, 13]
    for reading in readings:
        local = filled(
            beam_lp.NormTracker(1, 0.3, 0.05, 10**15), between(START, reading.end, insertions_of)
        )
        assert (reading.value, reading.updates) == (local.result().value, local.updates)
    assert [reading.alert for reading in readings] == [False, False, True, False, False]


def test_several_passes(output):
    if output.streaming:
        pytest.skip("they are for bounded input")
    updates = between(*EVERYTHING)
    is_sketch_of(updates, SAMPLER)([value for *_, value in output("whole")])
    is_sample_of(updates, p=1, k=10, agreement=1)([value for *_, value in output("exact")])
    has_draws_of(between(*EVERYTHING, insertions_of), k=20)(
        [value for *_, value in output("three passes")]
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda options: beam.Pipeline("DirectRunner", options),
        lambda options: TestPipeline(options=options),
    ],
    ids=["DirectRunner", "TestPipeline"],
)
def test_what_most_users_run_is_prism(make, caplog):
    caplog.set_level(logging.INFO)
    updates, pipeline = (
        between(*EVERYTHING),
        make(PipelineOptions([f"--prism_location={engines.PRISM}"])),
    )
    elements = pipeline | beam.Create(updates)
    assert_that(elements | beam_lp.BuildSketch.Globally(SAMPLER), is_sketch_of(updates, SAMPLER))
    result = pipeline.run()
    result.wait_until_finish()
    # It falls back to another runner with no more than a line in the log.
    assert "Running pipeline with PrismRunner" in caplog.text
    assert "Falling back" not in caplog.text


def test_the_readmes_pipeline_runs_on_direct_runner(monkeypatch, caplog, capsys):
    """It is run as it is written, except that Prism is not downloaded."""
    caplog.set_level(logging.INFO)
    options = PipelineOptions([f"--prism_location={engines.PRISM}"])
    monkeypatch.setattr(beam, "Pipeline", functools.partial(beam.Pipeline, options=options))
    readme = (Path(__file__).parents[2] / "README.md").read_text()
    exec(readme.partition("```python")[2].partition("```")[0], {})
    assert capsys.readouterr().out == "ann 3\n"
    assert "Running pipeline with PrismRunner" in caplog.text
    assert "Falling back" not in caplog.text


@pytest.mark.parametrize("engine", ["prism", "flink"])
def test_an_update_behind_the_watermark_counts_under_another_timestamp_combiner(
    engine, request, tmp_path
):
    """These runners keep the steps that the embedded one cannot: see `can_shuffle_twice`."""
    stream = TestStream(coder=beam.coders.BytesCoder()).advance_watermark_to(7)
    stream.add_elements([window.TimestampedValue(b"b", 6)]).advance_watermark_to(8)
    stream.advance_watermark_to(30).advance_watermark_to_infinity()
    earliest = window.TimestampCombiner.OUTPUT_AT_EARLIEST
    options = engines.options_for(request.getfixturevalue(engine), "--streaming")
    with beam.Pipeline(options=options) as pipeline:
        windows = beam.WindowInto(window.SlidingWindows(10, 5), timestamp_combiner=earliest)
        updates = pipeline | stream.with_output_types(bytes) | beam.Map(bytes.decode) | windows
        for name, make in SHUFFLING.items():
            save(updates | name >> make(), tmp_path, name)
    found = {
        name: sorted([item.key for item in result.items] for *_, result in saved(tmp_path, name))
        for name in SHUFFLING
    }
    assert found == {name: [["b"], ["b"]] for name in SHUFFLING} | {"changes": [[], ["b"]]}
