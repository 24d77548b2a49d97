"""What a feed has shown of itself so far, and the messages that do not fit with that."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.core.names import listed
from beam_lp.files.changelogs.debezium import FULL_ROWS, Changes
from beam_lp.files.changelogs.envelopes import FIRST, LAST, SNAPSHOT
from beam_lp.reconciling import value_types

_SECOND_SNAPSHOT = (
    "it is a row of a second snapshot, or of one that follows changes, and so its row may be "
    "counted already: start again from that snapshot's first message"
)

_Layout = dict[str, str]  # By wanted column, its type.


@dataclass
class History:
    """Where two messages disagree, the one that was seen first stands.

    Attributes:
        start: The earliest position among the first messages.
        snapshot: Its place in the log, and its hash.
        marks: For FIRST and LAST, the two earliest times of rows with that mark.
        earliest: A place in the log before which a change was made.
        has_update, filled, nullable, forms: As in `Changes`.
    """

    start: tuple[int, int] | None = None
    table: str | None = None
    layout: _Layout | None = None
    snapshot: tuple[int, int] | None = None
    marks: dict[int, list[int]] = field(default_factory=lambda: {FIRST: [], LAST: []})
    earliest: int | None = None
    has_update: bool = False
    filled: set[str] = field(default_factory=set)
    nullable: set[str] = field(default_factory=set)
    forms: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, changes: Changes) -> "History":
        positions = changes.positions
        commit = positions["commit"].min()
        offset = positions["offset"][positions["commit"] == commit].min()
        found = cls((int(commit), int(offset)), changes.table)
        found.layout, found.has_update = _layout_of(changes), changes.has_update
        found.filled, found.nullable, found.forms = changes.filled, changes.nullable, changes.forms
        if len(rows := positions[(positions["commit"] == SNAPSHOT) & (positions["hash"] != 0)]):
            first = rows[rows["offset"].argmin()]
            found.snapshot = int(first["log"]), int(first["snapshot"])
            for mark in found.marks:
                found.marks[mark] = np.unique(rows["offset"][rows["mark"] == mark])[:2].tolist()
        if len(
            places := positions["log"][(positions["commit"] != SNAPSHOT) & (positions["log"] >= 0)]
        ):
            found.earliest = int(places.min())
        return found

    def add(self, later: "History") -> None:
        if self.table is None:
            self.start, self.table, self.layout = later.start, later.table, later.layout
        if later.table != self.table:
            return
        self.snapshot = self.snapshot or later.snapshot
        self.marks = {
            mark: sorted({*self.marks[mark], *later.marks[mark]})[:2] for mark in self.marks
        }
        places = [place for place in (self.earliest, later.earliest) if place is not None]
        self.earliest = min(places, default=None)
        self.has_update |= later.has_update
        self.filled |= later.filled
        self.nullable |= later.nullable
        for name, forms in later.forms.items():
            self.forms[name] = self.forms.get(name, set()) | forms

    def conflicts(self, changes: Changes) -> dict[int, str]:
        """By a message's place among the changes, why it cannot be counted with the others."""
        every = range(len(changes.places))
        if changes.table != self.table:
            names = f"{show(self.table)} and {show(changes.table)}"
            return dict.fromkeys(
                every, f"the feed has several tables, {names}: choose one with --table"
            )
        then, now = self.layout or {}, _layout_of(changes)
        if changed := [name for name in then | now if then.get(name) != now.get(name)]:
            return dict.fromkeys(
                every,
                f"the column {listed(changed)} was added, dropped or given another type, and no "
                "message tells what became of the rows: leave it out, or start again from a new "
                "snapshot",
            )
        if self.snapshot is None:
            return {}
        positions, (place, snapshot) = changes.positions, self.snapshot
        is_second = positions["snapshot"] != np.uint64(snapshot)
        if self.earliest is not None and self.earliest < place:
            is_second[:] = True
        if len(self.marks[FIRST]) > 1:
            is_second |= positions["offset"] >= self.marks[FIRST][1]
        if len(self.marks[LAST]) > 1:
            is_second |= positions["offset"] > self.marks[LAST][0]
        is_second &= (positions["commit"] == SNAPSHOT) & (positions["hash"] != 0)
        return dict.fromkeys(np.flatnonzero(is_second).tolist(), _SECOND_SNAPSHOT)

    def doubt_about(self, name: str) -> str | None:
        """Why a deleted row's null or zero in a column may not be its value.

        A deletion that has only the key looks just like one of a row whose other cells are blank.
        """
        if self.has_update or name in self.filled or self.filled & self.nullable:
            return None
        return (
            f"its deleted row has no value for {show(name)}, and nothing shows that the feed's "
            f"before images hold more than the key: {FULL_ROWS}. If they do, give --full-rows"
        )


def _layout_of(changes: Changes) -> _Layout:
    """A wider integer keeps every value."""
    layout = {}
    for name in changes.cells:
        kind = changes.fields[name]
        is_integer = kind is not None and pa.types.is_integer(kind)
        layout[name] = "" if kind is None else "int" if is_integer else value_types.described(kind)
    return layout
