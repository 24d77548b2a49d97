"""Any column as values of a type, which decides when two cells are equal.

A column takes its type from whichever side has one, and the other side's text is read as that type.
Text that cannot be read so equals only the same text. CSV, workbooks and JSON have no types. A rule
that is marked "reported" can make different cells equal, so the verdict names it if it was used.

- Text and bytes are equal if they are the same bytes. Case, spacing and the composition of accents
  count, unless `--clean-keys` is given.
- Integers and decimals are equal if they are the same number, as `7`, `7.0`, `+7` and `0.7e1` are.
  Leading zeros are ignored (reported). `1,200`, `(5)` and `$5` stay text.
- Floats are equal if they are the same float, also after widening, and -0.0 is 0. Text or a decimal
  fraction equals the nearest float, if that is less than one unit of its last digit away. 0.1 as a
  float32 and as a float64 differ, and so do 2^53 + 1 and the float 2^53.
- `true`, `True`, `t` and `1` are true, and `false`, `f` and `0` are false. `yes` is neither.
- Dates and timestamps are equal if they are the same instant to the nanosecond, in any unit and
  zone. A date is its midnight, and a time with no zone is taken for UTC (reported). `03/04/2026`
  stays text. The times of day `05:06` and `05:06:00.000` are equal.
- Durations are equal if they are as long, as `PT90S`, `00:01:30` and `0 days 00:01:30` are. A day
  is 24 hours, a month is not 30 days, and a bare number is no duration.
- A UUID may be in any case, or be its 16 bytes.
- Lists are equal if their items are, in order. Their text may be JSON, or be as Python, numpy,
  DuckDB and PostgreSQL print it (reported). An empty list is not a null.
- Structs and maps are equal if their members are, in any order. A struct's null field is an absent
  one, and so is a map's null member beside a format with no types (reported).
- Cells of the JSON type are equal if they are the same document, with numbers by value. `1` is not
  `"1"`, unless the other side is a JSON file.
- In a column with a type, `NULL`, `\\N`, `NA`, `N/A`, `#N/A`, `<NA>`, `None` and `NaT` are null
  (reported). Beside CSV or a stored sketch, so are empty text and NaN (reported).
- With `--by-value`, or between two unrelated types, text is trimmed and read as a number, an
  instant, a time of day, a UUID or a truth value. Leading zeros are ignored, and `NULL` and `\\N`
  are null (reported). `1` is not `true`, and two spellings of a list or an object differ.

A scalar in a JSON file is the text that it is spelled with. So between two JSON files `1` equals
`"1"`, and differs from `1.0` without `--by-value`. There `{}` is also an absent object. Bytes that
are not UTF-8 and intervals with months have no agreed spelling in text, so they show as edits
there.

Two Parquet inputs tell null, empty text and NaN apart. JSON Lines tells null from empty text.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core.arrow import null_mask, plain_array, text_buffers
from beam_lp.kernels.cells import words
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.reconciling import nested_texts, remarks, text_cells, typed_cells, value_types
from beam_lp.reconciling.cell_texts import PARQUET_INTERVAL, TEXTS, branches_of, items_of, texts_of
from beam_lp.reconciling.nested_texts import Members
from beam_lp.reconciling.value_types import ValueType
from beam_lp.reconciling.values import NAN_BITS, Notation, Rules, Values

_JSON = (value_types.JSON, value_types.LOOSE_JSON)


def hashed(column: pa.Array, kind: ValueType, rules: Rules, use: int) -> Words:
    """Each cell's word. A dictionary's values are hashed once, if that saves work."""
    if not (pa.types.is_dictionary(column.type) and 0 < len(column.dictionary) <= len(column)):
        return values_of(column, kind, rules).hashed(rules.seed, use)
    quiet, indices = replace(rules, seen=set()), column.indices
    distinct = values_of(column.dictionary, kind, quiet).hashed(rules.seed, use)
    if quiet.seen:  # A value that no row has must cause no remark.
        values_of(column.dictionary.take(indices.unique()), kind, rules)
    if indices.null_count:
        rules.seen.add(remarks.NULL)
        distinct = np.append(distinct, np.uint64(0))
        indices = indices.cast(pa.int64()).fill_null(len(distinct) - 1)
    return distinct.take(indices.to_numpy())


def values_of(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    if not (column.type == PARQUET_INTERVAL and kind == value_types.DURATION):
        column = plain_array(column, typed=True)
    if pa.types.is_union(column.type):
        return _of_union(column, kind, rules)
    if column.null_count and rules.notation.has_nulls:
        rules.seen.add(remarks.NULL)
    if column.null_count == len(column):
        return Values.nulls(len(column))
    is_nested = pa.types.is_nested(column.type)
    if is_nested and _suits(column.type, kind):
        values = _of_nested(column, kind, rules)
    elif column.type in TEXTS:
        values = _of_texts(column, kind, rules)
    elif is_nested and kind not in _JSON:
        values = _of_texts(_canonical(texts_of(column), is_loose=True), value_types.TEXT, rules)
    elif is_nested or kind in (value_types.TEXT, *_JSON):
        values = _of_texts(texts_of(column), kind, rules)
    else:
        values = typed_cells.values_of(column, kind, rules)
    if column.null_count:
        values.tags[null_mask(column)] = words.NULL
    if kind == value_types.BOOLEAN:
        floats = values.low.view(np.float64)
        rows = np.flatnonzero((values.tags == words.FLOAT) & ((floats == 0) | (floats == 1)))
        values.put(rows, Values.of(words.BOOLEAN, floats[rows].astype(np.uint64)))
    if remarks.NAN not in rules.kept_apart and (is_nan := values.low == NAN_BITS).any():
        is_nan &= values.tags == words.FLOAT
        values.tags[is_nan] = words.NULL
        rules.seen.update([remarks.NAN] if is_nan.any() else [])
    return values


def rough_numbers(column: pa.Array, kind: ValueType, notation: Notation) -> Floats:
    """Each cell's number to about 15 digits, or NaN."""
    column = plain_array(column, typed=True)
    if pa.types.is_union(column.type):
        column = texts_of(column)
    if column.type in TEXTS:
        return text_cells.rough_numbers(column, notation.marks, kind != value_types.TEXT)
    if value_types.of_arrow(column.type) not in value_types.NUMBERS:
        return np.full(len(column), np.nan)
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _canonical(column: pa.Array, is_loose: bool) -> pa.Array:
    cells = column.cast(pa.large_binary()).to_pylist()
    texts = [cell and nested_texts.canonical_json(cell, is_loose) for cell in cells]
    return pa.array(texts, pa.large_binary())


def _of_texts(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    if kind in _JSON:
        column, kind = _canonical(column, kind == value_types.LOOSE_JSON), value_types.TEXT
    values = text_cells.values_of(column, kind, rules)
    assert values.texts is not None
    is_empty = np.diff(text_buffers(values.texts)[1]) == 0
    if isinstance(kind, tuple):
        rows = np.flatnonzero((values.tags == words.TEXT) & ~is_empty & ~null_mask(column))
        cells = column.take(rows).cast(pa.large_binary()).to_pylist()
        parsed = [
            nested_texts.parse(cell.decode("utf-8", "surrogateescape"), kind) for cell in cells
        ]
        if not all(is_json for _, is_json in parsed):
            rules.seen.add(remarks.BRACKETS)
        read = [place for place, (cell, _) in enumerate(parsed) if _has_shape(cell, kind)]
        values.put(rows[read], _of_objects([parsed[place][0] for place in read], kind, rules))
    if remarks.EMPTY not in rules.kept_apart and is_empty.any():
        values.tags[is_empty] = words.NULL
        if rules.notation.has_nulls and (is_empty & ~null_mask(column)).any():
            rules.seen.add(remarks.EMPTY)
    return values


def _of_union(column: pa.UnionArray, kind: ValueType, rules: Rules) -> Values:
    values = Values.nulls(len(column))
    for rows, branch in branches_of(column):
        values.put(rows, values_of(branch, kind, rules))
    return values


def _inner(rules: Rules) -> Rules:
    """Within a list, every format can tell empty text from a null."""
    return Rules(rules.seed, rules.kept_apart | {remarks.EMPTY}, Notation(), rules.seen)


def _suits(arrow: pa.DataType, kind: ValueType) -> bool:
    if not isinstance(kind, tuple):
        return False
    if not value_types.is_list(arrow):
        return bool(kind[0] != value_types.LIST)
    item = arrow.value_type
    has_pairs = pa.types.is_struct(item) and [field.name for field in item] == ["key", "value"]
    return bool(kind[0] == value_types.LIST or (kind[0] == value_types.MAP and has_pairs))


def _member_type(kind: Any, name: str) -> Any:
    return kind[2] if kind[0] == value_types.MAP else dict(kind[1:]).get(name, value_types.TEXT)


def _name_type(kind: Any) -> Any:
    return kind[1] if kind[0] == value_types.MAP else value_types.TEXT


def _of_nested(column: pa.Array, kind: Any, rules: Rules) -> Values:
    inner = _inner(rules)
    if pa.types.is_struct(column.type):
        total = Values.of(words.OBJECT, np.zeros(len(column), np.uint64))
        for field, cells in zip(column.type, column.flatten(), strict=True):
            name = values_of(pa.array([field.name]), _name_type(kind), inner)
            names = name.take(np.zeros(len(column), np.int64))
            members = values_of(cells, _member_type(kind, field.name), inner)
            total.low[:] += _members(names, members, keeps_nulls=False, seed=rules.seed)
        return total
    lengths, items = items_of(column)
    if kind[0] == value_types.LIST:
        return _lists(lengths, values_of(items, kind[1], inner), rules.seed)
    keys, cells = items.flatten()
    if kind[0] == value_types.MAP:
        members = values_of(cells, kind[2], inner)
    else:  # A map, where a stored sketch had a struct.
        members, texts = Values.nulls(len(cells)), np.array(texts_of(keys).to_pylist(), object)
        for text in set(texts):
            rows = np.flatnonzero(texts == text)
            members.put(rows, values_of(cells.take(rows), _member_type(kind, text), inner))
    return _objects(lengths, values_of(keys, _name_type(kind), inner), members, kind, rules)


def _as_members(cell: Any) -> Members | None:
    """A map may come as a list of pairs, or of objects with a key and a value."""
    if isinstance(cell, Members):
        return cell
    members = Members()
    for item in cell:
        if isinstance(item, Members) and [name for name, _ in item] == ["key", "value"]:
            item = [inner for _, inner in item]
        if type(item) is not list or len(item) != 2:
            return None
        members.append((item[0], item[1]))
    return members


def _has_shape(cell: Any, kind: ValueType) -> bool:
    if not (isinstance(kind, tuple) and isinstance(cell, list)):
        return False
    if kind[0] == value_types.MAP:
        return _as_members(cell) is not None
    return isinstance(cell, Members) == (kind[0] == value_types.STRUCT) or not cell


def _of_objects(cells: list[Any], kind: Any, rules: Rules) -> Values:
    """What `nested_texts.parse` gave, or parts of that."""
    inner = _inner(rules)
    is_shaped = np.array([_has_shape(cell, kind) for cell in cells], bool)
    others = [None if fits else _scalar(cell) for fits, cell in zip(is_shaped, cells, strict=True)]
    if not isinstance(kind, tuple):
        return values_of(pa.array(others, pa.large_binary()), kind, inner)
    values = values_of(pa.array(others, pa.large_binary()), value_types.TEXT, inner)
    shaped = [cell for fits, cell in zip(is_shaped, cells, strict=True) if fits]
    if kind[0] != value_types.LIST:
        shaped = list(map(_as_members, shaped))
    lengths = np.array(list(map(len, shaped)), np.int64)
    items = [item for cell in shaped for item in cell]
    if kind[0] == value_types.LIST:
        values.put(is_shaped, _lists(lengths, _of_objects(items, kind[1], inner), rules.seed))
        return values
    members, by_type = Values.nulls(len(items)), dict[ValueType, list[int]]()
    types = {name: _member_type(kind, name) for name in {str(name) for name, _ in items}}
    for place, (name, _) in enumerate(items):
        by_type.setdefault(types[str(name)], []).append(place)
    for each, places in by_type.items():
        members.put(np.array(places), _of_objects([items[n][1] for n in places], each, inner))
    names = _of_objects([name for name, _ in items], _name_type(kind), inner)
    values.put(is_shaped, _objects(lengths, names, members, kind, rules))
    return values


def _scalar(cell: Any) -> bytes | None:
    if cell is None:
        return None
    if isinstance(cell, bool):
        return b"true" if cell else b"false"
    text = cell if isinstance(cell, str) else nested_texts.dumped(cell)
    return text.encode("utf-8", "surrogatepass")


def _sums(lengths: Ints, items: Words) -> Words:
    running = np.append(np.uint64(0), np.cumsum(items))
    return np.diff(running[np.append(0, np.cumsum(lengths))])


def _lists(lengths: Ints, items: Values, seed: int) -> Values:
    places = np.arange(len(items.tags)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    placed = Values.of(words.LIST, items.hashed(seed), places).hashed(seed)
    return Values.of(words.LIST, _sums(lengths, placed))


def _members(names: Values, members: Values, keeps_nulls: bool, seed: int) -> Words:
    pairs = Values.of(words.OBJECT, names.hashed(seed), members.hashed(seed))
    if not keeps_nulls:
        pairs.tags[members.tags == words.NULL] = words.NULL
    return pairs.hashed(seed)


def _objects(lengths: Ints, names: Values, members: Values, kind: Any, rules: Rules) -> Values:
    """Only formats with types can be relied on to write a map's members that are null."""
    is_map = kind[0] == value_types.MAP
    keeps_nulls = is_map and remarks.NAN in rules.kept_apart
    if is_map and not keeps_nulls and (members.tags == words.NULL).any():
        rules.seen.add(remarks.NULL_MEMBERS)
    return Values.of(
        words.OBJECT, _sums(lengths, _members(names, members, keeps_nulls, rules.seed))
    )
