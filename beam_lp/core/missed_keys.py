"""What a key that a sample has missed could add to a sum. A function is tried at many values."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from beam_lp.core.intervals import Drawn, Function, Weights, tried

_SURELY_DRAWN = 30  # A key with so many times the threshold is missed once in 10^13 samples.
_FAR = 1e9  # Values are tried up to so many times smaller, or larger, than any that was drawn.
_STEPS_IN_A_DECADE, _MOST_STEPS = 16, 400


class Design(NamedTuple):
    """How a sample by a power was drawn. The fields are those of `SampleResult`."""

    p: float
    threshold: float
    replace: bool

    def others_for(self, size: float) -> float:
        """For how many more keys a draw of this size stands."""
        if (rate := size**self.p / self.threshold) > _SURELY_DRAWN:
            return 0.0
        return 1 / rate if self.replace else 1 / math.expm1(rate)


def by_power(
    design: Design,
    sizes: Sequence[float],
    fn: Function,
    smallest: float | None,
    largest: float | None,
) -> Weights:
    """`sizes` are those of the drawn keys. It warns of what it has to assume."""
    p, least, most = design.p, min(sizes), max(sizes)
    if smallest is not None:
        least = min(least, smallest)
    elif _grows(fn, p, least / _FAR, 1 / 1024):
        _warn_of_assumption(p, "smaller", least, "smallest")
    else:
        least /= _FAR
    if p:
        surely_drawn = (_SURELY_DRAWN * design.threshold) ** (1 / p)
        most = max(least, min(surely_drawn, largest or math.inf))
    elif largest is not None:
        most = max(most, largest)
    elif _grows(fn, p, most * _FAR, 1024):
        _warn_of_assumption(p, "larger", most, "largest")
    else:
        most *= _FAR
    probes = [(size, design.others_for(size)) for size in {*sizes, *_steps(least, most)}]
    # The least size also stands for every smaller key, of which a draw counts for the threshold.
    return _weights(fn, [*probes, (least, design.threshold / least**p)])


def by_drawn_keys(draws: Sequence[Drawn], replace: bool, fn: Function) -> Weights:
    """For a sample that gives only its own keys' probabilities."""
    warnings.warn(
        "this sample does not say how likely other keys were, so the interval assumes that none "
        "would count for more than a drawn key does. That holds for the sum of its own measure",
        stacklevel=4,
    )
    if replace:
        return _weights(fn, [(abs(draw.value), 1 / draw.expected) for draw in draws])
    uncertain = [draw for draw in draws if draw.expected < 1]
    return _weights(fn, [(abs(each.value), -1 / math.log1p(-each.expected)) for each in uncertain])


def _weights(fn: Function, probes: Iterable[tuple[float, float]]) -> Weights:
    """Each probe is a size, with the number of keys for which its draw would stand."""
    terms = [
        term * others
        for size, others in probes
        for value in (size, -size)
        if (term := tried(fn, value)) and others
    ]
    if not terms:
        warnings.warn(
            "fn was zero at every value that was tried, so nothing bounds what a missed key could "
            "add, and the interval has no ends",
            stacklevel=5,
        )
        return Weights(math.inf, math.inf)
    return Weights(max(*terms, 0.0), -min(*terms, 0.0))


def _steps(least: float, most: float) -> set[float]:
    """Sizes in even ratios, and round numbers near them, at which a function often changes."""
    count = min(2 + int(_STEPS_IN_A_DECADE * math.log10(most / least)), _MOST_STEPS)
    steps = np.geomspace(least, most, count).tolist()
    rounded = [float(f"{size:.{digits}g}") for size in steps for digits in (1, 2)]
    return {size for size in steps + rounded if least <= size <= most}


def _grows(fn: Function, p: float, size: float, factor: float) -> bool:
    """Whether a draw's weight is still growing at a size that is far from any drawn one."""

    def weight(of: float) -> float:
        return max(abs(tried(fn, of) or 0), abs(tried(fn, -of) or 0)) / of**p

    return weight(size) > 1.5 * weight(size / factor)


def _warn_of_assumption(p: float, comparison: str, size: float, option: str) -> None:
    warnings.warn(
        f"at p = {p:g}, keys {comparison} than any that was drawn could add much to this sum, "
        f"and the interval assumes that none is {comparison} than {size:.6g}: "
        f"give {option}=, the {option} |value| that a key can have",
        stacklevel=5,
    )
