"""What the number of rows says for certain about an estimate."""

import math
from dataclasses import replace

from beam_lp.core.results import Estimate


def within(estimate: Estimate, least: float, most: float) -> Estimate:
    """An estimate and its interval, moved into a range that surely holds the truth."""
    if not estimate.confidence:
        return estimate
    value, lower, upper = (
        min(max(own, least), most) for own in (estimate.value, estimate.lower, estimate.upper)
    )
    if lower == upper and estimate.lower < estimate.upper:  # The interval missed the range.
        lower, upper = least, most
    return replace(estimate, value=value, lower=lower, upper=upper)


def norm_of_rows(estimate: Estimate, p: float, rows: int, has_amounts: bool) -> Estimate:
    """There are no more keys than rows, and with no amounts the values add up to the rows."""
    if p == 0:
        return within(estimate, 0, rows)
    if has_amounts:
        return estimate
    if p == 1:
        return Estimate(rows, rows, rows, 1.0)
    return within(estimate, *sorted([rows, math.pow(rows, 1 / p)]))
