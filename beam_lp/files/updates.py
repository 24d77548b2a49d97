"""A split of a file as batches of updates, with the rows that gave none set apart or counted."""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.arrow import plain_array
from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import Advance, BadRow, Rows, Source, WholeRows, no_progress
from beam_lp.files.formats.text import TextSource
from beam_lp.files.parsing import blanks
from beam_lp.files.parsing.amounts import as_deltas
from beam_lp.files.parsing.cells import BadCells, as_groups, as_keys, as_text, as_times, cell_text
from beam_lp.files.parsing.clean_keys import Lookalikes, cleaned
from beam_lp.files.parsing.comparisons import compare
from beam_lp.files.request import FILE_ORDER, FIRST_RULES, Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Ints

# For timing rows by their order in the files. A float holds the times of 131,072 splits exactly.
_ROWS_PER_SPLIT = 2**36
_TOTAL = re.compile(r"\s*(grand )?(totals?|sum)\s*:?\s*", re.IGNORECASE)

T = TypeVar("T")


class Split(NamedTuple):
    """A range of a file. Numbers rise through all the files that are read together."""

    number: int
    source: Source
    start: int = 0
    end: int | None = None


class UpdateBatch(NamedTuple):
    """A table with the columns `key`, and `delta`, `group` and `time` if they are asked for."""

    table: pa.Table | None
    bad_rows: list[BadRow]
    counts: Mapping[str, int]  # See `files/summary.py`.
    end: int  # The last line or row of the split that was read so far.
    ends_in_total: bool = False  # Whether a key of its last row is a word like "Total".
    whole_rows: WholeRows | None = None  # For rows of the table, with the constant columns too.


def read_split(
    split: Split, request: Request, advance: Advance = no_progress, whole: bool = False
) -> Iterator[UpdateBatch]:
    """With `whole`, batches have `whole_rows`, and keep the rows that have no amount."""
    done = split.number * _ROWS_PER_SPLIT
    lookalikes = [Lookalikes() for _ in split.source.names]
    for rows in split.source.rows(split.start, split.end, advance):
        if len(rows.places):
            yield _batch(rows, split.source, request, done, lookalikes, whole)
            done += len(rows.places)
        else:
            yield UpdateBatch(None, rows.bad_rows, rows.counts, rows.end)


def _batch(
    rows: Rows,
    source: Source,
    request: Request,
    first: int,
    lookalikes: list[Lookalikes],
    whole: bool,
) -> UpdateBatch:
    count, bad_cells = len(rows.places), BadCells()
    key_count = len(source.names) - len(request.extras)

    cells = source.with_constants(rows, coded=0 if request.key is None else key_count)
    counts = Counter(rows.counts)
    constants = dict(source.projection.constants)

    def convert(place: int, conversion: Callable[..., T], *arguments: object) -> T:
        bad_cells.column, column = source.names[place], cells[place]
        if len(column) != count:
            raise InputError(f"the reader found {len(column):,} rows where there are {count:,}")
        is_raw = isinstance(source, TextSource) and place not in constants
        if is_raw and conversion is not as_deltas:
            column = as_text(column, bad_cells)
        try:
            return conversion(column, *arguments, bad_cells)
        except (InputError, pa.ArrowException) as error:
            raise InputError(f"column {show(bad_cells.column)}: {error}") from None

    is_met, is_out = np.ones(count, bool), np.zeros(count, bool)
    for place, *asked in zip(request.where_places, request.where, source.where_marks, strict=True):
        before, bad_cells.by_row = bad_cells.by_row, {}
        outcome = convert(key_count + place, compare, *asked, request.options.clean_keys)
        counts.update(outcome.counts)
        outcome.is_met[list(bad_cells.by_row)] = True  # A bad cell decides nothing.
        outcome.is_missing[list(bad_cells.by_row)] = False
        bad_cells.by_row |= before
        is_met &= outcome.is_met
        is_out |= ~(outcome.is_met | outcome.is_missing)
    counts["filtered"] = count - int(np.count_nonzero(is_met))
    counts["not compared"] = int(np.count_nonzero(~(is_met | is_out)))

    columns, outcomes = {}, np.zeros(count, np.uint8)
    if request.delta is not None:
        columns["delta"], outcomes = convert(key_count, as_deltas, source.decimal_mark, request)
    if request.time == FILE_ORDER:
        columns["time"] = first + np.arange(count)
    elif request.time is not None:
        columns["time"] = convert(-1, as_times, source.has_numeric_times)
    keys = [convert(place, as_keys, request.key is None) for place in range(key_count)]
    for place, value in source.projection.shadowed:
        if not _all_equal(plain_array(cells[place]), value):
            _check_may_disagree(source.names[place], value, request)
            counts["folders"] += 1
    for place in range(key_count):
        if request.key is None and (source.blanks or place in constants):
            for kind in blanks.blanks_in(cells[place], keys[place]):
                counts[f"blank {place} {kind}"] += 1
        if request.options.clean_keys:
            keys[place] = cleaned(keys[place])
        else:
            lookalikes[place].add(keys[place])
            counts["lookalikes"] += lookalikes[place].found
        if request.kept_apart:
            keys[place] = blanks.told_apart(cells[place], keys[place], request.kept_apart)
    columns["key"] = _joined(keys)
    if groups := [convert(key_count + place, as_groups) for place in request.group_places]:
        columns["group"] = _joined(
            list(map(cleaned, groups)) if request.options.clean_keys else groups
        )

    is_kept, bad_rows = is_met & (whole | (outcomes != numerals.MISSING)), rows.bad_rows
    counts["skipped"] = count - counts["filtered"] - int(np.count_nonzero(is_kept))
    for row, cell in bad_cells.by_row.items():
        if is_kept[row]:
            place, reason = int(rows.places[row]), f"{show(cell.value)} {cell.why}"
            bad_rows.append(BadRow(place, reason, rows.text_of(row), cell.column, cell.value))
            is_kept[row] = False
    table = pa.table(columns) if is_kept.all() else pa.table(columns).filter(is_kept)
    counts["rounded"] = int(np.count_nonzero(is_kept & (outcomes == numerals.ROUNDED)))
    counts["rows"] = len(table)
    has_total = any(_TOTAL.fullmatch(cell_text(column, count - 1)) for column in keys)
    ends_in_total = has_total and bool(is_kept[-1]) and request.delta is not None
    bad_rows.sort(key=lambda bad_row: bad_row.place)
    if whole:
        whole_rows = functools.partial(_whole_rows, rows, source, np.flatnonzero(is_kept))
        return UpdateBatch(table, bad_rows, counts, rows.end, ends_in_total, whole_rows)
    return UpdateBatch(table if len(table) else None, bad_rows, counts, rows.end, ends_in_total)


def _joined(parts: list[pa.Array]) -> pa.Array:
    names = list(map(str, range(len(parts))))
    return parts[0] if len(parts) == 1 else pa.StructArray.from_arrays(parts, names)


def _whole_rows(rows: Rows, source: Source, kept: Ints, wanted: Ints) -> pa.Table:
    assert rows.whole is not None
    table = rows.whole(kept[wanted])
    names = [*table.column_names, *[name for name, _ in source.projection.added]]
    constants = [pa.repeat(value, len(wanted)) for _, value in source.projection.added]
    return pa.table([*table.columns, *constants], names=names)


def _all_equal(column: pa.Array, value: pa.Scalar) -> bool:
    """Whether each cell is a folder's value, as text or once that is read as the column's type."""
    distinct = pc.unique(column)
    texts = {cell_text(distinct, row) for row in range(len(distinct))}
    if not value.is_valid or value.as_py() == "":  # Some writers give both one folder.
        return texts <= {"", "null"}
    if texts == {cell_text(pa.repeat(value, 1), 0)}:
        return True
    with contextlib.suppress(ValueError):  # As when a folder's number is padded with zeros.
        if {int(text) for text in texts} == {int(str(value.as_py()))}:
            return True
    with contextlib.suppress(pa.ArrowException):
        return bool(distinct.equals(pa.repeat(value, 1).cast(column.type)))
    return False


def _check_may_disagree(name: str, value: pa.Scalar, request: Request) -> None:
    if request.key is None and request.options.partitions and request.rules > FIRST_RULES:
        raise InputError(
            f"its folder gives {show(name)} the value {show(value.as_py())}, and its own column of "
            "that name has others: give --no-partitions to go by the column"
        )
