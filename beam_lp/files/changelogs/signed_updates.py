"""A stream's signed rows as updates: keys and amounts, or a table sketch's entries."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.files.changelogs import untyped_cells
from beam_lp.files.changelogs.debezium import Wanted
from beam_lp.files.changelogs.source import Piece, source_maker
from beam_lp.files.formats.detection import with_typed_notation
from beam_lp.files.parsing.cells import BadCells, as_signs
from beam_lp.files.request import CHANGE, FILE_ORDER, Request
from beam_lp.files.updates import Split, read_split
from beam_lp.kernels.compiler import Ints
from beam_lp.reconciling import arrow_rows, value_types
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.entries import entries_of
from beam_lp.reconciling.row_hashes import RowHasher

Fields = Mapping[str, pa.DataType | None]
Forms = Mapping[str, set[str]]


class Updates(NamedTuple):
    """A table of `key` and `delta`, the rows that those came from, and why others are bad."""

    table: pa.Table | None
    rows: Ints
    bad: dict[int, str]
    counts: Counter[str]


class KeyUpdates(NamedTuple):
    request: Request

    @property
    def wanted(self) -> Wanted:
        return Wanted(names=tuple(replace(self.request, changelog=None).named))

    def of(self, batch: pa.RecordBatch, fields: Fields, forms: Forms) -> Updates:
        """Raises ValueError if no row can be read."""
        request = replace(self.request, time=FILE_ORDER)
        pieces = [Piece(batch, np.arange(len(batch)))]
        source = source_maker("", 0, fields, forms, [pieces.copy])(request)
        if request.delta is not None:
            name = source.names[-len(request.extras)]
            _check(forms, {name: value_types.NUMBER})
        (found,) = read_split(Split(0, with_typed_notation(source, request)), request)
        bad = {row.place: f"its column {show(row.column)}: {row.reason}" for row in found.bad_rows}
        if found.table is None:
            return Updates(None, np.empty(0, np.int64), bad, Counter(found.counts))
        rows = found.table["time"].to_numpy()
        return Updates(found.table.select(["key", "delta"]), rows, bad, Counter(found.counts))


class EntryUpdates(NamedTuple):
    comparison: Comparison
    max_key_bytes: int

    @property
    def wanted(self) -> Wanted:
        """A name with a dot may be that of a struct's field."""
        names = [each for name in self.comparison.ranks for each in (name, name.partition(".")[0])]
        return Wanted(names=tuple(dict.fromkeys(names)), primary_key=self.comparison.primary_key)

    def of(self, batch: pa.RecordBatch, fields: Fields, forms: Forms) -> Updates:
        _check(forms, {column.name: column.kind for column in self.comparison.columns})
        bad_cells = BadCells()
        signs = as_signs(batch[CHANGE], bad_cells)
        cells = arrow_rows.named_cells(batch, self.comparison)
        entries = entries_of(RowHasher(self.comparison), cells, self.max_key_bytes)
        bad = {row: f"{show(cell.value)} {cell.why}" for row, cell in bad_cells.by_row.items()}
        rows = np.delete(np.arange(len(batch)), list(bad))
        return Updates(pa.table({"key": entries, "delta": signs}).take(rows), rows, bad, Counter())


def _check(forms: Forms, kinds: Mapping[str, value_types.ValueType]) -> None:
    for name, kind in kinds.items():
        if why := untyped_cells.problem(name, forms.get(name, set()), kind):
            raise ValueError(why)
