"""Narrowing an estimate to what the number of rows that were read allows."""

import math
from dataclasses import replace

from beam_lp.core.results import Estimate
from beam_lp.sketches.diff_sketch import DiffResult


def _within(estimate: Estimate, least: float, most: float) -> Estimate:
    """An estimate and its interval, moved into a range that surely holds the truth."""
    if not estimate.confidence:
        return estimate
    figures = estimate.value, estimate.lower, estimate.upper
    value, lower, upper = (min(max(figure, least), most) for figure in figures)
    if lower == upper and estimate.lower < estimate.upper:  # The interval missed the range.
        lower, upper = least, most
    return replace(estimate, value=value, lower=lower, upper=upper)


def bounded_norm(estimate: Estimate, p: float, rows: int, has_amounts: bool) -> Estimate:
    """There are no more keys than rows, and with no amounts the values add up to the rows."""
    if p == 0:
        return _within(estimate, 0, rows)
    if has_amounts:
        return estimate
    if p == 1:
        return Estimate(rows, rows, rows, 1.0)
    return _within(estimate, *sorted([rows, math.pow(rows, 1 / p)]))


def bounded_diff(result: DiffResult, before: int, after: int, has_amounts: bool) -> DiffResult:
    """The same for a difference, given the rows of each side."""
    result = replace(result, differing=_within(result.differing, 0, before + after))
    if has_amounts:
        return result
    return replace(result, l1=_within(result.l1, abs(after - before), before + after))
