"""A bottom-k sample: the earliest Poisson arrivals of a stream.

Arrivals are held as rows with these columns, besides those of the update that they hit::

    time     when it arrives
    count    its key's weight from the unit that it hit to the end, that unit included
    uniform  a fresh uniform number, by which a sampler accepts or rejects it
    id       see `Arrivals.ids`

Which arrivals are held depends on their times alone, and on a limit that the stream fixes. Times
say nothing about keys, so the keys held are independent draws however many there are.

If a key's rate is its weight, the first R arrivals are R of the paper's reservoirs. A batch is
grouped by key once, and only arrivals that are earlier than those held are generated, so the work
grows as R ln(n / R) and not as R n. The number of reservoirs is set by a limit on the arrival time.
That comes from a lower bound on the sum of G which holds however the stream continues, so nothing
that decides success depends on which keys arrived.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.insertion_only.methods.arrivals import ArrivalProcess, Arrivals
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, concat
from beam_lp.insertion_only.methods.state import very_safe_mean
from beam_lp.kernels.compiler import Floats, Ints


@dataclass(frozen=True)
class BottomKBase:
    """What the bottom-k samples of a whole stream and of a window share."""

    process: ArrivalProcess
    size: int
    limit: float = math.inf
    arrivals: Rows = NO_ROWS

    def limited(self, limit: float) -> Self:
        """Drops the arrivals from this time on, both those held and those to come."""
        if limit >= self.limit:
            return self
        held = self.arrivals
        kept = held.take(held["time"] < limit) if len(held) else held
        return replace(self, limit=limit, arrivals=kept)

    def earliest(self) -> Rows:
        """The first `size` arrivals, in order of time."""
        if not len(self.arrivals):
            return self.arrivals
        return self.arrivals.take(np.argsort(self.arrivals["time"])[: self.size])


def arrival_rows(
    rows: Rows, hit: Ints, arrivals: Arrivals, counts: Floats, random: np.random.Generator
) -> Rows:
    """Arrivals as rows, each with the columns of the update that it hit."""
    uniforms, hit_rows = random.random(len(hit)), rows.take(hit).assign(units=None)
    return hit_rows.assign(time=arrivals.times, count=counts, uniform=uniforms, id=arrivals.ids)


@dataclass(frozen=True)
class BottomK(BottomKBase):
    """The first `size` arrivals of a whole stream.

    Two more columns bound a key's value: `seen` is its weight since it was first held, and `missed`
    is the weight of the whole stream before that.
    """

    total: float = 0.0

    def add(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Self:
        return self.with_arrivals(self.generate(rows, totals, random), totals)

    def generate(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Rows:
        """The arrivals of a batch that may be among the first."""
        horizon = min(self.limit, self.process.time_for(very_safe_mean(self.size), totals.weights))
        if len(self.arrivals) == self.size:
            horizon = min(horizon, float(self.arrivals["time"].max()))
        arrivals = self.process.generate(totals.words, totals.weights, horizon, self.size, random)
        hit = totals.last_rows[arrivals.keys]
        if "payload" in rows.columns:
            hit = totals.locate(arrivals.keys, arrivals.depths)[0]
        return arrival_rows(rows, hit, arrivals, np.floor(arrivals.depths) + 1, random)

    def with_arrivals(self, new: Rows, totals: Totals) -> Self:
        """The sample after a batch, given the batch's arrivals and totals."""
        held = self.arrivals
        if len(held):
            gained = totals.weight_of(held["fingerprint"])
            held = held.assign(count=held["count"] + gained, seen=held["seen"] + gained)
        if len(new):
            new = new.assign(seen=totals.weight_of(new["fingerprint"]), missed=np.zeros(len(new)))
            held = self._first(concat(held, self._add_bounds(new)))
        return replace(self, arrivals=held, total=self.total + float(totals.weights.sum()))

    def merge(self, other: Self, shared_keys: bool) -> "BottomK":
        """The sample of both streams. `count` stays right only if they share no key."""
        ours, theirs = self.arrivals, other.arrivals
        if shared_keys:
            ours, theirs = other._add_bounds(ours), self._add_bounds(theirs)
        first = self._first(concat(ours, theirs))
        merged = BottomK(self.process, self.size, arrivals=first, total=self.total + other.total)
        return merged.limited(min(self.limit, other.limit))

    def bounds(self, arrivals: Rows) -> tuple[Floats, Floats]:
        """For some held arrivals, the least value of their keys, and how much more each may be."""
        return arrivals["seen"], arrivals["missed"]

    def _add_bounds(self, arrivals: Rows) -> Rows:
        """Adds to another stream's arrivals what this one saw, and may have missed, of the keys."""
        if not len(arrivals):
            return arrivals
        keys = Groups(arrivals["fingerprint"])
        seen, missed = np.zeros(len(keys)), np.full(len(keys), self.total)
        if len(held := self.arrivals):
            groups = keys.find(held["fingerprint"])
            rows = np.flatnonzero(groups >= 0)
            seen[groups[rows]], missed[groups[rows]] = held["seen"][rows], held["missed"][rows]
        seen, missed = seen[keys.row_groups], missed[keys.row_groups]
        return arrivals.assign(seen=arrivals["seen"] + seen, missed=arrivals["missed"] + missed)

    def _first(self, arrivals: Rows) -> Rows:
        if "id" in arrivals.columns:
            backwards = np.argsort(arrivals["time"])[::-1]
            once = backwards[np.sort(Groups(arrivals["id"][backwards]).last_rows)]
            return arrivals.take(once[-self.size :])
        if len(arrivals) <= self.size:
            return arrivals
        last = np.partition(arrivals["time"], self.size - 1)[self.size - 1]
        return arrivals.take(np.flatnonzero(arrivals["time"] <= last)[: self.size])
