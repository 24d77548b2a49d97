"""What a comparison by primary key answers."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pyarrow as pa

from beam_lp.core.results import Estimate
from beam_lp.core.tabular import Row, Tabular
from beam_lp.reconciling.comparison import SIDES

ADDED, REMOVED, EDITED, REPEATED, NULL_KEY = CHANGES = (
    "added",
    "removed",
    "edited",
    "repeated",
    "null key",
)
DEFAULT_SAMPLE = 20

_Cell = str | None


@dataclass(frozen=True)
class RowChange:
    """A row that differs. Keys and cells are text, and a null is None.

    Attributes:
        key: The primary key, as a tuple if it has several columns. It is None if only a stored
            sketch had the row, and the key was too long for it.
        change: "added", "removed" or "edited". It is "repeated" if either table has the key more
            than once, and "null key" if a part of the key is null. Such a row has no partner.
        columns: By name, the cell (before, after). For an edited row these are the cells that
            differ. Otherwise, or if one table is a stored sketch, they are all that are known.
        copies: How many rows have this key, (before, after). For a null key, how many are equal.
        fingerprint: The key's 64-bit hash under the sketch's seed.
    """

    key: _Cell | tuple[_Cell, ...]
    change: str
    columns: Mapping[str, tuple[_Cell, _Cell]]
    copies: tuple[int, int]
    fingerprint: int


@dataclass(frozen=True, repr=False)
class ReconcileResult(Tabular):
    """How two tables differ. Each figure is exact if it is `complete`, and otherwise an Estimate.

    A repeated or null key whose rows are the same in both tables is no difference. Its rows are
    never paired, so a tolerance may not apply to them. If a few keys repeat in thousands of
    differing rows, there may be no estimate.

    `differences`, like the command's Parquet output, has the columns `change`; `key`, a struct of
    text; `edited`, the names of the cells that differ; `before` and `after`, each a struct of all
    compared cells as text, or null; `copies_before` and `copies_after`; and `fingerprint`.

    Attributes:
        complete: Whether `rows` has every row that differs. If not, it has a uniform sample.
        added, removed, edited: The numbers of such rows.
        repeated: The keys that occur more than once in a table, and whose rows differ.
        null_key: The distinct rows with a null in their key, of which one table has more.
        differing: The sum of those five.
        edits: By column, the edited rows in which it differs. The most edited comes first.
        shares: The same, as a share of all edited rows.
        differences: `rows` as an Arrow table, in the layout above.
        cells: Which of "before" and "after" were data. A stored sketch has no cells.
        added_columns, dropped_columns: Those that only one table has. They are not compared.
        retyped_columns: By name, the types (before, after). These are compared by value.
        left_out: What took no part, and each rule that may have made different cells equal.
    """

    complete: bool
    added: int | Estimate
    removed: int | Estimate
    edited: int | Estimate
    repeated: int | Estimate
    null_key: int | Estimate
    differing: int | Estimate
    edits: Mapping[str, int | Estimate]
    shares: Mapping[str, float | Estimate]
    differences: pa.Table
    primary_key: tuple[str, ...]
    cells: tuple[str, ...]
    added_columns: tuple[str, ...]
    dropped_columns: tuple[str, ...]
    retyped_columns: Mapping[str, tuple[str, str]]
    left_out: tuple[str, ...]
    # Each stands for a struct whose fields are columns, and is shown only if it is not null.
    _structs: tuple[str, ...] = field(default=(), compare=False)

    _COLUMNS: ClassVar = {
        **dict.fromkeys(["change", "column", "before", "after"], str),
        **dict.fromkeys(["copies_before", "copies_after", "fingerprint"], int),
        "complete": bool,
    }
    _HAS_KEYS: ClassVar[bool] = True

    @functools.cached_property
    def rows(self) -> tuple[RowChange, ...]:
        """The rows that differ, in the order of their keys."""
        return tuple(changes_in(self, self.differences))

    def __repr__(self) -> str:
        return f"ReconcileResult({self._caption()})"

    def _caption(self) -> str:
        figures = {change: getattr(self, change.replace(" ", "_")) for change in CHANGES}
        values = {change: getattr(figure, "value", figure) for change, figure in figures.items()}
        shown = [f"{value:,} {name}" for name, value in values.items() if value or name == EDITED]
        return ("" if self.complete else "about ") + ", ".join(shown)

    def _has_failed(self) -> bool:
        return not (self.complete or len(self.differences))

    def _rows(self) -> list[Row]:
        return [cell for row in self.rows for cell in cell_rows(row, self.complete)]


def changes_in(result: ReconcileResult, table: pa.Table) -> Iterator[RowChange]:
    """Some rows of a result's `differences`."""
    for batch in table.to_batches(1 << 12):
        for row in batch.to_pylist():
            yield _change(row, result)


def _change(row: dict[str, Any], result: ReconcileResult) -> RowChange:
    before, after = (row[side] or {} for side in SIDES)
    names = row["edited"] or [name for name in before or after if name not in result.primary_key]
    columns = {name: (before.get(name), after.get(name)) for name in names}
    for name in result._structs:
        if columns.get(name) == (None, None):
            del columns[name]
    key = row["key"] and tuple(row["key"].values())
    key = key[0] if key and len(key) == 1 else key
    copies = row["copies_before"], row["copies_after"]
    return RowChange(key, row["change"], columns, copies, row["fingerprint"])


def cell_rows(row: RowChange, complete: bool) -> list[Row]:
    """One for each of its cells, or one with no column if it has none."""
    counts = {"copies_before": row.copies[0], "copies_after": row.copies[1]}
    rest = counts | {"fingerprint": row.fingerprint, "complete": complete}
    cells: list[Any] = list(row.columns.items()) or [(None, (None, None))]
    return [
        {"key": row.key, "change": row.change, "column": name, "before": old, "after": new} | rest
        for name, (old, new) in cells
    ]
