"""Reservoir sampling with rejection, for any measure (JWZ Algorithms 2, 4 and 6).

Take a uniform unit, and let c count its key's units from it to the end. Accept it with probability
(G(c) - G(c - 1)) / zeta, for a zeta that bounds every step. A key of value f has one unit for each
c from 1 to f, so the steps add up to G(f).
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beam_lp.core.results import SampleResult
from beam_lp.insertion_only.methods import samples
from beam_lp.insertion_only.methods.arrivals import ByWeight
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.misra_gries import WINDOW_SLACK, MisraGries, WindowMisraGries
from beam_lp.insertion_only.methods.rows import NO_ROWS, Rows, Totals, concat
from beam_lp.insertion_only.methods.state import SamplerState, default_reservoirs, safe_mean
from beam_lp.insertion_only.methods.window_bottom_k import WindowBottomK, new_bottom_k
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Measure, is_convex, log_steps, log_values, max_step

# If at least this share of the arrivals is sure to be accepted, Misra-Gries is not worth its time.
_HIGH_ACCEPTANCE = 1 / 64
_ARRIVALS_PER_COUNTER = 4
_ARRIVALS_PER_WINDOW_COUNTER = 16  # A window has many summaries.
_VALUES = 2 ** np.arange(0, 100, 1 / 8)  # Every largest value is close to one of these.

Summary = MisraGries | WindowMisraGries


@dataclass(frozen=True, kw_only=True)
class Reservoirs(SamplerState[SampleResult]):
    """The paper's reservoirs, held as a bottom-k sample of the stream's units."""

    g: Measure
    k: int
    bottom_k: BottomK | WindowBottomK
    adaptive: bool  # Whether to hold fewer arrivals when the stream cannot need them all.
    misra_gries: Summary | None
    key_sums: Rows | None  # Every key's sum, until there are more keys than Misra-Gries counters.
    updates: int = 0
    max_value: float = 0.0  # An upper bound on every key's value.

    shares_keys = False  # An arrival's count would miss the other stream's updates.

    @classmethod
    def of(cls, g: Measure, k: int, reservoirs: int | None, window: int | None) -> Self:
        guaranteed = _guaranteed_acceptance(g)
        size = reservoirs or default_reservoirs(k, least_acceptance(g, window))
        misra_gries: Summary | None = None
        if guaranteed < _HIGH_ACCEPTANCE and window is None:
            misra_gries = MisraGries(1 + size // _ARRIVALS_PER_COUNTER)
        elif guaranteed < _HIGH_ACCEPTANCE and window is not None and is_convex(g):
            misra_gries = WindowMisraGries(1 + size // _ARRIVALS_PER_WINDOW_COUNTER, window)
        return cls(
            g=g,
            k=k,
            bottom_k=new_bottom_k(ByWeight(), size, window),
            adaptive=reservoirs is None,
            misra_gries=misra_gries,
            key_sums=NO_ROWS if isinstance(misra_gries, MisraGries) else None,
        )

    @property
    def size(self) -> int:
        return self.bottom_k.size

    @property
    def memory(self) -> int:
        parts = self.bottom_k.arrivals, self.misra_gries, self.key_sums
        return sum(part.memory for part in parts if part)

    @property
    def slides(self) -> bool:
        return isinstance(self.bottom_k, WindowBottomK)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        totals, bottom_k, key_sums = Totals.of(rows), self.bottom_k, None
        misra_gries = self.misra_gries.add(totals) if self.misra_gries else None
        updates = self.updates + len(rows)
        is_exact = isinstance(misra_gries, MisraGries) and not misra_gries.error
        if is_exact and self.key_sums is not None:
            key_sums = concat(self.key_sums, rows.sum_by_key(totals)).sum_by_key()
        if self.adaptive:
            bottom_k = bottom_k.limited(self._limit(updates, totals, misra_gries))
        return replace(
            self,
            bottom_k=bottom_k.add(rows, totals, random),
            misra_gries=misra_gries,
            key_sums=key_sums,
            updates=updates,
            max_value=misra_gries.max_value if misra_gries else math.inf,
        )

    def finalized(self) -> Self:
        return replace(self, misra_gries=None)

    def merge(self, other: Self) -> Self:
        """Both must be finalized, and their streams must share no key."""
        assert isinstance(self.bottom_k, BottomK)
        assert isinstance(other.bottom_k, BottomK)
        key_sums = None
        if self.key_sums is not None and other.key_sums is not None:
            key_sums = concat(self.key_sums, other.key_sums)
        return replace(
            self,
            bottom_k=self.bottom_k.merge(other.bottom_k, shared_keys=False),
            key_sums=key_sums if key_sums is not None and len(key_sums) <= self.size else None,
            updates=self.updates + other.updates,
            max_value=max(self.max_value, other.max_value),  # One zeta for all.
        )

    def acceptance(self, arrivals: Rows) -> Floats:
        """The probability of accepting each arrival."""
        log_zeta = _log_zeta(self.g, np.array(self.max_value))
        return np.exp(log_steps(self.g, arrivals["count"]) - log_zeta)

    def result(self) -> SampleResult:
        if not self.updates:
            return samples.EMPTY
        sample = samples.first_accepted(self.bottom_k, self.k, self.acceptance)
        if sample.items or self.key_sums is None:
            return sample
        return samples.draw_from_all(self.key_sums, self.g, self.k, self.result_generator())

    def _limit(self, updates: int, totals: Totals, misra_gries: Summary | None) -> float:
        """A time before which k arrivals will be accepted, however the stream goes on."""
        g, bottom_k = self.g, self.bottom_k
        if isinstance(bottom_k, WindowBottomK):
            least, slack = _log_least_sum(g, min(updates, bottom_k.window), 1), WINDOW_SLACK
        else:
            mean = (bottom_k.total + float(totals.weights.sum())) / updates
            least, slack = _log_least_sum(g, updates, mean), 1.0
        if isinstance(misra_gries, MisraGries):
            least = max(least, samples.log_sum(log_values(g, misra_gries.counts)))
        return _time_needed(g, self.k, least, slack if misra_gries else None)


def _log_zeta(g: Measure, max_value: Floats) -> Floats:
    """A bound on the steps of values up to `max_value`."""
    if is_convex(g) and np.isfinite(max_value).all():
        return log_steps(g, max_value)
    return np.full(max_value.shape, math.log(max_step(g)))


def _log_least_sum(g: Measure, updates: int, mean: float) -> float:
    """A lower bound on the sum of G: by Jensen if G is convex, else from the heaviest update."""
    if is_convex(g):
        return float(log_values(g, mean)) + math.log(updates)
    return float(log_values(g, math.floor(mean)))


def _time_needed(g: Measure, k: int, log_least: float, slack: float | None) -> float:
    """Arrivals are accepted at the rate (sum of G) / zeta. This is the time at the least rate.

    A later heavy key raises zeta, but also the sum, which is at least G of its value. The bound
    on the values is up to `slack` times the largest; with None there is no such bound.
    """
    if is_convex(g) and slack:
        zetas = _log_zeta(g, _VALUES[1:] * slack)
        log_time = float((zetas - np.maximum(log_least, log_values(g, _VALUES[:-1]))).max())
    else:
        log_time = math.log(max_step(g)) - log_least
    return safe_mean(k) * math.exp(log_time) if log_time < 600 else math.inf


def _guaranteed_acceptance(g: Measure) -> float:
    """The share of the arrivals that is accepted with no bound on the values."""
    return g(1) / max_step(g) if is_convex(g) else 0.0


def least_acceptance(g: Measure, window: int | None) -> float:
    """The share of the arrivals that is accepted on the worst stream, or 0 if it has no bound."""
    guaranteed = _guaranteed_acceptance(g)
    if window is None or guaranteed >= _HIGH_ACCEPTANCE or not is_convex(g):
        return guaranteed
    return safe_mean(1) / (window * _time_needed(g, 1, _log_least_sum(g, window, 1), WINDOW_SLACK))
