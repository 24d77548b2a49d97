"""The commands on change feeds."""

import gzip
import json
import random
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pytest

import beam_lp
from tests.helpers.changelogs import FIELDS, LiveTable, as_file, message

FEED = "--changelog debezium"
ROW = {"id": 1, "owner": "ana", "balance": "J0I=", "opened": 20484}


@pytest.fixture(scope="module")
def live():
    return LiveTable(0, rows=300).worked(900, restarts=5)


def values_in(output):
    return {item["key"]: item["value"] for item in json.loads(output)["items"]}


def plain(stream):
    table = pa.table(stream)
    return pa.Table.from_pydict(table.to_pydict())


def as_csv(table):
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.long
@pytest.mark.parametrize(
    "flags", ["--primary-key id", "--key owner,opened --delta balance --where balance>100"]
)
def test_a_feed_has_the_stored_sketch_of_its_table(command, live, flags):
    files = {"feed.jsonl.gz": gzip.compress(live.file().encode()), "table.parquet": live.table()}
    status, _, notes = command(f"sketch feed.jsonl.gz {FEED} {flags} -o feed.blp", files)
    assert (status, "messages dropped as repeats" in notes) == (0, True)
    command(f"sketch table.parquet {flags} -o table.blp")
    found = [beam_lp.from_bytes(Path(f"{name}.blp").read_bytes()) for name in ("feed", "table")]
    assert found[0].to_bytes() == found[1].to_bytes()


@pytest.mark.long
def test_damaged_rows_of_a_replica_are_found(command, live):
    rows = list(live.rows.values())
    replica = [rows[0] | {"owner": "other"}, *rows[2:], rows[1] | {"id": 10**6}]
    files = {"feed.jsonl": live.file(), "replica.csv": as_csv(pa.Table.from_pylist(replica))}
    status, output, _ = command(
        f"diff feed.jsonl replica.csv {FEED} --primary-key id --json", files
    )
    found = {int(row["key"]): row for row in json.loads(output)["rows"]}
    changes = {rows[0]["id"]: "edited", rows[1]["id"]: "removed", 10**6: "added"}
    assert (status, {key: row["change"] for key, row in found.items()}) == (1, changes)
    assert found[rows[0]["id"]]["columns"] == {"owner": [rows[0]["owner"], "other"]}

    status, output, _ = command(f"diff replica.csv feed.jsonl {FEED} --json")
    changes = sorted((item["value"], int(item["key"][0])) for item in json.loads(output)["changes"])
    assert changes == sorted([(-1, rows[0]["id"]), (-1, 10**6), *[(1, r["id"]) for r in rows[:2]]])


@pytest.mark.long
def test_more_differing_rows_than_the_capacity_are_all_listed(command, live):
    files = {"feed.jsonl": live.file(), "replica.parquet": live.table()[200:]}
    words = f"diff feed.jsonl replica.parquet {FEED} --primary-key id --capacity 5 --all --json"
    keys = {int(row["key"]) for row in json.loads(command(words, files)[1])["rows"]}
    assert keys == set(list(live.rows)[:200])


@pytest.mark.long
def test_partitions_in_files_of_their_own_are_merged_by_position(command, monkeypatch):
    monkeypatch.setattr("beam_lp.files.changelogs.message_files._CHUNK_BYTES", 4000)
    table = LiveTable(1, has_schemas=False).worked(1500)
    parts = [[], []]
    for line in table.lines():
        parts[zlib.crc32(line.encode()) % 2].append(line)
    files = {f"in/{number}.jsonl": "\n".join(part) for number, part in enumerate(parts)}
    words = f"heavy in {FEED} --key owner --delta balance -k 50 --remember 300 --json"
    status, output, _ = command(words, files)
    assert (status, values_in(output)) == (0, {k: float(v) for k, v in table.balances().items()})
    status, _, error = command(
        words, {"in/0.jsonl": "\n".join(parts[0] + parts[1]), "in/1.jsonl": ""}
    )
    assert (status, "raise --remember" in error) == (2, True)


@pytest.mark.long
def test_the_other_commands_see_the_table_as_it_is_now(command, live):
    files, owners = {"feed.jsonl": live.file()}, [row["owner"] for row in live.rows.values()]
    counts = {owner: owners.count(owner) for owner in owners}
    assert values_in(command(f"sample feed.jsonl {FEED} --key owner --json", files)[1]) == counts
    assert (
        values_in(command(f"duplicates feed.jsonl {FEED} --key owner -k 999 --json")[1]) == counts
    )
    assert "No key is repeated" in command(f"duplicates feed.jsonl {FEED} --key id -k 5")[1]
    norm = json.loads(command(f"norm feed.jsonl {FEED} --key id -p 1 --json")[1])
    assert norm["lower"] <= len(owners) <= norm["upper"]
    drawn = values_in(command(f"sample feed.jsonl {FEED} --key id --measure distinct --json")[1])
    assert set(map(int, drawn)) <= set(live.rows)
    groups = json.loads(command(f"sample feed.jsonl {FEED} --key id --group-by owner --json")[1])
    assert {
        each["group"]: len(each["items"]) for each in groups["groups"] if each["items"]
    } == counts


PLAIN = as_file(message("r", None, ROW, 1))
CSV = "id,owner,balance,opened\n1,ana,100.50,2026-01-31\n"


@pytest.mark.parametrize(
    ("words", "feed", "error"),
    [
        ("norm f --key id --delta balance", PLAIN, "scale is unknown: set value.converter.schemas"),
        ("norm f --key id --where opened>2026-01-01", PLAIN, "'opened' has times as numbers"),
        ("diff f t.csv --primary-key id", PLAIN, "decimal.handling.mode=string"),
        ("diff t.csv f --ignore balance", PLAIN, "'opened' has times as numbers"),
        ("sketch f --primary-key id -o s.blp", PLAIN, "'balance' is in base64"),
        (
            "norm f",
            PLAIN + as_file(None, message("u", None, ROW, 2)),
            "f: line 3: it has no before",
        ),
        ("norm f", PLAIN + as_file(message("t", None, None, 2)), "line 2: the table was truncated"),
        ("norm f --bad-rows b", PLAIN + as_file(message("r", None, ROW, 2)), "second snapshot"),
        ("norm f", PLAIN + as_file(message("d", ROW | {"owner": None}, None, 2)), "--full-rows"),
        ("norm f", as_file({"ts_ms": 1}, message("t", None, None, 2)), "the table was truncated"),
        ("norm f --table other", PLAIN, "no change of the table 'other'"),
        ("norm f --key nope", PLAIN, "no column 'nope'; it has 'id', 'owner'"),
        ("norm t.csv", PLAIN, "no input has Debezium's messages"),
        ("sample f --rows r.csv", PLAIN, "--rows does not apply to a change feed"),
    ],
)
def test_where_no_right_sum_can_be_had_the_cause_is_named(command, words, feed, error):
    status, output, errors = command(f"{words} {FEED}", {"f": feed, "t.csv": CSV})
    assert (status, output) == (2, "")
    assert error in errors


def test_bad_messages_can_be_collected_and_the_verdict_says_so(command):
    lines = [message("r", None, ROW, 1, FIELDS), message("u", None, ROW, 2, FIELDS)]
    lines += [message("c", None, ROW | {"id": 2, "owner": None}, 3, FIELDS)]
    words = f"sample f {FEED} --key owner --delta balance --bad-rows bad.jsonl --json"
    _, output, _ = command(words, {"f": as_file(*lines)})
    assert values_in(output) == {"ana": 100.5}
    assert json.loads(output)["left_out"] == ["bad rows were left out"]
    bad = [json.loads(line) for line in Path("bad.jsonl").read_text().splitlines()]
    assert [(each["file"], each["line"]) for each in bad] == [("f", 2), ("f", 3)]
    assert json.loads(bad[0]["text"]) == lines[1]


@pytest.mark.long
def test_a_feed_with_no_snapshot_is_no_table(command):
    files = {"f": as_file(message("u", ROW | {"owner": "old"}, ROW, 2, FIELDS)), "t.csv": CSV}
    status, _, error = command(f"diff f t.csv {FEED} --primary-key id", files)
    assert (status, "takes out a row that it never put in" in error) == (2, True)


@pytest.mark.long
def test_a_delta_tables_feed_adds_up_to_the_table(command, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    source = random.Random(0)
    rows = pa.table({"id": range(200), "day": [1, 2] * 100, "n": source.choices(range(9), k=200)})
    has_feed = {"delta.enableChangeDataFeed": "true"}
    deltalake.write_deltalake(tmp_path / "t", rows, partition_by=["day"], configuration=has_feed)
    table = deltalake.DeltaTable(tmp_path / "t")
    table.update({"n": "n + 100"}, predicate="id < 30")
    table.delete("n = 3")
    now, feed = (plain(each) for each in (table.scan(), table.load_cdf(starting_version=0)))
    files = {"now.parquet": now, "feed.csv": as_csv(feed)}
    for feed in ("t", "feed.csv"):
        found = command(f"diff {feed} now.parquet --changelog delta --primary-key id", files)
        assert found[:2] == (0, "Nothing differs.\n")
    assert "--changelog delta would add up" in command("norm feed.csv --key id")[2]


@pytest.mark.long
def test_an_unknown_kind_of_change_is_a_bad_row(command):
    rows = [{"id": 1, "_change_type": kind, "_commit_version": 1} for kind in ("insert", "update")]
    status, _, error = command("norm f.jsonl --changelog delta", {"f.jsonl": as_file(*rows)})
    assert (status, "line 2, column '_change_type': 'update' is none of" in error) == (2, True)


@pytest.mark.long
def test_the_monitor_follows_a_folder_of_messages(command):
    table = LiveTable(2, rows=5).worked(20, restarts=2)
    words = f"monitor --source in {FEED} --key owner --delta balance --every 1 --duration 2 --json"
    status, output, errors = command(words, {"in/a.jsonl": table.file()})
    readings = [each for each in map(json.loads, output.splitlines()) if each["kind"] == "reading"]
    norm = float(sum(total**2 for total in table.balances().values())) ** 0.5
    assert (status, errors) == (0, "")
    assert readings[-1]["lower"] <= norm <= readings[-1]["upper"]


@pytest.mark.long
def test_the_monitor_follows_a_folder_of_delta_lakes_rows(command):
    rows = "id,n,_change_type\n1,500,insert\n2,3,insert\n1,500,delete\n"
    words = "monitor --source in --changelog delta --key id --delta n --every 1 --duration 2 --json"
    records = map(json.loads, command(words, {"in/a.csv": rows})[1].splitlines())
    *_, last = [each for each in records if each["kind"] == "reading"]
    assert last["lower"] <= 3 <= last["upper"] < 10
