"""Many messages as one Arrow table, with the updates and dead letters that `read_message` gives.

Arrow decodes the usual messages by whole columns. Any message that it might read differently from
Python goes to `read_message`, which also gives the reason of every dead letter.

That includes messages with over 200 objects and lists, and those in which `a.b` is one field's
name. A table keeps 57 decimal places of a delta.
"""

import decimal
import itertools
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json
from numpy.typing import NDArray

from beam_lp.core.arrow import plain_array, text_buffers
from beam_lp.files.request import Request
from beam_lp.io.messages import MAX_MESSAGE_BYTES, read_message
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Ints
from beam_lp.kernels.text import quote_scalars
from beam_lp.transforms.steps.elements import BadElement

_FEW = 16  # Python decodes fewer messages than this sooner than Arrow starts.
_MAX_BRACKETS = 200  # Python refuses JSON that is nested very deeply, and Arrow does not.
_SAFE_UNITS = 10**18  # Python decides whether a larger amount fits.
_POINT = ord(".")

_SPACE = r"[ \t\r\n]*"
_STRING = r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*"'
_SCALAR = rf"(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null){_SPACE}"
# Well-formed tokens between braces. Arrow checks their order. JSON allows "}{" only between two
# documents, so no object can run on from one such message into the next.
_TOKENS = (
    rf"^{_SPACE}\{{(?:[ \t\r\n{{}}\[\],:]|{_STRING}|{_SCALAR}[,\]}}])*(?:{_SCALAR})?\}}{_SPACE}$"
)
_ESCAPED_NAME = rf'\\.[^"]*"{_SPACE}:'
_AMOUNT = r"^-?\d{1,19}(?:\.\d{1,40})?(?:[eE][+-]?\d{1,2})?$"

# For amounts with more places than `decimals`. The sketch rounds them, and counts that it did.
_LONG_AMOUNTS = pa.decimal256(76, 57)
_CUT = decimal.Context(prec=_LONG_AMOUNTS.precision, rounding=decimal.ROUND_DOWN, traps=[])


class Part(NamedTuple):
    """Updates, and the place of each one's message."""

    table: pa.Table
    places: Ints


def read_messages(
    messages: Sequence[bytes | None], request: Request
) -> tuple[Part | None, list[tuple[int, BadElement]]]:
    """The good messages' updates in their order, if there are any, and each bad one's place."""
    parts: list[Part] = []
    if len(messages) >= _FEW:
        column = pa.array(messages, pa.binary())
        parts += _by_arrow(column, np.flatnonzero(_suits_arrow(column, request.named)), request)
    is_left = np.ones(len(messages), bool)
    for part in parts:
        is_left[part.places] = False
    updates, places, bad = [], [], []
    for place in np.flatnonzero(is_left).tolist():
        for output in read_message(messages[place], request):
            if isinstance(output, BadElement):
                bad.append((place, output))
            else:
                updates.append(output)
                places.append(place)
    if updates:
        parts.append(Part(_table_of_pairs(updates, request), np.array(places)))
    return _joined(parts) if parts else None, bad


def _suits_arrow(messages: pa.Array, names: list[str]) -> NDArray[np.bool_]:
    """Marks the messages that Arrow will either read as Python does, or refuse."""
    if any(name.startswith(f"{other}.") for name in names for other in names):
        return np.zeros(len(messages), bool)  # No schema has a field as both text and an object.
    messages = messages.fill_null(b"")
    lengths = pc.binary_length(messages).to_numpy()
    suits = _matches(messages, _TOKENS) & (lengths <= MAX_MESSAGE_BYTES)
    if lengths.max() > _MAX_BRACKETS:
        brackets = sum(pc.count_substring(messages, bracket).to_numpy() for bracket in "{[")
        suits &= brackets <= _MAX_BRACKETS
    # "a.b" also stands for a field with a dot in its name, which Arrow would not look for.
    dotted = [".".join(pair) for name in names for pair in itertools.pairwise(name.split("."))]
    if dotted:
        suits &= ~_matches(messages, "|".join([_ESCAPED_NAME, *map(_literal, dotted)]))
    return suits


def _matches(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _literal(text: str) -> str:
    return "".join(f"\\x{byte:02x}" for byte in text.encode("utf-8", "surrogatepass"))


def _by_arrow(messages: pa.Array, places: Ints, request: Request) -> Iterator[Part]:
    """The good updates among some messages. If Arrow refuses one, each half is tried alone."""
    if len(places) < _FEW:
        return
    cells = _cells(messages.take(places), request.named)
    if cells is None:
        for half in np.array_split(places, 2):
            yield from _by_arrow(messages, half, request)
        return
    is_good = np.all([cell.is_valid().to_numpy(zero_copy_only=False) for cell in cells], axis=0)
    if request.delta is None:
        yield Part(_table_of([cell.filter(is_good) for cell in cells], None), places[is_good])
        return
    *keys, texts = cells
    texts = texts.fill_null("").view(pa.binary())
    units, outcomes, _ = numerals.parse_amounts(*text_buffers(texts), _POINT, request.decimals)
    is_good &= _matches(texts, _AMOUNT) & (outcomes <= numerals.ROUNDED)
    is_good &= (units < _SAFE_UNITS) & (units >= (0 if request.limits.negatives else -_SAFE_UNITS))
    if (outcomes[is_good] == numerals.EXACT).all():
        deltas = _from_units(units[is_good], request.decimals)
    else:
        amounts = texts.filter(is_good).view(pa.string()).to_pylist()
        deltas = _from_decimals(list(map(Decimal, amounts)), request.decimals)
    yield Part(_table_of([key.filter(is_good) for key in keys], deltas), places[is_good])


def _cells(messages: pa.Array, names: list[str]) -> list[pa.Array] | None:
    """Each named field as text, or None unless Arrow finds one object in every message."""
    data, _ = quote_scalars(*text_buffers(messages), _POINT)
    lines, paths = data.tobytes() + b"\n", [name.split(".") for name in names]
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(lines),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1),
            pyarrow.json.ParseOptions(
                pa.schema(_type_of(paths)), unexpected_field_behavior="ignore"
            ),
        )
        cells = [_column_at(table, path) for path in paths]
        for cell in cells:
            cell.validate(full=True)  # The reader does not check that text is UTF-8.
    except (pa.ArrowException, UnicodeError):
        return None
    return cells if len(table) == len(messages) else None


def _type_of(paths: list[list[str]]) -> pa.DataType:
    if [] in paths:
        return pa.string()
    outer = dict.fromkeys(path[0] for path in paths)
    inner = {name: [path[1:] for path in paths if path[0] == name] for name in outer}
    return pa.struct([(name, _type_of(below)) for name, below in inner.items()])


def _column_at(table: pa.Table, path: list[str]) -> pa.Array:
    column = plain_array(table[path[0]])
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]
    return column


def _from_units(units: Ints, decimals: int) -> pa.Array:
    words = pa.py_buffer(np.stack([units, units >> 63], axis=1))
    return pa.Array.from_buffers(pa.decimal128(19, decimals), len(units), [None, words])


def _from_decimals(amounts: list[Decimal], decimals: int) -> pa.Array:
    """A column with `decimals` places if those hold every digit, and otherwise with many more."""
    unit = Decimal((0, (1,), -decimals))
    if all(_CUT.quantize(amount, unit) == amount for amount in amounts):
        units = [int(_CUT.scaleb(_CUT.quantize(amount, unit), decimals)) for amount in amounts]
        return _from_units(np.array(units, np.int64), decimals)
    unit = Decimal((0, (1,), -_LONG_AMOUNTS.scale))
    return pa.array([_CUT.quantize(amount, unit) for amount in amounts], _LONG_AMOUNTS)


def _table_of_pairs(updates: Sequence[tuple[object, object]], request: Request) -> pa.Table:
    keys, amounts = zip(*updates, strict=True)
    columns = zip(*keys, strict=True) if isinstance(keys[0], tuple) else [keys]
    deltas = None if request.delta is None else _from_decimals(list(amounts), request.decimals)
    return _table_of([pa.array(column, pa.string()) for column in columns], deltas)


def _table_of(keys: list[pa.Array], deltas: "pa.Array | None") -> pa.Table:
    names = list(map(str, range(len(keys))))
    key = keys[0] if len(keys) == 1 else pa.StructArray.from_arrays(keys, names)
    return pa.table({"key": key} if deltas is None else {"key": key, "delta": deltas})


def _joined(parts: list[Part]) -> Part | None:
    tables = [part.table for part in parts]
    places = np.concatenate([part.places for part in parts])
    if not len(places):
        return None
    if len(parts) == 1:
        return parts[0]
    if schemas := [table.schema for table in tables if _LONG_AMOUNTS in table.schema.types]:
        tables = [table.cast(schemas[0]) for table in tables]
    order = np.argsort(places)
    return Part(pa.concat_tables(tables).take(order), places[order])
