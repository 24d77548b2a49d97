"""Which updates a sampler takes. A refusal names the sampler to use instead."""

import datetime
import math
import numbers
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, columns
from beam_lp.core.columns import Array, Sliceable
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.validator import Validator


def no_negatives(advice: str) -> str:
    return f"this sampler takes no negative delta: {advice}"


def no_fractions(advice: str) -> str:
    return f"this sampler takes only whole deltas: {advice}"


NO_NEGATIVES = no_negatives(
    "use LpSampler or LpSample, or GSample(..., deletions=True) if no net value is negative"
)
NO_FRACTIONS = no_fractions(
    "use InsertionLpSampler, LpSampler or LpSample, or GSample(..., exact=True)"
)
ONLY_ONES = (
    "this sampler takes only the delta 1: use GSampler, which takes whole deltas in any order"
)


def insertion_only(universe: int | None = None) -> Validator:
    """Takes an insertion-only stream: whole deltas from 0 up."""
    if universe is None:
        return Validator(0, NO_NEGATIVES, NO_FRACTIONS)
    refusal = (
        f"with universe={universe:,}, a key must be an int from 0 to {universe - 1:,}: "
        "leave out `universe` for other keys"
    )
    return Validator(0, NO_NEGATIVES, NO_FRACTIONS, universe=universe, if_outside=refusal)


def _as_numbers(column: Sliceable) -> Array | None:
    """A column as a numpy array, if that changes no value's kind."""
    if isinstance(column, arrow.COLUMNS):
        column = arrow.plain_array(column)
        return None if column.null_count else column.to_numpy(zero_copy_only=False)
    if isinstance(column, np.ndarray):
        return column if column.ndim == 1 else None
    return columns.as_numbers(column)


@dataclass(frozen=True)
class MatrixValidator(Validator):
    """An update's place is its column."""

    columns: int = 1

    places_name = "columns"

    def place(self, place: object) -> float:
        place = place.as_py() if isinstance(place, pa.Scalar) else place
        is_bool = isinstance(place, bool)
        if isinstance(place, int | np.integer) and not is_bool and 0 <= place < self.columns:
            return int(place)
        highest = self.columns - 1
        raise UpdateError(f"a column must be an int from 0 to {highest:,}, not {show(place)}")

    def places(self, places: Sliceable) -> Array | None:
        array = _as_numbers(places)
        if array is None or array.dtype.kind not in "iu":
            return None
        return array.astype(np.int64) if array.min() >= 0 and array.max() < self.columns else None


@dataclass(frozen=True)
class TimedValidator(Validator):
    """An update's place is its time, as a float. A date or a datetime gives seconds since 1970."""

    places_name = "times"

    def place(self, place: object) -> float:
        place = place.as_py() if isinstance(place, pa.Scalar) else place
        if isinstance(place, datetime.date):
            if not isinstance(place, datetime.datetime):
                place = datetime.datetime.combine(place, datetime.time())
            return (place if place.tzinfo else place.replace(tzinfo=datetime.UTC)).timestamp()
        if isinstance(place, np.datetime64) and not np.isnat(place):
            return float(_seconds(place))
        if isinstance(place, numbers.Real | Decimal) and not isinstance(place, bool):
            try:
                place = float(place)
            except (OverflowError, ValueError):
                place = math.nan
            if math.isfinite(place):
                return place
        raise UpdateError(f"a time must be a finite number or a datetime, not {show(place)}")

    def places(self, places: Sliceable) -> Array | None:
        array = _as_numbers(places)
        if array is None or array.dtype.kind not in "iufM":
            return None
        times = _seconds(array) if array.dtype.kind == "M" else array.astype(np.float64)
        return times if np.isfinite(times).all() else None


def _seconds(times: "Array | np.datetime64") -> Array:
    """Converts through microseconds, so that an instant gives the same float in any unit."""
    return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")
