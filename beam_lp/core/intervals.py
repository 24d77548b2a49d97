"""Intervals for a sum that is estimated from a sample. docs/sampling.md has the argument.

The usual variance of an inverse-probability sum is zero if no key of the subset was drawn. So the
positive and the negative part each get a gamma interval (Fay and Feuer 1997), whose upper end
allows for one more draw of the greatest weight that a missed key could have had.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

# Each end aims at this share of its allowed misses. The margin is for what is approximate: the
# gamma shape, the joining of the two parts, and the sampler's own errors.
_AIM = 0.5
_ERRORS_IN_95 = 1.96  # An item's `error`, in standard errors.
_SURELY_DRAWN = 30  # A key with so many times the threshold is missed once in 10^13 samples.
_PROBES = 64

Function = Callable[[float], float]


class Drawn(NamedTuple):
    """One item of a sample."""

    value: float
    error: float
    probability: float
    is_wanted: bool


class Design(NamedTuple):
    """How a sample was drawn. `p` and `threshold` are as in `SampleResult`."""

    draws: Sequence[Drawn]
    replace: bool
    p: float | None
    threshold: float | None

    def expected_draws(self, draw: Drawn) -> float:
        """How often a key of this value comes, on average."""
        return draw.probability * len(self.draws) if self.replace else draw.probability


class _Part(NamedTuple):
    """The sizes of the terms of one sign."""

    seen: float  # Of the drawn keys themselves, which is no estimate.
    unseen: float  # The estimate of the rest.
    variance: float

    def margins(self, weight: float, tail: float) -> tuple[float, float]:
        """How much lower and higher its true sum may be. `weight` bounds one more draw's."""
        lower = _gamma_quantile(self.unseen, self.variance, tail)
        upper = _gamma_quantile(self.unseen + weight, self.variance + weight**2, 1 - tail)
        return max(self.unseen - lower, 0.0), max(upper - self.unseen, 0.0)


def margins(
    design: Design, fn: Function, confidence: float, smallest: float | None, largest: float | None
) -> tuple[float, float]:
    """How far below and above the estimate the true sum may lie."""
    from scipy.special import ndtri  # Slow to import, and not every job needs it.

    tail = _AIM * (1 - confidence) / 2
    wanted = [(draw, float(fn(draw.value))) for draw in design.draws if draw.is_wanted]
    rise, fall = _missed_weights(design, fn, smallest, largest)
    positive = _part(design, [(draw, term) for draw, term in wanted if term > 0])
    negative = _part(design, [(draw, -term) for draw, term in wanted if term < 0])
    less_positive, more_positive = positive.margins(rise, tail)
    less_negative, more_negative = negative.margins(fall, tail)
    noise = -float(ndtri(tail)) * _value_noise(design, fn, wanted)
    # The parts are independent, so their margins add as squares: the MOVER method.
    return (
        math.hypot(less_positive, more_negative, noise),
        math.hypot(more_positive, less_negative, noise),
    )


def _part(design: Design, terms: Sequence[tuple[Drawn, float]]) -> _Part:
    weights = [term / design.expected_draws(draw) for draw, term in terms]
    if design.replace:  # As a Poisson count, which also covers the error in the probabilities.
        return _Part(0.0, math.fsum(weights), math.fsum(weight**2 for weight in weights))
    missed = [1 - draw.probability for draw, _ in terms]
    return _Part(
        math.fsum(term for _, term in terms),
        math.fsum(weight * chance for weight, chance in zip(weights, missed, strict=True)),
        math.fsum(weight**2 * chance for weight, chance in zip(weights, missed, strict=True)),
    )


def _gamma_quantile(mean: float, variance: float, share: float) -> float:
    from scipy.special import gammaincinv

    if not (mean and variance):
        return mean
    scale = variance / mean
    return float(gammaincinv(mean / scale, share)) * scale


def _value_noise(design: Design, fn: Function, wanted: Iterable[tuple[Drawn, float]]) -> float:
    """The standard error that comes from errors in the values. A key's draws share theirs."""
    by_key: dict[Drawn, float] = {}
    for draw, term in wanted:
        if draw.error:
            ends = [_tried(fn, draw.value + side * draw.error) for side in (-1, 1)]
            change = max([abs(end - term) for end in ends if end is not None], default=0.0)
            by_key[draw] = by_key.get(draw, 0.0) + change / design.expected_draws(draw)
    return math.hypot(*by_key.values()) / _ERRORS_IN_95


def _missed_weights(
    design: Design, fn: Function, smallest: float | None, largest: float | None
) -> tuple[float, float]:
    """The most that one more draw could add to the estimate, and take from it."""
    if design.threshold == 0:
        return 0.0, 0.0
    terms = [0.0]
    for size, factor in _probes(design, fn, smallest, largest):
        terms += [term * factor for side in (size, -size) if (term := _tried(fn, side))]
    return max(terms), -min(terms)


def _probes(
    design: Design, fn: Function, smallest: float | None, largest: float | None
) -> list[tuple[float, float]]:
    """Sizes that a missed key may have, each with what its draw would stand for besides itself."""
    p, threshold, sizes = design.p, design.threshold, [abs(draw.value) for draw in design.draws]
    if p is None or threshold is None:  # Only the drawn keys' chances are known.
        if design.replace:
            return [(abs(draw.value), 1 / design.expected_draws(draw)) for draw in design.draws]
        uncertain = [draw for draw in design.draws if draw.probability < 1]
        return [(abs(draw.value), -1 / math.log1p(-draw.probability)) for draw in uncertain]
    least = min([*sizes, smallest or math.inf])
    if smallest is None:
        _warn_unless_bounded(fn, p, least, 1 / 1024, "smaller", "smallest")
    if p == 0:
        most = max([*sizes, largest or 0])
        if largest is None:
            _warn_unless_bounded(fn, p, most, 1024, "larger", "largest")
    else:
        most = max(least, min((_SURELY_DRAWN * threshold) ** (1 / p), largest or math.inf))
    steps = [least * (most / least) ** (step / _PROBES) for step in range(_PROBES + 1)]
    probes = [(least, threshold / least**p)]  # This stands for every smaller key too.
    for size in [*steps, *sizes]:
        if (rate := size**p / threshold) < _SURELY_DRAWN:
            probes.append((size, 1 / rate if design.replace else 1 / math.expm1(rate)))
    return probes


def _warn_unless_bounded(
    fn: Function, p: float, size: float, factor: float, comparison: str, option: str
) -> None:
    def weight(of: float) -> float:
        return max(abs(_tried(fn, of) or 0), abs(_tried(fn, -of) or 0)) / of**p

    if weight(size * factor) > 1.5 * weight(size):
        warnings.warn(
            f"at p = {p:g}, keys {comparison} than any that was drawn could add much to this sum, "
            f"and the interval assumes that none is {comparison} than {size:.6g}: "
            f"give {option}=, the {option} |value| that a key can have",
            stacklevel=6,
        )


def _tried(fn: Function, value: float) -> float | None:
    """None where the function is not defined, as a logarithm is not for negative values."""
    try:
        with np.errstate(all="ignore"):
            term = float(fn(value))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
    return term if math.isfinite(term) else None
