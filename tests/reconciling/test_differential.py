"""The command and the transform beside a full join in plain Python, on every Arrow type."""

import itertools
import json

import pyarrow as pa
import pytest

import beam_lp
from tests.helpers import tables, writers
from tests.helpers.reconciling import reconciled

_BYTES = {"binary", "large_binary", "binary_view", "fixed_binary"}
_NESTED = {"list", "large_list", "fixed_list", "list_view", "lists", "struct", "structs", "map"}
_RARE = {"interval", "run_ends", "union"}
_DURATIONS = {"duration_ms", "duration_ns"}
_NOT_IN_POLARS = _RARE | {"decimal256", "uuid", "list_view", "map"}  # It makes a null map empty.
_NOT_IN_DUCKDB = {"float16", "decimal256", "duration_ns", "union"}
_NOT_IN_PANDAS_CSV = _BYTES | {"string_view", "union", "uuid", "lists", "interval", "time_ns"}

# By writer: the columns that it refuses, changes, or spells in a way of its own.
LEFT_OUT = {
    "pyarrow t.parquet": _RARE,
    "pyarrow int96.parquet": _RARE,
    "pyarrow t.csv": _RARE | _BYTES | _NESTED | _DURATIONS | {"string_view", "uuid"},
    "pandas t.parquet": _RARE,
    "pandas t.csv": _NOT_IN_PANDAS_CSV,
    "pandas german.csv": _NOT_IN_PANDAS_CSV,
    "polars t.parquet": _NOT_IN_POLARS,
    "polars t.csv": _NOT_IN_POLARS | _BYTES | _NESTED | _DURATIONS,
    "polars t.jsonl": _NOT_IN_POLARS | _BYTES | {"float64"},  # It writes infinity as null.
    "duckdb t.parquet": _NOT_IN_DUCKDB,
    "duckdb t.csv.zst": _NOT_IN_DUCKDB | _BYTES | {"interval"},
    "duckdb t.jsonl": _NOT_IN_DUCKDB | _BYTES | {"interval"},
}
TYPED = [writer for writer in LEFT_OUT if "t.parquet" in writer]
EVERY_TYPE = list(tables.COLUMNS)


def saved(writer, rows, names, folder):
    if writer != "arrow":
        return str(writers.save(writer, tables.as_table(rows, names), folder))
    folder.mkdir()
    table = tables.as_table(rows, names)
    with pa.ipc.new_file(folder / "t.arrow", table.schema) as file:
        file.write_table(table, max_chunksize=150)
    return str(folder / "t.arrow")


def check(command, folder, first, second, seed):
    names = [n for n in EVERY_TYPE if all(n not in LEFT_OUT.get(w, ()) for w in (first, second))]
    before, after = tables.edited_copy(names, seed)
    paths = saved(first, before, names, folder / "a"), saved(second, after, names, folder / "b")
    expected = tables.full_join(before, after)
    status, output, _ = command(["diff", *paths, "--primary-key", "id", "--json"])
    assert status == 1
    assert len(expected) > 100
    assert tables.as_joined(json.loads(output)["rows"]) == expected
    return paths, expected


@pytest.mark.long
@pytest.mark.parametrize(("seed", "writer"), list(enumerate(["arrow", *LEFT_OUT])))
def test_no_difference_is_missed_or_invented(command, tmp_path, writer, seed):
    check(command, tmp_path, "arrow", writer, seed)


@pytest.mark.long
@pytest.mark.parametrize(("first", "second"), list(zip(itertools.cycle(TYPED[::-1]), LEFT_OUT)))
def test_between_two_writers_also_by_whole_rows(command, tmp_path, first, second):
    paths, expected = check(command, tmp_path, first, second, seed=len(first + second))
    changes = json.loads(command(["diff", *paths, "--json"])[1])["changes"]
    signs = {"added": [1], "removed": [-1], "edited": [-1, 1]}
    wanted = [(key, sign) for key, (change, _) in expected.items() for sign in signs[change]]
    assert sorted((each["key"][0], each["value"]) for each in changes) == sorted(wanted)


@pytest.mark.long
@pytest.mark.parametrize("writer", ["arrow", "duckdb t.parquet", "polars t.csv"])
def test_a_stored_sketch_names_the_same_keys(command, tmp_path, writer):
    names = [name for name in EVERY_TYPE if name not in LEFT_OUT.get(writer, ())]
    before, after = tables.edited_copy(names, seed=20)
    old, new = (
        saved("arrow", before, names, tmp_path / "a"),
        saved(writer, after, names, tmp_path / "b"),
    )
    assert command(["sketch", old, "--primary-key", "id", "-o", "old.blp"])[0] == 0
    assert command(["sketch", new, "--like", "old.blp", "-o", "new.blp"])[0] == 0
    expected = {key: change for key, (change, _) in tables.full_join(before, after).items()}
    for sides in (["old.blp", new], [old, "new.blp"], ["old.blp", "new.blp"]):
        rows = json.loads(command(["diff", *sides, "--json"])[1])["rows"]
        assert {row["key"]: row["change"] for row in rows} == expected


def joined(result):
    rows = [{"key": row.key, "change": row.change, "columns": row.columns} for row in result.rows]
    return tables.as_joined(rows)


@pytest.mark.long
def test_the_transform_on_arrow_tables():
    before, after = tables.edited_copy(EVERY_TYPE, seed=21)
    parts = [
        [tables.as_table(rows[start : start + 150], EVERY_TYPE) for start in range(0, 450, 150)]
        for rows in (before, after)
    ]
    assert joined(reconciled(*parts)) == tables.full_join(before, after)


@pytest.mark.long
def test_the_transform_on_an_arrow_table_and_python_objects():
    names = [name for name in EVERY_TYPE if name not in ("time_ns", "interval")]  # Python has none.
    before, after = tables.edited_copy(names, seed=22)
    objects = tables.as_table(after, names).to_pylist()
    found = reconciled([tables.as_table(before, names)], objects)
    assert joined(found) == tables.full_join(before, after)
    found = reconciled(tables.as_table(before, names).to_pylist(), objects)
    assert joined(found) == tables.full_join(before, after)


@pytest.mark.parametrize("name", [name for name in EVERY_TYPE if name != "null"])
def test_a_primary_key_of_any_type(name):
    """Without Beam, whose start would take most of the time."""
    rows, _ = tables.edited_copy([name], seed=23, size=40, changes=0)
    distinct = list({repr(row[name]): row for row in rows if row[name] is not None}.values())
    edited = [distinct[0] | {"id": 1}, *distinct[1:]]
    old, new = (tables.as_table(each, [name]) for each in (distinct, edited))
    sketch = beam_lp.TableSketch(name, old.schema, 50)
    sketch.update_rows(old, -1)
    sketch.update_rows(new)
    assert [row.change for row in sketch.result().rows] == ["edited"]
