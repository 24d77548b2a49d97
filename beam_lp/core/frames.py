"""Reading some columns of an Arrow table or stream, or of pandas', polars' or DuckDB's data.

None of those libraries is imported: an object is known by its class's module.
"""

import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from beam_lp.core.arrow import size_of
from beam_lp.core.columns import Sliceable
from beam_lp.core.errors import UpdateError, show

# A batch has about so many rows: enough to hide a call's fixed cost, and few enough to hold.
_BATCH_ROWS = 1 << 20
_BATCH_BYTES = 64 << 20
_MOST_LISTED = 100

Columns = list[Sliceable]


def batches_of(table: Any, names: Sequence[str]) -> Iterator[Columns]:
    """The named columns, a batch at a time. There is at least one, so its types can be checked."""
    library = type(table).__module__.partition(".")[0].lstrip("_")
    bases = {f"{cls.__module__.partition('.')[0]}.{cls.__name__}" for cls in type(table).__mro__}
    if isinstance(table, pa.Table | pa.RecordBatch):
        check_names(names, table.schema.names)
        return iter([[table[name] for name in names]])
    if "pandas.DataFrame" in bases:
        return _of_pandas(table, names)
    if "polars.DataFrame" in bases:
        return _of_polars(table, names)
    if library == "duckdb" and hasattr(table, "project"):
        return _of_duckdb(table, names)
    if "pyarrow.Dataset" in bases:
        check_names(names, table.schema.names)
        return _of_stream(table.scanner(columns=list(dict.fromkeys(names))).to_reader(), names)
    if hasattr(table, "__arrow_c_stream__"):
        return _of_stream(table, names)
    remedy = ": call its collect() first" if "polars.LazyFrame" in bases else ""
    raise UpdateError(
        "expected an Arrow table or stream, a pandas or polars DataFrame, or a DuckDB relation, "
        f"not {type(table).__name__}{remedy}"
    )


def check_names(wanted: Sequence[str], present: Sequence[object]) -> None:
    """Raises UpdateError unless each wanted name is that of just one column."""
    for name in wanted:
        count = sum([isinstance(other, str) and other == name for other in present])
        if count > 1:
            raise UpdateError(f"the table has {count} columns named {show(name)}")
        if not count:
            listed = ", ".join(map(show, present[:_MOST_LISTED])) or "none"
            more = f" and {len(present) - _MOST_LISTED:,} more" if present[_MOST_LISTED:] else ""
            raise UpdateError(f"the table has no column {show(name)}; it has {listed}{more}")


def _of_stream(source: Any, names: Sequence[str]) -> Iterator[Columns]:
    """Small batches are joined, and the columns that are not wanted are dropped at once."""
    try:
        reader = pa.RecordBatchReader.from_stream(source)
    except pa.ArrowInvalid as error:
        raise UpdateError(f"{type(source).__name__} is not a stream of tables: {error}") from None
    check_names(names, reader.schema.names)
    types = [reader.schema.field(name).type for name in names]
    waiting: list[list[pa.Array]] = []
    rows = size = 0

    def joined() -> Columns:
        chunks = [[part[place] for part in waiting] for place in range(len(names))]
        return list(map(pa.chunked_array, chunks, types))

    yield joined()
    for batch in reader:
        waiting.append([batch[name] for name in names])
        rows += len(batch)
        size += sum(map(size_of, waiting[-1]))
        if rows >= _BATCH_ROWS or size >= _BATCH_BYTES:
            yield joined()
            waiting, rows, size = [], 0, 0
    if rows:
        yield joined()


def _of_pandas(frame: Any, names: Sequence[str]) -> Iterator[Columns]:
    """A named level of the index is a column too."""
    own_names = list(frame.columns)
    levels = [name for name in frame.index.names if name is not None and name not in own_names]
    check_names(names, own_names + levels)
    series = [
        frame.index.get_level_values(name).to_series() if name in levels else frame[name]
        for name in names
    ]
    for start in range(0, max(len(frame), 1), _BATCH_ROWS):
        yield [_from_pandas(column.iloc[start : start + _BATCH_ROWS]) for column in series]


def _from_pandas(series: Any) -> Sliceable:
    """Arrow would give objects one type, and so take "a" and b"a" for the same."""
    dtype = series.dtype
    kinds = getattr(dtype, "categories", None)
    if kinds is not None and kinds.dtype == object and kinds.inferred_type != "string":
        return np.asarray(series, object)
    if dtype == object:  # noqa: E721 - It is numpy's comparison.
        return series.to_numpy()
    try:
        return pa.array(series)
    except (pa.ArrowException, TypeError, UnicodeError):  # As for a sparse column.
        return np.asarray(series, object)


def _of_polars(frame: Any, names: Sequence[str]) -> Iterator[Columns]:
    check_names(names, frame.columns)
    for start in range(0, max(len(frame), 1), _BATCH_ROWS):
        yield [_from_polars(frame.get_column(name).slice(start, _BATCH_ROWS)) for name in names]


def _from_polars(series: Any) -> Sliceable:
    """Through Arrow, objects would come as their addresses, and 128-bit integers not at all."""
    if any(word in str(series.dtype.base_type()) for word in ("Object", "Int128")):
        return series.to_list()
    return pa.chunked_array(series)


def _of_duckdb(relation: Any, names: Sequence[str]) -> Iterator[Columns]:
    """DuckDB then reads only the wanted columns."""
    check_names(names, relation.columns)
    types = dict(zip(relation.columns, map(str, relation.types), strict=True))
    quoted = {name: '"' + name.replace('"', '""') + '"' for name in names}
    selected = [
        f"{column}::VARCHAR AS {column}" if types[name] in _DUCKDB_PARSERS else column
        for name, column in quoted.items()
    ]
    parsers = [_DUCKDB_PARSERS.get(types[name]) for name in names]
    for columns in _of_stream(relation.project(", ".join(selected)), names):
        pairs = zip(parsers, columns, strict=True)
        yield [parse(column) if parse else column for parse, column in pairs]


def _uuids(column: pa.ChunkedArray) -> Sliceable:
    texts = column.to_pylist()
    if column.null_count:
        return [text and uuid.UUID(text) for text in texts]
    data = pa.py_buffer(bytes.fromhex("".join(texts).replace("-", "")))
    storage = pa.Array.from_buffers(pa.binary(16), len(texts), [None, data])
    return pa.ExtensionArray.from_storage(pa.uuid(), storage)


def _integers(column: pa.ChunkedArray) -> Sliceable:
    try:
        return column.cast(pa.large_string()).cast(pa.int64())
    except pa.ArrowInvalid:
        return [None if text is None else int(text) for text in column.to_pylist()]


# DuckDB would give Arrow these as text, decimals or bytes, by its settings. So they come as text.
_DUCKDB_PARSERS: dict[str, Callable[[pa.ChunkedArray], Sliceable]] = {
    "UUID": _uuids,
    **dict.fromkeys(["HUGEINT", "UHUGEINT", "VARINT", "BIGNUM"], _integers),
}
