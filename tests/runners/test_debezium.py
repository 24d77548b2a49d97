"""A real table's changes, through Debezium and Kafka to Flink, with a crash of the connector."""

import json
import random
import subprocess
from pathlib import Path

import apache_beam as beam

import beam_lp
from pipelines import live_table
from tests.helpers.changelogs import LiveTable
from tests.runners import engines, jobs, topics
from tests.runners.databases import Connector

TABLE = """
create table accounts (
  id int primary key, owner text, balance numeric(12, 2), share numeric, opened date,
  seen timestamp(3), paid timestamptz, active bool, token uuid, tags int[], about jsonb,
  weight real, essay text);
alter table accounts replica identity full;
"""
CELLS = """
'shop-' || (random() * 30)::int, (random() * 2000 - 500)::numeric(12, 2),
round(random()::numeric, n % 5), date '2026-01-01' + n % 90,
case when n % 3 > 0 then timestamp '1969-12-31' + random() * interval '2 days' end,
now() + random() * interval '1 day', n % 2 = 0, gen_random_uuid(), array[n, null],
jsonb_build_object('é', n), random(),
(select string_agg(md5(m::text), '') from generate_series(n, n + 200) m where n % 20 = 0)
"""


class Workload:
    """Two sessions, whose transactions overlap. Each keeps to ids of its own parity."""

    def __init__(self, server):
        self._server, self._random, self._next = server, random.Random(0), 1000

    def _statement(self, parity):
        self._next += 10
        new = self._next + parity
        some = (
            f"id in (select id from accounts where id % 2 = {parity} order by random() limit {{}})"
        )
        return self._random.choice(
            [
                f"insert into accounts select n, {CELLS} from (values ({new}), ({new + 2})) v(n);",
                f"update accounts set balance = balance + 1.25 where {some.format(3)};",
                f"update accounts set owner = owner where {some.format(1)};",
                f"update accounts set id = {new} where {some.format(1)};",
                f"delete from accounts where {some.format(2)};",
                f"copy accounts (id, owner) from stdin;\n{new}\ta\n{new + 2}\ta\n{new + 4}\tb\n\\.",
            ]
        )

    def run(self, transactions):
        sessions = []
        for parity in (0, 1):
            lines = [f"select setseed({self._random.random()});"]
            for _ in range(transactions):
                statements = [self._statement(parity) for _ in range(self._random.randint(1, 4))]
                end = self._random.choice(["commit;"] * 9 + ["rollback;"])
                lines += ["begin;", *statements, "select pg_sleep(0.002);", end]
            session = subprocess.Popen(
                self._server.psql(), stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
            )
            sessions.append((session, "\n".join(lines).encode()))
        for session, script in sessions:
            session.stdin.write(script)
            session.stdin.close()
        assert [session.wait() for session, _ in sessions] == [0, 0]

    def mark(self, connector, name):
        self._next += 10
        self._server.run(f"insert into accounts (id, owner) values ({self._next}, '{name}')")
        connector.wait_for(name)


def sketch_in(path):
    return Path(path).exists() and beam_lp.from_bytes(Path(path).read_bytes()).to_bytes()


def test_the_sketch_of_a_live_feed_is_that_of_the_table(
    command, postgres, kafka, kafka_expansion, flink, tmp_path
):
    postgres.run(f"{TABLE} insert into accounts select n, {CELLS} from generate_series(1, 500) n")
    address, topic = postgres.address("accounts"), topics.Topic(kafka, kafka_expansion)
    assert command(f"sketch {address} --primary-key id -o like.blp")[0] == 0
    connector = Connector(postgres, "accounts", tmp_path, (kafka.address, topic.name))
    flags = [f"--source={topic.source()}", "--like=like.blp", "--output=live.blp", "--every=1"]
    workload = Workload(postgres)
    topic.send([(None, 0, 0)])  # The job needs its topic to be there.

    with engines.running(live_table.build(flags + engines.flags_for(flink))):
        with connector.running():
            workload.run(30)
            workload.mark(connector, "before the crash")
        # This run stores no offset, so the next sends all of its messages again.
        with connector.running(stores_offsets=False):
            workload.run(60)
            workload.mark(connector, "before the second crash")
        workload.run(30)
        with connector.running():
            workload.run(30)
            workload.mark(connector, "the end")
        command(f"sketch {address} --like like.blp -o table.blp")
        engines.wait_until(lambda: sketch_in("live.blp") == sketch_in("table.blp"), "the sketch")

    _, _, notes = command(
        f"sketch {connector.path} --changelog debezium --primary-key id -o feed.blp"
    )
    assert sketch_in("feed.blp") == sketch_in("live.blp") == sketch_in("table.blp")
    assert (
        int(notes.partition("messages dropped as repeats: ")[2].split()[0].replace(",", "")) > 200
    )

    first, second = postgres.run(
        "select id from accounts where balance > 0 order by id limit 2"
    ).split()
    postgres.run(f"""
        create table copied as table accounts; alter table copied replica identity full;
        update copied set balance = balance + 0.01 where id = {first};
        delete from copied where id = {second}; insert into copied (id) values (999999);
    """)
    postgres.export("copied", "replica.csv")
    damage = [(first, "edited"), (second, "removed"), ("999999", "added")]
    feed = f"{connector.path} --changelog debezium --primary-key id"
    for before, after in [("live.blp", "replica.csv"), (feed, postgres.address("copied"))]:
        rows = json.loads(command(f"diff {before} {after} --json")[1])["rows"]
        assert [(row["key"], row["change"]) for row in rows] == damage


def test_a_table_without_full_before_images_and_a_second_snapshot(command, postgres, tmp_path):
    postgres.run("create table thin (id int primary key, n int not null)")
    postgres.run("insert into thin values (1, 5), (2, 6)")
    connector = Connector(postgres, "thin", tmp_path, snapshot_mode="always")
    words = f"norm {connector.path} --changelog debezium --key id --delta n"
    with connector.running():
        postgres.run("delete from thin where id = 1")
        connector.wait_for('"op":"d"')
    status, _, error = command(words)
    assert (status, "line 3: its deleted row has no value for 'n'" in error) == (2, True)
    with connector.running():
        engines.wait_until(lambda: connector.path.read_text().count('"op":"r"') == 3, "a snapshot")
    status, _, error = command(f"{words} --full-rows")  # Or it would stop at the deletion again.
    assert (status, "line 5: it is a row of a second snapshot" in error) == (2, True)


def test_bounded_messages_on_prism(prism, tmp_path):
    table = LiveTable(0).worked(300, restarts=3)
    with beam.Pipeline(options=engines.options_for(prism)) as pipeline:
        updates, bad = (
            pipeline
            | beam.Create([*table.lines(), "{"])
            | beam_lp.FromChangelog("debezium", key="owner", delta="balance", dead_letters=True)
        )
        jobs.save(updates | beam.CombinePerKey(sum), tmp_path, "sums")
        jobs.save(bad, tmp_path, "bad")
    assert {
        key: total for *_, (key, total) in jobs.saved(tmp_path, "sums") if total
    } == table.balances()
    assert [bad.element for *_, bad in jobs.saved(tmp_path, "bad")] == ["{"]
