"""The weight functions G by which `GSampler` and its relatives draw keys.

A key with the value f is drawn in proportion to G(f). Every G has G(0) = 0 and never falls. Call a
measure to get its value.

With K = k + 6 sqrt(k) + 14, a sampler holds so many candidates, at about 60 bytes each besides the
key and the payload:

- `Power` up to 1 holds k, as Poisson arrivals that are each a draw. It never fails.
- `Power` above 1 holds about p K m / L_p reservoirs for a total m, and at worst about p K n^(1 -
  1/p) for n updates.
- `L1L2` holds at most 3.2 K reservoirs, `Fair` (2 tau + 2) K, and `Huber` 2 tau K from tau = 1 up.
- `Custom` holds about K max_step m / (sum of G) reservoirs.
- `Distinct` holds k + 65 uniform keys, and never fails. With `universe=n` it holds up to 2 sqrt(n
  K).
- `Tukey` holds about (1 + tau^2 / 3) K uniform keys.

Reservoirs, `Power(1)` and `universe` are exact up to floating point. A power below 1, `Distinct`
and `Tukey` are exact if the seeded hash is taken as random, which is the paper's random oracle
model. Giving `reservoirs` makes any power use reservoirs.

>>> Huber(3)(2), Huber(3)(10)
(0.6666666666666666, 8.5)
"""

import abc
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import cloudpickle
import numpy as np

from beam_lp.core.errors import show
from beam_lp.core.parameters import number
from beam_lp.kernels.compiler import Floats

__all__ = ["L1L2", "Custom", "Distinct", "Fair", "Huber", "Measure", "Power", "Tukey"]

_HALF_PRECISION = 1 << 26  # Half of the 53 bits of a float.

_Shape = Literal["convex", "concave", "unknown"]  # Samplers derive their sizes from it.


class Measure(abc.ABC):
    """The base of the measures. For a G of your own, use `Custom`.

    Samplers work with logarithms, since a large power of a large count overflows a float.
    """

    @property
    def _shape(self) -> _Shape:
        return "convex"

    @property
    def _max_step(self) -> float:
        """A bound on every step, or infinity."""
        return math.inf

    def __call__(self, x: Any) -> Any:
        """G(|x|), of a number or an array."""
        values = self._values(np.abs(np.asarray(x, np.float64)))
        return values if np.ndim(values) else float(values)

    @abc.abstractmethod
    def _values(self, x: Floats) -> Floats:
        """G(x)."""

    def _steps(self, counts: Floats) -> Floats:
        """G(c) - G(c - 1). An override must keep its precision when c is large."""
        return self._values(counts) - self._values(counts - 1)

    def _log_values(self, x: Floats) -> Floats:
        return np.log(self._values(x))

    def _log_steps(self, counts: Floats) -> Floats:
        return np.log(self._steps(counts))


@dataclass(frozen=True)
class Power(Measure):
    """G(x) = x^p, for any p above 0."""

    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", number("p", self.p, 1e-12, 1e6))

    @property
    def _shape(self) -> _Shape:
        return "convex" if self.p >= 1 else "concave"

    @property
    def _max_step(self) -> float:
        return 1.0 if self.p <= 1 else math.inf

    def _values(self, x: Floats) -> Floats:
        return x**self.p

    def _log_values(self, x: Floats) -> Floats:
        return self.p * np.log(x)

    def _log_steps(self, counts: Floats) -> Floats:
        share = -np.expm1(self.p * np.log1p(-1 / counts))
        return self._log_values(counts) + np.log(share)


@dataclass(frozen=True)
class L1L2(Measure):
    """G(x) = 2 (sqrt(1 + x^2 / 2) - 1): a square near 0, and a line far from it."""

    _max_step = math.sqrt(2)

    def _values(self, x: Floats) -> Floats:
        return x * x / (np.sqrt(1 + x * x / 2) + 1)

    def _steps(self, counts: Floats) -> Floats:
        return (2 * counts - 1) / (np.sqrt(1 + counts**2 / 2) + np.sqrt(1 + (counts - 1) ** 2 / 2))


@dataclass(frozen=True)
class _Scaled(Measure):
    tau: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", number("tau", self.tau, 1e-12, 1e18))


class Fair(_Scaled):
    """G(x) = tau x - tau^2 ln(1 + x / tau)."""

    @property
    def _max_step(self) -> float:
        return self.tau

    def _values(self, x: Floats) -> Floats:
        return self.tau**2 * _excess_over_log(x / self.tau)

    def _steps(self, counts: Floats) -> Floats:
        base = self.tau + (counts - 1)
        return self.tau**2 * _excess_over_log(1 / base) + self.tau * (counts - 1) / base


def _excess_over_log(y: Floats) -> Floats:
    """y - ln(1 + y). Near 0 the two cancel, so there it is a series."""
    small = np.minimum(y, 0.1)
    series = sum((-small) ** power / power for power in range(18, 1, -1))
    return np.where(y < 0.1, series, y - np.log1p(y))


class Huber(_Scaled):
    """G(x) = x^2 / (2 tau) up to tau, and x - tau / 2 beyond."""

    _max_step = 1.0

    def _values(self, x: Floats) -> Floats:
        return np.where(x <= self.tau, x * x / (2 * self.tau), x - self.tau / 2)

    def _steps(self, counts: Floats) -> Floats:
        curved = np.clip(self.tau - (counts - 1), 0, 1)  # The part of the step that is under tau.
        return curved * (2 * (counts - 1) + curved) / (2 * self.tau) + (1 - curved)


class Tukey(_Scaled):
    """G(x) = tau^2 / 6 (1 - (1 - x^2 / tau^2)^3) up to tau, and tau^2 / 6 beyond."""

    _shape = "unknown"

    def _values(self, x: Floats) -> Floats:
        y = np.minimum(x / self.tau, 1) ** 2
        return self.tau**2 / 6 * y * (3 - y * (3 - y))


@dataclass(frozen=True)
class Distinct(Measure):
    """G(x) = 1 for every x but 0: all keys are equally likely."""

    _shape = "concave"

    def _values(self, x: Floats) -> Floats:
        return (x > 0).astype(np.float64)


@dataclass(frozen=True)
class Custom(Measure):
    """A G of your own.

    A sampler raises ValueError if it meets a step that is negative or over the bound. It looks at
    few steps, so a wrong bound may instead go unnoticed, and bias the draws.

    Where G is over 10^8 times `max_step`, floats hide its steps, so the mean of several is used.
    Probabilities are then right to about 8 digits.

    Args:
        function: G, of one number; for a `RowSampler`, of one row as an array. It must give 0 for
            0 and never fall.
        max_step: A bound on G(x + 1) - G(x). The closer it is, the fewer reservoirs are needed.

    >>> import math
    >>> Custom(lambda x: math.log2(1 + x), max_step=1)(3)
    2.0
    """

    function: Callable[[Any], float]
    max_step: float

    _shape = "unknown"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function must be a function, not {show(self.function)}")
        object.__setattr__(self, "max_step", number("max_step", self.max_step, 1e-200, 1e200))

    def __reduce__(self) -> tuple[object, ...]:
        """Samplers are shuffled with their measure, and plain pickling refuses a lambda."""
        return _unpickle, (cloudpickle.dumps(self.function), self.max_step)

    @property
    def _max_step(self) -> float:
        return self.max_step

    def _values(self, x: Floats) -> Floats:
        return self._each(self._value, x)

    def _steps(self, counts: Floats) -> Floats:
        return self._each(self._step_to, counts)

    @staticmethod
    def _each(function: Callable[[int], float], x: Floats) -> Floats:
        distinct, inverse = np.unique(x, return_inverse=True)
        given = [int(value) if value.is_integer() else value for value in distinct.tolist()]
        return np.array([function(value) for value in given], np.float64)[inverse].reshape(x.shape)

    def _value(self, x: float | Floats) -> float:
        value = self.function(x)
        if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
            raise ValueError(
                f"G must be a finite number from 0 up, and G({show(x)}) = {show(value)}"
            )
        return float(value)

    def _step_to(self, count: int) -> float:
        """Where rounding would swamp one step, the mean of the last count / 2^26 stands for it."""
        is_fine = math.ulp(self._value(count)) * _HALF_PRECISION <= self.max_step
        length = 1 if is_fine else 1 + count // _HALF_PRECISION
        return checked_step(self, count - length, count, length)


def _unpickle(function: bytes, max_step: float) -> Custom:
    return Custom(cloudpickle.loads(function), max_step)


# Samplers use a measure only through the functions below, which are not public.


def checked(g: object) -> Measure:
    """Returns g if it is a valid measure of one number, and otherwise raises ValueError."""
    if not isinstance(g, Measure):
        is_function = callable(g) and not isinstance(g, type)
        hint = "Custom(function, max_step)" if is_function else "Huber(3)"
        raise ValueError(f"g must be from beam_lp.measures, such as {hint}, not {show(g)}")
    if isinstance(g, Custom):
        check_zero(g, 0)
        g._steps(np.arange(1.0, 65))
    return g


def check_zero(g: Custom, zero: float | Floats) -> None:
    """Raises ValueError unless G is 0 at zero, which is a number or a row."""
    try:
        value = g._value(zero)
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"G of zero must be 0: {error}") from error
    if value:
        raise ValueError(f"G of zero must be 0, not {value:g}")


def checked_step(
    g: Custom, before: float | Floats, after: float | Floats, length: int = 1
) -> float:
    """The mean step of G between two numbers or rows. One out of bounds raises ValueError."""
    low, high = g._value(before), g._value(after)
    rounding, most = 8 * math.ulp(high), length * g.max_step
    if isinstance(after, np.ndarray) and rounding > 1e-6 * most:
        raise ValueError(f"G is {high:g}, so large that rounding hides its steps: scale the deltas")
    if not -rounding <= high - low <= most + rounding:
        raise ValueError(
            f"G({show(after)}) - G({show(before)}) = {high - low:g}: a step must be from 0 to "
            f"max_step={g.max_step:g}"
        )
    return max(high - low, 0.0) / length


def log_values(g: Measure, x: Floats | float) -> Floats:
    """ln G(x)."""
    with np.errstate(divide="ignore"):
        return g._log_values(np.asarray(x, np.float64))


def log_steps(g: Measure, counts: Floats | float) -> Floats:
    """ln(G(c) - G(c - 1)), which stays precise when c is large."""
    with np.errstate(divide="ignore"):
        return g._log_steps(np.asarray(counts, np.float64))


def max_step(g: Measure) -> float:
    return g._max_step


def is_convex(g: Measure) -> bool:
    return g._shape == "convex"


def is_concave(g: Measure) -> bool:
    return g._shape == "concave"
