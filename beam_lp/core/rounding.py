"""Counting what deltas lose when they are rounded to `decimals` places."""

import warnings
from decimal import Decimal

import numpy as np
import pyarrow as pa

from beam_lp.core.columns import Array, Sliceable
from beam_lp.core.deltas import as_array
from beam_lp.core.errors import RoundingWarning
from beam_lp.core.updates import Updates
from beam_lp.kernels.encoding import measure_rounding

_TOLERATED_SHARE = 0.001
_PRECISION = 2.0**-50  # Of a float that has been scaled.
_FRACTIONS = (float, np.floating, Decimal)
_BATCH = 1 << 16


class Rounding:
    """What one sketch's fractional deltas have lost. It is no part of the sketch's bytes.

    Attributes:
        updates: How many deltas were changed by rounding.
    """

    __slots__ = ("_decimals", "_has_warned", "_lost", "_total", "updates")

    def __init__(self, decimals: int) -> None:
        self._decimals, self._has_warned = decimals, False
        self.updates, self._lost, self._total = 0, 0.0, 0.0

    def count(self, delta: object) -> None:
        """Counts one delta that the sketch has taken."""
        if isinstance(delta, pa.Scalar):
            delta = delta.as_py()
        if not isinstance(delta, _FRACTIONS):
            return
        size = abs(float(delta)) * 10**self._decimals
        loss = abs(size - round(size))
        self._total += size
        if loss > size * _PRECISION and loss > size * _precision_of(delta):
            self._record(1, loss)

    def count_column(self, updates: Updates) -> None:
        """Counts columns of updates that the sketch has taken."""
        count, lost = 0, 0.0
        for start in range(0, len(updates), _BATCH):
            values = self._fractions(updates.deltas(start, start + _BATCH))
            if values is None:
                continue
            floats = np.ascontiguousarray(values, np.float64)
            rounded, loss, size = measure_rounding(
                floats, 10**self._decimals, _precision_of(values)
            )
            count, lost, self._total = count + rounded, lost + loss, self._total + size
        if count:
            self._record(count, lost)

    def _fractions(self, deltas: "Sliceable | None") -> Array | None:
        """Deltas as an array of floats, or None if their type loses nothing."""
        if isinstance(deltas, pa.Array):
            if pa.types.is_decimal(deltas.type) and deltas.type.scale > self._decimals:
                return deltas.cast(pa.float64()).to_numpy()
            return deltas.to_numpy() if pa.types.is_floating(deltas.type) else None
        if deltas is None:
            return None
        deltas = as_array(deltas)
        if isinstance(deltas, np.ndarray) and deltas.dtype.kind != "O":
            return deltas if deltas.dtype.kind == "f" else None
        return np.array(
            [float(delta.as_py() if isinstance(delta, pa.Scalar) else delta) for delta in deltas]
        )

    def _record(self, count: int, lost: float) -> None:
        self.updates, self._lost = self.updates + count, self._lost + lost
        if self._lost > _TOLERATED_SHARE * self._total and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"rounding to `decimals={self._decimals}` has changed the fractional deltas by "
                f"over {_TOLERATED_SHARE:.1%} of their size: raise `decimals`, or scale the "
                "deltas up",
                RoundingWarning,
                stacklevel=4,
            )


def _precision_of(values: object) -> float:
    if isinstance(values, (np.ndarray, np.floating)):
        return max(float(np.finfo(values.dtype).eps), _PRECISION)
    return _PRECISION
