"""Checks of the parameters that sketches share. Each returns the value in its stored form."""

import math
import numbers
from collections.abc import Collection, Mapping
from fractions import Fraction
from types import MappingProxyType
from typing import Any, Generic, TypeVar

import numpy as np

from beam_lp.core.errors import MergeError, ParameterError, show
from beam_lp.core.protocols import Stored, stored_name
from beam_lp.kernels.bit_testing.adding import MAX_KEY_BYTES

MIN_P, MAX_P = 0.1, 2.0
MIN_EPS, MAX_EPS = 1e-4, 0.9
MAX_DECIMALS = 18  # 10^18 is the last power of ten that fits 63 bits.

Value = TypeVar("Value")


class Parameter(Generic[Value]):
    """A sketch's parameter as an attribute that cannot be set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, sketch: "Parameterized | None", owner: type) -> Value:
        return self if sketch is None else sketch._parameters[self._name]  # type: ignore[return-value]

    def __set__(self, sketch: object, value: object) -> None:
        raise AttributeError(f"{self._name} is fixed when a sketch is made")


class Parameterized:
    """The base of every sketch and sampler. Each parameter can be read as an attribute."""

    __slots__ = ()

    _parameters: dict[str, Any]

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The keywords that make an empty one like this."""
        return MappingProxyType(self._parameters)

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._parameters.items())
        return f"{type(self).__name__}({listed})"


def whole(name: str, value: object, low: int, high: int) -> int:
    """An integer from `low` to `high`."""
    if (
        isinstance(value, int | np.integer)
        and not isinstance(value, bool)
        and low <= int(value) <= high
    ):
        return int(value)
    raise ParameterError(
        f"{name} must be a whole number from {low:,} to {high:,}, not {show(value)}", name
    )


def number(name: str, value: object, low: float, high: float) -> float:
    """A real number from `low` to `high`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and low <= value <= high:  # type: ignore[operator]
        return float(value)
    raise ParameterError(
        f"{name} must be a number from {low:g} to {high:g}, not {show(value)}", name
    )


def power(p: object) -> float:
    """The exponent p."""
    return number("p", p, MIN_P, MAX_P)


def power_or_zero(p: object) -> float:
    """The exponent p, where 0 stands for counting the non-zero keys."""
    try:
        return number("p", p, 0, 0) if p == 0 else power(p)
    except ValueError:
        raise ParameterError(
            f"p must be 0, or a number from {MIN_P} to {MAX_P:g}, not {show(p)}", "p"
        ) from None


def tolerance(eps: object) -> float:
    """The error eps that an estimate may have."""
    return number("eps", eps, MIN_EPS, MAX_EPS)


def chance(failure: object) -> float:
    """How often a guarantee may be missed."""
    return number("failure", failure, 1e-12, 0.5)


def rarity(failure: float) -> int:
    """About log2(1 / failure), in exact arithmetic, for sizes that are part of the format."""
    return math.ceil(1 / Fraction(failure)).bit_length()


def key_limit(max_key_bytes: object) -> int:
    """The size of the longest key that comes back by name."""
    return whole("max_key_bytes", max_key_bytes, 0, MAX_KEY_BYTES)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """One of some words."""
    if isinstance(value, str) and value in options:
        return str(value)
    raise ParameterError(
        f"{name} must be one of {', '.join(map(repr, options))}, not {show(value)}", name
    )


def flag(name: str, value: object) -> bool:
    """True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ParameterError(f"{name} must be True or False, not {show(value)}", name)


def check_alike(sketch: Stored, other: Stored) -> None:
    """Raises MergeError unless both have one class and the same parameters."""
    if stored_name(other) != stored_name(sketch) or isinstance(other, type):
        raise MergeError(
            f"the classes differ: cannot combine {type(sketch).__name__} "
            f"with {type(other).__name__}"
        )
    if sketch.parameters != other.parameters:
        differences = ", ".join(
            f"`{name}` ({value!r} and {other.parameters[name]!r})"
            for name, value in sketch.parameters.items()
            if value != other.parameters[name]
        )
        raise MergeError(f"cannot combine sketches that differ in {differences}")
