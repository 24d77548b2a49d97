"""ToRows: its schema, and what Beam's own transforms make of it."""

import datetime as dt
import math

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.typehints.schemas import named_fields_from_element_type

import beam_lp
from beam_lp import LpSample, ToRows, measures
from tests.helpers.pipelines import output_of, outputs_of, pipeline_on

FLIGHTS = [
    beam.Row(carrier="UA", origin="JFK", plane=7, delay=30.0),
    beam.Row(carrier="UA", origin="EWR", plane=8, delay=-2.5),
    beam.Row(carrier="AA", origin="JFK", plane=9, delay=4.0),
]
COLUMNS = {"group": "carrier", "key": "plane", "delta": "delay"}


def through_parquet(transform, folder, elements=FLIGHTS):
    with pipeline_on() as pipeline:
        rows = (
            pipeline
            | beam.Create(elements)
            | beam.Map(lambda row: beam.window.TimestampedValue(row, 65)).with_output_types(
                beam.typehints.trivial_inference.instance_to_type(elements[0])
            )
            | beam.WindowInto(beam.window.FixedWindows(60))
            | transform
            | ToRows()
        )
        rows |= "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
        _ = rows | beam.Reshuffle() | beam.io.WriteToParquet(str(folder / "rows"))
    return pq.read_table(folder)


@pytest.mark.long
def test_rows_have_the_group_the_window_and_typed_keys(tmp_path):
    table = through_parquet(beam_lp.TopKeys.PerKey(1, **COLUMNS), tmp_path).sort_by("key")
    shared = {"window_start": 60, "window_end": 120, "pane": 0, "status": "ok", "rank": 1}
    assert table.drop_columns("fingerprint").to_pylist() == [
        {
            "group": "UA",
            **shared,
            "key": 7,
            "value": 30,
            "error": 0,
            "bound": 2.5,
            "complete": True,
        },
        {"group": "AA", **shared, "key": 9, "value": 4, "error": 0, "bound": 0, "complete": True},
    ]
    assert table["key"].type == pa.int64()


@pytest.mark.long
@pytest.mark.parametrize(
    ("transform", "count", "column"),
    [
        (LpSample.PerKey(1, 5, **COLUMNS), 3, "probability"),
        (LpSample.Globally(1, 5, exact=True, key="plane"), 3, "probability"),
        (beam_lp.HeavyHitters.PerKey(1, 0.5, **COLUMNS), 2, "error"),
        (beam_lp.LpNorm.PerKey(1, **COLUMNS), 2, "upper"),
        (beam_lp.TrackNorm.PerKey(2, group="carrier", key="plane"), 2, "alert"),
        (beam_lp.WindowChanges.Globally(key="plane", delta="delay"), 3, "distance"),
        (beam_lp.GSample.Globally(measures.Power(1), 4, key="plane"), 4, "value"),
    ],
)
def test_every_kind_of_result_can_be_written(transform, count, column, tmp_path):
    table = through_parquet(transform, tmp_path)
    assert (len(table), table[column].null_count) == (count, 0)


@pytest.mark.long
def test_lists_of_names_give_a_column_for_each(tmp_path):
    transform = LpSample.PerKey(1, 5, group=["carrier", "origin"], key=["origin", "plane"])
    table = through_parquet(transform, tmp_path).sort_by("key_plane")
    names = ["group_carrier", "group_origin", "key_origin", "key_plane"]
    assert list(table.select(names).to_pylist()[0].values()) == ["UA", "JFK", "JFK", 7]


def test_a_failed_result_is_one_row_and_an_empty_one_is_none():
    updates = [("full", (key, 1)) for key in range(300)] + [("gone", (1, 1)), ("gone", (1, -1))]
    recovery, top = outputs_of(
        beam.Create(updates),
        beam_lp.Summarize.PerKey(beam_lp.SparseRecovery(2)) | ToRows(),
        beam_lp.TopKeys.PerKey(2, width=4) | ToRows(),
    )
    for (row,) in (recovery, top):
        assert (row.group, row.status, row.key, row.value, row.window_end) == (
            "full",
            "failed",
            None,
            None,
            None,
        )
    assert top[0].bound >= 1
    (row,) = output_of([beam_lp.Estimate(math.nan, 0, math.inf, 0)], ToRows())
    assert row.status == "failed"


def test_select_follows_and_other_keys_are_text():
    keys = [dt.date(2013, 1, 2), ("a", 1), b"\0", 5, "x" * 99]
    select = beam.Select("key", size=lambda row: abs(row.value))
    updates = [(key, -1 - place) for place, key in enumerate(keys)]
    rows = output_of(
        updates, beam_lp.TopKeys.Globally(9) | ToRows() | select, runtime_type_check=True
    )
    assert [row.key for row in rows] == [None, "5", "0x00", '["a", 1]', "2013-01-02"]


@pytest.mark.long
def test_types_can_be_given_and_are_checked():
    batch = pa.table({"g": [1], "a": ["x"], "b": [2]})
    sample = LpSample.PerKey(1, 5, group="g", key=["a", "b"])
    (row,) = output_of([batch], sample | ToRows(key_type={"a": str, "b": int}, group_type=int))
    assert (row.group, row.key_a, row.key_b) == (1, "x", 2)
    for key in ("1", True, 2**63):
        with pytest.raises(Exception, match=r"does not fit a column of int: .*key_type=str"):
            output_of([(key, 1)], LpSample.Globally(1, 5) | ToRows(key_type=int))
    with pytest.raises(ValueError, match="key_type must be"):
        ToRows(key_type=dt.date)


def test_a_value_that_a_float_cannot_hold_has_an_error():
    (row,) = output_of([("a", 2**62 + 1)], LpSample.Globally(1, 5, decimals=0) | ToRows())
    assert 0 < abs(int(row.value) - (2**62 + 1)) <= row.error


def test_without_hints_rows_have_every_column_and_what_is_no_result_is_refused():
    elements = pipeline_on() | beam.Create([1])
    rows = elements | beam.Map(lambda n: n).with_output_types(beam.typehints.Any) | "A" >> ToRows()
    assert {"key", "lower", "bound"} <= dict(
        named_fields_from_element_type(rows.element_type)
    ).keys()
    with pytest.raises(ValueError, match=r"takes results.*not int"):
        elements | ToRows()
    with pytest.raises(Exception, match=r"takes results.*not 1"):
        output_of([1], ToRows())
