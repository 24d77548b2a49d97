"""The two passes of `Reconcile` over a side's `TablePart`s."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from beam_lp.reconciling.arrow_rows import side_cells
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.entries import entries_of
from beam_lp.reconciling.found_rows import RowFinder
from beam_lp.reconciling.row_hashes import RowHasher
from beam_lp.reconciling.table_sketch import TableSketch, sketch_for
from beam_lp.transforms.steps.table_parts import TablePart


@dataclass
class SketchedRows:
    """`remarks` are the (column, remark) pairs for a verdict."""

    sketch: TableSketch
    remarks: set[tuple[str, str]]

    def merge(self, other: Self) -> None:
        self.sketch.merge(other.sketch)
        self.remarks |= other.remarks

    def copy(self) -> Self:
        return type(self)(self.sketch.copy(), set(self.remarks))


class SketchRows(beam.DoFn):
    """Gives one `SketchedRows` for a bundle. Rows of side 0 count as -1, and the others as +1."""

    def __init__(self, side: int, capacity: int) -> None:
        super().__init__()
        self._side, self._capacity = side, capacity

    def start_bundle(self) -> None:
        self._total: SketchedRows | None = None

    def process(self, part: TablePart, comparison: Comparison) -> None:
        if self._total is None:
            self._total = SketchedRows(sketch_for(comparison, self._capacity), set())
        hasher, cells = RowHasher(comparison), side_cells(part.batch(), comparison, self._side)
        if cells.size:
            entries = entries_of(hasher, cells, max_key_bytes=0)
            self._total.sketch.update_many(entries, np.full(len(entries), 1 if self._side else -1))
            self._total.remarks |= hasher.remarks()

    def finish_bundle(self) -> Iterator[Any]:
        if self._total is not None:
            yield GlobalWindows.windowed_value(self._total)
        self._total = None


class FindRows(beam.DoFn):
    """Gives tables of found rows. The listing comes pickled: Beam would measure every object."""

    def __init__(self, side: int) -> None:
        super().__init__()
        self._side = side

    def start_bundle(self) -> None:
        self._finder: RowFinder | None = None
        self._has_listing = False

    def process(self, part: TablePart, comparison: Comparison, listed: bytes) -> Iterator[pa.Table]:
        if not self._has_listing:
            listing, self._has_listing = pickle.loads(listed)[0], True
            self._finder = RowFinder(comparison, listing) if len(listing.keys) else None
        if self._finder is not None:
            found = self._finder.found_in(side_cells(part.batch(), comparison, self._side))
            if found is not None:
                yield found
