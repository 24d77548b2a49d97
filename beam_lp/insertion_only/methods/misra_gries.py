"""Deterministic upper bounds on the largest value of a stream or a sliding window."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from beam_lp.insertion_only.methods.rows import Groups, Totals
from beam_lp.kernels.compiler import Floats, Words

_THINNING = 1.5
# A window's bound is at most this many times its largest value, apart from the summaries' errors:
# twice for a checkpoint's two parts, times the thinning, and once more for what came since.
WINDOW_SLACK = 2 * _THINNING + 1


@dataclass(frozen=True, eq=False)
class MisraGries:
    """The summary of Misra and Gries (1982): every value is from its count to `error` more.

    A key that is not held has the count 0. The error is at most the total over `size`.
    """

    size: int
    fingerprints: Words = field(default_factory=lambda: np.zeros(0, np.uint64))
    counts: Floats = field(default_factory=lambda: np.zeros(0))
    error: float = 0.0

    @property
    def max_value(self) -> float:
        """No value is larger."""
        return float(self.counts.max(initial=0)) + self.error

    @property
    def memory(self) -> int:
        return 16 * len(self.counts)

    def add(self, totals: Totals) -> "MisraGries":
        return self.plus(totals, totals.weights, 0.0)

    def plus(self, keys: Groups, counts: Floats, error: float) -> "MisraGries":
        """The summary after adding more counts, which are themselves up to `error` too low."""
        groups, counts = keys.find(self.fingerprints), counts.copy()
        shared = groups >= 0
        counts[groups[shared]] += self.counts[shared]
        counts = np.append(counts, self.counts[~shared])
        fingerprints = np.append(keys.words, self.fingerprints[~shared])
        decrement = 0.0
        if len(counts) > self.size:
            decrement = float(np.partition(counts, -self.size - 1)[-self.size - 1])
        kept = counts > decrement
        error += self.error + decrement
        return MisraGries(self.size, fingerprints[kept], counts[kept] - decrement, error)


class _Checkpoint(NamedTuple):
    position: int
    in_batch: float  # The largest value from that position to the end of its batch.
    since: MisraGries  # All later batches. The checkpoints of one batch share it.

    @property
    def max_value(self) -> float:
        return self.in_batch + self.since.max_value


@dataclass(frozen=True)
class WindowMisraGries:
    """A bound for each of some suffixes, so that one of them is close to any window's.

    It is the smooth histogram of the paper's Algorithm 6, with Misra-Gries as its estimator.
    """

    size: int
    window: int
    updates: int = 0
    checkpoints: tuple[_Checkpoint, ...] = ()

    @property
    def max_value(self) -> float:
        """No value in the window is larger."""
        return self.checkpoints[0].max_value

    @property
    def memory(self) -> int:
        return sum(summary.memory for summary in {each.since for each in self.checkpoints})

    def add(self, totals: Totals) -> Self:
        empty, updates = MisraGries(self.size), self.updates + len(totals.row_groups)
        batch = empty.add(totals)
        keys = Groups(batch.fingerprints)
        summaries = {each.since for each in self.checkpoints}
        later = {summary: summary.plus(keys, batch.counts, batch.error) for summary in summaries}
        checkpoints = [each._replace(since=later[each.since]) for each in self.checkpoints]
        maxima = np.maximum.accumulate((totals.after_each_row() + totals.row_weights)[::-1])[::-1]
        falls = np.flatnonzero(np.diff(np.floor(np.log(maxima) / math.log(_THINNING)), prepend=-1))
        for row in falls.tolist():
            checkpoints.append(_Checkpoint(self.updates + row, float(maxima[row]), empty))

        kept: list[_Checkpoint] = []
        for checkpoint in checkpoints:
            if checkpoint.position <= updates - self.window:
                kept.clear()
            elif len(kept) > 1 and kept[-2].max_value <= _THINNING * checkpoint.max_value:
                kept.pop()
            kept.append(checkpoint)
        return replace(self, updates=updates, checkpoints=tuple(kept))
