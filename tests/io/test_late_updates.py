"""Delaying the watermark, and counting what is late. tests/runners/test_kafka.py has Flink."""

import json

import apache_beam as beam
import pyarrow as pa
import pytest

from beam_lp.io.drop_late import DropLate, Dropped
from beam_lp.io.watermark_delay import DelayedWatermark
from beam_lp.io.write_json_lines import WriteJsonLines
from tests.helpers.pipelines import pipeline_on, streamed


class Counted(beam.PTransform):
    """(start, number of updates) for each window of 10 seconds, and each `Dropped`."""

    def __init__(self, delay=0, lateness=0):
        super().__init__()
        self.delay, self.lateness = delay, lateness

    def expand(self, updates):
        if self.delay:
            updates = (updates, updates | DelayedWatermark(self.delay * 10**6)) | beam.Flatten()
        kept, dropped = updates | DropLate(10, self.lateness)
        counts = kept | beam.Map(
            lambda update, at=beam.DoFn.TimestampParam: (
                at.micros // 10**7 * 10,
                len(update) if isinstance(update, pa.Table) else 1,
            )
        )
        return (counts, dropped) | "Both" >> beam.Flatten()


def totals(events, **options):
    """The updates kept and dropped, by the start of their interval."""
    kept, dropped = {}, {}
    for output in streamed(events, Counted(**options))[0]:
        is_report = isinstance(output, Dropped)
        counts, count = (dropped, output.dropped) if is_report else (kept, output[1])
        counts[output[0]] = counts.get(output[0], 0) + count
    return kept, dropped


TABLE = pa.table({"key": ["a", "b", "c"]})
EVENTS = [(("a", 1), 5), (TABLE, 25), 25, (TABLE, 6), (("b", 1), 15), (("c", 1), 21), 100]


@pytest.mark.long
def test_every_update_is_kept_or_counted():
    assert totals(EVENTS) == ({0: 1, 20: 4}, {0: 3, 10: 1})


def test_allowed_lateness_keeps_more():
    assert totals(EVENTS, lateness=10) == ({0: 1, 10: 1, 20: 4}, {0: 3})


@pytest.mark.long
def test_a_delay_keeps_what_is_out_of_order_by_no_more_than_it():
    assert totals(EVENTS, delay=6) == ({0: 1, 10: 1, 20: 4}, {0: 3})
    assert totals(EVENTS, delay=4) == totals(EVENTS)


@pytest.mark.long
def test_stragglers_of_one_interval_are_not_taken_for_a_repeated_record(tmp_path):
    events = [20, (("a", 1), 1), 30, (("b", 1), 2), 40, (("c", 1), 3), 50]
    write = WriteJsonLines(str(tmp_path / "out"))
    reports = Counted() | beam.Filter(lambda output: isinstance(output, Dropped))
    streamed(events, reports | write)
    lines = [json.loads(x) for path in tmp_path.iterdir() for x in path.read_text().splitlines()]
    unique = {line["record_id"]: line for line in lines}.values()
    assert sorted((line["dropped"], line["total"]) for line in unique) == [(1, 1), (1, 2), (1, 3)]


def test_it_comes_before_the_windows():
    updates = pipeline_on() | beam.Create([1]) | beam.WindowInto(beam.window.FixedWindows(1))
    with pytest.raises(ValueError, match="before WindowInto"):
        _ = updates | DropLate(1)
