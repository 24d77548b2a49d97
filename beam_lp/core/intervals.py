"""Intervals for a sum that is estimated from a sample.

The usual variance of an inverse-probability sum is zero if no key of the subset was drawn. So the
positive and the negative part each get a gamma interval (Fay and Feuer 1997), whose upper end
allows for one more draw of the greatest weight that a missed key could have had.

The draws are treated as a Poisson count, as in monetary-unit sampling: a subset with the mass M has
no draw with the chance exp(-M / threshold). The drawn keys' own terms are known, and only the rest
of the estimate gets the interval. For |f|^p the greatest weight is the threshold, and for any other
function it is found by trying values. If the subset could well have been drawn whole, the lower end
allows that there is no rest. The two parts' margins add as squares, which is known as the MOVER
method, and the errors of the values widen both ends.

Those steps are approximate, so each end aims at half of the misses that it is allowed. With nothing
drawn, the 95% interval then ends at 4.4 thresholds, where the exact Poisson one ends at 3.7. With
replacement, the Poisson variance also covers the error that all probabilities share, so the
interval is wider than it need be when F_p is known. It makes no allowance for the bias that
`PrecisionSampler` is permitted.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# Each end aims at this share of its allowed misses. The margin is for what is approximate: the
# gamma shape, the joining of the two parts, and the sampler's own errors.
_AIM = 0.5
_ERRORS_IN_95 = 1.96  # An item's `error`, in standard errors.
_REACH = 2  # A true value is all but surely within so many times its `error`.

Function = Callable[[float], float]


class Drawn(NamedTuple):
    """One item of a sample.

    Attributes:
        expected: How often a key of this value comes in a sample, on average.
    """

    value: float
    error: float
    expected: float


class Weights(NamedTuple):
    """The most that one more draw could add to an estimate, and take from it."""

    rise: float
    fall: float


def ends(
    draws: Sequence[Drawn], fn: Function, replace: bool, missed: Weights, confidence: float
) -> tuple[float, float]:
    """The interval for the sum of `fn` over the keys for which these draws stand."""
    from scipy.special import ndtri  # Slow to import, and not every job needs it.

    tail = _AIM * (1 - confidence) / 2
    terms = [_Term.of(draw, fn) for draw in draws]
    by_key: dict[Drawn, float] = {}  # A key's draws share their error.
    for draw, term in zip(draws, terms, strict=True):
        by_key[draw] = by_key.get(draw, 0.0) + term.deviation / draw.expected
    noise = -float(ndtri(tail)) * math.hypot(*by_key.values())
    # The lower end is the upper end of the sum with its signs turned.
    lower = -_upper_end(draws, [-term.least for term in terms], replace, missed.fall, tail)
    upper = _upper_end(draws, [term.most for term in terms], replace, missed.rise, tail)
    return lower - noise, upper + noise


class _Term(NamedTuple):
    """The function at a value that has an error.

    Where it is smooth, errors cancel over many keys, and `deviation` is the standard one. Where
    it has a step they need not cancel, and `least` or `most` takes the whole step.
    """

    least: float
    most: float
    deviation: float

    @classmethod
    def of(cls, draw: Drawn, fn: Function) -> "_Term":
        term = float(fn(draw.value))
        if not draw.error:
            return cls(term, term, 0.0)
        near = [tried(fn, draw.value + side * _REACH * draw.error) for side in (-1, 1)]
        reached = [term, *[each for each in near if each is not None]]
        lesser, greater = sorted([max(reached) - term, term - min(reached)])
        if greater > 2 * lesser:
            return cls(min(reached), max(reached), 0.0)
        return cls(term, term, greater / (_REACH * _ERRORS_IN_95))


def _upper_end(
    draws: Sequence[Drawn], terms: Sequence[float], replace: bool, weight: float, tail: float
) -> float:
    if weight == math.inf:
        return math.inf
    pairs = list(zip(draws, terms, strict=True))
    positive = _Part.of([(draw, term) for draw, term in pairs if term > 0], replace)
    negative = _Part.of([(draw, -term) for draw, term in pairs if term < 0], replace)
    estimate = math.fsum(term / draw.expected for draw, term in pairs)
    # The parts are independent, so their margins add as squares: the MOVER method.
    return estimate + math.hypot(positive.may_rise(weight, tail), negative.may_fall(tail))


class _Part(NamedTuple):
    """The terms of one sign. The drawn keys' own are known, so only the rest is estimated.

    Attributes:
        chance_of_all: If there are no other keys, the chance that these were all drawn.
    """

    unseen: float
    variance: float
    chance_of_all: float

    @classmethod
    def of(cls, terms: Sequence[tuple[Drawn, float]], replace: bool) -> "_Part":
        weights = np.array([term / draw.expected for draw, term in terms])
        if replace:  # As a Poisson count, which also covers the error in the probabilities.
            return cls(math.fsum(weights), math.fsum(weights**2), 0.0)
        chances = np.array([draw.expected for draw, _ in terms])
        unseen = weights * (1 - chances)
        return cls(math.fsum(unseen), math.fsum(unseen * weights), math.prod(chances.tolist()))

    def may_rise(self, weight: float, tail: float) -> float:
        upper = gamma_quantile(self.unseen + weight, self.variance + weight**2, 1 - tail)
        return max(upper - self.unseen, 0.0)

    def may_fall(self, tail: float) -> float:
        if self.chance_of_all > tail:  # A gamma distribution would rule out that none is unseen.
            return self.unseen
        return max(self.unseen - gamma_quantile(self.unseen, self.variance, tail), 0.0)


def gamma_quantile(mean: float, variance: float, share: float) -> float:
    from scipy.special import gammaincinv

    if not (mean and variance):
        return mean
    scale = variance / mean
    return float(gammaincinv(mean / scale, share)) * scale


def tried(fn: Function, value: float) -> float | None:
    """None where the function is not defined, as a logarithm is not for negative values."""
    try:
        with np.errstate(all="ignore"):
            term = float(fn(value))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    return term if math.isfinite(term) else None
