"""What a `TableSketch` holds for a row: its two hashes, and then its key's name if that fits."""

import struct
import uuid
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.core.arrow import text_buffers
from beam_lp.core.errors import FormatError
from beam_lp.kernels.cells import words
from beam_lp.kernels.compiler import Words, read_only
from beam_lp.reconciling import value_types
from beam_lp.reconciling.cell_texts import decoded, interval_text
from beam_lp.reconciling.comparison import Column
from beam_lp.reconciling.row_hashes import Cells, RowHasher
from beam_lp.reconciling.value_types import ValueType
from beam_lp.reconciling.values import Values

_NO_TEXTS = read_only(b""), np.zeros(1, np.int64)
_UNNAMED = (words.LONG, words.LIST, words.OBJECT)  # These are hashes themselves.


class Part(NamedTuple):
    """One of so many shares of the keys, by their hashes."""

    number: int
    among: int

    def has(self, entries: pa.Array) -> NDArray[np.bool_]:
        return np.equal((words.key_hashes(*text_buffers(entries)) >> 1) % self.among, self.number)


ALL = Part(0, 1)


def entries_of(hasher: RowHasher, batch: Cells, max_key_bytes: int) -> pa.Array:
    keys, rows = hasher.both(batch)
    columns = hasher.comparison.key_columns if max_key_bytes else []
    parts = [hasher.values(batch, column) for column in columns]
    return encoded(keys, rows, parts, max_key_bytes)


def encoded(
    keys: Words, rows: Words, parts: Sequence[Values] = (), max_key_bytes: int = 0
) -> pa.Array:
    """A binary column. `parts` are the columns of the key."""
    sizes = np.zeros(len(keys), np.int64)
    for part in parts:
        sizes += words.NAME_BYTES[part.tags]
        lengths = max_key_bytes if part.texts is None else np.diff(text_buffers(part.texts)[1])
        sizes += np.where(part.tags == words.TEXT, lengths, 0)
    sizes[sizes > max_key_bytes] = 0
    offsets = np.zeros(len(keys) + 1, np.int64)
    np.cumsum(sizes + words.ENTRY_HEAD, out=offsets[1:])
    out = np.empty(offsets[-1], np.uint8)
    words.write_heads(out, offsets, keys, rows)
    if parts:
        starts = np.where(sizes > 0, offsets[:-1] + words.ENTRY_HEAD, -1)
        for part in parts:
            data, ends = _NO_TEXTS if part.texts is None else text_buffers(part.texts)
            words.write_names(out, starts, part.tags, part.low, part.high, data, ends)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(out)]
    return pa.Array.from_buffers(pa.large_binary(), len(keys), buffers)


def key_texts(name: bytes, columns: Sequence[Column]) -> list[str | None] | None:
    """The parts of a key as text, or None if the name does not tell them."""
    if not name:
        return None
    texts: list[str | None] = []
    try:
        for column in columns:
            tag, size = name[0], int(words.NAME_BYTES[name[0]])
            if tag in _UNNAMED:
                return None
            if tag == words.TEXT:
                end = size + int.from_bytes(name[1:size], "little")
                texts.append(decoded(name[size:end]))
                size = end
            else:
                texts.append(_text(tag, name[1:size], column.kind) if tag else None)
            name = name[size:]
    except (IndexError, ValueError, ArithmeticError, struct.error):
        raise FormatError("the sketch is forged: its counters decode to what is no key") from None
    return texts


def _text(tag: int, data: bytes, kind: ValueType) -> str:
    if tag == words.BOOLEAN:
        return "true" if any(data) else "false"
    if tag == words.FLOAT:
        (number,) = struct.unpack("<d", data)
        return str(int(number)) if number.is_integer() and abs(number) < 1e21 else repr(number)
    if tag == words.UUID:
        return str(uuid.UUID(int=int.from_bytes(data, "little")))
    low, high = struct.unpack("<qq", data)
    if tag == words.DECIMAL:
        exact = Decimal(f"{'-' * (high & 1)}{low % 2**64}e{high >> 1}")
        return f"{exact:f}" if abs(high >> 1) < 80 else str(exact)
    if tag == words.DURATION:
        return interval_text(high >> 32, 0, low * 10**9 + high % 2**32).replace("P0M0D", "P")
    day, clock = str(np.datetime64(low, "s")).split("T")
    clock += f".{high:09}".rstrip("0").rstrip(".")
    if tag == words.TIME:
        return clock
    if clock == "00:00:00" and kind not in (value_types.TIMESTAMP, value_types.ZONED):
        return day
    return f"{day} {clock}{'Z' * (kind == value_types.ZONED)}"
