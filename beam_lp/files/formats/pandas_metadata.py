"""What pandas keeps about a table in a Parquet file's metadata, and nowhere in its columns."""

import re
from typing import Any, NamedTuple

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


def pandas_metadata(schema: Any, rows: int) -> PandasMetadata:
    """Other tools copy it into files that it does not describe, so what does not fit is ignored."""
    try:
        described = schema.pandas_metadata or {}
        indexes = described.get("index_columns", ())
        ranges = [
            Range("" if own["name"] is None else str(own["name"]), own["start"], own["step"])
            for own in indexes
            if isinstance(own, dict) and len(range(own["start"], own["stop"], own["step"])) == rows
        ]
        periods = {
            own["field_name"]: own["numpy_type"]
            for own in described.get("columns", ())
            if str(own.get("numpy_type")).startswith("period[")
        }
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return PandasMetadata(frozenset(), (), {})
    fields = frozenset(own for own in indexes if isinstance(own, str))
    return PandasMetadata(fields, tuple(ranges), periods)
