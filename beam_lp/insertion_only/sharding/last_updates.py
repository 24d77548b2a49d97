"""The last updates by time, of a stream that comes in any order and in many shards.

An update's time is its `place`. Among equal times, the update that came later counts as later.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.rows import Rows, concat
from beam_lp.insertion_only.methods.state import SamplerState
from beam_lp.insertion_only.sharding.partitions import Partitioner
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Measure

_RUN = 64  # Times in a run. A longer run makes the summary smaller, and the bounds looser.
# A batch may have few times in the window, so its latest runs are shorter.
_FIRST_STARTS = np.array([0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48])


def _last(rows: Rows, count: int) -> Rows:
    if not len(rows):
        return rows
    return rows.take(np.argsort(rows["place"], kind="stable")[max(0, len(rows) - count) :])


@dataclass(frozen=True, kw_only=True)
class LastUpdates(SamplerState[SampleResult]):
    """The last `window` updates themselves, less `later` ones that are known to follow them."""

    g: Measure
    k: int
    window: int
    later: int = 0
    batches: tuple[Rows, ...] = ()

    @property
    def size(self) -> int:
        return sum(map(len, self.batches))

    @property
    def memory(self) -> int:
        return sum(rows.memory for rows in self.batches)

    def add(self, rows: Rows, random: np.random.Generator | None = None) -> Self:
        return self._with((_last(rows, self.window),), 0)

    def merge(self, other: Self) -> Self:
        return self._with(other.batches, other.later)

    def rehashed(self, seed: int) -> Self:
        batches = tuple(rows.fingerprinted(seed) for rows in self.batches)
        return replace(self, seed=seed, batches=batches)

    def rows(self) -> Rows:
        return _last(concat(*self.batches), self.window - self.later)

    def result(self) -> SampleResult:
        return samples.draw_from_all(self.rows(), self.g, self.k, self.result_generator())

    def _with(self, batches: tuple[Rows, ...], later: int) -> Self:
        both = replace(self, batches=self.batches + batches, later=self.later + later)
        # Sorting waits until it halves the rows, so that its cost for each update is bounded.
        if both.size > 2 * self.window:
            return replace(both, batches=(both.rows(),))
        return replace(both, batches=(concat(*both.batches),)) if len(both.batches) > 256 else both


class StartBounds(NamedTuple):
    """Bounds on the window's start: updates after `high` are in it, and none before `low` is."""

    low: float = -math.inf
    high: float = -math.inf


@dataclass(frozen=True, kw_only=True)
class TimeRuns(SamplerState[StartBounds]):
    """A first pass, over times alone. It holds the two ends and the length of each sorted run."""

    window: int
    runs: Floats = field(default_factory=lambda: np.zeros((0, 3)))

    @property
    def size(self) -> int:
        return len(self.runs)

    @property
    def memory(self) -> int:
        return self.runs.nbytes

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        times = np.sort(rows["place"])[::-1][: self.window]
        starts = np.append(_FIRST_STARTS[len(times) > _FIRST_STARTS], range(_RUN, len(times), _RUN))
        starts = starts.astype(np.int64)
        ends = np.append(starts[1:], len(times))
        return self._with(np.stack([times[ends - 1], times[starts], ends - starts], axis=1))

    def merge(self, other: Self) -> Self:
        return self._with(other.runs)

    def result(self) -> StartBounds:
        return StartBounds(self._window_start(0), self._window_start(1))

    def _with(self, runs: Floats) -> Self:
        both = replace(self, runs=np.concatenate([self.runs, runs]))
        return replace(both, runs=both.runs[both.runs[:, 1] >= both._window_start(0)])

    def _window_start(self, end: int) -> float:
        """The time of the window's first update, if each run were all at that end of its range."""
        runs = self.runs[np.argsort(-self.runs[:, end])]
        first = np.searchsorted(np.cumsum(runs[:, 2]), self.window)
        return float(runs[first, end]) if first < len(runs) else -math.inf


@dataclass(frozen=True, kw_only=True)
class WindowSplit(SamplerState[None]):
    """The second pass. It partitions what is surely in the window, and holds the boundary."""

    inside: Partitioner
    boundary: LastUpdates
    start_bounds: StartBounds = field(default_factory=StartBounds)

    @property
    def size(self) -> int:
        return self.inside.size

    @property
    def memory(self) -> int:
        return self.inside.memory + self.boundary.memory

    def seeded(self, seed: int) -> Self:
        return replace(self, seed=seed, inside=self.inside.seeded(seed))

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        low, high = self.start_bounds
        is_inside = rows["place"] > high
        inside, boundary = rows.take(is_inside), rows.take(~is_inside & (rows["place"] >= low))
        return replace(
            self,
            inside=self.inside.add(inside) if inside else self.inside,
            boundary=replace(self.boundary, later=self.boundary.later + len(inside)).add(boundary),
        )

    def merge(self, other: Self) -> Self:
        """Merges only the boundaries: what is inside has gone to its partitions."""
        return replace(self, boundary=self.boundary.merge(other.boundary))

    def finalized(self) -> Self:
        return replace(self, inside=replace(self.inside, batches=()))

    def result(self) -> None:
        return None

    def boundary_updates(self) -> Partitioner:
        """The boundary's updates that are in the window, once all finalized splits are merged."""
        rows = self.boundary.rows()
        return self.inside.add(rows) if rows else self.inside
