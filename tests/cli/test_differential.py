"""Seeded tables, saved by other tools: the command must read their values and notice changes."""

import datetime
import tempfile
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from beam_lp.files.temporary_folder import TemporaryFolder
from tests.helpers.files import read_all
from tests.helpers.sketches import long
from tests.helpers.writers import FOLDERS, WRITERS, save

pytestmark = pytest.mark.long

TEXT = st.text("ab01 ,;.|=%/\\\"'\t\né\u0301\xa0-", max_size=5) | st.sampled_from(
    ["null", "NA", "NaN", "007", "1,5", "1e5", "(null)", "Total", "a%20b", "_x"]
)
# By Arrow type: its values, and how to get one back from the text that any writer gives it.
TYPES = {
    pa.string(): (TEXT, str),
    pa.int64(): (st.integers(-3, 3) | st.integers(-(2**63), 2**63 - 1), int),
    pa.bool_(): (st.booleans(), lambda text: {"true": True, "false": False}[text.lower()]),
    pa.date32(): (st.dates(datetime.date(1000, 1, 1)), datetime.date.fromisoformat),
    pa.float64(): (st.floats(allow_nan=False, allow_infinity=False), float),
    pa.timestamp("us"): (
        st.datetimes(datetime.datetime(1000, 1, 1)),
        datetime.datetime.fromisoformat,
    ),
    pa.decimal128(18, 4): (st.decimals(-(10**13), 10**13, places=4), Decimal),
}
FOR_FOLDERS = list(TYPES)[:4]
NAMES = ["region", "day", "item", "unit price", "n"]


@st.composite
def tables(draw, is_partitioned):
    kinds = draw(st.lists(st.sampled_from(list(TYPES)), min_size=1, max_size=3))
    if is_partitioned:
        kinds = [draw(st.sampled_from(FOR_FOLDERS)) for _ in range(2)] + kinds
    row = st.tuples(*[st.one_of(*[TYPES[kind][0]] * 3, st.none()) for kind in kinds])
    rows = draw(st.lists(row, min_size=1, max_size=6))
    return pa.schema(zip(NAMES, kinds, strict=False)), rows


def table_of(schema, rows):
    return pa.table(list(map(list, zip(*rows, strict=True))), schema=schema)


def is_csv(writer):
    return "csv" in writer or "tsv" in writer


def kept_by(writer, rows):
    """The rows as a reader knows them: an empty cell is a null, and an empty row of CSV is none."""
    rows = [tuple(None if cell == "" else cell for cell in row) for row in rows]
    if not is_csv(writer):
        return Counter(rows)
    in_file = slice(2 if writer in FOLDERS else 0, None)
    return Counter(
        row
        for row in rows
        if any(str(cell or "").strip(" \t") or cell == 0 for cell in row[in_file])
    )


@pytest.mark.parametrize("examples", [5, long(80)])
@pytest.mark.parametrize("writer", WRITERS)
def test_the_values_are_read(writer, examples):
    @settings(max_examples=examples)
    @given(tables(writer in FOLDERS))
    def check(drawn):
        schema, rows = drawn
        with tempfile.TemporaryDirectory() as folder, TemporaryFolder() as temporary:
            names, read = read_all(save(writer, table_of(schema, rows), Path(folder)), temporary)
        assert sorted(names) == sorted(schema.names)
        places = [(names.index(field.name), TYPES[field.type][1]) for field in schema]
        values = [
            tuple(parse(row[place]) if row[place] else None for place, parse in places)
            for row in read.elements()
        ]
        assert kept_by(writer, values) == kept_by(writer, rows)
        assert len(values) <= len(rows)

    check()


@st.composite
def changed(draw, schema, rows):
    """With one cell changed, or one row added or removed. In a folder, a cell may be its name."""
    rows, place = list(rows), draw(st.integers(0, len(rows) - 1))
    change = draw(st.sampled_from(["cell", "cell", "repeat", "remove"]))
    if change == "cell":
        column = draw(st.integers(0, len(schema) - 1))
        cell = draw(TYPES[schema.types[column]][0] | st.none())
        rows[place] = (*rows[place][:column], cell, *rows[place][column + 1 :])
    elif change == "repeat" or len(rows) == 1:
        rows.append(rows[place])
    else:
        del rows[place]
    return rows


@pytest.mark.parametrize(
    ("writer", "examples"),
    [("pandas german.csv", 3), ("duckdb parquet", 3), *[long(writer, 6) for writer in WRITERS]],
)
def test_diff_notices_a_change(command, tmp_path, writer, examples):
    @settings(max_examples=examples)
    @given(st.data())
    def check(data):
        schema, before = data.draw(tables(writer in FOLDERS))
        after = data.draw(changed(schema, before))
        assume(Counter(before) != Counter(after))
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        paths = [
            str(save(writer, table_of(schema, rows), folder / name))
            for name, rows in (("before", before), ("after", after))
        ]
        status, output, _ = command(["diff", *paths, "--capacity=20"])
        if kept_by(writer, before) != kept_by(writer, after):
            assert status == 1
        elif is_csv(writer) and len(before) != len(after):
            assert status == 1 or "empty rows were left out" in output
        elif not is_csv(writer) and "deltalake" not in writer:  # Delta has one folder for both.
            assert status == 1

    check()


@pytest.mark.parametrize("writer", FOLDERS)
def test_diff_notices_or_refuses_a_renamed_folder(command, tmp_path, writer):
    table = pa.table({"region": ["a/b", "c"], "day": [1, 2], "n": [5, 7]})
    before, after = (save(writer, table, tmp_path / name) for name in ("before", "after"))
    assert command(["diff", str(before), str(after)]) == (0, "Nothing differs.\n", "")
    (after / "region=c").rename(after / "region=d")
    assert command(["diff", str(before), str(after)])[0] in (1, 2)
