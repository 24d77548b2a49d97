"""What pandas keeps about a table in a Parquet file's metadata, and nowhere in its columns.

An index with a name is a column, also in Feather. One with no name is a column if it holds data,
and if every file has an index or, in CSV, a column with no name. The row numbers, in any order, are
no data. Other whole numbers may be ids, or be left over from filtering, so only `diff` and `sketch`
take them, with a note.
"""

import re
from typing import NamedTuple

import pyarrow as pa

UNNAMED = re.compile(r"__index_level_\d+__")  # The field of an index level that has no name.


class Range(NamedTuple):
    """An index of consecutive numbers. Its name is empty if it has none, as in pandas' CSV."""

    name: str
    start: int
    step: int

    @property
    def carries_data(self) -> bool:
        """Unlike the default index, which only numbers the rows."""
        return self != ("", 0, 1)


class PandasMetadata(NamedTuple):
    index_fields: frozenset[str]
    ranges: tuple[Range, ...]
    periods: dict[str, str]  # By field, a type like "period[M]". The field has only a number.


def pandas_metadata(schema: pa.Schema, rows: int) -> PandasMetadata:
    """Other tools copy it into files that it does not describe, so what does not fit is ignored."""
    try:
        described = schema.pandas_metadata or {}
        indexes = described.get("index_columns", ())
        ranges = [
            Range("" if span["name"] is None else str(span["name"]), span["start"], span["step"])
            for span in indexes
            if isinstance(span, dict)
            and len(range(span["start"], span["stop"], span["step"])) == rows
        ]
        periods = {
            column["field_name"]: column["numpy_type"]
            for column in described.get("columns", ())
            if str(column.get("numpy_type")).startswith("period[")
        }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return PandasMetadata(frozenset(), (), {})
    fields = frozenset(name for name in indexes if isinstance(name, str))
    return PandasMetadata(fields, tuple(ranges), periods)
