"""Arrow's many layouts, reduced to the plain ones."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Bytes, Ints, read_only

COLUMNS = (pa.Array, pa.ChunkedArray)
TABLES = (pa.Table, pa.RecordBatch)

_AS_BINARY = dict.fromkeys([pa.string(), pa.binary()], pa.binary())
_AS_BINARY |= dict.fromkeys([pa.large_string(), pa.large_binary()], pa.large_binary())
_AS_LARGE = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}
_MAX_BYTES = 2**31 - 1


def is_uuid(kind: pa.DataType) -> bool:
    return getattr(kind, "extension_name", None) == "arrow.uuid"


def plain_array(column: "pa.Array | pa.ChunkedArray", typed: bool = False) -> pa.Array:
    """The same values as one array, with no dictionary, run, view or extension at any depth.

    With `typed`, the extensions for UUIDs and booleans keep their meaning.
    """
    if isinstance(column, pa.ChunkedArray):
        chunks = [plain_array(chunk, typed) for chunk in column.chunks] or [pa.nulls(0)]
        if large := [chunk.type for chunk in chunks if chunk.type in _AS_LARGE.values()]:
            chunks = [chunk if chunk.type == large[0] else chunk.cast(large[0]) for chunk in chunks]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    kind = column.type
    if isinstance(column, pa.ExtensionArray):
        if typed and kind.extension_name == "arrow.bool8":
            return column.storage.cast(pa.bool_())
        return column if typed and is_uuid(kind) else plain_array(column.storage, typed)
    if pa.types.is_dictionary(kind):
        values = plain_array(column.dictionary, typed)
        if values.type in _AS_LARGE and values.nbytes * len(column) >= _MAX_BYTES:
            # Arrow would let the offsets overflow in silence.
            is_large = longest_value(values) * len(column) >= _MAX_BYTES
            values = values.cast(_AS_LARGE[values.type]) if is_large else values
        return values.take(column.indices)
    if pa.types.is_run_end_encoded(kind):
        import pyarrow.compute  # Slow to import, and seldom needed.

        return plain_array(pyarrow.compute.run_end_decode(column), typed)
    if pa.types.is_string_view(kind):
        return column.cast(pa.large_string())
    if pa.types.is_binary_view(kind) or pa.types.is_fixed_size_binary(kind):
        return column.cast(pa.large_binary())
    if pa.types.is_struct(kind) and kind.num_fields:
        nulls = column.is_null() if column.null_count else None
        fields = [plain_array(field, typed) for field in column.flatten()]
        return pa.StructArray.from_arrays(fields, [field.name for field in kind], mask=nulls)
    return column


def longest_value(column: pa.Array) -> int:
    """The most bytes that a row has in texts or bytes, through dictionaries and structs."""
    if pa.types.is_dictionary(column.type):
        return longest_value(column.dictionary)
    if pa.types.is_struct(column.type):
        return sum(map(longest_value, column.flatten()))
    if column.type not in _AS_BINARY or not len(column):
        return 0
    kind = np.int32 if column.type in _AS_LARGE else np.int64
    offsets = np.frombuffer(column.buffers()[1], kind, column.offset + len(column) + 1)
    return int(np.diff(offsets[column.offset :]).max())


def null_mask(column: pa.Array) -> NDArray[np.bool_]:
    return column.is_null().to_numpy(zero_copy_only=False)


def text_buffers(column: pa.Array) -> tuple[Bytes, Ints]:
    """A column of text or bytes as a kernel takes it: the cells end to end, and their offsets."""
    _, offsets, data = column.buffers()
    kind = np.int32 if column.type in (pa.string(), pa.binary()) else np.int64
    ends = np.frombuffer(offsets, kind, column.offset + len(column) + 1)[column.offset :]
    return read_only(data or b""), ends.astype(np.int64)


def size_of(data: "pa.Array | pa.Table") -> int:
    """Its bytes. A slice counts only for its own part, where Arrow can tell that."""
    try:
        return data.nbytes
    except (pa.ArrowException, TypeError):
        return data.get_total_buffer_size()


def is_plain_dictionary(column: "pa.Array | pa.ChunkedArray") -> bool:
    """Whether it is one array with a dictionary of some texts or bytes, of which none is null."""
    if not (isinstance(column, pa.DictionaryArray) and column.type.value_type in _AS_BINARY):
        return False
    return len(column.dictionary) > column.dictionary.null_count == 0


def with_dictionary(column: pa.DictionaryArray, values: pa.Array) -> pa.DictionaryArray:
    """The same indices into as many other values."""
    return pa.DictionaryArray.from_arrays(column.indices, values, safe=False)


def to_list(array: pa.Array) -> list[object]:
    """A plain array's values, with tuples for structs. What Python cannot hold becomes a marker."""
    if pa.types.is_struct(array.type) and array.type.num_fields:
        rows = zip(*map(to_list, array.flatten()), strict=True)
        valid = array.is_valid().to_pylist()
        return [row if present else None for row, present in zip(rows, valid, strict=True)]
    if array.type in _AS_BINARY:  # Arrow would follow bad offsets.
        try:
            array.view(_AS_BINARY[array.type]).validate(full=True)
        except pa.ArrowInvalid:
            return [Unreadable(array.type)] * len(array)
    try:
        return array.to_pylist()
    except (ValueError, OverflowError):
        return [to_python(cell) for cell in array]


def python_values(column: "pa.Array | pa.ChunkedArray") -> list[object]:
    """An Arrow column's values. Those that Python has no type for stay numpy's, or Arrow's."""
    try:
        return column.to_pylist()
    except (ValueError, OverflowError):
        is_time = pa.types.is_temporal(column.type)
        return list(column.to_numpy(zero_copy_only=False) if is_time else column)


class Unreadable:
    """Stands for a cell such as text that is not UTF-8. No sketch takes it."""

    def __init__(self, kind: pa.DataType) -> None:
        self._kind = kind

    def __repr__(self) -> str:
        return f"<an invalid {self._kind}>"


def to_python(cell: pa.Scalar) -> object:
    """A cell's value, or a marker. Without pandas, one with nanoseconds stays as it is."""
    try:
        return cell.as_py()
    except (ValueError, OverflowError):
        has_nanos = isinstance(cell, pa.TimestampScalar) and cell.type.unit == "ns"
        return cell if has_nanos else Unreadable(cell.type)


def taken_cells(column: "pa.Array | pa.ChunkedArray", rows: Ints) -> "pa.Array | pa.ChunkedArray":
    """Some cells of a column. Arrow cannot take them from views or runs, so those become plain."""
    try:
        return column.take(rows)
    except pa.ArrowNotImplementedError:
        plain = plain_array(column, typed=True)
    try:
        return plain.take(rows)
    except pa.ArrowNotImplementedError:  # A list of views, as polars makes.
        return pa.concat_arrays([plain[:0], *[plain.slice(row, 1) for row in rows.tolist()]])


def taken(batch: "pa.Table | pa.RecordBatch", rows: Ints) -> "pa.Table | pa.RecordBatch":
    """The same for all columns of a batch."""
    arrays = [taken_cells(column, rows) for column in batch.columns]
    fields = [
        field.with_type(array.type) for field, array in zip(batch.schema, arrays, strict=True)
    ]
    return type(batch).from_arrays(arrays, schema=pa.schema(fields, batch.schema.metadata))


def detached_row(table: "pa.Table | pa.RecordBatch", row: int) -> "pa.Table | pa.RecordBatch":
    """One row in buffers of its own. A slice would be shipped with all of the table's."""
    cells = [plain_array(column[row : row + 1], typed=True) for column in table.columns]
    cells = [pa.concat_arrays([cell]) for cell in cells]
    return type(table).from_arrays(cells, names=table.column_names)


def empty_structs(column: pa.StructArray) -> pa.StructArray:
    """A struct with no fields where all of a struct's fields are null, and otherwise a null.

    Taken apart into its fields, such a struct would look like one that is itself null.
    """
    is_other = null_mask(column)
    for field in column.flatten():
        is_other = is_other | ~null_mask(field)
    validity = pa.py_buffer(np.packbits(~is_other, bitorder="little"))
    return pa.Array.from_buffers(pa.struct([]), len(column), [validity])
