"""Avro, ORC and Arrow's own files give the rows of the same table in Parquet."""

import datetime
import gzip
import io
import json
import uuid
from decimal import Decimal

import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.orc
import pytest

from beam_lp.files.errors import InputError, naming
from beam_lp.files.formats import avro_blocks, batch_files, orc_files
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.formats.source import no_progress
from beam_lp.files.request import Request
from beam_lp.files.updates import Split, read_split
from tests.helpers.files import changes, read, write

NOON = datetime.datetime(2026, 1, 31, 12, 0, 0, 250_000)


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


# By column: its type in Arrow and in Avro, and a value.
TYPES = {
    "text": (pa.string(), "string", "Zoë"),
    "whole": (pa.int64(), "long", -(2**62)),
    "small": (pa.float32(), "float", 0.1),
    "real": (pa.float64(), "double", 2.0),
    "flag": (pa.bool_(), "boolean", True),
    "raw": (pa.binary(), "bytes", b"\xff\0"),
    "price": (
        pa.decimal128(30, 2),
        logical("bytes", "decimal", precision=30, scale=2),
        Decimal("-1234567890123456789012345678.90"),
    ),
    "day": (pa.date32(), logical("int", "date"), NOON.date()),
    "local": (pa.timestamp("ms"), logical("long", "local-timestamp-millis"), 1_769_860_800_250),
    "utc": (pa.timestamp("us", "UTC"), logical("long", "timestamp-micros"), -86_400_000_000),
    "fine": (pa.timestamp("ns", "UTC"), logical("long", "timestamp-nanos"), 10**18 + 1),
    "list": (pa.list_(pa.int32()), {"type": "array", "items": "int"}, [1, 2]),
    "map": (pa.map_(pa.string(), pa.int32()), {"type": "map", "values": "int"}, {"a": 1}),
    "inner": (
        pa.struct([("a", pa.string()), ("b", pa.date32())]),
        record("n.Inner", a="string", b=logical("int", "date")),
        {"a": "x", "b": NOON.date()},
    ),
}
AMOUNTS = record("Row", k="string", n="long", other="double")


def avro(schema, records, **options):
    out = io.BytesIO()
    fastavro.writer(out, schema, records, **options)
    return out.getvalue()


def saved(kind, table, schema=AMOUNTS):
    """In parts of about 100 rows."""
    if kind == "avro":
        return avro(schema, table.to_pylist(), codec="deflate", sync_interval=1500)
    out = io.BytesIO()
    if kind == "orc":
        pyarrow.orc.write_table(table, out, batch_size=100, stripe_size=1024)
    elif kind == "polars":
        pl.from_arrow(table).write_ipc(out)
    else:
        options = pa.ipc.IpcWriteOptions(compression="lz4")
        new = pa.ipc.new_file if kind == "feather" else pa.ipc.new_stream
        with new(out, table.schema, options=options) as writer:
            writer.write_table(table, 100)
    return out.getvalue()


def amounts(count):
    numbers = range(count)
    keys, others = [f"k{number % 7}" for number in numbers], [number / 2 for number in numbers]
    return pa.table({"k": keys, "n": numbers, "other": others})


@pytest.fixture
def given(tmp_path):
    def given(content, key=None, delta=None, **options):
        with naming("a"):
            return read(write(tmp_path / "a", content), key, delta, **options)

    return given


@pytest.fixture
def small_splits(monkeypatch):
    monkeypatch.setattr(batch_files, "_MIN_SPLIT_BYTES", 100)
    monkeypatch.setattr(batch_files, "_BATCH_ROWS", 64)


every_format = pytest.mark.parametrize("kind", ["avro", "orc", "feather", "stream"])


@pytest.mark.long
@pytest.mark.parametrize("kind", ["avro", "orc", "feather", "stream", "polars"])
def test_every_type_has_the_keys_of_parquet(command, given, kind):
    rows = [{name: value for name, (*_, value) in TYPES.items()}, dict.fromkeys(TYPES)]
    table = pa.Table.from_pylist(rows, pa.schema({name: each[0] for name, each in TYPES.items()}))
    if kind == "avro":
        schema = record("Row", **{name: ["null", each[1]] for name, each in TYPES.items()})
        content = avro(schema, rows)
    else:
        lacking = {"polars": ["map"], "orc": ["fine"] * orc_files._MAY_WRAP}
        table = table.drop_columns(lacking.get(kind, []))
        content = saved(kind, table)
    assert given(content).updates == given(table).updates
    status, output, _ = command("diff a.parquet b --json", {"a.parquet": table, "b": content})
    assert (status, changes(output)) == (0, {})


@every_format
def test_splits_give_each_row_once_and_in_its_place(given, small_splits, kind):
    table = amounts(2000).set_column(1, "n", pa.array([*range(1999), 2**62]))
    found = given(saved(kind, table), "k", "n")
    assert found.updates == [(f"k{number % 7}", number) for number in range(1999)]
    assert [row.place for row in found.bad_rows] == [2000]
    assert (found.splits > 3) == (kind != "stream")


@every_format
def test_drawn_rows_have_every_column(tmp_path, small_splits, kind):
    table, request, rows = amounts(500), Request(("k",)), []
    source = detect_source(write(tmp_path / "a", saved(kind, table)), request)
    for batch in read_split(Split(0, source), request, whole=True):
        rows += batch.whole_rows(list(range(len(batch.table)))).to_pylist()
    assert rows == table.to_pylist()


@every_format
def test_a_comparison_gets_the_types_and_structs_of_parquet(tmp_path, kind):
    names = ["text", "price", "day", "inner"]
    rows = [{name: TYPES[name][2] for name in names}, {"inner": {}}, {}]
    table = pa.Table.from_pylist(rows, pa.schema({name: TYPES[name][0] for name in names}))
    schema = record("Row", **{name: ["null", TYPES[name][1]] for name in names[:3]})
    inner = record("Inner", a=["null", "string"], b=["null", logical("int", "date")])
    schema["fields"].append({"name": "inner", "type": ["null", inner]})

    def compared(content):
        source = detect_source(write(tmp_path / "a", content), Request())
        narrow = source.for_comparing([1, 2, 3], 5, ["inner"])
        (batch,) = narrow.rows(0, None, no_progress)
        cells = [column.to_pylist() for column in batch.columns]
        return source.types, source.structs, cells, batch.structs["inner"].to_pylist()

    types, structs, cells, empty = found = compared(saved(kind, table, schema))
    assert found == compared(table)
    assert (types[1], structs, cells[0]) == (TYPES["price"][0], ["inner"], [None] * 3)
    assert empty[1] != empty[2]


@every_format
def test_no_rows(given, kind):
    assert given(saved(kind, amounts(1)[:0]), "k", "n").updates == []


@every_format
def test_damage_and_wrong_options_are_refused(given, kind):
    content = saved(kind, amounts(500))
    for end in (len(content) // 2, -8, -1):
        with pytest.raises(InputError):
            given(content[:end], "k", "n")
    with pytest.raises(InputError, match="leave out --format"):
        given(content, format="csv")
    with pytest.raises(InputError, match="decompress it"):
        given(gzip.compress(content))


def test_text_that_begins_alike_is_text(given):
    assert given("ORCID,n\nORC,1\n", "ORCID", "n").values == {"ORC": 1}
    assert given("ARROW1,FEA1\na,1\n", "1", "2").values == {"a": 1}


def test_streams_that_follow_each_other_are_all_read(given):
    content = saved("stream", amounts(3))
    assert len(given(content * 2, "k", "n").updates) == 6
    with pytest.raises(InputError, match="different columns"):
        given(content + saved("stream", amounts(3).drop_columns("other")), "k", "n")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(300),
        pd.RangeIndex(100, 700, 2, name="id"),
        pd.Index([f"r{number}" for number in range(300)]),
        pd.Index([number * 7 % 300 for number in range(300)]),
        pd.Index([number**2 for number in range(300)]),
    ],
)
def test_a_pandas_index_is_read_as_in_parquet(tmp_path, small_splits, index):
    frame = pd.DataFrame({"k": pd.Categorical(list("abc") * 100)}, index=index)
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_feather(tmp_path / "a.feather", chunksize=50)
    paths = [str(tmp_path / name) for name in ("a.parquet", "a.feather")]
    for options in ({}, {"index": True}):
        assert read(paths[0], **options).updates == read(paths[1], **options).updates
    assert len({detect_source(path, Request()).unused_index for path in paths}) == 1


def test_orc_columns_with_dots(given):
    table = pa.table({"a": [{"b": "inner"}], "x.y": ["outer"]})
    assert given(saved("orc", table), "x.y,a.b").values == {("outer", "inner"): 1}


def test_a_time_that_arrow_cannot_read_from_orc_is_refused(given):
    table = pa.table({"t": [datetime.datetime(9999, 12, 31)]})
    with pytest.raises(InputError, match="1677 to 2262"):
        given(saved("orc", table))


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "xz", "snappy", "zstandard"])
def test_avro_codecs(given, codec):
    rows = amounts(50).to_pylist()
    if codec == "snappy":
        out = io.BytesIO()
        pl.DataFrame(rows).write_avro(out, compression="snappy", name="Row")
        content = out.getvalue()
    elif codec == "zstandard":  # fastavro would need another package to write it.
        sync, out = bytes(range(16)), io.BytesIO()
        (block,) = fastavro.block_reader(io.BytesIO(avro(AMOUNTS, rows)))
        metadata = {"avro.schema": json.dumps(AMOUNTS).encode(), "avro.codec": b"zstandard"}
        fastavro.schemaless_writer(out, {"type": "map", "values": "bytes"}, metadata)
        out.write(sync)
        fastavro.schemaless_writer(out, "long", len(rows))
        packed = pa.compress(block.bytes_.getvalue(), "zstd", asbytes=True)
        fastavro.schemaless_writer(out, "bytes", packed)
        content = b"Obj\x01" + out.getvalue() + sync
    else:
        content = avro(AMOUNTS, rows, codec=codec)
    assert given(content, "k", "n").updates == [(row["k"], row["n"]) for row in rows]


def test_avro_types_that_arrow_lacks(given):
    identifier = uuid.UUID(int=2**100 + 10)
    schema = record(
        "Row",
        suit={"type": "enum", "name": "Suit", "symbols": ["CLUBS"]},
        again="Suit",
        text_id=logical("string", "uuid"),
        ids={"type": "array", "items": logical("fixed", "uuid", size=16) | {"name": "Id"}},
        clock=logical("long", "time-micros"),
        late=logical("long", "timestamp-millis"),
        mixed=["null", "string", "double", logical("int", "date")],
    )
    row = {"suit": "CLUBS", "again": "CLUBS", "text_id": identifier, "ids": [identifier.bytes]}
    row |= {"clock": NOON.time(), "late": 253_402_214_400_000}
    found = given(avro(schema, [row | {"mixed": each} for each in ("x", 1.5, NOON.date(), None)]))
    start = ("CLUBS", "CLUBS", str(identifier), f'["{identifier}"]', "12:00:00.25")
    assert [key for key, _ in found.updates] == [
        (*start, "9999-12-31 00:00:00Z", mixed) for mixed in ("x", "1.5", "2026-01-31", "")
    ]
    assert given(avro("string", ["a", "a"]), "value").values == {"a": 2}


def test_an_avro_record_that_contains_itself_is_refused(given):
    with pytest.raises(InputError, match="'Link' contains itself"):
        given(avro(record("Link", next=["null", "Link"]), [{"next": None}]))


def test_an_avro_block_has_a_limit(given, monkeypatch):
    monkeypatch.setattr(avro_blocks, "MAX_BLOCK_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        given(avro("string", ["a" * 2000], codec="deflate"))
