"""What the terminal and the page both show of a `ReconcileResult`."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow.compute as pc

from beam_lp.core.errors import printable
from beam_lp.reconciling.comparison import SIDES
from beam_lp.reconciling.results import ADDED, EDITED, NULL_KEY, REMOVED, REPEATED, ReconcileResult
from beam_lp.reports import as_text

Row = dict[str, Any]  # One of `ReconcileResult.differences`.

_TITLES = {
    EDITED: "Edited rows",
    ADDED: "Added rows",
    REMOVED: "Removed rows",
    REPEATED: "Rows whose key repeats",
    NULL_KEY: "Rows with a null in their key",
}
_LABELS = {
    "added": "rows added",
    "removed": "rows removed",
    "edited": "rows edited",
    "repeated": "repeated keys",
    "null_key": "rows with a null key",
}
UNKNOWN = "More rows differ than the sketch can list, and it cannot tell how many."


class Section(NamedTuple):
    """The rows of one kind of change. `columns` are those outside the primary key."""

    change: str
    title: str
    rows: list[Row]
    columns: list[str]

    @property
    def has_partners(self) -> bool:
        """Whether each row has its cells before and after."""
        return self.rows[0]["edited"] is not None

    @property
    def has_copies(self) -> bool:
        return self.change in (REPEATED, NULL_KEY)


def sections_of(result: ReconcileResult, most: int | None) -> Iterator[Section]:
    """Each has up to `most` rows."""
    for change, title in _TITLES.items():
        table = result.differences.filter(pc.field("change") == change)
        if not (rows := table[:most].to_pylist()):
            continue
        if change == EDITED and len(result.cells) == 1:
            title += f", as they {'were before' if result.cells[0] == 'before' else 'are after'}"
        if not result.complete:
            title += ", from a uniform sample"
        elif len(rows) < len(table):
            title += f", the first {len(rows):,} of {len(table):,}"
        yield Section(change, title, rows, _columns(rows, result.primary_key))


def _columns(rows: list[Row], primary_key: tuple[str, ...]) -> list[str]:
    """The most edited come first. A struct that is null beside its fields is left out."""
    edits = Counter(name for row in rows for name in row["edited"] or ())
    cells = [row[side] for row in rows for side in SIDES if row[side]]
    names = [name for name in (cells[0] if cells else ()) if name not in primary_key]
    names.sort(key=lambda name: -edits[name])
    outer = {name[:end] for name in names for end, letter in enumerate(name) if letter == "."}
    return [n for n in names if n not in outer or any(each[n] is not None for each in cells)]


def is_unknown(summary: dict[str, Any]) -> bool:
    return not summary["complete"] and not summary["differing"]["confidence"]


def is_equal(summary: dict[str, Any]) -> bool:
    return bool(summary["complete"] and not summary["differing"])


def figures_of(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Labels, values, and how sure each is. The rare kinds of change show only if they occur."""
    figures = []
    for name, label in _LABELS.items():
        figure = summary[name]
        value = figure["value"] if isinstance(figure, dict) else figure
        if value or name in (ADDED, REMOVED, EDITED):
            figures.append((label, *_count(figure)))
    return figures


def _count(figure: int | dict[str, Any]) -> tuple[str, str]:
    if isinstance(figure, int):
        return f"{figure:,}", ""
    ends = f"from {figure['lower']:,.0f} to {figure['upper']:,.0f}"
    return f"about {figure['value']:,.0f}", f"{ends}, with {figure['confidence']:.0%} confidence"


class ColumnEdits(NamedTuple):
    name: str
    edits: str
    share: float
    share_text: str


def edits_of(summary: dict[str, Any]) -> list[ColumnEdits]:
    """The columns that have any, the most edited first."""
    found = []
    for name, edits in summary["edits"].items():
        share = summary["shares"][name]
        if not isinstance(share, dict):
            found.append(ColumnEdits(name, _count(edits)[0], share, _percent(share)))
        elif share["value"]:
            ends = f"from {_percent(share['lower'])} to {_percent(share['upper'])}"
            text = f"{_percent(share['value'])} ({ends})"
            found.append(ColumnEdits(name, _count(edits)[0], share["value"], text))
    return found


def _percent(share: float) -> str:
    """It is 0% or 100% only if that is exact."""
    if 0 < share < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < share < 1 else f"{100 * share:.1f}".removesuffix(".0") + "%"


def remarks_on(summary: dict[str, Any]) -> list[str]:
    """Sentences under the figures."""
    sentences = [as_text.limits_of(summary)] if "left_out" in summary else []
    if len(summary["cells"]) == 1 and not is_equal(summary):
        (stored,) = set(SIDES) - set(summary["cells"])
        sentences.append(f"The table {stored} is a stored sketch, so its cells are not known.")
    return sentences


def cell_to_text(cell: str | None) -> str:
    """Cells that differ look different: quotes set off blanks and the word null."""
    if cell is None:
        return "null"
    if cell == "null" or (len(cell) > 1 and cell[0] == cell[-1] == '"'):
        return f'"{printable(cell)}"'
    return as_text.key_to_text(cell)


def key_cells(row: Row, primary_key: tuple[str, ...]) -> list[str]:
    if row["key"] is None:
        return [f"(too long: {row['fingerprint']:016x})", *[""] * (len(primary_key) - 1)]
    return [cell_to_text(part) for part in row["key"].values()]


def side_of(row: Row) -> str:
    """The side whose cells a row without a partner has, or nothing."""
    return next((side for side in SIDES if row[side]), "")


def copies_of(row: Row) -> str:
    return f"{row['copies_before']:,} before, {row['copies_after']:,} after"
