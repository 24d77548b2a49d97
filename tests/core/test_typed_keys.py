"""Booleans, dates, timestamps, Decimals and UUIDs as keys."""

import datetime as dt
import pickle
import struct
import subprocess
import sys
import uuid
import zoneinfo
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from apache_beam.utils.timestamp import MAX_TIMESTAMP, Timestamp
from hypothesis import given
from hypothesis import strategies as st

import beam_lp
from beam_lp import FormatError, SparseRecovery, UpdateError, from_bytes, testing
from beam_lp.core.keys import decode_key, encode_key, plain_key
from beam_lp.reports.as_json import to_json
from tests import golden_stream
from tests.helpers import reference
from tests.helpers.sketches import every_sketch, filled, stored

DAY, NAIVE = dt.date(2013, 1, 2), dt.datetime(2013, 1, 2, 3, 4, 5)
INSTANT, ID = NAIVE.replace(tzinfo=dt.UTC), uuid.UUID(int=2**127 + 5)
SECONDS = 1357095845
FINE = pd.Timestamp(SECONDS * 10**9 + 1)
# Several are equal in Python, or have the same number or bytes.
KEYS = [True, False, 1, 0, Decimal(1), Decimal(0), "1", (True,), (1,), (Decimal(1),), DAY, 15707]
KEYS += [dt.datetime(2013, 1, 2), NAIVE, INSTANT, FINE, FINE.tz_localize("UTC"), ID, ID.bytes]
KEYS += [str(ID), ID.int, Decimal("-1.5"), Decimal(10**40 + 1), dt.date.min, dt.datetime.max]
KEYS += [("a", DAY, (ID, False))]


def spelled(pairs):
    return sorted((repr(key), value) for key, value in pairs)


def bytes_of(keys):
    sketch = SparseRecovery(10)
    sketch.update_many(keys)
    return sketch.to_bytes()


@pytest.mark.parametrize(
    "make",
    [
        lambda: SparseRecovery(50),
        lambda: beam_lp.LpSampler(1, 50),
        lambda: beam_lp.L0Sampler(50),
        lambda: beam_lp.TopKeySketch(50),
        lambda: beam_lp.InsertionLpSampler(1, 50),
    ],
)
@pytest.mark.parametrize("form", [lambda s: s, stored, lambda s: pickle.loads(pickle.dumps(s))])
def test_each_is_a_key_of_its_own_and_comes_back_as_it_went_in(make, form):
    updates = [(key, value) for value, key in enumerate(KEYS, 1)]
    items = form(filled(make(), updates)).result().items
    assert spelled((item.key, item.value) for item in items) == spelled(updates)


@every_sketch
def test_they_cancel_in_a_full_table(make):
    sketch = filled(make(), [(key, 3) for key in KEYS])
    days = np.arange(3000).astype("M8[D]")
    sketch.update_many(days)
    sketch.update_many(days.tolist(), [-1] * 3000)
    sketch.update_many(KEYS, [-3] * len(KEYS))
    assert sketch == make()


def uuids(values):
    storage = pa.array([value.bytes for value in values], pa.binary(16))
    return pa.ExtensionArray.from_storage(pa.uuid(), storage)


LIMA = INSTANT.astimezone(zoneinfo.ZoneInfo("America/Lima"))
FORMS = {
    "boolean": (
        True,
        [np.True_, pa.scalar(True)],
        [
            lambda n: np.ones(n, bool),
            lambda n: pa.array([False] + [True] * n)[1:],
            lambda n: pa.ExtensionArray.from_storage(pa.bool8(), pa.array([7] * n, pa.int8())),
            lambda n: pd.Series([True] * n, dtype="boolean"),
        ],
    ),
    "date": (
        DAY,
        [np.datetime64(DAY), pa.scalar(DAY, pa.date64())],
        [
            lambda n: np.full(n, np.datetime64(DAY)),
            lambda n: np.ma.array(np.full(n, np.datetime64(DAY))),
            lambda n: pa.array([DAY] * n, pa.date64()),
            lambda n: pa.array([DAY] * n).dictionary_encode(),
            lambda n: pl.Series([DAY] * n),
        ],
    ),
    "naive": (
        NAIVE,
        [pd.Timestamp(NAIVE), np.datetime64(NAIVE, "s"), np.datetime64(NAIVE, "ns")],
        [
            *[lambda n, u=u: pa.array([NAIVE] * n, pa.timestamp(u)) for u in ("s", "ms", "ns")],
            lambda n: np.ma.array(np.full(n, np.datetime64(NAIVE, "ns"))),
            lambda n: np.full(n, np.datetime64(NAIVE, "5s")),
            lambda n: pd.Series([NAIVE] * n),
            lambda n: pl.Series([NAIVE] * n),
        ],
    ),
    "instant": (
        INSTANT,
        [LIMA, Timestamp(SECONDS), pd.Timestamp(LIMA), pa.scalar(LIMA)],
        [
            lambda n: pa.array([SECONDS] * n, pa.timestamp("s", "Asia/Tokyo")),
            lambda n: pd.Series([LIMA] * n),
            lambda n: pl.Series([LIMA] * n),
        ],
    ),
    "nanoseconds": (
        FINE,
        [FINE.to_datetime64(), pa.scalar(FINE.value, pa.timestamp("ns"))],
        [lambda n: pa.array([FINE.value] * n, pa.timestamp("ns"))],
    ),
    "decimal": (
        Decimal(-1500),
        [Decimal("-1500.00"), Decimal("-1.5E+3")],
        [
            lambda n, kind=kind: pa.array([Decimal(-1500)] * (n + 1), kind)[1:]
            for kind in (pa.decimal128(9, 2), pa.decimal128(38, 30), pa.decimal256(50, 3))
        ],
    ),
    "uuid": (ID, [uuids([ID])[0]], [lambda n: uuids([ID] * (n + 1))[1:]]),
}


@pytest.mark.long
@pytest.mark.parametrize("count", [3, 700])
@pytest.mark.parametrize(("key", "scalars", "columns"), FORMS.values(), ids=FORMS)
def test_one_value_is_one_key_from_any_library_and_unit(key, scalars, columns, count):
    expected, in_tuples = bytes_of([key] * count), bytes_of([(key, 7)] * count)
    for scalar in scalars:
        assert bytes_of([scalar] * count) == expected, scalar
        assert repr(plain_key(scalar)) == repr(key)
    for make in columns:
        column = make(count)
        assert bytes_of(column) == expected, column
        if isinstance(column, pa.Array):
            assert bytes_of(pa.table({"a": column, "b": [7] * count})) == in_tuples


@pytest.mark.long
@given(
    st.lists(st.decimals(-(10**20), 10**20, places=4), min_size=1, max_size=5)
    | st.lists(st.dates(), min_size=1, max_size=5)
    | st.lists(st.datetimes(timezones=st.just(dt.UTC)), min_size=1, max_size=5)
    | st.lists(st.datetimes(), min_size=1, max_size=5)
)
def test_columns_and_single_keys_agree(keys):
    assert bytes_of(pa.array(keys * 600)) == bytes_of(keys * 600)
    assert [decode_key(*encode_key(plain_key(key))) for key in keys] == keys


def test_the_bytes_are_those_of_the_format():
    micros = SECONDS * 10**6
    for key, data in [
        (True, b"\xf8\1"),
        (dt.date(1969, 12, 31), b"\xf9\xff\xff\xff\xff"),
        (FINE, b"\xfa" + struct.pack("<qH", micros, 1)),
        (INSTANT, b"\xfb" + struct.pack("<qH", micros, 0)),
        (Decimal("-1.50"), b"\xfc" + struct.pack("<iq", -1, -15)),
        (Decimal("-0.00"), b"\xfc" + bytes(12)),
        (Decimal(2**63), b"\xfc" + bytes(4) + bytes(7) + b"\x80\0"),
        (ID, b"\xfd\x80" + bytes(14) + b"\5"),
    ]:
        assert encode_key(plain_key(key)) == (0, data)
        assert encode_key((plain_key(key),)) == (3, bytes([4 * len(data)]) + data)


def test_a_stored_sketch_of_them_opens_and_is_made_again():
    data = (golden_stream.FOLDER / "v1-typed-keys.blp").read_bytes()
    updates = [(key, value) for value, key in enumerate(KEYS, 1)]
    assert filled(SparseRecovery(30, seed=19), updates).to_bytes() == data
    items = from_bytes(data).result().items
    assert spelled((item.key, item.value) for item in items) == spelled(updates)


def test_the_storage_of_a_uuid_column_is_the_keys_that_release_1_made_of_it():
    assert bytes_of(uuids([ID]).storage) == bytes_of([ID.bytes]) != bytes_of([ID])


@pytest.mark.parametrize("count", [1, 700])
@pytest.mark.parametrize(
    ("column", "why"),
    [
        ([1.5], "round them to ints or Decimals"),
        (pa.array([2.0]), "round them to ints or Decimals"),
        ([pd.NaT], "missing values"),
        (np.array(["NaT"], "M8[s]"), "missing values"),
        (np.array(["NaT"], "M8[D]"), "missing values"),
        (np.ma.array(np.array([1], "M8[ns]"), mask=True), "missing values"),
        ([Decimal("NaN")], "finite"),
        ([MAX_TIMESTAMP], "years 1 to 9999"),
        (np.array([2**32], "M8[D]"), "years 1 to 9999"),
        (np.array([1], "M8[ps]"), "nanoseconds"),
        (pa.array([2**31 - 1], pa.date32()), "invalid date32"),
        (pa.array([2**62], pa.timestamp("s")), "invalid timestamp"),
        ([dt.time(3)], "a key must be"),
        ([dt.timedelta(3)], "a key must be"),
    ],
)
def test_what_is_no_key_is_refused_with_its_row(column, why, count):
    column = column * count if isinstance(column, list) else column.take(np.zeros(count, int))
    sketch = SparseRecovery(10)
    with pytest.raises(UpdateError, match=f"^row 0, .*{why}"):
        sketch.update_many(column)
    assert sketch == SparseRecovery(10)


@pytest.mark.parametrize("data", [b"\xf8\2", b"\xf9\1", b"\xf9\xff\xff\xff\x7f", b"\xfd", b"\xfe"])
def test_bytes_that_are_no_such_key_are_never_given_as_one(data, monkeypatch):
    encode = reference.encode
    monkeypatch.setattr(reference, "encode", lambda key: (0, data) if key == "any" else encode(key))
    sketch = beam_lp.LpSampler(1, 1)
    counters = reference.lp_sampler_counters([("any", 1)], **sketch.parameters)
    with pytest.raises(FormatError, match="forged"):
        from_bytes(reference.stored_bytes("LpSampler", sketch.parameters, counters)).result()


def test_in_json_they_are_text_with_every_digit():
    keys = (True, DAY, NAIVE, INSTANT, FINE, Decimal("1E-7"), Decimal("1E+2"), ID)
    (item,) = to_json(filled(SparseRecovery(5, max_key_bytes=200), [(keys, 1)]).result())["items"]
    time = "2013-01-02T03:04:05"
    texts = ["2013-01-02", time, f"{time}Z", f"{time}.000000001", "0.0000001", "100", str(ID)]
    assert item["key"] == [True, *texts]


def test_the_exact_reference_does_not_add_up_keys_that_only_python_takes_for_equal():
    with pytest.raises(ValueError, match="another type"):
        testing.exact_values([(1, 1), (True, 1)])


@pytest.mark.long
def test_nanoseconds_need_no_pandas():
    script = (
        "import sys\n"
        "class NoPandas:\n"
        "    def find_spec(self, name, *_):\n"
        "        if name == 'pandas': raise ModuleNotFoundError(name)\n"
        "sys.meta_path.insert(0, NoPandas())\n"
        "import pyarrow as pa, beam_lp\n"
        "sketch = beam_lp.SparseRecovery(5)\n"
        "column = pa.array([1, 2], pa.timestamp('ns'))\n"
        "sketch.update_table(pa.table({'t': column}), 't')\n"
        "assert sketch.result().to_arrow()['key'].sort() == pa.chunked_array([column])\n"
        "assert not {'apache_beam', 'polars', 'duckdb'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
