"""Databases beside reladiff, and Debezium's messages beside a plain loop, as whole processes."""

import json
import random
import tempfile
from pathlib import Path

from benchmarks.file_speed import against, cost
from benchmarks.measure import report
from benchmarks.reconcile_speed import BY_COMMAND
from tests.helpers.changelogs import FIELDS, encoded
from tests.runners.databases import postgres

TABLES = """
create table orders (
  id int8 primary key, customer int8, quantity int4, price numeric(12, 2), weight float8,
  paid bool, day date, seen timestamp, city text, email text);
insert into orders select n, random() * 1e6, random() * 100, random() * 1e5, random(),
  random() < 0.9, date '2020-01-01' + n % 2000, timestamp '2020-01-01' + random() * interval '999d',
  'city number ' || n % 500, 'user' || (random() * 1e6)::int || '@example.org'
from generate_series(1, 2000000) n;
create table same (like orders including all); insert into same table orders;
create table edited (like orders including all); insert into edited table orders;
update edited set quantity = quantity + 1 where id % 4000 = 0;
vacuum analyze; checkpoint;
"""
BY_RELADIFF = """
import sys, reladiff
others = ("customer", "quantity", "price", "weight", "paid", "day", "seen", "city", "email")
sides = [
    reladiff.connect_to_table(*address.split("#"), "id", thread_count=2, extra_columns=others)
    for address in sys.argv[1:3]
]
found = reladiff.diff_tables(*sides, algorithm="hashdiff", max_threadpool_size=2)
assert len(list(found)) == 2 * int(sys.argv[3])
"""
BY_LOOP = """
import base64, heapq, json, sys
sums = {}
for line in open(sys.argv[1], "rb"):
    message = json.loads(line)
    if message is None:
        continue
    message = message.get("payload", message)
    for row, sign in ((message["before"], -1), (message["after"], 1)):
        if row:
            if sys.argv[2] == "plain":
                amount = float(row["balance"])
            else:
                amount = int.from_bytes(base64.b64decode(row["balance"]), signed=True) / 100
            sums[row["owner"]] = sums.get(row["owner"], 0) + sign * amount
print(heapq.nlargest(20, sums.items(), key=lambda pair: abs(pair[1])))
"""
HEAVY = ["--changelog", "debezium", "--key", "owner", "--delta", "balance", "-k", "20"]

# The fields that Debezium 3.7 sends for PostgreSQL.
ROW = '{"id":%d,"owner":"shop-%d","balance":"%s","opened":%d}'
ENVELOPE = (
    '{"before":%s,"after":%s,"source":{"version":"3.7.1.Final","connector":"postgresql",'
    '"name":"shop","ts_ms":1797878696741,"snapshot":"false","db":"postgres",'
    '"sequence":"[\\"%d\\",\\"%d\\"]","ts_us":1797878696741417,"ts_ns":1797878696741417000,'
    '"schema":"public","table":"accounts","txId":%d,"lsn":%d,"xmin":null,"origin":null,'
    '"origin_lsn":null},"transaction":null,"op":"%s","ts_ms":1797878697177,'
    '"ts_us":1797878697177546,"ts_ns":1797878697177546926}'
)


def databases():
    """Reconciling in PostgreSQL.

    These are whole processes, and the peer runs once, with two threads. The two tables have 10
    columns, and lie in one server on loopback, which shares the cores.
    """
    with (
        tempfile.TemporaryDirectory() as name,
        postgres(Path(name), "shared_buffers=2GB", "max_wal_size=8GB") as server,
    ):
        server.run(TABLES)
        for work, table, edits, least in [
            ("2M rows, 500 edited", "edited", 500, 3),
            ("2M rows, none edited", "same", 0, None),
        ]:
            sides = server.address("orders"), server.address(table), edits
            ours, theirs = cost("-c", BY_COMMAND, *sides), cost("-c", BY_RELADIFF, *sides, rounds=1)
            ratio, work = theirs.seconds / ours.seconds, f"{work}: speed over reladiff's hashdiff"
            report(work, ratio, "x", against(ours, theirs), at_least=least)


def schema():
    def described(name, cell):
        return {
            "type": "int64" if isinstance(cell, int) else "string",
            "optional": True,
            "field": name,
        }

    envelope = json.loads(ENVELOPE % ("null", "null", 0, 0, 0, 0, "c"))
    source = [described(*pair) for pair in envelope.pop("source").items()]
    parts = {"before": FIELDS, "after": FIELDS, "source": source}
    fields = [{"type": "struct", "fields": inner, "field": name} for name, inner in parts.items()]
    fields += [described(*pair) for pair in envelope.items() if pair[0] not in parts]
    return json.dumps({"type": "struct", "fields": fields}, separators=(",", ":"))


def write_feed(path, messages, form):
    """Half are inserts, and a tenth deletions. The 100,000 owners follow Zipf's law."""
    source, rows = random.Random(0), []
    around = ("", "\n") if form == "plain" else (f'{{"schema":{schema()},"payload":', "}\n")
    with path.open("w") as file:
        for number in range(messages):
            cents, draw = source.randrange(10**7), source.random()
            balance = f"{cents / 100:.2f}" if form == "plain" else encoded(cents)
            before, after = "null", ROW % (number, int(10 ** (5 * source.random())), balance, 20484)
            if draw >= 0.5 and rows:
                place = source.randrange(len(rows))
                before, rows[place] = rows[place], rows[-1]
                rows.pop()
            op = "c" if before == "null" else "u" if draw < 0.9 else "d"
            rows += [after] * (op != "d")
            lsn, after = 10**7 + 200 * number, "null" if op == "d" else after
            file.write((ENVELOPE % (before, after, lsn, lsn, number, lsn, op)).join(around))
    return path


def feeds():
    """Change feeds.

    These are whole processes. `heavy -k 20` adds up the balances of 100,000 owners. The loop calls
    `json.loads` and keeps a dict, and drops no repeats. It and the two large feeds run once.
    """
    runs = {}
    for messages, form, least in [
        (10**6, "plain", None),
        (10**7, "plain", 3),
        (2 * 10**6, "with schemas", 3),
    ]:
        with tempfile.TemporaryDirectory() as name:
            path, rounds = write_feed(Path(name, "feed.jsonl"), messages, form), 1 + 2 * (not least)
            ours = runs[messages] = cost("-m", "beam_lp.cli", "heavy", path, *HEAVY, rounds=rounds)
            loop = cost("-c", BY_LOOP, path, form, rounds=rounds)
            work = f"{messages // 10**6}M messages, {form}, {path.stat().st_size / 1e9:.1f} GB"
        ratio = loop.seconds / ours.seconds
        report(f"{work}: speed over a plain loop", ratio, "x", against(ours, loop), at_least=least)
    large, small = runs[10**7], runs[10**6]
    report(
        "memory at 10M over 1M",
        large.memory / small.memory,
        "x",
        against(large, small),
        at_most=1.2,
    )
