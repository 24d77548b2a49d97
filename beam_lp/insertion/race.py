"""The earliest darts of a stream, or of its last updates.

Darts are held as rows with these columns, besides those of the update that they hit:

    time     when the dart arrives
    count    its key's weight from the unit that it hit to the end, that unit included
    level    a fresh uniform number, by which a sampler accepts or rejects it
    name     see `Darts.names`

Which darts are held depends on their times alone, and on a limit that the stream fixes. Times say
nothing about keys, so the keys held are independent draws however many there are.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from beam_lp.insertion.engine import surely
from beam_lp.insertion.rows import NO_ROWS, Groups, Rows, Totals, join
from beam_lp.insertion.throws import Darts, Thrower
from beam_lp.kernels.compiler import Floats, Ints
from beam_lp.kernels.skyband import among_earliest


@dataclass(frozen=True)
class _Held:
    thrower: Thrower
    size: int
    limit: float = math.inf
    darts: Rows = NO_ROWS

    def limited(self, limit: float) -> Self:
        """Without the darts from this time on, now or later."""
        if limit >= self.limit:
            return self
        darts = self.darts.take(self.darts["time"] < limit) if len(self.darts) else self.darts
        return replace(self, limit=limit, darts=darts)

    def earliest(self) -> Rows:
        """The first `size` darts, in order of time."""
        if not len(self.darts):
            return self.darts
        return self.darts.take(np.argsort(self.darts["time"])[: self.size])


def _hits(rows: Rows, places: Ints, darts: Darts, counts: Floats, random: Any) -> Rows:
    return rows.take(places).having(
        units=None,
        time=darts.times,
        count=counts,
        level=random.random(len(places)),
        name=darts.names,
    )


@dataclass(frozen=True)
class Race(_Held):
    """The first `size` darts of a whole stream.

    Two more columns bound a key's value: `seen` is its weight since it was first held, and `missed`
    is the weight of the whole stream before that.
    """

    total: float = 0.0

    def add(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Self:
        return self.joined_by(self.throw(rows, totals, random), totals)

    def throw(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Rows:
        """The darts on a batch that may be among the first."""
        horizon = min(self.limit, self.thrower.time_for(surely(self.size), totals.weights))
        if len(self.darts) == self.size:
            horizon = min(horizon, float(self.darts["time"].max()))
        darts = self.thrower.throw(totals, horizon, self.size, random)
        places = totals.lasts[darts.keys]
        if "payload" in rows.columns:
            places = totals.locate(darts.keys, darts.depths)[0]
        return _hits(rows, places, darts, np.floor(darts.depths) + 1, random)

    def joined_by(self, thrown: Rows, totals: Totals) -> Self:
        """With the batch of these totals, on which those darts were thrown."""
        held = self.darts
        if len(held):
            gained = totals.weight_of(held["fingerprint"])
            held = held.having(count=held["count"] + gained, seen=held["seen"] + gained)
        if len(thrown):
            seen, missed = self._knows(thrown)
            seen = seen + totals.weight_of(thrown["fingerprint"])
            held = self._first(join(held, thrown.having(seen=seen, missed=missed)))
        return replace(self, darts=held, total=self.total + float(totals.weights.sum()))

    def merge(self, other: Self, shared_keys: bool) -> Self:
        """The race of both streams. `count` stays right only if they share no key."""
        both = [self.darts, other.darts]
        for place, opposite in enumerate([other, self] * shared_keys):
            if len(own := both[place]):
                seen, missed = opposite._knows(own)
                both[place] = own.having(seen=own["seen"] + seen, missed=own["missed"] + missed)
        merged = replace(self, darts=self._first(join(*both)), total=self.total + other.total)
        return replace(merged, limit=math.inf).limited(min(self.limit, other.limit))

    def bounds(self, darts: Rows) -> tuple[Floats, Floats]:
        """For some held darts, the least value of their keys, and how much more each may be."""
        return darts["seen"], darts["missed"]

    def _knows(self, darts: Rows) -> tuple[Floats, Floats]:
        """What this stream saw, and may have missed, of some other darts' keys."""
        if not len(self.darts):
            return np.zeros(len(darts)), np.full(len(darts), self.total)
        keys, wanted = Groups(self.darts["fingerprint"]), darts["fingerprint"]
        return (
            keys.look_up(self.darts["seen"][keys.lasts], wanted),
            keys.look_up(self.darts["missed"][keys.lasts], wanted, self.total),
        )

    def _first(self, darts: Rows) -> Rows:
        if "name" in darts.columns:
            backwards = np.argsort(darts["time"])[::-1]
            once = backwards[np.sort(Groups(darts["name"][backwards]).lasts)]
            return darts.take(once[-self.size :])
        if len(darts) <= self.size:
            return darts
        return darts.take(np.argpartition(darts["time"], self.size)[: self.size])


@dataclass(frozen=True)
class WindowRace(_Held):
    """The first `size` darts of every suffix of a stream, in the order of their updates.

    A dart goes when it expires, or when `size` earlier ones have hit later updates. So whatever has
    expired, the first darts of the rest are all here. Updates need the column `position`.
    """

    def add(self, rows: Rows, totals: Totals, start: int, random: np.random.Generator) -> Self:
        """With a batch, and without the updates whose position is before `start`."""
        held = self.darts
        if len(held):
            held = held.having(count=held["count"] + totals.weight_of(held["fingerprint"]))
        first = int(np.searchsorted(rows["position"], start))
        return replace(self, darts=join(held, self._throw(rows, totals, first, random))).since(
            start
        )

    def since(self, start: int) -> Self:
        """Without the updates whose position is before `start`."""
        darts = self.darts
        if not len(darts):
            return self
        kept = np.flatnonzero(darts["position"] >= start)
        if "name" in darts.columns:  # A point is marked for as long as its last mark lives.
            kept = kept[np.sort(Groups(darts["name"][kept]).lasts)]
        kept = kept[among_earliest(darts["time"][kept], np.ones(len(kept), bool), self.size)]
        return replace(self, darts=darts.take(kept))

    def bounds(self, darts: Rows) -> tuple[Floats, Floats]:
        """For some held darts, the least value of their keys, and how much more each may be."""
        keys = Groups(self.darts["fingerprint"])
        deepest = np.zeros(len(keys))
        np.maximum.at(deepest, keys.places, self.darts["count"])
        return keys.look_up(deepest, darts["fingerprint"]), np.full(len(darts), math.inf)

    def _throw(self, rows: Rows, totals: Totals, first: int, random: np.random.Generator) -> Rows:
        """Goes backwards by stretches, each as long as the horizon so far makes cheap."""
        horizon, end, length = self.limit, len(rows), len(rows)
        thrown, earliest = [], np.zeros(0)
        while end > first:
            begin = max(first, end - length)
            stretch = totals
            if end - begin < len(rows):
                stretch = Totals(rows["fingerprint"][begin:end], totals.row_weights[begin:end])
            sure = self.thrower.time_for(surely(self.size), stretch.weights)
            if horizon > 4 * sure and end - begin > 1:
                length = max(1, (end - begin) // 8)
                continue
            # One update is in a window whole or not at all, so its own first darts are enough.
            reach = min(horizon, sure) if end - begin == 1 else horizon
            darts = self.thrower.throw(stretch, reach, self.size, random)
            places, within = stretch.locate(darts.keys, darts.depths)
            thrown.append(Darts(places + begin, darts.times, within, darts.names))
            earliest = np.unique(np.append(earliest, darts.times))[: self.size]
            horizon = float(earliest[-1]) if len(earliest) == self.size else horizon
            end, length = begin, 3 * (len(rows) - begin)
        if not thrown:
            return NO_ROWS
        order = np.argsort(np.concatenate([darts.keys for darts in thrown]), kind="stable")
        columns: list[Any] = [
            None if parts[0] is None else np.concatenate(parts)[order]
            for parts in zip(*thrown, strict=True)
        ]
        darts = Darts(*columns)
        counts = totals.after_each_row()[darts.keys] + np.floor(darts.depths) + 1
        return _hits(rows, darts.keys, darts, counts, random)


@dataclass(frozen=True)
class Sliding:
    """A race over the last `window` updates, each of which weighs at least 1."""

    race: WindowRace
    window: int
    updates: int = 0

    @property
    def size(self) -> int:
        return self.race.size

    @property
    def darts(self) -> Rows:
        return self.race.darts

    def add(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Self:
        updates = self.updates + len(rows)
        # No later window has a lower rate than one key of this weight. Holding only the darts that
        # such a window would need is what keeps the memory from growing with the window.
        least = np.array([min(updates, self.window)], np.float64)
        race = self.race.limited(self.race.thrower.time_for(surely(self.size), least))
        rows = rows.having(position=np.arange(self.updates, updates))
        race = race.add(rows, totals, updates - self.window, random)
        return replace(self, race=race, updates=updates)

    def limited(self, limit: float) -> Self:
        return replace(self, race=self.race.limited(limit))

    def earliest(self) -> Rows:
        return self.race.earliest()

    def bounds(self, darts: Rows) -> tuple[Floats, Floats]:
        return self.race.bounds(darts)


def new_race(thrower: Thrower, size: int, window: int | None) -> Race | Sliding:
    return Race(thrower, size) if window is None else Sliding(WindowRace(thrower, size), window)
