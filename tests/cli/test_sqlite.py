"""The commands on tables in SQLite, and addresses. tests/runners has the tests on PostgreSQL."""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pytest

from beam_lp.cli.diffs import by_primary_key
from beam_lp.files.databases import connections, sqlite
from tests.helpers.files import write

ROWS = [(n, f"city {n % 7}", n / 4, None if n < 1500 else f"note {n}") for n in range(2000)]


def run_sql(path, script, rows=()):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript(script)
        if rows:
            connection.executemany(f"insert into t values ({','.join('?' * len(rows[0]))})", rows)


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """A table of several batches, and a replica in which three rows are damaged."""
    monkeypatch.setattr(sqlite, "_MOST_ROWS", 300)
    run_sql(
        tmp_path / "shop.db",
        "create table t (id integer primary key, city, price numeric, note)",
        ROWS,
    )
    rows = [(0, "Oslo", 0.0, None), *ROWS[2:], (9000, "Lima", 1.0, None)]
    names = ["id", "city", "price", "note"]
    write(tmp_path / "replica.parquet", pa.table(list(zip(*rows, strict=True)), names))
    return tmp_path / "shop.db"


@pytest.fixture
def queries(monkeypatch):
    """Each query for rows, with the number that it gave."""
    found, batches = [], connections.Connection.batches

    def counted(self, query, *more):
        found.append([query, 0])
        entry = found[-1]
        for batch in batches(self, query, *more):
            entry[1] += len(batch)
            yield batch

    monkeypatch.setattr(connections.Connection, "batches", counted)
    return found


@pytest.mark.long
def test_the_second_pass_fetches_only_the_rows_that_differ(command, shop, queries):
    stored = shop.read_bytes()
    status, output, _ = command("diff sqlite:///shop.db#t replica.parquet --primary-key id --json")
    rows = json.loads(output)["rows"]
    assert [(row["key"], row["change"]) for row in rows] == [
        ("0", "edited"),
        ("1", "removed"),
        ("9000", "added"),
    ]
    assert (status, rows[0]["columns"]) == (1, {"city": ["city 0", "Oslo"]})
    assert [count - 1 for _, count in queries] == [2000, 2]  # The first row only tells the types.
    assert shop.read_bytes() == stored


@pytest.mark.long
def test_a_row_that_changes_between_the_passes_is_an_error(command, shop, monkeypatch):
    look_up = by_primary_key.lookups.looked_up

    def after_a_change(*arguments):
        run_sql(shop, "update t set city = 'Rome' where id = 0")
        return look_up(*arguments)

    monkeypatch.setattr(by_primary_key.lookups, "looked_up", after_a_change)
    status, output, error = command("diff sqlite:///shop.db#t replica.parquet --primary-key id")
    assert (status, output, "an input changed while it was read" in error) == (2, "", True)


@pytest.mark.long
def test_only_the_needed_columns_are_read_until_whole_rows_are(command, shop, queries):
    words = f"sample sqlite://{shop}#T --key city --delta price --where id<14 --json --rows r.csv"
    found = {item["key"]: item["value"] for item in json.loads(command(words)[1])["items"]}
    assert found == {f"city {n}": (2 * n + 7) / 4 for n in range(7)}
    assert ["note" in query for query, _ in queries] == [False, True]
    assert [line.split(",")[0] for line in Path("r.csv").read_text().splitlines()] == [
        "id",
        *map(str, range(14)),
    ]


@pytest.mark.long
def test_cells_of_any_class_keep_their_values_and_names_are_only_names(command, tmp_path):
    cells = [None, 2**53 + 1, 0.1 + 0.2, 1e300, "x", "2026-01-31"]
    name = 'a"; drop table t; --'
    script = f"create table t (id text, {connections.quoted(name)}, ok boolean, day date)"
    rows = [(f"' or 1 --{n}", cell, n % 2, "2026-01-31") for n, cell in enumerate(cells)]
    run_sql(tmp_path / "a b.db", script, rows)
    lines = [
        {"id": key, name: cell, "ok": bool(ok), "day": f"{day}T00:00:00"}
        for key, cell, ok, day in rows
    ]
    lines[1][name] -= 1
    words = ["diff", "sqlite:///a%20b.db#t", "t.jsonl", "--primary-key", "id", "--json"]
    (row,) = json.loads(command(words, {"t.jsonl": "\n".join(map(json.dumps, lines))})[1])["rows"]
    assert (row["key"], row["columns"]) == (rows[1][0], {name: [str(2**53 + 1), str(2**53)]})


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("norm sqlite:///shop.db#orders", "the database has no table 'orders'; it has 't'"),
        ("norm sqlite:///shop.db", "a table's address is sqlite:///FILE#TABLE"),
        ("norm sqlite:///other.db#t", "there is no such file"),
        ("norm sqlite:///replica.parquet#t", "file is not a database"),
        ("norm shop.db", "name one of its tables"),
        ("norm sqlite:///shop.db#t --key town", "it has no column 'town'"),
        ("norm sqlite:///shop.db#t --bad-rows shop.db", "it would replace a file"),
        ("norm sqlite:///cut.db#t", "malformed"),
        ("merge sqlite:///shop.db#t -o a.blp", "beam-lp sketch makes a sketch of one"),
        ("monitor --source sqlite:///shop.db#t", "read its change feed"),
    ],
)
def test_a_table_that_cannot_be_read(command, shop, words, error):
    status, output, errors = command(words, {"cut.db": shop.read_bytes()[:20_000]})
    assert (status, output) == (2, "")
    assert error in errors
    assert not Path("other.db").exists()


@pytest.mark.parametrize(
    "word",
    [
        "postgresql://ana:hunter2@127.0.0.1/shop#t",
        "postgres://ana:hun/ter2#@127.0.0.1/shop#t",
        "postgresql://ana:12/hunter2@127.0.0.1/shop#t",
        "POSTGRESQL+psycopg://:hunter2@127.0.0.1/shop",
        "postgresql://127.0.0.1/shop?user=ana&pass%77ord=hunter2#t",
        "--source=postgresql://127.0.0.1/shop?sslpassword=hunter2",
    ],
)
def test_an_address_with_a_password_is_refused_and_not_shown(command, word):
    status, output, error = command(["norm", word])
    assert (status, output, "PGPASSWORD" in error, "ter2" in error) == (2, "", True, False)


def test_a_missing_driver_names_the_extra(command, shop, monkeypatch):
    monkeypatch.setitem(sys.modules, "adbc_driver_sqlite.dbapi", None)
    assert "beam-lp[sqlite]" in command("norm sqlite:///shop.db#t")[2]
