"""What a feed has shown of itself so far, and the messages that do not fit with that."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import show
from beam_lp.core.names import listed
from beam_lp.files.changelogs.debezium import FULL_ROWS, Changes
from beam_lp.files.changelogs.envelopes import FIRST, LAST, SNAPSHOT, Position, are_before, earliest
from beam_lp.reconciling import value_types

_SECOND_SNAPSHOT = (
    "it is a row of a second snapshot, or of one that follows changes, and so its row may be "
    "counted already: start again from that snapshot's first message"
)

_Ordered = TypeVar("_Ordered", int, tuple[int, int])
_Layout = dict[str, str]  # By wanted column, its type.


@dataclass
class History:
    """Where two messages disagree, the one that was seen first stands.

    Attributes:
        start: The earliest position among the first messages.
        snapshot: Its place in the log, and its hash.
        marks: For FIRST and LAST, the two earliest times of rows with that mark.
        logged, sent: The earliest place in the log before which a change was made; and the time
            and offset of the change that the connector read first.
        first_update, filled, not_keys, forms: As in `Changes`.
    """

    start: Position | None = None
    table: str | None = None
    layout: _Layout | None = None
    snapshot: tuple[int, int] | None = None
    marks: dict[int, list[int]] = field(default_factory=lambda: {FIRST: [], LAST: []})
    logged: int | None = None
    sent: tuple[int, int] | None = None
    first_update: Position | None = None
    filled: dict[str, Position] = field(default_factory=dict)
    not_keys: set[str] = field(default_factory=set)
    forms: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, changes: Changes) -> "History":
        positions = changes.positions
        found = cls(earliest(positions), changes.table, _layout_of(changes))
        found.first_update, found.filled = changes.first_update, changes.filled
        found.not_keys, found.forms = changes.not_keys, changes.forms
        if len(rows := positions[(positions["commit"] == SNAPSHOT) & (positions["hash"] != 0)]):
            first = rows[rows["offset"].argmin()]
            found.snapshot = int(first["log"]), int(first["snapshot"])
            for mark in found.marks:
                found.marks[mark] = np.unique(rows["offset"][rows["mark"] == mark])[:2].tolist()
        is_change = positions["commit"] != SNAPSHOT
        if len(places := positions["log"][is_change & (positions["log"] >= 0)]):
            found.logged = int(places.min())
        if len(timed := np.flatnonzero(is_change & (positions["sent"] > 0))):
            first = positions[timed[positions["sent"][timed].argmin()]]
            found.sent = int(first["sent"]), int(first["offset"])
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
        self.logged, self.sent = _least(self.logged, later.logged), _least(self.sent, later.sent)
        self.first_update = _least(self.first_update, later.first_update)
        for name, position in later.filled.items():
            self.filled[name] = min(position, self.filled.get(name, position))
        self.not_keys |= later.not_keys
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
        if self.logged is not None and self.logged < place:
            is_second[:] = True
        if self.sent and (place < 0 or self.sent[1] < place):
            is_second |= positions["sent"] > self.sent[0]
        if len(self.marks[FIRST]) > 1:
            is_second |= positions["offset"] >= self.marks[FIRST][1]
        if len(self.marks[LAST]) > 1:
            is_second |= positions["offset"] > self.marks[LAST][0]
        is_second &= (positions["commit"] == SNAPSHOT) & (positions["hash"] != 0)
        return dict.fromkeys(np.flatnonzero(is_second).tolist(), _SECOND_SNAPSHOT)

    def doubts(self, changes: Changes) -> dict[int, str]:
        """The same for deletions whose null or zero in a column may not be the row's value.

        One that has only the key looks just like one of a row whose other cells are blank. A later
        message does not settle that, since the table's setting may have been mended in between.
        """
        signs = [position for name, position in self.filled.items() if name in self.not_keys]
        whole_from, found = _least(self.first_update, *signs), dict[int, str]()
        for name, rows in changes.blanks.items():
            if since := _least(whole_from, self.filled.get(name)):
                rows = rows[are_before(changes.positions[rows], since)]
            why = (
                f"its deleted row has no value for {show(name)}, and no earlier message shows that "
                f"before images hold more than the key: {FULL_ROWS}. If they do, give --full-rows"
            )
            found |= dict.fromkeys(rows.tolist(), why)
        return found


def _least(*values: _Ordered | None) -> _Ordered | None:
    return min((value for value in values if value is not None), default=None)


def _layout_of(changes: Changes) -> _Layout:
    """More digits before the point change no value."""
    layout = {}
    for name in changes.cells:
        if (kind := changes.fields[name]) is None:
            layout[name] = ""
        elif pa.types.is_integer(kind) or pa.types.is_decimal(kind):
            layout[name] = f"scale {getattr(kind, 'scale', 0)}"
        else:
            layout[name] = value_types.described(kind)
    return layout
