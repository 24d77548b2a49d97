"""A made-up table that writes its own changes as Debezium does, and knows its rows exactly."""

import base64
import datetime
import json
import random
from collections import Counter
from decimal import Decimal

import pyarrow as pa

SCHEMA = pa.schema(
    {
        "id": pa.int32(),
        "owner": pa.string(),
        "balance": pa.decimal128(12, 2),
        "opened": pa.date32(),
    }
)
FIELDS = [
    {"type": "int32", "optional": False, "field": "id"},
    {"type": "string", "optional": True, "field": "owner"},
    {
        "type": "bytes",
        "optional": True,
        "name": "org.apache.kafka.connect.data.Decimal",
        "parameters": {"scale": "2", "connect.decimal.precision": "12"},
        "field": "balance",
    },
    {"type": "int32", "optional": True, "name": "io.debezium.time.Date", "field": "opened"},
]
OWNERS = ["ana", "café", 'a "b" \\ c', "{", *[f"shop-{number}" for number in range(30)]]


def encoded(units):
    size = (units + (units < 0)).bit_length() // 8 + 1
    return base64.b64encode(units.to_bytes(size, signed=True)).decode()


def message(op, before, after, lsn, fields=None, table="accounts", **source):
    """With `fields`, it has a schema."""
    source = {"connector": "postgresql", "db": "shop", "schema": "public", "table": table} | source
    envelope = {"before": before, "after": after, "source": source | {"lsn": lsn}, "op": op}
    envelope["ts_ns"] = envelope["source"].pop("ts_ns", 0)
    if fields is None:
        return envelope
    images = [{"type": "struct", "fields": fields, "field": name} for name in ("before", "after")]
    return {"schema": {"type": "struct", "fields": images}, "payload": envelope}


def as_lines(messages):
    return [json.dumps(each, separators=(",", ":"), ensure_ascii=False) for each in messages]


def as_file(*messages):
    return "\n".join(as_lines(messages)) + "\n"


class LiveTable:
    """Without schemas, balances and dates are sent as text."""

    def __init__(self, seed, has_schemas=True, rows=50):
        self._random, self._fields = random.Random(seed), FIELDS if has_schemas else None
        self.rows, self.messages, self._next = {}, [], 0
        self._lsn, self._commit = 10**6, None
        self.rows = {row["id"]: row for row in [self._new() for _ in range(rows)]}
        self.snapshot()

    def snapshot(self):
        for place, row in enumerate(self.rows.values()):
            mark = "last" if place == len(self.rows) - 1 else "true" if place else "first"
            self._send("r", None, row, self._lsn, snapshot=mark, ts_ns=10**18 + len(self.messages))
        self._lsn += 1000

    def _new(self):
        self._next += 1
        opened = datetime.date(1969, 12, 1) + datetime.timedelta(self._random.randrange(100))
        balance = Decimal(self._random.randrange(-(10**6), 10**7)).scaleb(-2)
        row = {"id": self._next, "owner": self._random.choice(OWNERS), "balance": balance}
        return row | {"opened": self._random.choice([opened, None])}

    def _image(self, row):
        if row is None or self._fields is None:
            return row and row | {
                name: row[name] and str(row[name]) for name in ("balance", "opened")
            }
        days = row["opened"] and (row["opened"] - datetime.date(1970, 1, 1)).days
        return row | {"balance": encoded(int(row["balance"] * 100)), "opened": days}

    def _send(self, op, before, after, lsn, **source):
        source["sequence"] = json.dumps([self._commit and str(self._commit), str(lsn)])
        images = self._image(before), self._image(after)
        self.messages.append(message(op, *images, lsn, self._fields, **source))

    def _transaction(self, *changes):
        """Its changes share one LSN, which may lie before that of an earlier commit."""
        self._lsn += 1000
        lsn = self._lsn - self._random.randrange(4) * 1001
        for before, after in changes:
            self._send("u" if before and after else "d" if before else "c", before, after, lsn)
            self.rows.pop(before and before["id"], None)
            self.rows |= {after["id"]: after} if after else {}
            self.messages += [None] * (after is None)
        self._commit = self._lsn

    def _any(self):
        return self.rows[self._random.choice(list(self.rows))]

    def insert(self):
        self._transaction(*[(None, self._new()) for _ in range(self._random.randint(1, 3))])

    def update(self):
        row = self._any()
        self._transaction((row, self._new() | {"id": row["id"]}))

    def delete(self):
        self._transaction((self._any(), None))

    def change_key(self):
        row = self._any()
        self._transaction((row, None), (None, row | {"id": self._new()["id"]}))

    def restart(self, back):
        """The connector sends its last messages again."""
        self.messages += self.messages[-back:]

    def worked(self, steps, restarts=0):
        for step in range(1, steps + 1):
            self._random.choice(
                [self.insert, self.update, self.update, self.delete, self.change_key]
            )()
            if restarts and step % (steps // restarts) == 0:
                self.restart(self._random.randint(1, 40))
        return self

    def lines(self):
        return as_lines(self.messages)

    def file(self):
        return as_file(*self.messages)

    def table(self):
        return pa.Table.from_pylist(list(self.rows.values()), SCHEMA)

    def balances(self):
        sums = Counter()
        for row in self.rows.values():
            sums[row["owner"]] += row["balance"]
        return {owner: total for owner, total in sums.items() if total}
