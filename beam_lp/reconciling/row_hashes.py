"""A row as two words: the hash of its primary key, and that of its other cells."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.core.arrow import taken_cells
from beam_lp.kernels.cells import words
from beam_lp.kernels.compiler import Ints, Words
from beam_lp.reconciling import cells
from beam_lp.reconciling.comparison import Column, Comparison
from beam_lp.reconciling.values import Notation, Rules, Values

NULL_KEY = np.uint64(1)  # The bit of a key's hash that says that a part of the key is null.

# Numbers with a tolerance are hashed on a grid. A near pair that lies across one of its lines takes
# room in the sketch, and is cleared only in the second pass.
# The grid is a little finer than the tolerance, which covers the error of placing a number on it.
_GRID, _MOST_STEPS = 1 - 2.0**-10, 2.0**40


class Cells(NamedTuple):
    """Some rows of one side, by the comparison's names. A column that is absent is null."""

    columns: Mapping[str, pa.Array]
    size: int
    notation: Notation = Notation()

    def __call__(self, column: Column) -> pa.Array:
        return self.columns[column.name] if column.name in self.columns else pa.nulls(self.size)

    def take(self, rows: Ints) -> "Cells":
        columns = {name: taken_cells(column, rows) for name, column in self.columns.items()}
        return Cells(columns, len(rows), self.notation)


class RowHasher:
    """docs/reference/format.md specifies the hashes. `seen` gathers the remarks, by column."""

    def __init__(self, comparison: Comparison) -> None:
        self.comparison = comparison
        self.seen: dict[str, set[str]] = {column.name: set() for column in comparison.columns}

    def remarks(self) -> set[tuple[str, str]]:
        return {(name, remark) for name, seen in self.seen.items() for remark in seen}

    def values(self, batch: Cells, column: Column) -> Values:
        return cells.values_of(batch(column), column.kind, self._rules(batch, column))

    def exact(self, batch: Cells, column: Column) -> Words:
        """A word for each cell, with no regard to a tolerance."""
        rules = self._rules(batch, column)
        return cells.hashed(batch(column), column.kind, rules, self._use(column))

    def keys(self, batch: Cells) -> tuple[Words, NDArray[np.bool_]]:
        """The hashes of the keys, and whether a part is null: then `both` gives another hash."""
        total, has_null = np.zeros(batch.size, np.uint64), np.zeros(batch.size, bool)
        for column in self.comparison.key_columns:
            part = self.exact(batch, column)
            total += part
            has_null |= part == 0
        return total & ~NULL_KEY, has_null

    def rows(self, batch: Cells) -> Words:
        """The hashes of the other cells."""
        return self._sum(batch, self.comparison.other_columns)

    def both(self, batch: Cells) -> tuple[Words, Words]:
        """A row with a null in its key has no partner, so it gets a key of its own."""
        (keys, has_null), rows = self.keys(batch), self.rows(batch)
        if has_null.any():
            keys[has_null] = null_keys(keys[has_null], rows[has_null], self.comparison.seed)
        return keys, rows

    def _sum(self, batch: Cells, columns: Sequence[Column]) -> Words:
        total = np.zeros(batch.size, np.uint64)
        for column in columns:
            total += self._rounded(batch, column) if column.tolerance else self.exact(batch, column)
        return total

    def _rounded(self, batch: Cells, column: Column) -> Words:
        """Numbers with one word are within the tolerance. So may others be."""
        values = self.values(batch, column)
        numbers = values.low.view(np.float64)
        if not (is_float := values.tags == words.FLOAT).all():
            rough = cells.rough_numbers(batch(column), column.kind, batch.notation)
            numbers = np.where(is_float, numbers, rough)
        with np.errstate(over="ignore", invalid="ignore"):
            steps = np.rint(numbers / (column.tolerance * _GRID))
        is_placed = np.abs(steps) < _MOST_STEPS
        placed = Values.of(words.ROUNDED, np.where(is_placed, steps, 0).astype(np.int64))
        seed, use = self.comparison.seed, self._use(column)
        return np.where(is_placed, placed.hashed(seed, use), values.hashed(seed, use))

    def _rules(self, batch: Cells, column: Column) -> Rules:
        comparison = self.comparison
        return Rules(comparison.seed, comparison.kept_apart, batch.notation, self.seen[column.name])

    def _use(self, column: Column) -> int:
        return words.FIRST_COLUMN_SALT + self.comparison.ranks[column.name]


def null_keys(keys: Words, rows: Words, seed: int) -> Words:
    return Values.of(words.OBJECT, keys, rows).hashed(seed) | NULL_KEY
