"""Results as Arrow tables, frames, HTML and short text."""

import dataclasses
import datetime as dt
import pickle
import uuid
from decimal import Decimal
from html.parser import HTMLParser

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import beam_lp
from beam_lp import Change, Estimate, KeyResult, Reading, SparseRecovery, Status
from tests.helpers.sketches import AWKWARD_KEYS, every_sketch, filled


def listing(keys, values=None, **parameters):
    updates = zip(keys, values or range(len(keys), 0, -1), strict=True)
    return filled(SparseRecovery(100, **parameters), updates).result()


@pytest.mark.long
@every_sketch
@pytest.mark.parametrize("count", [0, 2, 3000])
def test_every_result_is_a_table_and_has_a_short_repr(make, count):
    result = filled(make(), [(n, 1 + 10**6 // (n + 1) ** 2) for n in range(count)]).result()
    assert len(repr(result)) < 250
    assert result._repr_html_().startswith("<table")
    if getattr(result, "status", None) == "failed":
        for convert in (result.to_arrow, result.to_pandas):
            with pytest.raises(ValueError, match=r"no table, because .*(failed|too even)"):
                convert()
        return
    table, frame = result.to_arrow(), result.to_pandas()
    assert list(frame.columns) == table.column_names
    if isinstance(result, Estimate):
        assert table.to_pylist() == frame.to_dict("records") == [dataclasses.asdict(result)]
        return
    items = result.changes if isinstance(result, beam_lp.DiffResult) else result.items
    assert table.column_names[:3] == ["key", "value", "error"]
    for name in ("key", "value", "error", "fingerprint"):
        expected = [getattr(item, name) for item in items]
        assert table[name].to_pylist() == frame[name].tolist() == expected


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        (["a", ""], pa.string()),
        ([b"a", b""], pa.binary()),
        ([-(2**63), 2**63 - 1], pa.int64()),
        ([0, 2**64 - 1], pa.uint64()),
        ([True, False], pa.bool_()),
        ([dt.date.min, dt.date.max], pa.date32()),
        ([dt.datetime.min, dt.datetime(1970, 1, 1)], pa.timestamp("us")),
        (
            [pd.Timestamp(1, tz="UTC"), dt.datetime(2013, 1, 1, tzinfo=dt.UTC)],
            pa.timestamp("ns", "UTC"),
        ),
        ([Decimal("1.25"), Decimal(-300)], pa.decimal128(5, 2)),
        ([uuid.UUID(int=0), uuid.UUID(int=1)], pa.uuid()),
        ([("a", 1), ("b", 2)], pa.struct({"key_1": pa.string(), "key_2": pa.int64()})),
    ],
)
def test_keys_have_their_own_type_and_can_be_read_back(keys, kind, tmp_path):
    result = listing(keys)
    assert result.to_arrow()["key"].type == kind
    assert result.to_pandas()["key"].tolist() == keys
    pq.write_table(result.to_arrow(), tmp_path / "a")
    for table in (pq.read_table(tmp_path / "a"), result.to_pandas()):
        (again := SparseRecovery(100)).update_table(table, "key", "value")
        assert again.result() == result


def test_keys_of_several_types_stay_apart():
    keys = [key for key in AWKWARD_KEYS if not isinstance(key, tuple)] + [True]
    result = listing(keys)
    assert result.to_arrow()["key"].to_pylist() == keys
    assert list(map(repr, result.to_pandas()["key"])) == list(map(repr, keys))


def test_the_parts_of_tuples_can_be_named_and_joined_on():
    result = listing([("JFK", 2**62 + 1), ("x" * 99, 1)], max_key_bytes=20)
    table = result.to_arrow(key=["origin", "flight"])
    assert duckdb.from_arrow(table).project("origin, flight, value").fetchall() == [
        ("JFK", 2**62 + 1, 2),
        (None, None, 1),
    ]
    assert result.to_pandas(["origin", "flight"])["flight"].tolist() == [2**62 + 1, None]
    for names, why in ((["a"], "1 names"), (["a", "value"], "must differ"), (["a", "a"], "differ")):
        with pytest.raises(ValueError, match=why):
            result.to_arrow(key=names)


def test_a_value_keeps_every_digit():
    values = [Decimal("9000000000000.000001"), Decimal(5)]
    assert listing(["a", "b"], values).to_arrow()["value"].to_pylist() == values
    assert listing(["a"], [2**62 + 1], decimals=0).to_pandas()["value"].tolist() == [2**62 + 1]
    assert listing(["a"], [0.1]).to_arrow()["value"].type == pa.float64()


def test_text_that_arrow_cannot_hold():
    with pytest.raises(ValueError, match="to_pandas can"):
        listing(["\ud800"]).to_arrow()
    assert listing(["\ud800"]).to_pandas()["key"].tolist() == ["\ud800"]


def test_readings_and_changes():
    reading = Reading(0.0, 5.0, 3.0, 2.0, 4.0, 0.95, 7, 1, True)
    assert reading.to_arrow().to_pylist() == [dataclasses.asdict(reading)]
    distance = Estimate(3.0, 2.0, 4.0, 0.95)
    for heavy in (listing(["a"]), KeyResult(Status.OK, ()), KeyResult(Status.FAILED, ())):
        change = Change(0.0, 5.0, distance, heavy, True)
        (row,) = change.to_arrow().to_pylist()
        assert (row["distance"], row["status"]) == (3, heavy.status)
        assert row["key"] == ("a" if heavy.items else None)
        assert "<td>" in change._repr_html_()


def test_in_a_notebook_keys_stay_text():
    class Page(HTMLParser):
        tags, texts = set(), []

        def handle_starttag(self, tag, attributes):
            self.tags.add(tag)

        def handle_data(self, text):
            self.texts.append(text)

    page, hostile = Page(), "</td><script>alert(1)</script>"
    page.feed(listing([hostile, "\u202ea", *range(60)])._repr_html_())
    assert page.tags == {"table", "caption", "thead", "tbody", "tr", "th", "td"}
    assert {hostile, "\\u202ea", "and 12 more", "62 keys"} <= set(page.texts)


def test_the_repr():
    sampler = filled(beam_lp.LpSampler(1, 9), [("a", 5)])
    assert repr(sampler.result()) == "SampleResult(status='ok', items=<'a': 5>, replace=False)"
    assert (
        repr(listing("abcde"))
        == "KeyResult(status='ok', items=<'a': 5, 'b': 4, 'c': 3, and 2 more>)"
    )
    assert pickle.loads(pickle.dumps(sampler.result())).threshold == 0
