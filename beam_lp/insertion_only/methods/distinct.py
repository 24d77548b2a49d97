"""Uniform keys with their counts, and from them any measure that has a ceiling (JWZ section 5).

A uniform key of value f is accepted with probability G(f) over the ceiling.

*By hashing*, a bottom-k sample holds the keys with the least exponential ranks. Such a key has been
held ever since it first came, so its count is exact.

*Algorithm 5* is for keys from `range(universe)`, and does not need the hash to be random. It holds
the keys of a list of uniform ids, and some others. If the others never overflow they are all the
keys; and if they do, keys are so many that the list has enough of them.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.core.key_columns import encode_keys
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Mask, Rows, Totals, concat
from beam_lp.insertion_only.methods.state import SamplerState, Use, default_reservoirs, safe_mean
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.skyband import in_skyband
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
            return min(universe, math.ceil(math.sqrt(universe * safe_mean(k) / acceptance)))
        return k + _SPARE if acceptance == 1 else default_reservoirs(k, acceptance)

    @property
    def size(self) -> int:
        return self.tries

    @property
    def memory(self) -> int:
        return self.held.memory

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        keys = Groups(rows["fingerprint"])
        return self._with(rows.sum_by_key(keys, self._to_hold(keys.words)))

    def merge(self, other: Self) -> Self:
        return self._with(other.held)

    def rehashed(self, seed: int) -> Self | None:
        if len(self.held) > self.tries:  # Keys may have been dropped.
            return None
        return replace(self, seed=seed, held=self.held.fingerprinted(seed))

    def result(self) -> SampleResult:
        return self._draw(self.held)

    def _with(self, sums: Rows) -> Self:
        held = concat(self.held, sums).sum_by_key()
        return replace(self, held=held.take(self._to_hold(held["fingerprint"])) if held else held)

    def _to_hold(self, fingerprints: Words) -> Mask:
        """Which of some distinct keys have the least ranks, or are on the list."""
        if len(fingerprints) <= self.tries + 1:
            return np.ones(len(fingerprints), bool)
        ranks = self._ranks(fingerprints)
        return (ranks <= np.partition(ranks, self.tries)[self.tries]) | self._listed(fingerprints)

    def _ranks(self, fingerprints: Words) -> Floats:
        return exponential_ranks(fingerprints, np.uint64(self.seed))

    def _listed(self, fingerprints: Words) -> Mask:
        if self.universe is None:
            return np.zeros(len(fingerprints), bool)
        return _uniform_ids(self.seed, self.universe, self.tries).find(fingerprints) >= 0

    def _draw(self, sums: Rows) -> SampleResult:
        if len(sums) <= self.tries:
            return samples.draw_from_all(sums, self.g, self.k, self.result_generator())
        keys, times = self._uniform_keys(sums["fingerprint"])
        ceiling = self.g(math.inf)
        accepted = self.result_generator().random(len(keys)) * ceiling < self.g(sums.weights[keys])
        if np.count_nonzero(accepted) < self.k:
            return samples.FAILED
        log_total, rates = None, self.g(sums.weights)
        if arrivals_suffice(int(accepted.sum()) - 1, rates):
            log_total = samples.log_total_from(np.log(times[accepted] / ceiling))
        return samples.exact_sample(sums.take(keys[accepted][: self.k]), self.g, log_total)

    def _uniform_keys(self, fingerprints: Words) -> tuple[Ints, Floats]:
        """Independent uniform keys, and their arrival times if each key has the rate 1."""
        if self.universe is None:
            rates = np.ones(len(fingerprints))
            return first_arrivals(fingerprints, rates, np.uint64(self.seed), self.tries)
        listed = _uniform_ids(self.seed, self.universe, self.tries)
        keys = Groups(fingerprints).find(listed.words)[listed.row_groups]
        present = np.flatnonzero(keys >= 0)
        return keys[present], np.maximum(present, 1) / self.universe


@functools.lru_cache(maxsize=4)
def _uniform_ids(seed: int, universe: int, count: int) -> Groups:
    """Algorithm 5's list, with repeats. It follows from the seed, so it is never shipped."""
    ids = Use.IDS.generator(seed).integers(universe, size=count)
    return Groups(encode_keys(ids).fingerprints(seed))


@dataclass(frozen=True, kw_only=True)
class WindowDistinctKeys(DistinctKeys):
    """The same over a window. It holds each update whose key is in the sample of its suffix.

    A dropped update was followed by enough keys of lower rank, and those stay as long as it would
    have. So a key that is drawn has lost none of its updates in that way.
    """

    window: int
    updates: int = 0

    slides = True

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        updates = self.updates + len(rows)
        rows = rows.assign(position=np.arange(self.updates, updates))
        held = self._pruned(concat(self.held, self._pruned(rows, updates)), updates)
        return replace(self, held=held, updates=updates)

    def merge(self, other: Self) -> Self:
        return SamplerState.merge(self, other)

    def result(self) -> SampleResult:
        if not len(self.held):
            return samples.EMPTY
        keys = Totals(self.held["fingerprint"], np.ones(len(self.held)))
        sample = self._draw(self.held.sum_by_key(keys))
        truncated = set(keys.words[keys.weights >= self._most_updates].tolist())
        items = (
            replace(item, error=math.inf) if item.fingerprint in truncated else item
            for item in sample.items
        )
        return replace(sample, items=tuple(items))

    @property
    def _most_updates(self) -> int:
        """How many updates of one key are held. From tau updates on, G is at its ceiling."""
        return 1 + max(COUNTED_UPDATES, math.ceil(self.g.tau) if isinstance(self.g, Tukey) else 0)

    def _pruned(self, rows: Rows, updates: int) -> Rows:
        fingerprints = rows["fingerprint"]
        keys = Totals(fingerprints, np.ones(len(rows)))
        later = keys.after_each_row()
        wanted = in_skyband(self._ranks(keys.words)[keys.row_groups], later == 0, self.tries + 1)
        wanted |= self._listed(fingerprints)
        in_window = rows["position"] >= updates - self.window
        return rows.take(wanted & in_window & (later < self._most_updates))
