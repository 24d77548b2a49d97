"""How many counters an estimate needs, from the real distribution of what one counter says.

Each estimator here is the guess at which the counters' *scores* add to zero, and a score falls as
the guess rises. So the estimate is too high by more than some amount exactly when the scores of a
guess that is so much too high add to more than zero. That is the tail of a sum of independent
terms, which the saddlepoint formula of Barndorff-Nielsen (1986) gives to about 1% of itself.

The width is the least multiple of 64 for which both tails are small enough, so no constant is
fitted. Sizes aim at 0.6 times `failure`, so that a long run of trials seldom fails more often than
promised. That costs 23% more counters at the default. With a `width` of the user's own, the
interval is the one that this width supports, and may have no upper end.
"""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from beam_lp.core.errors import ParameterError, show
from beam_lp.core.parameters import MAX_EPS, whole
from beam_lp.kernels.compiler import Floats
from beam_lp.kernels.intrinsics import LANES

# Sizes aim at this share of `failure`. At the full share, half of all long runs of trials would
# fail more often than promised. It costs 23% more counters at failure = 0.05.
AIM = 0.6

MAX_WIDTH = 2**30

# Given by how much a guess is too high, the values that a counter's score may take and their
# chances, each as [part, outcome]. The score is the sum of independent parts.
Scores = Callable[[float], tuple[Floats, Floats]]
# Given eps, by how much an estimate may be too low (a negative number) and too high.
Limits = Callable[[float], tuple[float, float]]


def relative_limits(eps: float) -> tuple[float, float]:
    """The limits of the logarithm of an estimate that is within eps of the truth, in ratio."""
    return math.log1p(-eps), math.log1p(eps)


def relative_bounds(value: float, eps: float) -> tuple[float, float]:
    """The range of truths that a value is within eps of, in ratio."""
    return value / (1 + eps), value / (1 - eps) if eps < 1 else math.inf


def normal_deviations(failure: float) -> float:
    """How many standard deviations of a normal error must be allowed for."""
    return -NormalDist().inv_cdf(AIM * failure / 2)


def given_width(width: object, least: int = LANES) -> int:
    """A width that the user chose: a whole number of cells."""
    if (checked := whole("width", width, least, MAX_WIDTH)) % LANES:
        raise ParameterError(f"width must be a multiple of {LANES}, not {show(width)}", "width")
    return checked


def whole_cells(counters: float) -> int:
    """The least width with so many counters."""
    return LANES * max(math.ceil(counters / LANES), 1)


class Sizing(NamedTuple):
    """How an estimator's error depends on the number of its counters."""

    scores: Scores
    limits: Limits = relative_limits

    def width(self, eps: float, failure: float, given: int | None) -> int:
        """The given width, or else the least at which the estimate is within eps often enough."""
        return _least_width(self, eps, failure) if given is None else given_width(given)

    def eps(self, width: int, failure: float) -> float:
        """The least eps that so many counters keep often enough, or infinity if it is over 0.9."""
        return _least_eps(self, width, failure)


@functools.lru_cache(maxsize=1024)
def _least_width(sizing: Sizing, eps: float, failure: float) -> int:
    miss = _miss(sizing, eps)
    if miss(LANES) <= AIM * failure:
        return LANES
    return whole_cells(math.exp(root(lambda log: miss(math.exp(log)) - AIM * failure, 4, 40)))


@functools.lru_cache(maxsize=1024)
def _least_eps(sizing: Sizing, width: int, failure: float) -> float:
    def excess(log_eps: float) -> float:
        return _miss(sizing, math.exp(log_eps))(width) - AIM * failure

    low = high = math.log(0.1 / math.sqrt(width))
    while excess(high) > 0:  # Coming from below keeps the tails within what floats can hold.
        if high == math.log(MAX_EPS):
            return math.inf
        low, high = high, min(high + 1, math.log(MAX_EPS))
    return math.exp(root(excess, low, high))


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function that changes sign between two points is zero."""
    from scipy.optimize import brentq  # Slow to import, and not every job needs it.

    # As an argument, the function stays out of a reference cycle that would keep its arrays alive.
    return float(brentq(lambda x, given: given(x), low, high, args=(function,), xtol=1e-12))


def _miss(sizing: Sizing, eps: float) -> Callable[[float], float]:
    """By the number of counters, the chance that the estimate is beyond either limit."""
    low, high = sizing.limits(eps)
    values, chances = sizing.scores(low)
    too_low, too_high = _tail(-values, chances), _tail(*sizing.scores(high))
    return lambda count: too_low(count) + too_high(count)


def _tail(values: Floats, chances: Floats) -> Callable[[float], float]:
    """By their number, the chance that scores with a negative mean add to more than zero."""
    with np.errstate(divide="ignore"):
        logs = np.log(chances / chances.sum(axis=1, keepdims=True))

    def tilted(slope: float) -> tuple[float, float, float]:
        """The logarithm of E exp(slope * score), and its first two derivatives."""
        exponents = logs + slope * values
        peaks = exponents.max(axis=1, keepdims=True)
        weights = np.exp(exponents - peaks)
        totals = weights.sum(axis=1, keepdims=True)
        means = (weights * values).sum(axis=1, keepdims=True) / totals
        variance = (weights * (values - means) ** 2 / totals).sum()
        return float((peaks + np.log(totals)).sum()), float(means.sum()), float(variance)

    high = 1.0
    while tilted(high)[1] < 0:
        high *= 2
    slope = root(lambda tilt: tilted(tilt)[1], 0, high)
    cumulant, _, variance = tilted(slope)
    distance = math.sqrt(-2 * cumulant)
    skew = math.log(slope * math.sqrt(variance) / distance)

    def chance(count: float) -> float:
        deviations = distance * math.sqrt(count)
        return math.erfc((deviations + skew / deviations) / math.sqrt(2)) / 2

    return chance
