"""Noticing differences that an option would take for none, so that the output can name it."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beam_lp.core.errors import show
from beam_lp.core.names import listed
from beam_lp.kernels.cells import words
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.reconciling import cells, remarks, value_types
from beam_lp.reconciling.comparison import SIDES, Column, Comparison
from beam_lp.reconciling.results import ADDED, EDITED, REMOVED
from beam_lp.reconciling.schemas import Schema, Typed
from beam_lp.reconciling.value_types import ValueType
from beam_lp.reconciling.values import Notation, Rules

_MOST_ROWS = 10_000
_RELATIVE, _ABSOLUTE = 1e-5, 1e-9  # So near, two numbers were likely one before some rounding.

_Texts = Mapping[str, pa.Array]


def for_columns(comparison: Comparison) -> list[str]:
    hints = []
    if comparison.retyped:
        types = [
            f"{show(name)} from {old} to {new}" for name, (old, new) in comparison.retyped.items()
        ]
        hints.append(f"types changed, and values were compared: {listed(types, 5, str)}")
    if comparison.added and comparison.dropped:
        hints.append("if a column that only one table has was renamed, see --rename")
    return hints


def for_rows(comparison: Comparison, differences: pa.Table) -> list[str]:
    """For the cells of edited rows, and the keys of those that were removed and added."""

    def texts(change: str, side: str) -> _Texts:
        rows = differences.filter(pc.field("change") == change)[:_MOST_ROWS]
        return dict(zip(names, rows[side].combine_chunks().flatten(), strict=True))

    names, hints = [column.name for column in comparison.columns], []
    changes = set(differences["change"].unique().to_pylist())
    if {ADDED, REMOVED} <= changes:
        keys = [column for column in comparison.key_columns if column.kind == value_types.TEXT]
        lost, gained = texts(REMOVED, "before"), texts(ADDED, "after")
        hints += _hints(keys, lost, gained, are_paired=False, primary_key=comparison.primary_key)
    if EDITED in changes:
        old, new = (texts(EDITED, side) for side in SIDES)
        hints += _hints(comparison.other_columns, old, new, are_paired=True)
    return hints


def for_stored_text(comparison: Comparison, data: Schema, side: int) -> list[str]:
    """For a stored sketch that has as text what the `side` that is data has with a type."""
    names = [
        column.name
        for column in comparison.columns
        if column.kind == value_types.TEXT
        and data.columns.get(column.names[side] or "", Typed()).kind not in (None, column.kind)
    ]
    why = "as it was written, so another spelling is a difference: see --by-value for the next"
    return (
        [f"the stored sketch has the text of {remarks.the_columns(names)} {why}"] if names else []
    )


def for_whole_rows(comparison: Comparison, lost: pa.Table, gained: pa.Table) -> list[str]:
    """Takes found rows."""
    old, new = (
        {each.name: rows[f"text {each.name}"].combine_chunks() for each in comparison.columns}
        for rows in (lost, gained)
    )
    return _hints(comparison.shown_columns, old, new, are_paired=False)


def _hints(
    columns: list[Column],
    old: _Texts,
    new: _Texts,
    are_paired: bool,
    primary_key: tuple[str, ...] = (),
) -> list[str]:
    spelled, steps = [], {}
    for column in columns:
        texts = old[column.name], new[column.name]
        kind = column.kind
        rows = _unequal(*texts, kind, are_paired)
        if kind == value_types.TEXT and len(rows[0]) and len(rows[1]):
            kind = value_types.ANY
            count, rows = len(rows[0]), _unequal(*texts, kind, are_paired)
            if len(rows[0]) < count:
                spelled.append(column.name)
        is_numeric = kind in (*value_types.NUMBERS, value_types.ANY)
        may_be_near = is_numeric and not column.tolerance and column.name not in primary_key
        if may_be_near and len(rows[0]) == len(rows[1]):
            before, after = (
                cells.rough_numbers(side.take(places), kind, Notation())
                for side, places in zip(texts, rows, strict=True)
            )
            if step := _step(*((before, after) if are_paired else map(np.sort, (before, after)))):
                steps[column.name] = step
    hints = []
    if spelled:
        where = remarks.the_columns(spelled)
        hints.append(f"some cells of {where} are only spelled differently: see --by-value")
    if steps:
        flags = listed([f"--tolerance {name}={step:g}" for name, step in steps.items()], 3, str)
        hints.append(f"some numbers differ only in their last digits: see {flags}")
    return hints


def _unequal(old: pa.Array, new: pa.Array, kind: ValueType, are_paired: bool) -> list[Ints]:
    """The rows of each side whose cell has no equal on the other."""
    hashes = [cells.hashed(side, kind, Rules(0), words.FIRST_COLUMN_SALT) for side in (old, new)]
    if are_paired:
        return [np.flatnonzero(hashes[0] != hashes[1])] * 2
    rows = []
    for ours, theirs in (hashes, hashes[::-1]):
        spare, unequal = Counter(theirs.tolist()), []
        for row, word in enumerate(ours.tolist()):
            spare[word] -= 1
            if spare[word] < 0:
                unequal.append(row)
        rows.append(np.array(unequal, np.int64))
    return rows


def _step(old: Floats, new: Floats) -> float:
    """A power of ten above the distance of the fractions that are near, or 0 if none is."""
    with np.errstate(invalid="ignore", over="ignore"):
        distances, has_fraction = np.abs(new - old), (old % 1 != 0) | (new % 1 != 0)
        is_near = has_fraction & (distances <= _ABSOLUTE + _RELATIVE * np.abs(old))
    most = float(distances[is_near & np.isfinite(distances)].max(initial=0))
    return float(f"1e{math.floor(math.log10(most)) + 1}") if most else 0.0
