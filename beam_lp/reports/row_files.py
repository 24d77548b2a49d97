"""Writing the rows of a sample's keys as one CSV or Parquet file."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from beam_lp.core import arrow
from beam_lp.core.errors import ParameterError, show
from beam_lp.core.names import loose
from beam_lp.core.spelling import with_units_spelled
from beam_lp.files.parsing.cells import BadCells, as_keys
from beam_lp.kernels.compiler import Floats
from beam_lp.reports.as_csv import text_cell

# Gives tables of rows, each with its rows' probabilities. It is called twice.
Parts = Callable[[], Iterable[tuple[pa.Table, Floats]]]

_GROUP_BYTES = 64 << 20
_NUMBERS = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
_BYTES = (pa.binary(), pa.large_binary())
# Text that needs only quotes: a negative number in any notation is no formula.
_HARMLESS = r"^(|-[\d.,]+([eE][+-]?\d+)?|[0-9A-Za-z][ -~]*)$"


def format_of(path: str, option: str = "rows") -> str:
    """By the name's ending. An error names the option."""
    for ending, name in ((".csv", "csv"), (".parquet", "parquet"), (".pq", "parquet")):
        if path.lower().endswith(ending):
            return name
    why = f"{option} must be a file that ends in .csv or .parquet, not {show(path)}"
    raise ParameterError(why, option)


def note_on_escapes(count: int) -> str:
    return (
        f"cells that were escaped, so that a spreadsheet shows them as text: {count:,}. "
        "Parquet would keep them as they are"
    )


def write(parts: Parts, file: BinaryIO, form: str) -> list[str]:
    """The file has the columns of all parts, and then `probability`. Gives notes for the user."""
    schema = _common_schema(_distinctly_named(table).schema for table, _ in parts())
    taken = set(map(loose, schema.names))
    names = itertools.chain(["probability"], (f"probability_{n}" for n in itertools.count(2)))
    name = next(name for name in names if name not in taken)
    notes = [] if name == "probability" else [f"the rows' probabilities are in the column {name}"]
    tables = (
        _conformed(_distinctly_named(table), schema, len(chances), name, chances)
        for table, chances in parts()
        if len(chances)
    )
    whole = schema.append(pa.field(name, pa.float64()))
    if form == "parquet":
        write_parquet(tables, whole, file)
        if set(schema.types) == {pa.string()}:
            notes.append("the rows' cells are text, as in the input: cast those that are numbers")
    elif changed := write_csv(tables, whole, file):
        notes.append(note_on_escapes(changed))
    return notes


def _distinctly_named(table: pa.Table) -> pa.Table:
    names: list[str] = []
    for name in table.column_names:
        others = itertools.chain([name], (f"{name}_{n}" for n in itertools.count(2)))
        names.append(next(other for other in others if other not in names))
    return table.rename_columns(names)


def _common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """A column that files give in different types becomes text, so that no value changes."""
    types: dict[str, pa.DataType] = {}
    for schema in schemas:
        for field in schema:
            before = types.get(field.name, pa.null())
            if pa.types.is_null(before) or before == field.type:
                types[field.name] = field.type
            elif all(map(pa.types.is_signed_integer, (before, field.type))):
                types[field.name] = pa.int64()
            elif not pa.types.is_null(field.type):
                types[field.name] = pa.string()
    return pa.schema(types.items())


def _conformed(
    table: pa.Table, schema: pa.Schema, count: int, name: str, chances: Floats
) -> pa.Table:
    columns = []
    for field in schema:
        if field.name not in table.column_names:
            columns.append(pa.nulls(count, field.type))
        elif field.type == pa.string() and table[field.name].type != field.type:
            columns.append(_as_text(table[field.name]))
        else:
            columns.append(table[field.name].cast(field.type))
    return pa.table([*columns, pa.array(chances)], names=[*schema.names, name])


def _as_text(chunks: pa.ChunkedArray) -> pa.Array:
    """As a key would be spelled. Bytes are 0x and their hex digits, and a null stays one."""
    column = with_units_spelled(arrow.plain_array(chunks, typed=True))
    if column.type in _BYTES:
        cells = [None if cell is None else f"0x{cell.hex()}" for cell in column.to_pylist()]
        return pa.array(cells, pa.string())
    texts = arrow.plain_array(as_keys(column, True, BadCells())).cast(pa.string())
    return pc.if_else(column.is_valid(), texts, None)


def write_parquet(tables: Iterator[pa.Table], schema: pa.Schema, file: BinaryIO) -> None:
    waiting: list[pa.Table] = []
    size = 0
    with pq.ParquetWriter(file, schema) as writer:
        for table in tables:
            waiting.append(table)
            if (size := size + table.nbytes) >= _GROUP_BYTES:
                writer.write_table(pa.concat_tables(waiting))
                waiting, size = [], 0
        if waiting:
            writer.write_table(pa.concat_tables(waiting))


def write_csv(tables: Iterator[pa.Table], schema: pa.Schema, file: BinaryIO) -> int:
    """Gives the number of cells that had to be escaped."""
    heads = [name if name.isidentifier() else text_cell(name) for name in schema.names]
    file.write(",".join(heads).encode() + b"\n")
    changed = 0
    for table in tables:
        columns = []
        for column in table.columns:
            texts = _as_text(column)
            if not any(has_type(column.type) for has_type in _NUMBERS):
                texts, count = _quoted(texts)
                changed += count
            columns.append(texts.fill_null(""))
        lines = pc.binary_join_element_wise(*columns, ",").to_pylist()
        file.write("\n".join([*lines, ""]).encode())
    return changed


def _quoted(texts: pa.Array) -> tuple[pa.Array, int]:
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    is_other = pc.invert(pc.match_substring_regex(texts, _HARMLESS)).fill_null(False)
    others = pa.array(map(text_cell, texts.filter(is_other).to_pylist()), pa.string())
    changed = pc.sum(pc.not_equal(others, quoted.filter(is_other))).as_py() or 0
    return pc.replace_with_mask(quoted, is_other, others), changed
