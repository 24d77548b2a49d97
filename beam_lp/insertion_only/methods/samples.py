"""Turning drawn rows into a result."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from beam_lp.core.deltas import from_units, rounding_error
from beam_lp.core.results import Draw, SampleResult, Status
from beam_lp.insertion_only.methods.rows import Rows, Totals, summed
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Measure

EMPTY = SampleResult(Status.EMPTY, (), replace=True)
FAILED = SampleResult(Status.FAILED, (), replace=True)

_FLOAT_SUM_ERROR = 1e-10  # Relative; beyond 2^53 a count is a rounded sum.


def bounded_sample(
    drawn: Rows, least: Floats, more: Floats, decimals: int = 0, replace: bool = True
) -> SampleResult:
    """Draws whose values, in units, are from `least` to `least + more`."""
    rounding = _FLOAT_SUM_ERROR * least * (least >= 2**53)
    least, more = least - rounding, more * (1 + _FLOAT_SUM_ERROR * (more >= 2**53)) + 2 * rounding
    units = [int(own) for own in least.tolist()]
    return _sample(drawn, units, (more / 10**decimals).tolist(), None, decimals, replace)


def first_accepted(
    arrivals: Rows,
    k: int,
    acceptance: Callable[[Rows], Floats],
    bounds: Callable[[Rows], tuple[Floats, Floats]],
) -> SampleResult:
    """The first k darts whose levels are under their chances of acceptance, or failure."""
    accepted: list[int] = []
    piece = 4 * k + 256  # A user's G is slow, and the first darts are mostly enough.
    for start in range(0, len(arrivals), piece):
        some = arrivals.take(np.arange(start, min(start + piece, len(arrivals))))
        accepted += (start + np.flatnonzero(some["level"] < acceptance(some))).tolist()
        if len(accepted) >= k:
            drawn = arrivals.take(np.array(accepted[:k]))
            return bounded_sample(drawn, *bounds(drawn))

    return FAILED


def exact_sample(
    drawn: Rows, g: Measure, log_total: float | None, decimals: int = 0
) -> SampleResult:
    """Draws of exact sums. `log_total` is for the sum of G, or an unbiased estimate of it."""
    units, chances = drawn.exact_units(), None
    if log_total is not None:
        logs = g._log_values(drawn.weights / 10**decimals) - log_total
        chances = np.exp(np.minimum(logs, 0)).tolist()  # Rounding may pass 1.
    errors = [rounding_error(own, decimals) for own in units]
    return _sample(drawn, units, errors, chances, decimals, replace=True)


def log_total_from(log_times: Floats) -> float | None:
    """Estimates a Poisson process's rate from its first arrivals, whichever keys they hit."""
    return math.log(len(log_times) - 1) - log_times[-1] if len(log_times) > 1 else None


def log_sum(logs: Floats) -> float:
    top = float(logs.max(initial=-math.inf))
    return top + math.log(np.exp(logs - top).sum()) if top > -math.inf else top


def draw_from_all(rows: Rows, g: Measure, k: int, random: np.random.Generator) -> SampleResult:
    """k draws, when these rows are all that there is. A payload is that of a uniform unit."""
    if not len(rows):
        return EMPTY
    totals = Totals.of(rows)
    logs = g._log_values(totals.weights)
    if (log_total := log_sum(logs)) == -math.inf:
        return EMPTY
    chances = np.exp(logs - logs.max())
    keys = random.choice(len(totals), k, p=chances / chances.sum())
    drawn = summed(rows, totals, keys)
    if "payload" in rows.columns:
        places = totals.locate(keys, random.random(k) * totals.weights[keys])[0]
        drawn = drawn.having(payload=rows.take(places)["payload"])
    return exact_sample(drawn, g, log_total)


def _sample(
    drawn: Rows,
    units: Sequence[int],
    errors: Sequence[float],
    chances: Sequence[float] | None,
    decimals: int,
    replace: bool,
) -> SampleResult:
    nothing: list[Any] = [None] * len(drawn)
    items = map(
        Draw,
        drawn.plain_keys(),
        [from_units(own, decimals) for own in units],
        errors,
        drawn["fingerprint"].tolist(),
        nothing if chances is None else chances,
        drawn.columns.get("payload", nothing),
    )
    return SampleResult(Status.OK, tuple(items), replace)
