"""Sampling by any measure, from uniform units of the stream (JWZ Algorithms 2, 4 and 6).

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
from beam_lp.insertion_only.methods.rows import NO_ROWS, Rows, Totals, join, summed
from beam_lp.insertion_only.methods.state import SamplerState, default_reservoirs, enough_for
from beam_lp.insertion_only.methods.window_bottom_k import Sliding, new_bottom_k
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Curve, Measure

# If at least this share of the darts is sure to be accepted, a bound on the values is not worth
# its time.
_PLENTY = 1 / 64
_DARTS_PER_COUNTER = 4
_DARTS_PER_WINDOW_COUNTER = 16  # A window has many summaries.
_VALUES = 2 ** np.arange(0, 100, 1 / 8)  # Every largest value is close to one of these.


@dataclass(frozen=True, kw_only=True)
class Reservoirs(SamplerState[SampleResult]):
    """The paper's reservoirs, as the first darts of a race by weight."""

    g: Measure
    k: int
    bottom_k: BottomK | Sliding
    is_adaptive: bool  # Whether to hold fewer darts when the stream is known not to need them all.
    largest: MisraGries | WindowMisraGries | None
    exact_sums: (
        Rows | None
    )  # Every key's sum, for as long as they are no more than `largest` could hold.
    updates: int = 0
    top: float = 0.0  # The bound on the values.

    @classmethod
    def of(cls, g: Measure, k: int, reservoirs: int | None, window: int | None) -> Self:
        sure = _sure_acceptance(g)
        size = reservoirs or default_reservoirs(k, least_acceptance(g, window))
        largest: MisraGries | WindowMisraGries | None = None
        if sure < _PLENTY and window is None:
            largest = MisraGries(1 + size // _DARTS_PER_COUNTER)
        elif sure < _PLENTY and window is not None and g._curve is Curve.CONVEX:
            largest = WindowMisraGries(1 + size // _DARTS_PER_WINDOW_COUNTER, window)
        return cls(
            g=g,
            k=k,
            bottom_k=new_bottom_k(ByWeight(), size, window),
            is_adaptive=reservoirs is None,
            largest=largest,
            exact_sums=NO_ROWS if isinstance(largest, MisraGries) else None,
        )

    @property
    def size(self) -> int:
        return self.bottom_k.size

    @property
    def memory(self) -> int:
        return sum(
            part.memory for part in (self.bottom_k.arrivals, self.largest, self.exact_sums) if part
        )

    @property
    def shares_keys(self) -> bool:
        return False  # A dart's count would miss the other stream's updates.

    @property
    def slides(self) -> bool:
        return isinstance(self.bottom_k, Sliding)

    def add(self, rows: Rows, random: np.random.Generator) -> Self:
        totals, bottom_k, exact_sums = Totals.of(rows), self.bottom_k, None
        largest = self.largest and self.largest.add(totals)
        updates = self.updates + len(rows)
        if self.exact_sums is not None and isinstance(largest, MisraGries) and not largest.error:
            exact_sums = summed(join(self.exact_sums, summed(rows, totals)))
        if self.is_adaptive:
            bottom_k = bottom_k.limited(self._limit(updates, totals, largest))
        return replace(
            self,
            bottom_k=bottom_k.add(rows, totals, random),
            largest=largest,
            exact_sums=exact_sums,
            updates=updates,
            top=largest.top if largest else math.inf,
        )

    def finalized(self) -> Self:
        return replace(self, largest=None)

    def merge(self, other: Self) -> Self:
        """Both must be closed, and their streams must share no key."""
        assert isinstance(self.bottom_k, BottomK)
        assert isinstance(other.bottom_k, BottomK)
        exact_sums = None
        if self.exact_sums is not None and other.exact_sums is not None:
            exact_sums = join(self.exact_sums, other.exact_sums)
        return replace(
            self,
            bottom_k=self.bottom_k.merge(other.bottom_k, shared_keys=False),
            exact_sums=exact_sums
            if exact_sums is not None and len(exact_sums) <= self.size
            else None,
            updates=self.updates + other.updates,
            top=max(self.top, other.top),  # One zeta for all.
        )

    def acceptance(self, arrivals: Rows) -> Floats:
        """The probability of accepting each dart."""
        return np.exp(self.g._log_steps(arrivals["count"]) - _log_zeta(self.g, np.array(self.top)))

    def result(self) -> SampleResult:
        if not self.updates:
            return samples.EMPTY
        sample = samples.first_accepted(
            self.bottom_k.earliest(), self.k, self.acceptance, self.bottom_k.bounds
        )
        if sample.items or self.exact_sums is None:
            return sample
        return samples.draw_from_all(self.exact_sums, self.g, self.k, self.chance())

    def _limit(
        self, updates: int, totals: Totals, largest: MisraGries | WindowMisraGries | None
    ) -> float:
        """A time before which k darts will be accepted, however the stream goes on."""
        g, bottom_k = self.g, self.bottom_k
        if isinstance(bottom_k, Sliding):
            least, slack = _log_least_sum(g, min(updates, bottom_k.window), 1), WINDOW_SLACK
        else:
            mean = (bottom_k.total + float(totals.weights.sum())) / updates
            least, slack = _log_least_sum(g, updates, mean), 1.0
        if isinstance(largest, MisraGries):
            least = max(least, samples.log_sum(g._log_values(largest.counts)))
        return _time_needed(g, self.k, least, slack if largest else None)


def _log_zeta(g: Measure, top: Floats) -> Floats:
    """A bound on the steps of values up to `top`."""
    if g._curve is Curve.CONVEX and np.isfinite(top).all():
        return g._log_steps(top)
    return np.full(top.shape, math.log(g._max_step))


def _log_least_sum(g: Measure, updates: int, mean: float) -> float:
    """A lower bound on the sum of G: some key has the mean weight, and if convex, Jensen's."""
    whole = mean if g._curve is Curve.CONVEX else math.floor(mean)
    return float(g._log_values(whole)) + math.log(updates) * (g._curve is Curve.CONVEX)


def _time_needed(g: Measure, k: int, log_least: float, slack: float | None) -> float:
    """Arrivals are accepted at the rate (sum of G) / zeta. This is the time at the least rate.

    A later heavy key raises zeta, but also the sum, which is at least G of its value. The bound
    on the values is up to `slack` times the largest; with None there is no such bound.
    """
    if g._curve is Curve.CONVEX and slack:
        zetas = _log_zeta(g, _VALUES[1:] * slack)
        log_time = float((zetas - np.maximum(log_least, g._log_values(_VALUES[:-1]))).max())
    else:
        log_time = math.log(g._max_step) - log_least
    return enough_for(k) * math.exp(log_time) if log_time < 600 else math.inf


def _sure_acceptance(g: Measure) -> float:
    """The share of the darts that is accepted with no bound on the values."""
    return g(1) / g._max_step if g._curve is Curve.CONVEX else 0.0


def least_acceptance(g: Measure, window: int | None) -> float:
    """The share of the darts that is accepted on the worst stream, or 0 if it has no bound."""
    sure = _sure_acceptance(g)
    if window is None or sure >= _PLENTY or g._curve is not Curve.CONVEX:
        return sure
    return enough_for(1) / (window * _time_needed(g, 1, _log_least_sum(g, window, 1), WINDOW_SLACK))
