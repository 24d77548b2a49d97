"""Telling a repeated message from a new one, in bounded memory and in any order of arrival.

Dropping all that lies below the highest position would need less memory, but would lose messages
in silence wherever they come out of order. So a message is dropped only if its hash is remembered.
One that is no later than a forgotten message may be either, and is refused.

A repeat has the same position in the source's log and the same rows, since the rows of one COPY
share a position. So the table must have a primary key. Positions are read for PostgreSQL, MySQL,
SQL Server and Oracle. Messages with no position all count, and a note or the counter `no_position`
says how many there were. The default of 500,000 remembered messages takes 4 to 8 MB.

- A command merges its files by position, so each may be a partition of a topic.
- From Kafka, each partition is remembered by itself, so do not add partitions to the topic.
- Any other stream is remembered as a whole, on one worker.
- In a pipeline with bounded input, a shuffle brings all repeats together.

This does not cover a message that was lost, a repeat whose JSON another tool has spelled anew, or a
log whose positions start again after a restore or an upgrade.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from beam_lp.files.changelogs.envelopes import SNAPSHOT, Positions, are_before
from beam_lp.kernels.compiler import Ints, Words

DEFAULT_REMEMBERED = 500_000
NEW, REPEAT, TOO_OLD = range(3)

_RECENT = 2048  # So many hashes are kept with the small state, so that the bags are seldom read.
_LOWEST = (SNAPSHOT - 1, 0)


class Bag(Protocol):
    """What Beam's bag state offers."""

    def add(self, value: bytes) -> None: ...
    def read(self) -> Iterable[bytes]: ...
    def clear(self) -> None: ...


class ListBag(list[bytes]):
    def add(self, value: bytes) -> None:
        self.append(value)

    def read(self) -> Iterable[bytes]:
        return self


@dataclass
class Extent:
    """Of some messages: their number, their last position, and the highest offsets.

    Those are two: one of the changes, and one of the snapshot's rows.
    """

    count: int = 0
    last: tuple[int, int] = _LOWEST
    offsets: tuple[int, int] = (-2, -2)

    @classmethod
    def of(cls, positions: Positions) -> "Extent":
        commits, offsets = positions["commit"], positions["offset"]
        last = int(commits.max()), int(offsets[commits == commits.max()].max())
        parts = offsets[commits != SNAPSHOT], offsets[commits == SNAPSHOT]
        of_changes, of_snapshot = (int(part.max(initial=-2)) for part in parts)
        return cls(len(positions), last, (of_changes, of_snapshot))

    def __or__(self, other: "Extent") -> "Extent":
        offsets = max(self.offsets[0], other.offsets[0]), max(self.offsets[1], other.offsets[1])
        return Extent(self.count + other.count, max(self.last, other.last), offsets)

    def may_hold(self, positions: Positions) -> Ints:
        highest = np.where(positions["commit"] == SNAPSHOT, self.offsets[1], self.offsets[0])
        return np.flatnonzero(positions["offset"] <= highest)


@dataclass
class Repeats:
    """The small state. The hashes that are not `recent` lie in two bags, which fill in turn."""

    recent: bytes = b""
    of_recent: Extent = field(default_factory=Extent)
    of_bags: list[Extent] = field(default_factory=lambda: [Extent(), Extent()])
    newer: int = 0
    forgotten: tuple[int, int] = _LOWEST  # The last position among the hashes that are gone.

    def judged(self, positions: Positions, bags: tuple[Bag, Bag], remember: int) -> Ints:
        """NEW, REPEAT or TOO_OLD for each message. The last `remember` new ones are kept."""
        verdicts, hashes = np.full(len(positions), NEW), positions["hash"]
        if not np.diff(np.sort(hashes)).all():
            verdicts[:] = REPEAT
            verdicts[np.unique(hashes, return_index=True)[1]] = NEW
        for extent, bag in zip(
            [self.of_recent, *self.of_bags], [ListBag([self.recent]), *bags], strict=True
        ):
            rows = extent.may_hold(positions)
            if len(rows := rows[verdicts[rows] == NEW]):
                verdicts[rows[_are_among(hashes[rows], bag)]] = REPEAT
        commit, offset = self.forgotten
        is_old = are_before(positions, (commit, offset + 1))
        verdicts[is_old & (verdicts == NEW)] = TOO_OLD
        verdicts[hashes == 0] = NEW
        if (is_kept := (verdicts == NEW) & (hashes != 0)).any():
            self._keep(positions.compress(is_kept), bags, remember)
        return verdicts

    def _keep(self, positions: Positions, bags: tuple[Bag, Bag], remember: int) -> None:
        if self.of_recent.count >= min(_RECENT, remember):
            if self.of_bags[self.newer].count >= remember:
                self.newer = 1 - self.newer
                self.forgotten = max(self.forgotten, self.of_bags[self.newer].last)
                self.of_bags[self.newer] = Extent()
                bags[self.newer].clear()
            bags[self.newer].add(self.recent)
            self.of_bags[self.newer] |= self.of_recent
            self.recent, self.of_recent = b"", Extent()
        self.recent += positions["hash"].astype("<u8").tobytes()
        self.of_recent |= Extent.of(positions)


def _are_among(hashes: Words, bag: Bag) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """A table of bits turns most of the bag away before the search."""
    stored = np.frombuffer(b"".join(bag.read()), "<u8")
    shift = np.uint64(64 - (16 * len(hashes)).bit_length())
    is_wanted = np.zeros(1 << (64 - int(shift)), bool)
    is_wanted[hashes >> shift] = True
    return np.isin(hashes, stored[is_wanted[(stored >> shift).view(np.int64)]])
