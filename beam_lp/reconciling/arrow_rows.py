"""Tables in memory, as the cells that a comparison reads."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from beam_lp.core import arrow
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.names import listed, places_of
from beam_lp.reconciling.comparison import Comparison
from beam_lp.reconciling.row_hashes import Cells
from beam_lp.reconciling.schemas import distinct_names

_BATCH_ROWS = 1 << 16


def is_table(value: object) -> bool:
    return isinstance(value, arrow.TABLES) or hasattr(value, "__arrow_c_stream__")


def batches_of(table: object) -> Iterator[pa.RecordBatch]:
    """Batches of a bounded size. There is always one, since it tells the columns."""
    if not is_table(table):
        raise UpdateError(
            f"expected an Arrow table, a DataFrame or another Arrow stream, not {show(table)}"
        )
    if hasattr(table, "reset_index"):
        table = _with_named_index(table)
    reader, is_empty = pa.RecordBatchReader.from_stream(table), True
    for batch in reader:
        for start in range(0, len(batch), _BATCH_ROWS):
            is_empty = False
            yield batch.slice(start, _BATCH_ROWS)
    if is_empty:
        columns = [pa.nulls(0, kind) for kind in reader.schema.types]
        yield pa.RecordBatch.from_arrays(columns, names=reader.schema.names)


def _with_named_index(frame: Any) -> Any:
    """A pandas frame whose named levels are columns. Arrow would leave out a range of numbers."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def side_cells(batch: pa.RecordBatch, comparison: Comparison, side: int) -> Cells:
    """By the names that the comparison has for one side."""
    found = dict(zip(distinct_names(batch.schema.names), batch.columns, strict=True))
    names = {column.name: column.names[side] for column in comparison.columns}
    return Cells({name: found[names[name]] for name in names if names[name] in found}, len(batch))  # type: ignore[index]


def named_cells(batch: pa.RecordBatch, comparison: Comparison) -> Cells:
    """By the comparison's own names, in which a dot may lead into a struct."""
    names, columns = distinct_names(batch.schema.names), {}
    for name in comparison.ranks:
        if (column := _column(name, names, batch.columns)) is None:
            raise UpdateError(f"the table has no column {show(name)}; it has {listed(names)}")
        columns[name] = column
    return Cells(columns, len(batch))


def _column(name: str, names: list[str], columns: list[pa.Array]) -> pa.Array | None:
    if places := places_of(name, names):
        return columns[places[0]]
    for outer, column in zip(names, columns, strict=True):
        if name.startswith(f"{outer}.") and pa.types.is_struct(column.type):
            fields = [field.name for field in column.type]
            if (found := _column(name[len(outer) + 1 :], fields, column.flatten())) is not None:
                return found
    return None
