"""A bottom-k sample of a sliding window. bottom_k.py describes the columns of an arrival."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.insertion_only.methods.arrivals import ArrivalProcess, Arrivals, ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK, BottomKBase, arrival_rows
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, concat
from beam_lp.insertion_only.methods.state import very_safe_mean
from beam_lp.kernels.compiler import Floats
from beam_lp.kernels.skyband import in_skyband


class _Segment:
    """Consecutive updates of a batch, whose arrivals are generated together."""

    def __init__(
        self, process: ArrivalProcess, rows: Rows, totals: Totals, begin: int, end: int
    ) -> None:
        self._process, self._begin, self._keys = process, begin, None
        self._words, self.weights = rows["fingerprint"][begin:end], totals.row_weights[begin:end]
        if not isinstance(process, ByWeight):  # Its rates add up, so it needs no grouping.
            self._keys = totals if end - begin == len(rows) else Totals(self._words, self.weights)
            self._words, self.weights = self._keys.words, self._keys.weights

    def generate(self, horizon: float, size: int, random: np.random.Generator) -> Arrivals:
        """Arrivals in the order of their updates, with rows for keys, and depths within a row."""
        arrivals = self._process.generate(self._words, self.weights, horizon, size, random)
        if self._keys is not None:
            rows, within = self._keys.locate(arrivals.keys, arrivals.depths)
            order = np.argsort(rows, kind="stable")
            ids = None if arrivals.ids is None else arrivals.ids[order]
            arrivals = Arrivals(rows[order], arrivals.times[order], within[order], ids)
        return arrivals._replace(keys=arrivals.keys + self._begin)


@dataclass(frozen=True)
class SuffixBottomK(BottomKBase):
    """The first `size` arrivals of every suffix of a stream, in the order of their updates.

    An arrival is dropped when it expires, or when `size` earlier ones have hit later updates. So
    whatever has expired, the first arrivals of the rest are here. Updates need a `position`.
    """

    def extend(self, rows: Rows, totals: Totals, start: int, random: np.random.Generator) -> Self:
        """Adds a batch, and drops the updates whose position is before `start`."""
        held = self.arrivals
        if len(held):
            held = held.assign(count=held["count"] + totals.weight_of(held["fingerprint"]))
        first = int(np.searchsorted(rows["position"], start))
        new = self._draw(rows, totals, first, random)
        return replace(self, arrivals=concat(held, new)).since(start)

    def since(self, start: int) -> Self:
        """Drops the updates whose position is before `start`."""
        arrivals = self.arrivals
        if not len(arrivals):
            return self
        kept = np.flatnonzero(arrivals["position"] >= start)
        if "id" in arrivals.columns:  # A repeated arrival expires with its last update.
            kept = kept[np.sort(Groups(arrivals["id"][kept]).last_rows)]
        kept = kept[in_skyband(arrivals["time"][kept], np.ones(len(kept), bool), self.size)]
        return replace(self, arrivals=arrivals.take(kept))

    def bounds(self, arrivals: Rows) -> tuple[Floats, Floats]:
        """For some held arrivals, the least value of their keys, and how much more each may be."""
        keys = Groups(self.arrivals["fingerprint"])
        deepest = np.zeros(len(keys))
        np.maximum.at(deepest, keys.row_groups, self.arrivals["count"])
        return keys.look_up(deepest, arrivals["fingerprint"]), np.full(len(arrivals), math.inf)

    def _draw(self, rows: Rows, totals: Totals, first: int, random: np.random.Generator) -> Rows:
        """A batch's arrivals. It works backwards, in segments that grow as the horizon nears."""
        horizon, end, length = self.limit, len(rows), len(rows)
        new, earliest = [], np.zeros(0)
        while end > first:
            begin = max(first, end - length)
            segment = _Segment(self.process, rows, totals, begin, end)
            enough = self.process.time_for(very_safe_mean(self.size), segment.weights)
            if horizon > 4 * enough and end - begin > 1:
                length = max(1, (end - begin) // 8)
                continue
            # One update is in a window whole or not at all, so its first arrivals are enough.
            reach = min(horizon, enough) if end - begin == 1 else horizon
            new.append(arrivals := segment.generate(reach, self.size, random))
            earliest = np.append(earliest, arrivals.times)
            earliest = earliest if arrivals.ids is None else np.unique(earliest)
            if len(earliest) >= self.size:
                earliest = np.partition(earliest, self.size - 1)[: self.size]
                horizon = float(earliest[-1])
            end, length = begin, 3 * (len(rows) - begin)
        if not new:
            return NO_ROWS
        *columns, ids = zip(*reversed(new), strict=True)
        keys, times, depths = map(np.concatenate, columns)
        arrivals = Arrivals(keys, times, depths, None if ids[0] is None else np.concatenate(ids))
        counts = totals.after_each_row()[keys] + np.floor(depths) + 1
        return arrival_rows(rows, keys, arrivals, counts, random)


@dataclass(frozen=True, kw_only=True)
class WindowBottomK(SuffixBottomK):
    """The same for the last `window` updates, each of which weighs at least 1."""

    window: int
    updates: int = 0

    def add(self, rows: Rows, totals: Totals, random: np.random.Generator) -> Self:
        updates = self.updates + len(rows)
        # No later window has a lower rate than one key of this weight. Holding only the arrivals
        # that such a window would need is what keeps the memory from growing with the window.
        least = np.array([min(updates, self.window)], np.float64)
        limited = self.limited(self.process.time_for(very_safe_mean(self.size), least))
        rows = rows.assign(position=np.arange(self.updates, updates))
        added = limited.extend(rows, totals, updates - self.window, random)
        return replace(added, updates=updates)


def new_bottom_k(process: ArrivalProcess, size: int, window: int | None) -> BottomK | WindowBottomK:
    return BottomK(process, size) if window is None else WindowBottomK(process, size, window=window)
