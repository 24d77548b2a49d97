"""The readers' quick paths give what the csv module, and a cell's text, would give."""

import csv
import io
import json
from collections import Counter
from datetime import UTC, date, datetime, time
from decimal import Decimal

import duckdb
import numpy as np
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beam_lp.core.arrow import plain_array
from beam_lp.files.formats import parquet_batches
from beam_lp.files.formats.detection import detect_source
from beam_lp.files.parsing.amounts import DecimalMark, as_amounts
from beam_lp.files.parsing.cells import BadCells, as_keys
from beam_lp.files.request import Limits, Request
from beam_lp.files.updates import Split, read_split
from beam_lp.kernels.compiler import read_only
from beam_lp.kernels.text import NONE, find_records
from tests.helpers.files import read, write

pieces = st.sampled_from([*"abé \t", "-" * 8, "x" * 31, "y" * 63])
marks = st.sampled_from([*',"\n\r'])


@st.composite
def tables(draw):
    """Rows of up to hundreds of bytes, of which often only a few need quotes."""
    width = draw(st.sampled_from([1, 2, 5, 70]))
    cell = st.lists(pieces | marks if draw(st.booleans()) else pieces, max_size=3).map("".join)
    pool = ["", "a", 'b"', *draw(st.lists(cell, max_size=6))]
    source = draw(st.randoms(use_true_random=True))
    rows = [source.choices(pool, k=width) for _ in range(draw(st.integers(1, 12)))]
    return width, [row for row in rows if "".join(row).strip(" \t")]


@pytest.mark.long
@settings(max_examples=200)
@given(tables(), st.sampled_from(["\n", "\r\n", "\r"]), st.booleans(), st.data())
def test_any_fields_of_wide_rows_are_those_of_the_csv_module(tmp_path, table, end, is_lax, data):
    def line(row):
        """A lax writer leaves a quote as it is, unless that starts a field."""
        if is_lax and not any(cell.startswith('"') or set(cell) & set(",\r\n") for cell in row):
            return ",".join(row) + end
        csv.writer(file := io.StringIO()).writerow(row)
        return file.getvalue()[:-2] + end

    width, rows = table
    content = "".join(map(line, [[f"c{place}" for place in range(width)], *rows]))
    assert list(csv.reader(io.StringIO(content, newline="")))[1:] == rows
    places = data.draw(st.lists(st.integers(0, width - 1), min_size=2, max_size=4))
    key = ",".join(f"c{place}" for place in places)
    found = read(write(tmp_path / "a.csv", content), key, delimiter=",", skip_lines=0, header=True)
    assert found.bad_rows == []
    assert [key for key, _ in found.updates] == [tuple(row[n] for n in places) for row in rows]


@settings(max_examples=300)
@given(
    st.lists(pieces | marks | st.sampled_from(["\x1a", "\xff", ",,,", " " * 70]), max_size=40),
    st.sampled_from([ord(","), ord("\t"), NONE]),
    st.sampled_from([ord('"'), NONE]),
)
def test_a_record_among_others_is_found_as_it_is_alone(parts, delimiter, quote):
    """Alone, it is too near the end of the data to be scanned 64 bytes at a time."""
    data = ("".join(parts) + "\n" + "z" * 200).encode("latin-1")
    ends, lines, widths = find_records(read_only(data), delimiter, quote)
    for record, start in enumerate([0, *ends][:-1]):
        alone = find_records(read_only(data[start : ends[record]] + b"z"), delimiter, quote)
        before = lines[record - 1] if record else 0
        expected = [[ends[record] - start], [lines[record] - before], [widths[record]]]
        assert [found.tolist() for found in alone] == expected


def amounts_of(column, decimals, limits):
    bad_cells, request = BadCells(), Request(decimals=decimals, limits=limits)
    units, outcomes = as_amounts(column, DecimalMark(".", True), request, bad_cells)
    return units.tolist(), outcomes.tolist(), bad_cells.by_row


written = st.builds(
    lambda digits, places: float(f"{digits}e-{places}"),
    st.integers(-2000, 2000) | st.integers(-(10**17), 10**17),
    st.integers(0, 9),
)
nearby = st.builds(lambda value, side: float(np.nextafter(value, side)), written, st.floats(-1, 1))
floats = st.lists(written | nearby | st.none() | st.floats(), min_size=1, max_size=4)
decimals = st.lists(st.decimals(-(10**17), 10**17, places=2) | st.none(), min_size=1, max_size=4)


@pytest.mark.long
@settings(max_examples=1000)
@given(
    floats.map(lambda cells: pa.array(cells, pa.float64()))
    | decimals.map(lambda cells: pa.array(cells, pa.decimal128(30, 2))),
    st.sampled_from([0, 1, 2, 6, 18]),
    st.sampled_from([Limits(), Limits("no", "no")]),
)
def test_a_float_or_decimal_is_the_amount_that_its_text_is(column, decimals, limits):
    text = column.cast(pa.string())
    assert amounts_of(column, decimals, limits) == amounts_of(text, decimals, limits)


@pytest.mark.parametrize("is_whole_row", [False, True])
@pytest.mark.parametrize(
    "cells",
    [
        pa.array([0.0, -0.0, float("nan"), 2.0, 1e22, None]),
        pa.array([0.1, 3.0, None], pa.float32()),
        pa.array([0, 255, None], pa.uint8()),
        pa.array([2**64 - 1, 5, None], pa.uint64()),
        pa.array([True, False, None]),
        pa.array([date(1969, 1, 2), None]),
        pa.array([time(1, 2, 3, 500), None]),
        pa.array([datetime(2020, 1, 1, 0, 0, 0, 1000, UTC), None], pa.timestamp("ns", "+02:00")),
        pa.array([Decimal(0), Decimal("1.5"), None], pa.decimal128(20, 8)),
        pa.array([Decimal("-1.5"), None], pa.decimal256(50, 1)),
    ],
    ids=lambda cells: str(cells.type),
)
def test_a_typed_key_that_repeats_is_spelled_as_it_is_alone(cells, is_whole_row):
    bad_cells, column = BadCells(), pa.concat_arrays([cells] * 301)[len(cells) :]
    keys = as_keys(column, is_whole_row, bad_cells)
    assert pa.types.is_dictionary(keys.type) != is_whole_row
    alone = as_keys(cells, is_whole_row, BadCells()).to_pylist()
    assert plain_array(keys).fill_null("").to_pylist() == alone * 300
    assert len(bad_cells.by_row) == (0 if is_whole_row else 300)


def by_duckdb(table, path):
    duckdb.from_arrow(table).write_parquet(path, row_group_size=2048)


WRITERS = {
    "pyarrow": lambda table, path: pq.write_table(table, path, row_group_size=700),
    "plain": lambda table, path: pq.write_table(table, path, use_dictionary=False),
    "given up": lambda table, path: pq.write_table(table, path, dictionary_pagesize_limit=50),
    "duckdb": by_duckdb,
    "polars": lambda table, path: polars.from_arrow(table).write_parquet(path, row_group_size=900),
}


@pytest.mark.long
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("key", ["name", "name,year", "outer.name", "year"])
def test_dictionaries_of_any_writer_give_each_row(tmp_path, monkeypatch, writer, key):
    monkeypatch.setattr(parquet_batches, "_NARROW_ROWS", 2500)
    numbers = range(9000)
    names = [None if n in (5, 4000) else f"é{n // 500 + n % 7}" for n in numbers]
    cells = {"name": names, "year": [2000 + n % 3 for n in numbers], "outer.name": names}
    amounts = [None if n % 1000 == 1 else n % 11 - 5 for n in numbers]
    outer = [{"name": name, "other": 1} for name in names]
    table = pa.table({"name": names, "year": cells["year"], "outer": outer, "n": amounts})
    WRITERS[writer](table, path := str(tmp_path / "a.parquet"))
    found, expected = read(path, key, "n"), []
    for row, amount in enumerate(amounts):
        parts = [cells[name][row] for name in key.split(",")]
        if amount is not None and parts != [None]:
            parts = ["" if part is None else part for part in parts]
            expected.append((tuple(map(str, parts)) if parts[1:] else str(parts[0]), amount))
    assert found.updates == expected
    assert [bad_row.place for bad_row in found.bad_rows] == ([] if "year" in key else [6, 4001])


@pytest.mark.parametrize(("distinct", "is_coded"), [(50, True), (300_000, False)])
def test_a_dictionary_is_kept_unless_its_writer_gave_it_up(tmp_path, distinct, is_coded):
    path, request = str(tmp_path / "a.parquet"), Request(("key",))
    pq.write_table(pa.table({"key": [f"key {n % distinct}" for n in range(300_000)]}), path)
    batch = next(read_split(Split(0, detect_source(path, request)), request))
    assert pa.types.is_dictionary(batch.table["key"].type) == is_coded


def categories(used, unused):
    indices = pa.array(np.arange(3000) % len(used), pa.int32())
    return pa.table({"key": pa.DictionaryArray.from_arrays(indices, used + unused)})


@pytest.mark.long
def test_only_keys_that_occur_can_look_alike(run):
    assert run({"a.parquet": categories(["a", "b "], ["a ", "b"])}, "--key=key")[2] == ""
    both = {"a.parquet": categories(["a", "a "], [])}
    assert "--clean-keys" in run(both, "--key=key")[2]
    items = json.loads(run(both, "--key=key", "--clean-keys", "--json")[1])["items"]
    assert [(item["key"], item["value"]) for item in items] == [("a", 3000)]


@pytest.mark.long
@pytest.mark.parametrize(
    "flags",
    [
        "sample --exact",
        "sample --measure huber:3 -k 200",
        "sample --measure power:1 --window 3000 -k 200",
        "sample --runtime_type_check",
        "heavy",
        "duplicates",
    ],
)
@pytest.mark.parametrize("keys", [["1", "2", "4"], ["a", "b", "c" * 100], [1, 2, 4]], ids=repr)
def test_each_command_takes_keys_in_a_dictionary(command, flags, keys):
    table = pa.table({"key": keys * 1000})
    name, _, rest = flags.partition(" ")
    status, output, _ = command(f"{name} a.parquet --key key --json {rest}", {"a.parquet": table})
    found = {item["key"]: item["value"] for item in json.loads(output)["items"]}
    expected = Counter(map(str, keys * 1000))
    assert status == 0
    assert found.keys() == expected.keys() if "--measure" in flags else found == expected


def test_a_dictionary_of_long_keys_comes_in_batches_that_can_be_decoded(tmp_path):
    path, request = str(tmp_path / "a.parquet"), Request(("key",))
    indices = pa.array(np.arange(1 << 19) % 2, pa.int32())
    keys = pa.DictionaryArray.from_arrays(indices, ["a" * 4200, "b" * 4200])
    pq.write_table(pa.table({"key": keys}), path, store_schema=False)
    sizes = [len(b.table) for b in read_split(Split(0, detect_source(path, request)), request)]
    assert sum(sizes) == 1 << 19
    assert max(sizes) * 4200 < 100e6


def test_an_unused_value_need_not_be_utf8(run):
    table = categories([b"a", b"a "], [b"\xff "])
    keys = table["key"].chunk(0)
    keys = pa.DictionaryArray.from_arrays(keys.indices, keys.dictionary.view(pa.string()))
    output = run({"a.parquet": pa.table({"key": keys})}, "--key=key", "--clean-keys", "--json")[1]
    assert [(item["key"], item["value"]) for item in json.loads(output)["items"]] == [("a", 3000)]
