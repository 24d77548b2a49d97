"""A file's columns as keys and times, and the cells that cannot be read as either.

One table has the same keys in every format. JSON's numbers keep their exact text, and typed values
become text like `7`, `2.0`, `true`, `2026-01-31` and `2026-01-31 12:00:00`. A time with a zone is
in UTC and ends in Z. A duration is like `PT1.5S`, and a pandas period like `period[M] 600`. UUIDs
are text too, and other binary columns stay bytes. A null or absent key of one column is a bad row.
In a key of several columns, a null part is empty text.

A whole row is every column but those of `--delta` and `--time`, in the first file's order. A list
is written as JSON, and a row of only nulls counts. A null is an empty cell, unless both sides of a
`diff` can tell them apart. It then shows as `(null)`, and text that ends like that gets a backslash
in front.
"""

import contextlib
import json
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from beam_lp.core.arrow import null_mask, plain_array, to_list, with_dictionary
from beam_lp.core.spelling import scalar_text
from beam_lp.files.errors import InputError
from beam_lp.insertion_only.validators import TimedValidator
from beam_lp.kernels.compiler import Floats, Ints

NULL_KEY = "is no key: the field is null or absent"

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_CHANGES = ["delete", "update_preimage", "insert", "update_postimage"]
_LEAST_CODED, _SAMPLE = 256, 1 << 13
_INTEGERS = {8: pa.int8(), 16: pa.int16(), 32: pa.int32(), 64: pa.int64()}


class BadCell(NamedTuple):
    column: str
    value: str
    why: str


class BadCells:
    """The first bad cell of each row of a batch."""

    def __init__(self) -> None:
        self.by_row: dict[int, BadCell] = {}
        self.column = ""  # The name of the one that is being converted.

    def add(self, is_bad: ArrayLike, cells: pa.Array, why: str) -> None:
        for row in np.flatnonzero(is_bad).tolist():
            self.by_row.setdefault(row, BadCell(self.column, cell_text(cells, row), why))


def cell_text(cells: pa.Array, row: int) -> str:
    cell = cells[row : row + 1]
    (cell,) = to_list(plain_array(cell) if pa.types.is_dictionary(cell.type) else cell)
    if isinstance(cell, pa.Scalar):
        cell = cell.cast(pa.string()).as_py()
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "backslashreplace")
    return "null" if cell is None else str(cell)


def as_binary(column: pa.Array) -> pa.Array:
    """Text as bytes with 64-bit offsets, and a null as empty."""
    return column.cast(pa.large_binary()).fill_null(b"")


def as_text(column: pa.Array, bad_cells: BadCells) -> pa.Array:
    """A binary column as strings."""
    with contextlib.suppress(pa.ArrowInvalid):
        return column.cast(pa.string())
    cells = as_binary(column).to_pylist()
    is_bad = np.array([cell.decode("utf-8", "replace").encode() != cell for cell in cells])
    bad_cells.add(is_bad, column, "is not UTF-8: give the file's encoding, like --encoding=cp1252")
    return pc.if_else(is_bad, pa.scalar(b"", column.type), column).cast(pa.string())


def as_keys(column: pa.Array, is_whole_row: bool, bad_cells: BadCells) -> pa.Array:
    """A column as text, so that one table has the same keys in any format. Bytes stay bytes.

    In a whole row, a null is the empty cell that CSV would have. Any other key may come back as a
    dictionary, in which a null stays one.
    """
    if column.null_count and not is_whole_row:
        bad_cells.add(null_mask(column), column, NULL_KEY)
    coded = column if pa.types.is_dictionary(column.type) else _coded_if_repeating(column)
    if coded is None:
        return _spelled(column, is_whole_row)
    keys = with_dictionary(coded, _spelled(coded.dictionary, is_whole_row))
    return _spelled(plain_array(keys), is_whole_row) if is_whole_row else keys


def as_key_parts(column: pa.Array, bad_cells: BadCells) -> pa.Array:
    """One of a key's several columns, in which a null is the empty cell that CSV would have."""
    return as_keys(column, column.null_count > 0 and not pa.types.is_nested(column.type), bad_cells)


def as_groups(column: pa.Array, bad_cells: BadCells) -> pa.Array:
    """Like a key, but a null is the empty cell that CSV would have."""
    if pa.types.is_nested(column.type):
        raise InputError(f"a column of {column.type} cannot be a group")
    return as_keys(column, column.null_count > 0, bad_cells)


def _coded_if_repeating(column: pa.Array) -> pa.DictionaryArray | None:
    """Numbers or times as a dictionary, if they repeat so often that each is best spelled once."""
    kind = column.type
    is_typed = pa.types.is_primitive(kind) or pa.types.is_decimal(kind)
    if not is_typed or len(column) - column.null_count < _LEAST_CODED:
        return None
    # As bits, 0.0 and -0.0 stay apart.
    cells = column.view(_INTEGERS.get(kind.bit_width, kind))
    sample = cells[:_SAMPLE]
    if 4 * len(sample.unique()) > 3 * len(sample):
        return None
    coded = cells.dictionary_encode()
    return with_dictionary(coded, coded.dictionary.view(kind))


def _spelled(column: pa.Array, is_whole_row: bool) -> pa.Array:
    if column.type in (pa.binary(), pa.large_binary()):
        return column.fill_null(b"")
    if pa.types.is_nested(column.type):
        if not is_whole_row:
            raise InputError(f"a column of {column.type} cannot be a key")
        return pa.array([nested_text(cell) for cell in column.to_pylist()], pa.string())
    text = scalar_text(column, nan="")
    return text.fill_null("") if text.null_count else text


def nested_text(cell: object) -> str:
    """A list or a map as JSON in which every scalar is text, as when a JSON file is read."""

    def as_texts(value: object) -> object:
        if isinstance(value, dict):
            return {name: as_texts(item) for name, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [as_texts(item) for item in value]
        return None if value is None else json.dumps(value) if type(value) is bool else str(value)

    if cell is None:
        return ""
    return json.dumps(as_texts(cell), ensure_ascii=False, separators=(",", ":"), sort_keys=True)


def as_signs(column: pa.Array, bad_cells: BadCells) -> Ints:
    """Delta Lake's kinds of change: -1 for a row that goes, and 1 for one that comes."""
    kinds = pc.index_in(column.cast(pa.string()), pa.array(_CHANGES))
    bad_cells.add(null_mask(kinds), column, f"is none of {', '.join(_CHANGES)}")
    return np.where(kinds.fill_null(0).to_numpy() < 2, -1, 1)


def as_times(column: pa.Array, are_numbers: bool, bad_cells: BadCells) -> Floats:
    """A column of numbers, or of dates and ISO times, as floats. A time with no zone is in UTC."""
    validator, cells = TimedValidator(), column
    if column.type in (pa.string(), pa.large_string()):
        column = cells = pc.utf8_trim_whitespace(column)
        kinds = [pa.float64()] if are_numbers else [pa.timestamp("us"), pa.timestamp("us", "UTC")]
        for kind in kinds:
            with contextlib.suppress(pa.ArrowInvalid):
                cells = column.cast(kind)
                break
    if (quick := validator.places(cells)) is not None:
        return quick
    times, parse = np.full(len(cells), np.nan), float if are_numbers else datetime.fromisoformat
    for row, cell in enumerate(to_list(cells)):
        with contextlib.suppress(ValueError):
            times[row] = validator.place(parse(cell) if isinstance(cell, str) else cell)
    why = "is no time: a column has all numbers, or all times like 2026-01-31 12:00:00"
    bad_cells.add(np.isnan(times), column, why)
    return times


def starts_with_number(column: pa.Array) -> bool:
    """A cell like 20260131 may be a date or a number, so a file's first time decides for all."""
    texts = (cell_text(column, row).strip() for row in range(len(column)))
    return bool(_NUMBER.fullmatch(next((text for text in texts if text not in ("", "null")), "")))
