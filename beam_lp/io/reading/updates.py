"""A part of a file as tables of updates, with an account of the rows that gave none."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.io.errors import InputError
from beam_lp.io.reading.amounts import as_amounts, as_decimals
from beam_lp.io.reading.cells import Problems, as_keys, as_text, as_times, cell_text
from beam_lp.io.reading.request import FILE_ORDER, Request
from beam_lp.io.reading.source import Advance, Fault, Rows, Source
from beam_lp.io.reading.text import TextSource
from beam_lp.kernels import numerals
from beam_lp.sketches.arrow import plain_array
from beam_lp.sketches.errors import show

_ROWS_PER_PART = 2**36  # For times in the order of the files. Floats hold those of 131,072 parts.
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum)\s*:?\s*", re.IGNORECASE)


class Part(NamedTuple):
    """A stretch of a file. Numbers rise through all the files that are read together."""

    number: int
    source: Source
    start: int = 0
    end: int | None = None


class Block(NamedTuple):
    """A table with the columns `key`, and `delta` and `time` if they are asked for."""

    table: Any
    faults: list[Fault]
    skipped: int  # Rows with no amount.
    rounded: int
    end: int  # The last line or row of the part read so far.
    ends_in_total: bool = False  # Whether a key of its last row is a word like "Total".


def read_part(part: Part, request: Request, advance: Advance) -> Iterator[Block]:
    done = part.number * _ROWS_PER_PART
    for rows in part.source.rows(part.start, part.end, advance):
        if len(rows.places):
            yield _block(rows, part.source, request, done)
            done += len(rows.places)
        else:
            yield Block(None, rows.faults, 0, 0, rows.end)


def _block(rows: Rows, source: Source, request: Request, first: int) -> Block:
    count, problems = len(rows.places), Problems()
    key_count = len(source.names) - len(request.extras)

    def convert(place: int, conversion: Any, *arguments: Any) -> Any:
        problems.column, column = source.names[place], plain_array(rows.columns[place])
        if len(column) != count:
            raise InputError(f"Arrow found {len(column):,} rows where there are {count:,}")
        if isinstance(source, TextSource) and conversion is not as_amounts:
            column = as_text(column, problems)
        try:
            return conversion(column, *arguments, problems)
        except (InputError, pa.ArrowException) as error:
            raise InputError(f"column {show(problems.column)}: {error}") from None

    columns, outcomes = {}, np.zeros(count, np.uint8)
    if request.delta is not None:
        units, outcomes = convert(key_count, as_amounts, source.marks, request)
        columns["delta"] = as_decimals(units, request.decimals)
    if request.time == FILE_ORDER:
        columns["time"] = first + np.arange(count)
    elif request.time is not None:
        columns["time"] = convert(-1, as_times, source.has_numeric_times)
    keys = [convert(place, as_keys, request.key is None) for place in range(key_count)]
    names = list(map(str, range(key_count)))
    columns["key"] = keys[0] if key_count == 1 else pa.StructArray.from_arrays(keys, names)

    is_kept, faults = outcomes != numerals.MISSING, rows.faults
    skipped = count - int(is_kept.sum())
    for row, own in problems.by_row.items():
        if is_kept[row]:
            place, reason = int(rows.places[row]), f"{show(own.value)} {own.why}"
            faults.append(Fault(place, reason, rows.text_of(row), own.column, own.value))
            is_kept[row] = False
    table = pa.table(columns) if is_kept.all() else pa.table(columns).filter(is_kept)
    rounded = int((outcomes[is_kept] == numerals.ROUNDED).sum())
    return Block(
        table if len(table) else None,
        sorted(faults, key=lambda own: own.place),
        skipped,
        rounded,
        rows.end,
        any(_TOTAL.fullmatch(cell_text(own, count - 1)) for own in keys)
        and bool(is_kept[-1] and request.delta is not None),
    )
