"""The columns that one side of a comparison has, over all of its files or batches."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa

from beam_lp.reconciling import value_types


class Typed(NamedTuple):
    """A column's value type, which is None if it has none, and the Arrow types declared for it."""

    kind: Any = None
    declared: frozenset[str] = frozenset()

    @classmethod
    def of(cls, arrow: pa.DataType | None) -> "Typed":
        if arrow is None or (kind := value_types.of_arrow(arrow)) is None:
            return cls()
        return cls(kind, frozenset([value_types.described(arrow)]))

    def joined(self, other: "Typed") -> "Typed":
        return Typed(value_types.joined(self.kind, other.kind), self.declared | other.declared)


@dataclass(frozen=True)
class Schema:
    """One side's columns, in their order.

    Attributes:
        is_open: Whether its rows may leave out what is null, so that it lacks no column.
        has_bare_json: Whether its JSON comes as from JSON Lines, with every scalar as text.
    """

    columns: dict[str, Typed] = field(default_factory=dict)
    is_open: bool = False
    has_bare_json: bool = False

    def __or__(self, other: "Schema") -> "Schema":
        columns = dict(self.columns)
        for name, typed in other.columns.items():
            columns[name] = columns.get(name, Typed()).joined(typed)
        is_open = self.is_open or other.is_open
        return Schema(columns, is_open, self.has_bare_json or other.has_bare_json)


def distinct_names(names: Iterable[str]) -> list[str]:
    """A second column of one name is called "name (2)"."""
    found: dict[str, None] = {}
    for name in names:
        others = itertools.chain([name], (f"{name} ({count})" for count in itertools.count(2)))
        found[next(other for other in others if other not in found)] = None
    return list(found)
