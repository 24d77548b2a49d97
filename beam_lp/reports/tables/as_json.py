"""A `ReconcileResult` in JSON's types."""

from typing import Any

from beam_lp.reconciling.comparison import SIDES
from beam_lp.reconciling.results import NULL_KEY, REPEATED, ReconcileResult, RowChange
from beam_lp.reports import as_json

_FIGURES = ("added", "removed", "edited", "repeated", "null_key", "differing", "edits", "shares")
_COLUMNS = ("primary_key", "cells", "added_columns", "dropped_columns", "retyped_columns")


def summary_of(result: ReconcileResult) -> dict[str, Any]:
    """Everything but the rows."""
    names = ["complete", *_FIGURES, *_COLUMNS, *(["left_out"] if result.left_out else [])]
    return {name: as_json.to_json(getattr(result, name)) for name in names}


def to_json(result: ReconcileResult) -> dict[str, Any]:
    has_cells = [result.differences[side].is_valid().to_pylist() for side in SIDES]
    rows = [_row(*each) for each in zip(result.rows, *has_cells, strict=True)]
    return summary_of(result) | {"rows": rows}


def _row(row: RowChange, has_before: bool, has_after: bool) -> dict[str, Any]:
    key = list(row.key) if isinstance(row.key, tuple) else row.key
    columns = {name: list(cells) for name, cells in row.columns.items()}
    fields: dict[str, Any] = {"key": key, "change": row.change, "columns": columns}
    if row.change in (REPEATED, NULL_KEY):
        side = "before" if has_before else "after" if has_after else None
        fields |= {"copies": list(row.copies), "side": side}
    if row.key is None:
        fields["fingerprint"] = f"{row.fingerprint:016x}"
    return fields
