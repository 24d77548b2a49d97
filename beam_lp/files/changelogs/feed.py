"""Deciding which of a feed's messages count, from what was seen before them.

Tombstones, heartbeats, and messages about transactions and schemas are passed over. A changed
primary key comes as a delete and an insert. Only the needed columns are checked. These messages
cannot be counted, and `--bad-rows` can set them aside:

- An update or a delete has no before image, or a row has a placeholder for a large value that did
  not change.
- The table was truncated, or a row is from an incremental snapshot.
- A line is no envelope, a row lacks a needed column, or a cell does not fit its schema.

These put more than one message in doubt, so they always stop a command on files:

- A row is from a second snapshot, or from one that follows changes, as after a connector has
  crashed during its first. Its rows may be in the sum already. Start again from that snapshot's
  first message.
- A needed column was added, dropped, or given another type or scale.
- A deleted row has a null or a zero in a needed column, and nothing has shown that before images
  are whole. One that has only the key looks just the same. An earlier update settles this, as does
  a value outside the primary key, or `--full-rows`.
- A message is too old to tell whether it is a repeat.
"""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import choice, flag, whole
from beam_lp.files.changelogs import repeats
from beam_lp.files.changelogs.debezium import Changes, Decoded
from beam_lp.files.changelogs.history import History
from beam_lp.files.changelogs.repeats import DEFAULT_REMEMBERED, Bag, Extent, ListBag, Repeats
from beam_lp.files.request import CHANGE, CHANGELOGS
from beam_lp.kernels.compiler import Ints

_CHANGE_TYPES = pa.array(["delete", "insert"])


@dataclass(frozen=True)
class FeedOptions:
    """`FromChangelog` describes each."""

    format: str
    table: str | None = None
    remember: int = DEFAULT_REMEMBERED
    full_rows: bool = False

    def __post_init__(self) -> None:
        choice("format", self.format, CHANGELOGS)
        whole("remember", self.remember, 1, 10**9)
        flag("full_rows", self.full_rows)
        if self.table is not None and not (isinstance(self.table, str) and self.table):
            raise ParameterError(f"table must be a name, not {show(self.table)}", "table")
        if self.format == "delta" and (self.table or self.remember != DEFAULT_REMEMBERED):
            name = "table" if self.table else "remember"
            raise ParameterError(f"{name} is only for Debezium's messages", name)


class SignedRows(NamedTuple):
    """The wanted columns and CHANGE, and for each row the place of its message."""

    batch: pa.RecordBatch
    places: Ints
    changes: Changes


class Accepted(NamedTuple):
    """By a message's place, why it cannot be counted.

    Attributes:
        refused: For a fault of that message alone.
        conflicts: For one that puts the others in doubt too.
    """

    rows: list[SignedRows]
    refused: dict[int, str]
    conflicts: dict[int, str]
    counts: Counter[str]


@dataclass
class Feed:
    options: FeedOptions
    history: History = field(default_factory=History)
    repeats: Repeats = field(default_factory=Repeats)
    bags: tuple[Bag, Bag] = field(default_factory=lambda: (ListBag(), ListBag()))
    forgets: bool = True

    def saved(self) -> dict[str, Any]:
        """All but the bags, in Python's own types. Streaming state holds this."""
        return {"history": asdict(self.history), "repeats": asdict(self.repeats)}

    @classmethod
    def restored(cls, options: FeedOptions, saved: Any, bags: tuple[Bag, Bag]) -> "Feed":
        if saved is None:
            return cls(options, bags=bags)
        extents = [saved["repeats"]["of_recent"], *saved["repeats"]["of_bags"]]
        of_recent, *of_bags = (Extent(**extent) for extent in extents)
        kept = Repeats(**saved["repeats"] | {"of_recent": of_recent, "of_bags": of_bags})
        return cls(options, History(**saved["history"]), kept, bags)

    def accepted(self, decoded: Decoded) -> Accepted:
        remember = self.options.remember if self.forgets else 2**63
        found = Accepted(
            [], dict(decoded.refused), {}, Counter({"other tables": decoded.of_other_tables})
        )
        for changes in decoded.changes:
            self.history.add(History.of(changes))
        for changes in decoded.changes:
            conflicts, is_counted = (
                self.history.conflicts(changes),
                np.ones(len(changes.places), bool),
            )
            if not self.options.full_rows:
                conflicts = self.history.doubts(changes) | conflicts
            is_counted[list(conflicts)] = False
            rows = np.flatnonzero(is_counted)
            verdicts = self.repeats.judged(changes.positions.take(rows), self.bags, remember)
            is_counted[rows] = verdicts == repeats.NEW
            conflicts |= dict.fromkeys(rows[verdicts == repeats.TOO_OLD].tolist(), self._too_old())
            for row, why in conflicts.items():
                found.conflicts[int(changes.places[row])] = why
            found.counts["repeats"] += int(np.count_nonzero(verdicts == repeats.REPEAT))
            found.counts["no position"] += int(np.count_nonzero(changes.positions["hash"] == 0))
            if is_counted.any():
                found.rows.append(
                    _signed_rows(changes, np.flatnonzero(is_counted[changes.messages]))
                )
        return found

    def _too_old(self) -> str:
        return (
            f"it is older than the last {self.options.remember:,} messages, so it cannot be told "
            "whether it is a repeat: keep the partitions of a topic apart, or raise --remember"
        )


def _signed_rows(changes: Changes, rows: Ints) -> SignedRows:
    kinds = pa.DictionaryArray.from_arrays((changes.signs > 0).astype(np.int8), _CHANGE_TYPES)
    batch = pa.RecordBatch.from_arrays([*changes.cells.values(), kinds], [*changes.cells, CHANGE])
    batch = batch if len(rows) == len(batch) else batch.take(rows)
    return SignedRows(batch, changes.places[changes.messages[rows]], changes)
