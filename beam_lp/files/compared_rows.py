"""Reading one side of a comparison by value. Each pass has a method that is a `Reader`."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core.arrow import null_mask, plain_array
from beam_lp.core.spelling import with_units_spelled
from beam_lp.files.formats.source import Advance, Source, no_progress
from beam_lp.files.parsing import blanks
from beam_lp.files.parsing.cells import BadCells, as_keys
from beam_lp.files.parsing.clean_keys import cleaned
from beam_lp.files.request import Request
from beam_lp.files.summary import remark_counts
from beam_lp.files.updates import Split, UpdateBatch, read_cells
from beam_lp.kernels.compiler import Ints, Words
from beam_lp.reconciling import value_types
from beam_lp.reconciling.cell_texts import BYTES
from beam_lp.reconciling.comparison import Column, Comparison
from beam_lp.reconciling.entries import ALL, Part, entries_of
from beam_lp.reconciling.found_rows import HashSet, RowFinder, copies_of, described
from beam_lp.reconciling.row_hashes import Cells, RowHasher
from beam_lp.reconciling.values import Notation

_NO_CELLS = Cells({}, 0)
_DENSE = 4


@dataclass(frozen=True)
class SideReader:
    """`places` has, by a compared column's name, its key in `UpdateBatch.cells`."""

    comparison: Comparison
    places: Mapping[str, int | str]

    def entries(
        self, split: Split, request: Request, advance: Advance, max_key_bytes: int, part: Part = ALL
    ) -> Iterator[UpdateBatch]:
        """Each key is an entry for a `TableSketch`."""
        for batch, cells in self._batches(split, request, advance):
            if batch.table is not None:
                hasher = RowHasher(self.comparison)
                keys = entries_of(hasher, cells, max_key_bytes)
                table = batch.table.set_column(batch.table.column_names.index("key"), "key", keys)
                table = table if part == ALL else table.filter(part.has(keys))
                batch = self._with_remarks(batch, hasher, table)
            yield batch

    def hashes(self, split: Split, request: Request, advance: Advance) -> Iterator[UpdateBatch]:
        """Each key is the hash of all the cells."""
        for batch, cells in self._batches(split, request, advance):
            if batch.table is not None:
                hasher, place = RowHasher(self.comparison), batch.table.column_names.index("key")
                keys = pa.array(hasher.rows(cells).view(np.int64))
                batch = self._with_remarks(
                    batch, hasher, batch.table.set_column(place, "key", keys)
                )
            yield batch

    def found_rows(
        self, split: Split, request: Request, advance: Advance, finder: RowFinder
    ) -> Iterator[UpdateBatch]:
        """Each table has found rows, for the keys that a sketch has listed."""
        wanted = self._candidates(split, request, finder) if split.source.is_columnar else None
        for batch, cells in self._batches(split, request, advance, wanted):
            yield batch._replace(table=finder.found_in(cells, _signs(batch, request)))

    def named_rows(
        self, split: Split, request: Request, advance: Advance, hashes: Words
    ) -> Iterator[UpdateBatch]:
        """Each table has found rows: those with one of the `hashes`.

        Their column `hash` has their hashes without a tolerance, and only with one are all copies
        counted. For each column, `key NAME` has it as a key would be spelled, and `bytes NAME`
        says whether that is no text.
        """
        wanted, hasher = HashSet(hashes), RowHasher(self.comparison)
        exactly = RowHasher(self.comparison.without_tolerance())
        for batch, cells in self._batches(split, request, advance):
            if not len(rows := wanted.rows_in(hasher.rows(cells))):
                continue
            cells = cells.take(rows)
            words, firsts, groups = np.unique(exactly.rows(cells), True, True)
            copies = copies_of(groups, _signs(batch, request), rows)
            cells, entries = cells.take(firsts), (words >> 2).astype(np.int64)
            found: dict[str, Any] = {
                "entry": entries,
                "copies": copies,
                "hash": words.view(np.int64),
            }
            found |= described(hasher, cells)
            for column in self.comparison.shown_columns:
                keys = self._spelled(cells(column), column)
                found[f"key {column.name}"] = keys.cast(pa.large_binary())
                found[f"bytes {column.name}"] = ~null_mask(plain_array(cells(column))) & (
                    keys.type in BYTES
                )
            yield batch._replace(table=pa.table(found))
            if not self.comparison.has_tolerance:
                if not len(others := np.setdiff1d(wanted.sorted, words)):
                    return
                wanted = HashSet(others)

    def _spelled(self, cells: pa.Array, column: Column) -> pa.Array:
        cells = plain_array(with_units_spelled(plain_array(cells, typed=True)))
        if column.kind == value_types.FLOAT64 and pa.types.is_floating(cells.type):
            cells = cells.cast(pa.float64())
        keys, kept_apart = as_keys(cells, True, BadCells()), self.comparison.kept_apart
        return blanks.told_apart(cells, keys, kept_apart) if kept_apart else keys

    def _with_remarks(self, batch: UpdateBatch, hasher: RowHasher, table: pa.Table) -> UpdateBatch:
        counts = Counter(batch.counts) + remark_counts(hasher.remarks(), self.comparison.ranks)
        return batch._replace(table=table, counts=counts)

    def _batches(
        self, split: Split, request: Request, advance: Advance, wanted: Ints | None = None
    ) -> Iterator[tuple[UpdateBatch, Cells]]:
        source = _narrowed(split.source, request, self.places.values())
        if wanted is None:
            batches = source.rows(split.start, split.end, advance)
        else:
            batches = source.rows_among(split.start, split.end, wanted, advance)
        places = [place for place in self.places.values() if isinstance(place, int)]
        for batch in read_cells(batches, source, request, places):
            if batch.table is None:
                yield batch, _NO_CELLS
            else:
                columns = {name: batch.cells[place] for name, place in self.places.items()}
                yield batch, _cells(columns, len(batch.table), source, request)

    def _candidates(self, split: Split, request: Request, finder: RowFinder) -> Ints | None:
        """The split's rows that may be wanted, from its primary key alone.

        None stands for all: if its first batch has several, the rest will hardly be spared.
        """
        names = [name for name in self.comparison.primary_key if name in self.places]
        places = {name: int(self.places[name]) for name in names}
        source, found = _narrowed(split.source, request, places.values()), [np.empty(0, np.int64)]
        for rows in source.rows(split.start, split.end, no_progress):
            if len(rows.places):
                columns = source.all_columns(rows)
                key = {name: columns[place] for name, place in places.items()}
                cells = _cells(key, len(rows.places), source, request)
                found.append(finder.candidates(cells) + (rows.places[0] - 1))
                if len(found) == 2 and len(found[1]) >= _DENSE:
                    return None
        return np.concatenate(found)


def _signs(batch: UpdateBatch, request: Request) -> Ints | None:
    """Those of a feed's rows, unless they have amounts: then nothing counts their copies."""
    if batch.table is None or not request.changelog or request.delta is not None:
        return None
    return np.asarray(batch.table["delta"].to_numpy())


def _narrowed(source: Source, request: Request, places: Iterable[int | str]) -> Source:
    wanted = set(places)
    columns = {place for place in wanted if isinstance(place, int)}
    structs = {name for name in wanted if isinstance(name, str)}
    return source.for_comparing(columns, len(source.names) - len(request.extras), structs)


def _cells(columns: dict[str, pa.Array], size: int, source: Source, request: Request) -> Cells:
    if request.options.clean_keys:
        columns = {name: _cleaned(column) for name, column in columns.items()}
    return Cells(columns, size, Notation(source.cell_marks, has_nulls=bool(source.blanks)))


def _cleaned(column: pa.Array) -> pa.Array:
    plain = plain_array(column, typed=True)
    return cleaned(plain) if plain.type in (pa.string(), pa.large_string()) else column
