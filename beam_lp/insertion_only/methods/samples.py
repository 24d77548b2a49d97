"""Turning drawn rows into a result."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from beam_lp.core.deltas import from_units, rounding_error
from beam_lp.core.results import Draw, SampleResult, Status
from beam_lp.insertion_only.methods.bottom_k import BottomK
from beam_lp.insertion_only.methods.rows import Rows, Totals
from beam_lp.insertion_only.methods.window_bottom_k import WindowBottomK
from beam_lp.kernels.compiler import Floats
from beam_lp.measures import Measure, log_values

EMPTY = SampleResult(Status.EMPTY, (), replace=True)
FAILED = SampleResult(Status.FAILED, (), replace=True)

_FLOAT_SUM_ERROR = 1e-10  # Relative; beyond 2^53 a count is a rounded sum.


def bounded_sample(
    drawn: Rows, least: Floats, more: Floats, decimals: int = 0, replace: bool = True
) -> SampleResult:
    """Draws whose values, in units, are from `least` to `least + more`."""
    rounding = np.where(least >= 2**53, _FLOAT_SUM_ERROR * least, 0)
    more = np.where(more >= 2**53, more * (1 + _FLOAT_SUM_ERROR), more) + 2 * rounding
    units = [int(value) for value in (least - rounding).tolist()]
    return _sample(drawn, units, (more / 10**decimals).tolist(), None, decimals, replace)


def first_accepted(
    bottom_k: BottomK | WindowBottomK, k: int, acceptance: Callable[[Rows], Floats]
) -> SampleResult:
    """Rejection sampling: the first k arrivals that are accepted, or failure."""
    arrivals = bottom_k.earliest()
    accepted: list[int] = []
    piece = 4 * k + 256  # A user's G is slow, and the first arrivals are usually enough.
    for start in range(0, len(arrivals), piece):
        some = arrivals.take(np.arange(start, min(start + piece, len(arrivals))))
        accepted += (start + np.flatnonzero(some["uniform"] < acceptance(some))).tolist()
        if len(accepted) >= k:
            drawn = arrivals.take(np.array(accepted[:k]))
            return bounded_sample(drawn, *bottom_k.bounds(drawn))
    return FAILED


def exact_sample(
    drawn: Rows, g: Measure, log_total: float | None, decimals: int = 0
) -> SampleResult:
    """Draws of exact sums. `log_total` is ln of the sum of G, or of an unbiased estimate."""
    units, probabilities = drawn.exact_units(), None
    if log_total is not None:
        logs = log_values(g, drawn.weights / 10**decimals) - log_total
        probabilities = np.exp(np.minimum(logs, 0)).tolist()  # Rounding may pass 1.
    errors = [rounding_error(value, decimals) for value in units]
    return _sample(drawn, units, errors, probabilities, decimals, replace=True)


def log_total_from(log_times: Floats) -> float | None:
    """Estimates a Poisson process's rate from its first arrivals, whichever keys they hit."""
    return math.log(len(log_times) - 1) - log_times[-1] if len(log_times) > 1 else None


def log_sum(logs: Floats) -> float:
    largest = float(logs.max(initial=-math.inf))
    return largest + math.log(np.exp(logs - largest).sum()) if largest > -math.inf else largest


def draw_from_all(rows: Rows, g: Measure, k: int, random: np.random.Generator) -> SampleResult:
    """k draws from a stream that is held whole. A key's payload is that of a uniform unit."""
    if not len(rows):
        return EMPTY
    totals = Totals.of(rows)
    logs = log_values(g, totals.weights)
    if (log_total := log_sum(logs)) == -math.inf:
        return EMPTY
    probabilities = np.exp(logs - logs.max())
    keys = random.choice(len(totals), k, p=probabilities / probabilities.sum())
    drawn = rows.sum_by_key(totals, keys)
    if "payload" in rows.columns:
        payload_rows = totals.locate(keys, random.random(k) * totals.weights[keys])[0]
        drawn = drawn.assign(payload=rows.take(payload_rows)["payload"])
    return exact_sample(drawn, g, log_total)


def _sample(
    drawn: Rows,
    units: Sequence[int],
    errors: Sequence[float],
    probabilities: Sequence[float] | None,
    decimals: int,
    replace: bool,
) -> SampleResult:
    nothing = [None] * len(drawn)
    items = map(
        Draw,
        drawn.plain_keys(),
        [from_units(value, decimals) for value in units],
        errors,
        drawn["fingerprint"].tolist(),
        nothing if probabilities is None else probabilities,
        drawn.columns.get("payload", nothing),
    )
    return SampleResult(Status.OK, tuple(items), replace)
