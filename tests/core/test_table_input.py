"""`update_table`, on each library's tables."""

import datetime as dt
import uuid
from collections import Counter
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

import beam_lp
from beam_lp import LpSampler, SparseRecovery, UpdateError, measures
from beam_lp.core import frames
from tests.helpers.sketches import every_sketch, filled, values_of

ROWS = range(5000)
TABLE = pa.table(
    {
        "note": [[n] for n in ROWS],
        'the "account"': [f"a{n % 1700}" for n in ROWS],
        "day": [dt.date(2013, 1, 1 + n % 9) for n in ROWS],
        "at": pa.array([n % 50 for n in ROWS], pa.timestamp("s", "Asia/Tokyo")),
        "is_late": [n % 3 == 0 for n in ROWS],
        "price": [Decimal(n % 40) / 4 for n in ROWS],
        "amount": [n % 13 - 5.25 for n in ROWS],
    }
)


class OnlyAStream:
    def __init__(self, table):
        self._reader = pa.RecordBatchReader.from_batches(table.schema, table.to_batches(300))

    def __arrow_c_stream__(self, requested_schema=None):
        return self._reader.__arrow_c_stream__(requested_schema)


LIBRARIES = {
    "table": lambda table: table,
    "batch": lambda table: table.combine_chunks().to_batches()[0],
    "stream": OnlyAStream,
    "dataset": pyarrow.dataset.dataset,
    "pandas": lambda table: table.to_pandas(),
    "pandas on Arrow": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "pandas categories": lambda table: table.to_pandas(strings_to_categorical=True),
    "polars": pl.from_arrow,
    "duckdb": lambda table: duckdb.connect().from_arrow(table),
}
every_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(frames, "_BATCH_ROWS", 1100)


@pytest.mark.long
@every_library
@pytest.mark.parametrize(
    "key", ['the "account"', "day", "at", "is_late", "price", ["day"], ["price", "at", "day"]]
)
def test_every_library_gives_the_bytes_of_the_plain_updates(convert, key):
    sketch, rows = LpSampler(1, 5), TABLE.to_pylist()
    sketch.update_table(convert(TABLE), key=key, delta="amount")
    keys = [row[key] if isinstance(key, str) else tuple(map(row.get, key)) for row in rows]
    assert sketch == filled(LpSampler(1, 5), zip(keys, TABLE["amount"].to_pylist(), strict=True))


@pytest.mark.long
@every_sketch
@pytest.mark.parametrize("before", [0, 3, 3000])
def test_every_sketch_adds_a_stream_to_what_it_has(make, before):
    sketch, expected = make(), make()
    for each in (sketch, expected):
        each.update_many(range(before))
    sketch.update_table(OnlyAStream(TABLE), 'the "account"')
    expected.update_many(TABLE['the "account"'])
    for each in (sketch, expected):
        each.update_many(range(2000))
    assert sketch == expected


SAMPLERS = {
    "linear": lambda: LpSampler(1, 5),
    "tracker": lambda: beam_lp.NormTracker(2),
    "g": lambda: beam_lp.GSampler(measures.Huber(2), 3, seed=1),
    "sliding": lambda: beam_lp.SlidingGSampler(measures.Huber(2), 50, 3, seed=1),
    "insertion": lambda: beam_lp.InsertionLpSampler(1, 3),
    "random order": lambda: beam_lp.RandomOrderSampler(2, 1, length=5002, seed=1),
}


@pytest.mark.parametrize("make", SAMPLERS.values(), ids=SAMPLERS)
def test_a_bad_row_in_a_later_batch_is_named_and_nothing_is_added(make):
    sampler = make()
    sampler.update("kept")
    table = pa.table({"k": [f"k{n % 9}" for n in ROWS] + [None]})
    with pytest.raises(UpdateError, match=r"reading 'k': row 5000, \(None, 1\).*drop or fill"):
        sampler.update_table(OnlyAStream(table), "k")
    sampler.update_table(OnlyAStream(pa.table({"k": ["kept"] * 5001})), "k")
    result = sampler.result()
    if isinstance(result, beam_lp.Estimate):
        assert sampler.updates == 5002
    else:
        assert {item.key for item in result.items} == {"kept"}


def test_a_stream_that_breaks_adds_nothing():
    def batches():
        yield from TABLE.to_batches(1200)
        raise OSError("the connection was lost")

    sketch = LpSampler(1, 5)
    with pytest.raises(OSError, match="connection was lost"):
        sketch.update_table(pa.RecordBatchReader.from_batches(TABLE.schema, batches()), "day")
    assert sketch == LpSampler(1, 5)


def test_a_stream_is_not_held_whole():
    held = []

    def batches():
        for start in range(0, 200_000, 1000):
            held.append(pa.total_allocated_bytes())
            yield pa.record_batch({"k": pa.array(range(start, start + 1000))})

    schema = pa.schema({"k": pa.int64()})
    LpSampler(1, 5).update_table(pa.RecordBatchReader.from_batches(schema, batches()), "k")
    assert max(held) - held[0] < 8 * 20_000


@every_library
@pytest.mark.parametrize(
    ("key", "delta", "why"),
    [
        ("Day", None, "no column 'Day'; it has 'note', 'the \"account\"', 'day'"),
        ("day", "amonut", "no column 'amonut'"),
        (["day", "amount"], None, "column 'amount' is of double.*round them"),
        ("day", "is_late", "column 'is_late' is of bool, which is no delta"),
        ("note", None, "'note'"),
        ([], None, "key must be a column's name"),
        ("day", 3, "delta must be a column's name"),
    ],
)
def test_an_error_names_the_column(convert, key, delta, why):
    with pytest.raises(UpdateError, match=why):
        LpSampler(1, 5).update_table(convert(TABLE), key, delta)


def test_a_table_with_no_rows_is_checked_and_adds_nothing():
    for name, convert in LIBRARIES.items():
        if name != "batch":
            (sketch := LpSampler(1, 5)).update_table(convert(TABLE[:0]), "day", "amount")
            assert sketch.result().status == "empty"
            with pytest.raises(UpdateError, match="is no key"):
                sketch.update_table(convert(TABLE[:0]), "amount")


def found_in(table, key, delta=None):
    sketch = SparseRecovery(20)
    sketch.update_table(table, key, delta)
    return Counter({repr(item.key): item.value for item in sketch.result().items})


def test_objects_keep_their_types():
    keys = ["a", b"a", 1, True, dt.date(2013, 1, 1), dt.datetime(2013, 1, 1), uuid.UUID(int=1)]
    expected = Counter(map(repr, keys))
    assert found_in(pd.DataFrame({"k": keys, "other": [object()] * 7}), "k") == expected
    assert found_in(pl.DataFrame({"k": pl.Series(keys, dtype=pl.Object)}), "k") == expected
    assert found_in(pd.DataFrame({"k": pd.Categorical(keys[:2])}), "k") == Counter(["'a'", "b'a'"])
    assert found_in(pl.DataFrame({"k": pl.Series([2**100], dtype=pl.Int128)}), "k") == {
        str(2**100): 1
    }


@pytest.mark.parametrize("is_lossless", [False, True])
def test_duckdb_gives_uuids_and_wide_integers_as_they_are(is_lossless):
    value, most = uuid.UUID(int=2**127 + 9), 2**128 - 1
    connection = duckdb.connect(config={"arrow_lossless_conversion": is_lossless})
    cells = f"'{value}'::uuid u, 7::hugeint h, '{most}'::uhugeint w, 5::varint v, true b"
    found = found_in(connection.sql(f"select {cells}"), ["u", "h", "w", "v", "b"], "h")
    assert found == {repr((value, 7, most, 5, True)): 7}


def test_a_named_index_is_a_column():
    frame = pd.DataFrame({"a": ["x", "y"], "b": [1, 2], "n": [5, 6]}).set_index(["a", "b"])
    assert found_in(frame, ["b", "a"], "n") == {"(1, 'x')": 5, "(2, 'y')": 6}


@pytest.mark.parametrize(
    ("table", "why"),
    [
        (pd.DataFrame({"k": pd.period_range("2013", periods=2)}), "column 'k' is of .*period"),
        (pd.DataFrame({"k": pd.array([1, None], "Int64")}), "row 1, .*drop or fill"),
        (pd.DataFrame([[1, 2]], columns=["k", "k"]), "2 columns named 'k'"),
        (pl.LazyFrame({"k": [1]}), "collect"),
        (pl.Series("k", [1]), "not a stream of tables"),
        ({"k": [1]}, "expected an Arrow table .* not dict"),
        (np.arange(3), "not ndarray"),
    ],
)
def test_what_cannot_be_read(table, why):
    with pytest.raises(UpdateError, match=why):
        LpSampler(1, 5).update_table(table, "k")


def test_payloads_and_matrix_columns():
    frame = pd.DataFrame({"k": ["a", "a"], "c": [0, 1], "n": [3, 4], "why": ["rent", "rent"]})
    sampler = beam_lp.GSampler(measures.Power(1), seed=0)
    sampler.update_table(frame, "k", "n", payload="why")
    assert sampler.result().to_pandas()["payload"].tolist() == ["rent"]
    rows = beam_lp.RowSampler("l1", 2, seed=0)
    rows.update_table(frame, "k", "c", "n")
    assert list(values_of(rows.result())) == ["a"]
