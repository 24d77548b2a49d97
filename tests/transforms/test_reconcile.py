import collections
import dataclasses
import datetime
import uuid
from decimal import Decimal

import apache_beam as beam
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms import window
from apache_beam.utils.timestamp import Timestamp

import beam_lp
from tests.helpers.pipelines import both_runners, pipeline_on
from tests.helpers.reconciling import reconciled

BEFORE = [{"id": 1, "city": "Oslo"}, {"id": 2, "city": "Lima"}, {"id": 3, "city": "Rome"}]
AFTER = [{"id": 9, "city": "Oslo"}, {"city": "Pune", "id": 2}, {"id": 1, "city": "Oslo"}]
CHANGES = [
    ("2", "edited", {"city": ("Lima", "Pune")}),
    ("3", "removed", {"city": ("Rome", None)}),
    ("9", "added", {"city": (None, "Oslo")}),
]
Named = collections.namedtuple("Named", "id city")
NOON = datetime.datetime(2026, 3, 4, 12, tzinfo=datetime.UTC)


@dataclasses.dataclass
class Data:
    id: int
    city: str


def changes(result):
    return [(row.key, row.change, row.columns) for row in result.rows]


@pytest.mark.long
@both_runners
def test_it_gives_rows_and_cells(runner):
    result = reconciled(BEFORE, AFTER, runner=runner)
    assert changes(result) == CHANGES
    assert (result.complete, result.added, result.removed, result.edited) == (True, 1, 1, 1)
    assert result.edits == {"city": 1}
    assert not result.left_out


@pytest.mark.long
def test_every_kind_of_element_is_read_alike():
    kinds = [beam.Row(**BEFORE[0]), Named(**BEFORE[1]), Data(**BEFORE[2])]
    frames = [
        pd.DataFrame(AFTER[:1], index=["left over"]),
        pl.DataFrame(AFTER[1:2]),
        pa.RecordBatch.from_pylist(AFTER)[2:],
    ]
    assert changes(reconciled(kinds, frames)) == CHANGES


@pytest.mark.long
def test_a_named_pandas_index_is_a_column_even_if_it_is_a_range():
    before, after = (
        pd.DataFrame({"id": ["a", "b"]}, pd.RangeIndex(n, n + 2, name="n")) for n in (1, 5)
    )
    assert reconciled([before], [after]).edits == {"n": 2}


@pytest.mark.long
def test_an_unnamed_pandas_index_is_left_out_and_the_result_says_so():
    before, after = (pd.DataFrame({"id": [1]}, index=[label]) for label in "ab")
    result = reconciled([before], [after])
    assert (result.rows, result.left_out) == ((), ("the column '__index_level_0__' was ignored",))


@pytest.mark.long
def test_nested_text_from_polars():
    before, after = (pl.DataFrame({"id": [1, 2], "c": [["x"], [cell]]}) for cell in "ab")
    assert changes(reconciled([before], [after])) == [("2", "edited", {"c": ('["a"]', '["b"]')})]


EQUAL = [
    (7, 7.0),
    (2**80, Decimal(2**80)),
    (Decimal("4.50"), 4.5),
    (np.int8(3), 3),
    (np.float32(0.5), 0.5),
    (True, np.True_),
    ("é", "é".encode()),
    (None, pd.NA),
    (pd.NaT, np.datetime64("NaT")),
    (float("nan"), float("nan")),
    (NOON, NOON.astimezone(datetime.timezone(datetime.timedelta(hours=5.5)))),
    (Timestamp.from_utc_datetime(NOON), pd.Timestamp(NOON)),
    (datetime.timedelta(days=1), pd.Timedelta(hours=24)),
    (uuid.UUID(int=255), str(uuid.UUID(int=255)).upper()),
    ({"a": 1, "b": [Decimal("2.0"), NOON]}, {"b": (2, NOON), "a": 1.0}),
    ([2.0**60], [2**60]),
    (Decimal("1E+2"), 100),
    ([1.5, 2], np.array([1.5, 2])),
]
DIFFERENT = [
    (2**53 + 1, 2.0**53),
    (2**80, 2**80 + 1),
    (Decimal("0.1000000000000000000001"), Decimal("0.1")),
    (None, ""),
    (None, float("nan")),
    ("007", "7"),
    (pd.Timestamp(1, unit="ns"), pd.Timestamp(2, unit="ns")),
    (pd.Timedelta(1001, unit="ns"), pd.Timedelta(1002, unit="ns")),
    (NOON, NOON.replace(tzinfo=datetime.timezone(datetime.timedelta(hours=1)))),
    (datetime.time(1, 2, 3, 4), datetime.time(1, 2, 3, 5)),
    ({"zip": "007"}, {"zip": 7}),
    ({"n": "1"}, {"n": 1}),
    ([1, 2], [2, 1]),
    ([b"\xff"], [b"\xfe"]),
    ([], None),
]


@pytest.mark.long
def test_python_objects_compare_by_value():
    pairs = {f"equal {n}": pair for n, pair in enumerate(EQUAL)}
    pairs |= {f"different {n}": pair for n, pair in enumerate(DIFFERENT)}
    before, after = ([{"id": 1} | {name: pairs[name][n] for name in pairs}] for n in (0, 1))
    assert set(reconciled(before, after).edits) == {name for name in pairs if "different" in name}


@pytest.mark.long
def test_a_column_may_mix_types():
    cells = [1, 2.5, "x", None, 2**70, Decimal("1.10"), NOON, True, b"\xff"]
    before = [{"id": n, "cell": cell} for n, cell in enumerate(cells)]
    after = [{"id": n, "cell": cell} for n, cell in enumerate([*cells[:4], *cells[:3:-1]])]
    result = reconciled(before, after)
    assert [row.key for row in result.rows] == ["4", "5", "7", "8"]
    assert "text among other types was read by value in the column 'cell'" in result.left_out


@pytest.mark.long
def test_a_float_in_a_column_does_not_round_its_integers():
    pairs = [(2**60, 2**60 + 24), (2**70, 2**70 + 1), (2**60 + 1, 2**60 + 1), (1, 1.0), (0.5, 0.5)]
    before, after = (
        [{"id": n, "v": pair[side]} for n, pair in enumerate(pairs)] for side in (0, 1)
    )
    assert [row.key for row in reconciled(before, after).rows] == ["0", "1"]


@pytest.mark.long
def test_a_dict_may_leave_out_a_null_but_a_table_lacks_the_column():
    assert not reconciled([{"id": 1, "a": None}], [{"id": 1}]).rows
    result = reconciled([beam.Row(id=1, a=5, b=1)], [beam.Row(id=1, b=1.0, c=2)])
    assert (result.rows, result.dropped_columns, result.added_columns) == ((), ("a",), ("c",))
    assert len(result.left_out) == 2


@pytest.mark.long
def test_the_options():
    before = [{"id": "007", "price": 1.004, "town": "Oslo", "seen": 1}]
    after = [{"id": "7", "price": 1.006, "city": "Pune", "seen": 2}]
    options = {"rename": {"town": "city"}, "by_value": True, "tolerance": {"price": 0.01}}
    result = reconciled(before, after, ignore="seen", **options)
    assert changes(result) == [("007", "edited", {"city": ("Oslo", "Pune")})]


@pytest.mark.long
def test_an_empty_side():
    assert changes(reconciled([], AFTER[:1])) == CHANGES[2:]
    nothing = reconciled([], [])
    assert nothing.complete
    assert not nothing.rows


@pytest.mark.long
def test_beyond_its_capacity_it_estimates_and_samples():
    before = pa.table({"id": range(20_000), "n": range(20_000)})
    after = before.set_column(1, "n", pa.array([n + n % 2 for n in range(20_000)]))
    result = reconciled([before], [after], capacity=500, k=7)
    assert not result.complete
    assert 7000 < result.edited.value < 14_000
    assert len(result.rows) == 7
    assert all(row.columns == {"n": (row.key, str(int(row.key) + 1))} for row in result.rows)


@pytest.mark.long
def test_to_rows_gives_a_row_for_each_cell():
    rows = reconciled(BEFORE, AFTER, then=beam_lp.ToRows())
    found = sorted((row.key, row.change, {row.column: (row.before, row.after)}) for row in rows)
    assert found == CHANGES


@pytest.mark.long
@pytest.mark.parametrize(
    ("element", "message"),
    [
        ((1, "Oslo"), "takes rows with named fields"),
        ({"id": 1, "city": {"Oslo"}}, "in the column 'city'.*is a set, which cannot be compared"),
        ({"id": 1, 2: 3}, "a field's name must be text"),
        ({"key": 1}, "primary_key names 'id', which the table after lacks"),
    ],
)
def test_bad_rows_are_errors(element, message):
    with pytest.raises(Exception, match=message):
        reconciled(BEFORE, [element])


def test_what_it_cannot_do_is_refused_when_the_pipeline_is_built():
    pipeline = pipeline_on()
    rows = pipeline | beam.Create(BEFORE)
    windowed = rows | beam.WindowInto(window.FixedWindows(5))
    for inputs, message in [
        (rows, "apply it to a pair"),
        ({"before": rows, "after": windowed}, "needs the global window"),
        ((pipeline | TestStream(), rows), "an unbounded input never ends"),
    ]:
        with pytest.raises(ValueError, match=message):
            _ = inputs | message >> beam_lp.Reconcile("id")
    for options in ({"capacity": 0}, {"k": 0}, {"tolerance": -1}, {"rename": ["a"]}, {"seed": -1}):
        with pytest.raises(ValueError, match=next(iter(options))):
            beam_lp.Reconcile("id", **options)
