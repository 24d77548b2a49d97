"""The table behind tests/golden/v1-table*.blp. Never change it."""

import datetime
import uuid
from decimal import Decimal
from pathlib import Path

import pyarrow as pa

import beam_lp

FOLDER = Path(__file__).parent / "golden"
_MOMENT = datetime.datetime(2026, 3, 4, 5, 6, 7, 120000)
_ZONED = _MOMENT.replace(tzinfo=datetime.UTC)
_UUID = uuid.UUID("0a1b2c3d-0000-4000-8000-00000000abcd")
_POINT = pa.struct([("x", pa.int64()), ("tag", pa.string())])

# By column: its Arrow type, and cells that repeat down the table.
TYPED = {
    "id": (pa.int64(), [*range(-3, 35), 2**63 - 1, None]),
    "name": (pa.string(), ["Oslo", "", None, "東京", "x" * 70]),
    "bytes": (pa.binary(), [b"\xff\0", b"a"]),
    "bool": (pa.bool_(), [True, False, None]),
    "large": (pa.uint64(), [2**53 + 1, 2**64 - 1, 10**19, 2**60]),
    "single": (pa.float32(), [0.5, -0.0, 16777216.0]),
    "double": (pa.float64(), [0.1, float("nan"), float("-inf"), 1e300, 7.0]),
    "price": (pa.decimal128(38, 20), list(map(Decimal, ["4.5", "-0.1234567890123456", "1e-20"]))),
    "long": (pa.decimal256(60, 2), [Decimal("-" + "123456789" * 5 + ".5"), Decimal(0)]),
    "day": (pa.date32(), [_MOMENT.date(), datetime.date(1900, 1, 1)]),
    "moment": (pa.timestamp("ms"), [_MOMENT, datetime.datetime(1969, 12, 31, 23, 59, 59, 5000)]),
    "zoned": (pa.timestamp("us", "UTC"), [_ZONED, None]),
    "clock": (pa.time64("us"), [_MOMENT.time()]),
    "span": (pa.duration("us"), [datetime.timedelta(days=-1, microseconds=5)]),
    "list": (pa.list_(pa.string()), [["a", "", None], [], None]),
    "points": (pa.list_(_POINT), [[{"x": 1, "tag": None}, {"x": 2, "tag": "b"}]]),
    "map": (pa.map_(pa.string(), pa.int64()), [{"b": 2, "a": 1}, {"c": None}]),
}
# By the value type that a column of text is read as: its cells, each with its meaning.
SPELLED = {
    "number": {" 007": 7, "1e-30": Decimal("1e-30"), "NA": None, "seven": "seven"},
    "float32": {"0.1": 0.10000000149011612, "0.123456789012": 0.123456789012, "inf": float("inf")},
    "float64": {"0.1": 0.1, "0.10000000000000001": 0.1, "9007199254740993": 2**53 + 1},
    "boolean": {"T": True, "0": False, "false": False},
    "timestamp": {"2026-03-04T05:06:07.120": _MOMENT, "2026-03-04 06:06:07.12+01": _MOMENT},
    "duration": {"PT1.5S": datetime.timedelta(seconds=1.5), "1 day": datetime.timedelta(1)},
    "uuid": {str(_UUID).upper(): _UUID},
    "json": {'{"b": 1.50, "a": [1e2, "1", null]}': '{"a":[1E+2,"1",null],"b":1.5}'},
    "any": {
        "8.10": Decimal("8.1"),
        "TRUE": True,
        "\\N": None,
        " a ": "a",
        "05:06": datetime.time(5, 6),
    },
    ("list", "number"): {"[1, 2.0]": [1, 2], "[1 2]": [1, 2], "{3,NULL}": [3, None]},
}
SIZE = 40
SKETCHES = {
    "v1-table": {"primary_key": "id", "capacity": 50, "seed": 7},
    "v1-table-long-key": {
        "primary_key": ["name", "day", "id"],
        "capacity": 2000,
        "max_key_bytes": 40,
    },
}


def _repeated(cells):
    return [list(cells)[row % len(cells)] for row in range(SIZE)]


def meanings():
    columns = {name: _repeated(cells) for name, (_, cells) in TYPED.items()}
    columns |= {f"as {kind}": _repeated(cells.values()) for kind, cells in SPELLED.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def sketch_of(name):
    columns = {name: pa.array(_repeated(cells), kind) for name, (kind, cells) in TYPED.items()}
    kinds = {name: column.type for name, column in columns.items()}
    for kind, cells in SPELLED.items():
        columns[f"as {kind}"], kinds[f"as {kind}"] = pa.array(_repeated(cells)), kind
    sketch = beam_lp.TableSketch(columns=kinds, **SKETCHES[name])
    sketch.update_rows(pa.table(columns))
    return sketch
