"""A split of a file as batches of updates, with the rows that gave none set apart or counted."""

import contextlib
import functools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from beam_lp.core.arrow import null_mask, plain_array, taken_cells
from beam_lp.core.errors import show
from beam_lp.files.errors import InputError
from beam_lp.files.formats.source import Advance, BadRow, Rows, Source, WholeRows, no_progress
from beam_lp.files.formats.text import TextSource
from beam_lp.files.parsing import blanks
from beam_lp.files.parsing.amounts import as_deltas, signed
from beam_lp.files.parsing.cells import (
    NULL_KEY,
    BadCells,
    as_groups,
    as_key_parts,
    as_keys,
    as_signs,
    as_text,
    as_times,
    cell_text,
)
from beam_lp.files.parsing.clean_keys import Lookalikes, cleaned
from beam_lp.files.parsing.comparisons import compare
from beam_lp.files.request import FILE_ORDER, FIRST_RULES, Request
from beam_lp.kernels import numerals
from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling.cell_texts import TEXTS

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
    # From `read_cells`: the key's columns by place, and `Rows.structs` by name.
    cells: Mapping[int | str, pa.Array] = MappingProxyType({})


Reader = Callable[[Split, Request, Advance], Iterator[UpdateBatch]]


def read_split(
    split: Split, request: Request, advance: Advance = no_progress, whole: bool = False
) -> Iterator[UpdateBatch]:
    """With `whole`, batches have `whole_rows`, and keep the rows that have no amount."""
    done = split.number * _ROWS_PER_SPLIT
    lookalikes = [Lookalikes() for _ in split.source.names]
    source = split.source.for_whole_rows() if whole else split.source
    for rows in source.rows(split.start, split.end, advance):
        if len(rows.places):
            batch = _Batch(rows, source, request, done)
            batch.read_keys(lookalikes)
            yield batch.finished(whole)
            done += len(rows.places)
        else:
            yield UpdateBatch(None, rows.bad_rows, rows.counts, rows.end)


def read_cells(
    batches: Iterable[Rows], source: Source, request: Request, places: Collection[int]
) -> Iterator[UpdateBatch]:
    """In place of keys, which are null here, it gives the `cells` of some of the key's columns."""
    for rows in batches:
        if len(rows.places):
            batch = _Batch(rows, source, request, 0, keeps_types=True)
            batch.read_cells(places)
            yield batch.finished(whole=False)
        else:
            yield UpdateBatch(None, rows.bad_rows, rows.counts, rows.end)


class _Batch:
    """Some rows on their way to updates. `first` is the time of the first, by FILE_ORDER."""

    def __init__(
        self, rows: Rows, source: Source, request: Request, first: int, keeps_types: bool = False
    ) -> None:
        self._rows, self._source, self._request = rows, source, request
        self._size, self._key_count = len(rows.places), len(source.names) - len(request.extras)
        self._bad_cells, self._counts = BadCells(), Counter(rows.counts)
        self._constants = dict(source.projection.constants)
        if keeps_types:
            self._cells = source.all_columns(rows)
            self._cells[self._key_count :] = map(plain_array, self._cells[self._key_count :])
        else:
            self._cells = source.with_constants(rows, 0 if request.key is None else self._key_count)
        self._columns: dict[str, Any] = {}
        self._compared: dict[int | str, pa.Array] = {}
        self._last_key: list[str] = []
        self._is_met, self._outcomes = self._meets_conditions(), np.zeros(self._size, np.uint8)
        if request.delta is not None:
            amounts = self._convert(self._key_count, as_deltas, source.decimal_mark, request)
            self._columns["delta"], self._outcomes = amounts
        if request.changelog or request.is_signed:
            self._apply_signs()
        if request.time == FILE_ORDER:
            self._columns["time"] = first + np.arange(self._size)
        elif request.time is not None:
            self._columns["time"] = self._convert(-1, as_times, source.has_numeric_times)

    def _apply_signs(self) -> None:
        request, signs = self._request, np.ones(self._size, np.int64)
        if request.changelog:
            signs = self._convert(self._key_count + request.change_place, as_signs)
        deltas = self._columns.get("delta")
        self._columns["delta"] = signs if deltas is None else signed(deltas, signs)

    def _convert(self, place: int, conversion: Callable[..., T], *arguments: object) -> T:
        name, column = self._source.names[place], self._cells[place]
        if len(column) != self._size:
            raise InputError(f"the reader found {len(column):,} rows of {self._size:,}")
        self._bad_cells.column = name
        is_raw = isinstance(self._source, TextSource) and place not in self._constants
        if is_raw and conversion is not as_deltas:
            column = as_text(column, self._bad_cells)
        try:
            return conversion(column, *arguments, self._bad_cells)
        except (InputError, pa.ArrowException) as error:
            raise InputError(f"column {show(name)}: {error}") from None

    def _meets_conditions(self) -> NDArray[np.bool_]:
        request, bad_cells = self._request, self._bad_cells
        is_met, is_out = np.ones(self._size, bool), np.zeros(self._size, bool)
        conditions = zip(request.where_places, request.where, self._source.where_marks, strict=True)
        for place, *asked in conditions:
            before, bad_cells.by_row = bad_cells.by_row, {}
            place += self._key_count
            outcome = self._convert(place, compare, *asked, request.options.clean_keys)
            self._counts.update(outcome.counts)
            outcome.is_met[list(bad_cells.by_row)] = True  # A bad cell decides nothing.
            outcome.is_missing[list(bad_cells.by_row)] = False
            bad_cells.by_row |= before
            is_met &= outcome.is_met
            is_out |= ~(outcome.is_met | outcome.is_missing)
        self._counts["filtered"] = self._size - int(np.count_nonzero(is_met))
        self._counts["not compared"] = int(np.count_nonzero(~(is_met | is_out)))
        return is_met

    def read_keys(self, lookalikes: list[Lookalikes]) -> None:
        request, places = self._request, range(self._key_count)
        if self._allows_null_parts():
            self._check_null_keys()
            keys = [self._convert(place, as_key_parts) for place in places]
        else:
            keys = [self._convert(place, as_keys, request.key is None) for place in places]
        self._check_folders(places)
        for place, cells in zip(places, self._cells, strict=False):
            if request.key is None and (self._source.blanks or place in self._constants):
                for kind in blanks.blanks_in(cells, keys[place]):
                    self._counts[f"blank {place} {kind}"] += 1
            if request.options.clean_keys:
                keys[place] = cleaned(keys[place])
            else:
                lookalikes[place].add(keys[place])
                self._counts["lookalikes"] += lookalikes[place].found
        self._columns["key"] = joined(keys)
        self._last_key = [cell_text(column, self._size - 1) for column in keys]

    def read_cells(self, places: Collection[int]) -> None:
        if self._request.key is not None:
            self._check_null_keys()
        self._compared.update({place: self._convert(place, _unchanged) for place in places})
        self._check_folders(places)
        self._columns["key"] = pa.nulls(self._size)
        if self._request.delta is not None:
            last = [plain_array(column[-1:]) for column in self._compared.values()]
            self._last_key = [cell_text(cell, 0) for cell in last if cell.type in TEXTS]
        self._compared.update(self._rows.structs.items())

    def _allows_null_parts(self) -> bool:
        return len(self._request.key or ()) > 1 and self._request.rules > FIRST_RULES

    def _check_null_keys(self) -> None:
        """A key needs one part that is not null."""
        parts = self._cells[: self._key_count]
        if any(part.null_count for part in parts):
            masks = np.array([null_mask(part) for part in parts])
            self._bad_cells.column = self._source.names[0]
            self._bad_cells.add(masks.all(axis=0), parts[0], NULL_KEY)
            has_part = masks.any(axis=0) & ~masks.all(axis=0) & self._is_met
            self._counts["null parts"] = int(np.count_nonzero(has_part))

    def _check_folders(self, places: Collection[int]) -> None:
        for place, value in self._source.projection.shadowed:
            is_read = place in places or place >= self._key_count
            if is_read and not _all_equal(plain_array(self._cells[place]), value):
                _check_may_disagree(self._source.names[place], value, self._request)
                self._counts["folders"] += 1

    def finished(self, whole: bool) -> UpdateBatch:
        rows, request, counts = self._rows, self._request, self._counts
        places = [self._key_count + place for place in request.group_places]
        if groups := [self._convert(place, as_groups) for place in places]:
            groups = list(map(cleaned, groups)) if request.options.clean_keys else groups
            self._columns["group"] = joined(groups)
        is_kept = self._is_met & (whole | (self._outcomes != numerals.MISSING))
        counts["skipped"] = self._size - counts["filtered"] - int(np.count_nonzero(is_kept))
        bad_rows = rows.bad_rows
        for row, cell in self._bad_cells.by_row.items():
            if is_kept[row]:
                place, reason = int(rows.places[row]), f"{show(cell.value)} {cell.why}"
                bad_rows.append(BadRow(place, reason, rows.text_of(row), cell.column, cell.value))
                is_kept[row] = False
        bad_rows.sort(key=lambda bad_row: bad_row.place)
        table, cells = pa.table(self._columns), self._compared
        if not is_kept.all():
            table, kept = table.filter(is_kept), np.flatnonzero(is_kept)
            cells = {place: taken_cells(column, kept) for place, column in cells.items()}
        counts["rounded"] = int(np.count_nonzero(is_kept & (self._outcomes == numerals.ROUNDED)))
        counts["rows"] = len(table)
        has_total = any(map(_TOTAL.fullmatch, self._last_key))
        ends_in_total = has_total and bool(is_kept[-1]) and request.delta is not None
        ends_in_total &= not request.changelog
        batch = UpdateBatch(table, bad_rows, counts, rows.end, ends_in_total, cells=cells)
        if whole:
            fetch = functools.partial(_whole_rows, rows, self._source, np.flatnonzero(is_kept))
            return batch._replace(whole_rows=fetch)
        return batch if len(table) else batch._replace(table=None)


def _unchanged(column: pa.Array, _: BadCells) -> pa.Array:
    return column


def joined(parts: list[pa.Array]) -> pa.Array:
    """The columns of a key or a group, as one."""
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
