"""Whether two numbers lie within a tolerance. Close calls are settled in decimal arithmetic."""

from decimal import Context, Decimal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from beam_lp.kernels.compiler import Floats

_FLOAT_ERROR = 1e-6  # Of a number's size. It covers a float32 beside the digits printed for it.
_EXACT = Context(prec=2000)


def are_within(
    tolerance: float, old: Floats, new: Floats, old_texts: pa.Array, new_texts: pa.Array
) -> NDArray[np.bool_]:
    """Takes pairs of cells as rough numbers, with NaN for what is none, and as they are shown."""
    with np.errstate(invalid="ignore", over="ignore"):
        excess = np.abs(new - old) - tolerance
        doubt = _FLOAT_ERROR * (np.abs(old) + np.abs(new))
    is_within: NDArray[np.bool_] = excess < 0
    rows = np.flatnonzero(np.isfinite(excess) & (np.abs(excess) <= doubt))
    pairs = zip(old_texts.take(rows).to_pylist(), new_texts.take(rows).to_pylist(), strict=True)
    step = Decimal(repr(tolerance))
    is_within[rows] = [_distance(*pair) <= step for pair in pairs]
    return is_within


def _distance(old: str, new: str) -> Decimal:
    first, second = (Decimal(text.replace(",", ".")) for text in (old, new))
    return _EXACT.subtract(first, second).copy_abs()
