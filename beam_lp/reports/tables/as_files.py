"""The rows of a `ReconcileResult` as Parquet, or as CSV with a line for each cell."""

from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa

from beam_lp.reconciling.results import ReconcileResult, cell_rows, changes_in
from beam_lp.reports import as_csv, row_files

_BATCH_ROWS = 1 << 13
_TEXTS = ("change", "column", "before", "after")
_COUNTS = ("copies_before", "copies_after")


def write(result: ReconcileResult, file: BinaryIO, form: str) -> list[str]:
    """Gives notes for the user."""
    table = result.differences
    batches = (table.slice(start, _BATCH_ROWS) for start in range(0, len(table), _BATCH_ROWS))
    if form == "parquet":
        row_files.write_parquet(batches, table.schema, file)
        return []
    keys = as_csv.heads_of("key", len(result.primary_key))
    texts = [(name, pa.string()) for name in (*keys, *_TEXTS)]
    schema = pa.schema(texts + [(name, pa.int64()) for name in _COUNTS])
    cells = (pa.Table.from_pylist(list(_cells(result, each, keys)), schema) for each in batches)
    escaped = row_files.write_csv(cells, schema, file)
    return [row_files.note_on_escapes(escaped)] if escaped else []


def _cells(result: ReconcileResult, rows: pa.Table, keys: list[str]) -> Iterator[dict[str, object]]:
    for row in changes_in(result, rows):
        parts = row.key if isinstance(row.key, tuple) else (row.key,)
        key = dict(zip(keys, parts, strict=False))
        for cell in cell_rows(row, result.complete):
            yield cell | key
