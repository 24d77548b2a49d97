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

    process: ArrivalProcess
    size: int
    limit: float = math.inf
    arrivals: Rows = NO_ROWS

    def limited(self, limit: float) -> Self:
        """Without the darts from this time on, now or later."""
        if limit >= self.limit:
            return self
        arrivals = (
            self.arrivals.take(self.arrivals["time"] < limit)
            if len(self.arrivals)
            else self.arrivals
        )
        return replace(self, limit=limit, arrivals=arrivals)

    def earliest(self) -> Rows:
        """The first `size` darts, in order of time."""
        if not len(self.arrivals):
            return self.arrivals
        return self.arrivals.take(np.argsort(self.arrivals["time"])[: self.size])


def hits(rows: Rows, places: Ints, arrivals: Arrivals, counts: Floats, random: Any) -> Rows:
    """Arrivals as rows, with the columns of the updates at these places."""
    return rows.take(places).having(
        units=None,
        time=arrivals.times,
        count=counts,
        level=random.random(len(places)),
        name=arrivals.names,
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
        horizon = min(self.limit, self.process.time_for(surely(self.size), totals.weights))
        if len(self.arrivals) == self.size:
            horizon = min(horizon, float(self.arrivals["time"].max()))
        arrivals = self.process.throw(totals.words, totals.weights, horizon, self.size, random)
        places = totals.lasts[arrivals.keys]
        if "payload" in rows.columns:
            places = totals.locate(arrivals.keys, arrivals.depths)[0]
        return hits(rows, places, arrivals, np.floor(arrivals.depths) + 1, random)

    def joined_by(self, thrown: Rows, totals: Totals) -> Self:
        """With the batch of these totals, on which those darts were thrown."""
        held = self.arrivals
        if len(held):
            gained = totals.weight_of(held["fingerprint"])
            held = held.having(count=held["count"] + gained, seen=held["seen"] + gained)
        if len(thrown):
            seen, missed = self._knows(thrown)
            seen = seen + totals.weight_of(thrown["fingerprint"])
            held = self._first(join(held, thrown.having(seen=seen, missed=missed)))
        return replace(self, arrivals=held, total=self.total + float(totals.weights.sum()))

    def merge(self, other: Self, shared_keys: bool) -> Self:
        """The race of both streams. `count` stays right only if they share no key."""
        both = [self.arrivals, other.arrivals]
        for place, opposite in enumerate([other, self] * shared_keys):
            if len(own := both[place]):
                seen, missed = opposite._knows(own)
                both[place] = own.having(seen=own["seen"] + seen, missed=own["missed"] + missed)
        merged = replace(self, arrivals=self._first(join(*both)), total=self.total + other.total)
        return replace(merged, limit=math.inf).limited(min(self.limit, other.limit))

    def bounds(self, arrivals: Rows) -> tuple[Floats, Floats]:
        """For some held darts, the least value of their keys, and how much more each may be."""
        return arrivals["seen"], arrivals["missed"]

    def _knows(self, arrivals: Rows) -> tuple[Floats, Floats]:
        """What this stream saw, and may have missed, of some other darts' keys."""
        keys = Groups(arrivals["fingerprint"])
        seen, missed = np.zeros(len(keys)), np.full(len(keys), self.total)
        if len(held := self.arrivals):
            places = keys.find(held["fingerprint"])
            own = np.flatnonzero(places >= 0)
            seen[places[own]], missed[places[own]] = held["seen"][own], held["missed"][own]
        return seen[keys.places], missed[keys.places]

    def _first(self, arrivals: Rows) -> Rows:
        if "name" in arrivals.columns:
            backwards = np.argsort(arrivals["time"])[::-1]
            once = backwards[np.sort(Groups(arrivals["name"][backwards]).lasts)]
            return arrivals.take(once[-self.size :])
        if len(arrivals) <= self.size:
            return arrivals
        last = np.partition(arrivals["time"], self.size - 1)[self.size - 1]
        return arrivals.take(np.flatnonzero(arrivals["time"] <= last)[: self.size])
