"""Text, read as a value type. What cannot be read as that stays text. Nulls are not marked."""

import math
import re
import struct
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import null_mask, text_buffers
from beam_lp.kernels.cells import numbers, texts, words
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.reconciling import remarks, value_types
from beam_lp.reconciling.value_types import ValueType
from beam_lp.reconciling.values import Rows, Rules, Values

_NUMBERS = texts.NUMBERS | texts.PADDED_NUMBERS
_KINDS: dict[ValueType, int] = {
    **dict.fromkeys([*value_types.NUMBERS, value_types.BOOLEAN], _NUMBERS),
    **dict.fromkeys(value_types.INSTANTS, texts.INSTANTS),
    value_types.TIME: texts.TIMES,
    value_types.UUID: texts.UUIDS,
    value_types.ANY: _NUMBERS | texts.INSTANTS | texts.TIMES | texts.UUIDS,
}
_MODES: dict[ValueType, int] = {
    value_types.FLOAT64: numbers.AS_FLOAT64,
    value_types.FLOAT32: numbers.AS_FLOAT32,
}
_REMARKS = {
    texts.LEADING_ZERO: remarks.LEADING_ZEROS,
    texts.ZONE: remarks.ZONE,
    texts.NO_ZONE: remarks.NO_ZONE,
}

# Words, in lower case. In a column with no type, only those that are seldom anything else count.
_SURE_NULLS = ("\\n", "null")
_NULLS = (*_SURE_NULLS, "na", "n/a", "#n/a", "<na>", "none", "nat", "nan")
_TRUTHS = {"true": 1, "false": 0}
_FLOATS = ("nan", "-nan", "inf", "+inf", "-inf", "infinity", "+infinity", "-infinity")

_SECONDS = r"(?P<seconds>\d{1,18})(?:\.(?P<fraction>\d{1,9}))?"
_DURATIONS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<all_minus>-)?P(?=.*\d)(?:(?P<days>\d{1,9})D)?"
        rf"(?:T(?:(?P<hours>\d{{1,9}})H)?(?:(?P<minutes>\d{{1,9}})M)?(?:{_SECONDS}S)?)?",
        r"(?:(?P<days>-?\d{1,9}) days?(?:,? |$))?"
        rf"(?:(?:\+|(?P<minus>-))?(?P<hours>\d{{1,9}}):(?P<minutes>\d\d):{_SECONDS})?",
    )
]


def _as_strings(column: pa.Array) -> pa.Array:
    """For those of Arrow's functions that look only at ASCII, and so take any bytes."""
    is_large = column.type in (pa.large_binary(), pa.large_string())
    return column.view(pa.large_string() if is_large else pa.string())


def _trimmed(column: pa.Array) -> pa.Array:
    return pc.ascii_trim_whitespace(_as_strings(column))


def _bytes_in(column: pa.Array, rows: Rows) -> list[bytes]:
    return [cell or b"" for cell in column.take(rows).cast(pa.large_binary()).to_pylist()]


def _read(column: pa.Array, kinds: int, mode: int, marks: int, seed: int) -> tuple[Values, int]:
    values = Values.nulls(len(column))
    data, offsets = text_buffers(column)
    seen = texts.read_texts(data, offsets, kinds, mode, marks, np.uint64(seed), *values[:3])
    return values, seen


def values_of(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    """A column of text or bytes. Of a nested type, this reads only the words for null."""
    if kind == value_types.TEXT:
        return Values.of_texts(column, rules.seed)
    trimmed, mode = _trimmed(column), _MODES.get(kind, numbers.EXACTLY)
    values, seen = _read(trimmed, _KINDS.get(kind, 0), mode, rules.notation.marks, rules.seed)
    if mode != numbers.EXACTLY:
        _decide(values, trimmed, mode, rules.seed, are_typed=False)
    if kind == value_types.ANY:
        column = trimmed
    rules.seen.update(remark for bit, remark in _REMARKS.items() if seen & bit)
    if len(rows := np.flatnonzero(values.tags == words.TEXT)):
        values.put(rows, _others(column.take(rows), trimmed.take(rows), kind, rules))
    return values._replace(texts=column)


def _others(column: pa.Array, trimmed: pa.Array, kind: ValueType, rules: Rules) -> Values:
    """Cells that the kernel did not read."""
    values, is_any = Values.of_texts(column, rules.seed), kind == value_types.ANY
    meanings = dict.fromkeys(_SURE_NULLS if is_any else _NULLS, Values.nulls(1))
    if is_any or kind == value_types.BOOLEAN:
        truths = _TRUTHS if is_any else _TRUTHS | {"t": 1, "f": 0}
        meanings |= {word: Values.of(words.BOOLEAN, np.array([truths[word]])) for word in truths}
    if kind in value_types.NUMBERS:
        meanings |= {word: Values.of_floats(np.array([float(word)])) for word in _FLOATS}
    known_words = pa.array(list(meanings), trimmed.type)
    found = pc.index_in(pc.ascii_lower(trimmed), known_words).fill_null(-1).to_numpy()
    for place, meaning in enumerate(meanings.values()):
        if (is_word := found == place).any():
            values.put(is_word, meaning)
            if meaning.tags[0] == words.NULL:
                rules.seen.add(remarks.NULL_WORDS)
    sizes = np.diff(text_buffers(column)[1])
    if kind == value_types.UUID and len(rows := np.flatnonzero(sizes == 16)):
        halves = np.frombuffer(b"".join(_bytes_in(column, rows)), ">u8")  # As polars writes one.
        values.put(rows, uuids(halves.reshape(-1, 2)))
    if kind == value_types.DURATION:
        rows = np.flatnonzero((found < 0) & (sizes > 0))
        for row, text in zip(rows.tolist(), _bytes_in(trimmed, rows), strict=True):
            if (nanos := _duration(text.decode("latin-1"))) is not None:
                values.tags[row], values.high[row] = words.DURATION, nanos % 10**9
                values.low[row] = nanos // 10**9 % 2**64
    return values


def uuids(halves: Rows) -> Values:
    """From pairs of big-endian words."""
    return Values.of(words.UUID, halves[:, 1].astype(np.uint64), halves[:, 0].astype(np.uint64))


def _duration(text: str) -> int | None:
    """In nanoseconds. It may be written as by ISO 8601, pandas, Python or DuckDB."""
    if not text or not (found := _DURATIONS[0].fullmatch(text) or _DURATIONS[1].fullmatch(text)):
        return None
    parts = found.groupdict("0")
    seconds = 3600 * int(parts["hours"]) + 60 * int(parts["minutes"]) + int(parts["seconds"])
    nanos = seconds * 10**9 + int(parts["fraction"].ljust(9, "0"))
    nanos = int(parts["days"]) * 86400 * 10**9 + (-nanos if parts.get("minus") == "-" else nanos)
    return -nanos if parts.get("all_minus") == "-" else nanos


def typed_numbers(column: pa.Array, kind: ValueType, rules: Rules) -> Values:
    """A column of numbers, by way of their digits. A whole one equals only the very same float."""
    spelled = column.cast(pa.large_string()).fill_null("0")
    values, _ = _read(spelled, _NUMBERS, numbers.EXACTLY, numbers.POINT, rules.seed)
    if kind in _MODES:
        printed, _ = _read(spelled, _NUMBERS, _MODES[kind], numbers.POINT, rules.seed)
        _decide(printed, spelled, _MODES[kind], rules.seed, are_typed=True)
        floats = values.low.view(np.float64)
        with np.errstate(invalid="ignore"):
            is_whole = (values.tags == words.FLOAT) & (floats == np.floor(floats))
        is_whole |= (values.tags == words.DECIMAL) & (values.high.view(np.int64) >= 0)
        values.put(~is_whole, printed.take(~is_whole))
    return values


def _decide(values: Values, column: pa.Array, mode: int, seed: int, are_typed: bool) -> None:
    """Settles in exact arithmetic whether the rare numbers that are left were printed floats."""
    rows: Ints = np.flatnonzero((values.tags == words.UNDECIDED) | (values.tags == words.LONG))
    if not len(rows):
        return
    marks = numbers.POINT | numbers.COMMA
    values.put(rows, _read(column.take(rows), _NUMBERS, numbers.EXACTLY, marks, seed)[0])
    for row, text in zip(rows.tolist(), _bytes_in(column, rows), strict=True):
        number = Decimal(text.decode().replace(",", "."))
        if (near := _printed_float(number, mode, are_typed)) is not None:
            values.tags[row], values.high[row] = words.FLOAT, 0
            values.low[row] = struct.unpack("<Q", struct.pack("<d", near))[0]


def _printed_float(number: Decimal, mode: int, is_typed: bool) -> float | None:
    near = float(number)
    _, digits, exponent = number.as_tuple()
    if not (near and math.isfinite(near)) or len(digits) > 2000:
        return None
    places = int(exponent) + len(digits) - len(bytes(digits).rstrip(b"\0"))
    exact, unit = Fraction(number), Fraction(10) ** (min(places, 0) if is_typed else places)
    if mode == numbers.AS_FLOAT32:
        step = Fraction(2) ** max(math.frexp(near)[1] - 24, -149)
        single = round(exact / step) * step
        if 0 < abs(single) < 2**128 and abs(single - exact) < unit:
            return float(single)
    return near if abs(Fraction(near) - exact) < unit else None


def rough_numbers(column: pa.Array, marks: int, may_be_padded: bool) -> Floats:
    """Each text's number to about 15 digits, or NaN."""
    kinds = _NUMBERS if may_be_padded else texts.NUMBERS
    values, _ = _read(_trimmed(column), kinds, numbers.ROUGHLY, marks, 0)
    is_number = (values.tags == words.FLOAT) & ~null_mask(column)
    return np.where(is_number, values.low.view(np.float64), np.nan)
