"""Which updates a sampler takes. A refusal names the sampler to use instead."""

import datetime
import math
import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, columns
from beam_lp.core.deltas import to_units
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.keys import Key
from beam_lp.insertion_only.methods.rows import Rows
from beam_lp.kernels.encoding import MAX_UNITS
from beam_lp.kernels.hashing import INT64

FOR_NEGATIVES = (
    "use LpSampler or LpSample, or GSample(..., deletions=True) if no net value is negative"
)
FOR_FRACTIONS = "use InsertionLpSampler, LpSampler or LpSample, or GSample(..., exact=True)"


@dataclass(frozen=True)
class Validator:
    """Each check is there for one update, and for a batch.

    A batch's check may say no to what is right: its rows are then checked one at a time.
    """

    decimals: int = 0
    negatives: str | None = FOR_NEGATIVES  # What to do about one, or None if they are taken.
    fractions: str | None = FOR_FRACTIONS
    weights: str | None = None  # The same for any delta but 1.
    universe: int | None = None

    places_name: ClassVar[str] = "places"

    @property
    def plain_scale(self) -> int:
        """The units of the delta 1, if any key with a positive int is right as it is. Else 0."""
        is_plain = type(self) is Validator and self.weights is None and self.universe is None
        return 10**self.decimals if is_plain else 0

    def key(self, key: Key) -> Key:
        if self.universe is not None and not (type(key) is int and 0 <= key < self.universe):
            raise UpdateError(
                f"with universe={self.universe:,}, a key must be an int from 0 to "
                f"{self.universe - 1:,}: leave out `universe` for other keys"
            )
        return key

    def units(self, delta: Any) -> int:
        if type(delta) is int and 0 < delta <= MAX_UNITS and not (self.decimals or self.weights):
            return delta
        delta = delta.as_py() if isinstance(delta, pa.Scalar) else delta
        units = to_units(delta, self.decimals)
        if self.negatives and (delta if self.fractions else units) < 0:
            raise UpdateError(f"this sampler takes no negative delta: {self.negatives}")
        if self.weights and delta != 1:
            raise UpdateError(f"this sampler takes only the delta 1: {self.weights}")
        if self.fractions and units != delta:
            raise UpdateError(f"this sampler takes only whole deltas: {self.fractions}")
        return units

    def place(self, place: Any) -> Any:
        return None

    def places(self, places: Any) -> Any:
        """A column of places as an array, or None."""
        return None

    def allows(self, rows: Rows, deltas: Any) -> bool:
        """Whether a batch is right. `deltas` are as they were given, before rounding."""
        units = rows["units"]
        return not (
            (self.negatives and units.min() < 0)
            or (self.weights and (units != 1).any())
            or (self.fractions and not _are_whole(deltas, units))
            or (self.universe is not None and not _are_ids(rows, self.universe))
        )


def _are_whole(deltas: Any, units: Any) -> bool:
    if deltas is None or (isinstance(deltas, pa.Array) and pa.types.is_integer(deltas.type)):
        return True
    if isinstance(deltas, pa.Array):
        try:
            deltas.cast(pa.int64())
        except pa.ArrowException:
            return False
        return True
    if isinstance(deltas, np.ndarray):
        return deltas.dtype.kind in "iu" or np.array_equal(deltas, units)
    return units.tolist() == list(deltas)


def _are_ids(rows: Rows, universe: int) -> bool:
    data, offsets, types = rows.keys
    if (types != INT64).any():
        return False
    ids = data[offsets[0] : offsets[-1]].view(np.int64)
    return bool(ids.min() >= 0 and ids.max() < universe)


def _as_numbers(column: Any) -> Any:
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

    def place(self, place: Any) -> Any:
        place = place.as_py() if isinstance(place, pa.Scalar) else place
        is_int = isinstance(place, int | np.integer) and not isinstance(place, bool)
        if not is_int or not 0 <= place < self.columns:
            raise UpdateError(
                f"a column must be an int from 0 to {self.columns - 1:,}, not {show(place)}"
            )
        return int(place)

    def places(self, places: Any) -> Any:
        array = _as_numbers(places)
        if array is None or array.dtype.kind not in "iu":
            return None
        return array.astype(np.int64) if array.min() >= 0 and array.max() < self.columns else None


@dataclass(frozen=True)
class TimedValidator(Validator):
    """An update's place is its time, as a float. A date or a datetime gives seconds since 1970."""

    places_name = "times"

    def place(self, place: Any) -> Any:
        place = place.as_py() if isinstance(place, pa.Scalar) else place
        if isinstance(place, datetime.date):
            if not isinstance(place, datetime.datetime):
                place = datetime.datetime.combine(place, datetime.time())
            return (place if place.tzinfo else place.replace(tzinfo=datetime.UTC)).timestamp()
        if isinstance(place, np.datetime64) and not np.isnat(place):
            return float(_seconds(place))
        is_number = isinstance(place, numbers.Real | Decimal) and not isinstance(place, bool)
        if not is_number or not math.isfinite(place := _as_float(place)):
            raise UpdateError(f"a time must be a finite number or a datetime, not {show(place)}")
        return place

    def places(self, places: Any) -> Any:
        array = _as_numbers(places)
        if array is None or array.dtype.kind not in "iufM":
            return None
        times = _seconds(array) if array.dtype.kind == "M" else array.astype(np.float64)
        return times if np.isfinite(times).all() else None


def _seconds(times: Any) -> Any:
    """By way of microseconds, so that one instant is one float in any unit."""
    return (times.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except (OverflowError, ValueError):
        return math.nan
