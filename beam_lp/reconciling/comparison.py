"""What is compared in two tables, once their columns have been matched."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from beam_lp.reconciling import remarks, value_types
from beam_lp.reconciling.value_types import ValueType

SIDES = ("before", "after")
# The type of a column that only tells a null struct from one whose fields are all null.
EMPTY_STRUCT = (value_types.STRUCT,)


class Column(NamedTuple):
    """A column that is compared. `names` has its name on each side, or None where it is absent."""

    name: str
    kind: ValueType
    names: tuple[str | None, str | None]
    tolerance: float = 0.0


@dataclass(frozen=True)
class Comparison:
    """The columns, those of the primary key among them, and those that take no part.

    Attributes:
        kept_apart: The blanks that differ from a null.
        retyped: By column, the types that the two sides declare.
        mixed: The columns in which one side has both text and other types.
    """

    columns: tuple[Column, ...]
    primary_key: tuple[str, ...] = ()
    seed: int = 0
    kept_apart: frozenset[str] = frozenset()
    added: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    retyped: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    mixed: tuple[str, ...] = ()

    @functools.cached_property
    def ranks(self) -> dict[str, int]:
        """Each column's place among the sorted names. It decides how the cells are hashed."""
        names = sorted(column.name for column in self.columns)
        return {name: rank for rank, name in enumerate(names)}

    @property
    def key_columns(self) -> list[Column]:
        by_name = {column.name: column for column in self.columns}
        return [by_name[name] for name in self.primary_key]

    @property
    def other_columns(self) -> list[Column]:
        return [column for column in self.columns if column.name not in self.primary_key]

    @property
    def shown_columns(self) -> list[Column]:
        """Those that make up a whole row's name."""
        return [column for column in self.columns if column.kind != EMPTY_STRUCT]

    @property
    def has_tolerance(self) -> bool:
        return any(column.tolerance for column in self.columns)

    def without_tolerance(self) -> "Comparison":
        return replace(self, columns=tuple(each._replace(tolerance=0.0) for each in self.columns))

    def left_out(self) -> set[str]:
        """Words for a verdict."""
        phrases = set(map(remarks.ignored, self.ignored))
        for names, side in zip((self.dropped, self.added), SIDES, strict=True):
            if names:
                verb = "are" if len(names) > 1 else "is"
                phrases.add(f"{remarks.the_columns(names)} {verb} only in the table {side}")
        if self.mixed:
            phrases.add(
                f"text among other types was read by value in {remarks.the_columns(self.mixed)}"
            )
        for step in {column.tolerance for column in self.columns} - {0}:
            names = tuple(column.name for column in self.columns if column.tolerance == step)
            where = remarks.the_columns(sorted(names))
            phrases.add(f"numbers within {step:.15g} were taken for equal in {where}")
        return phrases
