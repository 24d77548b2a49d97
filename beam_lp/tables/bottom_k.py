"""Bottom-k sampling with exponential ranks, among keys whose values are known.

Key i has the rank E_i / |f_i|^p, where E_i is an exponential variate from its hash. The k keys of
least rank are a sample without replacement (Cohen, Pagh and Woodruff 2020). The rank is also the
first arrival of a Poisson process of rate |f_i|^p, and the first k arrivals of all keys, repeats
included, are k independent draws. Either way, only the keys of least rank need be known.

Without replacement, a key's `probability` is 1 - exp(-|f|^p T), where T is the rank of key k + 1.
That is its chance of being drawn given the ranks of all other keys, so dividing by it gives
unbiased sums. With replacement it is |f|^p / F_p. Unless every key was found, F_p is estimated from
what follows the last draw, in a way that is unbiased whichever keys were drawn. Sums then stay
unbiased, but all probabilities share an error of up to about 1 / sqrt(k). Where one key dominates
or k is small, the estimate is the drawn keys' own sum plus that of the others, so that no
probability exceeds 1.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_lp.kernels.compiler import Floats, Ints, Words
from beam_lp.kernels.variates import exponential_ranks, first_arrivals

_NEGLIGIBLE = 1e-9


class Draws(NamedTuple):
    """A bottom-k sample."""

    keys: list[int]  # Positions in the input, in the order drawn.
    probabilities: list[float]
    finish: float  # An unknown key that arrives before this time would have been drawn.
    threshold: float  # The rate at which a key arrives once, on average, in the time that counts.


def rank_depth(k: int) -> int:
    """How many of the keys of least rank a sample of k may look at."""
    return k + 2 * math.isqrt(k) + 4


def draw(
    fingerprints: Words,
    rates: Floats,
    seed: int,
    k: int,
    replace: bool,
    complete: bool,
    depth: int | None = None,
) -> Draws | None:
    """Draws k keys. `complete` says that there are no others. None if too few are known.

    Only the `depth` keys of least rank are used. That number must not depend on the ranks, or the
    probabilities would be biased.
    """
    times = exponential_ranks(fingerprints, np.uint64(seed)) / rates
    order = np.lexsort((fingerprints, times))
    if len(order) <= k and not complete:
        return None
    if replace:
        order = order if complete else order[: depth or rank_depth(k)]
        return _with_replacement(
            order, fingerprints[order], rates[order], times[order], seed, k, complete
        )
    if len(order) <= k:
        return Draws(order.tolist(), [1.0] * len(order), math.inf, 0.0)
    chosen = order[:k]
    # Given all other ranks, a key is in the sample if its rank is below the (k + 1)-th.
    probabilities = -np.expm1(-rates[chosen] * times[order[k]])
    finish, threshold = float(times[chosen[-1]]), 1 / float(times[order[k]])
    return Draws(chosen.tolist(), probabilities.tolist(), finish, threshold)


def _with_replacement(
    keys: Ints, fingerprints: Words, rates: Floats, times: Floats, seed: int, k: int, complete: bool
) -> Draws:
    """All arrays are in order of first arrival."""
    places, arrivals = first_arrivals(fingerprints, rates, np.uint64(seed), k + 1)
    places, finish = places[:k], float(arrivals[k - 1])
    # A draw's probability needs the total rate. Both estimates of it are unbiased whichever keys
    # were drawn, so inverse probabilities are too. The one with the smaller variance is taken,
    # unless it could make a probability exceed 1.
    drawn = int(places.max()) + 1
    spare = len(keys) - 1 - drawn
    if complete:
        total = math.fsum(rates)
    elif spare * k >= drawn**2 or (spare > 0 and not arrivals_suffice(k, rates[:drawn])):
        total = total_rate(rates[:drawn], rates[drawn:-1], float(times[-1]) - finish)
    else:
        total = k / arrivals[k]
    probabilities = np.minimum(rates[places] / total, 1).tolist()
    return Draws(keys[places].tolist(), probabilities, finish, float(total) / k)


def arrivals_suffice(count: int, rates: Floats) -> bool:
    """Whether count / (the time of arrival count + 1) is sure to exceed each of some known rates.

    It estimates the total rate, which is at least their sum. This is Chernoff's bound on the time.
    """
    if count < 1:
        return False
    excess = count / (count + 1) * float(rates.sum() / rates.max())
    return excess > 1 and (count + 1) * (excess - 1 - math.log(excess)) > -math.log(_NEGLIGIBLE)


def total_rate(drawn: Floats, later: Floats, wait: float) -> float:
    """Estimates the total rate from the drawn keys, and from those that came within `wait` more.

    Poisson arrivals are memoryless, so the later keys are a fresh sample of those not drawn.
    """
    return math.fsum(drawn) + math.fsum(later / -np.expm1(-later * wait))
