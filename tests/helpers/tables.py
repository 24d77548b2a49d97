"""Seeded tables of every Arrow type, edited copies of them, and their full join in plain Python."""

import random
import uuid
from collections import Counter, defaultdict
from decimal import Decimal

import numpy as np
import pyarrow as pa

_WORDS = [
    "Oslo",
    "oslo",
    "Oslo ",
    "007",
    "7",
    "é",
    "e\u0301",
    "東京",
    'a,"b"',
    "two\nlines",
    "=1+1",
]


def _whole(least, most):
    return lambda rng: rng.choice([least, most, most - 1, 0, 1, rng.randint(least, most)])


def _float64(rng):
    near = [0.1, 0.1 + 2**-56, 0.3, 0.1 + 0.2, 1e16, 1e16 + 2, 7.0, 1e-7, -2.5e300, float("inf")]
    return rng.choice([*near, rng.random(), rng.gauss(0, 1e6)])


def _float32(rng):
    return float(np.float32(rng.choice([0.1, 0.10000001, 16777216, 7, rng.gauss(0, 100)])))


def _decimal(digits, scale):
    units = _whole(1 - 10**digits, 10**digits - 1)
    return lambda rng: Decimal(f"{units(rng)}e{-scale}")


def _word(rng):
    return rng.choice([*_WORDS, f"word {rng.randrange(1000)}" * rng.randint(1, 9)])


def _ticks(per_second, least=-2 * 10**9, most=4 * 10**9):
    def ticks(rng):
        return rng.choice([0, 1, 86399 * per_second, rng.randint(least, most) * per_second + 1])

    return ticks


def _clock(per_second):
    return _ticks(per_second, 0, 86398)


def _maybe(make):
    return lambda rng: None if rng.random() < 0.15 else make(rng)


def _list(make, least=0, most=3):
    return lambda rng: [make(rng) for _ in range(rng.randint(least, most))]


def _bytes(size):
    return lambda rng: b"\xff" + rng.randbytes(size - 1)


_SMALL = _whole(-9, 9)
_POINT = pa.struct([("x", pa.int32()), ("tag", pa.string())])


def _point(rng):
    return {"x": _SMALL(rng), "tag": _maybe(lambda rng: rng.choice("abc"))(rng)}


def _map(rng):
    return [(name, _SMALL(rng)) for name in "abc" if rng.random() < 0.6]


# By column: its type, and a function that draws a cell. Times are drawn as numbers of ticks.
COLUMNS = {
    "bool": (pa.bool_(), lambda rng: rng.random() < 0.5),
    **{
        f"int{bits}": (
            pa.from_numpy_dtype(f"i{bits // 8}"),
            _whole(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1),
        )
        for bits in (8, 16, 32, 64)
    },
    **{
        f"uint{bits}": (pa.from_numpy_dtype(f"u{bits // 8}"), _whole(0, 2**bits - 1))
        for bits in (8, 16, 32, 64)
    },
    "float16": (pa.float16(), lambda rng: np.float16(rng.gauss(0, 10))),
    "float32": (pa.float32(), _float32),
    "float64": (pa.float64(), _float64),
    "decimal": (pa.decimal128(9, 2), _decimal(9, 2)),
    "long_decimal": (pa.decimal128(38, 10), _decimal(38, 10)),
    "decimal256": (pa.decimal256(60, 5), _decimal(60, 5)),
    "string": (pa.string(), _word),
    "large_string": (pa.large_string(), _word),
    "string_view": (pa.string_view(), _word),
    "dictionary": (pa.dictionary(pa.int32(), pa.string()), _word),
    "binary": (pa.binary(), _bytes(3)),
    "large_binary": (pa.large_binary(), _bytes(30)),
    "binary_view": (pa.binary_view(), _bytes(20)),
    "fixed_binary": (pa.binary(5), _bytes(5)),
    "uuid": (pa.uuid(), lambda rng: uuid.UUID(int=rng.getrandbits(128)).bytes),
    "date32": (pa.date32(), _whole(-25000, 80000)),
    "date64": (pa.date64(), lambda rng: 86400_000 * rng.randint(-25000, 80000)),
    "time_s": (pa.time32("s"), _clock(1)),
    "time_ms": (pa.time32("ms"), _clock(10**3)),
    "time_us": (pa.time64("us"), _clock(10**6)),
    "time_ns": (pa.time64("ns"), _clock(10**9)),
    "stamp_s": (pa.timestamp("s"), _ticks(1)),
    "stamp_ms": (pa.timestamp("ms"), _ticks(10**3)),
    "stamp_us": (pa.timestamp("us"), _ticks(10**6)),
    "stamp_ns": (pa.timestamp("ns"), _ticks(10**9)),
    "zoned": (pa.timestamp("us", "Asia/Kolkata"), _ticks(10**6, least=0)),
    "duration_ms": (pa.duration("ms"), _ticks(10**3, 0, 10**6)),
    "duration_ns": (pa.duration("ns"), _ticks(10**9, -(10**6), 10**6)),
    "interval": (pa.month_day_nano_interval(), lambda rng: (rng.randrange(3), rng.randrange(3), 0)),
    "list": (pa.list_(pa.int64()), _list(_maybe(_SMALL))),
    "large_list": (pa.large_list(pa.string()), _list(lambda rng: rng.choice(["a", "b", "a, b"]))),
    "fixed_list": (pa.list_(pa.int32(), 2), _list(_SMALL, 2, 2)),
    "list_view": (pa.list_view(pa.int32()), _list(_SMALL)),
    "lists": (pa.list_(pa.list_(pa.int32())), _list(_list(_SMALL))),
    "struct": (_POINT, _point),
    "structs": (pa.list_(_POINT), _list(_point)),
    "map": (pa.map_(pa.string(), pa.int32()), _map),
    "run_ends": (pa.run_end_encoded(pa.int32(), pa.int64()), _SMALL),
    "union": (None, lambda rng: rng.choice([_SMALL(rng), "a", "b"])),
    "null": (pa.null(), lambda rng: None),
}


def _array(name, cells):
    kind = COLUMNS[name][0] if name in COLUMNS else pa.int64()
    if name == "union":
        codes = pa.array([isinstance(cell, str) for cell in cells]).cast(pa.int8())
        parts = [
            [cell if isinstance(cell, each) else None for cell in cells] for each in (int, str)
        ]
        return pa.UnionArray.from_sparse(
            codes, [pa.array(parts[0], "int8"), pa.array(parts[1], "str")]
        )
    if name == "uuid":
        return pa.ExtensionArray.from_storage(kind, pa.array(cells, kind.storage_type))
    return pa.array(cells, kind)


def as_table(rows, names):
    return pa.table({name: _array(name, [row[name] for row in rows]) for name in ["id", *names]})


def edited_copy(names, seed, size=400, changes=120):
    """Rows before and after. Some edits swap two cells of a column, between two rows."""
    rng = random.Random(seed)

    def draw(name):
        make = COLUMNS[name][1]
        return make(rng) if name == "fixed_list" else _maybe(make)(rng)

    def new_row(key):
        return {"id": key} | {name: draw(name) for name in names}

    before = [new_row(3 * key - 100) for key in range(size)]
    after = [dict(row) for row in before]
    for number in range(changes):
        one, other = rng.sample(after, 2)
        name = names[number % len(names)]
        one[name], other[name] = (
            (other[name], one[name]) if number % 3 else (draw(name), other[name])
        )
    rng.shuffle(after)
    return before, after[7:] + [new_row(3 * key) for key in range(5)]


def full_join(before, after):
    """By key as text: its change, and the names of its edited cells."""
    sides = defaultdict(lambda: ([], []))
    for side, rows in enumerate((before, after)):
        for row in rows:
            sides[str(row["id"])][side].append(row)
    found = {}
    for key, (old, new) in sides.items():
        if Counter(map(repr, old)) == Counter(map(repr, new)):
            continue
        if max(len(old), len(new)) > 1:
            found[key] = "repeated", set()
        elif not (old and new):
            found[key] = "removed" if old else "added", set()
        elif edited := {name for name in old[0] if old[0][name] != new[0][name]}:
            found[key] = "edited", edited
    return found


def as_joined(rows):
    """The same of `--json`'s rows. A struct's field stands for the struct."""
    return {
        row["key"]: (
            row["change"],
            {name.split(".")[0] for name in row["columns"]} if row["change"] == "edited" else set(),
        )
        for row in rows
    }
