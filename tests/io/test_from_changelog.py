"""FromChangelog, on bounded input and in a stream."""

import json
import random
from collections import Counter, namedtuple
from decimal import Decimal

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import TimestampedValue

import beam_lp
from tests.helpers.changelogs import FIELDS, SCHEMA, LiveTable, as_lines, message
from tests.helpers.pipelines import OUTPUT, counters_of, keep, output_of, pipeline_on

Record = namedtuple("Record", "topic partition offset value")
ROW = {"id": 1, "owner": "ana", "balance": "J0I=", "opened": 20484}


def sums_of(pairs):
    sums = Counter()
    for key, delta in pairs:
        sums[key] += delta
    return {key: total for key, total in sums.items() if total}


def with_dead_letters(messages, *arguments, **options):
    @beam.ptransform_fn
    def both(elements):
        read = beam_lp.FromChangelog(*arguments, **options, dead_letters=True)
        return tuple(elements | read) | beam.Flatten()

    found = output_of(messages, both())
    bad = [each for each in found if isinstance(each, beam_lp.BadElement)]
    return sums_of(each for each in found if each not in bad), bad


@pytest.mark.long
def test_bounded_messages_in_any_order_and_form_add_up_to_the_table(monkeypatch):
    monkeypatch.setattr("beam_lp.io.changelog_steps._LOG_BITS", 14)
    monkeypatch.setattr("beam_lp.io.changelog_steps.MAX_HELD_MESSAGES", 50)
    table, source = LiveTable(0).worked(200, restarts=4), random.Random(0)
    lines = table.lines()
    forms = [str, str.encode, json.loads, lambda line: (b"key", line.encode())]
    messages = [source.choice(forms)(line) for line in source.sample(lines, len(lines))]
    read = beam_lp.FromChangelog("debezium", key="owner", delta="balance", remember=1)
    assert sums_of(output_of(messages, read)) == table.balances()


@pytest.mark.long
def test_a_second_snapshot_is_known_wherever_it_lies(monkeypatch):
    monkeypatch.setattr("beam_lp.io.changelog_steps.MAX_HELD_MESSAGES", 7)
    table = LiveTable(1, rows=20).worked(10)
    table.snapshot()
    sums, bad = with_dead_letters(table.lines()[::-1], "debezium", ["id", "owner"])
    assert sums == {(str(row["id"]), row["owner"]): 1 for row in table.rows.values()}
    assert sorted(each.element for each in bad) == sorted(table.lines()[-len(table.rows) :])


def test_a_stream_keeps_each_partitions_state_and_each_messages_time():
    table, stream = LiveTable(2, rows=10).worked(30), TestStream()
    lines = [line for line in table.lines() if line != "null"]
    records = [TimestampedValue(Record("t", n % 2, n, line), n) for n, line in enumerate(lines)]
    for start in range(0, len(records), 9):
        stream.add_elements(records[max(start - 12, 0) : start + 9])
    OUTPUT.clear()
    with pipeline_on("BundleBasedDirectRunner", streaming=True) as pipeline:
        _ = (
            pipeline
            | stream.advance_watermark_to_infinity()
            | beam_lp.FromChangelog("debezium", key="owner", delta="balance", remember=12)
            | beam.Map(lambda pair, time=beam.DoFn.TimestampParam: keep((int(time), pair)))
        )
    assert sums_of(pair for _, pair in OUTPUT) == table.balances()
    assert sorted({time for time, _ in OUTPUT}) == list(range(len(lines)))


def test_what_is_dropped_is_counted():
    rows = [ROW, ROW | {"balance": None}]
    with pipeline_on() as pipeline:
        messages = [message("c", None, row, 1, FIELDS) for row in rows] * 2
        _ = (
            pipeline
            | beam.Create(as_lines(messages))
            | beam_lp.FromChangelog("debezium", "id", "balance")
        )
    assert counters_of(pipeline.result) == {"repeats": 2, "skipped": 1}


@pytest.mark.long
@pytest.mark.parametrize("has_schemas", [True, False])
def test_the_sketch_of_a_feed_has_the_bytes_of_the_tables(has_schemas):
    table = LiveTable(3, has_schemas).worked(200, restarts=3)
    empty = beam_lp.TableSketch("id", SCHEMA, 10)
    build = beam_lp.FromChangelog("debezium", like=empty) | beam_lp.BuildSketch.Globally(empty)
    (found,) = output_of(table.lines(), build)
    empty.update_rows(table.table())
    assert found.to_bytes() == empty.to_bytes()


@pytest.mark.long
def test_a_change_that_cannot_be_counted_fails_the_job_or_is_a_dead_letter():
    messages = [message("c", None, ROW, 1, FIELDS), message("u", None, ROW, 2, FIELDS)]
    with pytest.raises(Exception, match=r"no before image.*REPLICA IDENTITY FULL"):
        output_of(messages, beam_lp.FromChangelog("debezium", key="owner"))
    sums, bad = with_dead_letters(messages, "debezium", "owner", "balance")
    assert (sums, json.loads(bad[0].element)) == ({"ana": Decimal("100.5")}, messages[1])


def test_a_table_that_the_feed_lacks_is_an_error():
    with pytest.raises(Exception, match="no change of the table 'acounts'"):
        output_of(
            [message("c", None, ROW, 1)], beam_lp.FromChangelog("debezium", "id", table="acounts")
        )


def test_a_decimal_of_unknown_scale_is_never_a_number():
    rows = [ROW | {"balance": text} for text in ("1234", "J0I=")]
    messages = [message("c", None, row, lsn) for lsn, row in enumerate(rows)]
    sums, bad = with_dead_letters(messages, "debezium", "owner", "balance")
    assert (sums, ["scale is unknown" in each.reason for each in bad]) == ({}, [True, True])


def test_delta_lakes_rows_and_batches():
    kinds = ["insert", "update_preimage", "update_postimage", "insert", "delete", "other"]
    amounts = [5, 5, Decimal("2.5"), 1, 1, 9]
    rows = [{"k": 7, "n": n, "_change_type": kind} for n, kind in zip(amounts, kinds, strict=True)]
    batch = pa.table({"k": [7, 8], "n": [0.25, 1], "_change_type": ["delete", "insert"]})
    sums, bad = with_dead_letters([*rows, batch, "{"], "delta", "k", "n")
    assert sums == {"7": Decimal("2.25"), "8": 1}
    assert [each.element for each in bad] in ([rows[-1], "{"], ["{", rows[-1]])


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"format": "avro", "key": "k"}, "format must be"),
        ({"format": "debezium"}, "key must be a column's name"),
        ({"format": "debezium", "like": beam_lp.DiffSketch()}, "like must be a TableSketch"),
        ({"format": "delta", "key": "k", "table": "t"}, "table is only for Debezium"),
    ],
)
def test_bad_arguments(arguments, error):
    with pytest.raises(ValueError, match=error):
        beam_lp.FromChangelog(**arguments)


def test_windowed_input_is_refused():
    windowed = pipeline_on() | beam.Create([1]) | beam.WindowInto(beam.window.FixedWindows(1))
    with pytest.raises(ValueError, match="before WindowInto"):
        _ = windowed | beam_lp.FromChangelog("debezium", key="k")
