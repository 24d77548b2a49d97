"""Exact draws by any measure in three passes over a strict turnstile stream.

Key i first arrives at the time E_i / G(f_i), where E_i is its hashed exponential rank. The first
arrivals, repeats included, are independent draws. As in Appendix D of JWZ, sums over buckets of
keys narrow the search: with no negative values, a bucket's sum S bounds each of its keys for
certain. So a key with E_i / G(S) past the horizon cannot arrive before it.

1. Bucket sums of all keys give a first filter, and a horizon by which k arrivals are all but sure.
2. Bucket sums of the keys that pass it are much smaller, and give a second filter.
3. The keys that pass both are summed exactly. Every arrival before the horizon is theirs.

The horizon does not depend on the ranks, so failing says nothing about which keys arrive.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from beam_lp.core.deltas import from_units
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.rows import NO_ROWS, Groups, Mask, Rows, concat, split, unsplit
from beam_lp.insertion_only.methods.state import SamplerState, safe_mean
from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.variates import exponential_ranks, first_arrivals
from beam_lp.measures import Measure, is_concave, is_convex, log_values
from beam_lp.tables.bottom_k import arrivals_suffice, total_rate

DEFAULT_WIDTH = 1 << 18
_FEW_UPDATES = 10_000  # Up to this many, nothing is filtered, so the probabilities are exact too.
_SPARE = 64  # Arrivals beyond k, which steady the estimate of the probabilities.
_ROUNDING = 1e-6  # The filter has this much slack, so that no rounding loses a key.
_SIGNED = (
    "no net value may be negative, even by the rounding of deltas to `decimals` places: "
    "for signed values, sample by a power `p`. In Python, that is LpSample."
)


def _buckets_of(fingerprints: Words, table: int, width: int) -> Words:
    """Each table has its own half of the fingerprint."""
    half = (fingerprints >> np.uint64(32 * table)) & np.uint64(2**32 - 1)
    return half * np.uint64(width) >> np.uint64(32)


@dataclass(frozen=True, eq=False)
class KeyFilter:
    """Which keys might arrive before the horizon."""

    seed: int
    table: int
    width: int
    log_horizon: float
    buckets: Groups
    max_ranks: Floats  # For each of those buckets. No key of any other passes.

    def passes(self, fingerprints: Words) -> Mask:
        buckets = _buckets_of(fingerprints, self.table, self.width)
        ranks = exponential_ranks(fingerprints, np.uint64(self.seed))
        return ranks < self.buckets.look_up(self.max_ranks, buckets)


@dataclass(frozen=True, kw_only=True)
class BucketSums(SamplerState[KeyFilter]):
    """Passes 1 and 2. Only the buckets that were hit are held, so a small group is small."""

    g: Measure
    k: int
    width: int
    decimals: int
    log_horizon: float | None = None  # None in pass 1, which finds it.
    buckets: Words = field(default_factory=lambda: np.zeros(0, np.uint64))
    # A row for each of the sum's two parts, and one for the number of positive deltas.
    sums: Ints = field(default_factory=lambda: np.zeros((3, 0), np.int64))
    all_whole: bool = True

    @property
    def size(self) -> int:
        return len(self.buckets)

    @property
    def memory(self) -> int:
        return self.buckets.nbytes + self.sums.nbytes

    @property
    def _table(self) -> int:
        return int(self.log_horizon is not None)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        units, buckets = rows["units"], _buckets_of(rows["fingerprint"], self._table, self.width)
        whole = not (units % 10**self.decimals).any()
        return self._with(buckets, np.stack([*split(units), units > 0]), whole)

    def merge(self, other: Self) -> Self:
        return self._with(other.buckets, other.sums, other.all_whole)

    def _with(self, buckets: Words, sums: Ints, whole: bool) -> Self:
        both = Groups(np.append(self.buckets, buckets))
        high, low, positives = np.concatenate([self.sums, sums], axis=1)
        sums = np.stack([*both.sum_exactly(high, low), both.sum(positives)])
        all_whole = self.all_whole and whole
        return replace(self, buckets=both.words.copy(), sums=sums, all_whole=all_whole)

    def result(self) -> KeyFilter:
        values = unsplit(self.sums[0], self.sums[1]) / 10**self.decimals
        if (values < 0).any():
            raise UpdateError(f"some keys add up to {values.min():g}, and {_SIGNED}")
        full = values > 0
        values, log_horizon = values[full], self.log_horizon
        if log_horizon is None:
            log_horizon = self._log_horizon(values, self.sums[2][full])
        ranks = np.full(len(values), math.inf)
        if log_horizon < math.inf:
            ranks = np.exp(np.minimum(log_horizon + log_values(self.g, values), 100) + _ROUNDING)
        buckets = Groups(self.buckets[full])
        return KeyFilter(self.seed, self._table, self.width, log_horizon, buckets, ranks)

    def _log_horizon(self, values: Floats, positives: Ints) -> float:
        """From a lower bound on the sum of G. A bucket has no more keys than positive deltas."""
        if positives.sum() <= _FEW_UPDATES:
            return math.inf
        keys = np.minimum(positives, values) if self.all_whole else positives
        if is_concave(self.g):
            least = log_values(self.g, values)
        else:  # Some key has at least the mean.
            least = log_values(self.g, values / keys)
            if is_convex(self.g):  # Equal keys give the least sum.
                least += np.log(keys)
        return math.log(safe_mean(self.k)) - samples.log_sum(least)


@dataclass(frozen=True, kw_only=True)
class Candidates(SamplerState[SampleResult]):
    """Pass 3. Once finalized, it holds only keys that can have one of the first arrivals."""

    g: Measure
    k: int
    decimals: int
    log_horizon: float = math.inf
    sums: Rows = NO_ROWS
    log_dropped: float = -math.inf  # Of the sum of G over the keys that finalizing dropped.

    shares_keys = False

    @property
    def size(self) -> int:
        return len(self.sums)

    @property
    def memory(self) -> int:
        return self.sums.memory

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        return replace(self, sums=concat(self.sums, rows.sum_by_key()).sum_by_key())

    def finalized(self) -> Self:
        sums = self.sums
        if not len(sums):
            return self
        if (negative := sums["high"] < 0).any():
            bad = sums.take(np.flatnonzero(negative)[:1])
            key, value = bad.plain_keys()[0], from_units(bad.exact_units()[0], self.decimals)
            raise UpdateError(f"{show(key)} has the net value {value}, and {_SIGNED}")
        logs = self._log_rates(sums)
        times = np.log(exponential_ranks(sums["fingerprint"], np.uint64(self.seed))) - logs
        first, rest = np.split(np.argsort(times), [self.k + _SPARE])
        dropped = samples.log_sum(np.append(logs[rest], self.log_dropped))
        return replace(self, sums=sums.take(first[np.isfinite(times[first])]), log_dropped=dropped)

    def merge(self, other: Self) -> Self:
        dropped = float(np.logaddexp(self.log_dropped, other.log_dropped))
        return replace(self, sums=concat(self.sums, other.sums), log_dropped=dropped).finalized()

    def result(self) -> SampleResult:
        """The sample. The state must be finalized."""
        has_all = self.log_horizon == math.inf
        if not len(self.sums):
            return samples.EMPTY if has_all else samples.FAILED
        logs = self._log_rates(self.sums)
        rates = np.maximum(np.exp(logs - logs.max()), 1e-300)
        keys, times = first_arrivals(
            self.sums["fingerprint"], rates, np.uint64(self.seed), self.k + _SPARE
        )
        log_times = np.log(times) - logs.max()
        log_times = log_times[log_times < self.log_horizon]
        if len(log_times) < self.k:
            return samples.FAILED
        drawn = int(keys[: self.k].max()) + 1  # Finalizing put the keys in order of first arrival.
        log_total: float | None
        if has_all:
            log_total = samples.log_sum(np.append(logs, self.log_dropped))
        elif arrivals_suffice(self.k - 1, rates[:drawn]):  # Going by their number would add bias.
            log_total = samples.log_total_from(log_times)
        else:
            horizon = math.exp(min(self.log_horizon + logs.max(), 700))
            total = self._total_rate(rates, drawn, float(times[self.k - 1]), horizon)
            log_total = math.log(total) + logs.max()
        sums = self.sums.take(keys[: self.k])
        return samples.exact_sample(sums, self.g, log_total, self.decimals)

    def _total_rate(self, rates: Floats, drawn: int, finish: float, horizon: float) -> float:
        """An estimate from the keys that first came between the last draw and the horizon."""
        firsts = exponential_ranks(self.sums["fingerprint"], np.uint64(self.seed)) / rates
        if len(rates) == self.k + _SPARE:  # Finalizing may have dropped later keys.
            horizon = min(horizon, float(firsts[-1]))
        later = rates[drawn:][firsts[drawn:] < horizon]
        return total_rate(rates[:drawn], later, horizon - finish)

    def _log_rates(self, sums: Rows) -> Floats:
        return log_values(self.g, sums.weights / 10**self.decimals)
