"""The earliest darts of the last updates of a stream. See race.py for what a dart is."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from beam_lp.insertion_only.methods.arrivals import ArrivalProcess, Arrivals, ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK, Held, hits
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, join
from beam_lp.insertion_only.methods.state import surely
from beam_lp.kernels.compiler import Floats
from beam_lp.kernels.skyband import among_earliest


class _Stretch:
    """Some neighbouring updates of a batch, to throw darts at."""

    def __init__(
        self, process: ArrivalProcess, rows: Rows, totals: Totals, begin: int, end: int
    ) -> None:
        self._thrower, self._begin, self._keys = process, begin, None
        self._words, self.weights = rows["fingerprint"][begin:end], totals.row_weights[begin:end]
        if not isinstance(process, ByWeight):  # Its rates add up, so it needs no grouping.
            self._keys = totals if end - begin == len(rows) else Totals(self._words, self.weights)
            self._words, self.weights = self._keys.words, self._keys.weights

    def throw(self, horizon: float, size: int, random: np.random.Generator) -> Arrivals:
        """Arrivals in the order of their updates, with rows for keys, and depths within a row."""
        arrivals = self._thrower.throw(self._words, self.weights, horizon, size, random)
        if self._keys is not None:
            rows, within = self._keys.locate(arrivals.keys, arrivals.depths)
            order = np.argsort(rows, kind="stable")
            names = None if arrivals.names is None else arrivals.names[order]
            arrivals = Arrivals(rows[order], arrivals.times[order], within[order], names)
        return arrivals._replace(keys=arrivals.keys + self._begin)


@dataclass(frozen=True)
class WindowBottomK(Held):
    """The first `size` darts of every suffix of a stream, in the order of their updates.

    A dart goes when it expires, or when `size` earlier ones have hit later updates. So whatever has
    expired, the first darts of the rest are all here. Updates need the column `position`.
    """

    def add(self, rows: Rows, totals: Totals, start: int, random: np.random.Generator) -> Self:
        """With a batch, and without the updates whose position is before `start`."""
        held = self.arrivals
        if len(held):
            held = held.having(count=held["count"] + totals.weight_of(held["fingerprint"]))
        first = int(np.searchsorted(rows["position"], start))
        return replace(self, arrivals=join(held, self._throw(rows, totals, first, random))).since(
            start
        )

    def since(self, start: int) -> Self:
        """Without the updates whose position is before `start`."""
        arrivals = self.arrivals
        if not len(arrivals):
            return self
        kept = np.flatnonzero(arrivals["position"] >= start)
        if "name" in arrivals.columns:  # A point is marked for as long as its last mark lives.
            kept = kept[np.sort(Groups(arrivals["name"][kept]).lasts)]
        kept = kept[among_earliest(arrivals["time"][kept], np.ones(len(kept), bool), self.size)]
        return replace(self, arrivals=arrivals.take(kept))

    def bounds(self, arrivals: Rows) -> tuple[Floats, Floats]:
        """For some held darts, the least value of their keys, and how much more each may be."""
        keys = Groups(self.arrivals["fingerprint"])
        deepest = np.zeros(len(keys))
        np.maximum.at(deepest, keys.places, self.arrivals["count"])
        return keys.look_up(deepest, arrivals["fingerprint"]), np.full(len(arrivals), math.inf)

    def _throw(self, rows: Rows, totals: Totals, first: int, random: np.random.Generator) -> Rows:
        """Goes backwards by stretches, each as long as the horizon so far makes cheap."""
        horizon, end, length = self.limit, len(rows), len(rows)
        thrown, earliest = [], np.zeros(0)
        while end > first:
            begin = max(first, end - length)
            stretch = _Stretch(self.process, rows, totals, begin, end)
            sure = self.process.time_for(surely(self.size), stretch.weights)
            if horizon > 4 * sure and end - begin > 1:
                length = max(1, (end - begin) // 8)
                continue
            # One update is in a window whole or not at all, so its own first darts are enough.
            reach = min(horizon, sure) if end - begin == 1 else horizon
            thrown.append(arrivals := stretch.throw(reach, self.size, random))
            earliest = np.append(earliest, arrivals.times)
            earliest = earliest if arrivals.names is None else np.unique(earliest)
            if len(earliest) >= self.size:
                earliest = np.partition(earliest, self.size - 1)[: self.size]
                horizon = float(earliest[-1])
            end, length = begin, 3 * (len(rows) - begin)
        if not thrown:
            return NO_ROWS
        columns: list[Any] = [
            None if parts[0] is None else np.concatenate(parts)
            for parts in zip(*reversed(thrown), strict=True)
        ]
        arrivals = Arrivals(*columns)
        counts = totals.after_each_row()[arrivals.keys] + np.floor(arrivals.depths) + 1
        return hits(rows, arrivals.keys, arrivals, counts, random)


@dataclass(frozen=True)
class Sliding:
    """A race over the last `window` updates, each of which weighs at least 1."""

    bottom_k: WindowBottomK
    window: int
    updates: int = 0

    @property
    def size(self) -> int:
        return self.bottom_k.size

    @property
    def arrivals(self) -> Rows:
        return self.bottom_k.arrivals

    def add(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Self:
        updates = self.updates + len(rows)
        # No later window has a lower rate than one key of this weight. Holding only the darts that
        # such a window would need is what keeps the memory from growing with the window.
        least = np.array([min(updates, self.window)], np.float64)
        bottom_k = self.bottom_k.limited(self.bottom_k.process.time_for(surely(self.size), least))
        rows = rows.having(position=np.arange(self.updates, updates))
        bottom_k = bottom_k.add(rows, totals, updates - self.window, random)
        return replace(self, bottom_k=bottom_k, updates=updates)

    def limited(self, limit: float) -> Self:
        return replace(self, bottom_k=self.bottom_k.limited(limit))

    def earliest(self) -> Rows:
        return self.bottom_k.earliest()

    def bounds(self, arrivals: Rows) -> tuple[Floats, Floats]:
        return self.bottom_k.bounds(arrivals)


def new_bottom_k(process: ArrivalProcess, size: int, window: int | None) -> BottomK | Sliding:
    return (
        BottomK(process, size) if window is None else Sliding(WindowBottomK(process, size), window)
    )
