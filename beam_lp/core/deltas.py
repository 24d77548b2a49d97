"""Deltas and values as whole numbers of *units*, a unit being 10^-decimals.

Halves round away from zero, so x and -x always cancel.
"""

import decimal
import math
from decimal import Decimal
from typing import Self, TypeAlias

import numpy as np
import pyarrow as pa

from beam_lp.core import arrow, columns
from beam_lp.core.columns import Array, Sliceable
from beam_lp.core.errors import UpdateError, show
from beam_lp.core.keys import INTEGERS, NOT_INTEGERS
from beam_lp.kernels.compiler import Ints
from beam_lp.kernels.encoding import MAX_UNITS, scale_floats

Delta: TypeAlias = int | float | Decimal

# Our own context, so that the caller's precision and traps do not matter.
_CONTEXT = decimal.Context(prec=60, rounding=decimal.ROUND_HALF_UP, traps=[])
_FLOATS = (float, np.floating)
_FLOAT_UNITS = 10**15  # A float keeps every digit of fewer units.


def to_units(delta: object, decimals: int) -> int:
    """One delta in units, or an UpdateError."""
    scale: int = 10**decimals
    if isinstance(delta, pa.Scalar):
        delta = delta.as_py()
    if isinstance(delta, INTEGERS) and not isinstance(delta, NOT_INTEGERS):
        units = int(delta) * scale
    elif isinstance(delta, _FLOATS) and math.isfinite(delta):
        fraction, whole = math.modf(abs(float(delta)))
        rest, rounded = math.modf(fraction * scale)
        units = (int(whole) * scale + int(rounded) + (rest >= 0.5)) * (-1 if delta < 0 else 1)
    elif isinstance(delta, Decimal) and delta.is_finite():
        if delta.copy_abs() > MAX_UNITS:  # Spares 1e999999999 its expansion.
            raise _too_large(delta, decimals)
        held = delta.quantize(Decimal((0, (1,), -decimals)), context=_CONTEXT)
        units = int(held.scaleb(decimals, _CONTEXT))
    else:
        is_missing = delta is None or (isinstance(delta, _FLOATS) and math.isnan(delta))
        remedy = ": drop or fill the missing values" if is_missing else ""
        raise UpdateError(
            f"a delta must be a finite int, float or Decimal, not {show(delta)}{remedy}"
        )
    if abs(units) > MAX_UNITS:
        raise _too_large(delta, decimals)
    return units


def _too_large(delta: object, decimals: int) -> UpdateError:
    remedy = "lower `decimals`, or split" if decimals else "split"
    return UpdateError(
        f"the delta {show(delta)} does not fit 63 bits at `decimals={decimals}`, which allows "
        f"up to {MAX_UNITS // 10**decimals:,}: {remedy} it into several updates"
    )


def column_to_units(deltas: Sliceable, decimals: int) -> Ints:
    """A list, a numpy array or a plain Arrow array, in units. A bad delta raises UpdateError."""
    units = all_at_once(deltas, decimals)
    if units is None:
        each = arrow.to_list(deltas) if isinstance(deltas, pa.Array) else deltas
        units = np.array([to_units(delta, decimals) for delta in each], np.int64)
    return units


def as_array(deltas: Sliceable) -> Sliceable:
    """A sequence of ints alone, or of floats alone, as a numpy array. Anything else as it is."""
    numbers = columns.as_numbers(deltas) if isinstance(deltas, list | tuple | range) else None
    return deltas if numbers is None else numbers


def all_at_once(deltas: Sliceable, decimals: int) -> Ints | None:
    """The units, or None if the deltas must be converted or refused one at a time."""
    if isinstance(deltas, pa.Array):
        if deltas.null_count:
            return None
        if pa.types.is_decimal128(deltas.type):
            return _from_decimal128(deltas, decimals)
        if not (pa.types.is_integer(deltas.type) or pa.types.is_floating(deltas.type)):
            return None
        deltas = deltas.to_numpy()
    elif not isinstance(deltas := as_array(deltas), np.ndarray):
        return None
    if deltas.dtype.kind in "iu":
        return _multiply(deltas, 10**decimals)
    units = np.empty(len(deltas), np.int64)
    if deltas.dtype.kind == "f" and scale_floats(deltas.astype(np.float64), 10**decimals, units):
        return units
    return None


def _multiply(values: Array, factor: int) -> Ints | None:
    if factor > MAX_UNITS or max(int(values.max()), -int(values.min())) > MAX_UNITS // factor:
        return None
    return np.multiply(values, factor, dtype=np.int64, casting="unsafe")


def _from_decimal128(deltas: pa.Array, decimals: int) -> Ints | None:
    end = 2 * (deltas.offset + len(deltas))
    words = np.frombuffer(deltas.buffers()[1], np.int64, end)[2 * deltas.offset :]
    low, excess = words[0::2], deltas.type.scale - decimals
    if excess > 18 or not np.array_equal(words[1::2], low >> 63) or low.min() < -MAX_UNITS:
        return None
    if excess <= 0:
        return _multiply(low, 10**-excess)
    whole, rest = np.divmod(np.abs(low), 10**excess)
    return np.sign(low) * (whole + (2 * rest >= 10**excess))


class LongAmount(float):
    """The float nearest to an amount of over 15 digits. Its `repr` has all of the amount's."""

    __slots__ = ("_digits",)
    _digits: str

    def __new__(cls, digits: str) -> Self:
        amount = super().__new__(cls, digits)
        amount._digits = digits
        return amount

    def __repr__(self) -> str:
        return self._digits

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self._digits,)


def from_units(units: int, decimals: int) -> int | float:
    """A value as an int if it is whole, else as the nearest float."""
    whole, rest = divmod(units, 10**decimals)
    if not rest:
        return whole
    if abs(units) < _FLOAT_UNITS:
        return units / 10**decimals
    whole, rest = divmod(abs(units), 10**decimals)
    sign = "-" if units < 0 else ""
    return LongAmount(f"{sign}{whole}.{rest:0{decimals}}".rstrip("0"))


def rounding_error(units: int, decimals: int) -> float:
    """0 if `from_units` keeps every digit, else a bound on what it loses."""
    if abs(units) < _FLOAT_UNITS or units % 10**decimals == 0:
        return 0.0
    value = units / 10**decimals
    return 0.0 if Decimal(repr(value)).scaleb(decimals, _CONTEXT) == units else math.ulp(value)
