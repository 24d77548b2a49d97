"""`group=` on every `PerKey`, for rows and for Arrow batches."""

import datetime as dt
import uuid
from collections import Counter, defaultdict
from decimal import Decimal
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import beam_lp
from beam_lp import LpSample, LpSampler, measures
from beam_lp.transforms.steps import groups as groups_step
from beam_lp.transforms.steps import partial_sketches
from tests.helpers.pipelines import both_runners, output_of, outputs_of, pipeline_on
from tests.helpers.sketches import filled, values_of

ROWS = [
    {"carrier": ["UA", "AA", None][n % 3], "plane": n % 700, "delay": n % 13 + 1, "note": [n]}
    for n in range(3000)
]
BATCHES = pa.Table.from_pylist(ROWS).to_batches(1000)
COLUMNS = {"key": "plane", "delta": "delay"}
every_form = pytest.mark.parametrize("elements", [ROWS, BATCHES], ids=["rows", "batches"])


def sketches_of(rows, group_of):
    updates = defaultdict(list)
    for row in rows:
        updates[group_of(row)].append((row["plane"], row["delay"]))
    return {group: filled(LpSampler(1, 5), each) for group, each in updates.items()}


def build(group, **options):
    return beam_lp.BuildSketch.PerKey(LpSampler(1, 5), group=group, **COLUMNS, **options)


@pytest.mark.long
@both_runners
@every_form
@pytest.mark.parametrize("fanout", [1, 4])
def test_each_group_has_the_bytes_of_its_own_rows(runner, elements, fanout):
    found = output_of(elements, build("carrier", fanout=fanout), runner)
    assert len(found) == 3
    assert dict(found) == sketches_of(ROWS, lambda row: row["carrier"])


@pytest.mark.long
@every_form
def test_several_columns_and_nearly_as_many_groups_as_rows(elements):
    found = output_of(elements, build(["carrier", "plane"]))
    assert len(found) == 2100
    assert dict(found) == sketches_of(ROWS, lambda row: (row["carrier"], row["plane"]))


def test_batches_are_joined_only_within_a_window_and_a_schema(monkeypatch):
    monkeypatch.setattr(groups_step, "_JOINED_ROWS", 250)
    table = pa.Table.from_pylist(ROWS)
    other = table.set_column(0, "carrier", table["carrier"].dictionary_encode())
    batches = [(other if n % 700 == 0 else table)[n : n + 100] for n in range(0, 3000, 100)]
    stamped = [beam.window.TimestampedValue(batch, n // 10) for n, batch in enumerate(batches)]
    windows = beam.WindowInto(beam.window.FixedWindows(1))
    start = beam.Map(lambda pair, w=beam.DoFn.WindowParam: ((int(w.start), pair[0]), pair[1]))
    numbered = [row | {"window": n // 1000} for n, row in enumerate(ROWS)]
    found = output_of(stamped, windows | build("carrier") | start)
    assert dict(found) == sketches_of(numbered, lambda row: (row["window"], row["carrier"]))


@pytest.mark.long
@pytest.mark.parametrize("limit", ["_MAX_PARTIALS", "_MAX_MEMORY"])
def test_partials_that_leave_early_get_through_runtime_type_checks(limit, monkeypatch):
    monkeypatch.setattr(partial_sketches, limit, 2)
    monkeypatch.setattr(partial_sketches, "_UPDATES_PER_CHECK", 100)
    expected = sketches_of(ROWS, lambda row: row["carrier"])
    pairs = [(row["carrier"], row) for row in ROWS]
    for elements, group in ((pairs, None), (ROWS, "carrier"), (BATCHES, "carrier")):
        assert dict(output_of(elements, build(group), runtime_type_check=True)) == expected


@pytest.mark.long
def test_a_function_gets_a_row_or_a_batch():
    expected = sketches_of(ROWS, lambda row: row["delay"] > 6)
    assert dict(output_of(ROWS, build(lambda row: row["delay"] > 6))) == expected
    for function in (
        lambda batch: pc.greater(batch["delay"], 6),
        lambda batch: batch["delay"].to_numpy() > 6,
        lambda batch: [delay > 6 for delay in batch["delay"].to_pylist()],
    ):
        assert dict(output_of(BATCHES, build(function))) == expected


def uuid_column(values):
    storage = pa.array([value and value.bytes for value in values], pa.binary(16))
    return pa.ExtensionArray.from_storage(pa.uuid(), storage)


TIMES = [dt.datetime(2013, 1, day, tzinfo=dt.UTC) for day in (1, 2)]


@pytest.mark.long
@pytest.mark.parametrize(
    ("groups", "column"),
    [
        ([dt.date(2013, 1, 1), dt.date(2013, 1, 2)], pa.array),
        (TIMES, lambda values: pa.array(values, pa.timestamp("ns", "Asia/Tokyo"))),
        ([Decimal("1.5"), Decimal(2)], pa.array),
        ([uuid.UUID(int=1), uuid.UUID(int=2)], uuid_column),
        (["", "a"], lambda values: pa.array(values, pa.string_view())),
        (["", "a"], lambda values: pa.array(values).dictionary_encode()),
        (["", "a"], lambda values: pc.run_end_encode(pa.array(values))),
        ([0, 2**40], lambda values: pa.chunked_array([values[:7], values[7:]])),
    ],
)
def test_a_group_of_any_type_is_the_same_in_rows_and_batches(groups, column):
    rows = [row | {"g": [*groups, None][n % 3]} for n, row in enumerate(ROWS[:300])]
    table = pa.Table.from_pylist(ROWS[:150]).append_column(
        "g", column([r["g"] for r in rows[:150]])
    )
    for group in ("g", ["g"]):
        found = output_of([table, *rows[150:]], build(group))
        assert len(found) == 3
        assert dict(found) == sketches_of(
            rows, lambda r, g=group: r["g"] if g == "g" else (r["g"],)
        )


def test_groups_that_only_python_takes_for_equal_stay_apart():
    rows = [
        {"g": group, "plane": 1, "delay": 1} for group in (1, True, Decimal(1), (), None, (None,))
    ]
    assert len(output_of(rows, build("g"))) == 6


PER_KEY = {
    "LpSample": lambda **o: LpSample.PerKey(1, 5, **o),
    "LpSample, exact": lambda **o: LpSample.PerKey(1, 5, exact=True, **o),
    "LpNorm": lambda **o: beam_lp.LpNorm.PerKey(1, **o),
    "HeavyHitters": lambda **o: beam_lp.HeavyHitters.PerKey(1, 0.002, **o),
    "TopKeys": lambda **o: beam_lp.TopKeys.PerKey(5, **o),
    "TopKeys, exact": lambda **o: beam_lp.TopKeys.PerKey(5, exact=True, width=512, **o),
    "FindDuplicates": lambda **o: beam_lp.FindDuplicates.PerKey(None, **o),
    "Summarize": lambda **o: beam_lp.Summarize.PerKey(beam_lp.DistinctSketch(), **o),
    "TrackNorm": lambda **o: beam_lp.TrackNorm.PerKey(2, **o),
    "WindowChanges": lambda **o: beam_lp.WindowChanges.PerKey(**o),
}


@pytest.mark.long
@pytest.mark.parametrize("make", PER_KEY.values(), ids=PER_KEY)
def test_every_transform_gives_what_it_gives_for_pairs(make):
    def windowed(elements, **options):
        stamp = beam.Map(lambda element: beam.window.TimestampedValue(element, 5))
        windows = beam.WindowInto(beam.window.FixedWindows(10))
        return Counter(output_of(elements, stamp | windows | make(**COLUMNS, **options)))

    expected = windowed([(row["carrier"], row) for row in ROWS])
    assert windowed([*BATCHES[:2], *ROWS[2000:]], group="carrier") == expected
    assert len(expected) == 3


@pytest.mark.long
@every_form
def test_the_insertion_only_samplers(elements):
    options = {"group": "carrier", "key": "carrier", "delta": "delay"}
    elements = [e for e in elements if not isinstance(e, dict) or e["carrier"]]
    elements = [e if isinstance(e, dict) else e.drop_null() for e in elements]
    for transform in (
        beam_lp.GSample.PerKey(measures.Huber(2), payload="note", **options),
        beam_lp.GSample.PerKey(measures.Huber(2), deletions=True, **options),
        beam_lp.SlidingSample.PerKey(measures.Power(1), 9, time="plane", **options),
    ):
        found = output_of(elements, transform)
        assert {group: list(values_of(each)) for group, each in found} == {
            "UA": ["UA"],
            "AA": ["AA"],
        }


@pytest.mark.long
def test_sliding_windows_and_seeds_of_their_own():
    stamp = beam.Map(lambda element: beam.window.TimestampedValue(element, 5))
    windows = beam.WindowInto(beam.window.SlidingWindows(10, 5))
    found = output_of(BATCHES, stamp | windows | build("carrier"))
    assert len(found) == 6
    assert dict(found) == sketches_of(ROWS, lambda row: row["carrier"])
    by_rows, by_batches = (
        dict(output_of(e, build("carrier", independent=True))) for e in (ROWS, BATCHES)
    )
    assert by_rows == by_batches
    assert len({sketch.seed for sketch in by_rows.values()}) == 3


@pytest.mark.long
def test_diff_name_keys_and_merge_sketches():
    day, long_key = dt.date(2013, 1, 1), "x" * 99
    before = [{"day": day, "key": "a", "delta": 1}, {"day": None, "key": "b", "delta": 1}]
    after = [*before, {"day": day, "key": long_key, "delta": 4}]

    @beam.ptransform_fn
    def changes(rows):
        sides = {"before": rows | beam.Filter(lambda row: row["key"] != long_key), "after": rows}
        differences = sides | beam_lp.Diff.PerKey(group="day")
        return (differences, rows) | beam_lp.NameKeys.PerKey(group="day")

    found = {g: [(i.key, i.value) for i in each.changes] for g, each in output_of(after, changes())}
    assert found == {day: [(long_key, 4)], None: []}
    one = filled(LpSampler(1, 5), [("a", 1)])
    rows = [{"day": day, "sketch": one.to_bytes()}] * 2
    merge = beam_lp.MergeSketches.PerKey(group="day")
    assert output_of([pa.Table.from_pylist(rows), *rows], merge) == [(day, one + one + one + one)]


def test_a_sketch_for_each_day_can_be_stored(tmp_path):
    rows = [row | {"day": dt.date(2013, 1, 1 + row["plane"] % 2)} for row in ROWS[:9]]
    output_of(rows, build("day") | beam_lp.WriteSketches.PerKey(f"{tmp_path}/{{group}}"))
    stored = {path.name: beam_lp.from_bytes(path.read_bytes()) for path in tmp_path.iterdir()}
    assert stored == sketches_of(rows, lambda row: str(row["day"]))


def test_dead_letters_are_the_rows_as_they_came():
    bad_rows = [ROWS[0] | {"plane": None}, ROWS[1] | {"carrier": 1.5}, {"plane": 1}]
    batch = pa.Table.from_pylist([*ROWS[:99], bad_rows[0]])

    @beam.ptransform_fn
    def both(elements):
        return elements | build("carrier", dead_letters=True) | beam.Flatten()

    found = output_of([batch, *bad_rows], both())
    bad = [each.element for each in found if isinstance(each, beam_lp.BadElement)]
    assert [each for each in bad if isinstance(each, dict)] == bad_rows
    assert [each.to_pylist() for each in bad if isinstance(each, pa.Table)] == [bad_rows[:1]]
    good = dict(each for each in found if not isinstance(each, beam_lp.BadElement))
    assert good == sketches_of(ROWS[:99], lambda row: row["carrier"])


class Flight(NamedTuple):
    carrier: str
    plane: int | None
    delay: float
    stops: list[str]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"group": "airline"}, "no field 'airline'; it has carrier, plane, delay"),
        ({"group": ["carrier", "delay"]}, "field 'delay' is a float, which is no group"),
        ({"key": "delay"}, "field 'delay' is a float, which is no key: .* round them"),
        ({"key": "stops"}, "field 'stops' is a .*, which is no key"),
        ({"delta": "carrier"}, "field 'carrier' is a str, which is no delta"),
        ({"key": None, "delta": None}, "no field 'key'"),
    ],
)
def test_a_schema_is_checked_when_the_pipeline_is_built(options, why):
    rows = pipeline_on() | beam.Create([Flight("UA", 1, 2.0, [])]).with_output_types(Flight)
    with pytest.raises(ValueError, match=why):
        rows | LpSample.PerKey(1, 5, **{"group": "carrier"} | COLUMNS | options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"group": "airline"}, "no column 'airline'; it has 'carrier', 'plane'"),
        ({"group": "note"}, "column 'note' is of list.*, which is no group"),
        ({"key": "tail"}, "no field 'tail'; it has 'carrier', 'plane', 'delay', 'note'"),
        ({"key": "note"}, "in group 'UA': .*column 'note' is of list.*, which is no key"),
        ({"delta": "carrier"}, "column 'carrier' is of string, which is no delta"),
    ],
)
def test_a_batch_is_checked_when_it_comes(options, why):
    with pytest.raises(Exception, match=why):
        output_of(BATCHES, LpSample.PerKey(1, 5, **{"group": "carrier"} | COLUMNS | options))


def test_globally_has_no_groups_and_an_empty_batch_has_none():
    with pytest.raises(ValueError, match=r"group= is for LpSample\.PerKey"):
        LpSample.Globally(1, 5, group="carrier")
    assert outputs_of(beam.Create([BATCHES[0][:0]]), build("carrier")) == [[]]
