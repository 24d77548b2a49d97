"""SlidingSample on sharded input."""

import datetime
import warnings

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import FixedWindows
from apache_beam.utils.timestamp import Timestamp

from beam_lp import (
    SlidingSample,
)
from beam_lp.measures import Distinct, Huber
from beam_lp.transforms import sliding_sample
from tests.helpers.counts import MEASURES, drawn_keys, totals
from tests.helpers.pipelines import (
    output_of,
    stamp,
)
from tests.helpers.shards import DELTAS, KEYS, check, shards


@pytest.mark.long
@pytest.mark.parametrize("passes", [1, 2])
@pytest.mark.parametrize("name", ["power-0.75", "huber"])
def test_the_last_updates_by_time_show_no_bias(name, passes, each_shard_alone, monkeypatch):
    monkeypatch.setattr(sliding_sample, "_SHORT_WINDOW", 10**6 if passes == 1 else 0)
    (g, formula), order = MEASURES[name], np.random.default_rng(0).permutation(len(KEYS))
    deltas = DELTAS.copy()
    deltas[-10_001] = 10**12
    elements = shards(key=KEYS[order], delta=deltas[order], when=order)
    transform = SlidingSample.Globally(g, 10_000, 20_000, time="when", payload="when")
    (sample,) = output_of(elements, transform)
    check([sample], totals(KEYS[-10_000:], deltas[-10_000:]), formula, 20_000)
    assert all(KEYS[draw.payload] == draw.key for draw in sample.items)


@pytest.mark.long
@pytest.mark.parametrize("passes", [1, 2])
def test_the_window_is_exact_to_the_update_even_among_equal_times(
    passes, each_shard_alone, monkeypatch
):
    monkeypatch.setattr(sliding_sample, "_SHORT_WINDOW", 10**6 if passes == 1 else 0)
    random, rows = np.random.default_rng(0), np.arange(len(KEYS))
    times = {
        "shuffled": random.permutation(rows),
        "sorted": rows,
        "tied": rows // 5000,
        "one": rows * 0,
    }
    elements = [
        (name, shard)
        for name, column in times.items()
        for shard in shards(key=rows * 0, when=column)
    ]
    elements += [("short", pa.table({"key": [0] * 7, "when": range(7)}))]
    transform = SlidingSample.PerKey(Distinct(), 6001, key="key", time="when")
    counts = {name: sample.items[0].value for name, sample in output_of(elements, transform)}
    assert counts == dict.fromkeys(times, 6001) | {"short": 7}


def test_every_form_of_time():
    noon = datetime.datetime(2026, 1, 1, 12, tzinfo=datetime.UTC)
    late = noon + datetime.timedelta(microseconds=1)
    elements = [
        {"key": "old", "when": noon},
        {"key": "old", "when": noon.date()},
        {"key": "old", "when": noon.timestamp()},
        {"key": "naive", "when": late.replace(tzinfo=None)},
        {"key": "beam", "when": beam.utils.timestamp.Timestamp.from_utc_datetime(late)},
        pa.table(
            {
                "key": ["old"] * 40 + ["ns"],
                "when": pa.array([noon] * 40 + [late], pa.timestamp("ns", "UTC")),
            }
        ),
    ]
    (sample,) = output_of(
        elements, SlidingSample.Globally(Distinct(), 3, 99, key="key", time="when")
    )
    assert set(drawn_keys([sample])) == {"naive", "beam", "ns"}


@pytest.mark.long
@pytest.mark.parametrize("rows", [3, 50])
def test_nanoseconds_as_times_and_as_payloads(rows):
    table = pa.table(
        {"key": range(rows), "when": pa.array(np.arange(rows) * 1001, pa.timestamp("ns"))}
    )
    transform = SlidingSample.Globally(Huber(3), 1, key="key", time="when", payload="when")
    (draw,) = output_of([table], transform)[0].items
    assert (draw.key, draw.payload) == (rows - 1, np.datetime64(1001 * (rows - 1), "ns"))


@pytest.mark.long
def test_a_time_is_not_taken_for_a_delta_and_no_time_is_warned_of():
    with pytest.raises(Exception, match="'when' would be its delta too"):
        output_of([beam.Row(page="a", when=500)], SlidingSample.Globally(Huber(3), 2, time="when"))
    with pytest.warns(UserWarning, match="no timestamps"):
        output_of(["a"], SlidingSample.Globally(Huber(3), 2))


@pytest.mark.long
@pytest.mark.parametrize("step", [0, 1], ids=["one time", "one a microsecond"])
def test_both_passes_of_a_long_window_see_the_same_microseconds(step):
    events = [("a", Timestamp(micros=5_000_123 + step * place)) for place in range(70_000)]
    (sample,) = output_of(events, stamp() | SlidingSample.Globally(Distinct(), 65_537))
    assert [(item.key, item.value, item.error) for item in sample.items] == [("a", 65_537, 0)]


def test_a_window_too_large_for_a_streaming_runner_is_reported_when_the_pipeline_is_built():
    def build(size):
        stream = beam.Pipeline("BundleBasedDirectRunner") | TestStream()
        _ = stream | beam.WindowInto(FixedWindows(60)) | SlidingSample.Globally(Huber(3), size)

    with pytest.warns(UserWarning, match="up to 1,140 MB, and Dataflow allows 80 MB"):
        build(10**7)
    with warnings.catch_warnings(action="error", category=UserWarning):
        build(700_000)
