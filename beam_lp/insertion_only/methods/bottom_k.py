"""The earliest darts of a stream.

Arrivals are held as rows with these columns, besides those of the update that they hit:

    time     when the dart arrives
    count    its key's weight from the unit that it hit to the end, that unit included
    level    a fresh uniform number, by which a sampler accepts or rejects it
    name     see `Arrivals.names`

Which darts are held depends on their times alone, and on a limit that the stream fixes. Times say
nothing about keys, so the keys held are independent draws however many there are.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from beam_lp.insertion_only.methods.arrivals import ArrivalProcess, Arrivals
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, join
from beam_lp.insertion_only.methods.state import surely
from beam_lp.kernels.compiler import Floats, Ints


@dataclass(frozen=True)
class Held:
    """The darts that a race holds."""

    thrower: ArrivalProcess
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


def hits(rows: Rows, places: Ints, darts: Arrivals, counts: Floats, random: Any) -> Rows:
    """Arrivals as rows, with the columns of the updates at these places."""
    return rows.take(places).having(
        units=None,
        time=darts.times,
        count=counts,
        level=random.random(len(places)),
        name=darts.names,
    )


@dataclass(frozen=True)
class BottomK(Held):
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
        darts = self.thrower.throw(totals.words, totals.weights, horizon, self.size, random)
        places = totals.lasts[darts.keys]
        if "payload" in rows.columns:
            places = totals.locate(darts.keys, darts.depths)[0]
        return hits(rows, places, darts, np.floor(darts.depths) + 1, random)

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
        keys = Groups(darts["fingerprint"])
        seen, missed = np.zeros(len(keys)), np.full(len(keys), self.total)
        if len(held := self.darts):
            places = keys.find(held["fingerprint"])
            own = np.flatnonzero(places >= 0)
            seen[places[own]], missed[places[own]] = held["seen"][own], held["missed"][own]
        return seen[keys.places], missed[keys.places]

    def _first(self, darts: Rows) -> Rows:
        if "name" in darts.columns:
            backwards = np.argsort(darts["time"])[::-1]
            once = backwards[np.sort(Groups(darts["name"][backwards]).lasts)]
            return darts.take(once[-self.size :])
        if len(darts) <= self.size:
            return darts
        last = np.partition(darts["time"], self.size - 1)[self.size - 1]
        return darts.take(np.flatnonzero(darts["time"] <= last)[: self.size])
