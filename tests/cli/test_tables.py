"""Partitioned folders, Delta tables, pandas files, and patterns in a bucket."""

import datetime
import json
import sys
from pathlib import Path

import apache_beam as beam
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from beam_lp import ReadEvents
from beam_lp.files import listing
from beam_lp.files.formats import parquet_files
from beam_lp.files.request import Request
from beam_lp.io.watched_folder import read_file, root_of
from tests.helpers.bucket import Bucket
from tests.helpers.files import changes, read, write

SAME = (0, "Nothing differs.\n", "")


def values(output):
    return {item["key"]: item["value"] for item in json.loads(output)["items"]}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "of"),
    [
        ("p.csv", lambda item: f"item\n{item}\n"),
        ("p.jsonl", lambda item: json.dumps({"item": item})),
        ("p.parquet", lambda item: pa.table({"item": [item]})),
    ],
)
def test_folders_are_columns(command, name, of):
    files = {f"a/region=n%2Fe/_day=007/{name}": of("bolt"), f"a/region=s/_day=8/{name}": of("nut")}
    files |= {f"b/region=n%2Fe/_day=007/{name}": of("bolt"), f"b/region=w/_day=8/{name}": of("nut")}
    files["flat.csv"] = "region,_day,item\nn/e,007,bolt\ns,8,nut\n"
    moved = {("nut", "s", "8"): -1, ("nut", "w", "8"): 1}
    assert changes(command("diff a b --json", files)[1]) == moved
    assert changes(command(f"diff a/*/*/{name} b/** --json")[1]) == moved
    assert command("diff a flat.csv") == command("diff flat.csv a") == SAME
    assert values(command("sample a --key region --delta _day --json")[1]) == {"n/e": 7, "s": 8}
    assert "the columns '_day', 'region' were left out" in command("diff a b --no-partitions")[1]


@pytest.mark.long
def test_a_folder_that_holds_the_whole_input_counts_only_if_it_is_named(command):
    files = {"t/day=1/p.csv": "item\nbolt\n", "t/day=2/p.csv": "item\nbolt\n"}
    assert command("diff t/day=1 t/day=2", files) == SAME
    assert values(command("sample t/day=1 --key day --json")[1]) == {"1": 1}
    assert command(["norm", *files, "-p", "0"])[1] == "2 (exact)\n"


@pytest.mark.long
def test_a_null_folder_is_a_null(command):
    files = {"t/shop=__HIVE_DEFAULT_PARTITION__/p.csv": "n\n1\n", "flat.csv": "shop,n\n,1\n"}
    assert command("diff t flat.csv", files) == SAME
    assert "is no key" in command("sample t --key shop")[2]


@pytest.mark.long
def test_a_folder_that_disagrees_with_its_files_column(command):
    files = {"a/day=1/p.csv": "day,n\n1,5\n", "b/day=2/p.csv": "day,n\n1,5\n"}
    assert "give --no-partitions" in command("diff a b", files)[2]
    assert "folder names that disagree" in command("diff a b --key day --delta n")[1]


def test_a_watched_folder_has_its_partitions(tmp_path):
    path = write(tmp_path / "in/shop=york/a.csv", "n\n5\n")
    for pattern in ("in", "in/*/*.csv"):
        (table,) = read_file(path, Request(), root_of(str(tmp_path / pattern)))
        assert table["key"].to_pylist() == [{"0": "5", "1": "york"}]


@pytest.fixture
def delta(tmp_path):
    """Overwritten, with a row deleted, and with a column added."""
    path, by = str(tmp_path / "delta"), {"partition_by": ["shop"]}
    write_deltalake(path, pa.table({"shop": ["a b"], "item": ["bolt"], "qty": [5]}), **by)
    rows = {"shop": ["a b", "a b", "c"], "item": ["bolt", "cog", "nut"], "qty": [6, 1, 3]}
    write_deltalake(path, pa.table(rows), mode="overwrite", **by)
    DeltaTable(path).delete("item = 'cog'")
    DeltaTable(path).create_checkpoint()
    more = pa.table({"shop": ["c"], "item": ["nut"], "qty": [4], "note": ["new"]})
    write_deltalake(path, more, mode="append", schema_mode="merge", **by)
    write(tmp_path / "flat.csv", "shop,item,qty,note\na b,bolt,6,\nc,nut,3,\nc,nut,4,new\n")
    return path


@pytest.mark.long
@pytest.mark.parametrize(
    "pattern", ["delta", "delta/", "delta/*/*.parquet", "del*", "bucket://b/delta"]
)
def test_a_delta_table_is_its_newest_version(command, delta, pattern, monkeypatch, tmp_path):
    files = [path for path in Path(delta).rglob("*") if path.is_file()]
    held = {f"bucket://b/{path.relative_to(tmp_path)}": path.read_bytes() for path in files}
    monkeypatch.setattr(Bucket, "objects", held)
    assert values(command(f"sample {pattern} --key item --delta qty --json")[1]) == {
        "bolt": 6,
        "nut": 7,
    }
    assert command(f"diff {pattern} flat.csv") == SAME


@pytest.mark.long
def test_part_of_a_delta_table(command, delta):
    assert values(command("sample delta/shop=c --key item --delta qty --json")[1]) == {"nut": 7}
    one = next(Path(delta).rglob("part*.parquet"))
    assert "may hold replaced rows" in command(["norm", str(one), "--key=item"])[2]


def test_a_delta_table_with_deletion_vectors_is_read_whole_or_refused(command):
    options = {"configuration": {"delta.enableDeletionVectors": "true"}}
    write_deltalake("t", pa.table({"item": ["bolt", "nut"]}), **options)
    DeltaTable("t").delete("item = 'nut'")
    status, output, errors = command("sample t --json")
    assert values(output) == {"bolt": 1} if status == 0 else "Delta table" in errors


def test_without_deltalake_the_error_says_how_to_install_it(command, delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    status, _, errors = command("sample delta")
    assert (status, "pip install deltalake" in errors) == (2, True)


def test_a_delta_table_cannot_be_watched(delta):
    with pytest.raises(ValueError, match="cannot be watched"):
        _ = beam.Pipeline("FnApiRunner") | ReadEvents(delta)


@pytest.mark.parametrize("pattern", ["t", "t/data", "t/data/*.csv", "."])
@pytest.mark.parametrize(
    ("name", "sign"),
    [("Iceberg", "t/metadata/v1.metadata.json"), ("Hudi", "t/.hoodie/hoodie.properties")],
)
def test_other_table_formats_are_refused_by_name(command, name, sign, pattern):
    status, _, errors = command(f"norm {pattern}", {sign: "{}", "t/data/a.csv": "n\n1\n"})
    assert (status, f"the {name} format" in errors) == (2, True)


@pytest.mark.parametrize(
    "pattern",
    [
        "tree/**/*.csv",
        "reg/*",
        "mix/*",
        "mix/*/",
        "x[1].csv",
        "x[12].csv",
        "d[1]",
        "tree",
        "tree/",
        "**",
        "mix/_*",
        "r?g/*/a.csv",
        "none*",
        "",
    ],
)
def test_a_pattern_gives_the_same_files_in_a_bucket(tmp_path, monkeypatch, pattern):
    names = [
        "tree/top.csv",
        "tree/a/b/deep.csv",
        "tree/a.b/c.csv",
        "tree/_tmp/no.csv",
        "tree/.no.csv",
    ]
    names += ["reg/us_east/a.csv", "reg/eu/a.csv", "mix/a.csv", "mix/sub/b.csv", "mix/_SUCCESS"]
    names += ["x[1].csv", "x1.csv", "d[1]/a.csv", "d1/a.csv", "treetop.csv"]
    monkeypatch.setattr(Bucket, "objects", {f"bucket://b/{name}": b"" for name in names})
    for name in names:
        write(tmp_path / name, "")
    local = [
        str(Path(path).relative_to(tmp_path)) for path in listing.files_in(f"{tmp_path}/{pattern}")
    ]
    remote = listing.files_in(f"bucket://b/{pattern}" if pattern else "bucket://b")
    assert sorted(path.removeprefix("bucket://b/") for path in remote) == sorted(local)
    assert local or pattern == "none*"


@pytest.mark.long
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (pd.RangeIndex(101, 104, name="order_id"), pd.RangeIndex(201, 204, name="order_id")),
        (pd.RangeIndex(101, 104), pd.RangeIndex(3)),
        (pd.Index(["x", "y", "z"]), pd.Index(["x", "y", "w"])),
        (pd.Index([0, 1, 7]), pd.RangeIndex(3)),
        (
            pd.MultiIndex.from_arrays([[1, 1, 2], [*"abc"]]),
            pd.MultiIndex.from_arrays([[1, 1, 3], [*"abc"]]),
        ),
    ],
    ids=["named range", "range", "text", "filtered", "two levels"],
)
def test_a_pandas_index_that_carries_data_counts(command, before, after):
    for name, index in (("a", before), ("b", after)):
        frame = pd.DataFrame({"qty": [4, 1, 3]}, index)
        frame.to_parquet(f"{name}.parquet")
        frame.to_csv(f"{name}.csv")
    assert command("diff a.parquet b.parquet")[0] == command("diff b.parquet a.parquet")[0] == 1
    assert command("diff a.parquet a.csv")[:2] == command("diff a.csv a.parquet")[:2] == SAME[:2]
    assert "left out (see --index" in command("diff a.parquet b.parquet --no-index")[1]


@pytest.mark.long
def test_an_unnamed_index_that_the_other_side_lacks_is_reported(command):
    frame = pd.DataFrame({"qty": [4, 1]})
    frame.to_parquet("plain.parquet")
    frame.set_axis([3, 9]).to_parquet("filtered.parquet")
    assert command("diff plain.parquet a.csv", {"a.csv": "qty\n1\n4\n"}) == SAME
    assert "an unnamed column or index was left out" in command("diff filtered.parquet a.csv")[1]


def test_a_range_index_goes_on_across_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_files, "_MIN_SPLIT_ROWS", 4)
    frame = pd.DataFrame({"n": range(20)}, pd.RangeIndex(100, 40, -3, name="id"))
    frame.to_parquet(path := str(tmp_path / "t.parquet"), row_group_size=3)
    found = read(path, "id", "n")
    assert (found.splits, found.updates) == (4, [(str(100 - 3 * n), n) for n in range(20)])


def test_int96_keeps_distant_years_and_nanoseconds(tmp_path):
    path = str(tmp_path / "t.parquet")
    times = [datetime.datetime(9999, 12, 31, 23, 59, 59, 999_999), datetime.datetime(1, 1, 1), None]
    table = pa.table({"at": times, "all": [[time] for time in times]})
    pq.write_table(table, path, use_deprecated_int96_timestamps=True)
    keys = [key for key, _ in read(path).updates]
    assert [key[0] for key in keys] == ["9999-12-31 23:59:59.999999", "0001-01-01 00:00:00", ""]
    assert keys[0][1] == '["9999-12-31 23:59:59.999999"]'
    fine = pa.table({"at": pa.array([1_000_000_001], pa.timestamp("ns"))})
    pq.write_table(fine, path, use_deprecated_int96_timestamps=True)
    assert read(path).values == {"1970-01-01 00:00:01.000000001": 1}


@pytest.mark.parametrize(
    ("unit", "counts", "texts"),
    [
        ("s", [5, 0, -100], ["PT5S", "PT0S", "-PT100S"]),
        ("ms", [5, 1500, None], ["PT0.005S", "PT1.5S", ""]),
        ("ns", [5 * 10**9, -(2**63), 1], ["PT5S", "-PT9223372036.854775808S", "PT0.000000001S"]),
    ],
)
def test_a_duration_keeps_its_unit(tmp_path, unit, counts, texts):
    path = write(tmp_path / "t.parquet", pa.table({"span": pa.array(counts, pa.duration(unit))}))
    assert [key for key, _ in read(path).updates] == texts


@pytest.mark.long
def test_so_does_a_period(command):
    for unit in "MD":
        pd.DataFrame({"at": [pd.Period(ordinal=600, freq=unit)]}).to_parquet(f"{unit}.parquet")
    assert changes(command("diff M.parquet D.parquet --json")[1]) == {
        "period[M] 600": -1,
        "period[D] 600": 1,
    }


@pytest.mark.long
def test_row_numbers_that_are_left_over_hide_nothing_and_make_no_difference(command):
    frame = pd.DataFrame({"item": [*"abcabc"], "qty": [3, 1, 2] * 2})
    frame.sort_values("qty").to_parquet("sorted.parquet")
    frame.sort_values("qty", ignore_index=True).to_parquet("reset.parquet")
    frame.iloc[1:].to_parquet("sliced.parquet")
    status, output, _ = command("diff sorted.parquet reset.parquet")
    assert (status, "an unnamed column or index was left out" in output) == (0, True)
    assert len(json.loads(command("duplicates sliced.parquet --json")[1])["items"]) == 2


@pytest.mark.long
def test_a_table_that_is_passed_over_for_its_name_is_reported(command):
    files = {"a/t.csv": "n\n1\n", "a/_SUCCESS": "", "b/t.csv": "n\n1\n"}
    assert command("diff a b", files) == SAME
    _, output, notes = command("diff a b", {"a/_2024/t.csv": "n\n2\n"})
    assert "names begin with _ were left out" in output
    assert "a/_2024/t.csv" in notes
    assert "names begin with _ were left out" in command("diff a b", {"a/empty.csv": ""})[1]


@pytest.mark.long
def test_folders_on_one_side_only_and_with_padded_numbers(command):
    files = {"t/month=01/a.csv": "month,n\n1,5\n", "u/run=1/a.csv": "n\n5\n", "u.csv": "n\n5\n"}
    assert command("diff t t", files) == SAME
    assert "the column 'run' is only in the table before" in command("diff u u.csv")[1]
    assert "--no-partitions" in command("sample u u.csv")[2]
