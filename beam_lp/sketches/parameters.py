"""Checks of the parameters that sketches share. Each returns the value in its stored form."""

import numbers
from typing import Any, Generic, TypeVar

import numpy as np

from beam_lp.sketches.errors import show

MIN_P, MAX_P = 0.1, 2.0
MAX_DECIMALS = 18  # 10^18 is the last power of ten that fits 63 bits.

Value = TypeVar("Value")


class Parameter(Generic[Value]):
    """A sketch's parameter as an attribute that cannot be set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, sketch: Any, owner: type) -> Value:
        return self if sketch is None else sketch._parameters[self._name]  # type: ignore[return-value]

    def __set__(self, sketch: Any, value: object) -> None:
        raise AttributeError(f"{self._name} is fixed when a sketch is made")


def whole(name: str, value: object, low: int, high: int) -> int:
    """An integer from `low` to `high`."""
    if (
        isinstance(value, int | np.integer)
        and not isinstance(value, bool)
        and low <= int(value) <= high
    ):
        return int(value)
    raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, not {show(value)}")


def power(p: object) -> float:
    """The exponent p."""
    if isinstance(p, numbers.Real) and not isinstance(p, bool) and MIN_P <= p <= MAX_P:  # type: ignore[operator]
        return float(p)
    raise ValueError(f"p must be a number from {MIN_P} to {MAX_P:g}, not {show(p)}")


def flag(name: str, value: object) -> bool:
    """True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, not {show(value)}")
