"""A file's columns as keys and times."""

import contextlib
import json
import re
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import to_list
from beam_lp.files.errors import InputError
from beam_lp.insertion_only.validators import TimedValidator
from beam_lp.kernels.compiler import Floats

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class BadCell(NamedTuple):
    column: str
    value: str
    why: str


class BadCells:
    """The first problem of each row of a batch."""

    def __init__(self) -> None:
        self.by_row: dict[int, BadCell] = {}
        self.column = ""  # The one in hand.

    def add(self, is_bad: Any, cells: Any, why: str) -> None:
        for row in np.flatnonzero(is_bad).tolist():
            self.by_row.setdefault(row, BadCell(self.column, cell_text(cells, row), why))


def cell_text(cells: Any, row: int) -> str:
    (cell,) = to_list(cells[row : row + 1])
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "backslashreplace")
    return "null" if cell is None else str(cell)


def as_binary(column: Any) -> Any:
    """Text as bytes with 64-bit offsets, and a null as none."""
    return column.cast(pa.large_binary()).fill_null(b"")


def as_text(column: Any, bad_cells: BadCells) -> Any:
    """A binary column as strings."""
    with contextlib.suppress(pa.ArrowInvalid):
        return column.cast(pa.string())
    is_bad = np.array([not _is_utf8(cell or b"") for cell in column.to_pylist()])
    bad_cells.add(is_bad, column, "is not UTF-8: give the file's encoding, like --encoding=cp1252")
    return pc.if_else(is_bad, pa.scalar(b"", column.type), column).cast(pa.string())


def _is_utf8(cell: bytes) -> bool:
    return cell.decode("utf-8", "replace").encode() == cell


def as_keys(column: Any, is_whole_row: bool, bad_cells: BadCells) -> Any:
    """A column as text, so that one table has the same keys in any format. Bytes stay bytes.

    In a whole row, a null is the empty cell that CSV would have.
    """
    if column.null_count and not is_whole_row:
        is_null = column.is_null().to_numpy(zero_copy_only=False)
        bad_cells.add(is_null, column, "is no key: the field is null or absent")
    if column.type in (pa.binary(), pa.large_binary()):
        return column.fill_null(b"")
    if pa.types.is_nested(column.type):
        if not is_whole_row:
            raise InputError(f"a column of {column.type} cannot be a key")
        return pa.array([nested_text(cell) for cell in column.to_pylist()], pa.string())
    if pa.types.is_floating(column.type):
        # Written as most writers of CSV and JSON do: 2.0, where Arrow has 2.
        values = column.to_numpy(zero_copy_only=False)
        values = values if values.dtype == float else values.astype(str).astype(float)
        return pa.array(np.where(np.isnan(values), "", values.astype(str)), pa.string())
    if getattr(column.type, "tz", None):
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    text = column.cast(pa.string())
    if pa.types.is_decimal(column.type):  # Arrow writes 0E-8.
        has_power = pc.match_substring(text, "E").fill_null(False)
        plain = [f"{value:f}" for value in column.filter(has_power).to_pylist()]
        text = pc.replace_with_mask(text, has_power, pa.array(plain, pa.string()))
    if pa.types.is_timestamp(column.type) or pa.types.is_time(column.type):
        text = without_last_zeros(text)
    return text.fill_null("") if text.null_count else text


def without_last_zeros(times: Any) -> Any:
    """One instant is one key, whatever unit the file stores."""
    return pc.replace_substring_regex(times, r"(?:\.0+|(\.\d*[1-9])0*)(\D|$)", r"\1\2")


def nested_text(cell: Any) -> str:
    """A list or a map as JSON in which every scalar is text, as when a JSON file is read."""

    def as_texts(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: as_texts(own) for name, own in value.items() if own is not None}
        if isinstance(value, list | tuple):
            return [as_texts(own) for own in value]
        return None if value is None else json.dumps(value) if type(value) is bool else str(value)

    if cell is None:
        return ""
    return json.dumps(as_texts(cell), ensure_ascii=False, separators=(",", ":"), sort_keys=True)


def as_times(column: Any, are_numbers: bool, bad_cells: BadCells) -> Floats:
    """A column of numbers, or of dates and ISO times, as floats. A time with no zone is in UTC."""
    rule, cells = TimedValidator(), column
    if column.type in (pa.string(), pa.large_string()):
        column = cells = pc.utf8_trim_whitespace(column)
        kinds = [pa.float64()] if are_numbers else [pa.timestamp("us"), pa.timestamp("us", "UTC")]
        for kind in kinds:
            with contextlib.suppress(pa.ArrowInvalid):
                cells = column.cast(kind)
                break
    if (quick := rule.places(cells)) is not None:
        return quick
    times, parse = np.full(len(cells), np.nan), float if are_numbers else datetime.fromisoformat
    for row, cell in enumerate(to_list(cells)):
        with contextlib.suppress(ValueError):
            times[row] = rule.place(parse(cell) if isinstance(cell, str) else cell)
    why = "is no time: a column has all numbers, or all times like 2026-01-31 12:00:00"
    bad_cells.add(np.isnan(times), column, why)
    return times


def starts_with_number(column: Any) -> bool:
    """Beside dates, 20260131 is one too. So a file's first time says which kind it has."""
    texts = (cell_text(column, row).strip() for row in range(len(column)))
    return bool(_NUMBER.fullmatch(next((text for text in texts if text not in ("", "null")), "")))
