"""The commands on a real PostgreSQL."""

import json
import subprocess
from pathlib import Path

import pytest

from beam_lp.cli.diffs import by_primary_key
from beam_lp.files.databases import connections
from beam_lp.files.databases.postgres import PostgresTable
from tests.runners import engines
from tests.runners.databases import PASSWORD

ORDERS = """
drop table if exists orders, replica cascade;
create table orders (id int primary key, city text, price numeric(12, 2));
insert into orders select n, 'city ' || n % 7, n / 4.0 from generate_series(1, 50000) n;
create table replica as table orders;
alter table replica replica identity full;
update replica set city = 'Oslo' where id = 7;
delete from replica where id = 49000;
insert into replica values (60000, 'Lima', 1);
"""
DAMAGE = [("7", "edited"), ("49000", "removed"), ("60000", "added")]


@pytest.fixture
def orders(postgres, monkeypatch):
    """Each of the two tables is read in several splits. Gives the words that compare them."""
    monkeypatch.setattr("beam_lp.files.databases.postgres._SPLIT_BYTES", 500_000)
    postgres.run(ORDERS)
    return (
        f"diff {postgres.address('orders')} {postgres.address('public.replica')} --primary-key id"
    )


def changes_in(output):
    return [(row["key"], row["change"]) for row in json.loads(output)["rows"]]


def before_each_read(monkeypatch, action):
    """Gives a list of each read's number of rows."""
    batches, counts = PostgresTable.batches, []

    def watched(self, *arguments):
        action(self)
        found = list(batches(self, *arguments))
        counts.append(sum(map(len, found)))
        yield from found

    monkeypatch.setattr(PostgresTable, "batches", watched)
    return counts


def test_splits_and_passes_read_one_snapshot_while_the_table_changes(
    command, postgres, orders, monkeypatch
):
    moves = "update orders set price = price + 1 where id % 1000 = 7"
    counts = before_each_read(monkeypatch, lambda _: postgres.run(moves))
    status, output, notes = command(f"{orders} --json")
    assert (status, changes_in(output)) == (1, DAMAGE)
    assert (len(counts) > 10, sum(counts[:-4]), counts[-4:]) == (True, 100_000, [2, 2, 2, 2])
    assert "have changed since its snapshot, and are shown as they were: 1" in notes


def test_workers_on_prism_read_the_launchers_snapshot(command, orders, prism):
    status, output, _ = command([*orders.split(), "--json", *engines.flags_for(prism)])
    assert (status, changes_in(output)) == (1, DAMAGE)


def test_types_equal_postgresqls_own_export_and_keys_of_each_can_be_looked_up(command, postgres):
    postgres.run("""
        create domain price as numeric(8, 3); create type mood as enum ('ok');
        create table "Odd ""name"".x" (
          u uuid, d date, n numeric, "t""; --" char(3), s timestamptz, big int8, f real, g float8,
          p price, b bool, ts timestamp, tm time, j jsonb, a int[], m mood, ip inet, iv interval);
        insert into "Odd ""name"".x" values
          (gen_random_uuid(), '2026-01-31', 1.50, 'a''', '2026-01-31 01:02:03.4+02',
           9007199254740993, 0.1, 0.1, 1.5, true, 'infinity', '24:00', '{"b": 1, "a": [1.0]}',
           '{1,NULL}', 'ok', '10.0.0.1', '01:30'),
          (gen_random_uuid(), '1500-01-01', 1e-50, 'é', '0001-01-01Z', null, 'Infinity', -1e300,
           null, false, '2026-01-31 00:00:00.000001', '01:02:03.5', '"x"', '{}', null, '::1/64',
           null);
    """)
    name = '"Odd ""name"".x"'
    postgres.export(name, "export.csv")
    words = ["diff", postgres.address(f"public.{name}"), "export.csv", "--json"]
    words += ["--primary-key", "u,d,n", "--primary-key", '"t""; --"']
    assert changes_in(command(words)[1]) == []
    postgres.run(f"alter table {name} replica identity full; update {name} set b = not b")
    for key in ("u", "d", "n", '"t""; --"', "s", "g"):
        found = json.loads(command([*words[:4], "--primary-key", key])[1])
        assert [list(row["columns"]) for row in found["rows"]] == [["b"], ["b"]], key


def test_partitions_and_views(command, postgres, orders):
    postgres.run("""
        create table parted (like orders) partition by range (id);
        create table small partition of parted for values from (0) to (100);
        create table large partition of parted default;
        insert into parted table orders; create view seen as table replica;
    """)
    words = f"diff {postgres.address('parted')} {postgres.address('SEEN')} --primary-key id --json"
    assert changes_in(command(words)[1]) == DAMAGE


def test_a_view_cannot_write(command, postgres):
    postgres.run("create sequence numbers; create view writes as select nextval('numbers')")
    status, _, error = command(["norm", postgres.address("writes")])
    assert (status, "read-only transaction" in error) == (2, True)


def test_a_password_comes_from_outside_and_is_never_shown(command, postgres, orders, monkeypatch):
    address = postgres.address("orders", "reader")
    monkeypatch.setenv("PGPASSFILE", str(Path("passwords").absolute()))
    monkeypatch.setenv("PGPASSWORD", f"{PASSWORD}!")
    status, output, error = command(["norm", address])
    assert (status, output, PASSWORD in error) == (2, "", False)
    assert 'cannot connect: connection to server at "127.0.0.1"' in error
    assert "password authentication failed" in error

    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    shown = [*command(["sketch", address, "--primary-key", "id", "-o", "a.blp"])]
    monkeypatch.delenv("PGPASSWORD")
    Path("passwords").write_text(f"127.0.0.1:*:*:reader:{PASSWORD}\n")
    Path("passwords").chmod(0o600)
    shown += command(["diff", "a.blp", address, "--report", "a.html"])
    assert shown[::3] == [0, 0]
    shown += [Path(name).read_bytes().decode("latin-1") for name in ("a.blp", "a.html")]
    assert PASSWORD[:6] not in str(shown)


def test_row_security_is_named_in_the_verdict(command, postgres, orders, monkeypatch):
    postgres.run(
        "alter table orders enable row level security; create policy few on orders using (id < 5)"
    )
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    found = json.loads(
        command(["sample", postgres.address("orders", "reader"), "--key=id", "--json"])[1]
    )
    assert (len(found["items"]), found["left_out"]) == (
        4,
        ["row security may have hidden rows of a table"],
    )


@pytest.mark.parametrize("table", ["nope", "a.b.c.d", "orders; drop table orders", '"'])
def test_a_missing_table(command, postgres, orders, table):
    status, output, error = command(["norm", postgres.address(table)])
    assert (status, output, "the database has no table" in error) == (2, "", True)
    assert postgres.run("select count(*) from orders") == "50000\n"


def end_connections(postgres, state):
    ours = f"application_name = 'beam-lp' and {state}"
    return postgres.run(
        f"select pg_terminate_backend(pid, 5000) from pg_stat_activity where {ours}"
    )


def test_a_connection_that_is_lost_in_mid_read_gives_no_answer(command, postgres, monkeypatch):
    postgres.run("create view long as select n, md5(n::text) from generate_series(1, 2000000) n")
    batches = connections.Connection.batches

    def cut(self, *arguments):
        for batch in batches(self, *arguments):
            yield batch
            end_connections(postgres, "query like 'COPY%'")

    monkeypatch.setattr(connections.Connection, "batches", cut)
    status, output, error = command(["sketch", postgres.address("long"), "-o", "a.blp"])
    assert (status, output, Path("a.blp").exists()) == (2, "", False)
    assert "#long: it could not be read to its end: " in error


def test_so_does_a_lost_snapshot(command, postgres, orders, monkeypatch):
    look_up = by_primary_key.lookups.looked_up

    def without_snapshot(*arguments):
        end_connections(postgres, "true")
        return look_up(*arguments)

    monkeypatch.setattr(by_primary_key.lookups, "looked_up", without_snapshot)
    status, output, error = command(orders)
    assert (status, output, "the connection that held its snapshot was lost" in error) == (
        2,
        "",
        True,
    )


def test_a_truncation_waits_for_the_command(command, postgres, orders, monkeypatch):
    refusals = []

    def truncate(_):
        statements = "set lock_timeout = 20; truncate orders"
        refusals.append(
            subprocess.run(
                postgres.psql(), input=statements.encode(), capture_output=True
            ).returncode
        )

    before_each_read(monkeypatch, truncate)
    assert changes_in(command(f"{orders} --json")[1]) == DAMAGE
    assert all(refusals)
    postgres.run("set lock_timeout = 5000; truncate orders")
