"""Uniform keys with their counts, and from them any measure that has a ceiling (JWZ section 5).

A uniform key of value f is accepted with probability G(f) over the ceiling.

*By hashing*, the keys with the earliest hashed clocks are held. Such a key has been among the
earliest ever since it first came, so its count is exact.

*Algorithm 5* is for keys from `range(universe)`, and does not need the hash to be random. It holds
the keys of a list of uniform ids, and some others. If the others never overflow they are all the
keys; and if they do, keys are so many that the list has enough of them.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from beam_lp.core.key_columns import encode_keys
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Rows, Totals, join, summed
from beam_lp.insertion_only.methods.state import (
    SamplerState,
    Use,
    choices,
    default_reservoirs,
    enough_for,
)
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.skyband import among_earliest
from beam_lp.kernels.variates import exponential_ranks, first_arrivals
from beam_lp.measures import Distinct, Tukey
from beam_lp.tables.bottom_k import arrivals_suffice

# An exact count in a window needs every update of its key. No more than this are held.
COUNTED_UPDATES = 1000
_SPARE = 64  # Draws beyond k, which steady the estimate of the probabilities.


@dataclass(frozen=True, kw_only=True)
class DistinctKeys(SamplerState[SampleResult]):
    """`tries` uniform keys of a whole stream. One more key is held, to tell if there are more."""

    g: Distinct | Tukey
    k: int
    tries: int
    universe: int | None
    held: Rows = NO_ROWS

    @staticmethod
    def tries_for(g: Distinct | Tukey, k: int, universe: int | None) -> int:
        acceptance = g(1) / g(math.inf)
        if universe is not None:
            # With more than t keys, t uniform ids hold t^2 / universe of them on average.
            return min(universe, math.ceil(math.sqrt(universe * enough_for(k) / acceptance)))
        return k + _SPARE if acceptance == 1 else default_reservoirs(k, acceptance)

    @property
    def size(self) -> int:
        return self.tries

    @property
    def memory(self) -> int:
        return self.held.memory

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        keys = Groups(rows["fingerprint"])
        return self._with(summed(rows, keys, self._to_hold(keys.words)))

    def merge(self, other: Self) -> Self:
        return self._with(other.held)

    def rehashed(self, seed: int) -> Self | None:
        if len(self.held) > self.tries:  # Keys may have been let go.
            return None
        return replace(self, seed=seed, held=self.held.hashed(seed))

    def result(self) -> SampleResult:
        return self._draw(self.held)

    def _with(self, sums: Rows) -> Self:
        held = summed(join(self.held, sums))
        return replace(self, held=held.take(self._to_hold(held["fingerprint"])) if held else held)

    def _to_hold(self, fingerprints: Words) -> Any:
        """Which of some distinct keys have the earliest clocks, or are on the list."""
        if len(fingerprints) <= self.tries + 1:
            return np.ones(len(fingerprints), bool)
        clocks = self._clocks(fingerprints)
        return (clocks <= np.partition(clocks, self.tries)[self.tries]) | self._listed(fingerprints)

    def _clocks(self, fingerprints: Words) -> Floats:
        return exponential_ranks(fingerprints, np.uint64(self.seed))

    def _listed(self, fingerprints: Words) -> Any:
        return self.universe is not None and self._list().find(fingerprints) >= 0

    def _list(self) -> Groups:
        return _uniform_ids(self.seed, self.universe, self.tries)

    def _draw(self, sums: Rows) -> SampleResult:
        if len(sums) <= self.tries:
            return samples.draw_from_all(sums, self.g, self.k, self.chance())
        keys, times = self._uniform_keys(sums["fingerprint"])
        ceiling = self.g(math.inf)
        accepted = self.chance().random(len(keys)) * ceiling < self.g(sums.weights[keys])
        if np.count_nonzero(accepted) < self.k:
            return samples.FAILED
        log_total, rates = None, self.g(sums.weights)
        if arrivals_suffice(int(accepted.sum()) - 1, rates):
            log_total = samples.log_total_from(np.log(times[accepted] / ceiling))
        return samples.exact_sample(sums.take(keys[accepted][: self.k]), self.g, log_total)

    def _uniform_keys(self, fingerprints: Words) -> tuple[Ints, Floats]:
        """Independent uniform keys, and their times in a race where each key has the rate 1."""
        if self.universe is None:
            rates = np.ones(len(fingerprints))
            return first_arrivals(fingerprints, rates, np.uint64(self.seed), self.tries)
        listed = self._list()
        keys = Groups(fingerprints).find(listed.words)[listed.places]
        present = np.flatnonzero(keys >= 0)
        return keys[present], np.maximum(present, 1) / self.universe


@functools.lru_cache(maxsize=4)
def _uniform_ids(seed: int, universe: int, count: int) -> Groups:
    """Algorithm 5's list, with repeats. It follows from the seed, so it is never shipped."""
    ids = choices(seed, Use.IDS).integers(universe, size=count)
    return Groups(encode_keys(ids).fingerprints(seed))


@dataclass(frozen=True, kw_only=True)
class WindowDistinctKeys(DistinctKeys):
    """The same over a window. It holds updates: each whose key is to be held from there on.

    An update that was let go was followed by enough earlier keys, and those stay as long as it
    would have. So a key that is drawn has lost none of its updates in that way.
    """

    window: int
    updates: int = 0

    @property
    def slides(self) -> bool:
        return True

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        updates = self.updates + len(rows)
        rows = rows.having(position=np.arange(self.updates, updates))
        held = self._thinned(join(self.held, self._thinned(rows, updates)), updates)
        return replace(self, held=held, updates=updates)

    def merge(self, other: Self) -> Self:
        return SamplerState.merge(self, other)

    def result(self) -> SampleResult:
        if not len(self.held):
            return samples.EMPTY
        keys = Totals(self.held["fingerprint"], np.ones(len(self.held)))
        sample = self._draw(summed(self.held, keys))
        cut = set(keys.words[keys.weights >= self._most_updates].tolist())
        items = (
            replace(item, error=math.inf) if item.fingerprint in cut else item
            for item in sample.items
        )
        return replace(sample, items=tuple(items))

    @property
    def _most_updates(self) -> int:
        """Of one key. From tau updates on, G is at its ceiling."""
        return 1 + max(COUNTED_UPDATES, math.ceil(self.g.tau) if isinstance(self.g, Tukey) else 0)

    def _thinned(self, rows: Rows, updates: int) -> Rows:
        fingerprints = rows["fingerprint"]
        keys = Totals(fingerprints, np.ones(len(rows)))
        later = keys.after_each_row()
        wanted = among_earliest(self._clocks(keys.words)[keys.places], later == 0, self.tries + 1)
        wanted |= self._listed(fingerprints)
        fresh = rows["position"] >= updates - self.window
        return rows.take(wanted & fresh & (later < self._most_updates))
