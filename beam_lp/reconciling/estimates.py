"""Figures for all differing rows, from a listing that has each key with the chance `rate`."""

import math

from beam_lp.core.intervals import gamma_quantile
from beam_lp.core.results import Estimate

CONFIDENCE = 0.95

_TAIL = (1 - CONFIDENCE) / 2
_UNKNOWN = Estimate(math.nan, 0, math.inf, 0)


def count(found: int, rate: float) -> int | Estimate:
    """The number of keys of some kind, with the exact interval of a Poisson count."""
    if rate in (0, 1):
        return found if rate else _UNKNOWN
    lower = gamma_quantile(found, found, _TAIL) / rate
    upper = gamma_quantile(found + 1, found + 1, 1 - _TAIL) / rate
    return Estimate(
        round(found / rate), max(math.floor(lower), found), math.ceil(upper), CONFIDENCE
    )


def share(found: int, among: int, rate: float) -> float | Estimate:
    """The share of the edited rows, by the interval of Clopper and Pearson (1934)."""
    if rate == 1:
        return found / among
    if not (rate and among):
        return Estimate(math.nan, 0, 1, 0)
    from scipy.special import betaincinv  # Slow to import, and not every job needs it.

    lower = float(betaincinv(found, among - found + 1, _TAIL)) if found else 0.0
    upper = float(betaincinv(found + 1, among - found, 1 - _TAIL)) if found < among else 1.0
    return Estimate(found / among, lower, upper, CONFIDENCE)
