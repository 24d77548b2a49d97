"""TableSketch's part of the format, in plain Python. It shares no code with beam_lp."""

import datetime
import math
import struct
import uuid
from decimal import Decimal
from fractions import Fraction

from tests.helpers.reference import GOLDEN, MASK, fingerprint, joined, mix, salt, stored_bytes
from tests.helpers.reference_samplers import iblt, iblt_width

NULL, TEXT, BOOLEAN, FLOAT, DECIMAL, LONG, INSTANT, TIME, DURATION, UUID, LIST, OBJECT = range(12)
INNER = 2**32


def word(value, seed, use=INNER):
    tag, low, high = value
    return mix(mix(low & MASK ^ salt(seed, use)) + high + tag * GOLDEN & MASK) if tag else 0


def _float(number):
    return FLOAT, struct.unpack("<Q", struct.pack("<d", number + 0.0))[0], 0


def _number(number, seed):
    if not number:
        return _float(0.0)
    sign, digits, exponent = Decimal(number).as_tuple()
    text = "".join(map(str, digits)).rstrip("0")
    exponent += len(digits) - len(text)
    if len(text) > 19:
        state = salt(seed, INNER + 1)
        for start in range(0, len(text), 19):
            state = mix(state ^ int(text[start : start + 19]))
        return LONG, mix(state ^ len(text)), 2 * exponent + sign
    is_whole_float = exponent >= 0 and Fraction(float(number)) == Fraction(number)
    if is_whole_float or (-22 <= exponent < 0 and len(text) <= 15):
        return _float(float(number))
    return DECIMAL, int(text), 2 * exponent + sign


def _span(tag, span):
    return tag, span.days * 86400 + span.seconds, 1000 * span.microseconds


def value_of(cell, seed, is_inner=False):
    """A tag and two words. A float must be of a column of floats."""
    epoch = datetime.datetime(1970, 1, 1)
    if cell is None or (cell == "" and not is_inner):
        return NULL, 0, 0
    if isinstance(cell, str | bytes):
        return TEXT, fingerprint(cell.encode() if isinstance(cell, str) else cell, seed), 0
    if isinstance(cell, bool):
        return BOOLEAN, int(cell), 0
    if isinstance(cell, float):
        return (NULL, 0, 0) if math.isnan(cell) else _float(cell)
    if isinstance(cell, int | Decimal):
        return _number(cell, seed)
    if isinstance(cell, datetime.datetime):
        return _span(INSTANT, cell - epoch.replace(tzinfo=cell.tzinfo and datetime.UTC))
    if isinstance(cell, datetime.date):
        return _span(INSTANT, cell - epoch.date())
    if isinstance(cell, datetime.time):
        return _span(TIME, datetime.datetime.combine(epoch, cell) - epoch)
    if isinstance(cell, datetime.timedelta):
        return _span(DURATION, cell)
    if isinstance(cell, uuid.UUID):
        return UUID, cell.int & MASK, cell.int >> 64

    def inner(part):
        return word(value_of(part, seed, is_inner=True), seed)

    if isinstance(cell, list):
        return LIST, sum(word((LIST, inner(item), n), seed) for n, item in enumerate(cell)), 0
    members = [(OBJECT, inner(name), inner(part)) for name, part in cell.items() if inner(part)]
    return OBJECT, sum(word(member, seed) for member in members), 0


def _name(cell, seed):
    tag, low, high = value_of(cell, seed)
    if tag == TEXT:
        data = cell.encode() if isinstance(cell, str) else cell
        return struct.pack("<BH", tag, len(data)) + data
    size = 1 if tag == NULL else 9 if tag in (BOOLEAN, FLOAT) else 17
    return struct.pack("<BQQ", tag, low & MASK, high & MASK)[:size]


def entry_of(row, primary_key, max_key_bytes, seed):
    words = {
        name: word(value_of(row[name], seed), seed, INNER + 2 + rank)
        for rank, name in enumerate(sorted(row))
    }
    key = sum(words[name] for name in primary_key) & MASK & ~1
    rest = sum(words[name] for name in row if name not in primary_key) & MASK
    if not all(words[name] for name in primary_key):
        key = word((OBJECT, key, rest), seed) | 1
    name = b"".join(_name(row[name], seed) for name in primary_key)
    return struct.pack("<QQ", key, rest) + (name if len(name) <= max_key_bytes else b"")


def table_bytes(rows, parameters):
    """Rows are dicts of the values that their cells stand for."""
    capacity, longest, seed = (parameters[name] for name in ("capacity", "max_key_bytes", "seed"))
    entries = [entry_of(row, parameters["primary_key"], longest, seed) for row in rows]
    level_rows = min(max(capacity, 50), 500)
    first = max((capacity // level_rows).bit_length() - 1, 1)
    levels = {
        fingerprint(entry, seed): min(64 - int.from_bytes(entry[:8], "little").bit_length(), 40)
        for entry in entries
    }
    sampled = [(entry, 1) for entry in entries if levels[fingerprint(entry, seed)] >= first]
    common = {"max_key_bytes": 16 + longest, "seed": seed, "decimals": 0}
    by_level = {"tables": 41 - first, "table_of": lambda digest: levels[digest] - first}
    counters = joined(
        iblt([(entry, 1) for entry in entries], iblt_width(2 * capacity, 1e-6), **common),
        iblt(sampled, iblt_width(2 * level_rows, 1e-6), **common, **by_level),
    )
    return stored_bytes("TableSketch", parameters, counters)
