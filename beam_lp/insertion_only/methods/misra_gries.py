"""Bounds on the largest value of a stream or a window. No random choice enters them."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from beam_lp.insertion_only.methods.rows import Groups, Totals
from beam_lp.kernels.compiler import Floats, Words

_THINNING = 1.5
# A window's bound is at most this many times its largest value, apart from the summaries' errors:
# twice for a step's two parts, times the thinning, and once more for what came since.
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
    def top(self) -> float:
        """No value is larger."""
        return float(self.counts.max(initial=0)) + self.error

    @property
    def memory(self) -> int:
        return 16 * len(self.counts)

    def add(self, totals: Totals) -> Self:
        return self.plus(totals, totals.weights, 0.0)

    def plus(self, keys: Groups, counts: Floats, error: float) -> Self:
        """With more counts, which have an error of their own."""
        places, counts = keys.find(self.fingerprints), counts.copy()
        shared = places >= 0
        counts[places[shared]] += self.counts[shared]
        counts = np.append(counts, self.counts[~shared])
        fingerprints = np.append(keys.words, self.fingerprints[~shared])
        cut = 0.0
        if len(counts) > self.size:
            cut = float(np.partition(counts, -self.size - 1)[-self.size - 1])
        kept = counts > cut
        error += self.error + cut
        return replace(
            self, fingerprints=fingerprints[kept], counts=counts[kept] - cut, error=error
        )


class _Step(NamedTuple):
    position: int
    in_batch: float  # The largest value from that position to the end of its batch.
    since: MisraGries  # All later batches. The steps of one batch share it.


@dataclass(frozen=True)
class WindowMisraGries:
    """A bound for each of some suffixes, so that one of them is close to any window's.

    It is the smooth histogram of the paper's Algorithm 6, on a bound that cannot be wrong.
    """

    size: int
    window: int
    updates: int = 0
    steps: tuple[_Step, ...] = ()

    @property
    def top(self) -> float:
        """No value in the window is larger."""
        return _top(self.steps[0])

    @property
    def memory(self) -> int:
        return sum(summary.memory for summary in {step.since for step in self.steps})

    def add(self, totals: Totals) -> Self:
        empty, updates = MisraGries(self.size), self.updates + len(totals.places)
        batch = empty.add(totals)
        keys = Groups(batch.fingerprints)
        later = {
            summary: summary.plus(keys, batch.counts, batch.error)
            for summary in {step.since for step in self.steps}
        }
        steps = [step._replace(since=later[step.since]) for step in self.steps]
        tops = np.maximum.accumulate((totals.after_each_row() + totals.row_weights)[::-1])[::-1]
        falls = np.flatnonzero(np.diff(np.floor(np.log(tops) / math.log(_THINNING)), prepend=-1))
        steps += [_Step(self.updates + row, float(tops[row]), empty) for row in falls.tolist()]

        kept: list[_Step] = []
        for step in steps:
            if step.position <= updates - self.window:
                kept.clear()
            elif len(kept) > 1 and _top(kept[-2]) <= _THINNING * _top(step):
                kept.pop()
            kept.append(step)
        return replace(self, updates=updates, steps=tuple(kept))


def _top(step: _Step) -> float:
    return step.in_batch + step.since.top
